"""Which part of a run's tendency is noise, and which is weather."""

import math
from typing import NamedTuple

import numpy as np

from dfitool.common.arrays import Floats
from dfitool.diagnostics.spectrum import Lines, Spectrum, sharpened

#: Seconds. Near the inertial period nothing tells noise from weather, and no filter reaches it.
LONGEST_NOISE = 12 * 3600.0

#: The guess has a wave if it has half its amplitude: an analysis may deepen a low.
_LACKING = 0.25
_LARGEST_LEAK = 0.2
_MARGIN = 2.0  # for the width of the bins, and for waves that cross two edges


class Separation(NamedTuple):
    """Mean squares of the tendency, per hour, by frequency and wavenumber."""

    frequencies: Floats
    wavenumbers: Floats
    noise: Floats
    weather: Floats
    whole: float  # the RMS of all the tendency

    @property
    def noise_rms(self) -> float:
        return math.sqrt(self.noise.sum())

    @property
    def weather_rms(self) -> float:
        return math.sqrt(self.weather.sum())

    def share_slower_than(self, period: float) -> float:
        """Of the noise's mean square."""
        return float(self.noise[self.frequencies < 1 / period].sum() / (self.noise.sum() or 1))


def separation(run: Spectrum, guess: Spectrum | None, fastest_weather: float) -> Separation:
    """With a guess, the fast waves that it has too are neither noise nor weather."""
    lines = sharpened(run)
    frequencies = lines.frequencies[:, np.newaxis]
    is_fast = 2 * math.pi * frequencies > fastest_weather * run.wavenumbers
    is_fast &= run.wavenumbers.any()
    # These compare power as it was measured, so that a slightly shifted wave is the same.
    rows = np.rint(lines.frequencies * 2 * run.step * (len(run.changes) - 1)).astype(int)
    if guess is None:
        of_fast, of_slow = (own[rows, np.newaxis] for own in _noise_shares(run, fastest_weather))
        noise = np.where(is_fast, of_fast, of_slow)
        weather = 1 - noise
    else:
        noise = (guess.changes < _LACKING * run.changes)[rows].astype(float)
        weather = (1 - noise) * ~is_fast
    is_slow = frequencies <= 1 / LONGEST_NOISE
    noise, weather = noise * ~is_slow, np.maximum(weather, is_slow)
    power, whole = _without_ghosts(lines, run), math.sqrt(lines.tendency.sum())
    return Separation(lines.frequencies, run.wavenumbers, power * noise, power * weather, whole)


def _noise_shares(run: Spectrum, fastest_weather: float) -> tuple[Floats, Floats]:
    """For each frequency, how much of the fast waves' power is noise, and of the slow waves'.

    Without edges that is all and none. But a wave that crosses a region's edge makes a kink with
    its mirror image. A wave of κ thus leaks up to 8κ²κₑ/(π²(k² − κ²)²) of its power, per unit of k,
    into other waves k, which seem to have other speeds.
    """
    frequencies = np.linspace(0, 0.5 / run.step, len(run.changes))[:, np.newaxis]
    limit = np.maximum(2 * math.pi * frequencies / fastest_weather, 1e-30)
    is_fast = run.wavenumbers < limit
    # That leak, summed over the far side of the limit.
    ratio = np.minimum(run.wavenumbers, limit) / np.maximum(run.wavenumbers, limit)
    squares = np.minimum(ratio, 0.9) ** 2
    tails = 8 / math.pi**2 * run.edge_wavenumber / limit * squares / (1 - squares)
    leaks = run.changes * np.minimum(tails * np.where(is_fast, _MARGIN / 3, 1), _LARGEST_LEAK)
    fast, slow = (run.changes.sum(axis=1, where=side) for side in (is_fast, ~is_fast))
    # Only the stronger side leaks. The other may be nothing but that leak.
    is_source = is_fast == (fast > slow)[:, np.newaxis]
    weaker = np.minimum(fast, slow)
    explained = np.minimum(leaks.sum(axis=1, where=is_source), weaker) / (weaker + 1e-300)
    return 1 - explained * (fast <= slow), explained * (fast > slow)


def _without_ghosts(lines: Lines, run: Spectrum) -> Floats:
    """A strong wave of a cycle or two beats with the slow flow, which shows as periods between.

    What is faint, and well slower than all that is strong, cannot be placed. It is put at rest.
    """
    cycles, power = lines.frequencies * run.step * len(run.changes), lines.tendency
    onset = cycles[(power.cumsum(axis=0) >= 0.03 * power.sum(axis=0)).argmax(axis=0)]
    ghosts = power * (cycles[:, np.newaxis] < 0.8 * onset) * (onset < 2.6)
    power = power - ghosts
    power[0] += ghosts.sum(axis=0)
    return np.asarray(power)
