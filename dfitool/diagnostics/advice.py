"""Candidate filters, what each would do to a run's noise and weather, and which to choose."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dfitool.config.filter_names import FILTER_OF_NTPDFI
from dfitool.config.keys import MAX_HALF_STEPS, Value
from dfitool.config.settings import Sampling, Settings, whole_number
from dfitool.diagnostics.aim import Aim
from dfitool.diagnostics.separation import Separation
from dfitool.filters.weights import Weights, is_weak, responses, weights_for
from dfitool.schemes.catalogue import scheme_for

_LONGEST_SPAN = 12 * 3600.0
_GROWTH = 1.12  # from one length to the next
#: Periods as multiples of the filter's span, and values of RDFIS.
_STOP_BANDS = (0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1, 1.1, 1.25, 1.4, 1.6, 2)
_TAPERS = ((2, 0.4), (5, 1), (5, 1.6))  # NTPDFI and TAUS
_CUTOFFS = (0.6, 1, 1.5, 3)
_SPEEDS = (20.0, 35.0, 50.0, 75.0, 100.0, 140.0)


class Candidate(NamedTuple):
    keys: dict[str, Value]
    cost: int  # model steps
    noise_left: float
    weather_lost: float

    def beats(self, other: "Candidate") -> bool:
        own, theirs = self[1:], other[1:]
        return own != theirs and all(a <= b for a, b in zip(own, theirs, strict=True))


def candidates(
    fields: Sequence[Separation], settings: Settings, aim: Aim, is_selective: bool | None
) -> list[Candidate]:
    """From the shortest to somewhat beyond the first that meets the aim.

    With `is_selective` None they are all Dolph-Chebyshev's. Of several fields the worst counts.
    """
    found: list[Candidate] = []
    enough = math.inf
    for sized in _lengths(settings):
        if sized.forward.half_steps > enough:
            break
        scheme = scheme_for(sized)
        for trial in _shapes(sized, is_selective):
            if is_weak(weights := weights_for(trial, trial.forward)):
                continue
            left, lost = _effects(fields, weights, scheme.passes)
            found.append(Candidate(_keys(trial), scheme.cost, left, lost))
            if left <= aim.noise_left and lost <= aim.weather_lost:
                enough = min(enough, 1.5 * sized.forward.half_steps)
    return found


def recommended(found: Sequence[Candidate], aim: Aim) -> Candidate | None:
    """The cheapest that meets the aim, or else comes near the best that spares the weather."""
    sparing = [one for one in found if one.weather_lost <= aim.weather_lost]
    best = min((one.noise_left for one in sparing), default=1.0)
    if best > max(aim.noise_left, 0.5):
        return None
    reach = aim.noise_left if best <= aim.noise_left else 1.25 * best
    return min(
        (one for one in sparing if one.noise_left <= reach),
        key=lambda one: (
            one.cost,
            math.hypot(one.noise_left / reach, one.weather_lost / aim.weather_lost),
        ),
    )


def unbeaten(
    found: Sequence[Candidate], chosen: Candidate | None, aim: Aim, most: int = 8
) -> list[Candidate]:
    """A few that no other beats in cost, noise and weather at once: the best at each cost."""

    def miss(one: Candidate) -> float:
        return math.hypot(one.noise_left / aim.noise_left, one.weather_lost / aim.weather_lost)

    front: list[Candidate] = []
    for _, same_cost in itertools.groupby(found, key=lambda one: one.cost):
        best = min(same_cost, key=miss)
        if best.noise_left < 0.7 and not any(other.beats(best) for other in found):
            front.append(best)
    shown = [one for one in front[:: len(front) // most + 1] if one is not chosen]
    return sorted([*shown, *filter(None, [chosen])], key=lambda one: one[1:])


def _lengths(settings: Settings) -> Iterator[Settings]:
    """Those that the scheme's backward legs can match."""
    step, wanted = settings.forward.step, 2.0
    for half_steps in range(2, min(MAX_HALF_STEPS, int(_LONGEST_SPAN / step / 2)) + 1):
        backward = whole_number(half_steps * step / settings.backward_step)
        if half_steps >= wanted and (backward or not settings.runs_backward):
            wanted = half_steps * _GROWTH
            yield replace(
                settings, forward=Sampling(step, half_steps), backward_half_steps=backward
            )


def _shapes(settings: Settings, is_selective: bool | None) -> Iterator[Settings]:
    span = 2 * settings.forward.half_span
    shortest = 2.05 * max(settings.forward.step, settings.backward_step)
    shapes = [(4, stop_band, 1.0, 0.0) for stop_band in _STOP_BANDS]
    if is_selective is not None:
        speeds = (0.0, *(_SPEEDS if is_selective else ()))
        shapes += [(n, t, c, s) for n, t in _TAPERS for c in _CUTOFFS for s in speeds]
    for kind, stop_band, cutoff, speed in shapes:
        periods = [float(f"{span * ratio:.3g}") for ratio in (stop_band, cutoff)]
        if min(periods) >= shortest:
            yield replace(
                settings,
                filter_type=kind,
                filter_name=FILTER_OF_NTPDFI[kind],
                stop_band_period=periods[0],
                cutoff_period=periods[1],
                selective_speed=speed,
            )


def _keys(settings: Settings) -> dict[str, Value]:
    """All that the user's namelist might otherwise have at odds with them."""
    names = ["NTPDFI", "NSTDFI", "NSTDFIA", "TAUS", "TAUC", "RDFIS"]
    names += ["RTDFI"] * settings.is_step_from_data
    return {
        name: value
        for name, value in settings.as_keys().items()
        if name in names and value is not None
    }


def _effects(fields: Sequence[Separation], weights: Weights, passes: int) -> tuple[float, float]:
    """The noise left, of those fields that have any to speak of, and the weather lost."""
    left, lost = [0.0], [0.0]
    for field in fields:
        kept = responses(weights, field.frequencies, field.wavenumbers) ** passes
        if not is_quiet(field):
            left.append(math.sqrt(np.sum(field.noise * kept**2)) / field.noise_rms)
        # Weather that is lost in the noise's own leakage cannot be measured.
        weather = max(field.weather_rms, 0.02 * field.noise_rms)
        lost.append(math.sqrt(np.sum(field.weather * (1 - kept) ** 2)) / (weather or 1))
    return max(left), max(lost)


def is_quiet(field: Separation) -> bool:
    """Whether the noise adds less than a twentieth to the RMS tendency."""
    return field.whole**2 <= 1.05**2 * (field.whole**2 - field.noise_rms**2)
