"""From the best controls on a mesh to a result, confirmed by the solver that all models use."""

import dataclasses
import itertools
from collections.abc import Iterator, Mapping
from functools import partial
from typing import NamedTuple

import numpy as np
import sympy as sp

from modelc.codegen import build
from modelc.control.optimal.conditions import adjoint_names, derive
from modelc.control.optimal.discrete import gauss
from modelc.control.optimal.interior import Minimum, Status
from modelc.control.optimal.problem import ControlProblem, Functions
from modelc.control.optimal.result import Arc, Limit, OptimalControl, Uncontrolled
from modelc.control.optimal.search import ACCURACY, Found, on_bounds, search
from modelc.errors import SolverError, UsageError, warn
from modelc.limits import sympy_locked
from modelc.runtime import Solution
from modelc.runtime.exponentials import Array
from modelc.runtime.run import Options, solve
from modelc.runtime.system import system_of
from modelc.spec import Model
from modelc.spec.interpolation import named_table

RTOL = 1e-9
_POINTS, _WEIGHTS = gauss(4)
_HALVINGS, _MAX_PIECES = 40, 20_000


class Plan(NamedTuple):
    """Controls that are linear between `times`, with a row of `values` for each time."""

    times: Array
    values: Array

    def __call__(self, times: Array) -> Array:
        return np.column_stack([np.interp(times, self.times, column) for column in self.values.T])


def controlled_model(problem: ControlProblem, plan: Plan, others: Mapping[str, Array]) -> Model:
    """Put a table in the place of each control. The controls and `others` become outputs."""
    model, written = problem.model, problem.model.written

    def table(name: str, values: Array) -> sp.Expr:
        return named_table(name, plan.times, values)

    tables = {u: table(u.name, x) for u, x in zip(problem.controls, plan.values.T, strict=True)}
    tables |= {p: x.xreplace(tables) for p, x in model.derived.items() if x.has(*problem.controls)}
    fields = written._asdict()
    fields.update(objective=None, claims=(), certificate=None)
    for name in ("equations", "outputs", "new_infections"):
        fields[name] = {key: x.xreplace(tables) for key, x in fields[name].items()}
    fields["outputs"] = {symbol.name: x for symbol, x in tables.items()} | fields["outputs"]
    fields["outputs"] |= {name: table(name, values) for name, values in others.items()}
    fields["parameters"] = {p: x for p, x in written.parameters.items() if p not in tables}
    fields["disease_free"] = {s: x for s, x in written.disease_free.items() if not x.has(*tables)}
    return dataclasses.replace(model, **fields, _forms=None)


def solve_once(model: Model, atol: Array) -> Solution:
    """Solve as a module's `solve` does, without the vector code, which is slow to compile."""
    posed, outputs = system_of(build(model)).pose()
    posed = posed._replace(equations=dataclasses.replace(posed.equations, wide=False))
    solution, caution = solve(posed, outputs, None, Options(RTOL, atol))
    if caution:
        warn(caution, stacklevel=4)
    return solution


class Account:
    """Integrals and extremes along a solution under a plan."""

    def __init__(self, problem: ControlProblem, solution: Solution, plan: Plan) -> None:
        self.problem, self.solution, self.plan = problem, solution, plan
        self.edges = np.union1d(solution.t, plan.times)

    def reads(self, times: Array) -> Array:
        """Return the states and the delayed states, a row for each time."""
        problem, start = self.problem, self.edges[0]
        reads = np.empty((times.size, problem.reads))
        for memory in problem.memories:
            then = times - memory.delay
            states = self.solution(np.maximum(then, start)).T[:, memory.states]
            states[then < start] = problem.unforced(memory, times[then < start])
            reads[:, memory.reads] = states
        return reads

    def values(self, functions: Functions, times: Array) -> Array:
        """Evaluate functions, in a row for each time."""
        return functions.values(times, self.reads(times), self.plan(times))

    def integrals(self, functions: Functions, rows: list[int]) -> Array:
        """Integrate some of the functions, halving each step until that changes nothing."""

        def rule(low: Array, high: Array) -> Array:
            times = (low[:, None] + (high - low)[:, None] * _POINTS).ravel()
            values = self.values(functions, times)[:, rows].reshape(low.size, _POINTS.size, -1)
            return (high - low)[:, None] * (_WEIGHTS @ values)

        low, high = self.edges[:-1], self.edges[1:]
        whole, total = rule(low, high), np.zeros(len(rows))
        allowed = RTOL / 100 * abs(whole).sum(axis=0)
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            low, high = np.append(low, middle), np.append(middle, high)
            halves = rule(low, high)
            rough = (abs(halves.reshape(2, *whole.shape).sum(axis=0) - whole) > allowed).any(axis=1)
            rough = np.tile(rough, 2)
            total += halves[~rough].sum(axis=0)
            low, high, whole = low[rough], high[rough], halves[rough]
            if not 0 < low.size <= _MAX_PIECES:
                break
        return total + whole.sum(axis=0)

    def totals(self) -> tuple[float, Array]:
        """Return the cost, and what is spent of each budget."""
        problem = self.problem
        rows = [problem.running, *range(problem.budgets.start, problem.budgets.stop)]
        running, *spent = self.integrals(problem.functions, rows)
        final = self.values(problem.functions, self.edges[-1:])[0, problem.final]
        return float(running + final), np.array(spent)

    def samples(self, each: int = 8) -> Array:
        """Return so many times within each step, and the end."""
        inside = (
            self.edges[:-1, None] + np.diff(self.edges)[:, None] * (np.arange(each) + 0.5) / each
        )
        return np.append(inside, self.edges[-1])


_BRIEF = 1e-3  # Of the span. A shorter passage from one bound to the other is a switch.


class NoOptimum(UsageError):
    """The problem is unbounded, or no controls were found that keep to its limits."""

    def __init__(self, message: str, remark: str = "") -> None:
        super().__init__(message)
        self.remark = remark


def find_optimum(problem: ControlProblem) -> tuple[OptimalControl, Account]:
    """Search, and return the result with the account of its solution."""
    (best, *others), starts = search(problem)
    run, prices, _ = best.optimum
    _refuse_failure(best.optimum)
    densities = run.mesh.densities(run.multipliers(prices))
    adjoints = run.mesh.at_edges(densities[:, : problem.states]).T
    plan = Plan(run.mesh.edges, on_bounds(best))
    names = adjoint_names(problem.model)
    model = sympy_locked(controlled_model)(problem, plan, dict(zip(names, adjoints, strict=True)))
    sizes = abs(run.reads[:, : problem.states]).max(axis=0)
    atol = RTOL / 1000 * np.where(sizes > 0, sizes, 1.0)
    account = Account(problem, solve_once(model, atol), plan)
    cost, spent = account.totals()
    error = best.error + abs(cost - run.cost) + RTOL * best.scale
    limits = list(_limits(account, spent, best.optimum))
    doubts = tuple(_doubts(best, cost, limits))
    bends = problem.functions.curvature(run.mesh.times, run.reads, run.inputs, densities)
    bends = np.diagonal(bends, 0, 1, 2)[run.mesh.weights > 0, problem.reads :]
    convex = [bool(bend.min() >= 0 and bend.any()) for bend in bends.T]
    result = OptimalControl(
        cost=cost,
        error=float(error),
        residual=best.residual,
        converged=not doubts,
        doubts=doubts,
        starts=starts,
        other_costs=tuple(
            x.optimum.run.cost for x in others if x.optimum.status is Status.CONVERGED
        ),
        arcs=tuple(_arcs(problem, plan)),
        limits=tuple(limits),
        strategies=(),
        model=model,
        solution=account.solution,
        _original=problem.model,
        _derive=partial(
            sympy_locked(derive), problem, dict(zip(problem.controls, convex, strict=True))
        ),
        _leave_alone=partial(_uncontrolled, problem, plan.times, atol),
    )
    return result, account


def _refuse_failure(optimum: Minimum) -> None:
    run, problem = optimum.run, optimum.run.problem
    if optimum.status is Status.UNBOUNDED:
        control = problem.controls[abs(run.controls).max(axis=0).argmax()]
        raise NoOptimum(
            f"The problem is unbounded: the cost goes on falling as {control} grows without bound. "
            "Give it bounds, or a cost that grows faster, such as its square.",
            "unbounded",
        )
    if optimum.status is Status.INFEASIBLE:
        worst = int((run.excesses / run.units).argmax())
        limits = [f"the cap on {x}" for x in problem.capped] * run.mesh.times.size
        limits += [f"the budget on {x}" for x in problem.objective.budgets]
        kept = limits[worst] if len(set(limits)) == 1 else "all the limits"
        raise NoOptimum(
            f"No controls were found that keep to {kept}: the nearest overstep {limits[worst]} by "
            f"{run.excesses[worst]:.2g}. The problem seems infeasible. Raise a limit, or widen "
            "the controls' bounds.",
            f"cannot keep to {kept}",
        )


def _limits(account: Account, spent: Array, optimum: Minimum) -> Iterator[Limit]:
    problem, count = account.problem, len(account.problem.capped)
    heights, reached = np.empty((2, 0))
    if count:
        times = account.samples()
        excesses = account.values(problem.functions, times)[:, problem.caps]
        heights = account.values(problem.cap_heights, times[excesses.argmax(axis=0)]).diagonal()
        reached = heights + excesses.max(axis=0)
    of_caps, of_budgets = np.split(optimum.prices, [optimum.prices.size - spent.size])
    prices = np.append(of_caps.reshape(optimum.run.mesh.times.size, count).sum(axis=0), of_budgets)
    heights, reached = np.append(heights, problem.allowances), np.append(reached, spent)
    prices[reached < heights - ACCURACY * _units(optimum)] = 0  # The barrier alone set those.
    for k, expression in enumerate([*problem.capped, *problem.objective.budgets]):
        numbers = map(float, (heights[k], reached[k], prices[k]))
        yield Limit("cap" if k < count else "budget", expression, *numbers)


def _units(optimum: Minimum) -> Array:
    """Return the size of each cap and of each budget: those at the last node, and the rest."""
    run = optimum.run
    return run.units[len(run.problem.capped) * (run.mesh.times.size - 1) :]


def _doubts(found: Found, cost: float, limits: list[Limit]) -> Iterator[str]:
    if found.optimum.status is Status.STALLED:
        yield "the search stopped before it reached a minimum."
    elif not found.error <= ACCURACY * found.scale:
        yield (
            "the cost is not settled on the finest mesh that was tried. The best control may be an "
            "impulse or may switch very often: bound it, or add a small cost in its square."
        )
    if not abs(cost - found.optimum.run.cost) <= ACCURACY * found.scale:
        yield (
            f"the search expected the cost {found.optimum.run.cost:.6g}, and the solver does not "
            "confirm it. The model may be too unstable or too quick for this span."
        )
    for limit, unit in zip(limits, _units(found.optimum), strict=True):
        if not limit.reached <= limit.limit + ACCURACY * unit:
            yield f"the {limit.kind} on {limit.expression} is overstepped."


def _arcs(problem: ControlProblem, plan: Plan) -> Iterator[Arc]:
    """Yield each bounded control's arcs. One that is too brief to matter joins its neighbours."""
    times, sizes = plan.times, problem.sizes(plan.values)
    for k, control in enumerate(problem.controls):
        if np.isinf(problem.bounds[:, k]).all():
            continue
        at = abs(plan.values[:, k] - problem.bounds[:, k, None]) <= 1e-6 * sizes[k]
        kinds = np.select(list(at[:, 1:] & at[:, :-1]), ["lower", "upper"], "between")
        arcs: list[Arc] = []
        for kind, group in itertools.groupby(range(kinds.size), kinds.__getitem__):
            elements = list(group)
            start, end = float(times[elements[0]]), float(times[elements[-1] + 1])
            if end - start < _BRIEF * (times[-1] - times[0]):
                continue
            if arcs and arcs[-1].kind == kind:
                start = arcs.pop().start
            elif arcs:
                start = (arcs[-1].end + start) / 2
                arcs[-1] = Arc(control.name, arcs[-1].start, start, arcs[-1].kind)
            arcs.append(Arc(control.name, start if arcs else float(times[0]), end, str(kind)))
        yield from arcs[:-1]
        yield from (Arc(x.control, x.start, float(times[-1]), x.kind) for x in arcs[-1:])


def resting_plan(problem: ControlProblem, times: Array) -> Plan:
    """Hold the controls at the spec's own values."""
    return Plan(times, np.tile(problem.resting, (times.size, 1)))


def _uncontrolled(problem: ControlProblem, times: Array, atol: Array) -> Uncontrolled:
    try:
        solution = problem.module.solve(rtol=RTOL, atol=atol)
    except SolverError as error:
        return Uncontrolled(None, None, f"the solve stops at t = {error.time:.4g}")
    account = Account(problem, solution, resting_plan(problem, times))
    with np.errstate(all="ignore"):
        cost, spent = account.totals()
        excesses = account.values(problem.functions, account.samples())[:, problem.caps]
    if not np.isfinite(cost):
        return Uncontrolled(solution, None, "the cost has no finite value")
    broken = {
        "a cap": excesses > 0,
        "a budget": spent > problem.allowances,
        "a bound": (problem.resting < problem.bounds[0]) | (problem.resting > problem.bounds[1]),
    }
    words = " and ".join(kind for kind, beyond in broken.items() if beyond.any())
    return Uncontrolled(solution, cost, words and f"oversteps {words}")
