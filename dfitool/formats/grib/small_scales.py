"""A message of spherical harmonics can get new large scales, while the small keep their very bits.

Complex packing holds the coefficients up to a subtruncation as floats. That is widened to take in
all that changed. ecCodes would then pack the rest on a new scale, so the old bytes are put back.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from dfitool.common.arrays import Array, Floats
from dfitool.formats.levels import eccodes_library
from dfitool.formats.levels.arrangement import Truncation

#: These keys give the scale of the packed numbers, and take so many bytes.
_SCALING_BYTES = {"referenceValue": 4, "binaryScaleFactor": 2, "decimalScaleFactor": 2}
_DOUBLE_PRECISION = 2  # the code of edition 2 for floats of 64 bits


def with_small_scales_kept(template: bytes, values: Floats) -> bytes | None:
    """Return a copy of the message `template` with these values, and its small scales untouched.

    Return None if it has another packing or truncation, or if too many scales have changed.
    """
    with eccodes_library.opened(template) as (codes, handle):
        get, put = partial(codes.codes_get, handle), partial(codes.codes_set, handle)
        if get("packingType") != "spectral_complex" or not get("J") == get("K") == get("M"):
            return None
        old_values = codes.codes_get_values(handle)
        # Our decoder and that of ecCodes round differently.
        is_changed = ~np.isclose(values, old_values, rtol=1e-12, atol=0)
        if not is_changed.any():
            return template

        truncation = Truncation(get("J"))
        _, n = truncation.wavenumbers()
        degrees = np.repeat(n, truncation.parts)  # the total wavenumber of each value
        old_subtruncation = get("JS")
        new_subtruncation = max(old_subtruncation, int(degrees[is_changed].max()))
        if new_subtruncation >= truncation.n or np.isnan(values).any():
            return None
        packed_degrees = degrees[degrees > old_subtruncation]
        old_bits = _packed_bits(template, get, len(packed_degrees))
        scaling_offsets = {key: codes.codes_get_offset(handle, key) for key in _SCALING_BYTES}

        put("computeLaplacianOperator", 0)
        for key in ("JS", "KS", "MS"):
            put(key, new_subtruncation)
        try:
            codes.codes_set_values(handle, values)
        except codes.EncodingError:  # edition 1 has room for the floats up to about T125
            return None
        message = bytearray(codes.codes_get_message(handle))
        packed_start = _packed_start(get)

    for key, offset in scaling_offsets.items():
        place = slice(offset, offset + _SCALING_BYTES[key])
        message[place] = template[place]
    kept: Array = np.packbits(old_bits[packed_degrees > new_subtruncation])
    message[packed_start : packed_start + len(kept)] = kept.tobytes()
    return bytes(message)


def _packed_bits(message: bytes, get: Callable[[str], Any], count: int) -> Array:
    """Return a row of bits for each of the `count` packed numbers. `get` reads the keys."""
    width = get("bitsPerValue")
    bits = np.unpackbits(np.frombuffer(message, np.uint8)[_packed_start(get) :])
    return bits[: width * count].reshape(-1, width or 1)


def _packed_start(get: Callable[[str], Any]) -> int:
    """Return the offset of the packed numbers, which follow the floats of the subtruncation."""
    is_double = get("edition") == 2 and get("unpackedSubsetPrecision") == _DOUBLE_PRECISION
    float_bytes = 8 if is_double else 4
    return int(get("offsetBeforeData") + float_bytes * Truncation(get("JS")).size())
