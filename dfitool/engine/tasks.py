"""A task is the work on one field. Threads and Dask workers run the same tasks and tiles."""

import math
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple, Protocol, TypeAlias

import numpy as np

from dfitool.common.arrays import Box, Shape
from dfitool.common.plain_class import plain_class
from dfitool.engine.expressions import Expression, Formula, Sliding
from dfitool.engine.terms import FilterTerm, Term, Tile, bind
from dfitool.engine.tiling import Tiling
from dfitool.files.handles import Handles
from dfitool.kernel.stretch import plain_stretch
from dfitool.kernel.weighted_sum import decode
from dfitool.spectral.cosines import CosineField
from dfitool.states.layouts import Scaled
from dfitool.states.pieces import Encoder, Piece
from dfitool.states.series import Readers, State

#: A sliding task on a cluster aims to return at most this many values for one tile.
_MOST_REMOTE_VALUES = 2**22


class Task(Protocol):
    """A task computes pieces of the outputs for any tile of one field."""

    @property
    def pieces_per_tile(self) -> int:
        """Return how many pieces the task yields for each tile."""

    def pieces(self, box: Box, handles: Handles) -> Iterator[Piece]:
        """Yield the pieces for one box of the field, reading the inputs through `handles`."""


#: All the work to be done, as each task paired with each of its tiles.
Tiles: TypeAlias = Iterator[tuple[Task, Box]]
#: A function that takes each finished piece, and writes it.
Receiver: TypeAlias = Callable[[Piece], None]


class Destination(NamedTuple):
    """A destination is one record of the output that `encoder` belongs to."""

    encoder: Encoder
    record: int


@plain_class
class SumTask:
    """This task evaluates each of its terms for the destination that goes with it."""

    terms: Sequence[tuple[Term, Destination]]
    field_shape: Shape

    @property
    def pieces_per_tile(self) -> int:
        """Return the number of terms, since each gives one piece."""
        return len(self.terms)

    def pieces(self, box: Box, handles: Handles) -> Iterator[Piece]:
        """Yield the piece of each term for one box of the field."""
        tile = Tile(box, self.field_shape, handles)
        for term, (encoder, record) in self.terms:
            yield tile.piece(encoder, term.evaluate(tile), record)


@plain_class
class SlidingTask:
    """This task filters at every position along consecutive states, and reads each state once."""

    span: FilterTerm  # has a reader for every state, and so may have more readers than weights
    encoder: Encoder
    first_record: int  # where the output takes the result of the first window

    @property
    def pieces_per_tile(self) -> int:
        """Return the number of positions at which the window fits in the span."""
        return len(self.span.readers) - len(self.span.weights.values) + 1

    def pieces(self, box: Box, handles: Handles) -> Iterator[Piece]:
        """Yield the piece of each position of the window, for one box of the field."""
        readers = self.span.readers
        window_size = len(self.span.weights.values)
        tile = Tile(box, readers[0].shape, handles)
        # Each state is decoded over the oldest row. `window` views the rows in the order of time.
        rows = np.empty((window_size, tile.size))
        window = deque([plain_stretch(row)] for row in rows)
        for index, reader in enumerate(readers):
            tile.out_of_range += decode(reader.stretches(tile, handles), rows[index % window_size])
            window.rotate(-1)
            position = index + 1 - window_size
            if position >= 0:
                values = self.span.weighted_sum(tile, window)
                yield tile.piece(self.encoder, values, self.first_record + position)


def tasks_for(
    name: str,
    formulas: Mapping[Encoder, Formula],
    tiling: Tiling,
    readers: Readers,
    selective: Scaled | None,
    remote: bool,
) -> Iterator[Task]:
    """Yield the tasks that compute the field `name` in all outputs.

    `formulas` has the field's formula for each output, under that output's encoder. `selective`
    is the field's spectral layout if its weights depend on the scale, and `remote` says whether
    the tasks will run on a cluster.
    """
    expressions: list[Expression] = []
    destinations: list[Destination] = []
    for encoder, formula in formulas.items():
        if isinstance(formula, Sliding) and isinstance(selective, CosineField):
            formula = formula.windows()  # a window of whole levels is too much to hold
        if isinstance(formula, Sliding):
            for first_record, states in _sliding_parts(formula, tiling.tile, remote):
                span_readers = [readers(state, name) for state in states]
                span = FilterTerm(span_readers, formula.weights, selective)
                yield SlidingTask(span, encoder, first_record)
        else:
            expressions += formula
            destinations += [Destination(encoder, record) for record in range(len(formula))]
    if expressions:
        terms = bind(expressions, name, readers, selective)
        yield SumTask(list(zip(terms, destinations, strict=True)), tiling.shape)


def _sliding_parts(
    sliding: Sliding, tile_shape: Shape, remote: bool
) -> Iterator[tuple[int, Sequence[State]]]:
    """Yield the first output record and the states of each task of a sliding filter.

    A local task takes a whole span. A remote one returns all its pieces at once, so it is kept
    short, at the price of reading again the states that it shares with the next.
    """
    overlap = len(sliding.weights.values) - 1
    first_record = 0
    for span in sliding.spans:
        positions = len(span) - overlap
        per_task = positions
        if remote:
            per_task = max(overlap, _MOST_REMOTE_VALUES // math.prod(tile_shape))
        for start in range(0, positions, per_task):
            yield first_record + start, span[start : start + per_task + overlap]
        first_record += positions
