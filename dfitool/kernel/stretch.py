"""This module describes stored values, and defines in NumPy how they are decoded and added."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from dfitool.common.arrays import Array, Floats


class Encoding(NamedTuple):
    """An encoding turns stored numbers into physical values: number · scale + offset.

    compiled.c takes the members in this order.
    """

    missing: tuple[Any, ...] = ()  # stored values that stand for no value, besides NaN
    scale: float = 1.0
    offset: float = 0.0
    unsigned: bool = False  # whether integers of a signed type are to be read as unsigned
    valid_range: tuple[float, float] | None = None  # in physical units; only reported on

    def decode(self, stored: Array, out: Floats | None = None) -> Floats:
        """Return the physical values in float64, with NaN where they are missing.

        They are written to `out` if it is given.
        """
        values = np.empty(stored.shape) if out is None else out
        numbers = stored.view(stored.dtype.str.replace("i", "u")) if self.unsigned else stored
        with np.errstate(invalid="ignore", over="ignore"):
            np.copyto(values, numbers)
            for mark in map(float, self.missing):
                if self.unsigned and mark < 0:
                    mark += 256.0**stored.itemsize  # the same bits, read as unsigned
                np.copyto(values, np.nan, where=values == mark)
            if self.scale != 1 or self.offset != 0:
                values *= self.scale
                values += self.offset
        return values


class InFile(NamedTuple):
    """This says where bytes lie in an open file, for the compiled kernel to read them itself."""

    descriptor: int
    offset: int
    read_at: Callable[[int, Array], None]  # reads in Python, with errors that name the file


class Stretch(NamedTuple):
    """A stretch is consecutive values of a field as stored, with all that it takes to decode them.

        value[i] = (number[picks[i]] · scale + offset) · factors[classes[i]]

    The values at `patch_places` are then replaced by `patch_values`. compiled.c takes the members
    in this order.
    """

    data: Array | InFile  # the stored bytes, or where they lie
    size: int  # how many values it gives
    kind: str  # "f" for IEEE floats, "u" or "i" for integers
    bits: int  # the width of a number, up to 64; unusual widths are unsigned and big-endian
    big_endian: bool
    encoding: Encoding
    first_bit: int = 0  # where number 0 begins; negative if `data` starts at a later one
    shuffled: bool = False  # whether all first bytes come first, then all second bytes, and so on
    picks: Array | None = None  # int32: which number each value takes; by default 0, 1, 2, ...
    classes: Array | None = None  # int32: which of the factors each value takes
    factors: Floats | None = None
    patch_places: Array | None = None  # int32, rising: values that are stored apart, or missing
    patch_values: Floats | None = None

    def decode(self, out: Floats | None = None) -> Floats:
        """Return the physical values as a flat array, which is `out` if that is given."""
        values = self.encoding.decode(self._numbers(), out)
        if self.factors is not None:
            with np.errstate(over="ignore", invalid="ignore"):
                values *= self.factors[self.classes]
        if self.patch_places is not None:
            values[self.patch_places] = self.patch_values
        return values

    def missing_at(self, places: Array) -> "Stretch":
        """Return a copy whose only patch marks the values at the rising `places` as missing."""
        missing = np.full(len(places), np.nan)
        return self._replace(patch_places=places.astype(np.int32), patch_values=missing)

    def fetched(self) -> Array:
        """Return the stored bytes, reading them if they are still in their file."""
        if not isinstance(self.data, InFile):
            return self.data
        data = np.empty(self.size * self.bits // 8, np.uint8)
        self.data.read_at(self.data.offset, data)
        return data

    def _numbers(self) -> Array:
        """Return the stored number of each value, before it is scaled."""
        data = self.fetched()
        if not self.bits:
            return np.zeros(self.size, np.uint8)
        if self.bits in (8, 16, 32, 64) and self.first_bit % self.bits == 0:
            return self._aligned_numbers(data)
        return self._packed_numbers(data)

    def _aligned_numbers(self, data: Array) -> Array:
        """Return numbers that are stored as one of NumPy's types."""
        byte_order = ">" if self.big_endian else "<"
        dtype = np.dtype(f"{byte_order}{self.kind}{self.bits // 8}")
        first = self.first_bit // self.bits
        data = data[: len(data) - len(data) % dtype.itemsize]
        if self.shuffled:
            planes = data.reshape(dtype.itemsize, -1)[:, first : first + self.size]
            return np.stack(list(planes), axis=1).view(dtype).ravel()
        numbers = np.frombuffer(data.data, dtype)
        if self.picks is None:
            return numbers[first:][: self.size]
        return np.asarray(numbers[self.picks + first])

    def _packed_numbers(self, data: Array) -> Array:
        """Return unsigned integers of any width, which may begin in the middle of a byte."""
        picks = np.arange(self.size) if self.picks is None else self.picks.astype(np.int64)
        starts = picks * self.bits + self.first_bit
        skipped_bits = (starts & 7).astype(np.uint8)
        starts >>= 3  # from bits to bytes
        padded = np.concatenate([data, np.zeros(9, np.uint8)])
        # The words overlap: word i is the eight bytes from byte i on, as one integer.
        words: Array = np.ndarray(len(data) + 1, ">u8", padded, strides=(1,))
        left_aligned = words[starts] << skipped_bits
        if self.bits > 56:  # the number may reach into a ninth byte
            left_aligned |= padded[starts + 8].astype(np.uint16) >> (8 - skipped_bits)
        return np.asarray(left_aligned >> np.uint8(64 - self.bits))


#: An addend is one state of a sum. It has the state's stretches in order, its weight or a row of
#: weights that repeats, and an array to receive its decoded values, or None.
Addend: TypeAlias = tuple[list[Stretch], float | Floats, Floats | None]

_AS_STORED = Encoding()


def plain_stretch(stored: Array, encoding: Encoding = _AS_STORED) -> Stretch:
    """Return the stretch of all the values of an array, sharing its memory if it is contiguous."""
    data = np.ascontiguousarray(stored).reshape(-1).view(np.uint8)
    dtype = stored.dtype
    big_endian = dtype.str.startswith(">")
    return Stretch(data, stored.size, dtype.kind, 8 * dtype.itemsize, big_endian, encoding)


def accumulate(total: Floats | None, size: int, states: list[Addend]) -> int:
    """Add the weighted states to `total` in turn, or only decode them if it is None.

    Each state has `size` values. Return how many of all the values lie outside their valid range.
    """
    out_of_range = 0
    scratch = np.empty(size)
    for stretches, weight, keep in states:
        values = scratch if keep is None else keep
        out_of_range += _decode_into(values, stretches)
        if total is not None:
            # Under a row of weights, the values are folded into rows of the same length.
            folded = (-1, np.size(weight)) if np.ndim(weight) else (size,)
            with np.errstate(invalid="ignore", over="ignore"):
                np.multiply(values.reshape(folded), weight, out=scratch.reshape(folded))
                total += scratch
    return out_of_range


def _decode_into(values: Floats, stretches: list[Stretch]) -> int:
    """Fill `values` from consecutive stretches, and count those outside their valid range."""
    out_of_range = 0
    start = 0
    for stretch in stretches:
        decoded = stretch.decode(values[start : start + stretch.size])
        start += stretch.size
        if stretch.encoding.valid_range:
            low, high = stretch.encoding.valid_range
            out_of_range += int(np.count_nonzero((decoded < low) | (decoded > high)))
    return out_of_range
