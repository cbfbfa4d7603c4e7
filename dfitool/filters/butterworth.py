"""A Butterworth high-pass filter by the bilinear transform, run one state at a time."""

import math

import numpy as np

from dfitool.common.arrays import Floats


class HighPass:
    """A cascade of sections of second order, which stays accurate at any order.

    `cutoff` is in radians per step. The history starts at zero.
    """

    def __init__(self, order: int, cutoff: float) -> None:
        warped = math.tan(cutoff / 2)
        self._sections: list[tuple[float, float, float, float, float]] = []
        for pair in range(order // 2):
            damping = 2 * math.sin(math.pi * (2 * pair + 1) / (2 * order)) * warped
            gain = 1 / (1 + damping + warped**2)
            feedback = 2 * (warped**2 - 1) * gain, (1 - damping + warped**2) * gain
            self._sections.append((gain, -2 * gain, gain, *feedback))
        if order % 2:
            gain = 1 / (1 + warped)
            self._sections.append((gain, -gain, 0.0, (warped - 1) * gain, 0.0))
        self._memory = [(np.zeros(()), np.zeros(()))] * len(self._sections)

    def step(self, values: Floats) -> Floats:
        for index, (b0, b1, b2, a1, a2) in enumerate(self._sections):
            first, second = self._memory[index]
            filtered = b0 * values + first
            self._memory[index] = b1 * values - a1 * filtered + second, b2 * values - a2 * filtered
            values = filtered
        return values
