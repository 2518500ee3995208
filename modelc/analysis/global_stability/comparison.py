"""Global stability of a disease-free state, by comparison with its linearisation.

If the absent states y obey D y <= A y in an attracting region, where A is their Jacobian at the
equilibrium and is stable, then y tends to 0 for any orders up to 1 and any delays. The other states
follow, if without y their equations are linear and stable.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import sympy as sp

from modelc.algebra.polynomials import Ratio
from modelc.algebra.terms import Terms, factors
from modelc.analysis.global_stability.at_equilibrium import Flow, Prover, Unproved, joined, parts_of
from modelc.analysis.global_stability.recheck import check_positivity

Matrix = dict[sp.Symbol, dict[sp.Symbol, Ratio]]


class LinearBound(NamedTuple):
    """The weights of V = sum of c y, and the rates with W <= -(sum of k y) where `bounded` hold.

    Each of `bounded` is a sum of states that in the end is at most its value at the equilibrium.
    """

    weights: dict[sp.Symbol, Ratio]
    rates: dict[sp.Symbol, Ratio]
    bounded: list[sp.Expr]


def could_compare(flow: Flow) -> bool:
    """Tell whether a state is absent, and the others are linear without the absent ones."""
    monomials = (m for terms in flow.terms.values() for m in terms if not flow.absent(m))
    return 0 in flow.star.values() and all(m == 1 or m.is_Symbol for m in monomials)


def compare(prover: Prover, groups: Iterable[Sequence[sp.Symbol]]) -> LinearBound:
    """Prove global stability. The states of each of the `groups` must share an operator."""
    flow = prover.flow
    check_positivity(prover)
    absent = [x for x in flow.state if not flow.state[x]]
    sums, settling = bounded_sums(prover, groups)
    limits = [amount - flow.at_rest(amount) for amount in settling]
    bounded = flow.with_delays(set().union(*(amount.free_symbols for amount in sums)))
    terms = {x: _in_the_limit(flow, part, limits, bounded) for x, part in flow.terms.items()}
    _check_the_others(prover, terms, bounded)
    used: list[sp.Expr] = []
    slopes: Matrix = {y: {} for y in absent}  # The transpose of -A.
    for x in absent:
        for y, rate in _per_head(flow, x, terms[x]).items():
            used += _check_peak(prover, rate, sums)
            slope = prover.ring.ratio(-flow.at_rest(rate))
            slopes[flow.now[y]][x] = slope + slopes[flow.now[y]].get(x, 0)
    spread: dict[sp.Symbol, Ratio] = {}  # The new infections that each state causes.
    for m, c in (term for x in absent for term in terms[x].items()):
        if not m.is_Symbol and flow.number(c) > 0:
            y = flow.absent(m)[0]
            share = prover.ring.ratio(flow.at_rest(c * m / y))
            spread[flow.now[y]] = share + spread.get(flow.now[y], 0)
    order, one = sorted(absent, key=lambda y: y in spread), prover.ring.ratio(sp.S.One)
    for fed in ({order[-1]: one}, {y: share for y, share in spread.items() if share}):
        if not fed:
            break
        weights, rates = _solve(prover, slopes, order, fed), fed
        units = [weights[y] for y in absent if weights[y]]
        unit = min(units, key=lambda unit: sum(len((c / unit).bottom) for c in units))
        scaled = {y: prover.shortest(weights[y] / unit) for y in absent if weights[y]}
        if scaled.keys() >= spread.keys() and not any(map(prover.unseen, scaled.values())):
            break
    rates = {y: prover.shortest(rate / unit) for y, rate in rates.items()}
    return LinearBound(scaled, rates, list(dict.fromkeys(used)))


def bounded_sums(
    prover: Prover, groups: Iterable[Sequence[sp.Symbol]]
) -> tuple[list[sp.Expr], list[sp.Expr]]:
    """Return the sums that in the limit are at most their value at rest, and those equal to it."""
    flow = prover.flow

    def is_fed_by(x: sp.Symbol, others: Sequence[sp.Symbol]) -> bool:
        """Tell whether its right side is at most a linear one in `others`."""
        return all(
            prover.sign_here(prover.ring.ratio(c)) <= 0
            if flow.absent(m)
            else m == 1 or flow.now[m] in others
            for m, c in flow.terms[x].items()
        )

    singles = _free(flow)
    while len(kept := [x for x in singles if is_fed_by(x, singles)]) < len(singles):
        singles = kept
    for x in singles:
        for coefficient in (c for m, c in flow.terms[x].items() if flow.absent(m)):
            prover.sign(coefficient)
    amounts = (level.as_independent(*flow.now, as_Add=True)[1] for level in flow.levels)
    settling = [total for total in amounts if all(c > 0 for c in flow.split(total).values())]
    sums = [*singles, *settling]
    for group in groups:
        total, rates = sp.Add(*group), flow.split(sp.Add(*(flow.sides[x] for x in group)))
        if len(group) > 1 and 1 in rates and flow.at_rest(total) != 0:
            decay = rates[sp.S.One] / flow.at_rest(total)
            gap = flow.split(rates[sp.S.One] - decay * total - joined(rates)).values()
            signs = {prover.sign_here(prover.ring.ratio(c)) for c in gap}
            if -1 not in signs and prover.sign(decay) > 0:
                for coefficient in gap:
                    prover.sign(coefficient)
                sums.append(total)
                if 1 not in signs:
                    settling.append(total)
    return sums, settling


def _in_the_limit(
    flow: Flow, terms: Terms, limits: Sequence[sp.Expr], bounded: set[sp.Symbol]
) -> Terms:
    """Give a denominator its limit, where the error is o(1) times an absent state."""

    def in_the_limit(monomial: sp.Expr) -> sp.Expr:
        changed = flow.on_levels(monomial, limits)
        rests = (flow.split(changed / y) for y in flow.absent(monomial)[:1])
        is_small = any(all(_is_bounded(flow, m, bounded) for m in rest) for rest in rests)
        return changed if changed != monomial and is_small else monomial

    return flow.split(sp.Add(*(c * in_the_limit(m) for m, c in terms.items())))


def _free(flow: Flow) -> list[sp.Symbol]:
    """Return the present states, but for those that a conserved total ties to the absent ones."""
    present = [x for x in flow.state if flow.state[x]]
    members = ([x for x in present if level.has(x)] for level in flow.levels)
    tied = {group[0] for group in members if len(group) == 1}
    return [x for x in present if x not in tied or 1 in flow.terms[x]]


def _check_the_others(
    prover: Prover, terms: Mapping[sp.Symbol, Terms], bounded: set[sp.Symbol]
) -> None:
    """Prove that the present states converge if the absent ones do."""
    flow, free = prover.flow, _free(prover.flow)
    slopes: Matrix = {x: {} for x in free}
    for x in free:
        for monomial, coefficient in terms[x].items():
            if absent := flow.absent(monomial):
                if not _is_bounded(flow, monomial / absent[0], bounded):
                    raise Unproved("No bound was found on a state that meets the infection.")
            elif monomial != 1 and (y := flow.now[monomial]) in free:
                slopes[x][y] = prover.ring.ratio(-coefficient) + slopes[x].get(y, 0)
    _solve(prover, slopes, free, {})


def _is_bounded(flow: Flow, monomial: sp.Expr, bounded: set[sp.Symbol]) -> bool:
    """Tell whether a term of each denominator cancels, and leaves only `bounded` variables."""
    top, bottoms = parts_of(monomial)
    for bottom in bottoms:
        divisors = [m for m in flow.split(bottom) if factors(top / m) is not None]
        if not divisors:
            return False
        top /= max(divisors, key=lambda m: len(m.free_symbols - bounded))
    return bool(top.free_symbols <= bounded)


def _per_head(flow: Flow, x: sp.Symbol, terms: Terms) -> dict[sp.Symbol, sp.Expr]:
    """Write the right side of an absent state as the sum of y rate(y), over the absent y."""
    rates: dict[sp.Symbol, sp.Expr] = {}
    for monomial, coefficient in terms.items():
        if not (absent := flow.absent(monomial)):
            raise Unproved("A state is 0 here only by a coincidence of the values.")
        y = next((y for y in absent if y != x), x)
        rates[y] = rates.get(y, 0) + coefficient * monomial / y
    return rates


def _check_peak(prover: Prover, rate: sp.Expr, sums: Sequence[sp.Expr]) -> list[sp.Expr]:
    """Prove that a rate is greatest at the equilibrium, and return the bounds that this needs.

    The shortfall's numerator is written as multiples of the bounds' slacks, plus monomials with
    positive coefficients. If a slack is needed, the denominator must stay away from 0.
    """
    flow, used = prover.flow, []
    bottoms = {b for m in flow.split(rate) for b in parts_of(m)[1]}
    if any(flow.at_rest(bottom) == 0 for bottom in bottoms):
        raise Unproved("The equations are not defined at this equilibrium.")
    powers = {b: max(parts_of(m)[1].count(b) for m in flow.split(rate)) for b in bottoms}
    common = sp.Mul(*(bottom**power for bottom, power in powers.items()))
    shortfall = flow.split(flow.at_rest(rate) - rate)
    gap = flow.split(sp.Add(*(c * (m * common) for m, c in shortfall.items())))
    for x in (x for x in flow.now if flow.star[x] != 0):
        holder = next((total for total in sums if total.has(flow.now[x])), None)
        if x in gap and holder is not None and prover.sign_here(prover.ring.ratio(gap[x])) < 0:
            # Of a total in the past, only this state is known, which weakens the bound.
            total = holder if x in flow.state else holder.diff(flow.now[x]) * x
            prover.sign(gap[x])
            slack = (flow.at_rest(holder) - total) / holder.diff(flow.now[x])
            gap = flow.split(joined(gap) + gap[x] * slack)
            used.append(holder)
    is_safe = not used or all(1 in flow.split(bottom) for bottom in bottoms)
    if not is_safe or any(prover.sign(coefficient) < 0 for coefficient in gap.values()):
        raise Unproved("Infection can spread faster elsewhere than it does at this equilibrium.")
    return used


def _solve(
    prover: Prover, matrix: Matrix, order: Sequence[sp.Symbol], fed: Mapping[sp.Symbol, Ratio]
) -> dict[sp.Symbol, Ratio]:
    """Prove that M is an M-matrix, by its signs and pivots, and solve M c = `fed`."""
    zero = prover.ring.ratio(sp.S.Zero)
    if any(prover.sign(entry) > 0 for x in order for y, entry in matrix[x].items() if y != x):
        raise Unproved("One absent state suppresses another.")
    rows = {x: {**matrix[x], None: fed.get(x, zero)} for x in order}
    for k, x in enumerate(order):
        if prover.sign(pivot := rows[x].pop(x, zero)) <= 0:
            raise Unproved("The linearisation is not stable.")
        rows[x] = {y: entry / pivot for y, entry in rows[x].items()}
        for row in (rows[y] for y in order[k + 1 :] if x in rows[y]):
            share = row.pop(x)
            row |= {y: row.get(y, zero) - share * entry for y, entry in rows[x].items()}
    found: dict[sp.Symbol, Ratio] = {}
    for x in reversed(order):
        found[x] = rows[x].pop(None) - sum((c * found[y] for y, c in rows[x].items()), zero)
    for x in order:
        if sum((c * found[y] for y, c in matrix[x].items()), zero) - fed.get(x, zero):
            raise Unproved("The recheck of the weights failed.")
    return found
