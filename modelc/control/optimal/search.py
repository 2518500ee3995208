"""The search for the best controls: from several starts, and on ever finer meshes."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from modelc.control.optimal import refinement
from modelc.control.optimal.discrete import Discrete, NoRun, Run
from modelc.control.optimal.interior import InteriorSearch, Minimum, Status
from modelc.control.optimal.mesh import NODES, Mesh
from modelc.control.optimal.problem import ControlProblem
from modelc.errors import UsageError
from modelc.runtime.exponentials import Array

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
    discrete, runs, failure = Discrete(problem, refinement.first_mesh(problem)), [], 0.0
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
            finer = refinement.divided(problem, mesh, refinement.pieces_for_growth(run))
            if finer is None:
                return run
        except NoRun as error:
            failures += 1
            finer = refinement.divided(problem, mesh, 4.0 * (mesh.edges[:-1] == error.time))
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
        errors = refinement.find_errors(run, optimum.prices)
        error, each = _estimate(errors, run.mesh, changes), errors.controls + errors.states
        vanished = run.size < 1e-5 * floor  # A least cost of 0 has no relative error.
        found = Found(
            optimum, error, float(errors.controls.sum()), 100 * floor if vanished else scale
        )
        allowed = scale * (_TOLERANCE_WITH_CAPS if problem.capped else TOLERANCE)
        goal = max(allowed / 5, each.sum() / 1000)
        pieces = refinement.pieces_for_caps(errors)
        if optimum.status is Status.INFEASIBLE:
            pieces = np.full(each.size, 2.0)  # A freer control may keep to the limits.
        elif error > allowed:
            pieces = np.maximum(pieces, refinement.pieces_for(each, goal))
        finer = refinement.divided(problem, run.mesh, pieces)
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


def _estimate(errors: refinement.Errors, mesh: Mesh, changes: list[float]) -> float:
    """On a singular arc the residual overstates the error, so heed the cost's last changes too."""
    residual, stuck = errors.controls.sum(), errors.controls[~refinement.divisible(mesh)].sum()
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
    if refinement.caps_controls(problem):
        controls[0] = controls[1]
    return controls
