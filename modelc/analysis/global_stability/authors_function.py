"""Checking an author's own V: that it is least at the equilibrium, and that W is nowhere positive.

Authors work in the attracting region, so a proof may use its bounds and a witness must obey them.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import sympy as sp

from modelc.algebra.terms import factors
from modelc.analysis.bounds import ceilings, populations
from modelc.analysis.global_stability import check_scope, comparison, operator_obstacle, search
from modelc.analysis.global_stability.at_equilibrium import Flow, Prover, Unproved
from modelc.analysis.global_stability.recheck import check_losses, check_positivity
from modelc.analysis.global_stability.search import Piece, along
from modelc.analysis.global_stability.theorem import named_stars, shown_losses
from modelc.analysis.study import Study
from modelc.equations.evaluation import Array, magnitude, numeric

_SAMPLES = 2000
_CLEARLY = 1e-6  # The share of its terms' sizes by which a witness must have the wrong sign.


class Witness(NamedTuple):
    """A state at which W is positive, or V is less than at the equilibrium, by `amount`."""

    rises: bool
    amount: float
    state: Mapping[str, float]


def check_function(
    system: Study, state: Mapping[sp.Symbol, float], V: sp.Expr
) -> sp.Expr | Witness:
    """Return W as a sum of terms that are never positive, or a witness, or raise Unproved.

    V is in the model's symbols, with `S_star` for the value of S at the equilibrium `state`.
    """
    check_scope(system, state)
    if system.equations.delays:
        raise Unproved("With a delay, V must be a functional, and those are not checked.")
    flow = Flow(system, state, general=False, limiting=True)
    stars = {name.name: flow.star[x] for x, name in named_stars(flow).items()}
    V = V.xreplace({x: stars[x.name] for x in V.free_symbols if x.name in stars})
    V = flow.inward(system.equations.inward(V))
    used = [x for x in state if V.has(x)]
    if reason := operator_obstacle(system, used, flow.sides):
        raise Unproved(reason)
    prover, W = Prover(flow), along(flow, V)
    check_positivity(prover)
    groups = [list(group) for group in populations(system)]
    sums = comparison.bounded_sums(prover, groups)[0] if comparison.could_compare(flow) else []
    slacks = [flow.at_rest(total) - total for total in sums]
    if witness := _witness(flow, V, W, slacks, groups):
        return witness
    if not (_curvature(prover, V) in (0, 1) and _is_flat(prover, V)):
        raise Unproved(
            "No witness was found, but V could not be shown to be convex and least there."
        )
    monomials = [m for m in flow.split(W) if m != 1]
    pieces = search.losses(flow, monomials, list(state), flow.levels)
    pieces += search.sums_squared(flow, (group for group in groups if group[1:]))
    carriers = [x for x in used if not state[x]]
    scales = [m / x for m in monomials for x in state if state[x] and m.has(x) and flow.absent(m)]
    pieces += [Piece("slack", slack, m) for slack in slacks for m in (*carriers, *scales)]
    pieces += [Piece("plain", y * x) for y in carriers for x in state]
    if (choice := search.Programme(flow, search.Design([], pieces, []), W).choose()) is None:
        raise Unproved("Neither a proof nor a witness was found.")
    losses = [(prover.ring.expression(c), p) for c, p in search.amounts(prover, choice, W)[1]]
    check_losses(prover, {None: W}, losses, [x for x in state if state[x]])
    return shown_losses(prover, losses)


def _curvature(prover: Prover, part: sp.Expr) -> int | None:
    """Return 1 if `part` is convex by its form, -1 if concave, 0 if affine, and else None."""
    variables = prover.flow.now
    if part.is_Symbol or not part.has(*variables):
        return 0
    if part.is_Add:
        kinds = {_curvature(prover, term) for term in part.args} - {0}
        return None if len(kinds) > 1 else next(iter(kinds), 0)
    if part.is_Mul:
        scale, rest = part.as_independent(*variables)
        kind = None if rest.is_Mul else _curvature(prover, rest)
        return kind and kind * prover.sign(scale)
    if part.is_Pow and part.exp == 2 and _curvature(prover, part.base) == 0:
        return 1
    if isinstance(part, sp.log):
        inside = part.args[0].as_independent(*variables, as_Add=False)[1]
        return -1 if _curvature(prover, inside) == 0 else 1 if factors(1 / inside) else None
    return None


def _is_flat(prover: Prover, V: sp.Expr) -> bool:
    """Tell whether no feasible step from the equilibrium lowers V at first order."""
    flow = prover.flow
    signs = {x: prover.sign(flow.at_rest(V.diff(x))) for x in flow.state}
    return all(sign == 0 or (sign > 0 and not flow.state[x]) for x, sign in signs.items())


def _witness(
    flow: Flow,
    V: sp.Expr,
    W: sp.Expr,
    slacks: Sequence[sp.Expr],
    groups: Sequence[Sequence[sp.Symbol]],
) -> Witness | None:
    """Search the region, on the planes at which totals are conserved or settle."""
    states, rest = tuple(flow.state), np.array(list(flow.state.values()))
    limits = [c.bound - sp.Add(*(w * x for x, w in g.items())) for g, c in ceilings(flow.system)]
    planes = [*flow.levels, *filter(flow.balance, (sp.Add(*group) for group in groups))]
    normals = np.array([[plane.diff(x) for x in states] for plane in planes], float)
    parts = (V, W, magnitude(V), magnitude(W), *slacks, *limits)
    function = numeric(tuple(map(flow.at_values, parts)), states, tuple(flow.stars))
    stars = list(flow.stars.values())
    least, draw = function(rest, stars)[0], np.random.default_rng(0)
    names = [flow.system.equations.outward(x).name for x in states]
    best, growth = rest, -np.inf
    for k in range(_SAMPLES):  # Half of the draws climb from where V falls most slowly.
        y = _near(best if k % 2 else rest, rest, normals.reshape(-1, len(rest)), draw)
        value, rate, size, speed, *room = function(y, stars)
        if (y > 0).all() and min(room, default=0) >= -1e-12 * y.sum():
            place = dict(zip(names, y.tolist(), strict=True))
            if rate > _CLEARLY * speed:
                return Witness(True, float(rate), place)
            if least - value > _CLEARLY * size:
                return Witness(False, float(least - value), place)
            if value - least > 1e-3 * size and rate / (value - least) > growth:
                best, growth = y, rate / (value - least)
    return None


def _near(centre: Array, rest: Array, normals: Array, draw: np.random.Generator) -> Array:
    """Draw a state near `centre`, on the planes through `rest` that have these normals."""
    reach = 10 ** draw.uniform(-2.5, 0.7)
    y = centre * np.exp(reach * draw.normal(size=len(rest)))
    y += (centre == 0) * (rest.max() or 1) * reach * 10 ** draw.uniform(-3, 0, len(rest))
    if len(normals):
        y += y * np.linalg.lstsq(normals * y, normals @ (rest - y))[0]
    return y
