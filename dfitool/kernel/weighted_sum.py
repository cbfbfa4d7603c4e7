"""The arithmetic of the weighted sum. Every filtered value of every command comes from here."""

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
_MOST_WAITING = 2**17  # bytes; more would leave the cache before they are added


def kernel_in_use() -> str:
    return f"compiled ({compiled.instructions()})" if compiled else "NumPy"


def accumulate(total: Floats | None, size: int, states: list[Addend]) -> int:
    """As `stretch.accumulate`, in C if that was built."""
    if not compiled:
        return stretch.accumulate(total, size, states)
    try:
        return compiled.accumulate(total, size, states)
    except OSError as error:
        for part in (part for stretches, *_ in states for part in stretches):
            part.fetched()  # fails again, and says where and why
        raise DfiError("An input failed to be read, but not at a second try. Run again.") from error


def decode(stretches: list[Stretch], out: Floats) -> int:
    """Into a flat array. Returns how many values are outside their valid range."""
    return accumulate(None, out.size, [(stretches, 0.0, out)])


class WeightedSum:
    """Adds up `count` states in float64, in their order. A NaN stays NaN, even at weight 0.

    States that are still in their files wait, so that one call without the interpreter lock
    does them all.
    """

    def __init__(self, size: int, count: int) -> None:
        self._total, (self._first, self._last) = np.zeros(size), np.empty((2, size))
        self._count, self._added, self._held = count, 0, 0
        self._waiting: list[Addend] = []
        self.out_of_range = 0

    def add(self, weight: float | Floats, stretches: list[Stretch]) -> None:
        """`weight` is a number, or a row that repeats. Arrays must not change before `result`."""
        self._added += 1
        is_last = self._added == self._count
        keep = self._first if self._added == 1 else self._last if is_last else None
        self._waiting.append((stretches, weight, keep))
        for part in stretches:
            if type(part.data) is not InFile:
                self._held += len(part.data)
        if not isinstance(weight, float):
            self._held += _MOST_WAITING // 8
        if self._held >= _MOST_WAITING or is_last:
            self.out_of_range += accumulate(self._total, self._total.size, self._waiting)
            self._waiting, self._held = [], 0

    def result(self) -> Floats:
        """The sum, for weights that add up to 1.

        Where the first and the last state agree, and the sum's own rounding error cannot tell it
        from them, it is their value. So a constant comes out bit for bit, without the cost of
        subtracting it from every term.
        """
        if self._added != self._count:
            raise LookupError(f"{self._added} of {self._count} states were added")
        total, first = self._total, self._first
        if self._count > 1 and (is_steady := first == self._last).any():
            # Mostly they are few, such as the imaginary parts of m = 0.
            few = np.count_nonzero(is_steady) < len(first) // 8
            places = np.flatnonzero(is_steady) if few else slice(None)
            own, steady = total[places], first[places]
            rounding = (self._count + 8) * (_EPSILON * np.abs(steady) + _SMALLEST)
            with np.errstate(invalid="ignore", over="ignore"):
                is_same = is_steady[places] & (np.abs(own - steady) <= rounding)
            total[places] = np.where(is_same, steady, own)
        return total
