"""`dfitool diff` measures how two states differ, field by field."""

import logging
from typing import Any, NamedTuple

import numpy as np

from dfitool.common.arrays import Box, Floats
from dfitool.diagnostics.difference import (
    DifferenceSpectrum,
    Discrepancy,
    difference_spectrum,
    discrepancy,
)
from dfitool.diagnostics.field_series import FieldSeries
from dfitool.diagnostics.waves import UnknownWavesError
from dfitool.errors import DfiError, listing
from dfitool.files.handles import Handles
from dfitool.files.paths import PathLike
from dfitool.operations.steps.inputs import Inputs, SideInput
from dfitool.operations.steps.selection import asked_fields
from dfitool.operations.steps.trajectory import (
    group_levels,
    json_numbers,
    variables_of,
    warn_if_stretched,
)
from dfitool.states.header import Header
from dfitool.states.likeness import check_alike
from dfitool.states.series import Series, State

log = logging.getLogger(__name__)

_KINDS = ("state", "increment", "bias")
_MOST_DRAWN = 6


class Picture(NamedTuple):
    """A picture holds what ``--plot`` draws for a field, on the level where it differs most."""

    title: str
    units: str
    grid: Floats  # the difference at each point
    positions: tuple[Floats, Floats] | None  # the latitudes and longitudes, if they are known
    spectrum: DifferenceSpectrum | None  # None if the wavenumbers are unknown


def diff(
    inputs: Inputs, first_file: PathLike, second_file: PathLike, at: str | None, is_drawn: bool
) -> tuple[dict[str, Any], list[Picture]]:
    """Compare two states, and return the report that ``--json`` prints and the pictures.

    `at` picks a time from a file that has several. There are pictures only if `is_drawn`, and
    only of the few fields that differ most.
    """
    both = [inputs.series([file], _KINDS) for file in (first_file, second_file)]
    states = [_state_to_compare(series, both, at) for series in both]
    first, second = states
    times = [series.format(state.instant) for series, state in zip(both, states, strict=True)]
    if first.is_dated and second.is_dated and times[0] != times[1]:
        log.warning("The states are valid at different times, %s and %s.", *times)
    names = _shared_fields(inputs, first.header, second.header)
    fields = group_levels(first.header, names, inputs.options.variables)
    check_alike(first, [second], variables_of(fields), squeezed=True)
    warn_if_stretched(first.header)
    with Handles() as handles:
        pairs = {
            name: FieldSeries(states, name, levels, handles) for name, levels in fields.items()
        }
        found = {name: discrepancy(pair) for name, pair in pairs.items()}
        pictures = []
        if is_drawn:
            drawable = [name for name, pair in pairs.items() if pair.geometry.axes]
            drawable.sort(key=lambda name: -np.nan_to_num(found[name].relative))
            for name in drawable[:_MOST_DRAWN]:
                pictures.append(_picture(pairs[name], found[name].worst_level))
    variables = {name: _field_report(pair.units, found[name]) for name, pair in pairs.items()}
    return {"times": times, "variables": variables}, pictures


def _field_report(units: str, found: Discrepancy) -> dict[str, Any]:
    numbers = np.array([found.rms, found.mean, found.largest, found.relative])
    rms, mean, largest, relative = json_numbers(numbers)
    return {"units": units, "rms": rms, "mean": mean, "max": largest, "relative": relative}


def _state_to_compare(series: Series, both: list[Series], at: str | None) -> State:
    """Return a file's only state, or that at the time `at`, or else that at the other's time."""
    file = SideInput(series, "The file")
    single_states = [either.first for either in both if len(either.instants) == 1]
    if at is None and single_states and file.only_state is None:
        return file.at(series.first, single_states[0].instant, "the other is valid at")
    return file.chosen(at)


def _shared_fields(inputs: Inputs, first: Header, second: Header) -> list[str]:
    """List the fields that were asked for, or else all that both files have."""
    names, excluded = asked_fields([first], inputs.options, [second])
    if not inputs.options.variables:
        in_either = [name for name in (*names, *second.field_names()) if name not in excluded]
        unmatched = [
            name
            for name in in_either
            if name not in first.variables or name not in second.variables
        ]
        if unmatched:
            log.warning("Only one of the states has %s.", listing(unmatched))
        names = [name for name in names if name in second.variables]
    if not names:
        raise DfiError(f"{first.name} and {second.name} have no field in common.")
    return names


def _picture(pair: FieldSeries, level: Box) -> Picture:
    try:
        spectrum = difference_spectrum(pair, level)
    except UnknownWavesError:
        spectrum = None
    title = pair.name
    if pair.level_count > 1:
        title += f", level {pair.levels().index(level) + 1} of {pair.level_count}"
    grid = pair.geometry.basis.to_grid(pair.level(0, level) - pair.level(1, level))
    return Picture(title, pair.units, grid, pair.geometry.positions(), spectrum)
