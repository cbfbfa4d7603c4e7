"""The packings of GRIB 2 that are decoded here: simple, IEEE and spectral.

ecCodes reads the others. It takes 650 µs to open a message, where slicing it takes a few.
"""

import struct
from collections.abc import Callable, Mapping

from dfitool.formats.levels.arrangement import Subset, Truncation, arrangement
from dfitool.formats.levels.packing import BadLevelError, Numbers, Packing, Span, Spectral, masked
from dfitool.kernel.stretch import Encoding

_SUBSET_SHAPES = {77: "rectangle", 88: "ellipse", 99: "diamond"}
_PRECISIONS = {1: 32, 2: 64}
_HAS_BITMAP, _NO_BITMAP = 0, 255


def signed(value: int, bits: int) -> int:
    """GRIB has a sign bit and a magnitude."""
    sign = 1 << (bits - 1)
    return sign - value if value & sign else value


def sections_of(read: Callable[[int, int], bytes]) -> dict[int, tuple[int, int]]:
    """Where each section starts and ends, in a message of one field that `read` reads."""
    sections, start = {}, 16
    while (head := read(start, 4)) != b"7777":
        size, number = int.from_bytes(head), read(start + 4, 1)[0]
        if size < 5 or not 0 < number < 8 or number in sections:
            raise BadLevelError("is damaged: its GRIB sections do not follow one another")
        sections[number], start = (start, start + size), start + size
    if not {3, 5, 6, 7} <= set(sections):
        raise BadLevelError("is damaged: it lacks a GRIB section")
    return sections


def own_packing(
    span: Span,
    sections: Mapping[int, tuple[int, int]],
    points: int,
    truncation: Truncation | None,
    factor: float = 1.0,
    scales_exact: bool = False,
) -> Packing | None:
    """None if it is one for ecCodes. Every value is multiplied by `factor`.

    With `scales_exact`, the decimal scale applies to the exact coefficients too.
    """
    described = span.read(*sections[5]).tobytes().ljust(35, b"\0")
    count, template, reference, binary, decimal, bits = struct.unpack_from(">IHfHHB", described, 5)
    start, end, bitmap = sections[7][0] + 5, sections[7][1], span.bytes(sections[6][0] + 5, 1)[0]
    is_known = template in ((51, 53) if truncation else (0, 4))
    if not is_known or bitmap not in (_HAS_BITMAP, _NO_BITMAP):
        return None
    if template == 4:
        precision = _PRECISIONS.get(described[11], -1)
        numbers = Numbers(span, start, count, "f", precision, Encoding(scale=factor))
    else:
        tens = 10.0 ** -signed(decimal, 16)
        step = 2.0 ** signed(binary, 16) * tens * factor
        # ecCodes leaves the decimal scale off a constant field, when it writes and when it reads.
        offset = reference * (tens if bits or truncation else 1.0) * factor
        numbers = Numbers(span, start, count, "u", bits, Encoding((), step, offset))
    if bitmap == _HAS_BITMAP and not truncation:
        return masked(numbers.fill(end, 3), span.read(sections[6][0] + 6, sections[6][1]), points)
    if count != points:
        raise BadLevelError(f"is damaged, or on another grid: it has {count} values, not {points}")
    if not truncation:
        return numbers.fill(end, 3)

    if template == 51:
        power, j, k, m = struct.unpack_from(">IHHH", described, 20)
        subset = Subset(j) if j == k == m and truncation.m is None else None
    else:
        shape, axes, power, n, m = struct.unpack_from(">BBIHH", described, 20)
        is_known = shape in _SUBSET_SHAPES and truncation.m is not None
        subset = Subset(n, m, _SUBSET_SHAPES[shape], bool(axes)) if is_known else None
    if subset is None or described[34] not in _PRECISIONS:
        return None
    order = arrangement(truncation, subset, n_outer=False)
    scale = Encoding(scale=factor * (tens if scales_exact else 1.0))
    exact = Numbers(span, start, order.exact_count, "f", _PRECISIONS[described[34]], scale)
    # ecCodes leaves off a last byte that is not full, and reads on into the end of the message.
    packed = numbers._replace(start=exact.end, size=order.packed_count).fill(end + 1, 8)
    return Spectral(order, packed, exact, signed(power, 32) / 1e6)
