"""Files that take after no input: weights, monitored fields and example states."""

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
    def __init__(self, dataset: library.Dataset) -> None:
        self._dataset = dataset

    def add(self, name: str, dimensions: Sequence[str], values: Array, **attributes: Any) -> None:
        """A dimension called ``time`` is unlimited."""
        for dimension, size in zip(dimensions, values.shape, strict=True):
            if dimension not in self._dataset.dimensions:
                self._dataset.createDimension(dimension, None if dimension == "time" else size)
        fill = attributes.pop("_FillValue", None)
        variable = self._dataset.createVariable(name, values.dtype, dimensions, fill_value=fill)
        library.bypass_chunk_cache(variable)
        variable.setncatts({k: np.int32(v) if type(v) is int else v for k, v in attributes.items()})
        if values.size:
            variable[...] = values

    def put(self, name: str, record: int, values: Array | float) -> None:
        self._dataset[name][record] = values


@contextmanager
def new_file(
    target: PathLike, attributes: Mapping[str, Any], command: str, overwrite: bool
) -> Iterator[NewFile]:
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
