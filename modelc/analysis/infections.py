"""Splitting the linearised infected equations into new infections F and other flows V.

The split reads the multiplied-out derivatives, so it does not depend on how terms are grouped. A
gain that another infected state pays for is a transfer. Every other gain is a new infection.

This is on the path of every build, so it is bounded by size alone and is the same on every run.
"""

import functools
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace

import sympy as sp

from modelc.analysis.expressions import Expansion, TooLarge, as_number, split, terms
from modelc.analysis.polynomials import tidy
from modelc.analysis.system import Equations, System
from modelc.runtime.reproduction import undefined
from modelc.spec import delayed, t

Entries = dict[tuple[int, int], sp.Expr]


@dataclass(frozen=True)
class Outbreak:
    """The ingredients of R0 in symbols.

    Attributes:
        infected: The places of the infected states, which number the rows of `new` and `flows`.
        new, flows: The entries of F and V that are not zero.
        start: The initial state with the infected returned to the states that they came from.
        rates: The right side without infection, by place, of each state that R0 needs to settle.
        others: The same for the remaining states that are neither infected nor given.
        leaks: The right sides of the infected states without infection, which should be zero.
    """

    infected: tuple[int, ...]
    new: Entries
    flows: Entries
    start: tuple[sp.Expr, ...]
    rates: dict[int, sp.Expr]
    others: dict[int, sp.Expr]
    leaks: tuple[sp.Expr, ...]


@dataclass(frozen=True)
class _Flow:
    """A term `root` of one derivative, with the terms that only scale it: b S in (1 - u) b S."""

    row: int
    column: int
    root: sp.Expr
    total: sp.Expr
    gain: bool


def find_outbreak(system: System) -> Outbreak:
    """Derive the ingredients of R0, or raise a UsageError that says why it is undefined."""
    model, equations = system.model, system.equations
    if not model.infected:
        undefined("the spec has no `infected` states")
    infected = tuple(model.states.index(x) for x in model.infected)
    try:
        jacobian, parts, resting = _linearised(equations, infected)
    except TooLarge:
        undefined("the infected equations are too long to multiply out")
    size = _Sizes(system)
    flows = [flow for place, entry in parts.items() for flow in _gather(place, entry, size)]
    transfers = _transfers(flows, size, functools.partial(_is_depleted, equations, infected))
    new = [flow for flow in flows if flow.gain and flow not in transfers]
    entries = _given_infections(system, infected) if model.new_infections else _sum(new)
    rest = {
        place: -sp.Add(*parts.get(place, ()), *(-x for x in terms(entries.get(place, sp.S.Zero))))
        for place in sorted(jacobian.keys() | entries.keys())
    }
    start = _start(system, infected, new, transfers)
    leaks = tuple(resting[i] for i in infected)
    settled = {*infected, *map(model.states.index, model.disease_free)}
    moving = {i: rate for i, rate in enumerate(resting) if i not in settled}
    needed = _needed(equations, [*entries.values(), *rest.values(), *leaks], moving)
    used = [*entries.values(), *rest.values(), *(moving[i] for i in needed)]
    if any(part.has(t) for part in used):
        undefined("the infection depends on t, and the method needs constant rates")
    if any(part.has(sp.nan, sp.zoo, sp.oo, -sp.oo, sp.AccumBounds) for part in used):
        undefined("the equations have no derivative at the disease-free state")
    return Outbreak(
        infected=infected,
        new={place: _short(entry) for place, entry in sorted(entries.items())},
        flows={place: _short(entry) for place, entry in rest.items() if entry != 0},
        start=start,
        rates={i: moving[i] for i in needed},
        others={i: rate for i, rate in moving.items() if i not in needed},
        leaks=leaks,
    )


def slopes(equations: Equations, rates: Mapping[int, sp.Expr]) -> Entries:
    """Return the derivatives of some states' `rates` by the same states."""
    expansion = Expansion([equations.x[i] for i in rates])
    found = ((i, expansion.gradient(rate)) for i, rate in rates.items())
    return dict(
        sorted(((i, equations.places[x][1]), d) for i, row in found for x, d in row.items())
    )


@functools.lru_cache(maxsize=4096)
def _short(entry: sp.Expr) -> sp.Expr:
    return tidy(entry) if entry.is_Add and len(entry.free_symbols) <= 30 else entry


def _without_infection(equations: Equations, infected: tuple[int, ...]) -> Expansion:
    states = [equations.x[i] for i in infected]
    return Expansion(states, dict.fromkeys(states, sp.S.Zero))


def _derivatives(
    equations: Equations, infected: tuple[int, ...], expansion: Expansion, sides: Iterable[sp.Expr]
) -> Entries:
    columns = {equations.x[i]: k for k, i in enumerate(infected)}
    rows = enumerate(map(expansion.gradient, sides))
    return dict(sorted(((row, columns[x]), d) for row, found in rows for x, d in found.items()))


@functools.lru_cache(maxsize=32)
def _linearised(
    equations: Equations, infected: tuple[int, ...]
) -> tuple[Entries, dict[tuple[int, int], list[sp.Expr]], list[sp.Expr]]:
    """Return the infected block of the Jacobian, its terms, and all right sides, without infection."""
    expansion = _without_infection(equations, infected)
    jacobian = _derivatives(equations, infected, expansion, (equations.steady[i] for i in infected))
    parts = {place: _cancelled_terms(entry, set(equations.x)) for place, entry in jacobian.items()}
    return jacobian, parts, [expansion.value(side) for side in equations.steady]


def _cancelled_terms(entry: sp.Expr, states: set[sp.Symbol]) -> list[sp.Expr]:
    """Multiply out, and undo a common denominator: g S/(S + R) + g R/(S + R) is g."""
    shapes = defaultdict(list)
    for term in terms(entry):
        coefficient, shape = split(term, states)
        number, symbols = coefficient.as_coeff_Mul()
        shapes[symbols].append(number * shape)
    found = []
    for symbols, group in shapes.items():
        divided = len(group) > 1 and any(sp.denom(shape) != 1 for shape in group)
        found += [symbols * shape for shape in (terms(tidy(sp.Add(*group))) if divided else group)]
    return found


def _given_infections(system: System, infected: tuple[int, ...]) -> Entries:
    model, equations = system.model, system.equations
    given = (model.new_infections.get(x, sp.S.Zero) for x in model.infected)
    sides = (equations.inward(term.replace(delayed, lambda x, _: x)) for term in given)
    return _derivatives(equations, infected, _without_infection(equations, infected), sides)


class _Sizes:
    """Evaluates terms at the default parameters and a positive state. Zero counts as just above."""

    def __init__(self, system: System) -> None:
        self.states = set(system.x)
        values = {**system.values, **dict(zip(system.x, abs(system.y0), strict=True)), t: 0}
        self._values = {symbol: sp.Float(value or 1e-9) for symbol, value in values.items()}

    def __call__(self, term: sp.Expr) -> float:
        return as_number(term, self._values)

    def is_multiple(self, term: sp.Expr, root: sp.Expr) -> bool:
        """Tell whether `term` is `root` times parameters and numbers, none of which cancel."""
        mine, theirs = (x.as_coeff_Mul()[1].as_powers_dict() for x in (term, root))
        ratio = term / root
        if not ratio.free_symbols.isdisjoint(self.states):
            return False
        return all(base == 1 or base in mine or not ratio.has(base) for base in theirs)


def _gather(place: tuple[int, int], parts: list[sp.Expr], size: _Sizes) -> list[_Flow]:
    """Join each term to a simpler one of which it is a multiple, unless that turns its sign."""
    flows: list[_Flow] = []
    for term in sorted(parts, key=lambda x: (len(x.free_symbols), -abs(size(x)))):
        for i, flow in enumerate(flows):
            if flow.root.free_symbols and size.is_multiple(term, flow.root):
                flows[i] = replace(flow, total=flow.total + term)
                break
        else:
            flows.append(_Flow(*place, term, term, not size(term) < 0))
    kept = []
    for flow in flows:
        if size(flow.total) / (size(flow.root) or 1) < -1e-12:
            kept += [_Flow(*place, x, x, not size(x) < 0) for x in sp.Add.make_args(flow.total)]
        else:
            kept.append(flow)
    if place[0] != place[1] and any(flow.gain for flow in kept):
        # Between two states there is no loss: (b1 - b2) S is one gain.
        for loss in [flow for flow in kept if not flow.gain]:
            kept.remove(loss)
            host = max((flow for flow in kept if flow.gain), key=lambda flow: size(flow.total))
            kept[kept.index(host)] = replace(host, total=host.total + loss.total)
    return kept


def _transfers(flows: list[_Flow], size: _Sizes, depleted: Callable[[_Flow], bool]) -> list[_Flow]:
    """Return the gains that are the whole, or a share, of a loss from another infected state."""
    columns = defaultdict(list)
    for flow in flows:
        columns[flow.column].append(flow)
    found: list[_Flow] = []
    for loss in (flow for flow in flows if flow.row == flow.column and not flow.gain):
        budget = -size(loss.total) * (1 + 1e-12)
        gains = [g for g in columns[loss.column] if g.gain and g.row != g.column and g not in found]
        shares = [g for g in gains if size.is_multiple(g.root, loss.root)]
        for gain in sorted(shares, key=lambda g: len(g.root.free_symbols)):
            same = gain.root.free_symbols and (gain.root / loss.root).is_number
            if size(gain.total) <= budget and (same or not depleted(gain)):
                found.append(gain)
                budget -= size(gain.total)
    return found


def _is_depleted(equations: Equations, infected: tuple[int, ...], flow: _Flow) -> bool:
    """Tell whether a gain falls as its own state fills, which marks contact, as in b (N - x) y."""
    own, source = (equations.x[infected[k]] for k in (flow.row, flow.column))
    slope = (
        Expansion([source]).gradient(equations.steady[infected[flow.row]]).get(source, sp.S.Zero)
    )
    return any(x.could_extract_minus_sign() and sp.numer(x).has(own) for x in terms(slope))


def _sum(flows: list[_Flow]) -> Entries:
    entries: Entries = {}
    for flow in flows:
        entries[flow.row, flow.column] = entries.get((flow.row, flow.column), 0) + flow.total
    return entries


def _start(
    system: System, infected: tuple[int, ...], new: list[_Flow], transfers: list[_Flow]
) -> tuple[sp.Expr, ...]:
    """Return each initial infected to the largest state whose members it could have been."""
    equations, start = system.equations, list(system.initial)
    sources: dict[int, set[int]] = defaultdict(set)
    for flow in new:
        for x in sp.numer(flow.root).free_symbols & set(system.x):
            if equations.steady[equations.places[x][1]].has(system.x[infected[flow.column]]):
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


def _needed(equations: Equations, uses: list[sp.Expr], moving: dict[int, sp.Expr]) -> list[int]:
    """Return the places of the `moving` states that `uses` depend on, directly or not."""
    found: set[int] = set()
    while uses:
        places = {equations.places[x][1] for x in uses.pop().free_symbols if x in equations.places}
        uses += [moving[i] for i in places & moving.keys() - found]
        found |= places & moving.keys()
    return sorted(found)
