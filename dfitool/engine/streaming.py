"""This module sums states that arrive in memory one by one, in any order."""

from collections.abc import Collection, Mapping
from typing import NamedTuple

from dfitool.common.arrays import Array, Floats, Shape
from dfitool.engine.cosine_sum import back_on_grid
from dfitool.engine.tile_weights import TileWeights
from dfitool.filters.weights import Weights, selective_form
from dfitool.kernel.stretch import plain_stretch
from dfitool.kernel.weighted_sum import WeightedSum
from dfitool.spectral.cosines import CosineField


class _FieldSum(NamedTuple):
    """This is the unfinished sum of one field, with its weights and the shape of its result."""

    total: WeightedSum
    weights: Floats | TileWeights
    shape: Shape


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
        self._on_grids: dict[str, tuple[CosineField, Floats]] = {}

    def add(self, position: int, state: Mapping[str, Array]) -> None:
        """Add the state at `position` in the window, where the earliest state has position 0."""
        for name in self._names:
            values = state[name].copy()  # the model may reuse its array
            scales = self._wavenumbers.get(name)
            if isinstance(scales, CosineField):
                _, first = self._on_grids.setdefault(name, (scales, values))
                values = scales.transform(values - first)
            if name not in self._sums:
                total = WeightedSum(values.size, len(self._weights.values))
                weights = self._weights_of(name, values.shape)
                self._sums[name] = _FieldSum(total, weights, values.shape)
            field = self._sums[name]
            field.total.add(field.weights[position], [plain_stretch(values)])

    def result(self) -> dict[str, Floats]:
        """Return the filtered fields by name. Every state of the window must have been added."""
        filtered = {
            name: field.total.result().reshape(field.shape) for name, field in self._sums.items()
        }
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
