"""Open files, shared by threads, and few enough for any ``ulimit -n``."""

import os
import resource
import threading
from pathlib import Path
from typing import Any, Self

from dfitool.arrays import Array, Box
from dfitool.errors import DfiError, printable
from dfitool.storage import failures, library

_MOST_DATASETS = 16


class Handles:
    """The first files met stay open, and the rest are opened for each read.

    A sum goes through its files in a cycle, where evicting the oldest would keep none of use.
    """

    def __init__(self, share_of_limit: float = 0.25) -> None:
        limit = resource.getrlimit(resource.RLIMIT_NOFILE)[0]
        self._room = int(share_of_limit * (limit if 0 < limit < 4096 else 4096))
        self._descriptors: dict[str, int] = {}
        self._datasets: dict[Path, library.Dataset] = {}
        self._lock = threading.Lock()
        self.per_thread = threading.local()

    def read_at(self, path: str, offset: int, out: Array) -> None:
        """Fill a contiguous array from a file."""
        try:
            if (descriptor := self._descriptors.get(path)) is not None:
                _fill(descriptor, offset, out, path)
                return
            descriptor = os.open(path, os.O_RDONLY)
            with self._lock:
                if is_kept := len(self._descriptors) < self._room and path not in self._descriptors:
                    self._descriptors[path] = descriptor
            try:
                _fill(descriptor, offset, out, path)
            finally:
                if not is_kept:
                    os.close(descriptor)
        except OSError as error:
            raise failures.unreadable(path, error) from error

    def dataset(self, path: Path) -> library.Dataset:
        """The caller holds the library's lock for as long as it uses the result."""
        if path not in self._datasets:
            if len(self._datasets) >= _MOST_DATASETS:
                self._datasets.popitem()[1].close()
            with library.reading(path):
                dataset = self._datasets[path] = library.open_dataset(path)
                if dataset.disk_format == "HDF5":
                    for group in library.walk(dataset):
                        for variable in group.variables.values():
                            library.bypass_chunk_cache(variable)
        return self._datasets[path]

    def read_variable(self, path: Path, name: str, box: Box) -> Array:
        """Stored values, through the library."""
        with library.LOCK, library.reading(path, name):
            return library.read_box(self.dataset(path)[name], box)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        with library.LOCK:
            while self._datasets:
                self._datasets.popitem()[1].close()
        while self._descriptors:
            os.close(self._descriptors.popitem()[1])


def _fill(descriptor: int, offset: int, out: Any, path: str) -> None:
    done = os.preadv(descriptor, [out], offset)
    if not done:
        raise DfiError(
            f"{printable(path)} is truncated: it ends in the middle of a field. "
            "If the model is still writing it, wait; otherwise write it again."
        )
    if done < out.nbytes:  # a network file system may give less than was asked
        _fill(descriptor, offset + done, out.reshape(-1).view("u1")[done:], path)
