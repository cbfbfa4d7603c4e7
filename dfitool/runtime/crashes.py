"""The C libraries crash or hang on some damaged files. The command turns that into an error.

Python's own handlers run only between bytecodes, which is too late here, so this one is given to
the C library. It does little, since memory may be corrupt, and never returns.
"""

import ctypes
import faulthandler
import os
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from dfitool.errors import printable

#: Files to remove if the process ends this way.
unfinished: set[Path] = set()

_FATAL = (signal.SIGSEGV, signal.SIGBUS, signal.SIGFPE, signal.SIGILL, signal.SIGABRT)
_LEAST_PATIENCE = 20.0  # seconds of processor time
_STACK_BYTES = 2**20

_kept: list[object] = []  # what the C library points to, once the handler is installed
_last_read: Path | str | None = None


def note_reading(path: Path | str) -> None:
    global _last_read
    _last_read = path


@contextmanager
def patience_for(size: int) -> Iterator[None]:
    """Bound the processor time for the header of a file of `size` bytes."""
    if _kept:
        signal.setitimer(signal.ITIMER_VIRTUAL, min(_LEAST_PATIENCE + size / 1e5, 600))
    try:
        yield
    finally:
        if _kept:
            signal.setitimer(signal.ITIMER_VIRTUAL, 0)


def install_handler() -> None:
    libc, handler = ctypes.CDLL(None), ctypes.CFUNCTYPE(None, ctypes.c_int)(_give_up)
    for number in (*_FATAL, signal.SIGVTALRM):
        libc.signal(number, handler)
    # A loop of groups overflows the stack. faulthandler moves to another, and then calls ours.
    faulthandler.enable(os.open(os.devnull, os.O_WRONLY), all_threads=False)
    stack = ctypes.create_string_buffer(_STACK_BYTES)
    if sys.platform == "linux":
        libc.sigaltstack((ctypes.c_size_t * 3)(ctypes.addressof(stack), 0, _STACK_BYTES), None)
    _kept.extend((handler, stack))


def _give_up(number: int) -> None:
    signal.alarm(10)  # in case even this hangs
    for path in list(unfinished):
        with suppress(OSError):
            os.unlink(path)
    fate = "hung" if number == signal.SIGVTALRM else f"crashed ({signal.Signals(number).name})"
    message = f"dfitool {fate}"
    if _last_read:
        message = (
            f"The format's library {fate} on reading {printable(_last_read)}, which is damaged or "
            "holds something that the format does not allow"
        )
    with suppress(OSError):
        os.write(2, f"Error: {message}.\n".encode())
    os._exit(1)
