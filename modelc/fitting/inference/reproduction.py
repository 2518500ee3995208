"""R0 and R(t) at an estimate, with intervals by the delta method on their logarithms."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from modelc.errors import SolverError, UsageError, collecting_warnings
from modelc.fitting.inference.bands import Band
from modelc.fitting.inference.uncertainty import Estimate, around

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
