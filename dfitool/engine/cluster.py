"""This module sums tiles on a Dask cluster whose workers see the same files.

Workers only read. Their pieces come back to this process, which alone writes, so a worker that dies
spoils nothing: the scheduler runs its tiles again elsewhere.
"""

import itertools
import logging
import math
import time
from collections.abc import Iterator
from typing import Any

from dfitool.common.arrays import Box, box_shape
from dfitool.common.plain_class import plain_class
from dfitool.engine.tasks import Receiver, Task, Tiles
from dfitool.errors import DfiError, import_extra, printable
from dfitool.files.handles import Handles
from dfitool.states.pieces import Piece
from dfitool.version import __version__

log = logging.getLogger(__name__)

#: A submission computes about this many values, enough to outweigh the scheduler's cost for it.
SUBMISSION_VALUES = 2**20

_CONNECT_SECONDS = 10
#: The cluster may be without any worker for this long, since a batch queue is slow to start them.
_PATIENCE_SECONDS = 300
#: A worker runs many submissions at once, so each may use only this share of its open files.
_SHARE_OF_OPEN_FILES = 0.03


@plain_class
class _Submission:
    """A submission is one task with some of its boxes, which a worker computes in one call.

    It is no tuple, because Dask would search a tuple for keys and rebuild it.
    """

    task: Task
    boxes: list[Box]


def sum_on_cluster(tiles: Tiles, address: str, receive: Receiver) -> None:
    """Compute the tiles on the cluster whose scheduler is at `address`.

    Each piece is passed to `receive` in this thread. Any failure of the cluster is raised as a
    `DfiError`.
    """
    distributed = import_extra("distributed", "cluster", "--scheduler")
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise DfiError(
            f"No Dask scheduler answers at {printable(address)} ({error}). Give the address that "
            "`dask scheduler` prints, or leave out --scheduler."
        ) from error
    with client, client.as_current():
        try:
            _submit_and_collect(distributed, client, _submissions(tiles), receive)
        except DfiError:
            raise
        except Exception as error:  # Dask reports a lost cluster in many ways
            raise DfiError(
                f"The Dask cluster at {printable(address)} failed: {type(error).__name__}: "
                f"{error}\n"
                f"Its workers need dfitool {__version__} and the input files under the same paths."
            ) from error


def _submit_and_collect(
    distributed: Any, client: Any, submissions: Iterator[_Submission], receive: Receiver
) -> None:
    """Keep the workers supplied with submissions, and pass their pieces to `receive`."""
    pending: set[Any] = set()
    for worker_threads in _watch_worker_threads(client):
        most_pending = 2 * worker_threads + 2  # no thread idles, and few results wait in memory
        for submission in itertools.islice(submissions, max(0, most_pending - len(pending))):
            pending.add(client.submit(_sum_tiles, submission, __version__, pure=False))
        if not pending:
            return
        try:
            done, pending = distributed.wait(pending, timeout=2, return_when="FIRST_COMPLETED")
        except TimeoutError:
            continue
        while done:
            for piece in done.pop().result():  # fetched one by one, to bound the memory here
                receive(piece)


def _watch_worker_threads(client: Any) -> Iterator[int]:
    """Yield the cluster's current number of threads for ever, or fail if it stays at zero."""
    last_worker_seen = time.monotonic()
    has_warned = False
    while True:
        worker_threads = sum(client.nthreads().values())
        if worker_threads:
            last_worker_seen = time.monotonic()
        elif time.monotonic() - last_worker_seen > _PATIENCE_SECONDS:
            raise DfiError(
                f"The Dask cluster has had no worker for {_PATIENCE_SECONDS} s. Start some."
            )
        elif not has_warned:
            log.warning("The Dask cluster has no worker; waiting up to %d s.", _PATIENCE_SECONDS)
            has_warned = True
        yield worker_threads


def _submissions(tiles: Tiles) -> Iterator[_Submission]:
    """Group consecutive tiles of the same task into submissions of a worthwhile size."""
    for task, tiles_of_task in itertools.groupby(tiles, key=_task_of):
        boxes = []
        value_count = 0
        for _, box in tiles_of_task:
            boxes.append(box)
            value_count += math.prod(box_shape(box)) * task.pieces_per_tile
            if value_count >= SUBMISSION_VALUES:
                yield _Submission(task, boxes)
                boxes = []
                value_count = 0
        if boxes:
            yield _Submission(task, boxes)


def _task_of(tile: tuple[Task, Box]) -> Task:
    task, _ = tile
    return task


def _sum_tiles(submission: _Submission, version: str) -> list[Piece]:
    """Compute a submission's pieces on a worker, which must have the caller's `version`."""
    if version != __version__:
        raise DfiError(
            f"A Dask worker has dfitool {__version__}, not {version}. Install one version."
        )
    task = submission.task
    with Handles(share_of_limit=_SHARE_OF_OPEN_FILES) as handles:
        return [piece for box in submission.boxes for piece in task.pieces(box, handles)]
