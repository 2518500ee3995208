"""Noticing a right side that jumps as the states cross a threshold.

Such a jump stretches perturbations in a way that the Jacobian does not show, so exponents computed
from it would be wrong. Steps land on thresholds, so f is compared on both sides of their ends.
"""

import numpy as np

from modelc.errors import SolverError
from modelc.runtime.collocation.stretch import END, LENGTH, Polynomials
from modelc.runtime.exponentials import Array
from modelc.runtime.problem import IVP, evaluate

_BESIDE = np.array([[1e-7], [1e-3]])  # Of a step. The first may be lost in rounding.
_MARGIN = 100.0  # By which a change in f must exceed what the Jacobian accounts for.


class ContinuityCheck:
    """Raises a SolverError at a jump that is large enough to matter to the tolerance."""

    def __init__(self, problem: IVP, rtol: float, atol: Array) -> None:
        self.problem, self.rtol, self.atol = problem, rtol, atol
        self.longest = 0.0
        equations = problem.equations
        self._rows, self._columns = np.array(equations.pattern, np.int64).reshape(-1, 2).T

    def __call__(self, stretch: Polynomials, recent: Polynomials) -> None:
        """Look at new steps. `recent` reaches back from them by the longest delay."""
        levels = self.problem.equations.thresholds
        if not levels.events + levels.edges:
            return
        lengths, ends = stretch.times[:, LENGTH], np.tile(stretch.times[:, END], len(_BESIDE))
        self.longest = max(self.longest, lengths.max())
        times = ends - (_BESIDE * lengths).ravel()
        states = np.tile(stretch.values[:, : self.atol.size, -1], (len(_BESIDE), 1))
        last = np.hstack((states, self._lags(ends, recent)))
        before = np.hstack((stretch(times)[:, : self.atol.size], self._lags(times, recent)))
        with np.errstate(all="ignore"):
            self._examine(ends, before, 2 * last - before)

    def _lags(self, t: Array, recent: Polynomials) -> Array:
        """Return the delayed states. In the history they stand still, as nothing perturbs it."""
        problem = self.problem
        lags = np.empty((t.size, len(problem.equations.lagged)))
        for column, (state, delay) in enumerate(problem.equations.lagged):
            lags[:, column] = recent(np.maximum(t - problem.delays[delay], problem.start))[:, state]
        return lags

    def _examine(self, t: Array, before: Array, after: Array) -> None:
        """Compare f at the two ends of steps, holding time still. A row is y, then the lags."""
        own, p, size = self.problem.equations, self.problem.parameters, self.atol.size
        sides = [(side[:, :size].copy(), side[:, size:].copy()) for side in (before, after)]
        f = [evaluate(own.rhs, size, t, y, lag, p) for y, lag in sides]
        slopes = [abs(evaluate(own.jacobian, self._rows.size, t, y, lag, p)) for y, lag in sides]
        moves = abs(after - before) + 1e-14 * abs(after)
        explained = 1e-14 * abs(f[1])
        np.add.at(explained.T, self._rows, (np.maximum(*slopes) * moves[:, self._columns]).T)
        negligible = (self.atol + self.rtol * abs(after[:, :size])) / self.longest
        for step, state in np.argwhere(abs(f[1] - f[0]) > _MARGIN * explained + negligible)[:1]:
            raise SolverError(
                f"the equation for {own.states[state]} jumps as the states cross a threshold, and "
                "the Jacobian misses what that does to perturbations. Smooth the jump: write "
                "tanh(x / width) for sign(x).",
                float(t[step]),
            )
