"""The evenly spaced, checked series that every diagnostic reads."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from dfitool.arrays import Floats
from dfitool.errors import DfiError
from dfitool.operations.steps.inputs import Inputs, settings_for
from dfitool.operations.steps.selection import select_fields
from dfitool.operations.steps.window import checked_states
from dfitool.states.series import Series, State
from dfitool.states.window_finder import WindowFinder, usual_spacing

#: Increments are as fit for a diagnosis as states are.
KINDS = ("state", "increment")


@dataclass(frozen=True)
class Trajectory:
    series: Series
    states: Sequence[State]
    fields: Sequence[str]
    step: float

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
    WindowFinder(series, spacing.step, min(max(size, count), 2 * count + 1000)).starting_at(
        series.first.instant
    )
    fields = select_fields(series.headers, inputs.options, fate="left out")
    states = checked_states(series.moments, series.first, list(dict.fromkeys([*fields, *also])))
    return Trajectory(series, states, fields, spacing.step)


def only_field(trajectory: Trajectory) -> str:
    if len(trajectory.fields) != 1:
        raise DfiError(f"Choose one variable with -v: {', '.join(trajectory.fields)}.")
    return trajectory.fields[0]


def json_numbers(values: Floats) -> list[Any]:
    """JSON has no NaN, so an unknown value is null."""
    return [value if math.isfinite(value) else None for value in values.tolist()]
