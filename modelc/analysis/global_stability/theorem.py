"""Stating a proved result as a paper would: the theorem, V and W."""

from collections.abc import Sequence

import sympy as sp

from modelc.algebra.polynomials import Polynomial, Ratio, positive_terms
from modelc.algebra.signs import follows
from modelc.analysis.equilibrium import InSymbols, Lyapunov
from modelc.analysis.global_stability.at_equilibrium import Flow, Prover, joined
from modelc.analysis.global_stability.comparison import LinearBound
from modelc.analysis.global_stability.search import Piece, Sum, g, guarded
from modelc.analysis.short_formulas import R0
from modelc.arguments import fresh_name
from modelc.document import AT_MOST, Aligned, Block, Inline, Line, Math, as_text, listed, symbol
from modelc.spec import delayed

MAX_OPERATIONS = 60
_AFTER_SWITCHES = (
    ". These are the equations after the last switch, until which the solution must stay in "
    "that set"
)

_G = Math("g(u) = u - 1 - ln u", r"g(u) = u - 1 - \ln u")


def by_function(
    prover: Prover,
    core: Sequence[sp.Symbol],
    V: Sum,
    losses: Sum,
    any_order: bool,
    r0: sp.Expr | None,
) -> Lyapunov:
    """State a proof by a V whose W is nowhere positive."""
    flow = prover.flow
    positive = guarded(flow, (piece for _, piece in V))
    losses = [(-amount, piece) for amount, piece in losses if piece.kind != "level"]
    v, w = _letters(flow)
    last = ["only the equilibrium keeps ", w, " at 0"]
    if any_order:
        orders = "at order 1 and every order below"
        method = ["Lyapunov's method: ", v, " is convex, so D ", v, AT_MOST, w, ", and ", last]
    else:
        has_delay = any(piece.delay for _, piece in V)
        orders = "at order 1 and for every delay" if has_delay else "at order 1"
        method = ["LaSalle's principle: D ", v, " = ", w, ", and ", last]
    followers = [_outward(flow, x) for x in flow.state if x not in core]
    remarks = [["The convergence of ", listed(followers), " follows."]] if followers else []
    for total, limit in flow.limits.items():
        ends = [_outward(flow, total), " is put at its limit, ", _outward(flow, limit)]
        remarks.append(["In ", w, ", the total ", ends, ", which changes no verdict."])
    parts = [[(c, _integrated(flow, piece)) for c, piece in part] for part in (V, losses)]
    return _record(prover, parts, [x for x in core if x in positive], orders, method, remarks, r0)


def by_comparison(prover: Prover, found: LinearBound, r0: sp.Expr | None) -> Lyapunov:
    """State a proof by a linear function of the absent states."""
    flow, ring = prover.flow, prover.ring
    w = _letters(flow)[1]
    V = [(ring.expression(weight), y) for y, weight in found.weights.items()]
    terms = flow.split(sp.Add(*(weight * joined(flow.terms[y]) for weight, y in V)))
    amounts = ((ring.ratio(coefficient), monomial) for monomial, coefficient in terms.items())
    W = [(ring.expression(prover.shortest(c)), m) for c, m in amounts if not prover.is_zero(c)]
    most = _sum(prover, [(-ring.expression(rate), y) for y, rate in found.rates.items()])
    bounds = [[_outward(flow, x), AT_MOST, _outward(flow, flow.at_rest(x))] for x in found.bounded]
    remarks: list[Inline] = [["In the limit ", listed(bounds), "."]] if bounds else []
    if not flow.system.equations.delays and sp.count_ops(most) <= MAX_OPERATIONS:
        remarks.append(["There" if bounds else "In the limit", " ", w, AT_MOST, most, "."])
    orders = "at order 1 and every order below"
    if flow.system.model.delays:
        orders += ", for every delay"
    absent = listed(_outward(flow, x) for x, value in flow.state.items() if not value)
    method = ["comparison: the linearisation in ", absent, " is stable, and in the limit it bounds"]
    method.append(" their growth")
    return _record(prover, [V, W], [], orders, method, remarks, r0)


def shown_losses(prover: Prover, losses: Sum) -> sp.Expr:
    """Write W, which is minus the sum of these."""
    kept = ((amount, piece) for amount, piece in losses if piece.kind != "level")
    return _sum(prover, [(-amount, piece.shown(prover.flow)) for amount, piece in kept])


def _record(
    prover: Prover,
    parts: Sequence[Sequence[tuple[sp.Expr, sp.Expr]]],
    positive: Sequence[sp.Symbol],
    orders: str,
    method: Inline,
    remarks: Sequence[Inline],
    r0: sp.Expr | None,
) -> Lyapunov:
    flow = prover.flow
    V, W = (_sum(prover, part) for part in parts)
    symbolic = None
    scope: Inline = "At these values"
    if flow.general and flow.constants:
        symbolic = InSymbols(_expanded(V), _expanded(W), *_conditions(prover, r0))
        clauses: list[Inline] = [] if symbolic.exists else [" at which it exists"]
        if symbolic.conditions:
            clauses.insert(0, [" with ", listed(symbolic.conditions)])
        scope = ["For all positive parameters", listed(clauses, " and")]
    names = [_outward(flow, x) for x in positive]
    levels = [level.as_independent(*flow.now, as_Add=True) for level in flow.levels]
    limits: list[Inline] = [[listed(names), " > 0"]] if names else []
    limits += [[_outward(flow, total), " = ", _outward(flow, -rest)] for rest, total in levels]
    start = "start and history" if flow.system.model.delays else "start"
    may_jump = any(operator.c0 != 0 for operator in flow.system.model.operators)
    theorem = [
        [scope, f", this equilibrium is globally asymptotically stable {orders}"],
        f": it attracts every non-negative {start}",
        [" with ", listed(limits, " and ")] if limits else "",
        ", as long as the solution stays non-negative" if may_jump else "",
        _AFTER_SWITCHES if flow.system.before else "",
        [". The proof is by ", method, "."],
    ]
    key = [["Here ", _G, "."]] if V.has(g) or W.has(g) else []
    rows = list(zip(_letters(flow), (V, W), strict=True))
    blocks: list[Block] = [Line(["Theorem. ", theorem]), Aligned(rows)]
    if key or remarks:
        blocks.append(Line(listed([*key, *remarks], " ")))
    stars = {_outward(flow, star): value for star, value in flow.stars.items()}
    numbers = {x: sp.sympify(v) for x, v in ({**flow.system.model.parameters} | stars).items()}
    V, W = (_expanded(_sum(prover, part, at_values=True)).xreplace(numbers) for part in parts)
    words = " ".join(as_text([Line(theorem)]).split())
    return Lyapunov(V, W, words, tuple(names), symbolic, tuple(blocks))


def _conditions(prover: Prover, r0: sp.Expr | None) -> tuple[tuple[sp.Rel, ...], bool]:
    """Return what the proof relies on, with R0 for all that it implies, and whether that is all."""
    flow, ring = prover.flow, prover.ring
    is_solved = {ring.generators[i] for i, _ in prover.solved} == flow.stars.keys()
    entries = [prover.reduced(ring.ratio(star)) for star in flow.stars if is_solved]
    threshold, found = _threshold(prover, r0), []
    needs: dict[str, Polynomial] = {}
    for need in (*map(Ratio, prover.conditions), *entries):
        if not prover.unseen(reduced := prover.reduced(need)):
            continue
        if threshold and prover.implies(threshold[1], reduced):
            found = [threshold[0]]
        else:
            signed = (factor * prover.sign_here(Ratio(factor)) for factor in prover.unseen(need))
            needs |= {str(factor): factor for factor in signed}
    for key, need in list(needs.items()):
        others = (other for other in needs.values() if other is not need)
        premises = (other for other in others if not ring.expanded(other).has(*flow.stars))
        if any(prover.implies(premise, prover.reduced(Ratio(need))) for premise in premises):
            del needs[key]
            continue
        gains = positive_terms(need)
        sides = (_outward(flow, ring.expression(Ratio(part))) for part in (gains, gains - need))
        found.append(sp.Gt(*sides, evaluate=False))
    positive = {p: sp.Dummy(positive=True) for p in flow.system.values}
    doubtful = (f for f in flow.named if not follows(f.xreplace(positive) > 0))
    found += [sp.Gt(_outward(flow, function), 0, evaluate=False) for function in doubtful]
    found += [
        sp.Lt(_outward(flow, ring.generators[i]), 1, evaluate=False) for i in prover.fractions
    ]
    used = set().union(*(side.free_symbols for side in flow.system.equations.rhs))
    held = [(_outward(flow, p), value) for p, value in flow.fixed.items() if p in used]
    found += [sp.Eq(p, value, evaluate=False) for p, value in held]
    return tuple(found), is_solved


def _threshold(prover: Prover, r0: sp.Expr | None) -> tuple[sp.Rel, Polynomial] | None:
    """Return R0 < 1 or R0 > 1, whichever is true, and a polynomial that is positive just then."""
    if r0 is None:
        return None
    inward = prover.flow.system.equations.inward(r0).xreplace(prover.flow.fixed)
    for power in (1, 2, 3):
        if (ratio := prover.read(inward**power)) is not None:
            excess = prover.reduced(ratio - 1)
            if excess and not prover.unseen(Ratio(excess.bottom)):
                relation = sp.Gt if prover.sign_here(excess) > 0 else sp.Lt
                return relation(R0, 1), excess.top * prover.sign_here(Ratio(excess.top))
    return None


def _integrated(flow: Flow, piece: Piece) -> sp.Expr:
    """Write a piece, as an integral over the past if it is one."""
    if not piece.delay:
        return piece.shown(flow)
    s = sp.Symbol(fresh_name("s", _names(flow)))
    past = {x: delayed(now, s) for x, now in flow.now.items() if x != now}
    delay = flow.system.equations.delays[piece.delay - 1]
    return sp.Integral(piece.shown(flow).xreplace(past), (s, 0, delay))


def _sum(
    prover: Prover, parts: Sequence[tuple[sp.Expr, sp.Expr]], at_values: bool = False
) -> sp.Expr:
    """Add up amounts times functions, in the model's own symbols."""
    if at_values or not prover.flow.general:
        parts = [(prover.value(prover.ring.ratio(amount)), part) for amount, part in parts]
    products = (part if (amount - 1).is_zero else amount * part for amount, part in parts)
    return _outward(prover.flow, sp.Add(*products))


def _expanded(expression: sp.Expr) -> sp.Expr:
    return expression.replace(g, lambda u: u - 1 - sp.log(u))


def _letters(flow: Flow) -> list[Inline]:
    """Return the names of V and W in print. The model may have states of those names."""
    taken = _names(flow)
    firsts = (next((x for x in names if x not in taken), names[0]) for names in ("VLF", "WQG"))
    return [symbol(fresh_name(name, taken)) for name in firsts]


def _names(flow: Flow) -> set[str]:
    return {x.name for x in (*flow.system.model.states, *flow.system.model.parameters)}


def named_stars(flow: Flow) -> dict[sp.Symbol, sp.Symbol]:
    """Return the public name of each state's value at the equilibrium, such as S_star."""
    outward, taken = flow.system.equations.outward, _names(flow)
    return {x: sp.Symbol(fresh_name(f"{outward(x).name}_star", taken)) for x in flow.state}


def _outward(flow: Flow, expression: sp.Expr) -> sp.Expr:
    """Translate to the model's symbols."""
    stars = {flow.star[x]: name for x, name in named_stars(flow).items() if flow.state[x]}
    return flow.system.equations.outward(flow.in_parameters(expression)).xreplace(stars)
