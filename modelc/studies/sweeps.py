"""Solving a model at every point of a grid or a list of samples."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from modelc.arguments import as_names, fresh_name, initial_label, name_of
from modelc.document import Block, Described, Fields, Inline, Line, Picture, listed, number, symbol
from modelc.errors import SolverError, UsageError, optional_module, unknown_name, warn
from modelc.files import PathLike, write_csv
from modelc.runtime.exponentials import Array
from modelc.runtime.problem import IVP, increasing_times
from modelc.runtime.run import Options, solve
from modelc.runtime.solution import Solution
from modelc.runtime.system import Values
from modelc.studies.execution import execute
from modelc.studies.journal import RunTable
from modelc.studies.runs import Batched, Outcome, Point, Runs, describe_reasons

if TYPE_CHECKING:
    import pandas
    import xarray
    from matplotlib.figure import Figure

_NAMES_SHOWN = 30


class Sweep(Described):
    """Labelled arrays: `result[name]` has one axis for each of `dims`.

    Attributes:
        dims: The labels of the axes: each varied name, or "sample"; then "t" if there is `t_eval`.
        coords: The varied values and the times, by label. The initial value of x is "x(0)".
        names: The states and outputs that were kept.
        failed: For each run, whether it stopped short. Its values are NaN from then on.
        reasons: For each run, why it failed or is in doubt, or "".
        settings: The arguments that held for every run, and the model's generated `source`.
    """

    def __init__(self, table: RunTable) -> None:
        self.settings, points = table.settings, table.points
        self.names = tuple(self.settings["keep"])
        self.failed = table.numbers[:, 0].reshape(points.shape) != 1
        self.reasons = table.remarks.reshape(points.shape)
        self._t = t = None if self.settings["t_eval"] is None else np.array(self.settings["t_eval"])
        shape = *points.shape, len(self.names), 1 if t is None else t.size
        self._values = table.numbers[:, 1:].reshape(shape)
        taken = {*self.names, *points.columns, "t"}
        self._varied = tuple(
            fresh_name(initial_label(name), taken) if name in self.settings["states"] else name
            for name in points.columns
        )
        self._sample, self._reason = fresh_name("sample", taken), fresh_name("reason", taken)
        self._run_dims = self._varied if points.grid else (self._sample,)
        self.coords = dict(zip(self._varied, points.columns.values(), strict=True))
        self.dims = self._run_dims
        if t is not None:
            self.dims, self.coords["t"] = (*self.dims, "t"), t

    def __getitem__(self, name: Any) -> Array:
        """Return a state or an output."""
        if name_of(name) not in self.names:
            raise unknown_name("kept state or output", name_of(name), self.names)
        values = self._values[..., self.names.index(name_of(name)), :]
        return values[..., 0] if self._t is None else values

    def __contains__(self, name: Any) -> bool:
        return name_of(name) in self.names

    def __repr__(self) -> str:
        sizes = zip(self.dims, self[self.names[0]].shape, strict=True)
        axes = ", ".join(f"{dim}: {size}" for dim, size in sizes)
        return f"<Sweep of {self.failed.size} runs ({axes}), {self.failed.sum()} failed>"

    def document(self) -> Iterator[Block]:
        """Say where each kept name ends, and why runs failed."""
        failed, timed = self.failed, self._t is not None
        end = self.coords["t"][-1] if timed else self.settings["t_span"][1]
        yield Line([f"{failed.size} runs to t = ", number(end, 6), f", {failed.sum()} failed"])
        if not failed.all():
            finals = self._values[..., -1][~failed].T
            ends = zip(self.names[:_NAMES_SHOWN], finals, strict=False)
            yield Fields([(symbol(name), _describe_ends(final)) for name, final in ends])
            if len(self.names) > _NAMES_SHOWN:
                yield Line(f"and {len(self.names) - _NAMES_SHOWN} more, which a CSV file holds")
            yield Picture("sweep", "The runs of the sweep.", self.plot)
        yield from describe_reasons(np.argwhere(failed), self._reason_at)

    def _reason_at(self, index: Any) -> tuple[dict[str, float], str]:
        places = zip(self._varied, np.broadcast_to(index, len(self._varied)), strict=True)
        return {label: self.coords[label][i] for label, i in places}, self.reasons[tuple(index)]

    def to_xarray(self) -> "xarray.Dataset":
        """Return a variable for each name, and `reason`."""
        variables = {name: (self.dims, self[name]) for name in self.names}
        variables[self._reason] = self._run_dims, self.reasons
        coords = {
            label: (label if label in self.dims else self._sample, values)
            for label, values in self.coords.items()
        }
        return optional_module("xarray", "tables").Dataset(variables, coords)

    def to_dataframe(self) -> "pandas.DataFrame":
        """Return a row for each run and time, with columns for `coords`, `names` and `reason`."""
        columns = {label: array.ravel() for label, array in self._columns().items()}
        return optional_module("pandas", "tables").DataFrame(columns)

    def to_csv(self, path: PathLike) -> None:
        """Write the table of `to_dataframe`, at full precision, as UTF-8."""
        columns = self._columns()

        def rows() -> Iterator[Iterable[Any]]:
            yield columns
            for first in range(0, self[self.names[0]].size, 4096):
                parts = (array.flat[first : first + 4096].tolist() for array in columns.values())
                yield from zip(*parts, strict=True)

        write_csv(path, rows())

    def plot(self, names: Any = None, *, path: PathLike | None = None) -> "Figure":
        """Draw a panel for each of `names` (by default the first nine), and save it to `path`.

        With `t_eval` each run is a curve. Without, the final values are drawn against the first
        varied name, or as a map over a grid of two.
        """
        from modelc.plotting import save_figure
        from modelc.studies.plots import MAX_PANELS, sweep_figure

        chosen = self.names[:MAX_PANELS] if names is None else as_names(names, "names")
        if not 0 < len(chosen) <= MAX_PANELS:
            raise UsageError(f"Plot from 1 to {MAX_PANELS} names at a time.")
        columns = self._columns()
        varied = {label: columns[label] for label in self._varied}
        figure = sweep_figure(varied, self._t, {name: self[name] for name in chosen})
        return save_figure(figure, path)

    def _columns(self) -> dict[str, Array]:
        """Return the coordinates, the values and the reasons, all in the shape of the values."""
        shape, columns = self[self.names[0]].shape, {}
        for label, values in self.coords.items():
            own = label if label in self.dims else self._sample
            columns[label] = values.reshape([-1 if dim == own else 1 for dim in self.dims])
        columns |= {name: self[name] for name in self.names}
        columns[self._reason] = self.reasons if self._t is None else self.reasons[..., None]
        return {label: np.broadcast_to(array, shape) for label, array in columns.items()}


def _describe_ends(final: Array) -> Inline:
    known, parts = final[~np.isnan(final)], []
    if known.size:
        parts.append(["ends between ", number(known.min(), 7), " and ", number(known.max(), 7)])
    if known.size < final.size:
        parts.append([f"ends undefined in {final.size - known.size} of the runs"])
    return listed(parts, ", and ")


_RUNAWAY = 1e30


def sweep(
    module: Any,
    vary: Any,
    t_span: Any = None,
    parameters: Values = None,
    initial: Values = None,
    *,
    t_eval: Any = None,
    keep: Any = None,
    rtol: float = 1e-6,
    atol: Any = 1e-9,
    method: str = "collocation",
    step: float | None = None,
    max_step: float | None = None,
    max_steps: int | None = None,
    workers: int | None = None,
    client: Any = None,
    output: PathLike | None = None,
    progress: bool | None = None,
) -> Sweep:
    """Solve a model at every point of a grid, or for every sample in a list.

    A run that fails is recorded with its reason, and the others go on. The arguments that are not
    listed here are those of the module's `solve`, and hold for every run.

    Args:
        module: A Model, or a generated module.
        vary: A grid, `{name: values, ...}`, or samples, `[{name: value, ...}, ...]` or a data
            frame. Orders and delays are parameters. A state's name means its initial value.
        t_eval: The times to keep. By default only the end is kept, and there is no time axis.
        keep: The names of the states and outputs to keep. By default all.
        workers: The number of threads. By default, one for each core.
        client: A Dask client, or a scheduler's address, to run on in place of threads.
        output: A file that keeps runs as they finish. The same call later resumes from it, and
            `load_sweep` opens it.
        progress: Whether to show a bar. By default it shows in terminals and notebooks.

    Raises:
        UsageError: An argument is wrong, or the results would not fit in memory.
    """
    options = Options(rtol, atol, method, step, max_step, max_steps)
    runs = Runs.of(module, t_span, parameters, initial, options)
    task = Sampling.of(runs, keep, t_eval)
    result = Sweep(execute(task, runs.points(vary, task.width), workers, client, output, progress))
    if (doubted := result.reasons[~result.failed & (result.reasons != "")]).size:
        message = f"Runs in doubt: {doubted.size}, each with its reason. The first: {doubted[0]}"
        warn(message, stacklevel=2)
    return result


@dataclass(frozen=True, eq=False)
class Sampling(Batched):
    """A run's numbers are 1 if it reached the end and else 0, then each name at each time."""

    runs: Runs
    names: tuple[str, ...]
    times: Array
    timed: bool

    @classmethod
    def of(cls, runs: Runs, keep: Any, t_eval: Any) -> "Sampling":
        """Check the arguments `keep` and `t_eval`."""
        known = runs.system.states + runs.system.outputs.names
        names = known if keep is None else tuple(dict.fromkeys(as_names(keep, "keep")))
        if not names:
            raise UsageError("keep must name at least one state or output.")
        for name in names:
            if name not in known:
                raise unknown_name("state or output", name, known)
        times = increasing_times(runs.t_span[1] if t_eval is None else t_eval, *runs.t_span)
        return cls(runs, names, times, t_eval is not None)

    @property
    def width(self) -> int:
        return 1 + len(self.names) * self.times.size

    def describe(self) -> dict[str, Any]:
        kept = {"keep": self.names, "t_eval": self.times.tolist() if self.timed else None}
        return {"kind": "sweep", **self.runs.describe(), **kept}

    def __call__(self, point: Point) -> Outcome:
        numbers = np.full(self.width, np.nan)
        # The final values of a run that an event may stop are those at which it stops.
        open_ended = not self.timed and any(a.stop for a in self.runs.system.equations.actions)
        try:
            problem, outputs = self.runs.pose(point)
            times = None if open_ended else self.times
            solution, caution = solve(problem, outputs, times, self.runs.options)
            numbers[0], remark = 1, caution or _runaway(solution, problem)
        except SolverError as error:
            numbers[0], remark, solution = 0, str(error), error.partial
        except UsageError as error:  # Values that are each in range may not be so together.
            numbers[0] = 0
            return numbers, str(error)
        for row, name in zip(numbers[1:].reshape(len(self.names), -1), self.names, strict=True):
            if not open_ended:
                row[: solution.t.size] = solution[name]
            elif numbers[0]:
                row[0] = solution(solution.t[-1], name)
        return numbers, remark

    def together(self, columns: Mapping[str, Array]) -> tuple[Any, Array]:
        system = self.runs.system
        values, done = self.runs.together(columns, self.times)
        done &= (abs(values[:, : len(system.states), -1]) <= _RUNAWAY).all(axis=1)
        known = system.states + system.outputs.names
        if self.names != known:
            values = values[:, [known.index(name) for name in self.names]]
        numbers = np.empty((np.count_nonzero(done), self.width))
        numbers[:, 0] = 1
        numbers[:, 1:] = (values if done.all() else values[done]).reshape(-1, self.width - 1)
        return done, numbers


def _runaway(solution: Solution, problem: IVP) -> str:
    """Remark on exponential growth, which the solver follows without complaint."""
    sizes = abs(solution.y[:, -1]) if solution.t.size else np.zeros(1)
    if sizes.max() / _RUNAWAY <= max(1.0, abs(problem.initial).max()):
        return ""
    name = solution.states[sizes.argmax()]
    return f"The run seems to diverge: {name} has reached {sizes.max():.3g}."
