"""The weighted sum of states that arrive one by one in memory, in any order."""

from collections.abc import Collection, Mapping

from dfitool.common.arrays import Array, Floats, Shape
from dfitool.engine.cosine_sum import whole_levels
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
        #: For fields summed as cosines: the grid, and the first state, which is taken away.
        self._on_grids: dict[str, tuple[CosineField, Floats]] = {}

    def add(self, position: int, state: Mapping[str, Array]) -> None:
        """`position` is the state's place in the window."""
        for name in self._names:
            values = state[name].copy()  # the model may reuse its array
            scales = self._wavenumbers.get(name)
            if isinstance(scales, CosineField):
                _, first = self._on_grids.setdefault(name, (scales, values))
                values = scales.transform(values - first)
            if name not in self._sums:
                total = WeightedSum(values.size, len(self._weights.values))
                self._sums[name] = total, self._weights_of(name, values.shape), values.shape
            total, weights, _ = self._sums[name]
            total.add(weights[position], [plain_stretch(values)])

    def result(self) -> dict[str, Floats]:
        sums = {n: total.result().reshape(shape) for n, (total, _, shape) in self._sums.items()}
        for name, (grid, first) in self._on_grids.items():
            sums[name] = first + whole_levels(grid, sums[name])
        return sums

    def _weights_of(self, name: str, shape: Shape) -> Floats | TileWeights:
        low_pass, scales = selective_form(self._weights), self._wavenumbers.get(name)
        if low_pass is None or scales is None:
            return self._weights.values
        wavenumbers = scales.wavenumbers() if isinstance(scales, CosineField) else scales
        return TileWeights(low_pass, wavenumbers, shape)
