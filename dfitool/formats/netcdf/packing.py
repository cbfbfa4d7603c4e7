"""This module reads the packing, missing values and valid range that attributes declare."""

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
    """Return the value that the library leaves in a variable of this type where none is written."""
    return dtype.type(netCDF4.default_fillvals[dtype.str[1:]])


def with_fill(variable: Variable, stored: Array, gaps: Array | None) -> Array:
    """Return `stored` with the variable's mark for a missing value wherever `gaps` is true."""
    if gaps is None or stored.dtype.kind == "O":
        return stored
    fill = np.zeros((), stored.dtype)
    if variable.is_numeric:
        fill[...] = _mark_for_gaps(variable)
    return np.where(gaps, fill, stored).astype(stored.dtype)


def _mark_for_gaps(variable: Variable) -> Any:
    """Return the stored number that best stands for a missing value of a numeric variable."""
    marks = encoding_of(variable, variable.name).missing
    if np.isnan(numbers(variable, "_FillValue", variable.name)).any():
        return np.nan
    return marks[0] if marks else default_fill(variable.dtype)


_ENCODINGS: WeakKeyDictionary[Variable, Encoding] = WeakKeyDictionary()


def encoding_of(variable: Variable, source: str) -> Encoding:
    """Return how a variable's stored numbers are decoded. `source` names its file in errors.

    The result is remembered, since the files of a series share their variables.
    """
    if (encoding := _ENCODINGS.get(variable)) is None:
        encoding = _ENCODINGS[variable] = _declared_encoding(variable, source)
    return encoding


def _declared_encoding(variable: Variable, source: str) -> Encoding:
    scaling = _scaling(variable, source)
    missing = _missing_marks(variable, scaling.unsigned, source)
    return scaling._replace(missing=missing, valid_range=valid_range(variable, source))


def _scaling(variable: Variable, source: str) -> Encoding:
    """Return an encoding that has only a variable's scale, offset and signedness."""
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
    """Return an attribute as a list of numbers, even if it was written as text.

    The list is empty if the attribute is absent. `source` names the file in errors.
    """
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
            return []  # Some files have a remark here, such as "none".
        raise DfiError(f"{source}: {attribute} of {variable.name} is not a number.") from None


def _missing_marks(variable: Variable, unsigned: bool, source: str) -> tuple[Any, ...]:
    """Return each stored number that stands for a missing value, other than NaN."""
    declared = [value for name in MISSING_ATTRIBUTES for value in numbers(variable, name, source)]
    if variable.dtype.kind == "f":
        marks = _float_marks(variable, declared)
    else:
        marks = _integer_marks(variable, declared, unsigned)
    return tuple(dict.fromkeys(marks))


def _float_marks(variable: Variable, declared: list[Any]) -> list[Any]:
    dtype = variable.dtype
    # A float32 attribute on a float64 variable, or the reverse, means the same decimal value.
    as_decimals = [
        float(str(value))
        for name in MISSING_ATTRIBUTES
        for value in np.ravel(variable.attributes.get(name, []))
        if isinstance(value, np.float32)
    ]
    with np.errstate(over="ignore"):
        marks = [dtype.type(value) for value in (*declared, *as_decimals, default_fill(dtype))]
    return [mark for mark in marks if np.isfinite(mark)]


def _integer_marks(variable: Variable, declared: list[Any], unsigned: bool) -> list[Any]:
    dtype = variable.dtype
    limits = np.iinfo(dtype)
    if unsigned:
        declared = [value - 2**limits.bits if value > limits.max else value for value in declared]
    marks = [
        value for value in declared if limits.min <= value <= limits.max and value == int(value)
    ]
    # For bytes and unsigned data the default fill lies among the real values.
    if "_FillValue" not in variable.attributes and dtype.itemsize > 1 and not unsigned:
        marks.append(default_fill(dtype))
    return [dtype.type(mark) for mark in marks]


def valid_range(variable: Variable, source: str) -> tuple[float, float] | None:
    """Return a variable's lowest and highest valid physical value, or None if it has no limit.

    An end without a limit is infinite. `source` names the file in errors.
    """
    attributes = variable.attributes
    if attributes.keys().isdisjoint(RANGE_ATTRIBUTES):
        return None
    scaling = _scaling(variable, source)

    def physical(limit: Any, default: float) -> float:
        value = np.ravel(limit)[:1]
        if value.dtype.kind not in "fiu" or not value.size:
            return default
        if value.dtype == variable.dtype:  # A limit in the stored type is in stored units.
            value = scaling.decode(value)
        return float(value[0])

    stated_range = np.ravel(attributes.get("valid_range", []))
    if len(stated_range) == 2:
        low, high = stated_range
    else:
        low, high = attributes.get("valid_min", []), attributes.get("valid_max", [])
    ends = physical(low, -np.inf), physical(high, np.inf)
    return (min(ends), max(ends)) if np.isfinite(ends).any() else None
