"""This module finds the periods that dominate a field's tendency."""

from typing import NamedTuple

import numpy as np

from dfitool.common.arrays import Floats
from dfitool.diagnostics.field_series import FieldSeries
from dfitool.diagnostics.power import (
    detrended_changes,
    power_spectra,
    segment_length,
    stored_signals,
)

_LONGEST_SHOWN = 6 * 3600.0
_MOST_PEAKS = 3
_SMALLEST_SHARE = 0.1
_FEWEST_STATES = 6
#: Peaks are sought among this many times more frequencies than were measured.
_REFINEMENT = 16


class Peak(NamedTuple):
    """A peak is one lobe of the tendency's spectrum, from trough to trough."""

    period: float  # seconds
    share: float  # of the tendency's variance in time


def longest_period(state_count: int, step: float) -> float:
    """Return the longest period, in seconds, that is reported for states `step` seconds apart.

    A period is told from a trend only if the series holds it about twice.
    """
    return min(_LONGEST_SHOWN, (segment_length(state_count) - 1) * step / 1.8)


def dominant_periods(field: FieldSeries, step: float) -> list[Peak]:
    """Return the few strongest peaks of the tendency that the series is long enough to resolve."""
    if len(field) < _FEWEST_STATES:
        return []
    power = _refined_tendency_spectrum(field)
    total = power.sum()
    if np.isnan(total) or total <= 0:
        return []
    inner = power[1:-1]
    troughs = np.flatnonzero((inner < power[:-2]) & (inner <= power[2:])) + 1
    fundamental_period = 2 * (len(power) - 1) * step
    peaks = []
    for lobe in np.split(np.arange(len(power)), troughs):
        top = lobe[np.argmax(power[lobe])]
        period = fundamental_period / max(top, 1)
        share = power[lobe].sum() / total
        if share >= _SMALLEST_SHARE and period <= longest_period(len(field), step):
            peaks.append(Peak(float(period), float(share)))
    return sorted(peaks, key=lambda peak: -peak.share)[:_MOST_PEAKS]


def _refined_tendency_spectrum(field: FieldSeries) -> Floats:
    """Return the tendency's power at closely spaced frequencies, from 0 to half a cycle a step."""
    one_bin = np.zeros(field.geometry.norm_weights.shape, dtype=np.intp)
    (by_bin,) = power_spectra(stored_signals(field, one_bin), len(field), 1, detrended_changes)
    coarse = by_bin[:, 0]
    coarse[1:-1] /= 2  # the other half belongs to the negative frequencies
    # The padded spectrum fixes the whole autocovariance, which gives it at any frequency.
    lags = len(coarse) - 1
    covariance = np.fft.irfft(coarse)[:lags]
    return np.asarray(2 * np.fft.rfft(covariance, 2 * lags * _REFINEMENT).real - covariance[0])
