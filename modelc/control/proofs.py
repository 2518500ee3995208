"""Proofs that an expression is positive definite, and their recheck."""

import itertools
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import sympy as sp

from modelc.control.algebra import (
    bilinear,
    collect,
    multiply_out,
    nearest,
    quadratic_part,
    significant,
)
from modelc.control.cases import cases
from modelc.control.intervals import Box, enclose
from modelc.control.programming import search_squares
from modelc.control.relaxation import Relaxation, relaxations
from modelc.control.squares import Square, complete_squares, eliminate, reductions

MAX_CASES = 64


@dataclass(frozen=True)
class Goal:
    """The claim that on `box`, `expression` is at least a positive definite function of `errors`.

    That function is a multiple of e'Qe or, unless `needs_rate`, a sum of even powers. The variables
    in `small` vanish at the target.
    """

    expression: sp.Expr
    box: Box
    errors: tuple[sp.Symbol, ...]
    Q: sp.Matrix
    small: tuple[sp.Symbol, ...]
    needs_rate: bool = False

    @property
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
    """

    polynomial: sp.Expr
    margin: sp.Expr
    squares: tuple[Square, ...]
    box: Box
    meanings: Mapping[sp.Symbol, sp.Expr]


def prove(goal: Goal, search: bool = False) -> list[Proof] | None:
    """Prove each case of `goal`, by elimination or, with `search`, by linear programming too."""
    proofs = []
    for number, (expression, box) in enumerate(cases(goal.expression, goal.box)):
        forms = list(relaxations(expression, box, goal.small)) if number < MAX_CASES else []
        extremes = [*forms[:1], *forms[1:][-1:]] if search else []
        attempts = itertools.chain(
            (_by_elimination(goal, form) for form in forms),
            (_by_search(goal, form) for form in extremes),
        )
        proof = next(filter(None, attempts), None)
        if proof is None:
            return None
        proofs.append(proof)
    return proofs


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
    return all(
        any(
            _establishes(proof, form, goal)
            for form in relaxations(expression, box, goal.small)
            for proof in proofs
            if proof.polynomial == form.polynomial
        )
        for expression, box in cases(goal.expression, goal.box)
    )


def _establishes(proof: Proof, form: Relaxation, goal: Goal) -> bool:
    total = proof.margin + sp.Add(*(weight * base**2 for weight, base in proof.squares))
    parts = [proof.margin, *itertools.chain(*proof.squares)]
    return (
        not any(part.has(sp.Float, sp.I) or not part.is_polynomial() for part in parts)
        and sp.expand(form.polynomial - total) == 0
        and all(enclose(weight, form.box)[0] >= 0 for weight, _ in proof.squares)
        and (rate_of(proof, goal) is not None or _is_sum_of_powers(proof.margin, goal, form))
    )


def rate_of(proof: Proof, goal: Goal) -> sp.Expr | None:
    """Return c > 0 if the proof's margin is c e'Qe."""
    rate = proof.margin.coeff(goal.errors[0], 2) / goal.Q[0, 0]
    fits = rate.is_Rational and rate > 0 and sp.expand(proof.margin - rate * goal.form) == 0
    return rate if fits else None


def _is_sum_of_powers(margin: sp.Expr, goal: Goal, form: Relaxation) -> bool:
    """Say whether the margin is a sum of positive multiples of even powers of every error."""
    ones = dict.fromkeys(form.positive, sp.S.One)
    terms = [term.xreplace(ones).as_coeff_Mul() for term in sp.Add.make_args(margin)]
    powers = [(c, *monomial.as_base_exp()) for c, monomial in terms]
    even = all(c > 0 and power.is_even and power > 0 for c, _, power in powers)
    own = margin.free_symbols & form.positive
    return (
        even
        and not goal.needs_rate
        and {base for _, base, _ in powers} == set(goal.errors)
        and all(form.meanings[s].free_symbols <= set(goal.errors) for s in own)
    )


def _by_elimination(goal: Goal, form: Relaxation) -> Proof | None:
    for rest, bounds in reductions(form.polynomial, form.box, goal.small):
        for margin in _margins(goal, rest):
            squares = complete_squares(multiply_out(rest - margin), form.box)
            if squares is not None:
                return Proof(form.polynomial, margin, (*bounds, *squares), form.box, form.meanings)
    for shape in _even_powers(goal, form.polynomial, form.positive) if form.positive else ():
        for rest, bounds in reductions(form.polynomial - shape / 2, form.box, goal.small):
            squares = complete_squares(rest, form.box)
            if squares is not None:
                return Proof(
                    form.polynomial, shape / 2, (*bounds, *squares), form.box, form.meanings
                )
    return None


def _by_search(goal: Goal, form: Relaxation) -> Proof | None:
    for shape in dict.fromkeys([goal.form, *_even_powers(goal, form.polynomial)]):
        found = search_squares(form.polynomial, shape / abs(sp.LC(shape)), form.box, goal.small)
        if found:
            size, squares = found[0] / abs(sp.LC(shape)), found[1]
            tidy = significant(size, 2)
            squares += complete_squares(multiply_out((size - tidy) * shape), {}) or []
            margin = multiply_out(tidy * shape)
            return Proof(form.polynomial, margin, tuple(squares), form.box, form.meanings)
    return None


def _margins(goal: Goal, polynomial: sp.Expr) -> Iterator[sp.Expr]:
    """Yield margins to try, the strongest first."""
    rate = least_rate(polynomial, goal)
    if rate is not None:
        form = goal.form
        lower = (significant(rate / divisor, 1) for divisor in (2, 10, 1000, 10**9))
        yield from (multiply_out(size * form) for size in (rate, *lower))
    for shape in _even_powers(goal, polynomial):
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


def _even_powers(
    goal: Goal, polynomial: sp.Expr, positive: Collection[sp.Symbol] = ()
) -> list[sp.Expr]:
    """Return the sums of each error's lowest, and of its highest, positive even power.

    A power may be multiplied by the `positive` variables.
    """
    terms = collect(polynomial, polynomial.free_symbols)
    powers: dict[sp.Symbol, list[tuple[sp.Expr, sp.Expr]]] = {e: [] for e in goal.errors}
    for monomial, coefficient in terms.items():
        base, power = monomial.xreplace(dict.fromkeys(positive, sp.S.One)).as_base_exp()
        if base in powers and power.is_even and coefficient > 0:
            powers[base].append((power, coefficient * monomial))
    if goal.needs_rate or not all(powers.values()):
        return []
    return [
        sp.Add(*(pick(found, key=lambda entry: entry[0])[1] for found in powers.values()))
        for pick in (min, max)
    ]
