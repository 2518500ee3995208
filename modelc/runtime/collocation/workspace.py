"""Laying a problem out in the structs that the compiled code works on, and loading its parts.

Making the structs costs more than a small solve, so each model keeps those that are not in use.
"""

import ctypes
import functools
from collections.abc import Sequence

import numpy as np

from modelc.runtime.collocation import (
    barriers,
    delays,
    growth,
    memory,
    newton,
    records,
    sparse,
    stepper,
    thresholds,
    unstable_modes,
)
from modelc.runtime.collocation.radau import STAGES, integration_matrix
from modelc.runtime.collocation.records import Newton, Sparse, Work
from modelc.runtime.exponentials import Array
from modelc.runtime.jit.simd import aligned
from modelc.runtime.jit.structs import allocate
from modelc.runtime.problem import IVP, Kernels, Operator

_BUFFER_VALUES = 2**14
_MOST_KEPT_BYTES = 2**25
_PARTS = {
    records.ADVANCE: stepper.advance,
    records.TABULATE: memory.tabulate_step,
    records.LOOK_BACK: delays.look_back,
    records.SEES_PAST: delays.sees_past,
    records.CARRY_FORWARD: delays.carry_forward,
    records.DIFFERENTIATE: newton.differentiate,
    records.FACTORISE_SPARSE: sparse.factorise_complete,
    records.FACTORISE_INCOMPLETE: sparse.factorise_incomplete,
    records.PREPARE_DECOUPLED: newton.prepare_decoupled,
    records.CORRECT_DECOUPLED: newton.correct_decoupled,
    records.PREPARE_WHOLE: newton.prepare_whole,
    records.CORRECT_ITERATED: newton.correct_iterated,
    records.SOLVE_AT_EDGE: barriers.solve_at_edge,
    records.KEEP_SIDES: barriers.keep_sides,
    records.CHOOSE_ORIGINS: barriers.choose_origins,
    records.FIND_CROSSING: thresholds.find_crossing,
    records.READ_SIDES: thresholds.read_sides,
    records.REVIEW_GROWTH: growth.review_growth,
    records.WATCH_VARIATION: growth.watch_variation,
    records.RULE_OUT: unstable_modes.rule_out,
    records.COUNT_ROOTS: unstable_modes.count_roots,
    records.FIND_ROOT: unstable_modes.find_root,
}
_USE_JACOBIAN = (
    records.PREPARE_DECOUPLED,
    records.PREPARE_WHOLE,
    records.REVIEW_GROWTH,
    records.WATCH_VARIATION,
)


@functools.lru_cache(maxsize=32)
def _spare(equations: Kernels, split: tuple[int, ...]) -> list["Workspace"]:
    return []


class Workspace:
    """The structs for one solve at a time, of one model with the same states split."""

    def __init__(self, problem: IVP, split: tuple[int, ...]) -> None:
        self.work = work = _allocate(problem.equations, problem.parameters.size, split)
        self.address, self.capacity = ctypes.addressof(work), work.past.capacity
        self._home = _spare(problem.equations, split)
        self._posed: tuple[object, ...] = ()
        self._failures: list[BaseException] = []
        load = functools.partial(_load, work, problem.equations, self._failures)
        self._loader = ctypes.CFUNCTYPE(None, ctypes.c_int64)(load)
        work.loader = ctypes.cast(self._loader, ctypes.c_void_p).value or 0

    @classmethod
    def take(cls, problem: IVP, rtol: float, atol: Array | float, max_step: float) -> "Workspace":
        """Return a workspace that is ready to start on this problem."""
        operators, span = problem.operators, problem.end - problem.start
        split = tuple([i for i, operator in enumerate(operators) if operator.power > 1])
        try:
            self = _spare(problem.equations, split).pop()
        except IndexError:
            self = cls(problem, split)
        work = self.work
        model, tolerance = work.model, work.tolerance
        plain = not (problem.switches.size or problem.timetable.times.size or work.past.lags)
        posed = operators, span, problem.start, problem.end, plain
        if posed != self._posed or not plain:
            if posed[:2] != self._posed[:2]:
                _set_operators(work, operators, span)
            model.start, model.span, self._posed = problem.start, span, posed
            delays.plan_breakpoints(work.plan, problem, model.lowest_power)
        model.parameters[...] = problem.parameters
        if split:
            model.initial[:] = np.append(problem.initial, problem.slopes[model.split])
            tolerance.given_atol[: model.own] = atol
            tolerance.given_atol[model.own :] = tolerance.given_atol[model.split]
        else:
            model.initial[...], tolerance.given_atol[...] = problem.initial, atol
        if work.past.lags:
            model.first_parameters[...] = problem.parameters
            work.past.delay[:] = [problem.delays[delay] for _, delay in problem.equations.lagged]
        tolerance.rtol = work.walls.rtol = rtol
        tolerance.max_step = min(max_step, span / 8)
        work.clock.phase, work.clock.next_event = records.FRESH, np.inf
        work.past.keeps, work.samples.count = True, 0
        return self

    def give_back(self) -> None:
        """Keep this for the next solve, unless it has grown large."""
        work = self.work
        size = 24 * work.plan.capacity
        if work.past.capacity == self.capacity and size < _MOST_KEPT_BYTES and not work.broken:
            self._home.append(self)

    def checked(self, status: int) -> int:
        """Return what compiled code has returned, unless a part could not be loaded for it."""
        if self.work.broken:  # Python drops a Ctrl-C that comes just as compiled code calls it.
            raise self._failures.pop() if self._failures else KeyboardInterrupt
        return status


def _load(work: Work, equations: Kernels, failures: list[BaseException], link: int) -> None:
    """Put a part's address in its place, and make what it works on. Compiled code calls this."""
    try:
        if link in _USE_JACOBIAN and not work.model.jacobian:
            newton.allocate_jacobian(work.newton, equations, work.model.split.tolist())
            sparse.allocate_factors(work.newton, work.model.n)
            work.model.jacobian = equations.jacobian.address
        if link == records.PREPARE_DECOUPLED:
            powers = sorted(set(work.model.power.tolist()))
            spectra, transforms = zip(*map(newton.eigensystem, powers), strict=True)
            work.newton.spectrum, work.newton.transform = np.array(spectra), transforms[0]
        if link == records.FACTORISE_SPARSE:
            sparse.allocate_complete(work.newton, work.model.n)
        if link == records.FIND_ROOT:
            unstable_modes.allocate_mode(work.newton, work.model.n, work.past.lags)
        if link == records.WATCH_VARIATION:
            work.variation.course = aligned(work.newton.entries, STAGES)
            work.variation.before = np.empty(work.newton.entries)
        if link in (records.PREPARE_WHOLE, records.CORRECT_ITERATED):
            newton.allocate_krylov(work.newton, work.model.n, work.past.lags)
        work.links[link] = _PARTS[link].address
    except BaseException as error:
        failures.append(error)


def _allocate(equations: Kernels, parameters: int, split: tuple[int, ...]) -> Work:
    own, lags = len(equations.states), len(equations.lagged)
    n, levels, walls = own + len(split), equations.thresholds, equations.barriers
    work = Work(
        clock=records.Clock(),
        model=allocate(records.Volterra, n, parameters=parameters, first_parameters=parameters),
        tolerance=allocate(records.Tolerance, n),
        stages=allocate(records.Stages, n, point=n + lags, times=1),
        memory=allocate(records.Memory, n),
        past=allocate(records.Past, lags, basis=STAGES * lags),
        samples=records.Samples(),
        plan=records.Breakpoints(),
        newton=Newton(sparse=Sparse(), incomplete=Sparse()),
        levels=allocate(records.Levels, levels.count, points=n + lags + 1, weights=STAGES),
        barriers=allocate(records.Barriers, n, table=len(walls.states) + walls.factors),
        walls=allocate(records.Walls, len(walls.states)),
        growth=allocate(records.Growth, n, sums=3 * n),
        variation=allocate(records.Variation, n, course=0, before=0),
        links=np.zeros(records.LINKS, np.int64),
    )
    model = work.model
    model.n, model.own, model.split, model.wide = n, own, np.array(split, np.int64), equations.wide
    model.rhs = equations.rhs.wide_address if equations.wide else equations.rhs.address
    model.history = equations.history.address if equations.history else 0
    work.walls.atol, work.past.lags = work.tolerance.given_atol, lags
    work.past.state[:] = [state for state, _ in equations.lagged]
    make_store(work, max(16, min(2048, _BUFFER_VALUES // n)))
    if levels.function:
        work.levels.kernel, work.levels.count = levels.function.wide_address, levels.count
        work.levels.events, work.levels.edges = levels.events, levels.events + levels.edges
    if walls.function:
        work.barriers.kernel, work.barriers.factors = walls.function.wide_address, walls.factors
        work.barriers.state = work.walls.state = np.array(walls.states)
        work.barriers.count = work.walls.count = len(walls.states)
    return work


def make_store(work: Work, capacity: int) -> None:
    """Make room for `capacity` steps."""
    work.past.times, work.past.capacity = np.empty((capacity, 4)), capacity
    work.past.values = np.empty((capacity, work.model.n, STAGES + 1))


def _set_operators(work: Work, operators: Sequence[Operator], span: float) -> None:
    """Put in the weights of the integral form, with states of order above 1 split in two."""
    model, modes = work.model, work.memory
    rows = [(0.0, 1.0, 1.0) if op.power > 1 else (op.c0, op.c1, op.power) for op in operators]
    rows += [(op.c0, op.c1, op.power - 1) for op in operators if op.power > 1]
    powers = tuple(sorted({float(row[2]) for row in rows}))
    model.c0[:], model.c1[:], model.power[:] = zip(*rows, strict=True)
    model.kernel[:] = [powers.index(row[2]) for row in rows]
    model.integration = aligned(len(powers), STAGES, STAGES)
    model.integration[:] = [integration_matrix(power) for power in powers]
    model.lowest_power, model.highest_power = powers[0], powers[-1]
    model.jumps = any(row[0] > 0 for row in rows)
    work.links[records.PREPARE_DECOUPLED] = 0  # Loading it again brings these powers' eigenvectors.
    modes.first = memory.first_mode(span)
    rates, modes.weights, modes.lasting = memory.modes(powers, modes.first)
    if rates.size and modes.capacity != rates.size:
        modes.z, modes.own = aligned(model.n, rates.size), memory.allocate_tables(rates)
        modes.grid = memory.grid_tables()
    if rates.size:
        modes.own.rates = rates
    modes.capacity, modes.needed = rates.size, 0
