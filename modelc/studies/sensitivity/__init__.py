"""Global sensitivity: how much each parameter, over its whole range, moves one quantity."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import sympy as sp

from modelc.algebra.numbers import substitute
from modelc.arguments import (
    as_names,
    by_name as by_name,
    finite,
    initial_label,
    name_of,
    value_range,
    whole_number,
)
from modelc.equations.evaluation import numeric
from modelc.errors import UsageError, collecting_warnings, unknown_name, warn
from modelc.limits import sympy_locked
from modelc.runtime.exponentials import Array
from modelc.runtime.problem import times_within
from modelc.runtime.run import Options
from modelc.runtime.system import Values, system_of
from modelc.studies.execution import execute
from modelc.studies.runs import Runs, check_memory
from modelc.studies.sensitivity import quantities
from modelc.studies.sensitivity.indices import ROUNDING, Ranges, Sensitivity, design, summarise
from modelc.studies.sensitivity.quantities import endemic_state
from modelc.studies.sweeps import Sampling, Sweep

MAX_NAMES = 100


def read_ranges(runs: Runs, vary: Any, percent: float, with_orders: bool) -> Ranges:
    """Return the ranges, with the initial value of x under "x(0)".

    A name without a range gets `percent` on either side of its value. With no names at all, that is
    done for every parameter that is neither 0 nor fixed by the caller.
    """
    system, variables = runs.system, runs.system.variables.at(runs.parameters, runs.initial)
    if not 0 < finite(percent, "percent") < 100:
        raise UsageError(f"percent must lie between 0 and 100, not {percent!r}.")
    if vary is None:
        idle = {*runs.parameters, *(() if with_orders else system.orders)}
        vary = [name for name, value in system.parameters.items() if value and name not in idle]
    given = vary if isinstance(vary, Mapping) else dict.fromkeys(as_names(vary, "vary"))
    if not 0 < len(given) <= MAX_NAMES:
        raise UsageError(f"Vary from 1 to {MAX_NAMES} names, not {len(given)}: say which.")
    ranges: Ranges = {}
    for name, pair in variables.read(given, "vary").items():
        label = initial_label(name) if name in variables.states else name
        if pair is None:
            if not (value := variables.value(name)):
                raise UsageError(
                    f"{label} is 0, and a percentage of that is no range. Give it one."
                )
            reach = abs(value) * percent / 100
            pair = value - reach, min(value + reach, variables.bounds(name)[1])
        ranges[label] = value_range(pair, f"The range of {label}")
    return ranges


MAX_TIMES = 200


def sensitivity(
    module: Any,
    vary: Any = None,
    of: Any = "R0",
    *,
    at: Any = None,
    percent: float = 20.0,
    samples: int = 1024,
    seed: int = 0,
    t_span: Any = None,
    parameters: Values = None,
    initial: Values = None,
    rtol: float = 1e-6,
    atol: float = 1e-9,
    workers: int | None = None,
    client: Any = None,
    progress: bool | None = None,
) -> Sensitivity:
    """Find the partial rank correlations (PRCC) and Sobol indices of one quantity.

    Each name is drawn independently and uniformly from its range. The arguments that are not listed
    here are those of `sweep`.

    Args:
        module: A Model, or a generated module.
        vary: `{name: (low, high)}`, or names. A state's name means its initial value. By default,
            every parameter that is not 0.
        of: "R0", or the name of a state or an output.
        at: For a state or an output: "end" (the default), "peak", "endemic", a time, or times.
        percent: How far on either side of its value a name without a range is varied.
        samples: A power of 2. With d names the model is run `samples * (d + 2)` times.
        seed: Fixes the points and the intervals.
    """
    runs = Runs.of(module, t_span, parameters, initial, Options(rtol, atol))
    name, at = _read_quantity(runs, name_of(of), at)
    solves = not isinstance(at, str | None) or at in ("end", "peak")
    ranges = read_ranges(runs, vary, percent, with_orders=solves)
    samples, seed = whole_number(samples, "samples", 32, 2**20), whole_number(seed, "seed", 0)
    if samples & (samples - 1) or samples < 2 * len(ranges):
        raise UsageError(
            f"samples must be a power of 2, such as 256 or 1024, and at least twice the number of "
            f"names, not {samples}."
        )
    check_memory(samples * (len(ranges) + 2), 8 * np.size(at) + 16 * len(ranges) + 32)
    low, high = np.transpose(list(ranges.values()))
    x = design(low, high, samples, seed)
    rows = [dict(zip(ranges, row, strict=True)) for row in x.reshape(-1, len(ranges)).tolist()]
    if isinstance(at, np.ndarray) or at == "end":
        times = None if isinstance(at, str) else at
        sampling = Sampling.of(runs, name, times)
        points = runs.points(rows, sampling.width)
        swept = Sweep(execute(sampling, points, workers, client, None, progress))
        y, remarks = swept[name].reshape(len(rows), -1), swept.reasons
    else:
        points = runs.points(rows, 1)
        centre = {label: float(column.mean()) for label, column in points.columns.items()}
        table = execute(_task(runs, name, at, centre), points, workers, client, None, progress)
        y, remarks = table.numbers, table.remarks
    noise = (rtol, np.max(atol)) if solves else (ROUNDING, 0.0)
    result = summarise(name, at, ranges, x, y, remarks, noise, seed)
    for note in result.notes:
        warn(note, stacklevel=2)
    return result


def _read_quantity(runs: Runs, name: str, at: Any) -> tuple[str, str | Array | None]:
    """Return the name, and where it is measured: None for R0, a word, or times."""
    known = runs.system.states + runs.system.outputs.names
    if name not in known:
        if name != "R0":
            raise unknown_name("quantity", name, ("R0", *known))
        if at is not None:
            raise UsageError("`at` belongs to a state or an output. R0 takes none.")
        return name, None
    if not isinstance(at, str | None):
        times = times_within(at, *runs.t_span, "at")
        if times.ndim > 1 or not 0 < times.size <= MAX_TIMES or (np.diff(times.ravel()) <= 0).any():
            raise UsageError(f"`at` must be from 1 to {MAX_TIMES} times, in increasing order.")
        return name, np.asarray(times)
    if at not in (None, "end", "peak", "endemic"):
        raise unknown_name("place to measure at", at, ("end", "peak", "endemic"))
    return name, at or "end"


def _task(runs: Runs, name: str, at: str | None, centre: dict[str, float]) -> quantities.Quantity:
    """Choose the work of one run. A quantity that does not exist at the centre is refused now."""
    if at == "peak":
        return quantities.Peak(runs, name)
    problem, outputs = runs.pose(centre)
    try:
        task: quantities.Quantity = (
            quantities.Endemic(runs, name, endemic_state(problem))
            if at
            else quantities.ModuleR0(runs, name)
        )
        task.measure(problem, outputs)
    except UsageError as error:
        other = "" if at else " To study a state or an output, name it with `of`."
        raise UsageError(f"In the middle of the ranges: {error}{other}") from None
    return task


SAMPLES = 512


@sympy_locked
def r0_sensitivity(
    module: Any, formula: sp.Expr, ranges: Mapping[sp.Symbol, tuple[float, float]]
) -> Sensitivity | None:
    """Do as `sensitivity` does for R0, or return None if the formula does not serve the ranges.

    A formula is derived at the model's values, and may hold only near them. So it is compared with
    the module's own `r0` at the points where it, or any one parameter, is least and greatest.
    """
    named, values = {p.name: ends for p, ends in ranges.items()}, system_of(module).parameters
    held = {p: values[p.name] for p in formula.free_symbols - {*ranges} if p.name in values}
    if (formula := substitute(formula, held)).free_symbols - {*ranges}:
        return None
    low, high = np.transpose(list(ranges.values()))
    x = design(low, high, SAMPLES, seed=0)
    points, function = x.reshape(-1, len(ranges)), numeric((formula,), tuple(ranges))
    y = np.array([function(point) for point in points])
    table = np.c_[points, y]
    for row in table[np.unique([table.argmin(axis=0), table.argmax(axis=0)])]:
        if not _agrees(module, dict(zip(named, row[:-1].tolist(), strict=True)), row[-1]):
            return None
    return summarise("R0", None, named, x, y, np.full(len(y), ""), (ROUNDING, 0.0), seed=0)


def _agrees(module: Any, point: Mapping[str, float], value: float) -> bool:
    with collecting_warnings():
        try:
            return bool(np.isclose(module.r0(point), value, rtol=1e-7, atol=0))
        except UsageError:
            return False
