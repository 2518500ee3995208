"""Many solves side by side. Compiled code holds no GIL, so threads are enough."""

import queue
import threading
import time
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from contextlib import AbstractContextManager, suppress
from typing import TypeVar

from modelc.limits import charge
from modelc.runtime.marching import heed, watching

Item = TypeVar("Item")
Result = TypeVar("Result")
_COLLECT_SECONDS = 0.1


class Stopped(Exception):
    """The work was interrupted while this solve was under way."""


def stopping_if(unwanted: Callable[[], bool]) -> AbstractContextManager[None]:
    """Make the solves in this thread raise Stopped, once `unwanted()` is true."""

    def look() -> None:
        if unwanted():
            raise Stopped

    return watching(look)


def in_threads(
    work: Callable[[Item], Iterable[Result]], items: Iterable[Item], threads: int
) -> Generator[list[Result], None, None]:
    """Yield what `work` has yielded for the items, ten times a second and once after Ctrl-C."""
    stop, lock, waiting = threading.Event(), threading.Lock(), iter(items)
    finished: queue.SimpleQueue[Result] = queue.SimpleQueue()

    def serve() -> None:
        with suppress(Stopped, StopIteration), stopping_if(stop.is_set):
            while True:
                heed()
                with lock:
                    item = next(waiting)
                for result in work(item):
                    finished.put(result)

    def collect() -> list[Result]:
        return [finished.get() for _ in range(finished.qsize())]

    with ThreadPoolExecutor(threads, "modelc") as pool:
        try:
            busy = {pool.submit(serve) for _ in range(threads)}
            while busy:
                before = time.process_time()
                ended, busy = wait(busy, _COLLECT_SECONDS, FIRST_EXCEPTION)
                spent = time.process_time() - before
                yield collect()
                charge(spent)
                for worker in ended:
                    worker.result()
        except KeyboardInterrupt:
            stop.set()
            yield collect()
            raise
        finally:
            stop.set()
