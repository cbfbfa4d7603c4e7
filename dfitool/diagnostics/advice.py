"""This module tries many filters on a run's noise and weather, and picks the one to recommend."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from dfitool.config.clashes import whole_number
from dfitool.config.filter_names import FILTER_OF_NTPDFI
from dfitool.config.keys import MAX_HALF_STEPS, Value
from dfitool.config.settings import Sampling, Settings
from dfitool.diagnostics.aim import Aim
from dfitool.diagnostics.separation import Separation
from dfitool.filters.weights import Weights, is_weak, responses, weights_for
from dfitool.schemes.catalogue import scheme_for

_LONGEST_SPAN = 12 * 3600.0
#: Each length that is tried is at least this many times the one before.
_GROWTH = 1.12
#: The search ends at this many times the first length that meets the aim.
_OVERSHOOT = 1.5
#: A filter that leaves more of the noise than this is not recommended, whatever it costs.
_MOST_NOISE_RECOMMENDED = 0.5
_MOST_NOISE_SHOWN = 0.7

_DOLPH, _LANCZOS, _IDEAL_DOLPH = 4, 2, 5  # values of NTPDFI
#: These periods are multiples of the filter's span.
_DOLPH_STOP_BANDS = (0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1, 1.1, 1.25, 1.4, 1.6, 2)
_TAPERS_AND_STOP_BANDS = ((_LANCZOS, 0.4), (_IDEAL_DOLPH, 1), (_IDEAL_DOLPH, 1.6))
_CUTOFFS = (0.6, 1, 1.5, 3)
_SELECTIVE_SPEEDS = (20.0, 35.0, 50.0, 75.0, 100.0, 140.0)  # values of RDFIS, in m/s


class Search(Enum):
    """A search says which filters are tried. Each includes those of the one before."""

    DOLPH = auto()  # Dolph-Chebyshev filters
    PLAIN = auto()  # also ideal filters with a taper
    SCALE_SELECTIVE = auto()  # also those tapered filters with RDFIS


class Candidate(NamedTuple):
    """A candidate is a filter's settings, with its cost and its effects on a run."""

    settings: Settings
    cost: int  # model steps
    noise_left: float  # a fraction of the noise's RMS tendency
    weather_lost: float  # a fraction of the weather's RMS tendency

    @property
    def keys(self) -> dict[str, Value]:
        """Return the namelist keys that fix the filter."""
        return filter_keys(self.settings)

    @property
    def scores(self) -> tuple[int, float, float]:
        """Return the cost, the noise left and the weather lost. In each, less is better."""
        return self.cost, self.noise_left, self.weather_lost

    def beats(self, rival: "Candidate") -> bool:
        """Return whether this is better than `rival` in some score and worse in none."""
        pairs = zip(self.scores, rival.scores, strict=True)
        return self.scores != rival.scores and all(ours <= theirs for ours, theirs in pairs)

    def distance_from_ideal(self, aim: Aim) -> float:
        """Return the distance from a filter that leaves and loses nothing, in units of `aim`."""
        return math.hypot(self.noise_left / aim.noise_left, self.weather_lost / aim.weather_lost)


class _Shape(NamedTuple):
    """A shape describes a filter of any length: its periods are multiples of the span."""

    filter_type: int
    stop_band: float
    cutoff: float = 1.0
    selective_speed: float = 0.0


def try_filters(
    fields: Sequence[Separation], settings: Settings, aim: Aim, search: Search
) -> list[Candidate]:
    """Return candidates from the shortest to somewhat beyond the first that meets `aim`.

    Each has the scheme and the steps of `settings`, and is scored by the worst of `fields`.
    """
    candidates: list[Candidate] = []
    most_half_steps = math.inf
    shapes = _shapes(search)
    for sized in _settings_of_each_length(settings):
        if sized.forward.half_steps > most_half_steps:
            break
        scheme = scheme_for(sized)
        for trial in _settings_of_each_shape(sized, shapes):
            weights = weights_for(trial, trial.forward)
            if is_weak(weights):
                continue
            noise_left, weather_lost = worst_effects(fields, {weights: scheme.passes})
            candidates.append(Candidate(trial, scheme.cost, noise_left, weather_lost))
            if noise_left <= aim.noise_left and weather_lost <= aim.weather_lost:
                most_half_steps = min(most_half_steps, _OVERSHOOT * sized.forward.half_steps)
    return candidates


def recommended(candidates: Sequence[Candidate], aim: Aim) -> Candidate | None:
    """Return the cheapest candidate that meets `aim`, or None if none is worth using.

    If all that spare the weather leave too much noise, the aim for noise is relaxed to a quarter
    more than the best of them leaves.
    """
    sparing = [candidate for candidate in candidates if candidate.weather_lost <= aim.weather_lost]
    least_noise = min((candidate.noise_left for candidate in sparing), default=1.0)
    if least_noise > max(aim.noise_left, _MOST_NOISE_RECOMMENDED):
        return None
    if least_noise > aim.noise_left:
        aim = aim._replace(noise_left=1.25 * least_noise)
    return min(
        (candidate for candidate in sparing if candidate.noise_left <= aim.noise_left),
        key=lambda candidate: (candidate.cost, candidate.distance_from_ideal(aim)),
    )


def shortlist(
    candidates: Sequence[Candidate], chosen: Candidate | None, aim: Aim, most: int = 8
) -> list[Candidate]:
    """Return `chosen` and up to `most` unbeaten candidates to show beside it, cheapest first.

    Of those that cost the same, only the nearest to the ideal is considered. `candidates` must be
    in order of cost, as `try_filters` gives them.
    """
    unbeaten: list[Candidate] = []
    for _, same_cost in itertools.groupby(candidates, key=lambda candidate: candidate.cost):
        best = min(same_cost, key=lambda candidate: candidate.distance_from_ideal(aim))
        is_useful = best.noise_left < _MOST_NOISE_SHOWN
        if is_useful and not any(rival.beats(best) for rival in candidates):
            unbeaten.append(best)
    stride = len(unbeaten) // most + 1
    shown = [candidate for candidate in unbeaten[::stride] if candidate is not chosen]
    if chosen is not None:
        shown.append(chosen)
    return sorted(shown, key=lambda candidate: candidate.scores)


def _settings_of_each_length(settings: Settings) -> Iterator[Settings]:
    """Yield ever longer windows, skipping any that a backward leg cannot match in whole steps."""
    step = settings.forward.step
    most_half_steps = min(MAX_HALF_STEPS, int(_LONGEST_SPAN / step / 2))
    next_wanted = 2.0
    for half_steps in range(2, most_half_steps + 1):
        if half_steps >= next_wanted and (sized := with_half_steps(settings, half_steps)):
            next_wanted = half_steps * _GROWTH
            yield sized


def with_half_steps(settings: Settings, half_steps: int) -> Settings | None:
    """Return `settings` with another NSTDFI, or None if no whole NSTDFIA matches it but must."""
    forward = Sampling(settings.forward.step, half_steps)
    backward_half_steps = whole_number(forward.half_span / settings.backward_step)
    if settings.runs_backward and not backward_half_steps:
        return None
    return replace(settings, forward=forward, backward_half_steps=backward_half_steps)


def _shapes(search: Search) -> list[_Shape]:
    """List the shapes that a search tries at each length."""
    shapes = [_Shape(_DOLPH, stop_band) for stop_band in _DOLPH_STOP_BANDS]
    if search is Search.DOLPH:
        return shapes
    speeds = [0.0]
    if search is Search.SCALE_SELECTIVE:
        speeds += _SELECTIVE_SPEEDS
    for filter_type, stop_band in _TAPERS_AND_STOP_BANDS:
        for cutoff, speed in itertools.product(_CUTOFFS, speeds):
            shapes.append(_Shape(filter_type, stop_band, cutoff, speed))
    return shapes


def _settings_of_each_shape(settings: Settings, shapes: Sequence[_Shape]) -> Iterator[Settings]:
    """Yield `settings` with each shape whose periods the steps resolve."""
    span = 2 * settings.forward.half_span
    shortest_period = 2.05 * max(settings.forward.step, settings.backward_step)
    for shape in shapes:
        stop_band_period = easy_to_type(span * shape.stop_band)
        cutoff_period = easy_to_type(span * shape.cutoff)
        if min(stop_band_period, cutoff_period) >= shortest_period:
            yield replace(
                settings,
                filter_type=shape.filter_type,
                filter_name=FILTER_OF_NTPDFI[shape.filter_type],
                stop_band_period=stop_band_period,
                cutoff_period=cutoff_period,
                selective_speed=shape.selective_speed,
            )


def easy_to_type(period: float) -> float:
    """Return a period rounded to three digits."""
    return float(f"{period:.3g}")


def filter_keys(settings: Settings) -> dict[str, Value]:
    """Return every key that fixes the filter, so that none in the user's namelist can alter it."""
    names = ["NTPDFI", "NSTDFI", "NSTDFIA", "TAUS", "TAUC", "RDFIS"]
    if settings.is_step_from_data:
        names.append("RTDFI")
    return {
        name: value
        for name, value in settings.as_keys().items()
        if name in names and value is not None
    }


def worst_effects(
    fields: Sequence[Separation], passes: Mapping[Weights, int]
) -> tuple[float, float]:
    """Return the largest fraction of noise left in a noisy field, and of weather lost in any.

    `passes` says how often a wave meets each set of weights.
    """
    noise_left, weather_lost = [0.0], [0.0]
    for field in fields:
        kept = math.prod(
            responses(weights, field.frequencies, field.wavenumbers) ** count
            for weights, count in passes.items()
        )
        if not field.is_quiet:
            noise_left.append(math.sqrt(np.sum(field.noise * kept**2)) / field.noise_rms)
        # Weather that is lost in the noise's own leakage cannot be measured.
        weather = max(field.weather_rms, 0.02 * field.noise_rms)
        weather_lost.append(math.sqrt(np.sum(field.weather * (1 - kept) ** 2)) / (weather or 1))
    return max(noise_left), max(weather_lost)
