"""All the equilibria of a model: by exact algebra where it is rational, and otherwise by search."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import sympy as sp

from modelc import limits
from modelc.algebra.linear import total
from modelc.algebra.numbers import bounded_power
from modelc.algebra.polynomials import Masks, Polynomial, Ratio, Ring, coefficients, vanishes
from modelc.algebra.solving import (
    Conjugates,
    Piece,
    has_real_continuum,
    is_rational,
    pieces,
    pose,
    solutions,
    used_variables,
)
from modelc.algebra.switches import regions
from modelc.algebra.terms import collect, multiply_out, named_size, size
from modelc.analysis.equilibrium import Equilibrium, describe_point, some
from modelc.analysis.stability import judge
from modelc.analysis.study import Study, kept
from modelc.analysis.totals import is_plain, is_steady, power_of, readable
from modelc.document import Block, Heading, Line, digits_apart, listed
from modelc.document.wording import DIGITS, equal
from modelc.equations.evaluation import Array
from modelc.equations.timeline import acting
from modelc.errors import Note, abridged, of_kind
from modelc.limits import OutOfTime, TooLarge, each_within, sympy_locked, within
from modelc.runtime.rest import RestEquations, is_new
from modelc.spec import Model

if TYPE_CHECKING:
    from modelc.analysis.subjects import Analysis


@dataclass(frozen=True)
class Continuum:
    """Equilibria that are not isolated.

    `state` gives every state in terms of the `free` ones, on which each of the `conditions` is 0.
    In a model with corners or jumps, it reaches only as far as the inequalities in `where` hold.
    """

    state: Mapping[sp.Symbol, sp.Expr]
    free: tuple[sp.Symbol, ...]
    conditions: tuple[sp.Expr, ...] = ()
    where: tuple[sp.Rel, ...] = ()


class Solved(NamedTuple):
    """The isolated points, the continua, and whether they are all that there is."""

    points: list[Array]
    continua: list[Continuum]
    complete: bool


def solve_exactly(system: Study, sides: list[sp.Expr]) -> Solved | None:
    """Solve piece by piece. Return None if some piece is not rational."""
    if is_rational(sides, system.x):
        return _solve(system, sides, [])
    found = []
    whole = sp.Tuple(*map(system.at_values, sides))
    for form, conditions in regions(whole, _may_hold):
        edges = [c.lhs for c in conditions if isinstance(c, sp.Eq)]
        signs = [c.gts - c.lts for c in conditions if not isinstance(c, sp.Eq)]
        if not is_rational([*form, *edges, *signs], system.x):
            return None
        if not form.has(sp.nan, sp.zoo):
            found.append(_solve(system, [*form, *edges], signs))
    return Solved(
        [y for part in found for y in part.points],
        [continuum for part in found for continuum in part.continua],
        all(part.complete for part in found),
    )


def _may_hold(conditions: Sequence[sp.Rel]) -> bool:
    """Rule out conditions that put one expression on both sides of a number."""
    level, low, high = conditions[-1].lhs.as_coeff_Add()[1], (-sp.oo, 0), (sp.oo, 0)
    for condition in conditions:
        offset, rest = condition.lhs.as_coeff_Add()
        if (scale := sp.cancel(rest / level)).is_Rational:
            side = sp.sign(scale) * {">": 1, "==": 0, "<": -1}[condition.rel_op]
            edge = (-offset / scale, side)  # Just above the number, at it, or just below it.
            low, high = max(low, edge) if side >= 0 else low, min(high, edge) if side <= 0 else high
    return low <= high


def _solve(system: Study, sides: list[sp.Expr], signs: list[sp.Expr]) -> Solved:
    """Solve where each of `signs` is positive."""
    ring, whole = pose(sides, system.x, system.values)
    whole = whole.excluding([ring.ratio(sign).bottom for sign in signs])
    isolated, families, complete = [], [], True
    for piece in pieces(whole):
        found = solutions(piece) if used_variables(piece.equations) == piece.free else None
        if found is not None:
            isolated.append((piece, found))
        elif real := has_real_continuum(piece) and _reaches(piece, ring, signs):
            families.append(piece)
        elif real is None:
            complete = False
    families.sort(key=lambda piece: len(piece.equations) - len(piece.free))
    kept: list[Piece] = []
    for piece in families:
        if not any(_contains(larger, piece, ring) for larger in kept):
            kept.append(piece)
    size = len(system.x)
    points = [
        np.array(values[:size])
        for piece, found in isolated
        for conjugates in found
        if not any(_contains(family, piece, ring, conjugates) for family in kept)
        for values in conjugates.real_values([*piece.coordinates(ring), *_on(piece, ring, signs)])
        if all(value > 0 for value in values[size:])
    ]
    return Solved(points, [_describe(system, ring, piece, signs) for piece in kept], complete)


def _on(piece: Piece, ring: Ring, expressions: list[sp.Expr]) -> list[Ratio]:
    """Write expressions in the unknowns that are free on a piece."""
    found = list(map(ring.ratio, expressions))
    for unknown, value in piece.solved:
        found = [value.put_into(x, unknown) for x in found]
    return found


def _reaches(piece: Piece, ring: Ring, signs: list[sp.Expr]) -> bool | None:
    """Tell whether a continuum has points at which all `signs` are positive, if they are linear."""
    from sympy.solvers.simplex import lpmax

    ratios = _on(piece, ring, signs)
    if not ratios:
        return True
    linear = [x for x in ratios if x.bottom.is_constant() and x.top.total_degree() <= 1]
    margin = sp.Dummy()
    bounds = [ring.expanded(x.top) / ring.expanded(x.bottom) >= margin for x in linear]
    if lpmax(margin, [margin <= 1, *bounds])[0] <= 0:
        return False
    return True if len(linear) == len(ratios) and not piece.equations else None


def _contains(family: Piece, piece: Piece, ring: Ring, at: Conjugates | None = None) -> bool:
    """Tell whether `piece` satisfies the formulas of `family`, and so only fills a gap in it."""

    def is_zero(polynomial: Polynomial) -> bool:
        value = Ratio(polynomial)
        for unknown, replacement in piece.solved:
            value = replacement.at(value.top, unknown)
        return bool((at.reduce(value.top) if at else value.top).is_zero())

    formulas = zip(ring.context.gens(), family.coordinates(ring), strict=False)
    return all(map(is_zero, family.equations)) and all(
        is_zero(x * value.bottom - value.top) and not is_zero(value.bottom) for x, value in formulas
    )


def _describe(system: Study, ring: Ring, piece: Piece, signs: list[sp.Expr]) -> Continuum:
    outward = system.equations.outward
    bounds = dict.fromkeys(map(ring.expression, _on(piece, ring, signs)))
    return Continuum(
        state=system.table(outward(ring.expression(value)) for value in piece.coordinates(ring)),
        free=tuple(system.model.states[i] for i in piece.free),
        conditions=tuple(outward(ring.expanded(equation)) for equation in piece.equations),
        where=tuple(outward(x) > 0 for x in bounds if not x.is_Number),
    )


MAX_SYMBOLIC = 40
READABLE_OPERATIONS = 90


def match_closed_forms(
    system: Study, sides: list[sp.Expr], states: list[Array], notes: list[str]
) -> list:
    """Solve again with symbols for the parameters, and match the results to `states` by value."""
    forms: list = [None] * len(states)

    tried: set[int] = set()

    def keep(i: int, formula: list[sp.Expr] | None) -> None:
        # A spec's decimals can turn into huge integers. Such a formula is left out.
        if formula and all(abs(n) < 10**12 for x in formula for n in x.atoms(sp.Integer)):
            new = [system.equations.outward(_without_minus(system, x)) for x in formula]
            pairs = zip(new, forms[i].values() if forms[i] else new, strict=True)
            forms[i] = system.table(min(pair, key=named_size) for pair in pairs)

    def match() -> None:
        for i in sorted(
            range(len(states)), key=lambda i: ((states[i] < 0).any(), np.count_nonzero(states[i]))
        ):
            keep(i, closed_form(system, sides, system.x, states[i]))
            tried.add(i)

    def match_with_sums_whole() -> None:
        masks = Masks(system.x)
        implied = system.pivots  # The totals replace these equations.
        rows = (collect(multiply_out(f), system.x) for k, f in enumerate(sides) if k not in implied)
        masked = [sp.Add(*(masks.hide(c) * shape for shape, c in row.items())) for row in rows]
        for i, y in enumerate(states):
            if masks and y.min() >= 0:
                keep(i, closed_form(system, masked, system.x, y, masks.show))

    has_parameters = any(side.has(*system.equations.p) for side in sides)
    if (
        len(system.x) <= MAX_SYMBOLIC
        and has_parameters
        and all(vanishes(total(w, system.equations.steady)) for w in system.conserved)
    ):
        with suppress(OutOfTime):
            within(limits.seconds("closed forms of equilibria") / 2, match_with_sums_whole)
        try:
            within(limits.seconds("closed forms of equilibria"), match)
        except OutOfTime:
            meaningful = (
                i for i, y in enumerate(states) if y.min() >= 0 or not system.model.infected
            )
            if not tried.issuperset(meaningful):
                limit = f"{limits.seconds('closed forms of equilibria'):g} s"
                notes.append(f"The hunt for closed forms was cut short after {limit}.")
    return forms


def _without_minus(system: Study, formula: sp.Expr) -> sp.Expr:
    """Move the minus sign of a positive formula into a factor that is negative."""
    number, factors = formula.as_coeff_mul()
    for factor in factors if number < 0 < system.number(formula) else ():
        base, power = factor.as_base_exp()
        if base.is_Add and power.is_odd and system.number(base) < 0:
            return -formula / factor * min(multiply_out(-base), -base, key=size) ** power
    return formula


def closed_form(
    system: Study,
    sides: Sequence[sp.Expr],
    unknowns: Sequence[sp.Symbol],
    values: Array,
    restore: Callable[[sp.Expr], sp.Expr] = lambda formula: formula,
) -> list[sp.Expr] | None:
    """Return the solution that has the given `values`, if it is short and at most quadratic."""
    if len(unknowns) > MAX_SYMBOLIC:
        return None
    zeros = {x: sp.S.Zero for x, value in zip(unknowns, values, strict=True) if value == 0}
    rest = [x for x in unknowns if x not in zeros]
    # Setting the zero states to 0 is quickest, but one may be 0 at these parameters only.
    in_full: tuple[dict, list] = {}, list(unknowns)
    for given, free in [(zeros, rest), in_full] if zeros else [in_full]:
        for found in _formulas([side.xreplace(given) for side in sides], free):
            solution = given | dict(zip(free, found, strict=True))
            formula = [restore(solution[x]) for x in unknowns]
            numbers = [system.number(entry) for entry in formula]
            if np.allclose(numbers, values, rtol=1e-8, atol=1e-13 * abs(values).max()):
                return formula
    return None


def _formulas(sides: Sequence[sp.Expr], unknowns: Sequence[sp.Symbol]) -> Iterator[list[sp.Expr]]:
    try:
        ring, whole = pose(sides, unknowns)
    except TooLarge:
        return
    for piece in pieces(whole, partial=True):
        with suppress(TooLarge):
            for root in _quadratic_roots(piece, ring):
                formula = [ring.expression(v).xreplace(root) for v in piece.coordinates(ring)]
                if all(sp.count_ops(entry) <= READABLE_OPERATIONS for entry in formula):
                    yield formula


def _quadratic_roots(piece: Piece, ring: Ring) -> list[dict[sp.Expr, sp.Expr]]:
    if not piece.free:
        return [{}]
    if len(piece.free) > 1 or len(piece.equations) != 1:
        return []
    parts = [Ratio(part) for part in coefficients(piece.equations[0], piece.free[0])]
    if len(parts) != 3:
        return []
    c, b, a = parts
    square, product = ring.expression(b) ** 2, ring.expression(a * c * -4)
    radical = sp.sqrt(min(ring.expression(b * b - a * c * 4), square + product, key=size))
    unknown, middle, scale = ring.generators[piece.free[0]], *map(ring.expression, (b * -1, a * 2))
    return [{unknown: (middle + sign * radical) / scale} for sign in (1, -1)]


MAX_SEARCHED = 30


@dataclass(frozen=True)
class ConservedTotal:
    """A weighted sum of states that never changes, and the value that a run leaves it with.

    It is `plain` if its weights are small fractions, and not made of the parameters' values.
    """

    expression: sp.Expr
    value: float
    plain: bool = True


@dataclass(frozen=True)
class Equilibria:
    """The equilibria at which the conserved totals have the values that a run leaves them with."""

    points: tuple[Equilibrium, ...] = ()
    continua: tuple[Continuum, ...] = ()
    complete: bool = False
    conserved: tuple[ConservedTotal, ...] = ()
    notes: tuple[str, ...] = ()


def search(system: Study, points: list[Array]) -> list[str]:
    """Add what a search finds to `points`, and return notes on the rest."""
    method, seconds = system.rest(), limits.seconds("search for equilibria") * system.allowance
    families: list[Array] = []

    def run() -> None:
        for y in _candidates(system, method):
            if y is not None and is_new(y, points):
                (points if method.is_isolated(y) else families).append(y)

    notes: list[str] = []
    try:
        within(seconds, run)
    except OutOfTime:
        notes.append(Note(f"The search was cut short after {seconds:g} s.", "cut short"))
    if len(points) > MAX_SEARCHED:
        notes.append(f"Of {len(points)} equilibria, the {MAX_SEARCHED} nearest the start are kept.")
        signed = (system.y0 < 0).any()
        points.sort(key=lambda y: (not signed and (y < 0).any(), abs(y - system.y0).max()))
        del points[MAX_SEARCHED:]
    if families:
        y = min(families, key=lambda y: abs(y - system.y0).max())
        place = abridged((f"{x.name} = {value:.6g}" for x, value in system.table(y).items()), 12)
        text = f"The search met a continuum of equilibria, which passes through {place}."
        notes.append(Note(text, "continuum"))
    return notes


def _candidates(system: Study, method: RestEquations) -> Iterator[Array | None]:
    """Follow the flow, and then try many starts."""
    found = False
    for y in downstream(system, method):
        found |= y is not None
        yield y
    if system.y0.min() >= 0:
        yield method.polish(0 * system.y0)
    if not (found and system.equations.is_large):
        yield from map(method.from_start, method.starts())


def downstream(system: Study, method: RestEquations) -> Iterator[Array | None]:
    """Follow a population's flow without infection, and with little and much of it."""
    y0 = system.y0
    infected = np.array([x in system.model.infected for x in system.model.states])
    if y0.min() >= 0:
        top = y0.max() or 1.0
        filled = np.where(y0 > 0, y0, 1e-3 * top)
        if infected.any():
            yield method.downstream(filled * ~infected)
        yield from map(method.downstream, (filled, np.full(len(y0), top)))


MAX_NONLINEAR_ROWS = 6
MAX_NONLINEAR = 100  # Entries of the Jacobian that vary.


@sympy_locked
def conserved_totals(model: Model | Study) -> tuple[ConservedTotal, ...]:
    """Return a basis of the weighted sums of states that never change, the populations first."""
    system = Study.of(model)
    return tuple(
        ConservedTotal(
            total(w, system.model.states), system.number(total(w, system.initial)), is_plain(w)
        )
        for w in readable(system)
    )


@kept
def find_equilibria(study: Study) -> Equilibria:
    """Return the equilibria with their stability, but without closed forms or Hopf points.

    Raises:
        UsageError: If the equations depend on t other than through switches, or events recur.
    """
    system = study.autonomous()
    (states, continua, complete), notes = locate_equilibria(system)
    states.sort(key=lambda y: ((y < 0).any(), np.count_nonzero(y), *y))
    if not np.isfinite(states).all():
        states, complete = [y for y in states if np.isfinite(y).all()], False
        notes.append("An equilibrium is left out, because it is too large for floating point.")
    limit = limits.seconds("local stability") * system.allowance
    points = each_within(limit, partial(judge, system), states)
    late = (Note(f"Its stability was not judged within {limit:g} s.", "cut short"),)
    points += [
        Equilibrium(system.table(y.tolist()), (), "undecided", None, bool(min(y) < 0), notes=late)
        for y in states[len(points) :]
    ]
    notes += _on_switches(system, system.before) if system.before else ()
    conserved = conserved_totals(system)
    return Equilibria(tuple(points), tuple(continua), complete, conserved, tuple(notes))


def with_closed_forms(study: Study, found: Equilibria) -> Equilibria:
    """Add each equilibrium's formula in the parameters, where it has one that can be read."""
    system, notes = study.autonomous(), list(found.notes)
    if not (found.points and _has_closed_forms(system)):
        return found
    states = [np.array(list(point.state.values())) for point in found.points]
    forms = match_closed_forms(system, _equations_of_rest(system), states, notes)
    points = (replace(x, closed_form=form) for x, form in zip(found.points, forms, strict=True))
    return replace(found, points=tuple(points), notes=tuple(notes))


def _has_closed_forms(system: Study) -> bool:
    """Whether to seek them. Not if a total comes from a run, since it is then only a number."""
    if system.before and system.conserved and system.initial != system.before.initial:
        return False
    return not _is_too_nonlinear(system) and is_rational(system.equations.steady, system.x)


def _on_switches(system: Study, before: Study) -> Iterator[str]:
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


def _equations_of_rest(system: Study) -> list[sp.Expr]:
    levels = [total(w, system.x) - total(w, system.initial) for w in system.conserved]
    return [*system.equations.steady, *levels]


def _fix_exponents(side: sp.Expr, system: Study) -> sp.Expr:
    """Give exponents their values, so that a Hill function with a whole exponent is rational."""
    powers = (power for power in side.atoms(sp.Pow) if not power.exp.is_Number)
    return side.xreplace({x: bounded_power(x.base, system.at_values(x.exp)) for x in powers})


def locate_equilibria(system: Study) -> tuple[Solved, list[str]]:
    """Return what algebra proves, and then what a search adds, with notes on that."""
    found, reason, limit = Solved([], [], False), "", limits.seconds("exact equilibria")
    try:
        if _is_too_nonlinear(system):
            raise TooLarge
        sides = [_fix_exponents(side, system) for side in _equations_of_rest(system)]
        exact = within(limit, lambda: solve_exactly(system, sides))
        if exact is None:
            reason = "The equations are not rational in the states"
        elif not (found := exact).complete:
            reason = "Algebra left a set of complex solutions whose real points are undecided"
    except OutOfTime:
        reason = f"Exact algebra was skipped, as it outgrew its limit of {limit:g} s"
    except TooLarge:
        reason = "Exact algebra was skipped, as it outgrew its limits of size"
    if not reason:
        return found, []
    note = f"{reason}, so equilibria come from a numerical search, which may miss some."
    return found, [Note(note, "searched"), *search(system, found.points)]


def _is_too_nonlinear(system: Study) -> bool:
    """Tell whether so many equations are nonlinear in so many states that algebra has no hope."""
    if len(system.x) < MAX_NONLINEAR_ROWS:
        return False
    points = np.random.default_rng(0).uniform(0.1, 1, (2, len(system.x)))
    first, second = (system.equations.jacobians(y, system.p).sum(axis=0) for y in points)
    varies = ~np.isclose(first, second, rtol=1e-9, atol=0)
    return bool(varies.any(axis=1).sum() >= MAX_NONLINEAR_ROWS and varies.sum() > MAX_NONLINEAR)


def steady_states(system: Study, find: Callable[[Study], Equilibria]) -> tuple[Equilibrium, ...]:
    """Leave out the states that no equation uses, and keep the rest points at which those move."""
    model = system.model
    used = set().union(*(side.free_symbols for side in system.sides))
    counters = [i for i, state in enumerate(model.states) if state not in used]
    if not 0 < len(counters) < len(model.states):
        return ()
    equations = zip(model.equations, system.sides, strict=True)
    initial = system.table(map(system.equations.outward, system.initial))
    reduced = Model(
        {left: f for left, f in equations if left.state in used},
        model.parameters,
        {x: y for x, y in initial.items() if x in used},
        initial_slope={x: value for x, value in model.initial_slope.items() if x in used},
    )
    found, kept = find(Study.of(reduced)), []
    for point in found.points:
        y = np.array([point.state.get(x, 0.0) for x in model.states])
        rates, sizes = (system.equations.rates(y, system.p, sizes=flag) for flag in (False, True))
        if (abs(rates) > 1e-10 * sizes)[counters].any():
            kept.append(point)
    return tuple(kept)


def count_equilibria(
    points: Sequence[Equilibrium],
    continua: Sequence[Continuum],
    complete: bool,
    is_population: bool = False,
) -> str:
    """Sum the equilibria up in a few words."""
    counts = Counter(x.stability for x in points if not (is_population and x.negative))
    parts = [f"{count} {verdict}" for verdict, count in sorted(counts.items())]
    if continua:
        parts.append("a continuum" if len(continua) == 1 else f"{len(continua)} continua")
    if negative := len(points) - counts.total():
        parts.append(f"{negative} with negative entries")
    if complete:
        return ", ".join(parts) or "none"
    return f"{', '.join(parts)} (there may be others)" if parts else "none found, but not ruled out"


def named_points(analysis: "Analysis") -> dict[str, Equilibrium]:
    """Return the meaningful equilibria and steady states, by the names that they have in print."""
    kinds = {"Equilibrium": analysis.equilibria, "Steady state": analysis.steady_states}
    return {
        f"{kind} {i}": x
        for kind, points in kinds.items()
        for i, x in enumerate(points, 1)
        if not (analysis.is_population and x.negative)
    }


def describe_equilibria(analysis: "Analysis") -> Iterator[Block]:
    """Where the model rests, and whether it is stable there."""
    points, continua, shown = analysis.equilibria, analysis.continua, named_points(analysis)
    if analysis.equilibria_complete or of_kind(analysis.notes, "searched") or points or continua:
        count = count_equilibria(
            points, continua, analysis.equilibria_complete, analysis.is_population
        )
        yield Heading(f"Equilibria: {count}")
    else:
        yield Heading("Equilibria: not analysed (see the notes)")
    yield from _totals(analysis)
    yield from (_continuum(continuum) for continuum in continua)
    if continua:
        yield Line("Along a continuum an eigenvalue is zero, so its points are marginal at best.")
    if analysis.steady_states:
        yield Line("At a steady state, the cumulative states keep counting while the others rest.")
    if hidden := len(points) + len(analysis.steady_states) - len(shown):
        which = "One point has" if hidden == 1 else f"{hidden} points have"
        yield Line(f"{which} negative entries, and no meaning here: see the record or the JSON.")
    digits = digits_apart(list(x.state.values()) for x in points if x in shown.values())
    known = {sp.Symbol("R0"), *(analysis.r0.names if analysis.r0 else ())}
    for title, found in shown.items():
        yield from describe_point(found, title, digits if digits > DIGITS else None, known)
        known |= set(found.names)


def _totals(analysis: "Analysis") -> Iterator[Block]:
    plain = [total for total in analysis.conserved if total.plain]
    plain = plain or list(analysis.conserved[:1])
    if plain:
        yield Line(["Conserved: ", some([x.expression, " = ", x.value] for x in plain)])
    if others := len(analysis.conserved) - len(plain):
        which = "One more sum is" if others == 1 else f"{others} more sums are"
        yield Line(f"{which} conserved, with weights that depend on the rates.")
    if analysis.conserved and analysis.equilibria:
        yield Line("Each point lies on a continuum, along which the conserved totals vary.")


def _continuum(continuum: Continuum) -> Block:
    fixed = [(x, value) for x, value in continuum.state.items() if x not in continuum.free]
    equations = equal([*fixed, *((condition, "0") for condition in continuum.conditions)])
    limits = [", where ", listed(continuum.where)] if continuum.where else ""
    defined = [": ", equations] if equations else ""
    return Line(["A continuum in ", listed(continuum.free), defined, limits])
