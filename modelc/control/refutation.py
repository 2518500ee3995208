"""Exactly verified points at which a law fails, and where it has no value."""

from collections.abc import Iterator
from typing import NamedTuple

import sympy as sp

from modelc.algebra.intervals import EVERYTHING, enclose
from modelc.algebra.numbers import substitute
from modelc.algebra.signs.counterexamples import Point, candidates, inside
from modelc.algebra.signs.proofs import may_meet, singular_sets
from modelc.algebra.switches import cases, may_lack_a_piece
from modelc.algebra.terms import multiply_out, ordered
from modelc.control import fuzzy
from modelc.control.problem import LyapunovProblem
from modelc.spec import t

_CASES = 8
_PATIENCE = 60  # How many more points to try for W > 0, once one has W = 0.


class Refutation(NamedTuple):
    """A state, by name, and the value of W there. It has none where no rule fires."""

    state: dict[str, sp.Expr]
    value: sp.Expr | None


def singularities(problem: LyapunovProblem) -> tuple[sp.Rel, ...]:
    """Return the sets in the domain, in the states, on which the plant or the law has no value."""
    found = (
        relation
        for relation in singular_sets(problem.formulas, problem.values)
        if may_meet(relation.func, problem.at_values(problem.in_errors(relation.lhs)), problem.box)
    )
    return tuple(ordered(found))


def is_incomplete(problem: LyapunovProblem) -> bool:
    """Say whether a Piecewise in the plant or the law may have no piece for part of the domain."""
    switching = (problem.in_errors(side) for side in problem.formulas if side.has(sp.Piecewise))
    return any(may_lack_a_piece(problem.at_values(side), problem.box) for side in switching)


def silent_state(problem: LyapunovProblem) -> Refutation | None:
    """Return a state of the domain at which no rule fires, if the rules' variables allow one."""
    premises = [problem.premise_on_axes(branch) for branch in problem.branches]
    gap = fuzzy.find_gap(premises, problem.box)
    if gap is None:
        return None
    point = _complete(problem, {axis: value for axis, value in gap.items() if axis.is_Symbol})
    for axis, value in gap.items():
        if not axis.is_Symbol:
            x = min(axis.free_symbols, key=lambda x: (x in gap, x in problem.small, x.name))
            point[x] += value - axis.xreplace(point)
    real = _is_in_domain(problem, point) and not any(_weights(problem, point))
    return Refutation(_by_name(problem, point, False) if real else {}, None)


def refute(problem: LyapunovProblem) -> Refutation | None:
    """Find a state other than the target at which W >= 0. Past states equal the present one."""
    parts = [
        multiply_out(problem.at_values(problem.derivative(branch.law)).xreplace(problem.present))
        for branch in problem.branches
    ]
    walls = [
        (
            relation.func,
            problem.at_values(problem.in_errors(relation.lhs)).xreplace(problem.present),
        )
        for relation in singularities(problem)
    ]
    timed = any(part.has(t) for part in parts)
    flat, tries, seen = None, 0, set()
    for proposal in _proposals(problem, parts):
        point = _complete(problem, proposal)
        if (key := tuple(point.values())) in seen:
            continue
        seen.add(key)
        for moved in (point, _nudged(point)):
            if not any(may_meet(kind, substitute(side, moved), {}) for kind, side in walls):
                value = _value(problem, parts, moved)
                if value is not None and value != 0:
                    return Refutation(_by_name(problem, moved, timed), value)
                if value is not None and flat is None:
                    flat = Refutation(_by_name(problem, moved, timed), value)
                break
        tries += flat is not None
        if tries > _PATIENCE:
            break
    return flat


def _proposals(problem: LyapunovProblem, parts: list[sp.Expr]) -> Iterator[Point]:
    """Yield points from each branch and case in turn, and from the blend of the branches."""
    errors = list(problem.errors.values())
    supports = zip(parts, map(problem.support, problem.branches), strict=True)
    pieces = [
        (multiply_out(case), narrowed)
        for part, box in supports
        if box is not None
        for _, (case, narrowed) in zip(range(_CASES), cases(part, box), strict=False)
    ]
    if len(parts) > 1:
        blended = sp.Add(
            *(w * part for w, part in zip(problem.weights_on_axes, parts, strict=True))
        )
        pieces.append((multiply_out(blended), problem.box))
    streams = [candidates(piece, box, errors) for piece, box in pieces]
    while streams:
        for stream in list(streams):
            point = next(stream, None)
            if point is None:
                streams.remove(stream)
            else:
                yield point


def _complete(problem: LyapunovProblem, partial: Point) -> Point:
    variables = (problem.errors.get(x, x) for x in (*problem.rhs, t))
    return {x: partial.get(x, inside(problem.box, x)) for x in variables}


def _nudged(point: Point) -> Point:
    """Move a point slightly off the coordinate planes, where laws are most often singular."""
    size = max(abs(value) for x, value in point.items() if x != t) / 1000
    return {x: value if value != 0 or x == t else size for x, value in point.items()}


def _is_in_domain(problem: LyapunovProblem, point: Point) -> bool:
    given = ((problem.at_values(problem.in_errors(x)), span) for x, span in problem.domain.items())
    bounds = [*given, (t, problem.box.get(t, EVERYTHING))]
    return all(low <= x.xreplace(point) <= high for x, (low, high) in bounds)


def _weights(problem: LyapunovProblem, point: Point) -> list[sp.Expr]:
    premises = (problem.premise_on_axes(branch) for branch in problem.branches)
    placed = ([(axis.xreplace(point), shape) for axis, shape in premise] for premise in premises)
    return [fuzzy.weight(premise, problem.conjunction).doit() for premise in placed]


def _value(problem: LyapunovProblem, parts: list[sp.Expr], point: Point) -> sp.Expr | None:
    """Return W at a point, if that is a counterexample beyond doubt."""
    if all(point[e] == 0 for e in problem.errors.values()) or not _is_in_domain(problem, point):
        return None
    weights = _weights(problem, point)
    try:
        terms = (w * substitute(part, point) for w, part in zip(weights, parts, strict=True))
        value = sp.Add(*terms) / sp.Add(*weights)
    except (TypeError, ValueError):  # A condition compared a number that is not real.
        return None
    if value.has(sp.nan, sp.zoo, sp.oo, -sp.oo, sp.I):
        return None
    if not value.is_Rational and not all(x.is_Rational for x in point.values()):
        value = _reduce_algebraic(value)
    return value if enclose(value, {})[0] >= 0 else None


def _reduce_algebraic(value: sp.Expr) -> sp.Expr:
    """Simplify a polynomial in one algebraic number, so that a zero shows."""
    value, roots = sp.expand(value), value.atoms(sp.CRootOf)
    if len(roots) == 1:
        (root,) = roots
        in_root = value.xreplace({root: root.poly.gen})
        if in_root.is_polynomial():
            return sp.rem(in_root, root.expr, root.poly.gen).xreplace({root.poly.gen: root})
    return value


def _by_name(problem: LyapunovProblem, point: Point, timed: bool) -> dict[str, sp.Expr]:
    variables = [*problem.rhs, t] if timed else problem.rhs
    return {x.name: problem.at_values(problem.in_errors(x)).xreplace(point) for x in variables}
