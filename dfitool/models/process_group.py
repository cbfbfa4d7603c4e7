"""A command runs in a process group, so that nothing which it starts can outlive dfitool."""

import os
import signal
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, cast

from dfitool.errors import DfiError, number, printable

_GRACE_SECONDS = 3  # between SIGTERM and SIGKILL
#: The guard reads the group's number from a pipe, and kills the group when that pipe closes.
_GUARD_SCRIPT = 'read group && { read _; kill -s KILL -- "-$group"; }'


def run_to_end(words: list[str], log: Path, timeout: float | None) -> None:
    """Run the model's command `words`, with all that it prints going to `log`.

    Raise DfiError unless it exits with status 0 within `timeout` seconds.
    """
    with _process_group(words, log) as process:
        try:
            status = process.wait(timeout)
        except subprocess.TimeoutExpired:
            limit = number(timeout or 0)
            raise DfiError(
                f"The model timed out after --timeout {limit} s, and was stopped."
            ) from None
    if status < 0:
        raise DfiError(f"The model was killed by signal {-status} ({signal.strsignal(-status)}).")
    if status:
        raise DfiError(f"The model exited with status {status}.")


@contextmanager
def _process_group(words: list[str], log: Path) -> Iterator["subprocess.Popen[bytes]"]:
    """Start a command so that nothing which it starts outlives this block, or this process."""
    # The guard's pipe closes if this process dies, even by SIGKILL.
    guard = subprocess.Popen(
        ["/bin/sh", "-c", _GUARD_SCRIPT],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
        bufsize=0,
    )
    guard_pipe = cast(IO[bytes], guard.stdin).fileno()
    process = None
    with guard:
        try:
            with open(log, "wb") as log_file:
                process = _start(words, log_file, guard_pipe)
            yield process
        finally:
            if process is not None:
                _end_group(process)
                guard.kill()


def _start(words: list[str], log_file: IO[bytes], guard_pipe: int) -> "subprocess.Popen[bytes]":
    try:
        return subprocess.Popen(
            words,
            stdin=subprocess.DEVNULL,
            stdout=log_file,
            stderr=log_file,
            start_new_session=True,
            env=os.environ,  # this lacks what dfitool told its own libraries
            # The guard must know the group before the model can start anything.
            preexec_fn=lambda: os.write(guard_pipe, b"%d\n" % os.getpid()),
        )
    except OSError as error:
        raise DfiError(
            f"The model {printable(words[0])} cannot be started: {error.strerror}."
        ) from None


def _end_group(process: "subprocess.Popen[bytes]") -> None:
    with suppress(ProcessLookupError, PermissionError):
        os.killpg(process.pid, signal.SIGTERM)
        with suppress(subprocess.TimeoutExpired):
            process.wait(_GRACE_SECONDS)
        os.killpg(process.pid, signal.SIGKILL)
    process.wait()
