"""New large scales in a message of spherical harmonics, whose small scales keep their very bits.

Complex packing holds the coefficients up to a subtruncation as floats. That is widened to take in
all that changed. ecCodes would then pack the rest on a new scale, so the old bytes are put back.
"""

from functools import partial
from typing import Any

import numpy as np

from dfitool.common.arrays import Array, Floats
from dfitool.formats.levels import eccodes_library
from dfitool.formats.levels.arrangement import Truncation

#: Keys, with their sizes in bytes.
_SCALING = {"referenceValue": 4, "binaryScaleFactor": 2, "decimalScaleFactor": 2}


def with_small_scales_kept(template: bytes, values: Floats) -> bytes | None:
    """None if it has another packing, or if too much has changed."""
    with eccodes_library.opened(template) as (codes, handle):
        get, put = partial(codes.codes_get, handle), partial(codes.codes_set, handle)
        if get("packingType") != "spectral_complex" or not get("J") == get("K") == get("M"):
            return None
        old = codes.codes_get_values(handle)
        is_changed = ~np.isclose(values, old, rtol=1e-12, atol=0)  # decoders round differently
        if not is_changed.any():
            return template
        degrees = np.repeat(Truncation(get("J")).wavenumbers()[1], 2)
        subset, bits = get("JS"), get("bitsPerValue")
        widened = max(subset, int(degrees[is_changed].max()))
        if widened >= get("J") or np.isnan(values).any():
            return None
        before = np.unpackbits(np.frombuffer(template, np.uint8)[_packed_start(get) :])
        numbers = before[: bits * np.count_nonzero(degrees > subset)].reshape(-1, bits or 1)
        scaling = {key: codes.codes_get_offset(handle, key) for key in _SCALING}

        put("computeLaplacianOperator", 0)
        for key in ("JS", "KS", "MS"):
            put(key, widened)
        try:
            codes.codes_set_values(handle, values)
        except codes.EncodingError:  # edition 1 has room for the floats up to about T125
            return None
        message, start = bytearray(codes.codes_get_message(handle)), _packed_start(get)

    for key, at in scaling.items():
        message[at : at + _SCALING[key]] = template[at : at + _SCALING[key]]
    kept: Array = np.packbits(numbers[degrees[degrees > subset] > widened])
    message[start : start + len(kept)] = kept.tobytes()
    return bytes(message)


def _packed_start(get: Any) -> int:
    is_double = get("edition") == 2 and get("unpackedSubsetPrecision") == 2
    return int(
        get("offsetBeforeData") + (8 if is_double else 4) * (get("JS") + 1) * (get("JS") + 2)
    )
