"""This module makes the scale-selective sum of whole levels on a grid.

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
    """A cosine sum applies one scale-selective filter to whole levels of one grid."""

    def __init__(self, low_pass: LowPass, grid: CosineField) -> None:
        self._low_pass = low_pass
        self._grid = grid
        self._taper = low_pass.taper[len(low_pass.taper) // 2 :]  # f₀ to f_M
        # From this wavenumber up θ is π, so the filter changes nothing.
        largest_wavenumber = max(0, math.pi - low_pass.cutoff) / low_pass.slope
        self._truncated_grid = grid._replace(largest=largest_wavenumber)
        cutoffs = low_pass.cutoffs(self._truncated_grid.wavenumbers())
        self._twice_cosines = 2 * np.cos(cutoffs)
        sines = np.sin(cutoffs)
        series = self._sine_series(lambda _, factor: np.full(cutoffs.shape, 2 * factor))
        # This is sin θ, which `_sine_series` leaves out, over the formula's denominator.
        self._scale = sines / (self._taper[0] * cutoffs + sines * series)

    def serves(self, low_pass: LowPass, grid: CosineField) -> bool:
        """Return whether this sum was made for the given filter and grid."""
        return low_pass is self._low_pass and grid == self._grid

    def change(self, departure: Callable[[int, float], Floats]) -> Floats:
        """Return F − X₀, the change that the filter makes to the central state, on the grid.

        ``departure(k, factor)`` must return factor · (X_k + X_−k − 2X₀) on the grid.
        """

        def departure_as_cosines(lag: int, factor: float) -> Floats:
            return self._truncated_grid.transform(departure(lag, factor))

        total = self._sine_series(departure_as_cosines)
        total *= self._scale
        return back_on_grid(self._truncated_grid, total)

    def _sine_series(self, term: Callable[[int, float], Floats]) -> Floats:
        """Return Σ term(k, f_k/k) · sin(kθ) / sin θ, by Clenshaw's recurrence, without sines."""
        earlier = latest = np.zeros(())
        for lag in range(len(self._taper) - 1, 0, -1):
            new = term(lag, float(self._taper[lag]) / lag)
            new -= earlier
            new += self._twice_cosines * latest
            earlier, latest = latest, new
        return latest


def back_on_grid(grid: CosineField, coefficients: Floats) -> Floats:
    """Return the values on the grid that have these cosine coefficients.

    One missing point spoils every coefficient of its level, so that raises a `DfiError`.
    """
    if not np.isfinite(coefficients).all():
        raise DfiError(
            f"{grid.label} has missing points, and --selective-on-grids needs whole fields. "
            "Leave it out with -x, or leave out that flag."
        )
    return grid.inverse(coefficients)
