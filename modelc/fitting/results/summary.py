"""From an estimate to the result that users see, with every caveat that applies."""

import math
from typing import Any

import numpy as np

from modelc.fitting.calibration.problem import Calibration
from modelc.fitting.estimation import Outcome
from modelc.fitting.inference import diagnostics, reproduction
from modelc.fitting.inference.memory import MemoryTest, judge
from modelc.fitting.inference.uncertainty import Estimate
from modelc.fitting.posing import Read
from modelc.fitting.results import curves
from modelc.fitting.results.result import Fit
from modelc.fitting.search.starts import reached
from modelc.fitting.settings import Settings
from modelc.runtime import Solution

NOT_CONVERGED = (
    "The fit did not converge: it stopped where the objective still falls, so neither estimates "
    "nor intervals can be trusted. Try other starting values, more starts or tighter bounds."
)


def summarise(
    module: Any, outcome: Outcome, read: Read, wanted: curves.WantedCurves, settings: Settings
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
    diagnostics.check_indirect_orders(problem, x, notes)
    diagnostics.check_noise_levels(best, warnings)
    diagnostics.check_freedom(noise, notes)
    doubts = diagnostics.check_residuals(problem, best.mu, notes)
    tried, at_best = len(outcome.ends), max(reached(problem, [best.optimum, *outcome.ends]) - 1, 1)
    diagnostics.check_search(problem, best.optimum.cost, tried, at_best, doubts, warnings)
    on_bound = unknowns.on_bound(x)
    errors = np.array([best.standard_error(unit) for unit in np.eye(len(x))])
    r0s = {g: reproduction.basic(module, best, g, level, notes) for g in observations.groups}
    shared = next(iter(r0s.values())) if len(set(r0s.values())) == 1 else reproduction.FittedR0()
    forecast = curves.forecast(best, wanted, settings, notes)
    bands = curves.bands(module, best, wanted, settings, notes)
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
        memory=_memory(problem, outcome, doubts, level) if unknowns.orders else None,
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
        _timed=reproduction.changes_with_time(module),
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
    problem: Calibration, outcome: Outcome, doubts: diagnostics.Doubts, level: float
) -> MemoryTest:
    best, ordinary, unknowns = outcome.best, outcome.ordinary, problem.unknowns
    if ordinary is None:
        verdict = "Undecided: the model could not be solved at order 1."
        return MemoryTest(None, verdict, math.nan, {}, math.nan, math.nan)
    obstacle = ""
    if not (best.converged and ordinary.converged):
        obstacle = f"the fit {'at order 1 ' * best.converged}did not converge"
    elif changed := unknowns.changed_sign(best.optimum.x):
        obstacle = f"{changed[0]} has changed its sign"
    elif changed := unknowns.changed_sign(ordinary.optimum.x):
        obstacle = f"the rival of order 1 needs a negative {changed[0]}"
    elif not best.information.determined[list(unknowns.orders)].any():
        obstacle = "the data do not determine the order"
    supported, verdict, chance = judge(
        outcome.gain, best.noise, unknowns, outcome.intervals, doubts, level, obstacle
    )
    return MemoryTest(
        supported,
        verdict,
        chance,
        _named(unknowns.names, ordinary.optimum.x),
        _sum_of_squares(problem, ordinary),
        problem.objective.aic(ordinary.mu, len(unknowns.names) - len(unknowns.orders)),
    )
