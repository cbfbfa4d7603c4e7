"""Which part of a run's tendency is noise, and which is weather."""

import math
from typing import NamedTuple

import numpy as np

from dfitool.arrays import Floats
from dfitool.diagnostics.spectrum import Lines, Spectrum, sharpened

#: Seconds. Near the inertial period nothing tells noise from weather, and no filter reaches it.
LONGEST_NOISE = 12 * 3600.0

#: The guess has a wave if it has half its amplitude: an analysis may deepen a low.
_LACKING = 0.25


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
    is_noise = is_fast = is_fast & run.wavenumbers.any()
    if guess is not None:
        # They are compared as they were measured, so that a slightly shifted wave is the same.
        rows = np.rint(lines.frequencies * 2 * run.step * (len(run.changes) - 1)).astype(int)
        is_noise = (guess.changes < _LACKING * run.changes)[rows]
    is_slow = frequencies <= 1 / LONGEST_NOISE
    noise, weather = is_noise & ~is_slow, is_slow | ~(is_noise | is_fast)
    power, whole = _without_ghosts(lines, run), math.sqrt(lines.tendency.sum())
    return Separation(lines.frequencies, run.wavenumbers, power * noise, power * weather, whole)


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
