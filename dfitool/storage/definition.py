"""Creating an output's groups, dimensions, variables and attributes."""

import math
import time
from collections.abc import Mapping
from typing import Any

import netCDF4
import numpy as np

from dfitool import __version__
from dfitool.errors import DfiError, printable
from dfitool.storage import library
from dfitool.storage.blueprint import Blueprint, Planned
from dfitool.storage.formats import FORMATS
from dfitool.storage.handles import Handles
from dfitool.storage.library import Dataset
from dfitool.storage.variables import Variable

#: Of what dfitool adds to a file. A reader of a later format must still accept this one.
FORMAT_VERSION = 1

_PADDING = "dfitool_padding"
_WIDE_FORMATS = ("NETCDF4", "NETCDF3_64BIT_DATA")  # those with unsigned and 64-bit integers


def output_format(blueprint: Blueprint) -> str:
    chosen = FORMATS.get(blueprint.format or "", blueprint.base.header.format)
    if blueprint.deflate and chosen.startswith("NETCDF3"):
        if blueprint.format:
            raise DfiError(
                f"--format {blueprint.format} cannot be compressed. Use --format netcdf4."
            )
        return "NETCDF4" if chosen in _WIDE_FORMATS else "NETCDF4_CLASSIC"
    return chosen


def provenance(
    inherited: Mapping[str, Any], own: Mapping[str, Any], command: str
) -> dict[str, Any]:
    """Global attributes, with a new first line of history in NCO's form."""
    attributes = {
        name: value for name, value in inherited.items() if not name.startswith("dfitool_")
    }
    key = next((name for name in attributes if name.lower() == "history"), "history")
    earlier = [str(line) for line in np.ravel(attributes.get(key, [])) if str(line)]
    attributes[key] = "\n".join([f"{time.ctime()}: {printable(command)}", *earlier])
    versions = {"dfitool_version": __version__, "dfitool_format": np.int32(FORMAT_VERSION)}
    return attributes | versions | dict(own)


def define(
    dataset: Dataset, blueprint: Blueprint, planned: Mapping[str, Planned], handles: Handles
) -> None:
    base = blueprint.base.header
    dataset.set_fill_off()  # every value is written, so filling first would double the work
    _set_attributes(dataset, provenance(base.attributes, blueprint.attributes, blueprint.history))
    for group in list(library.walk(handles.dataset(base.path)))[1:]:
        _set_attributes(
            _group(dataset, group.path, f"the group {group.path}"), library.attributes(group)
        )
    _define_dimensions(dataset, blueprint, planned)

    # A classic header that grows moves every fixed variable, so room for it is claimed first.
    is_padded = dataset.disk_format == "NETCDF3" and any(
        plan.time_axis is None and math.prod(plan.variable.shape) > 2**16
        for plan in planned.values()
    )
    if is_padded:
        room = sum(256 + 2 * len(repr(plan.variable.attributes)) for plan in planned.values())
        dataset.setncattr(_PADDING, " " * room)
    for plan in planned.values():
        _define_variable(dataset, plan, handles)
        if _PADDING in dataset.ncattrs():
            dataset.delncattr(_PADDING)
    dataset.set_auto_maskandscale(False)
    dataset.set_auto_chartostring(False)


def _needs_netcdf4(dataset: Dataset, what: str) -> None:
    if dataset.data_model != "NETCDF4":
        raise DfiError(f"The format {dataset.data_model} cannot hold {what}. Use --format netcdf4.")


def _group(dataset: Dataset, path: str, what: str) -> Dataset:
    if not path:
        return dataset
    _needs_netcdf4(dataset, what)
    return dataset.createGroup(path)


def _define_dimensions(
    dataset: Dataset, blueprint: Blueprint, planned: Mapping[str, Planned]
) -> None:
    base = blueprint.base.header
    unlimited = set(base.unlimited)
    if blueprint.time_dimension not in (None, *base.dimensions):
        unlimited.add(str(blueprint.time_dimension))
    if (
        dataset.data_model != "NETCDF4"
    ):  # it allows one unlimited dimension, and only in first place
        unlimited -= {name for plan in planned.values() for name in plan.variable.dimensions[1:]}
        unlimited = set(sorted(unlimited, key=lambda name: name != blueprint.time_dimension)[:1])
    for name, size in blueprint.dimensions(planned).items():
        path, _, short_name = name.rpartition("/")
        _group(dataset, path, name).createDimension(short_name, None if name in unlimited else size)


def _define_variable(dataset: Dataset, plan: Planned, handles: Handles) -> None:
    variable = plan.variable
    group = _group(dataset, variable.name.rpartition("/")[0], variable.name)
    attributes = dict(variable.attributes)
    datatype: Any = _storable(dataset, variable.dtype)
    options: dict[str, Any] = {}
    if variable.dtype.kind == "O":
        _needs_netcdf4(dataset, f"the string or user-defined variable {variable.name}")
        datatype = _user_type(group, handles.dataset(plan.origin.header.path)[variable.name])
    elif dataset.disk_format == "HDF5" and variable.shape:
        options = _storage_options(variable)
        if variable.endian == "big" and variable.is_numeric:
            datatype, options["endian"] = datatype.newbyteorder(">"), "big"
    dimensions = []
    for name in variable.dimensions:
        path, _, short_name = name.rpartition("/")
        dimensions.append(_group(dataset, path, name).dimensions[short_name])
    fill = attributes.pop("_FillValue", None)
    if variable.is_numeric and isinstance(fill, str):
        fill = float(fill)
    created = group.createVariable(
        variable.short_name, datatype, dimensions, fill_value=fill, **options
    )
    if dataset.disk_format == "HDF5":
        library.bypass_chunk_cache(created)
    _set_attributes(created, attributes, dataset)


def _storable(dataset: Dataset, dtype: np.dtype[Any]) -> np.dtype[Any]:
    """The older formats lack unsigned and 64-bit integers; a wider type holds their values."""
    if dataset.data_model in _WIDE_FORMATS:
        return dtype
    return np.dtype(
        {"u1": "i2", "u2": "i4", "u4": "f8", "i8": "f8", "u8": "f8"}.get(dtype.str[1:], dtype)
    )


def _set_attributes(item: Dataset, attributes: Mapping[str, Any], dataset: Dataset = None) -> None:
    dataset = item if dataset is None else dataset
    plain = {}
    for name, value in attributes.items():
        if isinstance(value, list) and dataset.data_model != "NETCDF4":
            value = "\n".join(value)
        elif isinstance(value, np.ndarray | np.generic) and value.dtype.kind in "iu":
            value = value.astype(_storable(dataset, value.dtype))
        if isinstance(value, str):
            value = value.encode()  # or text that is not ASCII would change type, to a string
        plain[name] = value
    item.setncatts(plain)


def _storage_options(variable: Variable) -> dict[str, Any]:
    filters = variable.filters
    options: dict[str, Any] = {name: bool(filters.get(name)) for name in ("shuffle", "fletcher32")}
    if variable.chunks and all(variable.shape):
        options["chunksizes"] = tuple(map(min, variable.chunks, variable.shape))
    # The szip and blosc encoders refuse small or noisy chunks, so deflate stands in for them.
    codec = next((name for name in ("zstd", "bzip2", "zlib") if name in filters), None)
    if codec or "szip" in filters or "blosc" in filters:
        options |= {"compression": codec or "zlib", "complevel": filters.get("complevel") or 1}
    return options


def _user_type(group: Dataset, source: Dataset) -> Any:
    datatype = source.datatype
    if source.dtype is str:
        return str
    if isinstance(datatype, netCDF4.EnumType):
        known = group.enumtypes.get(datatype.name)
        return known or group.createEnumType(datatype.dtype, datatype.name, datatype.enum_dict)
    if isinstance(datatype, netCDF4.CompoundType):
        return group.cmptypes.get(datatype.name) or group.createCompoundType(
            datatype.dtype, datatype.name
        )
    return group.vltypes.get(datatype.name) or group.createVLType(datatype.dtype, datatype.name)
