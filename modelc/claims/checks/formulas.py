"""Checks of formulas: identities, inequalities, balances and characteristic functions."""

from typing import Any

import sympy as sp

from modelc.algebra.numbers import as_meant, substitute
from modelc.algebra.polynomials import are_equal
from modelc.algebra.signs import follows
from modelc.algebra.terms import ordered
from modelc.analysis.stability.linearisation import characteristic_function
from modelc.claims import kinds
from modelc.claims.arithmetic import DIGITS, Point
from modelc.claims.scope import Condition, Scope
from modelc.claims.verdicts import Check, Finding, Phrase, agree, show, show_condition, spell
from modelc.document.formulas import decimals
from modelc.errors import unknown_name
from modelc.spec import delayed
from modelc.spec.expressions import distribute_delays, switch_levels, unify_time

_MAX_BRANCHES = 12


class FormulaPair:
    """A stated and a computed formula. If anything varies, they must agree exactly."""

    def __init__(self, scope: Scope, stated: Any, computed: Any) -> None:
        self._scope = scope
        self._values = scope.function(stated, computed, scope.difference(stated, computed))

    def __call__(self, point: Point) -> tuple[bool, Any, str]:
        """Return whether they agree, the computed value, and words for it."""
        said, value, difference = self._values(point)
        tolerance = self._scope.claim.tolerance
        if tolerance is None and not self._scope.ranges:
            holds = agree(said, value, None)
        else:
            holds = agree(difference, 0, tolerance or 0)
        holds = holds or abs(difference) <= self._values.slack(point)[2]
        return holds, value, spell(value) if holds else contrast(value, said, difference)


def contrast(value: Any, said: Any, difference: Any) -> str:
    """Set a computed value against the stated one."""
    text = f"{spell(value)} and not {spell(said)}"
    if agree(said, value, None):
        text += f" (they differ by {spell(abs(difference), 2)})"
    return text


def _without_delays(scope: Scope, expression: Any) -> Any:
    """Make each delayed state a variable of its own."""
    expression = distribute_delays(unify_time(sp.sympify(expression)), scope.model.states)
    return expression.xreplace({term: sp.Symbol(str(term)) for term in expression.atoms(delayed)})


def branches(expression: sp.Basic) -> list[Any]:
    """Return the conditions on either side of each kink, where a formula may change."""
    edges = [edge for part in expression.atoms(sp.Basic) for edge in switch_levels(part)]
    real = ordered(edge for edge in edges if not edge.has(sp.I))
    return [side for edge in real for side in (edge > 0, edge < 0)][:_MAX_BRANCHES]


def _equality(scope: Scope, stated: Any, computed: Any, text: str = "") -> Check:
    pair = [_without_delays(scope, side) for side in (stated, computed)]
    compare = FormulaPair(scope, *pair)
    shown = decimals(scope.lowered(computed))
    where = ", at the spec's values" if scope.held(sp.Tuple(*pair)) else ""

    def test(point: Point) -> Finding:
        holds, _, value = compare(point)
        if holds and scope.ranges:
            return Finding(True, Phrase(show(shown, "the same"), where), general=True)
        formula = () if shown.is_Number else (show(shown), ", which is ")
        return Finding(holds, Phrase(*formula, value, where if holds else ""))

    def prove() -> bool:
        return are_equal(*scope.with_signs(*pair))

    return Check(text or show(stated), test, prove, branches(sp.Tuple(*pair)))


def identity(claim: kinds.Identity, scope: Scope) -> Check:
    if not sp.sympify(claim.left).is_number:  # Otherwise it states the value of the right side.
        scope.generalise([claim.right])
    text = Phrase(show(claim.left), " = ", show(claim.right))
    return _equality(scope, claim.right, claim.left, text)


def balance(claim: kinds.Balance, scope: Scope) -> Check:
    equations = scope.model.equations
    for state in claim.of:
        if state not in equations:
            raise scope.error(str(unknown_name("state", state, map(str, scope.model.states))))
    scope.generalise([claim.stated])
    total = sp.Add(*(scope.lifted(equations[state]) for state in claim.of or scope.model.states))
    return _equality(scope, claim.stated, sp.expand(total))


def characteristic(claim: kinds.Characteristic, scope: Scope) -> Check:
    model, name = scope.model, claim.variable.name
    if name in model.parameters or name in model.initial:
        raise scope.error(f"The model already uses {name}.", "Choose another `variable`.")
    found = characteristic_function(model)
    there = {} if claim.state is None else dict(scope.study().table(scope.state(claim.state)))
    stated = sp.sympify(claim.stated).xreplace(there)
    scope.generalise([stated])
    computed = found.matrix.det(method="berkowitz")
    return _equality(scope, stated, computed.xreplace({found.variable: claim.variable, **there}))


def inequality(claim: kinds.Inequality, scope: Scope) -> Check:
    relation = _without_delays(scope, claim.relation)
    condition = Condition(scope, relation, claim.tolerance)
    sides = scope.function(*(side for part in condition.relations for side in part.args))

    def test(point: Point) -> Finding:
        holds, values = condition.truth(point), list(map(spell, sides(point)))
        triples = zip(values[::2], condition.relations, values[1::2], strict=True)
        text = ", ".join(f"{left} {part.rel_op} {right}" for left, part, right in triples)
        if holds is None:
            return Finding(None, f"{text}: a side is not real")
        if not holds and 0 in condition.excesses(point) and not claim.tolerance:
            there = scope.fixed(relation)  # The sides may differ beyond the digits tried.
            there = substitute(there, {x: as_meant(point[x.name]) for x in there.free_symbols})
            if there not in (sp.true, sp.false):
                return Finding(None, f"{text}: the sides agree to {DIGITS} digits")
            holds = bool(there)
        return Finding(holds, f"{text}: {str(holds).lower()}".lstrip(": "))

    def prove() -> bool:
        return follows(*scope.with_signs(relation, claim.given))

    return Check(show_condition(claim.relation), test, prove, [~relation])
