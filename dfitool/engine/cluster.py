"""Summing tiles on a Dask cluster whose workers see the same files.

Workers only read. Their pieces come back to this process, which alone writes, so a worker that
dies spoils nothing: the scheduler runs its tiles again elsewhere.
"""

import itertools
import logging
import math
import time
from collections.abc import Iterator
from typing import Any

from dfitool.common.arrays import Box, box_shape
from dfitool.engine.tasks import Receiver, Task, Tiles
from dfitool.errors import DfiError, import_extra, printable
from dfitool.files.handles import Handles
from dfitool.states.pieces import Piece
from dfitool.version import __version__

log = logging.getLogger(__name__)

#: Output values in one submission: enough to outweigh the scheduler's cost for each.
SUBMISSION_VALUES = 2**20

_CONNECT_SECONDS = 10
_PATIENCE_SECONDS = 300  # without any worker; a batch queue may be slow to start them


def sum_on_cluster(tiles: Tiles, address: str, receive: Receiver) -> None:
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
            _drive(distributed, client, _submissions(tiles), receive)
        except DfiError:
            raise
        except Exception as error:  # Dask reports a lost cluster in many ways
            raise DfiError(
                f"The Dask cluster at {printable(address)} failed: {type(error).__name__}: "
                f"{error}\n"
                f"Its workers need dfitool {__version__} and the input files under the same paths."
            ) from error


def _drive(
    distributed: Any, client: Any, submissions: Iterator[tuple[Task, list[Box]]], receive: Receiver
) -> None:
    pending: set[Any] = set()
    last_worker_seen, has_warned = time.monotonic(), False
    while True:
        slots = sum(client.nthreads().values())
        if slots:
            last_worker_seen = time.monotonic()
        elif time.monotonic() - last_worker_seen > _PATIENCE_SECONDS:
            raise DfiError(
                f"The Dask cluster has had no worker for {_PATIENCE_SECONDS} s. Start some."
            )
        elif not has_warned:
            log.warning("The Dask cluster has no worker; waiting up to %d s.", _PATIENCE_SECONDS)
            has_warned = True
        for task, boxes in itertools.islice(submissions, max(0, 2 * slots + 2 - len(pending))):
            pending.add(client.submit(_sum_tiles, _Parcel(task, boxes), __version__, pure=False))
        if not pending:
            return
        try:
            done, pending = distributed.wait(pending, timeout=2, return_when="FIRST_COMPLETED")
        except TimeoutError:
            continue
        while done:
            for piece in done.pop().result():  # fetched one by one, to bound the memory here
                receive(piece)


class _Parcel:
    """Keeps Dask from searching the task for keys and rebuilding its tuples."""

    def __init__(self, task: Task, boxes: list[Box]) -> None:
        self.task, self.boxes = task, boxes


def _submissions(tiles: Tiles) -> Iterator[tuple[Task, list[Box]]]:
    for _, same_task in itertools.groupby(tiles, key=lambda tile: id(tile[0])):
        boxes, values = [], 0
        for task, box in same_task:
            boxes.append(box)
            values += math.prod(box_shape(box)) * task.pieces_per_tile
            if values >= SUBMISSION_VALUES:
                yield task, boxes
                boxes, values = [], 0
        if boxes:
            yield task, boxes


def _sum_tiles(parcel: _Parcel, version: str) -> list[Piece]:
    if version != __version__:
        raise DfiError(
            f"A Dask worker has dfitool {__version__}, not {version}. Install one version."
        )
    with Handles(share_of_limit=0.03) as handles:  # a worker runs many of these at once
        return [piece for box in parcel.boxes for piece in parcel.task.pieces(box, handles)]
