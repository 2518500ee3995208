"""Finding the equilibrium that a stated state stands for."""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
import sympy as sp

from modelc.algebra.identities import are_equal
from modelc.algebra.linear import total
from modelc.algebra.signs.factors import is_real
from modelc.analysis import find_equilibria
from modelc.analysis.prepared import PreparedModel, prepare
from modelc.analysis.records import Equilibrium
from modelc.analysis.stability.linear_stability import judge, resting
from modelc.analysis.timeline import acting
from modelc.analysis.totals import is_plain, readable
from modelc.claims.arithmetic import NO_VALUE, Compiled, Point, digits_in
from modelc.claims.domain.scope import Scope
from modelc.claims.phrases import show_all, spell
from modelc.claims.verdicts import SIX_DIGITS, Finding, agree
from modelc.errors import UsageError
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

        system = prepare(scope.variant(point))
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
    system: PreparedModel, state: list[float], fits: Callable[[Equilibrium], bool]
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


def _at_another_total(system: PreparedModel, found: Equilibrium) -> Finding | None:
    """Refuse a point whose population is not the one that the switches and events leave."""
    last, y = system.autonomous(), np.array(list(found.state.values()))
    for weights in filter(is_plain, readable(last)) if last.before else ():
        first, final, stated = np.array([system.y0, last.y0, y]) @ np.array(weights, float)
        if not agree(first, final, None) and not agree(stated, final, None, _TWO_DIGITS):
            name = total(weights, system.model.states)
            text = f"{spell(y)} has {name} = {spell(stated)}, but the run leaves {spell(final)}"
            return Finding(False, text)
    return None
