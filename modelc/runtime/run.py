"""The one way to solve, alone or in batches: run a method, judge it, and repeat if need be."""

import ctypes
import math
from collections import deque
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import suppress
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import numpy as np

from modelc.arguments import finite, positive
from modelc.errors import Note, SolverError, UsageError, unknown_name
from modelc.runtime.collocation import WINDOW, Collocation, first_burst
from modelc.runtime.collocation.refinement import (
    at_rtol,
    following,
    lost_states,
    self_fed,
    too_near,
    uncounted,
    undecided,
)
from modelc.runtime.collocation.stepper import Batch, run_batch
from modelc.runtime.exponentials import Array
from modelc.runtime.marching import MAX_STORED_BYTES, March, Stretch, check_interrupt
from modelc.runtime.pece import PredictorCorrector
from modelc.runtime.problem import IVP, Setup, finite_array, increasing_times
from modelc.runtime.solution import Outputs, Solution

if TYPE_CHECKING:
    from modelc.runtime.system import System


MIN_RTOL = 1e-14
_FINEST_RTOL = 1e-13
_COMPARED = 5000  # Times at which two solves are compared.
Result = TypeVar("Result")


class Options(NamedTuple):
    """The arguments of `solve` that say how to solve."""

    rtol: float = 1e-6
    atol: Any = 1e-9
    method: str = "collocation"
    step: float | None = None
    max_step: float | None = None
    max_steps: int | None = None

    def start(self, problem: IVP) -> March:
        """Check the options, and set the method up."""
        rtol, atol, method, step, max_step, max_steps = self
        if method == "pece":
            if step is None or max_step is not None or max_steps is not None:
                raise UsageError(
                    'The method "pece" needs a step, and takes no max_step or max_steps.'
                )
            return PredictorCorrector(problem, positive(step, "step"))
        if method != "collocation":
            raise unknown_name("method", method, ("collocation", "pece"))
        if step is not None:
            raise UsageError(
                'step belongs to method="pece". The default method takes rtol and atol.'
            )
        if not MIN_RTOL <= finite(rtol, "rtol") < 1:
            raise UsageError(f"rtol must be from {MIN_RTOL:g} to below 1, not {rtol!r}.")
        if not (type(atol) is float and 0 <= atol < math.inf):
            atol = finite_array(atol, "atol")
            if atol.shape not in ((), problem.initial.shape) or atol.min() < 0:
                raise UsageError(
                    "atol must be a number that is not negative, or one for each state."
                )
        unbounded = max_step is None or np.array_equal(max_step, math.inf)
        longest = math.inf if unbounded else positive(max_step, "max_step")
        most = None if max_steps is None else math.ceil(positive(max_steps, "max_steps"))
        return Collocation(problem, float(rtol), atol, longest, most)


def run(
    problem: IVP,
    options: Options,
    sink: Callable[[March], Result],
    states: Collection[int] | None = None,
) -> tuple[Result, Note | None]:
    """Return what `sink` makes of a march, and any reason to doubt it.

    The sink takes as many stretches as it wants. If something has grown meanwhile from below the
    tolerance, it gets a new march with a tolerance that shows it. Only `states` matter, if given.
    """
    check_interrupt()
    march = options.start(problem)
    if not isinstance(march, Collocation):
        return sink(march), _as_note(march.caution)
    try:
        result = sink(march)
    except SolverError as error:
        if not (lost := lost_states(march, states)):
            raise
        if (atol := following(march, lost)) is None:
            cause = f"{error.cause} Before that, {too_near(march, lost)}"
            raise SolverError(cause, error.time, error.partial) from None
        return run(problem, options._replace(atol=atol), sink, states)
    unsure = march.work.growth.unsure_from
    if not (lost := lost_states(march, states)) and unsure == math.inf:
        return result, _as_note(march.caution or uncounted(march))
    # Rounding errors in f may leave nothing to follow, so further tries have a budget.
    options = options._replace(max_steps=march.max_steps or 100 * march.clock.steps + 100_000)
    if alone := self_fed(march, lost):
        with suppress(SolverError):
            if (atol := following(march, alone)) is not None:
                return run(problem, options._replace(atol=atol), sink, states)
        return result, Note(too_near(march, alone), "lost state")
    unsure = march.work.growth.lost[lost].min(initial=unsure)
    finest, second = (options._replace(**at_rtol(march, k * _FINEST_RTOL)) for k in (1, 10))
    with suppress(SolverError):
        is_settled = _agree(march, finest, second)
        if options.rtol > _FINEST_RTOL:
            result = sink(finest.start(problem))
        return result, None if is_settled else Note(undecided(unsure), "doubt")
    return result, Note(undecided(unsure, "the tolerance", "errors decide"), "doubt")


def _as_note(caution: str | None) -> Note | None:
    return Note(caution, "doubt") if caution else None


def _agree(first: Collocation, *options: Options) -> bool:
    """Whether two more solves agree, to ten times what the first promised and as far as it went."""
    problem, tolerance = first.problem, first.work.tolerance
    times, tables = np.linspace(problem.start, first.time, _COMPARED), []
    for option in options:
        march, values = option.start(problem), np.empty((times.size, problem.initial.size))
        assert isinstance(march, Collocation)
        march.sample(times, values)
        deque(march.until(math.inf if first.finished else first.time), maxlen=0)
        tables.append(values[: march.work.samples.filled])
    own, other = (table[: min(map(len, tables))] for table in tables)
    sizes = np.maximum(abs(own).max(axis=0, initial=0), abs(problem.initial))
    allowed = 100 * (tolerance.given_atol[: sizes.size] + max(tolerance.rtol, 1e-9) * sizes)
    return bool((abs(other - own) <= allowed).all())


def solve(
    problem: IVP, outputs: Outputs, t_eval: Any, options: Options
) -> tuple[Solution, Note | None]:
    """Run, and keep every step or the times `t_eval`. A SolverError carries what there is."""

    def record(march: March) -> Solution:
        kept = _Everything(problem) if t_eval is None else _Samples(march, problem, outputs, t_eval)
        try:
            for stretch in march:
                kept.add(stretch)
        except SolverError as error:
            error.partial = _solution(march, problem, outputs, kept)
            raise
        return _solution(march, problem, outputs, kept)

    return run(problem, options, record)


def _solution(
    march: March, problem: IVP, outputs: Outputs, recorder: "_Everything | _Samples"
) -> Solution:
    t, y, states_at = recorder.result(march)
    dense, fired = isinstance(recorder, _Everything), {}
    if march.events:
        fired, outputs = march.events.by_name(), outputs._replace(changes=march.events.changes)
    return Solution(t, y.T, march.jump, march.stats, problem, outputs, states_at, dense, fired)


class _Everything:
    """Keeps every step, for dense output."""

    def __init__(self, problem: IVP) -> None:
        self.problem = problem
        self.stretches: list[Stretch] = []
        self.nbytes = 0

    def add(self, stretch: Stretch) -> None:
        self.stretches.append(stretch)
        self.nbytes += stretch.nbytes
        if 2 * self.nbytes > MAX_STORED_BYTES:
            cause = "the stored solution has reached 2 GB. Give t_eval, to keep only those times."
            raise SolverError(cause, stretch.end)

    def result(self, march: March) -> tuple[Array, Array, Callable[[Array], Array]]:
        if isinstance(march, Collocation) and self.stretches:
            self._joined()  # A rounded end of one stretch may lie in the next.
        start = np.array([self.problem.start]), self.problem.initial[None]
        times, values = zip(start, *(stretch.knots() for stretch in self.stretches), strict=True)
        return np.concatenate(times), np.concatenate(values), self.states_at

    def states_at(self, times: Array) -> Array:
        if not self.stretches:
            return np.tile(self.problem.initial, (times.size, 1))
        values = self._joined()(times)
        values[times <= self.problem.start] = self.problem.initial
        return values

    def _joined(self) -> Stretch:
        first, *later = self.stretches
        self.stretches = [whole := first.joined(later)]
        return whole


class _Samples:
    """Keeps the times in t_eval, and those to which delays in the outputs look back from them."""

    def __init__(self, march: March, problem: IVP, outputs: Outputs, t_eval: Any) -> None:
        self.asked = increasing_times(t_eval, problem.start, problem.end)
        self.times = self.asked
        if outputs.lagged:
            earlier = self.asked[:, None] - np.append(outputs.delays, 0.0)
            self.times = np.unique(np.maximum(earlier, problem.start))
        if 8 * self.times.size * problem.initial.size > MAX_STORED_BYTES:
            raise UsageError(f"The states at {self.times.size:,} times would take over 4 GB.")
        self.values = np.empty((self.times.size, problem.initial.size))
        if isinstance(march, Collocation):  # It samples its own steps, and yields None.
            march.sample(self.times, self.values)
            return
        self.filled = int(self.times.searchsorted(problem.start, "right"))
        self.values[: self.filled] = problem.initial

    def add(self, stretch: Stretch | None) -> None:
        if stretch is None:
            return
        new = slice(self.filled, int(self.times.searchsorted(stretch.end, "right")))
        if new.stop > new.start:
            self.values[new], self.filled = stretch(self.times[new]), new.stop

    def result(self, march: March) -> tuple[Array, Array, Callable[[Array], Array]]:
        if isinstance(march, Collocation):
            self.filled = march.work.samples.filled
        if self.times is self.asked:
            return self.times[: self.filled], self.values[: self.filled], self.states_at
        t = self.asked[self.asked <= self.times[: self.filled].max(initial=-np.inf)]
        return t, self.states_at(t), self.states_at

    def states_at(self, times: Array) -> Array:
        rows = np.minimum(self.times.searchsorted(times), self.filled - 1)
        if times.size and (rows.min() < 0 or (self.times[rows] != times).any()):
            raise UsageError(
                "This solution holds only the times in t_eval. For dense output, leave it out."
            )
        return self.values[rows]


def run_many(
    system: "System",
    t_span: tuple[float, float],
    parameters: Array,
    initial: Mapping[str, Any],
    times: Array,
    options: Options,
) -> tuple[Array, np.ndarray]:
    """Return each run's states and outputs, of shape (runs, names, times), and which are done.

    `parameters` has a row for each run, and `initial` a number or a column for each state that it
    sets. A run is left undone if it fails, is long, needs a second solve or has events: give those
    to `run`. The others have exactly the numbers that it would give.
    """
    count, size = len(parameters), len(system.states)
    values = np.empty((count, size + len(system.outputs.names), times.size))
    done = np.zeros(count, bool)
    if options.method != "collocation" or system.equations.actions or system.outputs.lagged:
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
            march = options.start(system.pose(t_span, *first)[0])
        except (SolverError, UsageError):
            continue
        assert isinstance(march, Collocation)
        part = values if rows.size == count else np.empty((rows.size, *values.shape[1:]))
        done[rows], quick = _run_batch(system, march, parameters[rows], starts[rows], times, part)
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


def _tabulate_setup(system: "System", parameters: Array) -> tuple[Array, Array]:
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


def _run_batch(
    system: "System",
    march: Collocation,
    parameters: Array,
    starts: Array,
    times: Array,
    values: Array,
) -> tuple[np.ndarray, bool]:
    """Fill in `values`. Return which runs are done, and whether none has proved too long."""
    march.sample(times, np.empty((times.size, starts.shape[1])))
    batch = Batch(work=march.work, count=len(starts), width=parameters.shape[1], values=values)
    batch.parameters, batch.initial = parameters, starts
    batch.plain = np.zeros(len(starts), np.int64)
    batch.allowance = min(first_burst(march.jump.size), WINDOW - 1, march.max_steps or WINDOW)
    if system.outputs.function:
        batch.output, batch.outputs = system.outputs.function.address, len(system.outputs.names)
        batch.scratch = np.empty(batch.outputs)
    quick = True
    while quick and batch.done < batch.count:
        quick = bool(march.checked(run_batch.run(ctypes.addressof(batch))))
        check_interrupt()
    return batch.plain > 0, quick
