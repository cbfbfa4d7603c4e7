"""This module writes a field on a regular grid as a sum of cosines.

A region is not periodic, but together with its mirror image it is. The coefficients are

    c[j, i] = Σ f[y, x] · cos(πj(y + ½)/rows) · cos(πi(x + ½)/columns)

The transform is Makhoul's, one real FFT along each axis. SciPy is the oracle, and too large a
dependency for it.
"""

import math
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from dfitool.common.arrays import Array, Floats

_CACHED_VALUES = 2**16  # this many values are transformed at once, to stay in the cache


class CosineField(NamedTuple):
    """This describes a field on a regular grid, and transforms it to cosines and back."""

    axes: tuple[int, int]  # the axes of the rows and of the columns, in a state's shape
    shape: tuple[int, int]
    spacing: tuple[float, float]  # metres
    label: str = "The field"  # what messages call the field
    largest: float = math.inf  # the wavenumber κ beyond which cosines may be left out

    @property
    def lengths(self) -> Floats:
        """Return the lengths (Ly, Lx) of the grid, in metres."""
        return np.multiply(self.shape, self.spacing)

    @property
    def counts(self) -> list[int]:
        """Return how many cosines are kept along y and along x."""
        return list(map(int, np.minimum(self.shape, self.largest * self.lengths / math.pi + 1)))

    def wavenumbers(self) -> Floats:
        """Return κ = π·√((j/Ly)² + (i/Lx)²) for each cosine (j, i), in radians per metre."""
        along_y, along_x = (
            np.arange(count) / length
            for count, length in zip(self.counts, self.lengths, strict=True)
        )
        return np.asarray(math.pi * np.hypot.outer(along_y, along_x))

    def norm_weights(self) -> Floats:
        """Return the weights w for which the mean of f² is Σ w·c²."""
        along_y, along_x = (np.where(np.arange(count) > 0, 2.0, 1.0) for count in self.counts)
        return np.asarray(np.outer(along_y, along_x) / math.prod(self.shape) ** 2)

    def transform(self, values: Floats) -> Floats:
        """Return the cosine coefficients of values on the grid, with j and i as the last axes."""
        values = np.moveaxis(values, self.axes, (-2, -1))
        for count in reversed(self.counts):
            values = _to_cosines(values, count)
        return values

    def inverse(self, coefficients: Floats) -> Floats:
        """Return the values on the grid that have these coefficients, undoing `transform`."""
        for size in reversed(self.shape):
            coefficients = _from_cosines(coefficients, size)
        return np.moveaxis(coefficients, (-2, -1), self.axes)


def _to_cosines(values: Floats, count: int) -> Floats:
    """Return the first `count` cosines along the last axis, and swap the last two axes.

    Because of the swap, two calls transform both axes and leave them in their order.
    """
    *leading, rows, size = values.shape
    result = np.empty((*leading, count, rows))
    half = size // 2 + 1  # the number of waves in a real FFT
    for part, out in _in_blocks(values, result):
        # The even points go first, and then the odd ones backwards.
        folded = np.concatenate([part[..., ::2], part[..., 1::2][..., ::-1]], axis=-1)
        waves = np.fft.rfft(folded)[..., :count]
        waves *= _phase_factors(size)[:count]
        # Wave k holds the cosines k and size − k.
        out[..., :half] = waves.real
        if count > half:
            np.negative(waves.imag[..., size - half : size - count : -1], out=out[..., half:])
    return result


def _from_cosines(cosines: Floats, size: int) -> Floats:
    """Return `size` points from the cosines along the last axis, and swap the last two axes."""
    *leading, rows, count = cosines.shape
    result = np.empty((*leading, size, rows))
    half = size // 2 + 1  # the number of waves in a real FFT
    even_points = (size + 1) // 2
    for part, out in _in_blocks(cosines, result):
        padded = np.zeros((*part.shape[:-1], size + 1))
        padded[..., :count] = part
        waves = padded[..., :half] - 1j * padded[..., ::-1][..., :half]
        folded = np.fft.irfft(waves * _phase_factors(size).conj(), size)
        out[..., ::2] = folded[..., :even_points]
        out[..., 1::2] = folded[..., even_points:][..., ::-1]
    return result


def _in_blocks(source: Floats, target: Floats) -> Iterator[tuple[Floats, Floats]]:
    """Yield a few rows of `source` at a time, with the same columns of `target` viewed as rows."""
    rows = source.shape[-2]
    step = max(1, _CACHED_VALUES * rows // max(source.size, target.size))
    for start in range(0, rows, step):
        block = slice(start, start + step)
        yield source[..., block, :], target[..., block].swapaxes(-2, -1)


@lru_cache(maxsize=8)
def _phase_factors(size: int) -> Array:
    """Return exp(−iπk/(2·size)), which turns wave k of the folded points into its cosines."""
    return np.exp(-0.5j * math.pi * np.arange(size // 2 + 1) / size)
