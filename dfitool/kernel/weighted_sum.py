"""The arithmetic of the weighted sum. Every filtered value of every command comes from here."""

import numpy as np

from dfitool.arrays import Floats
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


def _accumulate(total: Floats | None, size: int, states: list[Addend]) -> int:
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
    return _accumulate(None, out.size, [(stretches, 0.0, out)])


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
        keep = {self._count: self._last, 1: self._first}.get(self._added)
        self._waiting.append((stretches, weight, keep))
        self._held += sum([len(s.data) for s in stretches if type(s.data) is not InFile])
        self._held += 0 if isinstance(weight, float) else _MOST_WAITING // 8
        if self._held >= _MOST_WAITING or self._added == self._count:
            self.out_of_range += _accumulate(self._total, self._total.size, self._waiting)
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
            rounding = (self._count + 8) * (_EPSILON * np.abs(first) + _SMALLEST)
            with np.errstate(invalid="ignore", over="ignore"):
                np.copyto(total, first, where=is_steady & (np.abs(total - first) <= rounding))
        return total
