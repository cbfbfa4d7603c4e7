"""This module does the arithmetic of the weighted sum, for every command."""

import numpy as np

from dfitool.common.arrays import Floats
from dfitool.errors import DfiError
from dfitool.kernel import stretch
from dfitool.kernel.stretch import Addend, InFile, Stretch

try:
    import dfitool.kernel.compiled as compiled
except ImportError:
    compiled = None  # type: ignore[assignment]

_EPSILON = float(np.finfo(np.float64).eps)
_SMALLEST = float(np.finfo(np.float64).smallest_subnormal)
#: If more bytes than this waited, they would leave the processor's cache before they are added.
_MOST_WAITING_BYTES = 2**17
#: A row of weights counts as this many waiting bytes, so that at most eight rows are held.
_BYTES_PER_WEIGHT_ROW = _MOST_WAITING_BYTES // 8


def kernel_in_use() -> str:
    """Return the name of the kernel that does the sums, such as "compiled (AVX2)" or "NumPy"."""
    return f"compiled ({compiled.instructions()})" if compiled else "NumPy"


def accumulate(total: Floats | None, size: int, states: list[Addend]) -> int:
    """Add the weighted states to `total` in turn, in C if that was built.

    Each state has `size` values. If `total` is None, they are only decoded. Return how many of all
    the values lie outside their valid range.
    """
    if not compiled:
        return stretch.accumulate(total, size, states)
    try:
        return compiled.accumulate(total, size, states)
    except OSError as error:
        # Reading again in Python should fail in the same way, with a message that names the file.
        for stretches, _, _ in states:
            for part in stretches:
                part.fetched()
        raise DfiError("An input failed to be read, but not at a second try. Run again.") from error


def decode(stretches: list[Stretch], out: Floats) -> int:
    """Decode stretches into the flat array `out`, and count the values outside the valid range."""
    return accumulate(None, out.size, [(stretches, 0.0, out)])


class WeightedSum:
    """A weighted sum adds up `count` states of `size` values in float64, in the order given.

    A NaN stays NaN, even at weight 0. States that are still in their files wait, so that one call
    without the interpreter lock adds them all. The attribute `out_of_range` counts the inputs that
    lay outside their valid range.
    """

    def __init__(self, size: int, count: int) -> None:
        self._total = np.zeros(size)
        self._first_state, self._last_state = np.empty((2, size))
        self._count = count
        self._added = 0
        self._waiting: list[Addend] = []
        self._waiting_bytes = 0
        self.out_of_range = 0

    def add(self, weight: float | Floats, stretches: list[Stretch]) -> None:
        """Add the next state, whose `weight` is a number or a row that repeats along its values.

        The state may be read later, so its arrays must not change before `result` is called.
        """
        self._added += 1
        is_last = self._added == self._count
        keep = None
        if self._added == 1:
            keep = self._first_state
        elif is_last:
            keep = self._last_state
        self._waiting.append((stretches, weight, keep))
        for part in stretches:
            if type(part.data) is not InFile:
                self._waiting_bytes += len(part.data)
        if not isinstance(weight, float):
            self._waiting_bytes += _BYTES_PER_WEIGHT_ROW
        if self._waiting_bytes >= _MOST_WAITING_BYTES or is_last:
            self.out_of_range += accumulate(self._total, self._total.size, self._waiting)
            self._waiting = []
            self._waiting_bytes = 0

    def result(self) -> Floats:
        """Return the sum as a flat array. The weights must add up to 1.

        Where the first and the last state agree, and the sum's own rounding error cannot tell it
        from them, it is their value. So a constant comes out bit for bit, without the cost of
        subtracting it from every term.
        """
        if self._added != self._count:
            raise LookupError(f"{self._added} of {self._count} states were added")
        if self._count > 1:
            restore_constants(self._total, self._first_state, self._last_state, self._count)
        return self._total


def restore_constants(total: Floats, first: Floats, last: Floats, count: int) -> None:
    """Take the rounding error out of `total` wherever its `count` states seem to be constant.

    `first` and `last` are the states that were added first and last. All three arrays are flat,
    and `total` and `first` are in float64.
    """
    is_steady = first == last
    if is_steady.any():  # Fields such as rain are mostly zero, and their sum is exact already.
        is_steady &= total.view(np.int64) != first.view(np.int64)
    steady_count = np.count_nonzero(is_steady)
    if not steady_count:
        return
    # They are mostly few, such as the imaginary parts of m = 0, and then picking is quicker.
    are_few = steady_count < len(is_steady) // 8
    places = np.flatnonzero(is_steady) if are_few else slice(None)
    summed = total[places]
    steady = first[places]
    rounding = (count + 8) * (_EPSILON * np.abs(steady) + _SMALLEST)
    with np.errstate(invalid="ignore", over="ignore"):
        is_constant = is_steady[places] & (np.abs(summed - steady) <= rounding)
    total[places] = np.where(is_constant, steady, summed)
