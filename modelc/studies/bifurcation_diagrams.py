"""What a model does in the long run: against a parameter, and as a phase portrait."""

from collections.abc import Iterator, Mapping
from itertools import groupby
from typing import TYPE_CHECKING, Any

import numpy as np

from modelc.arguments import as_names, initial_label, name_of
from modelc.document import Block, Described, Grid, Line, Picture, digits_apart, number, symbol
from modelc.errors import UsageError, optional_module
from modelc.files import PathLike, write_csv
from modelc.runtime.exponentials import Array
from modelc.runtime.run import Options
from modelc.runtime.solution import Solution, smooth_times
from modelc.runtime.system import Values
from modelc.studies.behaviour import Behaviour, prepare_watching, unpack
from modelc.studies.execution import execute
from modelc.studies.journal import RunTable
from modelc.studies.runs import Runs, describe_reasons, transient_end

if TYPE_CHECKING:
    import pandas
    from matplotlib.figure import Figure

_COLUMNS = ("value", "kind", "period", "cycle_time", "maximum", "final", "t_end", "reason")


class Bifurcation(Described):
    """A state's behaviour against a parameter. `result[i]` is the Behaviour at `values[i]`.

    Attributes:
        parameter: The name that was varied; "x(0)" for the initial value of x.
        state: The name of the state that was watched.
        values: The values of the parameter.
        settings: The arguments that held for every run, and the model's generated `source`.
    """

    def __init__(self, table: RunTable) -> None:
        self.settings = table.settings
        ((name, self.values),) = table.points.columns.items()
        self.parameter = initial_label(name) if name in self.settings["states"] else name
        self.state: str = self.settings["state"]
        self._behaviours = tuple(map(unpack, table.numbers, table.remarks))

    @property
    def labels(self) -> list[str]:
        """For each value: "equilibrium", "period k", "aperiodic", "diverged" or "undecided"."""
        return [behaviour.label for behaviour in self]

    @property
    def periods(self) -> Array:
        """For each value, the number of maxima in a cycle, or 0 if the run is not periodic."""
        return np.array([behaviour.period for behaviour in self])

    @property
    def maxima(self) -> list[Array]:
        """For each value, the last maxima after the transient."""
        return [behaviour.maxima for behaviour in self]

    def __getitem__(self, index: int) -> Behaviour:
        return self._behaviours[index]

    def __iter__(self) -> Iterator[Behaviour]:
        return iter(self._behaviours)

    def __len__(self) -> int:
        return len(self._behaviours)

    def __repr__(self) -> str:
        return f"<Bifurcation of {self.state} at {len(self)} values of {self.parameter}>"

    def document(self) -> Iterator[Block]:
        """List the ranges of the parameter over which the class stays the same."""
        parameter, state = symbol(self.parameter), symbol(self.state)
        digits, rows = digits_apart([x] for x in self.values), []
        for label, group in groupby(zip(self.values, self.labels, strict=True), lambda x: x[1]):
            first, *rest = (number(value, digits) for value, _ in group)
            rows.append(([first, " to ", rest[-1]] if rest else first, label))
        yield Line([f"{len(self)} runs, classed by the maxima of ", state])
        yield Grid([(parameter, state), *rows])
        caption = ["Bifurcation diagram: the maxima of ", state, " after the transient, against "]
        caption += [parameter, ". A cross is a run with no value."]
        yield Picture("bifurcation", caption, self.plot)
        doubtful = [i for i, run in enumerate(self) if run.reason]
        yield from describe_reasons(
            doubtful, lambda i: ({self.parameter: self.values[i]}, self[i].reason)
        )

    def plot(self, path: PathLike | None = None) -> "Figure":
        """Draw the diagram, and save it to `path` if given."""
        from modelc.plotting import save_figure
        from modelc.studies.plots import bifurcation_figure

        figure = bifurcation_figure(self.parameter, self.state, self.values, self._behaviours)
        return save_figure(figure, path)

    def to_dataframe(self) -> "pandas.DataFrame":
        """Return a row for each maximum, and one for each run that has none."""
        return optional_module("pandas", "tables").DataFrame(self._rows(), columns=_COLUMNS)

    def to_csv(self, path: PathLike) -> None:
        """Write the table of `to_dataframe`, at full precision, as UTF-8."""
        write_csv(path, [_COLUMNS, *self._rows()])

    def _rows(self) -> list[tuple[Any, ...]]:
        return [
            (value, run.kind, run.period, run.cycle_time, maximum, run.final, run.t_end, run.reason)
            for value, run in zip(self.values.tolist(), self, strict=True)
            for maximum in run.maxima.tolist() or [np.nan]
        ]


def bifurcation(
    module: Any,
    parameter: Any,
    values: Any,
    state: Any = None,
    *,
    t_span: Any = None,
    parameters: Values = None,
    initial: Values = None,
    transient: float | None = None,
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
) -> Bifurcation:
    """Find a state's maxima after the transient, and class the run, at each value of a parameter.

    Every run starts from the same initial state. Arguments that are not listed are as in `sweep`.

    Args:
        module: A Model, or a generated module.
        parameter: The name of a parameter, an order, a delay, or a state for its initial value.
        values: The values to give it.
        state: The state to watch. By default the first.
        t_span: The start and the end of each run. By default a run takes the spec's span and
            doubles it, up to 64 times its length, until its class is plain.
        transient: How long to run before maxima count. By default, half of the run.
    """
    if isinstance(parameter, Mapping):
        raise UsageError('Give one name and then its values: bifurcation(module, "k", values).')
    options = Options(rtol, atol, method, step, max_step, max_steps)
    runs = Runs.of(module, t_span, parameters, initial, options)
    task = prepare_watching(runs, state, transient, t_span is None)
    points = task.runs.points({name_of(parameter): values}, 2 * task.width)
    return Bifurcation(execute(task, points, workers, client, output, progress))


def classify(
    module: Any,
    state: Any = None,
    *,
    t_span: Any = None,
    parameters: Values = None,
    initial: Values = None,
    transient: float | None = None,
    rtol: float = 1e-6,
    atol: Any = 1e-9,
    **solver: Any,
) -> Behaviour:
    """Class one run, as `bifurcation` does at each value. `solver` is as in `solve`."""
    runs = Runs.of(module, t_span, parameters, initial, Options(rtol, atol, **solver))
    return prepare_watching(runs, state, transient, t_span is None).follow({})


def phase_portrait(
    solution: Solution, names: Any = None, *, transient: float = 0.0, path: PathLike | None = None
) -> "Figure":
    """Draw two or three states or outputs against each other, and save to `path` if given.

    Args:
        solution: What a module's `solve` returned.
        names: What to put on the axes. By default the first three states, or the two there are.
        transient: How much time to leave out at the start.
        path: A file ending in .png, .pdf or .svg.
    """
    from modelc.plotting import save_figure
    from modelc.studies.plots import portrait_figure

    if not isinstance(solution, Solution):
        raise UsageError(f"Expected what solve() returns, not {type(solution).__name__}.")
    if names is None:
        names = (
            solution.states[:3] if solution.states[1:] else solution.states + solution.outputs[:1]
        )
    if len(labels := as_names(names, "names")) not in (2, 3):
        raise UsageError("A phase portrait needs the names of two or three states or outputs.")
    times = smooth_times(solution)
    if times.size < 2:
        raise UsageError("A phase portrait needs more than one time. Solve without t_eval.")
    times = times[times >= transient_end(transient, times[0], times[-1])]
    figure = portrait_figure(labels, [solution(times, label) for label in labels])
    return save_figure(figure, path)
