"""The work folder holds the files of each leg.

    DIR/leg-NAME/leg.json          the manifest: what the leg was made from, once it was checked
    DIR/leg-NAME/ATTEMPT/          input.nc, output.nc and model.log; .fa for FA
                                   input-d02.nc, output-d02.nc and so on for nests

Each attempt has a folder of its own, so that a model left over from a killed run cannot write
into the next one's.
"""

import errno
import fcntl
import json
import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

from dfitool.errors import DfiError, printable
from dfitool.files import atomic
from dfitool.files.paths import PathLike, real_path

_FORMAT = 1
_MANIFEST_NAME = "leg.json"
_LOG_TAIL_BYTES = 8192
_LONGEST_LOG_LINE = 300

#: The content of leg.json. That of a leg which has begun and not finished has only "format".
Manifest: TypeAlias = Mapping[str, Any]


class Attempt(NamedTuple):
    """An attempt is one run of one leg, in a folder of its own."""

    folder: Path
    ending: str  # of the input and the output, such as ".nc"

    @property
    def input(self) -> Path:
        """Return the path of the state that the model starts from."""
        return self.folder / f"input{self.ending}"

    @property
    def output(self) -> Path:
        """Return the path of the file, or the folder of files, that the model writes."""
        return self.folder / f"output{self.ending}"

    @property
    def log(self) -> Path:
        """Return the path of the file that takes what the model prints."""
        return self.folder / "model.log"

    def log_tail(self, lines: int = 15) -> list[str]:
        """Return the last `lines` of the log, fit to be printed, or none if it cannot be read."""
        with suppress(OSError), open(self.log, "rb") as file:
            file.seek(max(0, os.fstat(file.fileno()).st_size - _LOG_TAIL_BYTES))
            text = file.read(_LOG_TAIL_BYTES).decode(errors="replace")
            tail = text.splitlines()[-lines:]
            return [printable(line.expandtabs())[:_LONGEST_LOG_LINE] for line in tail]
        return []

    def contents(self) -> dict[str, list[int]]:
        """Return the size and modification time of the input and of each output file, by name."""
        of_nests = sorted(self.folder.glob(f"*put-d[0-9][0-9]{self.ending}"))
        files = [self.input, self.output, *sorted(self.output.rglob("*")), *of_nests]
        return {
            str(path.relative_to(self.folder)): _size_and_time(path)
            for path in files
            if path.is_file()
        }


def _size_and_time(path: Path) -> list[int]:
    status = path.stat()
    return [status.st_size, status.st_mtime_ns]


class Workdir(NamedTuple):
    """A work folder begins and finishes attempts, and stores the manifest of each leg."""

    root: Path
    is_kept: bool  # whether it is the user's --workdir, and not a temporary folder
    outputs: Sequence[PathLike]  # of the whole run
    ending: str  # of the legs' files

    def manifest(self, leg: str) -> Manifest | None:
        """Return the manifest of the leg with this name, or None if the leg was never begun.

        One that is no JSON, or of an unknown format, raises ValueError.
        """
        try:
            manifest: Manifest = json.loads((self._leg_folder(leg) / _MANIFEST_NAME).read_text())
        except FileNotFoundError:
            return None
        if manifest["format"] != _FORMAT:
            raise ValueError(manifest["format"])
        return manifest

    def attempt(self, leg: str, name: str) -> Attempt:
        """Return the attempt at a leg whose folder is called `name`. It need not exist."""
        return Attempt(self._leg_folder(leg) / name, self.ending)

    def begin(self, leg: str) -> Attempt:
        """Clear what is left of the leg with this name, and return a new, empty attempt at it."""
        folder = self._leg_folder(leg)
        with _explaining_failure(folder):
            folder.mkdir(exist_ok=True)
            visible = [path for path in folder.iterdir() if not path.name.startswith(".")]
            if visible and not (folder / _MANIFEST_NAME).exists():
                raise DfiError(
                    f"{printable(folder)} is not dfitool's. Move it, or choose another --workdir."
                )
            _write_manifest(folder, {})
            for old in folder.glob("attempt-*"):
                shutil.rmtree(old, ignore_errors=True)
            attempt = self.attempt(leg, f"attempt-{os.urandom(4).hex()}")
            attempt.folder.mkdir()
        return attempt

    def finish(self, attempt: Attempt, made_from: Mapping[str, Any]) -> None:
        """Flush the attempt's files to disk, and then write the manifest that makes it complete.

        `made_from` has the entries of the manifest that say what the leg was made from.
        """
        with _explaining_failure(attempt.folder):
            contents = attempt.contents()
            for name in contents:
                atomic.sync(attempt.folder / name)
        manifest = {"attempt": attempt.folder.name, "contents": contents, **made_from}
        _write_manifest(attempt.folder.parent, manifest)

    def abandon(self, leg: str) -> None:
        """Mark the leg with this name as unfinished after all, so that it will be run again."""
        _write_manifest(self._leg_folder(leg), {})

    def discard(self, attempt: Attempt) -> None:
        """Remove the files of an attempt that has served, unless this folder is the user's."""
        if not self.is_kept:
            shutil.rmtree(attempt.folder, ignore_errors=True)

    @contextmanager
    def scratch(self) -> Iterator[Path]:
        """Yield an empty folder for the files that only this run needs, and remove it after."""
        folder = self.root / ".dfitool-scratch"
        with _explaining_failure(self.root):
            shutil.rmtree(folder, ignore_errors=True)  # A killed run may have left one.
            folder.mkdir()
        try:
            yield folder
        finally:
            shutil.rmtree(folder, ignore_errors=True)

    def _leg_folder(self, leg: str) -> Path:
        return self.root / f"leg-{leg}"


def _write_manifest(leg_folder: Path, manifest: Manifest) -> None:
    text = json.dumps({"format": _FORMAT, **manifest}, indent=1)
    atomic.write_bytes(leg_folder / _MANIFEST_NAME, text.encode(), overwrite=True)


@contextmanager
def _explaining_failure(folder: PathLike) -> Iterator[None]:
    """Turn an OSError in this block into an error that names the work folder."""
    try:
        yield
    except OSError as error:
        raise DfiError(
            f"Cannot use the work folder {printable(folder)}: {error.strerror}."
        ) from error


@contextmanager
def opened_workdir(
    folder: PathLike | None, outputs: Sequence[PathLike], precious: Iterable[Path], ending: str
) -> Iterator[Workdir]:
    """Yield `folder` as a work folder that no other run may use, or a temporary one if it is None.

    `outputs` are those of the whole run, and `ending` is that of the legs' files. A folder is
    refused if clearing one of its legs could remove a path in `precious`.
    """
    if folder is None:
        parent = real_path(outputs[0]).parent  # where there is likely to be room
        with _explaining_failure(parent):
            temporary = tempfile.TemporaryDirectory(
                prefix=".dfitool-run-", dir=parent, ignore_cleanup_errors=True
            )
        with temporary as name:
            yield Workdir(Path(name), is_kept=False, outputs=outputs, ending=ending)
        return
    root = real_path(folder)
    for path in map(real_path, precious):
        if _lies_in_an_attempt(path, root):
            raise DfiError(
                f"{printable(path)} lies in a leg of --workdir, which may be cleared. Move it out."
            )
    with _locked(root, shown_as=folder):
        yield Workdir(root, is_kept=True, outputs=outputs, ending=ending)


def _lies_in_an_attempt(path: Path, root: Path) -> bool:
    return any(
        above.parent.parent == root and above.match("leg-*/attempt-*") for above in path.parents
    )


@contextmanager
def _locked(root: Path, shown_as: PathLike) -> Iterator[None]:
    """Make the folder `root` if need be, and keep other runs out of it during this block."""
    with _explaining_failure(shown_as):
        root.mkdir(parents=True, exist_ok=True)
        lock = os.open(root / ".dfitool-lock", os.O_RDWR | os.O_CREAT, 0o666)
    try:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            # Other errors are passed over, because some cluster file systems have no locks at all.
            if error.errno in (errno.EAGAIN, errno.EACCES):
                raise DfiError(
                    f"Another dfitool run is using {printable(shown_as)}. Give each its own."
                ) from None
        yield
    finally:
        os.close(lock)
