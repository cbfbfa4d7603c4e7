"""Power against frequency, by Welch's method, in bounded memory."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from dfitool.arrays import Array, Box, Floats, boxes, fit_shape
from dfitool.diagnostics.field_series import FieldSeries

_LONGEST_SEGMENT = 512
_BLOCK_VALUES = 2**21


class Signals(NamedTuple):
    """Some numbers that vary in time, and how their variances add up to those of the field."""

    read: Callable[[int], Floats]  # all of them, at one time
    weights: Floats
    bins: Array


def segment_length(count: int) -> int:
    return min(count, _LONGEST_SEGMENT)


def signals_at_once(count: int) -> int:
    return _BLOCK_VALUES // segment_length(count)


def stored_signals(field: FieldSeries, bins: Array) -> Iterator[Signals]:
    """The stored numbers themselves. `bins` is shaped like one level."""
    weights = field.as_stored(field.geometry.norm_weights / field.level_count)
    weights, bins = (np.broadcast_to(a, field.shape) for a in (weights, field.as_stored(bins)))

    def read(box: Box, index: int) -> Floats:
        return field.read(index, box).ravel()

    for box in boxes(field.shape, fit_shape(field.shape, signals_at_once(len(field)))):
        yield Signals(partial(read, box), weights[box].ravel(), bins[box].ravel())


def power_spectrum(
    parts: Iterable[Signals], count: int, bin_count: int, of_tendency: bool = False
) -> Floats:
    """Variance by frequency and bin. Row j is at j/(2·rows − 2) cycles a step.

    Each segment loses its mean, and is tapered with a Hann window and padded to twice its length.
    A tendency also loses its trend, which is the slow flow's.
    """
    length = segment_length(count)
    starts = np.unique(
        np.linspace(0, count - length, -(-2 * (count - length) // length) + 1).round().astype(int)
    )
    size = length - of_tendency
    taper = np.hanning(size + 2)[1:-1, np.newaxis]
    ramp = np.linspace(-1, 1, size)[:, np.newaxis]
    power = np.zeros((size + 1, bin_count))
    for signals in parts:
        for start in starts:
            block = np.stack([signals.read(index) for index in range(start, start + length)])
            block = np.diff(block, axis=0) if of_tendency else block
            block -= block.mean(axis=0)
            if of_tendency:
                block -= ramp * (ramp * block).sum(axis=0) / np.sum(ramp**2)
            block *= taper
            amplitudes = np.fft.rfft(np.nan_to_num(block, copy=False), 2 * size, axis=0)
            for row, amplitude in zip(power, amplitudes, strict=True):
                row += np.bincount(
                    signals.bins, signals.weights * np.abs(amplitude) ** 2, bin_count
                )
    power[1:-1] *= 2  # for the negative frequencies
    return np.asarray(power / (2 * size * np.sum(taper**2) * len(starts)))
