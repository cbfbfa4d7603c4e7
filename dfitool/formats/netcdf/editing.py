"""These functions work on a model's own NetCDF files that hold no state, such as its boundaries.

Together they are the `NetcdfEditor` that a family is handed.
"""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from dfitool.common.arrays import Array
from dfitool.formats.netcdf import library
from dfitool.formats.netcdf.attributes import end_definitions, read_attributes, write_attributes
from dfitool.formats.netcdf.library import Dataset
from dfitool.formats.netcdf.output_file import writing


@contextmanager
def opened(path: Path, mode: str = "r") -> Iterator[Dataset]:
    """Open a file for reading, or with mode "a" for changing, with its values as stored."""
    with library.reading(path), library.LOCK:
        with library.closed_on_failure(library.open_dataset(path, mode)) as dataset:
            dataset.set_auto_maskandscale(False)
            dataset.set_auto_chartostring(False)
            yield dataset
        library.close(dataset)


def write_like(template: Path, target: Path, records: Iterable[Mapping[str, Array]]) -> None:
    """Write a file with the structure of `template`, and these values along its time axis.

    Every variable of `template` must begin with that axis, and be in each of the `records`.
    """
    with opened(template) as source, writing(target, target):
        target.touch()  # The library is handed only files that exist.
        copy = library.open_dataset(
            target, "w", opener=library.DefinedAtOnce, format=source.data_model
        )
        with library.closed_on_failure(copy):
            _define_like(source, copy)
            for index, record in enumerate(records):
                for name, values in record.items():
                    copy[name][index] = values
        library.close(copy)


def _define_like(source: Dataset, copy: Dataset) -> None:
    copy.set_fill_off()
    attributes = read_attributes(source)
    write_attributes(copy, copy, attributes, source, attributes)
    for name, dimension in source.dimensions.items():
        copy.createDimension(name, None if dimension.isunlimited() else len(dimension))
    for name, variable in source.variables.items():
        created = copy.createVariable(name, variable.datatype, variable.dimensions)
        attributes = read_attributes(variable)
        write_attributes(copy, created, attributes, variable, attributes)
    end_definitions(copy)
    copy.set_auto_maskandscale(False)
    copy.set_auto_chartostring(False)
