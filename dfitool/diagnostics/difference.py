"""This module measures how two states of one field differ.

A `pair` is a series of just those two states, and the difference is the first less the second.
"""

import logging
from typing import NamedTuple

import numpy as np

from dfitool.common.arrays import Box, Floats
from dfitool.diagnostics.field_series import FieldSeries
from dfitool.diagnostics.waves import waves_of
from dfitool.errors import DfiError

log = logging.getLogger(__name__)


class Discrepancy(NamedTuple):
    """A discrepancy sums up a difference. Points weigh by their area, and levels weigh the same."""

    rms: float
    mean: float
    largest: float  # in absolute value
    relative: float  # the RMS over the first state's standard deviation within its levels
    worst_level: Box  # where the RMS is largest


class DifferenceSpectrum(NamedTuple):
    """This holds the RMS of the first state, and of the difference, in each bin of wavenumber."""

    wavenumbers: Floats
    first: Floats
    difference: Floats


def discrepancy(pair: FieldSeries) -> Discrepancy:
    """Measure the difference over all levels, leaving out points that either state lacks."""
    geometry = pair.geometry
    rows = []
    missing_in_one = 0
    for level in pair.levels():
        first, second = pair.level(0, level), pair.level(1, level)
        missing_in_one += int(np.count_nonzero(np.isnan(first) != np.isnan(second)))
        change = np.asarray(first - second)
        rows.append(
            (
                geometry.mean_square(change),
                geometry.mean(change),
                geometry.variance(first),
                _largest_on_grid(pair, change),
            )
        )
    if missing_in_one:
        log.warning("%s: %d values are missing in one state alone.", pair.name, missing_in_one)
    by_level = np.ma.masked_invalid(rows)
    mean_square, mean, variance, _ = by_level.mean(axis=0).filled(np.nan)
    *_, largest = by_level.max(axis=0).filled(np.nan)
    level_mean_squares, *_ = by_level.T
    return Discrepancy(
        rms=np.sqrt(mean_square),
        mean=mean,
        largest=largest,
        relative=_relative_rms(mean_square, variance),
        worst_level=pair.levels()[level_mean_squares.argmax()],
    )


def _relative_rms(mean_square: float, variance: float) -> float:
    """Return the RMS in standard deviations, which is NaN for a change to a uniform field."""
    if variance > 0:
        return float(np.sqrt(mean_square / variance))
    return 0.0 if mean_square == 0 else np.nan


def _largest_on_grid(pair: FieldSeries, change: Floats) -> float:
    """Return the largest absolute value at any point, or NaN if the transform is not installed."""
    try:
        grid = pair.geometry.basis.to_grid(change)
    except DfiError as missing_extra:
        log.warning("The largest difference is not given. %s", missing_extra)
        return np.nan
    return float(np.fmax.reduce(np.abs(grid), axis=None, initial=np.nan))


def difference_spectrum(pair: FieldSeries, level: Box) -> DifferenceSpectrum:
    """Split the first state and the difference by wavenumber, on one level."""
    waves = waves_of(pair)
    bins, wavenumbers = waves.bins()

    def rms_in_bins(values: Floats) -> Floats:
        coefficients = waves.transform(values) if waves.transform else values
        return np.sqrt(np.bincount(bins.ravel(), (waves.weights * coefficients**2).ravel()))

    first = pair.level(0, level)
    change = first - pair.level(1, level)
    return DifferenceSpectrum(wavenumbers, rms_in_bins(first), rms_in_bins(change))
