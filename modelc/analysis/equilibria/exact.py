"""All the equilibria of equations that are rational, or rational between corners and jumps."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import sympy as sp

from modelc.algebra.polynomials import Polynomial, Ratio, Ring
from modelc.algebra.solving.elimination import (
    Piece,
    has_real_continuum,
    is_rational,
    pieces,
    pose,
    solutions,
)
from modelc.algebra.solving.groebner import Conjugates, used_variables
from modelc.algebra.switches import regions
from modelc.analysis.evaluation import Array
from modelc.analysis.prepared import PreparedModel
from modelc.analysis.records import Continuum


class Solved(NamedTuple):
    """The isolated points, the continua, and whether they are all that there is."""

    points: list[Array]
    continua: list[Continuum]
    complete: bool


def solve_exactly(system: PreparedModel, sides: list[sp.Expr]) -> Solved | None:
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


def _solve(system: PreparedModel, sides: list[sp.Expr], signs: list[sp.Expr]) -> Solved:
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


def _describe(system: PreparedModel, ring: Ring, piece: Piece, signs: list[sp.Expr]) -> Continuum:
    outward = system.equations.outward
    bounds = dict.fromkeys(map(ring.expression, _on(piece, ring, signs)))
    return Continuum(
        state=system.table(outward(ring.expression(value)) for value in piece.coordinates(ring)),
        free=tuple(system.model.states[i] for i in piece.free),
        conditions=tuple(outward(ring.expanded(equation)) for equation in piece.equations),
        where=tuple(outward(x) > 0 for x in bounds if not x.is_Number),
    )
