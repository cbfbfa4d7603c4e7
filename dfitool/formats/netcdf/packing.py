"""The encoding that a variable's attributes declare."""

from typing import Any
from weakref import WeakKeyDictionary

import netCDF4
import numpy as np

from dfitool.common.arrays import Array
from dfitool.errors import DfiError
from dfitool.kernel.stretch import Encoding
from dfitool.states.variables import Variable

PACKING_ATTRIBUTES = ("scale_factor", "add_offset", "_Unsigned")
MISSING_ATTRIBUTES = ("_FillValue", "missing_value")
RANGE_ATTRIBUTES = ("valid_range", "valid_min", "valid_max")


def default_fill(dtype: np.dtype[Any]) -> Any:
    """What the library leaves where nothing was written."""
    return dtype.type(netCDF4.default_fillvals[dtype.str[1:]])


def with_fill(variable: Variable, stored: Array, gaps: Array | None) -> Array:
    """`stored` with the variable's mark for a missing value in the `gaps`."""
    if gaps is None or stored.dtype.kind == "O":
        return stored
    fill = np.zeros((), stored.dtype)
    if variable.is_numeric:
        marks = encoding_of(variable, variable.name).missing
        own = numbers(variable, "_FillValue", variable.name)
        fill[...] = (*([np.nan] if np.isnan(own).any() else marks), default_fill(variable.dtype))[0]
    return np.where(gaps, fill, stored).astype(stored.dtype)


_ENCODINGS: WeakKeyDictionary[Variable, Encoding] = WeakKeyDictionary()


def encoding_of(variable: Variable, source: str) -> Encoding:
    """`source` names the file, for errors. The files of a series share their variables."""
    if (encoding := _ENCODINGS.get(variable)) is None:
        encoding = _ENCODINGS[variable] = _declared(variable, source)
    return encoding


def _declared(variable: Variable, source: str) -> Encoding:
    scaling = _scaling(variable, source)
    missing = _sentinels(variable, scaling.unsigned, source)
    return scaling._replace(missing=missing, valid_range=valid_range(variable, source))


def _scaling(variable: Variable, source: str) -> Encoding:
    scale = numbers(variable, "scale_factor", source) or [1.0]
    offset = numbers(variable, "add_offset", source) or [0.0]
    if len(scale) > 1 or len(offset) > 1 or not np.isfinite([*scale, *offset]).all():
        raise DfiError(
            f"{source}: {variable.name} has scale_factor={scale} and add_offset={offset}. "
            "Each must be one finite number."
        )
    unsigned = variable.dtype.kind == "i" and variable.text("_Unsigned").lower() == "true"
    return Encoding((), float(scale[0]), float(offset[0]), unsigned)


def numbers(variable: Variable, attribute: str, source: str) -> list[Any]:
    """An attribute as a list of numbers, even if it was written as text."""
    value = variable.attributes.get(attribute)
    if value is None:
        return []
    if isinstance(value, list):
        value = value[0]
    if not isinstance(value, str | bytes):
        return list(np.ravel(value).tolist())
    try:
        return [float(value.strip().removesuffix("f"))] if isinstance(value, str) else []
    except ValueError:
        if attribute == "missing_value":
            return []  # a remark, such as "none"
        raise DfiError(f"{source}: {attribute} of {variable.name} is not a number.") from None


def _sentinels(variable: Variable, unsigned: bool, source: str) -> tuple[Any, ...]:
    dtype = variable.dtype
    given = [value for name in MISSING_ATTRIBUTES for value in numbers(variable, name, source)]
    if dtype.kind == "f":
        # A float32 attribute on a float64 variable, or the reverse, means the same value.
        narrow = [
            float(str(value))
            for name in MISSING_ATTRIBUTES
            for value in np.ravel(variable.attributes.get(name, []))
            if isinstance(value, np.float32)
        ]
        with np.errstate(over="ignore"):
            values = [dtype.type(value) for value in (*given, *narrow, default_fill(dtype))]
        return tuple(dict.fromkeys(value for value in values if np.isfinite(value)))
    limits = np.iinfo(dtype)
    if unsigned:
        given = [value - 2**limits.bits if value > limits.max else value for value in given]
    whole = [value for value in given if limits.min <= value <= limits.max and value == int(value)]
    # For bytes and unsigned data the default fill lies among the real values.
    if "_FillValue" not in variable.attributes and dtype.itemsize > 1 and not unsigned:
        whole.append(default_fill(dtype))
    return tuple(dict.fromkeys(dtype.type(value) for value in whole))


def valid_range(variable: Variable, source: str) -> tuple[float, float] | None:
    if variable.attributes.keys().isdisjoint(RANGE_ATTRIBUTES):
        return None
    packing = _scaling(variable, source)
    both = np.ravel(variable.attributes.get("valid_range", []))
    limits = (
        both if len(both) == 2 else [variable.attributes.get(n, []) for n in RANGE_ATTRIBUTES[1:]]
    )
    ends = []
    for limit, unbounded in zip(limits, (-np.inf, np.inf), strict=True):
        value = np.ravel(limit)[:1]
        if value.dtype.kind not in "fiu" or not value.size:
            ends.append(unbounded)
        else:  # in the stored type it is in stored units
            ends.append(
                float((packing.decode(value) if value.dtype == variable.dtype else value)[0])
            )
    return (min(ends), max(ends)) if np.isfinite(ends).any() else None
