"""From the runs of a sensitivity study to its indices, with all that qualifies them.

The design is Saltelli's: two independent samples A and B, and for each name i the sample AB_i,
which is A with column i taken from B. Arrays of responses have the axes (block, sample, response),
with the blocks A, B, AB_1, AB_2, ... Every index has the axes (name, response).
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy import stats

from modelc.document import Block, Gap, Grid, Inline, Line, Picture, Record, as_text, symbol
from modelc.document.wording import typeset
from modelc.errors import UsageError
from modelc.files import PathLike, write_csv
from modelc.runtime.exponentials import Array
from modelc.studies.runs import spell

Ranges = dict[str, tuple[float, float]]


if TYPE_CHECKING:
    from matplotlib.figure import Figure

CONFIDENCE = 0.95
_RESAMPLES = 200
_AGAINST = 0.05  # The share of a name's effect that may run against its main direction.


class IndexEstimate(NamedTuple):
    """Indices, and the ends of their intervals."""

    value: Array
    low: Array
    high: Array


def design(low: Array, high: Array, samples: int, seed: int) -> Array:
    """Return the points, with the axes (block, sample, name), from a scrambled Sobol sequence."""
    unit = stats.qmc.Sobol(2 * low.size, seed=seed).random(samples)
    a, b = (stats.qmc.scale(half, low, high) for half in np.hsplit(unit, 2))
    return np.array([a, b, *(np.where(own, b, a) for own in np.eye(low.size, dtype=bool))])


def partial_rank_correlations(x: Array, y: Array) -> IndexEstimate:
    """Correlate the ranks of each column of x and of y, less what the other columns explain.

    The intervals are Fisher's: artanh of the coefficient is nearly normal.
    """
    count, names = x.shape
    x, y = (stats.rankdata(part, axis=0) - (count + 1) / 2 for part in (x, y))
    value = np.zeros((names, y.shape[1]))
    for i in range(names):
        others, both = np.delete(x, i, axis=1), np.c_[x[:, i], y]
        rest = both - others @ np.linalg.lstsq(others, both, rcond=None)[0]
        sizes = np.linalg.norm(rest, axis=0)
        left = sizes[1:] > 1e-9 * count  # Otherwise the other names explain it all.
        np.divide(rest[:, 0] @ rest[:, 1:], sizes[0] * sizes[1:], out=value[i], where=left)
    value = value.clip(-1, 1)
    reach = np.tanh(stats.norm.ppf((1 + CONFIDENCE) / 2) / np.sqrt(count - names - 2))
    return IndexEstimate(value, *((value + r) / (1 + value * r) for r in (-reach, reach)))


def sobol_indices(y: Array, seed: int) -> tuple[IndexEstimate, IndexEstimate]:
    """Return the first-order and the total indices, with bootstrap intervals."""
    y = np.ascontiguousarray(y.transpose(0, 2, 1))
    names, responses, samples = len(y) - 2, *y.shape[1:]

    def both(rows: np.ndarray) -> Array:
        # scipy fails on one name and one response, so that response is given twice.
        drawn = y[..., rows] if names * responses > 1 else y[:, [0, 0]][..., rows]
        runs = {"f_A": drawn[0], "f_B": drawn[1], "f_AB": drawn[2:]}
        found = stats.sobol_indices(func=runs, n=samples)
        return np.array(
            [x.reshape(-1, names)[:responses].T for x in (found.first_order, found.total_order)]
        )

    value = both(np.arange(samples))
    draws = np.random.default_rng(seed).integers(samples, size=(_RESAMPLES, samples))
    reach = stats.norm.ppf((1 + CONFIDENCE) / 2) * np.std([both(rows) for rows in draws], axis=0)
    first, total = (IndexEstimate(x, x - r, x + r) for x, r in zip(value, reach, strict=True))
    return first, total


def turns(x: Array, y: Array, noise: Array) -> np.ndarray:
    """Tell where a response rises with a name in some places and falls with it in others.

    A and AB_i differ in name i alone, so each pair of their runs shows one direction.
    """
    signs = np.sign(x[1] - x[0]).T[:, :, None]
    changes = (y[2:] - y[0]) * signs
    up, down = (np.where(side > noise, side, 0.0).sum(axis=1) for side in (changes, -changes))
    return np.minimum(up, down) > _AGAINST * (up + down)


INDICES = {"prcc": "PRCC", "first": "first-order index", "total": "total index"}
_TIMES_SHOWN = 6


@dataclass(frozen=True, eq=False, repr=False)
class Sensitivity(Record):
    """Indices by name: each a number, or an array over `t`. One that is undecided is NaN.

    Attributes:
        of: The quantity.
        at: None for R0, and otherwise "end", "peak", "endemic" or "time".
        t: For "time", the time or the times.
        ranges: What was varied. The initial value of x is "x(0)".
        prcc: The partial rank correlation coefficients.
        first: The share of the quantity's variance that each name causes alone.
        total: The share that it causes alone or together with others.
        intervals: For "prcc", "first" and "total", each name's 95% interval.
        runs: How many runs were made.
        failed: How many of them gave no value.
        not_monotone: The names with which the quantity both rises and falls.
        notes: What qualifies the indices. Each is also given as a warning.
    """

    of: str
    at: str | None
    t: Any
    ranges: Ranges
    prcc: Mapping[str, Any]
    first: Mapping[str, Any]
    total: Mapping[str, Any]
    intervals: Mapping[str, Mapping[str, tuple[Any, Any]]]
    runs: int
    failed: int
    not_monotone: tuple[str, ...]
    notes: tuple[str, ...]

    def __repr__(self) -> str:
        return f"<Sensitivity of {self.of} to {len(self.ranges)} names, from {self.runs} runs>"

    @property
    def _quantity(self) -> Inline:
        if self.at == "time":
            return [symbol(self.of), " over time" if np.ndim(self.t) else [" at t = ", self.t]]
        where = {"end": " at the end", "peak": " at its peak", "endemic": " in the endemic state"}
        return [symbol(self.of), where.get(self.at or "", "")]

    def _ranked(self) -> list[str]:
        """Return the names, the most influential first."""
        size = {
            name: [np.nan_to_num(abs(index[name])).max() for index in (self.total, self.prcc)]
            for name in self.ranges
        }
        return sorted(size, key=size.__getitem__, reverse=True)

    def document(self) -> Iterator[Block]:
        """Give the indices in a table, the notes, and the bars."""
        counts = f", from {self.runs:,} runs, of which {self.failed:,} failed."
        yield Line(["The global sensitivity of ", self._quantity, counts])
        yield from self._findings()

    def _findings(self) -> Iterator[Block]:
        yield from self._over_time() if np.ndim(self.t) else self._table()
        yield from map(Gap, self.notes)
        caption = ["PRCC and Sobol indices of ", self._quantity, ", with 95% intervals."]
        yield Picture("global_sensitivity", caption, self.plot)

    def _start_of_row(self, name: str) -> list[Inline]:
        low, high = self.ranges[name]
        return [symbol(name), [low, " to ", high]]

    def _table(self) -> Iterator[Block]:
        def cell(index: str, name: str) -> Inline:
            value, (low, high) = getattr(self, index)[name], self.intervals[index][name]
            ends = [" (", _short(low), ", ", _short(high), ")"]
            return [_short(value), [] if np.isnan(value) else ends]

        rows = ([*self._start_of_row(x), *(cell(i, x) for i in INDICES)] for x in self._ranked())
        yield Grid([["name", "range", *INDICES.values()], *rows])
        yield Line("Each index has its 95% interval in brackets.")

    def _over_time(self) -> Iterator[Block]:
        shown = np.unique(np.linspace(0, len(self.t) - 1, _TIMES_SHOWN + 1)[1:].round().astype(int))
        for index, title in INDICES.items():
            values = getattr(self, index)
            rows = (
                [*self._start_of_row(x), *map(_short, values[x][shown])] for x in self._ranked()
            )
            yield Grid([[title, "range", *(["t = ", self.t[k]] for k in shown)], *rows])

    def to_csv(self, path: PathLike) -> None:
        """Write a row for each name and time: its range, and each index with its interval."""
        header = [index + end for index in INDICES for end in ("", "_low", "_high")]
        times = {"t": self.t} if self.at == "time" else {}
        rows: list[list[Any]] = [["name", "low", "high", *times, *header]]
        for name, ends in self.ranges.items():
            columns = list(times.values())
            for index in INDICES:
                columns += [getattr(self, index)[name], *self.intervals[index][name]]
            rows += ([name, *ends, *row] for row in np.column_stack(columns).tolist())
        write_csv(path, rows)

    def plot(self, *, path: PathLike | None = None) -> "Figure":
        """Draw the indices as bars, or as curves over time, and save the figure to `path`."""
        from modelc.plotting import save_figure
        from modelc.studies.sensitivity.plots import bars, curves

        indices = {
            title: {x: (getattr(self, index)[x], *self.intervals[index][x]) for x in self._ranked()}
            for index, title in INDICES.items()
        }
        title = as_text([Line(self._quantity)]).strip()
        figure = curves(self.t, indices, title) if np.ndim(self.t) else bars(indices, title)
        return save_figure(figure, path)


def _short(value: float) -> str:
    return "undecided" if np.isnan(value) else typeset(f"{round(value, 3) + 0.0:.3f}")


ROUNDING = 1e-11  # The relative error of a quantity that takes no solve.
_MOST_LOST = 0.05  # Of the samples. Past it, the names are too far from independent for Sobol.
_NEGLIGIBLE = 1e-3  # A total index below which the direction of an effect is not worth a warning.


def summarise(
    of: str,
    at: Any,
    ranges: Ranges,
    x: Array,
    y: Array,
    remarks: Any,
    accuracy: tuple[float, float],
    seed: int,
) -> Sensitivity:
    """Estimate the indices from the design x, and a row of y and a remark for each of its points.

    `accuracy` is the relative and the absolute error of y.
    """
    names, (blocks, samples, _) = list(ranges), x.shape
    worked = np.asarray(np.isfinite(y).all(axis=1))
    notes = _notes_on_runs(names, x.reshape(len(y), -1), worked, remarks)
    worked, y = worked.reshape(blocks, samples), y.reshape(blocks, samples, -1)
    if worked[:2].sum() < len(names) + 16:
        raise UsageError(f"Too few runs gave a value. {notes[0]}")
    independent, whole = y[:2][worked[:2]], np.flatnonzero(worked.all(axis=0))
    noise = 10 * (accuracy[0] * abs(y) + accuracy[1])
    varies = np.ptp(independent, axis=0) > noise[:2][worked[:2]].max(axis=0)
    found = np.full((len(INDICES), 3, len(names), y.shape[2]), np.nan)
    found[0] = partial_rank_correlations(x[:2][worked[:2]], independent)
    if whole.size < (1 - _MOST_LOST) * samples:
        notes.append("The Sobol indices are undecided: too many runs failed. Narrow the ranges.")
    elif varies.any():  # scipy needs a power of 2, so whole samples stand in for the lost ones.
        kept = y[:, np.resize(whole, samples)][..., varies] / abs(independent).max(axis=0)[varies]
        found[1:, ..., varies] = sobol_indices(kept, seed)
    found[..., ~varies] = np.nan
    if not varies.any():
        notes.append(f"{of} does not change by more than its error, so its indices are undecided.")
    turning = turns(x[:, whole], y[:, whole], noise[0, whole])
    turning &= varies & ~(found[2, 0] < _NEGLIGIBLE)
    not_monotone = tuple(name for name, row in zip(names, turning, strict=True) if row.any())
    if not_monotone:
        when = " at some of the times" if np.ndim(at) else ""
        notes.append(
            f"{of} is not monotone in {', '.join(not_monotone)}{when}, so PRCC understates the "
            "effect there. Rely on the Sobol indices."
        )
    if not np.ndim(at):
        found = found[..., 0]
    prcc, first, total = (dict(zip(names, index[0], strict=True)) for index in found)
    intervals = {
        index: dict(zip(names, zip(low, high, strict=True), strict=True))
        for index, (_, low, high) in zip(INDICES, found, strict=True)
    }
    where, t = (at, None) if isinstance(at, str | None) else ("time", at[()])
    counts = worked.size, int((~worked).sum())
    return Sensitivity(
        of, where, t, ranges, prcc, first, total, intervals, *counts, not_monotone, tuple(notes)
    )


def _notes_on_runs(names: list[str], x: Array, worked: np.ndarray, remarks: Any) -> list[str]:
    notes = []
    for chosen, what in (
        (~worked, "failed, and the indices hold only where the model could be run"),
        (worked & (remarks != ""), "are in doubt"),
    ):
        if chosen.any():
            first = int(chosen.argmax())
            point = spell(dict(zip(names, x[first].tolist(), strict=True)))
            reason = remarks[first] or "It stopped before that time, or its value is not finite."
            notes.append(f"{chosen.sum():,} of {chosen.size:,} runs {what}. At {point}: {reason}")
    return notes
