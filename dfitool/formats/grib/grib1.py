"""This module knows the sections of GRIB 1, and decodes its simple packing of a grid."""

import struct

import numpy as np

from dfitool.formats.levels.grib2 import Sections, signed
from dfitool.formats.levels.packing import Numbers, Packing, Span, masked
from dfitool.kernel.stretch import Encoding

# These are the numbers of the sections. Each opens with its length in three bytes.
PRODUCT, GRID, BITMAP, DATA = 1, 2, 3, 4

INDICATOR_BYTES = 8
LEAST_PRODUCT_BYTES = 28

#: A long message counts its length in units of so many bytes, and is padded to suit.
LONG_UNIT = 120

_DECIMAL_SCALE_AT = INDICATOR_BYTES + 26  # in the message
_PREDEFINED_BITMAP_AT, _BITMAP_AT = 4, 6  # in the bitmap section
_SCALING_AT, _NUMBERS_AT = 3, 11  # in the data section

# Any of these flags of the data section means another packing than the simple one of a grid.
_SPHERICAL_HARMONICS, _COMPLEX_PACKING, _FURTHER_FLAGS = 0x80, 0x40, 0x10


def packing_of(span: Span, sections: Sections, points: int, is_spectral: bool) -> Packing | None:
    """Return how the message in `span` packs `points` values, or None if it needs ecCodes."""
    start, end = sections[DATA]
    scaling = span.bytes_at(start + _SCALING_AT, _NUMBERS_AT - _SCALING_AT)
    flags, binary_scale, reference, bits = struct.unpack(">BHIB", scaling)
    has_other_packing = flags & (_SPHERICAL_HARMONICS | _COMPLEX_PACKING | _FURTHER_FLAGS)
    if has_other_packing or is_spectral or not bits or _has_predefined_bitmap(span, sections):
        return None
    tens = 10.0 ** -signed(int.from_bytes(span.bytes_at(_DECIMAL_SCALE_AT, 2)), 16)
    scale = 2.0 ** signed(binary_scale, 16) * tens
    encoding = Encoding(scale=scale, offset=_ibm_float(reference) * tens)

    bitmap, count = None, points
    if BITMAP in sections:
        bitmap_start, bitmap_end = sections[BITMAP]
        bitmap = span.read(bitmap_start + _BITMAP_AT, bitmap_end)
        count = int(np.unpackbits(bitmap, count=points).sum())
    numbers = Numbers(span, start + _NUMBERS_AT, count, "u", bits, encoding)
    numbers.check_end(end, padding=LONG_UNIT)
    return numbers if bitmap is None else masked(numbers, bitmap, points)


def _has_predefined_bitmap(span: Span, sections: Sections) -> bool:
    """Return whether the message only refers to a bitmap, by a number that its centre chose."""
    if BITMAP not in sections:
        return False
    start, _ = sections[BITMAP]
    return any(span.bytes_at(start + _PREDEFINED_BITMAP_AT, 2))


def _ibm_float(word: int) -> float:
    """Return the number that IBM's format holds as a sign, a power of 16 and six hex digits."""
    sign = -1 if word >> 31 else 1
    exponent = ((word >> 24) & 0x7F) - 64
    digits = word & 0xFFFFFF
    return sign * 16.0 ** (exponent - 6) * digits
