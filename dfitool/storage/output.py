"""An output file while it is being written."""

import os
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, Self

import numpy as np

from dfitool.arrays import Array, Box, Shape, inserted, removed, whole
from dfitool.storage import atomic, copying, definition, encoding, library, locate
from dfitool.storage.blueprint import Blueprint, Content, Planned
from dfitool.storage.handles import Handles
from dfitool.storage.paths import PathLike
from dfitool.storage.pieces import Deflation, Encoder, Piece, Tally

#: After a failed close the library's handle is invalid, and a second close by the garbage
#: collector can crash. So such datasets are kept alive.
_BROKEN: list[library.Dataset] = []


@contextmanager
def writing(target: PathLike, partial: Path) -> Iterator[None]:
    """Hold the library's lock, and turn its failures into an error that names the output."""
    try:
        with library.LOCK:
            yield
    except library.LIBRARY_ERRORS as error:
        reason = library.reason(error)
        with suppress(OSError):  # HDF5 does not pass the cause on
            if os.statvfs(partial.parent).f_bavail < 256:
                reason = "the disk is full"
        raise atomic.unwritable(target, reason) from error


def close(dataset: library.Dataset) -> None:
    try:
        dataset.close()
    except library.LIBRARY_ERRORS:
        _BROKEN.append(dataset)
        raise


class OutputFile:
    """Entering defines the file and copies what is not computed. Then pieces come in any order.

    The library would compress in this one thread. So where every computed field is plainly
    deflated, the workers compress, and their chunks go into the file through h5py.
    """

    def __init__(
        self, partial: Path, target: PathLike, blueprint: Blueprint, tiles: Mapping[str, Shape]
    ) -> None:
        self._partial, self._target, self._blueprint = partial, target, blueprint
        self._format = definition.output_format(blueprint)
        self._planned = blueprint.plan(tiles)
        computed = [self._planned[name].variable for name in tiles]
        self._takes_chunks = (
            self._format.startswith("NETCDF4")
            and any(variable.filters for variable in computed)
            and all(
                set(v.filters) in ({"zlib", "complevel"}, {"zlib", "complevel", "shuffle"}, set())
                for v in computed
            )
        )
        self._dataset: library.Dataset = None
        self._hdf5: Any = None
        self._variables: dict[str, Any] = {}
        self.tallies: defaultdict[str, Tally] = defaultdict(Tally)

    def __enter__(self) -> Self:
        try:
            with Handles() as handles, writing(self._target, self._partial):
                self._create(handles)
                if self._takes_chunks:
                    self._close()
                    self._open_for_chunks()
        except BaseException:
            self._abandon()
            raise
        return self

    def __exit__(self, kind: type[BaseException] | None, *details: object) -> None:
        if kind is not None:
            self._abandon()
            return
        with writing(self._target, self._partial):
            self._close()
            self._correct_attributes()

    def encoder(self, name: str, non_negative: Collection[str] = ()) -> Encoder:
        variable, _, time_axis, origin = self._planned[name]
        source = origin.header.name
        fills = [
            v
            for key in encoding.MISSING_ATTRIBUTES
            for v in encoding.numbers(variable, key, source)
        ]
        dtype, deflation = variable.dtype, None
        if self._takes_chunks and variable.filters and variable.chunks:
            chunk = removed(variable.chunks, time_axis)
            deflation = Deflation(
                chunk, variable.filters["complevel"], "shuffle" in variable.filters
            )
            dtype = self._variables[name].dtype
        valid_range = encoding.encoding_of(variable, source).valid_range
        fill = float(fills[0]) if fills else np.nan
        return Encoder(name, dtype, fill, valid_range, name in non_negative, deflation)

    def write(self, piece: Piece) -> None:
        plan = self._planned[piece.name]
        self.tallies[piece.name].add(piece.tally)
        with writing(self._target, self._partial):
            if piece.values is not None:
                self._put(plan, piece.record, piece.box, piece.values)
            for origin, data in piece.chunks:
                place = inserted(origin, plan.time_axis, piece.record)
                self._variables[piece.name].id.write_direct_chunk(place, data)

    def _create(self, handles: Handles) -> None:
        blueprint, times = self._blueprint, {}
        for name, plan in self._planned.items():
            if plan.content is Content.TIME:
                self._planned[name], times[name] = copying.retimed(blueprint, plan, handles)
        self._dataset = library.open_dataset(self._partial, "w", format=self._format)
        definition.define(self._dataset, blueprint, self._planned, handles)
        self._variables = {name: self._dataset[name] for name in self._planned}
        for record in range(len(blueprint.records)):
            for name, plan in self._planned.items():
                if plan.content is Content.COMPUTED or (record and plan.time_axis is None):
                    continue
                if name in times:
                    values = times[name][record, ...]
                    self._put(plan, record, whole(values.shape), values)
                else:
                    for box, values in copying.copied_blocks(blueprint, plan, record, handles):
                        self._put(plan, record, box, values)

    def _put(self, plan: Planned, record: int, box: Box, values: Array) -> None:
        variable = self._variables[plan.variable.name]
        place = inserted(box, plan.time_axis, slice(record, record + 1))
        if plan.time_axis is not None:
            values = np.expand_dims(values, plan.time_axis)
        if place:
            variable[place] = values
        else:
            variable[...] = values.item() if values.dtype.kind == "O" else values

    def _open_for_chunks(self) -> None:
        import h5py

        self._hdf5 = h5py.File(self._partial, "r+", rdcc_nbytes=0)
        for name, plan in self._planned.items():
            if plan.content is Content.COMPUTED:
                dataset = h5py.Dataset(locate.open_hdf5_dataset(self._hdf5.id, plan.variable))
                if dataset.shape != plan.variable.shape:
                    dataset.resize(plan.variable.shape)
                self._variables[name] = dataset

    def _correct_attributes(self) -> None:
        """Make readers see missing values as missing, and all others as they are."""
        changes = {}
        for name, tally in self.tallies.items():
            attributes = self._planned[name].variable.attributes
            hiding = [
                key
                for key in encoding.RANGE_ATTRIBUTES
                if key in attributes and tally.outputs_out_of_range
            ]
            unmarked = tally.missing and not any(
                key in attributes for key in encoding.MISSING_ATTRIBUTES
            )
            if hiding or unmarked:
                changes[name] = hiding, unmarked
        if changes:
            self._dataset = library.open_dataset(self._partial, "a")
            for name, (hiding, unmarked) in changes.items():
                for key in hiding:
                    self._dataset[name].delncattr(key)
                if unmarked:
                    self._dataset[name].setncattr(
                        "missing_value", self._planned[name].variable.dtype.type(np.nan)
                    )
            self._close()

    def _close(self) -> None:
        dataset, hdf5 = self._dataset, self._hdf5
        self._dataset, self._hdf5, self._variables = None, None, {}
        if dataset is not None:
            close(dataset)
        if hdf5 is not None:
            hdf5.close()

    def _abandon(self) -> None:
        with library.LOCK, suppress(*library.LIBRARY_ERRORS):
            self._close()
