"""An FA article that is a field holds one packed level.

Its first word is the code of its packing, and its second is 1 if it is spectral or else 0.
"""

import math
import re
import struct
from typing import NamedTuple

import numpy as np

from dfitool.common.arrays import Array, Floats
from dfitool.errors import printable
from dfitool.files.handles import Handles
from dfitool.formats.fa import grib0
from dfitool.formats.fa.container import INTEGER, REAL, WORD_BYTES, ceiling_ratio
from dfitool.formats.fa.frame import Frame
from dfitool.formats.levels import eccodes_library, grib2
from dfitool.formats.levels.arrangement import Subset, Truncation, arrangement_of
from dfitool.formats.levels.header import FILL
from dfitool.formats.levels.packing import BadLevelError, Decoded, Numbers, Packing, Span, Spectral
from dfitool.kernel.stretch import Encoding, Stretch, plain_stretch
from dfitool.kernel.weighted_sum import decode

# These are the codes of the packings, which the model's namelist sets with NVGRIB.
UNPACKED = 0  # doubles, with n outer
UNPACKED_M_OUTER = -1  # doubles, in the model's order
_UNPACKED_SINGLE = -2  # floats, with n outer
_GRIB0 = 2  # integers between two extremes, in a message of GRIB edition 0
FIRST_GRIB2 = 100  # this code and all above it stand for a whole GRIB message
# Of those the library knows seven ways to pack a grid, each with up to four to pack coefficients.
_MESSAGE_CODES = {grid + way for grid in range(100, 240, 20) for way in range(5)} - {FIRST_GRIB2}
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
_GRIB0_PADDING = 16  # bytes after the numbers, with the message's end mark

_TOTAL_LENGTH = slice(8, 16)  # in the first section of GRIB 2

_ALWAYS_A_FIELD = re.compile(r"S\d{3}.+|SURFPRESSION|SPECSURFGEOPOTEN")
#: An article with such a name is a field unless it is tiny, as the freely named identifier is.
_NAMED_AS_A_FIELD = re.compile(r"(SURF|PROF|CLS).+")


def field_kind(name: str, size: int, head: bytes, frame: Frame) -> str | None:
    """Return `SPECTRAL` or `GRID_POINT` for an article that is a field, and None for any other.

    The article has `size` bytes, and `head` holds its first `HEAD_BYTES`. Nothing marks a field as
    such, so its length or a GRIB signature must tell.
    """
    code, spectral_flag = struct.unpack_from(">2q", head.ljust(_PREFIX_BYTES, b"\xff"))
    kind = SPECTRAL if spectral_flag else GRID_POINT
    if _ALWAYS_A_FIELD.fullmatch(name) or (size > HEAD_BYTES and _NAMED_AS_A_FIELD.fullmatch(name)):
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


class _NorthFirst(NamedTuple):
    """This packing stores its rows from north to south, and gives them from south to north."""

    stored: Packing
    rows: int
    columns: int

    def stretch(self, first: int, size: int) -> Stretch:
        """Return `size` values from the index `first` on, which counts from the south-west."""
        first_row, skipped = divmod(first, self.columns)
        end_row = ceiling_ratio(first + size, self.columns)
        values = np.empty((end_row - first_row) * self.columns)
        decode([self.stored.stretch((self.rows - end_row) * self.columns, values.size)], values)
        turned = values.reshape(-1, self.columns)[::-1].ravel()
        return plain_stretch(turned[skipped : skipped + size])


class FieldArticle(NamedTuple):
    """This is the packed level of an FA file: an article, and what the frame expects of it."""

    path: str
    offset: int
    size: int  # bytes
    name: str
    truncation: Truncation | None  # None for a grid-point field
    points: int  # the count of values in dfitool's layout
    north_first_rows: int = 0  # how many rows a GRIB 2 message has, if it has them north first

    def __str__(self) -> str:
        return f"{printable(self.path)}: the article {printable(self.name)}"

    def packing(self, handles: Handles) -> Packing:
        """Read how the article's values are stored, or raise `BadLevelError`."""
        span, code = self._opened(handles)
        if about := _why_unread(span, code):
            raise BadLevelError(
                f"has the packing {code} ({about}), which dfitool does not read. Have the model "
                "write NVGRIB=0, 2 or 123"
            )
        if code < FIRST_GRIB2:
            return self._grib0(span) if code == _GRIB0 else self._unpacked(span, code)
        packing = self._grib2(span.reversed_from(_MESSAGE_AT), code)
        if rows := self.north_first_rows:
            return _NorthFirst(packing, rows, self.points // rows)
        return packing

    def check_for_copying(self, handles: Handles) -> None:
        """Raise `BadLevelError` if the article is visibly damaged. No value is decoded."""
        span, code = self._opened(handles)
        if _why_unread(span, code):
            return
        if code < FIRST_GRIB2:
            self.packing(handles)
        else:
            message = span.reversed_from(_MESSAGE_AT)
            grib2.packing_of(message, _sections_of(message), self.points, self.truncation)

    def _opened(self, handles: Handles) -> tuple[Span, int]:
        """Return the article's bytes and the code of its packing, if its prefix is possible."""
        span = Span(self.path, self.offset, self.size, handles)
        code, spectral_flag = struct.unpack(">2q", span.bytes_at(0, _PREFIX_BYTES))
        if spectral_flag != bool(self.truncation):
            raise BadLevelError("is damaged: it is neither spectral nor on the grid")
        if code not in _MESSAGE_CODES and code not in (*_UNPACKED_CODES, _GRIB0, *_UNREAD_PACKINGS):
            raise BadLevelError(f"is damaged: it has the packing {code}, which FA does not know")
        return span, code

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
        bits, *spectral_words, least, greatest = head.unpack(
            span.bytes_at(_PREFIX_BYTES, head.size)
        )
        if not (0 < bits <= 64 and 0 <= greatest - least < math.inf):
            raise BadLevelError("is damaged: its packing is impossible")
        encoding = Encoding(scale=(greatest - least) / (2**bits - 1), offset=least)
        numbers = Numbers(span, message_at + grib0.NUMBERS_AT, self.points, "u", bits, encoding)
        if not self.truncation:
            grib0.check_message(span, message_at, numbers, is_spherical=False)
            return numbers
        spectral = _spectral_grib0(numbers, self.truncation, *spectral_words)
        grib0.check_message(span, message_at, spectral.packed, self.truncation.is_spherical)
        return spectral

    def _grib2(self, message: Span, code: int) -> Packing:
        """Return the packing of an article's GRIB 2 message."""
        sections = _sections_of(message)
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


def _why_unread(article: Span, code: int) -> str | None:
    """Return the name of the article's packing if dfitool cannot decode it, and otherwise None."""
    if code >= FIRST_GRIB2 and not _holds_grib2(article):
        return "GRIB 1 or an external message"
    return _UNREAD_PACKINGS.get(code)


def _sections_of(message: Span) -> grib2.Sections:
    """Return the sections of a GRIB 2 message, which must have its start mark and its length."""
    sections = grib2.sections_of(message.bytes_at)
    indicator = message.bytes_at(0, grib2.INDICATOR_BYTES)
    length = max(end for _, end in sections.values()) + len(grib2.END_MARK)
    if not indicator.startswith(grib2.START_MARK):
        raise BadLevelError("is damaged: it lacks its start mark, GRIB")
    if int.from_bytes(indicator[_TOTAL_LENGTH]) != length:
        raise BadLevelError("is damaged: its GRIB sections do not add up to its length")
    return sections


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
