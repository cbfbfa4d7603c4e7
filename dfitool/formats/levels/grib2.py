"""This module knows the sections of GRIB 2, and decodes its simple, IEEE and spectral packings.

ecCodes reads the other packings. It takes 650 µs to open a message, where slicing it takes a few.
"""

import struct
from collections.abc import Callable, Mapping
from typing import TypeAlias

from dfitool.formats.levels.arrangement import Subset, Truncation, arrangement_of
from dfitool.formats.levels.packing import BadLevelError, Numbers, Packing, Span, Spectral, masked
from dfitool.kernel.stretch import Encoding

#: For each section's number, this gives the offsets in the message at which it starts and ends.
Sections: TypeAlias = Mapping[int, tuple[int, int]]

START_MARK = b"GRIB"
END_MARK = b"7777"

# These are the numbers of the sections.
INDICATOR, IDENTIFICATION, LOCAL_USE, GRID, PRODUCT, REPRESENTATION, BITMAP, DATA = range(8)

INDICATOR_BYTES = 16
SECTION_HEAD_BYTES = 5  # every later section opens with its length in four bytes, and its number

# The byte after the head of the bitmap section has one of these values.
HAS_BITMAP, EARLIER_BITMAP, _NO_BITMAP = 0, 254, 255

#: These are the shapes of a bi-Fourier truncation, or of its exact subset.
BIFOURIER_SHAPES = {77: "rectangle", 88: "ellipse", 99: "diamond"}

# These are the templates of the representation section that we decode.
_SIMPLE, _IEEE, _SPHERICAL_COMPLEX, _BIFOURIER_COMPLEX = 0, 4, 51, 53

# These are offsets in that section.
_IEEE_PRECISION_AT = 11
_SUBSET_AT = 20
_SUBSET_PRECISION_AT = 34

_FLOAT_BITS = {1: 32, 2: 64}  # by the code of a precision
_PADDING = 3  # bytes that may follow the values of a grid


def signed(value: int, bits: int) -> int:
    """Return the integer that GRIB stores in so many bits, as a sign bit and a magnitude."""
    sign = 1 << (bits - 1)
    return sign - value if value & sign else value


def sections_of(read: Callable[[int, int], bytes]) -> Sections:
    """Find the sections of a message of one field, whose bytes `read(offset, size)` gives."""
    sections = {}
    start = INDICATOR_BYTES
    while (head := read(start, 4)) != END_MARK:
        size = int.from_bytes(head)
        (number,) = read(start + 4, 1)
        if size < SECTION_HEAD_BYTES or not IDENTIFICATION <= number <= DATA or number in sections:
            raise BadLevelError("is damaged: its GRIB sections do not follow one another")
        sections[number] = start, start + size
        start += size
    if not {GRID, REPRESENTATION, BITMAP, DATA} <= set(sections):
        raise BadLevelError("is damaged: it lacks a GRIB section")
    return sections


def packing_of(
    span: Span,
    sections: Sections,
    points: int,
    truncation: Truncation | None,
    factor: float = 1.0,
    scales_exact: bool = False,
) -> Packing | None:
    """Return how the message in `span` packs its values, or None if only ecCodes can decode it.

    The message must have `points` values, which are spectral if there is a `truncation`. Every
    value is multiplied by `factor`. With `scales_exact`, the decimal scale applies to the exact
    coefficients too.
    """
    representation = span.read(*sections[REPRESENTATION]).tobytes()
    representation = representation.ljust(_SUBSET_PRECISION_AT + 1, b"\0")
    count, template, reference, binary_scale, decimal_scale, bits = struct.unpack_from(
        ">IHfHHB", representation, SECTION_HEAD_BYTES
    )
    bitmap_start, bitmap_end = sections[BITMAP]
    (bitmap_code,) = span.bytes_at(bitmap_start + SECTION_HEAD_BYTES, 1)
    known_templates = (_SPHERICAL_COMPLEX, _BIFOURIER_COMPLEX) if truncation else (_SIMPLE, _IEEE)
    if template not in known_templates or bitmap_code not in (HAS_BITMAP, _NO_BITMAP):
        return None

    data_start, end = sections[DATA]
    start = data_start + SECTION_HEAD_BYTES
    if template == _IEEE:
        float_bits = _FLOAT_BITS.get(representation[_IEEE_PRECISION_AT], -1)  # −1 is refused below
        numbers = Numbers(span, start, count, "f", float_bits, Encoding(scale=factor))
    else:
        tens = 10.0 ** -signed(decimal_scale, 16)
        scale = 2.0 ** signed(binary_scale, 16) * tens * factor
        # ecCodes leaves the decimal scale off a constant field, when it writes and when it reads.
        offset = reference * (tens if bits or truncation else 1.0) * factor
        numbers = Numbers(span, start, count, "u", bits, Encoding(scale=scale, offset=offset))

    if bitmap_code == HAS_BITMAP and not truncation:
        numbers.check_end(end, _PADDING)
        return masked(numbers, span.read(bitmap_start + SECTION_HEAD_BYTES + 1, bitmap_end), points)
    if count != points:
        raise BadLevelError(f"is damaged, or on another grid: it has {count} values, not {points}")
    if not truncation:
        numbers.check_end(end, _PADDING)
        return numbers
    exact_scale = factor * tens if scales_exact else factor
    return _complex_packing(template, representation, truncation, numbers, end, exact_scale)


def _complex_packing(
    template: int,
    representation: bytes,
    truncation: Truncation,
    numbers: Numbers,
    end: int,
    exact_scale: float,
) -> Spectral | None:
    """Split spectral data, which reach to `end`, into the exact floats and the packed `numbers`."""
    subset, power = _subset_and_power(template, representation, truncation)
    float_bits = _FLOAT_BITS.get(representation[_SUBSET_PRECISION_AT])
    if subset is None or float_bits is None:
        return None
    arrangement = arrangement_of(truncation, subset, n_outer=False)
    encoding = Encoding(scale=exact_scale)
    exact = Numbers(numbers.span, numbers.start, arrangement.exact_count, "f", float_bits, encoding)
    packed = numbers._replace(start=exact.end, size=arrangement.packed_count)
    # ecCodes leaves off a last byte that is not full, and reads on into the end of the message.
    packed.check_end(end + 1, padding=8)
    return Spectral(arrangement, packed, exact, power)


def _subset_and_power(
    template: int, representation: bytes, truncation: Truncation
) -> tuple[Subset | None, float]:
    """Return the exact subset, or None if we do not know its shape, and the Laplacian's power."""
    subset = None
    if template == _SPHERICAL_COMPLEX:
        millionths, j, k, m = struct.unpack_from(">IHHH", representation, _SUBSET_AT)
        is_triangular = j == k == m
        if is_triangular and truncation.is_spherical:
            subset = Subset(j)
    else:
        shape, axes, millionths, n, m = struct.unpack_from(">BBIHH", representation, _SUBSET_AT)
        if shape in BIFOURIER_SHAPES and not truncation.is_spherical:
            subset = Subset(n, m, BIFOURIER_SHAPES[shape], with_axes=bool(axes))
    return subset, signed(millionths, 32) / 1e6
