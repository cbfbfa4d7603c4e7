"""This module spreads work over threads: the tiles of a sum, or any other items."""

import queue
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

from dfitool.engine.tasks import Receiver, Tiles
from dfitool.files.handles import Handles
from dfitool.states.pieces import Piece

T = TypeVar("T")
U = TypeVar("U")


def sum_in_threads(tiles: Tiles, count: int, receive: Receiver) -> None:
    """Compute the tiles in `count` threads, and pass each piece to `receive` in this thread.

    The first error in any thread stops them all, and is raised here.
    """
    work = _SharedWork(tiles, count)
    with Handles() as handles:
        threads = [
            threading.Thread(target=work.compute, args=[handles], daemon=True) for _ in range(count)
        ]
        try:
            for thread in threads:
                thread.start()
            work.deliver(receive)
        finally:
            work.stop()
            for thread in threads:
                if thread.is_alive():
                    thread.join()


class _SharedWork:
    """Several threads take tiles from this object, and one takes the finished pieces.

    A thread waits for room before it hands over a piece, so a slow disk cannot fill the memory.
    """

    def __init__(self, tiles: Tiles, thread_count: int) -> None:
        self._tiles = tiles
        self._thread_count = thread_count
        self._tiles_lock = threading.Lock()
        #: Each thread sends its pieces, then its error if it meets one, and last of all None.
        self._outbox: queue.SimpleQueue[Piece | BaseException | None] = queue.SimpleQueue()
        self._room = threading.Semaphore(thread_count + 1)
        self._stopping = threading.Event()

    def compute(self, handles: Handles) -> None:
        """Compute one tile after another, until none is left or `stop` is called."""
        try:
            while not self._stopping.is_set():
                with self._tiles_lock:
                    tile = next(self._tiles, None)
                if tile is None:
                    break
                task, box = tile
                for piece in task.pieces(box, handles):
                    self._room.acquire()
                    if self._stopping.is_set():
                        break
                    self._outbox.put(piece)
        except BaseException as error:
            self._outbox.put(error)
        self._outbox.put(None)

    def deliver(self, receive: Receiver) -> None:
        """Pass the pieces to `receive` until every thread has ended, or raise a thread's error."""
        running = self._thread_count
        while running:
            item = self._outbox.get()
            if item is None:
                running -= 1
            elif isinstance(item, BaseException):
                raise item
            else:
                receive(item)
                self._room.release()

    def stop(self) -> None:
        """Tell the threads to end, and wake those that are waiting for room."""
        self._stopping.set()
        self._room.release(self._thread_count)


def in_threads(function: Callable[[T], U], items: Iterable[T], count: int) -> Iterator[U]:
    """Yield ``function(item)`` for each item, computing them in `count` threads.

    The results come in the order of the items, so their sum does not depend on the count. Only a
    few items are taken ahead of the results, which bounds the memory.
    """
    from concurrent.futures import Future, ThreadPoolExecutor

    started: deque[Future[U]] = deque()
    pool = ThreadPoolExecutor(count)
    try:
        for item in items:
            started.append(pool.submit(function, item))
            if len(started) > count:
                yield started.popleft().result()
        yield from (future.result() for future in started)
    finally:
        pool.shutdown(cancel_futures=True)
