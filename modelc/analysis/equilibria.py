"""All the equilibria of a model: by exact algebra where it is rational, and otherwise by search."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
import sympy as sp

from modelc.algebra.linear import total
from modelc.algebra.numbers import bounded_power
from modelc.algebra.solving import is_rational
from modelc.analysis.evaluation import Array
from modelc.analysis.exact_equilibria import (
    Solved,
    match_closed_forms,
    solve_exactly as _solve_exactly,
)
from modelc.analysis.newton import Search, is_new
from modelc.analysis.records import ConservedTotal, Equilibria, Equilibrium
from modelc.analysis.stability.local import judge
from modelc.analysis.study import AnyModel, PreparedModel, prepare
from modelc.analysis.timeline import acting
from modelc.analysis.totals import is_plain, is_steady, power_of, readable
from modelc.limits import OutOfTime, TooLarge, in_turn, within
from modelc.spec import Model

SEARCH_SECONDS = 5.0
MAX_SEARCHED = 30


def search(system: PreparedModel, points: list[Array]) -> list[str]:
    """Add what a search finds to `points`, and return notes on the rest."""
    method, seconds = Search(system), SEARCH_SECONDS * system.allowance
    families: list[Array] = []

    def run() -> None:
        for y in _candidates(system, method):
            if y is not None and is_new(y, points):
                (points if method.is_isolated(y) else families).append(y)

    notes = []
    try:
        within(seconds, run)
    except OutOfTime:
        notes.append(f"The search was cut short after {seconds:g} s.")
    if len(points) > MAX_SEARCHED:
        notes.append(f"Of {len(points)} equilibria, the {MAX_SEARCHED} nearest the start are kept.")
        signed = (system.y0 < 0).any()
        points.sort(key=lambda y: (not signed and (y < 0).any(), abs(y - system.y0).max()))
        del points[MAX_SEARCHED:]
    if families:
        y = min(families, key=lambda y: abs(y - system.y0).max())
        entries = [f"{x.name} = {value:.6g}" for x, value in system.table(y).items()]
        place = ", ".join(entries[:12]) + ", ..." * (len(entries) > 12)
        notes.append(f"The search met a continuum of equilibria, which passes through {place}.")
    return notes


def _candidates(system: PreparedModel, method: Search) -> Iterator[Array | None]:
    """Follow the flow, and then try many starts."""
    found = False
    for y in downstream(system, method):
        found |= y is not None
        yield y
    if system.y0.min() >= 0:
        yield method.polish(0 * system.y0)
    if not (found and system.equations.is_large):
        yield from map(method.from_start, method.starts())


def downstream(system: PreparedModel, method: Search) -> Iterator[Array | None]:
    """Follow a population's flow without infection, and with little and much of it."""
    y0 = system.y0
    infected = np.array([x in system.model.infected for x in system.model.states])
    if y0.min() >= 0:
        top = y0.max() or 1.0
        filled = np.where(y0 > 0, y0, 1e-3 * top)
        for start in (filled * ~infected, filled, np.full(len(y0), top))[not infected.any() :]:
            yield method.downstream(start)


ALGEBRA_SECONDS = 10.0
MAX_NONLINEAR_ROWS = 6
MAX_NONLINEAR = 100  # Entries of the Jacobian that vary.


@in_turn
def conserved_totals(model: AnyModel) -> tuple[ConservedTotal, ...]:
    """Return a basis of the weighted sums of states that never change, the populations first."""
    system = prepare(model)
    return tuple(
        ConservedTotal(
            total(w, system.model.states), system.number(total(w, system.initial)), is_plain(w)
        )
        for w in readable(system)
    )


@in_turn
def find_equilibria(model: AnyModel, *, closed_forms: bool = False) -> Equilibria:
    """Return the equilibria with their stability, but without Hopf points.

    Raises:
        UsageError: If the equations depend on t other than through switches, or events recur.
    """
    system = prepare(model).autonomous()
    (states, continua, complete), notes = locate_equilibria(system)
    states.sort(key=lambda y: ((y < 0).any(), np.count_nonzero(y), *y))
    if not np.isfinite(states).all():
        states, complete = [y for y in states if np.isfinite(y).all()], False
        notes.append("An equilibrium is left out, because it is too large for floating point.")
    points = [judge(system, y) for y in states]
    if closed_forms and points and _has_closed_forms(system):
        forms = match_closed_forms(system, _equations_of_rest(system), states, notes)
        points = [
            replace(point, closed_form=form) for point, form in zip(points, forms, strict=True)
        ]
    notes += _on_switches(system, system.before) if system.before else ()
    conserved = conserved_totals(system)
    return Equilibria(tuple(points), tuple(continua), complete, conserved, tuple(notes))


def _has_closed_forms(system: PreparedModel) -> bool:
    """A total from a run is a number, which would hide how a formula depends on the parameters."""
    if system.before and system.conserved and system.initial != system.before.initial:
        return False
    return not _is_entangled(system) and is_rational(system.equations.steady, system.x)


def _on_switches(system: PreparedModel, before: PreparedModel) -> Iterator[str]:
    """Say which equations, parameters and totals the equilibria belong to."""
    events = acting(before.model)
    if not events:
        yield (
            f"Time only switches terms, last at t = {before.last_switch:g}. Equilibria and "
            "stability are those of the equations that hold from then on."
        )
    else:
        pairs = zip(system.model.parameters, system.p, before.p, strict=True)
        values = ", ".join(f"{p.name} = {new:g}" for p, new, old in pairs if new != old)
        changed = f", with {values}" if values else ""
        yield f"Equilibria and stability are those after the last event{changed}."
    if any(event.when is not None for event in events):
        yield (
            f"Events with a condition were followed up to t = {before.model.t_span[1]:g}. One that "
            "fires later, or on the way to an equilibrium, can change what holds."
        )
    if any(power_of(system, w) < 1 and not is_steady(before, w) for w in readable(system)):
        yield (
            "Below order 1, a total slowly forgets what flowed in or out before the last switch. "
            "The value given is its limit, which a run of ordinary length is still far from."
        )


def _equations_of_rest(system: PreparedModel) -> list[sp.Expr]:
    levels = [total(w, system.x) - total(w, system.initial) for w in system.conserved]
    return [*system.equations.steady, *levels]


def _fix_exponents(side: sp.Expr, system: PreparedModel) -> sp.Expr:
    """Give exponents their values, so that a Hill function with a whole exponent is rational."""
    powers = (power for power in side.atoms(sp.Pow) if not power.exp.is_Number)
    return side.xreplace({x: bounded_power(x.base, system.at_values(x.exp)) for x in powers})


def locate_equilibria(system: PreparedModel) -> tuple[Solved, list[str]]:
    """Return what algebra proves, and then what a search adds, with notes on that."""
    found, reason = Solved([], [], False), ""
    try:
        if _is_entangled(system):
            raise TooLarge
        sides = [_fix_exponents(side, system) for side in _equations_of_rest(system)]
        exact = within(ALGEBRA_SECONDS, lambda: _solve_exactly(system, sides))
        if exact is None:
            reason = "The equations are not rational in the states"
        elif not (found := exact).complete:
            reason = "Algebra left a set of complex solutions whose real points are undecided"
    except OutOfTime:
        reason = f"Exact algebra was skipped, as it outgrew its limit of {ALGEBRA_SECONDS:g} s"
    except TooLarge:
        reason = "Exact algebra was skipped, as it outgrew its limits of size"
    if not reason:
        return found, []
    note = f"{reason}, so equilibria come from a numerical search, which may miss some."
    return found, [note, *search(system, found.points)]


def _is_entangled(system: PreparedModel) -> bool:
    """Tell whether so many equations are nonlinear in so many states that algebra has no hope."""
    if len(system.x) < MAX_NONLINEAR_ROWS:
        return False
    points = np.random.default_rng(0).uniform(0.1, 1, (2, len(system.x)))
    first, second = (system.equations.jacobians(y, system.p).sum(axis=0) for y in points)
    varies = ~np.isclose(first, second, rtol=1e-9, atol=0)
    return bool(varies.any(axis=1).sum() >= MAX_NONLINEAR_ROWS and varies.sum() > MAX_NONLINEAR)


def steady_states(
    system: PreparedModel, find: Callable[[PreparedModel], Equilibria]
) -> tuple[Equilibrium, ...]:
    """Leave out the states that no equation uses, and keep the rest points at which those move."""
    model = system.model
    used = set().union(*(side.free_symbols for side in system.sides))
    counters = [i for i, state in enumerate(model.states) if state not in used]
    if not 0 < len(counters) < len(model.states):
        return ()
    reduced = Model(
        {
            left: f
            for left, f in zip(model.equations, system.sides, strict=True)
            if left.state in used
        },
        model.parameters,
        {
            x: system.equations.outward(y)
            for x, y in system.table(system.initial).items()
            if x in used
        },
        initial_slope={x: value for x, value in model.initial_slope.items() if x in used},
    )
    found, kept = find(prepare(reduced)), []
    for point in found.points:
        y = np.array([point.state.get(x, 0.0) for x in model.states])
        rates, sizes = (system.equations.rates(y, system.p, sizes=flag) for flag in (False, True))
        if (abs(rates) > 1e-10 * sizes)[counters].any():
            kept.append(point)
    return tuple(kept)
