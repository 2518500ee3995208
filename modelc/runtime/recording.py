"""Running a march to its end, and keeping either all of it or the times that were asked for."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np

from modelc.errors import SolverError, UsageError
from modelc.runtime.arguments import increasing_times
from modelc.runtime.collocation import Collocation
from modelc.runtime.exponentials import Array
from modelc.runtime.marching import MAX_STORED_BYTES, March, Stretch
from modelc.runtime.outputs import Outputs
from modelc.runtime.problem import IVP
from modelc.runtime.solution import Solution

_between: ContextVar[Callable[[], None] | None] = ContextVar("between", default=None)


@contextmanager
def watching(between: Callable[[], None]) -> Iterator[None]:
    """Give `record` a default `between` in this thread, to reach solves deep inside other work."""
    token = _between.set(between)
    try:
        yield
    finally:
        _between.reset(token)


def record(
    march: March,
    problem: IVP,
    outputs: Outputs,
    t_eval: Any,
    between: Callable[[], None] | None = None,
) -> Solution:
    """Return the solution, or raise a SolverError that carries as much of it as there is.

    `between` is called after each burst, and may end the solve by raising.
    """
    recorder = _Everything(problem) if t_eval is None else _Samples(march, problem, outputs, t_eval)
    between = between or _between.get()
    try:
        for stretch in march:
            recorder.add(stretch)
            if between:
                between()
    except SolverError as error:
        error.partial = _solution(march, problem, outputs, recorder)
        raise
    return _solution(march, problem, outputs, recorder)


def _solution(
    march: March, problem: IVP, outputs: Outputs, recorder: "_Everything | _Samples"
) -> Solution:
    t, y, states_at = recorder.result(march)
    dense, fired = isinstance(recorder, _Everything), {}
    if march.events:
        fired, outputs = march.events.by_name(), outputs._replace(changes=march.events.changes)
    return Solution(t, y.T, march.jump, march.stats, problem, outputs, states_at, dense, fired)


class _Everything:
    """Keeps every step, for dense output."""

    def __init__(self, problem: IVP) -> None:
        self.problem = problem
        self.stretches: list[Stretch] = []
        self.nbytes = 0

    def add(self, stretch: Stretch) -> None:
        self.stretches.append(stretch)
        self.nbytes += stretch.nbytes
        if 2 * self.nbytes > MAX_STORED_BYTES:
            cause = "the stored solution has reached 2 GB. Give t_eval, to keep only those times."
            raise SolverError(cause, stretch.end)

    def result(self, march: March) -> tuple[Array, Array, Callable[[Array], Array]]:
        t, y = np.array([self.problem.start]), self.problem.initial[None].copy()
        if self.stretches:
            self.stretches = [self.stretches[0].joined(self.stretches[1:])]
            times, values = self.stretches[0].knots()
            t, y = np.concatenate((t, times)), np.concatenate((y, values))
        return t, y, self.states_at

    def states_at(self, times: Array) -> Array:
        if not self.stretches:
            return np.tile(self.problem.initial, (times.size, 1))
        values = self.stretches[0](times)
        values[times <= self.problem.start] = self.problem.initial
        return values


class _Samples:
    """Keeps the times in t_eval, and those to which delays in the outputs look back from them."""

    def __init__(self, march: March, problem: IVP, outputs: Outputs, t_eval: Any) -> None:
        self.asked = increasing_times(t_eval, problem.start, problem.end)
        self.times = self.asked
        if outputs.lagged:
            earlier = self.asked[:, None] - np.append(outputs.delays, 0.0)
            self.times = np.unique(np.maximum(earlier, problem.start))
        if 8 * self.times.size * problem.initial.size > MAX_STORED_BYTES:
            raise UsageError(f"The states at {self.times.size:,} times would take over 4 GB.")
        self.values = np.empty((self.times.size, problem.initial.size))
        if isinstance(march, Collocation):  # It samples its own steps, and yields None.
            march.sample(self.times, self.values)
            return
        self.filled = int(self.times.searchsorted(problem.start, "right"))
        self.values[: self.filled] = problem.initial

    def add(self, stretch: Stretch | None) -> None:
        if stretch is None:
            return
        new = slice(self.filled, int(self.times.searchsorted(stretch.end, "right")))
        if new.stop > new.start:
            self.values[new], self.filled = stretch(self.times[new]), new.stop

    def result(self, march: March) -> tuple[Array, Array, Callable[[Array], Array]]:
        if isinstance(march, Collocation):
            self.filled = march.work.samples.filled
        if self.times is self.asked:
            return self.times[: self.filled], self.values[: self.filled], self.states_at
        t = self.asked[self.asked <= self.times[: self.filled].max(initial=-np.inf)]
        return t, self.states_at(t), self.states_at

    def states_at(self, times: Array) -> Array:
        rows = np.minimum(self.times.searchsorted(times), self.filled - 1)
        if times.size and (rows.min() < 0 or (self.times[rows] != times).any()):
            raise UsageError(
                "This solution holds only the times in t_eval. For dense output, leave it out."
            )
        return self.values[rows]
