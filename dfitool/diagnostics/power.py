"""Power against frequency, by Welch's method, in bounded memory."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np

from dfitool.common.arrays import Array, Box, Floats, box_shape, boxes, fit_shape
from dfitool.diagnostics.field_series import FieldSeries
from dfitool.engine.threads import in_threads
from dfitool.engine.tiling import thread_count

_LONGEST_SEGMENT = 512
_BLOCK_VALUES = 2**21
_CACHED_VALUES = 2**16

Treatment: TypeAlias = Callable[[Floats], Floats]


class Signals(NamedTuple):
    """Some numbers that vary in time, and how their variances add up to those of the field."""

    read: Callable[[int], Floats]  # all of them, at one time
    weights: Floats
    bins: Array


def segment_length(count: int) -> int:
    return min(count, _LONGEST_SEGMENT)


def signals_at_once(count: int) -> int:
    return _BLOCK_VALUES // segment_length(count)


def stored_signals(
    field: FieldSeries, bins: Array, levels: Sequence[Box] = ()
) -> Iterator[Signals]:
    """The stored numbers themselves, on some `levels` or all. `bins` is shaped like one level."""
    weights = field.as_stored(field.geometry.norm_weights / (len(levels) or field.level_count))
    weights, bins = (np.broadcast_to(a, field.shape) for a in (weights, field.as_stored(bins)))

    def read(box: Box, index: int) -> Floats:
        return field.read(index, box).ravel()

    for box in boxes(field.shape, fit_shape(field.shape, signals_at_once(len(field)))):
        for own in filter(None, [_shared(box, level) for level in levels]) if levels else [box]:
            yield Signals(partial(read, own), weights[own].ravel(), bins[own].ravel())


def _shared(one: Box, other: Box) -> Box | None:
    pairs = zip(one, other, strict=True)
    box = tuple(slice(max(a.start, b.start), min(a.stop, b.stop)) for a, b in pairs)
    return box if min(box_shape(box), default=1) > 0 else None


def departures(segment: Floats) -> Floats:
    return np.asarray(segment - segment.mean(axis=0))


def changes(segment: Floats) -> Floats:
    return np.diff(segment, axis=0)


def swings(segment: Floats) -> Floats:
    """The changes without their mean and their trend, which are the slow flow's."""
    steps = departures(changes(segment))
    ramp = np.linspace(-1, 1, len(steps))[:, np.newaxis]
    return np.asarray(steps - ramp * (ramp * steps).sum(axis=0) / np.sum(ramp**2))


def power_spectra(
    parts: Iterable[Signals], count: int, bin_count: int, *treatments: Treatment
) -> list[Floats]:
    """For each treatment, variance by frequency and bin. Row j is at j/(2·rows − 2) cycles a step.

    Each segment is treated, tapered with a Hann window, and padded to twice its length.
    """
    length = segment_length(count)
    starts = np.unique(
        np.linspace(0, count - length, -(-2 * (count - length) // length) + 1).round().astype(int)
    )
    transforms = [_transform(length, treatment) for treatment in treatments]
    transform = np.concatenate(transforms)

    def power_of(signals: Signals) -> Floats:
        power = np.zeros((len(transform), bin_count))
        order = np.argsort(signals.bins, kind="stable")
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
    each = np.split(power / len(starts), np.cumsum([len(own) for own in transforms])[:-1])
    return [own.reshape(2, -1, bin_count).sum(axis=0) for own in each]


def seen_as(angles: Floats, count: int, treatment: Treatment) -> Floats:
    """The spectra of a cosine and of a sine, for each of `angles`, in radians a step."""
    length = segment_length(count)
    waves = np.expm1(1j * np.outer(np.arange(length) - (length - 1) / 2, angles))
    squares = (_transform(length, treatment) @ np.stack([waves.real, waves.imag])) ** 2
    return np.asarray(squares.reshape(2, 2, -1, len(angles)).sum(axis=1))


def _transform(length: int, treatment: Treatment) -> Floats:
    """From a segment to its real and then its imaginary amplitudes, all steps in one matrix."""
    size = len(steps := treatment(np.eye(length)))
    taper = np.hanning(size + 2)[1:-1, np.newaxis]
    amplitudes = np.fft.rfft(steps * taper, 2 * size, axis=0) / np.sqrt(2 * size * np.sum(taper**2))
    amplitudes[1:-1] *= np.sqrt(2)  # for the negative frequencies
    return np.concatenate([amplitudes.real, amplitudes.imag])
