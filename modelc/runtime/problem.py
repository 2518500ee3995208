"""One run of a model in numbers, as a stepper is given it, and the checks of a caller's numbers."""

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from modelc.arguments import finite
from modelc.errors import UsageError
from modelc.features import Feature, Features, collect_features
from modelc.runtime.curves import Reading
from modelc.runtime.events import Action, Timetable
from modelc.runtime.exponentials import Array
from modelc.runtime.jit import kernel, tabulate

SHORTEST_SPAN, LONGEST_SPAN = 1e-100, 1e100


def finite_array(values: Any, what: str) -> Array:
    """Return `values` as a new array, if they are all finite real numbers."""
    try:
        if np.iscomplexobj(values):
            raise TypeError
        array = np.array(values, dtype=float, order="C")
    except (TypeError, ValueError, OverflowError):
        raise UsageError(f"{what} must hold real numbers.") from None
    if not np.isfinite(array).all():
        raise UsageError(f"{what} must be finite, but holds NaN or infinity.")
    return array


def time_span(given: Any) -> tuple[float, float]:
    """Return the start and the end of a solve."""
    try:
        start, end = given
    except (TypeError, ValueError):
        raise UsageError(f"t_span must be a pair (start, end), not {given!r}.") from None
    start, end = finite(start, "The start of t_span"), finite(end, "The end of t_span")
    if end <= start:
        raise UsageError(
            f"The time span ({start:g}, {end:g}) is empty or runs backwards. "
            "A model with memory can only be solved forwards: put the end after the start."
        )
    if not max(SHORTEST_SPAN, 1e-12 * abs(start)) <= end - start <= LONGEST_SPAN:
        raise UsageError(
            f"The time span ({start!r}, {end!r}) is beyond floating point. Its length must be from "
            f"{SHORTEST_SPAN:g} to {LONGEST_SPAN:g}, and at least 1e-12 of its start."
        )
    return start, end


def times_within(given: Any, start: float, end: float, what: str) -> Array:
    """Return times that lie in [start, end], forgiving an excess that is only rounding."""
    times = finite_array(given, what)
    if times.size and not start <= times.min() <= times.max() <= end:
        slack = 1e-12 * max(abs(start), abs(end))
        outside = times[(times < start - slack) | (times > end + slack)]
        if outside.size:
            raise UsageError(f"{what} holds {outside[0]:g}, outside the span ({start:g}, {end:g}).")
        times = np.clip(times, start, end)
    return times


def increasing_times(given: Any, start: float, end: float) -> Array:
    """Return `t_eval` as a new array, if its times lie in [start, end] and never decrease."""
    short = type(given) is np.ndarray and given.dtype == float and given.shape == (given.size,)
    if short and 0 < given.size <= 1000 and _increase(given.tobytes(), start, end):
        return given.copy()
    times = np.atleast_1d(times_within(given, start, end, "t_eval"))
    if times.ndim != 1 or not times.size or (np.diff(times) < 0).any():
        raise UsageError("t_eval must be a list of one or more times, in increasing order.")
    return times


@functools.lru_cache(maxsize=16)
def _increase(data: bytes, start: float, end: float) -> bool:
    """Check the times. This is cached, since it would take a tenth of a small solve."""
    times = np.frombuffer(data)
    return bool(start <= times[0] and times[-1] <= end and (times[1:] >= times[:-1]).all())


_LEAST_SUM = 1.05 - 1e-12  # Of an order and a fractal dimension, for a start at 0.


class Operator(NamedTuple):
    """A derivative, as y = y0 + c0 f + c1 I^power f, where I is the fractional integral.

    Unless `dimension` is 1, f holds the fractal factor t^(dimension - 1).
    """

    name: str
    order: float
    c0: float
    c1: float
    power: float
    max_order: float
    dimension: float = 1.0


def weight_table(operators: Sequence[Operator]) -> Array:
    """Return c0, c1 and the power, in a row for each operator."""
    return np.array([(op.c0, op.c1, op.power) for op in operators], float)


class Setup(NamedTuple):
    """What a model's parameters fix before the first step.

    `slopes` is keyed by a state's index. `switches` are the times when the equations change,
    besides the knots of the tables in `readings`. `schedules` holds, by its index, each timed
    event's times and their period or None.
    """

    operators: Sequence[Operator]
    initial: Sequence[float]
    slopes: Mapping[int, float] = MappingProxyType({})
    delays: Sequence[float] = ()
    switches: Sequence[float] = ()
    readings: Sequence[Reading] = ()
    schedules: Mapping[int, tuple[Sequence[float], float | None]] = MappingProxyType({})


class Thresholds(NamedTuple):
    """A kernel of levels: functions of the states that change sign where something happens.

    First come those of the events' conditions. Then come `edges`, at which f or its slope jumps or
    has a pole, and `centres` of smooth features, which are in units of the feature's width.
    """

    function: kernel | None = None
    events: int = 0
    edges: int = 0
    centres: int = 0

    @property
    def count(self) -> int:  # type: ignore[override]
        return self.events + self.edges + self.centres


class Bounds(NamedTuple):
    """A kernel of values that the given states may be unable to pass, other than 0.

    For the first `factors` of them, f = (y - value) rate, and the rates follow the values.
    """

    function: kernel | None = None
    states: tuple[int, ...] = ()
    factors: int = 0


NO_THRESHOLDS, NO_BOUNDS = Thresholds(), Bounds()


@dataclass(frozen=True, eq=False)
class Kernels:
    """A model's compiled functions, and how their arrays are laid out.

    Attributes:
        states: The names of the states.
        rhs: Writes f.
        jacobian: Writes the non-zero derivatives of f, in the order of `pattern`.
        pattern: (row, column) of each. Columns past the states stand for the entries of `lagged`.
        lagged: (state, delay) for each entry of a kernel's `lag` argument, as indices.
        history: Overwrites the states whose past is not constant, or None.
        thresholds: Where the equations change with the states, and the events' conditions.
        barriers: What the states may be unable to pass.
        actions: The events.
        wide: Whether `rhs` only indexes its arrays, so that it can work on eight points at once.
    """

    states: tuple[str, ...]
    rhs: kernel
    jacobian: kernel
    pattern: tuple[tuple[int, int], ...]
    lagged: tuple[tuple[int, int], ...] = ()
    history: kernel | None = None
    thresholds: Thresholds = NO_THRESHOLDS
    barriers: Bounds = NO_BOUNDS
    actions: tuple[Action, ...] = ()
    wide: bool = True

    @functools.cached_property
    def entries(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The row and the column of each derivative, and the state by which it is taken."""
        rows, columns = np.array(self.pattern, np.int64).reshape(-1, 2).T
        states = np.array([*range(len(self.states)), *(state for state, _ in self.lagged)])
        return rows, columns, states[columns]

    def matrices(self, entries: Array) -> Array:
        """Arrange what `jacobian` wrote as matrices: for the present, then for each delay."""
        size = len(self.states)
        result = np.zeros((1 + len({delay for _, delay in self.lagged}), size, size))
        for (row, column), value in zip(self.pattern, entries.tolist(), strict=True):
            state, delay = (column, -1) if column < size else self.lagged[column - size]
            result[delay + 1, row, state] = value
        return result


class IVP(NamedTuple):
    """An initial value problem, in numbers. `slopes` is NaN for a state that has none."""

    equations: Kernels
    parameters: Array
    start: float
    end: float
    operators: Sequence[Operator]
    initial: Array
    slopes: Array
    delays: Array
    switches: Array
    timetable: Timetable = Timetable()

    @property
    def reach(self) -> float:
        """How far back into its own past the solution is ever read."""
        span = self.end - self.start
        return max((delay for delay in self.delays.tolist() if delay <= span), default=0.0)

    @property
    def features(self) -> Features:
        """What is in this run. The knots of tables count as switches in time."""
        equations = self.equations
        return collect_features(
            ((op.name, op.c0, op.power, op.dimension) for op in dict.fromkeys(self.operators)),
            ((x.name, x.when, x.values, x.stop) for x in equations.actions),
            {
                Feature.DELAYS: equations.lagged,
                Feature.TIME_SWITCHES: self.switches.size,
                Feature.STATE_SWITCHES: equations.thresholds.edges,
            },
        )

    def history(self, times: Array) -> Array:
        """Return the states at times before the start, one row for each."""
        past = np.tile(self.initial, (times.size, 1))
        if self.equations.history:
            tabulate(self.equations.history.address, times, past, past, self.parameters, past)
        return past

    def delayed(
        self, times: Array, states_at: Callable[[Array], Array], reader: Any = None
    ) -> Array:
        """Return a row of delayed values for each time: those of the equations, or of `reader`."""
        lagged, delays = (reader or self.equations).lagged, (reader or self).delays
        lag = np.empty((times.size, len(lagged)))
        for column, (state, delay) in enumerate(lagged):
            then = times - delays[delay]
            before = then < self.start
            if before.any():
                lag[before, column] = self.history(then[before])[:, state]
            lag[~before, column] = states_at(then[~before])[:, state]
        return lag


def evaluate(function: kernel, size: int, t: Array, y: Array, lag: Array, p: Array) -> Array:
    """Return the `size` results of a kernel at each time; y, lag and the result have a row each."""
    out = np.zeros((t.size, size))
    t, y, lag = (np.require(array, float, ["C", "W"]) for array in (t, y, lag))
    tabulate(function.address, t, y, lag, p, out)
    return out


def check_states(problem: IVP) -> None:
    """Refuse orders and initial values that the parameters have put out of range."""
    checked = None
    for place, initial in enumerate(problem.initial.tolist()):
        operator = problem.operators[place]
        if operator is not checked:
            _check_operator(problem.equations.states[place], checked := operator, problem.start)
        if not math.isfinite(initial):
            name = problem.equations.states[place]
            raise UsageError(f"The initial value of {name} is {initial} at these parameters.")
        if operator.order > 1 and not math.isfinite(problem.slopes[place]):
            name = problem.equations.states[place]
            raise UsageError(
                f"The order of {name} is {operator.order:g}, so it needs an initial slope. "
                f"Give initial_slope={{{name}: ...}} in the spec, or pass it to solve()."
            )


def _check_operator(name: str, operator: Operator, start: float) -> None:
    if not 0 < operator.order <= operator.max_order:
        raise UsageError(
            f"The order of {name} is {operator.order:g}, but {operator.name} needs "
            f"0 < order <= {operator.max_order:g}."
        )
    if not 0 < operator.c1 < math.inf:
        raise UsageError(f"The normalisation in the operator of {name} must be positive.")
    if operator.dimension != 1:
        _check_fractal(name, operator, start)


def _check_fractal(name: str, operator: Operator, start: float) -> None:
    dimension, later = operator.dimension, "Start after 0, as in t_span=(0.01, ...)."
    factor = f"The fractal factor t^({dimension:g} - 1) in the equation for {name}"
    if not 0 < dimension < math.inf:
        raise UsageError(f"The fractal dimension of {name} is {dimension:g}, but must be positive.")
    if start < 0:
        raise UsageError(f"{factor} has no value before t = 0. Start at 0 or later.")
    if start == 0 and dimension < 1 and operator.c0 > 0:
        raise UsageError(
            f"{factor} is unbounded at t = 0. Under {operator.name} the state holds a multiple of "
            f"the right side, so it is unbounded too. {later}"
        )
    if start == 0 and operator.power + dimension < _LEAST_SUM:
        raise UsageError(
            f"{factor} is too singular at t = 0. The solution starts as t^(order + dimension - 1), "
            f"which floating point can follow if order + dimension is at least 1.05. {later}"
        )
