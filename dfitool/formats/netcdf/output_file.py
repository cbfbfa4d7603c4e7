"""An output file while it is being written."""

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
from dfitool.formats.netcdf.definition import Content, Definition, definitions_of
from dfitool.states.format import Writer
from dfitool.states.pieces import Encoder, Piece
from dfitool.states.variables import Variable


@contextmanager
def writing(target: PathLike, partial: Path) -> Iterator[None]:
    """Hold the library's lock, and turn its failures into an error that names the output."""
    try:
        with library.LOCK:
            yield
    except library.LIBRARY_ERRORS as error:
        raise failures.unwritable(target, partial, error) from error


class NetcdfWriter(Writer):
    """Entering defines the file and copies what is not computed."""

    def __enter__(self) -> Self:
        self._format = creating.output_format(self.output)
        self._definitions = definitions_of(self.output, self.tiles)
        atomic.check_room(
            self.output.target, sum(map(self._least_bytes, self._definitions.values()))
        )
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
        defined = self._definitions[name]
        variable, source = defined.variable, defined.origin.header.name
        fills = [
            v for key in packing.MISSING_ATTRIBUTES for v in packing.numbers(variable, key, source)
        ]
        valid_range = packing.valid_range(variable, source)
        dtype, pack = self._sink.form(defined)
        fill = float(fills[0]) if fills else np.nan
        return Encoder(
            self.partial, name, dtype, fill, valid_range, name in self.output.clipped, pack
        )

    def store(self, piece: Piece) -> None:
        with writing(self.output.target, self.partial):
            self._sink.write(self._definitions[piece.name], piece)

    def _least_bytes(self, defined: Definition) -> int:
        is_compressed = "complevel" in defined.variable.filters and "NETCDF4" in self._format
        size = math.prod(defined.variable.shape) * defined.variable.dtype.itemsize
        return size // 1000 if is_compressed else size

    def _fill_in(self, dataset: library.Dataset, handles: Handles) -> None:
        output, times = self.output, {}
        for name, defined in self._definitions.items():
            if defined.content is Content.TIME:
                self._definitions[name], times[name] = copying.retimed(output, defined, handles)
        creating.define(dataset, output, self._definitions, handles)
        for record in range(len(output.times)):
            for name, defined in self._definitions.items():
                if defined.content is Content.COMPUTED or (record and defined.time_axis is None):
                    continue
                if name in times:
                    values = times[name][record, ...]
                    sinks.put(dataset[name], defined, record, whole(values.shape), values)
                else:
                    for box, values in copying.copied_blocks(output, defined, record, handles):
                        sinks.put(dataset[name], defined, record, box, values)

    def _choose_sink(self, dataset: library.Dataset) -> sinks.Sink:
        computed = {name: self._definitions[name] for name in self.tiles}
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
        """Make readers see missing values as missing, and all others as they are."""
        for name, tally in self.tallies.items():
            variable = self._definitions[name].variable
            ranges = [key for key in packing.RANGE_ATTRIBUTES if key in variable.attributes]
            hiding = ranges if tally.outputs_out_of_range else []
            marks = self._readable_marks(variable) if tally.missing else None
            if hiding or marks is not None:
                with library.closed_on_failure(library.open_dataset(self.partial, "a")) as dataset:
                    for key in hiding:
                        dataset[name].delncattr(key)
                    if marks is not None:
                        dataset[name].setncattr("missing_value", marks)
                library.close(dataset)

    def _readable_marks(self, variable: Variable) -> Array | None:
        """A new missing_value, where there is no mark, or one of a type that readers overlook."""
        marks = packing.numbers(variable, "missing_value", variable.name)
        is_typed = np.asarray(variable.attributes.get("missing_value")).dtype == variable.dtype
        if "_FillValue" in variable.attributes or (marks and is_typed):
            return None
        with np.errstate(over="ignore"):
            return np.array(marks or np.nan, variable.dtype)
