"""A regular grid as cosines. A region is not periodic, but with its mirror image it is.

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

_CACHED_VALUES = 2**16


class CosineField(NamedTuple):
    axes: tuple[int, int]  # of the rows and the columns, in a state's shape
    shape: tuple[int, int]
    spacing: tuple[float, float]  # metres
    label: str = "The field"
    largest: float = math.inf  # κ beyond which cosines may be left out

    @property
    def lengths(self) -> Floats:
        return np.multiply(self.shape, self.spacing)

    @property
    def counts(self) -> list[int]:
        """Of the cosines along each axis."""
        return list(map(int, np.minimum(self.shape, self.largest * self.lengths / math.pi + 1)))

    def wavenumbers(self) -> Floats:
        """κ = π·√((j/Ly)² + (i/Lx)²)."""
        along = (np.arange(n) / length for n, length in zip(self.counts, self.lengths, strict=True))
        return np.asarray(math.pi * np.hypot.outer(*along))

    def norm_weights(self) -> Floats:
        """w such that the mean of f² is Σ w·c²."""
        along_y, along_x = (np.where(np.arange(count), 2.0, 1.0) for count in self.counts)
        return np.asarray(np.outer(along_y, along_x) / math.prod(self.shape) ** 2)

    def transform(self, values: Floats) -> Floats:
        """Its last two axes are those of `wavenumbers`."""
        values = np.moveaxis(values, self.axes, (-2, -1))
        for count in reversed(self.counts):
            values = _to_cosines(values, count)
        return values

    def inverse(self, coefficients: Floats) -> Floats:
        for size in reversed(self.shape):
            coefficients = _from_cosines(coefficients, size)
        return np.moveaxis(coefficients, (-2, -1), self.axes)


def _to_cosines(values: Floats, count: int) -> Floats:
    """Along the last axis, which then changes places with the one before."""
    *leading, rows, size = values.shape
    result, half = np.empty((*leading, count, rows)), size // 2 + 1
    for part, out in _in_blocks(values, result):
        # The even points go first, and then the odd ones backwards.
        folded = np.concatenate([part[..., ::2], part[..., 1::2][..., ::-1]], axis=-1)
        waves = np.fft.rfft(folded)[..., :count]
        waves *= _turns(size)[:count]
        # Wave k holds the cosines k and size − k.
        out[..., :half] = waves.real
        if count > half:
            np.negative(waves.imag[..., size - half : size - count : -1], out=out[..., half:])
    return result


def _from_cosines(cosines: Floats, size: int) -> Floats:
    *leading, rows, count = cosines.shape
    result, half, evens = np.empty((*leading, size, rows)), size // 2 + 1, (size + 1) // 2
    for part, out in _in_blocks(cosines, result):
        padded = np.zeros((*part.shape[:-1], size + 1))
        padded[..., :count] = part
        waves = padded[..., :half] - 1j * padded[..., ::-1][..., :half]
        folded = np.fft.irfft(waves * _turns(size).conj(), size)
        out[..., ::2], out[..., 1::2] = folded[..., :evens], folded[..., evens:][..., ::-1]
    return result


def _in_blocks(source: Floats, target: Floats) -> Iterator[tuple[Floats, Floats]]:
    """A few rows of one, with the same columns of the other as rows."""
    rows = source.shape[-2]
    step = max(1, _CACHED_VALUES * rows // max(source.size, target.size))
    for start in range(0, rows, step):
        block = slice(start, start + step)
        yield source[..., block, :], target[..., block].swapaxes(-2, -1)


@lru_cache(maxsize=8)
def _turns(size: int) -> Array:
    return np.exp(-0.5j * math.pi * np.arange(size // 2 + 1) / size)
