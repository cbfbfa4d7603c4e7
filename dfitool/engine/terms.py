"""Terms are expressions bound to one field. They can be evaluated on any tile, in any process."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Protocol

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
    """A tile is the box of a field that is being worked on, with what that work has gathered."""

    def __init__(self, box: Box, field_shape: Shape, handles: Handles) -> None:
        super().__init__(box, field_shape)
        self.handles = handles
        #: The number of inputs outside their valid range that were read since the last piece.
        self.out_of_range = 0
        #: The sums made so far, so that a window that several outputs share is read once.
        self.sums: dict[FilterTerm, Floats] = {}

    def piece(self, encoder: Encoder, values: Floats, record: int) -> Piece:
        """Encode `values` for one record of an output, and move the tile's count to that piece."""
        piece = encoder.encode(values, record, self.box)
        piece.tally.inputs_out_of_range = self.out_of_range
        self.out_of_range = 0
        return piece


class Term(Protocol):
    """A term is an expression that has been bound to the readers of one field."""

    def evaluate(self, tile: Tile) -> Floats:
        """Return the term's values on a tile, in the tile's shape. They must not be modified."""


@plain_class
class FilterTerm:
    """This term is Σ h_k X_k, with one reader for each state of the window.

    `selective` is the field's spectral layout if its weights depend on the scale, and else None.
    """

    readers: Sequence[FieldReader]
    weights: Weights
    selective: Scaled | None

    def evaluate(self, tile: Tile) -> Floats:
        """Return the filtered values on a tile, reading the window only at the first call."""
        if self not in tile.sums:
            low_pass = selective_form(self.weights)
            if low_pass is not None and isinstance(self.selective, CosineField):
                tile.sums[self] = self._sum_as_cosines(tile, low_pass, self.selective)
            else:
                states = (reader.stretches(tile, tile.handles) for reader in self.readers)
                tile.sums[self] = self.weighted_sum(tile, states)
        return tile.sums[self]

    def weighted_sum(self, tile: Tile, states: Iterable[list[Stretch]]) -> Floats:
        """Return the weighted sum of `states`, each of which is the stretches that cover `tile`."""
        total = WeightedSum(tile.size, len(self.weights.values))
        for weight, stretches in zip(self._weights_on(tile), states, strict=True):
            total.add(weight, stretches)
        tile.out_of_range += total.out_of_range
        return total.result().reshape(tile.shape)

    @cached_property
    def _wavenumbers(self) -> Floats | None:
        return self.selective.wavenumbers() if self.selective else None

    def _weights_on(self, tile: Tile) -> Iterable[float | Floats]:
        """Return each state's weight, which is a row of weights if they depend on the scale."""
        low_pass = selective_form(self.weights)
        if self._wavenumbers is None or low_pass is None:
            return list(self.weights.values.tolist())
        wavenumbers = _part_in_box(self._wavenumbers, tile.box)
        # Successive tiles are mostly other levels of the same coefficients.
        return tile.handles.reuse_or_make(TileWeights, low_pass, wavenumbers, tile.shape)

    def _sum_as_cosines(self, tile: Tile, low_pass: LowPass, grid: CosineField) -> Floats:
        """Return the scale-selective sum on a tile that is made of whole levels of a grid."""
        cosine_sum = tile.handles.reuse_or_make(CosineSum, low_pass, grid)
        middle = len(self.readers) // 2
        centre = np.empty(tile.size)
        tile.out_of_range += decode(self.readers[middle].stretches(tile, tile.handles), centre)

        def departure(lag: int, factor: float) -> Floats:
            """Return factor · (X_−lag + X_lag − 2X₀)."""
            total = np.zeros(tile.size)
            addends: list[Addend] = [
                (self.readers[middle - lag].stretches(tile, tile.handles), factor, None),
                (self.readers[middle + lag].stretches(tile, tile.handles), factor, None),
                ([plain_stretch(centre)], -2 * factor, None),
            ]
            tile.out_of_range += accumulate(total, tile.size, addends)
            return total.reshape(tile.shape)

        return np.asarray(cosine_sum.change(departure) + centre.reshape(tile.shape))


@plain_class
class StoredTerm:
    """This term is a field of a stored state, as it stands."""

    reader: FieldReader

    def evaluate(self, tile: Tile) -> Floats:
        """Read and decode the field's values on a tile."""
        return self.reader.read(tile.handles, tile.box)


@plain_class
class InMemoryTerm:
    """This term is a whole field that is held in memory."""

    values: Array

    def evaluate(self, tile: Tile) -> Floats:
        """Return the field's values on a tile, in float64."""
        return np.asarray(self.values[tile.box], dtype=np.float64)


@plain_class
class DifferenceTerm:
    """This term is `left` minus `right`."""

    left: Term
    right: Term

    def evaluate(self, tile: Tile) -> Floats:
        """Return the difference on a tile, with no warning about values that are not finite."""
        with np.errstate(invalid="ignore", over="ignore"):
            return np.asarray(self.left.evaluate(tile) - self.right.evaluate(tile))


@plain_class
class TruncatedTerm:
    """This term is `inner` where `mask`, which broadcasts against the field, is true."""

    inner: Term
    mask: Array

    def evaluate(self, tile: Tile) -> Floats:
        """Return the inner term's values on a tile, with zeros where the mask is false."""
        return np.where(_part_in_box(self.mask, tile.box), self.inner.evaluate(tile), 0.0)


@plain_class
class PaddedTerm:
    """This term is a stored field of a lower truncation, filled up with zeros.

    Along `axis`, `places` gives the stored index of each of the output's coefficients, or −1.
    """

    reader: FieldReader
    axis: int
    places: Array

    def evaluate(self, tile: Tile) -> Floats:
        """Return the tile's coefficients, with zeros for those that the stored field lacks."""
        places = self.places[tile.box[self.axis]]
        needed = slice(0, max(1, places.max() + 1))
        box = inserted(removed(tile.box, self.axis), self.axis, needed)
        values = self.reader.read(tile.handles, box).take(places, self.axis)
        np.moveaxis(values, self.axis, 0)[places < 0] = 0
        return np.asarray(values)


def bind(
    expressions: Sequence[Expression], name: str, readers: Readers, selective: Scaled | None
) -> list[Term]:
    """Return the term of each expression for the field `name`.

    `selective` is the field's spectral layout if its weights depend on the scale. A window that
    the expressions share becomes one term, and so is read once.
    """
    filter_terms: dict[Expression, FilterTerm] = {}

    def term_of(expression: Expression) -> Term:
        match expression:
            case Difference(left, right):
                return DifferenceTerm(term_of(left), term_of(right))
            case Filtered(window, weights):
                if expression not in filter_terms:
                    window_readers = [readers(state, name) for state in window]
                    filter_terms[expression] = FilterTerm(window_readers, weights, selective)
                return filter_terms[expression]
            case Stored(state):
                return StoredTerm(readers(state, name))
            case Truncated(inner, masks):
                term = term_of(inner)
                return TruncatedTerm(term, masks[name]) if name in masks else term
            case Padded(state, places):
                reader = readers(state, name)
                return PaddedTerm(reader, *places[name]) if name in places else StoredTerm(reader)
            case InMemory(fields):
                return InMemoryTerm(fields[name])
        raise TypeError(expression)

    return [term_of(expression) for expression in expressions]


def _part_in_box(values: Array, box: Box) -> Array:
    """Cut a box out of an array that broadcasts against a field, keeping its axes of size 1."""
    sizes = zip(box, values.shape, strict=True)
    return values[tuple(part if size > 1 else slice(None) for part, size in sizes)]
