"""Work in threads: tiles, while the caller writes the pieces, and any other items."""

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
    """A thread waits for room before it hands over a piece, so a slow disk cannot fill memory."""
    outbox: queue.SimpleQueue[Piece | BaseException | None] = queue.SimpleQueue()
    room, next_tile, stop = threading.Semaphore(count + 1), threading.Lock(), threading.Event()

    def work(handles: Handles) -> None:
        try:
            while not stop.is_set():
                with next_tile:
                    task, box = next(tiles, (None, ()))
                if task is None:
                    break
                for piece in task.pieces(box, handles):
                    room.acquire()
                    if stop.is_set():
                        break
                    outbox.put(piece)
        except BaseException as error:
            outbox.put(error)
        outbox.put(None)

    with Handles() as handles:
        threads = [threading.Thread(target=work, args=[handles], daemon=True) for _ in range(count)]
        try:
            for thread in threads:
                thread.start()
            for _ in threads:
                while (item := outbox.get()) is not None:
                    if isinstance(item, BaseException):
                        raise item
                    receive(item)
                    room.release()
        finally:
            stop.set()
            room.release(count)
            for thread in threads:
                if thread.is_alive():
                    thread.join()


def in_threads(function: Callable[[T], U], items: Iterable[T], count: int) -> Iterator[U]:
    """Like `map`. Results come in order, so their sum does not depend on the count."""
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
