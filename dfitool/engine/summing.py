"""The engine's front door: evaluate formulas tile by tile, and hand the pieces to writers."""

import math
from collections.abc import Mapping, Sequence
from typing import TypeAlias

from dfitool.common.arrays import box_shape
from dfitool.engine.expressions import Formula
from dfitool.engine.tasks import Tiles, tasks_for
from dfitool.engine.threads import sum_in_threads
from dfitool.engine.tiling import thread_count, tiling_of
from dfitool.runtime import progress
from dfitool.states.format import Writer
from dfitool.states.layouts import Scaled
from dfitool.states.output import Output
from dfitool.states.pieces import Piece
from dfitool.states.readers import Readers

#: For each computed field of an output, its formula.
Formulas: TypeAlias = Mapping[str, Formula]

_MOST_SOURCES = 10_000  # (file, field) pairs located at once


class Summation:
    """All outputs in one pass. `selective` are the fields whose weights depend on the scale."""

    def __init__(self, outputs: Mapping[Output, Formulas], selective: Mapping[str, Scaled]) -> None:
        self._outputs, self._selective = outputs, selective
        homes = {name: state for output in outputs for name, state in output.computed.items()}
        self.tilings = {
            name: tiling_of(name, home, self._formulas(name).values(), selective.get(name))
            for name, home in homes.items()
        }

    def _formulas(self, name: str) -> dict[Output, Formula]:
        return {output: own[name] for output, own in self._outputs.items() if name in own}

    def write(self, writers: Sequence[Writer], threads: int | None, scheduler: str | None) -> None:
        by_file = {writer.partial: writer for writer in writers}
        tiles, tilings = self._tiles(writers, remote=bool(scheduler)), self.tilings.values()
        total = sum(
            math.prod(self.tilings[name].shape) * len(output.times)
            for output in self._outputs
            for name in output.computed
        )
        largest = max((tiling.working_bytes for tiling in tilings), default=0)
        with progress.track("Filtering", total) as advance:

            def receive(piece: Piece) -> None:
                by_file[piece.file].write(piece)
                advance(math.prod(box_shape(piece.box)))

            if scheduler:
                from dfitool.engine.cluster import sum_on_cluster

                sum_on_cluster(tiles, scheduler, receive)
            else:
                sum_in_threads(tiles, thread_count(threads, largest), receive)
        for header in {header for tiling in tilings for header in tiling.headers}:
            header.check_unchanged()

    def _tiles(self, writers: Sequence[Writer], remote: bool) -> Tiles:
        encoders = {(w.output, n): w.encoder(n) for w in writers for n in w.output.computed}
        names = list(self.tilings)
        together = max(1, _MOST_SOURCES // max(len(t.headers) for t in self.tilings.values()))

        def tiles() -> Tiles:
            for start in range(0, len(names), together):
                readers = Readers(group := names[start : start + together])
                for name in group:
                    formulas = {encoders[o, name]: f for o, f in self._formulas(name).items()}
                    tiling, spectral = self.tilings[name], self._selective.get(name)
                    for task in tasks_for(name, formulas, tiling, readers, spectral, remote):
                        yield from ((task, box) for box in tiling.boxes(spectral))

        return tiles()
