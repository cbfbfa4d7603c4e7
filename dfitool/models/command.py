"""An outside model is run as a command, once for each leg."""

import hashlib
import logging
import os
import re
import shlex
import shutil
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from dfitool.errors import DfiError, did_you_mean
from dfitool.models.dependencies import dependencies_of
from dfitool.models.process_group import run_to_end
from dfitool.models.protocol import Dependencies, Leg, Program
from dfitool.models.quoting import quoted, script_follows

log = logging.getLogger(__name__)

_PLACEHOLDERS = (
    "input",
    "output",
    "dt",
    "steps",
    "every",
    "physics",
    "diffusion",
    "start",
    "leg",
    "boundaries",
)
_BRACED = re.compile(r"(?<!\$)\{(?P<name>\w+)\}")
_SCRIPT_ENDINGS = (".py", ".sh", ".jl", ".pl", ".R")


class Command(Program):
    """A command is the `text` of ``--model``, whose placeholders are filled in for each leg.

    `timeout` limits each leg, in seconds. `boundaries` are the files that {boundaries} stands for.
    """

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
        self._timeout = timeout
        self._boundaries = list(boundaries)
        _check_boundaries(self._words, boundaries)
        _check_placeholders(text)

    def run(self, leg: Leg, start: Path, output: Path, log: Path) -> None:
        """Run the command for `leg`, with `start` for {input} and `output` for {output}."""
        words = self._filled(leg, {"input": str(start), "output": str(output)})
        run_to_end(words, log, self._timeout)

    def identity(self) -> str:
        """Return a digest of the invocation, and of the contents of the program and its scripts."""
        program, *arguments = self._words
        parts = [part for word in arguments for part in (word, *re.split(r"[=\s]", word))]
        scripts = [part for part in dict.fromkeys(parts) if Path(part).suffix in _SCRIPT_ENDINGS]
        digest = hashlib.sha256(self.invocation().encode(errors="replace"))
        for path in filter(None, [shutil.which(program), *scripts]):
            with suppress(OSError), open(path, "rb") as file:
                digest.update(hashlib.file_digest(file, "sha256").digest())
        return digest.hexdigest()

    def invocation(self) -> str:
        """Return a text with the command's words, the current folder and the boundary files."""
        return repr((self._words, os.getcwd(), *self._boundaries))

    def dependencies(self, leg: Leg) -> Dependencies:
        """Return the files, folders and environment variables that the command names for `leg`."""
        return dependencies_of(self._filled(leg, {}))

    def _filled(self, leg: Leg, paths: Mapping[str, str]) -> list[str]:
        """Return the words for one leg. {input} and {output} stay, unless `paths` has them."""
        values = {
            **paths,
            "dt": repr(leg.dt).removesuffix(".0"),
            "steps": str(leg.steps),
            "every": str(leg.every),
            "physics": str(int(leg.physics)),
            "diffusion": str(int(leg.diffusion)),
            "start": leg.start or "",
            "leg": leg.name,
        }
        filled = []
        for index, word in enumerate(self._words):
            is_script = script_follows(self._words[:index])
            if _has_boundaries(word):  # it stands once for each file
                for file in self._boundaries:
                    filled.append(_fill(word, values | {"boundaries": file}, is_script))
            else:
                filled.append(_fill(word, values, is_script))
        return filled


def _has_boundaries(word: str) -> bool:
    return "boundaries" in _BRACED.findall(word)


def _check_boundaries(words: Sequence[str], boundaries: Sequence[str]) -> None:
    """Refuse {boundaries} without files, and files without a place in the command."""
    places = set(filter(_has_boundaries, words))
    if places and not boundaries:
        raise DfiError("--model has {boundaries}, so give --boundaries FILES.")
    if boundaries and not places:
        raise DfiError("--boundaries is for the built-in model, or for {boundaries} in --model.")
    if len(boundaries) > 1 and places != {"{boundaries}"}:
        raise DfiError("With several --boundaries, {boundaries} must be a word of its own.")


def _check_placeholders(text: str) -> None:
    """Refuse a misspelt placeholder, and warn if {input} or {output} is absent."""
    for name in _BRACED.findall(text):
        # Other braces may belong to the command's own language, but a near miss is a slip.
        if name not in _PLACEHOLDERS and (hint := did_you_mean(name, _PLACEHOLDERS)):
            raise DfiError(f"--model has no placeholder {{{name}}}.{hint}")
    for name in ("input", "output"):
        if f"{{{name}}}" not in text:
            log.warning("--model has no {%s}, so the model cannot know where that file is.", name)


def _fill(word: str, values: Mapping[str, str], is_script: bool) -> str:
    """Return `word` with `values` for its placeholders, quoted if the word is a shell's script."""

    def filling(match: re.Match[str]) -> str:
        braced, name = match[0], match["name"]
        if name not in values:
            return braced
        return quoted(values[name], word[: match.start()]) if is_script else values[name]

    return _BRACED.sub(filling, word)
