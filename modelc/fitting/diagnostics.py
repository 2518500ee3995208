"""Checks of what the intervals assume, and the test of whether the data support memory."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from modelc.document.blocks import joined
from modelc.document.wording import counted
from modelc.fitting.calibration import Calibration
from modelc.fitting.likelihoods import Noise
from modelc.fitting.search import Optimum, cost_of_constants
from modelc.fitting.uncertainty import Estimate, Information, linked
from modelc.fitting.unknowns import Unknowns

_ALARM = 0.01  # the chance that a check of the residuals objects to sound data
_ENTANGLED = 0.995
_FOR_UNEVEN = {
    "least-squares": "Give weights, or use --objective negative-binomial for counts, log-normal "
    "for errors in proportion, or normal for a level of noise in each column",
    "poisson": "Use --objective negative-binomial",
}


class ResidualPatterns(NamedTuple):
    """Whether residuals run in streaks, and by what factor the noisiest exceed their variance."""

    streaks: bool = False
    unevenness: float = 1.0


def check_residuals(problem: Calibration, mu: np.ndarray, notes: list[str]) -> ResidualPatterns:
    """Test that the residuals are independent and equally scattered."""
    objective, observations = problem.objective, problem.observations
    residuals = objective.residuals(mu)
    # Counts that scatter far less than Poisson's, such as rounded means, need no check: their
    # intervals are too wide already.
    if np.mean(residuals**2) < max(100 * objective.least_variance, 0.1 if objective.counts else 0):
        return ResidualPatterns()
    telling = objective.telling(mu)
    tracks, streaks = observations.tracks, False
    parts = zip(tracks, observations.split(residuals), observations.split(telling), strict=True)
    for track, part, kept in parts:
        correlation, chance = _serial_correlation(track.t[kept], part[kept])
        if chance < _ALARM / len(tracks):
            streaks = True
            rising = (np.diff(track.values) >= 0).all() and track.values.any()
            notes.append(
                f"The residuals of {track.name!r} run in streaks (correlation {correlation:.2f} "
                "from one time to the next). The model misses something or the errors are not "
                "independent, so the intervals are too narrow."
            )
            if rising and track.since is None:
                notes[-1] += " If this column is a running total, add --cumulative."
    source = np.concatenate([np.full(len(track.t), i) for i, track in enumerate(tracks)])
    unevenness = _unevenness(residuals[telling], mu[telling], source[telling])
    if unevenness > 1:
        advice = _FOR_UNEVEN.get(objective.name, "Give weights, or try another --objective")
        notes.append(
            "The scatter of the residuals changes with the fitted value or between columns, so "
            f"the intervals may be too narrow. {advice}."
        )
    return ResidualPatterns(streaks, unevenness)


def _serial_correlation(t: np.ndarray, residuals: np.ndarray) -> tuple[float, float]:
    """Return the lag-1 correlation, and its one-sided p-value by von Neumann's ratio."""
    _, position, repeats = np.unique(t, return_inverse=True, return_counts=True)
    merged = np.bincount(position, residuals) / np.sqrt(repeats)
    count, total = len(merged), merged @ merged
    if count < 6 or total == 0:
        return 0.0, 1.0
    correlation = 1 - np.sum(np.diff(merged) ** 2) / (2 * total)
    spread = math.sqrt((count - 2) / (count**2 - 1))
    return float(correlation), float(special.ndtr(-correlation / spread))


def _unevenness(residuals: np.ndarray, mu: np.ndarray, source: np.ndarray) -> float:
    """Regress squared residuals on their column and fitted value (Breusch and Pagan's test).

    Return 1 if they are even, and otherwise the largest fitted variance over the mean one.
    """
    if len(residuals) < 6 or not residuals.any():
        return 1.0
    members = source[:, None] == np.unique(source)
    levels = members * mu[:, None]
    design = np.hstack([members, levels / np.maximum(abs(levels).max(axis=0), 1e-300)])
    slopes, _, rank, _ = np.linalg.lstsq(design, residuals**2 / np.mean(residuals**2), rcond=1e-8)
    variances = design @ slopes
    uneven = rank > 1 and special.chdtrc(rank - 1, np.sum((variances - 1) ** 2) / 2) < _ALARM
    return float(variances.max()) if uneven else 1.0


def check_bounds(unknowns: Unknowns, x: np.ndarray, notes: list[str]) -> None:
    for index in np.flatnonzero(unknowns.on_bound(x)).tolist():
        side = "lower" if x[index] == unknowns.lower[index] else "upper"
        notes.append(
            f"{unknowns.names[index]} is on its {side} bound, {x[index]:g}. It has no standard "
            "error, and its interval is one-sided."
        )


def check_signs(unknowns: Unknowns, x: np.ndarray, where: str, notes: list[str]) -> None:
    for name in unknowns.changed_sign(x):
        notes.append(
            f"{name} is negative{where}, although it started positive. If it cannot be, declare "
            f"its symbol with positive=True, or add --bounds {name}=0:inf."
        )


def check_identifiability(
    names: Sequence[str], information: Information, intervals: np.ndarray, notes: list[str]
) -> list[tuple[str, ...]]:
    """Say what the data do not determine, or barely. Return the groups of the first kind."""
    groups = [tuple(names[index] for index in group) for group in information.confounded()]
    for group in groups:
        notes.append(
            f"The data cannot tell {joined(group)} apart: near the estimates, other combinations "
            "fit equally well. Fix one of them, or observe more."
            if len(group) > 1
            else f"The data do not determine {group[0]}: near its estimate it has no effect of its "
            "own on what is observed. Fix it, or start it nearer to a plausible value."
        )
    correlations = information.correlations()
    entangled = np.abs(np.nan_to_num(correlations)) > _ENTANGLED
    for members in linked(entangled) if np.triu(entangled, 1).any() else ():
        if len(members) > 1:
            among = np.triu(correlations[np.ix_(members, members)], 1)
            most = among.flat[abs(among).argmax()]
            strongest = f"up to {most:.4f}" if len(members) > 2 else f"{most:.4f}"
            notes.append(
                f"The data can hardly tell {joined([names[i] for i in members])} apart "
                f"(correlation {strongest}): a change in one is largely made up by the rest."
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


def check_search(
    problem: Calibration,
    cost: float,
    tried: int,
    reached: int,
    patterns: ResidualPatterns,
    notes: list[str],
) -> None:
    """Say so if there is reason to think that a better minimum was missed."""
    rounding = len(problem.objective.y) * problem.objective.least_variance
    poor = cost > 1.2 * cost_of_constants(problem) + rounding
    reasons = {
        "The model fits worse than a constant would": poor,
        f"Only one of the {tried} starts reached this fit": tried > 1 and reached <= 1,
        "Only one start was tried": tried == 1 and patterns.streaks,
    }
    if reason := next((reason for reason, holds in reasons.items() if holds), None):
        notes.append(
            f"{reason}, so this may be a local minimum, and a better one may exist. Try other "
            "starting values, bounds or more --starts."
        )


def check_noise_levels(best: Estimate, notes: list[str]) -> None:
    """A column that the model can pass through exactly would seem to have no noise at all."""
    objective, columns = best.problem.objective, best.problem.observations.columns
    if len(objective.levels) < 2:
        return
    rows = objective.precisions(best.mu)[:, None] * best.optimum.trial.slopes
    leverages = np.einsum("ij,jk,ik->i", rows, best.information.inverse, rows)
    for column, freedom in zip(columns, np.bincount(objective.source, 1 - leverages), strict=True):
        if freedom < 2.5:
            notes.append(
                f"Column {column!r} has too few values for a level of noise of its own, so the "
                "intervals may be far too narrow. Use least squares with --weights instead."
            )


def check_freedom(noise: Noise, notes: list[str]) -> None:
    if noise.freedom < 5:
        freedom = counted(int(noise.freedom), "degree")
        notes.append(
            f"There are very few data: the noise is estimated with {freedom} of freedom, and the "
            "residuals cannot be checked."
        )


@dataclass(frozen=True)
class MemoryTest:
    """The fit with every free order at 1, and how it compares.

    Attributes:
        supported: Whether the data reject whole orders. None if that cannot be decided.
        verdict: The same in a sentence, with the reason.
        p_value: The chance of so large a gain if the order is 1 and the errors are as assumed.
        estimates: The estimates at order 1.
        sum_of_squares: The sum of squares at order 1.
        aic: The AIC at order 1.
    """

    supported: bool | None
    verdict: str
    p_value: float
    estimates: Mapping[str, float]
    sum_of_squares: float
    aic: float


def p_value(gain: float, noise: Noise, unknowns: Unknowns) -> float:
    """The chance that free orders lower the cost by `gain` or more when all are truly 1.

    An order that cannot pass 1 stays there in half of such data sets, so the statistic follows an
    equal mixture of two chi-squared laws (Self and Liang 1987). With several such orders the
    mixture used here bounds the true one from above (Kodde and Palm 1986).
    """
    statistic, count = gain / noise.variance, len(unknowns.orders)
    if statistic < 1e-6:
        return 1.0
    if any(1 in (unknowns.lower[index], unknowns.upper[index]) for index in unknowns.orders):
        return (noise.tail(statistic, count - 1) + noise.tail(statistic, count)) / 2
    return noise.tail(statistic, count)


def judge(
    gain: float,
    noise: Noise,
    unknowns: Unknowns,
    intervals: np.ndarray,
    patterns: ResidualPatterns,
    level: float,
    obstacle: str,
) -> tuple[bool | None, str, float]:
    """Return whether memory is supported, a sentence that says so, and the p-value."""
    chance = p_value(gain, noise, unknowns) if math.isfinite(gain) else math.nan
    shown = "p < 0.0001" if chance < 1e-4 else f"p = {chance:.2g}"
    better = f"a free order fits better than order 1 ({shown})"
    if obstacle:
        return None, f"Undecided: {obstacle}.", chance
    if chance >= 1 - level:
        verdict = f"The data do not support memory: order 1 fits about as well ({shown})."
        return False, verdict, chance
    low, high = intervals[list(unknowns.orders)].T
    if (high == 2).any() and ((high == 2) | ((low <= 1) & (high >= 1))).all():
        reason = "order 2, which has no memory either, is within its interval"
        return False, f"The data do not support memory: {better}, but {reason}.", chance
    if patterns.streaks:
        reason = "the residuals run in streaks, so the gain may come from another flaw"
        return None, f"Undecided: {better}, but {reason}.", chance
    if p_value(gain / patterns.unevenness, noise, unknowns) >= 1 - level:
        reason = "the uneven scatter of the residuals could account for that"
        return None, f"Undecided: {better}, but {reason}.", chance
    return True, f"The data support memory in this model: {better}.", chance


def check_indirect_orders(problem: Calibration, notes: list[str]) -> None:
    """Say why there is no test of memory for an order such as 1 - epsilon."""
    unknowns, variables = problem.unknowns, problem.trials.system.variables
    for index, (name, symbol) in enumerate(zip(unknowns.names, unknowns.symbols, strict=True)):
        if index not in unknowns.orders and "order" in variables.effects(symbol):
            notes.append(
                f"{name} changes an order through an expression, so it was not "
                "compared with order 1. For that, make the order a parameter of its own."
            )
