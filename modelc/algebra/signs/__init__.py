"""Proofs of the sign of an expression, factor by factor. Failing to find one shows nothing.

A symbol ranges over what its assumptions allow, so a positive rate is `Dummy(positive=True)`. What
is proved holds wherever the expression has a value.
"""

import itertools
from collections.abc import Iterable, Iterator, Mapping, Set
from contextlib import suppress
from typing import Any

import sympy as sp

from modelc.algebra.intervals import enclose
from modelc.algebra.polynomials import Ring, leaves
from modelc.algebra.signs.proofs import may_be_complex
from modelc.algebra.terms import has_high_power, ordered, terms
from modelc.limits import TooLarge

Signs = Set[int]

ANY: Signs = frozenset({-1, 0, 1})
_FEW = 12  # Symbols and functions, in which sympy can factor.


def _narrowed(evidence: Iterable[Signs], goal: Signs = frozenset()) -> Signs:
    """Intersect until one sign is left, or only those in `goal`."""
    signs = ANY
    for found in evidence:
        signs &= found
        if len(signs) == 1 or signs <= goal:
            break
    return signs


def _evidence(expression: sp.Expr, given: Any) -> Iterator[Signs]:
    """Yield sets that each hold the sign, the cheapest first."""
    yield from _plain_evidence(expression)
    known: dict[sp.Expr, Signs] = {}
    for excess, strict in _excesses(given):
        parts = [(base, k, _power_signs(base, k, {})) for base, k in _factors(excess)]
        unknown = [base if k % 2 else base**k for base, k, found in parts if found >= {-1, 1}]
        if strict and len(unknown) == 1:
            others = _product([found - {0} for *_, found in parts if not found >= {-1, 1}])
            known[unknown[0]], known[-unknown[0]] = others, {-sign for sign in others}
    yield _product([_power_signs(*factor, known) for factor in _factors(expression)])


def follows(relation: Any, given: Any = sp.true) -> bool:
    """Prove a conjunction of inequalities."""
    parts = list(_excesses(relation))
    if relation is sp.true or len(parts) != len(sp.And.make_args(relation)):
        return relation is sp.true
    goals = ((excess, {1} if strict else {0, 1}) for excess, strict in parts)
    return all(_narrowed(_evidence(x, given), goal) <= goal for x, goal in goals)


def is_real(expression: sp.Expr, given: Any) -> bool:
    """Prove that an expression is real wherever it has a value."""
    if expression.is_real:
        return True
    if (
        expression.is_Pow
        and not expression.exp.is_integer
        and not follows(expression.base >= 0, given)
    ):
        return False
    arithmetic = expression.is_Add or expression.is_Mul or expression.is_Pow
    return bool(arithmetic) and all(is_real(part, given) for part in expression.args)


def _excesses(condition: Any) -> Iterator[tuple[sp.Expr, bool]]:
    """Yield each inequality of a conjunction as an expression that is > 0 (strict) or >= 0."""
    for part in sp.And.make_args(condition):
        if isinstance(part, sp.Gt | sp.Ge | sp.Lt | sp.Le):
            yield part.gts - part.lts, isinstance(part, sp.Gt | sp.Lt)


def _factors(expression: sp.Expr) -> list[tuple[sp.Expr, int]]:
    """Return bases and whole powers. FLINT is far quicker, but sympy knows exp(2 x) as a square."""
    parts = ordered(leaves([expression]))
    if all(part.is_Symbol for part in parts) or len(parts) > _FEW or has_high_power(expression):
        with suppress(TooLarge, ZeroDivisionError):
            ring = Ring(parts)
            ratio = ring.ratio(expression)
            (top, above), (bottom, below) = ratio.top.factor(), ratio.bottom.factor()
            found = [(ring.context.constant(top / bottom), 1), *above, *((f, -k) for f, k in below)]
            return [(ring.expanded(factor), int(power)) for factor, power in found]
    else:
        expression = sp.factor(expression)
    powers = ((factor, *factor.as_base_exp()) for factor in sp.Mul.make_args(expression))
    return [(base, int(k)) if k.is_Integer else (factor, 1) for factor, base, k in powers]


def _power_signs(base: sp.Expr, power: int, known: Mapping[sp.Expr, Signs]) -> Signs:
    signs = known.get(base) or _narrowed(_plain_evidence(base))
    is_square = power % 2 == 0 and (base.is_real or not signs >= {-1, 1})
    return {abs(sign) for sign in signs} if is_square else signs


def _product(parts: list[Signs]) -> Signs:
    signs = {1}
    for part in parts:
        signs = {a * b for a, b in itertools.product(signs, part)}
    return signs


def _plain_evidence(expression: sp.Expr) -> Iterator[Signs]:
    """Read signs from bounds, from the assumptions, and from bounds after multiplying out."""
    box = {
        x: (0 if x.is_nonnegative else -sp.oo, 0 if x.is_nonpositive else sp.oo)
        for x in expression.free_symbols
    }

    def by_bounds(form: sp.Expr) -> Signs:
        low, high = enclose(form, box)
        return set(range(int(sp.sign(low)), int(sp.sign(high)) + 1))

    if has_bounds := all(x.is_real for x in box) and not may_be_complex(expression, box):
        yield by_bounds(expression)
    if not has_high_power(expression) and expression.is_real:
        facts = {-1: expression.is_negative, 0: expression.is_zero, 1: expression.is_positive}
        yield {sign for sign, fact in facts.items() if fact is not False}
    if has_bounds:
        with suppress(TooLarge):
            yield by_bounds(sp.Add(*terms(expression)))
