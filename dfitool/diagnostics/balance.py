"""Br = 100·Σ_points |Σ_levels D| / Σ_points Σ_levels |D|, with D = ∇·(Δp V).

That is the balance ratio of Lynch and Huang (1992).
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
from dfitool.states.header import Header
from dfitool.states.series import State, load_fields

log = logging.getLogger(__name__)

_WINDS, _PRESSURE = ("S???WIND.U.PHYS", "S???WIND.V.PHYS"), "SURFPRESSION"


def _ratio(columns: Iterable[Iterable[Floats]], areas: Floats) -> float:
    net = gross = 0.0
    for column in columns:
        total, absolute = np.zeros((2, *areas.shape))
        for divergence in column:
            total, absolute = total + divergence, absolute + np.abs(divergence)
        net += float(np.nansum(areas * np.abs(total)))
        gross += float(np.nansum(areas * absolute))
    return 100 * net / gross if gross else math.nan


def balance_ratio(field: FieldSeries) -> Floats:
    """The field is D."""
    geometry, columns = field.geometry, field.columns()
    if len(columns[0]) == 1:
        log.warning("%s has one level, so its balance ratio is 100 whatever the flow.", field.name)

    def grids(index: int, column: list[Box]) -> Iterator[Floats]:
        return (geometry.basis.to_grid(field.level(index, level)) for level in column)

    return np.array(
        [_ratio((grids(k, c) for c in columns), geometry.grid_areas) for k in range(len(field))]
    )


def wind_names(header: Header) -> list[str]:
    """All that `balance_from_winds` reads."""
    count = header.variables["hybi"].shape[0] - 1 if "hybi" in header.variables else 1
    names = [w.replace("???", f"{k + 1:03}") for w in _WINDS for k in range(count)] + [_PRESSURE]
    if absent := [
        n
        for n in names
        if n not in header.variables or header.variables[n].text("grid_type") != "bifourier"
    ]:
        raise DfiError(
            "--balance-from-wind needs a limited area's spectral winds on all levels and its "
            f"surface pressure, as FA has them, but {header.name} lacks "
            f"{listing(absent, 4)} in that form."
        )
    return names


def balance_from_winds(states: Sequence[State], handles: Handles) -> Floats:
    """Over the area without its extension zone, and without the map factor."""
    names = wind_names(states[0].header)
    count = len(names) // 2
    u, v, pressure = (
        FieldSeries(states, parts[0], parts, handles)
        for parts in (names[:count], names[count:-1], names[-1:])
    )
    basis = cast(BiFourier, u.geometry.basis)
    (rows, columns), (length_y, length_x) = basis.grid_shape, basis.domain_lengths()
    d_dx = 2j * np.pi * np.fft.rfftfreq(columns, length_x / columns)
    d_dy = 2j * np.pi * np.fft.fftfreq(rows, length_y / rows)[:, np.newaxis]
    thick_a, thick_b = map(np.diff, load_fields(states[0], ["hyai", "hybi"]).values())

    def divergences(index: int, surface: Floats) -> Iterator[Floats]:
        for level, a, b in zip(u.levels(), thick_a, thick_b, strict=True):
            east, north = (
                np.fft.rfft2((a + b * surface) * basis.to_grid(w.level(index, level)))
                for w in (u, v)
            )
            yield np.fft.irfft2(d_dx * east + d_dy * north, basis.grid_shape)

    areas = monitored_points(pressure, None).astype(float)
    logarithms = enumerate(log_pressures(pressure))
    return np.array([_ratio([divergences(k, np.exp(own))], areas) for k, own in logarithms])
