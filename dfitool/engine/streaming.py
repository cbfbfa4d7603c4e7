"""The weighted sum of states that arrive one by one in memory, in any order."""

from collections.abc import Collection, Mapping

import numpy as np

from dfitool.arrays import Array, Floats, Shape
from dfitool.engine.cosine_sum import CosineSum
from dfitool.engine.tile_weights import TileWeights
from dfitool.filters.weights import Weights, selective_form
from dfitool.kernel.stretch import plain_stretch
from dfitool.kernel.weighted_sum import WeightedSum
from dfitool.spectral.cosines import CosineField


class StreamingSum:
    def __init__(
        self,
        weights: Weights,
        names: Collection[str],
        wavenumbers: Mapping[str, Floats | CosineField],
    ) -> None:
        self._weights, self._names, self._wavenumbers = weights, names, wavenumbers
        self._sums: dict[str, tuple[WeightedSum, Floats | TileWeights, Shape]] = {}
        self._on_grids: dict[str, CosineSum] = {}

    def add(self, position: int, state: Mapping[str, Array]) -> None:
        """`position` is the state's place in the window."""
        for name in self._names:
            values, grid = state[name], self._wavenumbers.get(name)
            if isinstance(grid, CosineField) and (low_pass := selective_form(self._weights)):
                if name not in self._on_grids:
                    self._on_grids[name] = CosineSum(low_pass, grid, values.copy())
                self._on_grids[name].add(position - len(self._weights.values) // 2, values)
                continue
            if name not in self._sums:
                own = self._weights_of(name, values.shape)
                self._sums[name] = (
                    WeightedSum(values.size, len(self._weights.values)),
                    own,
                    values.shape,
                )
            total, weights, _ = self._sums[name]
            row = values.copy()  # the model may reuse its array
            total.add(weights[position], [plain_stretch(row)])

    def result(self) -> dict[str, Floats]:
        return {
            name: total.result().reshape(shape) for name, (total, _, shape) in self._sums.items()
        } | {name: total.result() for name, total in self._on_grids.items()}

    def _weights_of(self, name: str, shape: Shape) -> Floats | TileWeights:
        low_pass = selective_form(self._weights)
        if low_pass is None or not isinstance(own := self._wavenumbers.get(name), np.ndarray):
            return self._weights.values
        return TileWeights(low_pass, own, shape)
