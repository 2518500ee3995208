"""What the runs of a study share: their points, their settings, and why some are in doubt."""

import math
import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence, Sized
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from modelc.arguments import by_name, finite
from modelc.document import Block, Line, listed, number, symbol
from modelc.errors import UsageError
from modelc.features import SOLVABLE, Support
from modelc.runtime.exponentials import Array
from modelc.runtime.problem import IVP, finite_array, time_span
from modelc.runtime.run import Options, run_many
from modelc.runtime.solution import Outputs
from modelc.runtime.system import System, system_of


def transient_end(transient: Any, start: float, end: float) -> float:
    """Return the time at which a transient of this length is over."""
    length = finite(transient, "transient")
    if not 0 <= length < (end - start) * (1 - 1e-6):
        raise UsageError(
            f"The transient is {length:g}, but must be at least 0 and shorter than the run, "
            f"{end - start:g}."
        )
    return start + length


_BOOKKEEPING = 4  # Numbers' worth of memory for each run, beside its results.
_ASSUMED_MEMORY = 8 * 2**30
_FORMS = 'Give a grid as {"name": values, ...}, or samples as [{"name": value, ...}, ...].'


@dataclass(frozen=True, eq=False)
class Points:
    """Values by name. A grid runs through every combination, the last name fastest."""

    columns: Mapping[str, Array]
    grid: bool

    @property
    def shape(self) -> tuple[int, ...]:
        sizes = tuple(column.size for column in self.columns.values())
        return sizes if self.grid else sizes[:1]

    def __len__(self) -> int:
        return math.prod(self.shape)

    def __getitem__(self, run: int) -> dict[str, float]:
        places = np.broadcast_to(np.unravel_index(run, self.shape), len(self.columns))
        pairs = zip(self.columns.items(), places, strict=True)
        return {name: float(column[place]) for (name, column), place in pairs}

    def select(self, runs: np.ndarray) -> dict[str, Array]:
        """Return each name's values in the given runs."""
        axes = np.unravel_index(runs, self.shape)
        return {
            name: column[axes[axis if self.grid else 0]]
            for axis, (name, column) in enumerate(self.columns.items())
        }

    def extremes(self) -> list[dict[str, float]]:
        """Return points at which each name takes its least and its greatest value."""
        runs = set()
        for axis, column in enumerate(self.columns.values()):
            stride = math.prod(self.shape[axis + 1 :]) if self.grid else 1
            runs |= {stride * int(column.argmin()), stride * int(column.argmax())}
        return [self[run] for run in sorted(runs)]


def read_points(vary: Any, width: int) -> Points:
    """Check what is to be varied, for a study that keeps `width` numbers from each run."""
    if hasattr(vary, "columns") and hasattr(vary, "to_dict"):  # A data frame: a sample a row.
        vary = vary.to_dict("records")
    if isinstance(vary, Mapping) and vary:
        return _grid(by_name(vary, "vary"), width)
    if isinstance(vary, Sequence) and vary and all(isinstance(row, Mapping) for row in vary):
        return _samples([by_name(sample, "A sample") for sample in vary], width)
    raise UsageError(f"There is nothing to vary. {_FORMS}")


def _grid(vary: Mapping[str, Any], width: int) -> Points:
    for name, values in vary.items():
        if not isinstance(values, Sized) or getattr(values, "ndim", 1) != 1 or not len(values):
            raise UsageError(f"The values of {name} must be a list of one or more numbers.")
    check_memory(math.prod(map(len, vary.values())), width)
    columns = {}
    for name, values in vary.items():
        columns[name] = finite_array(values, f"The values of {name}")
        if columns[name].ndim != 1:
            raise UsageError(f"The values of {name} must be a flat list of numbers.")
    return Points(columns, grid=True)


def _samples(vary: Sequence[Mapping[str, Any]], width: int) -> Points:
    check_memory(len(vary), width)
    columns = {name: np.empty(len(vary)) for name in vary[0]}
    for run, sample in enumerate(vary):
        if not sample or sample.keys() != columns.keys():
            raise UsageError(
                f"Every sample must give the same names. Sample 0 gives {list(columns)}, and "
                f"sample {run} gives {list(sample)}."
            )
        for name, value in sample.items():
            columns[name][run] = finite(value, f"{name} in sample {run}")
    return Points(columns, grid=False)


def check_memory(runs: int, width: int) -> None:
    """Refuse results that would take more than half of this machine's memory."""
    needed, allowed = 8 * runs * (width + _BOOKKEEPING), _memory() // 2
    if needed > allowed:
        raise UsageError(
            f"{runs:,} runs of {width:,} numbers would take {needed // 2**20 / 1024:,.1f} GB, and "
            f"the limit is {allowed / 2**30:.1f} GB, half of the memory. Use fewer runs, or keep "
            "fewer times or names."
        )


def _memory() -> int:
    size = _ASSUMED_MEMORY
    with suppress(AttributeError, ValueError, OSError):  # Windows has no sysconf.
        size = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    with suppress(ValueError, OSError):  # A container may have less than its host.
        size = min(size, int(Path("/sys/fs/cgroup/memory.max").read_text("ascii")))
    with suppress(ImportError):  # So may a job on a cluster.
        import resource

        caps = (resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA))
        size = min([size, *(cap for cap in caps if cap > 0)])
    return size


_SHOWN = 5


def describe_reasons(
    runs: Any, reason_at: Callable[[Any], tuple[Mapping[str, float], str]]
) -> Iterator[Block]:
    """Give the varied values and the reason of the first few `runs`."""
    for point, reason in map(reason_at, runs[:_SHOWN]):
        values = listed([symbol(name), " = ", number(x, 6)] for name, x in point.items())
        yield Line(["at ", values, f": {reason}"])
    if len(runs) > _SHOWN:
        yield Line(f"and {len(runs) - _SHOWN} more reasons, which a CSV file holds")


SUPPORT = Support("A sweep", SOLVABLE)
Point = Mapping[str, float]
Outcome = tuple[Array, str]


class Task(Protocol):
    """The work at one point. It is sent to other processes, so it can be pickled."""

    @property
    def width(self) -> int:
        """How many numbers a run gives."""

    def describe(self) -> dict[str, Any]:
        """Return, as JSON values, all but the point that the numbers depend on or mean."""

    def __call__(self, point: Point) -> Outcome:
        """Return the numbers, and a remark: why the run failed or is in doubt, or else ""."""


class Batched(ABC):
    """A task that can also do many runs together, in compiled code."""

    @abstractmethod
    def together(self, columns: Mapping[str, Array]) -> tuple[Any, Array]:
        """Return a mask of the runs that are done and need no remark, and their numbers."""


@dataclass(frozen=True, eq=False)
class Runs:
    """A model with the arguments of `solve` that stay fixed."""

    system: System
    t_span: tuple[float, float]
    parameters: dict[str, float]
    initial: dict[str, float]
    options: Options

    @classmethod
    def of(cls, given: Any, t_span: Any, parameters: Any, initial: Any, options: Options) -> "Runs":
        """Check the fixed arguments, and free them of symbols, which a worker need not know."""
        system = system_of(given)
        span = time_span(system.t_span if t_span is None else t_span)
        return cls(system, span, *system.variables.numbers(parameters, initial), options)

    def pose(self, point: Point) -> tuple[IVP, Outputs]:
        """Put in the numbers of one point. A state's name stands for its initial value."""
        parameters, initial = self.system.variables.split(point)
        return self.system.pose(self.t_span, self.parameters | parameters, self.initial | initial)

    def together(self, columns: Mapping[str, Array], times: Array) -> tuple[Array, np.ndarray]:
        """Return what `run_many` does, for the points in these columns."""
        variables, count = self.system.variables, len(next(iter(columns.values())))
        table = np.tile(variables.parameter_values(self.parameters), (count, 1))
        parameters, initial = variables.split(columns)
        for name, column in parameters.items():
            table[:, variables.parameters[name]] = column
        starts = self.initial | initial
        return run_many(self.system, self.t_span, table, starts, times, self.options)

    def points(self, vary: Any, width: int) -> Points:
        """Read what is varied. Refuse wrong names, options and ranges before any work is done."""
        given = read_points(vary, width)
        points = Points(self.system.variables.read(given.columns, "vary"), given.grid)
        for name in points.columns.keys() & {*self.parameters, *self.initial}:
            raise UsageError(f"{name} is both varied and fixed. Choose one.")
        for point in points.extremes():
            try:
                problem, _ = self.pose(point)
            except UsageError as error:
                raise UsageError(f"At {spell(point)}: {error}") from None
            SUPPORT.require(problem.features)
            self.options.start(problem)
        return points

    def describe(self) -> dict[str, Any]:
        """Return the settings as JSON values."""
        return {
            "source": self.system.source,
            "states": self.system.states,
            "t_span": self.t_span,
            "parameters": {**self.system.parameters, **self.parameters},
            "initial": self.initial,
            **{name: np.asarray(x).tolist() for name, x in self.options._asdict().items()},
        }


def spell(point: Point) -> str:
    """Write a point for a message."""
    return ", ".join(f"{name} = {value:.10g}" for name, value in point.items())
