"""The equations about one equilibrium in exact arithmetic, which notes each sign that it uses.

A state is *present* if it is positive at the equilibrium, and *absent* if it is 0 there.
"""

import copy
import heapq
import itertools
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from modelc.algebra.intervals import Box, enclose
from modelc.algebra.linear import total
from modelc.algebra.numbers import substitute
from modelc.algebra.polynomials import (
    Polynomial,
    Ratio,
    Ring,
    coefficients,
    exact_number,
    fold,
    leaves,
    linear_parts,
    positive_terms,
    times,
    vanishes,
)
from modelc.algebra.terms import MAX_DEGREE, MAX_TERMS, Terms, collect, factors, multiply_out
from modelc.analysis.study import Study
from modelc.limits import TooLarge

Powers = tuple[int, ...]

MAX_FLOWS = 250


class Unproved(Exception):
    """An argument does not apply. The message says why, as a sentence."""


class Flow:
    """The right sides, with the parameters as symbols if `general`, and otherwise as their values.

    Attributes:
        state: The equilibrium, without the cumulative states.
        now: For each variable, which is a state or a delayed one, its state.
        star: For each variable, the symbol of its value at the equilibrium, or 0.
        fixed: The parameters whose values were put in.
        named: The symbol that stands for each function of parameters, such as exp(-mu tau).
        whole: The right sides as they are, with `fixed` and `named` put in.
        levels: Each conserved total less its value. Where a right side holds such a total as a
            whole, the value stands for it, which changes no solution on the level.
        limits: Each total that a right side divides by and that obeys D N = a - k N, with its
            limit a / k, if `limiting`. The limit stands for it, and `recheck` bounds the error.
        terms: For each state, the coefficient of each product of variables and denominators.
    """

    def __init__(
        self,
        system: Study,
        state: Mapping[sp.Symbol, float],
        general: bool,
        limiting: bool = False,
    ) -> None:
        self.system, self.state, self.general = system, state, general
        places = system.equations.places
        self.now = {x: system.x[i] for x, (_, i) in places.items() if system.x[i] in state}
        self.star = {
            x: sp.Symbol(f"{now}_star", real=True) if state[now] else sp.S.Zero
            for x, now in self.now.items()
        }
        sides = {x: f for x, f in zip(system.x, system.equations.rhs, strict=True) if x in state}
        powers = (p for f in sides.values() for p in f.atoms(sp.Pow) if p.base.has(*self.now))
        exponents = set().union(*(power.exp.free_symbols for power in powers))
        self.fixed = {
            p: value
            for p, value in system.values.items()
            if not general or value <= 0 or p in exponents
        }
        self.named: dict[sp.Expr, sp.Symbol] = {}
        self.whole = {x: self.inward(side) for x, side in sides.items()}
        self.levels = list(self._levels())
        exact = {x: self.on_levels(side, self.levels) for x, side in self.whole.items()}
        self.exact = self.terms = {x: self.split(side) for x, side in exact.items()}
        self.limits = dict(self._limits()) if limiting else {}
        if self.limits:
            inverses = {1 / amount: 1 / limit for amount, limit in self.limits.items()}
            self.terms = {
                x: self.split(joined(f).xreplace(inverses)) for x, f in self.exact.items()
            }
        if sum(map(len, self.terms.values())) > MAX_FLOWS:
            raise Unproved(f"No proof is sought for equations with over {MAX_FLOWS} terms.")
        self.sides = {x: joined(terms) for x, terms in self.terms.items()}

    def inward(self, expression: sp.Expr) -> sp.Expr:
        """Put in the fixed values, and a symbol for each other constant that is not rational."""
        expression = substitute(expression, self.fixed)
        for leaf in leaves([expression]):
            if not leaf.is_Symbol and not leaf.has(*self.now):
                self.named.setdefault(leaf, sp.Symbol(f"q{len(self.named)}", real=True))
        return fold(expression, lambda leaf: self.named.get(leaf, leaf))

    def in_parameters(self, expression: sp.Expr) -> sp.Expr:
        """Put back what the `named` symbols stand for."""
        return expression.xreplace({name: leaf for leaf, name in self.named.items()})

    def at_values(self, expression: sp.Expr) -> sp.Expr:
        """Put in the exact values of all constants."""
        return self.system.at_values(self.in_parameters(expression))

    def number(self, constant: sp.Expr) -> float:
        """Evaluate a constant as a float."""
        return self.system.number(self.in_parameters(constant))

    def balance(self, amount: sp.Expr) -> tuple[sp.Expr, sp.Expr] | None:
        """Return a and k if a sum of states obeys D N = a - k N, and both are positive."""
        if not all(x in self.state for x in sp.Add.make_args(amount)):
            return None
        rates = self.split(amount.xreplace({x: joined(f) for x, f in self.exact.items()}))
        source, decay = rates.get(1, sp.S.Zero), -rates.get(sp.Add.make_args(amount)[0], sp.S.Zero)
        is_exact = vanishes(joined(rates) - source + decay * amount)
        return (source, decay) if is_exact and min(map(self.number, (source, decay))) > 0 else None

    def _limits(self) -> Iterable[tuple[sp.Expr, sp.Expr]]:
        monomials = (monomial for terms in self.exact.values() for monomial in terms)
        for bottom in dict.fromkeys(b for monomial in monomials for b in parts_of(monomial)[1]):
            if found := self.balance(bottom):
                yield bottom, found[0] / found[1]

    def _levels(self) -> Iterable[sp.Expr]:
        system = self.system
        for weights in system.conserved:
            amount = total(weights, system.x)
            if amount.free_symbols <= self.state.keys():
                if not vanishes(amount.xreplace(self.whole)):
                    raise Unproved("A total is conserved at these values only.")
                yield amount - self.inward(total(weights, system.initial))

    def on_levels(self, expression: sp.Expr, levels: Iterable[sp.Expr]) -> sp.Expr:
        """Put the value of a total for each sum that is that total."""
        parts = (level.as_independent(*self.now, as_Add=True) for level in levels)
        return expression.xreplace({amount: -rest for rest, amount in parts if amount.is_Add})

    def split(self, expression: sp.Expr) -> Terms:
        """Collect the terms of a sum of monomials over powers of polynomials."""
        found = collect(multiply_out(expression, MAX_TERMS), self.now)
        for monomial in found:
            top, bottoms = parts_of(monomial)
            if factors(top) is None or not all(b.is_polynomial(*self.now) for b in bottoms):
                shown = self.system.equations.outward(self.in_parameters(monomial))
                raise Unproved(f"The term in {shown} is not a quotient of polynomials.")
        return found

    def levels_of(self, states: Collection[sp.Symbol]) -> list[sp.Expr]:
        """Return the levels of the totals that are made of these states."""
        return [v for v in self.levels if all(x in states for x in self.state if v.has(x))]

    def at_rest(self, expression: sp.Expr) -> sp.Expr:
        """Put in the equilibrium."""
        return expression.xreplace(self.star)

    def absent(self, expression: sp.Expr) -> list[sp.Symbol]:
        """Return the absent variables in the numerator of a monomial, with repeats."""
        return [x for x in factors(parts_of(expression)[0]) or [] if self.star[x] == 0]

    def with_delays(self, states: Collection[sp.Symbol]) -> set[sp.Symbol]:
        """Return the variables that stand for these states at any time."""
        return {x for x, now in self.now.items() if now in states}

    @cached_property
    def denominators(self) -> list[sp.Expr]:
        """The polynomials that the right sides divide by."""
        monomials = (monomial for terms in self.terms.values() for monomial in terms)
        return list(dict.fromkeys(b for monomial in monomials for b in parts_of(monomial)[1]))

    @cached_property
    def stars(self) -> dict[sp.Symbol, float]:
        """The value of each present state's symbol."""
        return {self.star[x]: value for x, value in self.state.items() if value}

    @cached_property
    def constants(self) -> list[sp.Expr]:
        """The parameters, and functions of them, in which the equations are rational."""
        found = leaves([*self.whole.values(), *self.sides.values(), *self.levels])
        return [leaf for leaf in found if leaf not in self.now]

    def rows(self, polynomial: Polynomial) -> dict[Powers, Polynomial]:
        """Collect by the powers of the variables, which must be the ring's first generators."""
        size, found = len(self.now), {}  # type: ignore[var-annotated]
        for powers, coefficient in polynomial.terms():
            found.setdefault(powers[:size], {})[(0,) * size + powers[size:]] = coefficient
        return {key: polynomial.context().from_dict(part) for key, part in found.items()}

    def columns(self, ring: Ring, expressions: Iterable[sp.Expr]) -> list[dict]:
        """Return the `rows` of each expression, after multiplying all by one denominator."""
        ratios = [ring.ratio(expression) for expression in expressions]
        common = ring.context.constant(1)
        for ratio in ratios:
            common = times(common, Ratio(common, ratio.bottom).bottom)
        return [self.rows(times(ratio.top, common / ratio.bottom)) for ratio in ratios]


def joined(terms: Terms) -> sp.Expr:
    """Add terms up."""
    return sp.Add(*(coefficient * monomial for monomial, coefficient in terms.items()))


def parts_of(monomial: sp.Expr) -> tuple[sp.Expr, list[sp.Expr]]:
    """Return the numerator of a product, and the bases that it divides by, with repeats."""
    top, bottoms = [], []
    for factor in sp.Mul.make_args(monomial):
        if factor.is_Pow and factor.exp.is_Integer and -MAX_DEGREE < factor.exp < 0:
            bottoms += [factor.base] * int(-factor.exp)
        else:
            top.append(factor)
    return sp.Mul(*top), bottoms


_RADII = (sp.Rational(1, 10**12), sp.Rational(1, 10**8))  # As shares of each entry.


def enclosure(flow: Flow) -> Box:
    """Return a range for the symbol of each present state, in which all right sides vanish."""
    stars, equations = list(flow.stars), _independent(flow)
    centre = {star: sp.Rational(value) for star, value in flow.stars.items()}
    if not stars:
        return {}
    slopes = [[star * equation.diff(star) for star in stars] for equation in equations]

    def over(expressions: list[sp.Expr], box: Box) -> tuple[sp.Matrix, sp.Matrix]:
        ends = sp.Matrix([enclose(expression, box) for expression in expressions])
        if not all(end.is_Rational for end in ends):
            raise Unproved("The equations are not defined at this equilibrium.")
        return (ends[:, 0] + ends[:, 1]) / 2, (ends[:, 1] - ends[:, 0]) / 2

    residual, doubt = over(equations, {star: (x, x) for star, x in centre.items()})
    for radius in _RADII:  # In the logarithms of the states, so that their sizes do not matter.
        box = {star: (x * (1 - radius), x * (1 + radius)) for star, x in centre.items()}
        both = over([slope for row in slopes for slope in row], box)
        middle, spread = (part.reshape(len(stars), len(stars)) for part in both)
        try:
            guess = np.linalg.inv(np.array(middle, float))
        except np.linalg.LinAlgError:
            break
        inverse = sp.Matrix(guess).applyfunc(sp.Rational)
        slack = abs(sp.eye(len(stars)) - inverse * middle) + abs(inverse) * spread
        step = abs(inverse * residual) + abs(inverse) * doubt
        if max(slack * sp.ones(len(stars), 1)) * 2 < 1 and max(step) * 4 < radius:
            return box
    raise Unproved("The equilibrium is too close to degenerate to be enclosed.")


def _independent(flow: Flow) -> list[sp.Expr]:
    """Return as many equations as there are present states, which imply the others."""
    present = [x for x in flow.state if flow.star[x] != 0]
    weights = [level.diff(x) for level in flow.levels for x in present]
    implied = sp.Matrix(len(flow.levels), len(present), weights).rref()[1]
    rates = {x: flow.at_rest(side) for x, side in flow.whole.items()}
    if len(implied) < len(flow.levels) or any(rates[x] != 0 for x in rates if x not in present):
        raise Unproved("A state is 0 here only by a coincidence of the values.")
    kept = [rates[x] for i, x in enumerate(present) if i not in implied]
    return [flow.at_values(f) for f in (*kept, *map(flow.at_rest, flow.levels))]


# Every generator stands for a positive number. A polynomial whose coefficients have one sign has
# that sign *visibly*. Any other sign is found at the model's values, and becomes a condition of the
# proof. So a proof holds wherever the equilibrium exists and the conditions are met, and that
# includes the model's own values.

_REWRITES = 12  # Forms of one expression that are explored, in search of a visible sign.
_LONG = 40  # Terms in an expression that is not worth that search.


class Prover:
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

    def fresh(self) -> "Prover":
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

    def sign_here(self, ratio: Ratio) -> int:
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
        if sign := self.sign_here(ratio):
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
                if not self.unseen(form) and self.sign_here(conclusion) > 0:
                    return True
        return False

    def read(self, expression: sp.Expr) -> Ratio | None:
        """Convert an expression in the parameters, if it is rational in the generators."""
        named = self.flow.named
        expression = expression.xreplace({1 / f: 1 / q for f, q in named.items()} | named)
        known = set(leaves([expression])) <= set(self.ring.generators)
        return self.ring.ratio(expression) if known else None
