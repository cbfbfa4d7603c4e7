"""This module puts the states of a set of files in the order of their times."""

import logging
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dfitool.common.arrays import Array, Box, Floats
from dfitool.common.plain_class import plain_class
from dfitool.errors import DfiError, listing, printable
from dfitool.files.handles import Handles
from dfitool.states import calendars
from dfitool.states.header import Header
from dfitool.states.joined import joined
from dfitool.states.sorting_files import parallel_sequences
from dfitool.states.source import FieldReader

log = logging.getLogger(__name__)

_KIND_ADVICE = {"bias": " A bias goes with --bias and LINCR."}


class State(NamedTuple):
    """A state is one record of one file, with the instant at which it is valid."""

    header: Header
    record: int
    instant: float

    @property
    def is_dated(self) -> bool:
        """Return whether the file tells the time, so that the instant is not made up."""
        return self.header.time.instants is not None

    def holder(self, name: str) -> "State":
        """Return the part of a joined state that holds a variable, or else this state."""
        return State(*self.header.holder(name, self.record), self.instant)

    @property
    def parts(self) -> "list[State]":
        """Return a state for each file that this one is spread over, or else only this one."""
        return [State(*part, self.instant) for part in self.header.parts] or [self]

    def reader(self, name: str) -> FieldReader:
        """Return a reader of one variable. `Readers` is quicker for several."""
        return self.header.readers([name])(name, self.record)

    def as_stored(self, name: str, handles: Handles, box: Box | None = None) -> Array:
        """Return a variable of any type, undecoded: all of it, or only `box`."""
        return self.header.as_stored(name, self.record, handles, box)

    def __str__(self) -> str:
        if not self.is_dated:
            return f"{self.header.name} (record {self.record + 1})"
        when = f" at {format_time(self.header, self.instant)}"
        return self.header.name.removesuffix(when) + when


class Readers:
    """This makes readers of the variables `names`, and looks into each file only once."""

    def __init__(self, names: Iterable[str]) -> None:
        self._names = list(names)
        self._by_header: dict[Header, Callable[[str, int], FieldReader]] = {}

    def __call__(self, state: State, name: str) -> FieldReader:
        """Return a reader of the variable `name` in `state`."""
        header, record = state.header.holder(name, state.record)
        if header not in self._by_header:
            present = [wanted for wanted in self._names if wanted in header.variables]
            self._by_header[header] = header.readers(present)
        return self._by_header[header](name, record)


def load_fields(state: State, names: Iterable[str]) -> dict[str, Array]:
    """Return whole variables of a state by name: reals decoded to float64, integers as stored."""
    variables = [state.header.variables[name] for name in names]
    readers = Readers(variable.name for variable in variables if variable.is_real)
    fields: dict[str, Array] = {}
    with Handles() as handles:
        for variable in variables:
            name = variable.name
            if variable.is_real:
                fields[name] = readers(state, name).read(handles)
            else:
                fields[name] = state.as_stored(name, handles).astype(variable.dtype)
    return fields


def format_time(header: Header, instant: float) -> str:
    """Return an instant as text in a file's calendar, without the false precision of a float32."""
    digits = 0 if header.time.quantum > 1 else 3
    return calendars.format_instant(instant, header.time.calendar, digits)


def rounding_note(quantum: float) -> str:
    """Return a line to add to an error if times rounded by `quantum` seconds may be its cause."""
    if quantum < 10:
        return ""
    return (
        f"\nThe times are stored only to about {quantum:.0f} s. If that is the cause, store them "
        "as float64, or count them from a nearer date."
    )


@plain_class
class Series:
    """A series holds states in the order of their times."""

    #: Each distinct time has one moment, which lists the states that claim that time.
    moments: Sequence[Sequence[State]]
    instants: Floats
    #: Storage may have rounded a difference of two instants by this many seconds.
    quantum: float
    #: This names the files in messages.
    label: str

    @property
    def first(self) -> State:
        """Return the earliest state."""
        return self.moments[0][0]

    @property
    def calendar(self) -> str:
        """Return CF's name for the calendar in which the instants are counted."""
        return self.first.header.time.calendar

    @property
    def headers(self) -> list[Header]:
        """Return each header once, in the order of its earliest state."""
        return list(dict.fromkeys(state.header for moment in self.moments for state in moment))

    def spaced(self, step: float) -> "Series":
        """Return the series with its states `step` seconds apart, unless they tell their times."""
        if self.first.is_dated:
            return self
        moments = [
            [state._replace(instant=index * step)] for index, (state,) in enumerate(self.moments)
        ]
        return replace(self, moments=moments, instants=step * self.instants)

    def format(self, instant: float) -> str:
        """Return an instant as text in the calendar of the series."""
        return format_time(self.first.header, instant)

    def parse(self, text: str) -> float:
        """Return the instant that the user's ``--at`` stands for in the calendar of the series."""
        try:
            return calendars.parse_instant(text, self.calendar)
        except (ValueError, OverflowError) as problem:
            raise DfiError(f"--at: {problem}.") from None

    def span(self) -> str:
        """Return the first and the last time, worded for a message."""
        if len(self.instants) == 1:
            return f"only {self.format(self.instants[0])}"
        return f"{self.format(self.instants[0])} to {self.format(self.instants[-1])}"


def check_kind(headers: Sequence[Header], kinds: Collection[str]) -> None:
    """Raise an error unless each file is of one of the `kinds`, such as "state" or "bias"."""
    for header in headers:
        if header.kind in kinds:
            continue
        article = "an" if header.kind.startswith("i") else "a"
        if "bias" in kinds and "state" not in kinds:
            raise DfiError(
                f"{header.name} is not a bias file: dfitool knows it as {article} {header.kind}. "
                "A bias is what a run with LBIAS writes."
            )
        raise DfiError(
            f"{header.name} is {article} {header.kind} file that dfitool wrote, not a model state."
            + _KIND_ADVICE.get(header.kind, "")
        )


def dated_series(headers: Sequence[Header], advice: str = "") -> Series:
    """Return the series of all written records of files, sorted by the times that they tell.

    It is an error if the calendars differ, or if a file tells no time and is not static. That
    error ends with the `advice`.
    """
    states: list[State] = []
    changing = [header for header in headers if not header.is_static]
    for header in _distinct(changing):
        instants = header.time.instants
        if instants is None:
            reason = f"{header.name} tells no time: {header.time.why_timeless}."
            raise DfiError(f"{reason}\n{advice}".rstrip())
        check_calendars(changing[0], header)
        written = np.flatnonzero(np.isfinite(instants))
        if len(written) < len(instants):
            unwritten = np.flatnonzero(~np.isfinite(instants)) + 1
            log.warning(
                "%s: records %s have no time, so they were never written; they are left out.",
                header.name,
                listing(map(str, unwritten)),
            )
        states += [State(header, int(record), float(instants[record])) for record in written]
    return series_of_states(sorted(states, key=lambda state: state.instant), headers)


def _distinct(headers: Sequence[Header]) -> Iterable[Header]:
    """Return the headers without the repeats that come from naming a file twice."""
    by_identity = {
        (*header.stamps.values(), np.asarray(header.time.instants).tobytes()): header
        for header in headers
    }
    return by_identity.values()


def ordered_series(headers: Sequence[Header]) -> Series:
    """Return the series of all records in the order given, whatever times the files tell.

    Files that hold different fields run side by side, and join into states.
    The states are dated a second apart from the start of 1970, until `Series.spaced` is called.
    """
    headers = [header.without_times() for header in headers]
    states: list[State] = []
    for files in parallel_sequences([header for header in headers if not header.is_static]):
        places = [(header, record) for header in files for record in range(header.records)]
        states += [State(*place, float(index)) for index, place in enumerate(places)]
    return series_of_states(sorted(states, key=lambda state: state.instant), headers)


def check_calendars(first: Header, second: Header) -> None:
    """Raise an error unless the instants of two files can be compared."""
    if not calendars.same_calendar(first.time.calendar, second.time.calendar):
        raise DfiError(
            f"{second.name} has the calendar {second.time.calendar}, but {first.name} has "
            f"{first.time.calendar}. All files must use one calendar."
        )


def series_of_states(states: list[State], headers: Sequence[Header]) -> Series:
    """Return the series of sorted `states` from `headers`, with the files of one time joined.

    Any static file among the headers or the states is joined to every state.
    """
    given = dict.fromkeys([*headers, *(state.header for state in states)])
    static = [header for header in given if header.is_static]
    if static:
        states = [state for state in states if not state.header.is_static]
    first, *more = dict.fromkeys(path for header in headers for path in header.stamps)
    label = printable(first) + (f" and {len(more)} more" if more else "")
    if not states:
        raise DfiError(f"{label}: no state has been written. Is the model still running?")
    quantum = max(state.header.time.quantum for state in states)
    moments = [_joined_if_parts(moment) for moment in _grouped_by_time(states, quantum)]
    if static:
        moments = [[_with_static(state, static) for state in moment] for moment in moments]
    return Series(moments, np.array([moment[0].instant for moment in moments]), quantum, label)


def _grouped_by_time(states: list[State], quantum: float) -> list[list[State]]:
    gaps = np.diff([state.instant for state in states])
    # Rounding may part two copies of one time, but it must not join two steps of under a second.
    usual_gap = float(np.sort(gaps)[len(gaps) * 3 // 4]) if len(gaps) else 0.0
    reach = max(1e-4, min(quantum, usual_gap / 4))
    moments = [[states[0]]]
    for state, gap in zip(states[1:], gaps, strict=True):
        if gap > reach:
            moments.append([])
        moments[-1].append(state)
    return moments


def _with_static(state: State, static: Sequence[Header]) -> State:
    """Return a state with the variables of the `static` files added."""
    parts = [(part.header, part.record) for part in state.parts]
    whole = joined([*parts, *((header, 0) for header in static)])
    return State(*whole, state.instant) if whole else state


def _joined_if_parts(moment: list[State]) -> list[State]:
    """Return the states of one time as a single state, if they are its parts and not copies."""
    if len(moment) > 1 and (whole := joined([(state.header, state.record) for state in moment])):
        return [State(*whole, moment[0].instant)]
    return moment
