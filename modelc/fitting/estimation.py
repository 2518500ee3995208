"""`fit`: read the data, pose the problem, estimate, and summarise with every caveat."""

import math
import shlex
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from modelc.arguments import as_names, by_name, name_of, positive, thread_count, whole_number
from modelc.errors import SolverError, UsageError, unknown_name, warn
from modelc.fitting import diagnostics, predictions
from modelc.fitting.calibration import Calibration, Trials, no_larger_than_needed, with_scales
from modelc.fitting.diagnostics import MemoryTest, judge
from modelc.fitting.likelihoods import (
    LeastSquares,
    LogNormal,
    NegativeBinomial,
    Normal,
    Objective,
    Poisson,
)
from modelc.fitting.observations import Counting, Observations, gather, layout_warnings
from modelc.fitting.predictions import WantedCurves, continued
from modelc.fitting.result import Fit
from modelc.fitting.search import Optimum, Settings, best_of, descend, polish, reached, search
from modelc.fitting.uncertainty import NEGLIGIBLE, Estimate, assess, profile_intervals
from modelc.fitting.unknowns import Bounds, Unknowns, check_names, choose_unknowns
from modelc.runtime import Solution
from modelc.runtime.system import System, module_of, system_of
from modelc.tables import MissingColumn, Reading, Series, read_series

_KINDS: list[type[Objective]] = [LeastSquares, Normal, LogNormal, Poisson, NegativeBinomial]
OBJECTIVES = {kind.name: kind for kind in _KINDS}


class Read(NamedTuple):
    """Observations, with the warnings about the table's layout and the notes on reading it."""

    observations: Observations
    warnings: list[str]
    notes: list[str]


def observations_in(
    data: Any,
    system: System,
    observe: Any,
    increments: Any,
    weights: Any,
    kind: type[Objective],
    reading: Reading,
    counting: Counting,
) -> Read:
    targets = _targets(system, observe)
    counted = [*counting.cumulative, *filter(None, [counting.count_rows])]
    rising = [_column(name, targets) for name in (*as_names(increments, "increments"), *counted)]
    if counting.count_rows and (len(targets) > 1 or counting.cumulative):
        raise UsageError("With --count-rows, the count is the one column that can be observed.")
    for option in ("period", "corrections"):
        if getattr(counting, option) and not rising:
            raise UsageError(f"--{option} needs counts. Add --increments or --cumulative.")
    if not isinstance(weights, Mapping | None):
        weights = dict.fromkeys(targets, weights)
    weights = {_column(name, targets): w for name, w in by_name(weights, "weights").items()}
    columns = [*targets, *(weight for weight in weights.values() if isinstance(weight, str))]
    series = _series(data, system, list(dict.fromkeys(columns)), rising, reading)
    notes = list(series.notes)
    observations = gather(series, targets, rising, weights, kind.counts, notes, counting)
    used = {column for _, column in system.equations.pattern}
    counters = [name for place, name in enumerate(system.states) if place not in used]
    warnings = layout_warnings(series, targets, rising, counting, counters, reading.dated)
    return Read(observations, list(warnings), list(dict.fromkeys(notes)))


def calibrate(
    system: System, unknowns: Unknowns, observations: Observations, kind: type[Objective]
) -> Calibration:
    y, w = observations.joined("values"), observations.joined("weights")
    if len(y) <= len(unknowns.names):
        raise UsageError(
            f"Too few data: {len(y)} usable values for {len(unknowns.names)} free names. "
            "A fit needs more values than free names."
        )
    for track in observations.tracks if kind is LogNormal else ():
        if track.values.min() <= 0:
            raise UsageError(
                f"The log-normal objective needs positive values, but {track.name!r} is "
                f"{track.values.min():g} at t = {track.t[track.values.argmin()]:g}. Leave such "
                "rows out with --missing 0, or for counts use --objective negative-binomial."
            )
    objective = kind(y, w, observations.sources()).tuned(None)
    trials = Trials.prepare(system, unknowns, observations)
    return with_scales(Calibration(trials, observations, objective))


def _series(
    data: Any, system: System, columns: list[str], rising: list[str], reading: Reading
) -> Series:
    try:
        series = read_series(data, columns, system.t_span, **vars(reading))
    except MissingColumn as error:
        if reading.count_rows or [error.name] != columns or not rising:
            raise
        advice = f"If each row is one case, add --count-rows {shlex.quote(error.name)}."
        raise UsageError(f"{error} {advice}") from None
    if reading.time is None and series.time_name in (*system.states, *system.outputs.names):
        raise UsageError(
            f"The first column, {series.time_name!r}, would be time, but the model has a state or "
            "an output of that name. Name the time column with --time."
        )
    return series


def _targets(system: System, observe: Any) -> dict[str, str]:
    if not isinstance(observe, Mapping):
        observe = {name: name for name in as_names(observe, "observe")}
    targets = {column: name_of(target) for column, target in by_name(observe, "observe").items()}
    known = [*system.states, *system.outputs.names]
    if not targets:
        raise UsageError("Nothing is observed. Name a column and the state or output it measures.")
    for target in targets.values():
        if target not in known:
            raise unknown_name("state or output", target, known)
    return targets


def _column(name: str, targets: Mapping[str, str]) -> str:
    if name not in targets:
        raise unknown_name("observed column", name, targets)
    return name


_RESTARTS = 3
_TUNINGS = 40


@dataclass(frozen=True)
class Outcome:
    """`ordinary` is the estimate with all free orders at 1, and `ends` is where each start led.

    `gain` is the cost at order 1 less the least cost, both at the best fit's levels of noise.
    """

    best: Estimate
    intervals: np.ndarray
    ordinary: Estimate | None
    gain: float
    ends: list[Optimum]


def estimate(problem: Calibration, settings: Settings) -> Outcome:
    """Search, then profile. A profile that passes a better point starts again from there."""
    problem, ends, optimum = find_optimum(problem, settings)
    rival = _at_order_one(problem, optimum, settings)
    if rival and rival.cost < optimum.cost and problem.unknowns.admit(rival.x):
        problem, optimum = _finish(problem, rival.x)
    for _ in range(_RESTARTS):
        best = assess(problem, optimum)
        best = replace(best, problem=no_larger_than_needed(problem, best.optimum.trial))
        if not settings.profiles:
            intervals = best.linear_intervals(settings.level)
            break
        intervals, lowest = profile_intervals(best, settings)
        if lowest.cost >= optimum.cost - NEGLIGIBLE * best.noise.variance:
            break
        problem, optimum = _finish(problem, lowest.x)
    else:
        best = replace(best, converged=False)
    ends = [Optimum(end.trial, best.problem.cost_of(end.trial.mu)) for end in ends]
    if rival is None:
        return Outcome(best, intervals, None, math.nan, ends)
    ordinary, gain = problem.holding(problem.unknowns.orders), rival.cost - best.optimum.cost
    if problem.objective.levels:
        gain = polish(ordinary, rival.x).cost - best.optimum.cost
        ordinary, rival = _finish(ordinary, rival.x)
    return Outcome(best, intervals, assess(ordinary, rival), gain, ends)


def find_optimum(
    problem: Calibration, settings: Settings
) -> tuple[Calibration, list[Optimum], Optimum]:
    """Return the problem with its levels of noise, the end of each start, and the best point."""
    ends = search(problem, (), settings)
    for _ in range(_RESTARTS if problem.objective.levels else 0):
        if math.isinf((best := best_of(problem, ends)).cost):
            break
        problem, tuned = _tune(problem, best)
        ends = settings.map(partial(descend, problem), [end.trial for end in ends], "starts")
        if min(end.cost for end in ends) > tuned.cost - NEGLIGIBLE:
            break
    optimum = _polish_best(problem, ends)
    if math.isinf(optimum.cost):
        _explain_failure(problem, len(ends))
    if not optimum.trial.is_confirmed():
        return find_optimum(problem.by_differences(), settings)
    return problem, ends, optimum


def _polish_best(problem: Calibration, ends: list[Optimum]) -> Optimum:
    left = list(ends)
    while True:  # A point may solve at the search's tolerance and fail at the final one.
        chosen = best_of(problem, left)
        left = [end for end in left if end is not chosen]
        optimum = polish(problem, chosen.x)
        if math.isfinite(optimum.cost) or not left:
            return optimum


def _tune(problem: Calibration, optimum: Optimum) -> tuple[Calibration, Optimum]:
    """Estimate the levels of noise and the model in turn, until both stand still."""
    for _ in range(_TUNINGS):
        before = problem.objective.levels
        problem = problem.judged_by(problem.objective.tuned(optimum.trial.mu))
        optimum = descend(problem, optimum.trial, tolerance=1e-7)
        if np.allclose(problem.objective.levels, before, rtol=1e-3, atol=0):
            break
    return problem, optimum


def _finish(problem: Calibration, x: np.ndarray) -> tuple[Calibration, Optimum]:
    if problem.objective.levels:
        problem, tuned = _tune(problem, descend(problem, x))
        x = tuned.x
    return problem, polish(problem, x)


def _at_order_one(problem: Calibration, free: Optimum, settings: Settings) -> Optimum | None:
    """Search as hard at order 1 as with a free order, or the comparison would be unfair."""
    if not (orders := list(problem.unknowns.orders)):
        return None
    ordinary, hint = problem.holding(orders), free.x.copy()
    hint[orders] = 1
    if (hint == free.x).all():
        return free
    optimum = _polish_best(ordinary, search(ordinary, [hint], settings))
    return optimum if math.isfinite(optimum.cost) else None


def _explain_failure(problem: Calibration, starts: int) -> None:
    """Raise the error of the user's own starting point."""
    advice = f"None of the fit's {starts} starts could be solved: set other starting values."
    try:
        for group, (_, end) in problem.trials.spans.items():
            if (last := problem.trials.solve(problem.unknowns.start, group=group).t[-1]) < end:
                raise UsageError(
                    f"An event stops the run at t = {last:g}, within the data. {advice}"
                )
    except SolverError as error:
        raise SolverError(f"{error.cause} {advice}", error.time, error.partial) from error
    raise UsageError(f"What is observed is not finite at every time. {advice}")


NOT_CONVERGED = (
    "The fit did not converge: it stopped where the objective still falls, so neither estimates "
    "nor intervals can be trusted. Try other starting values, more starts or tighter bounds."
)


def summarise(
    module: Any, outcome: Outcome, read: Read, wanted: predictions.WantedCurves, settings: Settings
) -> Fit:
    best, problem, level = outcome.best, outcome.best.problem, settings.level
    unknowns, objective, observations = problem.unknowns, problem.objective, problem.observations
    names, x, noise = unknowns.names, best.optimum.x, best.noise
    warnings, notes = list(read.warnings), [] if best.converged else [NOT_CONVERGED]
    groups = diagnostics.check_identifiability(names, best.information, outcome.intervals, notes)
    margin = noise.variance * noise.quantile(level) ** 2
    diagnostics.check_rivals(names, outcome.ends, outcome.intervals, margin, notes)
    diagnostics.check_bounds(unknowns, x, notes)
    diagnostics.check_signs(unknowns, x, "", warnings)
    if outcome.ordinary and outcome.gain > 0:
        diagnostics.check_signs(unknowns, outcome.ordinary.optimum.x, " at order 1", warnings)
    diagnostics.check_indirect_orders(problem, notes)
    diagnostics.check_noise_levels(best, warnings)
    diagnostics.check_freedom(noise, notes)
    patterns = diagnostics.check_residuals(problem, best.mu, notes)
    tried, at_best = len(outcome.ends), max(reached(problem, [best.optimum, *outcome.ends]) - 1, 1)
    diagnostics.check_search(problem, best.optimum.cost, tried, at_best, patterns, warnings)
    on_bound = unknowns.on_bound(x)
    errors = np.array([best.standard_error(unit) for unit in np.eye(len(x))])
    r0s = {g: predictions.basic(module, best, g, level, notes) for g in observations.groups}
    shared = next(iter(r0s.values())) if len(set(r0s.values())) == 1 else predictions.FittedR0()
    forecast = predictions.forecast(best, wanted, settings, notes)
    bands = predictions.bands(module, best, wanted, settings, notes)
    solutions = _solutions(best)
    return Fit(
        estimates=_named(names, x),
        standard_errors=_named(names, np.where(on_bound & np.isfinite(errors), math.nan, errors)),
        intervals=dict(zip(names, map(tuple, outcome.intervals.tolist()), strict=True)),
        level=level,
        profiles=settings.profiles,
        correlations={
            name: _named(names, row)
            for name, row in zip(names, best.information.correlations(), strict=True)
        },
        **shared._asdict(),
        groups={group: r0._asdict() for group, r0 in r0s.items() if group},
        objective=objective.name,
        count=len(objective.y),
        sum_of_squares=_sum_of_squares(problem, best),
        dispersion=noise.variance,
        noise_levels=dict(zip(observations.columns, objective.levels, strict=False)),
        aic=objective.aic(best.mu, len(names)),
        memory=_memory(problem, outcome, patterns, level) if unknowns.orders else None,
        converged=best.converged,
        starts=tried,
        starts_at_best=at_best,
        on_bound=tuple(name for name, on in zip(names, on_bound, strict=True) if on),
        unidentified=tuple(groups),
        warnings=tuple(warnings),
        notes=(*warnings, *notes, *best.notes, *read.notes),
        columns=_columns(problem, best.mu),
        forecast=forecast,
        bands=bands,
        solution=next(iter(solutions.values())),
        solutions=solutions,
        _problem=problem,
        _settings=settings,
        _ordinary_solutions=_solutions(outcome.ordinary) if outcome.ordinary else {},
        _timed=predictions.changes_with_time(module),
    )


def _named(names: tuple[str, ...], values: np.ndarray) -> dict[str, Any]:
    return dict(zip(names, values.tolist(), strict=True))


def _solutions(estimate: Estimate) -> dict[str, Solution]:
    trials = estimate.problem.trials
    return {group: trials.solve(estimate.optimum.x, group=group) for group in trials.spans}


def _sum_of_squares(problem: Calibration, estimate: Estimate) -> float:
    return float(problem.objective.w @ (problem.objective.y - estimate.mu) ** 2)


def _columns(problem: Calibration, mu: np.ndarray) -> dict[str, dict[str, np.ndarray]]:
    observations = problem.observations
    fitted, residuals = observations.split(mu), observations.split(problem.objective.residuals(mu))
    return {
        track.name: {"t": track.t, "observed": track.values, "fitted": mean, "residuals": rest}
        for track, mean, rest in zip(observations.tracks, fitted, residuals, strict=True)
    }


def _memory(
    problem: Calibration, outcome: Outcome, patterns: diagnostics.ResidualPatterns, level: float
) -> MemoryTest:
    best, ordinary, unknowns = outcome.best, outcome.ordinary, problem.unknowns
    if ordinary is None:
        verdict = "Undecided: the model could not be solved at order 1."
        return MemoryTest(None, verdict, math.nan, {}, math.nan, math.nan)
    obstacle = ""
    if not (best.converged and ordinary.converged):
        obstacle = f"{'the fit at order 1' if best.converged else 'the fit'} did not converge"
    elif changed := unknowns.changed_sign(best.optimum.x):
        obstacle = f"{changed[0]} has changed its sign"
    elif changed := unknowns.changed_sign(ordinary.optimum.x):
        obstacle = f"the rival of order 1 needs a negative {changed[0]}"
    elif not best.information.determined[list(unknowns.orders)].any():
        obstacle = "the data do not determine the order"
    supported, verdict, chance = judge(
        outcome.gain, best.noise, unknowns, outcome.intervals, patterns, level, obstacle
    )
    return MemoryTest(
        supported,
        verdict,
        chance,
        _named(unknowns.names, ordinary.optimum.x),
        _sum_of_squares(problem, ordinary),
        problem.objective.aic(ordinary.mu, len(unknowns.names) - len(unknowns.orders)),
    )


MAX_STARTS = 10_000
Names = Iterable[str] | str


def fit(
    module: Any,
    data: Any,
    free: Names,
    observe: Mapping[str, str] | Names,
    *,
    increments: Names = (),
    cumulative: Names = (),
    parameters: Mapping[str, float] | None = None,
    initial: Mapping[str, float] | None = None,
    bounds: Bounds | None = None,
    weights: Mapping[str, Any] | None = None,
    objective: str = "least-squares",
    by: str | None = None,
    each: Names = (),
    forecast: float | None = None,
    bands: Names = (),
    level: float = 0.95,
    profiles: bool = True,
    starts: int = 8,
    seed: int = 0,
    workers: int | None = None,
    progress: bool | None = None,
    where: Mapping[str, Any] | None = None,
    first: Any = None,
    last: Any = None,
    add_rows: bool = False,
    count_rows: str | None = None,
    period: str | None = None,
    corrections: str | None = None,
    missing: Any = (),
    time: Names | None = None,
    start: Any = None,
    unit: str | None = None,
    dated: str | None = None,
    weeks: str | None = None,
    dates: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> Fit:
    """Estimate parameters, orders, delays and initial values from observations.

    Args:
        module: A generated module, as from `modelc.build(model)`.
        data: The path of a CSV, TSV or xlsx file, a DataFrame, a dict of columns, a list of
            dicts, or arrays `(t, y, ...)` in the order of `observe`.
        free: The names to estimate. A state's name means its initial value.
        observe: `{column: state or output}`, or names that are both.
        increments: The columns that hold the rise of their state since the row before.
        cumulative: The columns that hold running totals. Their rises are fitted.
        parameters: Values in place of the defaults. For a free name, its starting value. A name
            such as "N[North]" holds for one group.
        initial: The same for initial values.
        bounds: `{name: (lower, upper)}`, with None for no bound. Natural bounds always hold.
        weights: `{column: weight}`: a number, an array with one for each row, or another column's
            name. A weight is a reciprocal variance, up to a common factor.
        objective: "least-squares", "normal", "log-normal", "poisson" or "negative-binomial".
        by: A column that names each row's region, subject or experiment.
        each: The names that each such group has a value of its own for.
        forecast: How far to forecast beyond the last observation, in model time.
        bands: States, outputs or "R(t)" to give intervals for, at each time.
        level: The confidence level of the intervals, and 1 less the size of the test of order 1.
        profiles: Whether intervals come from the likelihood, or quickly from standard errors.
        starts: The number of starting points, the given values included. Unless it is 1, more
            follow while the best fit is in doubt.
        seed: The seed of the other starting points.
        workers: The number of threads. The default is one for each core.
        progress: Whether to show a bar. By default it shows in terminals and notebooks.
        where: `{column: value or values}`: the rows to read.
        first: The first date or time to fit.
        last: The last.
        add_rows: Whether to add up the rows that share a time, as for a country's provinces.
        count_rows: For a table with a row for each case, the name under which to observe the count.
        period: "week" or "month", to sum counts over.
        corrections: "drop" to leave out negative counts, or "spread" to take them off earlier ones.
        missing: Further cells that stand for a missing value, such as "<5" or -99.
        time: The time column, or those of a year and a week or month. The default is the first,
            or the only one that can be meant.
        start: Where the model starts: a date (default: the first) or a number (default: its t0).
        unit: The model's unit of time: "hour", "day" (the default), "week", "month" or "year".
        dated: "start" if a count's date is the beginning of its interval, and not the "end".
        weeks: "iso" for weeks from Monday, or "us" for weeks from Sunday.
        dates: "day-first", "month-first", "year-first" or "serial", where a file leaves it open.
        decimal: "point" or "comma", where a file leaves it open.
        sheet: The sheet of a workbook, where several have the columns.
    """
    if not (isinstance(level, float | np.floating) and 0 < level < 1):
        raise UsageError(f"The level must be between 0 and 1, such as 0.95, not {level!r}.")
    starts, seed = whole_number(starts, "starts", most=MAX_STARTS), whole_number(seed, "seed", 0)
    settings = Settings(starts, seed, thread_count(workers), float(level), bool(profiles), progress)
    if objective not in OBJECTIVES:
        raise unknown_name("objective", objective, OBJECTIVES)
    module = module_of(module)
    system, own, names = system_of(module), as_names(each, "each"), as_names(free, "free")
    if own and by is None:
        raise UsageError("--each needs --by COLUMN, which tells the groups apart.")
    check_names(system, names := names + [name for name in dict.fromkeys(own) if name not in names])
    curves = _curve_names(module, as_names(bands, "bands"))
    span = None if forecast is None else positive(forecast, "The span of the forecast")
    timing = time, start, first, last, dates, weeks, dated, unit
    reading = Reading(*timing, decimal, sheet, where, by, missing, count_rows)
    counting = Counting.of(reading, cumulative, add_rows, period, corrections)
    kind = OBJECTIVES[objective]
    read = observations_in(data, system, observe, increments, weights, kind, reading, counting)
    for warning in read.warnings:
        warn(warning, stacklevel=2)
    observations = read.observations
    unknowns = choose_unknowns(system, names, parameters, initial, bounds, observations.groups, own)
    ahead = [continued(observations, track, span) for track in observations.tracks if span]
    outcome = estimate(calibrate(system, unknowns, observations, kind), settings)
    result = summarise(module, outcome, read, WantedCurves(ahead, curves), settings)
    if not result.converged:
        warn(NOT_CONVERGED, stacklevel=2)
    return result


def _curve_names(module: Any, names: list[str]) -> list[str]:
    """Check the names that are to have bands. R(t) has one unasked if the rates change."""
    system, effective = system_of(module), [predictions.EFFECTIVE]
    known = [*system.states, *system.outputs.names]
    for name in names:
        if name in effective and not predictions.has_effective(module):
            raise UsageError(
                "This module has no R(t). Name the `infected` states in its spec, and rebuild it."
            )
        if name not in known + effective:
            raise unknown_name("state or output", name, known + effective)
    return list(
        dict.fromkeys(names + effective if predictions.changes_with_time(module) else names)
    )
