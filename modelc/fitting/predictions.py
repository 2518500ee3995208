"""What follows from an estimate, with intervals: curves, forecasts, R0 and R(t).

The interval of a value is its range over all the fits that the data allow at this level. Its ends
are found by a profile, on which one more residual pulls the value away from its estimate. Values
that move together share their ends, so a few profiles serve a whole curve.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from dateutil.relativedelta import relativedelta

from modelc.errors import SolverError, UsageError, collecting_warnings
from modelc.fitting.likelihoods import Objective
from modelc.fitting.observations import Observations, Track, in_group
from modelc.fitting.search import Optimum, Settings
from modelc.fitting.uncertainty import Estimate, Walk, around

_FEWEST, _MOST = 6, 30  # Times that get profiles of their own, on one curve.
_ALIKE = 0.995  # The correlation at which a time can use the profiles of another.
_SLACK = 0.3  # The pull's own standard deviation, in standard errors of the value.


class Band(NamedTuple):
    mean: np.ndarray
    low: np.ndarray
    high: np.ndarray


def find_bands(best: Estimate, tracks: Sequence[Track], settings: Settings) -> list[Band] | None:
    """Return a band for each of `tracks`, or None if the model cannot be solved that far."""
    problem = best.problem.watching(tracks)
    trial = problem.attempt(best.optimum.x)
    if math.isnan(trial.mu[0]):
        return None
    wide = replace(best, problem=problem, optimum=Optimum(trial, best.optimum.cost))
    spans, mu = problem.observations.spans[-len(tracks) :], trial.mu
    errors = np.zeros(len(mu))
    errors[len(best.mu) :] = [best.standard_error(row) for row in trial.slopes[len(best.mu) :]]
    target = best.noise.quantile(settings.level)
    if settings.profiles:
        rows = [row for span in spans for row in _anchors(wide, errors, span)]
        walks = [_Pulling(wide, side, row) for row in rows for side in (-1, 1)]
        ends = settings.map(lambda walk: walk.to_height(target), walks, "profiles")
        met = [mu, *(_stretched(mu, end.probe.optimum.trial.mu, end.factor) for end in ends)]
        low, high = np.min(met, axis=0), np.max(met, axis=0)
    else:
        logarithmic = problem.objective.positive & (mu > 0)
        low, high = around(mu, target * errors, logarithmic)
    low[np.isinf(errors)], high[np.isinf(errors)] = -math.inf, math.inf
    return [Band(mu[span], low[span], high[span]) for span in spans]


def _stretched(mu: np.ndarray, moved: np.ndarray, factor: float) -> np.ndarray:
    with np.errstate(all="ignore"):
        ratios = moved / mu
        return np.where(
            (ratios > 0) & (ratios < 1e100), mu * ratios**factor, mu + (moved - mu) * factor
        )


def _anchors(wide: Estimate, errors: np.ndarray, span: slice) -> list[int]:
    """Choose evenly spaced times, then each time that is least like those chosen."""
    errors = errors[span]
    rows = np.flatnonzero(np.isfinite(errors) & (errors > 1e-9 * abs(wide.mu[span]).max()))
    if not len(rows):
        return []
    slopes = wide.optimum.trial.slopes[span][rows] / errors[rows, None]
    pulls = wide.noise.variance * wide.information.inverse @ slopes.T
    chosen = np.unique(np.linspace(0, len(rows) - 1, _FEWEST).round().astype(int)).tolist()
    while len(chosen) < _MOST:
        likeness = abs(slopes @ pulls[:, chosen]).max(axis=1)
        if likeness.min() > _ALIKE:
            break
        chosen.append(int(likeness.argmin()))
    return (span.start + rows[chosen]).tolist()


@dataclass(frozen=True)
class _Pulling(Walk):
    """The profile of the model's value in one row, or of its logarithm if it must be positive."""

    row: int

    @cached_property
    def logarithmic(self) -> bool:
        return bool(self.best.problem.objective.positive and self.best.mu[self.row] > 0)

    @cached_property
    def gradient(self) -> np.ndarray:
        slopes = self.best.optimum.trial.slopes[self.row]
        return slopes / self.best.mu[self.row] if self.logarithmic else slopes

    @property
    def size(self) -> float:
        return 4.0 if self.logarithmic else max(abs(self.best.mu[self.row]), 10 * self.error)

    @property
    def room(self) -> float:
        return 30.0 if self.logarithmic else super().room

    def refit(self, distance: float, guesses: np.ndarray) -> tuple[Optimum, float]:
        problem, value = self.best.problem, self.best.mu[self.row]
        move = self.side * distance * (1 + _SLACK**2)
        aim = (math.log(value) if self.logarithmic else value) + move
        weight = math.sqrt(self.best.noise.variance) / (_SLACK * min(self.error, self.size))
        pulled: Any = _Pulled(problem.objective, self.row, aim, weight, self.logarithmic)
        optimum = self.descend_from(problem.judged_by(pulled), guesses, 1e-3)
        return optimum, problem.cost_of(optimum.trial.mu)


@dataclass(frozen=True)
class _Pulled:
    """What a descent needs of an objective, with one residual that draws a value towards `aim`."""

    objective: Objective
    row: int
    aim: float
    weight: float
    logarithmic: bool

    @property
    def y(self) -> np.ndarray:
        return self.objective.y

    @property
    def least_variance(self) -> float:
        return self.objective.least_variance

    def residuals(self, mu: np.ndarray) -> np.ndarray:
        residuals, value = self.objective.residuals(mu), mu[self.row]
        scaled = math.log(max(value, 1e-300)) if self.logarithmic else value
        residuals[self.row] = self.weight * (self.aim - scaled)
        return residuals

    def slopes(self, mu: np.ndarray) -> np.ndarray:
        slopes = self.objective.slopes(mu)
        slopes[self.row] = -self.weight / (max(mu[self.row], 1e-300) if self.logarithmic else 1)
        return slopes


MAX_POINTS = 10_000
_LEVELS = 200  # The most times at which a level is forecast.


def continued(observations: Observations, track: Track, span: float) -> Track:
    """Return the rows that would follow a track for `span`, as often as it has had them."""
    last, times = float(track.t[-1]), np.unique(np.append(track.t, observations.t0))
    gaps = np.diff(times) if track.since is None else track.t - track.since
    gap = float(np.sort(gaps)[(len(gaps) - 1) // 2]) if len(gaps) else span
    if track.since is None:
        count = min(math.ceil(span / gap * (1 - 1e-9)), _LEVELS)
        t = last + np.minimum(max(gap, span / _LEVELS) * np.arange(1, count + 1), span)
    elif (count := max(1, math.floor(span / gap + 0.05))) > MAX_POINTS:
        raise UsageError(
            f"--forecast {span:g} is {count:,} counts, and the limit is {MAX_POINTS:,}."
        )
    elif observations.origin and 27.9 < gap * observations.days < 31.1 and np.ptp(gaps) > 0:
        end = observations.date(last)
        day = 31 if (end + relativedelta(days=1)).day == 1 else end.day
        months = (end + relativedelta(months=n, day=day) - end for n in range(1, count + 1))
        t = last + np.array([length.days for length in months]) / observations.days
    else:
        t = last + gap * np.arange(1, count + 1)
    since = None if track.since is None else np.append(last, t[:-1])
    weights = np.full(count, track.weights[-1])
    return replace(track, t=t, since=since, values=np.zeros(count), weights=weights)


def for_observations(best: Estimate, track: Track, band: Band, level: float) -> Band:
    """Widen the band of the mean by the noise. The two add in squares, as residuals."""
    own, column = best.problem.objective, best.problem.observations.columns.index(track.column)
    weights = np.ones(len(track.t)) if own.counts else track.weights
    objective = replace(own, w=weights, source=np.full(len(track.t), column))
    noise = best.noise.quantile(level) * math.sqrt(best.noise.variance)
    ends = []
    for side, end in ((-1, band.low), (1, band.high)):
        known = np.isfinite(end)
        end = np.where(known, np.maximum(end, 0) if own.positive else end, band.mean)
        wanted = np.hypot(replace(objective, y=end).residuals(band.mean), noise)
        ends.append(
            np.where(known, _at_residual(objective, band.mean, side, wanted), side * math.inf)
        )
    low, high = np.maximum(ends, 0) if own.positive else ends
    if own.counts:
        low = np.minimum(np.round(low), np.floor(band.mean))
        high = np.maximum(np.round(high), np.ceil(band.mean))
    return Band(band.mean, low, high)


def _at_residual(objective: Objective, mu: np.ndarray, side: int, wanted: np.ndarray) -> np.ndarray:
    """Find the observations on one side of mu whose residuals have this size, by bisection."""

    def at(distance: np.ndarray) -> np.ndarray:
        y = mu + side * np.exp(distance)
        return np.maximum(y, 0) if objective.positive else y

    near, far = np.full((2, len(mu)), [[-200.0], [200.0]])
    for _ in range(50):
        middle = (near + far) / 2
        with np.errstate(all="ignore"):
            short = abs(replace(objective, y=at(middle)).residuals(mu)) < wanted
        near, far = np.where(short, middle, near), np.where(short, far, middle)
    return at(far)


EFFECTIVE = "R(t)"


class FittedR0(NamedTuple):
    """The fields are those of `Fit`."""

    r0: float | None = None
    r0_standard_error: float | None = None
    r0_interval: tuple[float, float] | None = None


def basic(module: Any, best: Estimate, group: str, level: float, notes: list[str]) -> FittedR0:
    """Return R0. Where the rates change with time, it is that of the rates at the start."""
    problem, x = best.problem, best.optimum.x

    def from_formula(point: np.ndarray) -> np.ndarray:
        return np.array([module.r0(*problem.unknowns.values(point, group))])

    def at_start(point: np.ndarray) -> np.ndarray:
        posed, _ = problem.trials.pose(point, group)
        healthy = module._infection.start(posed.initial, posed.parameters)
        return module._infection.effective([posed.start], [healthy], posed.parameters)

    function, changing = from_formula, changes_with_time(module)
    with collecting_warnings() as doubts:
        value = float(_safely(function, x, 1)[0])
        # The formula needs rates that stay constant for a while, and begins where the spec does.
        if changing and (math.isnan(value) or problem.observations.t0 != module._system.t_span[0]):
            function, value = at_start, float(_safely(at_start, x, 1)[0])
        if not math.isfinite(value):
            return FittedR0()
    notes += [doubt for doubt in doubts if doubt not in notes]
    (error,) = _errors(function, best, group, np.array([value]), 1e-5)
    low, high = around(value, best.noise.quantile(level) * error, value > 0)
    return FittedR0(value, float(error), (float(low), float(high)))


def effective(module: Any, best: Estimate, group: str, t: np.ndarray, level: float) -> Band:
    """Return R(t) along the fitted solution. The problem of `best` must reach these times."""

    def along(point: np.ndarray) -> np.ndarray:
        return module.rt(best.problem.trials.solve(point, group=group), t)

    values = _safely(along, best.optimum.x, len(t))
    widths = best.noise.quantile(level) * _errors(along, best, group, values, 1e-4)
    return Band(values, *around(values, widths, values > 0))


def has_effective(module: Any) -> bool:
    return getattr(module, "_infection", None) is not None


def changes_with_time(module: Any) -> bool:
    """Whether the rates of infection change by themselves, and not only with the states."""
    return has_effective(module) and (module._infection.timed or module._infection.eventful)


def _safely(function: Callable[[np.ndarray], np.ndarray], x: np.ndarray, size: int) -> np.ndarray:
    try:
        with np.errstate(all="ignore"):
            return np.asarray(function(x), float)
    except (UsageError, SolverError):
        return np.full(size, math.nan)


def _errors(
    function: Callable[[np.ndarray], np.ndarray],
    best: Estimate,
    group: str,
    values: np.ndarray,
    share: float,
) -> np.ndarray:
    """Return the standard errors of `values`, from differences that stay within the bounds."""
    unknowns, x = best.problem.unknowns, best.optimum.x
    gradients, steps = np.zeros((len(values), len(x))), np.diag(share * unknowns.sizes(x))
    with collecting_warnings():
        for index in unknowns.acting_on(group):
            high, low = np.clip(
                [x + steps[index], x - steps[index]], unknowns.lower, unknowns.upper
            )
            rise = _safely(function, high, len(values)) - _safely(function, low, len(values))
            rise[np.abs(rise) < 1e-8 * share * abs(values)] = 0  # rounding
            gradients[:, index] = rise / (high - low)[index]
    return np.array([best.standard_error(gradient) for gradient in gradients])


Curves = dict[str, dict[str, Any]]

_POINTS = 100


class WantedCurves(NamedTuple):
    """The rows to forecast, and the names to give bands for."""

    ahead: Sequence[Track] = ()
    names: Sequence[str] = ()


def forecast(
    best: Estimate, wanted: WantedCurves, settings: Settings, notes: list[str]
) -> Curves | None:
    if not (wanted.ahead and (bands := _found(best, wanted.ahead, settings, "forecast", notes))):
        return None
    return {
        track.name: _curve(
            best.problem.observations, track.t, for_observations(best, track, band, settings.level)
        )
        | {"mean_low": band.low, "mean_high": band.high}
        for track, band in zip(wanted.ahead, bands, strict=True)
    }


def bands(
    module: Any, best: Estimate, wanted: WantedCurves, settings: Settings, notes: list[str]
) -> Curves:
    """Give each name's band from the start to the end of the data, or of the forecast."""
    observations, curves = best.problem.observations, Curves()
    for group in observations.groups if wanted.names else ():
        own = [t.t for t in (*observations.tracks, *wanted.ahead) if t.group == group]
        t = np.unique(np.concatenate([[observations.t0], *own]))
        t = t[np.unique(np.linspace(0, len(t) - 1, _POINTS).round().astype(int))]
        tracks = [Track(name, name, t, None, 0 * t, 0 * t, group) for name in wanted.names]
        solved = [track for track in tracks if track.target != EFFECTIVE]
        found = _found(best, solved, settings, "band", notes) if solved else []
        for track, band in zip(solved, found, strict=False):
            curves[track.name] = _curve(observations, t, band)
        if EFFECTIVE in wanted.names:
            wide = replace(best, problem=best.problem.watching(tracks))
            band = effective(module, wide, group, t, settings.level)
            curves[in_group(EFFECTIVE, group)] = _curve(observations, t, band)
    return curves


def _found(
    best: Estimate, tracks: Sequence[Track], settings: Settings, kind: str, notes: list[str]
) -> list[Band]:
    if (found := find_bands(best, tracks, settings)) is None:
        end = max(track.t[-1] for track in tracks)
        notes.append(f"There is no {kind}: the fitted model has no finite value up to t = {end:g}.")
        return []
    for track, band in zip(tracks, found, strict=True):
        if np.isinf(band.high).any():
            notes.append(
                f"The {kind} of {track.name!r} has no limits, since it depends on what the data "
                "do not determine."
            )
    return found


def _curve(observations: Observations, t: np.ndarray, band: Band) -> dict[str, Any]:
    curve: dict[str, Any] = {"t": t, **band._asdict()}
    if observations.origin:
        curve["date"] = [observations.written(time) for time in t.tolist()]
    return curve
