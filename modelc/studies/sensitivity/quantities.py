"""What a sensitivity study measures in each run."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from modelc.errors import SolverError, UsageError, collecting_warnings
from modelc.features import OPERATORS, SOLVABLE, Feature, Support
from modelc.runtime.exponentials import Array
from modelc.runtime.marching import jacobian_at
from modelc.runtime.modules import Origin
from modelc.runtime.problem import IVP, evaluate, weight_table
from modelc.runtime.rest import TOTAL_NOT_KEPT, RestEquations, remembering_last
from modelc.runtime.run import solve
from modelc.runtime.solution import Outputs, smooth_times
from modelc.runtime.variables import state_scales
from modelc.studies.runs import Outcome, Point, Runs

MAX_STATES = 200
_NO_ONE_STATE = "so they have no one endemic state. Study the value at the end."


ENDEMIC = Support(
    "The endemic state",
    OPERATORS | Feature.DELAYS | Feature.STATE_SWITCHES,
    {SOLVABLE: f"The equations depend on t or have events, through {{}}, {_NO_ONE_STATE}"},
)


def rest_equations(problem: IVP) -> tuple[list[int], RestEquations]:
    """Return the states that some equation uses, and their equations on a constant history.

    Each run finds its own totals, because their weights can depend on what is varied.
    """
    equations, size = problem.equations, problem.initial.size
    if size > MAX_STATES:
        raise UsageError(f"The endemic state is followed for at most {MAX_STATES} states.")
    ENDEMIC.require(problem.features)
    lagged = [state for state, _ in equations.lagged]
    scales = state_scales(equations, problem.initial)
    moving = sorted({*equations.entries[2].tolist(), *lagged})

    def whole(values: Array) -> Array:
        y = problem.initial.copy()
        y[moving] = values
        return y

    def rates(values: Array, time: float = problem.start) -> Array:
        y, p = whole(values)[None], problem.parameters
        return evaluate(equations.rhs, size, np.array([time]), y, y[:, lagged], p)[0, moving]

    def jacobian(values: Array) -> Array:
        y = whole(values)
        return jacobian_at(problem, problem.start, y, y[lagged], math.inf)[np.ix_(moving, moving)]

    draw = np.random.default_rng(0)
    for time in draw.uniform(problem.start, problem.end, 8):
        y = scales[moving] * draw.uniform(0.2, 1, len(moving))
        if not np.array_equal(rates(y), rates(y, time), equal_nan=True):
            raise UsageError(f"The equations depend on t, {_NO_ONE_STATE}")
    rest = RestEquations(
        rates, remembering_last(jacobian), problem.initial[moving], scales=scales[moving]
    )
    if rest.mixes_operators(weight_table(problem.operators)[moving]):
        raise UsageError(
            f"Some states {TOTAL_NOT_KEPT}, and no one equilibrium belongs to the run. "
            "Study the value at the end."
        )
    return moving, rest


def endemic_state(problem: IVP, near: Array | None = None) -> Array:
    """Return the equilibrium at the run's conserved totals. It is NaN in states that only count.

    It is the one that continues from `near` with the same states present, if there is one and no
    real root repels from it. Otherwise it is where the ordinary equations lead, as when infection
    dies out. Equilibria depend neither on the operators nor on the lags.
    """
    moving, rest = rest_equations(problem)
    start, y = problem.initial[moving], None
    if near is not None:
        guess = _with_totals(rest.totals, near[moving], start)
        y = rest.attractor_near(guess)
        if y is not None and (np.sign(y) != np.sign(near[moving])).any():
            y = None
        start = guess if (guess > 0).all() else start
    if y is None and (y := rest.settle(start)) is None:
        raise UsageError("No equilibrium was found: the states do not come to rest.")
    if not rest.is_isolated(y):
        raise UsageError(
            "The states come to rest on a continuum of equilibria, as in a closed epidemic, so "
            "there is no endemic state. Study the value at the end."
        )
    state = np.full(problem.initial.size, np.nan)
    state[moving] = y
    return state


def _with_totals(totals: Array, y: Array, other: Array) -> Array:
    """Scale the states of `y` until it has the totals of `other`."""
    weighted = totals * abs(y)
    y = y + weighted.T @ np.linalg.lstsq(weighted @ totals.T, totals @ (other - y), rcond=None)[0]
    return y + np.linalg.lstsq(totals, totals @ (other - y), rcond=None)[0]


@dataclass(frozen=True, eq=False)
class Quantity:
    """A task whose one number is NaN if the run fails."""

    runs: Runs
    name: str
    width = 1

    def measure(self, problem: IVP, outputs: Outputs) -> tuple[float, str]:
        """Return the number, and any reason to doubt it."""
        raise NotImplementedError

    def describe(self) -> dict[str, Any]:
        return self.runs.describe()

    def __call__(self, point: Point) -> Outcome:
        try:
            value, remark = self.measure(*self.runs.pose(point))
        except (SolverError, UsageError) as error:
            value, remark = np.nan, str(error)
        return np.array([value]), remark


class ModuleR0(Quantity):
    """The module's own `r0`."""

    def measure(self, problem: IVP, outputs: Outputs) -> tuple[float, str]:
        system = self.runs.system
        parameters = dict(zip(system.parameters, problem.parameters, strict=True))
        initial = dict(zip(system.states, problem.initial, strict=True))
        with collecting_warnings() as doubts:
            value = Origin(system.source, "r0").fetch()(parameters, initial)
        return value, " ".join(doubts)


class Peak(Quantity):
    """The greatest value of a state or an output, on the dense output."""

    def measure(self, problem: IVP, outputs: Outputs) -> tuple[float, str]:
        solution, caution = solve(problem, outputs, None, self.runs.options)
        times = smooth_times(solution)
        values = solution(times, self.name)
        best = int(values.argmax())
        closer = np.linspace(times[max(best - 1, 0)], times[min(best + 1, times.size - 1)], 257)
        return np.maximum(values[best], solution(closer, self.name).max()), caution or ""


@dataclass(frozen=True, eq=False)
class Endemic(Quantity):
    """A state or an output at the equilibrium that continues from `near`."""

    near: Array

    def measure(self, problem: IVP, outputs: Outputs) -> tuple[float, str]:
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
