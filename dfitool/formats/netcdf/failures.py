"""This module looks for the true cause when the NetCDF library fails with "HDF error"."""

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

_LAST_BUILT_IN_FILTER = 6
_PROBE_BYTES = 2**20
_NO_LOCKS = "Set HDF5_USE_FILE_LOCKING=FALSE"


def reason(error: Exception) -> str:
    """Return what an error of the library says, fit to print in a message."""
    if isinstance(error, AttributeError) and "NetCDF" not in str(error):
        return "an unexpected structure"  # The error itself speaks of Python's objects.
    return printable(str(getattr(error, "strerror", None) or error))


def hdf5_locks() -> bool:
    """Return whether HDF5 locks files. In the command it does so only if the user asks."""
    default = "FALSE" if owns_process.get() else "TRUE"
    return os.environ.get("HDF5_USE_FILE_LOCKING", default) not in ("FALSE", "0")


def lock_error(path: Path | str) -> int | None:
    """Try to lock a file as HDF5's readers do, and return the error number or None."""
    with open(path, "rb") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except OSError as error:
            return error.errno
    return None


def check_not_being_written(path: Path | str) -> None:
    """Raise an error if a writer holds HDF5's lock on a file, unless the user waives locks.

    Unlike HDF5's check, this one passes on a file system that has no locks.
    """
    is_waived = os.environ.get("HDF5_USE_FILE_LOCKING") in ("FALSE", "0")
    if not is_waived and lock_error(path) == errno.EAGAIN:
        raise DfiError(f"{printable(path)} is still open for writing. Wait for its writer to end.")


def unreadable(path: Path | str, error: Exception, variable: str | None = None) -> DfiError:
    """Return the error to show for a file that the library failed to read with `error`.

    `variable` names the variable whose values were being read. It is None for the header.
    """
    name = printable(path)
    said = reason(error)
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
    """Return what h5py shows to be wrong with a file, or an empty text if it cannot tell.

    `said` is the NetCDF library's reason for failing.
    """
    import h5py

    try:
        with h5py.File(path, "r", locking=False) as file:
            if variable is None:
                file.visititems(_read_all_attributes)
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


def _read_all_attributes(_name: str, item: Any) -> None:
    """Read the attributes of an h5py object, only so that any damage raises an error."""
    dict(item.attrs)


def _foreign_filters(dataset: Any) -> str:
    """Return the names of a dataset's filters that are not built into HDF5, or else of all."""
    properties = dataset.get_create_plist()
    filters = map(properties.get_filter, range(properties.get_nfilters()))
    used = [(number, name) for number, _flags, _options, name in filters]
    foreign = [(number, name) for number, name in used if number > _LAST_BUILT_IN_FILTER]
    return " and ".join(
        f"the filter {printable(name.decode('latin-1'))} (number {number})"
        for number, name in foreign or used
    )


def unwritable(target: str | os.PathLike[str], partial: Path, error: Exception) -> DfiError:
    """Return the error to show when writing `partial`, the future `target`, failed with `error`.

    HDF5 does not pass on why a write failed, so a trial write asks the file system again.
    """
    try:
        if "format constraints" in str(error):
            error = OSError("a field is too large for this format. Use --format netcdf4")
        elif lock_error(partial) not in (None, errno.EAGAIN) and hdf5_locks():
            error = OSError(f"its file system has no locks. {_NO_LOCKS}")
        with open(partial, "ab") as file:
            file.write(os.urandom(_PROBE_BYTES))
    except FileNotFoundError:
        pass  # The library removes a file that it could not create.
    except OSError as cause:
        error = cause
    return atomic.unwritable(target, error)
