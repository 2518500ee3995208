"""How sure an estimate is: covariances from the sensitivities, and profile likelihoods."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize
from scipy.sparse.csgraph import connected_components

from modelc.fitting.calibration import COARSE, FINE, Accuracy, Calibration
from modelc.fitting.likelihoods import RESOLUTION, Noise
from modelc.fitting.search import Optimum, Settings, descend

NEGLIGIBLE = 0.01  # a fall in cost, in variances: a tenth of a standard error
# Sensitivities are good to about six digits, so a smaller singular value may well be zero.
_RANK_TOLERANCE = 1e-5
_INVOLVED = 1e-3


@dataclass(frozen=True)
class Information:
    """The weighted sensitivities, with columns scaled to length 1, taken apart by their SVD.

    `inverse` is the pseudo-inverse of the Fisher information for noise of variance 1, and `blind`
    projects scaled unknowns on the directions that leave the fit unchanged.
    """

    lengths: np.ndarray
    inverse: np.ndarray
    blind: np.ndarray
    rank: int

    @classmethod
    def of(cls, sensitivities: np.ndarray) -> "Information":
        lengths = np.linalg.norm(sensitivities, axis=0)
        divisors = np.where(lengths > 0, lengths, 1)
        _, values, directions = np.linalg.svd(sensitivities / divisors, full_matrices=False)
        seen = values > _RANK_TOLERANCE
        root = directions[seen] / values[seen, None] / divisors
        return cls(lengths, root.T @ root, directions[~seen].T @ directions[~seen], int(seen.sum()))

    @property
    def determined(self) -> np.ndarray:
        return np.diag(self.blind) < _INVOLVED**2

    def confounded(self) -> list[list[int]]:
        """Group the unknowns that make up for one another. One with no effect stands alone."""
        if self.rank == len(self.lengths):
            return []
        groups = linked(np.abs(self.blind) > _INVOLVED**2 * 100)
        groups = [group[~self.determined[group]] for group in groups]
        return [group.tolist() for group in groups if len(group)]

    def deviation(self, gradient: np.ndarray) -> float:
        """The standard error, for noise of variance 1, of a quantity with this gradient."""
        if gradient[self.lengths == 0].any():
            return np.inf
        scaled = gradient / np.where(self.lengths > 0, self.lengths, 1)
        if scaled @ self.blind @ scaled > _INVOLVED**2 * (scaled @ scaled):
            return np.inf
        return float(np.sqrt(max(gradient @ self.inverse @ gradient, 0)))

    def correlations(self) -> np.ndarray:
        """The correlations of the estimates, with NaN for those that are not determined."""
        deviations = np.where(self.determined, np.sqrt(np.diag(self.inverse)), np.nan)
        return np.clip(self.inverse / np.outer(deviations, deviations), -1, 1)


@dataclass(frozen=True)
class Estimate:
    """An optimum of a problem, and what follows from the derivatives there."""

    problem: Calibration
    optimum: Optimum
    information: Information
    noise: Noise
    converged: bool
    notes: list[str]

    @property
    def mu(self) -> np.ndarray:
        return self.optimum.trial.mu

    def standard_error(self, gradient: np.ndarray) -> float:
        return math.sqrt(self.noise.variance) * self.information.deviation(gradient)

    def linear_intervals(self, level: float) -> np.ndarray:
        """Return each estimate give or take its error: in logarithms if it cannot be negative."""
        unknowns, x = self.problem.unknowns, self.optimum.x
        errors = np.array([self.standard_error(unit) for unit in np.eye(len(x))])
        logarithmic = (unknowns.lower >= 0) & (x > 0) & ~unknowns.on_bound(x)
        logarithmic[list(unknowns.orders)] = False
        ends = around(x, self.noise.quantile(level) * errors, logarithmic)
        return np.clip(ends, unknowns.lower, unknowns.upper).T


def assess(problem: Calibration, optimum: Optimum) -> Estimate:
    objective, notes = problem.objective, list[str]()
    if optimum.trial.problem.held != problem.held:
        optimum = Optimum(problem.attempt(optimum.x), optimum.cost)
    mu, slopes = optimum.trial.mu, optimum.trial.slopes
    information = Information.of(objective.precisions(mu)[:, None] * slopes)
    # A value that the model's fixed start was copied from says nothing about the noise.
    at_start = problem.observations.joined("t") == problem.observations.t0
    copied = at_start & ~slopes.any(axis=1) & (abs(mu - objective.y) <= 1e-12 * abs(objective.y))
    noise = objective.noise(mu, information.rank + int(copied.sum()), notes)
    converged = _possible_gain(problem, optimum.x, mu, slopes) <= NEGLIGIBLE * noise.variance
    return Estimate(problem, optimum, information, noise, converged, notes)


def linked(pairs: np.ndarray) -> list[np.ndarray]:
    """Group the positions that a symmetric matrix joins, directly or not."""
    _, labels = connected_components(pairs)
    return [np.flatnonzero(labels == label) for label in np.unique(labels)]


def around(values: Any, widths: Any, logarithmic: Any) -> tuple[np.ndarray, np.ndarray]:
    """Return the intervals of the delta method, on a linear scale or in logarithms."""
    with np.errstate(all="ignore"):
        ratios = np.exp(np.divide(widths, values))
        low = np.where(logarithmic, values / ratios, values - widths)
        return low, np.where(logarithmic, values * ratios, values + widths)


def _possible_gain(
    problem: Calibration, x: np.ndarray, mu: np.ndarray, slopes: np.ndarray
) -> float:
    """How far a Gauss-Newton step within the bounds would lower the cost: 0 at a minimum.

    The step is also kept within a tenth of each unknown's size, where the linear model means
    something.
    """
    unknowns, moving = problem.unknowns, problem.moving
    if not len(moving):
        return 0.0
    sizes, residuals = unknowns.sizes(x)[moving], problem.objective.residuals(mu)
    length = float(np.linalg.norm(residuals)) or 1.0
    jacobian = problem.objective.slopes(mu)[:, None] * slopes * sizes
    reach = np.clip([(b - x)[moving] / sizes for b in (unknowns.lower, unknowns.upper)], -0.1, 0.1)
    step = optimize.lsq_linear(jacobian / length, -residuals / length, tuple(reach), method="bvls")
    return float(residuals @ residuals - 2 * step.cost * length**2)


# Profile-likelihood intervals, which respect bounds and need not be symmetric.
#
# A quantity is moved away from its estimate while the model is fitted again. The interval ends
# where the height, the root of (rise in cost / variance), reaches the quantile of Student's t.

_ATTEMPTS = 24
FAR = 1e3  # An interval that reaches this many times a quantity's size is taken to be open.
_CLOSE = 0.01


class Probe(NamedTuple):
    distance: float
    height: float
    optimum: Optimum


class End(NamedTuple):
    """The last probe, what its distance must be multiplied by, and the best point on the way."""

    probe: Probe
    factor: float
    closed: bool
    lowest: Optimum


def profile_intervals(best: Estimate, settings: Settings) -> tuple[np.ndarray, Optimum]:
    """Return a row of two ends for each unknown, and the best point met on the way."""
    unknowns, information, x = best.problem.unknowns, best.information, best.optimum.x
    intervals, lowest = np.column_stack([unknowns.lower, unknowns.upper]), best.optimum
    # On a bound, unknowns may be confounded to first order only, as a rate is with a delay of 0.
    walked, on_bound = information.determined, unknowns.on_bound(x)
    for group in information.confounded():
        walked[group] = on_bound[group].any()
    walks = [_Holding(best, side, i) for i in np.flatnonzero(walked).tolist() for side in (-1, 1)]
    target = best.noise.quantile(settings.level)
    ends = settings.map(lambda walk: walk.to_height(target), walks, "profiles")
    for walk, end in zip(walks, ends, strict=True):
        if end.closed and (distance := end.probe.distance * end.factor) < walk.room:
            intervals[walk.index, int(walk.side > 0)] = x[walk.index] + walk.side * distance
        lowest = min(lowest, end.lowest, key=lambda optimum: optimum.cost)
    if lowest is not best.optimum:  # Its cost was found at a coarser tolerance.
        lowest = Optimum(lowest.trial, best.problem.cost(lowest.x))
    return intervals, lowest


@dataclass(frozen=True)
class Walk(ABC):
    """The profile of one quantity, on one side of its estimate."""

    best: Estimate
    side: int

    @property
    @abstractmethod
    def gradient(self) -> np.ndarray:
        """The quantity's derivatives by the unknowns."""

    @property
    @abstractmethod
    def size(self) -> float:
        """Its likely size."""

    @property
    def room(self) -> float:
        """How far it can go."""
        return FAR * self.size

    @abstractmethod
    def refit(self, distance: float, guesses: np.ndarray) -> tuple[Optimum, float]:
        """Fit with the quantity moved so far, and return the least cost there too."""

    @cached_property
    def error(self) -> float:
        spread = self.gradient @ self.best.information.inverse @ self.gradient
        return math.sqrt(self.best.noise.variance * max(spread, 0))

    def to_height(self, target: float) -> End:
        """Find the end by bracketing and interpolation."""
        distance = min(target * self.error or math.inf, self.size / 2, self.room)
        inner, outer, lowest = Probe(0, 0, self.best.optimum), None, self.best.optimum
        for attempt in range(_ATTEMPTS):
            if inner.distance >= self.room:
                break
            probe = self._probe(distance, inner)
            lowest = min(lowest, probe.optimum, key=lambda optimum: optimum.cost)
            if abs(probe.height - target) < _CLOSE * target:
                return End(probe, target / probe.height, True, lowest)
            inner, outer = (probe, outer) if probe.height < target else (inner, probe)
            if outer and outer.distance - inner.distance < 1e-4 * outer.distance:
                break
            distance = min(_next_distance(inner, outer, target, attempt), self.room)
        # A point that cannot be solved says nothing against the values beyond it.
        closed = outer is not None and math.isfinite(outer.height)
        return End(outer if outer and closed else inner, 1.0, closed, lowest)

    def descend_from(self, problem: Calibration, guesses: np.ndarray, enough: float) -> Optimum:
        """Start from the first guess, unless it is far off and the second is better."""
        best, variance = self.best, self.best.noise.variance
        # The solver's errors must be small beside the noise.
        total = len(best.mu) * best.problem.objective.least_variance / RESOLUTION**2
        rtol = min(max(3e-3 * math.sqrt(variance / total), FINE.rtol), COARSE.rtol)
        trial = problem.attempt(guesses[0], Accuracy(rtol, central=False))
        if (cost := problem.cost_of(trial.mu)) > best.optimum.cost + 30 * variance:
            other = problem.attempt(guesses[1], trial.accuracy)
            trial = other if problem.cost_of(other.mu) < cost else trial
        return descend(problem, trial, tolerance=1e-12, enough=enough * variance)

    def _probe(self, distance: float, inner: Probe) -> Probe:
        """Fit again, from where the trend leads or from the last point inside."""
        unknowns, x = self.best.problem.unknowns, self.best.optimum.x
        with np.errstate(all="ignore"):
            if inner.distance:
                moved, share = inner.optimum.x, distance / inner.distance
                move, ratio = (moved - x) * share, (moved / x) ** share
            else:
                trend = self.best.information.inverse @ self.gradient
                move = self.side * distance * trend / (self.gradient @ trend or 1)
                ratio = np.exp(move / x)
            guess = np.where((x > 0) & (ratio > 0.1) & (ratio < 10), x * ratio, x + move)
        guesses = np.clip([guess, inner.optimum.x], unknowns.lower, unknowns.upper)
        optimum, cost = self.refit(distance, guesses)
        rise = max(cost - self.best.optimum.cost, 0)
        return Probe(distance, math.sqrt(rise / self.best.noise.variance), optimum)


@dataclass(frozen=True)
class _Holding(Walk):
    """The profile of an unknown, which is held at each value."""

    index: int

    @property
    def gradient(self) -> np.ndarray:
        return np.eye(len(self.best.optimum.x))[self.index]

    @property
    def size(self) -> float:
        typical = self.best.problem.unknowns.typical[self.index]
        return float(max(abs(self.best.optimum.x[self.index]), typical))

    @cached_property
    def room(self) -> float:
        unknowns = self.best.problem.unknowns
        bound = (unknowns.upper if self.side > 0 else unknowns.lower)[self.index]
        return float(min(abs(bound - self.best.optimum.x[self.index]), FAR * self.size))

    def refit(self, distance: float, guesses: np.ndarray) -> tuple[Optimum, float]:
        unknowns, index = self.best.problem.unknowns, self.index
        value = self.best.optimum.x[index] + self.side * distance
        guesses[:, index] = min(max(value, unknowns.lower[index]), unknowns.upper[index])
        optimum = self.descend_from(self.best.problem.holding([index]), guesses, 0.1)
        return optimum, optimum.cost - optimum.left


def _next_distance(inner: Probe, outer: Probe | None, target: float, attempt: int) -> float:
    if outer is None:
        growth = target / max(inner.height, target / 3)
        return inner.distance * max(growth, 1.5 if attempt > 1 else 1)
    share = (target - inner.height) / (outer.height - inner.height)
    if attempt > 2 or share < 0.1:  # Interpolation is creeping up from one side.
        share = min(max(share, 0.3), 0.7)
    return inner.distance + share * (outer.distance - inner.distance)
