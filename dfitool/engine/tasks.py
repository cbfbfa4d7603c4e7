"""The work on one field. Threads and Dask workers run the same tasks on the same tiles."""

import math
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Protocol, TypeAlias

import numpy as np

from dfitool.common.arrays import Box, Floats, Shape
from dfitool.common.plain_class import plain_class
from dfitool.engine.expressions import Formula, Sliding
from dfitool.engine.terms import FilterTerm, Term, Tile, bind, evaluate
from dfitool.engine.tiling import Tiling
from dfitool.files.handles import Handles
from dfitool.kernel.stretch import plain_stretch
from dfitool.kernel.weighted_sum import decode
from dfitool.spectral.cosines import CosineField
from dfitool.states.layouts import Scaled
from dfitool.states.pieces import Encoder, Piece
from dfitool.states.series import Readers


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
        tile = Tile(box, self.shape, handles)
        known: dict[FilterTerm, Floats] = {}
        for term, encoder, record in self.terms:
            yield tile.piece(encoder, evaluate(term, tile, known), record)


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
        readers, size = self.span.readers, len(self.span.weights.values)
        tile = Tile(box, readers[0].shape, handles)
        rows = np.empty((size, tile.size))  # a ring
        held = deque([plain_stretch(row)] for row in rows)
        for index, reader in enumerate(readers):
            tile.out_of_range += decode(reader.stretches(tile, handles), rows[index % size])
            held.rotate(-1)
            if (position := index + 1 - size) >= 0:
                values = self.span.total(tile, held)
                yield tile.piece(self.encoder, values, self.first_record + position)


def tasks_for(
    name: str,
    formulas: Mapping[Encoder, Formula],
    tiling: Tiling,
    readers: Readers,
    spectral: Scaled | None,
    remote: bool,
) -> Iterator[Task]:
    """One field's share of all outputs, each of which is known by its encoder."""
    places = []
    for encoder, formula in formulas.items():
        if isinstance(formula, Sliding) and isinstance(spectral, CosineField):
            formula = formula.windows()  # a window of whole levels is too much to hold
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
