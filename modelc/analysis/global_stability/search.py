"""Finding V and W as sums of known terms. Nothing here is trusted: `recheck` proves the result.

The identity W = -(a sum of pieces) is linear in the amounts of the pieces of V and of W. A linear
programme in floats chooses the pieces, and elimination then finds their amounts in symbols.
"""

import itertools
import math
from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import Literal, NamedTuple

import numpy as np
import sympy as sp

from modelc.algebra.linear import approximate
from modelc.algebra.numbers import nearest
from modelc.algebra.polynomials import Ratio, Ring
from modelc.algebra.terms import factors, ordered
from modelc.analysis.global_stability.at_equilibrium import Flow, Prover, Unproved, parts_of
from modelc.limits import TooLarge

g = sp.Function("g")  # g(u) = u - 1 - ln u, for print.

# The coefficient of ln(base / base*) for each base, and under None the part that is rational.
Formula = dict[sp.Expr | None, sp.Expr]


class Piece(NamedTuple):
    """A positive `factor` times a function of `base`.

    Attributes:
        kind: "g" for g(base / base*), where the base is a product of powers; "square" for base^2;
            "plain" for a monomial in which a state is absent; "level" for a base that is 0 on the
            levels of the conserved totals, or "slack" for one that is not negative in the region.
        delay: For a piece of V that is integrated over the past, the index of its delay from 1.
    """

    kind: Literal["g", "square", "plain", "level", "slack"]
    base: sp.Expr
    factor: sp.Expr = sp.S.One
    delay: int = 0

    def shown(self, flow: Flow) -> sp.Expr:
        """Return the piece as a paper writes it."""
        if self.kind == "g":
            return self.factor * g(self.base / flow.at_rest(self.base))
        return self.factor * self.base ** (2 if self.kind == "square" else 1)

    def formula(self, flow: Flow) -> Formula:
        """Return the piece, with each logarithm split into those of its bases."""
        if self.kind != "g":
            return {None: self.shown(flow)}
        logs = {base: -power * self.factor for base, power in self.base.as_powers_dict().items()}
        return {None: self.factor * (self.base / flow.at_rest(self.base) - 1), **logs}

    def derivative(self, flow: Flow) -> Formula:
        """Return what this piece of V adds to W. Without a delay, its base sums states."""
        if self.delay:
            now = self._replace(base=self.base.xreplace(flow.now))
            return combined([(1, now.formula(flow)), (-1, self.formula(flow))])
        rate = sp.Add(*(flow.sides[x] for x in sp.Add.make_args(self.base) if x in flow.sides))
        if self.kind == "g":
            return {None: self.factor * (1 / flow.at_rest(self.base) - 1 / self.base) * rate}
        return {None: self.factor * rate * (2 * self.base if self.kind == "square" else 1)}


Sum = Sequence[tuple[sp.Expr, Piece]]  # Pieces with their amounts.


def combined(parts: Iterable[tuple[sp.Expr | int, Formula]]) -> Formula:
    """Add up multiples of formulas."""
    total: Formula = {}
    for amount, formula in parts:
        for log, part in formula.items():
            total[log] = total.get(log, 0) + amount * part
    return total


def along(flow: Flow, V: sp.Expr) -> sp.Expr:
    """Return the gradient of V times the right sides."""
    return sp.Add(*(V.diff(x) * side for x, side in flow.sides.items() if V.has(x)))


def guarded(flow: Flow, pieces: Iterable[Piece]) -> set[sp.Symbol]:
    """Return the variables that V keeps away from 0, by a logarithm."""
    return flow.with_delays([p.base for p in pieces if p.kind == "g" and not p.delay])


MAX_SQUARED = 10  # The most states for which squares are tried in V.
MAX_PIECES = 1200

_COSTS = {"g": 1.0, "plain": 1.0, "slack": 1.0, "level": 3.0, "square": 10.0}


class Design(NamedTuple):
    """The pieces that V and -W may have. V has at least one piece of each list in `needed`."""

    V: list[Piece]
    W: list[Piece]
    needed: list[list[Piece]]


Choice = dict[tuple[bool, Piece], float]  # The amount of each piece, by whether it belongs to V.


def designs(
    flow: Flow, core: Sequence[sp.Symbol], groups: Iterable[Sequence[sp.Symbol]]
) -> Iterator[Design]:
    """Yield Volterra's function, and then one that also has squares of states and of totals."""
    own = {x: Piece("g", x, flow.star[x]) if flow.state[x] else Piece("plain", x) for x in core}
    monomials = [(x, monomial) for x in core for monomial in flow.terms[x]]
    memory = list(dict.fromkeys(p for _, m in monomials for p in _functionals(flow, m)))
    seen = [m / divisor for x, m in monomials for divisor in (1, x if flow.state[x] else 1)]
    seen += [piece.base.xreplace(at) for piece in memory for at in ({}, flow.now)]
    levels = flow.levels_of(core)
    W = losses(flow, seen, core, levels)
    volterra = Design([*own.values(), *memory], W, [[own[x]] for x in core])
    held = [[x for x in core if level.has(x)] for level in levels]
    totals = [[x for x in group if x in core] for group in groups]
    totals = [group for group in totals if len(group) > 1 and group not in held]
    if not levels:
        yield volterra
    if (held or totals) and len(core) <= MAX_SQUARED:  # A total stands in for its first state.
        squares = {x: Piece("square", x - flow.star[x]) for x in core}
        wholes = [Piece("square", deviation(flow, group)) for group in totals]
        heads = {group[0] for group in (*held, *totals)}
        rest = [x for x in core if x not in heads]
        V = [*wholes, *(own[x] for x in rest), *(squares[x] for x in rest), *memory]
        needed = [[whole] for whole in wholes] + [[own[x], squares[x]] for x in rest]
        seen += [m * x for x, m in monomials]
        W = [*losses(flow, seen, core, levels), *sums_squared(flow, totals)]
        yield Design(V, [p for p in W if not heads & set(parts_of(p.base * p.factor)[1])], needed)
    if levels:
        yield volterra


def deviation(flow: Flow, states: Iterable[sp.Symbol]) -> sp.Expr:
    """Return how far a sum of states is from its value at the equilibrium."""
    return sp.Add(*(x - flow.star[x] for x in states))


def sums_squared(flow: Flow, groups: Iterable[Sequence[sp.Symbol]]) -> Iterator[Piece]:
    """Yield the squared deviation of each total, also with one state left out."""
    for group in groups:
        for left_out in (None, *group):
            yield Piece("square", deviation(flow, (x for x in group if x != left_out)))


def _functionals(flow: Flow, monomial: sp.Expr) -> Iterator[Piece]:
    """Yield the integral over the past of each part of a monomial that lies at one delay."""
    places, parts = flow.system.equations.places, {}  # type: ignore[var-annotated]
    for factor in sp.Mul.make_args(monomial):
        delays = {places[x][0] for x in factor.free_symbols if x in places}
        if len(delays) == 1 and (delay := delays.pop()):
            parts[delay] = parts.get(delay, 1) * factor
    for delay, part in parts.items():
        yield Piece("plain" if flow.absent(part) else "g", part, delay=delay)


def losses(
    flow: Flow, monomials: Iterable[sp.Expr], core: Sequence[sp.Symbol], levels: Iterable[sp.Expr]
) -> list[Piece]:
    """Return the pieces that could account for these monomials in -W."""
    found: list[Piece] = []
    present = [x for x in core if flow.state[x]]
    for monomial in dict.fromkeys(monomials):
        top, bottoms = parts_of(monomial)
        sums = [bottom for bottom in bottoms if bottom.is_Add]
        inside = ordered(set().union(*(b.free_symbols for b in sums)) & flow.now.keys())
        if flow.absent(monomial):
            found += [Piece("plain", monomial * x) for x in (1, *inside)]
        elif monomial != 1:
            ratios = [bottom / x for bottom in sums for x in inside if flow.star[x] != 0]
            bases = (monomial, *sums, *ratios, *(1 / ratio for ratio in ratios))
            found += [Piece("g", base) for base in bases]
        for x in ordered(monomial.free_symbols & flow.now.keys()):
            if flow.star[x] != 0:
                rest = monomial / x ** ((factors(top) or []).count(x) - bottoms.count(x))
                scales = [rest, rest / x, *([rest * x] if sums else ()), *(1 / d for d in sums)]
                found += [Piece("square", x - flow.star[x], scale) for scale in scales]
    for bottom in flow.denominators:  # Incidence that saturates in two states.
        inside = [x for x in present if bottom.has(x)]
        for x, y in itertools.permutations(inside, 2) if len(inside) == 2 else ():
            part = bottom.xreplace({y: flow.star[y]})
            found += [Piece("g", part / x), Piece("g", bottom / part)]
            found += [Piece("square", y - flow.star[y], m / (bottom * part)) for m in (1, x)]
    for x in present:  # The square of a rate of growth that is affine, as in competition.
        rates = {m / x: c for m, c in flow.terms[x].items() if m != x}
        if len(rates) > 1 and all(m in present for m in rates) and x in rates:
            base = sp.Add(*(c / rates[x] * (m - flow.star[m]) for m, c in rates.items()))
            found.append(Piece("square", base))
    scales = [sp.S.One, *core, *(1 / x for x in present)]
    found += [Piece("level", s * level, x) for level in levels for x in scales for s in (1, -1)]
    return list(dict.fromkeys(found))


class Programme:
    """The linear programme of a design, in floats. A `given` W stands in for that of V."""

    def __init__(self, flow: Flow, design: Design, given: sp.Expr | None = None) -> None:
        self.keys = [*((True, p) for p in design.V), *((False, p) for p in dict.fromkeys(design.W))]
        if len(self.keys) > MAX_PIECES:
            raise TooLarge
        values = {star: sp.Rational(value) for star, value in flow.stars.items()}
        values |= {constant: flow.at_values(constant) for constant in flow.constants}
        columns = _columns(flow, Ring(list(flow.now), values), self.keys, given)
        typical = max(flow.stars.values(), default=1.0)
        sizes = [math.log(flow.state[now] or typical) for now in flow.now.values()]
        rows = {row: i for i, row in enumerate(dict.fromkeys(itertools.chain(*columns)))}
        matrix = np.zeros((len(rows), len(columns)))
        for j, column in enumerate(columns):
            for (log, powers), entry in column.items():
                size = math.exp(sum(int(k) * size for k, size in zip(powers, sizes, strict=True)))
                matrix[rows[log, powers], j] = float(entry.leading_coefficient()) * size
        self._scales = np.where(matrix.any(axis=0), abs(matrix).max(axis=0, initial=0), 1)
        matrix /= self._scales
        matrix[abs(matrix) < 1e-13] = 0  # What the equations of rest cancel, but for rounding.
        matrix /= np.sqrt(abs(matrix).max(axis=1, initial=1e-300))[:, None]
        needs = [[in_V and p in pieces for in_V, p in self.keys] for pieces in design.needed]
        needs = needs if given is None else [[False] * len(self.keys) + [True]]
        blank, slack = np.zeros((len(rows), len(needs))), -np.eye(len(needs))
        self._matrix = np.block([[matrix, blank], [np.array(needs, float), slack]])
        self._goal = np.r_[np.zeros(len(rows)), np.ones(len(needs))]
        # A logarithm in V gets a high cost, because V is then not defined for a start at 0.
        costs = [1 + 20 * (p.kind == "g") if in_V else _COSTS[p.kind] for in_V, p in self.keys]
        self._cost = np.r_[costs, np.zeros(self._matrix.shape[1] - len(costs))]

    def choose(self, banned: Collection[Piece] = ()) -> Choice | None:
        """Choose pieces, without `banned` ones in W, and so few that they fix the weights."""
        found = self._solve([key[0] or key[1] not in banned for key in self.keys])
        for spare in [key for key in found or () if not key[0]]:
            used = [key in (found or ()) for key in self.keys]
            columns = self._matrix[self._goal == 0, : len(used)][:, used]
            if np.linalg.matrix_rank(columns, rtol=1e-10) >= sum(used) - 1:
                break
            allowed = [
                is_used and key != spare for key, is_used in zip(self.keys, used, strict=True)
            ]
            found = self._solve(allowed) or found
        return found

    def _solve(self, allowed: Sequence[bool]) -> Choice | None:
        kept = np.r_[allowed, np.ones(len(self._cost) - len(allowed), bool)]
        found = approximate(self._cost[kept], self._matrix[:, kept], self._goal)
        if not found.success:
            return None
        shares = np.zeros(len(kept))
        shares[kept] = found.x
        amounts = shares[: len(self._scales)] / self._scales
        amounts /= amounts[-1] if len(amounts) > len(allowed) else 1
        return {key: amounts[j] for j, key in enumerate(self.keys) if shares[j] > 1e-11}


def _columns(
    flow: Flow, ring: Ring, keys: Iterable[tuple[bool, Piece]], given: sp.Expr | None
) -> list[dict]:
    """Return what each piece adds to each coefficient of W + (the pieces of -W), which is 0."""
    formulas = [piece.derivative(flow) if in_V else piece.formula(flow) for in_V, piece in keys]
    if given is not None:
        formulas.append({None: given})
    found: list[dict] = [{} for _ in formulas]
    for log in dict.fromkeys(itertools.chain(*formulas)):
        parts = {j: formula[log] for j, formula in enumerate(formulas) if log in formula}
        for j, rows in zip(parts, flow.columns(ring, parts.values()), strict=True):
            found[j] |= {(log, powers): entry for powers, entry in rows.items()}
    return found


def amounts(
    prover: Prover, choice: Choice, given: sp.Expr | None = None
) -> tuple[list[tuple[Ratio, Piece]], list[tuple[Ratio, Piece]]]:
    """Return the chosen pieces of V and of -W, with exact amounts.

    Each amount comes from the shortest equation that holds it, and so tends to be a single flow.
    """
    keys = list(choice)
    equations: dict[object, dict[int, Ratio]] = {}
    for j, column in enumerate(_columns(prover.flow, prover.ring, keys, given)):
        for row, entry in column.items():
            if not prover.is_zero(Ratio(entry)):
                equations.setdefault(row, {})[j] = Ratio(entry)
    unit = len(keys) if given is not None else 0  # This amount is 1.
    waiting, solved = list(equations.values()), []
    while options := [
        (len(row), keys[j][0], sum(len(x.top) for x in row.values()), len(row[j].top), n, j)
        for n, row in enumerate(waiting)
        for j in row
        if j != unit
    ]:
        *_, n, j = min(options)
        row = waiting.pop(n)
        pivot = row.pop(j) * -1
        solved.append((j, {k: entry / pivot for k, entry in row.items()}))
        for other in (other for other in waiting if j in other):
            share = other.pop(j)
            for k, entry in solved[-1][1].items():
                other[k] = share * entry + other.get(k, 0)
                if prover.is_zero(other[k]):
                    del other[k]
    if any(waiting):
        raise Unproved("The Lyapunov function that floats suggest is not exact.")
    scale = 1 if given is not None else choice[keys[0]]
    found = {j: prover.ring.ratio(nearest(float(choice[k] / scale), 5)) for j, k in enumerate(keys)}
    found[unit] = prover.ring.ratio(sp.S.One)
    for j, row in reversed(solved):
        parts = (entry * found[k] for k, entry in row.items())
        found[j] = prover.shortest(sum(parts, prover.ring.ratio(sp.S.Zero)))
    kept = [(key, found[j]) for j, key in enumerate(keys) if not prover.is_zero(found[j])]
    V, W = ([(x, piece) for (in_V, piece), x in kept if in_V == side] for side in (True, False))
    return V, W
