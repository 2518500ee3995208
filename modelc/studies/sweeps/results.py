"""The result of a sweep."""

from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from modelc.arguments import name_of, names_in
from modelc.document import Block, Described, Fields, Inline, Line, Picture, listed, number, symbol
from modelc.errors import UsageError, optional_module, unknown_name
from modelc.files import PathLike, write_csv
from modelc.runtime.exponentials import Array
from modelc.studies.running.ledger import StudyLedger
from modelc.studies.running.reasons import describe_reasons
from modelc.studies.running.runs import initial_label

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

    def __init__(self, ledger: StudyLedger) -> None:
        self.settings, points = ledger.settings, ledger.points
        self.names = tuple(self.settings["keep"])
        self.failed = ledger.numbers[:, 0].reshape(points.shape) != 1
        self.reasons = ledger.remarks.reshape(points.shape)
        self._t = t = None if self.settings["t_eval"] is None else np.array(self.settings["t_eval"])
        shape = *points.shape, len(self.names), 1 if t is None else t.size
        self._values = ledger.numbers[:, 1:].reshape(shape)
        taken = {*self.names, *points.columns, "t"}
        self._varied = tuple(
            _unused(initial_label(name), taken) if name in self.settings["states"] else name
            for name in points.columns
        )
        self._sample, self._reason = _unused("sample", taken), _unused("reason", taken)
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

        chosen = self.names[:MAX_PANELS] if names is None else names_in(names, "names")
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


def _unused(label: str, taken: set[str]) -> str:
    """Keep a label of ours apart from the model's own names."""
    while label in taken:
        label += "_"
    return label
