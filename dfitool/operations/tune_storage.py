"""This module makes the part of `tune`'s report that says how seldom states need be stored."""

from collections.abc import Sequence
from typing import Any

from dfitool.config.settings import Settings, as_options, has_step, model_step
from dfitool.diagnostics.advice import Candidate, filter_keys
from dfitool.diagnostics.aim import Aim
from dfitool.diagnostics.separation import Separation
from dfitool.diagnostics.thinning import (
    Thinning,
    aim_for_thinning,
    try_thinnings,
    with_longer_window,
)
from dfitool.errors import number
from dfitool.operations.steps.disk import disk_need, state_size
from dfitool.operations.steps.trajectory import Trajectory
from dfitool.schemes.catalogue import scheme_for

_GIGABYTE = 1e9


def storage_report(
    run: Trajectory, fields: Sequence[Separation], chosen: Candidate | None, aim: Aim
) -> dict[str, Any]:
    """Return the keys ``every`` and ``storage`` of the report, for the `chosen` filter.

    `fields` are the noise and weather of `run`. Without a filter, ``storage`` is None.
    """
    if chosen is None:
        return {"every": 1, "storage": None}
    state_bytes = state_size(run.series)
    limits = aim_for_thinning(chosen, aim)
    unthinned = Thinning(chosen.settings, chosen.noise_left, chosen.weather_lost)
    obstacle = _why_aliasing_is_hidden(run, chosen.settings)
    tried = [] if obstacle else try_thinnings(fields, chosen.settings)
    best = next((thinning for thinning in reversed(tried) if thinning.meets(limits)), unthinned)
    longer = None if obstacle else with_longer_window(fields, best.settings, limits)

    need = disk_need(scheme_for(best.settings), state_bytes)
    sentences = [obstacle or _conclusion(best, tried), need.sentence()]
    if limits != aim and not obstacle:
        sentences.append(
            f"The filter misses the aim even with every state, so --every may leave up to "
            f"{limits.noise_left:.1%} of the noise."
        )
    if not obstacle and not has_step(chosen.settings.configuration):
        sentences.append(
            f"This holds only if the model's step is {number(run.step)} s: no namelist gives it."
        )
    storage = {
        "verdict": "\n".join(sentences),
        "is_aliasing_judged": not obstacle,
        "noise_limit": limits.noise_left,
        "state_bytes": state_bytes,
        "advised": _described(best, limits, state_bytes),
        "every_step": _described(unthinned, limits, state_bytes),
        "tried": [_described(thinning, limits, state_bytes) for thinning in tried],
        "longer_window": None if longer is None else _described(longer, limits, state_bytes),
    }
    return {"every": best.settings.every, "storage": storage}


def _why_aliasing_is_hidden(run: Trajectory, settings: Settings) -> str:
    """Return a sentence if the run skips steps of the model, and otherwise an empty text."""
    if has_step(settings.configuration):
        step = model_step(settings.configuration)
        if run.step <= step * (1 + 1e-3):
            return ""
        comparison = f"and the model's step is {number(step)} s"
    elif run.is_coarse:
        comparison = "more than most models' step"
    else:
        return ""
    return (
        f"Aliasing cannot be judged: the states are {number(run.step)} s apart, {comparison}. "
        "For advice on --every, store every step."
    )


def _conclusion(best: Thinning, tried: Sequence[Thinning]) -> str:
    """Say which N to use, or why none above 1 will do."""
    settings = best.settings
    if settings.every > 1:
        return (
            f"Add --every {settings.every}: a state every "
            f"{number(settings.every * settings.forward.step)} s is enough. With aliasing, that "
            f"leaves {best.noise_left:.1%} of the noise and takes {best.weather_lost:.1%} of the "
            "weather."
        )
    if tried:
        return "Store every step: with fewer states this filter leaves or takes too much."
    return (
        f"Store every step: no --every above 1 fits NSTDFI={settings.forward.half_steps} "
        "and this filter's periods."
    )


def _described(thinning: Thinning, limits: Aim, state_bytes: int) -> dict[str, Any]:
    """Return the options that give a thinning, with its cost, its effects and its disk."""
    settings = thinning.settings
    scheme = scheme_for(settings)
    need = disk_need(scheme, state_bytes)
    keys = filter_keys(settings)
    return {
        "every": settings.every,
        "keys": keys,
        "options": f"{as_options(keys)} --every {settings.every}",
        "cost": scheme.cost,
        "noise_left": thinning.noise_left,
        "weather_lost": thinning.weather_lost,
        "is_within_limits": thinning.meets(limits),
        "gigabytes_all_legs": need.all_legs / _GIGABYTE,
        "gigabytes_at_once": need.at_once / _GIGABYTE,
    }
