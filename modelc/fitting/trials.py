"""Solving the model at trial points, which may be wild, at a bounded and repeatable cost."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from modelc.errors import SolverError
from modelc.fitting.observations import Observations
from modelc.fitting.unknowns import Unknowns
from modelc.runtime import Solution, System
from modelc.runtime.solving import solve_problem

FINEST_RTOL = 1e-10
_LEAST_BUDGET, _GREATEST_BUDGET, _BUDGET_FACTOR = 5_000, 1_000_000, 30


@dataclass(frozen=True)
class Trials:
    """Solves over the span of the data. Below `least_size`, states need no relative accuracy."""

    system: System
    unknowns: Unknowns
    t_span: tuple[float, float]
    least_size: float
    budget: int

    @classmethod
    def prepare(cls, system: System, unknowns: Unknowns, observations: Observations) -> "Trials":
        """Allow a trial some multiple of the steps that the starting values take."""
        t_span = (observations.t0, float(observations.joined("t").max()))
        posed, _ = system.pose(t_span, *unknowns.values(unknowns.start))
        sizes = np.abs([1, *posed.initial, *(abs(t.values).max() for t in observations.tracks)])
        trials = cls(system, unknowns, t_span, 1e-2 * sizes[sizes > 0].min(), _GREATEST_BUDGET)
        try:
            steps = trials.solve(unknowns.start).stats["steps"]
        except SolverError:
            steps = 0
        budget = min(max(_BUDGET_FACTOR * steps, _LEAST_BUDGET), _GREATEST_BUDGET)
        return dataclasses.replace(trials, budget=budget)

    def solve(self, x: np.ndarray, rtol: float = FINEST_RTOL) -> Solution:
        options = {"rtol": rtol, "atol": rtol * self.least_size, "max_steps": self.budget}
        problem, outputs = self.system.pose(self.t_span, *self.unknowns.values(x))
        return solve_problem(problem, outputs, None, options)[0]  # A trial's warnings are noise.

    def orders(self, x: np.ndarray) -> list[float]:
        posed, _ = self.system.pose(self.t_span, *self.unknowns.values(x))
        return [operator.order for operator in posed.operators]
