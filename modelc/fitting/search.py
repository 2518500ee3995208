"""Finding the least cost: Gauss-Newton steps in a trust region, from many starting points."""

import math
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from modelc.fitting.calibration import COARSE, FINE, Accuracy, Calibration, Trial
from modelc.fitting.likelihoods import RESOLUTION
from modelc.fitting.unknowns import Unknowns
from modelc.progress import progress_bar
from modelc.runtime.marching import in_threads


class Settings(NamedTuple):
    starts: int
    seed: int
    workers: int
    level: float
    profiles: bool
    progress: bool | None

    def map(self, work: Callable[[Any], Any], items: Sequence[Any], unit: str) -> list[Any]:
        """Map over threads, with a progress bar."""
        results: dict[int, Any] = {}

        def at(place: int) -> list[tuple[int, Any]]:
            return [(place, work(items[place]))]

        places, threads = range(len(items)), min(self.workers, len(items))
        batches = in_threads(at, places, threads) if threads > 1 else (at(k) for k in places)
        bar = progress_bar(len(items), unit, self.progress if items else False)
        with bar as advance, closing(batches):
            for batch in batches:
                results.update(batch)
                advance(len(batch))
        return [results[place] for place in places]


# scipy's least_squares spends longer on each step than the model takes to solve, and must take a
# step to learn that it gains nothing. `descend` stops on the gain that the linear model predicts.

_STEPS_PER_UNKNOWN = 60
_PATIENCE = 3e-3
_SUNK = 1e-3  # Of a name's typical size.


@dataclass(frozen=True)
class Optimum:
    """Where a descent ended, and the gain that was left. A failed solve has an infinite cost."""

    trial: Trial
    cost: float
    left: float = 0.0

    @property
    def x(self) -> np.ndarray:
        return self.trial.x


def descend(
    problem: Calibration,
    start: np.ndarray | Trial,
    accuracy: Accuracy = COARSE,
    tolerance: float = 1e-6,
    enough: float = 0.0,
    rival: float = math.inf,
) -> Optimum:
    """Go on until a step would gain less than `enough`, or than `tolerance` times the cost.

    Give up if the cost of `rival` is hundreds of such steps away.

    What is positive is searched in logarithms, which straighten the valleys between rates and
    initial values. If it sinks towards 0, the search goes on in a chart that can reach or cross 0.
    """
    trial = start if isinstance(start, Trial) else problem.attempt(start, accuracy)
    best = Optimum(trial, problem.cost_of(trial.mu))
    if not (0 < best.cost < math.inf and len(problem.moving)):
        return best

    def least_gain(cost: float) -> float:
        return max(tolerance * cost, enough, _PATIENCE * (cost - rival))

    with np.errstate(all="ignore"):
        best = _minimise(problem, best, _Chart(problem, trial.x, True), least_gain)
        if ((best.x > 0) & (best.x < _SUNK * problem.unknowns.typical))[problem.moving].any():
            best = _minimise(problem, best, _Chart(problem, best.x, False), least_gain)
    return best


def polish(problem: Calibration, x: np.ndarray) -> Optimum:
    """Finish at full accuracy, and put on its bound whatever has run up against one."""
    best, unknowns = descend(problem, x, FINE, 1e-11), problem.unknowns
    for index in problem.moving.tolist():
        for bound in (unknowns.lower[index], unknowns.upper[index]):
            if 0 < abs(best.x[index] - bound) < 1e-4 * unknowns.sizes(best.x)[index]:
                moved = best.x.copy()
                moved[index] = bound
                trial = descend(problem.holding([index]), moved, FINE, 1e-11)
                if trial.cost <= best.cost * (1 + 1e-7) + 1e-3 * problem.objective.least_variance:
                    best, problem = trial, problem.holding([index])
    return best


def _minimise(
    problem: Calibration, best: Optimum, chart: "_Chart", least_gain: Callable[[float], float]
) -> Optimum:
    objective, accuracy = problem.objective, best.trial.accuracy
    # The cost that the solver's errors alone would make.
    blur = len(objective.y) * objective.least_variance * (0.1 * accuracy.rtol / RESOLUTION) ** 2
    u, radius, linear = chart.origin, math.sqrt(len(chart.origin)), None
    for _ in range(_STEPS_PER_UNKNOWN * (len(u) + 1)):
        if linear is None:
            mu = best.trial.mu
            jacobian = objective.slopes(mu)[:, None] * best.trial.slopes * chart.stretch(u)
            if not np.isfinite(jacobian).all():
                break
            linear = jacobian, objective.residuals(mu)
        step = _bounded_step(*linear, chart.lowest - u, chart.highest - u, radius)
        change = linear[0] @ step
        promised = -float(change @ (2 * linear[1] + change))
        if not promised > max(least_gain(best.cost), blur):
            return Optimum(best.trial, best.cost, max(promised, 0.0))
        trial = problem.attempt(chart.point(u + step), accuracy)
        cost, length = problem.cost_of(trial.mu), math.sqrt(step @ step)
        ratio = (best.cost - cost) / promised
        if ratio > 0:
            best, u, linear = Optimum(trial, cost), u + step, None
        if not ratio > 0.25:
            if promised < 2 * math.sqrt(best.cost * blur) or length < 1e-10:
                break
            radius = length / (2 if ratio > 0 else 4)
        elif ratio > 0.75:
            radius = max(radius, 2 * length)
    return best


def _without_noise(jacobian: np.ndarray) -> np.ndarray:
    """Remove the directions in which the columns cancel to within their errors."""
    lengths = np.maximum(np.sqrt(np.einsum("ij,ij->j", jacobian, jacobian)), 1e-150)
    left, values, right = np.linalg.svd(jacobian / lengths, full_matrices=False)
    if (kept := values > 1e-7).all():
        return jacobian
    return (left[:, kept] * values[kept]) @ right[kept] * lengths


def _bounded_step(
    jacobian: np.ndarray, residuals: np.ndarray, low: np.ndarray, high: np.ndarray, radius: float
) -> np.ndarray:
    """Take the damped step. Each unknown that meets a bound stays there, while the others go on."""
    if low.max() < -1.1 * radius and high.min() > 1.1 * radius:
        return _damped_step(jacobian, residuals, radius)
    gradient, step = residuals @ jacobian, np.zeros(len(low))
    free = np.where(gradient > 0, low < 0, high > 0)
    while free.any():
        aim = step.copy()
        rest = residuals + jacobian @ np.where(free, 0, step)
        aim[free] = _damped_step(jacobian[:, free], rest, radius)
        if ((low <= aim) & (aim <= high)).all():
            return aim
        ends = np.clip(aim, low, high)
        shares = np.where(ends != aim, (ends - step) / (aim - step), math.inf)
        first = int(shares.argmin())
        step += shares[first] * (aim - step)
        step[first], free[first] = ends[first], False
    return step


def _damped_step(jacobian: np.ndarray, residuals: np.ndarray, radius: float) -> np.ndarray:
    """Minimise |r + J d| with |d| about `radius` at most (Moré, 1978)."""
    left, values, right = np.linalg.svd(jacobian, full_matrices=False)
    if not values[0] > 0:
        return np.zeros(len(right.T))
    if values[-1] < 1e-6 * values[0]:
        left, values, right = np.linalg.svd(_without_noise(jacobian), full_matrices=False)
    pulls, squares = (residuals @ left) * values / values[0] ** 2, (values / values[0]) ** 2
    pulls[squares < 1e-28], damping = 0, 1e-30
    for _ in range(30):
        parts = pulls / (squares + damping)
        if not (length := math.sqrt(parts @ parts)) > 1.1 * radius:
            break
        damping += (length / radius - 1) * length**2 / (parts @ (parts / (squares + damping)))
    return -parts @ right


class _Chart:
    """The optimiser's coordinates u, in which x = knee * sinh(u): logarithms beyond the knee."""

    def __init__(self, problem: Calibration, x: np.ndarray, logarithmic: bool) -> None:
        unknowns, self.moving, self.start = problem.unknowns, problem.moving, x
        own, self.lower = x[self.moving], unknowns.lower[self.moving]
        self.upper, self.knee = unknowns.upper[self.moving], 0.1 * unknowns.sizes(x)[self.moving]
        if logarithmic:
            self.knee = np.where(own > 0, 1e-14 * own, self.knee)
            self.lower = np.where(own > 0, np.maximum(self.lower, 1e-12 * own), self.lower)
        self.origin, self.lowest, self.highest = np.arcsinh(
            [own, self.lower, self.upper] / self.knee
        )

    def point(self, u: np.ndarray) -> np.ndarray:
        inside = np.where(u == self.origin, self.start[self.moving], self.knee * np.sinh(u))
        inside[u <= self.lowest + 1e-13], inside[u >= self.highest - 1e-13] = -math.inf, math.inf
        x = self.start.copy()
        x[self.moving] = np.clip(inside, self.lower, self.upper)
        return x

    def stretch(self, u: np.ndarray) -> np.ndarray:
        """Return dx/du."""
        return self.knee * np.cosh(u)


_DRAWS_PER_START = 4
_SPREADS = (10, 3, 100)  # The factor about the starting values, in each round.
_DECADES = 12


def search(problem: Calibration, hints: Sequence[np.ndarray], settings: Settings) -> list[Optimum]:
    """Descend from `hints`, the starting values, and the best of a seeded sample around them.

    Further rounds follow while only one start has reached the least cost, or that is a poor fit.
    Held unknowns keep their values in the first hint.
    """
    start, held = problem.unknowns.start.copy(), list(problem.held)
    if held:
        start[held] = hints[0][held]
    ends = [descend(problem, x) for x in (*hints, start)]
    if settings.starts == 1:
        return ends
    generator, points, scanned = np.random.default_rng(settings.seed), list[np.ndarray](), False
    for spread in _SPREADS:
        count = settings.starts - 1 if spread == _SPREADS[0] else settings.starts
        sample = _sample(problem.unknowns, start, count * _DRAWS_PER_START, spread, generator)
        sample[:, held] = start[held]
        costs = settings.map(lambda x: problem.cost(x, COARSE), list(sample), "points")
        points += list(sample[np.argsort(costs, kind="stable")[:count]])
        rival = min(end.cost for end in ends)  # Fixed for the round, so threads change nothing.
        ends += settings.map(partial(descend, problem, rival=rival), points, "starts")
        best, points = best_of(problem, ends), []
        poor = best.cost > cost_of_constants(problem) / 2
        if reached(problem, ends) > 1 and (scanned or not poor):
            break
        if not scanned and (poor or spread == _SPREADS[1]):
            points, scanned = _scan(problem, start, settings), True
            if points and problem.cost(points[0], COARSE) < best.cost:
                start = points[0]
    return ends


def best_of(problem: Calibration, optima: Sequence[Optimum]) -> Optimum:
    """Take the first of those that tie, so that the user's own start wins where it can."""
    return _ties(problem, optima, 1e-5)[0]


def reached(problem: Calibration, optima: Sequence[Optimum]) -> int:
    """Count the descents that ended at the least cost."""
    return sum(math.isfinite(optimum.cost) for optimum in _ties(problem, optima, 1e-3))


def cost_of_constants(problem: Calibration) -> float:
    """Return the cost of each track's mean, which a useful model fits far better than."""
    tracks = problem.observations.tracks
    means = [np.average(track.values, weights=track.weights) for track in tracks]
    return problem.cost_of(np.repeat(means, [len(track.t) for track in tracks]))


def _ties(problem: Calibration, optima: Sequence[Optimum], share: float) -> list[Optimum]:
    least, objective = min(optimum.cost for optimum in optima), problem.objective
    margin = share * least + len(objective.y) * objective.least_variance
    return [optimum for optimum in optima if optimum.cost <= least + margin]


def _scan(problem: Calibration, start: np.ndarray, settings: Settings) -> list[np.ndarray]:
    """Move each name alone through many powers of 10, since its units may have been mistaken."""
    unknowns = problem.unknowns
    scaled = [i for i in problem.moving.tolist() if start[i] and i not in unknowns.orders]

    def best_along(symbol: str) -> tuple[float, np.ndarray]:
        own = [i in scaled and name == symbol for i, name in enumerate(unknowns.symbols)]
        met = [(math.inf, start)]
        for side in (-1, 1):
            for power in np.arange(0.5, _DECADES, 0.5):
                x = np.where(own, start * 10 ** (side * power), start)
                if not unknowns.admit(x):
                    break
                met.append((problem.cost(x, COARSE), x))
                if math.isinf(met[-1][0]) and math.isfinite(met[-2][0]) and power > 0.5:
                    break
        return min(met, key=lambda pair: pair[0])

    symbols = list(dict.fromkeys(unknowns.symbols[i] for i in scaled))
    found = sorted(settings.map(best_along, symbols, "scans"), key=lambda pair: pair[0])
    return [x for cost, x in found[: settings.starts] if math.isfinite(cost)]


def _sample(
    unknowns: Unknowns,
    centre: np.ndarray,
    count: int,
    spread: float,
    generator: np.random.Generator,
) -> np.ndarray:
    """Draw a Latin hypercube: between two bounds, or within a factor of `centre`.

    A name moves alike in all groups, or hardly any point would suit them all.
    """
    draws = {
        symbol: (generator.permutation(count) + generator.random(count)) / count
        for symbol in dict.fromkeys(unknowns.symbols)
    }
    points = np.empty((count, len(unknowns.names)))
    for index, share in enumerate(map(draws.__getitem__, unknowns.symbols)):
        low, high, start = unknowns.lower[index], unknowns.upper[index], centre[index]
        if index in unknowns.orders:
            low = max(low, min(start, high / 2))
        elif math.isinf(high - low):
            size = unknowns.typical[index] * spread / 10
            ends = sorted((start / spread, start * spread)) if start else (-size, size)
            low, high = max(low, ends[0]), min(high, ends[1])
        elif 0 < low < 1e-9 * start:  # The bound of a name that is declared positive.
            low = 0.0
        in_logs = low * high > 0 and not 0.2 < high / low < 5
        points[:, index] = low * (high / low) ** share if in_logs else low + share * (high - low)
    return np.clip(points, unknowns.lower, unknowns.upper)
