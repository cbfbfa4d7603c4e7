"""This module runs a Butterworth high-pass filter, made by the bilinear transform, in steps."""

import math
from typing import NamedTuple

import numpy as np

from dfitool.common.arrays import Floats


class _Section(NamedTuple):
    """A section has the transfer function (b0 + b1/z + b2/z²) / (1 + a1/z + a2/z²)."""

    b0: float
    b1: float
    b2: float
    a1: float
    a2: float


class HighPass:
    """This filter is a cascade of sections of second order, which stays accurate at any order.

    `cutoff` is in radians per step. The history starts at zero.
    """

    def __init__(self, order: int, cutoff: float) -> None:
        warped = math.tan(cutoff / 2)
        self._sections: list[_Section] = []
        for pair in range(order // 2):
            damping = 2 * math.sin(math.pi * (2 * pair + 1) / (2 * order)) * warped
            gain = 1 / (1 + damping + warped**2)
            a1 = 2 * (warped**2 - 1) * gain
            a2 = (1 - damping + warped**2) * gain
            self._sections.append(_Section(gain, -2 * gain, gain, a1, a2))
        if order % 2:  # the pole that has no partner makes a section of first order
            gain = 1 / (1 + warped)
            self._sections.append(_Section(gain, -gain, 0.0, (warped - 1) * gain, 0.0))
        #: Each section keeps what the past adds to its next output, and to the one after that.
        self._memory = [(np.zeros(()), np.zeros(())) for _ in self._sections]

    def step(self, values: Floats) -> Floats:
        """Take the next state of the series, and return the filter's output at that time."""
        for index, (b0, b1, b2, a1, a2) in enumerate(self._sections):
            due_now, due_next = self._memory[index]
            filtered = b0 * values + due_now
            self._memory[index] = (
                b1 * values - a1 * filtered + due_next,
                b2 * values - a2 * filtered,
            )
            values = filtered
        return values
