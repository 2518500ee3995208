"""Checks of what the intervals and the test of memory assume, each with its plain statement."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import optimize, stats

from modelc.fitting.objectives import Noise
from modelc.fitting.problem import Problem
from modelc.fitting.search import Optimum
from modelc.fitting.uncertainty import Information
from modelc.fitting.unknowns import Unknowns

_ALARM = 0.01  # the chance that a check of the residuals objects to sound data
_ENTANGLED = 0.995


class Doubts(NamedTuple):
    """Whether residuals run in streaks, and by what factor the noisiest exceed their variance."""

    streaks: bool = False
    unevenness: float = 1.0


def listed(names: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def possible_gain(problem: Problem, x: np.ndarray, mu: np.ndarray, slopes: np.ndarray) -> float:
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


def check_residuals(problem: Problem, mu: np.ndarray, notes: list[str]) -> Doubts:
    """Test that the residuals are independent and equally scattered."""
    objective, observations = problem.objective, problem.observations
    residuals = objective.residuals(mu)
    if np.mean(residuals**2) < 100 * objective.least_variance():
        return Doubts()
    # Counts that are expected to be near 0 give runs of like residuals whatever the model.
    telling = np.maximum(mu, objective.y - 1) >= 1 if objective.name == "poisson" else mu == mu
    tracks, streaks = observations.tracks, False
    parts = zip(tracks, observations.split(residuals), observations.split(telling), strict=True)
    for track, part, kept in parts:
        correlation, chance = _serial_correlation(track.t[kept], part[kept])
        if chance < _ALARM / len(tracks):
            streaks = True
            rising = track.since is None and (np.diff(track.values) >= 0).all()
            notes.append(
                f"The residuals of {track.column!r} run in streaks (correlation {correlation:.2f} "
                "from one time to the next). The model misses something or the errors are not "
                "independent, so the intervals are too narrow."
                + " If this column is a running total, fit its increments."
                * bool(rising)
            )
    source = np.concatenate([np.full(len(track.t), i) for i, track in enumerate(tracks)])
    unevenness = _unevenness(residuals[telling], mu[telling], source[telling])
    if unevenness > 1:
        advice = "Give weights" + ", or fit counts as Poisson" * (objective.name != "poisson")
        notes.append(
            "The scatter of the residuals changes with the fitted value or between columns, so "
            f"the intervals may be too narrow. {advice}."
        )
    return Doubts(streaks, unevenness)


def _serial_correlation(t: np.ndarray, residuals: np.ndarray) -> tuple[float, float]:
    """Return the lag-1 correlation, and its one-sided p-value by von Neumann's ratio."""
    _, position, repeats = np.unique(t, return_inverse=True, return_counts=True)
    merged = np.bincount(position, residuals) / np.sqrt(repeats)
    count, total = len(merged), merged @ merged
    if count < 6 or total == 0:
        return 0.0, 1.0
    correlation = 1 - np.sum(np.diff(merged) ** 2) / (2 * total)
    spread = math.sqrt((count - 2) / (count**2 - 1))
    return float(correlation), float(stats.norm.sf(correlation / spread))


def _unevenness(residuals: np.ndarray, mu: np.ndarray, source: np.ndarray) -> float:
    """Compare the scatter among the low, middle and high thirds of every column (Kruskal-Wallis).

    Return 1 if it is even, and otherwise the largest third's mean square over that of all.
    """
    groups = []
    for index in np.unique(source):
        ordered = residuals[source == index][np.argsort(mu[source == index])] ** 2
        groups += np.array_split(ordered, min(3, max(1, len(ordered) // 3)))
    if len(groups) < 2 or not np.ptp(residuals**2) or stats.kruskal(*groups).pvalue >= _ALARM:
        return 1.0
    return float(max(map(np.mean, groups)) / np.mean(residuals**2))


def check_estimates(unknowns: Unknowns, x: np.ndarray, notes: list[str]) -> None:
    """Say which estimates are on a bound, or have changed sign."""
    for index, (name, value) in enumerate(zip(unknowns.names, x, strict=True)):
        if value in (unknowns.lower[index], unknowns.upper[index]):
            side = "lower" if value == unknowns.lower[index] else "upper"
            notes.append(
                f"{name} is on its {side} bound, {value:g}. It has no standard error, and its "
                "interval is one-sided."
            )
        elif value < 0 < unknowns.start[index] and math.isinf(unknowns.lower[index]):
            notes.append(
                f"{name} is negative, although it started positive. If it cannot be, give it a "
                f"bound: --bounds {name}=0:"
            )


def check_identifiability(
    names: Sequence[str], information: Information, intervals: np.ndarray, notes: list[str]
) -> list[tuple[str, ...]]:
    """Say what the data do not determine, or barely. Return the groups of the first kind."""
    groups = [tuple(names[index] for index in group) for group in information.confounded()]
    for group in groups:
        notes.append(
            f"The data cannot tell {listed(group)} apart: other combinations fit equally well, so "
            "these estimates are arbitrary. Fix one of them, or observe more."
            if len(group) > 1
            else f"The data do not determine {group[0]}: near its estimate it has no effect of its "
            "own on what is observed."
        )
    correlations = information.correlations()
    for i, j in np.argwhere(np.triu(np.abs(correlations) > _ENTANGLED, 1)):
        notes.append(
            f"The data can hardly tell {names[i]} and {names[j]} apart (correlation "
            f"{correlations[i, j]:.4f}): a change in one is largely made up by the other."
        )
    for index in np.flatnonzero(information.determined & np.isinf(intervals).any(axis=1)).tolist():
        sides = " or ".join(np.array(["lower", "upper"])[np.isinf(intervals[index])])
        notes.append(f"No {sides} limit was found for {names[index]}: its interval is open.")
    return groups


def check_rivals(
    names: Sequence[str],
    optima: Sequence[Optimum],
    intervals: np.ndarray,
    margin: float,
    notes: list[str],
) -> None:
    """Report a start that ended outside the intervals, yet within `margin` of the least cost."""
    least, slack = min(optimum.cost for optimum in optima), 0.05 * np.ptp(intervals, axis=1)
    for optimum in sorted(optima, key=lambda optimum: optimum.cost):
        outside = (optimum.x < intervals[:, 0] - slack) | (optimum.x > intervals[:, 1] + slack)
        if outside.any() and optimum.cost < least + margin:
            values = ", ".join(f"{n} = {v:.4g}" for n, v in zip(names, optimum.x, strict=True))
            notes.append(
                f"A separate solution fits about as well: {values}. The data cannot tell the two "
                "apart, and the intervals describe only the one reported."
            )
            return


def check_freedom(noise: Noise, notes: list[str]) -> None:
    if noise.freedom < 5:
        notes.append(
            f"There are very few data: the noise is estimated with {noise.freedom:g} degree"
            f"{'s' * (noise.freedom > 1)} of freedom, and the residuals cannot be checked."
        )
