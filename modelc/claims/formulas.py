"""Checks of formulas: identities, inequalities, balances, R0 and characteristic functions."""

import cmath
from typing import Any

import sympy as sp

from modelc.analysis import characteristic_function, r0_value, reproduction_number
from modelc.claims import kinds
from modelc.claims.algebra import are_equal, follows, with_signs
from modelc.claims.scope import Point, Scope
from modelc.claims.verdicts import Check, Finding, agree, spell
from modelc.errors import UsageError, unknown_name
from modelc.spec import delayed
from modelc.spec.expressions import distribute_delays, unify_time

_LONGEST = 200


def show(expression: Any, otherwise: str = "a long formula") -> str:
    """Write an expression, unless it is too long to read."""
    text = str(sp.sstr(sp.sympify(expression), full_prec=False))
    return text if len(text) <= _LONGEST else otherwise


def _equality(scope: Scope, stated: Any, computed: Any, text: str = "") -> Check:
    """Compare two expressions, in which each delayed state is a variable of its own."""
    stated, computed = sp.sympify(stated), sp.sympify(computed)
    scope.generalise([stated])
    pair = [distribute_delays(unify_time(side), scope.model.states) for side in (stated, computed)]
    lags = {term: sp.Symbol(str(term)) for side in pair for term in side.atoms(delayed)}
    pair = [side.xreplace(lags) for side in pair]
    sides = [scope.function(side) for side in pair]

    def test(point: Point) -> Finding:
        left, right = (complex(side(point)) for side in sides)
        if not cmath.isfinite(left + right):
            return Finding(None, "It has no finite value.")
        if agree(left, right, scope.claim.tolerance, size=1e-24):
            return Finding(True, show(computed, "the same") if scope.ranges else spell(right))
        return Finding(False, f"{show(computed)}, which is {spell(right)} and not {spell(left)}")

    return Check(text or show(stated), test, lambda: are_equal(*with_signs(scope, *pair)))


def identity(claim: kinds.Identity, scope: Scope) -> Check:
    text = f"{show(claim.left)} = {show(claim.right)}"
    return _equality(scope, claim.right, claim.left, text)


def balance(claim: kinds.Balance, scope: Scope) -> Check:
    equations = scope.model.equations
    for state in claim.of:
        if state not in equations:
            raise scope.error(str(unknown_name("state", state, map(str, scope.model.states))))
    total = sp.Add(*(equations[state] for state in claim.of or scope.model.states))
    return _equality(scope, claim.stated, sp.expand(total))


def characteristic(claim: kinds.Characteristic, scope: Scope) -> Check:
    found = characteristic_function(scope.model)
    pair = sp.sympify(claim.stated), found.matrix.det(method="berkowitz")
    there = (
        {}
        if claim.state is None
        else dict(zip(scope.model.states, scope.state(claim.state), strict=True))
    )
    return _equality(
        scope, pair[0].xreplace(there), pair[1].xreplace({found.variable: claim.variable, **there})
    )


def inequality(claim: kinds.Inequality, scope: Scope) -> Check:
    relations = sorted(sp.sympify(claim.relation).atoms(sp.Rel), key=sp.default_sort_key)
    truth = scope.function(claim.relation)
    sides = [(part, scope.function(part.lhs), scope.function(part.rhs)) for part in relations]

    def test(point: Point) -> Finding:
        holds = bool(truth(point))
        texts = (f"{spell(a(point))} {part.rel_op} {spell(b(point))}" for part, a, b in sides)
        return Finding(holds, f"{', '.join(texts)}: {str(holds).lower()}".lstrip(": "))

    def prove() -> bool:
        return follows(*with_signs(scope, claim.relation, claim.given))

    return Check(show(claim.relation, "a long condition"), test, prove)


def reproduction(claim: kinds.R0, scope: Scope) -> Check:
    found = reproduction_number(scope.model, sensitivities=False)
    if found.value is None:
        raise UsageError(" ".join(found.notes))
    scope.generalise([claim.stated])
    stated = scope.function(claim.stated)
    formula = "" if found.expression is None else f"{show(found.expression)}, which is "

    def test(point: Point) -> Finding:
        value, said = r0_value(scope.variant(point)), complex(stated(point))
        holds = agree(said, value, claim.tolerance)
        return Finding(
            holds, f"{formula}{spell(value)}{'' if holds else f' and not {spell(said)}'}"
        )

    def prove() -> bool:
        if found.expression is None or any(name in scope.model.initial for name in scope.ranges):
            return False
        return are_equal(*with_signs(scope, claim.stated, found.expression))

    return Check(show(claim.stated), test, prove)
