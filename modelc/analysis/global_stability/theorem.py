"""Stating a proved result as a paper would: the theorem, V and W."""

from collections.abc import Sequence
from typing import Any

import sympy as sp

from modelc.algebra.polynomials import Polynomial, Ratio, positive_terms
from modelc.algebra.signs.factors import follows
from modelc.algebra.terms import fresh_name
from modelc.analysis.equilibrium import InSymbols, Lyapunov
from modelc.analysis.global_stability.at_equilibrium import Flow, Ledger, joined
from modelc.analysis.global_stability.comparison import LinearBound
from modelc.analysis.global_stability.search import Piece, Sum, g, guarded
from modelc.analysis.short_formulas import R0
from modelc.document import AT_MOST, Aligned, Block, Inline, Line, Math, as_text, listed, symbol
from modelc.spec import delayed

MAX_OPERATIONS = 60

_G = Math("g(u) = u - 1 - ln u", r"g(u) = u - 1 - \ln u")


def by_function(
    ledger: Ledger,
    core: Sequence[sp.Symbol],
    V: Sum,
    losses: Sum,
    any_order: bool,
    r0: sp.Expr | None,
) -> Lyapunov:
    """State a proof by a V whose W is nowhere positive."""
    flow = ledger.flow
    positive = guarded(flow, (piece for _, piece in V))
    losses = [(-amount, piece) for amount, piece in losses if piece.kind != "level"]
    v, w = _letters(flow)
    last = ["only the equilibrium keeps ", w, " at 0"]
    if any_order:
        orders = "at order 1 and every order below"
        method = ["Lyapunov's method: ", v, " is convex, so D ", v, AT_MOST, w, ", and ", last]
    else:
        delays = " and for every delay" * any(piece.delay for _, piece in V)
        orders, method = (
            f"at order 1{delays}",
            ["LaSalle's principle: D ", v, " = ", w, ", and ", last],
        )
    followers = [_outward(flow, x) for x in flow.state if x not in core]
    remarks = [["The convergence of ", listed(followers), " follows."]] * bool(followers)
    for total, limit in flow.limits.items():
        ends = [_outward(flow, total), " is put at its limit, ", _outward(flow, limit)]
        remarks.append(["In ", w, ", the total ", ends, ", which changes no verdict."])
    parts = [[(c, _integrated(flow, piece)) for c, piece in part] for part in (V, losses)]
    return _record(ledger, parts, [x for x in core if x in positive], orders, method, remarks, r0)


def by_comparison(ledger: Ledger, found: LinearBound, r0: sp.Expr | None) -> Lyapunov:
    """State a proof by a linear function of the absent states."""
    flow, ring = ledger.flow, ledger.ring
    w = _letters(flow)[1]
    V = [(ring.expression(weight), y) for y, weight in found.weights.items()]
    terms = flow.split(sp.Add(*(weight * joined(flow.terms[y]) for weight, y in V)))
    amounts = ((ring.ratio(coefficient), monomial) for monomial, coefficient in terms.items())
    W = [(ring.expression(ledger.shortest(c)), m) for c, m in amounts if not ledger.is_zero(c)]
    most = _sum(ledger, [(-ring.expression(rate), y) for y, rate in found.rates.items()])
    bounds = [[_outward(flow, x), AT_MOST, _outward(flow, flow.at_rest(x))] for x in found.bounded]
    remarks: list[Inline] = [["In the limit ", listed(bounds), "."]] * bool(bounds)
    if not flow.system.equations.delays and sp.count_ops(most) <= MAX_OPERATIONS:
        remarks.append(["There" if bounds else "In the limit", " ", w, AT_MOST, most, "."])
    orders = "at order 1 and every order below" + ", for every delay" * bool(
        flow.system.model.delays
    )
    absent = listed(_outward(flow, x) for x, value in flow.state.items() if not value)
    method = ["comparison: the linearisation in ", absent, " is stable, and in the limit it bounds"]
    method.append(" their growth")
    return _record(ledger, [V, W], [], orders, method, remarks, r0)


def shown_losses(ledger: Ledger, losses: Sum) -> sp.Expr:
    """Write W, which is minus the sum of these."""
    kept = ((amount, piece) for amount, piece in losses if piece.kind != "level")
    return _sum(ledger, [(-amount, piece.shown(ledger.flow)) for amount, piece in kept])


def _record(
    ledger: Ledger,
    parts: Sequence[Sequence[tuple[sp.Expr, sp.Expr]]],
    positive: Sequence[sp.Symbol],
    orders: str,
    method: Inline,
    remarks: Sequence[Inline],
    r0: sp.Expr | None,
) -> Lyapunov:
    flow = ledger.flow
    V, W = (_sum(ledger, part) for part in parts)
    symbolic = None
    scope: Inline = "At these values"
    if flow.general and flow.constants:
        symbolic = InSymbols(_expanded(V), _expanded(W), *_conditions(ledger, r0))
        given = [" with ", listed(symbolic.conditions)] * bool(symbolic.conditions)
        exists = [" and" * bool(given), " at which it exists"] * (not symbolic.exists)
        scope = ["For all positive parameters", given, exists]
    names = [_outward(flow, x) for x in positive]
    levels = [level.as_independent(*flow.now, as_Add=True) for level in flow.levels]
    limits: list[Inline] = [[listed(names), " > 0"]] * bool(names)
    limits += [[_outward(flow, total), " = ", _outward(flow, -rest)] for rest, total in levels]
    start = "start and history" if flow.system.model.delays else "start"
    may_jump = any(operator.c0 != 0 for operator in flow.system.model.operators)
    theorem = [
        [scope, f", this equilibrium is globally asymptotically stable {orders}"],
        [
            f": it attracts every non-negative {start}",
            " with " * bool(limits),
            listed(limits, " and "),
        ],
        ", as long as the solution stays non-negative" * may_jump,
        ". These are the equations after the last switch, until which the solution must stay in "
        "that set" * bool(flow.system.before),
        [". The proof is by ", method, "."],
    ]
    key = [["Here ", _G, "."]] * (V.has(g) or W.has(g))
    rows = list(zip(_letters(flow), (V, W), strict=True))
    blocks: list[Block] = [Line(["Theorem. ", theorem]), Aligned(rows)]
    blocks += [Line(listed([*key, *remarks], " "))] * bool(key or remarks)
    numbers = {**flow.system.model.parameters} | {
        _outward(flow, s): v for s, v in flow.stars.items()
    }
    V, W = (_at(_expanded(_sum(ledger, part, at_values=True)), numbers) for part in parts)
    words = " ".join(as_text([Line(theorem)]).split())
    return Lyapunov(V, W, words, tuple(names), symbolic, tuple(blocks))


def _conditions(ledger: Ledger, r0: sp.Expr | None) -> tuple[tuple[sp.Rel, ...], bool]:
    """Return what the proof relies on, with R0 for all that it implies, and whether that is all."""
    flow, ring = ledger.flow, ledger.ring
    is_solved = {ring.generators[i] for i, _ in ledger.solved} == flow.stars.keys()
    entries = [ledger.reduced(ring.ratio(star)) for star in flow.stars if is_solved]
    threshold, found = _threshold(ledger, r0), []
    needs: dict[str, Polynomial] = {}
    for need in (*map(Ratio, ledger.conditions), *entries):
        if not ledger.unseen(reduced := ledger.reduced(need)):
            continue
        if threshold and ledger.implies(threshold[1], reduced):
            found = [threshold[0]]
        else:
            signed = (factor * ledger.peek(Ratio(factor)) for factor in ledger.unseen(need))
            needs |= {str(factor): factor for factor in signed}
    for key, need in list(needs.items()):
        others = (other for other in needs.values() if other is not need)
        premises = (other for other in others if not ring.expanded(other).has(*flow.stars))
        if any(ledger.implies(premise, ledger.reduced(Ratio(need))) for premise in premises):
            del needs[key]
            continue
        gains = positive_terms(need)
        sides = (_outward(flow, ring.expression(Ratio(part))) for part in (gains, gains - need))
        found.append(sp.Gt(*sides, evaluate=False))
    positive = {p: sp.Dummy(positive=True) for p in flow.system.values}
    doubtful = (f for f in flow.named if not follows(f.xreplace(positive) > 0))
    found += [sp.Gt(_outward(flow, function), 0, evaluate=False) for function in doubtful]
    found += [
        sp.Lt(_outward(flow, ring.generators[i]), 1, evaluate=False) for i in ledger.fractions
    ]
    used = set().union(*(side.free_symbols for side in flow.system.equations.rhs))
    held = [(_outward(flow, p), value) for p, value in flow.fixed.items() if p in used]
    found += [sp.Eq(p, value, evaluate=False) for p, value in held]
    return tuple(found), is_solved


def _threshold(ledger: Ledger, r0: sp.Expr | None) -> tuple[sp.Rel, Polynomial] | None:
    """Return R0 < 1 or R0 > 1, whichever is true, and a polynomial that is positive just then."""
    if r0 is None:
        return None
    inward = ledger.flow.system.equations.inward(r0).xreplace(ledger.flow.fixed)
    for power in (1, 2, 3):
        if (ratio := ledger.read(inward**power)) is not None:
            excess = ledger.reduced(ratio - 1)
            if excess and not ledger.unseen(Ratio(excess.bottom)):
                relation = sp.Gt if ledger.peek(excess) > 0 else sp.Lt
                return relation(R0, 1), excess.top * ledger.peek(Ratio(excess.top))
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
    ledger: Ledger, parts: Sequence[tuple[sp.Expr, sp.Expr]], at_values: bool = False
) -> sp.Expr:
    """Add up amounts times functions, in the model's own symbols."""
    if at_values or not ledger.flow.general:
        parts = [(ledger.value(ledger.ring.ratio(amount)), part) for amount, part in parts]
    products = (part if (amount - 1).is_zero else amount * part for amount, part in parts)
    return _outward(ledger.flow, sp.Add(*products))


def _expanded(expression: sp.Expr) -> sp.Expr:
    return expression.replace(g, lambda u: u - 1 - sp.log(u))


def _at(expression: sp.Expr, numbers: Any) -> sp.Expr:
    return expression.xreplace({symbol: sp.sympify(value) for symbol, value in numbers.items()})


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
