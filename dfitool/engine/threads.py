"""Running jobs in threads, while the caller writes what they deliver."""

import queue
import threading
from collections.abc import Iterator

from dfitool.engine.tasks import Delivery, Job, Receiver
from dfitool.storage.handles import Handles


def run_in_threads(jobs: Iterator[Job], count: int, receive: Receiver) -> None:
    """A thread waits for room before it hands over a piece, so a slow disk cannot fill memory."""
    outbox: queue.SimpleQueue[Delivery | BaseException | None] = queue.SimpleQueue()
    room, next_job, stop = threading.Semaphore(count + 1), threading.Lock(), threading.Event()

    def work(handles: Handles) -> None:
        try:
            while not stop.is_set():
                with next_job:
                    job = next(jobs, None)
                if job is None:
                    break
                for delivery in job.task.run(job.box, handles):
                    room.acquire()
                    if stop.is_set():
                        break
                    outbox.put(delivery)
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
