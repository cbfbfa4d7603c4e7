"""Summing tiles in forked copies of this process, while it writes the pieces.

Threads queue for the interpreter between calls, and each wait puts a core to sleep. On a virtual
machine that can cost a third of the time, and it grows with the number of cores. Forking is safe
only in a process that is wholly ours, so the command line allows it and the Python API does not.
"""

import fcntl
import itertools
import os
import pickle
import selectors
import signal
import sys
import threading
from contextlib import ExitStack, suppress
from typing import BinaryIO, NoReturn

from dfitool.engine.tasks import Receiver, Tiles
from dfitool.errors import DfiError
from dfitool.files.handles import Handles
from dfitool.states.pieces import Piece

#: What a copy needs beyond a thread, once it has touched the pages that it inherits.
EXTRA_BYTES = 12 * 2**20

_PIPE_BYTES = 2**20
_NUMBER_BYTES = 8


def can_fork() -> bool:
    return sys.platform == "linux" and threading.active_count() == 1


def sum_in_forks(tiles: Tiles, count: int, prepare: Receiver, receive: Receiver) -> None:
    """Each piece goes to `prepare` in the copy that made it, and then to `receive` here."""
    # The first tile locates the fields; taking it here spares each copy that work.
    tiles = itertools.chain(list(itertools.islice(tiles, 1)), tiles)
    with ExitStack() as stack:
        selector = stack.enter_context(selectors.DefaultSelector())
        turn = _Turn(stack)
        for _ in range(count):
            reading, writing = (stack.enter_context(end) for end in _pipe())
            with suppress(OSError):
                fcntl.fcntl(writing, fcntl.F_SETPIPE_SZ, _PIPE_BYTES)
            selector.register(reading, selectors.EVENT_READ, reading)
            # No signal may come between the fork and the arrangements for ending it.
            mask = signal.pthread_sigmask(signal.SIG_BLOCK, signal.valid_signals())
            try:
                if not (child := os.fork()):
                    _work(tiles, turn, prepare, writing, selector, mask)
                stack.callback(_end, child)
            finally:
                signal.pthread_sigmask(signal.SIG_SETMASK, mask)
            writing.close()
        while selector.get_map():
            for key, _ in selector.select():
                message = _receive(key.data)
                if isinstance(message, BaseException):
                    raise message
                if message is None:
                    selector.unregister(key.fileobj)
                else:
                    receive(message)


def _pipe() -> tuple[BinaryIO, BinaryIO]:
    reading, writing = os.pipe()
    return open(reading, "rb", buffering=0), open(writing, "wb", buffering=0)


class _Turn:
    """The number of the next tile, passed round in a pipe."""

    def __init__(self, stack: ExitStack) -> None:
        self._reading, self._writing = (stack.enter_context(end) for end in _pipe())
        self._writing.write(bytes(_NUMBER_BYTES))

    def take(self) -> int:
        number = int.from_bytes(self._reading.read(_NUMBER_BYTES))
        self._writing.write((number + 1).to_bytes(_NUMBER_BYTES))
        return number


def _work(
    tiles: Tiles,
    turn: _Turn,
    prepare: Receiver,
    out: BinaryIO,
    selector: selectors.BaseSelector,
    mask: set[int | signal.Signals],
) -> NoReturn:
    """Never returns, so the parent's open files are neither flushed nor removed from here."""
    try:
        for key in selector.get_map().values():
            key.data.close()  # so that a write fails, and ends this copy, if the parent is killed
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        try:
            handles, wanted = Handles(), turn.take()
            for number, (task, box) in enumerate(tiles):
                if number == wanted:
                    for piece in task.pieces(box, handles):
                        prepare(piece)
                        _send(out, piece)
                    wanted = turn.take()
            _send(out, None)
        except Exception as error:
            _send(out, error)
    finally:
        os._exit(0)


def _send(out: BinaryIO, message: Piece | Exception | None) -> None:
    """Arrays travel beside the pickle, which spares copying them into it and out again."""
    arrays: list[pickle.PickleBuffer] = []
    data = pickle.dumps(message, pickle.HIGHEST_PROTOCOL, buffer_callback=arrays.append)
    parts = [memoryview(data), *(array.raw() for array in arrays)]
    sizes = b"".join(size.to_bytes(_NUMBER_BYTES) for size in (len(parts), *map(len, parts)))
    for part in (memoryview(sizes + data), *parts[1:]):
        while part:
            part = part[out.write(part) :]


def _receive(pipe: BinaryIO) -> Piece | BaseException | None:
    def number() -> int:
        return int.from_bytes(_read_exactly(pipe, _NUMBER_BYTES))

    sizes = [number() for _ in range(number())]
    data, *arrays = (_read_exactly(pipe, size) for size in sizes)
    message: Piece | BaseException | None = pickle.loads(data, buffers=arrays)
    return message


def _read_exactly(pipe: BinaryIO, size: int) -> bytearray:
    data = bytearray(size)
    rest = memoryview(data)
    while rest:
        if not (done := os.readv(pipe.fileno(), [rest])):
            raise DfiError(
                "A worker process died: it ran out of memory, was killed, or met a damaged file. "
                "Nothing was written."
            )
        rest = rest[done:]
    return data


def _end(child: int) -> None:
    with suppress(ProcessLookupError, ChildProcessError):
        os.kill(child, signal.SIGKILL)
        os.waitpid(child, 0)
