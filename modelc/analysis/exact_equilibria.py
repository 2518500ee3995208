"""Equilibria by exact algebra: at the model's values, and in terms of its parameters."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import sympy as sp

from modelc import limits
from modelc.algebra.linear import total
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
from modelc.analysis.study import Study
from modelc.equations.evaluation import Array
from modelc.limits import OutOfTime, TooLarge, within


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
        # A spec's decimals can grow into integers that no one would read.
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
        implied = system.pivots  # By the others, once sums no longer cancel.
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
    # A state may be zero at these parameters only, so the shortcut is not the only attempt.
    for given, free in [(zeros, rest), ({}, list(unknowns))][: 1 + bool(zeros)]:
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
