"""Files that take after no input: weights, monitored fields and example states."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

import numpy as np

from dfitool.arrays import Array
from dfitool.storage import atomic, definition, library, output
from dfitool.storage.paths import PathLike


class Item(NamedTuple):
    dimensions: tuple[str, ...]
    values: Array
    attributes: Mapping[str, Any]


class FreshFile:
    def __init__(self, dataset: library.Dataset) -> None:
        self._dataset = dataset

    def add(self, name: str, item: Item) -> None:
        """A dimension called ``time`` is unlimited."""
        for dimension, size in zip(item.dimensions, item.values.shape, strict=True):
            if dimension not in self._dataset.dimensions:
                self._dataset.createDimension(dimension, None if dimension == "time" else size)
        attributes = dict(item.attributes)
        fill = attributes.pop("_FillValue", None)
        variable = self._dataset.createVariable(
            name, item.values.dtype, item.dimensions, fill_value=fill
        )
        variable.setncatts({k: np.int32(v) if type(v) is int else v for k, v in attributes.items()})
        if item.values.size:
            variable[...] = item.values

    def put(self, name: str, record: int, values: Array | float) -> None:
        self._dataset[name][record] = values


@contextmanager
def creating(
    target: PathLike, attributes: Mapping[str, Any], command: str, overwrite: bool
) -> Iterator[FreshFile]:
    with (
        atomic.replacing(target, overwrite=overwrite) as (partial,),
        output.writing(target, partial),
    ):
        dataset = library.open_dataset(partial, "w", format="NETCDF4_CLASSIC")
        try:
            dataset.Conventions = "CF-1.8"
            definition.set_global_attributes(dataset, attributes, command)
            yield FreshFile(dataset)
        except BaseException:
            with suppress(*library.LIBRARY_ERRORS):
                library.close(dataset)
            raise
        library.close(dataset)
