"""The life of the dfitool process: signals, and a quick start and end."""

import gc
import os
import signal
import sys
from typing import NoReturn

_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGQUIT, signal.SIGXCPU)


class _Stopped(BaseException):
    """Unwinds the stack, so that temporary files and running models are cleared away."""

    def __init__(self, number: int) -> None:
        self.number = number


def _stop(number: int, frame: object) -> None:
    for other in _STOP_SIGNALS:  # a second signal must not break into the clearing up
        signal.signal(other, lambda *_: None)
    raise _Stopped(number)


def main() -> NoReturn:
    # Imports make many objects and no garbage: collecting less often starts a tenth faster.
    gc.set_threshold(500_000, 10, 10)
    try:
        for number in _STOP_SIGNALS:
            if signal.getsignal(number) is not signal.SIG_IGN:  # as under nohup
                signal.signal(number, _stop)
        status = _run()
        for stream in filter(None, (sys.stdout, sys.stderr)):
            try:
                stream.flush()
            except OSError:
                continue
        # Every file is closed and synced by now. Taking the interpreter apart only costs time.
        os._exit(status)
    except BaseException as error:
        stopped = _stop_behind(error)
        if stopped is None:
            raise
        # Dying of the signal itself tells a calling shell to stop too.
        signal.signal(stopped.number, signal.SIG_DFL)
        signal.raise_signal(stopped.number)
        os._exit(128 + stopped.number)


def _stop_behind(error: BaseException | None) -> _Stopped | None:
    """An interrupted import of an extension module comes out as another exception."""
    while error is not None and not isinstance(error, _Stopped):
        error = error.__cause__ or error.__context__
    return error


def _run() -> int:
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
