"""What a sensitivity study measures in each run."""

import functools
import threading
from dataclasses import dataclass
from typing import Any

import numpy as np

from modelc.errors import SolverError, UsageError, collecting_warnings
from modelc.runtime.exponentials import Array
from modelc.runtime.modules import Origin
from modelc.runtime.outputs import Outputs
from modelc.runtime.problem import IVP
from modelc.runtime.solution import smooth_times
from modelc.runtime.solving import solve_problem
from modelc.studies.running.runs import Outcome, Point, Runs, heed
from modelc.studies.sensitivity.endemic import endemic_state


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
