"""The folder where legs are kept.

    DIR/leg-NAME/leg.json          what the leg was made from; complete only once it was checked
    DIR/leg-NAME/ATTEMPT/          input.nc, output.nc and model.log; .fa for FA

Each attempt has a folder of its own, so that a model left over from a killed run cannot write
into the next one's.
"""

import errno
import fcntl
import json
import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

from dfitool.errors import DfiError, printable
from dfitool.files import atomic
from dfitool.files.paths import PathLike, real_path

_FORMAT = 1
_RECORD = "leg.json"


class Attempt(NamedTuple):
    folder: Path
    ending: str

    @property
    def input(self) -> Path:
        return self.folder / f"input{self.ending}"

    @property
    def output(self) -> Path:
        return self.folder / f"output{self.ending}"

    @property
    def log(self) -> Path:
        return self.folder / "model.log"

    def log_tail(self, lines: int = 15) -> list[str]:
        with suppress(OSError), open(self.log, "rb") as file:
            file.seek(max(0, os.fstat(file.fileno()).st_size - 8192))
            text = file.read(8192).decode(errors="replace")
            return [printable(line.expandtabs())[:300] for line in text.splitlines()[-lines:]]
        return []

    def contents(self) -> dict[str, list[int]]:
        files = [self.input, self.output, *sorted(self.output.rglob("*"))]
        return {
            str(path.relative_to(self.folder)): _size_and_time(path)
            for path in files
            if path.is_file()
        }


def _size_and_time(path: Path) -> list[int]:
    status = path.stat()
    return [status.st_size, status.st_mtime_ns]


class Workdir(NamedTuple):
    root: Path
    is_kept: bool
    output: Path  # of the whole run
    ending: str = ".nc"  # of the legs' files

    def record(self, leg: str) -> dict[str, Any] | None:
        """None if the leg was never begun. Raises ValueError if the record is unreadable."""
        try:
            record: dict[str, Any] = json.loads((self.root / f"leg-{leg}" / _RECORD).read_text())
        except FileNotFoundError:
            return None
        if record["format"] != _FORMAT:
            raise ValueError(record["format"])
        return record

    def attempt(self, leg: str, name: str) -> Attempt:
        return Attempt(self.root / f"leg-{leg}" / name, self.ending)

    def begin(self, leg: str) -> Attempt:
        """Clear what is left of the leg, and start it afresh."""
        folder = self.root / f"leg-{leg}"
        with _using(folder):
            folder.mkdir(exist_ok=True)
            visible = [path for path in folder.iterdir() if not path.name.startswith(".")]
            if visible and not (folder / _RECORD).exists():
                raise DfiError(
                    f"{printable(folder)} is not dfitool's. Move it, or choose another --workdir."
                )
            self._write(folder, {})
            for old in folder.glob("attempt-*"):
                shutil.rmtree(old, ignore_errors=True)
            attempt = self.attempt(leg, f"attempt-{os.urandom(4).hex()}")
            attempt.folder.mkdir()
        return attempt

    def finish(self, attempt: Attempt, origin: dict[str, Any]) -> None:
        with _using(attempt.folder):
            contents = attempt.contents()
            for name in contents:
                atomic.sync(attempt.folder / name)
        record = {"attempt": attempt.folder.name, "contents": contents, **origin}
        self._write(attempt.folder.parent, record)

    def _write(self, folder: Path, record: dict[str, Any]) -> None:
        text = json.dumps({"format": _FORMAT, **record}, indent=1)
        atomic.write_bytes(folder / _RECORD, text.encode(), overwrite=True)


@contextmanager
def _using(folder: PathLike) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise DfiError(
            f"Cannot use the work folder {printable(folder)}: {error.strerror}."
        ) from error


@contextmanager
def opened_workdir(
    folder: PathLike | None, output: PathLike, precious: Iterable[Path]
) -> Iterator[Workdir]:
    """`folder`, locked; or a temporary one beside the output, where there is likely room."""
    if folder is None:
        parent = real_path(output).parent
        with _using(parent):
            temporary = tempfile.TemporaryDirectory(
                prefix=".dfitool-run-", dir=parent, ignore_cleanup_errors=True
            )
        with temporary as name:
            yield Workdir(Path(name), is_kept=False, output=Path(output))
        return
    root = real_path(folder)
    for path in map(real_path, precious):
        if any(
            above.parent.parent == root and above.match("leg-*/attempt-*") for above in path.parents
        ):
            raise DfiError(
                f"{printable(path)} lies in a leg of --workdir, which may be cleared. Move it out."
            )
    with _using(folder):
        root.mkdir(parents=True, exist_ok=True)
        lock = os.open(root / ".dfitool-lock", os.O_RDWR | os.O_CREAT, 0o666)
    try:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:  # some cluster file systems have no locks at all
            if error.errno in (errno.EAGAIN, errno.EACCES):
                raise DfiError(
                    f"Another dfitool run is using {printable(folder)}. Give each its own."
                ) from None
        yield Workdir(root, is_kept=True, output=Path(output))
    finally:
        os.close(lock)
