"""Scale-selective weights for the values of one tile."""

from collections.abc import Iterator

import numpy as np

from dfitool.common.arrays import Floats, Shape
from dfitool.filters.ideal import LowPass

#: The most weights kept at once. Beyond it each state computes its own.
MOST_KEPT = 3 * 2**20


class TileWeights:
    """Indexed like plain weights, but each state has a row.

    `wavenumbers` broadcasts against `shape`. A row leaves out the leading axes, along which it
    would only repeat.
    """

    def __init__(self, low_pass: LowPass, wavenumbers: Floats, shape: Shape) -> None:
        self._low_pass, self._wavenumbers, self._shape = low_pass, wavenumbers, shape
        padded = wavenumbers.reshape((1,) * (len(shape) - wavenumbers.ndim) + wavenumbers.shape)
        first = next((axis for axis, size in enumerate(padded.shape) if size > 1), len(shape))
        self._cutoffs, columns = np.unique(low_pass.cutoffs(padded), return_inverse=True)
        self._columns = np.broadcast_to(
            columns.reshape(padded.shape[first:]), shape[first:]
        ).ravel()
        self._sums = low_pass.sums(self._cutoffs)
        fits = len(low_pass.taper) * len(self._columns) <= MOST_KEPT
        self._kept = self._rows(slice(None)) if fits else None

    def serves(self, low_pass: LowPass, wavenumbers: Floats, shape: Shape) -> bool:
        is_same = low_pass is self._low_pass and shape == self._shape
        return is_same and np.array_equal(wavenumbers, self._wavenumbers)

    def __getitem__(self, state: int) -> Floats:
        return np.asarray(
            (self._rows(slice(state, state + 1)) if self._kept is None else self._kept[state:])[0]
        )

    def __iter__(self) -> Iterator[Floats]:
        return map(self.__getitem__, range(len(self._low_pass.taper)))

    def _rows(self, states: slice) -> Floats:
        table = self._low_pass.unscaled(self._cutoffs, states) / self._sums
        return np.take(table, self._columns, axis=1)
