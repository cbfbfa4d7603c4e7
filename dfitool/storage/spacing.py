"""The step of a series whose times may have been rounded, and may have gaps."""

from typing import NamedTuple

import numpy as np

from dfitool.arrays import Floats

#: A step typed as 514.286 may be this far, relatively, from the model's own 3600/7.
TYPING_ERROR = 1e-5

_ROUND_STEPS = (3600, 60, 10, 1, 0.1, 0.01, 0.001)


class Spacing(NamedTuple):
    step: float
    uncertainty: float

    def matches(self, step: float) -> bool:
        return abs(step - self.step) <= self.uncertainty + TYPING_ERROR * step


def usual_spacing(instants: Floats, quantum: float) -> Spacing | None:
    """The roundest step that the times allow; None if there is only one time."""
    gaps = np.diff(instants)
    if not len(gaps):
        return None
    shortest, median = float(gaps.min()), float(np.sort(gaps)[(len(gaps) - 1) // 2])
    # Where most steps are missing, the median is a multiple of the true step.
    is_multiple = abs(median / shortest - round(median / shortest)) < 1e-4
    base = shortest if is_multiple and np.mean(gaps < 1.5 * shortest) >= 0.2 else median
    single = np.abs(gaps - base) <= min(2 * quantum, 0.45 * base) + TYPING_ERROR * base
    stretches = np.count_nonzero(np.diff(single.astype(int), prepend=0) == 1)
    estimate = float(gaps[single].mean())
    uncertainty = (min(quantum, 0.45 * base) + 1e-5) * stretches / np.count_nonzero(single)
    if np.ptp(gaps[single]) < 1e-5 and quantum <= 1:
        return Spacing(round(estimate, 6), uncertainty)  # nothing shows any rounding
    for unit in _ROUND_STEPS:
        rounded = round(round(estimate / unit) * unit, 6)
        if rounded > 0 and abs(rounded - estimate) <= 0.7 * uncertainty:
            return Spacing(rounded, uncertainty + abs(rounded - estimate))
    return Spacing(estimate, uncertainty)
