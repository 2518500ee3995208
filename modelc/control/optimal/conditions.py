"""Pontryagin's conditions in symbols, as a paper states them."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import sympy as sp

from modelc.arguments import fresh_name
from modelc.control.optimal.problem import ControlProblem
from modelc.document import Aligned, Block, Heading, Inline, Line, Math, Record, listed, symbol
from modelc.document.formulas import in_order, latex, text
from modelc.spec import Model, Operator, t
from modelc.spec.expressions import differentiate
from modelc.spec.lookup import Lookup
from modelc.spec.model import names_in

_MAX_SHOWN = 60


@dataclass(frozen=True)
class Adjoint:
    """The equation of one state's adjoint: its right-sided derivative equals `rate`.

    Attributes:
        rate: The derivative of H by the state.
        advanced: For each delay, the derivative of H by the delayed state. It is added to the rate
            at t plus that delay, as long as that lies within the span.
        final: The derivative of the final cost by the state.
    """

    symbol: sp.Symbol
    rate: sp.Expr
    advanced: tuple[tuple[sp.Expr, sp.Expr], ...]
    final: sp.Expr
    _operator: Operator
    _power: float
    _jumps: bool

    @property
    def _is_ordinary(self) -> bool:
        return self._operator.order == 1 and self._operator.c1 == 1

    def _right_sided(self, letter: str, order: sp.Expr, tag: str = "") -> Math:
        mark = rf"^{{\mathrm{{{tag}}}}}" if tag else ""
        formula = (
            f"{{}}_{{t}}{mark}{letter}_{{{_END.latex}}}^{{{latex(order)}}} {latex(self.symbol)}"
        )
        return Math(f"{tag and tag + ' '}{letter}_right^({text(order)}) {self.symbol}", formula)

    def equation(self) -> tuple[Inline, Inline]:
        """Return the two sides. With a final cost, the derivative is of Riemann and Liouville."""
        sign = -1 if self._is_ordinary else 1
        side: list[Inline] = [sign * self.rate]
        for delay, term in self.advanced:
            later = Math(f"] at t + {text(delay)}", rf"\Big]_{{t + {latex(delay)}}}")
            side += [Math(" + [", r"{}+\Big["), sign * term, later]
        if self._is_ordinary:
            return Math(f"d{self.symbol}/dt", rf"\frac{{d {latex(self.symbol)}}}{{dt}}"), side
        tag = self._operator.tag
        if self.final != 0:
            tag = {"C": "RL", "ABC": "ABR"}.get(tag, f"{tag}R")
        return self._right_sided("D", self._operator.order, tag), side

    def ends(self) -> Iterator[Inline]:
        """Yield the conditions at the end of the span."""
        name, operator = symbol(self.symbol.name), self._operator
        if self._is_ordinary or self.final == 0:
            yield [_at_end(name), " = ", self.final]
            if self._power > 1:
                yield [_at_end(name, "'"), " = ", sp.S.Zero]
        elif operator.c0 != 0 or operator.c1 != 1:
            age = sp.Symbol("t_end") - t
            kernel = operator.c1 * age ** (operator.power - 1) / sp.gamma(operator.power)
            yield ["the integral form of ", self.symbol, " gains the term ", kernel * self.final]
        elif self._power <= 1:
            yield [_at_end(self._right_sided("I", 1 - operator.order)), " = ", self.final]
        else:
            yield [_at_end(self._right_sided("D", operator.order - 1, "RL")), " = ", self.final]
            yield [_at_end(self._right_sided("I", 2 - operator.order)), " = ", sp.S.Zero]


_END = Math("t_end", r"t_{\mathrm{end}}")


def _at_end(function: Math, prime: str = "") -> Math:
    return Math(f"{function}{prime}({_END})", f"{function.latex}{prime}({_END.latex})")


@dataclass(frozen=True)
class Law:
    """What minimising H says of one control.

    Attributes:
        slope: The derivative of H by the control. If H is `linear` in it, the switching function.
        formula: The control, within its bounds, if `slope` = 0 could be solved for it.
    """

    slope: sp.Expr
    linear: bool
    formula: sp.Expr | None


@dataclass(frozen=True)
class Conditions(Record):
    """The Hamiltonian, the adjoints by state, the laws by control, and the limits' multipliers."""

    hamiltonian: sp.Expr
    adjoints: Mapping[sp.Symbol, Adjoint]
    laws: Mapping[sp.Symbol, Law]
    multipliers: tuple[sp.Symbol, ...]
    _terms: tuple[sp.Expr, ...] = ()  # Of the Hamiltonian, in the order of the equations.

    def document(self) -> Iterator[Block]:
        yield Heading("Optimality conditions")
        if len(self.adjoints) > _MAX_SHOWN:
            yield Line(f"They are not printed for more than {_MAX_SHOWN} states.")
            return
        yield Aligned([(_H, in_order(self._terms) or self.hamiltonian)])
        if self.multipliers:
            rule = "A multiplier is never negative, and is 0 where its limit is not reached"
            yield Line([rule, ": ", listed(self.multipliers), "."])
        yield from self._adjoints()
        if formulas := [
            (u, law.formula) for u, law in self.laws.items() if law.formula is not None
        ]:
            yield Line(["Within the bounds, ", _H, " is least at"])
            yield Aligned(formulas)
        for control, law in self.laws.items():
            if law.formula is None:
                yield from _unsolved(control, law)

    def _adjoints(self) -> Iterator[Block]:
        adjoints = self.adjoints.values()
        sided = "" if all(x._is_ordinary for x in adjoints) else ", with right-sided derivatives"
        yield Line(f"The adjoints run backwards from the end{sided}:")
        yield Aligned([adjoint.equation() for adjoint in adjoints])
        yield Line(["At the end, ", listed(end for x in adjoints for end in x.ends()), "."])
        if any(adjoint.advanced for adjoint in adjoints):
            yield Line("A term in brackets is taken at the later time, and is 0 past the end.")
        if any(adjoint._jumps for adjoint in adjoints):
            yield Line("An adjoint jumps from its end value, as its state does from its first.")
        if any(adjoint._jumps and adjoint.final != 0 for adjoint in adjoints):
            yield Line(
                "In the derivatives of the final cost, a state that jumps counts as a function of "
                "what its right side reads at that instant."
            )


_H = Math("H", r"\mathcal{H}")


def _unsolved(control: sp.Symbol, law: Law) -> Iterator[Block]:
    slope = Math(f"dH/d{control}", rf"\frac{{\partial {_H.latex}}}{{\partial {latex(control)}}}")
    if law.linear:
        rule = (
            " is at its lower bound where this switching function is positive, and at its upper "
            "bound where it is negative. Where it stays at 0, the arc is singular:"
        )
    else:
        rule = " makes this 0 between its bounds. No formula for it was found."
    yield Line([control, rule])
    yield Aligned([(slope, law.slope)])


def adjoint_names(model: Model) -> list[str]:
    """Name each state's adjoint."""
    return _fresh([f"lambda_{state.name}" for state in model.states], model)


def _fresh(wanted: list[str], model: Model) -> list[str]:
    taken = names_in(model)
    names: list[str] = []
    for name in wanted:
        names.append(fresh_name(name, {*taken, *names}))
    return names


def multiplier_names(problem: ControlProblem) -> list[str]:
    """Name the multiplier of each cap, and then that of each budget."""
    limits = {"eta": problem.objective.caps, "nu": problem.objective.budgets}
    wanted = [f"{letter}_{k + 1}" for letter, kind in limits.items() for k in range(len(kind))]
    return _fresh(wanted, problem.model)


def derive(problem: ControlProblem, convex: Mapping[sp.Symbol, bool]) -> Conditions:
    """Derive the conditions. `convex` tells in which controls H is so, along the optimum."""
    model, objective = problem.model, problem.objective
    symbols = [sp.Symbol(name) for name in adjoint_names(model)]
    multipliers = [sp.Symbol(name) for name in multiplier_names(problem)]
    limited = [*(x - limit for x, limit in objective.caps.items()), *objective.budgets]
    pairs = zip([*symbols, *multipliers], [*model.rhs, *limited], strict=True)
    parts = [(sp.S.One, objective.running), *pairs]

    def slope(variable: sp.Expr) -> sp.Expr:
        return sp.Add(*(factor * differentiate(part, variable) for factor, part in parts))

    adjoints = {}
    for k, state in enumerate(model.states):
        advanced = tuple((x.args[1], slope(x)) for x in problem.lagged if x.args[0] == state)
        final, posed = differentiate(objective.final, state), problem.posed.operators[k]
        adjoints[state] = Adjoint(
            symbols[k], slope(state), advanced, final, model.operators[k], posed.power, posed.c0 > 0
        )
    laws = {u: _solved(u, slope(u), ends, convex[u]) for u, ends in objective.controls.items()}
    terms = tuple(factor * part for factor, part in parts)
    return Conditions(
        sp.Add(*terms), Lookup(adjoints.items()), Lookup(laws.items()), tuple(multipliers), terms
    )


def _solved(control: sp.Symbol, slope: sp.Expr, ends: Any, convex: bool) -> Law:
    """Solve a slope of the form a + b u, which a quadratic cost gives, or a + b u^k for u >= 0."""
    powers = {x for x in slope.atoms(sp.Pow) if x.base == control and not x.exp.has(control)}
    low, high = ends
    unsigned = len(powers) == 1 and low is not None and low.is_nonnegative
    power, w = powers.pop() if unsigned else control, sp.Dummy()
    linear, formula = slope.xreplace({power: w}), None
    if convex and not linear.has(control) and not (factor := differentiate(linear, w)).has(w):
        formula = sp.factor_terms(-linear.xreplace({w: sp.S.Zero})) / factor
        if unsigned:
            root = sp.Max(0, formula, evaluate=False) ** (1 / power.exp)
            formula, low = root if power.exp.is_positive else None, low or None
    for kind, end in ((sp.Max, low), (sp.Min, high)):
        if formula is not None and end is not None:
            formula = kind(end, formula, evaluate=False)
    return Law(slope, not slope.has(control), formula)
