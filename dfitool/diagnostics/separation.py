"""This module decides which part of a run's tendency is noise, and which is weather."""

import math
from typing import NamedTuple

import numpy as np

from dfitool.common.arrays import Floats
from dfitool.diagnostics.spectrum import SharpSpectrum, Spectrum, sharpened

#: Near the inertial period nothing tells noise from weather, and no filter reaches it.
_LONGEST_NOISE_PERIOD = 12 * 3600.0

#: The guess lacks a wave if it has under this share of its power, which is half its amplitude.
#: A smaller difference may be weather, since an analysis may deepen a low.
_LACKING_SHARE = 0.25
_LARGEST_LEAK = 0.2
_LEAK_MARGIN = 2.0  # for the width of the bins, and for waves that cross two edges


class Separation(NamedTuple):
    """A separation splits the mean square of a field's hourly tendency into noise and weather."""

    frequencies: Floats
    wavenumbers: Floats
    noise: Floats  # by frequency and wavenumber
    weather: Floats  # likewise
    total_rms: float  # of all the tendency, including what is neither noise nor weather

    @property
    def noise_rms(self) -> float:
        """Return the RMS tendency of the noise, per hour."""
        return math.sqrt(self.noise.sum())

    @property
    def weather_rms(self) -> float:
        """Return the RMS tendency of the weather, per hour."""
        return math.sqrt(self.weather.sum())

    @property
    def is_quiet(self) -> bool:
        """Return whether the noise adds no more than a twentieth to the RMS tendency."""
        return self.total_rms**2 <= 1.05**2 * (self.total_rms**2 - self.noise_rms**2)

    def noise_share_slower_than(self, period: float) -> float:
        """Return the share of the noise's mean square at periods over `period` seconds."""
        return float(self.noise[self.frequencies < 1 / period].sum() / (self.noise.sum() or 1))


def separation(run: Spectrum, guess: Spectrum | None, fastest_weather: float) -> Separation:
    """Split the tendency of a run into noise and weather.

    Without `guess`, noise is what moves faster than `fastest_weather`, in m/s. With the spectrum of
    the guess's run, noise is what that lacks, and fast waves that both have count as neither.
    """
    sharp = sharpened(run)
    frequencies = sharp.frequencies[:, np.newaxis]
    is_fast = 2 * math.pi * frequencies > fastest_weather * run.wavenumbers
    is_fast &= run.wavenumbers.any()  # without wavenumbers, no speed is known
    # The shares compare power as it was measured, so that a slightly shifted wave is the same.
    measured_rows = np.rint(sharp.frequencies * 2 * run.step * (len(run.changes) - 1)).astype(int)
    if guess is None:
        of_fast, of_slow = _noise_shares(run, fastest_weather)
        noise_share = np.where(
            is_fast, of_fast[measured_rows, np.newaxis], of_slow[measured_rows, np.newaxis]
        )
        weather_share = 1 - noise_share
    else:
        is_lacking = guess.changes < _LACKING_SHARE * run.changes
        noise_share = is_lacking[measured_rows].astype(float)
        weather_share = np.where(is_fast, 0.0, 1 - noise_share)
    is_always_weather = frequencies <= 1 / _LONGEST_NOISE_PERIOD
    power = _without_beats(sharp, run)
    return Separation(
        sharp.frequencies,
        run.wavenumbers,
        noise=power * np.where(is_always_weather, 0.0, noise_share),
        weather=power * np.where(is_always_weather, 1.0, weather_share),
        total_rms=math.sqrt(sharp.tendency.sum()),
    )


def _noise_shares(run: Spectrum, fastest_weather: float) -> tuple[Floats, Floats]:
    """Return, by frequency, the share that is noise in the fast waves' power and in the slow's.

    Without edges that is all and none. But a wave that crosses a region's edge makes a kink with
    its mirror image. A wave of κ thus leaks up to 8κ²κₑ/(π²(k² − κ²)²) of its power, per unit of k,
    into other waves k, which seem to have other speeds.
    """
    frequencies = np.linspace(0, 0.5 / run.step, len(run.changes))[:, np.newaxis]
    # At each frequency, the waves below this wavenumber outrun the weather.
    limit = np.maximum(2 * math.pi * frequencies / fastest_weather, 1e-30)
    is_fast = run.wavenumbers < limit
    # The tail of a wave is its leak, summed over the far side of the limit.
    ratio = np.minimum(run.wavenumbers, limit) / np.maximum(run.wavenumbers, limit)
    squares = np.minimum(ratio, 0.9) ** 2
    tails = 8 / math.pi**2 * run.edge_wavenumber / limit * squares / (1 - squares)
    leaks = run.changes * np.minimum(tails * np.where(is_fast, _LEAK_MARGIN / 3, 1), _LARGEST_LEAK)
    fast_power = run.changes.sum(axis=1, where=is_fast)
    slow_power = run.changes.sum(axis=1, where=~is_fast)
    # Only the stronger side leaks. The other may be nothing but that leak.
    is_fast_stronger = fast_power > slow_power
    is_source = is_fast == is_fast_stronger[:, np.newaxis]
    weaker_power = np.minimum(fast_power, slow_power)
    leaked_power = np.minimum(leaks.sum(axis=1, where=is_source), weaker_power)
    leaked_share = leaked_power / (weaker_power + 1e-300)
    of_fast = np.where(is_fast_stronger, 1.0, 1 - leaked_share)
    of_slow = np.where(is_fast_stronger, leaked_share, 0.0)
    return of_fast, of_slow


def _without_beats(sharp: SharpSpectrum, run: Spectrum) -> Floats:
    """Return the tendency's power, with what may be mere beats moved to frequency zero.

    A strong wave of a cycle or two beats with the slow flow, which shows as periods between them.
    So what is faint, and well slower than all that is strong, cannot be placed.
    """
    power = sharp.tendency
    cycles_in_run = sharp.frequencies * run.step * len(run.changes)
    # At each wavenumber, the strong part begins where 3% of the power has been passed.
    is_past_onset = power.cumsum(axis=0) >= 0.03 * power.sum(axis=0)
    onset_cycles = cycles_in_run[is_past_onset.argmax(axis=0)]
    is_beat = (cycles_in_run[:, np.newaxis] < 0.8 * onset_cycles) & (onset_cycles < 2.6)
    beats = np.where(is_beat, power, 0.0)
    power = power - beats
    power[0] += beats.sum(axis=0)
    return np.asarray(power)
