"""The work on one field. Threads and Dask workers run the same tasks on the same tiles."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Protocol, TypeAlias

from dfitool.arrays import Box, Floats, Shape
from dfitool.engine.blocks import TileReader
from dfitool.engine.expressions import Formula, Sliding
from dfitool.engine.kernel import WeightedSum
from dfitool.engine.terms import FilterTerm, Term, bind, evaluate
from dfitool.engine.tiling import Tiling, sliding_rows
from dfitool.files.handles import Handles
from dfitool.plain_class import plain_class
from dfitool.states.layouts import SpectralField
from dfitool.states.pieces import Encoder, Piece
from dfitool.states.readers import Readers


class Task(Protocol):
    @property
    def pieces_per_tile(self) -> int: ...

    def pieces(self, box: Box, handles: Handles) -> Iterator[Piece]: ...


#: All the work: each task with each of its tiles.
Tiles: TypeAlias = Iterator[tuple[Task, Box]]
Receiver: TypeAlias = Callable[[Piece], None]


@plain_class
class SumTask:
    terms: Sequence[tuple[Term, Encoder, int]]  # each with its output's encoder and record
    shape: Shape  # of the field

    @property
    def pieces_per_tile(self) -> int:
        return len(self.terms)

    def pieces(self, box: Box, handles: Handles) -> Iterator[Piece]:
        tile = TileReader(box, self.shape, handles)
        known: dict[FilterTerm, Floats] = {}
        for term, encoder, record in self.terms:
            piece = encoder.encode(evaluate(term, tile, known), record, box)
            piece.tally.inputs_out_of_range, tile.out_of_range = tile.out_of_range, 0
            yield piece


@plain_class
class SlidingTask:
    """The filter at every position along consecutive states, each of which is read once."""

    span: FilterTerm  # with more readers than weights
    encoder: Encoder
    first_record: int

    @property
    def pieces_per_tile(self) -> int:
        return len(self.span.readers) - len(self.span.weights.values) + 1

    def pieces(self, box: Box, handles: Handles) -> Iterator[Piece]:
        readers = self.span.readers
        tile = TileReader(box, readers[0].shape, handles)
        weights, size = self.span.weights_on(tile), len(self.span.weights.values)
        rows = self.span.empty_block(min(sliding_rows(size), len(readers)), tile)
        top = loaded = 0  # the states in the first row, and after the last one filled
        for position in range(self.pieces_per_tile):
            if position + size > top + len(rows):
                for row in range(size - 1):  # one at a time, or NumPy would copy them all first
                    rows[row] = rows[position - top + row]
                top = position
            while loaded < position + size:
                batch = readers[loaded : min(loaded + tile.batch, top + len(rows))]
                block = rows[loaded - top :][: len(batch)]
                tile.fill(block, batch, self.span.stored_type is not None)
                loaded += len(batch)
            window, total = rows[position - top :][:size], WeightedSum(tile.size)
            for start in range(0, size, tile.batch):
                total.add(weights[start : start + tile.batch], window[start : start + tile.batch])
            piece = self.encoder.encode(
                total.result().reshape(tile.shape), self.first_record + position, box
            )
            piece.tally.inputs_out_of_range, tile.out_of_range = tile.out_of_range, 0
            yield piece


def tasks_for(
    name: str,
    formulas: Mapping[Encoder, Formula],
    tiling: Tiling,
    readers: Readers,
    spectral: SpectralField | None,
    remote: bool,
) -> Iterator[Task]:
    """One field's share of all outputs, each of which is known by its encoder."""
    places = []
    for encoder, formula in formulas.items():
        if not isinstance(formula, Sliding):
            places += [(expression, encoder, record) for record, expression in enumerate(formula)]
            continue
        overlap, record = len(formula.weights.values) - 1, 0
        for span in formula.spans:
            positions = len(span) - overlap
            # A remote task returns all its pieces at once, so it is kept short, at the price of
            # reading again the states that it shares with the next.
            most = max(overlap, 2**22 // math.prod(tiling.tile)) if remote else positions
            for start in range(0, positions, most):
                part = [readers(state, name) for state in span[start : start + most + overlap]]
                yield SlidingTask(
                    FilterTerm(part, formula.weights, spectral), encoder, record + start
                )
            record += positions
    if places:
        expressions, encoders, records = zip(*places, strict=True)
        terms = bind(expressions, name, readers, spectral)
        yield SumTask(list(zip(terms, encoders, records, strict=True)), tiling.shape)
