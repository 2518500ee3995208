"""Running a task at every point, wherever the user asked, and collecting the results."""

import queue
import threading
import time
from collections.abc import Generator, Sequence
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from contextlib import ExitStack, closing
from typing import Any

import numpy as np

from modelc.algebra.budgets import charge
from modelc.arguments import thread_count
from modelc.errors import UsageError
from modelc.files import PathLike
from modelc.progress import progress_bar
from modelc.studies.running.cluster import on_cluster
from modelc.studies.running.journal import Journal
from modelc.studies.running.ledger import Block, Finished, StudyLedger, one_by_one
from modelc.studies.running.points import Points
from modelc.studies.running.runs import Batched, Stopped, Task, heed

_COLLECT_SECONDS = 0.1
_FEWEST_BATCHED = (
    64  # With fewer runs than this, batches would save less than they take to compile.
)
_MOST_RUNS, _MOST_NUMBERS = 256, 2**20  # In one batch.


def execute(
    task: Task,
    points: Points,
    workers: int | None,
    client: Any,
    output: PathLike | None,
    progress: bool | None,
) -> StudyLedger:
    """Do every run that `output` does not hold already."""
    if client is not None and workers is not None:
        raise UsageError("workers counts local threads. A cluster has its own: leave it out.")
    threads, ledger = thread_count(workers), StudyLedger.blank(task, points)
    with ExitStack() as stack:
        journal = None
        if output is not None:
            journal = stack.enter_context(closing(Journal.resume(output, ledger)))
        left = np.flatnonzero(~ledger.done)
        if not left.size:
            return ledger
        advance = stack.enter_context(
            progress_bar(len(points), "runs", progress, len(points) - left.size)
        )
        batches: Generator[Sequence[Finished | Block], None, None]
        if client is None:
            batches = _in_threads(task, points, left, min(threads, left.size))
        else:
            batches = on_cluster(task, points, left, client)
        for batch in stack.enter_context(closing(batches)):
            if journal:
                journal.write(one_by_one(batch))
            ledger.enter(batch)
            advance(sum(item.runs.size if isinstance(item, Block) else 1 for item in batch))
    return ledger


def _in_threads(
    task: Task, points: Points, runs: np.ndarray, threads: int
) -> Generator[list[Finished | Block], None, None]:
    """Yield what has finished, ten times a second. After Ctrl-C, yield that once more."""
    size = 1
    if isinstance(task, Batched) and runs.size >= _FEWEST_BATCHED:
        size = max(1, min(runs.size // (4 * threads), _MOST_RUNS, _MOST_NUMBERS // task.width))
    stop, lock, waiting = threading.Event(), threading.Lock(), iter(range(0, runs.size, size))
    finished: queue.SimpleQueue[Finished | Block] = queue.SimpleQueue()

    def work() -> None:
        while not stop.is_set():
            with lock:
                first = next(waiting, runs.size)
            if not (own := runs[first : first + size]).size:
                return
            try:
                if size > 1 and isinstance(task, Batched):
                    done, numbers = task.together(points.select(own), stop)
                    finished.put(Block(own[done], numbers))
                    own = own[~done]
                for run in own.tolist():
                    heed(stop)
                    finished.put((run, *task(points[run], stop)))
            except Stopped:
                return

    def collect() -> list[Finished | Block]:
        return [finished.get() for _ in range(finished.qsize())]

    with ThreadPoolExecutor(threads, "modelc") as pool:
        try:
            busy = {pool.submit(work) for _ in range(threads)}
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
