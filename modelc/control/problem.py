"""A plant, its law and a Lyapunov function, in exact arithmetic and in error coordinates."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import sympy as sp

from modelc.algebra.intervals import EVERYTHING, Box, intersect
from modelc.algebra.numbers import decimals, substitute
from modelc.algebra.terms import bilinear, fresh_name, multiply_out, ordered
from modelc.control import fuzzy
from modelc.spec import Model, delayed, exact, t

Law = Mapping[sp.Symbol, sp.Expr]


class Branch(NamedTuple):
    """One rule. A plain law is a single branch with an empty premise."""

    premise: fuzzy.Premise
    law: Law


@dataclass(frozen=True)
class LyapunovProblem:
    """What is to be certified.

    Attributes:
        plant: The open loop. For synchronisation it holds the master too.
        reference: For each controlled state, its target or its master's state.
        Q: The matrix of V = e'Qe / 2.
        start: When control begins, if not at once.
        domain: Bounds on controlled states, on `error(state)`, or on the master's states.
        rounding: What is left of each equation without an input at a target that is an
            equilibrium only to rounding. It is taken off the plant.
        local: Whether convergence from near the target is enough, with no region to show for it.
    """

    plant: Model
    reference: Mapping[sp.Symbol, sp.Expr]
    Q: sp.Matrix
    start: sp.Expr | None = None
    domain: Box = field(default_factory=dict)
    branches: tuple[Branch, ...] = (Branch((), {}),)
    conjunction: str = "min"
    rounding: Law = field(default_factory=dict)
    local: bool = False

    @cached_property
    def values(self) -> dict[sp.Symbol, sp.Expr]:
        """The parameters' exact values."""
        return {symbol: exact(value) for symbol, value in self.plant.parameters.items()}

    @cached_property
    def rhs(self) -> dict[sp.Symbol, sp.Expr]:
        """The plant's exact right sides."""
        return dict(zip(self.plant.states, map(exact, self.plant.rhs), strict=True))

    @cached_property
    def formulas(self) -> list[sp.Expr]:
        """The plant's right sides, and the inputs of every branch."""
        return [*self.rhs.values(), *(u for branch in self.branches for u in branch.law.values())]

    @cached_property
    def names(self) -> set[str]:
        """The names that the plant uses."""
        return {"t", *self.plant.outputs, *(x.name for x in (*self.rhs, *self.values))}

    @cached_property
    def errors(self) -> dict[sp.Symbol, sp.Symbol]:
        """Each controlled state's error, which is the state itself if the target is the origin."""
        if all(value == 0 for value in self.reference.values()):
            return {x: x for x in self.reference}
        return {
            x: sp.Symbol(name, real=True) for x, name in self.label("e", self.reference).items()
        }

    def label(self, prefix: str, states: Iterable[sp.Symbol]) -> dict[sp.Symbol, str]:
        """Return the name prefix_x for each state x, changed where that is taken."""
        labels: dict[sp.Symbol, str] = {}
        for x in states:
            labels[x] = fresh_name(f"{prefix}_{x.name}", {*self.names, *labels.values()})
        return labels

    @cached_property
    def past(self) -> dict[sp.Expr, sp.Symbol]:
        """A variable for each delayed term: the error then, or the master's state then."""
        delays = ordered({term.args[1] for side in self.formulas for term in side.atoms(delayed)})
        return {
            delayed(x, delay): sp.Symbol(
                fresh_name(f"{self.errors.get(x, x).name}(t - {decimals(delay)})", self.names),
                real=True,
            )
            for delay in delays
            for x in self.rhs
        }

    @cached_property
    def _coordinates(self) -> dict[sp.Expr, sp.Expr]:
        change: dict[sp.Expr, sp.Expr] = {x: e + self.reference[x] for x, e in self.errors.items()}
        for term, variable in self.past.items():
            x, delay = term.args
            reference = self.reference.get(x, sp.S.Zero)
            change[term] = variable + self.past.get(delayed(reference, delay), reference)
        return change

    def in_errors(self, expression: sp.Expr) -> sp.Expr:
        """Rewrite an expression in the states as one in the errors."""
        return expression.xreplace(self._coordinates)

    def in_states(self, expression: sp.Expr) -> sp.Expr:
        """Rewrite an expression in the present errors as one in the states."""
        return expression.xreplace({e: x - self.reference[x] for x, e in self.errors.items()})

    def at_values(self, expression: sp.Expr) -> sp.Expr:
        """Put in the parameters' values."""
        return substitute(exact(expression), self.values)

    def drift(self, state: sp.Symbol) -> sp.Expr:
        """Return the derivative of a state's reference."""
        return self.rhs.get(self.reference[state], sp.S.Zero)

    def dynamics(self, law: Law) -> list[sp.Expr]:
        """Return the derivatives of the errors under `law`."""
        sides = (self.rhs[x] + law.get(x, 0) - self.rounding.get(x, 0) for x in self.errors)
        return [self.in_errors(f - self.drift(x)) for f, x in zip(sides, self.errors, strict=True)]

    def derivative(self, law: Law) -> sp.Expr:
        """Return W = e'Q De, expanded."""
        return bilinear(self.errors.values(), self.Q, map(multiply_out, self.dynamics(law)))

    @cached_property
    def weights(self) -> list[sp.Expr]:
        """Each branch's weight, in the states."""
        return [fuzzy.weight(branch.premise, self.conjunction) for branch in self.branches]

    @cached_property
    def total_weight(self) -> sp.Expr:
        """The sum of the weights."""
        return fuzzy.total_weight([branch.premise for branch in self.branches], self.conjunction)

    def blend(self, values: list[sp.Expr]) -> sp.Expr:
        """Return the weighted average of one value for each branch."""
        return fuzzy.blend(values, self.weights, self.total_weight)

    @cached_property
    def law(self) -> dict[sp.Symbol, sp.Expr]:
        """The input to each actuated state, blended over the branches."""
        laws = [branch.law for branch in self.branches]
        actuated = [x for x in self.reference if any(x in law for law in laws)]
        return {x: self.blend([law.get(x, sp.S.Zero) for law in laws]) for x in actuated}

    @cached_property
    def begin(self) -> sp.Expr:
        """The time from which the law acts, rounded down if it is irrational."""
        start = self.plant.t_span[0] if self.start is None else self.start
        value = max(self.at_values(start), exact(self.plant.t_span[0]))
        return value if value.is_Rational else sp.floor(value * 10**12) / 10**12

    def axis(self, variable: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
        """Write a state or an error as an independent variable plus a rational offset."""
        offset, rest = self.at_values(self.in_errors(variable)).as_coeff_Add()
        return rest, offset

    @cached_property
    def box(self) -> Box:
        """Bounds on time, on the present and past errors, and on the master's states."""
        box = {t: (self.begin, sp.oo)}
        for variable, (low, high) in self.domain.items():
            axis, offset = self.axis(variable)
            if not axis.is_Symbol:  # The target is irrational: round the box outwards.
                constant, axis = (axis + offset).as_independent(*axis.free_symbols, as_Add=True)
                offset = sp.floor(constant * 10**12) / 10**12
                low -= sp.Rational(1, 10**12)
            box[axis] = intersect(box.get(axis, EVERYTHING), (low - offset, high - offset))
        return box | {past: box[now] for past, now in self.present.items() if now in box}

    @cached_property
    def present(self) -> dict[sp.Symbol, sp.Symbol]:
        """The present counterpart of each delayed variable."""
        return {v: self.errors.get(term.args[0], term.args[0]) for term, v in self.past.items()}

    @cached_property
    def small(self) -> tuple[sp.Symbol, ...]:
        """The variables that vanish at the target: the errors, present and past."""
        errors = tuple(self.errors.values())
        return (*errors, *(past for past, now in self.present.items() if now in errors))

    def premise_on_axes(self, branch: Branch) -> fuzzy.Premise:
        """Return a branch's premise in terms of independent variables."""
        places = ((self.axis(variable), shape) for variable, shape in branch.premise)
        return tuple((axis, shape.shifted(-offset)) for (axis, offset), shape in places)

    @cached_property
    def weights_on_axes(self) -> list[sp.Expr]:
        """Each branch's weight, in independent variables."""
        return [fuzzy.weight(self.premise_on_axes(b), self.conjunction) for b in self.branches]

    def support(self, branch: Branch) -> Box | None:
        """Return a box outside which a branch never fires, or None if it fires nowhere."""
        box = dict(self.box)
        for axis, shape in self.premise_on_axes(branch):
            if axis.is_Symbol:
                box[axis] = intersect(box.get(axis, EVERYTHING), (shape.a, shape.d))
        return box if all(low <= high for low, high in box.values()) else None
