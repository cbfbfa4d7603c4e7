"""The states in a set of files, in the order of their times."""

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
from dfitool.states.source import FieldReader

log = logging.getLogger(__name__)

_KIND_ADVICE = {"bias": " A bias goes with --bias and LINCR."}


class State(NamedTuple):
    """One time of one file."""

    header: Header
    record: int
    instant: float

    @property
    def is_dated(self) -> bool:
        return self.header.time.instants is not None

    def holder(self, name: str) -> "State":
        """Itself, or the part that has a variable if it is spread over several files."""
        return State(*self.header.holder(name, self.record), self.instant)

    @property
    def parts(self) -> "list[State]":
        return [State(*part, self.instant) for part in self.header.parts] or [self]

    def reader(self, name: str) -> FieldReader:
        return self.header.readers([name])(name, self.record)

    def as_stored(self, name: str, handles: Handles, box: Box | None = None) -> Array:
        return self.header.as_stored(name, self.record, handles, box)

    def __str__(self) -> str:
        if not self.is_dated:
            return f"{self.header.name} (record {self.record + 1})"
        when = f" at {format_time(self.header, self.instant)}"
        return self.header.name.removesuffix(when) + when


class Readers:
    """Makes readers, looking into each file once for all of `names`."""

    def __init__(self, names: Iterable[str]) -> None:
        self._names = list(names)
        self._by_header: dict[Header, Callable[[str, int], FieldReader]] = {}

    def __call__(self, state: State, name: str) -> FieldReader:
        header, record = state.header.holder(name, state.record)
        if header not in self._by_header:
            self._by_header[header] = header.readers(
                [n for n in self._names if n in header.variables]
            )
        return self._by_header[header](name, record)


def load_fields(state: State, names: Iterable[str]) -> dict[str, Array]:
    """Whole variables of one state: reals decoded to float64, and integers as they are."""
    variables = [state.header.variables[name] for name in names]
    readers = Readers(variable.name for variable in variables if variable.is_real)
    with Handles() as handles:
        return {
            v.name: readers(state, v.name).read(handles)
            if v.is_real
            else state.as_stored(v.name, handles).astype(v.dtype)
            for v in variables
        }


def format_time(header: Header, instant: float) -> str:
    """An instant in a file's calendar, without the false precision of a float32."""
    return calendars.format_instant(
        instant, header.time.calendar, 0 if header.time.quantum > 1 else 3
    )


def rounding_note(quantum: float) -> str:
    """A line for errors that coarsely stored times may have caused."""
    if quantum < 10:
        return ""
    return (
        f"\nThe times are stored only to about {quantum:.0f} s. If that is the cause, store them "
        "as float64, or count them from a nearer date."
    )


@plain_class
class Series:
    moments: Sequence[Sequence[State]]  # for each distinct time, the states that claim it
    instants: Floats
    quantum: float  # how far storage may have rounded a difference of two instants
    label: str  # the files, for messages

    @property
    def first(self) -> State:
        return self.moments[0][0]

    @property
    def calendar(self) -> str:
        return self.first.header.time.calendar

    @property
    def headers(self) -> list[Header]:
        return list(dict.fromkeys(state.header for moment in self.moments for state in moment))

    def spaced(self, step: float) -> "Series":
        """States that tell no time, and so are a second apart, at a distance of `step`."""
        if self.first.is_dated:
            return self
        moments = [[state._replace(instant=k * step)] for k, (state,) in enumerate(self.moments)]
        return replace(self, moments=moments, instants=step * self.instants)

    def format(self, instant: float) -> str:
        return format_time(self.first.header, instant)

    def parse(self, text: str) -> float:
        try:
            return calendars.parse_instant(text, self.calendar)
        except (ValueError, OverflowError) as problem:
            raise DfiError(f"--at: {problem}.") from None

    def span(self) -> str:
        if len(self.instants) == 1:
            return f"only {self.format(self.instants[0])}"
        return f"{self.format(self.instants[0])} to {self.format(self.instants[-1])}"


def check_kind(headers: Sequence[Header], kinds: Collection[str]) -> None:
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


def dated_series(headers: Sequence[Header]) -> Series:
    states: list[State] = []
    for header in _distinct(headers):
        instants = header.time.instants
        if instants is None:
            advice = "--in-order takes the states in the order given, one step apart."
            if any(other.time.instants is not None for other in headers):
                advice = f"If it is no state of the run, leave it out. Otherwise {advice}"
            raise DfiError(f"{header.name} tells no time: {header.time.why_timeless}.\n{advice}")
        check_calendars(headers[0], header)
        written = np.flatnonzero(np.isfinite(instants))
        if len(written) < len(instants):
            unwritten = np.flatnonzero(~np.isfinite(instants)) + 1
            log.warning(
                "%s: records %s have no time, so they were never written; they are left out.",
                *(header.name, listing(map(str, unwritten))),
            )
        states += [State(header, int(record), float(instants[record])) for record in written]
    return _series(sorted(states, key=lambda state: state.instant), headers)


def _distinct(headers: Sequence[Header]) -> Iterable[Header]:
    """A file may be named twice."""
    return {
        (*h.stamps.values(), np.asarray(h.time.instants).tobytes()): h for h in headers
    }.values()


def ordered_series(headers: Sequence[Header]) -> Series:
    """Files that tell no time, as if they began in 1970 and were a second apart."""
    headers = [header.without_times() for header in headers]
    records = [(header, record) for header in headers for record in range(header.records)]
    return _series([State(*place, float(k)) for k, place in enumerate(records)], headers)


def check_calendars(first: Header, second: Header) -> None:
    if not calendars.same_calendar(first.time.calendar, second.time.calendar):
        raise DfiError(
            f"{second.name} has the calendar {second.time.calendar}, but {first.name} has "
            f"{first.time.calendar}. All files must use one calendar."
        )


def _series(states: list[State], headers: Sequence[Header]) -> Series:
    first, *more = dict.fromkeys(path for header in headers for path in header.stamps)
    label = printable(first) + (f" and {len(more)} more" if more else "")
    if not states:
        raise DfiError(f"{label}: no state has been written. Is the model still running?")
    quantum = max(state.header.time.quantum for state in states)
    gaps = np.diff([state.instant for state in states])
    # Rounding may part two copies of one time, but it must not join two steps of under a second.
    usual_gap = float(np.sort(gaps)[len(gaps) * 3 // 4]) if len(gaps) else 0.0
    reach = max(1e-4, min(quantum, usual_gap / 4))
    moments = [[states[0]]]
    for state, gap in zip(states[1:], gaps, strict=True):
        if gap > reach:
            moments.append([])
        moments[-1].append(state)
    for moment in (moment for moment in moments if len(moment) > 1):
        if whole := joined([(state.header, state.record) for state in moment]):
            moment[:] = [State(*whole, moment[0].instant)]
    return Series(moments, np.array([moment[0].instant for moment in moments]), quantum, label)
