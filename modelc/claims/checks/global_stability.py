"""Checks of global stability, and of an author's own Lyapunov function."""

import sympy as sp

from modelc.algebra.budgets import TooLarge
from modelc.analysis import find_equilibria, positivity, reproduction_number
from modelc.analysis.global_stability.flow import Unproved
from modelc.analysis.global_stability.proving import TOO_LARGE
from modelc.analysis.global_stability.stated import Witness, check_function
from modelc.analysis.global_stability.verdicts import judge_globally
from modelc.analysis.prepared import prepare
from modelc.analysis.records import Equilibrium
from modelc.claims import kinds
from modelc.claims.arithmetic import Point
from modelc.claims.checks.stated_states import StatedState, all_agree
from modelc.claims.domain.scope import Scope
from modelc.claims.phrases import Phrase, show, spell
from modelc.claims.verdicts import Check, Finding
from modelc.errors import unknown_name


def globally_stable(claim: kinds.GloballyStable, scope: Scope) -> Check:
    state = StatedState(scope, claim.state)

    def test(point: Point, found: Equilibrium) -> Finding:
        system = prepare(scope.variant(point))
        points = find_equilibria(system).points
        r0 = reproduction_number(system, sensitivities=False) if system.model.infected else None
        stays_positive, formula = positivity(system).invariant, r0 and r0.expression
        judged = judge_globally(system, _among(found, points), points, stays_positive, formula)
        return Finding(judged.globally_stable, judged.global_reason, exact=bool(judged.lyapunov))

    return Check(Phrase(state.text, " is globally stable"), state.testing(test))


def _among(found: Equilibrium, points: tuple[Equilibrium, ...]) -> Equilibrium:
    """Return the listed equilibrium that this is, whose zeros are exact."""
    entries = list(found.state.values())
    same = (x for x in points if all_agree(entries, list(x.state.values()), None))
    return next(same, found)


def lyapunov_function(claim: kinds.LyapunovFunction, scope: Scope) -> Check:
    state, model = StatedState(scope, claim.state), scope.model
    known = {x.name: x for x in (*model.states, *model.parameters)}
    stars = [f"{x.name}_star" for x in model.states]
    V = model.plain(sp.sympify(claim.V))
    for name in sorted(x.name for x in V.free_symbols):
        if name not in (*known, *stars):
            raise scope.error(str(unknown_name("symbol", name, [*known, *stars])))
    V = V.xreplace({x: known[x.name] for x in V.free_symbols if x.name in known})
    if not V.has(*model.states):
        raise scope.error("This V holds no state.", "Write it in the states of the model.")

    def test(point: Point, found: Equilibrium) -> Finding:
        system = prepare(scope.variant(point))
        rest = _among(found, find_equilibria(system).points).state.values()
        try:
            outcome = check_function(system, dict(zip(system.x, rest, strict=True)), V)
        except (Unproved, TooLarge) as reason:
            return Finding(None, str(reason) or TOO_LARGE)
        if not isinstance(outcome, Witness):
            return Finding(True, Phrase("D V <= ", show(outcome, "a sum of losses")), exact=True)
        problem = "V rises at the rate" if outcome.rises else "V is below its value at rest by"
        return Finding(False, f"{problem} {spell(outcome.amount, 4)}", outcome.state)

    return Check(
        Phrase("V = ", show(claim.V), " is a Lyapunov function at ", state.text),
        state.testing(test),
    )
