"""A message's values: decoded, and encoded into a copy of it."""

import struct
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from dfitool.common.arrays import Floats
from dfitool.files.handles import Handles
from dfitool.formats.grib.messages import Message
from dfitool.formats.grib.small_scales import with_small_scales_kept
from dfitool.formats.grib.times import redated
from dfitool.formats.levels import eccodes_library, grib2
from dfitool.formats.levels.arrangement import Truncation
from dfitool.formats.levels.grib2 import signed
from dfitool.formats.levels.header import naming
from dfitool.formats.levels.packing import BadLevelError, Decoded, Numbers, Packing, Span, masked
from dfitool.kernel.stretch import Encoding

_LEAST_BITS = 24
_STEEPEST = 2.0  # of the power of the Laplacian that evens out a spectrum
_TOLERANCE = 2e-6  # of a field's largest value


class FieldMessage(NamedTuple):
    message: Message
    points: int
    truncation: Truncation | None

    @property
    def path(self) -> str:
        return self.message.path

    def __str__(self) -> str:
        return str(self.message)

    def packing(self, handles: Handles) -> Packing:
        path, offset, size, edition, sections, _ = self.message
        span = Span(path, offset, size, handles)
        if edition == 2:
            own = grib2.own_packing(span, sections, self.points, self.truncation)
        else:
            own = self._simple_of_first_edition(span, sections)
        return own or Decoded(
            eccodes_library.decoded(self.message.standalone(handles), self.points)
        )

    def _simple_of_first_edition(
        self, span: Span, sections: Mapping[int, tuple[int, int]]
    ) -> Packing | None:
        start, end = sections[4]
        flags, binary, reference, bits = struct.unpack(">BHIB", span.bytes(start + 3, 8))
        if (
            flags & 0b11010000
            or self.truncation
            or not bits
            or (3 in sections and any(span.bytes(sections[3][0] + 4, 2)))
        ):
            return None
        tens = 10.0 ** -signed(int.from_bytes(span.bytes(34, 2)), 16)
        # IBM's format: a sign, a power of 16, and a fraction.
        least = (
            (-1) ** (reference >> 31) * 16.0 ** ((reference >> 24 & 127) - 70) * (reference % 2**24)
        )
        encoding = Encoding((), 2.0 ** signed(binary, 16) * tens, least * tens)
        if 3 not in sections:
            return Numbers(span, start + 11, self.points, "u", bits, encoding).fill(end, 120)
        bitmap = span.read(sections[3][0] + 6, sections[3][1])
        count = int(np.unpackbits(bitmap, count=self.points).sum())
        return masked(
            Numbers(span, start + 11, count, "u", bits, encoding).fill(end, 120),
            bitmap,
            self.points,
        )


def encoded(
    templates: Sequence[Message], instant: int, keeps_small_scales: bool, index: int, values: Floats
) -> bytes:
    """A copy of one of the `templates` with these values, valid at `instant`."""
    with naming(templates[index]), Handles() as handles:
        template = redated(templates[index].standalone(handles), instant)
        allowed = _TOLERANCE * np.fmax.reduce(np.abs(values), initial=0) + 1e-37
        ways: list[Callable[[bytes, Floats], bytes | None]] = [
            *[with_small_scales_kept] * keeps_small_scales,
            partial(_with_values, bits=_LEAST_BITS, steepest=_STEEPEST),
            partial(_with_values, bits=32, steepest=0.0),
        ]
        for message in filter(None, (way(template, values) for way in ways)):
            # ecCodes has lost fields without a word, so its work is checked.
            again = eccodes_library.decoded(message, len(values))
            if np.all((np.abs(again - values) <= allowed) | (np.isnan(again) & np.isnan(values))):
                return message
        raise BadLevelError(
            "cannot hold its new values. Write NetCDF instead, with --format netcdf4"
        )


def _with_values(template: bytes, values: Floats, bits: int, steepest: float) -> bytes:
    missing = np.isnan(values)
    with eccodes_library.opened(template) as (codes, handle):
        put = partial(codes.codes_set, handle)
        packing = codes.codes_get(handle, "packingType")
        if missing.any() and not packing.startswith("grid"):
            raise BadLevelError("is spectral, and so cannot hold missing values")
        put("missingValue", eccodes_library.MISSING)
        put("produceLargeConstantFields", 1)
        # The other packings of a grid move values by more than their bits would.
        if packing.startswith("grid") and packing not in ("grid_simple", "grid_ccsds", "grid_ieee"):
            put("packingType", "grid_simple")
        if not packing.endswith("ieee"):
            put("decimalScaleFactor", 0)  # one that was inherited may leave an increment one bit
            put("bitsPerValue", max(bits, min(32, codes.codes_get(handle, "bitsPerValue"))))
        if packing in ("spectral_complex", "bifourier_complex"):
            # ecCodes would fit the power anew, and aborts on a spectrum that falls to zero.
            power = codes.codes_get(handle, "laplacianOperator", float)
            put("computeLaplacianOperator", 0)
            put("laplacianOperator", min(max(power, -steepest), steepest))
        if missing.any():
            put("bitmapPresent", 1)
        codes.codes_set_values(handle, np.where(missing, eccodes_library.MISSING, values))
        return bytes(codes.codes_get_message(handle))
