"""This module finds the shortest filter that reaches a given ripple."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from dfitool.config.clashes import whole_number
from dfitool.config.filter_names import DOLPH
from dfitool.config.keys import MAX_HALF_STEPS
from dfitool.config.settings import Sampling, Settings
from dfitool.errors import DfiError, number
from dfitool.filters.dolph import decay_per_half_step
from dfitool.filters.weights import weights_for

#: Up to here every length is tried, since the ripple of a windowed filter is not monotonic.
_EXHAUSTIVE_LIMIT = 2000


def dolph_half_steps(step: float, stop_band_period: float, ripple: float) -> int:
    """Return the smallest M at which the Dolph-Chebyshev filter reaches `ripple`.

    That is the smallest with 1/cosh(2M·arccosh x₀) ≤ `ripple`. The step and the period are in
    seconds.
    """
    needed = math.log1p(math.sqrt(1 - ripple**2)) - math.log(ripple)  # arccosh(1/ripple)
    return max(1, math.ceil(needed / decay_per_half_step(step, stop_band_period) - 1e-9))


def shortest_half_steps(settings: Settings, ripple: float) -> int:
    """Return the smallest NSTDFI at which the filter of these settings reaches `ripple`.

    Only lengths that the scheme's backward legs can match are considered. If none will do, a
    `DfiError` is raised.
    """
    step = settings.forward.step * settings.every
    if not 0 < ripple < 1:
        raise DfiError(f"--ripple must be between 0 and 1, not {number(ripple)}. 0.1 is usual.")
    if settings.stop_band_period <= 2 * step:
        raise DfiError("--ripple needs a stop band: make TAUS more than twice the step.")
    # No filter of a given length beats Dolph-Chebyshev, so the search starts from its length.
    shortest = dolph_half_steps(step, settings.stop_band_period, ripple) * settings.every
    lengths = [
        half_steps
        for half_steps in range(shortest, MAX_HALF_STEPS + 1)
        if _fits_scheme(settings, half_steps)
    ]
    if settings.filter_name == DOLPH and lengths:
        return lengths[0]
    found = _first_that_reaches(lengths, partial(_reaches_ripple, settings, ripple))
    if found is not None:
        return found
    raise DfiError(
        f"No NSTDFI up to {MAX_HALF_STEPS} gives the {settings.filter_name} filter a ripple of "
        f"{number(ripple)}. Ask for a larger ripple or a shorter TAUS, or add --filter {DOLPH}."
    )


def _fits_scheme(settings: Settings, half_steps: int) -> bool:
    """Return whether ``--every`` and the steps of any backward legs divide this half window."""
    backward_steps = whole_number(half_steps * settings.forward.step / settings.backward_step)
    if half_steps % settings.every:
        return False
    if not backward_steps:
        return not settings.runs_backward
    return not settings.filters_backward or backward_steps % settings.every == 0


def _reaches_ripple(settings: Settings, ripple: float, half_steps: int) -> bool:
    """Return whether the filter of this length has at most the given ripple."""
    sampling = Sampling(settings.forward.step, half_steps)
    if settings.origins["TAUC"].is_default:  # the default follows the length of the window
        settings = replace(settings, cutoff_period=2 * sampling.half_span)
    weights = weights_for(settings, sampling)
    at_edge = weights.response(settings.stop_band_period)  # is cheap, and rules most lengths out
    return at_edge <= ripple and (weights.ripple or 0) <= ripple


def _first_that_reaches(lengths: list[int], reaches: Callable[[int], bool]) -> int | None:
    """Return the first of the rising `lengths` that passes the test, or None if none does.

    Short lengths are tried one by one, and long ones by bisection.
    """
    first_long = bisect_right(lengths, _EXHAUSTIVE_LIMIT)
    for half_steps in lengths[:first_long]:
        if reaches(half_steps):
            return half_steps
    if first_long < len(lengths) and reaches(lengths[-1]):
        return lengths[bisect_left(lengths, True, lo=first_long, key=reaches)]
    return None
