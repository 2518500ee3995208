"""The result of a solve, and the model's outputs along it."""

import functools
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from modelc.arguments import as_names, name_of
from modelc.errors import optional_module, unknown_name
from modelc.files import PathLike, write_csv
from modelc.runtime.exponentials import Array
from modelc.runtime.jit import kernel
from modelc.runtime.problem import IVP, evaluate, times_within

if TYPE_CHECKING:
    import pandas
    from matplotlib.figure import Figure


class Outputs(NamedTuple):
    """The outputs of one run. They have their own `lagged` and `delays`, as `Kernels` has.

    `changes` holds each time at which events set parameters, and all their values after it.
    """

    names: tuple[str, ...] = ()
    function: kernel | None = None
    lagged: tuple[tuple[int, int], ...] = ()
    delays: Array = np.empty(0)
    changes: Sequence[tuple[float, Array]] = ()

    def __call__(self, problem: IVP, t: Array, states_at: Callable[[Array], Array]) -> Array:
        """Return the outputs at the times `t`, one row for each time."""
        if self.function is None:
            return np.empty((t.size, 0))
        y, lag, size = states_at(t), problem.delayed(t, states_at, self), len(self.names)
        if not self.changes:
            return evaluate(self.function, size, t, y, lag, problem.parameters)
        periods = np.searchsorted([time for time, _ in self.changes], t)
        order, result = np.argsort(periods, kind="stable"), np.empty((t.size, size))
        for rows in np.split(order, np.flatnonzero(np.diff(periods[order])) + 1) if t.size else ():
            p = self.changes[periods[rows[0]] - 1][1] if periods[rows[0]] else problem.parameters
            result[rows] = evaluate(self.function, size, t[rows], y[rows], lag[rows], p)
        return result


_PLOT_POINTS = 4000


class Solution:
    """A solved model. Generated modules make it; users read it.

    Attributes:
        t: The times: the ends of the steps, or `t_eval`.
        y: The states, of shape (states, times). At a jump they hold the value before it.
        states: The names of the rows of `y`.
        outputs: The names of the outputs.
        jump: y(t0+) - y(t0), from an operator that jumps or from an event at the start.
        events: For each event's name, the times at which it fired.
        stats: The method, and counts of steps, rejected steps, evaluations and factorisations.
    """

    def __init__(
        self,
        t: Array,
        y: Array,
        jump: Array,
        stats: dict[str, Any],
        problem: IVP,
        outputs: Outputs,
        states_at: Callable[[Array], Array],
        dense: bool,
        events: dict[str, Array],
    ) -> None:
        self.events = events
        self.t, self.y, self.jump, self.stats = t, y, jump, stats
        self.states, self.outputs = problem.equations.states, outputs.names
        self._problem, self._outputs = problem, outputs
        self._states_at, self._dense = states_at, dense

    def __getitem__(self, name: Any) -> Array:
        """Return a state or an output at the times `t`."""
        row = self._row(name)
        return self.y[row] if row < len(self.y) else self._output_rows[row - len(self.y)]

    def __contains__(self, name: Any) -> bool:
        return name_of(name) in self.states + self.outputs

    def __call__(self, t: Any, name: Any = None) -> Any:
        """Return the states, or the one state or output `name`, at any times in the span."""
        end = self.t[-1] if self._dense else self._problem.end
        times = times_within(t, self._problem.start, end, "The time")
        if name is None:
            return self._states_at(times.ravel()).T.reshape(len(self.y), *times.shape)
        row = self._row(name)
        if row < len(self.y):
            return self._states_at(times.ravel())[:, row].reshape(times.shape)[()]
        outputs = self._outputs(self._problem, times.ravel(), self._states_at)
        return outputs[:, row - len(self.y)].reshape(times.shape)[()]

    def __repr__(self) -> str:
        span = f"from {self.t[0]:g} to {self.t[-1]:g}" if self.t.size else "yet"
        return f"<Solution of {len(self.states)} states at {self.t.size} times {span}>"

    def plot(self, names: Any = None, *, path: PathLike | None = None) -> "Figure":
        """Draw states and outputs against time (by default all), and save to `path` if given.

        Curves of very different size get panels of their own.
        """
        from modelc.plotting import save_figure, time_series

        chosen = self.states + self.outputs if names is None else as_names(names, "names")
        labels = [(self.states + self.outputs)[self._row(name)] for name in chosen]
        times = smooth_times(self)
        groups = (
            {label: self(times, label) for label in labels if label in kind}
            for kind in (self.states, self.outputs)
        )
        return save_figure(time_series(times, *groups, marks=self.events), path)

    def to_csv(self, path: PathLike) -> None:
        """Write the times, states and outputs at full precision, as UTF-8."""
        rows = np.vstack((self.t, self.y, self._output_rows)).T.tolist()
        write_csv(path, [("t", *self.states, *self.outputs), *rows])

    def to_dataframe(self) -> "pandas.DataFrame":
        """Return a table with a column for `t` and for each state and output. Needs pandas."""
        columns = {name: self[name] for name in self.states + self.outputs}
        return optional_module("pandas", "tables").DataFrame({"t": self.t, **columns})

    def _parameters_at(self, times: Array) -> Array:
        """Return the parameters in force, a row for each time. At an event, those before it."""
        changes = self._outputs.changes
        periods = np.searchsorted([time for time, _ in changes], times)
        return np.array([self._problem.parameters, *(values for _, values in changes)])[periods]

    def _row(self, key: Any) -> int:
        name, names = name_of(key), self.states + self.outputs
        if name not in names:
            raise unknown_name("state or output", name, names)
        return names.index(name)

    @functools.cached_property
    def _output_rows(self) -> Array:
        return self._outputs(self._problem, self.t, self._states_at).T


def smooth_times(solution: Solution) -> Array:
    """Return enough times for smooth curves: the steps are far too long to join by lines."""
    t = solution.t
    if not solution._dense or solution.stats["method"] == "pece" or t.size < 2:
        return t
    each = max(_PLOT_POINTS // t.size, 8 if t.size < 100_000 else 1)
    times = np.interp(np.arange((t.size - 1) * each + 1) / each, np.arange(t.size), t)
    if solution.events:  # With the first time after each, a jump is drawn whole and upright.
        after = np.nextafter(np.concatenate(list(solution.events.values())), np.inf)
        times = np.union1d(times, after[after < t[-1]])
    return times
