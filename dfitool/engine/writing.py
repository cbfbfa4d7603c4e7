"""The engine's front door: evaluate expressions tile by tile into output files."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import field

from dfitool import progress
from dfitool.arrays import box_shape
from dfitool.classes import plain_class
from dfitool.engine import forks, tiling
from dfitool.engine.fields import FieldWork, Output
from dfitool.engine.tasks import Delivery, Job, Receiver
from dfitool.engine.threads import run_in_threads
from dfitool.ownership import owns_process
from dfitool.storage import atomic
from dfitool.storage.layouts import SpectralField
from dfitool.storage.output import OutputFile
from dfitool.storage.pieces import Encoder, Tally
from dfitool.storage.readers import Readers

_WORTH_FORKING = 2**24  # values to read
_MOST_SOURCES = 10_000  # (file, field) pairs located at once


@plain_class
class Engine:
    threads: int | None = None
    scheduler: str | None = None
    overwrite: bool = False
    #: The fields whose weights depend on the scale.
    selective: Mapping[str, SpectralField] = field(default_factory=dict)

    def write(
        self,
        outputs: Sequence[Output],
        inspect: Callable[[Mapping[str, Tally]], None] | None = None,
    ) -> Mapping[str, Tally]:
        """Write all outputs in one pass, or none. `inspect` may refuse the first's tallies."""
        names = dict.fromkeys(name for output in outputs for name in output.recipes)
        fields = [FieldWork(name, outputs, self.selective.get(name)) for name in names]
        targets = [output.target for output in outputs]
        with atomic.replacing(*targets, overwrite=self.overwrite) as partials:
            with ExitStack() as stack:
                files = []
                for output, partial in zip(outputs, partials, strict=True):
                    tiles = {f.name: f.tile for f in fields if f.name in output.recipes}
                    files.append(
                        stack.enter_context(
                            OutputFile(partial, output.target, output.blueprint, tiles)
                        )
                    )
                self._compute(fields, outputs, files)
            for header in {header for f in fields for header in f.headers}:
                header.check_unchanged()
            if inspect:
                inspect(files[0].tallies)
        return files[0].tallies

    def _compute(
        self, fields: Sequence[FieldWork], outputs: Sequence[Output], files: Sequence[OutputFile]
    ) -> None:
        encoders = [
            {name: file.encoder(name, output.non_negative) for name in output.recipes}
            for output, file in zip(outputs, files, strict=True)
        ]
        jobs = self._jobs(fields, encoders)
        total = sum(
            math.prod(f.shape) * len(o.blueprint.records)
            for f in fields
            for o in outputs
            if f.name in o.recipes
        )
        with progress.track("Filtering", total) as advance:

            def receive(delivery: Delivery) -> None:
                files[delivery.output].write(delivery.piece)
                advance(math.prod(box_shape(delivery.piece.box)))

            if self.scheduler:
                from dfitool.engine.cluster import run_on_cluster

                run_on_cluster(jobs, self.scheduler, receive)
            else:
                self._run_here(jobs, fields, files, receive)

    def _run_here(
        self,
        jobs: Iterator[Job],
        fields: Sequence[FieldWork],
        files: Sequence[OutputFile],
        receive: Receiver,
    ) -> None:
        largest = max((f.working_bytes for f in fields), default=0)
        copies = tiling.thread_count(self.threads, largest + forks.EXTRA_BYTES)
        is_large = sum(f.values_read for f in fields) >= _WORTH_FORKING
        if copies > 1 and is_large and owns_process.get() and forks.can_fork():
            forks.run_in_forks(
                jobs, copies, lambda d: files[d.output].write_ahead(d.piece), receive
            )
        else:
            run_in_threads(jobs, tiling.thread_count(self.threads, largest), receive)

    def _jobs(
        self, fields: Sequence[FieldWork], encoders: Sequence[Mapping[str, Encoder]]
    ) -> Iterator[Job]:
        together = max(1, _MOST_SOURCES // max((len(f.headers) for f in fields), default=1))
        for start in range(0, len(fields), together):
            group = fields[start : start + together]
            readers = Readers(f.name for f in group)
            for f in group:
                axis = f.spectral.axes[0] if f.spectral else None
                for task in f.tasks(readers, encoders, remote=bool(self.scheduler)):
                    yield from (
                        Job(task, box) for box in tiling.ordered_boxes(f.shape, f.tile, axis)
                    )
