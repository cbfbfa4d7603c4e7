"""WRF gives its window by the dates on which its legs stop. This module turns those into NSTDFI."""

import logging
import math
from datetime import datetime, timedelta
from fractions import Fraction

from dfitool.config.keys import MAX_HALF_STEPS
from dfitool.errors import DfiError, number

log = logging.getLogger(__name__)

#: For each dfi_opt, the stops lie this many windows before and after the start.
_SHARES = {
    1: (Fraction(0), Fraction(1)),
    2: (Fraction(1, 2), Fraction(1, 2)),
    3: (Fraction(1), Fraction(1, 2)),
}
#: A window of more seconds than this has stops that were left over from another date.
_LONGEST_WINDOW = 86400
_USUAL_WINDOW = Fraction(3600)


def half_steps_between(
    start: datetime, back: datetime | None, forward: datetime | None, option: int, step: Fraction
) -> int:
    """Return the NSTDFI that WRF takes from its start and its `back` and `forward` stops.

    `option` is `dfi_opt`. Stops that make no centred window raise an error with the nearest dates
    that do.
    """
    before, after = _SHARES[option]
    by_forward = _window(start, forward, after)
    by_back = _window(back, start, before) if before else by_forward
    if fault := _fault(by_back, by_forward, step):
        # If the start has moved on, the stops still tell the window by their distance.
        by_stops = _window(back, forward, before + after) if before else Fraction(0)
        lengths = [by_back] if by_forward and by_back else [by_stops, by_back, by_forward]
        wanted = next(filter(None, lengths), _USUAL_WINDOW)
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
    """Return the window's length from two dates that are `share` of it apart, or 0 if absurd."""
    length = int((later - earlier).total_seconds()) / share if earlier and later else 0
    return Fraction(length if 0 < length <= _LONGEST_WINDOW else 0)


def _fault(by_back: Fraction, by_forward: Fraction, step: Fraction) -> str:
    """Return what is wrong with the stops, if anything, given the window's length by each."""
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
    """Return stops on whole seconds for about the `wanted` window, in an even number of steps."""
    before, after = _SHARES[option]
    unit = 2 * step * math.lcm(*((2 * step * share).denominator for share in (before, after)))
    length = max(1, round(wanted / unit)) * unit
    return " and ".join(
        f"{name} {start + timedelta(seconds=int(length * share))}"
        for name, share in (("dfi_bckstop", -before), ("dfi_fwdstop", after))
        if share
    )
