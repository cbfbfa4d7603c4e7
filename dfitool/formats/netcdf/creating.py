"""Creating an output's groups, dimensions, variables and attributes."""

import json
import time
from collections.abc import Iterable, Mapping
from typing import Any

import netCDF4
import numpy as np

from dfitool.errors import DfiError, printable
from dfitool.files.handles import Handles
from dfitool.formats.netcdf import FRAME_ATTRIBUTE, VARIANTS, library
from dfitool.formats.netcdf.attributes import (
    OF_THE_VALUES,
    WIDE_FORMATS,
    end_definitions,
    is_string,
    read_attributes,
    storable,
    stored_value,
    write_attributes,
)
from dfitool.formats.netcdf.definition import Definition, dimension_sizes, time_dimension
from dfitool.formats.netcdf.library import Dataset
from dfitool.formats.netcdf.locate import NetcdfHeader
from dfitool.formats.netcdf.variable import NetcdfVariable
from dfitool.states.header import FORMAT_VERSION, KIND_ATTRIBUTE, Header
from dfitool.states.output import Output
from dfitool.states.variables import COMPLEX_PARTS, group_of, short
from dfitool.version import __version__

_TIME_COVERAGE = ("time_coverage_start", "time_coverage_end", "time_coverage_duration")


def output_format(output: Output) -> str:
    chosen = VARIANTS.get(output.format or output.base.header.format, "NETCDF4")
    if output.deflate and chosen.startswith("NETCDF3"):
        if output.format:
            raise DfiError(f"--format {output.format} cannot be compressed. Use --format netcdf4.")
        return "NETCDF4" if chosen in WIDE_FORMATS else "NETCDF4_CLASSIC"
    return chosen


def set_global_attributes(
    dataset: Dataset,
    own: Mapping[str, Any],
    command: str,
    inherited: Mapping[str, Any],
    source: Dataset = None,
) -> None:
    """Those `inherited` that stay true, with a new first line of history in NCO's form."""
    attributes = {
        name: value
        for name, value in inherited.items()
        if not (name.startswith(("dfitool_", *_TIME_COVERAGE)) or OF_THE_VALUES.fullmatch(name))
    }
    key = next((name for name in attributes if name.lower() == "history"), "history")
    is_stored = key in attributes and source is not None
    earlier: Iterable[Any] = np.ravel(
        stored_value(source, key) if is_stored else ascii(attributes.get(key, ""))[1:-1]
    )
    lines = [f"{time.ctime()}: {printable(command)}".encode()]
    history = b"\n".join(lines + [str(line).encode("latin-1") for line in earlier if str(line)])
    attributes[key] = [history] if is_stored and is_string(source, key) else history
    versions = {"dfitool_version": __version__, "dfitool_format": np.int32(FORMAT_VERSION)}
    write_attributes(
        dataset, dataset, attributes | versions | dict(own), source, inherited if source else None
    )


def define(
    dataset: Dataset, output: Output, definitions: Mapping[str, Definition], handles: Handles
) -> None:
    source = _opened(output.base.parts[0].header, handles)
    dataset.set_fill_off()  # every value is written, so filling first would double the work
    own = {KIND_ATTRIBUTE: output.kind, **output.attributes}
    declared = {key: np.asarray(value) for key, value in output.base.header.domain.items()}
    if declared and source is None:  # long lists are coordinates too, and compared as such
        own[FRAME_ATTRIBUTE] = json.dumps(
            {k: v.tolist() for k, v in declared.items() if v.size <= 16}
        )
    set_global_attributes(dataset, own, output.history, output.base.header.attributes, source)
    for group in list(library.walk(source))[1:] if source else ():
        copy = _group(dataset, group.path, f"the group {group.path}")
        inherited = read_attributes(group)
        write_attributes(dataset, copy, inherited, group, inherited)
    _define_dimensions(dataset, output, definitions)
    for defined in definitions.values():
        _define_variable(dataset, defined, handles)
    end_definitions(dataset)
    dataset.set_auto_maskandscale(False)
    dataset.set_auto_chartostring(False)


def _opened(header: Header, handles: Handles) -> Dataset:
    """None if it is no NetCDF file."""
    return library.kept_open(header.path, handles) if isinstance(header, NetcdfHeader) else None


def _needs_netcdf4(dataset: Dataset, what: str) -> None:
    if dataset.data_model != "NETCDF4":
        raise DfiError(f"The format {dataset.data_model} cannot hold {what}. Use --format netcdf4.")


def _group(dataset: Dataset, path: str, what: str) -> Dataset:
    if not path:
        return dataset
    _needs_netcdf4(dataset, what)
    return dataset.createGroup(path)


def _define_dimensions(
    dataset: Dataset, output: Output, definitions: Mapping[str, Definition]
) -> None:
    base = output.base.header
    unlimited = set(base.unlimited if isinstance(base, NetcdfHeader) else base.time.dimensions)
    if time_dimension(output) not in (None, *base.dimensions):
        unlimited.add(str(time_dimension(output)))
    if dataset.data_model != "NETCDF4":  # it allows one unlimited dimension, in first place
        unlimited -= {
            name for defined in definitions.values() for name in defined.variable.dimensions[1:]
        }
        unlimited = set(sorted(unlimited, key=lambda name: name != time_dimension(output))[:1])
    sizes = dimension_sizes(output, definitions)
    if COMPLEX_PARTS not in base.dimensions and any(
        p.variable.is_compound for p in definitions.values()
    ):
        del sizes[COMPLEX_PARTS]
    for name, size in sizes.items():
        group = _group(dataset, group_of(name), name)
        group.createDimension(short(name), None if name in unlimited else size)


def _define_variable(dataset: Dataset, defined: Definition, handles: Handles) -> None:
    variable = defined.variable
    group = _group(dataset, group_of(variable.name), variable.name)
    attributes, origin = dict(variable.attributes), defined.origin.header
    source = (file := _opened(origin, handles)) and file[variable.name]
    datatype: Any = storable(dataset, variable.dtype)
    options: dict[str, Any] = {}
    if variable.dtype.kind == "O":
        _needs_netcdf4(dataset, f"the string or user-defined variable {variable.name}")
        datatype = _user_type(group, source)
    elif dataset.disk_format == "HDF5" and variable.shape:
        options = _storage_options(variable)
        if variable.endian == "big" and variable.is_numeric and not variable.is_compound:
            datatype, options["endian"] = datatype.newbyteorder(">"), "big"
    if variable.is_compound:
        _needs_netcdf4(dataset, f"the complex variable {variable.name}")
        datatype = _user_type(group, source)
        options["chunksizes"] = options.get("chunksizes", ())[:-1] or None
    dimensions = [
        _group(dataset, group_of(name), name).dimensions[short(name)]
        for name in variable.dimensions[: -1 if variable.is_compound else None]
    ]
    fill = None if variable.is_compound else attributes.pop("_FillValue", None)
    if variable.is_numeric and isinstance(fill, str):
        fill = float(fill)
    created = group.createVariable(
        variable.short_name, datatype, dimensions, fill_value=fill, **options
    )
    if dataset.disk_format == "HDF5":
        library.bypass_chunk_cache(created)
    inherited = origin.variables[variable.name].attributes if file else None
    write_attributes(dataset, created, attributes, source, inherited)


def _storage_options(variable: NetcdfVariable) -> dict[str, Any]:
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
