"""Deriving a law that cancels only the terms of W that could make V grow."""

from collections.abc import Collection, Mapping

import sympy as sp

from modelc.algebra.intervals import enclose
from modelc.algebra.signs.proofs import never_negative
from modelc.algebra.signs.singularities import can_be_singular
from modelc.algebra.signs.squares import eliminate
from modelc.algebra.terms import (
    Terms,
    collect,
    factors,
    multiply_out,
    ordered,
    quadratic_part,
)
from modelc.control.lyapunov import theorems
from modelc.control.problem import Law, LyapunovProblem
from modelc.spec import delayed


def cancellation(
    problem: LyapunovProblem, actuated: Collection[sp.Symbol], pooled: bool = False
) -> Law:
    """Return inputs that leave W <= 0 for Q = I, as far as the actuated states allow.

    That goes for each operator's own part of W or, if `pooled`, only for their sum.
    """
    states = list(problem.reference)
    law: dict[sp.Symbol, sp.Expr] = {}
    for group in [list(range(len(states)))] if pooled else theorems.groups(problem):
        members = [states[i] for i in group]
        inertial = theorems.orders(problem)[group[0]] > 1
        for together in [[x] for x in members] if inertial else [members]:
            law |= _cancel_group(problem, together, actuated, linear=inertial)
    return {x: law[x] for x in actuated}


def with_feedback(law: Law, gains: Law, signals: Law) -> Law:
    """Subtract gain * signal from each input."""
    return {x: u - gains[x] * signals[x] for x, u in law.items()}


def _cancel_group(
    problem: LyapunovProblem, states: list[sp.Symbol], actuated: Collection[sp.Symbol], linear: bool
) -> Law:
    """Cancel within states that share an operator. With `linear`, keep only linear damping."""
    law, shares = {}, {}
    for x in states:
        law[x], polynomial = _split(problem, x, linear)
        shares[x] = collect(multiply_out(problem.errors[x] * polynomial), problem.errors.values())
    W = sp.Add(*(c * monomial for share in shares.values() for monomial, c in share.items()))
    own = [problem.errors[x] for x in states]
    movable = {problem.errors[x]: x for x in states if x in actuated}
    harm = _harm(problem, multiply_out(W), own, set(movable), linear)
    for monomial, coefficient in collect(harm, problem.errors.values()).items():
        able = [x for e, x in movable.items() if monomial.has(e)]
        if able:
            x = max(able, key=lambda x: _size(problem, shares[x].get(monomial, sp.S.Zero)))
            law[x] -= problem.in_states(coefficient * (monomial / problem.errors[x]))
    return law


def _size(problem: LyapunovProblem, coefficient: sp.Expr) -> sp.Expr:
    terms = sp.Add.make_args(problem.at_values(coefficient))
    return sp.Add(*(abs(term.as_coeff_Mul()[0]) for term in terms))


def _split(problem: LyapunovProblem, x: sp.Symbol, linear: bool) -> tuple[sp.Expr, sp.Expr]:
    """Return the input that makes the target an equilibrium and removes harmful functions.

    Return with it the polynomial in the errors that remains of x's equation, helpful terms aside.
    """
    law, polynomial = multiply_out(problem.drift(x)), sp.S.Zero
    for term in ordered(sp.Add.make_args(multiply_out(problem.rhs[x]))):
        shape = term.as_independent(*problem.reference, as_Add=False)[1]
        powers = factors(shape)
        if term.has(delayed):
            law -= term
            continue
        at_target = term.xreplace(dict(problem.reference))
        change = problem.in_errors(term) - at_target
        curved = powers is None or (len(powers) > 1 and at_target != 0)
        if curved and not linear and _helps(problem, x, term, change):
            law -= at_target
        elif powers is None:
            law -= term
        else:
            law -= at_target
            polynomial += change
    return law, polynomial


def _helps(problem: LyapunovProblem, x: sp.Symbol, term: sp.Expr, change: sp.Expr) -> bool:
    """Say whether a term is defined everywhere, and only ever pushes x towards its reference."""
    pull = problem.at_values(-problem.errors[x] * change)
    return (
        not pull.has(sp.nan, sp.zoo, sp.oo, -sp.oo, sp.I)
        and not can_be_singular(problem.at_values(term))
        and never_negative(pull, problem.box, problem.small)
    )


def _harm(
    problem: LyapunovProblem,
    W: sp.Expr,
    own: list[sp.Symbol],
    movable: Collection[sp.Symbol],
    linear: bool,
) -> sp.Expr:
    """Return the terms of W to cancel, so that the others add up to at most 0.

    Terms are weighed against each other only if they hold the same parameters. What stays therefore
    helps for as long as those parameters keep their signs.
    """
    variables = W.free_symbols - set(problem.values)
    parts: dict[sp.Expr, Terms] = {}
    for shape, coefficient in collect(W, variables).items():
        for term in sp.Add.make_args(coefficient):
            number, factor = term.as_coeff_Mul()
            parts.setdefault(factor, {})[shape] = number
    harm = []
    for factor, terms in parts.items():
        sign = 1 if problem.at_values(factor).is_nonnegative else -1
        damping, couplings = sp.S.Zero, {}
        for shape, number in terms.items():
            symbols, value = factors(shape) or [], sign * number * shape
            quadratic = len(symbols) == 2 and set(symbols) <= set(own)
            if quadratic and symbols[0] != symbols[1]:
                couplings[shape] = value
            elif (linear and not quadratic) or not _is_never_positive(problem, value):
                harm.append(factor * number * shape)
            elif quadratic:
                damping += value
        harm += [
            factor * terms[m] * m for m in _harmful_couplings(damping, couplings, own, movable)
        ]
    return sp.Add(*harm)


def _is_never_positive(problem: LyapunovProblem, term: sp.Expr) -> bool:
    return bool(enclose(problem.at_values(term), problem.box)[1] <= 0)


def _harmful_couplings(
    damping: sp.Expr,
    couplings: Mapping[sp.Expr, sp.Expr],
    own: list[sp.Symbol],
    movable: Collection[sp.Symbol],
) -> list[sp.Expr]:
    """Keep the cross terms that the plant's own damping outweighs, and return the others."""

    def is_safe(form: sp.Expr) -> bool:
        return eliminate(quadratic_part(-form, own)).semidefinite

    if not couplings or damping == 0:
        return list(couplings)
    if is_safe(damping + sp.Add(*couplings.values())):
        return []
    harmful = []
    for monomial in sorted(couplings, key=lambda m: m.has(*movable)):
        if is_safe(damping + couplings[monomial]):
            damping += couplings[monomial]
        else:
            harmful.append(monomial)
    return harmful
