"""`dfitool diff`: how two states differ, field by field."""

import logging
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from dfitool.common.arrays import Box, Floats
from dfitool.diagnostics.difference import by_wavelength, difference
from dfitool.diagnostics.field_series import FieldSeries
from dfitool.diagnostics.waves import UnknownWavesError
from dfitool.errors import DfiError, listing
from dfitool.files.handles import Handles
from dfitool.files.paths import PathLike
from dfitool.operations.steps.inputs import Inputs, SideInput
from dfitool.operations.steps.selection import asked_fields
from dfitool.operations.steps.trajectory import json_numbers, note_stretching, with_levels
from dfitool.states.likeness import check_alike
from dfitool.states.series import Series, State

log = logging.getLogger(__name__)

_KINDS = ("state", "increment", "bias")
_MOST_DRAWN = 6


class Picture(NamedTuple):
    """Of the level on which a field differs most."""

    title: str
    units: str
    grid: Floats
    positions: tuple[Floats, Floats] | None
    spectra: tuple[Floats, Floats, Floats] | None


def diff(
    inputs: Inputs, first: PathLike, second: PathLike, at: str | None, is_drawn: bool
) -> tuple[dict[str, Any], list[Picture]]:
    """The report that ``--json`` prints, and what ``--plot`` shows."""
    both = [inputs.series([file], _KINDS) for file in (first, second)]
    a, b = states = [_state(series, both, at) for series in both]
    times = [series.format(state.instant) for series, state in zip(both, states, strict=True)]
    if a.is_dated and b.is_dated and times[0] != times[1]:
        log.warning("The states are valid at different times, %s and %s.", *times)
    fields = with_levels(a.header, _shared_fields(inputs, a, b), inputs.options.variables)
    check_alike(a, [b], [name for levels in fields.values() for name in levels], squeezed=True)
    note_stretching(a.header)
    variables, ranked = {}, []
    with Handles() as handles:
        pairs = {
            name: FieldSeries(states, name, levels, handles) for name, levels in fields.items()
        }
        for name, pair in pairs.items():
            found = difference(pair)
            numbers = zip(found._fields, json_numbers(np.array(found[:4])), strict=False)
            variables[name] = {"units": pair.units, **dict(numbers)}
            if is_drawn and pair.geometry.axes:
                ranked.append((np.nan_to_num(found.relative), pair, found.worst_level))
        ranked.sort(key=lambda entry: -entry[0])
        pictures = [_picture(pair, level) for _, pair, level in ranked[:_MOST_DRAWN]]
    return {"times": times, "variables": variables}, pictures


def _state(series: Series, both: list[Series], at: str | None) -> State:
    """Of several times: the one asked for, or else that of the other file."""
    extra, singles = SideInput(series, "The file"), [s.first for s in both if len(s.instants) == 1]
    if at is None and singles and extra.only_state is None:
        return extra.at(series.first, singles[0].instant, "the other is valid at")
    return extra.chosen(at)


def _shared_fields(inputs: Inputs, a: State, b: State) -> list[str]:
    names, excluded = asked_fields([a.header], inputs.options, [b.header])
    if not inputs.options.variables:
        own = [name for name in (*names, *b.header.field_names()) if name not in excluded]
        names = [name for name in names if name in b.header.variables]
        if alone := [n for n in own if not (n in a.header.variables and n in b.header.variables)]:
            log.warning("Only one of the states has %s.", listing(alone))
    if not names:
        raise DfiError(f"{a.header.name} and {b.header.name} have no field in common.")
    return names


def _picture(pair: FieldSeries, level: Box) -> Picture:
    geometry, spectra = pair.geometry, None
    with suppress(UnknownWavesError):
        spectra = by_wavelength(pair, level)
    place = f", level {pair.levels().index(level) + 1} of {pair.level_count}" * (
        pair.level_count > 1
    )
    grid = geometry.basis.to_grid(pair.level(0, level) - pair.level(1, level))
    return Picture(pair.name + place, pair.units, grid, geometry.positions(), spectra)
