"""The evenly spaced, checked series that every diagnostic reads."""

import logging
import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from dfitool.common.arrays import Floats
from dfitool.config.configuration import Lookup
from dfitool.diagnostics.field_series import FieldSeries
from dfitool.errors import DfiError, listing, number
from dfitool.files.handles import Handles
from dfitool.operations.steps.inputs import Inputs, settings_for
from dfitool.operations.steps.selection import select_fields
from dfitool.operations.steps.window import checked_states
from dfitool.states.header import Header
from dfitool.states.series import Series, State
from dfitool.states.variables import LEVEL_OF
from dfitool.states.window_finder import WindowFinder, usual_spacing

log = logging.getLogger(__name__)


#: Increments are as fit for a diagnosis as states are.
KINDS = ("state", "increment")
#: Stored output is often far coarser than the step that a filter would run at.
LONGEST_ASSUMED_STEP = 1800.0
_LONGEST_USUAL_STEP = 900.0


@dataclass(frozen=True)
class Trajectory:
    series: Series
    states: Sequence[State]
    fields: Mapping[str, Sequence[str]]  # each with its variables
    step: float
    is_coarse: bool  # whether the model makes steps that are not stored

    def field(self, name: str, handles: Handles) -> FieldSeries:
        return FieldSeries(self.states, name, self.fields[name], handles)

    @property
    def length(self) -> float:
        return (len(self.states) - 1) * self.step

    def warn_if_shorter_than(self, period: float, what: str) -> None:
        if self.length < period * (1 - 1e-5):
            log.warning(
                "%s lasts %s s, which is less than %s, %.0f s. Such periods cannot be measured in "
                "it: use a longer run.",
                *(self.series.label, number(self.length), what, period),
            )

    def time(self, steps: float) -> str:
        """The time some steps after the first state."""
        is_stored = float(steps).is_integer() and steps < len(self.states)
        instant = (
            self.states[int(steps)].instant
            if is_stored
            else self.states[0].instant + steps * self.step
        )
        return self.series.format(instant)


def read_trajectory(
    inputs: Inputs, series: Series, also: Sequence[str] = (), fewest: int = 2
) -> Trajectory:
    """`also` names further fields that must be alike in all files."""
    if not series.first.is_dated:
        series = series.spaced(settings_for(inputs, series).forward.step)
    count, spacing = len(series.instants), usual_spacing(series.instants, series.quantum)
    if spacing is None or count < fewest:
        raise DfiError(
            f"{series.label}: at least {fewest} states are needed, but there are {count}: "
            f"{series.span()}."
        )
    size = round(float(np.ptp(series.instants)) / spacing.step) + 1
    finder = WindowFinder(series, spacing.step, min(max(size, count), 2 * count + 1000))
    finder.starting_at(series.first.instant)  # refuses a gap
    fields = select_fields(series.headers, inputs.options, fate="left out")
    states = checked_states(series.moments, series.first, list(dict.fromkeys([*fields, *also])))
    header = series.first.header
    note_stretching(header)
    keys = Lookup(inputs.configuration)  # unchecked: a placeholder must not stop a diagnosis
    own_step = keys.get("TSTEP", 0.0) or keys.get("RTDFI", 0.0)
    if is_coarse := spacing.step > 1.5 * (own_step or _LONGEST_USUAL_STEP):
        log.warning(
            "The states of %s are %s s apart, %s. Waves of periods under twice that pass for "
            "slower ones, and tendencies come out too small. Store every step.",
            series.label,
            number(spacing.step),
            f"and the model's step is {number(own_step)} s"
            if own_step
            else "more than most models' step",
        )
    named = with_levels(header, fields, inputs.options.variables)
    return Trajectory(series, states, named, spacing.step, is_coarse)


def with_levels(header: Header, names: Sequence[str], asked: Sequence[str]) -> dict[str, list[str]]:
    """Levels that are variables of their own make one field, unless they were named one by one."""
    fields: dict[str, list[str]] = {}
    for name in names:
        field = name if name in asked else header.variables[name].text(LEVEL_OF) or name
        fields.setdefault(field, []).append(name)
    counts = Counter(variable.text(LEVEL_OF) for variable in header.variables.values())
    return {
        field
        if len(levels) >= counts[field]
        else " to ".join(dict.fromkeys([min(levels), max(levels)])): sorted(levels)
        for field, levels in fields.items()
    }


def note_stretching(header: Header) -> None:
    if (factor := header.attributes.get("stretching_factor")) is not None:
        log.warning(
            "%s is on a stretched or tilted sphere (factor %s). Areas, wavelengths and positions "
            "are in that sphere's coordinates, not the Earth's.",
            *(header.name, factor),
        )


def only_field(trajectory: Trajectory) -> str:
    if len(trajectory.fields) != 1:
        raise DfiError(f"Choose one variable with -v: {listing(trajectory.fields, 30)}.")
    return next(iter(trajectory.fields))


def json_numbers(values: Floats) -> list[Any]:
    """JSON has no NaN, so an unknown value is null."""
    return [value if math.isfinite(value) else None for value in values.tolist()]
