"""This module judges how seldom states need be stored, which is the N of ``--every``.

A thinned filter lets a wave pass if its period is near N steps, or a whole fraction of that. The
filtered state is a start from which that wave rings at its true frequency. So the response is
taken at the true frequency, and is weighed by the true tendency, as a run of every step shows them.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from dfitool.config.clashes import usable_values_of_every
from dfitool.config.settings import Settings
from dfitool.diagnostics.advice import Candidate, easy_to_type, with_half_steps, worst_effects
from dfitool.diagnostics.aim import Aim
from dfitool.diagnostics.separation import Separation
from dfitool.filters.weights import weights_for
from dfitool.schemes.catalogue import scheme_for

#: Where the filter itself misses the aim, thinning may leave this many times as much noise.
_MOST_NOISE_GROWTH = 1.1
#: A window that allows more thinning may be this many times as long, rounded up to whole steps.
_MOST_LENGTHENING = 1.25
#: Its further steps pay only if it stores no more than this share of the states.
_WORTHWHILE_SHARE = 0.75


class Thinning(NamedTuple):
    """A thinning is a filter under one value of ``--every``, with its effects on a run."""

    settings: Settings
    noise_left: float  # a fraction of the noise's RMS tendency, aliased waves included
    weather_lost: float  # a fraction of the weather's RMS tendency

    def meets(self, aim: Aim) -> bool:
        """Return whether this leaves no more noise, and takes no more weather, than `aim`."""
        return self.noise_left <= aim.noise_left and self.weather_lost <= aim.weather_lost


def aim_for_thinning(chosen: Candidate, aim: Aim) -> Aim:
    """Return `aim`, or if the `chosen` filter misses it, an aim of a little more noise than its."""
    if chosen.noise_left <= aim.noise_left:
        return aim
    return aim._replace(noise_left=_MOST_NOISE_GROWTH * chosen.noise_left)


def try_thinnings(fields: Sequence[Separation], settings: Settings) -> list[Thinning]:
    """Return the filter of `settings` under each N above 1 that fits it, from the smallest up.

    A larger N may pass where a smaller one fails, since each lets other periods through.
    """
    return [_judged(fields, thinned) for thinned in _settings_of_each_every(settings)]


def with_longer_window(fields: Sequence[Separation], rival: Settings, aim: Aim) -> Thinning | None:
    """Return a slightly longer filter that meets `aim` from far fewer states than `rival`.

    It helps where NSTDFI has no suitable divisor. The periods either stay, or grow with the
    window. The result is None if there is no such filter.
    """
    half_steps = rival.forward.half_steps
    most_states = _WORTHWHILE_SHARE * _window_states(rival)
    trials: list[Settings] = []
    for longer in range(half_steps + 1, math.ceil(_MOST_LENGTHENING * half_steps) + 1):
        if lengthened := with_half_steps(rival, longer):
            trials += _settings_of_each_every(lengthened)
            trials += _settings_of_each_every(_stretched(lengthened, longer / half_steps))
    # Of those that store equally few states, the shortest stays first.
    trials.sort(key=_window_states)
    thinnings = (_judged(fields, trial) for trial in trials if _window_states(trial) <= most_states)
    return next((thinning for thinning in thinnings if thinning.meets(aim)), None)


def _stretched(settings: Settings, factor: float) -> Settings:
    """Return `settings` with TAUS and TAUC multiplied by `factor`."""
    return replace(
        settings,
        stop_band_period=easy_to_type(factor * settings.stop_band_period),
        cutoff_period=easy_to_type(factor * settings.cutoff_period),
    )


def _settings_of_each_every(settings: Settings) -> Iterator[Settings]:
    """Yield `settings` with each N above 1 that divides the windows and resolves the periods."""
    for every in usable_values_of_every(settings):
        if every > 1:
            yield replace(settings, every=every)


def _window_states(settings: Settings) -> int:
    """Return how many states of a forward window must be stored."""
    return settings.forward.thinned(settings.every).size


def _judged(fields: Sequence[Separation], settings: Settings) -> Thinning:
    """Return `settings` with what their scheme does to the worst of `fields`."""
    passes = {weights_for(settings, settings.forward): 1}
    if scheme_for(settings).passes == 2:
        # A backward step of another length lets other periods through.
        passes[weights_for(settings, settings.backward)] = 1
    return Thinning(settings, *worst_effects(fields, passes))
