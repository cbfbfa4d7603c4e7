"""How the values of one record lie in its bytes."""

import math
from typing import NamedTuple, Protocol, Self

import numpy as np

from dfitool.common.arrays import Array, Floats
from dfitool.files.handles import Handles
from dfitool.formats.levels.arrangement import Arrangement, factors_of
from dfitool.kernel.stretch import Encoding, Stretch, plain_stretch
from dfitool.kernel.weighted_sum import decode

_READ_WHOLE = 2**21  # bytes


class BadLevelError(ValueError):
    """Its text completes a sentence that begins with the record's name."""


class Span:
    """A record's bytes. A small one is read once, and a large one part by part."""

    def __init__(self, path: str, offset: int, size: int, handles: Handles) -> None:
        self._path, self._offset, self.size, self._handles = path, offset, size, handles
        self._whole: Array | None = None
        self._is_reversed = False

    def reversed_from(self, start: int) -> "Span":
        """The rest, with each eight bytes in reverse order, as FA keeps a GRIB message."""
        rest = Span(self._path, self._offset + start, self.size - start, self._handles)
        rest._is_reversed = True
        if self._whole is not None:
            rest._whole = self._whole[start:].view("u8").byteswap().view("u1")
        return rest

    def read(self, start: int, stop: int) -> Array:
        if not 0 <= start <= stop <= self.size:
            raise BadLevelError("is damaged: it is shorter than its contents")
        if self._whole is None and self.size <= _READ_WHOLE:
            self._whole = self._fetch(0, self.size)
        return self._fetch(start, stop) if self._whole is None else self._whole[start:stop]

    def bytes(self, start: int, size: int) -> bytes:
        return self.read(start, start + size).tobytes()

    def _fetch(self, start: int, stop: int) -> Array:
        first, last = (start - start % 8, stop + -stop % 8) if self._is_reversed else (start, stop)
        data = np.empty(last - first, np.uint8)
        if len(data):
            self._handles.read_at(self._path, self._offset + first, data)
        if self._is_reversed:
            data.view("u8").byteswap(inplace=True)
        return data[start - first : stop - first]


class Numbers(NamedTuple):
    """`size` numbers of one kind, from the byte `start` on."""

    span: Span
    start: int
    size: int
    kind: str = "f"
    bits: int = 64
    encoding: Encoding = Encoding()
    big_endian: bool = True

    @property
    def end(self) -> int:
        return self.start + -(-self.size * self.bits // 8)

    def fill(self, end: int, slack: int) -> Self:
        """Check that they reach to `end`, but for some padding. Nothing else vouches for them."""
        if not (0 <= self.bits <= 64 and 0 <= end - self.end <= slack):
            raise BadLevelError(
                f"is damaged, or on another grid: {end - self.start} bytes are not "
                f"{self.size} numbers of {self.bits} bits"
            )
        if not (math.isfinite(self.encoding.scale) and math.isfinite(self.encoding.offset)):
            raise BadLevelError("is damaged: its scale factors are not finite")
        return self

    def stretch(self, first: int, size: int, picks: Array | None = None) -> Stretch:
        """The numbers from `first` on, or else the `picks`."""
        low, high = first, first + size
        if picks is not None:
            is_all = size >= self.size
            low, high = (0, self.size) if is_all else (int(picks.min()), int(picks.max()) + 1)
        bits = self.bits if self.size else 0
        skipped = low * bits // 8
        data = self.span.read(self.start + skipped, self.start + -(-high * bits // 8))
        first_bit = (first * bits if picks is None else 0) - 8 * skipped
        return Stretch(
            data, size, self.kind, bits, self.big_endian, self.encoding, first_bit, picks=picks
        )


class Packing(Protocol):
    def stretch(self, first: int, size: int) -> Stretch: ...


class Masked(NamedTuple):
    """Only the points that a bitmap marks have a number."""

    numbers: Numbers
    bitmap: Array

    def stretch(self, first: int, size: int) -> Stretch:
        present = np.unpackbits(self.bitmap[first // 8 : -(-(first + size) // 8)])
        picks = np.cumsum(present, dtype=np.int32)[first % 8 :][:size]
        picks += int(np.bitwise_count(self.bitmap[: first // 8]).sum()) - 1
        missing = np.flatnonzero(present[first % 8 :][:size] == 0)
        return self.numbers.stretch(0, size, picks.clip(min=0)).missing_at(missing)


def masked(numbers: Numbers, bitmap: Array, points: int) -> Masked:
    if 8 * len(bitmap) < points or np.unpackbits(bitmap, count=points).sum() != numbers.size:
        raise BadLevelError("is damaged: its bitmap does not fit its values")
    return Masked(numbers, bitmap)


class Spectral(NamedTuple):
    """The large scales are exact, and the rest were multiplied by a power of the Laplacian."""

    arrangement: Arrangement
    packed: Numbers
    exact: Numbers | None
    power: float

    def stretch(self, first: int, size: int) -> Stretch:
        arrangement, part = self.arrangement, slice(first, first + size)
        low, high = 0, len(arrangement.exact_places)
        if size < len(arrangement.slots):
            low, high = np.searchsorted(
                arrangement.exact_places, np.array([first, first + size], "i4")
            )
        factors = factors_of(arrangement, self.power) if self.power else None
        if factors is not None and not 0 < factors[-1] < np.inf:
            raise BadLevelError(f"is damaged: its Laplacian has the power {self.power:g}")
        exact = np.zeros(arrangement.exact_count + 1)  # the last stands for what is always zero
        if self.exact:
            decode([self.exact.stretch(0, self.exact.size)], exact[:-1])
        return self.packed.stretch(0, size, arrangement.slots[part])._replace(
            classes=arrangement.classes[part] if self.power else None,
            factors=factors,
            patch_places=arrangement.exact_places[low:high] - np.int32(first),
            patch_values=exact.take(arrangement.exact_slots[low:high]),
        )


class Decoded(NamedTuple):
    values: Floats

    def stretch(self, first: int, size: int) -> Stretch:
        return plain_stretch(self.values[first : first + size])
