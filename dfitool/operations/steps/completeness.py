"""These steps warn of an output that is only half filtered, or that has lost a variable."""

import logging
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

from dfitool.errors import listing
from dfitool.operations.steps.naming import flag_value, named_by, whole_fields
from dfitool.operations.steps.options import Options
from dfitool.operations.steps.output_plan import OutputRequest
from dfitool.states.header import Header
from dfitool.states.output import Output
from dfitool.states.partners import Half, halves
from dfitool.states.roles import Use
from dfitool.states.series import State
from dfitool.states.variables import Variable

log = logging.getLogger(__name__)


def warn_of_halves(output: Output, summed: Sequence[State], options: Options) -> None:
    """Warn wherever an output has a field filtered, but not another that belongs with it.

    `summed` are the states from which its fields are computed.
    """
    sources = {name: planned.source.header for name, planned in output.variables.items()}
    variables = {name: header.variables[name] for name, header in sources.items()}
    filtered = set(output.fields)
    left = [
        name
        for name, header in sources.items()
        if name not in filtered and _could_be_filtered(header, name, options)
    ]
    if not left:
        return
    causes = _Causes(variables, summed, options)
    concerned = [variables[name] for name in (*output.fields, *filter(causes.has_any, left))]
    for half in halves(concerned, filtered, output.base.header.conventions):
        log.warning("%s %s", _described(half, variables), causes.advice(half))


def warn_of_stored_halves(header: Header, fields: Sequence[str], filtered: Collection[str]) -> None:
    """Warn if a stored state was made by filtering only half of what belongs together.

    `fields` are those that are taken from it now, and `filtered` those that were filtered then.
    """
    variables = [header.variables[name] for name in fields]
    for half in halves(variables, set(filtered), header.conventions):
        log.warning("That is how %s was made: %s", header.name, _described(half, header.variables))


def _could_be_filtered(header: Header, name: str, options: Options) -> bool:
    role = header.roles[name]
    return role.use is Use.FIELD or (role.on_request and bool(options.variables))


def _described(half: Half, variables: Mapping[str, Variable]) -> str:
    if half.levels_of:
        return (
            f"Only {len(half.filtered)} of the {len(half.filtered) + len(half.left)} levels of "
            f"{half.levels_of} are filtered, and not {listing(half.left, 6)}."
        )
    return (
        f"Filtering {listing(whole_fields(half.filtered, variables), 6)} but not "
        f"{listing(whole_fields(half.left, variables), 6)} leaves the state out of balance, "
        "since a model needs them together."
    )


class _Causes:
    """This tells why fields are not filtered: for ``-v``, for ``-x``, or for lack of input."""

    def __init__(
        self, variables: Mapping[str, Variable], summed: Sequence[State], options: Options
    ) -> None:
        self._variables = variables
        self._headers = _distinct_headers(summed)
        self._excluded = named_by(options.exclude, variables)
        self._unasked: set[str] = set()
        if options.variables:
            self._unasked = variables.keys() - named_by(options.variables, variables)

    def has_any(self, name: str) -> bool:
        """Return whether any of the three causes keeps a field from being filtered."""
        return name in self._excluded or name in self._unasked or bool(self._lacking([name]))

    def advice(self, half: Half) -> str:
        """Return a sentence on how to get the rest of a half filtered."""
        if header := self._lacking(half.left):
            return f"{header.name} lacks the latter, so have the model write that too."
        steps = []
        if unasked := [name for name in half.left if name in self._unasked]:
            names = [half.levels_of] if half.levels_of else unasked
            steps.append(f"add -v {flag_value(names, self._variables)}")
        if not self._excluded.isdisjoint(half.left):
            steps.append("take the latter out of -x")
        return f"To filter all, {' and '.join(steps)}."

    def _lacking(self, names: Sequence[str]) -> Header | None:
        """Return the first input that lacks one of `names`, or holds it constant."""
        for header in self._headers:
            if not all(name in header.roles and header.roles[name].varies for name in names):
                return header
        return None


def without_gappy_copies(request: OutputRequest) -> OutputRequest:
    """Return a request without the unfiltered variables that cannot be copied into one series."""
    base = request.base.header
    headers = _distinct_headers([time.state for time in request.times])
    gappy = [
        name
        for header in headers
        if header.variables is not base.variables
        for name in filter(base.varies, base.variables)
        if name not in request.fields and not _can_follow(base, header, name)
    ]
    if not gappy:
        return request
    log.warning(
        "The output lacks %s, which some times of the series lack or store in another way.",
        listing(dict.fromkeys(gappy)),
    )
    return replace(request, omitted={*request.omitted, *gappy})


def _can_follow(first: Header, later: Header, name: str) -> bool:
    """Return whether a later file's values of a variable fit into the first file's definition."""
    if name not in later.variables or later.state_shape(name) != first.state_shape(name):
        return False
    in_first, in_later = first.variables[name], later.variables[name]
    if in_first.is_packed:  # It is unpacked state by state.
        return True
    is_same_type = in_first.dtype == in_later.dtype and not in_later.is_packed
    return is_same_type and in_first.text("units") == in_later.text("units")


def warn_of_lost(request: OutputRequest, output: Output, summed: Sequence[State]) -> None:
    """Warn of the variables that the `summed` states have at other times, but the output lacks.

    A model may write some fields only on the hour, or no totals at its first step.
    """
    donor = request.donors.main
    is_start_file = donor is not None and bool(donor.header.start_file_of)
    if is_start_file or not request.donors.adds_variables:
        return  # The output is meant to have the variables of the initial state, and no others.
    others = [state for state in summed if state.instant != request.base.instant]
    lost = {
        name: header.variables[name]
        for header in _distinct_headers(others)
        for name in header.variables
        if name not in output.variables and name not in request.omitted and header.is_data(name)
    }
    if lost:
        log.warning(
            "The window's centre lacks %s, and so does the output. What is not filtered is never "
            "taken from another time.",
            listing(lost),
        )


def _distinct_headers(states: Sequence[State]) -> list[Header]:
    """Return one header of each group that share their variables, as the files of a run do."""
    return list({id(state.header.variables): state.header for state in states}.values())
