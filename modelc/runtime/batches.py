"""Solving one model for many sets of parameters and initial values, in one compiled loop."""

import ctypes
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from modelc.errors import SolverError, UsageError
from modelc.runtime.collocation import Collocation
from modelc.runtime.collocation.march import WINDOW, first_burst
from modelc.runtime.collocation.stepper import Batch, run_batch
from modelc.runtime.exponentials import Array
from modelc.runtime.problem import Setup
from modelc.runtime.run import start_march
from modelc.runtime.system import System


def solve_many(
    system: System,
    t_span: tuple[float, float],
    parameters: Array,
    initial: Mapping[str, Any],
    times: Array,
    options: dict[str, Any],
    between: Callable[[], None] = lambda: None,
) -> tuple[Array, np.ndarray]:
    """Return each run's states and outputs, of shape (runs, names, times), and which are done.

    `parameters` has a row for each run, and `initial` a number or a column for each state that it
    sets. A run is left undone if it fails, is long, needs a second solve or has events: give those
    to `solve_problem`. The others have exactly the numbers that it would give.
    """
    count, size = len(parameters), len(system.states)
    values = np.empty((count, size + len(system.outputs.names), times.size))
    done = np.zeros(count, bool)
    default = options.get("method", "collocation") == "collocation"
    if not default or system.equations.actions or system.outputs.lagged:
        return values, done
    starts, settings = _tabulate_setup(system, parameters)
    for name, column in initial.items():
        starts[:, system.states.index(name)] = column
    for rows in _alike(settings, np.isfinite(starts).all(axis=1)):
        first = (
            dict(zip(system.parameters, parameters[rows[0]].tolist(), strict=True)),
            dict(zip(system.states, starts[rows[0]].tolist(), strict=True)),
        )
        try:
            march = start_march(system.pose(t_span, *first)[0], **options)
        except (SolverError, UsageError):
            continue
        assert isinstance(march, Collocation)
        part = values if rows.size == count else np.empty((rows.size, *values.shape[1:]))
        done[rows], quick = _run(
            system, march, parameters[rows], starts[rows], times, part, between
        )
        if part is not values:
            values[rows] = part
        if not quick:
            break
    return values, done


def _numbers(setup: Setup) -> tuple[list[Any], list[Any]]:
    """Return the initial values, and all the rest that the parameters fix."""
    operators = {id(operator): operator[1:] for operator in setup.operators}.values()
    rest = (*operators, *(reading[1:] for reading in setup.readings))
    others = [*setup.slopes.values(), *setup.delays, *setup.switches]
    return list(setup.initial), [*others, *(number for group in rest for number in group)]


def _tabulate_setup(system: System, parameters: Array) -> tuple[Array, Array]:
    """Return, with a row for each run, the initial values and what else the plan depends on."""
    count, shape = len(parameters), (len(parameters), -1)
    try:  # Most setups are plain arithmetic, and take columns as well as numbers.
        groups = _numbers(system.setup(parameters.T))
        starts, settings = (np.empty((count, len(group))) for group in groups)
        for table, group in zip((starts, settings), groups, strict=True):
            for place, column in enumerate(group):
                table[:, place] = column
    except (TypeError, ValueError):
        each = zip(*(_numbers(system.setup(row)) for row in parameters), strict=True)
        starts, settings = (np.array(rows, float).reshape(shape) for rows in each)
    return starts, np.hstack((settings, parameters[:, system.switching_parameters]))


def _alike(settings: Array, wanted: Any) -> Iterator[np.ndarray]:
    """Yield the wanted rows, in groups with the same settings."""
    rows, settings = np.flatnonzero(wanted), settings[wanted]
    if not rows.size:
        return
    settings = settings[:, (settings != settings[0]).any(axis=0)]
    if not settings.size:
        yield rows
        return
    order = np.lexsort(settings.T)
    changes = (settings[order[1:]] != settings[order[:-1]]).any(axis=1)
    yield from np.split(rows[order], np.flatnonzero(changes) + 1)


def _run(
    system: System,
    march: Collocation,
    parameters: Array,
    starts: Array,
    times: Array,
    values: Array,
    between: Callable[[], None],
) -> tuple[np.ndarray, bool]:
    """Fill in `values`. Return which runs are done, and whether none has proved too long."""
    march.sample(times, np.empty((times.size, starts.shape[1])))
    batch = Batch(work=march.work, count=len(starts), width=parameters.shape[1], values=values)
    batch.parameters, batch.initial, batch.plain = (
        parameters,
        starts,
        np.zeros(len(starts), np.int64),
    )
    batch.allowance = min(first_burst(march.jump.size), WINDOW - 1, march.max_steps or WINDOW)
    if system.outputs.function:
        batch.output, batch.outputs = system.outputs.function.address, len(system.outputs.names)
        batch.scratch = np.empty(batch.outputs)
    quick = True
    while quick and batch.done < batch.count:
        quick = bool(march.checked(run_batch.run(ctypes.addressof(batch))))
        between()
    return batch.plain > 0, quick
