"""Deriving a control law, whether every state takes an input or only some do."""

import dataclasses
import itertools
import math
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import sympy as sp

from modelc.algebra.intervals import enclose
from modelc.algebra.numbers import nearest, significant, substitute
from modelc.algebra.signs.proofs import can_be_singular, never_negative
from modelc.algebra.signs.squares import eliminate
from modelc.algebra.terms import (
    Terms,
    bilinear,
    collect,
    factors,
    multiply_out,
    ordered,
    quadratic_part,
)
from modelc.arguments import as_float
from modelc.control import theorems
from modelc.control.certifying import prove_argument
from modelc.control.problem import Law, LyapunovProblem
from modelc.errors import UsageError
from modelc.spec import delayed, t
from modelc.spec.expressions import differentiate, undelayed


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


# Finding the matrix Q when only some states take an input.
#
# With P = Q^-1, the condition A'Q + QA - QBB'Q < 0 is the linear inequality BB' - AP - PA' > 0. It
# is solved in floats, by Nemirovskii's projective method. The caller checks the answer exactly.

MAX_ENTRIES = 300  # Of P, that are free.
_STEPS = 400


def block_matrix(A: np.ndarray, B: np.ndarray, groups: Sequence[list[int]]) -> np.ndarray | None:
    """Return a Q with one block for each group that satisfies the condition, if one is found."""
    from scipy.linalg import block_diag

    size = len(A)
    places = [pair for g in groups for pair in itertools.combinations_with_replacement(g, 2)]
    if len(places) > MAX_ENTRIES:
        return None
    units = np.zeros((len(places), size, size))
    for unit, (i, j) in zip(units, places, strict=True):
        unit[i, j] = unit[j, i] = 1
    basis = [block_diag(P, -A @ P - P @ A.T, 0) for P in units]
    amounts = _positive_mix(np.array([*basis, block_diag(0 * A, B @ B.T, 1)]))
    if amounts is None:
        return None
    return np.linalg.inv(np.tensordot(amounts[:-1], units, 1) / amounts[-1])


def _positive_mix(basis: np.ndarray) -> np.ndarray | None:
    """Find a positive definite combination of symmetric matrices.

    Each step projects the identity on their span, and then changes coordinates so as to stretch
    the directions in which the projection falls short.
    """
    identity = np.eye(basis.shape[1])
    for _ in range(_STEPS):
        columns = basis.reshape(len(basis), -1).T
        scales = np.linalg.norm(columns, axis=0)
        amounts = np.linalg.lstsq(columns / scales, identity.ravel(), rcond=None)[0] / scales
        values, vectors = np.linalg.eigh(np.tensordot(amounts, basis, 1))
        if values[0] > 0.5:
            return amounts
        stretch = vectors * np.sqrt(1 + (1 - values) / (1 + abs(1 - values).max()))
        basis = stretch.T @ basis @ stretch
    return None


# The local design for such a plant.
#
# A Riccati equation for the linearisation gives Q and the feedback. Both are rounded to short
# decimals, and a box around the target is then found on which the nonlinear W is proved negative.

_ROUNDING = 1e-12
_SMALLEST = sp.Integer(10) ** -24
_LARGEST = sp.Integer(10) ** 12
_GROWTH = tuple(sp.Rational(tenths, 10) for tenths in (32, 18, 13, 11))


def refusal(actuated: Sequence[sp.Symbol], cause: str) -> UsageError:
    """Make the error that says why no design exists."""
    names = ", ".join(x.name for x in actuated)
    return UsageError(f"There is no certified design that acts on {names} alone. {cause}")


def at_equilibrium(problem: LyapunovProblem, actuated: Sequence[sp.Symbol]) -> LyapunovProblem:
    """Refuse a target at which a state without an input does not rest, to within rounding."""
    at_target, rounding = dict.fromkeys(problem.small, sp.S.Zero), {}
    for x, side in zip(problem.errors, problem.dynamics({}), strict=True):
        rest = multiply_out(problem.at_values(side).xreplace(at_target))
        if x in actuated or rest == 0:
            continue
        if not rest.is_number or not _is_rounding(problem, x, rest):
            raise refusal(
                actuated,
                f"The target is not an equilibrium: there the equation for {x}, which has no "
                f"input, gives {sp.N(rest, 4)}. Actuate {x}, or give a target that makes it 0, "
                "such as one of modelc.analyse(model).equilibria.",
            )
        rounding[x] = rest
    return dataclasses.replace(problem, rounding=rounding)


def _is_rounding(problem: LyapunovProblem, x: sp.Symbol, rest: sp.Expr) -> bool:
    """Tell whether the last digits of the target's entries could account for `rest`."""
    side = undelayed(problem.rhs[x])
    effects = (
        differentiate(side, y).xreplace(problem.reference) * value
        for y, value in problem.reference.items()
        if value != 0
    )
    size = sum(abs(as_float(problem.at_values(effect))) for effect in effects)
    return abs(as_float(rest)) <= _ROUNDING * size < math.inf


def riccati_design(
    problem: LyapunovProblem, actuated: Sequence[sp.Symbol]
) -> tuple[LyapunovProblem, Law, Law]:
    """Return the problem with its Q, a law for the linearisation, and the signals (Qe)_i."""
    groups = theorems.groups(problem, by_value=True)
    if max(theorems.orders(problem)) > 1:
        cause = "A local design needs one common order of at most 1, or mixed orders of at most 1."
        raise refusal(actuated, f"{cause} Actuate every state.")
    errors = list(problem.errors.values())
    places = [list(problem.errors).index(x) for x in actuated]
    law = {x: _cancel_curvature(problem, x) for x in actuated}
    A = _linearisation(problem, law, actuated)
    Q = _solve(problem, A, places, actuated, groups)
    rows = {x: bilinear([sp.S.One], Q[i, :], errors) for x, i in zip(actuated, places, strict=True)}
    signals = {x: problem.in_states(row) for x, row in rows.items()}
    designed = dataclasses.replace(problem, Q=Q, local=len(groups) > 1)
    return designed, {x: law[x] - signals[x] / 2 for x in actuated}, signals


def _cancel_curvature(problem: LyapunovProblem, x: sp.Symbol) -> sp.Expr:
    """Return the input that leaves only the terms of x's equation that are linear in the errors."""
    linear = sp.S.Zero
    for term in sp.Add.make_args(multiply_out(problem.rhs[x])):
        if factors(
            term.as_independent(*problem.rhs, t, as_Add=False)[1]
        ) is not None and not term.has(t):
            parts = collect(multiply_out(problem.in_errors(term)), problem.small)
            linear += sp.Add(*(c * m for m, c in parts.items() if m in problem.small))
    return multiply_out(problem.in_states(linear) - problem.rhs[x])


def _linearisation(problem: LyapunovProblem, law: Law, actuated: Sequence[sp.Symbol]) -> sp.Matrix:
    """Return the Jacobian at the target in the present errors, at the time when control starts."""
    point = dict.fromkeys(problem.small, sp.S.Zero) | {t: problem.begin}
    sides = [multiply_out(problem.at_values(side)) for side in problem.dynamics(law)]
    A = sp.Matrix(
        [[substitute(differentiate(f, e), point) for e in problem.errors.values()] for f in sides]
    )
    if not all(entry.is_real for entry in A):
        cause = "The plant has no linearisation at the target. Move it, or actuate every state."
        raise refusal(actuated, cause)
    return A


def _solve(
    problem: LyapunovProblem,
    A: sp.Matrix,
    places: list[int],
    actuated: Sequence[sp.Symbol],
    groups: list[theorems.Group],
) -> sp.Matrix:
    """Find Q with A'Q + QA - QBB'Q < 0. For one order, that side is made -I."""
    from scipy.linalg import solve_continuous_are

    size = A.rows
    numeric, B = np.array(A.evalf(), float), np.eye(size)[:, places]
    _require_stabilisable(problem, numeric, B, actuated)
    solution = None
    with suppress(np.linalg.LinAlgError, ValueError):
        if len(groups) == 1:
            solution = solve_continuous_are(numeric, B, np.eye(size), np.eye(len(places)))
        else:
            solution = block_matrix(numeric, B, groups)
    if solution is not None and (Q := _rounded(solution, numeric, places)) is not None:
        return Q
    idle = ", ".join(x.name for x in problem.errors if x not in actuated)
    cause = "The inputs reach some mode too weakly for a Riccati solution."
    if len(groups) > 1:
        cause = (
            "With mixed orders Q may not couple them, and no such Q was found. Any Q will do for "
            "one common order."
        )
    raise refusal(actuated, f"{cause} Try an input on one of {idle} too.")


def _rounded(solution: np.ndarray, A: np.ndarray, places: list[int]) -> sp.Matrix | None:
    """Round Q as far as keeps half of the decay of the linear loop's V."""

    def rational(matrix: np.ndarray, digits: int) -> sp.Matrix:
        return sp.Matrix(*matrix.shape, [nearest(float(entry), digits) for entry in matrix.flat])

    def decay(Q: Any, A: Any) -> Any:
        return Q[:, places] @ Q[places, :] - A.T @ Q - Q @ A

    full = decay(solution, A)
    half, exact_A = rational((full + full.T) / 4, 15), rational(A, 15)
    scale = np.sqrt(abs(np.outer(solution.diagonal(), solution.diagonal())))
    for digits in range(3, 13):
        clean = np.where(abs(solution) > scale * 10.0**-digits, solution + solution.T, 0) / 2
        Q = rational(clean, digits)
        definite = eliminate(Q).witness is None and eliminate(half).witness is None
        if definite and eliminate(decay(Q, exact_A) - half).semidefinite:
            return sp.ImmutableMatrix(Q)
    return None


def _require_stabilisable(
    problem: LyapunovProblem, A: np.ndarray, B: np.ndarray, actuated: Sequence[sp.Symbol]
) -> None:
    """Apply the Hautus test to each mode that is not in the left half plane."""
    size = np.linalg.norm(A) or 1.0
    for eigenvalue in sorted(np.linalg.eigvals(A), key=lambda z: (-z.real, -z.imag)):
        pencil = np.hstack([(A - eigenvalue * np.eye(len(A))) / size, B])
        left, values, _ = np.linalg.svd(pencil)
        if eigenvalue.real < -1e-12 * size or values[-1] > 1e-12:
            continue
        state = list(problem.errors)[int(abs(left[:, -1]).argmax())]
        shown = eigenvalue if abs(eigenvalue) > 1e-12 * size else 0.0
        raise refusal(
            actuated,
            f"At the target, no input reaches a mode with the eigenvalue "
            f"{shown if shown.imag else shown.real:.4g}, which lies mostly in {state}. Its real "
            "part is not negative, so V cannot decay at a rate along it. "
            f"Actuate {state} too.",
        )


def with_region(problem: LyapunovProblem, actuated: Sequence[sp.Symbol]) -> LyapunovProblem:
    """Confine a problem to about the largest box, shaped like V, on which it can be proved."""
    if is_provable(problem):
        return problem
    inverse = problem.Q.inv()
    widths = {x: nearest(float(sp.sqrt(inverse[i, i])), 2) for i, x in enumerate(problem.errors)}

    def boxed(size: sp.Expr) -> LyapunovProblem:
        reaches = {x - problem.reference[x]: significant(size * w, 2) for x, w in widths.items()}
        return dataclasses.replace(problem, domain={e: (-r, r) for e, r in reaches.items()})

    size = sp.S.One
    while not is_provable(boxed(size)):
        size /= 100
        if size < _SMALLEST:
            cause = (
                "The linearisation can be stabilised, but no region could be proved for the whole "
                "plant. Delays, terms in t or unusual functions in the other equations do that. "
                "Actuate the states whose equations have them."
            )
            raise refusal(actuated, cause)
    while size < _LARGEST and is_provable(boxed(10 * size)):
        size *= 10
    for factor in _GROWTH:
        if is_provable(boxed(factor * size)):
            size *= factor
    return boxed(size)


def is_provable(problem: LyapunovProblem) -> bool:
    """Say whether elimination finds a proof. No time limit decides that, so designs reproduce."""
    options = theorems.arguments(problem)
    return any(prove_argument(problem, option, search=False) is not None for option in options)
