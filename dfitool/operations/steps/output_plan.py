"""These steps turn a command's request for an output into a plan for each of its variables."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

from dfitool.common.plain_class import plain_class
from dfitool.config.settings import Settings
from dfitool.engine.expressions import Expression, Formula, Stored
from dfitool.engine.summing import Formulas
from dfitool.files.paths import PathLike
from dfitool.operations.steps.options import Options
from dfitool.operations.steps.provenance import (
    FIELDS_ATTRIBUTE,
    SETTINGS_ATTRIBUTE,
    STAGE_ATTRIBUTE,
    settings_text,
)
from dfitool.operations.steps.selection import clipped_fields
from dfitool.operations.steps.start_file import (
    in_start_file,
    redated_attributes,
    start_attributes,
    warn_of_absent,
)
from dfitool.states.header import Header
from dfitool.states.output import (
    Output,
    OutputTime,
    PlannedVariable,
    Provenance,
    Storage,
    Treatment,
)
from dfitool.states.roles import Use
from dfitool.states.series import State


class Donors(NamedTuple):
    """These states give an output its unfiltered data, in place of the state of its first time."""

    main: State | None = None  # It gives whatever unfiltered data it has.
    centre: State | None = None  # It gives what a model takes from the middle of the window.
    adds_variables: bool = True  # The output also gets the variables that only `main` has.


_NO_DONORS = Donors()


@plain_class
class OutputRequest:
    """A request says what a command wants in one output. `request_for` makes and checks it."""

    target: PathLike
    times: Sequence[OutputTime]
    fields: Sequence[str]  # These variables are filtered, or otherwise made anew.
    clipped: Sequence[str]  # The user or the model wants these fields clipped at zero.
    omitted: Collection[str]
    donors: Donors
    storage: Storage
    kind: str
    stage: str | None
    command: str

    @property
    def base(self) -> State:
        """Return the state of the first time, which the output takes after."""
        return self.times[0].state


class Sums(NamedTuple):
    """These are the sums that the engine is to evaluate for one output."""

    formula: Formula  # It serves for every field.
    given: Mapping[str, Expression]  # These unfiltered variables come from no file.


class Plan(NamedTuple):
    """A plan has an output for its writer, and the formulas of that output for the engine."""

    output: Output
    formulas: Formulas


def request_for(
    target: PathLike,
    times: Sequence[OutputTime],
    fields: Sequence[str],
    options: Options,
    *,
    kind: str = "state",
    stage: str | None = None,
    donors: Donors = _NO_DONORS,
    omitted: Collection[str] = (),
    is_series: bool = False,
    keeps_small_scales: bool = False,
) -> OutputRequest:
    """Return a request for the file `target`, with `fields` made anew at each of `times`.

    The `options` are checked against the fields now, before any long work. `kind` and the scheme's
    `stage` are noted in the file, and the variables in `omitted` are left out of it. `Storage`
    explains the two flags. If the main donor is a model's start file, the output takes after that
    file, and only those fields that it has are made anew.
    """
    clipped = clipped_fields(times[0].state.header, fields, options)
    if donors.main and donors.main.header.start_file_of:
        times = [_time_of_start_file(donors.main, times[0])]
        fields = in_start_file(donors.main.header, fields, options)
        clipped = [name for name in clipped if name in fields]
        warn_of_absent(donors.main.header, fields, options)
    return OutputRequest(
        target=target,
        times=times,
        fields=fields,
        clipped=clipped,
        omitted=omitted,
        donors=donors,
        storage=Storage(options.format, options.deflate, is_series, keeps_small_scales),
        kind=kind,
        stage=stage,
        command=options.history,
    )


def _time_of_start_file(start: State, result: OutputTime) -> OutputTime:
    """Return the time of an output that takes after `start`, dated anew if it is earlier."""
    slack = start.header.time.quantum + result.state.header.time.quantum + 0.01
    is_earlier = (
        start.is_dated and result.state.is_dated and start.instant < result.valid_instant - slack
    )
    return OutputTime(start, result.valid_instant if is_earlier else None)


def plan_output(
    request: OutputRequest, settings: Settings | None = None, sums: Sums | None = None
) -> Plan:
    """Decide how each variable of an output is made, and return the plan.

    The `settings` are noted in the file. With `sums`, the engine computes the fields, and also any
    other variable that cannot just be copied. Without them, the caller hands the fields to the
    writer itself, and the plan has no formulas.
    """
    clipped = set(_clipped(request, settings))
    planned = {
        name: PlannedVariable(Treatment.COMPUTED, request.base, name in clipped)
        for name in request.fields
    }
    formulas = dict.fromkeys(request.fields, sums.formula) if sums else {}
    grids = {request.base.header.state_dimensions(name)[-2:] for name in request.fields}
    for name in _unfiltered_names(request):
        source = _source(request, name)
        treatment, formula = _treatment(request, name, source, sums, grids)
        planned[name] = PlannedVariable(treatment, source)
        if formula is not None:
            formulas[name] = formula
    # The base state's variables keep their order. Of those that are added, the computed go first.
    order = (*request.base.header.variables, *formulas, *planned)
    output = Output(
        target=request.target,
        times=request.times,
        variables={name: planned[name] for name in order if name in planned},
        fields=request.fields,
        templates=_templates(request),
        storage=request.storage,
        provenance=Provenance(request.kind, request.command, _attributes(request, settings, sums)),
    )
    return Plan(output, formulas)


def _clipped(request: OutputRequest, settings: Settings | None) -> Sequence[str]:
    """Return the fields to clip. Those that a model asks for count only in a filtered state."""
    if request.kind == "state" and (settings is None or settings.enabled):
        return request.clipped
    return [name for name in request.clipped if not request.base.header.roles[name].is_clipped]


def _templates(request: OutputRequest) -> list[State]:
    """Return the states whose variables the output has, with any donor before the base."""
    if request.donors.main and request.donors.adds_variables:
        return [request.donors.main, request.base]
    return [request.base]


def _unfiltered_names(request: OutputRequest) -> list[str]:
    """Return the names of the output's variables, other than its fields."""
    names = list(request.base.header.variables)
    if request.donors.main and request.donors.adds_variables:
        header = request.donors.main.header
        names += [name for name in header.variables if name not in header.time.names]
    left_out = {*request.fields, *request.omitted}
    return [name for name in dict.fromkeys(names) if name not in left_out]


def _source(request: OutputRequest, name: str) -> State:
    """Return the state that gives a variable which is not filtered."""
    centre = request.donors.centre or request.base
    if name in centre.header.roles and centre.header.roles[name].use is Use.AT_CENTRE:
        return centre
    donor = request.donors.main
    if donor and name in donor.header.variables and request.base.header.is_data(name):
        return donor
    return request.base


def _treatment(
    request: OutputRequest,
    name: str,
    source: State,
    sums: Sums | None,
    grids: Collection[tuple[str, ...]],
) -> tuple[Treatment, Formula | None]:
    """Return the treatment of a variable that is not filtered, with its formula if it is computed.

    `grids` has the last two dimensions of each filtered field.
    """
    if _needs_retiming(request, name):
        return Treatment.RETIMED, None
    header = source.header
    variable = header.variables[name]
    if sums is None or not (variable.is_numeric and header.is_data(name)):
        return Treatment.COPIED, None
    if request.kind != "state" and _is_model_state(header, name, grids):
        # F(X) = X for a field that is not filtered, so a difference of the two is zero.
        if variable.is_real and header.roles[name].use not in (Use.AT_CENTRE, Use.AT_START):
            return Treatment.COMPUTED, [Stored(source) - Stored(source)]  # Missing stays missing.
        return Treatment.ZEROED, None
    if name in sums.given:
        return Treatment.COMPUTED, [sums.given[name]]
    if variable.is_packed and header.varies(name):
        if len(request.times) > 1:  # Each state may be packed with other factors.
            return Treatment.COMPUTED, [Stored(time.state) for time in request.times]
        if header.roles[name].use is not Use.HELD:
            return Treatment.COMPUTED, [Stored(source)]
    return Treatment.COPIED, None


def _needs_retiming(request: OutputRequest, name: str) -> bool:
    """Return whether a variable tells time, and a copy of it would not tell the output's."""
    time_axis = request.base.header.time
    tells_time = name in time_axis.valid or name in time_axis.leads
    return tells_time and (len(request.times) > 1 or request.times[0].instant is not None)


def _is_model_state(header: Header, name: str, grids: Collection[tuple[str, ...]]) -> bool:
    """Return whether a variable is part of the model's state, and no counter, constant or table."""
    variable = header.variables[name]
    if variable.is_real and header.varies(name):
        return True
    dimensions = header.state_dimensions(name)
    is_on_grid = bool(dimensions) and dimensions[-2:] in grids
    return is_on_grid and (variable.is_real or header.time_axis(name) is not None)


def _attributes(
    request: OutputRequest, settings: Settings | None, sums: Sums | None
) -> dict[str, Any]:
    """Return the global attributes that tell how the output was made, or that its model needs."""
    attributes: dict[str, Any] = {}
    if sums:
        attributes[FIELDS_ATTRIBUTE] = ",".join(request.fields)
    if settings:
        attributes[SETTINGS_ATTRIBUTE] = settings_text(settings)
    if request.stage:
        attributes[STAGE_ATTRIBUTE] = request.stage
    if request.donors.main:
        attributes |= start_attributes(request.donors.main.header)
    if request.times[0].instant is not None and not request.storage.is_series:
        attributes |= redated_attributes(request.base.header, request.times[0].instant)
    return attributes
