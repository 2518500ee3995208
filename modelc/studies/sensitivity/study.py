"""`sensitivity`: choose the points, run them, and estimate the indices."""

import threading
from typing import Any

import numpy as np

from modelc.arguments import name_of, whole_number
from modelc.errors import UsageError, collecting_warnings, unknown_name, warn
from modelc.runtime.arguments import times_within
from modelc.runtime.exponentials import Array
from modelc.runtime.system import Values
from modelc.studies.running.execution import execute
from modelc.studies.running.points import check_memory
from modelc.studies.running.runs import Runs, prepare_runs
from modelc.studies.sensitivity import quantities
from modelc.studies.sensitivity.endemic import endemic_state
from modelc.studies.sensitivity.estimators import design
from modelc.studies.sensitivity.results import Sensitivity
from modelc.studies.sensitivity.summary import ROUNDING, summarise
from modelc.studies.sensitivity.varied import read_ranges
from modelc.studies.sweeps.sweeping import sweep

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
        module: A generated module.
        vary: `{name: (low, high)}`, or names. A state's name means its initial value. By default,
            every parameter that is not 0.
        of: "R0", or the name of a state or an output.
        at: For a state or an output: "end" (the default), "peak", "endemic", a time, or times.
        percent: How far on either side of its value a name without a range is varied.
        samples: A power of 2. With d names the model is run `samples * (d + 2)` times.
        seed: Fixes the points and the intervals.
    """
    runs = prepare_runs(module, t_span, parameters, initial, rtol=rtol, atol=atol)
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
        options = {"workers": workers, "client": client, "progress": progress, **runs.solver}
        with collecting_warnings():  # The notes repeat them.
            swept = sweep(
                module, rows, t_span, parameters, initial, t_eval=times, keep=name, **options
            )
        y, remarks = swept[name].reshape(len(rows), -1), swept.reasons
    else:
        points = runs.points(rows, 1)
        centre = {label: float(column.mean()) for label, column in points.columns.items()}
        ledger = execute(_task(runs, name, at, centre), points, workers, client, None, progress)
        y, remarks = ledger.numbers, ledger.remarks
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
        task.measure(problem, outputs, threading.Event())
    except UsageError as error:
        other = "" if at else " To study a state or an output, name it with `of`."
        raise UsageError(f"In the middle of the ranges: {error}{other}") from None
    return task
