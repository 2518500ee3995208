"""`fit`: read the data, pose the problem, estimate, summarise."""

import operator
import os
import warnings
from collections.abc import Iterable, Mapping
from typing import Any

from modelc.errors import ModelcWarning, UsageError, unknown_name
from modelc.fitting.data import read_series
from modelc.fitting.estimation import Settings, estimate
from modelc.fitting.objectives import OBJECTIVES
from modelc.fitting.observations import gather
from modelc.fitting.problem import Problem
from modelc.fitting.result import Fit
from modelc.fitting.summary import NOT_CONVERGED, summarise
from modelc.fitting.trials import Trials
from modelc.fitting.unknowns import Bounds, choose_unknowns
from modelc.runtime.system import System, system_of

MAX_STARTS = 10_000


def fit(
    module: Any,
    data: Any,
    free: Iterable[str] | str,
    observe: Mapping[str, str] | Iterable[str] | str,
    *,
    increments: Iterable[str] | str = (),
    parameters: Mapping[str, float] | None = None,
    initial: Mapping[str, float] | None = None,
    bounds: Bounds | None = None,
    weights: Mapping[str, Any] | None = None,
    objective: str = "least-squares",
    level: float = 0.95,
    starts: int = 8,
    seed: int = 0,
    workers: int | None = None,
    time: str | None = None,
    start: Any = None,
    dates: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> Fit:
    """Estimate parameters, orders, delays and initial values from observations.

    Args:
        module: A generated module, as from `modelc.build(model)`.
        data: The path of a CSV, TSV or xlsx file, a DataFrame, a dict of columns, or arrays
            `(t, y, ...)` in the order of `observe`.
        free: The names to estimate. A state's name means its initial value.
        observe: `{column: state or output}`, or names that are both.
        increments: The columns that hold the rise of their state since the row before.
        parameters: Values in place of the defaults. For a free name, its starting value.
        initial: The same for initial values.
        bounds: `{name: (lower, upper)}`, with None for no bound. Natural bounds always hold.
        weights: `{column: weight}`: a number, an array with one for each row, or another column's
            name. A weight is a reciprocal variance, up to a common factor.
        objective: "least-squares" or "poisson".
        level: The confidence level of the intervals, and 1 less the size of the test of order 1.
        starts: The number of starting points, the given values included.
        seed: The seed of the other starting points.
        workers: The number of threads. The default is one for each core.
        time: The time column. The default is the first.
        start: Where the model starts: a date (default: the first) or a number (default: its t0).
        dates: "day-first", "month-first", "year-first" or "serial", where a file leaves it open.
        decimal: "point" or "comma", where a file leaves it open.
        sheet: The sheet of a workbook, where several have the columns.
    """
    settings = _settings(starts, seed, workers, level)
    if objective not in OBJECTIVES:
        raise unknown_name("objective", objective, OBJECTIVES)
    system = system_of(module)
    unknowns = choose_unknowns(system, _names(free, "free"), parameters, initial, bounds)
    targets = _targets(system, observe)
    rising = [_column(name, targets) for name in _names(increments, "increments")]
    if not isinstance(weights, Mapping | None):
        weights = dict.fromkeys(targets, weights)
    weights = {_column(str(name), targets): weight for name, weight in (weights or {}).items()}
    columns = [*targets, *(weight for weight in weights.values() if isinstance(weight, str))]
    series = read_series(
        data,
        list(dict.fromkeys(columns)),
        system.t_span,
        time=time,
        start=start,
        dates=dates,
        decimal=decimal,
        sheet=sheet,
    )
    notes = list(series.notes)
    observations = gather(series, targets, rising, weights, objective == "poisson", notes)
    measure = OBJECTIVES[objective](observations.joined("values"), observations.joined("weights"))
    if len(measure.y) <= len(unknowns.names):
        raise UsageError(
            f"Too few data: {len(measure.y)} usable values for {len(unknowns.names)} free names. "
            "A fit needs more values than free names."
        )
    problem = Problem(Trials.prepare(system, unknowns, observations), observations, measure)
    result = summarise(problem, estimate(problem, settings), level, module.r0, notes)
    if not result.converged:
        warnings.warn(NOT_CONVERGED, ModelcWarning, stacklevel=2)
    return result


def _settings(starts: int, seed: int, workers: int | None, level: float) -> Settings:
    if not (isinstance(level, float) and 0 < level < 1):
        raise UsageError(f"The level must be between 0 and 1, such as 0.95, not {level!r}.")
    return Settings(
        _whole("starts", starts, 1, MAX_STARTS),
        _whole("seed", seed, 0, 2**64),
        (os.cpu_count() or 1) if workers is None else _whole("workers", workers, 1, 1024),
        level,
    )


def _whole(name: str, value: Any, least: int, most: int) -> int:
    if not (hasattr(value, "__index__") and least <= value <= most):
        raise UsageError(f"{name} must be a whole number from {least} to {most}, not {value!r}.")
    return operator.index(value)


def _names(given: Any, argument: str) -> list[str]:
    """Take one name or several, as text or as sympy symbols."""
    if isinstance(given, str) or hasattr(given, "is_Symbol"):
        return [str(given)]
    if isinstance(given, Mapping) or not isinstance(given, Iterable):
        raise UsageError(f"{argument} must be a list of names, not {given!r}.")
    return [str(name) for name in (sorted(given, key=str) if isinstance(given, set) else given)]


def _targets(system: System, observe: Any) -> dict[str, str]:
    if not isinstance(observe, Mapping):
        observe = {name: name for name in _names(observe, "observe")}
    targets = {str(column): str(target) for column, target in observe.items()}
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
