"""This module measures power against frequency by Welch's method, in bounded memory.

A segment is an array whose first axis is time, with a column for each number that varies.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np

from dfitool.common.arrays import Array, Box, Floats, box_shape, boxes, fit_shape
from dfitool.diagnostics.field_series import FieldSeries
from dfitool.engine.threads import in_threads
from dfitool.engine.tiling import thread_count

_LONGEST_SEGMENT = 512  # states
_BLOCK_VALUES = 2**21  # what one thread holds at once
_CACHED_VALUES = 2**16  # what is transformed at once, so that it stays in the processor's cache

#: A treatment is a linear operation on a segment, which is applied before its spectrum is taken.
Treatment: TypeAlias = Callable[[Floats], Floats]


class Signals(NamedTuple):
    """Signals are some of a field's numbers, few enough to be held for a whole segment."""

    read: Callable[[int], Floats]  # gives all of them, in the state of that index
    weights: Floats  # of each one's variance in the variance of the field
    bins: Array  # the bin to which each one's power is added


def segment_length(state_count: int) -> int:
    """Return the number of states in each segment of a series."""
    return min(state_count, _LONGEST_SEGMENT)


def signals_at_once(state_count: int) -> int:
    """Return how many numbers one `Signals` may hold, for a series of that many states."""
    return _BLOCK_VALUES // segment_length(state_count)


def stored_signals(
    field: FieldSeries, bins: Array, levels: Sequence[Box] = ()
) -> Iterator[Signals]:
    """Yield the field's stored numbers in groups, from `levels` or by default from all levels.

    `bins` is shaped like one level, and gives the bin of each number on it.
    """
    level_weights = field.geometry.norm_weights / (len(levels) or field.level_count)
    weights = np.broadcast_to(field.as_stored(level_weights), field.shape)
    bins = np.broadcast_to(field.as_stored(bins), field.shape)

    def read(box: Box, index: int) -> Floats:
        return field.read(index, box).ravel()

    for block in boxes(field.shape, fit_shape(field.shape, signals_at_once(len(field)))):
        wanted = _overlaps(block, levels) if levels else [block]
        for box in wanted:
            yield Signals(partial(read, box), weights[box].ravel(), bins[box].ravel())


def _overlaps(block: Box, levels: Sequence[Box]) -> Iterator[Box]:
    """Yield the part of `block` on each of the levels that it reaches."""
    for level in levels:
        overlap = tuple(
            slice(max(in_block.start, in_level.start), min(in_block.stop, in_level.stop))
            for in_block, in_level in zip(block, level, strict=True)
        )
        if all(size > 0 for size in box_shape(overlap)):
            yield overlap


def departures(segment: Floats) -> Floats:
    """Return a segment less its mean in time."""
    return np.asarray(segment - segment.mean(axis=0))


def changes(segment: Floats) -> Floats:
    """Return the change over each step of a segment."""
    return np.diff(segment, axis=0)


def detrended_changes(segment: Floats) -> Floats:
    """Return the changes over each step less their mean and trend, which are the slow flow's."""
    centred = departures(changes(segment))
    ramp = np.linspace(-1, 1, len(centred))[:, np.newaxis]
    return np.asarray(centred - ramp * (ramp * centred).sum(axis=0) / np.sum(ramp**2))


def power_spectra(
    groups: Iterable[Signals], state_count: int, bin_count: int, *treatments: Treatment
) -> list[Floats]:
    """Return, for each treatment, the variance of all `groups` by frequency and bin.

    Each segment is treated, tapered with a Hann window, and padded to twice its length. The rows
    of a result are evenly spaced from 0 to half a cycle a step. A signal is left out of any
    segment in which it has a missing value.
    """
    length = segment_length(state_count)
    starts = _segment_starts(state_count)
    matrices = [_amplitude_matrix(length, treatment) for treatment in treatments]
    joint_matrix = np.concatenate(matrices)

    def power_of(signals: Signals) -> Floats:
        power = np.zeros((len(joint_matrix), bin_count))
        # Once the signals are sorted by bin, each bin is a sum over consecutive columns.
        order = np.argsort(signals.bins, kind="stable")
        bins, weights = signals.bins[order], signals.weights[order]
        for start in starts:
            segment = np.stack([signals.read(index) for index in range(start, start + length)])
            segment -= segment[0].copy()  # so that a large mean costs no digits
            for part in boxes(order.shape, (_CACHED_VALUES // length,)):
                squares = joint_matrix @ segment.take(order[part], axis=1)
                squares *= squares
                squares[:, np.isnan(squares[0])] = 0
                bins_met, bin_starts = np.unique(bins[part], return_index=True)
                power[:, bins_met] += np.add.reduceat(squares * weights[part], bin_starts, axis=1)
        return power

    total = np.zeros((len(joint_matrix), bin_count))
    for power in in_threads(power_of, groups, thread_count(None, 24 * _BLOCK_VALUES)):
        total += power
    ends = np.cumsum([len(matrix) for matrix in matrices])
    by_treatment = np.split(total / len(starts), ends[:-1])
    # The squares of the real and of the imaginary amplitudes are added.
    return [squares.reshape(2, -1, bin_count).sum(axis=0) for squares in by_treatment]


def _segment_starts(state_count: int) -> Array:
    """Return the first state of each segment, spread evenly so that they overlap by about half."""
    length = segment_length(state_count)
    last_start = state_count - length
    segment_count = math.ceil(2 * last_start / length) + 1
    return np.unique(np.linspace(0, last_start, segment_count).round().astype(int))


def spectra_of_pure_waves(angles: Floats, state_count: int, treatment: Treatment) -> Floats:
    """Return the spectra that `power_spectra` would measure for a cosine and for a sine.

    `angles` are the waves' frequencies in radians a step. The result's axes are the phase (cosine,
    then sine), the measured frequency, and the angle.
    """
    length = segment_length(state_count)
    steps_from_centre = np.arange(length) - (length - 1) / 2
    # No treatment sees a constant, and taking 1 away keeps the digits of the slowest waves.
    waves = np.expm1(1j * np.outer(steps_from_centre, angles))
    squares = (_amplitude_matrix(length, treatment) @ np.stack([waves.real, waves.imag])) ** 2
    return np.asarray(squares.reshape(2, 2, -1, len(angles)).sum(axis=1))


def _amplitude_matrix(length: int, treatment: Treatment) -> Floats:
    """Return one matrix that treats, tapers, pads and transforms a segment of `length` states.

    Its rows give the real amplitude at each frequency, and then the imaginary ones.
    """
    treated = treatment(np.eye(length))
    size = len(treated)
    taper = np.hanning(size + 2)[1:-1, np.newaxis]
    amplitudes = np.fft.rfft(treated * taper, 2 * size, axis=0)
    amplitudes /= np.sqrt(2 * size * np.sum(taper**2))
    amplitudes[1:-1] *= np.sqrt(2)  # for the negative frequencies
    return np.concatenate([amplitudes.real, amplitudes.imag])
