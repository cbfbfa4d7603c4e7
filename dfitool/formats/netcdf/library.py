"""The rules for calling the NetCDF library."""

import logging
import mmap
import os
import re
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeAlias

import netCDF4
import numpy as np

from dfitool.common.arrays import Array, Box
from dfitool.files.handles import Handles
from dfitool.formats.netcdf import classic, failures
from dfitool.runtime import crashes

log = logging.getLogger(__name__)

#: The library is not thread-safe: whoever calls it while workers run holds this.
LOCK = threading.RLock()

#: What it raises on a bad file or a full disk.
LIBRARY_ERRORS = (OSError, RuntimeError, UnicodeError, AttributeError)

# The library's own annotations cannot follow types that are chosen at run time.
Dataset: TypeAlias = Any

#: After a failed close the library's handle is invalid, and a second close, even by the garbage
#: collector, can crash. So such datasets are kept alive here.
_BROKEN: list[Dataset] = []

_MOST_DATASETS = 16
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
    if mode == "r" and (count := classic.streamed_count(path)):
        memory = _mapped(path, mmap.ACCESS_COPY)
        memory[4 : 4 + len(count)] = count
        # The library reads a header in blocks, and so past the end of a small file.
        padded = memory if len(memory) > _WORTH_MAPPING else memory[:] + bytes(len(memory) + 8192)
        return _raw("memory", memory=padded)
    with local_name(path, os.O_RDONLY if mode == "r" else os.O_RDWR) as name:
        return _raw(name, mode, **options)


class DefinedAtOnce(netCDF4.Dataset):
    """It stays in define mode. Each time that a classic file leaves it, it is laid out anew."""

    def _enddef(self) -> None:
        pass


def _raw(name: str, mode: Any = "r", opener: Any = netCDF4.Dataset, **options: Any) -> Dataset:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        dataset = opener(name, mode, **options)
    for warning in caught:
        if skipped := re.search(r"variable '(.*)' has unsupported", str(warning.message)):
            log.warning("%s has a type that cannot be read, and is left out.", skipped[1])
    dataset.set_auto_maskandscale(False)
    dataset.set_auto_chartostring(False)
    return dataset


def _mapped(path: Path, access: int) -> mmap.mmap:
    with open(path, "rb") as file:
        return mmap.mmap(file.fileno(), 0, access=access)


def glance(path: Path) -> Dataset:
    """Open a file briefly, for its header.

    Given a name, the library reads 4 MB to tell the format, which over a series costs as much as
    a fifth of the sum. Given mapped memory, it touches only what it needs.
    """
    if path.stat().st_size > _WORTH_MAPPING and not classic.streamed_count(path):
        with suppress(*LIBRARY_ERRORS):
            return _raw("memory", memory=_mapped(path, mmap.ACCESS_READ))
    return open_dataset(path)


@contextmanager
def _datasets() -> Iterator[dict[Path, Dataset]]:
    datasets: dict[Path, Dataset] = {}
    yield datasets
    with LOCK:
        for dataset in datasets.values():
            dataset.close()


def kept_open(path: Path, handles: Handles) -> Dataset:
    """The caller holds the lock for as long as it uses the result."""
    datasets = handles.shared(_datasets)
    if path not in datasets:
        if len(datasets) >= _MOST_DATASETS:
            datasets.popitem()[1].close()
        with reading(path):
            dataset = datasets[path] = open_dataset(path)
            for group in walk(dataset) if dataset.disk_format == "HDF5" else ():
                for variable in group.variables.values():
                    bypass_chunk_cache(variable)
    return datasets[path]


def read_variable(path: Path, name: str, box: Box, handles: Handles) -> Array:
    with LOCK, reading(path, name):
        return read_box(kept_open(path, handles)[name], box)


def close(dataset: Dataset) -> None:
    if dataset.isopen() and not any(dataset is broken for broken in _BROKEN):
        try:
            dataset.close()
        except LIBRARY_ERRORS:
            _BROKEN.append(dataset)
            raise


@contextmanager
def closed_on_failure(dataset: Dataset) -> Iterator[Dataset]:
    try:
        yield dataset
    except BaseException:
        with suppress(*LIBRARY_ERRORS):
            close(dataset)
        raise


@contextmanager
def reading(path: Path, variable: str | None = None) -> Iterator[None]:
    """Turn a failure to read a header, or a `variable`, into an error that gives the cause."""
    crashes.note_reading(path)
    try:
        yield
    except LIBRARY_ERRORS as error:
        raise failures.unreadable(path, error, variable) from error


def complex_part(variable: Dataset) -> np.dtype[Any] | None:
    """The type of each part, if it is a compound of a real and an imaginary one."""
    names = getattr(variable.dtype, "names", None) or ()
    if [name[0].lower() for name in names] != ["r", "i"]:
        return None
    real, imaginary = (variable.dtype[name] for name in names)
    return np.dtype(real) if real == imaginary and real.kind == "f" else None


def read_box(variable: Dataset, box: Box) -> Array:
    """Stored values; the parts of a complex one lie along a last axis."""
    if part := complex_part(variable):
        pairs = np.asarray(variable[box[:-1] or ...])
        return np.stack([pairs[name] for name in variable.dtype.names], -1)[..., box[-1]].view(part)
    stored = variable[box or ...]
    return np.asarray(stored, dtype=object if isinstance(stored, str) else None)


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
