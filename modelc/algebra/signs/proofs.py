"""Proofs that an expression is defined and positive definite, and their recheck.

Each function becomes a new variable with known bounds: either its value, or its mean slope s in
g(a) = g(a0) + s (a - a0), where a0 is a at the target.
"""

import functools
import itertools
import math
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import sympy as sp

from modelc.algebra.derivatives import differentiate
from modelc.algebra.intervals import EVERYTHING, Box, Range, enclose, hull, is_bounded
from modelc.algebra.numbers import nearest, significant, substitute
from modelc.algebra.signs.squares import (
    Square,
    complete_squares,
    eliminate,
    reductions,
    search_squares,
)
from modelc.algebra.switches import Case, cases, smooth_cases
from modelc.algebra.terms import (
    bilinear,
    collect,
    factors,
    has_high_power,
    is_whole_power,
    multiply_out,
    ordered,
    quadratic_part,
)
from modelc.arguments import fresh_name

_RISING = (sp.tanh, sp.atan, sp.sinh, sp.exp, sp.erf)
_CONTINUOUS = (*_RISING, sp.sin, sp.cos, sp.cosh, sp.Abs)
_MIXED_CHOICES = 3  # With more functions than this, all are relaxed in the same way.
_STRETCHES = 16
_A, _B, _C = sp.symbols("a b c", real=True, cls=sp.Dummy)


class Relaxation(NamedTuple):
    """A polynomial that takes every value of the original, as its variables range over `box`."""

    polynomial: sp.Expr
    box: Box
    meanings: dict[sp.Symbol, sp.Expr]
    positive: set[sp.Symbol]  # Positive, and bounded away from 0 while the errors are bounded.
    multiplier: sp.Expr = sp.S.One  # By which the original was multiplied. It is never negative.


def relaxations(
    expression: sp.Expr, box: Box, small: Collection[sp.Symbol]
) -> Iterator[Relaxation]:
    """Yield alternative polynomial forms. The variables in `small` vanish at the target."""
    expression = _cancel(multiply_out(_without_sigmoids(expression)))
    parts = expression.atoms(sp.Function, sp.Pow, sp.Min, sp.Max)
    varying = ordered(p for p in parts if not is_whole_power(p) and p.free_symbols & set(small))
    sizes = range(len(varying), -1, -1) if len(varying) <= _MIXED_CHOICES else (len(varying), 0)
    for size in sizes:
        for by_slope in itertools.combinations(varying, size):
            relaxer = _Relaxer(expression, box, small, by_slope)
            polynomial = multiply_out(relaxer.relax(expression))
            used = {x: span for x, span in relaxer.box.items() if span != EVERYTHING}
            yield Relaxation(polynomial, used, relaxer.meanings, relaxer.positive)


def cleared_relaxations(
    expression: sp.Expr, box: Box, small: Collection[sp.Symbol]
) -> Iterator[Relaxation]:
    """Yield the forms of `expression` times those of its denominators that keep their signs."""
    terms = sp.Add.make_args(multiply_out(expression))
    powers: dict[sp.Expr, sp.Expr] = {}
    for factor in ordered({factor for term in terms for factor in sp.Mul.make_args(term)}):
        if factor.is_Pow and factor.exp.is_Integer and factor.exp < 0 and factor.has(*small):
            powers[factor.base] = max(powers.get(factor.base, sp.S.Zero), -factor.exp)
    spans = {base**power: enclose(base**power, box) for base, power in powers.items()}
    divisors = {d: 1 if low >= 0 else -1 for d, (low, high) in spans.items() if not low < 0 < high}
    if divisors:
        sign = math.prod(divisors.values())
        cleared = sign * sp.Add(*(sp.Mul(term, *divisors) for term in terms))
        for form in relaxations(cleared, box, small):
            yield form._replace(multiplier=sign * sp.Mul(*divisors))


def _without_sigmoids(expression: sp.Expr) -> sp.Expr:
    """Write 1 / (c + d exp(a)) with tanh, whose slope has tight bounds."""
    changes = {}
    for part in expression.atoms(sp.Pow):
        c, rest = part.base.as_coeff_Add()
        d, growth = rest.as_coeff_Mul()
        if part.exp == -1 and isinstance(growth, sp.exp) and c * d > 0:
            changes[part] = (1 - sp.tanh((growth.exp + sp.log(d / c)) / 2)) / (2 * c)
    return expression.xreplace(changes)


def _is_positive(part: sp.Expr, box: Box) -> bool:
    """Say whether `part` is the exponential of a polynomial, or a power of a positive one."""
    inner = part.args[0] if part.args else part
    if part.is_Pow and part.exp.is_Rational:
        return bool(inner.is_polynomial() and enclose(inner, box)[0] > 0)
    return isinstance(part, sp.exp) and bool(inner.is_polynomial())


def _cancel(expression: sp.Expr) -> sp.Expr:
    """Divide out the denominators, if that leaves a polynomial."""
    if (
        expression.is_polynomial()
        or not expression.is_rational_function()
        or has_high_power(expression)
    ):
        return expression
    cancelled = sp.cancel(expression)
    return multiply_out(cancelled) if cancelled.is_polynomial() else expression


class _Relaxer:
    """Replaces the functions in one expression by bounded variables."""

    def __init__(
        self, whole: sp.Expr, box: Box, small: Collection[sp.Symbol], by_slope: Collection[sp.Expr]
    ) -> None:
        self.box = dict(box)
        self.target = dict.fromkeys(small, sp.S.Zero)
        self.by_slope = by_slope
        self.taken = {x.name for x in (*whole.free_symbols, *box, *small)}
        self.meanings: dict[sp.Symbol, sp.Expr] = {}
        self.positive: set[sp.Symbol] = set()
        self.done: dict[sp.Expr, sp.Expr] = {}

    def relax(self, part: sp.Expr) -> sp.Expr:
        if part.is_Rational or part.is_Symbol:
            return part
        if part.is_Add or part.is_Mul or is_whole_power(part):
            return part.func(*map(self.relax, part.args))
        if part not in self.done:
            form = self._mean_value_form(part) if part in self.by_slope else None
            if form is None:
                form = self._variable(part, enclose(part, self.box), _is_positive(part, self.box))
            self.done[part] = form
        return self.done[part]

    def _variable(self, meaning: sp.Expr, span: Range, positive: bool) -> sp.Expr:
        if span[0] == span[1]:
            return span[0]
        symbol = sp.Symbol(fresh_name(f"s_{len(self.meanings) + 1}", self.taken), real=True)
        self.meanings[symbol] = meaning
        if positive and len(meaning.free_symbols) == 1 and meaning.free_symbols <= set(self.target):
            self.positive.add(symbol)
        self.box[symbol] = significant(span[0], 12), significant(span[1], 12, math.ceil)
        return symbol

    def _mean_value_form(self, part: sp.Expr) -> sp.Expr | None:
        moving = [a for a in part.args if a.free_symbols & set(self.target)]
        if len(moving) != 1:
            return None
        argument, at_target = moving[0], moving[0].xreplace(self.target)
        value = part.xreplace(self.target)
        if any(
            x.has(sp.zoo, sp.nan, sp.oo, -sp.oo, sp.I, sp.AccumBounds) for x in (value, at_target)
        ):
            return None
        between = hull(enclose(argument, self.box), enclose(at_target, self.box))
        slopes = self._slopes(part, argument, at_target, between)
        if slopes is None:
            return None
        rising = argument.is_polynomial() and (
            isinstance(part, _RISING) or (isinstance(part, sp.sign) and at_target == 0)
        )
        slope = self._variable((part - value) / (argument - at_target), slopes, bool(rising))
        return self.relax(value) + slope * (self.relax(argument) - self.relax(at_target))

    def _slopes(
        self, part: sp.Expr, argument: sp.Expr, centre: sp.Expr, between: Range
    ) -> Range | None:
        """Bound the slopes of the chords of `part` from `centre` to the points of `between`."""
        if isinstance(part, sp.sign):
            return sp.S.Zero, sp.oo
        positive, negative = between[0] > 0, between[1] < 0
        smooth_power = part.is_Pow and part.base == argument and part.exp.is_Rational
        if not (
            isinstance(part, (*_CONTINUOUS, sp.Min, sp.Max))
            or (isinstance(part, sp.log) and positive)
            or (smooth_power and (positive or (negative and part.exp.is_Integer)))
        ):
            return None
        function = part.func(*(_A if other == argument else other for other in part.args))
        if centre.is_Rational and is_bounded(between) and function.free_symbols == {_A}:
            return hull(*(_chords(function, centre, end) for end in between))
        return enclose(differentiate(function, _A), {**self.box, _A: between})


@functools.lru_cache(maxsize=256)
def _chords(function: sp.Expr, centre: sp.Expr, end: sp.Expr) -> Range:
    """Bound (g(a) - g(centre)) / (a - centre) for a between `centre` and `end`.

    In stretch n, the chord's slope is a mean of its slope at the stretch's start and of g'.
    """
    slope, step, found = differentiate(function, _A), (end - centre) / _STRETCHES, []
    for n in range(_STRETCHES if step else 1):
        near, far = centre + n * step, centre + (n + 1) * step
        rise = enclose(function, {_A: (near, near)}), enclose(function, {_A: (centre, centre)})
        box = {_A: (min(near, far), max(near, far)), _B: rise[0], _C: rise[1]}
        found.append(enclose(((_B - _C) / step + slope) / (n + 1) if n else slope, box))
    return hull(*found)


def singular_sets(
    expressions: Iterable[sp.Expr], values: Mapping[sp.Symbol, sp.Expr]
) -> list[sp.Rel]:
    """Return relations `g == 0`, `g < 0` and `g <= 0` that cover the points with no value.

    The parameters' `values` decide whether an exponent is whole, or positive.
    """
    parts = {part for e in expressions for part in e.atoms(sp.Pow, sp.Function)}
    found = (relation for part in ordered(parts) for relation in _relations(part, values))
    return list(dict.fromkeys(relation for relation in found if relation.lhs.free_symbols))


def may_meet(kind: type, side: sp.Expr, box: Box) -> bool:
    """Say whether the relation `kind(side, 0)` may be true anywhere in `box`."""
    low, high = enclose(side, box)
    return bool(low < 0 if kind is sp.Lt else low <= 0 and (kind is sp.Le or high >= 0))


def may_be_complex(expression: sp.Expr, box: Box) -> bool:
    """Say whether a root, a logarithm or the like may leave its real domain in `box`."""
    return any(may_meet(sp.Lt, side, box) for side in _walls(expression))


@functools.lru_cache(maxsize=4096)
def _walls(expression: sp.Expr) -> list[sp.Expr]:
    """Return expressions of which one is negative wherever `expression` is complex."""
    parts = expression.atoms(sp.Pow, sp.Function)
    rough = (part for part in parts if not (part.is_Pow and part.exp.is_Integer))
    walls = [r.lhs for part in rough for r in _relations(part, {}) if r.func is not sp.Eq]
    return [sp.S.NegativeOne] if expression.has(sp.I) else walls


def can_be_singular(expression: sp.Expr) -> bool:
    """Say whether an expression may lack a value somewhere."""
    return any(may_meet(r.func, r.lhs, {}) for r in singular_sets([expression], {}))


def _relations(part: sp.Expr, values: Mapping[sp.Symbol, sp.Expr]) -> Iterator[sp.Rel]:
    a = part.args[0]
    if part.is_Pow:
        exponent = substitute(part.exp, values)
        if not exponent.is_Integer:
            yield sp.Lt(a, 0, evaluate=False)
        if not (exponent.is_number and exponent >= 0):
            yield from _zeros(a)
    elif isinstance(part, sp.log | sp.loggamma | sp.Ci):
        yield sp.Le(a, 0, evaluate=False)
    elif isinstance(part, sp.tan | sp.sec):
        yield from _zeros(sp.cos(a))
    elif isinstance(part, sp.cot | sp.csc):
        yield from _zeros(sp.sin(a))
    elif isinstance(part, sp.coth | sp.csch | sp.Ei):
        yield from _zeros(a)
    elif isinstance(part, sp.asin | sp.acos | sp.atanh):
        yield (sp.Le if isinstance(part, sp.atanh) else sp.Lt)(1 - a**2, 0, evaluate=False)
    elif isinstance(part, sp.acosh | sp.LambertW):
        yield sp.Lt(a - 1 if isinstance(part, sp.acosh) else a + 1 / sp.E, 0, evaluate=False)
    elif isinstance(part, sp.bessely | sp.besselk):
        yield sp.Le(part.args[1], 0, evaluate=False)
    elif isinstance(part, sp.gamma | sp.factorial):
        yield from _zeros(1 / part)
    elif isinstance(part, sp.Mod):
        yield from _zeros(part.args[1])


def _zeros(expression: sp.Expr) -> Iterator[sp.Rel]:
    for factor in sp.Mul.make_args(expression):
        vanishing = factor.base if factor.is_Pow and factor.exp.is_positive else factor
        yield sp.Eq(vanishing, 0, evaluate=False)


MAX_CASES = 64


@dataclass(frozen=True)
class Goal:
    """The claim that on `box`, `expression` is at least a positive definite function of `errors`.

    That function is a multiple of e'Qe or, unless `needs_rate`, a sum of powers. The variables
    in `small` vanish at the target.
    """

    expression: sp.Expr
    box: Box
    errors: tuple[sp.Symbol, ...]
    Q: sp.Matrix
    small: tuple[sp.Symbol, ...]
    needs_rate: bool = False

    @cached_property
    def form(self) -> sp.Expr:
        return bilinear(self.errors, self.Q, self.errors)


@dataclass(frozen=True)
class Proof:
    """The identity polynomial = margin + sum of weight * base**2 over `squares`.

    Attributes:
        polynomial: -W, or the part of it that the theorem needs, with functions made variables.
        margin: A positive definite function of the errors.
        squares: Pairs (weight, base). No weight is negative on the box.
        box: The bounds (low, high) of the variables that have any.
        meanings: What each added variable stands for.
        multiplier: The denominators that were cleared: the polynomial is -W times this.
    """

    polynomial: sp.Expr
    margin: sp.Expr
    squares: tuple[Square, ...]
    box: Box
    meanings: Mapping[sp.Symbol, sp.Expr]
    multiplier: sp.Expr = sp.S.One


def prove(goal: Goal, search: bool = False) -> list[Proof] | None:
    """Prove each case of `goal`, by elimination or, with `search`, by linear programming too."""
    proofs = []
    for number, case in enumerate(cases(goal.expression, goal.box)):
        attempts = (_prove_all(goal, parts, search) for parts in _splits(case))
        found = next(filter(None, attempts), None) if number < MAX_CASES else None
        if found is None:
            return None
        proofs += found
    return proofs


def _splits(case: Case) -> Iterator[list[Case]]:
    """Yield a case whole, and then split at its kinks."""
    yield [case]
    parts = list(itertools.islice(smooth_cases(*case), MAX_CASES + 1))
    if parts != [case] and len(parts) <= MAX_CASES:
        yield parts


def _forms(goal: Goal, case: Case) -> Iterator[list[Relaxation]]:
    """Yield a case's polynomial forms, and then those without denominators.

    Dividing by the multiplier must leave the margin positive definite, with a rate if it needs one.
    """
    yield list(relaxations(*case, goal.small))
    yield [
        form
        for form in cleared_relaxations(*case, goal.small)
        if enclose(form.multiplier, form.box)[1].is_finite
        or (
            not goal.needs_rate
            and form.multiplier.is_polynomial()
            and form.multiplier.free_symbols <= set(goal.errors)
        )
    ]


def _prove_all(goal: Goal, parts: list[Case], search: bool) -> list[Proof] | None:
    proofs = []
    for case in parts:
        proof = next(filter(None, _attempts(goal, case, search)), None)
        if proof is None:
            return None
        proofs.append(proof)
    return proofs


def _attempts(goal: Goal, case: Case, search: bool) -> Iterator[Proof | None]:
    extremes = []
    for forms in _forms(goal, case):
        yield from (_by_elimination(goal, form) for form in forms)
        extremes += [*forms[:1], *forms[1:][-1:]] if search else []
    yield from (_by_search(goal, form) for form in extremes)


def never_negative(expression: sp.Expr, box: Box, small: Collection[sp.Symbol]) -> bool:
    """Say whether exact elimination shows that `expression` >= 0 on `box`."""
    split = list(itertools.islice(cases(expression, box), MAX_CASES + 1))
    return len(split) <= MAX_CASES and all(
        any(
            complete_squares(rest, form.box) is not None
            for form in relaxations(case, part, small)
            for rest, _ in reductions(form.polynomial, form.box, small)
        )
        for case, part in split
    )


def verify(goal: Goal, proofs: Sequence[Proof]) -> bool:
    """Check that `proofs` establish `goal`. Nothing of the search for them is used."""

    def is_proved(case: Case) -> bool:
        return any(
            _establishes(proof, form, goal)
            for forms in _forms(goal, case)
            for form in forms
            for proof in proofs
            if proof.polynomial == form.polynomial
        )

    return all(
        any(all(map(is_proved, parts)) for parts in _splits(case))
        for case in cases(goal.expression, goal.box)
    )


def _establishes(proof: Proof, form: Relaxation, goal: Goal) -> bool:
    total = proof.margin + sp.Add(*(weight * base**2 for weight, base in proof.squares))
    parts = [proof.margin, *itertools.chain(*proof.squares)]
    return (
        not any(part.has(sp.Float, sp.I) or not part.is_polynomial() for part in parts)
        and sp.expand(form.polynomial - total) == 0
        and all(enclose(weight, form.box)[0] >= 0 for weight, _ in proof.squares)
        and (_multiple(proof.margin, goal) > 0 or _is_sum_of_powers(proof.margin, goal, form))
    )


def rate_of(proof: Proof, goal: Goal) -> sp.Expr | None:
    """Return c > 0 if the proof shows that the goal's expression is at least c e'Qe."""
    rate, largest = _multiple(proof.margin, goal), enclose(proof.multiplier, proof.box)[1]
    return (rate if largest == 1 else significant(rate / largest, 3)) or None


def _multiple(margin: sp.Expr, goal: Goal) -> sp.Expr:
    """Return c if the margin is c e'Qe, and otherwise 0."""
    size = margin.coeff(goal.errors[0], 2) / goal.Q[0, 0]
    return size if size.is_Rational and sp.expand(margin - size * goal.form) == 0 else sp.S.Zero


def _is_sum_of_powers(margin: sp.Expr, goal: Goal, form: Relaxation) -> bool:
    """Say whether the margin is a sum of positive multiples of powers of every error's size."""
    powers = [_as_power(term, goal, form) for term in sp.Add.make_args(margin)]
    return not goal.needs_rate and {base for base, _ in powers} == set(goal.errors)


def _as_power(term: sp.Expr, goal: Goal, form: Relaxation) -> tuple[sp.Expr | None, sp.Expr]:
    """Return e and p > 0 if, on the box, `term` is |e|**p times something positive."""
    bases, degree = set(), sp.S.Zero
    for symbol in factors(term.as_coeff_Mul()[1]) or []:
        meaning = form.meanings.get(symbol, symbol)
        if symbol not in form.positive or not meaning.free_symbols <= set(goal.errors):
            base, power = meaning.args if meaning.is_Pow else (meaning, sp.S.One)
            bases.add(base.as_coeff_Mul()[1] if power.is_Rational and power > 0 else None)
            degree += power
    fits = len(bases) == 1 and bases <= set(goal.errors) and enclose(term, form.box)[0] >= 0
    return bases.pop() if fits else None, degree


def _proof(form: Relaxation, margin: sp.Expr, squares: Iterable[Square]) -> Proof:
    return Proof(form.polynomial, margin, tuple(squares), form.box, form.meanings, form.multiplier)


def _by_elimination(goal: Goal, form: Relaxation) -> Proof | None:
    for rest, bounds in reductions(form.polynomial, form.box, goal.small):
        for margin in _margins(goal, rest, form):
            squares = complete_squares(multiply_out(rest - margin), form.box)
            if squares is not None:
                return _proof(form, margin, (*bounds, *squares))
    for shape in _sums_of_powers(goal, form.polynomial, form, plain=False):
        if shape.has(*form.meanings):
            for rest, bounds in reductions(form.polynomial - shape / 2, form.box, goal.small):
                squares = complete_squares(rest, form.box)
                if squares is not None:
                    return _proof(form, shape / 2, (*bounds, *squares))
    return None


def _by_search(goal: Goal, form: Relaxation) -> Proof | None:
    for shape in dict.fromkeys([goal.form, *_sums_of_powers(goal, form.polynomial, form)]):
        found = search_squares(form.polynomial, shape / abs(sp.LC(shape)), form.box, goal.small)
        if found:
            size, squares = found[0] / abs(sp.LC(shape)), found[1]
            tidy = significant(size, 2)
            squares += complete_squares(multiply_out((size - tidy) * shape), form.box) or []
            return _proof(form, multiply_out(tidy * shape), squares)
    return None


def _margins(goal: Goal, polynomial: sp.Expr, form: Relaxation) -> Iterator[sp.Expr]:
    """Yield margins to try, the strongest first."""
    rate = least_rate(polynomial, goal)
    if rate is not None:
        lower = (significant(rate / divisor, 1) for divisor in (2, 10, 1000, 10**9))
        yield from (multiply_out(size * goal.form) for size in (rate, *lower))
    for shape in _sums_of_powers(goal, polynomial, form):
        yield from (multiply_out(shape / divisor) for divisor in (1, 2, 10, 1000))


def least_rate(polynomial: sp.Expr, goal: Goal) -> sp.Expr | None:
    """Return nearly the largest c > 0 with c e'Qe below the polynomial's quadratic part in e."""
    others = dict.fromkeys(polynomial.free_symbols - set(goal.errors), sp.S.Zero)
    A = quadratic_part(polynomial.xreplace(others), goal.errors)
    if not all(entry.is_Rational for entry in A.values()) or eliminate(A).witness is not None:
        return None
    rate = significant(min(A[i, i] / goal.Q[i, i] for i in range(A.rows)), 9)
    if eliminate(A - rate * goal.Q).semidefinite:
        return rate
    with np.errstate(all="ignore"):
        try:
            ratio = np.linalg.solve(np.array(goal.Q, float), np.array(A, float))
            estimate = float(np.linalg.eigvals(ratio).real.min())
        except np.linalg.LinAlgError:
            estimate = 0.0
    for guess in (nearest(estimate, 6), significant(estimate, 3)) if estimate > 0 else ():
        if eliminate(A - guess * goal.Q).semidefinite:
            return guess
    while not eliminate(A - rate * goal.Q).semidefinite:
        rate = significant(rate / 1000, 1)
    return rate


def _sums_of_powers(
    goal: Goal, polynomial: sp.Expr, form: Relaxation, plain: bool = True
) -> list[sp.Expr]:
    """Return the sums of each error's lowest, and of its highest, power that is never negative.

    Unless `plain`, a power may hold added variables.
    """
    powers: dict[sp.Symbol, list[tuple[sp.Expr, sp.Expr]]] = {e: [] for e in goal.errors}
    for monomial, coefficient in collect(polynomial, polynomial.free_symbols).items():
        base, power = _as_power(coefficient * monomial, goal, form)
        if base in powers and not (plain and monomial.has(*form.meanings)):
            powers[base].append((power, coefficient * monomial))
    if goal.needs_rate or not all(powers.values()):
        return []
    return [
        sp.Add(*(pick(found, key=lambda entry: entry[0])[1] for found in powers.values()))
        for pick in (min, max)
    ]
