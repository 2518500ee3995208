"""What is explored: a module, the values that the page can change, and its curves at them."""

import math
import os
import shlex
import subprocess
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, Literal, NamedTuple

import numpy as np
import sympy as sp

from modelc.arguments import name_of
from modelc.document import Block, Gap, Line, formulas
from modelc.equations.evaluation import numeric
from modelc.errors import SolverError, UsageError, collecting_warnings, unknown_name, warn
from modelc.explorer.worker import Unwanted
from modelc.features import SOLVABLE, Support
from modelc.fitting.calibration import observed
from modelc.fitting.estimation import Read, observations_in
from modelc.fitting.likelihoods import LeastSquares
from modelc.fitting.observations import Counting
from modelc.limits import sympy_locked
from modelc.runtime import Operator, Solution, System
from modelc.runtime.exponentials import Array
from modelc.runtime.marching import Stopped
from modelc.runtime.problem import IVP
from modelc.runtime.run import Options, solve
from modelc.runtime.solution import Outputs, smooth_times
from modelc.runtime.system import module_of, system_of
from modelc.spec import Model
from modelc.tables import Reading

SUPPORT = Support("The explorer", SOLVABLE)
END = "t"  # The name of the end time, which no parameter or state can have.
Kind = Literal["order", "delay", "parameter", "initial", "end"]

_LEAST_ORDER, _ORDER_STEP = 0.05, 0.005
_HEADROOM = 2.5


class Scale(NamedTuple):
    """The positions of a slider, which are the multiples of `step` from `low` to `high`."""

    low: float
    high: float
    step: float

    def at(self, position: float) -> float:
        """Return the short decimal that a position stands for."""
        return float(f"{round(position / self.step) * self.step:.14g}")

    def suits(self, value: float) -> bool:
        """Whether a value lies on the slider, and far enough from 0 to be varied with it."""
        return self.low <= value <= self.high and not 0 < abs(value) < 4 * self.step

    def where(self, holds: Callable[[float], bool]) -> "Scale":
        """Move both ends inwards to positions for which `holds` is true, if there are two."""
        count = round(self.high / self.step) - round(self.low / self.step)
        positions = [self.at(self.low + k * self.step) for k in range(count + 1)]
        low, high = (next(filter(holds, way), math.nan) for way in (positions, positions[::-1]))
        return self._replace(low=low, high=high) if low < high else self


@dataclass(frozen=True)
class Input:
    """A parameter, an initial value or the end time.

    Attributes:
        least: The least value that it may be given. An order and the end must be `above` it.
        reach: How far its slider goes while its value is 0.
        signed: Whether its slider goes below 0 even while its value does not.
        whole: Whether its symbol is an integer.
    """

    name: str
    kind: Kind
    least: float = -math.inf
    most: float = math.inf
    above: bool = False
    reach: float = 1.0
    signed: bool = False
    whole: bool = False

    def checked(self, value: float) -> float:
        """Return a value, unless the model's operators or the symbol's assumptions forbid it."""
        if not self.least <= value <= self.most or (self.above and value == self.least):
            lower = f"{'above' if self.above else 'at least'} {self.least:g}"
            ends = {lower: self.least, f"at most {self.most:g}": self.most}
            limits = [words for words, end in ends.items() if math.isfinite(end)]
            raise UsageError(f"{self.name} must be {' and '.join(limits)}, not {value:.15g}.")
        if self.whole and not float(value).is_integer():
            raise UsageError(f"{self.name} must be a whole number, not {value:.15g}.")
        return value

    def scale(self, value: float) -> Scale:
        """Return a range with room on both sides of a value."""
        if self.kind == "order" and self.above:
            return Scale(_LEAST_ORDER, self.most, _ORDER_STEP)
        if self.kind == "end":
            top, step = _round_up(_HEADROOM * (value - self.least))
            step = max(step, _round_up(1e-10 * abs(value))[0])
            rough = Scale(self.least, self.least + top, step)
            return Scale(rough.at(rough.low + step), rough.at(rough.high + 0.4 * step), step)
        size = _HEADROOM * abs(value)
        if self.kind == "initial" and self.reach > 20 * abs(value):  # Such as the first infected.
            size = 20 * abs(value)
        top, step = _round_up(size if 0 < size < math.inf else self.reach)
        if self.whole:
            top, step = max(top, 10), max(math.floor(step), 1)
        below = value < 0 or self.signed or self.most <= 0
        return Scale(max(self.least, -top if below else 0) + 0.0, min(self.most, top), step)


def _round_up(size: float) -> tuple[float, float]:
    """Return the next of 1, 2, 5, 10, ..., and a round step that is about 1/200 of it."""
    size = min(max(size, 1e-300), 1e307)
    power = math.floor(math.log10(size))
    rungs = ((1, 0.5), (2, 1), (5, 2), (10, 5))
    top, step = next(rung for rung in rungs if size <= rung[0] * 10.0**power * (1 + 1e-9))
    return float(f"{top}e{power}"), float(f"{step}e{power - 2}")


def find_inputs(system: System, model: Model | None, span: tuple[float, float]) -> dict[str, Input]:
    """Return an input for each parameter and state, and one for the end."""
    variables, inputs = system.variables, {}
    symbols = {symbol.name: symbol for symbol in model.parameters} if model else {}
    for name in system.parameters:
        (least, most), symbol = variables.bounds(name), symbols.get(name)
        inputs[name] = Input(
            name,
            variables.role(name),
            least,
            most=0 if symbol is not None and symbol.is_nonpositive else most,
            above=name in system.orders,
            reach=variables.scale(name),
            whole=symbol is not None and bool(symbol.is_integer),
        )
    reach, signed = float(variables.state_scales.max()), bool((variables.y0 < 0).any())
    for name in system.states:
        inputs[name] = Input(name, "initial", variables.bounds(name)[0], reach=reach, signed=signed)
    return inputs | {END: Input(END, "end", span[0], above=True)}


def within_limits(system: System, p: Array) -> bool:
    """Whether these parameters leave every order and delay within its limits."""
    setup = system.setup(p)
    return all(delay >= 0 for delay in setup.delays) and all(
        0 < op.order <= (op.max_order if place in setup.slopes else 1) and op.dimension > 0
        for place, op in enumerate(setup.operators)
    )


# The inputs that have been set, by name. Any other has the spec's value, or follows its formula.
Values = Mapping[str, float]

_COUNTING = {"cumulative": (), "add_rows": False, "period": None, "corrections": None}


def read_data(module: Any, data: Any, observe: Any, **options: Any) -> Read | None:
    """Read observations as a fit does."""
    known = ["increments", *_COUNTING, *(field.name for field in fields(Reading))]
    for name in options.keys() - known:
        raise unknown_name("keyword", name, ["parameters", "initial", "port", *known])
    if data is None:
        if observe is not None or options:
            raise UsageError(f"{next(iter(options), 'observe')} needs data.")
        return None
    if observe is None:
        raise UsageError('Say what the data measure, as in observe={"cases": "I"}.')
    increments = options.pop("increments", ())
    counts = {name: options.pop(name, default) for name, default in _COUNTING.items()}
    reading, system = Reading(**options), system_of(module)
    counting = Counting.of(reading, **counts)
    read = observations_in(data, system, observe, increments, None, LeastSquares, reading, counting)
    for warning in read.warnings:
        warn(warning, stacklevel=3)
    return read


@dataclass(frozen=True)
class Setting:
    """`Values`, as a module's functions take them."""

    parameters: Values
    initial: Values
    span: tuple[float, float]


class ExploredModel:
    """A module that is being explored. Its pages share it, and never change it.

    Attributes:
        model: The module's model, unless it was imported from a file.
        span: The spec's time span, or that which the data need.
        start: The values at which a page opens.
        title: The page's title.
        picking: The flags that pick this model from its spec.
    """

    def __init__(
        self,
        module: Any,
        parameters: Any = None,
        initial: Any = None,
        data: Read | None = None,
        title: str = "",
        picking: Sequence[str] = (),
    ) -> None:
        self.module = module = module_of(module)
        self.system, self.model = system_of(module), getattr(module, "_model", None)
        self.data, self.picking = data, picking
        described = self.model.description if self.model else module.__doc__
        self.description = (described or "").strip().partition("\n")[0]
        self.title = title or ("modelc" if self.model else module.__name__.rpartition(".")[2])
        self.tracks = data.observations.tracks if data else ()
        first, last = self.system.t_span
        self.span = (
            data.observations.t0 if data else first,
            max([last, *(float(track.t[-1]) for track in self.tracks)]),
        )
        self.inputs = find_inputs(self.system, self.model, self.span)
        given = self.system.variables.numbers(parameters, initial)
        SUPPORT.require(self.system.pose(None, *given)[0].features)
        self.start = {x: self.inputs[x].checked(v) for x, v in (given[0] | given[1]).items()}
        self.curves = (*self.system.states, *self.system.outputs.names)
        operators = self.system.setup(self.system.variables.parameter_values()).operators
        self.is_fractional = any(operator.name != "Ordinary" for operator in operators)
        self.meanings: dict[str, str] = {}
        self.formulas = dict(self.system.derived)
        self._derived: Any = None
        if self.model:
            self._read_model()

    @sympy_locked
    def _read_model(self) -> None:
        assert self.model is not None
        self.meanings = {name_of(key): text for key, text in self.model.meanings.items()}
        following = (*self.model.derived.items(), *self.model.written.initial.items())
        self.formulas |= {x.name: formulas.text(f) for x, f in following if f.free_symbols}
        if self.model.derived:
            plain = {p: sp.Symbol(f"p{i}") for i, p in enumerate(self.model.parameters)}
            derived = tuple(value.xreplace(plain) for value in self.model.derived.values())
            self._derived = numeric(derived, tuple(plain.values()))

    def setting(self, values: Values) -> Setting:
        """Tell the parameters from the initial values and the end."""
        span = self.span[0], values.get(END, self.span[1])
        return Setting(*self.system.variables.split(values), span)

    def numbers(self, values: Values) -> dict[str, float]:
        """Return the value of every input, and of the derived parameters if the model is known."""
        system = self.system
        p = system.variables.parameter_values(self.setting(values).parameters)
        found = dict(zip(system.states, map(float, system.setup(p).initial), strict=True))
        if self._derived:
            found |= zip(system.derived, self._derived(p).tolist(), strict=True)
        return {**found, **system.parameters, END: self.span[1], **values}

    def scale(self, item: Input, value: float, values: Values) -> Scale:
        """Return the range of a slider at `value`, while the others stand at `values`."""
        if item.kind not in ("order", "delay"):
            return item.scale(value)
        others = self.setting(values).parameters
        return item.scale(value).where(
            lambda x: within_limits(
                self.system, self.system.variables.parameter_values({**others, item.name: x})
            )
        )

    def flags(self, values: Values) -> str:
        """Return what makes `modelc run` solve at these values, quoted for a shell."""
        implied = {**self.numbers(self.setting(values).parameters), **self.system.parameters}
        words = list(self.picking)
        for name in self.inputs:
            if name != END and name in values and values[name] != implied[name]:
                words += ["--set", f"{name}={exactly(values[name])}"]
        if (end := self.setting(values).span[1]) != self.system.t_span[1]:
            words += ["--t-end", exactly(end)]
        return subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words)


def exactly(value: float) -> str:
    """Write the shortest text that reads back as this float."""
    return repr(float(value)).removesuffix(".0")


Curve = tuple[Array, Array]

MAX_POINTS = 8000
_AT_ONCE = 2_000_000  # Values of states that are sampled in one call.


class Request(NamedTuple):
    """What to draw: the curves `names` at `values`, and perhaps at order 1 too."""

    values: Values
    names: tuple[str, ...]
    ordinary: bool = False


@dataclass(frozen=True)
class Curves:
    """One run, as far as it went.

    Attributes:
        levels: States and outputs, by name.
        rises: The model's values for each track of increments, by its place among the tracks.
    """

    levels: Mapping[str, Curve] = field(default_factory=dict)
    rises: Mapping[int, Curve] = field(default_factory=dict)
    events: Mapping[str, Array] = field(default_factory=dict)
    steps: int = 0
    failure: str = ""
    cautions: Sequence[str] = ()


@dataclass(frozen=True)
class Frame:
    """The answer to a `Request`."""

    span: tuple[float, float]
    own: Curves
    ordinary: Curves = Curves()
    changed: Values = field(default_factory=dict)  # The parameters that order 1 has set.

    def document(self) -> Iterator[Block]:
        if not self.own.failure:
            said = ", ".join(f"{name} = {value:.12g}" for name, value in self.changed.items())
            dashed = f" The dashed curves have {said}." if said else ""
            yield Line(f"Solved in {self.own.steps:,} steps.{dashed}")
        for prefix, run in (("", self.own), ("At order 1: ", self.ordinary)):
            if run.failure:
                yield Gap(prefix + run.failure + (" The curves end there." if run.levels else ""))
            yield from (Gap(prefix + caution) for caution in run.cautions)


class _Run(NamedTuple):
    solution: Solution | None
    failure: str
    cautions: list[str]


class Solver:
    """Answers one page's requests. It keeps its last runs, so it repeats none of them."""

    def __init__(self, subject: ExploredModel) -> None:
        self._subject = subject
        self._kept: dict[Any, _Run] = {}

    def frame(self, request: Request, unwanted: Unwanted) -> Frame:
        subject, found, used = self._subject, [Curves(), Curves()], dict[Any, _Run]()
        changed = at_order_1(subject, request.values) if request.ordinary else {}
        for ordinary in (False, True) if request.ordinary else (False,):
            try:
                problem, outputs = pose(subject, request.values, ordinary)
            except UsageError as error:
                found[ordinary] = Curves(failure=str(error))
                continue
            key = problem.parameters.tobytes(), problem.initial.tobytes(), problem.end
            same = key, tuple(operator[2:5] for operator in problem.operators)
            used[same] = used.get(same) or self._kept.get(same) or _solve(problem, outputs)
            found[ordinary] = self._sample(used[same], request.names, unwanted)
        self._kept = used
        return Frame(subject.setting(request.values).span, found[0], found[1], changed)

    def _sample(self, run: _Run, names: Sequence[str], unwanted: Unwanted) -> Curves:
        solution, cautions = run.solution, list(run.cautions)
        if solution is None or solution.t.size < 2:
            return Curves(failure=run.failure, cautions=cautions)
        times, levels, rises = smooth_times(solution), {}, {}
        for name, y in _values(solution, times, names, unwanted).items():
            if not (finite := np.isfinite(y)).all():
                cautions.append(f"{name} has no finite value at t = {times[finite.argmin()]:g}.")
            levels[name] = thinned(times, np.where(finite, y, np.nan))
        for place, track in enumerate(self._subject.tracks):
            if track.since is not None:
                part = track.part(track.t <= solution.t[-1])
                rises[place] = part.t, observed(solution, part)
        steps = solution.stats["steps"]
        return Curves(levels, rises, solution.events, steps, run.failure, cautions)


@np.errstate(all="ignore")
def at_order_1(subject: ExploredModel, values: Values) -> dict[str, float]:
    """Return the parameters that make orders 1, as e = 0 does for 1 - e. Rates may hold them."""
    system, given = subject.system, subject.setting(values).parameters
    found = dict.fromkeys(system.orders, 1.0)

    def orders(changes: Values) -> Array:
        p = system.variables.parameter_values({**given, **found, **changes})
        return np.array([operator.order for operator in system.setup(p).operators], float)

    for name in [
        x for x, item in subject.inputs.items() if item.kind == "order" and x not in found
    ]:
        at_0, at_1 = orders({name: 0}), orders({name: 1})
        if (moved := (at_0 != at_1) & (orders({}) != 1)).any():
            value = float(((1 - at_0) / (at_1 - at_0))[moved][0]) + 0.0
            if np.isfinite(value) and (abs(orders({name: value})[moved] - 1) < 1e-14).all():
                found[name] = value
    return found


def pose(subject: ExploredModel, values: Values, ordinary: bool = False) -> tuple[IVP, Outputs]:
    """Pose the problem. At order 1, an order that no parameter makes 1 gives way to d/dt."""
    system, setting = subject.system, subject.setting(values)
    parameters = {**setting.parameters, **(at_order_1(subject, values) if ordinary else {})}
    problem, outputs = system.pose(setting.span, parameters, setting.initial)
    if ordinary:
        operators = [
            op if op.order == 1 else Operator("Ordinary", 1.0, 0.0, 1.0, 1.0, 1, op.dimension)
            for op in problem.operators
        ]
        problem = problem._replace(operators=operators)
    return problem, outputs


def _solve(problem: IVP, outputs: Outputs) -> _Run:
    with collecting_warnings() as cautions:
        try:
            solution, caution = solve(problem, outputs, None, Options())
        except (SolverError, UsageError) as error:
            return _Run(getattr(error, "partial", None), str(error), cautions)
    return _Run(solution, "", [*cautions, *filter(None, [caution])])


def _values(
    solution: Solution, times: Array, names: Sequence[str], unwanted: Unwanted
) -> dict[str, Array]:
    """Sample a piece at a time: dense output gives every state, however few are drawn."""
    rows = {name: row for row, name in enumerate(solution.states)}
    found, length = {name: np.empty(times.size) for name in names}, _AT_ONCE // len(rows) + 1
    for piece in (slice(first, first + length) for first in range(0, times.size, length)):
        if unwanted():
            raise Stopped
        states = solution(times[piece])
        for name, y in found.items():
            y[piece] = states[rows[name]] if name in rows else solution(times[piece], name)
    return found


def thinned(t: Array, y: Array) -> Curve:
    """Keep about MAX_POINTS of a curve: the least and the greatest of each run of points."""
    if t.size <= MAX_POINTS:
        return t, y
    length = -(-2 * t.size // MAX_POINTS)
    runs = np.pad(y, (0, -t.size % length), "edge").reshape(-1, length)
    extremes = np.arange(0, t.size, length) + np.array([runs.argmin(1), runs.argmax(1)])
    kept = np.union1d(extremes, [0, t.size - 1])
    return t[kept], y[kept]
