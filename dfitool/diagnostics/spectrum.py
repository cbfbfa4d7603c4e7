"""Power against frequency and wavenumber."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from dfitool.arrays import Array, Box, Floats
from dfitool.diagnostics.field_series import FieldSeries
from dfitool.diagnostics.geometry import Grid
from dfitool.diagnostics.power import Signals, power_spectrum, signals_at_once, stored_signals
from dfitool.errors import DfiError
from dfitool.spectral.sphere import EARTH_RADIUS, Sphere

_MOST_BINS = 256


class Spectrum(NamedTuple):
    frequencies: Floats  # cycles per second
    wavenumbers: Floats  # radians per metre
    power: Floats  # by frequency and wavenumber; it adds up to the mean variance in time


class _Waves(NamedTuple):
    wavenumbers: Floats  # of each coefficient
    weights: Floats
    bin_width: float
    transform: Callable[[Floats], Floats] | None = None  # None if they are what is stored


def space_time_spectrum(field: FieldSeries, step: float) -> Spectrum:
    waves = _waves(field)
    wavenumbers = np.broadcast_to(waves.wavenumbers, waves.weights.shape)
    width = waves.bin_width * max(1, math.ceil(wavenumbers.max() / waves.bin_width / _MOST_BINS))
    _, bins = np.unique(np.round(wavenumbers / width), return_inverse=True)
    centres = np.bincount(bins.ravel(), wavenumbers.ravel()) / np.bincount(bins.ravel())
    if waves.transform is None:
        parts = stored_signals(field, bins.reshape(wavenumbers.shape))
    else:
        parts = _transformed_signals(field, waves.transform, waves.weights.ravel(), bins.ravel())
    power = power_spectrum(map(partial(_complete, field), parts), len(field), len(centres))
    return Spectrum(np.linspace(0, 0.5 / step, len(power)), centres, power)


def _complete(field: FieldSeries, signals: Signals) -> Signals:
    def read(index: int) -> Floats:
        values = signals.read(index)
        if np.isnan(values).any():
            raise DfiError(f"{field.name} has missing values, and a spectrum needs whole fields.")
        return values

    return signals._replace(read=read)


def _transformed_signals(
    field: FieldSeries, transform: Callable[[Floats], Floats], weights: Floats, bins: Array
) -> Iterator[Signals]:
    def read(level: Box, part: slice, index: int) -> Floats:
        return transform(field.level(index, level)).ravel()[part].copy()

    width = signals_at_once(len(field))
    for level in field.levels():
        for start in range(0, len(bins), width):
            part = slice(start, start + width)
            yield Signals(partial(read, level, part), weights[part] / field.level_count, bins[part])


def _waves(field: FieldSeries) -> _Waves:
    basis = field.geometry.basis
    if not isinstance(basis, Grid):
        width = (
            1 / EARTH_RADIUS
            if isinstance(basis, Sphere)
            else 2 * math.pi / max(basis.domain_lengths())
        )
        return _Waves(basis.wavenumbers()[:, np.newaxis], basis.norm_weights(), width)
    if basis.ring_points and basis.positions:
        latitudes, areas, columns = basis.positions[0][:, 0], basis.shares[:, 0], basis.ring_points
        sphere = Sphere(min((2 * len(latitudes) - 1) // 3, (columns - 1) // 2))

        def analyse(values: Floats) -> Floats:
            return sphere.from_rings(values[:, :columns], latitudes, areas)

        return _Waves(
            sphere.wavenumbers()[:, np.newaxis], sphere.norm_weights(), 1 / EARTH_RADIUS, analyse
        )
    if basis.spacing is None:
        raise DfiError(
            f"{field.first.header.name}: {field.name} is not spectral, "
            "and not on rows and columns "
            "with coordinates in metres or degrees, so its wavenumbers are unknown."
        )
    lengths = [
        size * spacing for size, spacing in zip(basis.shares.shape, basis.spacing, strict=True)
    ]
    along_y, along_x = (
        math.pi * np.arange(n) / length
        for n, length in zip(basis.shares.shape, lengths, strict=True)
    )
    weights = np.outer(np.where(along_y > 0, 2.0, 1.0), np.where(along_x > 0, 2.0, 1.0))
    return _Waves(
        np.hypot.outer(along_y, along_x), weights, math.pi / max(lengths), _cosine_transform
    )


def _cosine_transform(values: Floats) -> Floats:
    """A region is not periodic, but together with its mirror image it is."""
    for _ in "yx":
        size = len(values)
        mirrored = np.fft.rfft(np.concatenate([values, values[::-1]]), axis=0, norm="forward")[
            :size
        ]
        values = (mirrored.T * np.exp(-0.5j * math.pi * np.arange(size) / size)).real
    return values
