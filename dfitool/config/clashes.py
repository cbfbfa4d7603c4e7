"""These rules say which settings do not fit together, and which change would mend each clash."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

from dfitool.config.filter_names import DOLPH, IDEAL_DOLPH, QUICK_START
from dfitool.config.keys import ADIABATIC, FORWARD_ONLY, MAX_HALF_STEPS, Value
from dfitool.errors import number

if TYPE_CHECKING:
    from dfitool.config.settings import Sampling, Settings


class Clash(NamedTuple):
    """A clash is a sentence on what does not fit, with values that would mend just that."""

    text: str
    fix: Mapping[str, Value]


def whole_number(ratio: float) -> int | None:
    """Return `ratio` as an integer, or None if it is not close to one.

    It allows for steps that are typed with a few decimals, as 514.286 is.
    """
    nearest = round(ratio)
    return nearest if abs(ratio - nearest) <= min(1e-3, 1e-5 * ratio) else None


def clashes_in(settings: "Settings") -> list[Clash]:
    """Return all that does not fit together in settings whose values are each sound."""
    clashes = _window_clashes(settings) or _thinning_clashes(settings)
    clashes += period_clashes(settings, settings.forward, "RTDFI")
    has_backward_window = settings.runs_backward and settings.backward_half_steps is not None
    if has_backward_window and settings.backward_step != settings.forward.step:
        unthinned = settings if settings.filters_backward else replace(settings, every=1)
        clashes += period_clashes(unthinned, settings.backward, "RTDFIA")
    return clashes


def usable_values_of_every(settings: "Settings") -> list[int]:
    """Return each N, from the smallest up, with which ``--every N`` would clash with nothing."""
    half_steps = settings.forward.half_steps
    divisors = (every for every in range(1, half_steps + 1) if half_steps % every == 0)
    return [every for every in divisors if not clashes_in(replace(settings, every=every))]


def _window_clashes(settings: "Settings") -> list[Clash]:
    """Return a clash if the windows are too long, or suit neither the scheme nor each other."""
    scheme = settings.scheme
    half_steps = settings.forward.half_steps
    if settings.filter_name == QUICK_START and scheme != FORWARD_ONLY:
        text = f"The quick-start filter is for NEDFI=6 only, not {scheme}."
        return [Clash(text, {"NEDFI": FORWARD_ONLY})]
    if half_steps > MAX_HALF_STEPS:
        text = (
            f"NSTDFI would be {half_steps}, from TAUS / (2 RTDFI), and the limit is "
            f"{MAX_HALF_STEPS}. Set NSTDFI, shorten TAUS or lengthen the step."
        )
        return [Clash(text, {"NSTDFI": MAX_HALF_STEPS})]
    return _backward_clashes(settings) if settings.runs_backward else []


def _backward_clashes(settings: "Settings") -> list[Clash]:
    """Return a clash if the backward window does not span the same time as the forward one."""
    scheme = settings.scheme
    step, half_steps = settings.forward
    back_half_steps = settings.backward_half_steps
    given = f"NSTDFI={half_steps}, RTDFI={number(step)} and RTDFIA={number(settings.backward_step)}"
    fix = {"RTDFIA": step, "NSTDFIA": half_steps}
    if back_half_steps is None or back_half_steps > MAX_HALF_STEPS:
        text = (
            f"NEDFI={scheme} needs NSTDFIA·RTDFIA = NSTDFI·RTDFI, but with {given} no whole "
            f"NSTDFIA up to {MAX_HALF_STEPS} does that."
        )
        return [Clash(text, fix)]
    fits = whole_number(settings.forward.half_span / settings.backward_step) == back_half_steps
    if not fits or (scheme == ADIABATIC and back_half_steps != half_steps):
        rule = "equal steps and counts" if scheme == ADIABATIC else "NSTDFIA·RTDFIA = NSTDFI·RTDFI"
        return [Clash(f"NEDFI={scheme} needs {rule}, but NSTDFIA={back_half_steps}, {given}.", fix)]
    return []


def _thinning_clashes(settings: "Settings") -> list[Clash]:
    """Return a clash if ``--every`` does not divide the half of each window that is filtered."""
    every = settings.every
    step, half_steps = settings.forward
    if half_steps % every:
        nearest = every * max(1, round(half_steps / every))
        return [Clash(f"--every {every} must divide NSTDFI={half_steps}.", {"NSTDFI": nearest})]
    if settings.filters_backward and settings.backward.half_steps % every:
        text = f"--every {every} must divide NSTDFIA={settings.backward.half_steps}."
        return [Clash(text, {"RTDFIA": step, "NSTDFIA": half_steps})]
    return []


def period_clashes(settings: "Settings", sampling: "Sampling", step_key: str) -> list[Clash]:
    """Return a clash for each of TAUS and TAUC that is too short for the step of `sampling`.

    A filter cannot tell apart periods of two steps or less. Messages call the step `step_key`.
    """
    name = settings.filter_name
    shortest = 2 * sampling.step * settings.every
    times_every = f", times --every {settings.every}" if settings.every > 1 else ""
    too_short = {}
    if name in (DOLPH, IDEAL_DOLPH) and settings.stop_band_period <= shortest:
        too_short["TAUS"] = settings.stop_band_period
    if name == QUICK_START:
        is_cutoff_too_short = settings.cutoff_period <= shortest
    else:
        is_cutoff_too_short = settings.cutoff_period < shortest * (1 - 1e-12)
    if is_cutoff_too_short and name != DOLPH:
        too_short["TAUC"] = settings.cutoff_period
    return [
        Clash(
            f"{key}={number(period)} ({settings.origins[key]}) must be more than twice the step, "
            f"{step_key}={number(sampling.step)} ({settings.origins[step_key]}){times_every}. "
            "Shorten the step, or lengthen the period.",
            {key: 3 * shortest},
        )
        for key, period in too_short.items()
    ]
