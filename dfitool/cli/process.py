"""This module runs the dfitool process: it handles signals, and starts and ends quickly."""

import gc
import os
import signal
import sys
from contextlib import suppress
from typing import NoReturn

_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGQUIT, signal.SIGXCPU)


class _Stopped(BaseException):
    """A signal raises this to unwind the stack, which clears away temporary files and models."""

    def __init__(self, signal_number: int) -> None:
        self.signal_number = signal_number


def _raise_stopped(signal_number: int, frame: object) -> None:
    for stop_signal in _STOP_SIGNALS:  # a second signal must not break into the clearing up
        signal.signal(stop_signal, lambda *_: None)
    raise _Stopped(signal_number)


def main() -> NoReturn:
    """Run the command line, and end the process with its status or by the signal that stops it."""
    # Imports make many objects and no garbage: collecting less often starts a tenth faster.
    gc.set_threshold(500_000, 10, 10)
    try:
        for stop_signal in _STOP_SIGNALS:
            if signal.getsignal(stop_signal) is not signal.SIG_IGN:  # nohup ignores one
                signal.signal(stop_signal, _raise_stopped)
        status = _run_command()
        _flush_streams()
        # Every file is closed and synced by now. Taking the interpreter apart only costs time.
        os._exit(status)
    except BaseException as error:
        stopped = _stop_behind(error)
        if stopped is None:
            raise
        # Dying of the signal itself tells a calling shell to stop too.
        signal.signal(stopped.signal_number, signal.SIG_DFL)
        signal.raise_signal(stopped.signal_number)
        os._exit(128 + stopped.signal_number)


def _flush_streams() -> None:
    """Flush standard output and error, either of which may be closed or have lost its reader."""
    for stream in (sys.stdout, sys.stderr):
        if stream is not None:
            with suppress(OSError):
                stream.flush()


def _stop_behind(error: BaseException | None) -> _Stopped | None:
    """Return the stop that is `error` or led to it, if there was one.

    An interrupted import of an extension module comes out as another exception.
    """
    while error is not None and not isinstance(error, _Stopped):
        error = error.__cause__ or error.__context__
    return error


def _run_command() -> int:
    """Run the command that the arguments name, and return its exit status."""
    from dfitool.cli.app import app
    from dfitool.runtime import owns_process

    owns_process.set(True)
    # Many cluster file systems have no locks. os.environ, which a model gets, stays as it was.
    os.putenv("HDF5_USE_FILE_LOCKING", os.environ.get("HDF5_USE_FILE_LOCKING", "FALSE"))
    try:
        app.main(prog_name="dfitool")
    except SystemExit as exit_request:
        return int(exit_request.code or 0)
    return 0
