"""Noticing a step that leaps over 0, where the equation would have stopped the state."""

import numpy as np

from modelc.runtime.exponentials import Array
from modelc.runtime.pece.stretch import Lines
from modelc.runtime.problem import Problem, evaluate


class Barriers:
    """Looks once at each state that ends a stretch on the other side of 0 from its start."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.leapt: str | None = None
        inertial = [operator.power > 1 for operator in problem.operators]
        self._sides = np.where(inertial, 0.0, np.copysign(1.0, problem.initial))

    def watch(self, lines: Lines, lag: Array) -> None:
        """Set `leapt` to the name of a state that was driven on at both sides of 0, but not at 0.

        `lag` holds the latest delayed values, which stand in for those at the crossing.
        """
        equations, parameters = self.problem.equations, self.problem.parameters
        for i in np.flatnonzero(self._sides * lines.values[-1] < 0):
            side, self._sides[i] = self._sides[i], 0.0
            after = int(np.argmax(side * lines.values[:, i] < 0))
            rows = [after - 1, after] * 2
            points, lags = lines.values[rows], np.tile(lag, (4, 1))
            points[2:, i] = 0.0
            f = evaluate(
                equations.rhs, points.shape[1], lines.times[rows], points, lags, parameters
            )
            if (side * f[:2, i] < 0).all() and (side * f[2:, i] >= 0).all():
                self.leapt = equations.states[i]
