"""Running a task at every point, on threads or on Dask, and collecting the results."""

import pickle
import time
from collections.abc import Generator, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from functools import partial
from typing import Any, cast

import numpy as np

import modelc
from modelc.arguments import thread_count
from modelc.errors import UsageError, optional_module
from modelc.files import PathLike
from modelc.progress import progress_bar
from modelc.runtime.marching import Stopped, check_interrupt, in_threads, stopping_if
from modelc.studies.journal import Block, Finished, Journal, RunTable, one_by_one
from modelc.studies.runs import Batched, Points, Task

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
                    chosen = runs[sent : sent + min(size, 1 + (runs.size - sent) // slots)]
                    batch = pickle.dumps((chosen, Points(points.select(chosen), grid=False)))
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
    (runs, points), began = pickle.loads(batch), time.perf_counter()
    worker = optional_module("distributed", "cluster").get_worker()
    own = worker.state.tasks[worker.get_current_task()]
    finished: list[Finished | Block] = []
    # Dask itself stops no thread when the client cancels a batch, or has gone.
    with suppress(Stopped), stopping_if(lambda: own.state == "cancelled"):
        for chunk in _chunks(task, np.arange(runs.size), 1):
            finished += _do(task, points, chunk)
    renumbered = [(int(runs[run]), *rest) for run, *rest in one_by_one(finished)]
    return cast(list[Finished], renumbered), time.perf_counter() - began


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


_FEWEST_BATCHED = 64  # With fewer runs, batches would save less than they take to compile.
_MOST_RUNS, _MOST_NUMBERS = 256, 2**20  # In one batch.


def execute(
    task: Task,
    points: Points,
    workers: int | None,
    client: Any,
    output: PathLike | None,
    progress: bool | None,
) -> RunTable:
    """Do every run that `output` does not hold already."""
    if client is not None and workers is not None:
        raise UsageError("workers counts local threads. A cluster has its own: leave it out.")
    threads, table = thread_count(workers), RunTable.blank(task, points)
    with ExitStack() as stack:
        journal = None
        if output is not None:
            journal = stack.enter_context(closing(Journal.resume(output, table)))
        left = np.flatnonzero(~table.done)
        if not left.size:
            return table
        advance = stack.enter_context(
            progress_bar(len(points), "runs", progress, len(points) - left.size)
        )
        batches: Generator[Sequence[Finished | Block], None, None]
        if client is None:
            threads = min(threads, left.size)
            batches = in_threads(partial(_do, task, points), _chunks(task, left, threads), threads)
        else:
            batches = on_cluster(task, points, left, client)
        for batch in stack.enter_context(closing(batches)):
            if journal:
                journal.write(one_by_one(batch))
            table.enter(batch)
            advance(sum(item.runs.size if isinstance(item, Block) else 1 for item in batch))
    return table


def _do(task: Task, points: Points, runs: np.ndarray) -> Iterator[Finished | Block]:
    """Do some runs: together in compiled code where that is possible, and the rest one by one."""
    if isinstance(task, Batched) and runs.size > 1:
        done, numbers = task.together(points.select(runs))
        yield Block(runs[done], numbers)
        runs = runs[~done]
    for run in runs.tolist():
        check_interrupt()
        yield run, *task(points[run])


def _chunks(task: Task, runs: np.ndarray, threads: int) -> Iterator[np.ndarray]:
    size = 1
    if isinstance(task, Batched) and runs.size >= _FEWEST_BATCHED:
        size = max(1, min(runs.size // (4 * threads), _MOST_RUNS, _MOST_NUMBERS // task.width))
    return (runs[first : first + size] for first in range(0, runs.size, size))
