"""Consecutive values of a field as they are stored, with all that it takes to decode them."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from dfitool.common.arrays import Array, Floats


class Encoding(NamedTuple):
    missing: tuple[Any, ...] = ()  # stored values that stand for no value, besides NaN
    scale: float = 1.0
    offset: float = 0.0
    unsigned: bool = False
    valid_range: tuple[float, float] | None = None  # physical; reported on, never applied

    def decode(self, stored: Array, out: Floats | None = None) -> Floats:
        """Physical values in float64, with NaN where they are missing."""
        values = np.empty(stored.shape) if out is None else out
        numbers = stored.view(stored.dtype.str.replace("i", "u")) if self.unsigned else stored
        with np.errstate(invalid="ignore", over="ignore"):
            np.copyto(values, numbers)
            for mark in map(float, self.missing):
                wrap = 256.0**stored.itemsize if self.unsigned and mark < 0 else 0
                np.copyto(values, np.nan, where=values == mark + wrap)
            if self.scale != 1 or self.offset != 0:
                values *= self.scale
                values += self.offset
        return values


class InFile(NamedTuple):
    """Bytes that the compiled kernel reads for itself, a cacheful at a time."""

    descriptor: int
    offset: int
    read_at: Callable[[int, Array], None]  # Python's way, whose errors name the file


class Stretch(NamedTuple):
    """value[i] = (number[picks[i]] · scale + offset) · factors[classes[i]], and then the patch.

    compiled.c takes the members in this order.
    """

    data: Array | InFile  # bytes
    size: int  # how many values it gives
    kind: str  # "f" for IEEE floats, "u" or "i" for integers
    bits: int  # of each number. Integers may have any width up to 64, and are then big-endian.
    big_endian: bool
    encoding: Encoding
    first_bit: int = 0  # where number 0 begins; negative if `data` starts at a later one
    shuffled: bool = False  # the first bytes of all numbers, then the second bytes, and so on
    picks: Array | None = None  # int32; by default 0, 1, 2, ...
    classes: Array | None = None  # int32
    factors: Floats | None = None
    patch_places: Array | None = None  # int32, rising: values that are stored apart, or missing
    patch_values: Floats | None = None

    def decode(self, out: Floats | None = None) -> Floats:
        values = self.encoding.decode(self._numbers(), out)
        if self.factors is not None:
            with np.errstate(over="ignore", invalid="ignore"):
                values *= self.factors[self.classes]
        if self.patch_places is not None:
            values[self.patch_places] = self.patch_values
        return values

    def missing_at(self, places: Array) -> "Stretch":
        nothing = np.full(len(places), np.nan)
        return self._replace(patch_places=places.astype(np.int32), patch_values=nothing)

    def fetched(self) -> Array:
        if not isinstance(self.data, InFile):
            return self.data
        data = np.empty(self.size * self.bits // 8, np.uint8)
        self.data.read_at(self.data.offset, data)
        return data

    def _numbers(self) -> Array:
        data = self.fetched()
        if not self.bits:
            return np.zeros(self.size, np.uint8)
        if self.bits in (8, 16, 32, 64) and self.first_bit % self.bits == 0:
            dtype = np.dtype(f"{'>' if self.big_endian else '<'}{self.kind}{self.bits // 8}")
            first = self.first_bit // self.bits
            data = data[: len(data) - len(data) % dtype.itemsize]
            if self.shuffled:
                planes = data.reshape(dtype.itemsize, -1)[:, first : first + self.size]
                return np.stack(list(planes), axis=1).view(dtype).ravel()
            numbers = np.frombuffer(data.data, dtype)
            return (
                numbers[first:][: self.size] if self.picks is None else numbers[self.picks + first]
            )
        picks = np.arange(self.size) if self.picks is None else self.picks.astype(np.int64)
        starts = picks * self.bits + self.first_bit
        padded = np.concatenate([data, np.zeros(9, np.uint8)])
        # Any eight bytes, as one integer.
        words: Array = np.ndarray(len(data) + 1, ">u8", padded, strides=(1,))
        skipped = (starts & 7).astype(np.uint8)
        starts >>= 3
        aligned = words[starts] << skipped
        if self.bits > 56:
            aligned |= padded[starts + 8].astype(np.uint16) >> (8 - skipped)
        return np.asarray(aligned >> np.uint8(64 - self.bits))


#: One state of a sum: its stretches in order, its weight or a row of weights that repeats, and an
#: array to get its values if they are wanted.
Addend: TypeAlias = tuple[list[Stretch], float | Floats, Floats | None]


def plain_stretch(stored: Array, encoding: Encoding = Encoding()) -> Stretch:  # noqa: B008
    data, dtype = np.ascontiguousarray(stored).reshape(-1).view(np.uint8), stored.dtype
    return Stretch(data, stored.size, dtype.kind, 8 * dtype.itemsize, dtype.str[0] == ">", encoding)


def accumulate(total: Floats | None, size: int, states: list[Addend]) -> int:
    """Add the states to `total` in turn, and count the values outside their valid range."""
    out_of_range, scratch = 0, np.empty(size)
    for stretches, weight, keep in states:
        rest = values = scratch if keep is None else keep
        for stretch in stretches:
            own, rest = stretch.decode(rest[: stretch.size]), rest[stretch.size :]
            if limits := stretch.encoding.valid_range:
                out_of_range += int(np.count_nonzero((own < limits[0]) | (own > limits[1])))
        if total is not None:
            rows = (-1, np.size(weight)) if np.ndim(weight) else (size,)
            with np.errstate(invalid="ignore", over="ignore"):
                np.multiply(values.reshape(rows), weight, out=scratch.reshape(rows))
                total += scratch
    return out_of_range
