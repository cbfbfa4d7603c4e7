"""These functions choose the fields to filter, to clip, and to filter scale by scale."""

import logging
from collections.abc import Iterable, Sequence

from dfitool.config.settings import Settings
from dfitool.errors import DfiError, listing, number, raise_if_any
from dfitool.operations.steps.naming import flag_value, resolve_names
from dfitool.operations.steps.options import Options
from dfitool.operations.steps.unfiltered import report_unfiltered
from dfitool.states.header import Header
from dfitool.states.layouts import Scaled, SpectralField, is_spectral, spectral_field
from dfitool.states.roles import Use
from dfitool.states.series import State
from dfitool.states.variables import Variable

log = logging.getLogger(__name__)

#: Variables with these uses are fields too, but are copied in place of being filtered.
_COPIED_USES = (Use.HELD, Use.AT_CENTRE, Use.AT_START)


def select_fields(
    headers: Sequence[Header],
    options: Options,
    side_headers: Sequence[Header] = (),
    fate: str = "copied",
    when: str = "",
) -> list[str]:
    """Return the fields of the first header to filter, and tell the user of those that are not.

    `side_headers` belong to other inputs, which may hold what ``-x`` names. `fate` is what becomes
    of unfiltered variables. `when` is the first header's time, if it is the centre of a window.
    """
    header = headers[0]
    chosen, excluded = asked_fields(headers, options, side_headers)
    if not options.variables:
        check_none_lacking(headers, side_headers, excluded, when)
        report_unfiltered(headers, excluded, fate)
    if not chosen:
        why = "it has no real field that varies with time"
        if excluded:
            why = "-x excludes every field"
        elif header.start_file_of:
            why = f"it has none of the fields that {header.start_file_of} filters"
        raise DfiError(f"There is nothing to filter in {header.name}: {why}.")
    return chosen


def asked_fields(
    headers: Sequence[Header], options: Options, side_headers: Sequence[Header] = ()
) -> tuple[list[str], list[str]]:
    """Return the first header's fields that ``-v`` and ``-x`` leave, and those that ``-x`` names.

    The names of ``-x`` may also be those of the later `headers`, or of the `side_headers`.
    """
    header = headers[0]
    fields = header.field_names()
    known: dict[str, Variable] = {}
    for distinct in _with_distinct_variables([*headers, *side_headers]):
        known |= distinct.variables

    def is_field(name: str) -> bool:
        return header.roles[name].use in (Use.FIELD, *_COPIED_USES)

    excluded = resolve_names(options.exclude, known, "-x", header.name)
    asked = resolve_names(options.variables, header.variables, "-v", header.name, is_field)
    problems = []
    for name in asked:
        role = header.roles[name]
        may_be_asked_for = role.on_request and header.variables[name].is_real
        if role.use is not Use.FIELD and not may_be_asked_for:
            problems.append(
                f"-v: {name} in {header.name} {role.reason}. The fields are: {listing(fields)}."
            )
    raise_if_any(problems)
    return [name for name in asked or fields if name not in excluded], excluded


def _with_distinct_variables(headers: Iterable[Header]) -> list[Header]:
    """Return one header of each group that share their variables, as the files of a run do."""
    return list({id(header.variables): header for header in headers}.values())


def check_none_lacking(
    headers: Sequence[Header], side_headers: Sequence[Header], excluded: Sequence[str], when: str
) -> None:
    """Refuse a field of a later header that the first lacks or holds constant, unless `excluded`.

    It would otherwise go unfiltered without a word. `when` is the first header's time, if that is
    a window's centre. The `side_headers` may be able to supply the field unfiltered.
    """
    first, *rest = headers
    settled = {*first.names_for(Use.FIELD, Use.HELD, Use.GRID, Use.TIME), *excluded}
    # Under a scalar time constants pass for fields, so only their absence is telling.
    holders = {
        name: neighbour
        for neighbour in reversed(_with_distinct_variables(rest))
        for name in neighbour.field_names()
        if name not in settled
        and (name not in first.variables or neighbour.time_axis(name) is not None)
    }
    if not holders:
        return
    name, holder = next(iter(holders.items()))
    holding_file, _ = holder.holder(name, 0)
    message = (
        f"{first.name} has no real field {name} that varies with time, but {holding_file.name} has."
    )
    if name in first.roles:
        message += f" In the first it {first.roles[name].reason}."
    if len(holders) > 1:
        message += f" The same goes for {listing(list(holders)[1:], 4)}."
    is_supplied = any(name in header.variables for header in (first, *side_headers))
    raise DfiError(
        f"{message} Add it at {when or 'that time'}, or "
        f"{'leave it unfiltered' if is_supplied else 'do without it'}, "
        f"with -x {flag_value(holders, holder.variables)}."
    )


def clipped_fields(header: Header, fields: Sequence[str], options: Options) -> list[str]:
    """Return the `fields` that ``--non-negative`` or the model itself clips at zero."""

    def can_be_clipped(name: str) -> bool:
        return name in fields and not is_spectral(header, name)

    flag = "--non-negative"
    names = resolve_names(options.non_negative, header.variables, flag, header.name, can_be_clipped)
    held = [] if options.variables else header.names_for(Use.HELD, Use.AT_START)
    if copied := [name for name in names if name in held]:
        log.warning("--non-negative: %s is copied, and so not clipped.", listing(copied, 4))
    names = [name for name in names if name not in held]
    _check_can_be_clipped(header, names, fields)
    clipped_by_model = [name for name in fields if header.roles[name].is_clipped]
    return list(dict.fromkeys([*names, *clipped_by_model]))


def _check_can_be_clipped(header: Header, names: Sequence[str], fields: Sequence[str]) -> None:
    """Refuse any of `names` that has no sign at each point, or is not among the `fields`."""
    problems = []
    for name in names:
        if is_spectral(header, name):
            problems.append(
                f"--non-negative: {name} in {header.name} is spectral, and the sign of a "
                "coefficient says nothing of the field's. Only grid-point fields can be clipped."
            )
        elif header.variables[name].is_complex:
            problems.append(
                f"--non-negative: {name} in {header.name} is complex, so it has no sign."
            )
    if unfiltered := [name for name in names if name not in fields]:
        problems.append(
            f"--non-negative: {listing(unfiltered, 4)} is not among the filtered fields, "
            f"{listing(fields)}."
        )
    raise_if_any(problems)


def selective_fields(
    state: State, fields: Sequence[str], settings: Settings | None, options: Options
) -> dict[str, Scaled]:
    """Return the layout of each of the `fields` of `state` that RDFIS filters scale by scale."""
    if settings is None or not settings.scale_selective:
        if options.selective_on_grids:
            log.warning(
                "--selective-on-grids has no effect without RDFIS and a filter that takes it."
            )
        return {}
    if not settings.enabled:
        return {}
    layouts: dict[str, Scaled | None] = {name: spectral_field(state, name) for name in fields}
    if options.selective_on_grids:
        from dfitool.diagnostics.grid_finder import cosine_fields

        layouts |= cosine_fields(state, [name for name in fields if not layouts[name]])
    scaled = {name: layout for name, layout in layouts.items() if layout}
    if not scaled:
        raise DfiError(
            f"RDFIS={number(settings.selective_speed)} needs spectral fields, but of those "
            f"filtered in {state.header.name} none has grid_type or CDI_grid_type "
            '"spectral" or "bifourier". Give spectral files, --selective-on-grids, or '
            "--set RDFIS=0."
        )
    for layout in scaled.values():
        if isinstance(layout, SpectralField):
            layout.wavenumbers()  # If lengths are missing, this fails before the work begins.
    if plain := [name for name in fields if name not in scaled]:
        log.info("Grid-point fields take the weights of the largest scale: %s.", listing(plain))
    return scaled
