"""An output appears whole or not at all, and never in place of an input."""

import ctypes
import errno
import logging
import os
import re
import stat
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

from dfitool.errors import DfiError, byte_size, printable
from dfitool.files.paths import PathLike, real_path
from dfitool.runtime import crashes

log = logging.getLogger(__name__)

_ENDING = ".dfitool-partial"
_WORTH_SENDING = 2**18  # bytes
_WITHOUT_WAITING = 2  # Linux's SYNC_FILE_RANGE_WRITE
_ADVICE = {
    errno.ENOSPC: " Check the free space.",
    errno.EDQUOT: " Check your quota.",
    errno.EFBIG: " Check the limit on a file's size, as with ulimit -f.",
    **dict.fromkeys((errno.EACCES, errno.EPERM, errno.EROFS), " Check the permissions."),
}
#: How file systems say that they cannot sync. The last is the kernel's own ENOTSUPP.
_NO_SYNC = (errno.EINVAL, errno.ENOSYS, errno.ENOTSUP, errno.EOPNOTSUPP, errno.EROFS, 524)


def _check_target(target: PathLike, overwrite: bool, inputs: Iterable[Path]) -> None:
    """Refuse early, before any work, what could not be written at the end."""
    path, name = real_path(target), printable(target)
    if not os.fspath(target) or os.fspath(target) == "-":
        raise DfiError("The output needs a file name; it cannot go to standard output.")
    if not os.path.isdir(path.parent):
        raise DfiError(f"Cannot write {name}: the folder {printable(path.parent)} does not exist.")
    if os.path.exists(path) or os.fspath(target).endswith("/"):
        if not os.path.isfile(path):
            raise DfiError(f"Cannot write {name}: it is not a regular file. Give a file name.")
        if any(os.path.exists(source) and path.samefile(source) for source in inputs):
            raise DfiError(
                f"{name} is an input, and inputs are never overwritten. Choose another name."
            )
        if not overwrite:
            raise _exists(target)
    if not os.access(path.parent, os.W_OK | os.X_OK):
        raise DfiError(f"Cannot write {name}: the folder {printable(path.parent)} is read-only.")


def check_targets(
    targets: Iterable[PathLike | None], overwrite: bool, inputs: Sequence[Path]
) -> None:
    """The same for the outputs of one command; None stands for one that was not asked for."""
    given = [target for target in targets if target is not None]
    real = list(map(real_path, given))
    if len(set(real)) < len(real):
        raise DfiError(f"Two outputs would both be {printable(real[-1])}. Give each its own name.")
    for target in given:
        _check_target(target, overwrite, inputs)


def _exists(target: PathLike) -> DfiError:
    return DfiError(f"{printable(target)} exists. Add -O to overwrite it.")


def unwritable(target: PathLike, error: Exception) -> DfiError:
    reason = printable(str(getattr(error, "strerror", None) or error))
    advice = _ADVICE.get(getattr(error, "errno", None) or 0, "")
    return DfiError(
        f"Cannot write {printable(target)}: {reason}.{advice} No existing file was changed."
    )


def check_room(target: PathLike, needed: int) -> None:
    """Refuse at once what could only fail after hours."""
    disk = os.statvfs(real_path(target).parent)
    # Some network file systems report no size at all.
    if disk.f_blocks and needed > (free := disk.f_bfree * disk.f_frsize):
        reason = f"it needs {byte_size(needed)}, and the disk has {byte_size(free)} free"
        raise unwritable(target, OSError(errno.ENOSPC, reason))


@contextmanager
def replacing(*targets: PathLike, overwrite: bool) -> Iterator[list[Path]]:
    """Give a temporary path beside each target. If all goes well, sync and rename them all."""
    finals = [real_path(target) for target in targets]
    # The names exist before the files do, so that a signal at any point finds them to remove.
    partials = [
        final.with_name(f"{_prefix()}{os.getpid()}-{os.urandom(4).hex()}{_ENDING}")
        for final in finals
    ]
    crashes.unfinished.update(partials)
    try:
        for target, partial in zip(targets, partials, strict=True):
            _remove_abandoned(partial.parent)
            with writing(target):
                os.close(os.open(partial, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o666))
        yield partials
        for target, partial, final in zip(targets, partials, finals, strict=True):
            with writing(target):
                sync(partial)
            _keep_access(final, partial)
        for target, partial, final in zip(targets, partials, finals, strict=True):
            with writing(target):
                _publish(partial, final, overwrite)
            with suppress(OSError):  # not every file system can sync a folder
                sync(final.parent)
    finally:
        for partial in partials:
            with suppress(OSError):
                partial.unlink()
        crashes.unfinished.difference_update(partials)


@contextmanager
def writing(target: PathLike) -> Iterator[None]:
    try:
        yield
    except FileExistsError:
        raise _exists(target) from None
    except OSError as error:
        raise unwritable(target, error) from error


def write_bytes(target: PathLike, data: bytes, overwrite: bool) -> None:
    with replacing(target, overwrite=overwrite) as (partial,), writing(target):
        partial.write_bytes(data)


def write_at(descriptor: int, offset: int, data: bytes | memoryview) -> None:
    """It also starts them on their way to the disk, so that `sync` has little to wait for."""
    rest, position = memoryview(data), offset
    while rest:
        done = os.pwrite(descriptor, rest, position)
        rest, position = rest[done:], position + done
    if len(data) >= _WORTH_SENDING and (send := getattr(_libc(), "sync_file_range", None)):
        send(descriptor, ctypes.c_int64(offset), ctypes.c_int64(len(data)), _WITHOUT_WAITING)


@cache
def _libc() -> ctypes.CDLL:
    return ctypes.CDLL(None)


def sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in _NO_SYNC:
            raise
    finally:
        os.close(descriptor)


def _keep_access(old: Path, new: Path) -> None:
    """Those who could read the file that is replaced must be able to read its successor."""
    with suppress(OSError):
        before = old.stat()
        try:
            if new.stat().st_gid != before.st_gid:
                os.chown(new, -1, before.st_gid)
        except OSError as error:
            log.warning("%s cannot keep its group: %s.", printable(old), error.strerror)
        new.chmod(stat.S_IMODE(before.st_mode))


def _publish(partial: Path, final: Path, overwrite: bool) -> None:
    if not overwrite:
        try:
            os.link(partial, final)  # unlike a rename, this fails if another run got there first
            return
        except OSError:
            if os.path.lexists(final):
                raise FileExistsError(errno.EEXIST, "exists") from None
    partial.replace(final)


def _prefix() -> str:
    """Process numbers mean something only on one host, and in one container on it."""
    container = ""
    with suppress(OSError):
        container = str(os.stat("/proc/self/ns/pid").st_ino)
    return f".{re.sub(r'[^A-Za-z0-9]', '_', os.uname().nodename)[:64]}-{container}-"


def _remove_abandoned(folder: Path) -> None:
    """SIGKILL cannot be caught, so the next run clears up after it."""
    ours = re.compile(rf"{re.escape(_prefix())}(\d+)-\w+{re.escape(_ENDING)}")
    with suppress(OSError):
        for match in filter(None, map(ours.fullmatch, os.listdir(folder))):
            try:
                os.kill(int(match[1]), 0)
            except ProcessLookupError:
                (folder / match[0]).unlink(missing_ok=True)
            except PermissionError:
                continue  # alive, and another user's
