"""Bounds on populations: positivity, the balance of the total, and the region that attracts.

If a weighted total N obeys D N <= k (B - N) for non-negative states, then
N(t) <= B + (N(0) - B) e(t). Here e is the operator's relaxation at the rate k, which falls to 0.
"""

import itertools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import sympy as sp

from modelc.algebra.intervals import enclose
from modelc.algebra.numbers import as_meant
from modelc.algebra.polynomials import tidy, vanishes
from modelc.algebra.signs import follows
from modelc.algebra.terms import (
    MAX_TERMS,
    Terms,
    collect,
    factors,
    multiply_out,
    ordered,
    split,
    terms,
)
from modelc.analysis.equilibrium import MAX_OPERATIONS, TOO_LONG, noted
from modelc.analysis.study import Study, kept
from modelc.document import (
    AT_MOST,
    Block,
    Heading,
    Line,
    Math,
    Phrase,
    Record,
    listed,
    number,
    symbol,
)
from modelc.document.formulas import latex
from modelc.equations.evaluation import magnitude, numeric
from modelc.equations.timeline import acting
from modelc.spec import t

if TYPE_CHECKING:
    from modelc.analysis.subjects import Analysis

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
    balances = _Balances(system)
    waiting, found = balances.populations(), []  # type: ignore[var-annotated]
    while ready := [(g, c) for g in waiting if (c := balances.ceiling(g, _limits(found)))]:
        found += ready
        waiting = [group for group in waiting if all(group is not other for other, _ in ready)]
    return found


def bound_on(system: Study, weights: Population) -> sp.Expr | None:
    """Return the least bound found on a weighted sum: its own, or that of a total that holds it."""
    if acting(system.model):
        return None
    found, bounds = ceilings(system), []
    if own := _Balances(system).ceiling(weights, _limits(found)):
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
    return _Balances(system).populations()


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


class _Balances:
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
                    ratio = 1 if self._always_at_most(gained, loss) else loss / gained
                    yield donor, receiver, ratio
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


_SAMPLES = 400


_POSITIVITY = {
    True: "States that start non-negative stay so.",
    False: "States that start non-negative need not stay so.",
    None: "It is undecided whether states that start non-negative stay so.",
}


@dataclass(frozen=True)
class Positivity:
    """Whether non-negative states stay so. `invariant` is None where that is undecided."""

    invariant: bool | None
    reason: str


@dataclass(frozen=True)
class Balance:
    """The sum of the right sides, and its terms by which a meeting of states changes the total."""

    expression: sp.Expr
    unmatched: tuple[sp.Expr, ...] = ()
    notes: tuple[str, ...] = ()


@kept
def positivity(system: Study) -> Positivity:
    """Decide whether the non-negative orthant is invariant, at the parameters' values.

    For orders up to 1 it is so when f_i >= 0 wherever x_i = 0 and all other states, present and
    delayed, are non-negative. That is proved by interval arithmetic, or refuted by an example.
    """
    open_questions = []
    for x, state, side in zip(system.x, system.model.states, system.equations.rhs, strict=True):
        face = _at_zero(system.at_values(side), x)
        if not _is_proved(system, face):
            if example := _counterexample(system, face):
                name = symbol(state.name)
                reason = Phrase("At ", name, " = 0 the right side of ", name, " is ", example, ".")
                return Positivity(False, reason)
            open_questions.append(state.name)
    if open_questions:
        names = ", ".join(open_questions[:10])
        return Positivity(None, f"Neither a proof nor a counterexample was found for {names}.")
    if (system.weights[2] > 1).any():
        return Positivity(None, "A state of order above 1 has momentum, which can carry it past 0.")
    return Positivity(True, "No right side is negative where its own state is 0.")


def _at_zero(side: sp.Expr, x: sp.Symbol) -> sp.Expr:
    """Put x = 0. A summand that is then undefined, such as x log(x), takes its limit from above."""
    values = []
    for term in sp.Add.make_args(side):
        value = term.xreplace({x: sp.S.Zero})
        if value is sp.nan:
            with suppress(NotImplementedError, ValueError, TypeError, sp.PoleError):
                value = sp.S.Zero if sp.limit(term, x, 0, "+") == 0 else value
        values.append(value)
    return sp.Add(*values)


def _is_proved(system: Study, face: sp.Expr) -> bool:
    signed = {x: sp.Dummy(nonnegative=True) for x in (*system.equations.places, t)}
    signed[t] += as_meant(system.model.t_span[0])
    return face is not sp.nan and follows(sp.Ge(face.xreplace(signed), 0, evaluate=False))


def _counterexample(system: Study, face: sp.Expr) -> str:
    """Describe a point, as simple as the search finds, at which `face` is negative."""
    symbols = tuple(sorted(face.free_symbols, key=str))
    function, draw = numeric((face, magnitude(face)), symbols), np.random.default_rng(0)
    for k in range(_SAMPLES):
        reach = k // 25
        point = 10.0 ** draw.integers(-reach, reach + 1, len(symbols))
        point *= draw.random(len(symbols)) < 0.7
        if t in symbols:
            point[symbols.index(t)] = draw.uniform(*system.model.t_span)
        value, scale = function(point)
        if value < -1e-12 * scale:
            named = (Math(str(x), latex(x)) for x in map(system.equations.outward, symbols))
            place = (Phrase(x, " = ", number(v, 6)) for x, v in zip(named, point, strict=True))
            return Phrase(number(value, 6), " where " if symbols else "", *listed(place))
    return ""


@kept
def population_balance(system: Study) -> Balance:
    """Add up the right sides.

    Flows between states cancel, and births and deaths remain. So does a contact term that leaves
    one state and reaches no other: such terms are listed as `unmatched`, unless they are the rate
    of a cumulative state.
    """
    equations = system.equations
    groups: dict[sp.Expr, list[sp.Expr]] = {}
    for term in terms(sp.Add(*equations.rhs)):
        groups.setdefault(split(term, equations.places)[0].as_coeff_Mul()[1], []).append(term)
    sums = (sp.Add(*group) for group in groups.values())
    parts = [x for s in sums for x in (terms(tidy(s)) if s.is_Add else [s])]
    if vanishes(sp.Add(*parts)):
        parts = []
    contacts = (x for x in parts if len(sp.numer(x).free_symbols & equations.places.keys()) > 1)
    used = set().union(*(side.free_symbols for side in equations.steady))
    counted = [terms(f) for x, f in zip(system.x, equations.rhs, strict=True) if x not in used]
    contacts = (x for x in contacts if not any(x in counter for counter in counted))
    notes = []
    if (system.weights != system.weights[:, :1]).any():
        notes.append(
            "The states have different operators, so this is no derivative of their total."
        )
    return Balance(
        equations.outward(sp.Add(*parts)), tuple(map(equations.outward, contacts)), tuple(notes)
    )


def describe_positivity(analysis: "Analysis") -> Iterator[Block]:
    """Positivity, and the balance of the population."""
    yield Heading("Well-posedness")
    if analysis.positivity:
        yield Line([_POSITIVITY[analysis.positivity.invariant], " ", analysis.positivity.reason])
    else:
        yield Line("Positivity was not analysed (see the notes).")
    if balance := analysis.balance:
        short = sp.count_ops(balance.expression) <= MAX_OPERATIONS
        total = balance.expression if short else ["a long sum ", TOO_LONG]
        yield Line(["The right sides add up to ", total, "."])
        if balance.unmatched and analysis.r0:
            terms = listed(balance.unmatched)
            yield Line(["Contact terms that no other equation balances: ", terms])
        yield from noted(balance.notes)
