"""A generated module's definition, and the functions that the module offers."""

import functools
import inspect
import math
from collections.abc import Callable, Mapping, Sequence
from types import MappingProxyType
from typing import Any

import numpy as np

from modelc.arguments import finite
from modelc.errors import UsageError, suggest, warn
from modelc.runtime.compat import recover_levels
from modelc.runtime.events import Action, find_switches, timetable
from modelc.runtime.exponentials import Array
from modelc.runtime.jit import kernel
from modelc.runtime.modules import Origin
from modelc.runtime.problem import (
    IVP,
    NO_BOUNDS,
    NO_THRESHOLDS,
    Bounds,
    Kernels,
    Setup,
    Thresholds,
    check_states,
    evaluate,
    finite_array,
    time_span,
)
from modelc.runtime.run import Options, solve
from modelc.runtime.solution import Outputs, Solution
from modelc.runtime.variables import Variables

FORMAT = 2
Values = Mapping[Any, Any] | None
Pairs = Sequence[tuple[int, int]]
_NOTHING = np.empty(0)
_ELSEWHERE = {"y0": "initial", "args": "parameters", "dt": "step", "h": "step", "t_end": "t_span"}


class _UnknownKeyword(UsageError, TypeError):
    """What Python raises for such a call, with advice."""


class _Reader:
    """An array that notes which of its items are read."""

    def __init__(self, values: Array) -> None:
        self.values, self.read = values, set[int]()

    def __getitem__(self, place: int) -> float:
        self.read.add(place)
        return self.values[place]


class System:
    """A compiled model. Generated modules call this, so its arguments are their format."""

    def __new__(cls, *, format: int, **_: Any) -> "System":
        if format > FORMAT:
            raise UsageError(
                f"This module has format {format}, and this modelc reads formats up to {FORMAT}. "
                "Upgrade modelc, or build the module again from its spec."
            )
        return super().__new__(cls)

    def __init__(
        self,
        *,
        format: int,
        states: Sequence[str],
        parameters: Mapping[str, float],
        t_span: tuple[float, float],
        setup: Callable[[Array], Setup],
        rhs: kernel,
        jacobian: kernel,
        pattern: Pairs,
        orders: Mapping[str, float] = MappingProxyType({}),
        derived: Mapping[str, str] = MappingProxyType({}),
        signs: Mapping[str, str] = MappingProxyType({}),
        delays: Sequence[str] = (),
        lagged: Pairs = (),
        history: kernel | None = None,
        switching: tuple[kernel, int] | None = None,
        outputs: Sequence[str] = (),
        output: kernel | None = None,
        output_lagged: Pairs = (),
        thresholds: Thresholds = NO_THRESHOLDS,
        barriers: Bounds = NO_BOUNDS,
        events: Sequence[Action] = (),
    ) -> None:
        self.states = tuple(states)
        self.parameters = MappingProxyType(dict(parameters))
        self.derived = MappingProxyType(dict(derived))
        self.signs = MappingProxyType(dict(signs))
        self.t_span = t_span
        self.orders = MappingProxyType(dict(orders))
        self._origin = Origin.of(setup)._replace(name="_system")
        if format == 1:
            thresholds = recover_levels(self._origin.source)
        abrupt = thresholds, barriers, tuple(events)
        self.equations = Kernels(
            self.states, rhs, jacobian, tuple(pattern), tuple(lagged), history, *abrupt
        )
        self.outputs = Outputs(tuple(outputs), output, tuple(output_lagged))
        self.all_delays = tuple(delays)  # Those that only outputs use come last.
        self.delays = self.all_delays[: len({delay for _, delay in lagged})]
        self.setup, self._switching = np.errstate(all="ignore")(setup), switching
        self.variables = Variables(self)
        self._no_slopes = np.full(len(states), math.nan)

    def __reduce__(self) -> tuple[Any, ...]:
        return self._origin.fetch, ()

    @property
    def source(self) -> str | None:
        """The module's text as it was imported, if it could be read."""
        return self._origin.source

    @functools.cached_property
    def switching_parameters(self) -> list[int]:
        """The indices of the parameters on which the switches without a closed form may depend."""
        if self._switching is None:
            return []
        function, count = self._switching
        reader = _Reader(self.variables.p)
        with np.errstate(all="ignore"):  # A kernel reads all its parameters first.
            function.function(np.float64(self.t_span[0]), None, None, reader, np.empty(count))
        return sorted(reader.read)

    def solve(
        self,
        t_span: Any = None,
        parameters: Values = None,
        initial: Values = None,
        *,
        t_eval: Any = None,
        rtol: float = 1e-6,
        atol: Any = 1e-9,
        method: str = "collocation",
        step: float | None = None,
        max_step: float | None = None,
        max_steps: int | None = None,
        initial_slope: Values = None,
        **unknown: Any,
    ) -> Solution:
        """Solve the model. Whatever is not given comes from the spec.

        Args:
            t_span: The start and the end.
            parameters: New values, by name. Orders and delays are parameters too.
            initial: New initial values, by name.
            t_eval: The only times to keep, in increasing order. They do not change the steps.
            rtol: The relative tolerance of the default method.
            atol: Its absolute tolerance: one number, or one for each state.
            method: "collocation", which is adaptive and implicit, or "pece", which needs `step`.
            step: The step of "pece". It is shortened, if need be, to divide the span.
            max_step: The longest step of the default method.
            max_steps: The number of steps after which the default method gives up.
            initial_slope: New initial slopes, by name, for states of order above 1.

        Raises:
            UsageError: An argument is wrong.
            SolverError: The solve could not reach the end. `.partial` is the solution so far.
        """
        for name in unknown:
            raise self._unknown_keyword(name)
        problem, outputs = self.pose(t_span, parameters, initial, initial_slope)
        options = Options(rtol, atol, method, step, max_step, max_steps)
        solution, caution = solve(problem, outputs, t_eval, options)
        if caution:
            warn(caution, stacklevel=2)
        return solution

    def rhs(self, t: float, y: Any, parameters: Values = None, *, delayed: Any = None) -> Array:
        """Return the right side f(t, y).

        `delayed[k]` holds the states at t minus the k-th of DELAYS. By default they equal y.
        """
        return self._evaluate(self.equations.rhs, len(self.states), t, y, parameters, delayed)

    def jacobian(
        self, t: float, y: Any, parameters: Values = None, *, delayed: Any = None
    ) -> Array:
        """Return the derivatives of f by the present states. The arguments are those of `rhs`."""
        return self._jacobians(t, y, parameters, delayed)[0]

    def delay_jacobians(
        self, t: float, y: Any, parameters: Values = None, *, delayed: Any = None
    ) -> Array:
        """Return the derivatives of f by the delayed states: a matrix for each of DELAYS."""
        return self._jacobians(t, y, parameters, delayed)[1:]

    def pose(
        self,
        t_span: Any = None,
        parameters: Values = None,
        initial: Values = None,
        initial_slope: Values = None,
    ) -> tuple[IVP, Outputs]:
        """Check the arguments of `solve` that say what is to be solved, and put in the numbers."""
        start, end = time_span(self.t_span if t_span is None else t_span)
        p = self.variables.parameter_values(parameters)
        setup = self.setup(p)
        outputs, delays, slopes = self.outputs, _NOTHING, self._no_slopes
        if setup.delays:
            for label, delay in zip(self.all_delays, setup.delays, strict=True):
                if not 0 <= delay < math.inf:
                    raise UsageError(
                        f"The delay {label} is {delay:g}, but must be finite and at least 0."
                    )
            outputs = outputs._replace(delays=np.array(setup.delays, dtype=float))
            delays = outputs.delays[: len(self.delays)]
        if setup.slopes or initial_slope is not None:
            given = [setup.slopes.get(place, math.nan) for place in range(len(self.states))]
            slopes = self.variables.state_values(given, initial_slope)
        y0 = self.variables.state_values(setup.initial, initial)
        switches = self._switch_times(setup, p, start, end)
        problem = IVP(self.equations, p, start, end, setup.operators, y0, slopes, delays, switches)
        if setup.schedules:
            times = timetable(self.equations.actions, setup.schedules, start, end)
            problem = problem._replace(timetable=times)
        check_states(problem)
        return problem, outputs

    def _unknown_keyword(self, name: str) -> UsageError:
        if name in self.parameters or name in self.derived or name in self.states:
            kind = "initial" if name in self.states else "parameters"
            advice = f'Set {name} as {kind}={{"{name}": ...}}.'
        else:
            known = list(inspect.signature(self.solve).parameters)[:-1]
            meant = _ELSEWHERE.get(name)
            advice = suggest(meant or name, known) + f"It takes {', '.join(known)}."
        return _UnknownKeyword(f"solve() has no argument {name!r}. {advice}")

    def _switch_times(self, setup: Setup, p: Array, start: float, end: float) -> Array:
        if not (setup.switches or setup.readings or self._switching):
            return _NOTHING
        known = np.array(sorted({time for time in setup.switches if start < time < end}), float)
        for reading in setup.readings:
            known = np.union1d(known, reading.knots(start, end))
        if self._switching is None:
            return known
        function, count = self._switching

        def table(times: Array) -> Array:
            nothing = np.empty((times.size, 0))
            return evaluate(function, count, times, nothing, nothing, p)

        return find_switches(table, count, known, start, end)

    def _evaluate(
        self, function: kernel, size: int, t: float, y: Any, parameters: Values, delayed: Any
    ) -> Array:
        y, shape = finite_array(y, "y"), (len(self.delays), len(self.states))
        if y.shape != shape[1:]:
            raise UsageError(f"y must have the shape {shape[1:]}, not {y.shape}.")
        earlier = np.broadcast_to(y, shape) if delayed is None else finite_array(delayed, "delayed")
        if earlier.shape != shape:
            raise UsageError(f"delayed must have the shape {shape}, not {earlier.shape}.")
        lag = np.array([[earlier[delay, state] for state, delay in self.equations.lagged]])
        times, p = np.array([finite(t, "t")]), self.variables.parameter_values(parameters)
        values = evaluate(function, size, times, y[None], lag, p)[0]
        if np.isnan(values).any():  # A table that is read outside its times may be the cause.
            readings = self.setup(p).readings
            for reading in (reading for reading in readings if reading.during == math.inf):
                reading.check(times[0], times[0])
        return values

    def _jacobians(self, t: float, y: Any, parameters: Values, delayed: Any) -> Array:
        equations = self.equations
        entries = self._evaluate(
            equations.jacobian, len(equations.pattern), t, y, parameters, delayed
        )
        return equations.matrices(entries)


def module_of(given: Any) -> Any:
    """Return a generated module as it is, and for a Model the module that is built from it."""
    module = getattr(given, "_module", given)
    if not isinstance(getattr(module, "_system", None), System):
        raise UsageError(
            f"Expected a Model or a generated module, not {type(given).__name__}. "
            "For a spec, pick one from the dict that modelc.load(path) returns."
        )
    return module


def system_of(given: Any) -> System:
    """Return the definition inside a generated module, or inside that of a Model."""
    return module_of(given)._system
