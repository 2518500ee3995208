"""The bounded region of each population, which is invariant and attracts.

If a weighted total N obeys D N <= k (B - N) for non-negative states, then
N(t) <= B + (N(0) - B) e(t). Here e is the operator's relaxation at the rate k, which falls to 0.
"""

import itertools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import sympy as sp

from modelc.algebra.intervals import enclose
from modelc.algebra.numbers import as_meant
from modelc.algebra.polynomials import tidy, vanishes
from modelc.algebra.signs.factors import follows
from modelc.algebra.terms import MAX_TERMS, Terms, collect, factors, multiply_out, ordered
from modelc.analysis.study import Study
from modelc.document import AT_MOST, Block, Line, Math, Record, listed
from modelc.equations.timeline import acting
from modelc.spec import t

Population = dict[sp.Symbol, sp.Expr]  # Each member's weight.

MAX_STATES = 64


_IN_TIME = Math(
    "total(t) <= bound + (total(0) - bound)*",
    r"\text{total}(t) \le \text{bound} + (\text{total}(0) - \text{bound}) \,",
)


@dataclass(frozen=True)
class Region(Record):
    """The non-negative states with `expression` <= `bound`, which are invariant and attract.

    For N = `expression`, N(t) <= bound + (N(0) - bound) `relaxation`.

    Attributes:
        formula: The bound in terms of the parameters.
        rate: The k in D N <= k (bound - N).
        feeders: The states of other regions that feed this one. It is invariant together with
            those regions, and the bound in time needs a start, and a history, inside them.
    """

    expression: sp.Expr
    bound: float
    formula: sp.Expr
    rate: sp.Expr
    relaxation: sp.Expr
    feeders: tuple[sp.Symbol, ...] = ()

    def document(self) -> Iterator[Block]:
        formula = [] if self.formula.is_Number else [self.formula, " = "]
        fed = [", together with the bound on ", listed(self.feeders)] if self.feeders else []
        region = [self.expression, AT_MOST, formula, self.bound]
        yield Line(["The region ", region, " is invariant and attracting", fed, "."])
        yield Line(["In time, ", _IN_TIME, self.relaxation, "."])


class Ceiling(NamedTuple):
    """The inequality D N <= rate (bound - N), which holds while the `feeders` keep their bounds."""

    bound: sp.Expr
    rate: sp.Expr
    feeders: frozenset[sp.Symbol]


def regions(system: Study) -> tuple[Region, ...]:
    """Bound each population that can be bounded. Non-negative states must be known to stay so."""
    return tuple(_record(system, group, ceiling) for group, ceiling in ceilings(system))


def ceilings(system: Study) -> list[tuple[Population, Ceiling]]:
    """Return each population that can be bounded, after those that feed it."""
    if acting(system.model) or len(system.x) > MAX_STATES or system.equations.is_large:
        return []
    budget = _Budget(system)
    waiting, found = budget.populations(), []  # type: ignore[var-annotated]
    while ready := [(g, c) for g in waiting if (c := budget.ceiling(g, _limits(found)))]:
        found += ready
        waiting = [group for group in waiting if all(group is not other for other, _ in ready)]
    return found


def bound_on(system: Study, weights: Population) -> sp.Expr | None:
    """Return the least bound found on a weighted sum: its own, or that of a total that holds it."""
    if acting(system.model):
        return None
    found, bounds = ceilings(system), []
    if own := _Budget(system).ceiling(weights, _limits(found)):
        bounds.append(own.bound)
    for group, ceiling in found:
        if weights.keys() <= group.keys():
            shares = [sp.S.Zero, *(weight / group[x] for x, weight in weights.items())]
            bounds.append(ceiling.bound * max(shares, key=system.number))
    return min(bounds, key=system.number, default=None)


def share_operator(system: Study, states: Iterable[sp.Symbol]) -> bool:
    """Tell whether these states have one operator, at the model's values."""
    return len({tuple(system.weights[:, system.x.index(x)]) for x in states}) == 1


def _limits(found: Sequence[tuple[Population, Ceiling]]) -> dict[sp.Symbol, sp.Expr]:
    return {x: ceiling.bound / weight for group, ceiling in found for x, weight in group.items()}


def populations(system: Study) -> list[Population]:
    """Group the states between which something flows, where they share an operator."""
    return _Budget(system).populations()


def _record(system: Study, group: Population, ceiling: Ceiling) -> Region:
    outward = system.equations.outward
    operator = system.model.operators[system.x.index(next(iter(group)))]
    return Region(
        expression=outward(sp.Add(*(weight * x for x, weight in group.items()))),
        bound=system.number(ceiling.bound),
        formula=outward(ceiling.bound),
        rate=outward(ceiling.rate),
        relaxation=_relaxation(
            outward(ceiling.rate), operator.c0, operator.c1, operator.power, system.model.t_span[0]
        ),
        feeders=tuple(outward(x) for x in system.x if x in ceiling.feeders),
    )


def _relaxation(rate: sp.Expr, c0: sp.Expr, c1: sp.Expr, power: sp.Expr, start: float) -> sp.Expr:
    """Return the solution of D e = -rate e from 1. E(a, z) is the Mittag-Leffler function."""
    jump = 1 + rate * c0
    argument = -rate * c1 * (t - as_meant(start)) ** power / jump
    return (sp.exp(argument) if power == 1 else MittagLeffler(power, argument)) / jump


class MittagLeffler(sp.Function):
    """The function E_a(z), for print only."""

    def _latex(self, printer: sp.printing.printer.Printer) -> str:
        order, argument = map(printer._print, self.args)
        return rf"E_{{{order}}}\left({argument}\right)"


class _Budget:
    """The gains and losses of each state. Every sign is decided exactly, at the model's values."""

    def __init__(self, system: Study) -> None:
        self.system, places = system, system.equations.places
        self.present = {x: system.x[i] for x, (_, i) in places.items()}
        self.box = dict.fromkeys(places, (0, sp.oo)) | {t: (system.model.t_span[0], sp.oo)}
        self.flows = dict(zip(system.x, map(self._terms, system.equations.rhs), strict=True))
        self._signed = {p: sp.Dummy(nonnegative=True) for p, v in system.values.items() if v >= 0}

    def _terms(self, side: sp.Expr) -> Terms:
        found = collect(multiply_out(side, MAX_TERMS), self.box)
        return {m: c for m, c in found.items() if self._range(c) != (0, 0)}

    def _range(self, expression: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
        return enclose(self.system.at_values(expression), self.box)

    def _is_positive(self, constant: sp.Expr) -> bool:
        return bool(self._range(constant)[0] > 0)

    def _always_at_most(self, small: sp.Expr, large: sp.Expr) -> bool:
        """Prove an inequality that holds while no parameter changes its sign."""
        return bool(multiply_out(large - small).xreplace(self._signed).is_nonnegative)

    def _least(self, values: Sequence[sp.Expr]) -> sp.Expr:
        kept: list[sp.Expr] = []
        for value in sorted(ordered(set(map(tidy, values))), key=self.system.number):
            if not any(self._always_at_most(other, value) for other in kept):
                kept.append(value)
        return sp.Min(*kept, evaluate=False) if kept[1:] else kept[0]

    def populations(self) -> list[Population]:
        """Join the states along their transfers. This only proposes weights, and proves nothing."""
        home = {x: {x: sp.S.One} for x in self.flows}
        for donor, receiver, ratio in self._transfers():
            if home[donor] is not home[receiver]:
                scale = ratio * home[donor][donor] / home[receiver][receiver]
                joined = home[donor] | {x: w * scale for x, w in home[receiver].items()}
                home |= dict.fromkeys(joined, joined)
        found: list[Population] = []
        for x, group in home.items():
            if x == min(group, key=self.system.x.index) and share_operator(self.system, group):
                found.append({y: tidy(group[y] / group[x]) for y in home if y in group})
        return found

    def _transfers(self) -> Iterator[tuple[sp.Symbol, sp.Symbol, sp.Expr]]:
        """Yield a donor, a receiver, and the ratio of their weights at which no more arrives."""
        shares: dict[sp.Expr, dict[sp.Symbol, sp.Expr]] = {}
        for x, flows in self.flows.items():
            for monomial, coefficient in flows.items():
                shares.setdefault(monomial, {})[x] = coefficient
        used = set().union(*(monomial.free_symbols for monomial in shares))
        for monomial, parts in shares.items():
            gains = {x: c for x, c in parts.items() if x in used and self.system.number(c) > 0}
            losses = {x: -c for x, c in parts.items() if self.system.number(c) < 0}
            if not (gains and losses and monomial.free_symbols - {t}):
                continue
            gained = sp.Add(*gains.values())
            donor = min(losses, key=lambda x: (losses[x] != gained, 1 not in self.flows[x]))
            loss = losses[donor]
            for receiver, gain in gains.items():
                if not monomial.is_Symbol:
                    yield (
                        donor,
                        receiver,
                        1 if self._always_at_most(gained, loss) else loss / gained,
                    )
                elif self.system.number(gain - loss) <= 0 and (
                    gain.is_number or gain.free_symbols & loss.free_symbols
                ):
                    yield donor, receiver, sp.S.One

    def ceiling(self, group: Population, limits: Mapping[sp.Symbol, sp.Expr]) -> Ceiling | None:
        """Bound a total, where the states in `limits` are known to be at most those."""
        if not (all(map(self._is_positive, group.values())) and share_operator(self.system, group)):
            return None
        total: Terms = {}
        for x, weight in group.items():
            for monomial, coefficient in self.flows[x].items():
                total[monomial] = total.get(monomial, 0) + weight * coefficient
        source, feeders = total.pop(sp.S.One, sp.S.Zero), set()
        decay = {x: -total.pop(x, sp.S.Zero) / weight for x, weight in group.items()}
        for monomial, coefficient in total.items():
            if vanishes(coefficient) or self._range(coefficient * monomial)[1] <= 0:
                continue
            symbols = [self.present.get(x) for x in factors(monomial) or [None]]
            if self._is_positive(coefficient) and all(x in limits for x in symbols):
                source += coefficient * sp.Mul(*(limits[x] for x in symbols))
                feeders.update(symbols)
            elif (most := self._most(coefficient, monomial)) is not None:
                source += most
            else:
                return None
        found = self._linear(group, source, decay, total)
        if found is None or not self._is_positive(found[1]) or self._range(found[0])[0] < 0:
            return None
        return Ceiling(tidy(found[0]), found[1], frozenset(feeders))

    def _most(self, coefficient: sp.Expr, monomial: sp.Expr) -> sp.Expr | None:
        """Bound a term such as a seasonal source, or one that saturates."""
        if self._is_positive(-coefficient):
            coefficient, monomial = -coefficient, -monomial
        if not self._is_positive(coefficient):
            return None
        if (high := self._range(monomial)[1]).is_finite:
            return coefficient * high
        signed = {x: sp.Dummy(nonnegative=True) for x in self.present}
        share = self.system.at_values(monomial).xreplace(signed)
        return coefficient if follows(sp.Le(share, 1, evaluate=False)) else None

    def _linear(
        self, group: Population, source: sp.Expr, decay: Mapping[sp.Symbol, sp.Expr], total: Terms
    ) -> tuple[sp.Expr, sp.Expr] | None:
        """Return B and k with source - sum of decay w x - crowding <= k (B - N)."""
        if all(map(self._is_positive, decay.values())):
            rate = self._least(list(decay.values()))
            return source / rate, rate
        crowding = {
            (x, y): -total.get(x * y, sp.S.Zero) / (group[x] * group[y] * (1 if x == y else 2))
            for x, y in itertools.combinations_with_replacement(group, 2)
        }
        if all(map(self._is_positive, crowding.values())):  # The tangent of a + r N - q N^2 at B.
            r, q = -self._least(list(decay.values())), self._least(list(crowding.values()))
            rate = sp.sqrt(r**2 + 4 * source * q) if source != 0 else r
            return (r + rate) / (2 * q), rate
        crowded = [x for x in group if self._is_positive(crowding[x, x])]
        rates = [decay[x] for x in group if x not in crowded] or [-decay[crowded[0]]]
        if not all(map(self._is_positive, rates)):
            return None
        rate = self._least(rates)
        peaks = ((rate - decay[x]) ** 2 / (4 * crowding[x, x]) for x in crowded)
        return (source + sp.Add(*peaks)) / rate, rate
