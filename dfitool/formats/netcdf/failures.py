"""Why the NetCDF library failed. It mostly says "HDF error", so the true cause is looked for."""

import errno
import fcntl
import os
from pathlib import Path
from typing import Any

from dfitool.errors import DfiError, printable
from dfitool.files import atomic
from dfitool.files.paths import WAIT_OR_REWRITE
from dfitool.formats.netcdf import is_hdf5
from dfitool.runtime import owns_process

_HDF5_FILTERS = 6  # the highest number among those that HDF5 has built in
_PROBE_BYTES = 2**20
_NO_LOCKS = "Set HDF5_USE_FILE_LOCKING=FALSE"


def reason(error: Exception) -> str:
    if isinstance(error, AttributeError) and "NetCDF" not in str(error):
        return "an unexpected structure"  # its own words would be about Python's objects
    return printable(str(getattr(error, "strerror", None) or error))


def hdf5_locks() -> bool:
    """The command has HDF5 do without locks, unless the user says otherwise."""
    default = "FALSE" if owns_process.get() else "TRUE"
    return os.environ.get("HDF5_USE_FILE_LOCKING", default) not in ("FALSE", "0")


def lock_error(path: Path | str) -> int | None:
    """The error number of an attempt to lock a file as HDF5's readers do."""
    with open(path, "rb") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except OSError as error:
            return error.errno
    return None


def check_not_being_written(path: Path | str) -> None:
    """What HDF5's own locking is for, without its failure where there are no locks."""
    is_waived = os.environ.get("HDF5_USE_FILE_LOCKING") in ("FALSE", "0")
    if not is_waived and lock_error(path) == errno.EAGAIN:
        raise DfiError(f"{printable(path)} is still open for writing. Wait for its writer to end.")


def unreadable(path: Path | str, error: Exception, variable: str | None = None) -> DfiError:
    """`variable` is given if its values could not be read, and not if the header could not."""
    name, said = printable(path), reason(error)
    if isinstance(error, OSError) and (error.errno or 0) > 1:
        return DfiError(f"Cannot read {name}: {error.strerror}.")
    if isinstance(error, UnicodeError):
        return DfiError(f"{name} has a name or a string that is not UTF-8, as NetCDF demands.")
    cause = f"is truncated or damaged ({said}). Write or copy it again"
    if is_hdf5(Path(path)):
        if hdf5_locks() and lock_error(path):
            cause = f"cannot be locked. If no program is writing it: {_NO_LOCKS}"
        else:
            cause = _second_opinion(path, said, variable) or cause
    return DfiError(f"{name} {cause}.")


def _second_opinion(path: Path | str, said: str, variable: str | None) -> str:
    """What is wrong with a file that h5py finds sound, or finds unfinished."""
    import h5py

    try:
        with h5py.File(path, "r", locking=False) as file:
            if variable is None:
                file.visititems(lambda _, item: dict(item.attrs) and None)
                return f"is sound HDF5, but holds something that NetCDF cannot read ({said})"
            if "filter" in said.lower():
                return (
                    f"has {variable} compressed with {_foreign_filters(file[variable].id)}, which "
                    "the NetCDF library lacks. Point HDF5_PLUGIN_PATH at its plugin, or store the "
                    "file again with deflate"
                )
    except (OSError, RuntimeError, LookupError, ValueError, TypeError) as problem:
        if "open for write" in str(problem):
            return "was never closed by its writer. If the model is still running, wait"
        if "truncated" in str(problem):
            return f"is truncated. {WAIT_OR_REWRITE}"
    return ""


def _foreign_filters(dataset: Any) -> str:
    properties = dataset.get_create_plist()
    used = [properties.get_filter(index) for index in range(properties.get_nfilters())]
    return " and ".join(
        f"the filter {printable(name.decode('latin-1'))} (number {number})"
        for number, _, _, name in [f for f in used if f[0] > _HDF5_FILTERS] or used
    )


def unwritable(target: str | os.PathLike[str], partial: Path, error: Exception) -> DfiError:
    """HDF5 does not pass on why a write failed, so the file system is asked again."""
    try:
        if "format constraints" in str(error):
            error = OSError("a field is too large for this format. Use --format netcdf4")
        elif lock_error(partial) not in (None, errno.EAGAIN) and hdf5_locks():
            error = OSError(f"its file system has no locks. {_NO_LOCKS}")
        with open(partial, "ab") as file:
            file.write(os.urandom(_PROBE_BYTES))
    except FileNotFoundError:
        pass  # the library removes a file that it could not create
    except OSError as cause:
        error = cause
    return atomic.unwritable(target, error)
