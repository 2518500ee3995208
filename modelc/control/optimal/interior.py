"""The best controls on one mesh: Newton's method with a line search, inside the bounds.

This is a primal-dual interior-point method in the controls alone: the equations are solved at every
trial. A barrier of height mu keeps the controls off their bounds, and falls towards 0. It also
gives a cost that is linear in a control the curvature that Newton's method needs.

A limit c <= 0 is elastic: c + slack - overrun = 0, where the overrun has a high price. So a start
need not meet the limits, and a problem that cannot meet them ends as near to them as it can.
"""

from enum import Enum
from typing import NamedTuple

import numpy as np
from scipy.linalg import LinAlgError, cho_factor, cho_solve

from modelc.control.optimal.discrete import NODES, NoRun, Run
from modelc.runtime.exponentials import Array

MAX_ITERATIONS = 150
_KEPT = 0.005  # The share of its distance from a bound that a variable keeps in one step.
_ENDLESS = 1e13  # Growth of a control, from its first size, that counts as without bound.
_FIRST_PRICE, _LAST_PRICE = 1e2, 1e8
_TRIALS = 14


class Status(Enum):
    """How a search ended."""

    UNBOUNDED = "unbounded"
    CONVERGED = "converged"
    STALLED = "not converged"
    INFEASIBLE = "infeasible"


class Minimum(NamedTuple):
    """Where a search ended. `prices` are the multipliers of the run's excesses."""

    run: Run
    prices: Array
    status: Status


class InteriorSearch:
    """One search. The cost is measured in `scale`, and each excess in the size of its limit.

    `room` holds all that must stay positive: the distances from the bounds, the slacks and the
    overruns. Each has one of the `duals`, and a share of the barrier that is its share of the span.
    """

    def __init__(self, run: Run, scale: float, mu: float, prices: Array) -> None:
        problem, mesh = run.problem, run.mesh
        self.run, self.scale, self.mu = run, scale, mu
        bounds = np.tile(problem.bounds, mesh.size + 1)
        sides, self.places = np.nonzero(np.isfinite(bounds))
        self.bounds, self.signs = bounds[sides, self.places], 1.0 - 2 * sides
        self.sizes = np.tile(problem.sizes(run.controls), mesh.size + 1)
        self.open = np.isinf(bounds).any(axis=0)
        self.masses = np.repeat(mesh.masses / mesh.span, len(problem.controls))
        # Towards an open end the barrier would fall for ever, so it is tilted.
        self.tilt = np.subtract(*np.isfinite(bounds) * 1.0) * self.masses / self.sizes
        self.units = run.units
        nodes = np.repeat(mesh.widths / mesh.span / NODES, NODES * len(problem.capped))
        shares = np.append(nodes, np.ones(problem.allowances.size))
        self.shares = np.concatenate((self.masses[self.places], shares, shares))
        self.cuts = [self.places.size, self.places.size + shares.size]
        excesses, prices = run.excesses / self.units, prices * self.units / scale
        prices = np.maximum(prices, mu * shares / np.maximum(abs(excesses), 10 * mu))
        slack = np.maximum(abs(excesses), mu * shares / prices)
        self.price = max(_FIRST_PRICE, 2 * prices.max(initial=0))
        self.room = np.concatenate((self._distances(run.controls), slack, mu * shares / self.price))
        self.duals = mu * self.shares / self.room
        self.duals[self.cuts[0] :] = np.append(prices, self.price - prices)
        self.shift = 0.0

    def _distances(self, controls: Array) -> Array:
        return self.signs * (controls.ravel()[self.places] - self.bounds)

    def _parts(self, values: Array) -> tuple[Array, Array, Array]:
        """Split what is laid out as `room` is: for the bounds, the slacks and the overruns."""
        first, second = self.cuts
        return values[:first], values[first:second], values[second:]

    def _gather(self, values: Array) -> np.ndarray:
        return np.bincount(self.places, values, self.masses.size)

    def _misfit(self, run: Run, room: Array) -> Array:
        _, slack, overrun = self._parts(room)
        return run.excesses / self.units + slack - overrun

    @property
    def prices(self) -> Array:
        return self._parts(self.duals)[1] * self.scale / self.units

    def minimise(self, last_mu: float) -> Minimum:
        """Lower the barrier to `last_mu`, with Newton steps at each height until they are small."""
        status, calm = Status.STALLED, 0
        for _ in range(MAX_ITERATIONS):
            self._linearise()
            step = self._step()
            while step.gain < self.mu and self.mu > last_mu:
                self.mu = max(last_mu, self.mu * (0.1 if self.units.size else 0.03))
                step = self._step()
            overrun = self.room[self.cuts[1] :].max(initial=0)
            if step.gain < 1e2 * self.mu and overrun > 1e2 * self.mu and self.price < _LAST_PRICE:
                self.duals[self.cuts[1] :] += 9 * self.price
                self.price *= 10
                continue
            moved = self._advance(step)
            calm += self.mu <= last_mu and step.gain < 10 * self.mu
            if calm and (
                step.gain < self.mu / (30 if self.units.size else 3) or calm > 20 or not moved
            ):
                status = Status.CONVERGED if self.shift < 1e-3 else Status.STALLED  # Or a saddle.
                break
            if (abs(self.run.controls.ravel()) > _ENDLESS * self.sizes).any():
                return Minimum(self.run, self.prices, Status.UNBOUNDED)
            if not moved:
                break
        if (self.run.excesses / self.units).max(initial=0) > max(1e-5, 1e2 * last_mu):
            status = Status.INFEASIBLE
        return Minimum(self.run, self.prices, status)

    def _linearise(self) -> None:
        """Find the gradient, and factor Newton's matrix, shifted if need be to make it definite."""
        run, factors = self.run, self.run.multipliers(self.prices)
        self.gradient = run.gradient(factors) / self.scale
        matrix = run.hessian(factors) / self.scale
        bound = self._gather((self.duals / self.room)[: self.cuts[0]])
        _, slack, overrun = self._parts(self.room / self.duals)
        self.stiffness, self.normals = 1 / (slack + overrun), np.empty((0, bound.size))
        if self.units.size:
            self.normals = run.excess_slopes() / self.units[:, None]
            matrix += self.normals.T * self.stiffness @ self.normals
        metric = self.masses / self._reach**2
        shift = 1e-12
        while True:
            try:
                shifted = np.nan_to_num(matrix) + np.diag(bound + shift * metric)
                self.factor, self.shift = cho_factor(shifted, check_finite=False), shift
                return
            except LinAlgError:
                shift = max(10 * shift, self.shift / 10, 1e-8)

    @property
    def _reach(self) -> Array:
        """The size of each unknown. That of a control with an open end grows with it."""
        largest = np.tile(abs(self.run.controls).max(axis=0), len(self.run.controls))
        return np.maximum(self.sizes, largest * self.open)

    def _step(self, bend: Array | float = 0.0) -> "_Step":
        """Solve Newton's equations, with the excesses taken to be larger by `bend`."""
        pull = self.mu * self.shares / self.room
        _, prices, _ = self._parts(self.duals)
        _, slack, overrun = self._parts(self.mu * self.shares / self.duals)
        target = self.run.excesses / self.units + bend + slack - overrun
        downhill = self._gather(self.signs * pull[: self.cuts[0]]) - self.mu * self.tilt
        downhill -= self.gradient
        right = downhill - self.normals.T @ (self.stiffness * target)
        move = cho_solve(self.factor, right, check_finite=False)
        rise = self.stiffness * (self.normals @ move + target)
        opening = self.signs * move[self.places]
        ratios = self.room / self.duals
        duals = np.concatenate((-opening / ratios[: self.cuts[0]], rise, -rise))
        duals[: self.cuts[0]] += (pull - self.duals)[: self.cuts[0]]
        room = ratios * (pull - self.duals - duals)
        penalties = 1.5 * np.maximum(prices, abs(prices + rise))
        gain = downhill @ move + prices @ (self.normals @ move)
        gain += (pull * room)[self.cuts[0] :].sum() - self.price * room[self.cuts[1] :].sum()
        gain += penalties @ abs(self._misfit(self.run, self.room))
        return _Step(move, room, duals, penalties, float(gain))

    def _merit(self, run: Run, room: Array, penalties: Array) -> float:
        barrier = self.tilt @ run.controls.ravel() - self.shares @ np.log(room)
        limits = self.price * room[self.cuts[1] :].sum() + penalties @ abs(self._misfit(run, room))
        return float(run.cost / self.scale + self.mu * barrier + limits)

    def _advance(self, step: "_Step") -> bool:
        """Search along the step, and return whether the merit fell.

        A curved limit spoils a good step, so a failed trial is corrected for that and tried again.
        """
        old, x = self.run, self.run.controls.ravel()
        merit = self._merit(old, self.room, step.penalties)
        share = min(1.0, 10 / (abs(step.move) / self._reach).max(initial=1e-300))
        if self.units.size:  # Limits are too tightly coupled for each to be held back alone.
            share = min(share, _longest(self.room, step.room))
        for _ in range(_TRIALS):
            tried = step
            for _ in range(2 if self.units.size else 1):
                try:
                    run, room = self._trial(tried, share)
                except NoRun:
                    break
                if self._merit(run, room, step.penalties) <= merit - 1e-4 * share * step.gain:
                    dual = _longest(self.duals, tried.duals) if self.units.size else share
                    self._accept(run, room, dual * tried.duals)
                    return True
                bend = (run.excesses - old.excesses) / self.units
                tried = self._step((bend - self.normals @ (run.controls.ravel() - x)) / share)
            share /= 3
        return False

    def _trial(self, step: "_Step", share: float) -> tuple[Run, Array]:
        """Take a share of the step, but hold back each variable that would reach its bound."""
        old, bounded = self.run, slice(self.cuts[0])
        straight = self.room + share * step.room
        room = np.maximum(straight, _KEPT * self.room)
        trial, held = old.controls.ravel() + share * step.move, (straight < room)[bounded]
        trial[self.places[held]] = (self.bounds + self.signs * room[bounded])[held]
        room[bounded] = self._distances(trial)
        guess = old.rates + old.tangents[0] @ (trial - old.controls.ravel())
        return old.discrete.run(trial.reshape(old.controls.shape), guess), room

    def _accept(self, run: Run, room: Array, change: Array) -> None:
        central = self.mu * self.shares / room
        duals = np.maximum(self.duals + change, _KEPT * self.duals)
        self.run, self.room, self.duals = run, room, np.clip(duals, central / 1e6, central * 1e6)
        pairs = self.duals[self.cuts[0] :].reshape(2, -1)
        pairs *= self.price / pairs.sum(axis=0)


def _longest(positive: Array, change: Array) -> float:
    """Return the largest share of a change, up to 1, that leaves each value a part of its size."""
    return 1 / max(1.0, (-change / positive).max() / (1 - _KEPT))


class _Step(NamedTuple):
    """Newton's changes, and the fall in the merit that their slope promises."""

    move: Array
    room: Array
    duals: Array
    penalties: Array
    gain: float
