"""Checks of equilibria, their eigenvalues, their stability and their Hopf points."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import sympy as sp
from scipy.optimize import linear_sum_assignment

from modelc.analysis import find_equilibria, hopf_points, positivity
from modelc.analysis.evaluation import Array
from modelc.analysis.global_stability.verdicts import is_population
from modelc.analysis.prepared import PreparedModel, prepare
from modelc.analysis.records import Equilibrium
from modelc.analysis.stability.infected import is_proved, within_infected
from modelc.arguments import name_of
from modelc.claims import kinds
from modelc.claims.arithmetic import Point
from modelc.claims.checks.stated_states import StatedState, all_agree
from modelc.claims.domain.scope import Scope
from modelc.claims.phrases import Phrase, show, show_all, show_name, spell
from modelc.claims.verdicts import SIX_DIGITS, Check, Finding, agree
from modelc.errors import unknown_name


def equilibrium(claim: kinds.Equilibrium, scope: Scope) -> Check:
    if claim.eigenvalues is not None:
        return _with_eigenvalues(claim, claim.eigenvalues, scope)
    scope.generalise(scope.state(claim.state))
    state = StatedState(scope, claim.state)

    def test(point: Point) -> Finding:
        at_rest = state.is_at_rest(point) if state.is_formula else None
        if at_rest:
            return Finding(True, spell(state.values(point)))
        found = state.locate(point, SIX_DIGITS)
        if isinstance(found, Finding):
            return found
        if at_rest is False and claim.tolerance is None:
            return Finding(
                False, f"{spell(state.values(point))} is nearly at rest, but not exactly"
            )
        return Finding(True, state.naming(found, point))

    return Check(state.text, test, state.prove_at_rest)


def _with_eigenvalues(claim: kinds.Equilibrium, eigenvalues: Any, scope: Scope) -> Check:
    if len(eigenvalues) != len(scope.model.states):
        raise scope.error(
            "The eigenvalues do not fit the model.", f"Give {len(scope.model.states)}."
        )
    scope.generalise(eigenvalues)
    state, stated_at = StatedState(scope, claim.state), scope.function(*eigenvalues)

    def test(point: Point, found: Equilibrium) -> Finding:
        if not found.eigenvalues:
            return Finding(None, " ".join(found.notes))
        stated, roots = np.array(stated_at(point), complex), np.array(found.eigenvalues)
        roots = roots[linear_sum_assignment(abs(stated[:, None] - roots) ** 2)[1]]
        holds = all_agree(stated, roots, claim.tolerance)
        return Finding(holds, f"{spell(found.state.values())}, eigenvalues {spell(roots, 7)}")

    return Check(
        Phrase(state.text, ", eigenvalues ", show_all(eigenvalues, "as given")),
        state.testing(test, SIX_DIGITS),
    )


def count(claim: kinds.Equilibria, scope: Scope) -> Check:
    def test(point: Point) -> Finding:
        system = prepare(scope.variant(point))
        found = find_equilibria(system)
        if found.continua:
            return Finding(False, "a continuum")
        points, rest = [entry for entry in found.points if not entry.negative], ""
        if len(points) <= claim.count < len(found.points) and _counts_people(system, found.points):
            rest = f", and {len(found.points) - len(points)} with negative entries"
        else:
            points = list(found.points)
        states, number = ", ".join(spell(x.state.values(), 7) for x in points), len(points)
        text = f"{'' if found.complete else 'at least '}{number}: {states}".rstrip(": ") + rest
        decided = found.complete or number > claim.count
        return Finding(number == claim.count if decided else None, text, exact=found.complete)

    return Check(f"{claim.count} {'equilibrium' if claim.count == 1 else 'equilibria'}", test)


def _counts_people(system: PreparedModel, points: Sequence[Equilibrium]) -> bool:
    """Tell whether an author may leave out the equilibria with negative entries."""
    stays_positive = system.model.infected or positivity(system).invariant
    return bool(stays_positive) and is_population(system, points, True)


def stability(claim: kinds.Stability, scope: Scope) -> Check:
    state = StatedState(scope, claim.state)

    def test(point: Point, found: Equilibrium) -> Finding:
        text = f"{state.naming(found, point)} is {found.stability}"
        if found.stability == "marginal" != claim.verdict:
            system = prepare(scope.variant(point)).autonomous()
            y = np.array(list(found.state.values()))
            if finding := on_infected_states(system, y, claim.verdict):
                return finding
        if found.stability != claim.verdict and found.stability in ("undecided", "marginal"):
            return Finding(None, " ".join([f"{text}.", *found.notes]))
        return Finding(found.stability == claim.verdict, text)

    return Check(Phrase(state.text, f" is {claim.verdict}"), state.testing(test))


def on_infected_states(system: PreparedModel, y: Array, verdict: str) -> Finding | None:
    """Compare `verdict` with that on a small infection at `y`, if the infected states decide it."""
    found = within_infected(system, y)
    if found not in ("stable", "unstable"):
        return None
    fate = "dies out" if found == "stable" else "grows"
    text = f"{spell(y)} is {found} within the infected states, so a small infection {fate}"
    return Finding(found == verdict, text, exact=found == "stable" and is_proved(system, y))


def hopf(claim: kinds.Hopf, scope: Scope) -> Check:
    delay = _delay_name(claim.delay, scope)
    said = {key: x for key in ("value", "frequency") if (x := getattr(claim, key)) is not None}
    scope.generalise(said.values())
    state, said_at = StatedState(scope, claim.state), scope.function(*said.values())

    def describe(value: str = "", frequency: str = "") -> str:
        where = ("at ", show_name(delay), " = ", value) if value else ("in ", show_name(delay))
        return Phrase("a crossing ", *where, ", frequency " if frequency else "", frequency)

    def test(point: Point, rest: Equilibrium) -> Finding:
        found = hopf_points(scope.variant(point), rest.state)
        meetings = [entry for entry in found.hopf if entry.delay == delay]
        crossings = [entry for entry in meetings if entry.direction]
        if delay in found.stable_for_every_delay:
            return Finding(False, Phrase("stable for every ", show_name(delay)))
        if not crossings:
            doubts = [note for note in found.notes if "Hopf" in note or not found.eigenvalues]
            text = " ".join(["No crossing was found.", *doubts])
            return Finding(None if doubts or meetings else False, text)
        first = min(crossings, key=lambda entry: entry.value)
        pairs = zip(said, said_at(point), strict=True)
        holds = all(agree(x, getattr(first, key), claim.tolerance) for key, x in pairs)
        return Finding(holds, describe(spell(first.value), spell(first.frequency)))

    return Check(describe(**{key: show(x) for key, x in said.items()}), state.testing(test))


def _delay_name(given: Any, scope: Scope) -> str:
    """Return the name that the analysis gives to a parameter in a delay, or to a fixed delay."""

    def name(delay: Any) -> str:
        is_number = not isinstance(delay, str) and sp.sympify(delay).is_number
        return f"{float(delay):.12g}" if is_number else name_of(delay)

    known = [name(x) for delay in scope.model.delays for x in delay.free_symbols or [delay]]
    if name(given) not in known:
        raise scope.error(
            str(unknown_name("delay", name(given), sorted(set(known)))),
            "For another parameter, give `value` or `within`.",
        )
    return name(given)
