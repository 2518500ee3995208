"""The model's values for the observations at a point x, and their derivatives in x."""

import dataclasses
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from modelc.errors import SolverError, UsageError
from modelc.features import SOLVABLE, Support
from modelc.fitting.likelihoods import Objective
from modelc.fitting.observations import Observations, Track
from modelc.fitting.unknowns import Unknowns
from modelc.runtime import Solution, System
from modelc.runtime.problem import IVP
from modelc.runtime.run import Options, solve
from modelc.runtime.solution import Outputs
from modelc.runtime.tangent.sensitivities import Changes, Linearised, can_linearise, linearise

SUPPORT = Support("A fit", SOLVABLE)
FINEST_RTOL = 1e-10
_LEAST_BUDGET, _GREATEST_BUDGET, _BUDGET_FACTOR = 5_000, 1_000_000, 30


@dataclass(frozen=True)
class Trials:
    """Solves over the span of each group's data.

    Attributes:
        least_size: Below this, states need no relative accuracy.
        budget: The steps that a solve may take.
        forward: The unknowns that have forward sensitivities. The others move an operator, a delay
            or a switch.
        in_start: The parameters among them on which an initial value or slope depends.
    """

    system: System
    unknowns: Unknowns
    spans: Mapping[str, tuple[float, float]]
    least_size: float
    budget: int
    forward: frozenset[int] = frozenset()
    in_start: frozenset[int] = frozenset()

    @classmethod
    def prepare(cls, system: System, unknowns: Unknowns, observations: Observations) -> "Trials":
        """Allow a trial some multiple of the steps that the starting values take."""
        trials = cls(system, unknowns, _spans(observations), 0.0, _GREATEST_BUDGET)
        group = observations.groups[0]
        problem, _ = trials.pose(unknowns.start, group)
        SUPPORT.require(problem.features)
        sizes = np.abs([1, *problem.initial, *(abs(t.values).max() for t in observations.tracks)])
        trials = dataclasses.replace(trials, least_size=1e-2 * sizes[sizes > 0].min())
        try:
            longest = max(trials.spans, key=trials.spans.__getitem__)
            steps = trials.solve(unknowns.start, group=longest).stats["steps"]
        except SolverError:
            steps = 0
        budget = min(max(_BUDGET_FACTOR * steps, _LEAST_BUDGET), _GREATEST_BUDGET)
        return dataclasses.replace(trials, budget=budget, **trials._roles())

    def covering(self, observations: Observations) -> "Trials":
        """Return trials that reach the last of these observations."""
        spans = _spans(observations)
        growth = max((end - t0) / (self.spans[g][1] - t0) for g, (t0, end) in spans.items())
        return dataclasses.replace(self, spans=spans, budget=int(self.budget * max(growth, 1)))

    def pose(self, x: np.ndarray, group: str = "") -> tuple[IVP, Outputs]:
        return self.system.pose(self.spans[group], *self.unknowns.values(x, group))

    def solve(
        self, x: np.ndarray, rtol: float = FINEST_RTOL, group: str = "", t: np.ndarray | None = None
    ) -> Solution:
        problem, outputs = self.pose(x, group)
        return solve(problem, outputs, t, self._options(rtol))[
            0
        ]  # A trial's warnings are not shown.

    def linearise(
        self, x: np.ndarray, rtol: float, group: str, t: np.ndarray, indices: list[int]
    ) -> Linearised:
        """Solve, with the response to a small change in each of some `forward` unknowns."""
        problem, outputs = self.pose(x, group)
        changes = self._changes(x, group, indices)
        return linearise(problem, outputs, changes, t, self._options(rtol))

    def _options(self, rtol: float) -> Options:
        return Options(rtol, float(rtol * self.least_size), max_steps=self.budget)

    def _changes(self, x: np.ndarray, group: str, indices: list[int]) -> Changes:
        """Choose changes that stand clear of rounding, but do not magnify that in df/dp."""
        typical, (places, units) = self.unknowns.typical[indices], self._places
        scales = np.where(x[indices] != 0, abs(x[indices]), typical)
        sizes = np.minimum(1e-3 * np.maximum(scales, 0.1 * typical), 0.03 * scales)
        initial = units[indices] * sizes[:, None]
        slopes = np.zeros(initial.shape)
        for row, index in enumerate(indices):
            if index in self.in_start and places[index] >= 0:
                step = 1e-5 * scales[row] * (np.arange(len(x)) == index)
                ahead, behind = (self.pose(x + side * step, group)[0] for side in (1, -1))
                gain = sizes[row] / (2 * step[index])
                initial[row] = gain * (ahead.initial - behind.initial)
                slopes[row] = gain * (ahead.slopes - behind.slopes)
        return Changes(places[indices], sizes, scales, initial, slopes)

    @cached_property
    def _places(self) -> tuple[np.ndarray, np.ndarray]:
        """Each unknown's place among the parameters or -1, and its unit vector among the states."""
        symbols, places = self.unknowns.symbols, self.system.variables.parameters
        units = np.array(symbols)[:, None] == np.array(self.system.states)
        return np.array([places.get(name, -1) for name in symbols]), units.astype(float)

    def _roles(self) -> dict[str, Any]:
        """Sort the unknowns by what they move besides the right sides."""
        unknowns = self.unknowns
        if not can_linearise(self.system.equations):
            return {}
        at = {g: self.system.variables.at(*unknowns.values(unknowns.start, g)) for g in self.spans}
        owners = zip(unknowns.symbols, unknowns.groups, strict=True)
        effects = [at[group or next(iter(at))].effects(name) for name, group in owners]
        return {
            "forward": frozenset(i for i, moved in enumerate(effects) if moved <= {"start"}),
            "in_start": frozenset(i for i, moved in enumerate(effects) if "start" in moved),
        }


def _spans(observations: Observations) -> dict[str, tuple[float, float]]:
    ends: dict[str, float] = {}
    for track in observations.tracks:
        ends[track.group] = max(float(track.t[-1]), ends.get(track.group, observations.t0))
    return {group: (observations.t0, end) for group, end in ends.items()}


class Accuracy(NamedTuple):
    """The solver's tolerance, and whether differences are of second order.

    An adaptive solve is smooth in x only down to its tolerance, so a difference over the relative
    step h errs by rtol / h, plus h or h^2. That is 1e-3 and 1e-6 for the two below.
    """

    rtol: float
    central: bool


COARSE = Accuracy(1e-6, central=False)
FINE = Accuracy(FINEST_RTOL, central=True)


class Differences(NamedTuple):
    """`change` gives the model's values at a point less those at x, and `measure` their size."""

    change: Callable[[np.ndarray], np.ndarray]
    measure: Callable[[np.ndarray], float]
    unknowns: Unknowns
    accuracy: Accuracy

    def slope(self, x: np.ndarray, index: int, count: int) -> np.ndarray:
        """Lengthen the step until its effect stands clear of the solver's error, or give 0."""
        unknowns, (rtol, central) = self.unknowns, self.accuracy
        size, typical = abs(x[index]), unknowns.typical[index]
        longest = min(1e-2 * max(size, typical), (unknowns.upper - unknowns.lower)[index] / 4)
        share = max(1e-4, rtol**0.5)
        step = min(share * (max(size, 1e-8 * typical) if size else typical), longest)
        wanted = (1e5 if central else 30) * rtol
        while (slope := self._over(x, index, step)) is not None:
            effect = self.measure(step * slope)
            if effect >= wanted or step >= longest:
                return slope if effect > rtol else np.zeros(count)
            step = min(step * 3 * wanted / max(effect, rtol / 100), longest)
        return np.zeros(count)

    def _over(self, x: np.ndarray, index: int, step: float) -> np.ndarray | None:
        """Take a difference, on one side if the other is out of bounds or cannot be solved."""

        def rise(steps: int) -> np.ndarray | None:
            moved = x.copy()
            moved[index] += steps * step
            if not self.unknowns.lower[index] <= moved[index] <= self.unknowns.upper[index]:
                return None
            change = self.change(moved)
            return None if np.isnan(change[0]) else change

        ahead = rise(1)
        behind = rise(-1) if self.accuracy.central or ahead is None else None
        if ahead is not None and behind is not None:
            return (ahead - behind) / (2 * step)
        side, near = (1, ahead) if behind is None else (-1, behind)
        if near is None:
            return None
        far = rise(2 * side) if self.accuracy.central else None
        return side * (near if far is None else 2 * near - far / 2) / step


_HUGE = 1e100  # Squares of anything larger may overflow.
_FAILED = (SolverError, UsageError)  # The latter: x makes an order or a delay invalid.


class _Reading(NamedTuple):
    """Where one group's observations come from: `targets` at `times`. An increment has two."""

    times: np.ndarray
    targets: list[str]
    rows: np.ndarray
    target: np.ndarray
    end: np.ndarray
    since: np.ndarray
    rising: np.ndarray

    def pick(self, table: np.ndarray) -> np.ndarray:
        """Take the observations from an array whose first axes are targets and times."""
        values = table[self.target, self.end]
        if self.rising.size:
            values[self.rising] -= table[self.target[self.rising], self.since[self.rising]]
        return values


@dataclass(frozen=True)
class Calibration:
    """A model against observations. The unknowns at the positions `held` are not varied."""

    trials: Trials
    observations: Observations
    objective: Objective
    held: frozenset[int] = frozenset()

    @property
    def unknowns(self) -> Unknowns:
        return self.trials.unknowns

    @cached_property
    def moving(self) -> np.ndarray:
        return np.array([i for i in range(len(self.unknowns.names)) if i not in self.held], int)

    def holding(self, indices: Iterable[int]) -> "Calibration":
        return self._variant(held=self.held | set(map(int, indices)))

    def judged_by(self, objective: Objective) -> "Calibration":
        return self._variant(objective=objective)

    def by_differences(self) -> "Calibration":
        return self._variant(trials=dataclasses.replace(self.trials, forward=frozenset()))

    def watching(self, tracks: Sequence[Track]) -> "Calibration":
        """Add tracks that have no weight, so that each trial gives their values too."""
        observations = dataclasses.replace(
            self.observations, tracks=[*self.observations.tracks, *tracks]
        )
        own, more = self.objective, (0, sum(len(track.t) for track in tracks))
        y, w, source = np.pad(own.y, more, "edge"), np.pad(own.w, more), np.pad(own.source, more)
        objective = dataclasses.replace(own, y=y, w=w, source=source)
        return Calibration(self.trials.covering(observations), observations, objective, self.held)

    def predict(self, x: np.ndarray, accuracy: Accuracy = FINE) -> np.ndarray:
        """Return the model's value for each observation, or NaNs if it cannot be solved at x."""
        return self._predict(x, accuracy, np.empty(len(self.objective.y)), self._readings)

    def attempt(self, x: np.ndarray, accuracy: Accuracy = FINE) -> "Trial":
        """Predict, with the forward sensitivities from the same solves."""
        mu, rises = np.empty(len(self.objective.y)), np.zeros((len(self.objective.y), len(x)))
        sizes, forward = np.zeros(len(x)), self.trials.forward - self.held
        try:
            for group, reading in self._readings.items():
                if not (indices := [i for i in self.unknowns.acting_on(group) if i in forward]):
                    mu[reading.rows] = self._values(x, accuracy, group)
                    continue
                with np.errstate(all="ignore"):
                    found = self.trials.linearise(x, accuracy.rtol, group, reading.times, indices)
                    table = reading.pick(found.values(reading.targets))
                mu[reading.rows], rises[reading.rows[:, None], indices] = table[:, 0], table[:, 1:]
                sizes[indices] = found.changes.sizes
        except _FAILED:
            mu[:] = math.nan
        if not ((np.abs(mu) < _HUGE).all() and np.isfinite(rises).all()):
            # The model may well solve where its Jacobian is not finite.
            mu = self.predict(x, accuracy) if forward else np.full(len(mu), math.nan)
            rises[:] = 0
        return Trial(self, x, accuracy, mu, rises, sizes)

    def cost(self, x: np.ndarray, accuracy: Accuracy = FINE) -> float:
        return self.cost_of(self.predict(x, accuracy))

    def cost_of(self, mu: np.ndarray) -> float:
        if math.isnan(mu[0]):
            return math.inf
        residuals = self.objective.residuals(mu)
        return float(residuals @ residuals)

    def relative_size(self, change: np.ndarray, mu: np.ndarray) -> np.ndarray:
        """Measure each column of `change` against the largest value in each track."""
        firsts = [span.start for span in self.observations.spans]
        wholes = np.maximum(np.maximum.reduceat(abs(mu), firsts), self.trials.least_size)
        return (np.maximum.reduceat(abs(change), firsts).T / wholes).max(axis=-1)

    def difference(
        self, x: np.ndarray, mu: np.ndarray, index: int, accuracy: Accuracy
    ) -> np.ndarray:
        """Return d mu / d x[index] from further solves, of the groups that it acts on."""
        groups = [self.unknowns.groups[index]] if self.unknowns.groups[index] else self._readings
        return Differences(
            lambda moved: self._predict(moved, accuracy, mu.copy(), groups) - mu,
            lambda change: float(self.relative_size(change, mu)),
            self.unknowns,
            accuracy,
        ).slope(x, index, len(mu))

    def _predict(
        self, x: np.ndarray, accuracy: Accuracy, mu: np.ndarray, groups: Iterable[str]
    ) -> np.ndarray:
        with suppress(*_FAILED):
            for group in groups:
                mu[self._readings[group].rows] = self._values(x, accuracy, group)
            if (np.abs(mu) < _HUGE).all():
                return mu
        return np.full(len(mu), math.nan)

    def _values(self, x: np.ndarray, accuracy: Accuracy, group: str) -> np.ndarray:
        reading = self._readings[group]
        with np.errstate(all="ignore"):
            solution = self.trials.solve(x, accuracy.rtol, group, reading.times)
            if solution.t.size < reading.times.size:  # An event has ended the run.
                return np.full(len(reading.rows), math.nan)
            return reading.pick(np.array([solution[name] for name in reading.targets]))

    @cached_property
    def _readings(self) -> dict[str, _Reading]:
        return {group: _reading(self.observations, group) for group in self.observations.groups}

    def _variant(self, **changes: object) -> "Calibration":
        variant = dataclasses.replace(self, **changes)  # type: ignore[arg-type]
        vars(variant)["_readings"] = self._readings
        return variant


@dataclass(frozen=True)
class Trial:
    """The model's values `mu` at x, and their `rises` under a change of each of `sizes` in x."""

    problem: Calibration
    x: np.ndarray
    accuracy: Accuracy
    mu: np.ndarray
    rises: np.ndarray
    sizes: np.ndarray

    @property
    def slopes(self) -> np.ndarray:
        """d mu / d x for each moving unknown. A rise that may be the solver's error is not used."""
        if "_slopes" not in vars(self):  # cached_property would lock out other threads.
            problem, least = self.problem, 1e5 * self.accuracy.rtol if self.accuracy.central else 0
            clear = problem.relative_size(self.rises, self.mu) > max(least, 1e-11)
            slopes = self.rises / np.where(clear, self.sizes, 1)
            for index in problem.moving[~clear[problem.moving]].tolist():
                slopes[:, index] = problem.difference(self.x, self.mu, index, self.accuracy)
            vars(self)["_slopes"] = slopes[:, problem.moving]
        return vars(self)["_slopes"]

    def is_confirmed(self) -> bool:
        """Check the forward sensitivities by one difference. They miss a jump that moves."""
        problem, unknowns = self.problem, self.problem.unknowns
        used = self.sizes[problem.moving] > 0
        indices, slopes = problem.moving[used], self.slopes[:, used]
        if not len(indices):
            return True
        effects, x = np.maximum(problem.relative_size(slopes, self.mu), 1e-100), self.x.copy()
        steps = np.minimum(1e-6 / effects, 1e-5 * unknowns.sizes(x)[indices])
        steps *= np.where(x[indices] + 2 * steps > unknowns.upper[indices], -1, 1)
        x[indices] += steps
        miss = problem.predict(x) - self.mu - slopes @ steps
        return not problem.relative_size(miss, self.mu) > 3e-8


def _reading(observations: Observations, group: str) -> _Reading:
    pairs = zip(observations.tracks, observations.spans, strict=True)
    tracks, spans = zip(*(pair for pair in pairs if pair[0].group == group), strict=True)
    targets, counts = list(dict.fromkeys(t.target for t in tracks)), [len(t.t) for t in tracks]
    moments = [t.t for t in tracks] + [t.t if t.since is None else t.since for t in tracks]
    times, places = np.unique(np.concatenate(moments), return_inverse=True)
    return _Reading(
        times,
        targets,
        np.concatenate([np.arange(span.start, span.stop) for span in spans]),
        np.repeat([targets.index(track.target) for track in tracks], counts),
        places[: sum(counts)],
        places[sum(counts) :],
        np.flatnonzero(np.repeat([track.since is not None for track in tracks], counts)),
    )


def observed(solution: Solution, track: Track) -> np.ndarray:
    """Return what a track would hold if it were free of noise."""
    values = solution(track.t, track.target)
    return values if track.since is None else values - solution(track.since, track.target)


_DECADES = 15
_NOTICEABLE = 0.1  # A change in the model's values, as a share of the data's size.


def with_scales(problem: Calibration) -> Calibration:
    """Find the typical size of each unknown that neither its start nor its bounds suggest."""
    unknowns = problem.unknowns
    typical = unknowns.typical.copy()
    for index in np.flatnonzero((unknowns.start == 0) & np.isinf(unknowns.upper - unknowns.lower)):
        typical[index] = _scale(problem, int(index))
    return _resized(problem, typical)


def no_larger_than_needed(problem: Calibration, at: Trial) -> Calibration:
    """Lower the typical size of each unknown that has proved to start far too high."""
    with np.errstate(all="ignore"):
        telling = np.linalg.norm(at.mu) / np.linalg.norm(at.slopes, axis=0)
    return _resized(problem, np.fmin(problem.unknowns.typical, 10 * np.maximum(abs(at.x), telling)))


def _resized(problem: Calibration, typical: np.ndarray) -> Calibration:
    unknowns = replace(problem.unknowns, typical=np.maximum(typical, 1e-100))
    return replace(problem, trials=replace(problem.trials, unknowns=unknowns))


def _scale(problem: Calibration, index: int) -> float:
    """Return ten times the least power of 10 that has a noticeable effect, or 1 if none has."""
    unknowns, objective = problem.unknowns, problem.objective
    before = problem.predict(unknowns.start, COARSE)
    enough = _NOTICEABLE**2 * (objective.w @ objective.y**2)

    def effect(power: int) -> float:
        x = unknowns.start.copy()
        x[index] = 10.0**power if unknowns.upper[index] == np.inf else -(10.0**power)
        return float(objective.w @ (problem.predict(x, COARSE) - before) ** 2)  # NaN if it fails.

    if effect(0) < enough:
        power = next((p for p in range(1, _DECADES) if effect(p) >= enough), None)
    else:
        power = next((p + 1 for p in range(-1, -_DECADES, -1) if effect(p) < enough), None)
    return 1.0 if power is None else 10.0 ** (power + 1)
