"""This module creates an output's groups, dimensions, variables and attributes."""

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
from dfitool.states.attributes import OF_THE_VALUES
from dfitool.states.header import FORMAT_VERSION, KIND_ATTRIBUTE, Header
from dfitool.states.output import Output
from dfitool.states.variables import COMPLEX_PARTS, group_of, short
from dfitool.version import __version__

_TIME_COVERAGE = ("time_coverage_start", "time_coverage_end", "time_coverage_duration")
#: A longer list of numbers about the domain is a coordinate too, and is compared as one.
_LONGEST_FRAME_ENTRY = 16


def output_format(output: Output) -> str:
    """Return the library's name for the variant of NetCDF in which `output` is written."""
    asked_for = output.storage.format
    chosen = VARIANTS.get(asked_for or output.base.header.format, "NETCDF4")
    if output.storage.deflate and chosen.startswith("NETCDF3"):
        if asked_for:
            raise DfiError(f"--format {asked_for} cannot be compressed. Use --format netcdf4.")
        return "NETCDF4" if chosen in WIDE_FORMATS else "NETCDF4_CLASSIC"
    return chosen


def set_global_attributes(
    dataset: Dataset,
    added: Mapping[str, Any],
    command: str,
    inherited: Mapping[str, Any],
    source: Dataset = None,
) -> None:
    """Give `dataset` those `inherited` attributes that stay true, and then the `added` ones.

    `command` becomes the first line of the history. `source` is the open file from which the
    attributes are inherited, if that is NetCDF.
    """
    attributes = {
        name: value
        for name, value in inherited.items()
        if not (name.startswith(("dfitool_", *_TIME_COVERAGE)) or OF_THE_VALUES.fullmatch(name))
    }
    attributes |= _history(command, attributes, source)
    attributes |= {"dfitool_version": __version__, "dfitool_format": np.int32(FORMAT_VERSION)}
    attributes |= added
    write_attributes(dataset, dataset, attributes, source, inherited if source else None)


def _history(command: str, inherited: Mapping[str, Any], source: Dataset) -> dict[str, Any]:
    """Return the history attribute under its inherited name, with a first line in NCO's form."""
    key = next((name for name in inherited if name.lower() == "history"), "history")
    is_stored = key in inherited and source is not None
    # The slice drops the quotes that `ascii` puts round a text.
    earlier: Iterable[Any] = np.ravel(
        stored_value(source, key) if is_stored else ascii(inherited.get(key, ""))[1:-1]
    )
    lines = [f"{time.ctime()}: {printable(command)}".encode()]
    lines += [str(line).encode("latin-1") for line in earlier if str(line)]
    history = b"\n".join(lines)
    return {key: [history] if is_stored and is_string(source, key) else history}


def define(
    dataset: Dataset, output: Output, definitions: Mapping[str, Definition], handles: Handles
) -> None:
    """Define all of `output` in the empty `dataset`, and leave that ready to take stored values."""
    source = _opened(output.base.parts[0].header, handles)
    dataset.set_fill_off()  # Every value is written, so filling first would double the work.
    header = output.base.header
    added = {KIND_ATTRIBUTE: output.provenance.kind, **output.provenance.attributes}
    if header.domain and source is None:
        added[FRAME_ATTRIBUTE] = _frame_text(header)
    set_global_attributes(dataset, added, output.provenance.command, header.attributes, source)
    if source:
        _copy_groups(dataset, source)
    _define_dimensions(dataset, output, definitions)
    for defined in definitions.values():
        _define_variable(dataset, defined, handles)
    end_definitions(dataset)
    dataset.set_auto_maskandscale(False)
    dataset.set_auto_chartostring(False)


def _frame_text(header: Header) -> str:
    """Return as JSON what a file of another format declares of its domain."""
    declared = {key: np.asarray(value) for key, value in header.domain.items()}
    return json.dumps(
        {
            key: value.tolist()
            for key, value in declared.items()
            if value.size <= _LONGEST_FRAME_ENTRY
        }
    )


def _opened(header: Header, handles: Handles) -> Dataset:
    """Return the open file of a header, or None if that is no NetCDF file."""
    return library.kept_open(header.path, handles) if isinstance(header, NetcdfHeader) else None


def _require_netcdf4(dataset: Dataset, what: str) -> None:
    """Raise an error that names `what` is to be stored, unless the file is full NetCDF-4."""
    if dataset.data_model != "NETCDF4":
        raise DfiError(f"The format {dataset.data_model} cannot hold {what}. Use --format netcdf4.")


def _group(dataset: Dataset, path: str, what: str) -> Dataset:
    """Return the group at `path`, and create it if need be. An error names `what` needs it."""
    if not path:
        return dataset
    _require_netcdf4(dataset, what)
    return dataset.createGroup(path)


def _copy_groups(dataset: Dataset, source: Dataset) -> None:
    """Create each group of `source` in `dataset`, with its attributes."""
    _root, *groups = library.walk(source)
    for group in groups:
        copy = _group(dataset, group.path, f"the group {group.path}")
        inherited = read_attributes(group)
        write_attributes(dataset, copy, inherited, group, inherited)


def _define_dimensions(
    dataset: Dataset, output: Output, definitions: Mapping[str, Definition]
) -> None:
    unlimited = _unlimited_dimensions(dataset, output, definitions)
    sizes = dimension_sizes(output, definitions)
    has_compound = any(defined.variable.is_compound for defined in definitions.values())
    if has_compound and COMPLEX_PARTS not in output.base.header.dimensions:
        del sizes[COMPLEX_PARTS]  # A compound type holds the two parts of a complex number.
    for name, size in sizes.items():
        group = _group(dataset, group_of(name), name)
        group.createDimension(short(name), None if name in unlimited else size)


def _unlimited_dimensions(
    dataset: Dataset, output: Output, definitions: Mapping[str, Definition]
) -> set[str]:
    """Return the input's unlimited dimensions and any new one of time, if the format allows."""
    base = output.base.header
    unlimited = set(base.unlimited if isinstance(base, NetcdfHeader) else base.time.dimensions)
    time_name = time_dimension(output)
    if time_name is not None and time_name not in base.dimensions:
        unlimited.add(time_name)
    if dataset.data_model == "NETCDF4":
        return unlimited
    # The classic model allows one unlimited dimension, which must come first in every variable.
    unlimited -= {
        name for defined in definitions.values() for name in defined.variable.dimensions[1:]
    }
    if time_name in unlimited:
        return {time_name}
    return set(list(unlimited)[:1])


def _define_variable(dataset: Dataset, defined: Definition, handles: Handles) -> None:
    variable = defined.variable
    group = _group(dataset, group_of(variable.name), variable.name)
    origin = defined.origin.header
    file = _opened(origin, handles)
    source = file[variable.name] if file else None
    datatype, options = _type_and_storage(dataset, group, variable, source)
    dimension_names = variable.dimensions[:-1] if variable.is_compound else variable.dimensions
    dimensions = [
        _group(dataset, group_of(name), name).dimensions[short(name)] for name in dimension_names
    ]
    attributes = dict(variable.attributes)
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


def _type_and_storage(
    dataset: Dataset, group: Dataset, variable: NetcdfVariable, source: Dataset
) -> tuple[Any, dict[str, Any]]:
    """Return the type and the options with which the library is to create a variable in `group`.

    `source` is the library's variable in the input, from which a user-defined type is copied.
    """
    datatype: Any = storable(dataset, variable.dtype)
    options: dict[str, Any] = {}
    if variable.dtype.kind == "O":
        _require_netcdf4(dataset, f"the string or user-defined variable {variable.name}")
        datatype = _user_type(group, source)
    elif dataset.disk_format == "HDF5" and variable.shape:
        options = _storage_options(variable)
        if variable.endian == "big" and variable.is_numeric and not variable.is_compound:
            datatype = datatype.newbyteorder(">")
            options["endian"] = "big"
    if variable.is_compound:
        _require_netcdf4(dataset, f"the complex variable {variable.name}")
        datatype = _user_type(group, source)
        # The last axis has the two parts of a complex number, which the type now holds.
        options["chunksizes"] = options.get("chunksizes", ())[:-1] or None
    return datatype, options


def _storage_options(variable: NetcdfVariable) -> dict[str, Any]:
    """Return the library's options for the chunks and the compression of a variable."""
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
    """Return the string or user-defined type of the variable `source`, as a type of `group`."""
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
