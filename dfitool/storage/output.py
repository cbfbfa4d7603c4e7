"""An output file while it is being written."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Self

import numpy as np

from dfitool.arrays import Array, Shape, whole
from dfitool.storage import atomic, copying, definition, encoding, failures, library, sinks
from dfitool.storage.blueprint import Blueprint, Content, Planned
from dfitool.storage.handles import Handles
from dfitool.storage.paths import PathLike
from dfitool.storage.pieces import Encoder, Piece, Tally
from dfitool.storage.variables import Variable


@contextmanager
def writing(target: PathLike, partial: Path) -> Iterator[None]:
    """Hold the library's lock, and turn its failures into an error that names the output."""
    try:
        with library.LOCK:
            yield
    except library.LIBRARY_ERRORS as error:
        raise failures.unwritable(target, partial, error) from error


class OutputFile:
    """Entering defines the file and copies what is not computed. Then pieces come in any order."""

    def __init__(
        self, partial: Path, target: PathLike, blueprint: Blueprint, tiles: Mapping[str, Shape]
    ) -> None:
        self._partial, self._target, self._blueprint, self._tiles = (
            partial,
            target,
            blueprint,
            tiles,
        )
        self._format = definition.output_format(blueprint)
        self._planned = blueprint.plan(tiles)
        self.tallies: defaultdict[str, Tally] = defaultdict(Tally)

    def __enter__(self) -> Self:
        atomic.check_room(self._target, sum(map(self._least_bytes, self._planned.values())))
        with Handles() as handles, writing(self._target, self._partial):
            dataset = library.open_dataset(self._partial, "w", format=self._format)
            try:
                self._fill_in(dataset, handles)
                self._sink = self._choose_sink(dataset)
            except BaseException:
                with suppress(*library.LIBRARY_ERRORS):
                    library.close(dataset)
                raise
        return self

    def __exit__(self, kind: type[BaseException] | None, *details: object) -> None:
        if kind is not None:
            with library.LOCK, suppress(*library.LIBRARY_ERRORS):
                self._sink.close()
            return
        with writing(self._target, self._partial):
            self._sink.close()
            self._correct_attributes()

    def encoder(self, name: str, non_negative: Collection[str] = ()) -> Encoder:
        plan = self._planned[name]
        variable, source = plan.variable, plan.origin.header.name
        fills = [
            v
            for key in encoding.MISSING_ATTRIBUTES
            for v in encoding.numbers(variable, key, source)
        ]
        valid_range = encoding.encoding_of(variable, source).valid_range
        dtype, deflation = self._sink.form(plan)
        fill = float(fills[0]) if fills else np.nan
        return Encoder(name, dtype, fill, valid_range, name in non_negative, deflation)

    def write(self, piece: Piece) -> None:
        self.tallies[piece.name].add(piece.tally)
        if piece.values is not None or piece.chunks:
            with writing(self._target, self._partial):
                self._sink.write(self._planned[piece.name], piece)

    def write_ahead(self, piece: Piece) -> None:
        """In a forked worker: store the values at once if any process may, leaving the tally."""
        if isinstance(self._sink, sinks.ClassicSink):
            with writing(self._target, self._partial):
                self._sink.write(self._planned[piece.name], piece)
            piece.values = None

    def _least_bytes(self, plan: Planned) -> int:
        is_compressed = "complevel" in plan.variable.filters and "NETCDF4" in self._format
        size = math.prod(plan.variable.shape) * plan.variable.dtype.itemsize
        return size // 1000 if is_compressed else size

    def _fill_in(self, dataset: library.Dataset, handles: Handles) -> None:
        blueprint, times = self._blueprint, {}
        for name, plan in self._planned.items():
            if plan.content is Content.TIME:
                self._planned[name], times[name] = copying.retimed(blueprint, plan, handles)
        definition.define(dataset, blueprint, self._planned, handles)
        for record in range(len(blueprint.records)):
            for name, plan in self._planned.items():
                if plan.content is Content.COMPUTED or (record and plan.time_axis is None):
                    continue
                if name in times:
                    values = times[name][record, ...]
                    sinks.put(dataset[name], plan, record, whole(values.shape), values)
                else:
                    for box, values in copying.copied_blocks(blueprint, plan, record, handles):
                        sinks.put(dataset[name], plan, record, box, values)

    def _choose_sink(self, dataset: library.Dataset) -> sinks.Sink:
        computed = {name: self._planned[name] for name in self._tiles}
        if dataset.disk_format == "HDF5":
            if sinks.ChunkSink.suits(computed):
                library.close(dataset)
                return sinks.ChunkSink(self._partial, computed)
        # Only the library can add records, so it must have written something in the last one.
        elif sinks.ClassicSink.suits(computed, self._tiles) and all(
            dataset[name].shape == plan.variable.shape for name, plan in computed.items()
        ):
            library.close(dataset)
            return sinks.ClassicSink(self._partial)
        return sinks.LibrarySink(dataset)

    def _correct_attributes(self) -> None:
        """Make readers see missing values as missing, and all others as they are."""
        for name, tally in self.tallies.items():
            variable = self._planned[name].variable
            ranges = [key for key in encoding.RANGE_ATTRIBUTES if key in variable.attributes]
            hiding = ranges if tally.outputs_out_of_range else []
            marks = self._readable_marks(variable) if tally.missing else None
            if hiding or marks is not None:
                dataset = library.open_dataset(self._partial, "a")
                try:
                    for key in hiding:
                        dataset[name].delncattr(key)
                    if marks is not None:
                        dataset[name].setncattr("missing_value", marks)
                finally:
                    library.close(dataset)

    def _readable_marks(self, variable: Variable) -> Array | None:
        """A new missing_value, where there is no mark, or one of a type that readers overlook."""
        marks = encoding.numbers(variable, "missing_value", variable.name)
        is_typed = np.asarray(variable.attributes.get("missing_value")).dtype == variable.dtype
        if "_FillValue" in variable.attributes or (marks and is_typed):
            return None
        with np.errstate(over="ignore"):
            return np.array(marks or np.nan, variable.dtype)
