"""The global verdict on an equilibrium: false with a witness, true with a proof, or undecided."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial

import numpy as np
import sympy as sp

from modelc import limits
from modelc.analysis.bounds import populations, share_operator
from modelc.analysis.equilibrium import Equilibrium, Lyapunov
from modelc.analysis.global_stability import comparison, search
from modelc.analysis.global_stability.at_equilibrium import Flow, Prover, Unproved
from modelc.analysis.global_stability.recheck import VARYING_TOTAL, recheck
from modelc.analysis.global_stability.search import Piece
from modelc.analysis.global_stability.theorem import by_comparison, by_function, named_stars
from modelc.analysis.study import Study
from modelc.document import number
from modelc.equations.timeline import acting
from modelc.limits import OutOfTime, TooLarge, within

Groups = Sequence[Sequence[sp.Symbol]]

MAX_STATES = 30
MAX_SYMBOLS = 40  # With more parameters than this, the proof is for their values.
_ATTEMPTS = 3

TOO_LARGE = "The algebra of the proof outgrew its limits."
NOT_FOUND = (
    "No Lyapunov function of the forms that are tried has a derivative that is never positive."
)


def prove(system: Study, state: Mapping[sp.Symbol, float], r0: sp.Expr | None) -> Lyapunov:
    """Prove that a non-negative equilibrium is globally stable, or raise Unproved.

    Args:
        state: The equilibrium, by the study's own symbols. It may lack cumulative states.
        r0: R0 in the model's parameters, for stating the conditions.
    """
    check_scope(system, state)
    groups = [[x for x in group if x in state] for group in populations(system)]
    failure = Unproved(NOT_FOUND)
    for argument in (_by_comparison, _by_function):
        for general in (True, False) if len(system.values) <= MAX_SYMBOLS else (False,):
            try:
                flow = Flow(system, state, general, limiting=argument is _by_function)
                if proof := argument(flow, groups, r0):
                    return proof
                failure = Unproved(NOT_FOUND)
                break  # No function was found in symbols, so none would be at the values.
            except Unproved as reason:
                failure = reason
            except (TooLarge, OutOfTime, ZeroDivisionError):
                failure = Unproved(TOO_LARGE)
    raise failure


def check_scope(system: Study, state: Mapping[sp.Symbol, float]) -> None:
    """Raise Unproved for a model to which no argument here applies."""
    if len(state) > MAX_STATES:
        raise Unproved(f"No proof is sought for more than {MAX_STATES} states.")
    if acting(system.model) or not system.equations.autonomous:
        raise Unproved("No proof is sought for equations that time or events change.")
    if (system.weights[2] > 1).any():
        raise Unproved("Above order 1, D V is not bounded by the gradient of V times f.")


def _by_comparison(flow: Flow, groups: Groups, r0: sp.Expr | None) -> Lyapunov | None:
    """Bound single states if that is enough, since the bound on a total may need conditions."""
    if not comparison.could_compare(flow):
        return None
    start = Prover(flow)
    with suppress(Unproved):
        prover = start.fresh()
        return by_comparison(prover, comparison.compare(prover, ()), r0)
    return by_comparison(start, comparison.compare(start, groups), r0)


def _by_function(flow: Flow, groups: Groups, r0: sp.Expr | None) -> Lyapunov | None:
    """Return the proof with the fewest conditions. A piece that needs one is tried without."""
    core, start = core_of(flow), cache(lambda: Prover(flow))
    if obstacle := operator_obstacle(flow.system, core, flow.sides):
        raise Unproved(obstacle)
    if any(len(bottom.free_symbols & flow.now.keys()) > 2 for bottom in flow.denominators):
        raise Unproved(VARYING_TOTAL)
    failure: Exception | None = None
    proofs: list[Lyapunov] = []
    stars, seconds = set(named_stars(flow).values()), limits.seconds("global proof in symbols")

    def conditions(proof: Lyapunov) -> int:
        """Count those that hold the equilibrium's entries, which a reader must work out."""
        return sum(x.has(*stars) for x in (proof.symbolic.conditions if proof.symbolic else ()))

    for design in search.designs(flow, core, groups):
        programme, banned = search.Programme(flow, design), set[Piece]()
        for _ in range(_ATTEMPTS):
            if not (choice := programme.choose(banned)):
                break
            attempt = partial(_attempt, start, core, groups, choice, r0)
            try:
                proof, doubtful = within(seconds, attempt) if flow.general else attempt()
            except (Unproved, TooLarge, OutOfTime) as reason:
                failure = reason
                break
            proofs.append(proof)
            if not flow.general or not doubtful or conditions(proofs[-1]) == 0:
                return min(proofs, key=conditions)
            banned |= doubtful | {p._replace(base=1 / p.base) for p in doubtful if p.kind == "g"}
    if failure and not proofs:
        raise failure
    return min(proofs, key=conditions, default=None)


def _attempt(
    start: Callable[[], Prover],
    core: Sequence[sp.Symbol],
    groups: Groups,
    choice: search.Choice,
    r0: sp.Expr | None,
) -> tuple[Lyapunov, set[Piece]]:
    """Return the proof by the chosen pieces, and those of them whose amounts need conditions."""
    prover = start().fresh()
    flow, parts = prover.flow, search.amounts(prover, choice)
    V, losses = ([(prover.ring.expression(c), piece) for c, piece in part] for part in parts)
    any_order = recheck(prover, core, V, losses, [sp.Add(*group) for group in groups if group])
    if not any_order and not is_ordinary(flow.system, core):
        raise Unproved("V proves it at order 1, but is too flat for the argument below that order.")
    if any(prover.sign(flow.terms[x][x]) >= 0 for x in flow.state if x not in core):
        raise Unproved(NOT_FOUND)
    doubtful = {piece for amount, piece in parts[1] if prover.unseen(amount)}
    return by_function(prover, core, V, losses, any_order, r0), doubtful


def core_of(flow: Flow) -> list[sp.Symbol]:
    """Leave out each state that only follows the others, and decays at a constant rate."""
    core = list(flow.state)

    def follows(x: sp.Symbol) -> bool:
        selves = flow.with_delays([x])
        own = [monomial for monomial in flow.terms[x] if monomial.has(*selves)]
        is_used = any(flow.sides[y].has(*selves) for y in core if y != x)
        return not is_used and own == [x] and flow.number(flow.terms[x][x]) < 0

    while core[1:] and (follower := next(filter(follows, reversed(core)), None)) is not None:
        core.remove(follower)
    return core


def is_ordinary(system: Study, states: Sequence[sp.Symbol]) -> bool:
    """Tell whether these states all have the ordinary derivative."""
    return all(tuple(system.weights[:, system.x.index(x)]) == (0, 1, 1) for x in states)


def operator_obstacle(
    system: Study, core: Sequence[sp.Symbol], sides: Mapping[sp.Symbol, sp.Expr]
) -> str:
    """Say why a V of these states proves nothing, if it does not."""
    if not share_operator(system, core):
        return "The states have different orders or operators, so D V <= W does not hold."
    if any(sides[x].has(*system.equations.at_rest) for x in core) and not is_ordinary(system, core):
        return (
            "Below order 1 the usual functional for a delay proves no convergence, because its "
            "integral needs the ordinary derivative while the rest of V has the fractional one."
        )
    return ""


def judge_globally(
    system: Study,
    point: Equilibrium,
    points: Sequence[Equilibrium],
    stays_positive: bool | None,
    r0: sp.Expr | None = None,
) -> Equilibrium:
    """Return `point` with its global verdict.

    Args:
        points: The equilibria that are known, among which a witness is sought.
        stays_positive: Whether non-negative states stay so.
        r0: The formula of R0, for stating the conditions of a proof.
    """
    populated = is_population(system, points, stays_positive)
    if witness := _witness(point, points, populated, bool(stays_positive)):
        return replace(point, globally_stable=False, global_reason=witness)
    if stays_positive is False or point.negative or not populated:
        reason = "A proof is sought only for populations, whose states are never negative."
    elif point.stability == "ill-posed":
        reason = "The equations are ill posed here."
    else:
        state = {system.equations.inward(x): value for x, value in point.state.items()}
        only_switches = not (system.equations.autonomous or acting(system.model))
        if stays_positive and system.settles and only_switches:
            # The memory of the time before the last switch dies out, so the last equations decide.
            # That fails if they conserve a total, whose value depends on that time.
            system, r0 = system if system.eventual.conserved else system.eventual, None
        seconds = limits.seconds("global proof")
        try:
            proof = within(seconds, lambda: prove(system, state, r0))
            return replace(point, globally_stable=True, lyapunov=proof, global_reason=proof.theorem)
        except Unproved as obstacle:
            reason = str(obstacle)
        except OutOfTime:
            reason = f"The search for a proof was cut short after {seconds:g} s."
        except (TooLarge, OverflowError):
            reason = TOO_LARGE
    return replace(point, global_reason=reason)


def is_population(
    system: Study, points: Sequence[Equilibrium], stays_positive: bool | None
) -> bool:
    """Tell whether "globally" means for non-negative states, or for all.

    It means all if the model starts below 0, rests there and can get there, or has two stable
    equilibria that differ only in signs, as x' = x - x^3 does.
    """
    stable = [np.abs(list(p.state.values())) for p in points if p.stability == "stable"]
    is_mirrored = any(np.allclose(a, b, atol=0) for a, b in itertools.combinations(stable, 2))
    has_signs = stays_positive is False and any(point.negative for point in points)
    return bool(system.model.infected) or not ((system.y0 < 0).any() or has_signs or is_mirrored)


def _witness(
    point: Equilibrium, points: Sequence[Equilibrium], is_population: bool, stays_positive: bool
) -> str:
    """Name what rules global stability out.

    Among populations, an unstable equilibrium at which one of the point's states has died out
    rules out nothing: a disease-free state stays at rest beside any endemic one.
    """
    if point.stability == "unstable":
        return "It is unstable."
    if point.negative and is_population and stays_positive:
        return "It has a negative entry, and non-negative states stay so."
    for other in sorted(points, key=lambda other: other.stability != "stable"):
        if other.state == point.state or (is_population and other.negative):
            continue
        is_inside = all(other.state[x] > 0 for x, value in point.state.items() if value > 0)
        if other.stability == "stable" or is_inside or not is_population:
            place = ", ".join(f"{x.name} = {number(v, 10)}" for x, v in other.state.items())
            both_stable = point.stability == other.stability == "stable"
            kind = "is stable too" if both_stable else "stays at rest"
            return f"Another equilibrium {kind}: {place}."
    return ""
