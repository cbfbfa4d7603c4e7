"""An expression bound to one field, which can be evaluated on any tile, in any process."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from dfitool.arrays import Array, Floats
from dfitool.engine.blocks import TileReader, block_type
from dfitool.engine.expressions import Difference, Expression, Filtered, InMemory, Stored
from dfitool.engine.kernel import WeightedSum
from dfitool.engine.tile_weights import TileWeights
from dfitool.filters.weights import Weights, selective_form
from dfitool.plain_class import plain_class
from dfitool.states.layouts import SpectralField
from dfitool.states.readers import Readers
from dfitool.states.source import FieldReader


@plain_class
class FilterTerm:
    readers: Sequence[FieldReader]
    weights: Weights
    spectral: SpectralField | None  # given only if the weights depend on the scale

    @cached_property
    def stored_type(self) -> np.dtype[Any] | None:
        return block_type(self.readers)

    @cached_property
    def _wavenumbers(self) -> Floats | None:
        return self.spectral.wavenumbers() if self.spectral else None

    def empty_block(self, rows: int, tile: TileReader) -> Array:
        return np.empty((rows, tile.size), self.stored_type or np.float64)

    def weights_on(self, tile: TileReader) -> Floats | TileWeights:
        low_pass, everywhere = selective_form(self.weights), self._wavenumbers
        if low_pass is None or everywhere is None:
            return self.weights.values
        sizes = zip(tile.box, everywhere.shape, strict=True)
        here = everywhere[tuple(part if size > 1 else slice(None) for part, size in sizes)]
        # Successive tiles are mostly other levels of the same coefficients.
        memory = vars(tile.handles.per_thread)
        kept: TileWeights | None = memory.pop("weights", None)
        if kept is None or not kept.serves(low_pass, here, tile.shape):
            del kept
            kept = TileWeights(low_pass, here, tile.shape)
        memory["weights"] = kept
        return kept

    def filtered(self, tile: TileReader) -> Floats:
        weights, total = self.weights_on(tile), WeightedSum(tile.size)
        block = self.empty_block(tile.batch, tile)
        for start in range(0, len(self.readers), tile.batch):
            states = slice(start, start + tile.batch)
            readers = self.readers[states]
            tile.fill(block[: len(readers)], readers, self.stored_type is not None)
            total.add(weights[states], block[: len(readers)])
        return total.result().reshape(tile.shape)


@plain_class
class Minus:
    left: "Term"
    right: "Term"


Term: TypeAlias = FilterTerm | Minus | FieldReader | Array


def bind(
    expressions: Sequence[Expression], name: str, readers: Readers, spectral: SpectralField | None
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
            case InMemory(fields):
                return fields[name]
        raise TypeError(expression)

    return [bound(expression) for expression in expressions]


def evaluate(term: Term, tile: TileReader, known: dict[FilterTerm, Floats]) -> Floats:
    if isinstance(term, Minus):
        with np.errstate(invalid="ignore", over="ignore"):
            return np.asarray(evaluate(term.left, tile, known) - evaluate(term.right, tile, known))
    if isinstance(term, FilterTerm):
        if term not in known:
            known[term] = term.filtered(tile)
        return known[term]
    if isinstance(term, FieldReader):
        return term.read(tile.handles, tile.box)
    return np.asarray(term[tile.box], dtype=np.float64)
