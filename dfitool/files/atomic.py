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
_WORTH_SENDING = 2**18  # a write of this many bytes is sent on to the disk at once
_WITHOUT_WAITING = 2  # Linux's SYNC_FILE_RANGE_WRITE
_ADVICE = {
    errno.ENOSPC: " Check the free space.",
    errno.EDQUOT: " Check your quota.",
    errno.EFBIG: " Check the limit on a file's size, as with ulimit -f.",
    errno.EACCES: " Check the permissions.",
    errno.EPERM: " Check the permissions.",
    errno.EROFS: " Check the permissions.",
}
_ENOTSUPP = 524  # Linux's internal code, which the errno module lacks
#: File systems say with these codes that they cannot sync.
_NO_SYNC = (errno.EINVAL, errno.ENOSYS, errno.ENOTSUP, errno.EOPNOTSUPP, errno.EROFS, _ENOTSUPP)


def _check_target(target: PathLike, overwrite: bool, inputs: Iterable[Path]) -> None:
    """Refuse, before any work is done, a target that could not be written at the end."""
    path = real_path(target)
    name = printable(target)
    if os.fspath(target) in ("", "-"):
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
            raise _exists_error(target)
    if not os.access(path.parent, os.W_OK | os.X_OK):
        raise DfiError(f"Cannot write {name}: the folder {printable(path.parent)} is read-only.")


def check_targets(
    targets: Iterable[PathLike | None], overwrite: bool, inputs: Sequence[Path]
) -> None:
    """Refuse, before any work is done, outputs that could not be written at the end.

    The `targets` must differ from one another and from the `inputs`, and may exist only if
    `overwrite` is true. A target of None is an output that was not asked for.
    """
    given = [target for target in targets if target is not None]
    real = list(map(real_path, given))
    if len(set(real)) < len(real):
        raise DfiError(f"Two outputs would both be {printable(real[-1])}. Give each its own name.")
    for target in given:
        _check_target(target, overwrite, inputs)


def _exists_error(target: PathLike) -> DfiError:
    return DfiError(f"{printable(target)} exists. Add -O to overwrite it.")


def unwritable(target: PathLike, error: Exception) -> DfiError:
    """Return the error to raise when writing `target` failed with `error`, with any advice."""
    reason = printable(str(getattr(error, "strerror", None) or error))
    advice = _ADVICE.get(getattr(error, "errno", None) or 0, "")
    return DfiError(
        f"Cannot write {printable(target)}: {reason}.{advice} No existing file was changed."
    )


def check_room(target: PathLike, needed: int) -> None:
    """Refuse a target whose disk has fewer than `needed` bytes free, before hours are spent."""
    disk = os.statvfs(real_path(target).parent)
    free = disk.f_bfree * disk.f_frsize
    reports_size = disk.f_blocks != 0  # some network file systems do not
    if reports_size and needed > free:
        reason = f"it needs {byte_size(needed)}, and the disk has {byte_size(free)} free"
        raise unwritable(target, OSError(errno.ENOSPC, reason))


@contextmanager
def replacing(*targets: PathLike, overwrite: bool) -> Iterator[list[Path]]:
    """Yield the path of an empty temporary file beside each target, to be written in its place.

    If the ``with`` block succeeds, all the files are synced and then renamed to their targets. If
    it fails, they are removed. A target that exists is an error unless `overwrite` is true.
    """
    finals = [real_path(target) for target in targets]
    # The names exist before the files do, so that a signal at any point finds them to remove.
    partials = [
        final.with_name(f"{_host_prefix()}{os.getpid()}-{os.urandom(4).hex()}{_ENDING}")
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
    """Turn an `OSError` in the ``with`` block into a `DfiError` about writing `target`."""
    try:
        yield
    except FileExistsError:
        raise _exists_error(target) from None
    except OSError as error:
        raise unwritable(target, error) from error


def write_bytes(target: PathLike, data: bytes, overwrite: bool) -> None:
    """Write a whole file atomically, replacing one that exists only if `overwrite` is true."""
    with replacing(target, overwrite=overwrite) as (partial,), writing(target):
        partial.write_bytes(data)


def write_at(descriptor: int, offset: int, data: bytes | memoryview) -> None:
    """Write all of `data` to an open file at `offset`.

    A large write is also started on its way to the disk, so that `sync` has little to wait for.
    """
    rest = memoryview(data)
    position = offset
    while rest:
        done = os.pwrite(descriptor, rest, position)
        rest = rest[done:]
        position += done
    if len(data) >= _WORTH_SENDING and (send := getattr(_libc(), "sync_file_range", None)):
        send(descriptor, ctypes.c_int64(offset), ctypes.c_int64(len(data)), _WITHOUT_WAITING)


@cache
def _libc() -> ctypes.CDLL:
    return ctypes.CDLL(None)


def sync(path: Path) -> None:
    """Wait until a file or folder is on the disk, if its file system can promise that."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in _NO_SYNC:
            raise
    finally:
        os.close(descriptor)


def _keep_access(old: Path, new: Path) -> None:
    """Give `new` the group and permissions of `old`, so that the same people can read it."""
    with suppress(OSError):
        before = old.stat()
        try:
            if new.stat().st_gid != before.st_gid:
                os.chown(new, -1, before.st_gid)
        except OSError as error:
            log.warning("%s cannot keep its group: %s.", printable(old), error.strerror)
        new.chmod(stat.S_IMODE(before.st_mode))


def _publish(partial: Path, final: Path, overwrite: bool) -> None:
    """Give a finished file its final name, which must be free unless `overwrite` is true."""
    if not overwrite:
        try:
            os.link(partial, final)  # unlike a rename, this fails if another run got there first
            return
        except OSError:
            if os.path.lexists(final):
                raise FileExistsError(errno.EEXIST, "exists") from None
    partial.replace(final)


def _host_prefix() -> str:
    """Return the start of a temporary file's name, which tells this host and container.

    The process number that follows it in the name means nothing anywhere else.
    """
    container = ""
    with suppress(OSError):
        container = str(os.stat("/proc/self/ns/pid").st_ino)
    host = re.sub(r"[^A-Za-z0-9]", "_", os.uname().nodename)[:64]
    return f".{host}-{container}-"


def _remove_abandoned(folder: Path) -> None:
    """Remove the temporary files that dead processes of this host have left in a folder.

    SIGKILL cannot be caught, so the next run has to clear up after it.
    """
    partial_name = re.compile(rf"{re.escape(_host_prefix())}(?P<pid>\d+)-\w+{re.escape(_ENDING)}")
    with suppress(OSError):
        for name in os.listdir(folder):
            match = partial_name.fullmatch(name)
            if match and not _is_running(int(match["pid"])):
                (folder / name).unlink(missing_ok=True)


def _is_running(pid: int) -> bool:
    try:
        os.kill(pid, 0)  # signal 0 only asks whether the process exists
    except ProcessLookupError:
        return False
    except PermissionError:
        return True  # it belongs to another user
    return True
