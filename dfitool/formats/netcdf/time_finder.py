"""Which variables tell a file's valid times, and what they say."""

from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from dfitool.common.arrays import Array, Floats
from dfitool.errors import DfiError, listing, printable
from dfitool.formats.netcdf import time_coding
from dfitool.formats.netcdf.time_coding import is_dated, is_marked, is_text_time, time_dimensions
from dfitool.formats.netcdf.time_units import unit_seconds
from dfitool.states import calendars
from dfitool.states.conventions import KnownConventions
from dfitool.states.header import TimeAxis
from dfitool.states.variables import Variable, find, group_of, short

_REFERENCE_NAMES = ("forecast_reference_time", "reftime", "ref_time", "reference_time", "init_time")
_LEAD_NAMES = ("forecast_period", "step", "leadtime", "lead_time", "lead", "forecast_time")
_TIME_DIMENSIONS = ("time", "t", "step")


class _Clock(NamedTuple):
    variable: Variable
    instants: Floats
    quantum: float
    dimension: str | None


@lru_cache(maxsize=4)
def _survey(
    variables: tuple[Variable, ...],
) -> tuple[list[Variable], list[Variable], dict[str, int]]:
    """The dates, the leads, and the size of each dimension. The files of a run share them."""
    dates = [v for v in variables if is_dated(v) or is_text_time(v)]
    sizes = {d: size for v in variables for d, size in zip(v.dimensions, v.shape, strict=True)}
    return dates, list(filter(_is_lead, variables)), sizes


class TimeFinder:
    """`read` gives a variable's stored values. `chosen` is the user's ``--time-variable``."""

    def __init__(
        self,
        variables: Mapping[str, Variable],
        global_attributes: Mapping[str, Any],
        read: Callable[[Variable], Array],
        source: str,
        conventions: KnownConventions,
    ) -> None:
        self._conventions = conventions
        self._variables, self._read, self._source = variables, read, source
        self._global_attributes = global_attributes
        self._dates, self._leads, self._sizes = _survey(tuple(variables.values()))

    def axis(self, chosen: str | None, unlimited: list[str]) -> TimeAxis:
        """A time that cannot be read is no error yet, since ``--in-order`` needs none."""
        candidates, lead = self._candidates(chosen)
        if not candidates:
            return self._timeless(unlimited)
        try:
            return self._dated(candidates, lead)
        except ValueError as problem:
            own = [name for v in candidates for name in time_dimensions(v)[:1]]
            return self._timeless(unlimited, own, candidates, str(problem))

    def _dated(self, candidates: list[Variable], lead: Variable | None) -> TimeAxis:
        calendar = self._calendar(candidates)
        clocks = self._clocks(candidates, lead, calendar)
        best = min(clocks, key=lambda clock: (-len(clock.instants), clock.quantum))
        for clock in clocks:
            if not _agree(best, clock):
                raise ValueError(
                    f"{best.variable.name} and {clock.variable.name} tell different times. "
                    "Say which is the valid time with --time-variable NAME"
                )
        if len(best.instants) and np.isnan(best.instants).all():
            raise ValueError(
                f"{best.variable.name} was never written; the model may still be running"
            )
        valid = [] if lead else [clock.variable for clock in clocks]
        valid += self._bounds(valid)
        leads = [v for v in self._leads if set(v.dimensions) <= {c.dimension for c in clocks}]
        others = [v for v in self._dates + self._leads if v not in valid + leads]
        # Many programs keep time in whole seconds, whatever their step and their units.
        written = best.instants[np.isfinite(best.instants)]
        whole_seconds = bool(np.all(np.abs(written - np.round(written)) <= 1e-3 + best.quantum))
        return TimeAxis(
            instants=best.instants,
            dimensions=self._with_twins([c.dimension for c in (best, *clocks) if c.dimension]),
            quantum=best.quantum + (0.99 if whole_seconds else 0.0),
            calendar=calendar,
            valid=tuple(v.name for v in valid),
            leads=tuple(v.name for v in leads),
            others=tuple(v.name for v in others + self._bounds(others + leads)),
        )

    def _candidates(self, chosen: str | None) -> tuple[list[Variable], Variable | None]:
        """Variables that claim the valid time; or a reference time, and the lead to add to it."""
        if chosen is not None:
            able = self._dates + [v for v in self._variables.values() if v.is_text]
            if not (named := [v for v in able if chosen.lstrip("/") == v.name][:1]):
                known = listing(dict.fromkeys(v.name for v in able))
                raise DfiError(
                    f"{self._source} has no time variable {printable(chosen)}. It has: {known}."
                )
            return named, None
        bounds = self._bounds(self._dates)
        dates = [v for v in self._dates if v not in bounds and len(self._long_dimensions(v)) <= 2]
        if named := [v for v in dates if v.short_name == "valid_time"]:
            return named, None
        references = [v for v in dates if _is_reference(v)]
        dates = [v for v in dates if v not in references and len(time_dimensions(v)) <= 1]
        marked = [v for v in dates if is_marked(v)] or ([] if references else dates)
        lead = self._leads[0] if self._leads else None
        if lead and marked and set(self._long_dimensions(lead)) - set(marked[0].dimensions):
            return marked[:1], lead  # one "time" and many leads: that time is the forecast's start
        return (marked, None) if marked else (references[:1], lead)

    def _clocks(
        self, candidates: list[Variable], lead: Variable | None, calendar: str
    ) -> list[_Clock]:
        clocks, problems = [], []
        for variable in candidates:
            try:
                clocks.append(self._clock([variable, *([lead] if lead else [])], calendar))
            except (ValueError, OverflowError) as problem:
                # Beside a time in "minutes since simulation start", another may still serve.
                problems.append(f"{variable.name} cannot be read: {problem}")
        if not clocks:
            raise ValueError(problems[0])
        # A scalar beside an axis, such as the time of the run's start, is not the valid time.
        longest = max((len(clock.instants) for clock in clocks), default=0)
        return [c for c in clocks if longest <= 1 or len(c.instants) != 1 or c.dimension]

    def _clock(self, parts: list[Variable], calendar: str) -> _Clock:
        long = list(dict.fromkeys(name for part in parts for name in self._long_dimensions(part)))
        if len(long) > 1:
            raise DfiError(
                f"{self._source}: the time {parts[0].name} varies along both {' and '.join(long)}, "
                f"as in a file of several forecasts. Cut out one, as with ncks -d {long[0]},0"
            )
        dimensions = long or [name for part in parts for name in time_dimensions(part)][-1:]
        readings = [time_coding.decode(v, self._read(v), calendar, self._source) for v in parts]
        instants = sum((reading.seconds for reading in readings), start=np.zeros(1))
        quantum = sum(reading.quantum for reading in readings)
        return _Clock(parts[0], instants, quantum, dimensions[0] if dimensions else None)

    def _calendar(self, candidates: list[Variable]) -> str:
        stated = [v.text("calendar") or v.text("calendar_type") for v in candidates]
        names = [name for system in self._conventions for name in system.calendar_attributes]
        stated += [self._global_attributes.get(name, "") for name in ("calendar", *names)]
        return calendars.calendar_name(str(next(filter(None, stated), "")).strip())

    def _bounds(self, variables: list[Variable]) -> list[Variable]:
        names = [(v.text("bounds") or v.text("climatology"), v) for v in variables]
        return [found for name, v in names if name and (found := find(self._variables, name, v))]

    def _long_dimensions(self, variable: Variable) -> list[str]:
        sizes = zip(time_dimensions(variable), variable.shape, strict=False)
        return [name for name, size in sizes if size != 1]

    def _with_twins(self, dimensions: list[str]) -> tuple[str, ...]:
        """Each group may define the time dimension again, without a time of its own."""
        twins = [
            name
            for first in dimensions[:1]
            for name, size in self._sizes.items()
            if (short(name).lower(), size) == (short(first).lower(), self._sizes[first])
            and name not in (v.name for v in self._dates)
        ]
        return tuple(dict.fromkeys(dimensions + twins))

    def _timeless(
        self,
        unlimited: list[str],
        dimensions: Sequence[str] = (),
        unreadable: Sequence[Variable] = (),
        why: str = "",
    ) -> TimeAxis:
        counters = [v for v in self._variables.values() if _is_counter(v)]
        counters += [*self._leads, *self._dates, *unreadable]
        if counters and not why:
            why = f"{counters[0].name} has the units {counters[0].text('units')!r}, with no date"
        named = [d for name in _TIME_DIMENSIONS for d in self._sizes if short(d).lower() == name]
        first, *rest = [*dimensions, *named, *(d for d in unlimited if d in self._sizes), ""]
        alike = [
            name
            for name in rest
            if name
            and group_of(name) != group_of(first)
            and self._sizes[name] == self._sizes[first]
        ]
        return TimeAxis(
            None,
            tuple(dict.fromkeys(filter(None, [first, *alike]))),
            others=tuple(v.name for v in counters + self._bounds(counters)),
            why_timeless=why or "no variable has units such as 'seconds since 2017-05-21 06:00:00'",
        )


def _is_lead(variable: Variable) -> bool:
    named = (
        variable.text("standard_name") == "forecast_period" or variable.short_name in _LEAD_NAMES
    )
    is_duration = unit_seconds(variable.text("units")) is not None
    return named and variable.is_numeric and is_duration and len(variable.dimensions) <= 1


def _is_counter(variable: Variable) -> bool:
    """Unless it is a coordinate, t is a temperature."""
    name = variable.short_name.lower()
    return (name == "time" and len(variable.shape) <= 1) or (name == "t" and variable.is_coordinate)


def _is_reference(variable: Variable) -> bool:
    is_named = variable.short_name in _REFERENCE_NAMES
    return is_named or variable.text("standard_name") == "forecast_reference_time"


def _agree(best: _Clock, other: _Clock) -> bool:
    if best.instants.shape != other.instants.shape:
        return False
    return not np.any(np.abs(best.instants - other.instants) > 1 + best.quantum + other.quantum)
