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

#: These files are removed if the process crashes or hangs.
unfinished: set[Path] = set()

_FATAL = (signal.SIGSEGV, signal.SIGBUS, signal.SIGFPE, signal.SIGILL, signal.SIGABRT)
#: Reading a header may take this many seconds of processor time, and more for a large file.
_LEAST_PATIENCE = 20.0
_MOST_PATIENCE = 600
_BYTES_PER_SECOND = 1e5
_STACK_BYTES = 2**20

#: The handler and its stack are kept alive here, because the C library points to them.
_installed: list[object] = []
_last_read: Path | str | None = None


def note_reading(path: Path | str) -> None:
    """Note the file that a C library is about to read, so that a crash can be blamed on it."""
    global _last_read
    _last_read = path


@contextmanager
def patience_for(size: int) -> Iterator[None]:
    """Bound the processor time that the ``with`` block may spend on a file's header.

    The bound grows with the file's `size` in bytes. It applies only after `install_handler`.
    """
    if _installed:
        seconds = min(_LEAST_PATIENCE + size / _BYTES_PER_SECOND, _MOST_PATIENCE)
        signal.setitimer(signal.ITIMER_VIRTUAL, seconds)
    try:
        yield
    finally:
        if _installed:
            signal.setitimer(signal.ITIMER_VIRTUAL, 0)


def install_handler() -> None:
    """Make a crash or a hang end the process with a message and exit status 1."""
    libc = ctypes.CDLL(None)
    handler = ctypes.CFUNCTYPE(None, ctypes.c_int)(_give_up)
    for number in (*_FATAL, signal.SIGVTALRM):
        libc.signal(number, handler)
    # A file whose groups form a loop overflows the stack, which leaves a handler no room to run.
    # faulthandler switches to a spare stack, and then calls our handler.
    faulthandler.enable(os.open(os.devnull, os.O_WRONLY), all_threads=False)
    stack = ctypes.create_string_buffer(_STACK_BYTES)
    if sys.platform == "linux":
        # These three words are Linux's stack_t: the address, the flags and the size.
        description = (ctypes.c_size_t * 3)(ctypes.addressof(stack), 0, _STACK_BYTES)
        libc.sigaltstack(description, None)
    _installed.extend((handler, stack))


def _give_up(number: int) -> None:
    """Remove the unfinished outputs, report the signal `number` as an error, and exit."""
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
