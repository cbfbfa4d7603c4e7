"""This module finds which variables tell a file's valid times, and reads them."""

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from dfitool.common.arrays import Array, Floats
from dfitool.errors import DfiError, listing, printable
from dfitool.formats.netcdf import time_coding
from dfitool.formats.netcdf.time_variables import (
    is_counter,
    is_marked,
    is_reference,
    long_dimensions,
    survey,
    time_dimensions,
)
from dfitool.states import calendars
from dfitool.states.conventions import KnownConventions
from dfitool.states.header import TimeAxis
from dfitool.states.variables import Variable, find, group_of, short

_TIME_DIMENSIONS = ("time", "t", "step")
#: A longer text is not searched for dates that could be offered.
_MOST_CHARACTERS_TRIED = 2**20


class _Clock(NamedTuple):
    """A clock is one variable's account of the valid times, with any lead time added."""

    variable: Variable
    instants: Floats
    quantum: float
    dimension: str | None


class _ContradictionError(ValueError):
    """Two variables tell different times, and only the user knows which is right."""


class TimeFinder:
    """This works out the time axis of one file.

    `read` returns a variable's stored values, and `source` names the file in errors.
    """

    def __init__(
        self,
        variables: Mapping[str, Variable],
        global_attributes: Mapping[str, Any],
        read: Callable[[Variable], Array],
        source: str,
        conventions: KnownConventions,
    ) -> None:
        self._variables = variables
        self._global_attributes = global_attributes
        self._read = read
        self._source = source
        self._conventions = conventions
        self._dates, self._leads, self._sizes = survey(tuple(variables.values()))

    def axis(self, chosen: str | None, unlimited: list[str]) -> TimeAxis:
        """Return the file's time axis, given its `unlimited` dimensions.

        `chosen` is the user's ``--time-variable``. If the time cannot be read, the axis has no
        instants and says why. That is no error yet, since ``--in-order`` needs no time.
        """
        # A static file has no time, whichever variable tells that of the other files.
        if chosen is None or not (self._dates or chosen.lstrip("/") in self._variables):
            candidates, lead = self._candidates(self._dates)
        else:
            candidates, lead = [self._chosen_variable(chosen)], None
        if not candidates:
            return self._with_offer(self._timeless_axis(unlimited))
        try:
            return self._dated_axis(candidates, lead)
        except _ContradictionError as problem:
            return self._timeless_axis(unlimited, candidates, str(problem))
        except ValueError as problem:
            if chosen is None and (axis := self._axis_without(candidates)):
                return axis
            return self._with_offer(self._timeless_axis(unlimited, candidates, str(problem)))

    def _axis_without(self, unusable: list[Variable]) -> TimeAxis | None:
        """Return the axis that other variables tell, if they are surely the valid time too."""
        candidates, lead = self._candidates([date for date in self._dates if date not in unusable])
        are_marked = all(is_marked(date) and not is_reference(date) for date in candidates)
        if candidates and (lead or (are_marked and not self._leads)):
            with suppress(ValueError, DfiError):
                return self._dated_axis(candidates, lead)
        return None

    def _with_offer(self, timeless: TimeAxis) -> TimeAxis:
        """Return an axis whose reason also offers the variables that could tell the time."""
        usable = [date for date in self._usable_times() if not is_reference(date)]
        if not usable:
            return timeless
        offer = f"If another variable tells the valid time, say so with {_flags_for(usable)}"
        return replace(timeless, why_timeless=f"{timeless.why_timeless}. {offer}")

    def _usable_times(self) -> list[Variable]:
        """Return the variables with which ``--time-variable`` would give the file its times."""
        texts = [
            variable
            for variable in self._variables.values()
            if variable.is_text and math.prod(variable.shape) <= _MOST_CHARACTERS_TRIED
        ]
        bounds = self._bounds(self._dates)
        usable = []
        for variable in dict.fromkeys(self._dates + texts):
            if variable not in bounds and len(long_dimensions(variable)) <= 1:
                with suppress(ValueError, DfiError):
                    self._dated_axis([variable], None)
                    usable.append(variable)
        return usable

    def _chosen_variable(self, chosen: str) -> Variable:
        variable = self._variables.get(chosen.lstrip("/"))
        if variable and (variable.is_text or variable in self._dates):
            return variable
        usable = _names(self._usable_times())
        offer = f" It has: {listing(usable)}." if usable else ""
        raise DfiError(f"{self._source} has no time variable {printable(chosen)}.{offer}")

    def _candidates(self, dates: list[Variable]) -> tuple[list[Variable], Variable | None]:
        """Return those `dates` that claim the valid time, and a lead time to add to them or None.

        A lead time goes with a single variable, which tells the forecast's start.
        """
        bounds = self._bounds(self._dates)
        dates = [date for date in dates if date not in bounds and len(long_dimensions(date)) <= 2]
        if named := [date for date in dates if date.short_name == "valid_time"]:
            return named, None
        references = list(filter(is_reference, dates))
        dates = [
            date for date in dates if date not in references and len(time_dimensions(date)) <= 1
        ]
        claimants = list(filter(is_marked, dates))
        if not claimants and not references:
            claimants = dates
        lead = self._leads[0] if self._leads else None
        if not claimants:
            return references[:1], lead
        if lead and set(long_dimensions(lead)) - set(claimants[0].dimensions):
            return claimants[:1], lead  # One time beside many leads is the forecast's start.
        return claimants, None

    def _dated_axis(self, candidates: list[Variable], lead: Variable | None) -> TimeAxis:
        """Return the axis that the candidates tell, or raise ValueError with the reason."""
        calendar = self._calendar(candidates)
        clocks = _running(self._clocks(candidates, lead, calendar))
        trusted = {system.trusted_time(self._global_attributes) for system in self._conventions}
        best = _best_clock([c for c in clocks if c.variable.name in trusted] or clocks)
        dimensions = [clock.dimension for clock in (best, *clocks) if clock.dimension]
        valid = [] if lead else [clock.variable for clock in clocks]
        valid += self._bounds(valid)
        leads = [variable for variable in self._leads if set(variable.dimensions) <= {*dimensions}]
        others = [
            variable for variable in self._dates + self._leads if variable not in valid + leads
        ]
        return TimeAxis(
            instants=best.instants,
            dimensions=self._with_namesakes(dimensions),
            quantum=_quantum(best),
            calendar=calendar,
            valid=_names(valid),
            leads=_names(leads),
            others=_names(others + self._bounds(others + leads)),
        )

    def _clocks(
        self, candidates: list[Variable], lead: Variable | None, calendar: str
    ) -> list[_Clock]:
        """Return a clock for each candidate that can be read. Raise ValueError if none can."""
        clocks = []
        problems = []
        for variable in candidates:
            try:
                clocks.append(self._clock([variable, lead] if lead else [variable], calendar))
            except (ValueError, OverflowError) as problem:
                # Beside a time in "minutes since simulation start", another may still serve.
                problems.append(f"{variable.name} cannot be read: {problem}")
        if not clocks:
            raise ValueError(problems[0])
        if all(len(clock.instants) <= 1 for clock in clocks):
            return clocks
        # A scalar beside an axis, such as the time of the run's start, is not the valid time.
        return [clock for clock in clocks if clock.dimension or len(clock.instants) != 1]

    def _clock(self, terms: list[Variable], calendar: str) -> _Clock:
        """Return the clock that is the sum of `terms`: a date, and perhaps a lead time."""
        date = terms[0]
        varying = list(dict.fromkeys(name for term in terms for name in long_dimensions(term)))
        if len(varying) > 1:
            raise DfiError(
                f"{self._source}: the time {date.name} varies along both {' and '.join(varying)}, "
                f"as in a file of several forecasts. Cut out one, as with ncks -d {varying[0]},0"
            )
        dimensions = varying or [name for term in terms for name in time_dimensions(term)]
        readings = [
            time_coding.decode(term, self._read(term), calendar, self._source) for term in terms
        ]
        instants = sum((reading.seconds for reading in readings), start=np.zeros(1))
        quantum = sum(reading.quantum for reading in readings)
        return _Clock(date, instants, quantum, dimensions[-1] if dimensions else None)

    def _calendar(self, candidates: list[Variable]) -> str:
        """Return the first calendar that a candidate states, or else a global attribute."""
        stated = [date.text("calendar") or date.text("calendar_type") for date in candidates]
        names = [name for system in self._conventions for name in system.calendar_attributes]
        stated += [self._global_attributes.get(name, "") for name in ("calendar", *names)]
        return calendars.calendar_name(str(next(filter(None, stated), "")).strip())

    def _bounds(self, variables: list[Variable]) -> list[Variable]:
        """Return the variables that hold the cell bounds of any of `variables`."""
        bounds = []
        for variable in variables:
            name = variable.text("bounds") or variable.text("climatology")
            if name and (found := find(self._variables, name, variable)):
                bounds.append(found)
        return bounds

    def _with_namesakes(self, dimensions: list[str]) -> tuple[str, ...]:
        """Return `dimensions`, and any that repeat the first in a group that has no time."""
        if not dimensions:
            return ()
        first = dimensions[0]
        namesakes = [
            name
            for name, size in self._sizes.items()
            if short(name).lower() == short(first).lower()
            and size == self._sizes[first]
            and name not in _names(self._dates)
        ]
        return tuple(dict.fromkeys(dimensions + namesakes))

    def _timeless_axis(
        self, unlimited: list[str], unreadable: Sequence[Variable] = (), why: str = ""
    ) -> TimeAxis:
        """Return an axis without instants. `why` says what is wrong with the `unreadable` times."""
        counters = list(filter(is_counter, self._variables.values()))
        counters += [*self._leads, *self._dates, *unreadable]
        if counters and not why:
            why = f"{counters[0].name} has the units {counters[0].text('units')!r}, with no date"
        return TimeAxis(
            instants=None,
            dimensions=self._guessed_dimensions(unlimited, unreadable),
            others=_names(counters + self._bounds(counters)),
            why_timeless=why or "no variable has units such as 'seconds since 2017-05-21 06:00:00'",
        )

    def _guessed_dimensions(
        self, unlimited: list[str], unreadable: Sequence[Variable]
    ) -> tuple[str, ...]:
        """Return the likeliest time dimension, and likely ones of its size in other groups."""
        likely = [name for variable in unreadable for name in time_dimensions(variable)[:1]]
        for usual_name in _TIME_DIMENSIONS:
            likely += [name for name in self._sizes if short(name).lower() == usual_name]
        likely += [name for name in unlimited if name in self._sizes]
        if not likely:
            return ()
        first, *rest = likely
        alike = [
            name
            for name in rest
            if group_of(name) != group_of(first) and self._sizes[name] == self._sizes[first]
        ]
        return tuple(dict.fromkeys([first, *alike]))


def _names(variables: list[Variable]) -> tuple[str, ...]:
    return tuple(variable.name for variable in variables)


def _flags_for(variables: list[Variable]) -> str:
    return " or ".join(f"--time-variable {name}" for name in _names(variables))


def _running(clocks: list[_Clock]) -> list[_Clock]:
    """Return the clocks without those that are blank or stand still, if any others are left."""
    if len(clocks) == 1:
        return clocks
    written = [clock for clock in clocks if not np.isnan(clock.instants).all()] or clocks
    moving = [clock for clock in written if (np.abs(np.diff(clock.instants)) > 0).any()]
    if not moving:
        return written
    # A clock that is too coarse to move still agrees, and one record alone cannot move.
    return [
        clock
        for clock in written
        if len(clock.instants) == 1
        or _agree(clock, moving[0])
        or any(clock is mover for mover in moving)
    ]


def _best_clock(clocks: list[_Clock]) -> _Clock:
    """Return the longest and finest clock. Raise ValueError if it is blank or contradicted."""
    best = min(clocks, key=lambda clock: (-len(clock.instants), clock.quantum))
    for clock in clocks:
        if not _agree(best, clock):
            raise _ContradictionError(
                f"{best.variable.name} and {clock.variable.name} tell different times. "
                f"Say which is the valid time with {_flags_for([best.variable, clock.variable])}"
            )
    if len(best.instants) and np.isnan(best.instants).all():
        raise ValueError(f"{best.variable.name} was never written; the model may still be running")
    return best


def _quantum(clock: _Clock) -> float:
    """Return by how many seconds a difference of two of a clock's instants may be rounded."""
    # Many programs keep time in whole seconds, whatever their step and their units.
    written = clock.instants[np.isfinite(clock.instants)]
    are_whole_seconds = np.all(np.abs(written - np.round(written)) <= 1e-3 + clock.quantum)
    return clock.quantum + 0.99 if are_whole_seconds else clock.quantum


def _agree(first: _Clock, second: _Clock) -> bool:
    """Return whether two clocks tell the same times, to a second and their rounding."""
    if first.instants.shape != second.instants.shape:
        return False
    return not np.any(np.abs(first.instants - second.instants) > 1 + first.quantum + second.quantum)
