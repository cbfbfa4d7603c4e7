"""A packing says how the values of one packed level lie in its bytes.

Each kind of packing hands the kernel a `Stretch`, which is decoded only as it is summed.
"""

import math
from typing import NamedTuple, Protocol

import numpy as np

from dfitool.common.arrays import Array, Floats
from dfitool.files.handles import Handles
from dfitool.formats.levels.arrangement import Arrangement, factors_of
from dfitool.kernel.stretch import Encoding, Stretch, plain_stretch
from dfitool.kernel.weighted_sum import decode

_READ_WHOLE = 2**21  # bytes; a span up to this size is read in one go


class BadLevelError(ValueError):
    """A packed level cannot be used. The text completes a sentence that opens with its name."""


def _bytes_for(bits: int) -> int:
    """Return how many whole bytes it takes to hold so many bits."""
    return (bits + 7) // 8


class Span:
    """A span gives the bytes of a packed level. It reads a small one once, a large one in parts."""

    def __init__(self, path: str, offset: int, size: int, handles: Handles) -> None:
        self.size = size
        self._path = path
        self._offset = offset
        self._handles = handles
        self._whole: Array | None = None
        self._is_reversed = False

    def reversed_from(self, start: int) -> "Span":
        """Return the span from `start` on with each eight bytes reversed, as FA stores GRIB."""
        rest = Span(self._path, self._offset + start, self.size - start, self._handles)
        rest._is_reversed = True
        if self._whole is not None:
            rest._whole = self._whole[start:].view(np.uint64).byteswap().view(np.uint8)
        return rest

    def read(self, start: int, stop: int) -> Array:
        """Return the bytes from `start` up to `stop` as an array, which may be a view."""
        if not 0 <= start <= stop <= self.size:
            raise BadLevelError("is damaged: it is shorter than its contents")
        if self._whole is None and self.size <= _READ_WHOLE:
            self._whole = self._fetch(0, self.size)
        return self._fetch(start, stop) if self._whole is None else self._whole[start:stop]

    def bytes_at(self, start: int, size: int) -> bytes:
        """Return a copy of `size` bytes from `start` on."""
        return self.read(start, start + size).tobytes()

    def _fetch(self, start: int, stop: int) -> Array:
        """Read these bytes from the file."""
        first, last = start, stop
        if self._is_reversed:  # only whole words of eight bytes can be turned round
            first -= start % 8
            last += -stop % 8
        data = np.empty(last - first, np.uint8)
        if len(data):
            self._handles.read_at(self._path, self._offset + first, data)
        if self._is_reversed:
            data.view(np.uint64).byteswap(inplace=True)
        return data[start - first : stop - first]


class Packing(Protocol):
    """A packing gives any run of a level's values, in the order of dfitool's layout."""

    def stretch(self, first: int, size: int) -> Stretch:
        """Return `size` values from the index `first` on, ready to be decoded."""


class Numbers(NamedTuple):
    """The plainest packing is a run of numbers of one kind and width, one for each value."""

    span: Span
    start: int  # the byte of the span at which they begin
    size: int  # how many there are
    kind: str = "f"  # "f" for IEEE floats, "u" for unsigned integers
    bits: int = 64
    encoding: Encoding = Encoding()
    big_endian: bool = True

    @property
    def end(self) -> int:
        """Return the offset of the first byte after the numbers."""
        return self.start + _bytes_for(self.size * self.bits)

    def check_end(self, end: int, padding: int) -> None:
        """Check that the numbers stop at most `padding` bytes before `end`, and scale finitely.

        Neither format has a checksum, so nothing else shows that their count and width are right.
        """
        if not (0 <= self.bits <= 64 and 0 <= end - self.end <= padding):
            raise BadLevelError(
                f"is damaged, or on another grid: {end - self.start} bytes are not "
                f"{self.size} numbers of {self.bits} bits"
            )
        if not (math.isfinite(self.encoding.scale) and math.isfinite(self.encoding.offset)):
            raise BadLevelError("is damaged: its scale factors are not finite")

    def stretch(self, first: int, size: int, picks: Array | None = None) -> Stretch:
        """Return `size` numbers: those from `first` on, or else those at the indices `picks`."""
        if picks is None:
            low, high = first, first + size
        elif size >= self.size:
            low, high = 0, self.size
        else:
            low, high = int(picks.min()), int(picks.max()) + 1
        bits = self.bits if self.size else 0
        skipped_bytes = low * bits // 8
        data = self.span.read(self.start + skipped_bytes, self.start + _bytes_for(high * bits))
        # Picks count from the very first number, which may lie before the bytes that were read.
        first_bit = (first * bits if picks is None else 0) - 8 * skipped_bytes
        return Stretch(
            data, size, self.kind, bits, self.big_endian, self.encoding, first_bit, picks=picks
        )


class Masked(NamedTuple):
    """In this packing only the points that a bitmap marks have a number. The rest are missing."""

    numbers: Numbers
    bitmap: Array  # bytes, with one bit for each point

    def stretch(self, first: int, size: int) -> Stretch:
        """Return `size` values from the index `first` on, with NaN for the unmarked points."""
        first_byte, first_bit = divmod(first, 8)
        wanted = slice(first_bit, first_bit + size)
        is_present = np.unpackbits(self.bitmap[first_byte : _bytes_for(first + size)])
        present_before = int(np.bitwise_count(self.bitmap[:first_byte]).sum())
        picks = np.cumsum(is_present, dtype=np.int32)[wanted]
        picks += present_before - 1
        missing = np.flatnonzero(is_present[wanted] == 0)
        return self.numbers.stretch(0, size, picks.clip(min=0)).missing_at(missing)


def masked(numbers: Numbers, bitmap: Array, points: int) -> Masked:
    """Pair the numbers with a bitmap of `points` bits, which must mark one point for each."""
    if 8 * len(bitmap) < points or np.unpackbits(bitmap, count=points).sum() != numbers.size:
        raise BadLevelError("is damaged: its bitmap does not fit its values")
    return Masked(numbers, bitmap)


class Spectral(NamedTuple):
    """In this packing the large scales are exact, and the rest are packed.

    Those were first multiplied by a power of the Laplacian, to even out their sizes.
    """

    arrangement: Arrangement
    packed: Numbers
    exact: Numbers | None
    power: float

    def stretch(self, first: int, size: int) -> Stretch:
        """Return `size` values from the index `first` on, with the exact ones as a patch."""
        arrangement = self.arrangement
        wanted = slice(first, first + size)
        low, high = 0, len(arrangement.exact_places)
        if size < len(arrangement.slots):
            bounds = np.array([first, first + size], np.int32)
            low, high = np.searchsorted(arrangement.exact_places, bounds)
        factors = factors_of(arrangement, self.power) if self.power else None
        # The last factor is that of the smallest scale, and so the first to overflow or vanish.
        if factors is not None and not 0 < factors[-1] < np.inf:
            raise BadLevelError(f"is damaged: its Laplacian has the power {self.power:g}")
        exact = np.zeros(arrangement.exact_count + 1)  # the last stands for what is always zero
        if self.exact is not None:
            decode([self.exact.stretch(0, self.exact.size)], exact[:-1])
        return self.packed.stretch(0, size, arrangement.slots[wanted])._replace(
            classes=arrangement.classes[wanted] if self.power else None,
            factors=factors,
            patch_places=arrangement.exact_places[low:high] - np.int32(first),
            patch_values=exact.take(arrangement.exact_slots[low:high]),
        )


class Decoded(NamedTuple):
    """This stands for any packing that ecCodes has already decoded for us."""

    values: Floats

    def stretch(self, first: int, size: int) -> Stretch:
        """Return `size` values from the index `first` on."""
        return plain_stretch(self.values[first : first + size])
