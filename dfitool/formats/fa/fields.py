"""An FA article that is a field holds one packed level.

Its first word is the code of its packing, and its second is 1 if it is spectral or else 0.
"""

import re
import struct
from typing import NamedTuple

import numpy as np

from dfitool.common.arrays import Array, Floats
from dfitool.errors import printable
from dfitool.files.handles import Handles
from dfitool.formats.fa.container import INTEGER, REAL, WORD_BYTES, ceiling_ratio
from dfitool.formats.fa.frame import Frame
from dfitool.formats.levels import eccodes_library, grib2
from dfitool.formats.levels.arrangement import Subset, Truncation, arrangement_of
from dfitool.formats.levels.header import FILL
from dfitool.formats.levels.packing import BadLevelError, Decoded, Numbers, Packing, Span, Spectral
from dfitool.kernel.stretch import Encoding

# These are the codes of the packings, which the model's namelist sets with NVGRIB.
UNPACKED = 0  # doubles, with n outer
UNPACKED_M_OUTER = -1  # doubles, in the model's order
_UNPACKED_SINGLE = -2  # floats, with n outer
_GRIB0 = 2  # integers between two extremes, in a message of GRIB edition 0
FIRST_GRIB2 = 100  # this code and all above it stand for a whole GRIB message
_GRIB2_SCALING_EXACT = 101  # here the decimal scale applies to the exact coefficients too
_UNPACKED_CODES = (UNPACKED, UNPACKED_M_OUTER, _UNPACKED_SINGLE)
_UNREAD_PACKINGS = {1: "GRIB 0 without extremes", 3: "GRIBEX", 4: "GRIBEX of second order"}

SPECTRAL, GRID_POINT = "spectral", "grid-point"

#: So many bytes at the start of an article tell whether it is a field.
HEAD_BYTES = 64

_PREFIX_WORDS = 2  # the code of the packing, and the spectral flag
_PREFIX_BYTES = _PREFIX_WORDS * WORD_BYTES
_MESSAGE_AT = 24  # no message starts before this byte, since a word for the bits comes first
_REVERSED_MARK = slice(_MESSAGE_AT + 4, _MESSAGE_AT + 8)  # "GRIB", once its word is turned round

# With packing 2, these lie between the prefix and the message.
_GRIB0_GRID_HEAD = struct.Struct(">q2d")  # the bits, the least value and the greatest
_GRIB0_SPECTRAL_HEAD = struct.Struct(">3q2d")  # the subtruncation and the power follow the bits
_GRIB0_BITS_AT, _GRIB0_NUMBERS_AT = 38, 39  # offsets in the message
_GRIB0_PADDING = 16  # bytes after the numbers, with the message's end mark

_ALWAYS_A_FIELD = re.compile(r"S\d{3}.+|SURFPRESSION")


def field_kind(name: str, size: int, head: bytes, frame: Frame) -> str | None:
    """Return `SPECTRAL` or `GRID_POINT` for an article that is a field, and None for any other.

    The article has `size` bytes, and `head` holds its first `HEAD_BYTES`. Nothing marks a field as
    such, so its length or a GRIB signature must tell.
    """
    code, spectral_flag = struct.unpack_from(">2q", head.ljust(_PREFIX_BYTES, b"\xff"))
    kind = SPECTRAL if spectral_flag else GRID_POINT
    if _ALWAYS_A_FIELD.fullmatch(name):
        return kind  # if it does not look like a field it is damaged, which must not pass unseen
    if spectral_flag not in (0, 1) or size < _PREFIX_BYTES + WORD_BYTES:
        return None
    if code in _UNPACKED_CODES:
        count = frame.truncation.size(code != UNPACKED_M_OUTER) if spectral_flag else frame.points
        words = ceiling_ratio(count, 2) if code == _UNPACKED_SINGLE else count
        is_field = size // WORD_BYTES == _PREFIX_WORDS + words
    elif code >= FIRST_GRIB2:
        is_field = head[_REVERSED_MARK] == grib2.START_MARK[::-1]
    else:
        is_field = grib2.START_MARK in head[_MESSAGE_AT:]
    return kind if is_field else None


class FieldArticle(NamedTuple):
    """This is the packed level of an FA file: an article, and what the frame expects of it."""

    path: str
    offset: int
    size: int  # bytes
    name: str
    truncation: Truncation | None  # None for a grid-point field
    points: int  # the count of values in dfitool's layout

    def __str__(self) -> str:
        return f"{printable(self.path)}: the article {printable(self.name)}"

    def packing(self, handles: Handles) -> Packing:
        """Read how the article's values are stored, or raise `BadLevelError`."""
        span = Span(self.path, self.offset, self.size, handles)
        code, spectral_flag = struct.unpack(">2q", span.bytes_at(0, _PREFIX_BYTES))
        if spectral_flag != bool(self.truncation):
            raise BadLevelError("is damaged: it is neither spectral nor on the grid")
        if code in _UNPACKED_CODES:
            return self._unpacked(span, code)
        if code == _GRIB0:
            return self._grib0(span)
        if code < FIRST_GRIB2:
            about = _UNREAD_PACKINGS.get(code, "unknown")
        elif _holds_grib2(span):
            return self._grib2(span.reversed_from(_MESSAGE_AT), code)
        else:
            about = "GRIB 1 or an external message"
        raise BadLevelError(
            f"has the packing {code} ({about}), which dfitool does not read. Have the model "
            "write NVGRIB=0, 2 or 123"
        )

    def _unpacked(self, span: Span, code: int) -> Packing:
        """Return the packing of an article of plain doubles or floats."""
        n_outer = code != UNPACKED_M_OUTER
        count = self.truncation.size(n_outer) if self.truncation else self.points
        missing = () if self.truncation else (FILL,)
        if code == _UNPACKED_SINGLE:
            # The floats are swapped in pairs. Reversing each word undoes that and their byte order.
            floats = span.reversed_from(_PREFIX_BYTES)
            encoding = Encoding(tuple(map(np.float32, missing)))
            numbers = Numbers(floats, 0, count, "f", 32, encoding, big_endian=False)
        else:
            numbers = Numbers(span, _PREFIX_BYTES, count, "f", 64, Encoding(missing))
        numbers.check_end(numbers.span.size, padding=WORD_BYTES // 2)
        if self.truncation and n_outer:
            arrangement = arrangement_of(self.truncation, None, n_outer)
            return Spectral(arrangement, numbers, exact=None, power=0)
        return numbers

    def _grib0(self, span: Span) -> Packing:
        """Return the packing of integers that run from the least value to the greatest."""
        head = _GRIB0_SPECTRAL_HEAD if self.truncation else _GRIB0_GRID_HEAD
        message_at = _PREFIX_BYTES + head.size
        head_and_mark = span.bytes_at(_PREFIX_BYTES, head.size + len(grib2.START_MARK))
        bits, *spectral_words, least, greatest = head.unpack_from(head_and_mark)
        if (
            not head_and_mark.endswith(grib2.START_MARK)
            or not 0 < bits <= 64
            or span.bytes_at(message_at + _GRIB0_BITS_AT, 1)[0] != bits
            or greatest < least
        ):
            raise BadLevelError("is damaged: its packing is impossible")
        encoding = Encoding(scale=(greatest - least) / (2**bits - 1), offset=least)
        numbers = Numbers(span, message_at + _GRIB0_NUMBERS_AT, self.points, "u", bits, encoding)
        if self.truncation:
            return _spectral_grib0(numbers, self.truncation, *spectral_words)
        numbers.check_end(span.size, _GRIB0_PADDING)
        return numbers

    def _grib2(self, message: Span, code: int) -> Packing:
        """Return the packing of an article's GRIB 2 message."""
        sections = grib2.sections_of(message.bytes_at)
        factor = 1.0
        if grib2.LOCAL_USE in sections:
            # The section ends in two words a and b, and the values were multiplied by a·10^b.
            _, local_end = sections[grib2.LOCAL_USE]
            last_words = message.bytes_at(local_end - 2 * WORD_BYTES, 2 * WORD_BYTES)
            multiple, exponent = struct.unpack(">2Q", last_words)
            factor = 1 / (multiple * 10.0 ** grib2.signed(exponent, 64))
        scales_exact = code == _GRIB2_SCALING_EXACT
        packing = grib2.packing_of(
            message, sections, self.points, self.truncation, factor, scales_exact
        )
        if packing is not None:
            return packing
        _, data_end = sections[grib2.DATA]
        without_padding = message.bytes_at(0, data_end + len(grib2.END_MARK))
        purpose = f"{self}, with the packing {code},"
        return Decoded(factor * eccodes_library.decoded(without_padding, self.points, purpose))


def _holds_grib2(article: Span) -> bool:
    """Return whether the message in an article is of edition 2."""
    if article.size < _MESSAGE_AT + grib2.INDICATOR_BYTES:
        return False
    # The edition is a message's eighth byte, which comes first in the reversed word.
    return article.bytes_at(_MESSAGE_AT, WORD_BYTES).startswith(b"\2")


def _spectral_grib0(
    numbers: Numbers, truncation: Truncation, subtruncation: int, power: int
) -> Spectral:
    """Return the spectral form of packing 2, whose exact coefficients close the article."""
    if not 0 <= subtruncation < 2**15:
        raise BadLevelError("is damaged: its subtruncation is impossible")
    arrangement = arrangement_of(truncation, Subset(subtruncation, subtruncation), n_outer=True)
    span, exact_count = numbers.span, arrangement.exact_count
    exact = Numbers(span, span.size - WORD_BYTES * exact_count, exact_count)
    start = numbers.start
    if truncation.is_spherical:
        # The message has 7 more bytes of description, and the exact ones again in 4 bytes each.
        start += 7 + 4 * exact_count
    packed = numbers._replace(start=start, size=arrangement.packed_count)
    packed.check_end(exact.start, _GRIB0_PADDING)
    return Spectral(arrangement, packed, exact, power)


def unpacked_article(
    truncation: Truncation | None, n_outer: bool, index: int, values: Floats
) -> Array:
    """Return the bytes of an article that holds the values as doubles.

    They are spectral if there is a `truncation`, and are then stored with n outer or in the model's
    order. `index` is the level's place in its field, which in FA is always 0.
    """
    count = truncation.size(n_outer) if truncation else len(values)
    words = np.empty(_PREFIX_WORDS + count, REAL)
    code = UNPACKED if n_outer else UNPACKED_M_OUTER
    words.view(INTEGER)[:_PREFIX_WORDS] = code, bool(truncation)
    stored = words[_PREFIX_WORDS:]
    if not truncation:
        stored[:] = np.where(np.isnan(values), FILL, values)
    elif not n_outer:
        stored[:] = values
    else:
        stored[arrangement_of(truncation, None, n_outer).slots] = values
        stored[0] = values[0]  # the imaginary parts of m = 0 have no slots, and overwrote the mean
    return words.view(np.uint8)  # or pickling would put the words into this machine's byte order
