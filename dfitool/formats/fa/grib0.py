"""FA's packings 1 and 2 keep their integers in a message of GRIB edition 0.

After its start mark the message has a section that describes the product, a section of data, and
its end mark.
"""

from dfitool.formats.fa.container import ceiling_ratio
from dfitool.formats.levels.grib2 import END_MARK, START_MARK
from dfitool.formats.levels.packing import BadLevelError, Numbers, Span

#: This is the offset in a message at which its numbers start, on a grid or a limited area.
NUMBERS_AT = 39

# The start mark is followed by the length of the product's section, and by the edition.
_OPENING = START_MARK + bytes([0, 0, 24, 0])
_SECTION_FLAGS_AT = 11
_HAS_GRID_OR_BITMAP = 0xC0

# The section of data opens with its length. Its next byte holds flags and a count of spare bits.
_DATA_AT, _DATA_FLAGS_AT, _BITS_AT = 28, 31, 38
_LENGTH_BYTES = 3
_SPHERICAL_COMPLEX = 0xC


def check_message(span: Span, start: int, numbers: Numbers, is_spherical: bool) -> None:
    """Check that the message at `start` holds just these numbers, and closes with its end mark.

    `is_spherical` says that the numbers are coefficients of spherical harmonics.
    """
    head = span.bytes_at(start, NUMBERS_AT)
    flags, spare_bits = divmod(head[_DATA_FLAGS_AT], 16)
    if (
        not head.startswith(_OPENING)
        or head[_SECTION_FLAGS_AT] & _HAS_GRID_OR_BITMAP
        or flags != (_SPHERICAL_COMPLEX if is_spherical else 0)
        or head[_BITS_AT] != numbers.bits
    ):
        raise BadLevelError("is damaged: its packing is impossible")
    end_bit = 8 * numbers.start + numbers.size * numbers.bits + spare_bits
    end, odd_bits = divmod(end_bit, 8)
    if odd_bits or head[_DATA_AT:_DATA_FLAGS_AT] != _length_bytes(end - start - _DATA_AT):
        raise BadLevelError(
            f"is damaged, or on another grid: it does not hold {numbers.size} numbers of "
            f"{numbers.bits} bits"
        )
    if span.bytes_at(end, len(END_MARK)) != END_MARK:
        raise BadLevelError("is damaged: it lacks its end mark, 7777")


def message_of_zeros(points: int) -> bytes:
    """Return a message of so many zeros, with one bit for each."""
    centre, process, grid, flags, parameter, kind_of_level = 98, 1, 254, 0, 255, 109
    year, month, day = 1, 1, 1
    product = bytes(
        [centre, process, grid, flags, parameter, kind_of_level, 0, 0, year, month, day]
    )
    head_bytes = NUMBERS_AT - _DATA_AT
    length = 2 * ceiling_ratio(8 * head_bytes + points, 16)  # a section's length is even
    spare_bits = 8 * (length - head_bytes) - points
    scale_and_reference, bits = bytes(6), 1
    data = _length_bytes(length) + bytes([spare_bits, *scale_and_reference, bits])
    return (_OPENING + product).ljust(_DATA_AT, b"\0") + data.ljust(length, b"\0") + END_MARK


def _length_bytes(length: int) -> bytes:
    """Return a section's length as it is stored. That of a very long one overflows."""
    return length.to_bytes(8)[-_LENGTH_BYTES:]
