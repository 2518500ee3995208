"""An objective and its model, in numbers."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import sympy as sp

from modelc.analysis.evaluation import as_number
from modelc.codegen import build
from modelc.codegen.switching import find_switches
from modelc.control.optimal.functions import Functions
from modelc.control.optimal.refusals import lagged, objective_of
from modelc.errors import UsageError
from modelc.runtime.exponentials import Array
from modelc.runtime.system import system_of
from modelc.spec import Model


class ReadGroup(NamedTuple):
    """The `reads` that are some `states` under one operator, at one delay."""

    c0: float
    c1: float
    power: float
    delay: float
    reads: list[int]
    states: list[int]


class ControlProblem:
    """What is to be minimised. The equations read the states, and then the delayed states.

    Attributes:
        functions: The right sides, and then the rows `running`, `final`, `caps` and `budgets`.
            The row of a cap holds its excess.
        capped: The expression under each cap.
        cap_heights: The limit of each cap.
        allowances: The limit of each budget.
        bounds: The controls' lower bounds, and in a second row their upper ones.
        resting: The spec's own value of each control.
        switches: The times at which the equations or the costs change abruptly.
    """

    def __init__(self, model: Model) -> None:
        self.objective = objective = objective_of(model)
        self.model, self.module = model, build(model)
        self.posed, _ = system_of(self.module).pose()
        self.controls, self.capped = list(objective.controls), list(objective.caps)
        self._numbers = dict(model.parameters)
        self.lagged = lagged(model, objective)
        self.states = count = len(model.states)
        self.reads = count + len(self.lagged)
        self.running, self.final = count, count + 1
        self.caps = slice(count + 2, count + 2 + len(objective.caps))
        self.budgets = slice(self.caps.stop, self.caps.stop + len(objective.budgets))
        excesses = [x - limit for x, limit in objective.caps.items()]
        costs = [objective.running, objective.final, *excesses, *objective.budgets]
        self.functions = self.functions_of([*model.rhs, *costs])
        self.cap_heights = self.functions_of(list(objective.caps.values()))
        self.allowances = np.array([self._finite(x) for x in objective.budgets.values()])
        self.bounds = np.array([self._ends(control) for control in self.controls]).T
        self.resting = np.array([self.number(control) for control in self.controls])
        self.memories = self._memories()
        own = find_switches(costs, set(model.parameters) - set(self.controls)).times
        self.switches = np.union1d(self.posed.switches, [self.number(time) for time in own])

    def number(self, expression: sp.Expr) -> float:
        """Evaluate an expression in the parameters."""
        return as_number(expression, self._numbers)

    def functions_of(self, expressions: Sequence[sp.Expr]) -> Functions:
        """Prepare expressions in t, the reads, the controls and the parameters."""
        fixed = {p: x for p, x in self.model.parameters.items() if p not in self.controls}
        return Functions(expressions, [*self.model.states, *self.lagged, *self.controls], fixed)

    def _finite(self, expression: sp.Expr) -> float:
        if not np.isfinite(value := self.number(expression)):
            raise UsageError(f"The limit {expression} is not a finite number at these parameters.")
        return value

    def _ends(self, control: sp.Symbol) -> tuple[float, float]:
        ends = zip(self.objective.controls[control], (-np.inf, np.inf), strict=True)
        low, high = (endless if end is None else self._finite(end) for end, endless in ends)
        if not low < high:
            raise UsageError(
                f"The bounds of {control} are {low:g} and {high:g}. The first must be the lower. "
                "To hold it fixed, leave it out of `controls`."
            )
        return low, high

    def _memories(self) -> list[ReadGroup]:
        delayed = [(self.model.states.index(x.args[0]), x.args[1]) for x in self.lagged]
        groups = defaultdict(list)
        for read, (state, delay) in enumerate([*((k, 0) for k in range(self.states)), *delayed]):
            operator = self.posed.operators[state]
            wait = self.number(delay) if delay else 0.0
            # No group may read a state twice, as two delays of one length would.
            groups[operator.c0, operator.c1, operator.power, wait, delay].append((read, state))
        memories = []
        for (c0, c1, power, wait, _), pairs in groups.items():
            reads, states = map(list, zip(*pairs, strict=True))
            memories.append(ReadGroup(c0, c1, power, wait, reads, states))
        return memories

    def unforced(self, memory: ReadGroup, times: Array) -> Array:
        """Return what would be read at these times if every right side were 0."""
        posed, then = self.posed, times - memory.delay
        slopes = np.nan_to_num(posed.slopes) * (memory.power > 1)
        values = posed.initial + np.outer(then - posed.start, slopes)
        if (before := then < posed.start).any():
            values[before] = posed.history(then[before])
        return values[:, memory.states]

    def sizes(self, controls: Array) -> Array:
        """Return a typical size of each control: its range, or else its values so far."""
        known = np.vstack((controls, np.nan_to_num(self.bounds, posinf=0, neginf=0)))
        largest, width = abs(known).max(axis=0), self.bounds[1] - self.bounds[0]
        return np.where(np.isfinite(width), width, np.where(largest > 0, largest, 1.0))

    def cap_units(self, times: Array, reads: Array, controls: Array, excesses: Array) -> Array:
        """Return the size of each cap. For a cap of 0, that is the size of what it limits."""
        if not self.capped:
            return np.empty(0)
        limits = abs(self.cap_heights.values(times, reads, controls)).max(axis=0)
        return _first_positive(limits, abs(excesses).max(axis=0))

    def budget_units(self, spending: Array) -> Array:
        """Return the size of each budget, given the integral of the size of what it limits."""
        return _first_positive(abs(self.allowances), spending)


def _first_positive(first: Array, second: Array) -> Array:
    return np.where(first > 0, first, np.where(second > 0, second, 1.0))
