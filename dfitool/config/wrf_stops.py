"""WRF gives its window by the dates on which the legs stop. Those to NSTDFI, or to better dates."""

import logging
import math
from datetime import datetime, timedelta
from fractions import Fraction

from dfitool.config.keys import MAX_HALF_STEPS
from dfitool.errors import DfiError, number

log = logging.getLogger(__name__)

#: For each dfi_opt, how far the stops lie before and after the start, in windows.
_SHARES = {
    1: (Fraction(0), Fraction(1)),
    2: (Fraction(1, 2), Fraction(1, 2)),
    3: (Fraction(1), Fraction(1, 2)),
}
_LONGEST_WINDOW = 86400  # s; a longer one has stops that were left from another date
_USUAL_WINDOW = Fraction(3600)


def half_steps_between(
    start: datetime, back: datetime | None, forward: datetime | None, option: int, step: Fraction
) -> int:
    before, after = _SHARES[option]
    by_forward = _window(start, forward, after)
    by_back = _window(back, start, before) if before else by_forward
    if fault := _fault(by_back, by_forward, step):
        # If the start has moved on, the stops still tell the window by their distance.
        by_stops = _window(back, forward, before + after) if before else Fraction(0)
        wanted = (by_forward and by_back) or by_stops or by_back or by_forward or _USUAL_WINDOW
        raise DfiError(
            f"With dfi_opt={option} and the start at {start}, the stop dates {fault}. "
            f"The nearest that work: {_sound_stops(start, wanted, option, step)}."
        )
    steps = by_back / step
    if steps.denominator > 1:
        log.warning(
            "The step of %s s does not divide the window of %s s. As in WRF, NSTDFI is %d, and "
            "the window's last state has no weight.",
            *(number(float(step)), by_back, steps // 2),
        )
    return min(steps // 2, MAX_HALF_STEPS + 1)


def _window(earlier: datetime | None, later: datetime | None, share: Fraction) -> Fraction:
    """Its length by two dates that are `share` of it apart; 0 if that is absurd."""
    length = int((later - earlier).total_seconds()) / share if earlier and later else 0
    return Fraction(length if 0 < length <= _LONGEST_WINDOW else 0)


def _fault(by_back: Fraction, by_forward: Fraction, step: Fraction) -> str:
    """What is wrong with the stops, given the window's length by each."""
    if not (by_back and by_forward):
        return "are stale, or on the wrong side of the start"
    if by_back != by_forward:
        return "do not centre the window on the start"
    steps = by_back / step
    if math.floor(steps) % 2 or steps < 2:
        lost = "use the central weight twice" if steps.denominator == 1 else "drop its last weight"
        return f"give {float(steps):g} steps of {number(float(step))} s, and WRF would {lost}"
    return ""


def _sound_stops(start: datetime, wanted: Fraction, option: int, step: Fraction) -> str:
    """For about the `wanted` window, in an even number of steps, and on whole seconds."""
    before, after = _SHARES[option]
    unit = 2 * step * math.lcm(*((2 * step * share).denominator for share in (before, after)))
    length = max(1, round(wanted / unit)) * unit
    return " and ".join(
        f"{name} {start + timedelta(seconds=int(length * share))}"
        for name, share in (("dfi_bckstop", -before), ("dfi_fwdstop", after))
        if share
    )
