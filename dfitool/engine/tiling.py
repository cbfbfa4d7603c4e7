"""How a field is cut up, and how many tiles may be worked on at once.

Tiles depend on the data alone, never on the number of threads or workers.
"""

import math
from collections import Counter
from collections.abc import Iterable

from dfitool.arrays import Box, Shape, boxes, fit_shape, removed
from dfitool.engine.blocks import batch_size
from dfitool.engine.cores import usable_cores
from dfitool.engine.tile_weights import MOST_KEPT
from dfitool.storage.header import Header
from dfitool.storage.sources import LARGEST_HELD_CHUNK, MOST_HELD_CHUNKS

TILE_VALUES = 80_000  # a batch of these stays in the cache, yet a call to NumPy is worth making
_LARGEST_TILE = 2**21
_SLIDING_VALUES = 2**22
_WORKING_BYTES = 190 * 2**20


def tile_shape(
    headers: Iterable[Header], name: str, weights_held: int = 0, rows_held: int = 0
) -> Shape:
    """Whole compressed chunks if there are any and they fit, since each must be inflated whole.

    `weights_held` and `rows_held` are the numbers that a task keeps for each value of its tile.
    """
    chunks: Counter[Shape] = Counter()
    shape: Shape = ()
    plain_chunk: Shape = ()
    times_in_chunk = 1
    for header in headers:
        variable, shape = header.variables[name], header.state_shape(name)
        if variable.chunks and variable.filters:
            axis = header.time_axis(name)
            chunks[tuple(map(min, removed(variable.chunks, axis), shape))] += 1
            times_in_chunk = max(times_in_chunk, 1 if axis is None else variable.chunks[axis])
        elif variable.chunks:
            plain_chunk = tuple(map(min, removed(variable.chunks, header.time_axis(name)), shape))
    largest = min(_LARGEST_TILE, max(1, _SLIDING_VALUES // max(1, rows_held)))
    wanted = min(TILE_VALUES, largest, max(4096, MOST_KEPT // max(1, weights_held)))
    if not chunks:
        # A tile within one plain chunk is one read; across several it must be pieced together.
        return fit_shape(plain_chunk if math.prod(plain_chunk) > wanted else shape, wanted)
    chunk = chunks.most_common(1)[0][0]
    if times_in_chunk > 1:  # the tile's chunks must all stay inflated from one state to the next
        held = LARGEST_HELD_CHUNK // 8 // times_in_chunk
        wanted = min(wanted, held, MOST_HELD_CHUNKS * math.prod(chunk))
    return (
        fit_shape(shape, wanted, chunk)
        if math.prod(chunk) <= largest
        else fit_shape(chunk, largest)
    )


def ordered_boxes(shape: Shape, tile: Shape, coefficient_axis: int | None) -> list[Box]:
    """Tiles that share scale-selective weights come together."""
    found = list(boxes(shape, tile))
    if coefficient_axis is not None:
        found.sort(key=lambda box: box[coefficient_axis].start)
    return found


def working_bytes(
    headers: Iterable[Header], name: str, tile: Shape, selective: bool, rows_held: int
) -> int:
    """A generous estimate of one thread's memory."""
    values = math.prod(tile)
    variables = {header.variables[name] for header in headers}
    item_size = max(8 if v.is_packed else v.dtype.itemsize for v in variables)
    chunk_bytes = max(
        math.prod(v.chunks) * v.dtype.itemsize if v.chunks and v.filters else 0 for v in variables
    )
    inflating = 2 * min(chunk_bytes, LARGEST_HELD_CHUNK)
    if chunk_bytes and any(math.prod(v.chunks or ()) > values for v in variables):
        inflating = max(inflating, LARGEST_HELD_CHUNK)
    block = (item_size + 1) * max(rows_held, batch_size(values))
    weights = 8 * max(MOST_KEPT, 3 * values * batch_size(values)) if selective else 0
    return values * (block + 20 + 2 * item_size) + inflating + weights


def thread_count(asked: int | None, bytes_each: int) -> int:
    """Fewer than asked only where more would break the bound on memory."""
    return max(1, min(asked or usable_cores(), _WORKING_BYTES // max(1, bytes_each)))
