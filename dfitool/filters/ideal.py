"""This module computes the tapered ideal low-pass filter (SMPFIL), plain or scale-selective.

h_k ∝ f_k·sin(kθ_c)/(kπ), normalised to sum 1, with θ_c = 2πΔt/TAUC (Yessad 2018, section 2.2.2).
In the scale-selective form (Termonia 2008) a wave of wavenumber κ, in radians per metre, has
θ_c(κ) = min(θ_c + RDFIS·Δt·κ, π) and a normalisation of its own.
"""

import math
from collections.abc import Callable

import numpy as np

from dfitool.common.arrays import Floats
from dfitool.common.plain_class import plain_class
from dfitool.config.filter_names import IDEAL_DOLPH
from dfitool.config.settings import Sampling, Settings
from dfitool.filters.dolph import dolph_weights

_TABLE_VALUES = 2**19  # at most this many weights are held while they are summed


@plain_class
class LowPass:
    """A low-pass filter gives each wavenumber a cut-off, and the weights that go with it."""

    taper: Floats  # f_−M to f_M
    cutoff: float  # θ_c, radians per step
    slope: float  # RDFIS·Δt, metres

    def cutoffs(self, wavenumbers: Floats) -> Floats:
        """Return θ_c(κ) in radians per step, for wavenumbers in radians per metre."""
        return np.minimum(self.cutoff + self.slope * wavenumbers, math.pi)

    def unscaled(self, cutoffs: Floats, rows: slice) -> Floats:
        """Return a table of the weights before they are normalised.

        It has a column for each cut-off, and a row for each position of the window in `rows`.
        """
        half_steps = len(self.taper) // 2
        lags = np.abs(np.arange(*rows.indices(len(self.taper))) - half_steps)[:, np.newaxis]
        sines = np.where(cutoffs < math.pi, np.sin(lags * cutoffs), 0.0)  # sin(kπ) is exactly 0
        ideal = np.where(lags == 0, cutoffs, sines / np.maximum(lags, 1))
        return self.taper[rows, np.newaxis] * ideal

    def sums(self, cutoffs: Floats) -> Floats:
        """Return the sum of the unscaled weights for each cut-off, holding few at a time."""
        totals = np.empty(len(cutoffs))
        width = max(1, _TABLE_VALUES // len(self.taper))
        for start in range(0, len(cutoffs), width):
            table = self.unscaled(cutoffs[start : start + width], slice(None))
            # Summing along contiguous rows makes each total independent of its neighbours.
            totals[start : start + width] = np.ascontiguousarray(table.T).sum(axis=1)
        return totals

    def weights(self, wavenumber: float = 0.0) -> Floats:
        """Return the normalised weights h_−M to h_M for a wavenumber in radians per metre."""
        cutoffs = self.cutoffs(np.array([wavenumber]))
        return (self.unscaled(cutoffs, slice(None)) / self.sums(cutoffs))[:, 0]


def low_pass(settings: Settings, sampling: Sampling) -> LowPass:
    """Return the low-pass filter that the settings ask for, on a window of this sampling."""
    return LowPass(
        taper=_taper(settings, sampling),
        cutoff=2 * math.pi * sampling.step / settings.cutoff_period,
        slope=settings.selective_speed * sampling.step,
    )


def _taper(settings: Settings, sampling: Sampling) -> Floats:
    """Return the taper f_−M to f_M that the filter's name stands for."""
    size = sampling.size
    half_steps = sampling.half_steps
    tapers: dict[str, Callable[[], Floats]] = {
        "ideal": lambda: np.ones(size),
        "lanczos": lambda: np.sinc(np.arange(-half_steps, half_steps + 1) / (half_steps + 1)),
        IDEAL_DOLPH: lambda: dolph_weights(sampling, settings.stop_band_period),
        "hamming": lambda: np.hamming(size),
        "blackman": lambda: np.blackman(size),
        "kaiser": lambda: np.kaiser(size, 1.0),
        "potter": lambda: _potter(half_steps),
    }
    return np.asarray(tapers[settings.filter_name](), dtype=np.float64)


def _potter(half_steps: int) -> Floats:
    """Return Potter's taper, in the form that WRF uses."""
    angles = np.linspace(-math.pi / 2, math.pi / 2, 2 * half_steps + 1)
    harmonics = 0.2436983, 0.07211497, 0.00630165
    taper = 0.35577019 + 2 * np.cos(np.outer(angles, [1, 2, 3])) @ harmonics
    taper[[0, -1]] /= 2
    return np.asarray(taper)
