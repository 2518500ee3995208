"""The ingredients of R0 and R(t) in symbols: which flows are new infections, and F and V.

The rules read multiplied-out derivatives, so they do not depend on how terms are grouped. A gain
that another infected state pays for is a transfer. Every other gain is a new infection.
"""

import functools
import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import sympy as sp

from modelc.algebra.derivatives import Expansion
from modelc.algebra.numbers import substitute
from modelc.algebra.polynomials import tidy
from modelc.algebra.switches import SWITCHES, on_side, switch_levels
from modelc.algebra.terms import split, terms
from modelc.equations import ExactModel, RightSides
from modelc.equations.evaluation import as_number, numeric
from modelc.limits import TooLarge
from modelc.runtime.r0 import undefined
from modelc.spec import Model, t
from modelc.spec.expressions import differentiate, undelayed

MAX_BRANCHES = 12


def in_outbreak(model: Model) -> Model:
    """Take each switch at zero infection, such as Max(I, 0), on the side of positive infection.

    Each choice by time becomes a sum, so that its terms are read like any others.
    """
    changes = {}
    for field in ("equations", "new_infections"):
        sides = getattr(model, field)
        chosen = {
            left: side.replace(
                lambda x: isinstance(x, SWITCHES), lambda x: _above(x, model)
            ).replace(lambda x: isinstance(x, sp.Piecewise), lambda x: _as_sum(x, model))
            for left, side in sides.items()
            if side.has(*SWITCHES)
        }
        if any(side != sides[left] for left, side in chosen.items()):
            changes[field] = chosen
    return model.replace(**changes) if changes else model


def _as_sum(choice: sp.Piecewise, model: Model) -> sp.Expr:
    """Multiply each branch by a factor that is 1 while it holds, and otherwise 0."""
    values, conditions = (sp.Tuple(*part) for part in zip(*choice.args, strict=True))
    states = set(model.states)
    by_time = conditions.has(t) and states.isdisjoint(conditions.free_symbols)
    is_simple = len(values) <= MAX_BRANCHES and not values.has(t)
    if not by_time or conditions[-1] != sp.true:
        return choice
    if not is_simple and states.isdisjoint(values.free_symbols):
        return choice
    holds = (sp.And(*map(sp.Not, conditions[:k]), when) for k, when in enumerate(conditions))
    return sp.Add(
        *(x * sp.Piecewise((1, on), (0, True)) for x, on in zip(values, holds, strict=True))
    )


def _above(switch: Any, model: Model) -> Any:
    """Read the sign of the switch's gap from its slope. Parameters keep their signs."""
    gap, *others = map(undelayed, switch_levels(switch))
    at = {x: sp.Dummy(positive=True) for x in gap.free_symbols}
    at |= {p: -at[p] for p, value in model.parameters.items() if p in at and value < 0}
    at |= dict.fromkeys(model.infected, sp.S.Zero)
    if others or gap.xreplace(at) != 0:
        return switch
    slopes = (differentiate(gap, x).xreplace(at) for x in model.infected)
    signs = {sp.sign(slope) for slope in slopes} - {0}
    return on_side(switch, *signs) if signs in ({1}, {-1}) else switch


def with_signs(expression: Any, values: Mapping[sp.Symbol, sp.Expr]) -> Any:
    """Resolve what the signs of the parameters' `values` decide, such as |b| and 0^p."""
    signed = {p: sp.Dummy(positive=True) for p, value in values.items() if value > 0}
    back = {dummy: p for p, dummy in signed.items()}
    known = {x: x.xreplace(signed).xreplace(back) for x in expression.atoms(*SWITCHES)}
    known |= {x: substitute(x, values) for x in expression.atoms(sp.Pow) if x.base == 0}
    return expression.xreplace(known)


@dataclass(frozen=True)
class FlowTerm:
    """A term `root` of one derivative, with the terms that only scale it: b S in (1 - u) b S."""

    row: int
    column: int
    root: sp.Expr
    total: sp.Expr
    gain: bool


def classify(
    system: ExactModel, infected: tuple[int, ...], parts: Mapping[tuple[int, int], list[sp.Expr]]
) -> tuple[list[FlowTerm], list[FlowTerm]]:
    """Return the new infections and the transfers among the terms of the infected block."""
    reader = _Reader(system, infected)
    columns: dict[int, list[FlowTerm]] = defaultdict(list)
    for (row, column), entry in parts.items():
        columns[column] += reader.netted(reader.gather(row, column, entry))[0]
    new, transfers = [], []
    for flows in columns.values():
        paid = reader.transfers(flows)
        new += [flow for flow in flows if flow.gain and flow not in paid]
        transfers += paid
    return new, transfers


def offsets(
    system: ExactModel, infected: tuple[int, ...], parts: Mapping[tuple[int, int], list[sp.Expr]]
) -> list[FlowTerm]:
    """Return what else F may gain: q m in the loss -(1 - q) m, and the losses that it is net of."""
    reader, found = _Reader(system, infected), []
    for place, entry in parts.items():
        flows, taken = reader.netted(reader.gather(*place, entry))
        losses = (flow.total for flow in flows if not flow.gain and flow.total.is_Add)
        pieces = (reader.flow(*place, term) for loss in losses for term in loss.args)
        found += [piece for piece in pieces if piece.gain]
        found += [reader.flow(*place, -loss.total) for loss in taken if place[0] == place[1]]
    return found


class _Reader:
    """Judges terms by their form, and by their mean size in time at the default parameters."""

    def __init__(self, system: ExactModel, infected: tuple[int, ...]) -> None:
        self._equations, self._infected, self._states = system.equations, infected, set(system.x)
        values = {**system.values, **dict(zip(system.x, abs(system.y0), strict=True))}
        self._values = {symbol: sp.Float(value or 1e-9) for symbol, value in values.items()}
        self._times = np.linspace(*system.model.t_span, 65)[1::2]
        self._sizes: dict[sp.Expr, float] = {}

    def _size(self, term: sp.Expr) -> float:
        if term.is_Rational:
            return float(term)
        if term not in self._sizes:
            parts = map(self._size, term.args)
            self._sizes[term] = math.prod(parts) if term.is_Mul else self._mean(term)
        return self._sizes[term]

    def _mean(self, factor: sp.Expr) -> float:
        if not factor.has(t):
            return as_number(factor, self._values)
        function = numeric((factor.xreplace(self._values),), (t,))
        values = np.array([function([time])[0] for time in self._times])
        return float(np.nan_to_num(values, posinf=0, neginf=0).mean()) or 1e-9

    def flow(self, row: int, column: int, term: sp.Expr) -> FlowTerm:
        """Make a flow of one term."""
        return FlowTerm(row, column, term, term, gain=not self._size(term) < 0)

    def _is_multiple(self, flow: FlowTerm, base: FlowTerm) -> bool:
        """Tell whether one root is another times parameters and numbers, none of which cancel."""
        mine, theirs = (x.root.as_coeff_Mul()[1].as_powers_dict() for x in (flow, base))
        return all(factor == 1 or factor in mine for factor in theirs) and self._states.isdisjoint(
            (flow.root / base.root).free_symbols
        )

    def _is_contact(self, flow: FlowTerm) -> bool:
        """Tell whether a gain falls as its own state fills, as b (N - x) y does for x."""
        own, source = (self._infected[k] for k in (flow.row, flow.column))
        rates = _depletion(self._equations, own, source)
        return any(symbols <= flow.root.free_symbols for symbols in rates)

    def gather(self, row: int, column: int, parts: list[sp.Expr]) -> list[FlowTerm]:
        """Join each term to a simpler one of which it is a multiple, unless that turns its sign."""
        flows: list[FlowTerm] = []
        for term in sorted(parts, key=lambda x: (len(x.free_symbols), -abs(self._size(x)))):
            flow = self.flow(row, column, term)
            for i, base in enumerate(flows):
                scales = base.root.free_symbols and self._is_multiple(flow, base)
                if scales and not (flow.gain and not base.gain and self._is_contact(flow)):
                    flows[i] = replace(base, total=base.total + term)
                    break
            else:
                flows.append(flow)
        kept = []
        for flow in flows:
            turned = self._size(flow.total) / (self._size(flow.root) or 1) < -1e-12
            pieces = sp.Add.make_args(flow.total)
            kept += [self.flow(row, column, x) for x in pieces] if turned else [flow]
        return kept

    def netted(self, flows: list[FlowTerm]) -> tuple[list[FlowTerm], list[FlowTerm]]:
        """Take losses from the largest gain. Return the flows that are left, and those losses.

        Between two states, (b1 - b2) S is one flow. So is b (N - R) in the equation of I itself,
        where b (N - R - I) I counts the susceptible, if it is positive and I has another loss.
        """
        gains = sorted((flow for flow in flows if flow.gain), key=lambda f: -self._size(f.total))
        losses = taken = [flow for flow in flows if not flow.gain]
        if not (gains and losses):
            return gains or flows, []
        if gains[0].row == gains[0].column:
            rates = gains[0].root.free_symbols - self._states
            shared = (flow for flow in losses if flow.root.free_symbols & rates)
            taken = [
                x for x in shared if x.root.free_symbols & self._states and self._is_contact(x)
            ]
            left = sum(self._size(flow.total) for flow in (*gains, *taken))
            if len(taken) in (0, len(losses)) or left <= 0:
                return flows, []
        first = replace(gains[0], total=sp.Add(*(flow.total for flow in (gains[0], *taken))))
        return [first, *gains[1:], *(flow for flow in losses if flow not in taken)], taken

    def transfers(self, flows: list[FlowTerm]) -> list[FlowTerm]:
        """Return the gains in one column that are the whole, or a share, of one of its losses."""
        losses = [flow for flow in flows if flow.row == flow.column and not flow.gain]
        gains = [flow for flow in flows if flow.gain and flow.row != flow.column]
        found: list[FlowTerm] = []
        for loss in sorted(losses, key=lambda flow: -len(flow.root.free_symbols)):
            budget = -self._size(loss.total) * (1 + 1e-12)
            shares = [gain for gain in gains if gain not in found and self._is_multiple(gain, loss)]
            for gain in sorted(shares, key=lambda flow: len(flow.root.free_symbols)):
                same = gain.root.free_symbols and (gain.root / loss.root).is_number
                if self._size(gain.total) <= budget and (same or not self._is_contact(gain)):
                    found.append(gain)
                    budget -= self._size(gain.total)
        return found


@functools.lru_cache(maxsize=1024)
def _depletion(equations: RightSides, own: int, source: int) -> list[set[sp.Symbol]]:
    """Return the parameters of each term by which df_own/dx_source falls as x_own grows."""
    x, y = equations.x[own], equations.x[source]
    slope = Expansion([y]).gradient(equations.steady[own]).get(y, sp.S.Zero)
    falling = (sp.numer(term) for term in terms(slope) if term.as_coeff_Mul()[0] < 0)
    return [top.free_symbols - set(equations.x) for top in falling if top.has(x)]


# The ingredients of R0 and R(t) in symbols: F, V and the equations without infection.
#
# This is on the path of every build, so it is bounded by size alone and is the same on every run.

Entries = dict[tuple[int, int], sp.Expr]


@dataclass(frozen=True)
class Outbreak:
    """The ingredients of R0 in symbols.

    Attributes:
        infected: The places of the infected states, which number the rows of `new` and `flows`.
        new, flows: The entries of F and V that are not zero.
        start: The initial state, for which the states' symbols stand here, with the infected
            returned to the states that they came from.
        rates: The right side without infection, by place, of each state that R0 needs to settle.
        others: The same for the remaining states that are neither infected nor given.
    """

    infected: tuple[int, ...]
    new: Entries
    flows: Entries
    start: tuple[sp.Expr, ...]
    rates: dict[int, sp.Expr]
    others: dict[int, sp.Expr]

    @property
    def timed(self) -> bool:
        """Whether R0 depends on the time."""
        return any(x.has(t) for part in (self.new, self.flows, self.rates) for x in part.values())


def require_infected(model: Model) -> None:
    """Refuse a model that names no infected states."""
    if not model.infected:
        undefined("the spec has no `infected` states")


def find_outbreak(system: ExactModel) -> Outbreak:
    """Derive the ingredients of R0, or raise a UsageError that says why it is undefined."""
    model, equations = system.model, system.equations
    require_infected(model)
    places = {x: place for place, x in enumerate(model.states)}
    infected = tuple(places[x] for x in model.infected)
    try:
        parts, resting = _linearised(equations, infected)
        gains, transfers = classify(system, infected, parts)
    except TooLarge:
        undefined("the infected equations are too long to multiply out")
    new = _given_infections(system, infected) if model.new_infections else added(gains)
    flows = _remainder(parts, new)
    settled = {*infected, *(places[x] for x in model.disease_free)}
    moving = {i: rate for i, rate in enumerate(resting) if i not in settled}
    entries = [*new.values(), *flows.values()]
    needed = _needed(equations, [*entries, *(resting[i] for i in infected)], moving)
    _require_defined([*entries, *(moving[i] for i in needed)])
    if not new:
        undefined(
            "no new infection that is linear in the infected states was recognised. "
            "If there is one, name it in `new_infections`"
        )
    return Outbreak(
        infected=infected,
        new={place: _short(new[place]) for place in sorted(new)},
        flows={place: _short(entry) for place, entry in flows.items()},
        start=_start(system, infected, gains, transfers),
        rates={i: moving[i] for i in needed},
        others={i: rate for i, rate in moving.items() if i not in needed},
    )


def all_gains(
    system: ExactModel, infected: tuple[int, ...]
) -> tuple[list[FlowTerm], list[FlowTerm]]:
    """Return the new infections, and the other gains that some split could count as new."""
    parts, _ = _linearised(system.equations, infected)
    new, transfers = classify(system, infected, parts)
    return new, [*transfers, *offsets(system, infected, parts)]


def with_new(outbreak: Outbreak, new: Entries) -> Outbreak:
    """Return the outbreak for another split of F - V, in which F is `new`."""
    parts: dict[tuple[int, int], list[sp.Expr]] = defaultdict(list)
    for sign, matrix in ((1, outbreak.new), (-1, outbreak.flows)):
        for place, entry in matrix.items():
            parts[place] += terms(sign * entry)
    flows = {place: _short(entry) for place, entry in _remainder(parts, new).items()}
    return replace(outbreak, new={place: _short(new[place]) for place in sorted(new)}, flows=flows)


def _remainder(parts: Mapping[tuple[int, int], list[sp.Expr]], new: Entries) -> Entries:
    """Return V = F - J."""
    entries = {
        place: sp.Add(*terms(new.get(place, sp.S.Zero)), *(-x for x in parts.get(place, ())))
        for place in sorted(parts.keys() | new.keys())
        if parts.get(place) != [new.get(place)]
    }
    return {place: entry for place, entry in entries.items() if entry != 0}


def _require_defined(parts: list[sp.Expr]) -> None:
    if any(part.has(sp.nan, sp.zoo, sp.oo, -sp.oo, sp.AccumBounds) for part in parts):
        undefined("the equations have no derivative at the disease-free state")


def slopes(equations: RightSides, rates: Mapping[int, sp.Expr]) -> Entries:
    """Return the derivatives of some states' `rates` by the same states."""
    expansion = Expansion([equations.x[i] for i in rates])
    found = ((i, expansion.gradient(rate)) for i, rate in rates.items())
    return dict(
        sorted(((i, equations.places[x][1]), d) for i, row in found for x, d in row.items())
    )


@functools.lru_cache(maxsize=4096)
def _short(entry: sp.Expr) -> sp.Expr:
    return tidy(entry) if entry.is_Add and len(entry.free_symbols) <= 30 else entry


def without_infection(equations: RightSides, infected: tuple[int, ...]) -> Expansion:
    """Expand in the infected states, about 0."""
    states = [equations.x[i] for i in infected]
    return Expansion(states, dict.fromkeys(states, sp.S.Zero))


@functools.lru_cache(maxsize=32)
def _linearised(
    equations: RightSides, infected: tuple[int, ...]
) -> tuple[dict[tuple[int, int], list[sp.Expr]], list[sp.Expr]]:
    """Return the terms of the Jacobian's infected block, and all right sides, without infection.

    Summands are differentiated apart, so that in 0.5 x (1 - x) - 0.2 x the numbers do not merge.
    """
    expansion = without_infection(equations, infected)
    columns = {equations.x[i]: k for k, i in enumerate(infected)}
    parts: dict[tuple[int, int], list[sp.Expr]] = defaultdict(list)
    for row, i in enumerate(infected):
        for summand in sp.Add.make_args(equations.steady[i]):
            for x, slope in expansion.gradient(summand).items():
                parts[row, columns[x]] += terms(slope)
    states = set(equations.x)
    cancelled = {place: _cancelled(parts[place], states) for place in sorted(parts)}
    return cancelled, [expansion.value(side) for side in equations.steady]


def _cancelled(parts: list[sp.Expr], states: set[sp.Symbol]) -> list[sp.Expr]:
    """Undo a common denominator: g S/(S + R) + g R/(S + R) is g."""
    if len(parts) == 1:
        return parts
    groups = defaultdict(list)
    for term in parts:
        coefficient, shape = split(term, states)
        groups[coefficient, sp.denom(shape)].append(shape)
    found = []
    for (coefficient, divisor), group in groups.items():
        if len(group) > 1 and divisor != 1 and (whole := tidy(sp.Add(*group))).is_Number:
            group = [whole]
        found += [coefficient * shape for shape in group]
    return found


def _given_infections(system: ExactModel, infected: tuple[int, ...]) -> Entries:
    model, equations = system.model, system.equations
    given = (model.new_infections.get(x, sp.S.Zero) for x in model.infected)
    sides = (equations.inward(undelayed(term)) for term in given)
    columns = {equations.x[i]: k for k, i in enumerate(infected)}
    rows = enumerate(map(without_infection(equations, infected).gradient, sides))
    return {(row, columns[x]): slope for row, found in rows for x, slope in found.items()}


def added(flows: Iterable[FlowTerm]) -> Entries:
    """Add flows up as the entries of a matrix."""
    entries = defaultdict(list)
    for flow in flows:
        entries[flow.row, flow.column].append(flow.total)
    return {place: sp.Add(*totals) for place, totals in entries.items()}


def _start(
    system: ExactModel, infected: tuple[int, ...], new: list[FlowTerm], transfers: list[FlowTerm]
) -> tuple[sp.Expr, ...]:
    """Return each initial infected to the largest state whose members it could have been."""
    equations, start = system.equations, list(system.x)
    sources: dict[int, set[int]] = defaultdict(set)
    above = functools.cache(lambda part: equations.places.keys() & sp.numer(part).free_symbols)
    used = functools.cache(lambda x: equations.steady[equations.places[x][1]].free_symbols)
    for flow in new:
        factors = (part for part in sp.Mul.make_args(flow.root) if not part.is_Number)
        for x in set().union(*map(above, factors)):
            if system.x[infected[flow.column]] in used(x):
                sources[flow.row].add(equations.places[x][1])
    for _ in infected:
        fed = [f for f in transfers if sources[f.column] and not sources[f.row]]
        sources |= {flow.row: sources[flow.column] for flow in fed}
        if not fed:
            break
    for row, place in enumerate(infected):
        if sources[row]:
            start[max(sorted(sources[row]), key=lambda i: system.y0[i])] += start[place]
        start[place] = sp.S.Zero
    for state, value in system.model.disease_free.items():
        start[system.model.states.index(state)] = equations.inward(value)
    return tuple(start)


def _needed(equations: RightSides, uses: list[sp.Expr], moving: dict[int, sp.Expr]) -> list[int]:
    """Return the places of the `moving` states that `uses` depend on, directly or not."""
    found: set[int] = set()
    while uses:
        places = {equations.places[x][1] for x in uses.pop().free_symbols if x in equations.places}
        uses += [moving[i] for i in places & moving.keys() - found]
        found |= places & moving.keys()
    return sorted(found)


# F and V once infection is no longer rare, for the effective number R(t).
#
# They are rates for each infected individual, not derivatives: b S I / (S + I) gives b S / (S + I).
# The infected states x then obey D x = (F - V) x, so R(t) is 1 at an endemic equilibrium. A term of
# which no infected state is a factor, such as S (1 - exp(-I)), keeps its slope at no infection.


def crowded(system: ExactModel, outbreak: Outbreak) -> tuple[Entries, Entries]:
    """Return the entries of F and of V that differ from those of the `outbreak`."""
    columns = {system.x[i]: k for k, i in enumerate(outbreak.infected)}
    states, healthy = set(system.x), dict.fromkeys(columns, sp.S.Zero)
    when_rare = functools.cache(lambda factor: factor.xreplace(healthy))
    changes: tuple[dict, dict] = defaultdict(list), defaultdict(list)
    for row, i in enumerate(outbreak.infected):
        for term in terms(system.equations.steady[i]):
            factors = sp.Mul.make_args(term)
            sources = [
                base
                for base, power in (x.as_base_exp() for x in factors)
                if base in columns and power.is_Integer and power > 0
            ]
            others = [x for x in factors if x not in sources[:1]]
            if not sources or (len(others) < len(factors) and others == [*map(when_rare, others)]):
                continue
            if len(sources) == 1 and len(others) < len(factors):
                source, rate, rare = sources[0], sp.Mul(*others), sp.Mul(*map(when_rare, others))
                gain = outbreak.new.get((row, columns[source]), sp.S.Zero)
                is_new = gain == rare or _shape(rare) in map(_shape, terms(gain))
            else:
                gains = {x: outbreak.new.get((row, columns[x])) for x in sources}
                fed = [x for x, gain in gains.items() if gain and _limits(term, gain, states)]
                source = (fed or [x for x in sources if x == system.x[i]] or sources)[0]
                rate, rare, is_new = term / source, sp.S.Zero, bool(fed)
            changes[0 if is_new else 1][row, columns[source]].append((rate, rare))
    return _changed(outbreak.new, changes[0], 1), _changed(outbreak.flows, changes[1], -1)


def _shape(term: sp.Expr) -> sp.Expr:
    return term.as_coeff_Mul()[1]


def _limits(term: sp.Expr, gain: sp.Expr, states: set[sp.Symbol]) -> bool:
    """Tell whether a term of second order is part of a new infection, as in b (1 - I) I."""
    mine, theirs = (sp.numer(x).free_symbols - states for x in (term, gain))
    return bool(mine & theirs) or not (mine or theirs)


def _changed(entries: Entries, changes: dict, sign: int) -> Entries:
    found = {}
    for place, pairs in sorted(changes.items()):
        entry = entries.get(place, sp.S.Zero)
        if len(pairs) == 1 and sign > 0 and entry == pairs[0][1]:
            found[place] = pairs[0][0]
        else:
            found[place] = sp.Add(*terms(entry), *(sign * (rate - rare) for rate, rare in pairs))
    return found
