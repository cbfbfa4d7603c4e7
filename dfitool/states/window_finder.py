"""This module finds the step of a series and an evenly spaced window in it, or says why not."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from dfitool.common.arrays import Array, Floats
from dfitool.common.plain_class import plain_class
from dfitool.errors import DfiError, listing, number
from dfitool.states.series import Series, State, rounding_note

#: A step typed as 514.286 may be this far, relatively, from the model's own 3600/7.
TYPING_ERROR = 1e-5

_ROUND_STEPS = (3600, 60, 10, 1, 0.1, 0.01, 0.001)
#: No tolerance exceeds this fraction of a step, or a state could be taken for its neighbour.
_UNDER_HALF = 0.45
_MOST_TIMES_LISTED = 5


class Spacing(NamedTuple):
    """A spacing is the step between states as their times show it, in seconds."""

    step: float
    uncertainty: float

    def matches(self, step: float) -> bool:
        """Return whether a step that the user gave is this one, within rounding."""
        return abs(step - self.step) <= self.uncertainty + TYPING_ERROR * step


def usual_spacing(instants: Floats, quantum: float) -> Spacing | None:
    """Return the roundest step that sorted `instants` allow, or None if there is only one.

    Storage may have rounded each gap by `quantum` seconds. Some states may be missing.
    """
    gaps = np.diff(instants)
    if not len(gaps):
        return None
    rough = _rough_step(gaps)
    is_one_step = (
        np.abs(gaps - rough) <= min(2 * quantum, _UNDER_HALF * rough) + TYPING_ERROR * rough
    )
    steps = gaps[is_one_step]
    estimate = float(steps.mean())
    # Within an unbroken run of steps, rounding cancels except at the two ends.
    unbroken_runs = np.count_nonzero(np.diff(is_one_step.astype(int), prepend=0) == 1)
    uncertainty = (min(quantum, _UNDER_HALF * rough) + 1e-5) * unbroken_runs / len(steps)
    shows_no_rounding = np.ptp(steps) < 1e-5 and quantum <= 1
    if shows_no_rounding:
        return Spacing(round(estimate, 6), uncertainty)
    for unit in _ROUND_STEPS:
        rounded = round(round(estimate / unit) * unit, 6)
        if rounded > 0 and abs(rounded - estimate) <= 0.7 * uncertainty:
            return Spacing(rounded, uncertainty + abs(rounded - estimate))
    return Spacing(estimate, uncertainty)


def _rough_step(gaps: Floats) -> float:
    """Return the gap that is most likely a single step."""
    shortest = float(gaps.min())
    median = float(np.sort(gaps)[(len(gaps) - 1) // 2])
    # Where most steps are missing, the median is a multiple of the true step.
    is_multiple = abs(median / shortest - round(median / shortest)) < 1e-4
    is_shortest_common = np.mean(gaps < 1.5 * shortest) >= 0.2
    return shortest if is_multiple and is_shortest_common else median


@plain_class
class WindowFinder:
    """This finds windows of `size` states, `step` seconds apart, in a series.

    A window is known by the index of its first moment.
    """

    series: Series
    step: float
    size: int
    #: Given the data's step, this ends the error that it is not `step`. It is None if `step`
    #: came from the data.
    step_advice: Callable[[float], str] | None = None
    #: This is added to the error that a window reaches beyond the series.
    size_advice: str = ""
    #: A window has only one of so many steps of the model. The series may have the others too.
    every: int = 1

    @property
    def span(self) -> float:
        """Return the seconds from a window's first state to its last."""
        return (self.size - 1) * self.step

    @property
    def _tolerance(self) -> float:
        """Return how far the times of a window may stray from an even spacing, end to end."""
        # A step estimated from rounded times adds an error of its own.
        rounding = self.series.quantum * (1 if self.step_advice else 2.2)
        return min(rounding + TYPING_ERROR * self.span + 1e-4, self._farthest)

    @property
    def _farthest(self) -> float:
        """Return how far a time may be off before it could be taken for the model's next step."""
        return _UNDER_HALF * self.step / self.every

    def indices(self, first: int) -> Array:
        """Return the indices of a window that begins at `first`, as far as the series has it."""
        instants = self.series.instants
        if self.every == 1 or first >= len(instants):
            return np.arange(first, min(first + self.size, len(instants)))
        expected = instants[first] + self.step * np.arange(self.size)
        found: Array = np.searchsorted(instants, expected - self._farthest)
        return np.extract(found < len(instants), found)

    def moments(self, first: int) -> list[Sequence[State]]:
        """Return the moments of the window that begins at the moment `first`."""
        return [self.series.moments[index] for index in self.indices(first)]

    def fits(self, index: int) -> bool:
        """Return whether a whole, evenly spaced window begins at the moment `index`."""
        instants = self.series.instants[self.indices(index)]
        if len(instants) < self.size:
            return False
        return bool(np.ptp(instants - self.step * np.arange(self.size)) <= self._tolerance)

    def all_starts(self) -> list[int]:
        """Return the index of every moment at which a window begins."""
        return list(filter(self.fits, range(len(self.series.instants) - self.size + 1)))

    def starting_at(self, start: float, slack: float = 0.0) -> int:
        """Return the index of the window that begins at the instant `start`, ± `slack` seconds.

        If there is none, raise an error that says which states are missing or out of step.
        """
        reach = min(self._tolerance + slack, self._farthest)
        index = int(np.searchsorted(self.series.instants, start - reach))
        if self.fits(index) and self.series.instants[index] <= start + reach:
            return index
        raise self._why_not(start, reach)

    def check_step(self, instants: Floats) -> None:
        """Raise an error if `instants` are too coarse for the step, or show another step."""
        if self.series.quantum > max(1, _UNDER_HALF * self.step):
            raise DfiError(
                f"{self.series.label}: states {number(self.step)} s apart cannot be told apart."
                + rounding_note(max(10, self.series.quantum))
            )
        spacing = usual_spacing(instants, self.series.quantum)
        if self.step_advice and spacing and not self._can_thin(spacing):
            raise DfiError(
                f"The states in {self.series.label} are {number(spacing.step)} s apart, but "
                + self.step_advice(spacing.step)
            )

    def _can_thin(self, spacing: Spacing) -> bool:
        """Return whether states so far apart include those that a window needs."""
        strides = (stride for stride in range(1, self.every + 1) if self.every % stride == 0)
        return any(spacing.matches(self.step / stride) for stride in strides)

    def _why_not(self, start: float, reach: float) -> DfiError:
        """Return the error that says why no window begins within `reach` seconds of `start`."""
        series = self.series
        instants = series.instants
        low, high = np.searchsorted(instants, [start - reach, start + self.span + reach])
        inside = instants[low:high]
        self.check_step(inside if len(inside) > 2 else instants)
        window = f"{series.format(start)} to {series.format(start + self.span)}"
        needs = f"{self.size} states, {number(self.step)} s apart, from {window}"
        notes = self._likely_causes()
        absent = self._absent_instants(start, reach)
        if len(absent):
            is_beyond_series = absent[0] < instants[0] or absent[-1] > instants[-1]
            advice = self.size_advice if is_beyond_series else ""
            return DfiError(
                f"{series.label}: no state at {self._listed(absent)}. The window needs {needs}; "
                f"the series has {len(instants)}, {series.span()}.{advice}{notes}"
            )
        distances_from_step = np.abs((inside - start + self.step / 2) % self.step - self.step / 2)
        stray = series.moments[low + int(np.argmax(distances_from_step))][0]
        return DfiError(f"{stray} is out of step: the window needs exactly {needs}.{notes}")

    def _absent_instants(self, start: float, reach: float) -> Floats:
        """Return the instants of the window from `start` that have no state within `reach`."""
        instants = self.series.instants
        expected = start + self.step * np.arange(self.size, dtype=np.float64)
        nearest = np.searchsorted(instants, expected - reach).clip(max=len(instants) - 1)
        absent: Floats = expected[np.abs(instants[nearest] - expected) > reach]
        return absent

    def _listed(self, instants: Floats) -> str:
        text = listing(map(self.series.format, instants[:_MOST_TIMES_LISTED]))
        if len(instants) > _MOST_TIMES_LISTED:
            text += f" and {len(instants) - _MOST_TIMES_LISTED} more times"
        return text

    def _likely_causes(self) -> str:
        """Return lines for an error, on coarse times and on a time that many states claim."""
        notes = rounding_note(self.series.quantum)
        crowded = max(self.series.moments, key=len)
        if len(crowded) > 2:
            time = self.series.format(crowded[0].instant)
            notes += f"\n{len(crowded)} states all claim the time {time}."
        return notes
