"""How a field is cut up, and how many tiles may be worked on at once.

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

TILE_VALUES = 140_000  # so many that the Python around each tile costs little
_LARGEST_TILE = 2**21
_SLIDING_VALUES = 2**22
_WORKING_BYTES = 190 * 2**20


class Tiling(NamedTuple):
    shape: Shape  # of the field
    tile: Shape
    headers: Sequence[Header]  # of the files that are read
    working_bytes: int  # a generous estimate of one thread's memory

    def boxes(self, spectral: Scaled | None) -> list[Box]:
        """Tiles that share scale-selective weights come together."""
        order = (lambda box: box[spectral.axes[0]].start) if spectral else (lambda box: 0)
        return sorted(boxes(self.shape, self.tile), key=order)


def tiling_of(
    name: str, home: State, formulas: Iterable[Formula], selective: Scaled | None
) -> Tiling:
    """`home` is a state that has the field."""
    states, window_size, rows_held = [], 0, 0
    for formula in formulas:
        if isinstance(formula, Sliding):
            states += [state for span in formula.spans for state in span]
            window_size = len(formula.weights.values)
            rows_held = window_size
        else:
            states += [state for expression in formula for state in expression.states()]
            window_size = max(window_size, *map(_longest_window, formula))
    headers = list(dict.fromkeys(state.header for state in (home, *states)))
    shape = home.header.state_shape(name)
    by_variable = {header.variables[name]: header for header in headers}  # most are shared
    grains = list(filter(None, (header.grain(name) for header in by_variable.values())))
    tile = _tile_shape(shape, grains, window_size if selective else 0, rows_held)
    item_size = max(8 if v.is_packed else v.dtype.itemsize for v in by_variable)
    memory = _working_bytes(math.prod(tile), item_size, grains, bool(selective), rows_held)
    if isinstance(selective, CosineField):
        levels = [size if axis in selective.axes else 1 for axis, size in enumerate(shape)]
        tile = fit_shape(shape, TILE_VALUES, levels)
        memory = _working_bytes(math.prod(tile), item_size, grains, False, 3)
    return Tiling(shape, tile, headers, memory)


def _longest_window(expression: Expression) -> int:
    if isinstance(expression, Difference):
        return max(_longest_window(expression.left), _longest_window(expression.right))
    if isinstance(expression, Truncated):
        return _longest_window(expression.inner)
    return len(expression.states())


def _tile_shape(shape: Shape, grains: Sequence[Grain], weights_held: int, rows_held: int) -> Shape:
    """Whole compressed blocks if there are any and they fit, since each must be decoded whole.

    `weights_held` and `rows_held` are the numbers that a task keeps for each value of its tile.
    """
    compressed = [grain for grain in grains if grain.is_decoded_whole]
    largest = min(_LARGEST_TILE, max(1, _SLIDING_VALUES // max(1, rows_held)))
    wanted = min(TILE_VALUES, largest, max(4096, MOST_KEPT // max(1, weights_held)))
    sizes = Counter(tuple(map(min, grain.shape, shape)) for grain in compressed or grains)
    block = sizes.most_common(1)[0][0] if sizes else ()
    if not compressed:
        # A tile within one plain block is one read; across several it must be pieced together.
        return fit_shape(block if math.prod(block) > wanted else shape, wanted)
    if (times := max(grain.times for grain in compressed)) > 1:
        # The tile's blocks must all stay decoded from one state to the next.
        wanted = min(wanted, LARGEST_HELD_BLOCK // 8 // times, MOST_HELD_BLOCKS * math.prod(block))
    is_small = math.prod(block) <= largest
    return fit_shape(shape, wanted, block) if is_small else fit_shape(block, largest)


def _working_bytes(
    values: int, item_size: int, grains: Sequence[Grain], selective: bool, rows_held: int
) -> int:
    held = max((math.prod(g.shape) * g.times for g in grains if g.is_decoded_whole), default=0)
    decoding = max(
        2 * min(held * item_size, LARGEST_HELD_BLOCK), LARGEST_HELD_BLOCK * (held > values)
    )
    weights = 8 * max(MOST_KEPT, 12 * values) if selective else 0
    return values * (8 * rows_held + 48 + 2 * item_size) + decoding + weights


def thread_count(asked: int | None, bytes_each: int) -> int:
    """Fewer than asked only where more would break the bound on memory."""
    return max(1, min(asked or usable_cores(), _WORKING_BYTES // max(1, bytes_each)))
