"""Summing tiles in threads, while the caller writes the pieces."""

import queue
import threading

from dfitool.engine.tasks import Receiver, Tiles
from dfitool.files.handles import Handles
from dfitool.states.pieces import Piece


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
