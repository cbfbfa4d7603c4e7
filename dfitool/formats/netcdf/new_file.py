"""This module writes files that take after no input: weights, monitored fields and examples."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from dfitool.common.arrays import Array
from dfitool.files import atomic
from dfitool.files.paths import PathLike
from dfitool.formats.netcdf import creating, library, output_file
from dfitool.formats.netcdf.attributes import end_definitions


class NewFile:
    """This is an open NetCDF file to which variables are added one by one."""

    def __init__(self, dataset: library.Dataset) -> None:
        self._dataset = dataset

    def add(self, name: str, dimensions: Sequence[str], values: Array, **attributes: Any) -> None:
        """Define a variable with its attributes and any new dimensions, and write its values.

        The dimensions take their lengths from `values`, but one called ``time`` is unlimited.
        """
        for dimension, size in zip(dimensions, values.shape, strict=True):
            if dimension not in self._dataset.dimensions:
                self._dataset.createDimension(dimension, None if dimension == "time" else size)
        fill = attributes.pop("_FillValue", None)
        variable = self._dataset.createVariable(name, values.dtype, dimensions, fill_value=fill)
        library.bypass_chunk_cache(variable)
        # The classic model has no 64-bit integers.
        variable.setncatts(
            {
                key: np.int32(value) if type(value) is int else value
                for key, value in attributes.items()
            }
        )
        if values.size:
            variable[...] = values

    def put(self, name: str, record: int, values: Array | float) -> None:
        """Write one record of a variable that has been added."""
        self._dataset[name][record] = values


@contextmanager
def new_file(
    target: PathLike, attributes: Mapping[str, Any], command: str, overwrite: bool
) -> Iterator[NewFile]:
    """Yield an empty file, which takes the name `target` once the block ends without an error.

    The file has the global `attributes`, and `command` in its history. An existing file is replaced
    only if `overwrite` is set.
    """
    with (
        atomic.replacing(target, overwrite=overwrite) as (partial,),
        output_file.writing(target, partial),
    ):
        dataset = library.open_dataset(partial, "w", format="NETCDF4_CLASSIC")
        with library.closed_on_failure(dataset):
            creating.set_global_attributes(dataset, attributes, command, {"Conventions": "CF-1.8"})
            end_definitions(dataset)
            yield NewFile(dataset)
        library.close(dataset)
