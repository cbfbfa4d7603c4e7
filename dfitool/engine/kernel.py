"""The arithmetic of the weighted sum. Every filtered value of every command comes from here."""

import numpy as np

from dfitool.arrays import Array, Floats

_EPSILON = float(np.finfo(np.float64).eps)
_SMALLEST = float(np.finfo(np.float64).smallest_subnormal)


class WeightedSum:
    """Adds up states in float64, a few at a time. A NaN anywhere stays NaN, even at weight 0.

    einsum converts, multiplies and adds in one call, which matters because threads contend for
    the interpreter between calls. Unlike BLAS it adds in one order wherever a value lies in its
    tile, so the result does not depend on how the work is cut up.
    """

    def __init__(self, size: int) -> None:
        self._total = np.zeros(size)
        self._part = np.empty(size)
        self._first: Array | None = None
        self._last: Array | None = None
        self._count = 0

    def add(self, weights: Floats, block: Array) -> None:
        """`block` has a row for each state. `weights` has a number, or a row that repeats.

        The last block must not change before `result` is called.
        """
        if self._first is None:
            self._first = block[0].copy()
        self._last = block[-1]
        self._count += len(block)
        weights = weights.reshape(len(block), -1)
        with np.errstate(invalid="ignore", over="ignore"):
            if block.shape[1] == 1:  # einsum would loop over the states innermost, and reorder them
                self._part[:] = sum(weights[:, 0] * block[:, 0])
            elif weights.shape[1] == 1:
                np.einsum("k,ki->i", weights[:, 0], block, out=self._part)
            else:
                rows = block.reshape(len(block), -1, weights.shape[1])
                np.einsum("ki,koi->oi", weights, rows, out=self._part.reshape(rows.shape[1:]))
            self._total += self._part

    def result(self) -> Floats:
        """The sum, for weights that add up to 1.

        Where the first and the last state agree, and the sum's own rounding error cannot tell it
        from them, it is their value. So a constant comes out bit for bit, without the cost of
        subtracting it from every term.
        """
        if self._first is None or self._last is None:
            raise LookupError("no state was added")
        steady = np.flatnonzero(self._first == self._last)
        value = self._first[steady].astype(np.float64)
        rounding = (self._count + 8) * (_EPSILON * np.abs(value) + _SMALLEST)
        with np.errstate(invalid="ignore", over="ignore"):
            is_constant = np.abs(self._total[steady] - value) <= rounding
        self._total[steady[is_constant]] = value[is_constant]
        return self._total
