"""This module computes the balance ratio of Lynch and Huang (1992).

    Br = 100·Σ_points |Σ_levels D| / Σ_points Σ_levels |D|,   D = ∇·(Δp V)

In balanced flow the mass divergences D of a column nearly cancel, so Br is small.
"""

import logging
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import cast

import numpy as np

from dfitool.common.arrays import Box, Floats
from dfitool.diagnostics.field_series import FieldSeries
from dfitool.diagnostics.mcuf import log_pressures, monitored_points
from dfitool.errors import DfiError, listing
from dfitool.files.handles import Handles
from dfitool.spectral.bifourier import BiFourier
from dfitool.states.conventions import WindNames
from dfitool.states.header import Header
from dfitool.states.series import State, load_fields

log = logging.getLogger(__name__)


def balance_ratio(divergence: FieldSeries) -> Floats:
    """Return Br for each state, from a field that holds the mass divergence D on levels."""
    geometry = divergence.geometry
    members = divergence.levels_by_member()
    if len(members[0]) == 1:
        log.warning(
            "%s has one level, so its balance ratio is 100 whatever the flow.", divergence.name
        )

    def grids(index: int, levels: list[Box]) -> Iterator[Floats]:
        return (geometry.basis.to_grid(divergence.level(index, level)) for level in levels)

    ratios = [
        _ratio_of_state((grids(index, levels) for levels in members), geometry.grid_areas)
        for index in range(len(divergence))
    ]
    return np.array(ratios)


def names_for_wind_balance(header: Header) -> list[str]:
    """List the fields that `balance_from_winds` reads, and refuse a file that lacks any."""
    winds = _wind_names(header)
    names = [*winds.eastward, *winds.northward, winds.log_surface_pressure]
    absent = [
        name
        for name in names
        if name not in header.variables or header.variables[name].text("grid_type") != "bifourier"
    ]
    if absent:
        raise DfiError(
            "--balance-from-wind needs a limited area's spectral winds on all levels and its "
            f"surface pressure, as FA has them, but {header.name} lacks "
            f"{listing(absent, 4)} in that form."
        )
    return names


def balance_from_winds(states: Sequence[State], handles: Handles) -> Floats:
    """Return Br for each state, with D computed from a limited area's spectral winds.

    The states must have the fields of `names_for_wind_balance`. The extension zone is left out,
    and the map factor is ignored.
    """

    def series_of(names: list[str]) -> FieldSeries:
        return FieldSeries(states, names[0], names, handles)

    winds = _wind_names(states[0].header)
    eastward = series_of(winds.eastward)
    northward = series_of(winds.northward)
    pressure = series_of([winds.log_surface_pressure])
    basis = cast(BiFourier, eastward.geometry.basis)
    rows, columns = basis.grid_shape
    length_y, length_x = basis.domain_lengths()
    d_dx = 2j * np.pi * np.fft.rfftfreq(columns, length_x / columns)
    d_dy = 2j * np.pi * np.fft.fftfreq(rows, length_y / rows)[:, np.newaxis]
    hybrid = load_fields(states[0], ["hyai", "hybi"])
    layers = list(zip(np.diff(hybrid["hyai"]), np.diff(hybrid["hybi"]), strict=True))

    def divergences(index: int, surface_pressure: Floats) -> Iterator[Floats]:
        for level, (delta_a, delta_b) in zip(eastward.levels(), layers, strict=True):
            thickness = delta_a + delta_b * surface_pressure  # Δp = ΔA + ΔB·p_s
            flux_x = np.fft.rfft2(thickness * basis.to_grid(eastward.level(index, level)))
            flux_y = np.fft.rfft2(thickness * basis.to_grid(northward.level(index, level)))
            yield np.fft.irfft2(d_dx * flux_x + d_dy * flux_y, basis.grid_shape)

    areas = monitored_points(pressure, frame=None).astype(float)
    ratios = [
        _ratio_of_state([divergences(index, np.exp(log_pressure))], areas)
        for index, log_pressure in enumerate(log_pressures(pressure))
    ]
    return np.array(ratios)


def _wind_names(header: Header) -> WindNames:
    """Return the names that the winds would have on each layer of a file's hybrid coordinate."""
    layers = header.variables["hybi"].shape[0] - 1 if "hybi" in header.variables else 1
    return next(filter(None, (system.spectral_winds(layers) for system in header.conventions)))


def _ratio_of_state(members: Iterable[Iterable[Floats]], areas: Floats) -> float:
    """Return Br from the grids of D on each level of each ensemble member."""
    net = gross = 0.0
    for divergences in members:
        column_sum = np.zeros(areas.shape)
        absolute_sum = np.zeros(areas.shape)
        for divergence in divergences:
            column_sum += divergence
            absolute_sum += np.abs(divergence)
        net += float(np.nansum(areas * np.abs(column_sum)))
        gross += float(np.nansum(areas * absolute_sum))
    return 100 * net / gross if gross else math.nan
