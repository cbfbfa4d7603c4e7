"""Power against frequency and wavenumber."""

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
    seen_as,
    signals_at_once,
    stored_signals,
)
from dfitool.diagnostics.waves import UnknownWavesError, Waves

_REFINEMENT = 4
_WORK = 1e9  # multiplications, for sharpening


class Spectrum(NamedTuple):
    frequencies: Floats  # cycles per second
    wavenumbers: Floats  # radians per metre
    power: Floats  # by frequency and wavenumber; it adds up to the mean variance in time
    changes: Floats  # the same of the change over one step, on frequencies of its own
    step: float
    states: int
    edge_wavenumber: float  # as in `Waves`


class Lines(NamedTuple):
    """A spectrum without the blur that a short run gives it."""

    frequencies: Floats
    tendency: Floats  # mean square, per hour, by frequency and wavenumber
    variance: Floats  # the part of each wave's variance that shows within the run


def space_time_spectrum(
    field: FieldSeries, step: float, waves: Waves | None, most_levels: int | None = None
) -> Spectrum:
    """Without `waves` there is one bin, and points that have a missing value are left out."""
    levels = field.levels()
    if most_levels and len(levels) > most_levels:
        levels = [levels[k] for k in np.linspace(0, len(levels) - 1, most_levels).astype(int)]
    one_bin = np.zeros(field.geometry.norm_weights.shape, np.intp), np.zeros(1)
    bins, centres = waves.bins() if waves else one_bin
    if waves and waves.transform:
        parts = _transformed_signals(
            field, levels, waves.transform, waves.weights.ravel(), bins.ravel()
        )
    else:
        parts = stored_signals(field, bins, levels if len(levels) < field.level_count else ())
    parts = map(partial(_complete, field), parts) if waves else parts
    power, of_changes = power_spectra(parts, len(field), len(centres), departures, changes)
    frequencies = np.linspace(0, 0.5 / step, len(power))
    edge = waves.edge_wavenumber if waves else 0.0
    return Spectrum(frequencies, centres, power, of_changes, step, len(field), edge)


def sharpened(spectrum: Spectrum) -> Lines:
    """By the deconvolution of Richardson and Lucy.

    A window smears a slow wave over all periods down to half the run, where a filter would remove
    it. The smear is known, and power is never negative, so most of it can be undone.
    """
    seen = spectrum.changes
    size = min(_REFINEMENT * len(seen), max(512, len(seen)))
    angles = math.pi * np.maximum(np.linspace(0, 1, size), 1e-3 / size)
    phases = seen_as(angles, spectrum.states, changes)
    visible = seen_as(angles, spectrum.states, departures).sum(axis=(0, 1)) / phases.sum(
        axis=(0, 1)
    )
    # A standing wave's smear depends on its phase, which takes a whole cycle to tell.
    is_slow = angles * len(seen) < math.tau
    blur = np.concatenate(np.where(is_slow, phases.mean(axis=0), phases), axis=1)
    blur /= blur.sum(axis=0)
    sharp = np.ones((2 * size, 1)) * seen.sum(axis=0) / size
    floor = 1e-30 * seen.sum(axis=0) + 1e-200  # subnormal numbers would slow it down
    back = np.ascontiguousarray(blur.T)
    for _ in range(int(np.clip(_WORK / (4 * size * seen.size), 30, 500))):
        sharp *= back @ (seen / (blur @ sharp + floor))
        np.maximum(sharp, floor, out=sharp)
    sharp = (sharp[:size] + sharp[size:]) * seen.any(axis=0)
    return Lines(
        angles / (2 * math.pi * spectrum.step),
        sharp * (3600 / spectrum.step) ** 2,
        sharp * visible[:, np.newaxis],
    )


def _complete(field: FieldSeries, signals: Signals) -> Signals:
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
    def read(level: Box, part: slice, index: int) -> Floats:
        return transform(field.level(index, level)).ravel()[part].copy()

    width = signals_at_once(len(field))
    for level in levels:
        for start in range(0, len(bins), width):
            part = slice(start, start + width)
            yield Signals(partial(read, level, part), weights[part] / len(levels), bins[part])
