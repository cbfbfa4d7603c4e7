"""This module writes an output as a NetCDF file."""

import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Self

import numpy as np

from dfitool.common.arrays import Array, whole
from dfitool.files import atomic
from dfitool.files.handles import Handles
from dfitool.files.paths import PathLike
from dfitool.formats.netcdf import copying, creating, failures, library, packing, sinks
from dfitool.formats.netcdf.definition import Definition, definitions_of
from dfitool.states.format import Writer
from dfitool.states.output import Treatment
from dfitool.states.pieces import Encoder, Piece
from dfitool.states.variables import Variable

#: The check for free space assumes that compression shrinks data by no more than this factor.
_BEST_COMPRESSION = 1000


@contextmanager
def writing(target: PathLike, partial: Path) -> Iterator[None]:
    """Hold the library's lock, and turn its failures into an error that names the output.

    `partial` is the file that is being written, and `target` is the name that it will get.
    """
    try:
        with library.LOCK:
            yield
    except library.LIBRARY_ERRORS as error:
        raise failures.unwritable(target, partial, error) from error


class NetcdfWriter(Writer):
    """This writer defines the file when it is entered, and stores all that is not computed."""

    def __enter__(self) -> Self:
        self._format = creating.output_format(self.output)
        self._definitions = definitions_of(self.output, self.tiles)
        least_bytes = sum(map(self._least_bytes, self._definitions.values()))
        atomic.check_room(self.output.target, least_bytes)
        with Handles() as handles, writing(self.output.target, self.partial):
            dataset = library.open_dataset(
                self.partial, "w", opener=library.DefinedAtOnce, format=self._format
            )
            with library.closed_on_failure(dataset):
                self._fill_in(dataset, handles)
                self._sink = self._choose_sink(dataset)
        return self

    def __exit__(self, kind: type[BaseException] | None, *details: object) -> None:
        if kind is not None:
            with library.LOCK, suppress(*library.LIBRARY_ERRORS):
                self._sink.close()
            return
        with writing(self.output.target, self.partial):
            self._sink.close()
            self._correct_attributes()

    def encoder(self, name: str) -> Encoder:
        """Return the encoder that gives a computed variable its stored type and missing value."""
        defined = self._definitions[name]
        file_name = defined.origin.header.name
        marks = [
            mark
            for key in packing.MISSING_ATTRIBUTES
            for mark in packing.numbers(defined.variable, key, file_name)
        ]
        form = self._sink.form(defined)
        return Encoder(
            self.partial,
            name,
            form.dtype,
            fill=float(marks[0]) if marks else np.nan,
            valid_range=packing.valid_range(defined.variable, file_name),
            non_negative=self.output.variables[name].is_clipped,
            pack=form.pack,
        )

    def store(self, piece: Piece) -> None:
        """Put one encoded piece of a variable in its place in the file."""
        with writing(self.output.target, self.partial):
            self._sink.write(self._definitions[piece.name], piece)

    def _least_bytes(self, defined: Definition) -> int:
        """Return the least room that a variable can be expected to take on the disk."""
        is_compressed = "complevel" in defined.variable.filters and "NETCDF4" in self._format
        size = math.prod(defined.variable.shape) * defined.variable.dtype.itemsize
        return size // _BEST_COMPRESSION if is_compressed else size

    def _fill_in(self, dataset: library.Dataset, handles: Handles) -> None:
        """Define the file, and write every variable that is not computed."""
        output = self.output
        new_times = {}
        for name, defined in self._definitions.items():
            if defined.treatment is Treatment.RETIMED:
                self._definitions[name], new_times[name] = copying.retimed(output, defined, handles)
        creating.define(dataset, output, self._definitions, handles)
        for record in range(len(output.times)):
            for name, defined in self._definitions.items():
                is_written = record > 0 and defined.time_axis is None
                if defined.treatment is Treatment.COMPUTED or is_written:
                    continue
                if defined.treatment is Treatment.RETIMED:
                    values = new_times[name][record, ...]
                    sinks.put(dataset[name], defined, record, whole(values.shape), values)
                else:
                    for box, values in copying.copied_blocks(output, defined, record, handles):
                        sinks.put(dataset[name], defined, record, box, values)

    def _choose_sink(self, dataset: library.Dataset) -> sinks.Sink:
        """Return the fastest sink that suits the file, and close `dataset` if it is not needed."""
        computed = {name: self._definitions[name] for name in self.output.computed}
        if dataset.disk_format == "HDF5":
            if sinks.ChunkSink.suits(computed):
                library.close(dataset)
                return sinks.ChunkSink(self.partial, computed)
        # Only the library can add records, so it must have written something in the last one.
        elif sinks.ClassicSink.suits(computed, self.tiles) and all(
            dataset[name].shape == defined.variable.shape for name, defined in computed.items()
        ):
            library.close(dataset)
            return sinks.ClassicSink(self.partial)
        return sinks.LibrarySink(dataset)

    def _correct_attributes(self) -> None:
        """Mend any attribute that would make readers take a gap for a value, or the reverse."""
        for name, tally in self.tallies.items():
            variable = self._definitions[name].variable
            ranges = [key for key in packing.RANGE_ATTRIBUTES if key in variable.attributes]
            untrue_ranges = ranges if tally.outputs_out_of_range else []
            marks = _readable_marks(variable) if tally.missing else None
            if untrue_ranges or marks is not None:
                with library.closed_on_failure(library.open_dataset(self.partial, "a")) as dataset:
                    for key in untrue_ranges:
                        dataset[name].delncattr(key)
                    if marks is not None:
                        dataset[name].setncattr("missing_value", marks)
                library.close(dataset)


def _readable_marks(variable: Variable) -> Array | None:
    """Return a new missing_value for a variable, or None if readers will heed the mark that it has.

    Readers overlook a mark whose type is not the variable's.
    """
    marks = packing.numbers(variable, "missing_value", variable.name)
    has_same_type = np.asarray(variable.attributes.get("missing_value")).dtype == variable.dtype
    if "_FillValue" in variable.attributes or (marks and has_same_type):
        return None
    with np.errstate(over="ignore"):
        return np.array(marks or np.nan, variable.dtype)
