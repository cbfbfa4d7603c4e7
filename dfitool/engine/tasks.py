"""The work on one field. Threads and Dask workers run the same tasks on the same tiles."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, Protocol, TypeAlias

from dfitool.arrays import Box, Floats, Shape
from dfitool.classes import plain_class
from dfitool.engine.blocks import TileReader
from dfitool.engine.kernel import WeightedSum
from dfitool.engine.terms import Term, Window, evaluate
from dfitool.storage.handles import Handles
from dfitool.storage.pieces import Encoder, Piece


class Delivery(NamedTuple):
    output: int  # which of the files being written
    piece: Piece


Receiver: TypeAlias = Callable[[Delivery], None]


class Task(Protocol):
    @property
    def pieces_per_tile(self) -> int: ...

    def run(self, box: Box, handles: Handles) -> Iterator[Delivery]: ...


class Job(NamedTuple):
    task: Task
    box: Box


class Product(NamedTuple):
    term: Term
    encoder: Encoder
    output: int
    record: int = 0


@plain_class
class SumTask:
    products: Sequence[Product]
    shape: Shape  # of the field

    @property
    def pieces_per_tile(self) -> int:
        return len(self.products)

    def run(self, box: Box, handles: Handles) -> Iterator[Delivery]:
        tile = TileReader(box, self.shape, handles)
        known: dict[Window, Floats] = {}
        for term, encoder, output, record in self.products:
            piece = encoder.encode(evaluate(term, tile, known), record, box)
            piece.tally.inputs_out_of_range, tile.out_of_range = tile.out_of_range, 0
            yield Delivery(output, piece)


def sliding_rows(window_size: int) -> int:
    """Rows held by a sliding window: the spare ones make moving it down rare."""
    return window_size + max(8, window_size // 4)


@plain_class
class SlidingTask:
    """The filter at every position along consecutive states, each of which is read once."""

    stretch: Window  # with more readers than weights
    encoder: Encoder
    first_record: int

    @property
    def pieces_per_tile(self) -> int:
        return len(self.stretch.readers) - len(self.stretch.weights.values) + 1

    def run(self, box: Box, handles: Handles) -> Iterator[Delivery]:
        readers = self.stretch.readers
        tile = TileReader(box, readers[0].shape, handles)
        weights, size = self.stretch.weights_on(tile), len(self.stretch.weights.values)
        rows = self.stretch.empty_block(min(sliding_rows(size), len(readers)), tile)
        top = loaded = 0  # the states in the first row, and after the last one filled
        for position in range(self.pieces_per_tile):
            if position + size > top + len(rows):
                for row in range(size - 1):  # one at a time, or NumPy would copy them all first
                    rows[row] = rows[position - top + row]
                top = position
            while loaded < position + size:
                batch = readers[loaded : min(loaded + tile.batch, top + len(rows))]
                block = rows[loaded - top :][: len(batch)]
                tile.fill(block, batch, self.stretch.stored_type is not None)
                loaded += len(batch)
            window, total = rows[position - top :][:size], WeightedSum(tile.size)
            for start in range(0, size, tile.batch):
                total.add(weights[start : start + tile.batch], window[start : start + tile.batch])
            piece = self.encoder.encode(
                total.result().reshape(tile.shape), self.first_record + position, box
            )
            piece.tally.inputs_out_of_range, tile.out_of_range = tile.out_of_range, 0
            yield Delivery(0, piece)
