"""This module reads the values of a GRIB message, and encodes new ones into a copy of it."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from dfitool.common.arrays import Floats
from dfitool.files.handles import Handles
from dfitool.formats.grib import grib1
from dfitool.formats.grib.messages import Message
from dfitool.formats.grib.small_scales import with_small_scales_kept
from dfitool.formats.grib.times import redated
from dfitool.formats.levels import eccodes_library, grib2
from dfitool.formats.levels.arrangement import Truncation
from dfitool.formats.levels.header import naming
from dfitool.formats.levels.packing import BadLevelError, Decoded, Packing, Span

_LEAST_BITS, _MOST_BITS = 24, 32  # for each new value
_LARGEST_POWER = 2.0  # of the Laplacian, by which complex packing evens out a spectrum
_RELATIVE_TOLERANCE = 2e-6  # of a field's largest value
_ABSOLUTE_TOLERANCE = 1e-37  # near the smallest float of 32 bits

#: The other packings of a grid move values by more than their bits would.
_FAITHFUL_GRID_PACKINGS = ("grid_simple", "grid_ccsds", "grid_ieee")


class FieldMessage(NamedTuple):
    """This is the packed level of a GRIB file: a message, and what its grid expects of it."""

    message: Message
    points: int
    truncation: Truncation | None  # None for a grid-point field

    @property
    def path(self) -> str:
        """Return the path of the file that holds the message."""
        return self.message.path

    def __str__(self) -> str:
        return str(self.message)

    def packing(self, handles: Handles) -> Packing:
        """Read how the message's values are stored, and have ecCodes decode a rarer packing."""
        message = self.message
        span = Span(message.path, message.offset, message.size, handles)
        if message.edition == 2:
            packing = grib2.packing_of(span, message.sections, self.points, self.truncation)
        else:
            is_spectral = self.truncation is not None
            packing = grib1.packing_of(span, message.sections, self.points, is_spectral)
        if packing is not None:
            return packing
        return Decoded(eccodes_library.decoded(message.standalone(handles), self.points))


def encoded(
    templates: Sequence[Message], instant: int, keeps_small_scales: bool, index: int, values: Floats
) -> bytes:
    """Return a copy of the message `templates[index]` that has these values, valid at `instant`.

    With `keeps_small_scales`, spectral coefficients that have not changed keep their very bits
    where that is possible.
    """
    with naming(templates[index]), Handles() as handles:
        template = redated(templates[index].standalone(handles), instant)
        largest = np.fmax.reduce(np.abs(values), initial=0)
        tolerance = _RELATIVE_TOLERANCE * largest + _ABSOLUTE_TOLERANCE
        for message in _attempts(template, values, keeps_small_scales):
            # ecCodes has lost fields without a word, so its work is checked.
            stored = eccodes_library.decoded(message, len(values))
            is_close = np.abs(stored - values) <= tolerance
            if np.all(is_close | (np.isnan(stored) & np.isnan(values))):
                return message
        raise BadLevelError(
            "cannot hold its new values. Write NetCDF instead, with --format netcdf4"
        )


def _attempts(template: bytes, values: Floats, keeps_small_scales: bool) -> Iterator[bytes]:
    """Yield messages with these values, from the one most like the template to the most precise."""
    if keeps_small_scales and (message := with_small_scales_kept(template, values)):
        yield message
    yield _with_values(template, values, _LEAST_BITS, _LARGEST_POWER)
    yield _with_values(template, values, _MOST_BITS, largest_power=0.0)


def _with_values(template: bytes, values: Floats, least_bits: int, largest_power: float) -> bytes:
    """Have ecCodes encode the values, within these limits on the bits and the Laplacian's power."""
    is_missing = np.isnan(values)
    with eccodes_library.opened(template) as (codes, handle):
        get, put = partial(codes.codes_get, handle), partial(codes.codes_set, handle)
        packing = get("packingType")
        is_grid = packing.startswith("grid")
        if is_missing.any() and not is_grid:
            raise BadLevelError("is spectral, and so cannot hold missing values")
        put("missingValue", eccodes_library.MISSING)
        put("produceLargeConstantFields", 1)
        if is_grid and packing not in _FAITHFUL_GRID_PACKINGS:
            put("packingType", "grid_simple")
        if not packing.endswith("ieee"):
            put("decimalScaleFactor", 0)  # one that was inherited may leave an increment one bit
            put("bitsPerValue", max(least_bits, min(_MOST_BITS, get("bitsPerValue"))))
        if packing in ("spectral_complex", "bifourier_complex"):
            # ecCodes would fit the power anew, and aborts on a spectrum that falls to zero.
            power = get("laplacianOperator", float)
            put("computeLaplacianOperator", 0)
            put("laplacianOperator", min(max(power, -largest_power), largest_power))
        if is_missing.any():
            put("bitmapPresent", 1)
        codes.codes_set_values(handle, np.where(is_missing, eccodes_library.MISSING, values))
        return bytes(codes.codes_get_message(handle))
