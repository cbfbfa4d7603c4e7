"""An expression bound to one field, which can be evaluated on any tile, in any process."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import TypeAlias

import numpy as np

from dfitool.common.arrays import Array, Box, Floats, Shape, inserted, removed
from dfitool.common.plain_class import plain_class
from dfitool.engine.cosine_sum import CosineSum
from dfitool.engine.expressions import (
    Difference,
    Expression,
    Filtered,
    InMemory,
    Padded,
    Stored,
    Truncated,
)
from dfitool.engine.tile_weights import TileWeights
from dfitool.files.handles import Handles
from dfitool.filters.ideal import LowPass
from dfitool.filters.weights import Weights, selective_form
from dfitool.kernel.stretch import Addend, Stretch, plain_stretch
from dfitool.kernel.weighted_sum import WeightedSum, accumulate, decode
from dfitool.spectral.cosines import CosineField
from dfitool.states.layouts import Scaled
from dfitool.states.pieces import Encoder, Piece
from dfitool.states.series import Readers
from dfitool.states.source import FieldReader, Region


class Tile(Region):
    """A region while it is being worked on."""

    def __init__(self, box: Box, field_shape: Shape, handles: Handles) -> None:
        super().__init__(box, field_shape)
        self.handles, self.out_of_range = handles, 0

    def piece(self, encoder: Encoder, values: Floats, record: int) -> Piece:
        piece = encoder.encode(values, record, self.box)
        piece.tally.inputs_out_of_range, self.out_of_range = self.out_of_range, 0
        return piece


@plain_class
class FilterTerm:
    readers: Sequence[FieldReader]
    weights: Weights
    spectral: Scaled | None  # given only if the weights depend on the scale

    @cached_property
    def _wavenumbers(self) -> Floats | None:
        return self.spectral.wavenumbers() if self.spectral else None

    def weights_on(self, tile: Tile) -> Iterable[float | Floats]:
        low_pass, everywhere = selective_form(self.weights), self._wavenumbers
        if low_pass is None or everywhere is None:
            return list(self.weights.values.tolist())
        here = _part(everywhere, tile.box)
        # Successive tiles are mostly other levels of the same coefficients.
        memory = vars(tile.handles.per_thread)
        kept: TileWeights | None = memory.pop("weights", None)
        if kept is None or not kept.serves(low_pass, here, tile.shape):
            del kept
            kept = TileWeights(low_pass, here, tile.shape)
        memory["weights"] = kept
        return kept

    def _on_grid(self, tile: Tile, low_pass: LowPass, grid: CosineField) -> Floats:
        memory = vars(tile.handles.per_thread)
        kept: CosineSum | None = memory.pop("cosines", None)
        if kept is None or kept.low_pass is not low_pass or kept.grid != grid:
            del kept
            kept = CosineSum(low_pass, grid)
        memory["cosines"] = kept
        middle, centre = len(self.readers) // 2, np.empty(tile.size)
        tile.out_of_range += decode(self.readers[middle].stretches(tile, tile.handles), centre)

        def departure(lag: int, factor: float) -> Floats:
            total, pair = np.zeros(tile.size), self.readers[middle - lag :: 2 * lag][:2]
            addends: list[Addend] = [(r.stretches(tile, tile.handles), factor, None) for r in pair]
            addends.append(([plain_stretch(centre)], -2 * factor, None))
            tile.out_of_range += accumulate(total, tile.size, addends)
            return total.reshape(tile.shape)

        return np.asarray(kept.change(departure) + centre.reshape(tile.shape))

    def filtered(self, tile: Tile) -> Floats:
        if isinstance(self.spectral, CosineField) and (low_pass := selective_form(self.weights)):
            return self._on_grid(tile, low_pass, self.spectral)
        return self.total(tile, (reader.stretches(tile, tile.handles) for reader in self.readers))

    def total(self, tile: Tile, states: Iterable[list[Stretch]]) -> Floats:
        total = WeightedSum(tile.size, len(self.weights.values))
        for weight, stretches in zip(self.weights_on(tile), states, strict=True):
            total.add(weight, stretches)
        tile.out_of_range += total.out_of_range
        return total.result().reshape(tile.shape)


@plain_class
class Minus:
    left: "Term"
    right: "Term"


@plain_class
class TruncatedTerm:
    inner: "Term"
    mask: Array


@plain_class
class PaddedTerm:
    reader: FieldReader
    axis: int
    places: Array

    def on(self, tile: Tile) -> Floats:
        places = self.places[tile.box[self.axis]]
        box = inserted(removed(tile.box, self.axis), self.axis, slice(0, max(1, places.max() + 1)))
        values = self.reader.read(tile.handles, box).take(places, self.axis)
        np.moveaxis(values, self.axis, 0)[places < 0] = 0
        return np.asarray(values)


Term: TypeAlias = FilterTerm | Minus | TruncatedTerm | PaddedTerm | FieldReader | Array


def bind(
    expressions: Sequence[Expression], name: str, readers: Readers, spectral: Scaled | None
) -> list[Term]:
    """A window that the expressions share stays shared, and so is read once."""
    shared: dict[Expression, FilterTerm] = {}

    def bound(expression: Expression) -> Term:
        match expression:
            case Difference(left, right):
                return Minus(bound(left), bound(right))
            case Filtered(window, weights):
                if expression not in shared:
                    shared[expression] = FilterTerm(
                        [readers(s, name) for s in window], weights, spectral
                    )
                return shared[expression]
            case Stored(state):
                return readers(state, name)
            case Truncated(inner, masks):
                return TruncatedTerm(bound(inner), masks[name]) if name in masks else bound(inner)
            case Padded(state, places):
                reader = readers(state, name)
                return PaddedTerm(reader, *places[name]) if name in places else reader
            case InMemory(fields):
                return fields[name]
        raise TypeError(expression)

    return [bound(expression) for expression in expressions]


def evaluate(term: Term, tile: Tile, known: dict[FilterTerm, Floats]) -> Floats:
    if isinstance(term, Minus):
        with np.errstate(invalid="ignore", over="ignore"):
            return np.asarray(evaluate(term.left, tile, known) - evaluate(term.right, tile, known))
    if isinstance(term, FilterTerm):
        if term not in known:
            known[term] = term.filtered(tile)
        return known[term]
    if isinstance(term, TruncatedTerm):
        return np.where(_part(term.mask, tile.box), evaluate(term.inner, tile, known), 0.0)
    if isinstance(term, PaddedTerm):
        return term.on(tile)
    if isinstance(term, FieldReader):
        return term.read(tile.handles, tile.box)
    return np.asarray(term[tile.box], dtype=np.float64)


def _part(values: Array, box: Box) -> Array:
    """Of an array that broadcasts against a field."""
    sizes = zip(box, values.shape, strict=True)
    return values[tuple(part if size > 1 else slice(None) for part, size in sizes)]
