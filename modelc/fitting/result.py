"""The result of a fit, and what is said about it."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from modelc.document import (
    Block,
    Grid,
    Heading,
    Inline,
    Line,
    Picture,
    Record,
    listed,
    number,
    symbol,
)
from modelc.document.wording import DIGITS, typeset
from modelc.files import PathLike
from modelc.fitting.calibration import Calibration
from modelc.fitting.diagnostics import MemoryTest
from modelc.fitting.observations import Observations
from modelc.fitting.search import Settings
from modelc.runtime import Solution

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ROWS = 12
_MOST_CORRELATED = 12  # A wider table cannot be read.
_LEVELS = {
    "normal": "The standard deviation of the noise",
    "log-normal": "The standard deviation of the logarithm",
    "negative-binomial": "The size k, for a variance of mean + mean^2/k,",
}


def describe(fit: "Fit", observations: Observations) -> Iterator[Block]:
    yield from (Line(f"Warning: {warning}") for warning in fit.warnings)
    yield from _opening(fit, observations)
    yield _estimates(fit)
    caption = "The data and the fitted model, with the residuals below them."
    yield Picture("fit", caption, fit.plot)
    yield _totals(fit)
    yield from _noise_levels(fit)
    yield from _correlations(fit)
    if fit.memory:
        yield Line(fit.memory.verdict)
    level = f"{100 * fit.level:g}%"
    for name, curve in (fit.forecast or {}).items():
        yield Heading(f"Forecast of {name}")
        headings = {f"{level} for the mean": "mean_", f"{level} for a new observation": ""}
        yield _curve(curve, "mean", headings)
    for name, curve in fit.bands.items():
        yield Heading(name)
        yield _curve(curve, "estimate", {f"{level} interval": ""})
    if notes := [note for note in fit.notes if note not in fit.warnings]:
        yield Heading("Notes")
        yield from map(Line, notes)


def _opening(fit: "Fit", observations: Observations) -> Iterator[Block]:
    pairs = listed(
        [
            track.column,
            " = ",
            "increments of " if track.since is not None else "",
            symbol(track.target),
        ]
        for track in {track.column: track for track in observations.tracks}.values()
    )
    groups = f" in {len(fit.groups)} groups" if len(fit.groups) > 1 else ""
    yield Line([f"{fit.objective.capitalize()} fit to {fit.count} observations{groups}: ", pairs])
    start = f"Time is {observations.time_name!r}, and the model starts at t = {observations.t0:g}"
    if observations.origin:
        start += f" on {observations.written(observations.t0)}"
        start += f", in units of {observations.days:.4g} days" if observations.days != 1 else ""
    yield Line(f"{start}.")
    if fit.starts > 1:
        yield Line(f"{fit.starts_at_best} of {fit.starts} starts reached the best fit.")
    if not fit.converged:
        yield Line("THE FIT DID NOT CONVERGE.")


def _estimates(fit: "Fit") -> Grid:
    ordinary = fit.memory.estimates if fit.memory else {}
    undetermined = {name for group in fit.unidentified for name in group}
    rows: list[list[Inline]] = [
        ["", "estimate", "standard error", f"{100 * fit.level:g}% interval", "at order 1"]
    ]
    for name, value in fit.estimates.items():
        error, (low, high) = _error(fit.standard_errors[name]), fit.intervals[name]
        if name in fit.on_bound and name not in undetermined:
            error = "on a bound"
        elif name in undetermined:
            error = "not determined"
        digits = _digits(low, high)
        interval = [number(low, digits), " to ", number(high, digits)]
        rows.append(
            [_name(fit, name), number(value, digits), error, interval, ordinary.get(name, "")]
        )
    for group, own in ({"": vars(fit)} if fit.r0 is not None else fit.groups).items():
        if own["r0"] is not None:
            label = [
                symbol("R0"),
                f"[{group}]" if group else "",
                " at the start" if fit._timed else "",
            ]
            error = _error(own["r0_standard_error"])
            rows.append([label, own["r0"], error, _range(*own["r0_interval"]), ""])
    return Grid(rows if ordinary else [row[:-1] for row in rows])


def _name(fit: "Fit", name: str) -> Inline:
    """A group's name is the user's text, and no part of the symbol."""
    unknowns = fit._problem.unknowns
    own = unknowns.symbols[unknowns.names.index(name)]
    return [symbol(own), name.removeprefix(own)]


def _range(low: float, high: float) -> Inline:
    return [float(low), " to ", float(high)] if math.isfinite(high - low) else "not determined"


def _curve(curve: Mapping[str, Any], middle: str, intervals: Mapping[str, str]) -> Grid:
    """Tabulate a curve at a dozen of its times at most. Each interval has a prefix to its keys."""
    rows: list[list[Inline]] = [["date" if "date" in curve else "t", middle, *intervals]]
    count = len(curve["t"])
    for i in sorted({0, *range(count - 1, 0, -math.ceil(count / _ROWS))}):
        when = curve["date"][i] if "date" in curve else number(float(curve["t"][i]), 6)
        ranges = (_range(curve[f"{k}low"][i], curve[f"{k}high"][i]) for k in intervals.values())
        rows.append([when, float(curve["mean"][i]), *ranges])
    return Grid(rows)


def _noise_levels(fit: "Fit") -> Iterator[Block]:
    if fit.noise_levels:
        levels = listed(
            [level if math.isfinite(level) else "infinite, as for Poisson counts,", f" in {column}"]
            for column, level in fit.noise_levels.items()
        )
        yield Line([f"{_LEVELS[fit.objective]} is ", levels, "."])


def _error(value: float | None) -> str:
    return number(value, 3) if value is not None and math.isfinite(value) else "not determined"


def _digits(low: float, high: float) -> int | None:
    """Choose more significant digits than usual where they are needed to show an interval."""
    if not 0 < high - low < math.inf:
        return None
    needed = 2 + math.ceil(math.log10(max(-low, high) / (high - low)))
    return min(needed, 12) if needed > DIGITS else None


def _totals(fit: "Fit") -> Grid:
    fits = {"fit": fit, "at order 1": fit.memory if fit.memory and fit.memory.estimates else None}
    rows = [(k, number(x.sum_of_squares, 6), typeset(f"{x.aic:.2f}")) for k, x in fits.items() if x]
    return Grid([("", "sum of squares", "AIC"), *rows])


def _correlations(fit: "Fit") -> Iterator[Block]:
    names = [name for name, row in fit.correlations.items() if math.isfinite(row[name])]
    rows = [["correlation", *(_name(fit, name) for name in names[:-1])]]
    for index, name in enumerate(names[1:], 1):
        cells = [typeset(f"{fit.correlations[name][other]:.3f}") for other in names[:index]]
        rows.append([_name(fit, name), *cells, *[""] * (len(names) - 1 - index)])
    if 1 < len(names) <= _MOST_CORRELATED:
        yield Grid(rows)


FORMAT = 1


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Record):
    """Estimates, how sure they are, and what should be known before they are used.

    Attributes:
        estimates: Each free parameter's value, and each free state's initial value.
        standard_errors: Infinite where the data do not determine a value, and NaN on a bound.
        intervals: Intervals at `level`. An open end is infinite.
        level: The confidence level.
        profiles: Whether intervals and bands come from profiles of the likelihood.
        correlations: `correlations[a][b]` for each pair of estimates.
        r0: R0 at the estimate, or None if the model has none or the groups differ in it. Where
            rates change with time, it is that of the start.
        r0_standard_error: Its standard error, or None.
        r0_interval: Its interval, or None.
        groups: For each group, its own "r0", "r0_standard_error" and "r0_interval".
        objective: The name of the objective.
        count: The number of observations used.
        sum_of_squares: The weighted sum of (observed - fitted)^2, under any objective.
        dispersion: The variance of an error of weight 1, or the factor on the objective's own.
        noise_levels: For each column, the standard deviation (normal), that of the logarithm
            (log-normal) or the size k (negative-binomial).
        aic: Akaike's criterion. It compares fits to the same data.
        memory: The comparison with order 1, or None if no order is free.
        converged: Whether the estimate is a minimum of the objective.
        starts: The number of starting points that were tried.
        starts_at_best: How many of them led to this fit.
        on_bound: The names whose estimates are on a bound.
        unidentified: Groups of names that the data cannot tell apart.
        warnings: The notes that may mean that the whole result is wrong.
        notes: Every caveat about the data and the fit, as sentences.
        columns: For each observed column, arrays "t", "observed", "fitted" and "residuals".
        forecast: For each column, "t", "mean", "low" and "high" for new observations, and
            "mean_low" and "mean_high" for the mean; "date" too, if there are dates. Or None.
        bands: For each name that was asked for, "t", "mean", "low" and "high".
        solution: The solution at the estimate, for the first group if there are several.
        solutions: Each group's solution.
    """

    estimates: Mapping[str, float]
    standard_errors: Mapping[str, float]
    intervals: Mapping[str, tuple[float, float]]
    level: float
    profiles: bool
    correlations: Mapping[str, Mapping[str, float]]
    r0: float | None
    r0_standard_error: float | None
    r0_interval: tuple[float, float] | None
    groups: Mapping[str, Mapping[str, Any]]
    objective: str
    count: int
    sum_of_squares: float
    dispersion: float
    noise_levels: Mapping[str, float]
    aic: float
    memory: MemoryTest | None
    converged: bool
    starts: int
    starts_at_best: int
    on_bound: tuple[str, ...]
    unidentified: tuple[tuple[str, ...], ...]
    warnings: tuple[str, ...]
    notes: tuple[str, ...]
    columns: Mapping[str, Mapping[str, np.ndarray]]
    forecast: Mapping[str, Mapping[str, Any]] | None
    bands: Mapping[str, Mapping[str, Any]]
    solution: Solution = field(metadata={"json": False})
    solutions: Mapping[str, Solution] = field(metadata={"json": False})
    _problem: Calibration
    _settings: Settings
    _ordinary_solutions: Mapping[str, Solution]
    _timed: bool

    @property
    def _observations(self) -> Observations:
        return self._problem.observations

    def __repr__(self) -> str:
        return str(self)

    def document(self) -> Iterator[Block]:
        """Show the estimates, how well they fit, and the caveats."""
        return describe(self, self._observations)

    def to_dict(self) -> dict[str, Any]:
        """Return what `modelc fit --json` prints. Numbers that are not finite become None."""
        return {"format": FORMAT} | super().to_dict()

    def plot(self, path: PathLike | None = None) -> "Figure":
        """Draw the data, the fit, the residuals and any bands, and save them if a path is given."""
        from modelc.fitting.plots import draw_fit
        from modelc.plotting import save_figure

        return save_figure(draw_fit(self), path)
