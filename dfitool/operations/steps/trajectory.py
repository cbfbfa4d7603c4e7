"""This module makes the evenly spaced, checked series that the diagnostics read."""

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
from dfitool.states.runs import runs_among
from dfitool.states.series import Series, State
from dfitool.states.variables import LEVEL_OF
from dfitool.states.window_finder import WindowFinder, usual_spacing

log = logging.getLogger(__name__)

#: Increments are as fit for a diagnosis as states are.
DIAGNOSED_KINDS = ("state", "increment")
#: Stored output is often far coarser than the step that a filter would run at.
LONGEST_ASSUMED_STEP = 1800.0
#: This stands in for the model's step when no namelist gives it.
_LONGEST_USUAL_STEP = 900.0


@dataclass(frozen=True)
class Trajectory:
    """A trajectory is a run's states, evenly spaced and alike, with the fields to diagnose."""

    series: Series
    states: Sequence[State]
    fields: Mapping[str, Sequence[str]]  # each with the variables that hold its levels
    step: float  # seconds
    is_coarse: bool  # whether the model makes steps that are not stored

    def field(self, name: str, handles: Handles) -> FieldSeries:
        """Return one of `fields` through time, to be read while `handles` is open."""
        return FieldSeries(self.states, name, self.fields[name], handles)

    def only_field(self, handles: Handles) -> FieldSeries:
        """Return the one field through time, or ask the user to choose if there are several."""
        if len(self.fields) != 1:
            raise DfiError(f"Choose one variable with -v: {listing(self.fields, 30)}.")
        (name,) = self.fields
        return self.field(name, handles)

    @property
    def duration(self) -> float:
        """Return the seconds from the first state to the last."""
        return (len(self.states) - 1) * self.step

    def times(self) -> list[str]:
        """List the time of each state, as it is shown to the user."""
        return [self.series.format(state.instant) for state in self.states]

    def warn_if_shorter_than(self, period: float, description: str) -> None:
        """Warn if the run lasts less than `period` seconds, which `description` names."""
        if self.duration < period * (1 - 1e-5):
            log.warning(
                "%s lasts %s s, which is less than %s, %.0f s. Such periods cannot be measured in "
                "it: use a longer run.",
                self.series.label,
                number(self.duration),
                description,
                period,
            )


def read_trajectory(
    inputs: Inputs, series: Series, extra_variables: Sequence[str] = (), fewest_states: int = 2
) -> Trajectory:
    """Check that a series is evenly spaced and has no gap, and choose its fields.

    The chosen fields must be alike in all files, and so must `extra_variables`.
    """
    if not series.first.is_dated:
        series = series.spaced(settings_for(inputs, series).forward.step)
    step = _even_step(series, fewest_states)
    names = select_fields(series.headers, inputs.options, fate="left out")
    checked_names = list(dict.fromkeys([*names, *extra_variables]))
    states = checked_states(series.moments, series.first, checked_names)
    header = series.first.header
    warn_if_stretched(header)
    if len(runs_among(states)) > 1:
        log.warning("%s holds several runs, so it may jump where one begins.", series.label)
    keys = Lookup(inputs.configuration)  # unchecked: a placeholder must not stop a diagnosis
    model_step = keys.get("TSTEP", 0.0) or keys.get("RTDFI", 0.0)
    is_coarse = step > 1.5 * (model_step or _LONGEST_USUAL_STEP)
    if is_coarse:
        _warn_of_coarse_states(series, step, model_step)
    fields = group_levels(header, names, inputs.options.variables)
    return Trajectory(series, states, fields, step, is_coarse)


def _even_step(series: Series, fewest_states: int) -> float:
    """Return the seconds between states, and refuse a series that is too short or has a gap."""
    count = len(series.instants)
    spacing = usual_spacing(series.instants, series.quantum)
    if spacing is None or count < fewest_states:
        raise DfiError(
            f"{series.label}: at least {fewest_states} states are needed, but there are {count}: "
            f"{series.span()}."
        )
    count_without_gaps = round(float(np.ptp(series.instants)) / spacing.step) + 1
    # The upper limit keeps one stray date from making the window enormous.
    window_size = min(max(count_without_gaps, count), 2 * count + 1000)
    finder = WindowFinder(series, spacing.step, window_size)
    finder.starting_at(series.first.instant)  # refuses a gap
    return spacing.step


def _warn_of_coarse_states(series: Series, step: float, model_step: float) -> None:
    if model_step:
        comparison = f"and the model's step is {number(model_step)} s"
    else:
        comparison = "more than most models' step"
    log.warning(
        "The states of %s are %s s apart, %s. Waves of periods under twice that pass for "
        "slower ones, and tendencies come out too small. Store every step.",
        series.label,
        number(step),
        comparison,
    )


def group_levels(
    header: Header, names: Sequence[str], asked: Sequence[str]
) -> dict[str, list[str]]:
    """Gather variables that each hold one level into fields, and return each field's variables.

    A variable that the user `asked` for by name stays a field by itself. A field that has only
    some of its levels among `names` is named after the first and the last of them.
    """
    groups: dict[str, list[str]] = {}
    for name in names:
        field = header.variables[name].text(LEVEL_OF)
        if name in asked or not field:
            field = name
        groups.setdefault(field, []).append(name)
    level_counts = Counter(variable.text(LEVEL_OF) for variable in header.variables.values())
    fields = {}
    for field, levels in groups.items():
        levels.sort()
        if len(levels) >= level_counts[field]:
            fields[field] = levels
        elif len(levels) == 1:
            fields[levels[0]] = levels
        else:
            fields[f"{levels[0]} to {levels[-1]}"] = levels
    return fields


def variables_of(fields: Mapping[str, Sequence[str]]) -> list[str]:
    """List the variables of all the fields that `group_levels` made."""
    return [variable for variables in fields.values() for variable in variables]


def warn_if_stretched(header: Header) -> None:
    """Warn if the file is on a stretched or tilted sphere, which the diagnostics do not undo."""
    if (factor := header.attributes.get("stretching_factor")) is not None:
        log.warning(
            "%s is on a stretched or tilted sphere (factor %s). Areas, wavelengths and positions "
            "are in that sphere's coordinates, not the Earth's.",
            header.name,
            factor,
        )


def json_numbers(values: Floats) -> list[Any]:
    """Return the values as a list with None for each that is not finite, since JSON has no NaN."""
    return [value if math.isfinite(value) else None for value in values.tolist()]
