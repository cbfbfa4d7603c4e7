"""This module starts wrf.exe and judges its end, for WRF exits with status 0 even when it fails."""

import os
import re
import shlex
import shutil
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from dfitool.errors import DfiError, printable
from dfitool.models.process_group import run_to_end

EXECUTABLE = "wrf.exe"

_SUCCESS = "SUCCESS COMPLETE WRF"
_FATAL_MESSAGE = re.compile(r"-+ FATAL CALLED -+\n(?P<message>.*?)(\n\s*-{20,}|\Z)", re.DOTALL)
_REASON = re.compile(r"-{3,} ERROR:\s*(.*)")
_MOST_REASONS = 3
_PLACE_IN_SOURCE = re.compile(r"FATAL CALLED FROM FILE:.*")
_TAIL_BYTES = 2**16
_FIRST_RANKS_LOG = "rsl.error.0000"


def launcher_words(launcher: str | None) -> list[str]:
    """Split ``--launcher`` into words, with the files that it names fit for another folder."""
    if launcher is None:
        return []
    try:
        words = shlex.split(launcher)
    except ValueError as error:
        raise DfiError(f"--launcher cannot be split into words: {error}.") from None
    if not words:
        raise DfiError("--launcher is empty. An example: --launcher 'mpirun -n 64'")
    program, *arguments = words
    if (found := shutil.which(program)) is None:
        raise DfiError(f"--launcher: there is no program {printable(program)}.")
    absolute = (os.path.abspath(word) if os.path.isfile(word) else word for word in arguments)
    return [os.path.abspath(found), *absolute]


def run_wrf(launcher: Sequence[str], folder: Path, log: Path, timeout: float | None) -> None:
    """Run WRF in `folder`, and raise an error with its own message unless it succeeds.

    `log` gets what it prints, and then the end of the log of one rank, if it runs under MPI.
    """
    failure = None
    try:
        run_to_end([*launcher, f"./{EXECUTABLE}"], log, timeout, folder, has_large_stack=True)
    except DfiError as error:
        failure = error
    with open(log, "a") as file:
        file.write(_telling_rank(folder))
    text = _tail(log)
    if fatal := _FATAL_MESSAGE.search(text):
        # Many of WRF's checks each print their reason, and only then is the error called.
        reasons = _REASON.findall(text, 0, fatal.start())[-_MOST_REASONS:]
        words = " ".join([*reasons, _PLACE_IN_SOURCE.sub("", fatal["message"])])
        message = printable(" ".join(words.split()))
        raise DfiError(f"WRF stopped with a fatal error: {message[:600]}")
    if failure is not None:
        raise failure
    if _SUCCESS not in text:
        raise DfiError(f"WRF exited with status 0, but without saying {_SUCCESS}.")


def _telling_rank(folder: Path) -> str:
    """Return the end of the first log that has a fatal error, or else of the first rank's."""
    for path in sorted(folder.glob("rsl.error.*")):
        if _FATAL_MESSAGE.search(text := _tail(path)):
            return text
    return _tail(folder / _FIRST_RANKS_LOG)


def _tail(path: Path) -> str:
    with suppress(OSError), open(path, "rb") as file:
        file.seek(max(0, os.fstat(file.fileno()).st_size - _TAIL_BYTES))
        return file.read().decode(errors="replace")
    return ""
