"""Checks of equilibria, their eigenvalues, their stability and their Hopf points."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import sympy as sp
from scipy.optimize import linear_sum_assignment

from modelc.algebra.linear import total
from modelc.algebra.polynomials import are_equal
from modelc.algebra.signs import is_real
from modelc.analysis.bounds import positivity
from modelc.analysis.equilibria import find_equilibria
from modelc.analysis.equilibrium import Equilibrium
from modelc.analysis.global_stability import is_population
from modelc.analysis.stability import is_proved, judge, resting, within_infected
from modelc.analysis.stability.hopf import hopf_points
from modelc.analysis.study import Study
from modelc.analysis.totals import is_plain, readable
from modelc.arguments import name_of
from modelc.claims import kinds
from modelc.claims.arithmetic import NO_VALUE, Compiled, Point, digits_in
from modelc.claims.scope import Scope
from modelc.claims.verdicts import (
    SIX_DIGITS,
    Check,
    Finding,
    Phrase,
    agree,
    show,
    show_all,
    show_name,
    spell,
)
from modelc.equations.evaluation import Array
from modelc.equations.timeline import acting
from modelc.errors import UsageError, of_kind, unknown_name
from modelc.spec import t
from modelc.spec.expressions import undelayed

THREE_DIGITS = 5e-3  # Enough to say which equilibrium is meant.
_ROUNDING = 1e-14  # Of the largest entry of a computed vector.
_TWO_DIGITS = 0.05


def all_agree(stated: Any, computed: Any, tolerance: Any, relative: float = SIX_DIGITS) -> bool:
    """Compare two vectors entry by entry, so that a large one cannot hide a small one."""
    floor = _ROUNDING * float(np.max(np.abs(computed), initial=0.0))
    pairs = zip(stated, computed, strict=True)
    return all(agree(a, b, tolerance, relative, floor) for a, b in pairs)


class StatedState:
    """A claim's state, as text, as numbers at a point, and as the rates that it leaves.

    Attributes:
        leeway: How far each entry may be off, relatively, and still say which equilibrium is meant.
    """

    def __init__(self, scope: Scope, given: Any) -> None:
        self._scope, self._entries = scope, scope.state(given)
        self.text = show_all(self._entries, "the given state")
        self.is_formula = not all(entry.is_number for entry in self._entries)
        self.leeway = THREE_DIGITS if self.is_formula else _TWO_DIGITS
        self.values = scope.function(*self._entries)
        there = dict(zip(scope.model.states, map(scope.lifted, self._entries), strict=True))
        self._rates: list[sp.Expr] = []
        self._residual: Compiled | None = None
        with suppress(*NO_VALUE):  # Such as 0 / 0, which is left to the analysis.
            steady = [undelayed(scope.lifted(f)) for f in scope.model.rhs]
            if not any(f.has(t) for f in steady) and not acting(scope.model):
                self._rates = [f.xreplace(there) for f in steady]
                self._residual = scope.function(*self._rates)

    def is_at_rest(self, point: Point) -> bool | None:
        """Tell whether the rates vanish exactly, or return None if they have no value."""
        with suppress(*NO_VALUE):
            if self._residual and not any(value.imag for value in self.values(point)):
                rates = self._residual(point)
                slack = self._residual.slack(point) if any(rates) else rates
                return all(abs(rate) <= room for rate, room in zip(rates, slack, strict=True))
        return None

    def prove_at_rest(self) -> bool:
        """Prove that the rates vanish, and that the state is real over the claim's ranges."""
        scope = self._scope
        given, *entries = scope.with_signs(scope.claim.given, *self._entries)
        sampled = any(isinstance(values, tuple) for values in scope.claim.over.values())
        if not self._residual or (sampled and not all(is_real(x, given) for x in entries)):
            return False
        return all(are_equal(rate, sp.S.Zero) for rate in scope.with_signs(*self._rates))

    def naming(self, found: Equilibrium, point: Point) -> str:
        """Write the equilibrium that the state stands for, and say so if it is only near."""
        exact = list(found.state.values())
        same = all_agree(self.values(point), exact, None)
        return spell(exact) if same else f"the nearby equilibrium {spell(exact)}"

    def testing(
        self, test: Callable[[Point, Equilibrium], Finding], relative: float | None = None
    ) -> Callable[[Point], Finding]:
        """Make a test of the equilibrium into one of a point, at which there may be none."""

        def at(point: Point) -> Finding:
            found = self.locate(point, relative or self.leeway)
            return found if isinstance(found, Finding) else test(point, found)

        return at

    def locate(self, point: Point, relative: float) -> Equilibrium | Finding:
        """Return the equilibrium that agrees with the state, or the finding that none does."""
        scope, values = self._scope, self.values(point)
        if any(value.imag for value in values):
            return Finding(None if scope.is_aside(point) else False, f"{spell(values)} is not real")
        state, tolerance = [float(value) for value in values], scope.claim.tolerance

        def fits(found: Equilibrium) -> bool:
            exact = list(found.state.values())
            rounded = tolerance is None and not self.is_formula and all(map(_rounds, state, exact))
            return rounded or all_agree(state, exact, tolerance, relative)

        system = scope.study(point)
        found, certain = _nearest(system, state, fits)
        if found and fits(found):
            return _at_another_total(system, found) or found
        at_rest = self.is_at_rest(point)
        if at_rest and self._residual and not any(self._residual(point)):
            return Finding(None, f"{spell(state)} is at rest, but could not be analysed.")
        nearest = f"; the nearest is {spell(found.state.values())}" if found else ""
        decided = certain or (tolerance is None and at_rest is False)
        return Finding(False if decided else None, f"{spell(state)} is not at rest{nearest}")


def _rounds(written: float, exact: float) -> bool:
    """Tell whether a number is `exact`, rounded or cut to the two or more digits that it shows."""
    if not written:
        return not exact
    shown = max(digits_in(written), 2)
    unit = 10.0 ** (math.floor(math.log10(abs(written))) - shown + 1)
    return -0.5 <= (exact - written) / math.copysign(unit, written) < (1 if shown > 2 else 0.5)


def _nearest(
    system: Study, state: list[float], fits: Callable[[Equilibrium], bool]
) -> tuple[Equilibrium | None, bool]:
    """Return the equilibrium nearest to `state`, or None, and whether none can be nearer."""
    close = []
    with suppress(UsageError):
        close.append(judge(*resting(system, state, reach=2 * _TWO_DIGITS)))
        if fits(close[0]):
            return close[0], True
    found = find_equilibria(system)

    def distance(point: Equilibrium) -> tuple[bool, float]:
        exact = np.array(list(point.state.values()))
        sizes = np.maximum(abs(exact), np.abs(state)) + 1e-9 * np.abs(state).max() + 1e-300
        return not fits(point), float(np.linalg.norm((exact - state) / sizes))

    return min([*close, *found.points], key=distance, default=None), found.complete or bool(close)


def _at_another_total(system: Study, found: Equilibrium) -> Finding | None:
    """Refuse a point whose population is not the one that the switches and events leave."""
    last, y = system.autonomous(), np.array(list(found.state.values()))
    for weights in filter(is_plain, readable(last)) if last.before else ():
        first, final, stated = np.array([system.y0, last.y0, y]) @ np.array(weights, float)
        if not agree(first, final, None) and not agree(stated, final, None, _TWO_DIGITS):
            name = total(weights, system.model.states)
            text = f"{spell(y)} has {name} = {spell(stated)}, but the run leaves {spell(final)}"
            return Finding(False, text)
    return None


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
        system = scope.study(point)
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


def _counts_people(system: Study, points: Sequence[Equilibrium]) -> bool:
    """Tell whether an author may leave out the equilibria with negative entries."""
    stays_positive = system.model.infected or positivity(system).invariant
    return bool(stays_positive) and is_population(system, points, True)


def stability(claim: kinds.Stability, scope: Scope) -> Check:
    state = StatedState(scope, claim.state)

    def test(point: Point, found: Equilibrium) -> Finding:
        text = f"{state.naming(found, point)} is {found.stability}"
        if found.stability == "marginal" != claim.verdict:
            system = scope.study(point).autonomous()
            y = np.array(list(found.state.values()))
            if finding := on_infected_states(system, y, claim.verdict):
                return finding
        if found.stability != claim.verdict and found.stability in ("undecided", "marginal"):
            return Finding(None, " ".join([f"{text}.", *found.notes]))
        return Finding(found.stability == claim.verdict, text)

    return Check(Phrase(state.text, f" is {claim.verdict}"), state.testing(test))


def on_infected_states(system: Study, y: Array, verdict: str) -> Finding | None:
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
        found = hopf_points(scope.study(point), rest.state)
        meetings = [entry for entry in found.hopf if entry.delay == delay]
        crossings = [entry for entry in meetings if entry.direction]
        if delay in found.stable_for_every_delay:
            return Finding(False, Phrase("stable for every ", show_name(delay)))
        if not crossings:
            doubts = of_kind(found.notes, "doubt", "searched") if found.eigenvalues else found.notes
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
