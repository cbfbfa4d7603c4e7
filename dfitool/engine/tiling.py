"""This module decides how a field is cut into tiles, and how many are worked on at once.

Tiles depend on the data alone, never on the number of threads or workers.
"""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from dfitool.common.arrays import Box, Shape, boxes, fit_shape
from dfitool.engine.cores import usable_cores
from dfitool.engine.expressions import Difference, Expression, Formula, Sliding, Truncated
from dfitool.engine.tile_weights import MOST_KEPT
from dfitool.spectral.cosines import CosineField
from dfitool.states.header import Grain, Header
from dfitool.states.layouts import Scaled
from dfitool.states.series import State
from dfitool.states.source import LARGEST_HELD_BLOCK, MOST_HELD_BLOCKS

#: A tile usually has about this many values, so that the Python around each costs little.
TILE_VALUES = 140_000
#: A tile may grow to this many values in order to hold a whole compressed block.
_LARGEST_TILE = 2**21
#: Making room for scale-selective weights never shrinks a tile below this many values.
_SMALLEST_SELECTIVE_TILE = 4096
#: A sliding filter holds at most this many values of its window.
_SLIDING_VALUES = 2**22
#: All threads together may use about this many bytes.
_WORKING_BYTES = 190 * 2**20

_FLOAT_BYTES = 8
_SCRATCH_ARRAYS = 6  # copies of a tile in float64 that any task may hold
_COSINE_ARRAYS = 3  # further copies that a sum of cosines holds
_WEIGHT_ARRAYS = 12  # further copies that the making of scale-selective weights may take


class Tiling(NamedTuple):
    """A tiling says how one field is cut into tiles, and what it takes to compute them."""

    shape: Shape  # the shape of the whole field
    tile: Shape  # the shape of each tile, except at the far edges
    headers: Sequence[Header]  # the headers of the files that are read
    working_bytes: int  # a generous estimate of one thread's memory

    def boxes(self, selective: Scaled | None) -> list[Box]:
        """Return the boxes of all the tiles, in the order in which to compute them.

        `selective` is the field's spectral layout if its weights depend on the scale. Tiles that
        share their weights then come together.
        """
        tiles = list(boxes(self.shape, self.tile))
        if selective is not None:
            coefficient_axis, _ = selective.axes
            tiles.sort(key=lambda box: box[coefficient_axis].start)
        return tiles


class _Demands(NamedTuple):
    """These are the demands that the formulas of one field make on a task."""

    states: list[State]  # all the states that are read
    window_size: int  # the number of states in a window
    states_held: int  # the number of states that are held at once, by a sliding filter


def tiling_of(
    name: str, template: State, formulas: Iterable[Formula], selective: Scaled | None
) -> Tiling:
    """Choose the tiles on which to evaluate all the `formulas` of the field `name`.

    `template` is a state that has the field in the output's shape. `selective` is the field's
    spectral layout if its weights depend on the scale.
    """
    states, window_size, states_held = _demands_of(formulas)
    headers = list(dict.fromkeys(state.header for state in (template, *states)))
    shape = template.header.state_shape(name)
    # Most files share one description of the variable, so few need to be asked for their grain.
    header_of = {header.variables[name]: header for header in headers}
    grains = [grain for header in header_of.values() if (grain := header.grain(name))]
    item_size = max(
        _FLOAT_BYTES if variable.is_packed else variable.dtype.itemsize for variable in header_of
    )
    if isinstance(selective, CosineField):
        one_level = [size if axis in selective.axes else 1 for axis, size in enumerate(shape)]
        tile = fit_shape(shape, TILE_VALUES, one_level)
        memory = _working_bytes(math.prod(tile), item_size, grains, _COSINE_ARRAYS)
    elif selective is not None:
        tile = _tile_shape(shape, grains, window_size, states_held)
        memory = _working_bytes(math.prod(tile), item_size, grains, states_held)
        memory += _FLOAT_BYTES * max(MOST_KEPT, _WEIGHT_ARRAYS * math.prod(tile))
    else:
        tile = _tile_shape(shape, grains, weights_held=0, states_held=states_held)
        memory = _working_bytes(math.prod(tile), item_size, grains, states_held)
    return Tiling(shape, tile, headers, memory)


def thread_count(asked: int | None, bytes_each: int) -> int:
    """Return how many threads to use, if each takes `bytes_each` bytes of memory.

    That is the number asked for, or by default one for each usable core. It is lowered only where
    the threads would break the bound on memory.
    """
    return max(1, min(asked or usable_cores(), _WORKING_BYTES // max(1, bytes_each)))


def _demands_of(formulas: Iterable[Formula]) -> _Demands:
    states = []
    window_size = states_held = 0
    for formula in formulas:
        if isinstance(formula, Sliding):
            states += [state for span in formula.spans for state in span]
            window_size = states_held = len(formula.weights.values)
        else:
            states += [state for expression in formula for state in expression.states()]
            window_size = max(window_size, *map(_longest_window, formula))
    return _Demands(states, window_size, states_held)


def _longest_window(expression: Expression) -> int:
    """Return the number of states in the longest single sum of an expression."""
    if isinstance(expression, Difference):
        return max(_longest_window(expression.left), _longest_window(expression.right))
    if isinstance(expression, Truncated):
        return _longest_window(expression.inner)
    return len(expression.states())


def _tile_shape(
    shape: Shape, grains: Sequence[Grain], weights_held: int, states_held: int
) -> Shape:
    """Return the shape of tile that suits the blocks in which the inputs store a field.

    A task keeps `weights_held` weights and `states_held` inputs for each value of its tile. A
    compressed block must be decoded whole, so the tile is made of whole ones if they fit.
    """
    most_values = min(_LARGEST_TILE, max(1, _SLIDING_VALUES // max(1, states_held)))
    room_for_weights = max(_SMALLEST_SELECTIVE_TILE, MOST_KEPT // max(1, weights_held))
    wanted_values = min(TILE_VALUES, most_values, room_for_weights)
    compressed = [grain for grain in grains if grain.is_decoded_whole]
    block = _commonest_block(compressed or grains, shape)
    block_values = math.prod(block)
    if not compressed:
        # A tile within one plain block is one read; across several it must be pieced together.
        return fit_shape(block if block_values > wanted_values else shape, wanted_values)
    if block_values > most_values:
        return fit_shape(block, most_values)
    times_per_block = max(grain.times for grain in compressed)
    if times_per_block > 1:
        # The tile's blocks must all stay decoded from one state to the next.
        room_for_blocks = LARGEST_HELD_BLOCK // _FLOAT_BYTES // times_per_block
        wanted_values = min(wanted_values, room_for_blocks, MOST_HELD_BLOCKS * block_values)
    return fit_shape(shape, wanted_values, block)


def _commonest_block(grains: Sequence[Grain], shape: Shape) -> Shape:
    """Return the commonest shape of block, cut down to the field's, or () if there is no grain."""
    counts = Counter(tuple(map(min, grain.shape, shape)) for grain in grains)
    return max(counts, key=lambda block: counts[block], default=())


def _working_bytes(
    tile_values: int, item_size: int, grains: Sequence[Grain], arrays_held: int
) -> int:
    """Estimate the memory of a thread that holds `arrays_held` more copies of a tile than usual.

    `item_size` is the size in bytes of a stored value. Scale-selective weights are not counted.
    """
    block_values = max(
        (math.prod(grain.shape) * grain.times for grain in grains if grain.is_decoded_whole),
        default=0,
    )
    decoding_bytes = 2 * min(block_values * item_size, LARGEST_HELD_BLOCK)
    if block_values > tile_values:  # blocks that are only partly used are kept for later tiles
        decoding_bytes = max(decoding_bytes, LARGEST_HELD_BLOCK)
    bytes_per_value = _FLOAT_BYTES * (_SCRATCH_ARRAYS + arrays_held) + 2 * item_size
    return tile_values * bytes_per_value + decoding_bytes
