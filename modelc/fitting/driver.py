"""`fit`: read the data, pose the problem, estimate, summarise."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from modelc.arguments import names_in, thread_count, whole_number
from modelc.errors import UsageError, unknown_name, warn
from modelc.fitting.calibration.unknowns import Bounds, check_names, choose_unknowns
from modelc.fitting.data.counts import Counting
from modelc.fitting.estimation import estimate
from modelc.fitting.inference import reproduction
from modelc.fitting.inference.forecasts import continued
from modelc.fitting.posing import OBJECTIVES, calibrate, observations_in
from modelc.fitting.results.curves import WantedCurves
from modelc.fitting.results.result import Fit
from modelc.fitting.results.summary import NOT_CONVERGED, summarise
from modelc.fitting.settings import Settings
from modelc.runtime.arguments import positive
from modelc.runtime.system import system_of
from modelc.tables import Reading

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
    settings = _settings(starts, seed, workers, level, profiles, progress)
    if objective not in OBJECTIVES:
        raise unknown_name("objective", objective, OBJECTIVES)
    system, own, names = system_of(module), names_in(each, "each"), names_in(free, "free")
    if own and by is None:
        raise UsageError("--each needs --by COLUMN, which tells the groups apart.")
    check_names(system, names := names + [name for name in dict.fromkeys(own) if name not in names])
    curves = _curve_names(module, names_in(bands, "bands"))
    span = None if forecast is None else positive(forecast, "The span of the forecast")
    reading = Reading(
        time,
        start,
        first,
        last,
        dates,
        weeks,
        dated,
        unit,
        decimal,
        sheet,
        where,
        by,
        missing,
        count_rows,
    )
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


def _settings(
    starts: int, seed: int, workers: int | None, level: float, profiles: bool, progress: bool | None
) -> Settings:
    if not (isinstance(level, float | np.floating) and 0 < level < 1):
        raise UsageError(f"The level must be between 0 and 1, such as 0.95, not {level!r}.")
    return Settings(
        whole_number(starts, "starts", most=MAX_STARTS),
        whole_number(seed, "seed", least=0),
        thread_count(workers),
        float(level),
        bool(profiles),
        progress,
    )


def _curve_names(module: Any, names: list[str]) -> list[str]:
    """Check the names that are to have bands. R(t) has one unasked if the rates change."""
    system, effective = system_of(module), [reproduction.EFFECTIVE]
    known = [*system.states, *system.outputs.names]
    for name in names:
        if name in effective and not reproduction.has_effective(module):
            raise UsageError(
                "This module has no R(t). Name the `infected` states in its spec, and rebuild it."
            )
        if name not in known + effective:
            raise unknown_name("state or output", name, known + effective)
    return list(dict.fromkeys(names + effective * reproduction.changes_with_time(module)))
