"""The rules for calling the NetCDF library."""

import mmap
import os
import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeAlias

import netCDF4

from dfitool.errors import DfiError, printable

#: The library is not thread-safe: whoever calls it while workers run holds this.
LOCK = threading.RLock()

#: What it raises on a bad file or a full disk.
LIBRARY_ERRORS = (OSError, RuntimeError, UnicodeError, AttributeError)

# The library's own annotations cannot follow types that are chosen at run time.
Dataset: TypeAlias = Any

#: After a failed close the library's handle is invalid, and a second close, even by the garbage
#: collector, can crash. So such datasets are kept alive here.
_BROKEN: list[Dataset] = []

_WORTH_MAPPING = 2**20
_PLAIN_NAME = re.compile(r"[A-Za-z0-9_./+=,-]+")


@contextmanager
def local_name(path: Path, flags: int = os.O_RDONLY) -> Iterator[str]:
    """A name that the library can only take for this very file.

    It reads URLs, ``#mode=`` and backslashes in names, and cannot encode them all. So it meets an
    odd name only as a file descriptor.
    """
    real = os.path.realpath(path)
    if _PLAIN_NAME.fullmatch(real):
        yield real
        return
    descriptor = os.open(real, flags)
    try:
        yield f"/dev/fd/{descriptor}"
    finally:
        os.close(descriptor)


def open_dataset(path: Path, mode: Any = "r", **options: Any) -> Dataset:
    """Open a file for raw values: no masking, no unpacking, no joining of characters."""
    with local_name(path, os.O_RDONLY if mode == "r" else os.O_RDWR) as name:
        dataset = netCDF4.Dataset(name, mode, **options)
    return _raw(dataset)


def _raw(dataset: Dataset) -> Dataset:
    dataset.set_auto_maskandscale(False)
    dataset.set_auto_chartostring(False)
    return dataset


def glance(path: Path) -> Dataset:
    """Open a file briefly, for its header.

    Given a name, the library reads 4 MB to tell the format, which over a series costs as much as
    a fifth of the sum. Given mapped memory, it touches only what it needs.
    """
    if path.stat().st_size > _WORTH_MAPPING:
        with suppress(*LIBRARY_ERRORS), open(path, "rb") as file:
            memory: Any = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
            return _raw(netCDF4.Dataset("memory", memory=memory))
    return open_dataset(path)


def close(dataset: Dataset) -> None:
    if dataset.isopen() and not any(dataset is broken for broken in _BROKEN):
        try:
            dataset.close()
        except LIBRARY_ERRORS:
            _BROKEN.append(dataset)
            raise


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn a failure to read into an error that names the file."""
    try:
        yield
    except LIBRARY_ERRORS as error:
        raise unreadable(path, error) from error


def unreadable(path: Path | str, error: Exception) -> DfiError:
    if isinstance(error, OSError) and (error.errno or 0) > 0:
        return DfiError(f"Cannot read {printable(path)}: {error.strerror}.")
    return DfiError(
        f"{printable(path)} is truncated, damaged or still open for writing ({reason(error)}). "
        "If the model is still running, wait; otherwise write the file again."
    )


def reason(error: Exception) -> str:
    return printable(str(getattr(error, "strerror", None) or error))


def bypass_chunk_cache(variable: Dataset) -> None:
    """Or each variable would keep up to 16 MB."""
    group, name = variable.group(), variable.name
    # Setting the cache reopens the variable, which fails if it is named like a dimension.
    if name not in group.dimensions:
        variable.set_var_chunk_cache(size=1)


def walk(group: Dataset) -> Iterator[Dataset]:
    yield group
    for child in group.groups.values():
        yield from walk(child)


def full_name(group: Dataset, name: str) -> str:
    """``z`` at the root, ``upper/z`` in a group."""
    return f"{group.path}/{name}".lstrip("/")


def attributes(item: Dataset) -> dict[str, Any]:
    return {name: item.getncattr(name) for name in item.ncattrs()}
