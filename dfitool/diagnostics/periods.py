"""The periods that dominate a tendency."""

from typing import NamedTuple

import numpy as np

from dfitool.diagnostics.field_series import FieldSeries
from dfitool.diagnostics.power import power_spectra, segment_length, stored_signals, swings

_LONGEST_SHOWN = 6 * 3600.0

_SMALLEST_SHARE = 0.1
_FEWEST_STATES = 6
_REFINEMENT = 16


class Peak(NamedTuple):
    period: float  # s
    share: float  # of the tendency's variance in time


def longest_period(states: int, step: float) -> float:
    """A period is told from a trend only if the series holds it about twice."""
    return min(_LONGEST_SHOWN, (segment_length(states) - 1) * step / 1.8)


def dominant_periods(field: FieldSeries, step: float) -> list[Peak]:
    """Peaks in the spectrum of the tendency that the series is long enough to resolve."""
    if len(field) < _FEWEST_STATES:
        return []
    one_bin = np.zeros(field.geometry.norm_weights.shape, dtype=np.intp)
    coarse = power_spectra(stored_signals(field, one_bin), len(field), 1, swings)[0][:, 0]
    size = len(coarse) - 1
    coarse[1:-1] /= 2
    # The padded spectrum fixes the whole autocovariance, which gives it at any frequency.
    covariance = np.fft.irfft(coarse)[:size]
    power = 2 * np.fft.rfft(covariance, 2 * size * _REFINEMENT).real - covariance[0]
    if not power.sum() > 0:
        return []
    troughs = np.flatnonzero((power[1:-1] < power[:-2]) & (power[1:-1] <= power[2:])) + 1
    peaks = []
    for lobe in np.split(np.arange(len(power)), troughs):
        top, share = lobe[np.argmax(power[lobe])], power[lobe].sum() / power.sum()
        period = 2 * size * _REFINEMENT * step / max(top, 1)
        if share >= _SMALLEST_SHARE and period <= longest_period(len(field), step):
            peaks.append(Peak(float(period), float(share)))
    return sorted(peaks, key=lambda peak: -peak.share)[:3]
