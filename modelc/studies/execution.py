"""Running a task at every point, on threads or on Dask, and collecting the results."""

import pickle
import queue
import threading
import time
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from contextlib import ExitStack, closing, contextmanager, suppress
from typing import Any

import numpy as np

import modelc
from modelc.arguments import thread_count
from modelc.errors import UsageError, optional_module
from modelc.files import PathLike
from modelc.limits import charge
from modelc.progress import progress_bar
from modelc.studies.journal import Block, Finished, Journal, StudyLedger, one_by_one
from modelc.studies.runs import Batched, Point, Points, Stopped, Task, heed

_CONNECT_SECONDS = 10
_BATCH_SECONDS = 0.5  # Long beside Dask's cost for a task, and little to lose with a worker.
_BATCH_NUMBERS = 2**22
_POLL_SECONDS = 0.05


def on_cluster(
    task: Task, points: Points, runs: np.ndarray, where: Any
) -> Generator[list[Finished], None, None]:
    """Yield runs as they finish. Dask gives the batches of a lost worker to another."""
    packed, size, sent = pickle.dumps(task), 1, 0
    busy: list[Any] = []
    with _connected(where) as client:
        try:
            while busy or sent < runs.size:
                slots = 3 * max(1, sum(client.nthreads().values()))
                while len(busy) < slots and sent < runs.size:
                    chosen = runs[sent : sent + min(size, 1 + (runs.size - sent) // slots)].tolist()
                    batch = pickle.dumps([(run, points[run]) for run in chosen])
                    busy.append(
                        client.submit(run_batch, modelc.__version__, packed, batch, pure=False)
                    )
                    sent += len(chosen)
                time.sleep(_POLL_SECONDS)
                for future in [future for future in busy if future.done()]:
                    finished, seconds = future.result()
                    busy.remove(future)
                    suited = _BATCH_SECONDS * len(finished) / max(seconds, 1e-6)
                    size = max(1, min(int(suited), _BATCH_NUMBERS // task.width))
                    yield finished
        finally:
            with suppress(Exception):  # The scheduler may be what failed.
                client.cancel(busy)


def run_batch(version: str, packed: bytes, batch: bytes) -> tuple[list[Finished], float]:
    """On a worker, return the results at some points, and the seconds that they took."""
    if version != modelc.__version__:
        raise UsageError(
            f"A worker has modelc {modelc.__version__}, and the client {version}. "
            "Install the same version on both."
        )
    task: Task = pickle.loads(packed)
    chosen: list[tuple[int, Point]] = pickle.loads(batch)
    began, stop = time.perf_counter(), _Unwanted()
    finished: list[Finished] = []
    with suppress(Stopped):
        for run, point in chosen:
            finished.append((run, *task(point, stop)))
    return finished, time.perf_counter() - began


class _Unwanted(threading.Event):
    """Set once the client has cancelled this batch, or has gone. Dask itself stops no thread."""

    def __init__(self) -> None:
        super().__init__()
        worker = optional_module("distributed", "cluster").get_worker()
        self._state = worker.state.tasks[worker.get_current_task()]

    def is_set(self) -> bool:
        return bool(self._state.state == "cancelled")


@contextmanager
def _connected(where: Any) -> Iterator[Any]:
    """Yield the user's client, or our own for an address, and word the cluster's failures."""
    from concurrent.futures import CancelledError

    distributed = optional_module("distributed", "cluster")
    if isinstance(where, str):
        try:
            client = distributed.Client(where, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise UsageError(f"Cannot reach a Dask scheduler at {where}: {error}") from error
    elif isinstance(where, distributed.Client) and where.status == "running":
        client = where
    else:
        raise UsageError("client must be an open distributed.Client, or a scheduler's address.")
    try:
        yield client
    except (OSError, CancelledError, ImportError, distributed.KilledWorker) as error:
        raise UsageError(
            f"The cluster could not finish the runs: {error} Check that the scheduler and the "
            "workers are alive and have modelc installed."
        ) from error
    finally:
        if client is not where:
            client.close()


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
