"""A module's reproduction numbers: R0 at any parameters and between switches, and R(t).

The disease-free state is found afresh each time, as the limit of the equations without infection.
So it is right even where the parameters make a total conserved that otherwise is not.
"""

import functools
import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple, NoReturn

import numpy as np

from modelc.errors import SolverError, UsageError, warn
from modelc.files import PathLike
from modelc.runtime.exponentials import Array
from modelc.runtime.problem import IVP, weight_table
from modelc.runtime.rest import TOTAL_NOT_KEPT, RestEquations, remembering_last, vanishing_sums
from modelc.runtime.solution import Solution, smooth_times
from modelc.runtime.system import System, Values

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Entries = Mapping[tuple[int, int], Any]

_GIVE_STATE = "Give the spec a `disease_free` state"
_NO_STATE = (
    f"the states that are not infected do not settle when there is no infection. {_GIVE_STATE}"
)


@dataclass(frozen=True)
class Reproduction:
    """What R0 is made of. The fields are part of the format of generated modules.

    Attributes:
        infected: The number of infected states.
        start: Gives, from the initial state and the parameters, that state without its infection.
        uninfected: Gives, from a state and the parameters, the rates of the states that must
            settle, by place, and their derivatives, by places.
        matrices: Gives the entries of F and V, from a state and the parameters.
        operators: Gives c0, c1 and the power in a row for each state, from the parameters.
    """

    infected: int
    start: Callable[[Array, Array], Any]
    uninfected: Callable[[Array, Array], tuple[Mapping[int, Any], Entries]]
    matrices: Callable[[Array, Array], tuple[Entries, Entries]]
    operators: Callable[[Array], Array] | None = None

    def r0(self, initial: Array, p: Array) -> float:
        """Return R0, with a warning if F or V has an entry of the wrong sign."""
        new, flows = self.evaluate(self.disease_free(initial, p), p)
        value = radius(new, flows)
        if doubt := wrong_signs(new, flows):
            warn(doubt, stacklevel=4)
        return value

    @staticmethod
    def refuse(message: str) -> NoReturn:
        """Stand in for `r0` in a model that has none."""
        raise UsageError(message)

    def disease_free(self, initial: Array, p: Array) -> Array:
        """Return the disease-free state. States that need not settle keep their start."""
        with np.errstate(all="ignore"):
            y = np.array(self.start(initial, p), dtype=float)
            places = list(self.uninfected(y, p)[0])

            @remembering_last
            def local(values: Array) -> tuple[Array, Array]:
                y[places] = values
                return _denoised(self.uninfected, places, y, p)

            if places:
                start = y[places]
                equations = RestEquations(lambda x: local(x)[0], lambda x: local(x)[1], start)
                rest = equations.settle(start)
                y[places] = undefined(_NO_STATE) if rest is None else rest
                shared = equations.totals.size and not np.allclose(y[places], start, 1e-9, 0)
                if (
                    shared
                    and self.operators
                    and equations.mixes_operators(self.operators(p)[places])
                ):
                    undefined(f"the healthy states {TOTAL_NOT_KEPT}. {_GIVE_STATE}")
        return y

    def remembers(self, y: Array, p: Array) -> bool:
        """Tell whether the disease-free state `y` depends on the start, as a closed one does."""
        with np.errstate(all="ignore"):
            places = list(self.uninfected(y, p)[0])
            jacobian = _denoised(self.uninfected, places, y, p)[1] if places else np.eye(1)
        return len(vanishing_sums(jacobian.T)[0]) > 0

    def evaluate(self, y: Array, p: Array) -> tuple[Array, Array]:
        """Return F and V."""
        with np.errstate(all="ignore"):
            new, flows = (_dense(part, range(self.infected)) for part in self.matrices(y, p))
        if not (np.isfinite(new).all() and np.isfinite(flows).all()):
            undefined(
                "the equations have no derivative at the disease-free state. If that is because "
                "the population dies out, give the spec a `disease_free` state"
            )
        return new, flows


def undefined(reason: str) -> NoReturn:
    """Refuse to give a number."""
    raise UsageError(f"R0 is undefined: {reason}.")


def radius(new: Array, flows: Array) -> float:
    """Return the spectral radius of F V^-1."""
    if np.linalg.eigvals(flows).real.min() <= 1e-14 * abs(flows).max():
        undefined(
            "some of the infected never leave the infected states (V is singular or unstable). "
            "If a state in `infected` infects nobody, leave it out"
        )
    rows = np.flatnonzero(new.any(axis=1))
    generation = np.linalg.solve(flows.T, new[rows].T)[rows]
    return float(abs(np.linalg.eigvals(generation)).max(initial=0))


def wrong_signs(new: Array, flows: Array) -> str:
    """Say so if F and V break the sign conditions of the method."""
    noise = 1e-13 * max(abs(new).max(), abs(flows).max())
    if new.min() < -noise:
        return "F has a negative entry, so R0 need not be a threshold."
    if (flows - np.diag(flows.diagonal())).max() > noise:
        return "V has a positive entry off its diagonal, so R0 need not be a threshold."
    return ""


def _dense(entries: Entries, places: Sequence[int]) -> Array:
    index = {place: i for i, place in enumerate(places)}
    matrix = np.zeros((len(index), len(index)))
    for (row, column), value in entries.items():
        matrix[index[row], index[column]] = value
    return matrix


def _denoised(function: Callable, places: list[int], y: Array, p: Array) -> tuple[Array, Array]:
    """Evaluate rates and Jacobian, with 0 where parameters, such as births and deaths, cancel."""
    tables = []
    for values in (p, p * (1 + 1e-3 * np.sin(np.arange(1, len(p) + 1) ** 2))):
        rates, slopes = function(y, values)
        tables.append(np.c_[np.array(list(rates.values()), float), _dense(slopes, places)])
    table = np.where(abs(tables[0]) <= 1e-12 * abs(tables[1] - tables[0]), 0.0, tables[0])
    return table[:, 0], table[:, 1:]


MAX_PERIODS = 2000
SHARES = np.array([0.382, 0.707, 1e-6, 1 - 1e-6])  # Of a period, at which its rates are compared.
RECURRING = "Events change the model again and again, and R0 leaves that out: it is no threshold."
ACCURATE: dict[str, Any] = {"rtol": 1e-10, "atol": 1e-14}
_ENTRIES = 1_000_000  # Of the matrices that are held at one time.


class Period(NamedTuple):
    """R0 between two switches. It is None where it is undefined."""

    start: float
    end: float
    value: float | None


class Stage(NamedTuple):
    """A period, with the parameters and the healthy state that it begins with.

    Nothing switches `within` its first part. `reason` says why it has no value.
    """

    period: Period
    within: tuple[float, float]
    p: Array
    healthy: Array
    reason: str = ""


@dataclass(frozen=True)
class Infection:
    """What the reproduction numbers are made of. The fields are part of the format of modules.

    Attributes:
        infected: The places of the infected states.
        start, uninfected, matrices: As in `Reproduction`, but the last two also take the time.
        during: Gives the entries of F and V that differ once infection is no longer rare.
        timed: Whether `uninfected` or `matrices` uses the time.
        eventful: Whether an event sets anything, and `recurring`, whether one does so for ever.
    """

    system: System
    infected: Sequence[int]
    start: Callable[[Array, Array], Any]
    uninfected: Callable[[Array, Array, float], tuple[Mapping[int, Any], Entries]]
    matrices: Callable[[Array, Array, float], tuple[Entries, Entries]]
    during: Callable[[Array, Array, float], tuple[Entries, Entries]] | None = None
    timed: bool = False
    eventful: bool = False
    recurring: bool = False

    def r0(self, parameters: Values = None, initial: Values = None, t_span: Any = None) -> float:
        """Return R0 in the first period."""
        problem, _ = self.system.pose(t_span, parameters, initial)
        y, p, within = problem.initial, problem.parameters, (problem.start, problem.end)
        if self.timed and problem.switches.size:
            within = problem.start, problem.switches[0]
        if self.eventful and problem.start in problem.timetable.times[:1]:
            _, within, p, y, _ = self.stages(parameters, initial, t_span)[0]
        if self.recurring:
            warn(RECURRING, stacklevel=3)
        return self._constant(within, y, p).r0(y, p)

    def periods(self, parameters: Values = None, initial: Values = None) -> list[Period]:
        """Return R0 in each period of the span."""
        return [stage.period for stage in self.stages(parameters, initial)]

    def stages(
        self, parameters: Values = None, initial: Values = None, t_span: Any = None
    ) -> list[Stage]:
        """Return the periods, of which no two in a row have the same value."""
        problem, _ = self.system.pose(t_span, parameters, initial)
        found: list[Stage] = []
        for stage in self._stages(problem, parameters, initial):
            if found and _is_same(found[-1].period.value, stage.period.value):
                longer = found[-1].period._replace(end=stage.period.end)
                found[-1] = found[-1]._replace(period=longer)
            else:
                found.append(stage)
        return found

    def _stages(self, problem: IVP, parameters: Values, initial: Values) -> Iterator[Stage]:
        """Each period begins where a run without infection would be, if that matters."""
        y = np.array(self.start(problem.initial, problem.parameters), float)
        healthy = dict(zip(self.system.states, y, strict=True))
        span = problem.start, problem.end
        run = functools.cache(lambda: self.system.solve(span, parameters, healthy, **ACCURATE))
        moved = False
        for within, p, reset in self._spans(problem, parameters, initial):
            value, reason, moved = None, "", moved or reset
            try:
                method = self._constant(within, y, p)
                rest = method.disease_free(y, p)
                if moved and method.remembers(rest, p):
                    y, moved = self._healthy_at(run(), within[0], reset), False
                    rest = method.disease_free(y, p)
                value = radius(*method.evaluate(rest, p))
            except (UsageError, SolverError) as error:
                reason = str(error)
            yield Stage(Period(*within, value), within, p, y, reason)
            with np.errstate(all="ignore"):
                rates = (self.uninfected(y, p, time)[0].values() for time in _times(within))
                moved = moved or any(map(any, rates))

    def _spans(
        self, problem: IVP, parameters: Values, initial: Values
    ) -> list[tuple[tuple[float, float], Array, bool]]:
        """List the times between switches and events, their parameters, and if states are reset."""
        if not self.eventful:
            return [(within, problem.parameters, False) for within in self._between(problem)]
        run, spans = self.system.solve((problem.start, problem.end), parameters, initial), []
        actions = [action for action in self.system.equations.actions if action.values]
        resets = {time for action in actions if action.states for time in run.events[action.name]}
        edges = np.unique(np.concatenate([run.t[[0, -1]], *(run.events[a.name] for a in actions)]))
        _check_count(edges.size)
        for span, p in zip(itertools.pairwise(edges), run._parameters_at(edges[1:]), strict=True):
            part, _ = self.system.pose(span, dict(zip(self.system.parameters, p, strict=True)))
            spans += [(within, p, within[0] in resets) for within in self._between(part)]
        return spans

    def _between(self, problem: IVP) -> list[tuple[float, float]]:
        switches = problem.switches.tolist() if self.timed else []
        _check_count(len(switches))
        return list(itertools.pairwise([problem.start, *switches, problem.end]))

    def _healthy_at(self, run: Solution, time: float, reset: bool) -> Array:
        if run(time)[list(self.infected)].any():
            undefined("infection is brought in before this period, so no run reaches it without")
        return run(just_after(time, run) if reset else time)

    def _constant(self, within: tuple[float, float], y: Array, p: Array) -> Reproduction:
        """Return the method for a time in which nothing switches, unless the rates vary in it."""

        def table(time: float) -> list[float]:
            anywhere = abs(y) + 0.61 * (abs(y).max() or 1)
            parts = (self.uninfected(anywhere, p, time)[0], *self.matrices(anywhere, p, time))
            return [value for part in parts for value in part.values()]

        times = _times(within)
        if self.timed:
            with np.errstate(all="ignore"):
                first, *others = map(table, times)
            if not np.allclose(others, first, rtol=1e-12, atol=0, equal_nan=True):
                undefined("the infection depends on t, and the method needs constant rates")
        return Reproduction(
            len(self.infected),
            self.start,
            lambda y, p: self.uninfected(y, p, times[0]),
            lambda y, p: self.matrices(y, p, times[0]),
            lambda p: weight_table(self.system.setup(p).operators),
        )

    def effective(self, times: Any, y: Any, p: Any) -> Array:
        """Return R(t) from a row of states for each time, and one row of parameters or one each.

        It is NaN where the rates of that moment would let some of the infected never leave.
        """
        times, size = np.asarray(times, float), len(self.infected)
        p = np.broadcast_to(p, (times.size, np.shape(p)[-1]))
        rows, result = zip(np.asarray(y, float), p, times, strict=True), [np.empty(0)]
        while chunk := list(itertools.islice(rows, _ENTRIES // size**2 + 1)):
            matrices = np.zeros((2, len(chunk), size, size))
            with np.errstate(all="ignore"):
                for function in filter(None, (self.matrices, self.during)):
                    for k, arguments in enumerate(chunk):
                        for which, entries in enumerate(function(*arguments)):
                            for (row, column), value in entries.items():
                                matrices[which, k, row, column] = value
            result.append(_radii(*matrices))
        return np.concatenate(result)

    def rt(self, solution: Solution, t: Any = None) -> Any:
        """Return R(t) at the times `t`, by default the solution's own."""
        problem = solution._problem if isinstance(solution, Solution) else None
        if problem is None or problem.equations.rhs is not self.system.equations.rhs:
            raise UsageError("R(t) needs a solution from this module's own `solve`.")
        y = solution.y if t is None else solution(t)
        times = np.ravel(solution.t if t is None else t).astype(float)
        p = solution._parameters_at(times) if self.eventful else problem.parameters
        return self.effective(times, y.reshape(len(y), -1).T, p).reshape(y.shape[1:])[()]

    def plot(self, solution: Solution, path: PathLike | None = None) -> "Figure":
        """Draw R(t), with R0 in each period and the threshold 1."""
        from modelc.plotting import reproduction_figure, save_figure

        self.rt(solution, [])
        times, problem, periods = smooth_times(solution), solution._problem, []
        times = times[:: 1 + times.size * len(self.infected) // 40_000]
        if (problem.start, problem.end) == self.system.t_span:
            parameters = dict(zip(self.system.parameters, problem.parameters, strict=True))
            initial = dict(zip(self.system.states, problem.initial, strict=True))
            with suppress(UsageError, SolverError):
                periods = self.periods(parameters, initial)
        return save_figure(reproduction_figure(times, self.rt(solution, times), periods), path)


def just_after(time: float, run: Solution) -> float:
    """Return a time at which `run` shows what an event at `time` has done, and nothing more."""
    return min(time + 1e-13 * abs(run.t[[0, -1]]).max(), run.t[-1])


def _times(within: tuple[float, float]) -> Array:
    return within[0] + SHARES * (within[1] - within[0])


def _is_same(a: float | None, b: float | None) -> bool:
    return a == b or (a is not None and b is not None and abs(a - b) <= 1e-9 * a)


def _check_count(count: int) -> None:
    if count > MAX_PERIODS:
        raise UsageError(f"There are over {MAX_PERIODS:,} periods between switches. Use R(t).")


def _radii(new: Array, flows: Array) -> Array:
    """Return the spectral radius of F V^-1 for each pair in two stacks."""
    result = np.full(len(new), np.nan)
    kept = np.flatnonzero(np.isfinite(new + flows).all(axis=(1, 2)))
    slowest = np.linalg.eigvals(flows[kept]).real.min(axis=1)
    kept = kept[slowest > 1e-14 * abs(flows[kept]).max(axis=(1, 2))]
    result[kept] = abs(np.linalg.eigvals(np.linalg.solve(flows[kept], new[kept]))).max(axis=1)
    return result
