"""A command runs in a process group, so that nothing which it starts can outlive dfitool."""

import os
import resource
import signal
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, NamedTuple, cast

from dfitool.errors import DfiError, number, printable

_GRACE_SECONDS = 3  # between SIGTERM and SIGKILL
#: The guard reads the group's number from a pipe, and kills the group when that pipe closes.
_GUARD_SCRIPT = 'read group && { read _; kill -s KILL -- "-$group"; }'


class _Launch(NamedTuple):
    words: list[str]
    folder: Path | None
    has_large_stack: bool


def run_to_end(
    words: list[str],
    log: Path,
    timeout: float | None,
    folder: Path | None = None,
    *,
    has_large_stack: bool = False,
) -> None:
    """Run the model's command `words`, with all that it prints going to `log`.

    Raise DfiError unless it exits with status 0 within `timeout` seconds. It runs in `folder`,
    or else in the current one. `has_large_stack` lifts the limit on its stack as far as is allowed.
    """
    with _process_group(_Launch(words, folder, has_large_stack), log) as process:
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
def _process_group(launch: _Launch, log: Path) -> Iterator["subprocess.Popen[bytes]"]:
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
                process = _start(launch, log_file, guard_pipe)
            yield process
        finally:
            if process is not None:
                _end_group(process)
                guard.kill()


def _start(launch: _Launch, log_file: IO[bytes], guard_pipe: int) -> "subprocess.Popen[bytes]":
    def prepare_child() -> None:
        # The guard must know the group before the model can start anything.
        os.write(guard_pipe, b"%d\n" % os.getpid())
        if launch.has_large_stack:
            _, highest = resource.getrlimit(resource.RLIMIT_STACK)
            resource.setrlimit(resource.RLIMIT_STACK, (highest, highest))

    try:
        return subprocess.Popen(
            launch.words,
            cwd=launch.folder,
            stdin=subprocess.DEVNULL,
            stdout=log_file,
            stderr=log_file,
            start_new_session=True,
            env=os.environ,  # this lacks what dfitool told its own libraries
            preexec_fn=prepare_child,
        )
    except OSError as error:
        raise DfiError(
            f"The model {printable(launch.words[0])} cannot be started: {error.strerror}."
        ) from None


def _end_group(process: "subprocess.Popen[bytes]") -> None:
    with suppress(ProcessLookupError, PermissionError):
        os.killpg(process.pid, signal.SIGTERM)
        with suppress(subprocess.TimeoutExpired):
            process.wait(_GRACE_SECONDS)
        os.killpg(process.pid, signal.SIGKILL)
    process.wait()
