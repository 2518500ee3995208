"""The search for the best controls: from several starts, and on ever finer meshes."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from modelc.control.optimal.discrete import NODES, Discrete, Mesh, NoRun, Run, gauss
from modelc.control.optimal.interior import InteriorSearch, Minimum, Status
from modelc.control.optimal.problem import ControlProblem
from modelc.errors import UsageError
from modelc.runtime.exponentials import Array

_CAP_TOLERANCE = 1e-5  # Relative, between the nodes.
MAX_ELEMENTS, MAX_UNKNOWNS, _MAX_ENTRIES = 300, 1500, 2e7
_FIRST_ELEMENTS = 10
_MAX_SWITCHES, _MAX_JUMPS = 120, 20
_INSTANT = 1e-8  # Of the span: the length of an element in which a control can jump.
_PROBES, _SHARES = gauss(6)


class Errors(NamedTuple):
    """What each element adds to the error of the cost, and by what share it oversteps a cap.

    Attributes:
        controls: The integral of H(u) - min H, which is 0 where the optimality condition holds.
        states: The residual of the equations, weighted by the adjoints.
    """

    controls: Array
    states: Array
    overstep: Array


def first_mesh(problem: ControlProblem) -> Mesh:
    """Land on switches and on what delays carry from the ends, and grade towards singular ends."""
    start, end = problem.model.t_span
    span, memories = end - start, problem.memories
    known = [problem.switches] if problem.switches.size <= _MAX_SWITCHES else []
    for delay in {memory.delay for memory in memories}:
        known.append(np.array([start + delay, end - delay]))
    marks = np.unique(np.concatenate(known))
    marks = marks[(start < marks) & (marks < end)]
    edges = [np.linspace(start, end, _FIRST_ELEMENTS + 1), marks]
    if marks.size <= _MAX_JUMPS:
        edges.append(marks + _INSTANT * span)
    if caps_controls(problem):
        edges.append(np.array([start + _INSTANT * span]))
    if any(memory.power != 1 for memory in memories):
        steps = span / _FIRST_ELEMENTS / 4.0 ** np.arange(1, 4)
        edges += [start + steps, end - steps]
    return _through(np.concatenate(edges), start, end)


def caps_controls(problem: ControlProblem) -> bool:
    """Whether a cap holds a control. No node then guards the control's very first value."""
    return any(x.has(*problem.controls) for pair in problem.objective.caps.items() for x in pair)


def _shortest(times: Array, span: float) -> Array:
    return np.maximum(1e-11 * abs(times), 1e-14 * span)


def _through(times: Array, start: float, end: float) -> Mesh:
    times = np.unique(times)
    shortest = _shortest(times, end - start)
    apart = (np.diff(times, prepend=start) > shortest) & (end - times > shortest)
    return Mesh(np.concatenate(([start], times[apart & (times > start)], [end])))


def most_elements(problem: ControlProblem) -> int:
    """Return the size of the largest mesh whose matrices are affordable."""
    count = len(problem.controls)
    entries = NODES * max((problem.reads + count) * count, NODES * len(problem.memories))
    return int(min(MAX_ELEMENTS, MAX_UNKNOWNS / count, np.sqrt(_MAX_ENTRIES / entries)))


def divisible(mesh: Mesh) -> np.ndarray:
    """Tell which elements floating point leaves room to divide."""
    return mesh.widths > 8 * _shortest(mesh.edges[1:], mesh.span)


def divided(problem: ControlProblem, mesh: Mesh, pieces: Array) -> Mesh | None:
    """Divide each element into about so many pieces, or return None if the mesh is full."""
    pieces = np.where(divisible(mesh), pieces, 1)
    room = most_elements(problem) - mesh.size
    if room <= 0:
        return None
    while (counts := np.clip(np.round(pieces), 1, 4).astype(int)).sum() - mesh.size > room:
        pieces = 0.9 * pieces
    singular = any(op.power != 1 or op.dimension != 1 for op in problem.posed.operators)
    edges = [mesh.edges]
    for k in np.flatnonzero(counts > 1):
        shares = np.arange(1, counts[k]) / counts[k]
        if singular and k in (0, mesh.size - 1):
            shares = 3.0 ** -np.arange(1, 2 * counts[k] - 1)
            shares = 1 - shares if k else shares
        edges.append(mesh.edges[k] + mesh.widths[k] * shares)
    finer = _through(np.concatenate(edges), mesh.edges[0], mesh.edges[-1])
    return finer if finer.size > mesh.size else None


def pieces_for(errors: Array, goal: float) -> Array:
    """Share out the error evenly, supposing that it falls as the fourth power of the width."""
    roots = errors**0.2
    pieces = roots * (roots.sum() / goal) ** 0.25
    return np.maximum(pieces, 2 * (errors > errors.max() / 4))


def pieces_for_caps(errors: Errors) -> Array:
    """Divide the elements on which a cap is overstepped between the nodes."""
    over = errors.overstep / _CAP_TOLERANCE
    return np.where(over > 1, np.clip(over**0.25, 2, 3), 1)


def pieces_for_growth(run: Run) -> Array:
    """A long element can hide a growing mode, and then no residual shows it."""
    problem, mesh = run.problem, run.mesh
    c1, power = np.array([(op.c1, op.power) for op in problem.posed.operators]).T
    gains = c1 * mesh.widths[:, None] ** power
    modes = np.linalg.eigvals(gains[..., None] * run.jacobians[1::NODES, :, : problem.states])
    growing = abs(np.angle(modes)) < np.pi * power.min() / 2
    return (abs(modes) * growing).max(axis=1) / 1.5


def find_errors(run: Run, prices: Array) -> Errors:
    """Compare the run with its equations and its optimality condition, between the nodes."""
    problem, mesh = run.problem, run.mesh
    times, weights = mesh.inside(_PROBES), np.outer(mesh.widths, _SHARES)
    factors = run.multipliers(prices)
    densities = mesh.densities(factors)
    densities[:, problem.caps] = 0
    probed = mesh.spread(densities, _PROBES)
    reads, inputs = run.discrete.read_at(times, run.rates), mesh.spread(run.inputs, _PROBES)
    values, slopes = problem.functions(times, reads, inputs)
    values[:, problem.final] = slopes[:, problem.final] = 0

    def integral(density: Array) -> Array:
        return (weights[..., None] * density.reshape(*weights.shape, -1)).sum(axis=(1, 2))

    own = slice(problem.states)
    residual = values[:, own] - mesh.spread(run.rates, _PROBES)
    costs = (densities * run.values)[:, problem.states :].sum(axis=1) * mesh.weights
    missed = integral((probed * values)[:, problem.states :]) + integral(probed[:, own] * residual)
    bends = abs(np.diff(densities[:, own].reshape(mesh.size, NODES, -1)[:, :-1], 2, axis=1))
    states = abs(missed - costs.reshape(-1, NODES).sum(axis=1))
    states += integral(bends * abs(residual).reshape(mesh.size, _PROBES.size, -1)) / 10

    slope = (probed[:, None] @ slopes)[:, 0, problem.reads :]
    curvature = problem.functions.curvature(times, reads, inputs, probed)
    curvature = np.maximum(np.diagonal(curvature, 0, 1, 2)[:, problem.reads :], 1e-300)
    sizes = problem.sizes(run.controls)
    move = np.clip(np.clip(-slope / curvature, -sizes, sizes), *problem.bounds[:, None] - inputs)
    controls = integral(-move * (slope + curvature * move / 2))

    excesses = values[:, problem.caps].reshape(*weights.shape, -1 if problem.capped else 0)
    overstep = (excesses / run.cap_units).max(axis=(1, 2), initial=0)
    if caps_controls(problem):
        overstep[mesh.edges[1:] <= mesh.edges[0] + 2 * _INSTANT * mesh.span] = 0
    if problem.capped:
        # On a cap its multipliers are ragged, so measure how far the run stays from the cap.
        paid = factors[:, problem.caps].reshape(mesh.size, NODES, -1).sum(axis=1)
        riding = (paid * run.cap_units).sum(axis=1) > 1e-3 * run.size * mesh.widths / mesh.span
        riding |= (excesses / run.cap_units).max(axis=(1, 2)) > -_CAP_TOLERANCE
        lost = (paid * (_SHARES @ abs(excesses))).sum(axis=1)
        lost += integral(curvature * np.repeat(_bends(run) ** 2, _PROBES.size, axis=0)) / 1440
        controls = np.where(riding, lost, controls)
    return Errors(*(np.nan_to_num(x, nan=run.size) for x in (controls, states, overstep)))


def _bends(run: Run) -> Array:
    """Return h^2 u'' on each element, from the less bent of its two edges."""
    widths = run.mesh.widths[:, None]
    turns = abs(np.diff(np.diff(run.controls, axis=0) / widths, axis=0))
    second = np.pad(2 * turns / (widths[1:] + widths[:-1]), ((1, 1), (0, 0)), "edge")
    return widths**2 * np.minimum(second[1:], second[:-1])


TOLERANCE = 1e-7  # Of the cost, relative to the integral of its size.
_TOLERANCE_WITH_CAPS = 5e-6  # A linear control follows a cap to a lower order.
ACCURACY = 1e-4  # A relative error or overstep beyond this is a failure to converge.
_ROUNDS, _FAILED_ROUNDS = 14, 3
_MAX_FAILURES = 40  # Of Newton's method in one run, each of which divides an element.
_FIRST_MU, _COARSE_MU, _LAST_MU = 1e-2, 1e-5, TOLERANCE / 30
_FAILURES = (Status.STALLED, Status.INFEASIBLE)


class Found(NamedTuple):
    """A refined optimum, with estimates of its error and its residual, and the cost's scale."""

    optimum: Minimum
    error: float
    residual: float
    scale: float


def search(problem: ControlProblem) -> tuple[list[Found], int]:
    """Return the distinct optima, best first, and the number of starts that could be used."""
    discrete, runs, failure = Discrete(problem, first_mesh(problem)), [], 0.0
    for start in _starts(problem):
        try:
            runs.append(
                _resolved(discrete, discrete.mesh, np.tile(start, (discrete.mesh.size + 1, 1)))
            )
        except NoRun as error:
            failure = max(failure, error.time) if failure else error.time
    if not runs:
        raise UsageError(
            f"The equations or the costs have no finite value from about t = {failure:.4g}, under "
            "each of the first guesses. Set the controls' values in `parameters` to ones under "
            "which the model can be solved."
        )
    sizes = sorted(run.size for run in runs if run.size) or [1.0]
    floor = 1e-9 * sizes[0]
    coarse: list[Minimum] = []
    for run in runs:
        scale = max(run.size, sizes[len(sizes) // 2])
        optimum = _minimised(run, np.zeros_like(run.excesses), scale, floor, _FIRST_MU, _COARSE_MU)
        if not any(_is_same(optimum, other) for other in coarse):
            coarse.append(optimum)
    found = sorted((_refined(optimum, floor) for optimum in coarse), key=_rank)
    distinct = [
        x for k, x in enumerate(found) if not any(_is_same(x.optimum, y.optimum) for y in found[:k])
    ]
    return distinct, len(runs)


def _starts(problem: ControlProblem) -> Iterator[Array]:
    """Yield constant controls: the spec's own, and one on each side or two further within."""
    (low, high), size = problem.bounds, problem.sizes(problem.resting)
    margin = 0.05 * np.minimum(size, np.maximum(abs(np.clip(problem.resting, low, high)), 1))
    own = np.clip(problem.resting, low + margin, high - margin)
    yield own
    for share, stride in ((0.4, 1), (0.9, -1)):
        stepped = own + stride * size
        beyond = (stepped <= low) | (stepped >= high)
        stepped = np.where(beyond, own - 3 * stride * size, stepped)
        yield np.where(np.isfinite(high - low), low + share * size, stepped)


def _minimised(
    run: Run, prices: Array, scale: float, floor: float, first_mu: float, last_mu: float
) -> Minimum:
    """The barrier is measured in the cost's size, so go on if that has fallen far."""
    while True:
        optimum = InteriorSearch(run, scale, first_mu, prices).minimise(last_mu)
        run, prices, size = optimum.run, optimum.prices, max(optimum.run.size, floor)
        if optimum.status is not Status.CONVERGED or size > scale / 10:
            return optimum
        scale, first_mu = size, min(_FIRST_MU, last_mu * scale / size)


def _rank(found: Found) -> tuple[int, float]:
    """A lower cost wins even if its search stalled, unless it is lower by next to nothing."""
    status, cost = found.optimum.status, found.optimum.run.cost
    doubt = (status is Status.STALLED) * 1e-5 * found.scale
    return {Status.UNBOUNDED: 0, Status.INFEASIBLE: 2}.get(status, 1), cost + doubt


def _is_same(first: Minimum, second: Minimum) -> bool:
    one, other = first.run, second.run
    apart = abs(_carried(other.mesh, other.controls, one.mesh) - one.controls)
    near = (one.mesh.masses @ apart < 0.02 * one.mesh.span * one.problem.sizes(one.controls)).all()
    level = abs(one.cost - other.cost) <= 1e-3 * one.size
    return bool(near and level and second.status in (first.status, Status.CONVERGED))


def _carried(old: Mesh, controls: Array, new: Mesh) -> Array:
    return np.column_stack([np.interp(new.edges, old.edges, values) for values in controls.T])


def _carried_prices(optimum: Minimum, new: Mesh) -> Array:
    """Spread each element's prices of the caps evenly over its parts."""
    old, count = optimum.run.mesh, len(optimum.run.problem.capped)
    prices = optimum.prices * (optimum.status is Status.CONVERGED)
    if not count:
        return prices
    caps, budgets = np.split(prices, [count * old.times.size])
    paid = np.vstack((np.zeros(count), caps.reshape(-1, count).cumsum(axis=0)))[::NODES]
    each = np.diff(_carried(old, paid, new), axis=0) / NODES
    return np.append(np.repeat(each, NODES, axis=0), budgets)


def _resolved(discrete: Discrete, old: Mesh, controls: Array, rates: Array | None = None) -> Run:
    """Solve under controls from an `old` mesh, dividing elements on which that is not reliable."""
    problem, failures = discrete.problem, 0
    while True:
        mesh, guess = discrete.mesh, None
        if rates is not None:
            guess = np.column_stack([np.interp(mesh.times, old.times, x) for x in rates.T])
        try:
            run = discrete.run(_carried(old, controls, mesh), guess)
            finer = divided(problem, mesh, pieces_for_growth(run))
            if finer is None:
                return run
        except NoRun as error:
            failures += 1
            finer = divided(problem, mesh, 4.0 * (mesh.edges[:-1] == error.time))
            if finer is None or failures > _MAX_FAILURES:
                raise
        discrete = Discrete(problem, finer)


def _refined(optimum: Minimum, floor: float) -> Found:
    """Refine until the error is small or the mesh is full, lowering the barrier in step."""
    problem, changes, mu = optimum.run.problem, [np.inf] * 2, _COARSE_MU
    failures = 0
    for done in range(1, _ROUNDS + 1):
        run, scale = optimum.run, max(optimum.run.size, floor)
        if optimum.status is Status.UNBOUNDED:
            return Found(optimum, np.inf, np.inf, scale)
        errors = find_errors(run, optimum.prices)
        error, each = _estimate(errors, run.mesh, changes), errors.controls + errors.states
        vanished = run.size < 1e-5 * floor  # A least cost of 0 has no relative error.
        found = Found(
            optimum, error, float(errors.controls.sum()), 100 * floor if vanished else scale
        )
        allowed = scale * (_TOLERANCE_WITH_CAPS if problem.capped else TOLERANCE)
        goal = max(allowed / 5, each.sum() / 1000)
        pieces = pieces_for_caps(errors)
        if optimum.status is Status.INFEASIBLE:
            pieces = np.full(each.size, 2.0)  # A freer control may keep to the limits.
        elif error > allowed:
            pieces = np.maximum(pieces, pieces_for(each, goal))
        finer = divided(problem, run.mesh, pieces)
        failures += optimum.status is not Status.CONVERGED
        if (not finer and mu <= _LAST_MU) or done == _ROUNDS or failures == _FAILED_ROUNDS:
            break
        first = min(max(error / scale / 10, mu), _FIRST_MU)
        mu = min(max(goal / scale / 100, _LAST_MU), mu) if finer and goal > allowed else _LAST_MU
        try:
            discrete = Discrete(problem, finer) if finer else run.discrete
            start = _resolved(discrete, run.mesh, run.controls, run.rates)
        except NoRun:
            return found._replace(optimum=optimum._replace(status=Status.STALLED))
        optimum = _minimised(start, _carried_prices(optimum, start.mesh), scale, floor, first, mu)
        usable = max(error / scale, errors.overstep.max()) <= ACCURACY
        if usable and found.optimum.status is Status.CONVERGED and optimum.status in _FAILURES:
            break
        if finer:
            changes.append(abs(optimum.run.cost - run.cost))
    return found


def _estimate(errors: Errors, mesh: Mesh, changes: list[float]) -> float:
    """On a singular arc the residual overstates the error, so watch the cost's last changes too."""
    residual, stuck = errors.controls.sum(), errors.controls[~divisible(mesh)].sum()
    recent = max(changes[-1] + changes[-2] / 4 + stuck, residual / 100)
    return float(errors.states.sum() + min(residual, recent))


def on_bounds(found: Found) -> Array:
    """Return the controls, with those that only the barrier kept from a bound put on it."""
    run, problem = found.optimum.run, found.optimum.run.problem
    controls, sizes = run.controls.copy(), problem.sizes(run.controls)
    for nearness in (1e-4, 1e-6, 1e-9):
        moved = run.controls
        for bound in problem.bounds:
            moved = np.where(abs(moved - bound) < nearness * sizes, bound, moved)
        try:
            after = run.discrete.run(moved, run.rates)
        except NoRun:
            continue
        allowed = np.maximum(run.excesses, 0) + TOLERANCE * run.units
        if after.cost <= run.cost + _LAST_MU * found.scale and (after.excesses <= allowed).all():
            controls = moved
            break
    if caps_controls(problem):
        controls[0] = controls[1]
    return controls
