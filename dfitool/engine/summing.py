"""This module is the engine's entry: it evaluates formulas by tiles and feeds the writers."""

import math
from collections.abc import Mapping, Sequence
from typing import TypeAlias

from dfitool.common.arrays import Shape, box_shape
from dfitool.engine.expressions import Formula
from dfitool.engine.tasks import Tiles, tasks_for
from dfitool.engine.threads import sum_in_threads
from dfitool.engine.tiling import thread_count, tiling_of
from dfitool.runtime import progress
from dfitool.states.format import Writer
from dfitool.states.layouts import Scaled
from dfitool.states.output import Output
from dfitool.states.pieces import Encoder, Piece
from dfitool.states.series import Readers

#: The formula of each computed field of one output, by the field's name.
Formulas: TypeAlias = Mapping[str, Formula]

#: At most this many pairs of a file and a field are located at once, to bound the memory.
_MOST_SOURCES = 10_000


class Summation:
    """A summation computes all the outputs of a command in one pass over the inputs.

    `outputs` gives the formulas of each output. `selective` gives the spectral layout of each
    field whose weights depend on the scale.
    """

    def __init__(self, outputs: Mapping[Output, Formulas], selective: Mapping[str, Scaled]) -> None:
        self._outputs = outputs
        self._selective = selective
        templates = {name: state for output in outputs for name, state in output.computed.items()}
        self._tilings = {
            name: tiling_of(name, template, self._formulas_of(name).values(), selective.get(name))
            for name, template in templates.items()
        }

    def tiles_of(self, output: Output) -> dict[str, Shape]:
        """Return the shape of the pieces in which each computed variable of `output` will come."""
        return {name: self._tilings[name].tile for name in output.computed}

    def write(self, writers: Sequence[Writer], threads: int | None, scheduler: str | None) -> None:
        """Compute every field, and hand its pieces to the writer of their output.

        The work goes to the Dask cluster at the address `scheduler` if one is given, and otherwise
        to at most `threads` threads. An input that changes meanwhile raises a `DfiError`.
        """
        writer_of = {writer.partial: writer for writer in writers}
        encoders = {
            (writer.output, name): writer.encoder(name)
            for writer in writers
            for name in writer.output.computed
        }
        tiles = self._tiles(encoders, remote=bool(scheduler))
        tilings = self._tilings.values()
        with progress.track("Filtering", self._value_count()) as advance:

            def receive(piece: Piece) -> None:
                writer_of[piece.file].write(piece)
                advance(math.prod(box_shape(piece.box)))

            if scheduler:
                from dfitool.engine.cluster import sum_on_cluster

                sum_on_cluster(tiles, scheduler, receive)
            else:
                bytes_each = max((tiling.working_bytes for tiling in tilings), default=0)
                sum_in_threads(tiles, thread_count(threads, bytes_each), receive)
        for header in {header for tiling in tilings for header in tiling.headers}:
            header.check_unchanged()

    def _formulas_of(self, name: str) -> dict[Output, Formula]:
        """Return one field's formula in each output that computes the field."""
        return {
            output: formulas[name] for output, formulas in self._outputs.items() if name in formulas
        }

    def _value_count(self) -> int:
        """Return how many values are computed in all the outputs together."""
        return sum(
            math.prod(self._tilings[name].shape) * len(output.times)
            for output in self._outputs
            for name in output.computed
        )

    def _tiles(self, encoders: Mapping[tuple[Output, str], Encoder], remote: bool) -> Tiles:
        """Yield each task with each of its boxes, locating a few fields in the files at a time."""
        names = list(self._tilings)
        most_files = max(len(tiling.headers) for tiling in self._tilings.values())
        group_size = max(1, _MOST_SOURCES // most_files)
        for start in range(0, len(names), group_size):
            group = names[start : start + group_size]
            readers = Readers(group)
            for name in group:
                formulas = {
                    encoders[output, name]: formula
                    for output, formula in self._formulas_of(name).items()
                }
                tiling = self._tilings[name]
                selective = self._selective.get(name)
                for task in tasks_for(name, formulas, tiling, readers, selective, remote):
                    for box in tiling.boxes(selective):
                        yield task, box
