"""Open files, shared by threads, and few enough for any ``ulimit -n``."""

import os
import resource
import threading
from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack
from functools import partial
from typing import Any, Self, TypeVar, cast

from dfitool.common.arrays import Array
from dfitool.files.paths import reading, truncated

T = TypeVar("T")


class Handles:
    """The first files met stay open, and the rest are opened for each read.

    A sum goes through its files in a cycle, where evicting the oldest would keep none of use.
    """

    def __init__(self, share_of_limit: float = 0.25) -> None:
        limit = resource.getrlimit(resource.RLIMIT_NOFILE)[0]
        self._room = int(share_of_limit * (limit if 0 < limit < 4096 else 4096))
        #: For each file that stays open: its descriptor, and `read_at` for it.
        self.kept: dict[str, tuple[int, Callable[[int, Array], None]]] = {}
        self._shared: dict[object, Any] = {}
        self._closing = ExitStack()
        self._lock = threading.Lock()
        self.per_thread = threading.local()

    def read_at(self, path: str, offset: int, out: Array) -> None:
        """Fill a contiguous array from a file."""
        try:
            if path in self.kept:
                _fill(self.kept[path][0], offset, out, path)
                return
            descriptor = os.open(path, os.O_RDONLY)
            with self._lock:
                if is_kept := len(self.kept) < self._room and path not in self.kept:
                    self.kept[path] = descriptor, partial(self.read_at, path)
            try:
                _fill(descriptor, offset, out, path)
            finally:
                if not is_kept:
                    os.close(descriptor)
        except OSError:
            with reading(path):
                raise

    def shared(self, opener: Callable[[], AbstractContextManager[T]]) -> T:
        """What a format's library keeps open. It is opened once, and closed with the rest."""
        with self._lock:
            if opener not in self._shared:
                self._shared[opener] = self._closing.enter_context(opener())
            return cast(T, self._shared[opener])

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._closing.close()
        while self.kept:
            os.close(self.kept.popitem()[1][0])


def _fill(descriptor: int, offset: int, out: Any, path: str) -> None:
    done = os.preadv(descriptor, [out], offset)
    if not done:
        raise truncated(path, "it ends in the middle of a field")
    if done < out.nbytes:  # a network file system may give less than was asked
        _fill(descriptor, offset + done, out.reshape(-1).view("u1")[done:], path)
