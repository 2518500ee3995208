"""Equilibria in terms of the parameters, where they are short enough to read."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress

import numpy as np
import sympy as sp

from modelc.algebra.budgets import OutOfTime, TooLarge, within
from modelc.algebra.linear import total
from modelc.algebra.polynomials import Ratio, Ring, coefficients, vanishes
from modelc.algebra.solving.elimination import (
    Piece,
    pieces,
    pose,
)
from modelc.algebra.terms import collect, multiply_out
from modelc.analysis.evaluation import Array
from modelc.analysis.prepared import PreparedModel
from modelc.analysis.sums import Masks, named_size, size

CLOSED_FORM_SECONDS = 3.0
MAX_SYMBOLIC = 40
READABLE_OPERATIONS = 90


def match_closed_forms(
    system: PreparedModel, sides: list[sp.Expr], states: list[Array], notes: list[str]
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
            within(CLOSED_FORM_SECONDS / 2, match_with_sums_whole)
        try:
            within(CLOSED_FORM_SECONDS, match)
        except OutOfTime:
            meaningful = (
                i for i, y in enumerate(states) if y.min() >= 0 or not system.model.infected
            )
            if not tried.issuperset(meaningful):
                limit = f"{CLOSED_FORM_SECONDS:g} s"
                notes.append(f"The hunt for closed forms was cut short after {limit}.")
    return forms


def _without_minus(system: PreparedModel, formula: sp.Expr) -> sp.Expr:
    """Move the minus sign of a positive formula into a factor that is negative."""
    number, factors = formula.as_coeff_mul()
    for factor in factors if number < 0 < system.number(formula) else ():
        base, power = factor.as_base_exp()
        if base.is_Add and power.is_odd and system.number(base) < 0:
            return -formula / factor * min(multiply_out(-base), -base, key=size) ** power
    return formula


def closed_form(
    system: PreparedModel,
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
