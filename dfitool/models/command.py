"""An outside model, run as a command once for each leg."""

import hashlib
import logging
import os
import re
import shlex
import shutil
import signal
import subprocess
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, cast

from dfitool.errors import DfiError, did_you_mean, number, printable
from dfitool.models.names import names_in
from dfitool.models.protocol import Dependencies, Leg, Program
from dfitool.models.quoting import quoted, script_follows

log = logging.getLogger(__name__)

_PLACEHOLDERS = (
    "input",
    "output",
    "dt",
    "steps",
    "physics",
    "diffusion",
    "start",
    "leg",
    "boundaries",
)
_BRACED = re.compile(r"(?<!\$)\{(\w+)\}")
_SCRIPT_ENDINGS = (".py", ".sh", ".jl", ".pl", ".R")
_GRACE_SECONDS = 3


class Command(Program):
    def __init__(
        self, text: str, timeout: float | None = None, boundaries: Sequence[str] = ()
    ) -> None:
        try:
            self._words = shlex.split(text)
        except ValueError as error:
            raise DfiError(f"--model cannot be split into words: {error}.") from None
        if not self._words:
            raise DfiError(
                "--model is empty. An example: --model './model.sh {input} {output} {dt} {steps}'"
            )
        self._timeout, self._boundaries = timeout, list(boundaries)
        places = [word for word in self._words if "boundaries" in _BRACED.findall(word)]
        if places and not boundaries:
            raise DfiError("--model has {boundaries}, so give --boundaries FILES.")
        if boundaries and not places:
            raise DfiError(
                "--boundaries is for the built-in model, or for {boundaries} in --model."
            )
        if len(boundaries) > 1 and set(places) != {"{boundaries}"}:
            raise DfiError("With several --boundaries, {boundaries} must be a word of its own.")
        for name in _BRACED.findall(text):
            # Other braces may belong to the command's own language, but a near miss is a slip.
            if name not in _PLACEHOLDERS and (hint := did_you_mean(name, _PLACEHOLDERS)):
                raise DfiError(f"--model has no placeholder {{{name}}}.{hint}")
        for name in ("input", "output"):
            if f"{{{name}}}" not in text:
                log.warning(
                    "--model has no {%s}, so the model cannot know where that file is.", name
                )

    def identity(self) -> str:
        """The words, the working folder, and the contents of the program and its scripts."""
        parts = [part for word in self._words[1:] for part in (word, *re.split(r"[=\s]", word))]
        scripts = [part for part in dict.fromkeys(parts) if Path(part).suffix in _SCRIPT_ENDINGS]
        digest = hashlib.sha256(self.invocation().encode(errors="replace"))
        for path in filter(None, [shutil.which(self._words[0]), *scripts]):
            with suppress(OSError), open(path, "rb") as file:
                digest.update(hashlib.file_digest(file, "sha256").digest())
        return digest.hexdigest()

    def invocation(self) -> str:
        return repr((self._words, os.getcwd(), *self._boundaries))

    def dependencies(self, leg: Leg) -> Dependencies:
        return names_in(self._filled(leg, {}))

    def _filled(self, leg: Leg, paths: Mapping[str, str]) -> list[str]:
        values = {
            **paths,
            "dt": repr(leg.dt).removesuffix(".0"),
            "steps": str(leg.steps),
            "physics": str(int(leg.physics)),
            "diffusion": str(int(leg.diffusion)),
            "start": leg.start or "",
            "leg": leg.name,
        }
        return [
            _fill(word, values | {"boundaries": one}, script_follows(self._words[:index]))
            for index, word in enumerate(self._words)
            for one in (self._boundaries if "boundaries" in _BRACED.findall(word) else [""])
        ]

    def run(self, leg: Leg, start: Path, output: Path, log: Path) -> None:
        words = self._filled(leg, {"input": str(start), "output": str(output)})
        with _process_group(words, log) as process:
            try:
                status = process.wait(self._timeout)
            except subprocess.TimeoutExpired:
                limit = number(self._timeout or 0)
                raise DfiError(
                    f"The model timed out after --timeout {limit} s, and was stopped."
                ) from None
        if status < 0:
            raise DfiError(
                f"The model was killed by signal {-status} ({signal.strsignal(-status)})."
            )
        if status:
            raise DfiError(f"The model exited with status {status}.")


def _fill(word: str, values: Mapping[str, str], is_script: bool) -> str:
    def filling(match: re.Match[str]) -> str:
        if match[1] not in values:
            return match[0]
        return quoted(values[match[1]], word[: match.start()]) if is_script else values[match[1]]

    return _BRACED.sub(filling, word)


@contextmanager
def _process_group(words: list[str], log: Path) -> Iterator["subprocess.Popen[bytes]"]:
    """Start a command so that nothing which it starts outlives this block, or this process."""
    nothing = subprocess.DEVNULL
    # The guard waits on a pipe that closes if this process dies, even by SIGKILL.
    guard = subprocess.Popen(
        ["/bin/sh", "-c", 'read group && { read _; kill -s KILL -- "-$group"; }'],
        stdin=subprocess.PIPE,
        stdout=nothing,
        stderr=nothing,
        start_new_session=True,
        bufsize=0,
    )
    process, pipe = None, cast(IO[bytes], guard.stdin).fileno()
    with guard:
        try:
            with open(log, "wb") as file:
                try:
                    process = subprocess.Popen(
                        words,
                        stdin=nothing,
                        stdout=file,
                        stderr=file,
                        start_new_session=True,
                        env=os.environ,  # without what dfitool told its own libraries
                        # The guard must know the group before the model can start anything.
                        preexec_fn=lambda: os.write(pipe, b"%d\n" % os.getpid()),
                    )
                except OSError as error:
                    raise DfiError(
                        f"The model {printable(words[0])} cannot be started: {error.strerror}."
                    ) from None
            yield process
        finally:
            if process is not None:
                _end_group(process)
                guard.kill()


def _end_group(process: "subprocess.Popen[bytes]") -> None:
    with suppress(ProcessLookupError, PermissionError):
        os.killpg(process.pid, signal.SIGTERM)
        with suppress(subprocess.TimeoutExpired):
            process.wait(_GRACE_SECONDS)
        os.killpg(process.pid, signal.SIGKILL)
    process.wait()
