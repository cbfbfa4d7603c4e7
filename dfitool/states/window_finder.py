"""The step of a series, and an evenly spaced window in it, or why there is none."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dfitool.common.arrays import Floats
from dfitool.common.plain_class import plain_class
from dfitool.errors import DfiError, listing, number
from dfitool.states.series import Series, rounding_note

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


@plain_class
class WindowFinder:
    """Finds `size` states, `step` seconds apart. A window is known by its first moment's index."""

    series: Series
    step: float
    size: int
    step_advice: Callable[[float], str] | None = None  # None if the step came from the data
    size_advice: str = ""

    @property
    def span(self) -> float:
        return (self.size - 1) * self.step

    @property
    def _tolerance(self) -> float:
        """How far the times of a window may stray from an even spacing, end to end."""
        # A step estimated from rounded times adds an error of its own.
        rounding = self.series.quantum * (1 if self.step_advice else 2.2)
        return min(rounding + TYPING_ERROR * self.span + 1e-4, 0.45 * self.step)

    def fits(self, index: int) -> bool:
        instants = self.series.instants[index : index + self.size]
        if len(instants) < self.size:
            return False
        return bool(np.ptp(instants - self.step * np.arange(self.size)) <= self._tolerance)

    def all_starts(self) -> list[int]:
        return [i for i in range(len(self.series.instants) - self.size + 1) if self.fits(i)]

    def starting_at(self, start: float, slack: float = 0.0) -> int:
        """The window whose first state is at `start`, give or take `slack`."""
        reach = min(self._tolerance + slack, 0.45 * self.step)
        index = int(np.searchsorted(self.series.instants, start - reach))
        if self.fits(index) and self.series.instants[index] <= start + reach:
            return index
        raise self._why_not(start, reach)

    def check_step(self, instants: Floats) -> None:
        if self.series.quantum > max(1, 0.45 * self.step):
            raise DfiError(
                f"{self.series.label}: states {number(self.step)} s apart cannot be told apart."
                + rounding_note(max(10, self.series.quantum))
            )
        spacing = usual_spacing(instants, self.series.quantum)
        if self.step_advice and spacing and not spacing.matches(self.step):
            raise DfiError(
                f"The states in {self.series.label} are {number(spacing.step)} s apart, but "
                + self.step_advice(spacing.step)
            )

    def _why_not(self, start: float, reach: float) -> DfiError:
        series, instants = self.series, self.series.instants
        low, high = np.searchsorted(instants, [start - reach, start + self.span + reach])
        inside = instants[low:high]
        self.check_step(inside if len(inside) > 2 else instants)
        window = f"{series.format(start)} to {series.format(start + self.span)}"
        needs = f"{self.size} states, {number(self.step)} s apart, from {window}"
        note = rounding_note(series.quantum)
        if len(crowded := max(series.moments, key=len)) > 2:
            note += (
                f"\n{len(crowded)} states all claim the time {series.format(crowded[0].instant)}."
            )
        expected = start + self.step * np.arange(self.size)
        nearest = np.searchsorted(instants, expected - reach).clip(max=len(instants) - 1)
        absent = expected[np.abs(instants[nearest] - expected) > reach]
        if len(absent):
            names = listing(map(series.format, absent[:5]))
            names += f" and {len(absent) - 5} more times" if len(absent) > 5 else ""
            outside = absent[0] < instants[0] or absent[-1] > instants[-1]
            return DfiError(
                f"{series.label}: no state at {names}. The window needs {needs}; the series has "
                f"{len(instants)}, {series.span()}.{self.size_advice if outside else ''}{note}"
            )
        errors = np.abs((inside - start + self.step / 2) % self.step - self.step / 2)
        stray = series.moments[low + int(np.argmax(errors))][0]
        return DfiError(f"{stray} is out of step: the window needs exactly {needs}.{note}")
