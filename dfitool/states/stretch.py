"""Consecutive values of a field as they are stored, with all that it takes to decode them."""

from typing import NamedTuple

import numpy as np

from dfitool.arrays import Array, Floats
from dfitool.states.source import Encoding


class Stretch(NamedTuple):
    """value[i] = (number[picks[i]] · scale + offset) · factors[classes[i]], and then the patch."""

    data: Array  # bytes
    size: int  # how many values it gives
    kind: str  # "f" for IEEE floats, "u" or "i" for integers
    bits: int  # of each number. Integers may have any width up to 64, and are then big-endian.
    big_endian: bool
    encoding: Encoding
    first_bit: int = 0  # where number 0 begins; negative if `data` starts at a later one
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

    def _numbers(self) -> Array:
        if not self.bits:
            return np.zeros(self.size, np.uint8)
        if self.bits in (8, 16, 32, 64) and self.first_bit % self.bits == 0:
            dtype = np.dtype(f"{'>' if self.big_endian else '<'}{self.kind}{self.bits // 8}")
            numbers = np.frombuffer(self.data.data, dtype, len(self.data) // dtype.itemsize)
            first = self.first_bit // self.bits
            return (
                numbers[first:][: self.size] if self.picks is None else numbers[self.picks + first]
            )
        picks = np.arange(self.size) if self.picks is None else self.picks.astype(np.int64)
        starts = picks * self.bits + self.first_bit
        padded = np.concatenate([self.data, np.zeros(9, np.uint8)])
        # Any eight bytes, as one integer.
        words: Array = np.ndarray(len(self.data) + 1, ">u8", padded, strides=(1,))
        skipped = (starts & 7).astype(np.uint8)
        starts >>= 3
        aligned = words[starts] << skipped
        if self.bits > 56:
            aligned |= padded[starts + 8].astype(np.uint16) >> (8 - skipped)
        return np.asarray(aligned >> np.uint8(64 - self.bits))


def plain_stretch(values: Floats) -> Stretch:
    """Values that are decoded already."""
    return Stretch(
        values.astype("<f8", copy=False).view(np.uint8), len(values), "f", 64, False, Encoding()
    )
