"""A regular grid as cosines. A region is not periodic, but with its mirror image it is.

The transform is Makhoul's, one real FFT along each axis. It leaves the coefficients in an order of
its own, with signs of their own, which a filter has no need to undo.
"""

import math
from typing import NamedTuple

import numpy as np

from dfitool.arrays import Array, Floats


class CosineField(NamedTuple):
    axes: tuple[int, int]  # of the rows and the columns, in a state's shape
    shape: tuple[int, int]
    spacing: tuple[float, float]  # metres
    label: str = "The field"

    def wavenumbers(self) -> Floats:
        """κ = π·√((j/Ly)² + (i/Lx)²) of each number that `transform` gives for a level."""
        (length_y, length_x), (j, i) = np.multiply(self.shape, self.spacing), self._orders()
        return np.asarray(math.pi * np.hypot(j / length_y, i / length_x))

    def norm_weights(self) -> Floats:
        """w such that the mean of f² is Σ w·c². It is 0 for a number that is void or a copy."""
        along_y, along_x = (np.full((size // 2 + 1, 2), 2 / size**2) for size in self.shape)
        for weights, size in zip((along_y, along_x), self.shape, strict=True):
            weights[0] = 1 / size**2, 0
            weights[-1, 1] *= size % 2
        return np.asarray(along_y[:, np.newaxis] * along_x.reshape(-1, 1))

    def transform(self, values: Floats) -> Floats:
        """Its last three axes are those of `wavenumbers`."""
        values = np.moveaxis(values, self.axes, (-2, -1))
        folded = np.empty(values.shape)
        for target, source in self._quarters():
            folded[..., *target] = values[..., *source]
        across = np.fft.rfft(folded)
        across *= _turns(self.shape[1])
        both = np.ascontiguousarray(np.fft.rfft(across.view(np.float64), axis=-2))
        both *= _turns(self.shape[0])[:, np.newaxis]
        return both[..., np.newaxis].view(np.float64)

    def inverse(self, coefficients: Floats) -> Floats:
        rows, columns = self.shape
        both = coefficients.view(np.complex128)[..., 0] / _turns(rows)[:, np.newaxis]
        across = np.ascontiguousarray(np.fft.irfft(both, rows, axis=-2)).view(np.complex128)
        folded = np.fft.irfft(across / _turns(columns), columns)
        values = np.empty(folded.shape)
        for target, source in self._quarters():
            values[..., *source] = folded[..., *target]
        return np.moveaxis(values, (-2, -1), self.axes)

    def _orders(self) -> tuple[Array, Array]:
        """A complex number k of an FFT over N points holds the cosines k and N − k."""
        j, i = (np.outer(np.arange(size // 2 + 1), [1, -1]) % size for size in self.shape)
        return j[:, np.newaxis], i.reshape(-1, 1)

    def _quarters(self) -> list[tuple[tuple[slice, slice], tuple[slice, slice]]]:
        """The even points go first, and then the odd ones backwards."""
        y, x = (
            [(slice((n + 1) // 2), slice(0, n, 2)), (slice(n, (n - 1) // 2, -1), slice(1, n, 2))]
            for n in self.shape
        )
        return [((rows[0], columns[0]), (rows[1], columns[1])) for rows in y for columns in x]


def _turns(size: int) -> Array:
    return np.exp(-0.5j * math.pi * np.arange(size // 2 + 1) / size)
