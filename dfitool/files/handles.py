"""Threads share a set of open files, which are few enough for any ``ulimit -n``."""

import os
import resource
import threading
from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack
from functools import partial
from typing import Any, NamedTuple, Protocol, Self, TypeVar, cast

from dfitool.common.arrays import Array
from dfitool.files.paths import reading, truncated


class Reusable(Protocol):
    """A reusable object is costly to make, and can tell whether making another is needless."""

    @property
    def serves(self) -> Callable[..., bool]:
        """Return whether the object is what its constructor would make of the same arguments."""


T = TypeVar("T")
R = TypeVar("R", bound=Reusable)


class OpenFile(NamedTuple):
    """An open file has a descriptor, and a function that fills an array from an offset in it."""

    descriptor: int
    read_at: Callable[[int, Array], None]


_MOST_DESCRIPTORS = 4096  # a higher limit on open files, or none, counts as this one


class Handles:
    """Handles keep files open for reading, until the ``with`` block ends.

    The first files that are read stay open, up to `share_of_limit` times the limit on open files,
    and the rest are opened for each read. A sum goes through its files in a cycle, so closing the
    oldest would never keep the one that is needed next.
    """

    def __init__(self, share_of_limit: float = 0.25) -> None:
        limit = resource.getrlimit(resource.RLIMIT_NOFILE)[0]
        if not 0 < limit < _MOST_DESCRIPTORS:
            limit = _MOST_DESCRIPTORS
        self._most_kept = int(share_of_limit * limit)
        #: The files that stay open, by their paths.
        self.kept: dict[str, OpenFile] = {}
        self._shared: dict[object, Any] = {}
        self._closing = ExitStack()
        self._lock = threading.Lock()
        #: Each thread may keep here what it needs from one tile to the next.
        self.per_thread = threading.local()

    def read_at(self, path: str, offset: int, out: Array) -> None:
        """Fill the contiguous array `out` with the bytes of a file from `offset` on."""
        try:
            if path in self.kept:
                _fill(self.kept[path].descriptor, offset, out, path)
                return
            descriptor = os.open(path, os.O_RDONLY)
            with self._lock:
                is_kept = len(self.kept) < self._most_kept and path not in self.kept
                if is_kept:
                    self.kept[path] = OpenFile(descriptor, partial(self.read_at, path))
            try:
                _fill(descriptor, offset, out, path)
            finally:
                if not is_kept:
                    os.close(descriptor)
        except OSError:
            # Only a failure enters this context, which would slow down every read.
            with reading(path):
                raise

    def shared(self, opener: Callable[[], AbstractContextManager[T]]) -> T:
        """Return what `opener` opens, such as a file in a format's library.

        Each opener is called only once, and what it opened is closed with the handles.
        """
        with self._lock:
            if opener not in self._shared:
                self._shared[opener] = self._closing.enter_context(opener())
            return cast(T, self._shared[opener])

    def reuse_or_make(self, kind: type[R], *arguments: object) -> R:
        """Return ``kind(*arguments)``, or this thread's last object of that kind if it serves."""
        latest: dict[type[R], R] = vars(self.per_thread).setdefault("reusable", {})
        if kind not in latest or not latest[kind].serves(*arguments):
            latest.pop(kind, None)  # the old object is freed first, since both may be large
            latest[kind] = kind(*arguments)
        return latest[kind]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._closing.close()
        while self.kept:
            _, file = self.kept.popitem()
            os.close(file.descriptor)


def _fill(descriptor: int, offset: int, out: Any, path: str) -> None:
    """Fill `out` from a descriptor, or raise an error that says that `path` is truncated."""
    done = os.preadv(descriptor, [out], offset)
    if not done:
        raise truncated(path, "it ends in the middle of a field")
    if done < out.nbytes:  # a network file system may give less than was asked
        _fill(descriptor, offset + done, out.reshape(-1).view("u1")[done:], path)
