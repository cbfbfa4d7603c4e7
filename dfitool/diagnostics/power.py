"""Power against frequency, by Welch's method, in bounded memory."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from dfitool.arrays import Array, Box, Floats, boxes, fit_shape
from dfitool.diagnostics.field_series import FieldSeries
from dfitool.engine.threads import in_threads
from dfitool.engine.tiling import thread_count

_LONGEST_SEGMENT = 512
_BLOCK_VALUES = 2**21
_CACHED_VALUES = 2**16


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
    transform = _transform(length, of_tendency)

    def power_of(signals: Signals) -> Floats:
        power, order = (
            np.zeros((len(transform), bin_count)),
            np.argsort(signals.bins, kind="stable"),
        )
        bins, weights = signals.bins[order], signals.weights[order]
        for start in starts:
            block = np.stack([signals.read(index) for index in range(start, start + length)])
            block -= block[0].copy()  # so that a large mean costs no digits
            for part in boxes(order.shape, (_CACHED_VALUES // length,)):
                squares = transform @ block.take(order[part], axis=1)
                squares *= squares
                squares[:, np.isnan(squares[0])] = 0
                own, firsts = np.unique(bins[part], return_index=True)
                power[:, own] += np.add.reduceat(squares * weights[part], firsts, axis=1)
        return power

    power = np.zeros((len(transform), bin_count))
    for part in in_threads(power_of, parts, thread_count(None, 24 * _BLOCK_VALUES)):
        power += part
    return np.asarray(power.reshape(2, -1, bin_count).sum(axis=0) / len(starts))


def _transform(length: int, of_tendency: bool) -> Floats:
    """From a segment to its real and then its imaginary amplitudes, all steps in one matrix."""
    steps = np.diff(np.eye(length), axis=0) if of_tendency else np.eye(length)
    size = len(steps)
    taper = np.hanning(size + 2)[1:-1, np.newaxis]
    ramp = np.linspace(-1, 1, size)[:, np.newaxis]
    steps -= steps.mean(axis=0)
    if of_tendency:
        steps -= ramp * (ramp * steps).sum(axis=0) / np.sum(ramp**2)
    amplitudes = np.fft.rfft(steps * taper, 2 * size, axis=0) / np.sqrt(2 * size * np.sum(taper**2))
    amplitudes[1:-1] *= np.sqrt(2)  # for the negative frequencies
    return np.concatenate([amplitudes.real, amplitudes.imag])
