"""A model as a function of the parameters that vary."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from modelc.algebra.derivatives import Expansion
from modelc.algebra.floating import regular
from modelc.algebra.numbers import as_meant
from modelc.analysis.equilibrium import Verdict
from modelc.analysis.r0 import r0_function
from modelc.analysis.stability import decide, is_differentiable
from modelc.analysis.stability.linearisation import Linear
from modelc.analysis.study import Study
from modelc.equations.evaluation import Array, numeric
from modelc.errors import SpecError, UsageError, abridged
from modelc.runtime.rest import vanishing_sums
from modelc.spec import Model

_PROBES = (0.381966, 0.0137, 0.9871)  # Shares of a range at which nothing special is likely.
_INSET = 1e-9


class Range(NamedTuple):
    """The values that one parameter takes."""

    name: str
    low: float
    high: float

    @property
    def is_wide(self) -> bool:
        """Whether it is better spaced by ratios than by differences."""
        return 0 < 100 * self.low <= self.high

    def at(self, shares: Any) -> Array:
        """Return the values at some shares of the way from `low` to `high`."""
        if self.is_wide:
            return self.low * (self.high / self.low) ** np.asarray(shares)
        return self.low + (self.high - self.low) * np.asarray(shares)

    def share(self, values: Any) -> Array:
        """Undo `at`."""
        if self.is_wide:
            return np.log(np.asarray(values) / self.low) / np.log(self.high / self.low)
        return (np.asarray(values) - self.low) / (self.high - self.low)

    def rounded(self, share: float) -> float:
        """Return a short decimal near `at(share)`, which keeps exact algebra quick."""
        value = float(self.at(share))
        return round(value, 6 - int(np.floor(np.log10(self.scale(value)))))

    def scale(self, value: float) -> float:
        """Return the size of a large change near `value`."""
        span = self.high - self.low
        return min(span, 4 * abs(value) + (span / 20 if self.low <= 0 <= self.high else 0))

    @property
    def inside(self) -> tuple[float, float]:
        """The ends, moved in a little: at a rate of 0, say, equilibria need not be isolated."""
        return self.low + _INSET * self.scale(self.low), self.high - _INSET * self.scale(self.high)


class Family:
    """The equations of rest, with one equation of each conserved total replaced by its value.

    Its methods take u: the state, and then a value for each of `ranges`.

    Attributes:
        system: The model that holds in the end, at ordinary values within the ranges.
        varied: The symbols of the ranges in its equations.
        infected: The places of the infected states.
    """

    def __init__(self, model: Model, ranges: Sequence[Range]) -> None:
        self.model, self.ranges, self.n = model, tuple(ranges), len(model.states)
        names = [symbol.name for symbol in model.parameters]
        self._places = [names.index(x.name) for x in ranges]
        for end in ([x.low for x in ranges], [x.high for x in ranges]):
            self._variant(end)
        probes = [[x.rounded(s + k / 997) for k, x in enumerate(ranges)] for s in _PROBES]
        self.system = Study.of(self._variant(probes[0])).autonomous()
        self.equations = self.system.equations
        self.varied = [self.equations.p[k] for k in self._places]
        self.infected = [model.states.index(x) for x in model.infected]
        self.pivots = self.system.pivots
        self._weights_move = True  # Until the probes have shown otherwise.
        self._weights_move = bool(sum(map(self._compare, probes[1:])))
        self._totals = lru_cache(maxsize=16)(self._find_totals)

    def _variant(self, values: Sequence[float]) -> Model:
        changes = {x.name: float(value) for x, value in zip(self.ranges, values, strict=True)}
        try:
            return self.model.replace(parameters=changes)
        except SpecError as error:
            raise UsageError("The range goes too far. {} {}".format(*error.args)) from error

    def system_at(self, values: Sequence[float]) -> Study:
        """Prepare the equations at some values of the ranges. Its `model` keeps the old values."""
        system = Study(self.system.model, self.system.sides)
        system.values = self.system.values | dict(
            zip(self.varied, map(as_meant, values), strict=True)
        )
        system.p, system.initial = self.p(values), self.system.initial
        if not self._weights_move:
            system.conserved = self.system.conserved
        return system

    def _compare(self, values: Sequence[float]) -> bool:
        """Tell whether the totals have other weights at `values`. Refuse any other difference."""
        names, first = " and ".join(x.name for x in self.ranges), self.system
        system = (
            Study.of(self._variant(values)).autonomous() if first.before else self.system_at(values)
        )
        if system.before and (
            system.sides != first.sides
            or not np.allclose(system.p, self.p(values), rtol=1e-12, atol=0)
            or (system.conserved and system.initial != system.before.initial)
        ):
            raise UsageError(
                f"Cannot follow equilibria in {names}: what the switches and events leave depends "
                "on the run. Use a model of the last period alone, with the totals that it has."
            )
        if not np.array_equal(system.totals != 0, first.totals != 0):
            raise UsageError(
                f"Cannot follow equilibria in {names}: a total is conserved in only part of the "
                "range, as it is up to order 1. Split the range there."
            )
        return system.conserved != first.conserved

    def p(self, values: Any) -> Array:
        """Return all the parameters."""
        p = self.system.p.copy()
        p[self._places] = values
        return p

    def _in_parameters(self, expressions: Any) -> Callable[[Array], Array]:
        parts = tuple(expressions)
        if any(part.has(*self.varied) for part in parts):
            return numeric(parts, self.equations.p)
        constant = np.array([self.system.number(part) for part in parts])
        return lambda _: constant

    @cached_property
    def _delays(self) -> Callable[[Array], Array]:
        return self._in_parameters(self.equations.delays)

    @cached_property
    def _initial(self) -> Callable[[Array], Array]:
        return self._in_parameters(self.system.initial)

    @cached_property
    def _weights(self) -> Callable[[Array], Array]:
        parts = (getattr(op, x) for x in ("c0", "c1", "power") for op in self.model.operators)
        return self._in_parameters(map(self.equations.inward, parts))

    def totals(self, values: Array) -> tuple[Array, Array]:
        """Return the weights of the conserved totals, as rows, and the values of the totals."""
        return self._totals(tuple(values))

    def _find_totals(self, values: tuple[float, ...]) -> tuple[Array, Array]:
        """Weights that depend on the parameters are those that cancel the rates at some states."""
        p, totals = self.p(values), self.system.totals.copy()
        if self._weights_move:
            states = np.random.default_rng(0).uniform(0.1, 1, (self.n + 5, self.n))
            rates = np.array([self.equations.rates(y, p) for y in states * self._size])
            for row in totals if np.isfinite(rates).all() else ():
                for found in vanishing_sums(rates[:, row != 0])[0][:1]:
                    row[row != 0] = found
        return totals, totals @ self._initial(p) if len(totals) else np.zeros(0)

    @cached_property
    def _size(self) -> float:
        return float(abs(self.system.y0).max()) or 1.0

    def residual(self, u: Array) -> Array:
        """Evaluate the equations."""
        y, values = u[: self.n], u[self.n :]
        residual = self.equations.rates(y, self.p(values))
        if len(self.pivots):
            totals, levels = self.totals(values)
            residual[self.pivots] = totals @ y - levels
        return residual

    def by_states(self, u: Array) -> Array:
        """Return the equations' Jacobian."""
        jacobian = self.equations.jacobians(u[: self.n], self.p(u[self.n :])).sum(axis=0)
        if len(self.pivots):
            jacobian[self.pivots] = self.totals(u[self.n :])[0]
        return jacobian

    @cached_property
    def _slopes(self) -> list[Callable[[Array, Array], Array]]:
        equations, varied = self.equations, self.varied
        expansion = Expansion(varied)
        rows = [expansion.gradient(regular(f, [*equations.x, *varied])) for f in equations.steady]
        columns = (tuple(row.get(p, 0 * p) for row in rows) for p in varied)
        return [numeric(column, equations.x, equations.p) for column in columns]

    def by_value(self, u: Array, k: int) -> Array:
        """Differentiate the equations by the k-th range. Totals, and 0 log 0, take a difference."""
        slope = self._slopes[k](u[: self.n], self.p(u[self.n :]))
        slope[self.pivots] = np.nan
        if np.isnan(slope).any():
            step = 3e-6 * self.ranges[k].scale(u[self.n + k]) * np.eye(len(u))[self.n + k]
            change = self.residual(u + step) - self.residual(u - step)
            slope = np.where(np.isnan(slope), change / (2 * step.sum()), slope)
        return slope

    def linear(self, u: Array, *, whole: bool = False) -> Linear:
        """Linearise, for the perturbations that keep the totals unless `whole`."""
        p = self.p(u[self.n :])
        jacobians = self.equations.jacobians(u[: self.n], p)
        linear = Linear(jacobians, self._delays(p), self._weights(p).reshape(3, -1))
        keeps = len(self.pivots) and not whole
        return linear.keeping(self.totals(u[self.n :])[0]) if keeps else linear

    def verdict(self, u: Array) -> Verdict:
        """Judge an equilibrium as the analysis does."""
        y, linear = u[: self.n], self.linear(u)
        smooth = self.equations.smooth or is_differentiable(self.system_at(u[self.n :].tolist()), y)
        return decide(linear)[0] if smooth and np.isfinite(linear.jacobians).all() else "undecided"

    def is_outside(self, y: Array) -> bool:
        """Tell whether a state has no meaning: in a model of infection, none is negative."""
        return bool(self.infected) and bool((y[: self.n] < 0).any())

    def label(self, y: Array) -> str:
        """Name an equilibrium by the states that are 0 at it."""
        places = self.infected or range(self.n)
        absent = [self.model.states[k].name for k in places if y[k] == 0]
        if len(absent) == len(places):
            return "disease-free" if self.infected else "the origin"
        names = abridged(absent, 4)
        if self.infected:
            return f"endemic without {names}" if absent else "endemic"
        return f"{names} = 0" if absent else "interior"

    @cached_property
    def _r0(self) -> Callable[[Array], float] | None:
        with suppress(UsageError):
            return r0_function(self.system, period=-1) if self.infected else None
        return None

    def r0(self, values: Any) -> float:
        """Return R0 after the last switch, or NaN where it is undefined."""
        with suppress(UsageError, np.linalg.LinAlgError):
            return self._r0(self.p(values)) if self._r0 else np.nan
        return np.nan
