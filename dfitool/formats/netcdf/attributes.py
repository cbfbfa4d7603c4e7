"""Attributes: read for their meaning, and copied byte for byte.

netCDF4-python loses NULs, bytes that are not UTF-8, and the difference between text and a string.
So copies go through the C library beneath it.
"""

import ctypes
import logging
import re
import sys
from collections.abc import Mapping
from functools import cache
from typing import Any

import netCDF4
import numpy as np

from dfitool.formats.netcdf.library import Dataset

log = logging.getLogger(__name__)

WIDE_FORMATS = ("NETCDF4", "NETCDF3_64BIT_DATA")  # those with unsigned and 64-bit integers

#: These describe the very numbers of an input. FV3 and MOM stop if a checksum is wrong.
OF_THE_VALUES = re.compile(
    r"(\w+_)?(checksum|chksum|md5(sum)?|sha\d+(sum)?|crc32)|(actual|data)_(range|(min|max)(imum)?)"
    r"|(grib_)?(minimum|maximum)|min|max|statistics_\w+",
    re.IGNORECASE,
)
#: These say how numbers were rounded, which a copy keeps and a sum undoes.
OF_THE_ROUNDING = re.compile(r"_?quantiz\w+|\w+_significant_(digit|bit)s?", re.IGNORECASE)

_GLOBAL = -1  # NC_GLOBAL


def read_attributes(item: Dataset) -> dict[str, Any]:
    """Text is UTF-8, or failing that Latin-1. A value that Python cannot hold is None."""
    return {name: _decoded(stored_value(item, name)) for name in item.ncattrs()}


def stored_value(item: Dataset, name: str) -> Any:
    """Text comes with one character for each byte."""
    try:
        return item.getncattr(name, encoding="latin-1")
    except KeyError:
        return None


def _decoded(value: Any) -> Any:
    if isinstance(value, list):
        return list(map(_decoded, value))
    if isinstance(value, np.void | np.ndarray) and value.dtype.names:
        return value[value.dtype.names[0]]  # the fill value of a complex field
    try:
        return value.encode("latin-1").decode() if isinstance(value, str) else value
    except UnicodeDecodeError:
        return value


def storable(dataset: Dataset, dtype: np.dtype[Any]) -> np.dtype[Any]:
    """The older formats lack unsigned and 64-bit integers; a wider type holds their values."""
    wider = {"u1": "i2", "u2": "i4", "u4": "f8", "i8": "f8", "u8": "f8"}
    return (
        dtype if dataset.data_model in WIDE_FORMATS else np.dtype(wider.get(dtype.str[1:], dtype))
    )


def write_attributes(
    dataset: Dataset,
    item: Dataset,
    attributes: Mapping[str, Any],
    source: Dataset = None,
    read_there: Mapping[str, Any] | None = None,
) -> None:
    """Those that are still the very values `read_there`, in `source`, are copied from it."""
    library = _c_library()
    for name, value in attributes.items():
        library.nc_redef(dataset._grpid)
        if read_there and name in read_there and read_there[name] is value:
            if not library.nc_copy_att(*_ids(source), name.encode(), *_ids(item)):
                continue
            value = _as_bytes(stored_value(source, name))
        if value is None or getattr(value, "dtype", np.dtype(int)).names:
            log.warning("The attribute %s has a user-defined type, and is left out.", name)
        else:
            _set(dataset, item, name, value)


def end_definitions(dataset: Dataset) -> None:
    _c_library().nc_enddef(dataset._grpid)


def is_string(item: Dataset, name: str) -> bool:
    """Whether an attribute has NetCDF-4's type for strings, and not that for characters."""
    kind = ctypes.c_int()
    _c_library().nc_inq_atttype(*_ids(item), name.encode(), ctypes.byref(kind))
    return kind.value == 12  # NC_STRING


def _as_bytes(value: Any) -> Any:
    if isinstance(value, list):
        value = "\n".join(value)
    return value.encode("latin-1") if isinstance(value, str) else value


def _set(dataset: Dataset, item: Dataset, name: str, value: Any) -> None:
    if isinstance(value, list) and dataset.data_model == "NETCDF4":
        strings = (ctypes.c_char_p * len(value))(*value)
        _c_library().nc_put_att_string(
            *_ids(item), name.encode(), ctypes.c_size_t(len(value)), strings
        )
        return
    if isinstance(value, list):
        value = b"\n".join(value)
    elif isinstance(value, str):
        value = value.encode()  # or text that is not ASCII would change type, to a string
    elif isinstance(value, np.ndarray | np.generic) and value.dtype.kind in "iu":
        value = value.astype(storable(dataset, value.dtype))
    try:
        item.setncatts({name: value})
    except AttributeError as error:
        if "name in use" not in str(error):
            raise
        log.info("NetCDF-4 keeps the attribute %s for its own use, so it is left out.", name)


def _ids(item: Dataset) -> tuple[int, int]:
    return item._grpid, item._varid if isinstance(item, netCDF4.Variable) else _GLOBAL


@cache
def _c_library() -> ctypes.CDLL:
    """The very copy that holds the open files: it is found through the module that links to it."""
    return ctypes.PyDLL(sys.modules[netCDF4.Dataset.__module__].__file__)
