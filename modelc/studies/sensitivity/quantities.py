"""What a sensitivity study measures in each run."""

import functools
import math
import threading
from dataclasses import dataclass
from typing import Any

import numpy as np

from modelc.errors import SolverError, UsageError, collecting_warnings
from modelc.runtime.exponentials import Array
from modelc.runtime.marching import jacobian_at
from modelc.runtime.modules import Origin
from modelc.runtime.problem import IVP, evaluate
from modelc.runtime.r0 import nearest_rest, settle
from modelc.runtime.run import solve_problem
from modelc.runtime.solution import Outputs, smooth_times
from modelc.studies.runs import Outcome, Point, Runs, heed

MAX_STATES = 200
_SINGULAR = 1e-11


def endemic_state(problem: IVP, near: Array | None = None) -> Array:
    """Return the equilibrium at the run's conserved totals. It is NaN in states that only count.

    It is the one that continues from `near` with the same states present, if there is one and no
    real root repels from it. Otherwise it is where the ordinary equations lead, as when infection
    dies out. Equilibria depend neither on the operators nor on the lags.
    """
    flow = RestEquations(problem)
    start = problem.initial[flow.moving]
    y = None
    if near is not None:
        guess = flow.with_totals(near[flow.moving], start)
        y = nearest_rest(flow.local, guess, start)
        if y is not None and (np.sign(y) != np.sign(near[flow.moving])).any():
            y = None
        start = guess if (guess > 0).all() else start
    if y is None:
        y = settle(flow.local, start)
    if y is None:
        raise UsageError("No equilibrium was found: the states do not come to rest.")
    if not flow.is_isolated(y):
        raise UsageError(
            "The states come to rest on a continuum of equilibria, as in a closed epidemic, so "
            "there is no endemic state. Study the value at the end."
        )
    state = np.full(problem.initial.size, np.nan)
    state[flow.moving] = y
    return state


class RestEquations:
    """The equations on a constant history, in the `moving` states, which some equation uses.

    Each run finds its own `totals`, because their weights can depend on what is varied.
    """

    def __init__(self, problem: IVP) -> None:
        equations, size = problem.equations, problem.initial.size
        if size > MAX_STATES:
            raise UsageError(f"The endemic state is followed for at most {MAX_STATES} states.")
        self.problem, self.lagged = problem, [state for state, _ in equations.lagged]
        used = {column for _, column in equations.pattern if column < size}
        self.moving = sorted({*used, *self.lagged})
        random = np.random.default_rng(0)
        sizes = np.maximum(abs(problem.initial), 0.1 * (abs(problem.initial).max() or 1))
        points = sizes * random.uniform(0.2, 1, (2 * size + 8, size))
        rates = self._rates(points, np.full(len(points), problem.start))
        later = self._rates(points, random.uniform(problem.start, problem.end, len(points)))
        timed = problem.switches.size or not np.array_equal(rates, later, equal_nan=True)
        if timed or equations.actions or any(op.dimension != 1 for op in problem.operators):
            raise UsageError(
                "The equations depend on t or have events, so they have no one endemic state. "
                "Study the value at the end."
            )
        self.totals = _null_rows(rates[np.isfinite(rates).all(axis=1)])
        operators = np.array([(op.c0, op.c1, op.power) for op in problem.operators])[self.moving]
        linked = np.abs(self.totals.T @ self.totals) > _SINGULAR
        if any((operators[row] != operators[i]).any() for i, row in enumerate(linked)):
            raise UsageError(
                "States that exchange members have different operators, so their total is not "
                "kept, and no one equilibrium belongs to the run. Study the value at the end."
            )

    def _rates(self, points: Array, times: Array) -> Array:
        function, p = self.problem.equations.rhs, self.problem.parameters
        rates = evaluate(function, points.shape[1], times, points, points[:, self.lagged], p)
        return rates[:, self.moving]

    def local(self, values: Array) -> tuple[Array, Array]:
        """Return the rates and their Jacobian."""
        y, start = self.problem.initial.copy(), self.problem.start
        y[self.moving] = values
        jacobian = jacobian_at(self.problem, start, y, y[self.lagged], math.inf)
        return self._rates(y[None], np.array([start]))[0], jacobian[
            np.ix_(self.moving, self.moving)
        ]

    def with_totals(self, y: Array, other: Array) -> Array:
        """Scale the states of `y` until it has the totals of `other`."""
        weighted = self.totals * abs(y)
        missing = self.totals @ (other - y)
        shares = np.linalg.lstsq(weighted @ self.totals.T, missing, rcond=None)[0]
        scaled = y + weighted.T @ shares
        return scaled + self.totals.T @ (self.totals @ (other - scaled))

    def is_isolated(self, y: Array) -> bool:
        """Tell whether the totals account for every direction in which the rates are flat."""
        jacobian = self.local(np.where(abs(y) > _SINGULAR * abs(y).max(), y, 0.0))[1]
        return len(_null_rows(jacobian.T)) <= len(self.totals)


def _null_rows(matrix: Array) -> Array:
    """Return orthonormal rows w with `matrix` w = 0, whatever the scales of its columns."""
    scale = abs(matrix).max(axis=0, initial=0.0)
    scale[scale == 0] = 1
    _, singular, right = np.linalg.svd(matrix / scale)
    null = right[np.count_nonzero(singular > _SINGULAR) :]
    return np.linalg.qr((np.where(abs(null) > _SINGULAR, null, 0.0) / scale).T)[0].T


@dataclass(frozen=True, eq=False)
class Quantity:
    """A task whose one number is NaN if the run fails."""

    runs: Runs
    name: str
    width = 1

    def measure(self, problem: IVP, outputs: Outputs, stop: threading.Event) -> tuple[float, str]:
        """Return the number, and any reason to doubt it."""
        raise NotImplementedError

    def describe(self) -> dict[str, Any]:
        return self.runs.describe()

    def __call__(self, point: Point, stop: threading.Event) -> Outcome:
        try:
            value, remark = self.measure(*self.runs.pose(point), stop)
        except (SolverError, UsageError) as error:
            value, remark = np.nan, str(error)
        return np.array([value]), remark


class ModuleR0(Quantity):
    """The module's own `r0`."""

    def measure(self, problem: IVP, outputs: Outputs, stop: threading.Event) -> tuple[float, str]:
        system = self.runs.system
        parameters = dict(zip(system.parameters, problem.parameters, strict=True))
        initial = dict(zip(system.states, problem.initial, strict=True))
        with collecting_warnings() as doubts:
            value = Origin(system.source, "r0").fetch()(parameters, initial)
        return value, " ".join(doubts)


class Peak(Quantity):
    """The greatest value of a state or an output, on the dense output."""

    def measure(self, problem: IVP, outputs: Outputs, stop: threading.Event) -> tuple[float, str]:
        look = functools.partial(heed, stop)
        solution, caution = solve_problem(problem, outputs, None, self.runs.solver, look)
        times = smooth_times(solution)
        values = solution(times, self.name)
        best = int(values.argmax())
        closer = np.linspace(times[max(best - 1, 0)], times[min(best + 1, times.size - 1)], 257)
        return np.maximum(values[best], solution(closer, self.name).max()), caution or ""


@dataclass(frozen=True, eq=False)
class Endemic(Quantity):
    """A state or an output at the equilibrium that continues from `near`."""

    near: Array

    def measure(self, problem: IVP, outputs: Outputs, stop: threading.Event) -> tuple[float, str]:
        y, states = endemic_state(problem, self.near), self.runs.system.states
        if self.name in states:
            value = y[states.index(self.name)]
        else:
            late = np.linspace(problem.start, problem.end, 8) + 2 * outputs.delays.max(initial=0)
            rows = outputs(problem, late, lambda times: np.tile(y, (times.size, 1)))
            values = rows[:, outputs.names.index(self.name)]
            value = values[0] if (values == values[0]).all() else np.nan
        if np.isnan(value):
            raise UsageError(
                f"{self.name} has no endemic value: it depends on t, or on a state that no "
                "equation uses. Study its value at the end."
            )
        return value, ""
