"""This module splits a field's variance in time by frequency and wavenumber."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from dfitool.common.arrays import Array, Box, Floats
from dfitool.diagnostics.field_series import FieldSeries
from dfitool.diagnostics.power import (
    Signals,
    changes,
    departures,
    power_spectra,
    signals_at_once,
    spectra_of_pure_waves,
    stored_signals,
)
from dfitool.diagnostics.waves import UnknownWavesError, Waves

#: A sharpened spectrum has up to this many times more frequencies than were measured.
_REFINEMENT = 4
#: Sharpening iterates until it has made about this many multiplications.
_SHARPENING_WORK = 1e9


class Spectrum(NamedTuple):
    """A spectrum holds a field's power as it was measured, blurred by the shortness of the run."""

    frequencies: Floats  # cycles per second
    wavenumbers: Floats  # radians per metre
    power: Floats  # by frequency and wavenumber; it adds up to the mean variance in time
    changes: Floats  # the power of the change over one step, which has one frequency fewer
    step: float  # seconds
    state_count: int
    edge_wavenumber: float  # as in `Waves`


class SharpSpectrum(NamedTuple):
    """A sharp spectrum estimates the power without the blur that a short run gives it."""

    frequencies: Floats
    tendency: Floats  # mean square, per hour, by frequency and wavenumber
    variance: Floats  # the part of each wave's variance that shows within the run


def space_time_spectrum(
    field: FieldSeries, step: float, waves: Waves | None, most_levels: int | None = None
) -> Spectrum:
    """Measure the spectrum of a field whose states are `step` seconds apart.

    With `waves`, a missing value raises `UnknownWavesError`. Without, there is one bin of
    wavenumber, and points that have a missing value are left out. With `most_levels`, only that
    many evenly spread levels are read.
    """
    levels = field.levels()
    if most_levels and len(levels) > most_levels:
        levels = [
            levels[index] for index in np.linspace(0, len(levels) - 1, most_levels, dtype=int)
        ]
    if waves:
        bins, wavenumbers = waves.bins()
    else:
        bins = np.zeros(field.geometry.norm_weights.shape, np.intp)
        wavenumbers = np.zeros(1)
    if waves and waves.transform:
        groups = _transformed_signals(
            field, levels, waves.transform, waves.weights.ravel(), bins.ravel()
        )
    else:
        groups = stored_signals(field, bins, levels if len(levels) < field.level_count else ())
    if waves:
        groups = (_refusing_missing(field, signals) for signals in groups)
    power, of_changes = power_spectra(groups, len(field), len(wavenumbers), departures, changes)
    return Spectrum(
        frequencies=np.linspace(0, 0.5 / step, len(power)),
        wavenumbers=wavenumbers,
        power=power,
        changes=of_changes,
        step=step,
        state_count=len(field),
        edge_wavenumber=waves.edge_wavenumber if waves else 0.0,
    )


def sharpened(spectrum: Spectrum) -> SharpSpectrum:
    """Undo most of the blur that a short run gives a spectrum.

    A window smears a slow wave over all periods down to half the run, where a filter would remove
    it. The smear is known, and power is never negative, so most of it can be undone.
    """
    measured = spectrum.changes
    size = min(_REFINEMENT * len(measured), max(512, len(measured)))
    # These are in radians a step. The first is not quite zero, since that wave has no changes.
    angles = math.pi * np.maximum(np.linspace(0, 1, size), 1e-3 / size)
    smears = spectra_of_pure_waves(angles, spectrum.state_count, changes)
    variances = spectra_of_pure_waves(angles, spectrum.state_count, departures)
    variance_per_change = variances.sum(axis=(0, 1)) / smears.sum(axis=(0, 1))
    # A standing wave's smear depends on its phase, which takes a whole cycle to tell.
    is_under_a_cycle = angles * len(measured) < math.tau
    blur = np.concatenate(np.where(is_under_a_cycle, smears.mean(axis=0), smears), axis=1)
    blur /= blur.sum(axis=0)
    of_cosines, of_sines = np.split(_deconvolved(measured, blur), 2)
    sharp = np.where(measured.any(axis=0), of_cosines + of_sines, 0.0)
    return SharpSpectrum(
        frequencies=angles / (2 * math.pi * spectrum.step),
        tendency=sharp * (3600 / spectrum.step) ** 2,
        variance=sharp * variance_per_change[:, np.newaxis],
    )


def _deconvolved(measured: Floats, blur: Floats) -> Floats:
    """Solve blur @ sharp = measured for positive power, by the iteration of Richardson and Lucy.

    `blur` has a column for the cosine of each frequency, and then one for each sine.
    """
    frequency_count = blur.shape[1] // 2
    sharp = np.ones((2 * frequency_count, 1)) * measured.sum(axis=0) / frequency_count
    floor = 1e-30 * measured.sum(axis=0) + 1e-200  # subnormal numbers would slow it down
    transposed = np.ascontiguousarray(blur.T)
    affordable = _SHARPENING_WORK / (4 * frequency_count * measured.size)
    for _ in range(int(np.clip(affordable, 30, 500))):
        sharp *= transposed @ (measured / (blur @ sharp + floor))
        np.maximum(sharp, floor, out=sharp)
    return np.asarray(sharp)


def _refusing_missing(field: FieldSeries, signals: Signals) -> Signals:
    """Return the same signals, but raising `UnknownWavesError` when a missing value is read."""

    def read(index: int) -> Floats:
        values = signals.read(index)
        if np.isnan(values).any():
            raise UnknownWavesError(
                f"{field.name} has missing values, and a spectrum needs whole fields."
            )
        return values

    return signals._replace(read=read)


def _transformed_signals(
    field: FieldSeries,
    levels: Sequence[Box],
    transform: Callable[[Floats], Floats],
    weights: Floats,
    bins: Array,
) -> Iterator[Signals]:
    """Yield in groups the coefficients that `transform` gives for each level of a gridded field."""

    def read(level: Box, part: slice, index: int) -> Floats:
        # The copy lets the rest of the level be freed.
        return transform(field.level(index, level)).ravel()[part].copy()

    width = signals_at_once(len(field))
    for level in levels:
        for start in range(0, len(bins), width):
            part = slice(start, start + width)
            yield Signals(partial(read, level, part), weights[part] / len(levels), bins[part])
