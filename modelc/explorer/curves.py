"""Solving at the dials' values, and sampling the curves that the page draws."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from modelc.document import Block, Gap, Line
from modelc.errors import SolverError, UsageError, collecting_warnings
from modelc.explorer.latest import Unwanted, end_if
from modelc.explorer.subject import Subject, Values
from modelc.fitting.calibration.problem import observed
from modelc.runtime import Operator, Solution
from modelc.runtime.exponentials import Array
from modelc.runtime.outputs import Outputs
from modelc.runtime.problem import IVP
from modelc.runtime.solution import smooth_times
from modelc.runtime.solving import solve_problem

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
            dashed = f" The dashed curves have {said}." * bool(said)
            yield Line(f"Solved in {self.own.steps:,} steps.{dashed}")
        for prefix, run in (("", self.own), ("At order 1: ", self.ordinary)):
            if run.failure:
                yield Gap(prefix + run.failure + " The curves end there." * bool(run.levels))
            yield from (Gap(prefix + caution) for caution in run.cautions)


class _Run(NamedTuple):
    solution: Solution | None
    failure: str
    cautions: list[str]


class Solver:
    """Answers one page's requests. It keeps its last runs, so it repeats none of them."""

    def __init__(self, subject: Subject) -> None:
        self._subject = subject
        self._kept: dict[Any, _Run] = {}

    def frame(self, request: Request, unwanted: Unwanted) -> Frame:
        subject, found, used = self._subject, [Curves(), Curves()], dict[Any, _Run]()
        changed = at_order_1(subject, request.values) if request.ordinary else {}
        for ordinary in (False, True)[: 1 + request.ordinary]:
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
def at_order_1(subject: Subject, values: Values) -> dict[str, float]:
    """Return the parameters that make orders 1, as e = 0 does for 1 - e. Rates may hold them."""
    system, given = subject.system, subject.setting(values).parameters
    found = dict.fromkeys(system.orders, 1.0)

    def orders(changes: Values) -> Array:
        p = system.parameter_values({**given, **found, **changes})
        return np.array([operator.order for operator in system.setup(p).operators], float)

    for name in [x for x, dial in subject.dials.items() if dial.kind == "order" and x not in found]:
        at_0, at_1 = orders({name: 0}), orders({name: 1})
        if (moved := (at_0 != at_1) & (orders({}) != 1)).any():
            value = float(((1 - at_0) / (at_1 - at_0))[moved][0]) + 0.0
            if np.isfinite(value) and (abs(orders({name: value})[moved] - 1) < 1e-14).all():
                found[name] = value
    return found


def pose(subject: Subject, values: Values, ordinary: bool = False) -> tuple[IVP, Outputs]:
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
            solution, caution = solve_problem(problem, outputs, None, {})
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
        end_if(unwanted)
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
