"""This module describes the bi-Fourier layout of a limited area, in ALADIN's order.

With x and y as phases, and ε = 4, or 2 if one wavenumber is zero, or 1 if both are,

    f = Σ ε [c₀ cos mx cos ny − c₁ cos mx sin ny − c₂ sin mx cos ny + c₃ sin mx sin ny]

so the complex coefficients are F(m, ±n) = (c₀ ∓ c₃) + i(c₂ ± c₁).
"""

import math

import numpy as np

from dfitool.common.arrays import Array, Floats
from dfitool.common.plain_class import plain_class
from dfitool.errors import DfiError


def elliptic_truncation(largest_m: int, largest_n: int) -> tuple[Array, Array]:
    """Return the arrays m and n of all pairs with (m/M)² + (n/N)² ≤ 1, with n running fastest."""
    m, n = np.indices((largest_m + 1, largest_n + 1))
    inside = (m * largest_n) ** 2 + (n * largest_m) ** 2 <= (largest_m * largest_n) ** 2
    return m[inside], n[inside]


@plain_class
class BiFourier:
    """A bi-Fourier basis has the waves (m, n), which count whole periods along x and along y.

    Coefficients are arrays of shape (ncoef, 4). Grids are indexed (y, x).
    """

    m: Array
    n: Array
    grid_shape: tuple[int, int]
    lengths: tuple[float, float] | None  # (Ly, Lx) in metres, extension zone included
    extension: int = 0  # rows and columns at the far edges that only make the fields periodic
    label: str = "The field"  # what messages call the field
    extension_rows: int | None = None  # given only if it differs from the number of columns

    def domain_lengths(self) -> tuple[float, float]:
        """Return (Ly, Lx) in metres, or raise a `DfiError` if the file does not give them."""
        if self.lengths is None:
            raise DfiError(
                f"{self.label} has no domain lengths, so its wavelengths are unknown. Give it the "
                "attributes domain_length_x and domain_length_y, positive and in metres."
            )
        return self.lengths

    def indices(self) -> Array:
        """Return m and n of each coefficient, as an array of shape (2, ncoef)."""
        return np.stack([self.m, self.n])

    def wavenumbers(self) -> Floats:
        """Return κ = 2π·√(m²/Lx² + n²/Ly²) for each coefficient, in radians per metre."""
        length_y, length_x = self.domain_lengths()
        return np.asarray(2 * math.pi * np.hypot(self.m / length_x, self.n / length_y))

    def norm_weights(self) -> Floats:
        """Return the weights w for which the area mean of f² is Σ w·c²."""
        multiplicity = np.where(self.m > 0, 2.0, 1.0) * np.where(self.n > 0, 2.0, 1.0)
        return np.asarray(multiplicity[:, np.newaxis] * self._meaningful())

    def grid_areas(self) -> Floats:
        """Return the share of the domain that each grid point stands for."""
        return np.broadcast_to(1 / math.prod(self.grid_shape), self.grid_shape)

    def to_fourier(self, coefficients: Floats) -> Array:
        """Return the field as ``numpy.fft.rfft2(..., norm="forward")`` would give it."""
        c0, c1, c2, c3 = (coefficients * self._meaningful()).T
        rows, columns = self.grid_shape
        fourier = np.zeros((rows, columns // 2 + 1), dtype=np.complex128)
        fourier[-self.n, self.m] = (c0 + c3) + 1j * (c2 - c1)
        fourier[self.n, self.m] = (c0 - c3) + 1j * (c2 + c1)
        return fourier

    def from_fourier(self, fourier: Array) -> Floats:
        """Return the coefficients of a field that is given in the form of `to_fourier`."""
        plus = fourier[self.n, self.m]
        minus = fourier[-self.n, self.m]
        even = (plus + minus) / 2
        odd = (plus - minus) / 2
        parts = np.stack([even.real, odd.imag, even.imag, -odd.real], axis=1)
        return np.where(self._meaningful(), parts, 0.0)

    def to_grid(self, coefficients: Floats) -> Floats:
        """Return the values on the grid of the field that has these coefficients."""
        return np.fft.irfft2(self.to_fourier(coefficients), self.grid_shape, norm="forward")

    def from_grid(self, values: Floats) -> Floats:
        """Return the coefficients of values on the grid, dropping waves beyond the truncation."""
        return self.from_fourier(np.fft.rfft2(values, norm="forward"))

    def _meaningful(self) -> Array:
        """Return a mask of the coefficients that is false for the parts that multiply sin 0."""
        has_m, has_n = self.m > 0, self.n > 0
        return np.stack([np.ones_like(has_m), has_n, has_m, has_m & has_n], axis=1)
