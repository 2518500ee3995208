"""A model's equations in the form that the compiler and the analyses both work on.

States and parameters are renamed x0, x1, ... and p0, p1, ..., so no name or assumption of the
user's can matter, and floats are made exact. What does not depend on the parameters' values is
kept, so that variants of one model share it.
"""

import functools
import itertools
from collections.abc import Callable, Iterable
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from modelc.algebra.derivatives import Expansion, differentiate
from modelc.algebra.floating import regular, stable
from modelc.algebra.numbers import as_meant, substitute
from modelc.algebra.switches import KINKS, STEPS
from modelc.algebra.terms import relabelled
from modelc.equations.evaluation import Array, Graph, as_number, magnitude, printed
from modelc.spec import Model, delayed, t
from modelc.spec.lookup import Lookup

MAX_SLOPES = 300  # Entries of the Jacobian that are worth deriving in symbols.


def _symbols(letter: str, count: int) -> tuple[sp.Symbol, ...]:
    return tuple(sp.Symbol(f"{letter}{i}", real=True) for i in range(count))


class RightSides:
    """The right sides, for any values of the parameters.

    Attributes:
        x, p: The states and the parameters.
        rhs: The right sides, with a symbol of its own for each delayed state.
        delays: The distinct delays.
        places: For each present or delayed state, (0 or 1 + the delay's index, the state's index).
        at_rest: The present state for each delayed one.
    """

    def __init__(self, states: tuple, parameters: tuple, rhs: tuple, delays: tuple) -> None:
        self.x, self.p = _symbols("x", len(states)), _symbols("p", len(parameters))
        self._inward = dict(zip(states + parameters, self.x + self.p, strict=True))
        self.delays = tuple(map(self.inward, delays))
        self.places = {x: (0, i) for i, x in enumerate(self.x)}
        used = {term for side in rhs for term in side.atoms(delayed)}
        for k, i, term in sorted(
            (delays.index(term.args[1]) + 1, states.index(term.args[0]), term) for term in used
        ):
            self._inward[term] = sp.Symbol(f"x{i}_{k}", real=True)
            self.places[self._inward[term]] = (k, i)
        self._outward = {new: old for old, new in self._inward.items()}
        self.at_rest = {lag: self.x[i] for lag, (k, i) in self.places.items() if k}
        self.rhs = tuple(map(self.inward, rhs))
        self.steady = tuple(side.xreplace(self.at_rest) for side in self.rhs)
        self.autonomous = not any(side.has(t) for side in self.rhs)

    def inward(self, expression: sp.Expr) -> sp.Expr:
        """Translate from the model's symbols."""
        return as_meant(relabelled(expression, self._inward))

    def outward(self, expression: Any) -> Any:
        """Translate to the model's symbols."""
        return relabelled(expression, self._outward)

    @cached_property
    def slopes(self) -> dict[tuple[int, int, int], sp.Expr]:
        """The Jacobians' non-zero entries by (delay, row, column), with delay 0 the present."""
        expansion = Expansion(self.places)
        return {
            (self.places[x][0], row, self.places[x][1]): slope
            for row, side in enumerate(self.rhs)
            for x, slope in expansion.gradient(side).items()
        }

    @cached_property
    def steady_slopes(self) -> tuple[sp.Expr, ...]:
        """The values of `slopes` on a constant history."""
        return tuple(slope.xreplace(self.at_rest) for slope in self.slopes.values())

    @cached_property
    def is_large(self) -> bool:
        """Whether work in symbols on the whole Jacobian would take too long."""
        counts = (len(side.free_symbols & self.places.keys()) for side in self.rhs)
        return any(count > MAX_SLOPES for count in itertools.accumulate(counts))

    @cached_property
    def _graph(self) -> Graph:
        sides = [stable(regular(side, self.places)) for side in self.rhs]
        return Graph(sides, (*self.places, *self.p), printed, len(self.places))

    def _point(self, y: Array, p: Array) -> Array:
        return np.r_[np.take(y, [i for _, i in self.places.values()]), p]

    @cached_property
    def smooth(self) -> bool:
        """Whether no function of a state has a corner or a jump."""
        rough = (part for side in self.rhs for part in side.atoms(*STEPS, *KINKS))
        return all(part.free_symbols.isdisjoint(self.places) for part in rough)

    @cached_property
    def _functions(self) -> list[Any]:
        """The rates and the slopes, and then the sizes of each before cancellation."""
        groups = (self.steady, self._regular_slopes())
        groups += tuple(tuple(map(magnitude, group)) for group in groups)  # type: ignore[assignment]
        return [printed(group, self.x, self.p) for group in groups]

    def _regular_slopes(self) -> tuple[sp.Expr, ...]:
        """Return `steady_slopes` in a form that has no 0/0 at a removable singularity."""
        sides = [regular(side, self.places) for side in self.rhs]
        column = {place: x for x, place in self.places.items()}
        return tuple(
            slope
            if sides[row] == self.rhs[row]
            else differentiate(sides[row], column[k, i]).xreplace(self.at_rest)
            for (k, row, i), slope in zip(self.slopes, self.steady_slopes, strict=True)
        )

    def rates(self, y: Array, p: Array, *, sizes: bool = False) -> Array:
        """Evaluate the right sides on a constant history, or their sizes before cancellation."""
        if self.is_large:
            return self._graph.values(self._point(y, p), sizes=sizes)
        return self._functions[2 if sizes else 0](y, p)

    def jacobians(self, y: Array, p: Array, *, sizes: bool = False) -> Array:
        """Evaluate the Jacobians by the present state and by the state at each delay."""
        matrices = np.zeros((1 + len(self.delays), len(y), len(y)))
        if self.is_large:
            delays, columns = zip(*self.places.values(), strict=True)
            matrices[delays, :, columns] = _from_above(
                lambda y, p: self._graph.jacobian(self._point(y, p), sizes=sizes), y, p
            ).T
        elif self.slopes:
            entries = _from_above(self._functions[3 if sizes else 1], y, p)
            matrices[tuple(zip(*self.slopes, strict=True))] = entries
        return matrices


def _from_above(function: Callable[[Array, Array], Array], y: Array, p: Array) -> Array:
    """Evaluate `function`. An entry such as x x^-0.5 at x = 0 takes its limit, if it has one."""
    values = function(y, p)
    if y.all() or not np.isnan(values).any():
        return values
    directions = np.random.default_rng(0).uniform(1, 2, (2, len(y))) * [[1e-75], [1e-150]]
    near, nearer = (function(np.where(y == 0, offset, y), p) for offset in directions)
    settled = np.isclose(near, nearer, rtol=1e-6, atol=0)
    limits = np.where(settled, nearer, np.where(abs(nearer) < 1e-6 * abs(near), 0.0, np.nan))
    return np.where(np.isnan(values), limits, values)


_right_sides = functools.lru_cache(maxsize=32)(RightSides)


class ExactModel:
    """A model's right sides with its exact values.

    Attributes:
        sides: The right sides, in the model's own symbols.
        values: The parameters, exactly.
        p: The parameters as floats.
    """

    def __init__(self, model: Model, sides: tuple[sp.Expr, ...]) -> None:
        self.model, self.sides = model, sides
        self.equations = _right_sides(model.states, tuple(model.parameters), sides, model.delays)
        self.x, exact = self.equations.x, map(exact_value, model.parameters.values())
        self.values = dict(zip(self.equations.p, exact, strict=True))
        self.p = np.array([float(value) for value in self.values.values()])

    @cached_property
    def initial(self) -> tuple[sp.Expr, ...]:
        """The initial state in parameters."""
        return tuple(self.equations.inward(self.model.initial[x]) for x in self.model.states)

    @cached_property
    def y0(self) -> Array:
        """The initial state."""
        return np.array([self.number(value) for value in self.initial])

    def number(self, expression: sp.Expr) -> float:
        """Evaluate an expression in the parameters."""
        return as_number(expression, self.values)

    def at_values(self, expression: sp.Expr) -> sp.Expr:
        """Put in the parameters' exact values."""
        return substitute(expression, self.values)

    def table(self, entries: Iterable[Any]) -> Lookup[sp.Symbol, Any]:
        """Key one entry for each state by the model's own symbols."""
        return Lookup(zip(self.model.states, entries, strict=True))


def exact_value(value: Any) -> sp.Rational:
    return as_meant(value if isinstance(value, int | sp.Rational) else float(value))
