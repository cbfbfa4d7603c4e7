"""How two states of one field differ."""

import logging
from typing import NamedTuple

import numpy as np

from dfitool.common.arrays import Box, Floats
from dfitool.diagnostics.field_series import FieldSeries
from dfitool.diagnostics.waves import waves_of
from dfitool.errors import DfiError

log = logging.getLogger(__name__)


class Discrepancy(NamedTuple):
    """Of the first less the second. Points weigh by their area, and levels alike."""

    rms: float
    mean: float
    max: float  # the largest absolute value
    relative: float  # the RMS over the first's standard deviation within its levels
    worst_level: Box


def difference(pair: FieldSeries) -> Discrepancy:
    geometry, rows, unmatched = pair.geometry, [], 0
    for level in pair.levels():
        first, second = pair.level(0, level), pair.level(1, level)
        unmatched += int(np.count_nonzero(np.isnan(first) != np.isnan(second)))
        change = np.asarray(first - second)
        mean, spread = geometry.mean(change), geometry.variance(first)
        rows.append((geometry.mean_square(change), mean, spread, _largest(pair, change)))
    if unmatched:
        log.warning("%s: %d values are missing in one state alone.", pair.name, unmatched)
    table = np.ma.masked_invalid(rows)
    square, mean, spread, _ = table.mean(axis=0).filled(np.nan)
    relative = np.sqrt(square / spread) if spread > 0 else np.nan if square else 0.0
    largest = table.max(axis=0).filled(np.nan)[3]
    return Discrepancy(
        np.sqrt(square), mean, largest, relative, pair.levels()[table[:, 0].argmax()]
    )


def _largest(pair: FieldSeries, change: Floats) -> float:
    try:
        return float(
            np.fmax.reduce(np.abs(pair.geometry.basis.to_grid(change)), axis=None, initial=np.nan)
        )
    except DfiError as missing_extra:
        log.warning("The largest difference is not given. %s", missing_extra)
        return np.nan


def by_wavelength(pair: FieldSeries, level: Box) -> tuple[Floats, Floats, Floats]:
    """Wavenumbers, and the RMS in each bin of the first state and of the difference."""
    waves = waves_of(pair)
    (bins, wavenumbers), first = waves.bins(), pair.level(0, level)
    own, change = (
        np.bincount(
            bins.ravel(), (waves.weights * (waves.transform or np.asarray)(values) ** 2).ravel()
        )
        for values in (first, first - pair.level(1, level))
    )
    return wavenumbers, np.sqrt(own), np.sqrt(change)
