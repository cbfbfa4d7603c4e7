"""This module holds the rules for calling the NetCDF library safely."""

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

#: The library raises one of these on a bad file or a full disk.
LIBRARY_ERRORS = (OSError, RuntimeError, UnicodeError, AttributeError)

# The library's own annotations cannot follow types that are chosen at run time.
Dataset: TypeAlias = Any

#: After a failed close the library's handle is invalid, and a second close, even by the garbage
#: collector, can crash. So such datasets are kept alive here.
_BROKEN: list[Dataset] = []

#: A classic header has its count of records at this byte.
_COUNT_OFFSET = 4
_MOST_DATASETS = 16
_WORTH_MAPPING = 2**20
_PLAIN_NAME = re.compile(r"[A-Za-z0-9_./+=,-]+")


@contextmanager
def local_name(path: Path, flags: int = os.O_RDONLY) -> Iterator[str]:
    """Yield a name that the library can only take for the local file `path`.

    The library reads URLs, ``#mode=`` and backslashes in names, and cannot encode them all. So a
    file with an odd name is opened here, with `flags`, and is named by its descriptor.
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
    """Open a file for raw values: no masking, no unpacking, no joining of characters.

    `mode` and `options` are those of `netCDF4.Dataset`. The option `opener` gives a subclass.
    """
    if mode == "r" and (count := classic.streamed_count(path)):
        return _open_streamed(path, count)
    with local_name(path, os.O_RDONLY if mode == "r" else os.O_RDWR) as name:
        return _open_raw(name, mode, **options)


def _open_streamed(path: Path, count: bytes) -> Dataset:
    """Open a private mapping of a classic file, with the `count` of records put in its header."""
    memory = _mapped(path, mmap.ACCESS_COPY)
    memory[_COUNT_OFFSET : _COUNT_OFFSET + len(count)] = count
    if len(memory) > _WORTH_MAPPING:
        return _open_raw("memory", memory=memory)
    # The library reads a header in blocks, and so past the end of a small file.
    return _open_raw("memory", memory=memory[:] + bytes(len(memory) + 8192))


class DefinedAtOnce(netCDF4.Dataset):
    """This dataset stays in define mode, since a classic file is laid out anew on leaving it."""

    def _enddef(self) -> None:
        pass


def _open_raw(name: str, mode: Any = "r", opener: Any = netCDF4.Dataset, **options: Any) -> Dataset:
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
            return _open_raw("memory", memory=_mapped(path, mmap.ACCESS_READ))
    return open_dataset(path)


@contextmanager
def _datasets() -> Iterator[dict[Path, Dataset]]:
    """Yield a table for open datasets, and close all that it holds at the end."""
    datasets: dict[Path, Dataset] = {}
    yield datasets
    with LOCK:
        for dataset in datasets.values():
            dataset.close()


def kept_open(path: Path, handles: Handles) -> Dataset:
    """Return the dataset of a file, which `handles` keeps open for later calls.

    The caller must hold `LOCK` for as long as it uses the result.
    """
    datasets = handles.shared(_datasets)
    if path not in datasets:
        if len(datasets) >= _MOST_DATASETS:
            _, newest = datasets.popitem()
            newest.close()
        with reading(path):
            dataset = datasets[path] = open_dataset(path)
            if dataset.disk_format == "HDF5":
                for group in walk(dataset):
                    for variable in group.variables.values():
                        bypass_chunk_cache(variable)
    return datasets[path]


def read_variable(path: Path, name: str, box: Box, handles: Handles) -> Array:
    """Return the stored values in a box of the variable `name`. Any thread may call this."""
    with LOCK, reading(path, name):
        return read_box(kept_open(path, handles)[name], box)


def close(dataset: Dataset) -> None:
    """Close a dataset, unless it is closed or an earlier attempt to close it failed."""
    if dataset.isopen() and not any(dataset is broken for broken in _BROKEN):
        try:
            dataset.close()
        except LIBRARY_ERRORS:
            _BROKEN.append(dataset)
            raise


@contextmanager
def closed_on_failure(dataset: Dataset) -> Iterator[Dataset]:
    """Yield `dataset`, and close it only if the block raises an error."""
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
    """Return the type of each part of a complex variable, or None for any other variable.

    A complex variable is a compound of two equal floats whose names begin with r and i.
    """
    names = getattr(variable.dtype, "names", None) or ()
    if [name[0].lower() for name in names] != ["r", "i"]:
        return None
    real, imaginary = (variable.dtype[name] for name in names)
    return np.dtype(real) if real == imaginary and real.kind == "f" else None


def read_box(variable: Dataset, box: Box) -> Array:
    """Return the stored values in `box`. The parts of complex ones lie along a last axis."""
    if part := complex_part(variable):
        pairs = np.asarray(variable[box[:-1] or ...])
        both_parts = np.stack([pairs[name] for name in variable.dtype.names], axis=-1)
        return both_parts[..., box[-1]].view(part)
    stored = variable[box or ...]  # The box of a scalar is empty.
    return np.asarray(stored, dtype=object if isinstance(stored, str) else None)


def bypass_chunk_cache(variable: Dataset) -> None:
    """Turn off a variable's cache of chunks, which would hold up to 16 MB."""
    # Setting the cache reopens the variable, which fails if it is named like a dimension.
    if variable.name not in variable.group().dimensions:
        variable.set_var_chunk_cache(size=1)


def walk(group: Dataset) -> Iterator[Dataset]:
    """Yield a group and all groups below it, each before its children."""
    yield group
    for child in group.groups.values():
        yield from walk(child)


def full_name(group: Dataset, name: str) -> str:
    """Return a name with its group: ``z`` at the root, and ``upper/z`` in the group ``upper``."""
    return f"{group.path}/{name}".lstrip("/")
