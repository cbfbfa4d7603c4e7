"""The scale-selective sum of whole levels on a grid."""

import numpy as np

from dfitool.arrays import Floats
from dfitool.errors import DfiError
from dfitool.filters.ideal import LowPass
from dfitool.spectral.cosines import CosineField


class CosineSum:
    """F = X₀ + Σ h_k(κ)·(X_k − X₀), so that a constant comes back bit for bit."""

    def __init__(self, low_pass: LowPass, grid: CosineField, origin: Floats) -> None:
        self._taper, self._grid, self._origin = low_pass.taper, grid, origin
        self._cutoffs = low_pass.cutoffs(grid.wavenumbers())
        self._twice_cosines = 2 * np.cos(self._cutoffs)
        self._lag, self._sines = 0, (-np.sin(self._cutoffs), np.zeros(self._cutoffs.shape))
        self._total: Floats | float = 0.0
        self._norm = np.zeros(self._cutoffs.shape)

    def add(self, lag: int, values: Floats, count: int = 1) -> None:
        """`values` is the mean of `count` states that are `lag` steps from the centre."""
        weights = count * self._weights(abs(lag))
        self._norm += weights
        if values is not self._origin:
            coefficients = self._grid.transform(values - self._origin)
            coefficients *= weights
            self._total += coefficients

    def result(self) -> Floats:
        if not np.isfinite(self._total).all():
            raise DfiError(
                f"{self._grid.label} has missing points, and --selective-on-grids needs whole "
                "fields. Leave it out with -x, or leave out that flag."
            )
        return self._origin + self._grid.inverse(np.asarray(self._total / self._norm))

    def _weights(self, lag: int) -> Floats:
        """Before normalisation. For lags in turn, a recurrence spares the sines."""
        if lag == self._lag + 1:
            self._sines = self._sines[1], self._twice_cosines * self._sines[1] - self._sines[0]
        elif lag != self._lag:
            self._sines = np.sin((lag - 1) * self._cutoffs), np.sin(lag * self._cutoffs)
        self._lag, taper = lag, self._taper[len(self._taper) // 2 + lag]
        return np.asarray(self._sines[1] * (taper / lag) if lag else self._cutoffs * taper)
