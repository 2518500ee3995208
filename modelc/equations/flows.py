"""Telling new infections from the other flows of the infected states."""

import functools
import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import sympy as sp

from modelc.algebra.derivatives import Expansion
from modelc.algebra.numbers import substitute
from modelc.algebra.switches import SWITCHES, on_side, switch_levels
from modelc.algebra.terms import terms
from modelc.equations import ExactModel, RightSides
from modelc.equations.evaluation import as_number, numeric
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


# Telling new infections from the other flows of the infected states.
#
# The rules read multiplied-out derivatives, so they do not depend on how terms are grouped. A gain
# that another infected state pays for is a transfer. Every other gain is a new infection.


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
