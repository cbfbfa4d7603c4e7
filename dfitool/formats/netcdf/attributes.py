"""This module reads attributes for their meaning, and copies them byte for byte.

netCDF4-python loses NULs, bytes that are not UTF-8, and the difference between text and a string.
So copies go through the C library beneath it.
"""

import ctypes
import logging
import sys
from collections.abc import Mapping
from functools import cache
from typing import Any

import netCDF4
import numpy as np

from dfitool.formats.netcdf.library import Dataset

log = logging.getLogger(__name__)

#: These formats have unsigned and 64-bit integers.
WIDE_FORMATS = ("NETCDF4", "NETCDF3_64BIT_DATA")
#: In the other formats, these types stand in for them.
_WIDER_TYPES = {"u1": "i2", "u2": "i4", "u4": "f8", "i8": "f8", "u8": "f8"}

_NC_GLOBAL = -1
_NC_STRING = 12


def read_attributes(item: Dataset) -> dict[str, Any]:
    """Return the attributes of a group or a variable by name.

    Text is read as UTF-8, or failing that as Latin-1. A value that Python cannot hold is None.
    """
    return {name: _decoded(stored_value(item, name)) for name in item.ncattrs()}


def stored_value(item: Dataset, name: str) -> Any:
    """Return an attribute with one character for each byte of text, or None if unreadable."""
    try:
        return item.getncattr(name, encoding="latin-1")
    except KeyError:
        return None


def _decoded(value: Any) -> Any:
    if isinstance(value, list):
        return list(map(_decoded, value))
    if isinstance(value, np.void | np.ndarray) and value.dtype.names:
        return value[value.dtype.names[0]]  # This is the real part of a complex fill value.
    try:
        return value.encode("latin-1").decode() if isinstance(value, str) else value
    except UnicodeDecodeError:
        return value


def storable(dataset: Dataset, dtype: np.dtype[Any]) -> np.dtype[Any]:
    """Return `dtype`, or a wider type that holds its values if the dataset's format lacks it."""
    if dataset.data_model in WIDE_FORMATS:
        return dtype
    return np.dtype(_WIDER_TYPES.get(dtype.str[1:], dtype))


def write_attributes(
    dataset: Dataset,
    item: Dataset,
    attributes: Mapping[str, Any],
    source: Dataset = None,
    read_there: Mapping[str, Any] | None = None,
) -> None:
    """Give `attributes` to `item`, which is a group or a variable of `dataset`.

    `source` is the item of an input that it takes after, and `read_there` is what `read_attributes`
    gave for that. A value that is still that very object is copied from `source` byte for byte.
    """
    library = _c_library()
    for name, value in attributes.items():
        library.nc_redef(dataset._grpid)
        if read_there and name in read_there and read_there[name] is value:
            error_code = library.nc_copy_att(*_ids(source), name.encode(), *_ids(item))
            if not error_code:
                continue
            value = _as_bytes(stored_value(source, name))
        is_compound = hasattr(value, "dtype") and bool(value.dtype.names)
        if value is None or is_compound:
            log.warning("The attribute %s has a user-defined type, and is left out.", name)
        else:
            _set(dataset, item, name, value)


def end_definitions(dataset: Dataset) -> None:
    """Take a dataset out of define mode, so that values can be written."""
    _c_library().nc_enddef(dataset._grpid)


def is_string(item: Dataset, name: str) -> bool:
    """Return whether an attribute has NetCDF-4's type for strings, and not that for characters."""
    kind = ctypes.c_int()
    _c_library().nc_inq_atttype(*_ids(item), name.encode(), ctypes.byref(kind))
    return kind.value == _NC_STRING


def _as_bytes(value: Any) -> Any:
    if isinstance(value, list):
        value = "\n".join(value)
    return value.encode("latin-1") if isinstance(value, str) else value


def _set(dataset: Dataset, item: Dataset, name: str, value: Any) -> None:
    """Write one attribute, in the nearest type that the dataset's format has."""
    if isinstance(value, list) and dataset.data_model == "NETCDF4":
        strings = (ctypes.c_char_p * len(value))(*value)
        _c_library().nc_put_att_string(
            *_ids(item), name.encode(), ctypes.c_size_t(len(value)), strings
        )
        return
    if isinstance(value, list):
        value = b"\n".join(value)
    elif isinstance(value, str):
        value = value.encode()  # Otherwise text that is not ASCII would become a string.
    elif isinstance(value, np.ndarray | np.generic) and value.dtype.kind in "iu":
        value = value.astype(storable(dataset, value.dtype))
    try:
        item.setncatts({name: value})
    except AttributeError as error:
        if "name in use" not in str(error):
            raise
        log.info("NetCDF-4 keeps the attribute %s for its own use, so it is left out.", name)


def _ids(item: Dataset) -> tuple[int, int]:
    """Return the numbers by which the C library knows an item's group and the item itself."""
    return item._grpid, item._varid if isinstance(item, netCDF4.Variable) else _NC_GLOBAL


@cache
def _c_library() -> ctypes.CDLL:
    """Return the copy of the C library that holds the open files: the one netCDF4 links to."""
    return ctypes.PyDLL(sys.modules[netCDF4.Dataset.__module__].__file__)
