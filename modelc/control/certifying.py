"""Reaching a verdict: a proof that passes its recheck, a verified counterexample, or neither."""

import dataclasses
from collections.abc import Sequence

import sympy as sp

from modelc import limits
from modelc.algebra.intervals import EVERYTHING
from modelc.algebra.numbers import significant
from modelc.algebra.signs.proofs import MAX_CASES, Proof, prove, rate_of
from modelc.algebra.signs.squares import MAX_VARIABLES
from modelc.algebra.terms import bilinear, multiply_out
from modelc.control import theorems
from modelc.control.certificate import Certificate, at_values
from modelc.control.problem import LyapunovProblem
from modelc.control.refutation import Refutation, is_incomplete, refute, silent_state, singularities
from modelc.control.theorems import Argument, conditions
from modelc.errors import UsageError
from modelc.limits import OutOfTime, within

_ROUND_OFF = 1e-13
_CONCLUSIONS = {
    theorems.LYAPUNOV: "W is negative definite, so the error tends to 0 {}.",
    theorems.BLENDED: "The blended W is negative definite, so the error tends to 0 {}.",
    theorems.BY_GROUP: "Each operator's part of W is negative, so the error tends to 0 {}.",
    theorems.HALANAY: "Damping outweighs the past, so at any delay the error tends to 0 {}.",
    theorems.MATIGNON: "The error tends to 0 {}. Above order 1 it overshoots, so V may rise.",
    theorems.LINEARISATION: (
        "W is negative definite, so the linearisation is stable and the error tends to 0 if all "
        "its past is near enough to 0. The orders differ, so V may rise, and no region is proved."
    ),
    theorems.PASSIVITY: (
        "W is negative definite, so the mean square of the error over time tends to 0 {}. "
        "The operators differ and their states are coupled, so V may rise at times."
    ),
}


def decide(problem: LyapunovProblem) -> Certificate:
    """Return the certificate of a problem."""
    try:
        return within(limits.seconds("control certificate"), lambda: _decide(problem))
    except OutOfTime:
        return Certificate(
            None,
            f"The algebra did not finish within {limits.seconds('control certificate'):g} s.",
            problem,
        )


def _decide(problem: LyapunovProblem) -> Certificate:
    _refuse_undefined(problem)
    gap = silent_state(problem)
    if gap and gap.state:
        reason = "No rule fires at the counterexample, so the law has no value there."
        return Certificate(False, reason, problem, counterexample=gap.state)
    if gap:
        reason = "Some rule may fail to fire: the rules' variables depend on each other."
        return Certificate(None, reason, problem)
    if is_incomplete(problem):
        reason = "A Piecewise has no value where all its conditions fail. End it with (..., True)."
        return Certificate(None, reason, problem)
    options = list(theorems.arguments(problem))
    obstacle = theorems.obstacle(problem)
    proved = _first_proved(problem, options, search=False)
    if proved is None:
        blended = list(theorems.blended_arguments(problem))
        options += blended
        proved = _first_proved(problem, blended, search=False)
    if proved is None and not obstacle and (found := refute(problem)):
        return Certificate(False, _failure(problem, found), problem, counterexample=found.state)
    if proved is None:
        proved = _first_proved(problem, options, search=True)
    if proved is None:
        return Certificate(None, obstacle or _doubt(problem), problem)
    return proved


def _refuse_undefined(problem: LyapunovProblem) -> None:
    for branch in problem.branches:
        for x, side in problem.rhs.items():
            if problem.at_values(side + branch.law.get(x, 0)).has(sp.zoo, sp.nan, sp.I):
                raise UsageError(f"The equation for {x} has no real value at these parameters.")


def prove_argument(
    problem: LyapunovProblem, argument: Argument, search: bool
) -> list[list[Proof]] | None:
    """Return the proofs of each of an argument's goals, if all can be found."""
    proofs = []
    for goal in argument.goals:
        found = prove(at_values(goal, problem), search)
        if found is None:
            return None
        proofs.append(found)
    return proofs


def _first_proved(
    problem: LyapunovProblem, options: Sequence[Argument], search: bool
) -> Certificate | None:
    for argument in options:
        proofs = prove_argument(problem, argument, search)
        if proofs is None:
            continue
        everything = tuple(p for found in proofs for p in found)
        draft = Certificate(True, "", problem, argument.theorem, everything)
        if draft.recheck():
            pairs = zip(argument.goals, proofs, strict=True)
            rates = [rate_of(proof, goal) for goal, found in pairs for proof in found]
            plain = argument.theorem != theorems.HALANAY and None not in rates
            level = sp.S.Zero if argument.theorem == theorems.LINEARISATION else _level(problem)
            return dataclasses.replace(
                draft,
                reason=_conclusion(problem, argument.theorem, level),
                conditions=conditions(problem, argument),
                rate=min(rate for rate in rates if rate) if plain else None,
                level=level,
            )
    return None


def _level(problem: LyapunovProblem) -> sp.Expr | None:
    """Return the largest c, rounded down, for which V <= c lies in the box."""
    spans = [problem.box.get(e, EVERYTHING) for e in problem.errors.values()]
    if all(span == EVERYTHING for span in spans):
        return None
    inverse = problem.Q.inv()
    reaches = (max(min(-low, high), sp.S.Zero) for low, high in spans)
    return significant(min(r**2 / (2 * inverse[i, i]) for i, r in enumerate(reaches)), 6)


def _conclusion(problem: LyapunovProblem, theorem: str, level: sp.Expr | None) -> str:
    claim = _CONCLUSIONS[theorem].format(_scope(problem, level))
    if level and (problem.past or problem.start is not None):
        claim += " That includes any history, and the time before control starts."
    elif level:
        values = {x: problem.at_values(value) for x, value in problem.plant.initial.items()}
        e = [problem.at_values(x - problem.reference[x]).xreplace(values) for x in problem.errors]
        side = "inside" if bilinear(e, problem.Q, e) / 2 <= level else "outside"
        claim += f" The model's initial state is {side} the region."
    if any(x in problem.rhs and x not in problem.reference for x in problem.domain):
        claim += " The master must stay in its part of the domain."
    if problem.rounding:
        most = max(abs(float(rest)) for rest in problem.rounding.values())
        claim += (
            " The target is an equilibrium only to rounding, so this is proved for the plant with "
            f"its right sides moved by at most {most:.1e}."
        )
    if singularities(problem):
        claim += " This says nothing of a solution that reaches a singular set, where it may end."
    return claim


def _scope(problem: LyapunovProblem, level: sp.Expr | None) -> str:
    if level is None:
        return "from every state"
    if not level:
        return "for every solution that stays in the domain"
    if problem.past or problem.start is not None:
        return "for every solution whose whole past lies in the region"
    return "from every state in the region"


def _failure(problem: LyapunovProblem, found: Refutation) -> str:
    if found.value == 0:
        reason = "W = 0 at the counterexample, which is not the target: W is not negative definite."
    else:
        reason = f"W = {sp.N(found.value, 4)} > 0 at the counterexample."
    if problem.past:
        reason += " The history there is constant."
    signed = (x for x in problem.rhs if x.is_nonnegative and found.state[x.name].is_negative)
    if (x := next(signed, None)) is not None:
        reason += f" The assumptions on {x} do not bound it: give domain={{{x}: (0, None)}}."
    for branch in problem.branches:
        W = multiply_out(problem.at_values(problem.derivative(branch.law)))
        sizes = [abs(term.as_coeff_Mul()[0]) for term in sp.Add.make_args(W)]
        if min(sizes) < _ROUND_OFF * max(sizes):
            return reason + " W has a term as small as round-off: write computed numbers exactly."
    return reason


def _doubt(problem: LyapunovProblem) -> str:
    reason = (
        "No proof was found, and no counterexample. The search stops at "
        f"{MAX_CASES} cases, and at sums of squares in {MAX_VARIABLES} variables."
    )
    if problem.past:
        return reason + " The delayed terms may outweigh the damping, and then the delay matters."
    if problem.domain and len(theorems.groups(problem, by_value=True)) > 1:
        return reason + " On a box, the states of each operator must decay by themselves."
    return reason + " A proof needs W below a negative definite function of the errors alone."
