"""The proof that V and W make an equilibrium globally stable. Nothing of their search is used."""

from collections.abc import Collection, Iterable, Sequence

import sympy as sp

from modelc.algebra.polynomials import Ratio
from modelc.algebra.terms import factors
from modelc.analysis.bounds import share_operator
from modelc.analysis.global_stability.at_equilibrium import Flow, Prover, Unproved, parts_of
from modelc.analysis.global_stability.search import Formula, Piece, Sum, along, combined, guarded

VARYING_TOTAL = "The incidence is divided by a total that varies, which no V that is tried allows."


def check_positivity(prover: Prover) -> None:
    """Prove that no denominator has a negative term, and that a state's losses vanish with it."""
    flow = prover.flow
    for bottom in flow.denominators:
        if any(prover.sign(c) <= 0 for c in flow.split(bottom).values()):
            raise Unproved("A denominator has a negative term.")
    for x, terms in flow.terms.items():
        for monomial, coefficient in terms.items():
            own = parts_of(monomial)[0].has(x)
            if not own and prover.sign(coefficient) <= 0:
                name = flow.system.equations.outward(x)
                raise Unproved(f"The equation of {name} has a loss that does not vanish with it.")


def is_defined(prover: Prover, product: sp.Expr, positive: Collection[sp.Symbol]) -> bool:
    """Prove that each denominator is positive while the variables in `positive` are."""
    return all(
        all(factors(m) is not None and prover.sign(c) > 0 for m, c in terms.items())
        and any(m.free_symbols <= set(positive) for m in terms)
        for terms in map(prover.flow.split, parts_of(product)[1])
    )


def check_losses(prover: Prover, W: Formula, losses: Sum, positive: Collection[sp.Symbol]) -> None:
    """Prove that W is minus the sum of `losses`, and that none of those is negative."""
    check_signs(prover, losses, positive)
    total = combined([(1, W), *((c, piece.formula(prover.flow)) for c, piece in losses)])
    if not all(prover.is_zero(prover.ring.ratio(part)) for part in total.values()):
        raise Unproved("The recheck of W failed.")


def check_signs(prover: Prover, pieces: Sum, positive: Collection[sp.Symbol]) -> None:
    """Prove that each piece is defined, and is not negative, where `positive` are positive."""
    flow = prover.flow
    for amount, piece in pieces:
        products = [piece.factor.xreplace(dict.fromkeys(flow.stars, sp.S.One))]
        if piece.kind == "plain":
            products.append(piece.base)
        fine = all(factors(parts_of(x)[0]) is not None for x in products)
        products += [1 / base for base in piece.base.as_powers_dict() if piece.kind == "g"]
        if not (fine and all(is_defined(prover, x, positive) for x in products)):
            raise Unproved("W is not defined where a state is 0.")
        if prover.sign(amount) <= 0:
            raise Unproved("The Lyapunov function that floats suggest is not exact.")


def recheck(
    prover: Prover, core: Sequence[sp.Symbol], V: Sum, losses: Sum, groups: Iterable[sp.Expr]
) -> bool:
    """Prove convergence of the `core` at order 1, and return whether it holds below order 1 too.

    The `groups` are sums of states that may be bounded.
    """
    flow = prover.flow
    positive = guarded(flow, (piece for _, piece in V))
    check_positivity(prover)
    if not all(is_defined(prover, 1 / bottom, positive) for bottom in flow.denominators):
        raise Unproved("A denominator of the equations can vanish.")
    check_signs(prover, V, positive)
    local = [piece for _, piece in V if not piece.delay]
    if not all(_is_convex(flow, piece) for piece in local):
        raise Unproved("V is not convex, or not least at the equilibrium.")
    function = combined((c, piece.formula(flow)) for c, piece in V if not piece.delay)
    whole = sp.Add(*(c if base is None else c * sp.log(base) for base, c in function.items()))
    past = ((c, piece.derivative(flow)) for c, piece in V if piece.delay)
    W = combined([(1, {None: along(flow, whole)}), *past])
    check_losses(prover, W, losses, positive)
    if flow.limits:
        _check_limits(prover, local, [piece for _, piece in losses], groups)
    levels = flow.levels_of(core)
    if not _spans([*(piece.base for piece in local), *levels], core):
        raise Unproved("V does not grow in every direction.")
    zeros = [*levels, *(_zero(flow, piece) for _, piece in losses if piece.kind != "level")]
    is_definite = _only_equilibrium(prover, core, zeros, positive, invariant=False)
    if not is_definite and not _only_equilibrium(prover, core, zeros, positive, invariant=True):
        raise Unproved("V does not rise, but other solutions may keep it constant.")
    curved = [piece.base for piece in local if piece.kind != "plain"]
    drained = _drained(flow, core, [piece for _, piece in losses], local, positive)
    has_delay = any(flow.sides[x].has(*(flow.now.keys() - flow.state.keys())) for x in core)
    return not has_delay and (is_definite or _spans([*curved, *drained, *levels], core))


def _check_limits(
    prover: Prover, V: Sequence[Piece], losses: Sequence[Piece], groups: Iterable[sp.Expr]
) -> None:
    """Prove that putting a total's limit N* for N changes W by at most C |N - N*| (1 - W).

    Then V stays bounded, because the operator's integral of |N - N*| does, and the error dies out.
    """
    flow = prover.flow
    if flow.system.equations.delays or not share_operator(flow.system, flow.state):
        raise Unproved(VARYING_TOTAL)
    bounded: set[sp.Symbol] = set()
    for total in (*flow.limits, *groups):
        if (found := flow.balance(total)) and all(prover.sign(c) > 0 for c in found):
            bounded |= total.free_symbols
    terms = [(x, m, c) for x, part in flow.exact.items() for m, c in part.items()]
    changed = [
        (x, monomial.xreplace({1 / total: 1 for total in flow.limits}))
        for x, monomial, _ in terms
        if flow.limits.keys() & set(parts_of(monomial)[1])
    ]
    logs = {piece.base for piece in V if piece.kind == "g"}
    squares = [piece.base for piece in V if piece.kind == "square"]
    others = [rest for _, rest in changed] + squares + list(flow.limits)
    if not (
        all(x in bounded for part in others for x in flow.now if part.has(x))
        and all(factors(rest) is not None for _, rest in changed)
        and all(m.has(x) or Piece("g", m / x) in losses for x, m in changed if x in logs)
        and all(parts_of(m)[0].has(x) or prover.sign(c) > 0 for x, m, c in terms)
    ):
        raise Unproved(VARYING_TOTAL)


def _is_convex(flow: Flow, piece: Piece) -> bool:
    """Tell whether a piece is convex, grows with an affine form, and is 0 at the equilibrium."""
    is_affine = all(piece.base.diff(x).is_Rational for x in flow.state)
    if piece.factor.has(*flow.now) or not is_affine or piece.kind not in ("g", "square", "plain"):
        return False
    return bool((flow.at_rest(piece.base) == 0) != (piece.kind == "g"))


def _spans(forms: Sequence[sp.Expr], states: Sequence[sp.Symbol]) -> bool:
    """Tell whether affine forms with rational slopes determine the states."""
    slopes = [form.diff(x) for form in forms for x in states]
    return bool(sp.Matrix(len(forms), len(states), slopes).rank() == len(states))


def _zero(flow: Flow, piece: Piece) -> sp.Expr:
    """Return what vanishes where the piece does."""
    return piece.base - flow.at_rest(piece.base) if piece.kind == "g" else piece.factor * piece.base


def _drained(
    flow: Flow,
    core: Sequence[sp.Symbol],
    losses: Iterable[Piece],
    V: Sequence[Piece],
    positive: Collection[sp.Symbol],
) -> list[sp.Symbol]:
    """Return the absent states y for which a slight change of weights gives W <= -a y on compacts.

    If that holds for y, and z feeds y, then it holds for z too once y has a little less weight.
    """

    def carriers(monomials: Iterable[sp.Expr]) -> list[sp.Symbol]:
        symbols = (
            [x for x in factors(parts_of(m)[0]) or [] if x not in positive] for m in monomials
        )
        return [x[0] for x in symbols if len(x) == 1 and x[0] in core and flow.star[x[0]] == 0]

    found = list(dict.fromkeys(carriers(p.base for p in losses if p.kind == "plain")))
    for y in found:  # The list grows.
        if Piece("plain", y) in V:
            found += [z for z in dict.fromkeys(carriers(flow.terms[y])) if z not in found]
    return found


def _only_equilibrium(
    prover: Prover,
    core: Sequence[sp.Symbol],
    zeros: Sequence[sp.Expr],
    positive: Collection[sp.Symbol],
    invariant: bool,
) -> bool:
    """Prove that only the equilibrium makes `zeros` vanish: at an instant, or for all time.

    On a solution along which a state rests, its right side is one more of the zeros.
    """
    flow = prover.flow
    known: dict[sp.Symbol, sp.Expr] = {}
    while len(resting := [x for x in core if known.get(x) == flow.star[x]]) < len(core):
        sides = [flow.sides[x] for x in resting] if invariant else []
        steps = (_deduce(prover, zero.xreplace(known), positive) for zero in (*zeros, *sides))
        if not (step := next(filter(None, steps), None)):
            return False
        known = {x: value.xreplace(step) for x, value in known.items()} | step
        if invariant:
            states = [flow.now[x] for x, value in known.items() if value == flow.star[x]]
            step = {x: flow.star[x] for x in flow.with_delays(states)}
            known = {x: value.xreplace(step) for x, value in known.items()} | step
    return True


def _deduce(
    prover: Prover, zero: sp.Expr, positive: Collection[sp.Symbol]
) -> dict[sp.Symbol, sp.Expr]:
    """Return what follows for the variables if `zero`, which is 0 at the equilibrium, vanishes."""
    flow, variables = prover.flow, list(prover.flow.now)
    rows = {k: Ratio(c) for k, c in flow.rows(prover.ring.ratio(zero).top).items()}
    rows = {powers: c for powers, c in rows.items() if not prover.is_zero(c)}
    if not rows:
        return {}
    least = [min(column) for column in zip(*rows, strict=True)]
    common = [k if x in positive else 0 for x, k in zip(variables, least, strict=True)]
    terms = [
        ({x: k - c for x, k, c in zip(variables, powers, common, strict=True) if k > c}, entry)
        for powers, entry in rows.items()
    ]
    varying = [(powers, entry) for powers, entry in terms if powers]
    used = {x for powers, _ in varying for x in powers}
    found: dict[sp.Symbol, sp.Expr] = {}
    if len({prover.sign_here(entry) for _, entry in varying}) == 1:
        if len(used) == 1:  # It is monotone in its one variable.
            found = {x: flow.star[x] for x in used}
        elif len(varying) == len(terms):  # Each term is 0.
            free = ([x for x in powers if x not in positive] for powers, _ in terms)
            found = {x[0]: sp.S.Zero for x in free if len(x) == 1}
    elif len(terms) == len(varying) == len(used) == 2 and all(flow.star[x] != 0 for x in used):
        (first, _), (second, _) = terms
        if len(first) == 1 and list(first.values()) == list(second.values()):
            (x,), (y,) = first, second
            found = {x: y * flow.star[x] / flow.star[y]}
    for _, entry in varying if found else ():
        prover.sign(entry)
    return found
