"""This module sums states that arrive in memory one by one, in any order."""

from collections.abc import Collection, Mapping

import numpy as np

from dfitool.common.arrays import Array, Floats, Shape
from dfitool.engine.cosine_sum import back_on_grid
from dfitool.engine.tile_weights import TileWeights
from dfitool.filters.weights import Weights, selective_form
from dfitool.kernel.stretch import plain_stretch
from dfitool.kernel.weighted_sum import accumulate, restore_constants
from dfitool.spectral.cosines import CosineField

#: Constants are restored in blocks of this many values, whose scratch arrays stay in the cache.
_BLOCK = 2**13


class _FieldSum:
    """This is the running total of one whole field, over `count` states that begin with `first`.

    It gives the same bits as `WeightedSum`, which serves tiles and holds two more arrays of their
    size. Here each state is added at once, from the array in which it comes.
    """

    def __init__(self, weights: Floats | TileWeights, count: int, first: Array) -> None:
        self._weights = weights
        self._count = count
        self._added = 0
        self._first = first
        self._total = np.zeros(first.size)

    def add(self, position: int, values: Array) -> None:
        """Add the values of one state, times the weight of its position in the window."""
        values = values.ravel()
        addend = ([plain_stretch(values)], self._weights[position], None)
        accumulate(self._total, values.size, [addend])
        self._added += 1
        if self._added == self._count and self._count > 1:
            self._restore_constants(values)

    def result(self) -> Floats:
        """Return the sum, in the shape of the field."""
        if self._added != self._count:
            raise LookupError(f"{self._added} of {self._count} states were added")
        return self._total.reshape(self._first.shape)

    def _restore_constants(self, last: Array) -> None:
        first = self._first.ravel()
        for start in range(0, last.size, _BLOCK):
            block = slice(start, start + _BLOCK)
            first_values = first[block].astype(np.float64, copy=False)
            restore_constants(self._total[block], first_values, last[block], self._count)


class StreamingSum:
    """A streaming sum filters the fields `names` of one window, as its states are added.

    `wavenumbers` lists the fields whose weights depend on the scale. For a spectral field it has
    an array that broadcasts against the field, and for a grid-point field it has the grid.
    """

    def __init__(
        self,
        weights: Weights,
        names: Collection[str],
        wavenumbers: Mapping[str, Floats | CosineField],
    ) -> None:
        self._weights = weights
        self._names = names
        self._wavenumbers = wavenumbers
        self._sums: dict[str, _FieldSum] = {}
        #: Each field that is summed as cosines has its grid here, and the first values to arrive.
        #: Only departures from those are transformed, so a constant comes back bit for bit.
        self._on_grids: dict[str, tuple[CosineField, Array]] = {}

    def add(self, position: int, state: Mapping[str, Array]) -> None:
        """Add the state at `position` in the window, where the earliest state has position 0.

        No state is copied. The arrays of the first to be added must stay as they are until `result`
        is called, but those of the others may change as soon as this returns.
        """
        for name in self._names:
            values = state[name]
            scales = self._wavenumbers.get(name)
            if isinstance(scales, CosineField):
                _, first = self._on_grids.setdefault(name, (scales, values))
                values = scales.transform(np.subtract(values, first, dtype=np.float64, order="C"))
            if name not in self._sums:
                weights = self._weights_of(name, values.shape)
                self._sums[name] = _FieldSum(weights, len(self._weights.values), values)
            self._sums[name].add(position, values)

    def result(self) -> dict[str, Floats]:
        """Return the filtered fields by name. Every state of the window must have been added."""
        filtered = {name: field.result() for name, field in self._sums.items()}
        for name, (grid, first) in self._on_grids.items():
            filtered[name] = first + back_on_grid(grid, filtered[name])
        return filtered

    def _weights_of(self, name: str, shape: Shape) -> Floats | TileWeights:
        """Return a field's weights, which are indexed by the position in the window."""
        low_pass = selective_form(self._weights)
        scales = self._wavenumbers.get(name)
        if low_pass is None or scales is None:
            return self._weights.values
        wavenumbers = scales.wavenumbers() if isinstance(scales, CosineField) else scales
        return TileWeights(low_pass, wavenumbers, shape)
