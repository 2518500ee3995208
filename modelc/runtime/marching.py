"""What the methods have in common: they advance in short bursts, alone or in several threads.

Between bursts Python has control. That is when Ctrl-C is noticed, and when a caller samples the new
stretch and lets it go, so that memory need not grow with the number of steps.
"""

import queue
import threading
import time
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from contextlib import AbstractContextManager, contextmanager, suppress
from contextvars import ContextVar
from typing import Any, Protocol, Self, TypeVar

import numpy as np

from modelc.limits import charge
from modelc.runtime.events import Firings
from modelc.runtime.exponentials import Array
from modelc.runtime.problem import IVP, evaluate

MAX_STORED_BYTES = 4 * 2**30
_BURST_SECONDS = 0.05
_between: ContextVar[Callable[[], None] | None] = ContextVar("between", default=None)


@contextmanager
def watching(between: Callable[[], None]) -> Iterator[None]:
    """Have each solve in this thread call `between` after each burst. It may end one by raising."""
    token = _between.set(between)
    try:
        yield
    finally:
        _between.reset(token)


def check_interrupt() -> None:
    """Let whoever is `watching` end the solve."""
    if between := _between.get():
        between()


class Stretch(Protocol):
    """The solution over consecutive steps."""

    @property
    def end(self) -> float:
        """The last time."""

    @property
    def nbytes(self) -> int:
        """The memory that it takes."""

    def __call__(self, times: Array) -> Array:
        """Return the states at `times`, one row for each. At a jump, take the value before it."""

    def knots(self) -> tuple[Array, Array]:
        """Return the times at which steps end, strictly increasing, and the states there."""

    def joined(self, later: Sequence[Self]) -> Self:
        """Return this stretch followed by others."""


class March(Protocol):
    """A solve under way. Iterating over it yields stretches, or raises a SolverError."""

    jump: Array
    events: Firings | None

    @property
    def stats(self) -> dict[str, Any]:
        """Counts of the work done so far."""

    @property
    def caution(self) -> str | None:
        """A reason to doubt the solution so far, if there is one."""

    def __iter__(self) -> Iterator[Any]: ...


class Pace:
    """Sizes bursts so that each takes about a twentieth of a second."""

    def __init__(self, steps: int) -> None:
        self.steps = max(1, steps)
        self._began = time.perf_counter()

    def burst_done(self) -> None:
        """Check for an interruption, and adjust `steps` by the time since the last call."""
        check_interrupt()
        now = time.perf_counter()
        factor = _BURST_SECONDS / max(now - self._began, 1e-9)
        self.steps = max(1, min(int(self.steps * min(factor, 2.0)), 2**16))
        self._began = now


def slopes_at(
    problem: IVP, t: float, y: Array, lag: Array, instant: float = 0.0
) -> tuple[np.ndarray, np.ndarray, Array]:
    """Return the rows, columns and values in df/dy, of which several may share a place.

    Delays up to `instant` count as none, and infinite entries as 0.
    """
    equations = problem.equations
    arguments = np.array([t]), y[None], lag[None], problem.parameters
    entries = evaluate(equations.jacobian, len(equations.pattern), *arguments)[0]
    rows, columns, states = equations.entries
    waits = np.zeros(len(equations.states) + len(equations.lagged))
    waits[len(equations.states) :] = [problem.delays[delay] for _, delay in equations.lagged]
    kept = np.isfinite(entries) & (waits[columns] <= instant)
    return rows[kept], states[kept], entries[kept]


def jacobian_at(problem: IVP, t: float, y: Array, lag: Array, instant: float = 0.0) -> Array:
    """Return df/dy as a matrix. The arguments are those of `slopes_at`."""
    rows, columns, values = slopes_at(problem, t, y, lag, instant)
    matrix = np.zeros((len(problem.equations.states),) * 2)
    np.add.at(matrix, (rows, columns), values)
    return matrix


def explain_growth(problem: IVP, y: Array, factor: float) -> str | None:
    """Say that the solution blows up, if `y` is over `factor` times the initial size."""
    worst = int(np.argmax(abs(y)))
    if abs(y[worst]) <= factor * max(1.0, float(abs(problem.initial).max())):
        return None
    return (
        f"the solution blows up, or is too fast to follow ({problem.equations.states[worst]} has "
        f"reached {y[worst]:.3g}). Check the signs in the equations, and the values."
    )


def explain_undefined(problem: IVP, y: Array, undefined: Any) -> str | None:
    """Say which equation has no value near `y`, if `undefined` marks one."""
    if not undefined.any():
        return None
    names = problem.equations.states
    for state, delay in problem.equations.lagged if problem.equations.history else ():
        reach = problem.delays[delay]
        times = problem.start - reach + np.linspace(0, min(reach, problem.end - problem.start), 257)
        if (missing := times[:-1][~np.isfinite(problem.history(times[:-1])[:, state])]).size:
            return (
                f"the history of {names[state]} has no value at t = {missing[0]:g}. A delay of "
                f"{reach:g} needs it from t = {times[0]:g} to the start."
            )
    point = ", ".join(f"{name} = {value:.3g}" for name, value in zip(names[:8], y, strict=False))
    return (
        f"the equation for {names[np.argmax(undefined)]} is not finite near {point}. Look for a "
        "division by zero, or a root, power or logarithm of a negative number."
    )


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
                check_interrupt()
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
