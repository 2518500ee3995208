"""Exact arithmetic with the parameters and an equilibrium, which notes each sign that it relies on.

Every generator stands for a positive number. A polynomial whose coefficients have one sign has that
sign *visibly*. Any other sign is found at the model's values, and becomes a condition of the proof.
So a proof holds wherever the equilibrium exists and the conditions are met, and that includes the
model's own values.
"""

import copy
import heapq
import itertools
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import sympy as sp

from modelc.algebra.budgets import TooLarge
from modelc.algebra.intervals import enclose
from modelc.algebra.polynomials import (
    Polynomial,
    Ratio,
    Ring,
    coefficients,
    exact_number,
    leaves,
    linear_parts,
    positive_terms,
)
from modelc.analysis.global_stability.enclosure import enclosure
from modelc.analysis.global_stability.flow import Flow, Unproved

_REWRITES = 12  # Forms of one expression that are explored, in search of a visible sign.
_LONG = 40  # Terms in an expression that is not worth that search.


class Ledger:
    """The rational functions of a flow's variables and constants, modulo the equations of rest.

    Attributes:
        conditions: The polynomials that the proof needs to be positive.
        fractions: The places of the generators that are taken to lie below 1.
        solved: Generators, with what the equations of rest make them, in order. They are
            the equilibrium's entries, if those all have closed forms.
    """

    def __init__(self, flow: Flow) -> None:
        self.flow = flow
        self.ring = Ring([*flow.now, *flow.stars, *flow.constants])
        box = enclosure(flow)
        ranges = [enclose(flow.at_values(g), box) for g in self.ring.generators[len(flow.now) :]]
        if not all(low > 0 and high.is_finite for low, high in ranges):
            raise Unproved("A function of the parameters in the equations is not positive.")
        ranges = [(sp.S.One,) * 2] * len(flow.now) + ranges + [(sp.S.One,) * 2]
        self._low, self._high = (list(map(exact_number, e)) for e in zip(*ranges, strict=True))
        sums = set().union(*(side.atoms(sp.Add) for side in flow.whole.values()))
        self.fractions = [
            i
            for i, g in enumerate(self.ring.generators)
            if g in flow.constants and {1 - g, g - 1} & sums and self._high[i] < 1
        ]
        self.conditions: list[Polynomial] = []
        at_rest = (self.ring.ratio(flow.at_rest(f)) for f in (*flow.sides.values(), *flow.levels))
        relations = [self._vanishing(ratio.top) for ratio in at_rest if ratio]
        options = (option for relation in relations for option in linear_parts(relation))
        self._substitutions = [(i, Ratio(-a, b)) for i, a, b in options if self.visible(b)]
        self._brief, self._unsolved = self._eliminate(relations, entries_first=not flow.general)
        self.solved = self._brief
        with suppress(TooLarge, Unproved):
            trial = self.fresh()
            closed = trial._eliminate(relations, entries_first=True)[0]
            if {self.ring.generators[i] for i, _ in closed} == flow.stars.keys():
                self.solved, self.conditions = closed, trial.conditions

    def fresh(self) -> "Ledger":
        """Return a copy for one attempt at a proof, which notes its own conditions."""
        other = copy.copy(self)
        other.conditions = list(self.conditions)
        return other

    def _eliminate(
        self, waiting: list[Polynomial], entries_first: bool
    ) -> tuple[list[tuple[int, Ratio]], list[Polynomial]]:
        """Solve equations for generators in which they are linear, and return what is left too.

        Solving for the equilibrium's entries gives closed forms. Solving for whatever occurs in
        the fewest equations keeps formulas far smaller.
        """
        stars, solved = len(self.flow.now) + len(self.flow.stars), []

        def cost(relation: Polynomial, i: int, slope: Polynomial) -> tuple[int, ...]:
            if entries_first:
                return i >= stars, not self.visible(slope), len(relation), len(slope)
            uses = sum(other.degrees()[i] > 0 for other in waiting)
            return not self.visible(slope), uses, len(slope), len(relation)

        while options := [
            (cost(relation, i, slope), i, n)
            for n, relation in enumerate(waiting)
            for i, _, slope in linear_parts(relation)
            if self._at_values(slope)
        ]:
            _, i, n = min(options)
            rest, slope = coefficients(waiting[n], i)
            self._note(Ratio(slope))
            solved.append((i, Ratio(-rest, slope)))
            left = (solved[-1][1].at(relation, i) for relation in waiting)
            waiting = [self._vanishing(ratio.top) for ratio in left if ratio]
        return solved, waiting

    def _vanishing(self, relation: Polynomial) -> Polynomial:
        """Drop the factors of an equation that are not zero."""
        kept = self.ring.context.constant(1)
        for factor, _ in relation.factor()[1]:
            if self._at_values(factor):
                self._note(Ratio(factor))
            else:
                kept *= factor
        if kept.is_constant():
            raise Unproved("The equilibrium exists at these values only.")
        return kept

    def reduced(self, ratio: Ratio) -> Ratio:
        """Put in what the equations of rest were solved for."""
        for i, value in self.solved:
            ratio = value.put_into(ratio, i)
        return ratio

    def is_zero(self, ratio: Ratio) -> bool:
        """Prove that something vanishes, for any values of the variables."""
        if self._at_values(top := ratio.top):
            return False
        for i, value in self._brief:
            top = value.at(top, i).top
        for relation in self._unsolved:
            top %= relation
        return bool(top.is_zero())

    def visible(self, polynomial: Polynomial) -> int:
        """Return the sign that a polynomial has for all values, or 0 if none can be seen."""
        signs = {c > 0 for c in polynomial.coeffs()}
        if len(signs) > 1 and self.fractions:
            for i in self.fractions:  # u / (1 + u) ranges over the numbers between 0 and 1.
                u = self.ring.context.gen(i)
                if polynomial.degrees()[i] > 0:
                    parts = coefficients(polynomial, i)
                    last = len(parts) - 1
                    polynomial = sum(c * u**k * (1 + u) ** (last - k) for k, c in enumerate(parts))
            signs = {c > 0 for c in polynomial.coeffs()}
        return 0 if len(signs) != 1 else 1 if signs.pop() else -1

    def _at_values(self, polynomial: Polynomial) -> int:
        """Return the sign over the enclosure of the model's values, or 0 if it has none there."""
        gains = positive_terms(polynomial)
        losses = gains - polynomial
        if gains(*self._low) > losses(*self._high):
            return 1
        return -1 if gains(*self._high) < losses(*self._low) else 0

    def peek(self, ratio: Ratio) -> int:
        """Return the sign of a constant at the model's values, without relying on it."""
        if sign := self._at_values(ratio.top) * self._at_values(ratio.bottom):
            return sign
        if self.is_zero(ratio):
            return 0
        ratio = self.reduced(ratio)
        if sign := self._at_values(ratio.top) * self._at_values(ratio.bottom):
            return sign
        raise Unproved("A sign is too close to call: the values lie on a threshold.")

    def sign(self, constant: Ratio | sp.Expr) -> int:
        """Return the sign of a constant, which the proof relies on from now on."""
        ratio = constant if isinstance(constant, Ratio) else self.ring.ratio(constant)
        if sign := self.peek(ratio):
            self._note(self.shortest(ratio))
        return sign

    def _note(self, ratio: Ratio) -> None:
        for factor in self.unseen(ratio) if self.flow.general else ():
            if not (sign := self._at_values(factor)):
                raise Unproved("A sign is too close to call: the values lie on a threshold.")
            if factor * sign not in self.conditions:
                self.conditions.append(factor * sign)

    def unseen(self, ratio: Ratio) -> list[Polynomial]:
        """Return the factors whose sign is not visible."""
        parts = (part for part in (ratio.top, ratio.bottom) if not self.visible(part))
        return [f for part in parts for f, _ in part.factor()[1] if not self.visible(f)]

    def value(self, ratio: Ratio) -> sp.Expr:
        """Return a constant's value as a float."""
        middle = [(low + high) / 2 for low, high in zip(self._low, self._high, strict=True)]
        return sp.Float(float(ratio.top(*middle) / ratio.bottom(*middle)))

    def shortest(self, ratio: Ratio) -> Ratio:
        """Rewrite a constant by the equations of rest, so that it is short and shows its sign."""
        if not self.flow.general:
            return ratio
        order = itertools.count()

        def entry(form: Ratio) -> tuple[Any, ...]:
            unseen = sum(not self.visible(part) for part in (form.top, form.bottom))
            return unseen, len(form.top) + len(form.bottom), next(order), form

        best = entry(ratio)
        heap, seen, longest = [best], set(), 2 * best[1] + 6
        for _ in range(_REWRITES if best[1] <= _LONG else 1):
            if not heap or best[:2] == (0, 2) or (best[0] == 0 and heap[0] > best):
                break
            for form in self._rewritten(heapq.heappop(heap)[-1]):
                is_short = len(form.top) + len(form.bottom) <= longest
                if is_short and (key := (str(form.top), str(form.bottom))) not in seen:
                    seen.add(key)
                    heapq.heappush(heap, entry(form))
            best = min([best, *heap[:1]])
        return best[-1]

    def _rewritten(self, ratio: Ratio) -> Iterator[Ratio]:
        degrees = list(map(max, ratio.top.degrees(), ratio.bottom.degrees()))
        for i, value in self._substitutions:
            if degrees[i] > 0:
                yield value.put_into(ratio, i)

    def implies(self, premise: Polynomial, conclusion: Ratio) -> bool:
        """Prove that a constant is positive wherever the polynomial `premise` is."""
        spare = self.ring.context.gens()[-1]
        for i, rest, slope in linear_parts(premise):
            if self.visible(slope):
                value = Ratio(spare - rest, slope)
                form = value.put_into(conclusion, i)
                if not self.unseen(form) and self.peek(conclusion) > 0:
                    return True
        return False

    def read(self, expression: sp.Expr) -> Ratio | None:
        """Convert an expression in the parameters, if it is rational in the generators."""
        named = self.flow.named
        expression = expression.xreplace({1 / f: 1 / q for f, q in named.items()} | named)
        known = set(leaves([expression])) <= set(self.ring.generators)
        return self.ring.ratio(expression) if known else None
