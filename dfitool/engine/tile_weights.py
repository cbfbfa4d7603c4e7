"""This module gives each value of a tile the scale-selective weights of its wavenumber."""

from collections.abc import Iterator

import numpy as np

from dfitool.common.arrays import Floats, Shape, first_long_axis
from dfitool.filters.ideal import LowPass

#: At most this many weights are kept. If a tile needs more, each row is computed when it is used.
MOST_KEPT = 3 * 2**20


class TileWeights:
    """These weights are indexed by a state's position in the window, and give it a row of weights.

    `wavenumbers` broadcasts against `shape`, the shape of the tile. A row has a weight for each of
    the tile's values, but leaves out the leading axes, along which it would only repeat.
    """

    def __init__(self, low_pass: LowPass, wavenumbers: Floats, shape: Shape) -> None:
        self._low_pass = low_pass
        self._wavenumbers = wavenumbers
        self._shape = shape
        padded = wavenumbers.reshape((1,) * (len(shape) - wavenumbers.ndim) + wavenumbers.shape)
        first_axis = first_long_axis(padded.shape)
        # Many values share a cut-off, so a table has one column for each distinct cut-off.
        self._cutoffs, columns = np.unique(low_pass.cutoffs(padded), return_inverse=True)
        columns = columns.reshape(padded.shape[first_axis:])
        self._column_of_value = np.broadcast_to(columns, shape[first_axis:]).ravel()
        self._sums = low_pass.sums(self._cutoffs)
        fits = len(low_pass.taper) * len(self._column_of_value) <= MOST_KEPT
        self._kept_rows = self._rows(slice(None)) if fits else None

    def serves(self, low_pass: LowPass, wavenumbers: Floats, shape: Shape) -> bool:
        """Return whether these weights were made for the given filter, wavenumbers and shape."""
        return (
            low_pass is self._low_pass
            and shape == self._shape
            and np.array_equal(wavenumbers, self._wavenumbers)
        )

    def __getitem__(self, position: int) -> Floats:
        if self._kept_rows is not None:
            return np.asarray(self._kept_rows[position])
        (row,) = self._rows(slice(position, position + 1))
        return np.asarray(row)

    def __iter__(self) -> Iterator[Floats]:
        return (self[position] for position in range(len(self._low_pass.taper)))

    def _rows(self, positions: slice) -> Floats:
        """Compute the rows of weights for some positions in the window."""
        table = self._low_pass.unscaled(self._cutoffs, positions) / self._sums
        return np.take(table, self._column_of_value, axis=1)
