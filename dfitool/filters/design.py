"""The shortest filter that reaches a ripple."""

import math
from bisect import bisect_left
from dataclasses import replace

from dfitool.config.filter_names import DOLPH
from dfitool.config.keys import MAX_HALF_STEPS
from dfitool.config.settings import Sampling, Settings, whole_number
from dfitool.errors import DfiError, number
from dfitool.filters.dolph import decay_per_half_step
from dfitool.filters.weights import weights_for

#: Up to here every length is tried, since the ripple of a windowed filter is not monotonic.
_EXHAUSTIVE_LIMIT = 2000


def dolph_half_steps(step: float, stop_band_period: float, ripple: float) -> int:
    """The smallest M with 1/cosh(2M·arccosh x₀) ≤ `ripple`."""
    needed = math.log1p(math.sqrt(1 - ripple**2)) - math.log(ripple)  # arccosh(1/ripple)
    return max(1, math.ceil(needed / decay_per_half_step(step, stop_band_period) - 1e-9))


def shortest_half_steps(settings: Settings, ripple: float) -> int:
    """The smallest NSTDFI that reaches `ripple`, and that the scheme's backward legs can match."""
    step = settings.forward.step
    if not 0 < ripple < 1:
        raise DfiError(f"--ripple must be between 0 and 1, not {number(ripple)}. 0.1 is usual.")
    if settings.stop_band_period <= 2 * step:
        raise DfiError("--ripple needs a stop band: make TAUS more than twice the step.")

    def fits_scheme(half_steps: int) -> bool:
        backward_steps = whole_number(half_steps * step / settings.backward_step)
        return not settings.runs_backward or bool(backward_steps)

    def reaches(half_steps: int) -> bool:
        sampling = Sampling(step, half_steps)
        trial = settings
        if settings.origins["TAUC"].is_default:
            trial = replace(settings, cutoff_period=2 * sampling.half_span)
        weights = weights_for(trial, sampling)
        at_edge = weights.response(settings.stop_band_period)  # cheap, and rules most lengths out
        return at_edge <= ripple and (weights.ripple or 0) <= ripple

    # No filter of a given length beats Dolph-Chebyshev, so the search starts from its length.
    shortest = dolph_half_steps(step, settings.stop_band_period, ripple)
    lengths = [m for m in range(shortest, MAX_HALF_STEPS + 1) if fits_scheme(m)]
    if settings.filter_name == DOLPH and lengths:
        return lengths[0]
    for half_steps in lengths:
        if half_steps > _EXHAUSTIVE_LIMIT:
            if reaches(lengths[-1]):
                return lengths[bisect_left(lengths, True, lengths.index(half_steps), key=reaches)]
            break
        if reaches(half_steps):
            return half_steps
    raise DfiError(
        f"No NSTDFI up to {MAX_HALF_STEPS} gives the {settings.filter_name} filter a ripple of "
        f"{number(ripple)}. Ask for a larger ripple or a shorter TAUS, or use NTPDFI=4."
    )
