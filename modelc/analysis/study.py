"""A model in the form that analyses work on.

States and parameters are renamed x0, x1, ... and p0, p1, ..., so no name or assumption of the
user's can matter, and floats are made exact. What does not depend on the parameters' values is
kept, so that variants of one model share it.
"""

import functools
from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from modelc.algebra.linear import Weights
from modelc.algebra.numbers import as_meant, substitute
from modelc.analysis.equations import RightSides
from modelc.analysis.evaluation import Array, as_number
from modelc.analysis.runs import run_until
from modelc.analysis.timeline import (
    Sides,
    acting,
    after_switches,
    recurring,
    without_idle_forcing,
)
from modelc.analysis.totals import carried_over, find_totals
from modelc.errors import UsageError
from modelc.runtime import Solution
from modelc.spec import Model, t
from modelc.spec.lookup import Lookup
from modelc.spec.model import require_model

ROUNDING = 1e-14
NEVER_RESTS = "{}, so equilibria, their stability and Hopf points do not apply."

_equations = functools.lru_cache(maxsize=32)(RightSides)


class PreparedModel:
    """A model's equations with its values. `prepare` makes one, and every analysis takes it.

    Attributes:
        values: The parameters, exactly.
        p: The parameters as floats.
        sides: The right sides that are analysed, in the model's own symbols.
        before: In an `eventual` model, the one whose switches and events led to it.
    """

    def __init__(self, model: Model, sides: Sides, before: "PreparedModel | None" = None) -> None:
        self.model, self.sides, self.before = model, sides, before
        self.equations = _equations(model.states, tuple(model.parameters), sides, model.delays)
        self.x = self.equations.x
        self.values = dict(
            zip(self.equations.p, map(_exact, model.parameters.values()), strict=True)
        )
        self.p = np.array([float(value) for value in self.values.values()])

    @cached_property
    def initial(self) -> tuple[sp.Expr, ...]:
        """The initial state in parameters. After switches, it is one with the last totals."""
        if self.before:
            return carried_over(self.before, self)
        return tuple(self.equations.inward(self.model.initial[x]) for x in self.model.states)

    @cached_property
    def y0(self) -> Array:
        """The initial state."""
        return np.array([self.number(value) for value in self.initial])

    @cached_property
    def weights(self) -> Array:
        """The rows c0, c1 and power, with a column for each state."""
        known = {
            op: [self.number(self.equations.inward(part)) for part in (op.c0, op.c1, op.power)]
            for op in set(self.model.operators)
        }
        return np.array([known[operator] for operator in self.model.operators]).T

    @cached_property
    def _ending(self) -> tuple[Sides, float]:
        """The right sides after the last switch or timed event, and when that is."""
        values = {symbol: _exact(value) for symbol, value in self.model.parameters.items()}
        sides, last = after_switches(self.sides, values)
        times = (as_number(time, values) for event in acting(self.model) for time in event.at)
        return sides, max([last, *times])

    @property
    def last_switch(self) -> float:
        """When time last switches a term or sets off an event, or -inf."""
        return self._ending[1]

    @property
    def settles(self) -> bool:
        """Whether the equations end up free of t, and no event recurs for ever."""
        return not recurring(self.model) and not any(side.has(t) for side in self._ending[0])

    @cached_property
    def run(self) -> Solution:
        """A run past the last switch, and through the whole span if events have conditions."""
        start, end = self.model.t_span
        last = max(self.last_switch, start)
        beyond = last + 1e-6 * max(abs(last), end - start)
        conditional = any(event.when is not None for event in acting(self.model))
        run = run_until(self.model, max(beyond, end) if conditional else beyond)
        if run.t[-1] < last:
            raise UsageError(
                f"An event stops the run at t = {run.t[-1]:g}, before the last switch, so what the "
                "switches leave is unknown."
            )
        return run

    @cached_property
    def eventual(self) -> "PreparedModel":
        """The model as its switches and events leave it, if it `settles`. That may take a `run`."""
        model, events = self.model, acting(self.model)
        if not self.settles or (self.equations.autonomous and not events):
            return self
        changes = {}
        if any(symbol in model.parameters for event in events for symbol in event.set):
            last = self.run._parameters_at(np.array([np.inf]))[0].tolist()
            pairs = zip(model.parameters.items(), last, strict=True)
            changes = {symbol: new for (symbol, old), new in pairs if new != float(old)}
        after = model.replace(parameters=changes, events=()) if events else model
        return PreparedModel(after, self._ending[0], self)

    @cached_property
    def conserved(self) -> list[Weights]:
        """A basis of the weighted sums of states that never change, in row echelon form."""
        return find_totals(self)

    @cached_property
    def totals(self) -> Array:
        """The weights of the `conserved` totals, as the rows of a matrix."""
        return np.array(self.conserved, float).reshape(-1, len(self.x))

    @cached_property
    def pivots(self) -> Array:
        """The place of each total's first state, whose equation the others imply."""
        return (self.totals != 0).argmax(axis=1)

    @property
    def allowance(self) -> float:
        """The factor by which limits on numerical work grow for a model of many states."""
        return max(1.0, (len(self.x) / 100) ** 2)

    def number(self, expression: sp.Expr) -> float:
        """Evaluate an expression in the parameters."""
        return as_number(expression, self.values)

    def at_values(self, expression: sp.Expr) -> sp.Expr:
        """Put in the parameters' exact values."""
        return substitute(expression, self.values)

    def table(self, entries: Iterable[Any]) -> Lookup[sp.Symbol, Any]:
        """Key one entry for each state by the model's own symbols."""
        return Lookup(zip(self.model.states, entries, strict=True))

    def autonomous(self) -> "PreparedModel":
        """Return the `eventual` model, or raise a UsageError if the model never `settles`."""
        for event in recurring(self.model):
            raise UsageError(NEVER_RESTS.format(f"T{event.title[1:]} recurs for ever"))
        if not self.settles:
            raise UsageError(NEVER_RESTS.format("The equations depend on t"))
        return self.eventual


AnyModel = Model | PreparedModel


def prepare(model: AnyModel) -> PreparedModel:
    """Prepare a model, unless it is prepared. Terms in t that a parameter of 0 turns off go."""
    if isinstance(model, PreparedModel):
        return model
    require_model(model, "Analysis")
    return PreparedModel(model, without_idle_forcing(model))


def _exact(value: Any) -> sp.Rational:
    return as_meant(value if isinstance(value, int | sp.Rational) else float(value))
