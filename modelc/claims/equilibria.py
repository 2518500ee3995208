"""Checks of equilibria, their eigenvalues, their stability and their Hopf points."""

from collections.abc import Callable
from typing import Any

import numpy as np
import sympy as sp
from scipy.optimize import linear_sum_assignment

from modelc.analysis import find_equilibria, hopf_points, stability_at
from modelc.arguments import name_of
from modelc.claims import kinds
from modelc.claims.algebra import are_equal, with_signs
from modelc.claims.formulas import show
from modelc.claims.scope import Point, Scope
from modelc.claims.verdicts import Check, Finding, agree, spell
from modelc.errors import UsageError, unknown_name
from modelc.spec import Model, delayed, t


def _stated_state(claim: Any, scope: Scope) -> tuple[str, Callable[[Point], list[float]]]:
    """Return a claim's state as text, and as numbers at a point."""
    state = scope.state(claim.state)
    entries = [scope.function(entry) for entry in state]
    return show(sp.Tuple(*state), "the given state"), lambda point: [
        float(entry(point)) for entry in entries
    ]


def _all_agree(stated: Any, computed: Any, tolerance: float | None) -> bool:
    size = 1e-6 * float(np.max(np.abs(computed), initial=0.0))
    return all(agree(a, b, tolerance, size) for a, b in zip(stated, computed, strict=True))


def _nearest(model: Model, state: list[float]) -> tuple[Any, bool]:
    """Return the equilibrium nearest to `state`, or None, and whether none can be nearer."""
    try:
        return stability_at(model, state), True
    except UsageError:
        found = find_equilibria(model)

    def distance(point: Any) -> float:
        return float(np.linalg.norm(np.subtract(list(point.state.values()), state)))

    return min(found.points, key=distance, default=None), found.complete


def equilibrium(claim: kinds.Equilibrium, scope: Scope) -> Check:
    formulas, eigenvalues = scope.state(claim.state), claim.eigenvalues
    if eigenvalues is None:
        scope.generalise(formulas)
    elif len(eigenvalues) != len(formulas):
        raise scope.error("The eigenvalues do not fit the model.", f"Give {len(formulas)}.")
    text, state_at = _stated_state(claim, scope)
    at_rest = dict(zip(scope.model.states, formulas, strict=True))
    rates = [f.replace(delayed, lambda x, _: x).xreplace(at_rest) for f in scope.model.rhs]

    def test(point: Point) -> Finding:
        state = state_at(point)
        found, certain = _nearest(scope.variant(point), state)
        if found is None:
            return Finding(False if certain else None, "No isolated equilibrium was found.")
        computed = list(found.state.values())
        if not _all_agree(state, computed, claim.tolerance):
            return Finding(False if certain else None, f"the nearest is {spell(computed)}")
        if eigenvalues is None:
            return Finding(True, spell(computed))
        if not found.eigenvalues:
            return Finding(None, " ".join(found.notes))
        stated, roots = np.array(eigenvalues, complex), np.array(found.eigenvalues)
        roots = roots[linear_sum_assignment(abs(stated[:, None] - roots) ** 2)[1]]
        holds = _all_agree(stated, roots, claim.tolerance)
        return Finding(holds, f"{spell(computed)}, eigenvalues {spell(roots, 7)}")

    def prove() -> bool:
        if eigenvalues is not None or any(rate.has(t) for rate in rates):
            return False
        return all(are_equal(rate, sp.S.Zero) for rate in with_signs(scope, *rates))

    return Check(
        text if eigenvalues is None else f"{text}, eigenvalues {spell(eigenvalues)}", test, prove
    )


def count(claim: kinds.Equilibria, scope: Scope) -> Check:
    def test(point: Point) -> Finding:
        found = find_equilibria(scope.variant(point))
        if found.continua:
            return Finding(False, "a continuum")
        states = ", ".join(spell(entry.state.values(), 7) for entry in found.points)
        number = len(found.points)
        text = f"{'' if found.complete else 'at least '}{number}: {states}".rstrip(": ")
        decided = found.complete or number > claim.count
        return Finding(number == claim.count if decided else None, text, exact=found.complete)

    return Check(f"{claim.count} equilibria", test)


def stability(claim: kinds.Stability, scope: Scope) -> Check:
    text, state_at = _stated_state(claim, scope)

    def test(point: Point) -> Finding:
        found = stability_at(scope.variant(point), state_at(point))
        holds: bool | None = found.stability == claim.verdict
        if not holds and found.stability in ("undecided", "marginal"):
            holds = None  # The linearisation does not decide.
        return Finding(holds, f"{spell(found.state.values())} is {found.stability}")

    return Check(f"{text} is {claim.verdict}", test)


def hopf(claim: kinds.Hopf, scope: Scope) -> Check:
    (_, state_at), delay = _stated_state(claim, scope), name_of(claim.delay)
    if isinstance(claim.delay, sp.Symbol | str) and delay not in scope.model.parameters:
        raise scope.error(str(unknown_name("delay", delay, map(str, scope.model.delays))))

    def describe(value: float | None, frequency: float | None) -> str:
        where = f"in {delay}" if value is None else f"at {delay} = {spell(value)}"
        return f"a crossing {where}" + (f", frequency {spell(frequency)}" if frequency else "")

    def test(point: Point) -> Finding:
        found = hopf_points(scope.variant(point), state_at(point))
        crossings = [entry for entry in found.hopf if entry.delay == delay and entry.direction]
        if not crossings:
            none = delay in found.stable_for_every_delay
            return Finding(
                False if none else None,
                f"stable for every {delay}" if none else "No crossing was found.",
            )
        first = min(crossings, key=lambda entry: entry.value)
        pairs = (claim.value, first.value), (claim.frequency, first.frequency)
        holds = all(said is None or agree(said, value, claim.tolerance) for said, value in pairs)
        return Finding(holds, describe(first.value, first.frequency))

    return Check(describe(claim.value, claim.frequency), test)
