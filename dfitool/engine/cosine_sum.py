"""The scale-selective sum of whole levels on a grid.

The weights are symmetric, so states are transformed in pairs. With the taper f and a cut-off θ for
each cosine,

    F = X₀ + Σ f_k · sin(kθ)/k · (X_k + X_−k − 2X₀) / (f₀θ + 2 Σ f_k · sin(kθ)/k),   k = 1..M

A constant then comes back bit for bit, and cosines whose θ is π need not be worked out at all.
"""

import math
from collections.abc import Callable

import numpy as np

from dfitool.common.arrays import Floats
from dfitool.errors import DfiError
from dfitool.filters.ideal import LowPass
from dfitool.spectral.cosines import CosineField


class CosineSum:
    def __init__(self, low_pass: LowPass, grid: CosineField) -> None:
        self.low_pass, self.grid = low_pass, grid
        self._taper = low_pass.taper[len(low_pass.taper) // 2 :]
        self._filtered = grid._replace(largest=max(0, math.pi - low_pass.cutoff) / low_pass.slope)
        cutoffs = low_pass.cutoffs(self._filtered.wavenumbers())
        self._twice_cosines, sines = 2 * np.cos(cutoffs), np.sin(cutoffs)
        series = self._sine_series(lambda _, factor: np.full(cutoffs.shape, 2 * factor))
        self._scale = sines / (self._taper[0] * cutoffs + sines * series)

    def change(self, departure: Callable[[int, float], Floats]) -> Floats:
        """F − X₀. `departure` takes k and a factor, and gives X_k + X_−k − 2X₀ times that."""
        total = self._sine_series(lambda *given: self._filtered.transform(departure(*given)))
        total *= self._scale
        return whole_levels(self._filtered, total)

    def _sine_series(self, term: Callable[[int, float], Floats]) -> Floats:
        """Σ term(k, f_k/k) · sin(kθ) / sin θ, by Clenshaw's recurrence, which needs no sines."""
        earlier = latest = np.zeros(())
        for lag in range(len(self._taper) - 1, 0, -1):
            new = term(lag, float(self._taper[lag]) / lag)
            new -= earlier
            new += self._twice_cosines * latest
            earlier, latest = latest, new
        return latest


def whole_levels(grid: CosineField, coefficients: Floats) -> Floats:
    """Back on the grid. One missing point has spoilt every coefficient of its level."""
    if not np.isfinite(coefficients).all():
        raise DfiError(
            f"{grid.label} has missing points, and --selective-on-grids needs whole fields. "
            "Leave it out with -x, or leave out that flag."
        )
    return grid.inverse(coefficients)
