"""The figure of a fit: for each column, data and model above, and residuals below; then bands."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from modelc.fitting.calibration import observed
from modelc.fitting.observations import Observations, Track
from modelc.plotting import COLOURS, Axes, Figure, draws, finish_axes, new_figure

if TYPE_CHECKING:
    from modelc.fitting.result import Fit

_CURVE_POINTS = 1000
_MOST_PANELS = 24


@draws
def draw_fit(fit: "Fit") -> Figure:
    observations = fit._observations
    tracks, bands = observations.tracks[:_MOST_PANELS], list(fit.bands.items())[:_MOST_PANELS]
    count = len(tracks) + len(bands)
    across = min(count, 2 if count < 7 else 3)
    down = math.ceil(count / across)
    figure = new_figure(7 if across == 1 else 5.5 * across, 4.8 * down)
    if len(tracks) < len(observations.tracks):
        figure.suptitle(f"The first {len(tracks)} of {len(observations.tracks)} series")
    grid = figure.add_gridspec(2 * down, across, height_ratios=[3, 1] * down)
    for index, track in enumerate(tracks):
        row, column = divmod(index, across)
        above = figure.add_subplot(grid[2 * row, column])
        below = figure.add_subplot(grid[2 * row + 1, column], sharex=above)
        _draw_track(above, fit, track)
        _draw_residuals(below, fit, track)
    for index, (name, band) in enumerate(bands, len(tracks)):
        row, column = divmod(index, across)
        axes = figure.add_subplot(grid[2 * row : 2 * row + 2, column])
        _draw_band(axes, fit, name, band)
    return figure


def _draw_track(axes: Axes, fit: "Fit", track: Track) -> None:
    observations, ordinary = fit._observations, fit._ordinary_solutions.get(track.group)
    axes.plot(_x(observations, track.t), track.values, label="data", zorder=3, **_dots(track))
    solution = fit.solutions[track.group]
    curves = [(solution, "fit", COLOURS[0], "-"), (ordinary, "fit at order 1", COLOURS[1], "--")]
    for curve, label, colour, dashes in curves:
        if curve is None:
            continue
        if track.since is None:
            t = np.union1d(np.linspace(observations.t0, track.t[-1], _CURVE_POINTS), track.t)
            values = curve(t, track.target)
        else:
            t, values = track.t, observed(curve, track)
        axes.plot(_x(observations, t), values, color=colour, linestyle=dashes, label=label)
    if ahead := (fit.forecast or {}).get(track.name):
        _draw_forecast(axes, fit, ahead)
    target = track.target if track.since is None else f"increments of {track.target}"
    finish_axes(axes, "", track.name if track.column == target else f"{track.name} ({target})")
    axes.tick_params(labelbottom=False)
    axes.legend(frameon=False)


def _draw_forecast(axes: Axes, fit: "Fit", ahead: Mapping[str, Any]) -> None:
    x, level = _x(fit._observations, ahead["t"]), f"{100 * fit.level:g}%"
    lone: Any = {"marker": "o"} if len(x) == 1 else {}
    axes.plot(x, ahead["mean"], color=COLOURS[2], label="forecast", **lone)
    for prefix, alpha, what in (("mean_", 0.35, "the mean"), ("", 0.15, "new data")):
        style: Any = {"color": COLOURS[2], "alpha": alpha, "linewidth": 6 * len(lone)}
        ends = ahead[f"{prefix}low"], ahead[f"{prefix}high"]
        axes.fill_between(x, *ends, label=f"{level} for {what}", **style)


def _draw_band(axes: Axes, fit: "Fit", name: str, band: Mapping[str, Any]) -> None:
    x, label = _x(fit._observations, band["t"]), f"{100 * fit.level:g}% interval"
    axes.plot(x, band["mean"], color=COLOURS[0], label="fit")
    axes.fill_between(x, band["low"], band["high"], color=COLOURS[0], alpha=0.25, lw=0, label=label)
    if name.startswith("R(t)"):
        axes.axhline(1, color="0.4", linewidth=1, linestyle=":")
    _finish(axes, fit._observations, name)
    axes.legend(frameon=False)


def _draw_residuals(axes: Axes, fit: "Fit", track: Track) -> None:
    objective = fit._problem.objective
    axes.axhline(0, color=COLOURS[0], linewidth=1)
    axes.plot(_x(fit._observations, track.t), fit.columns[track.name]["residuals"], **_dots(track))
    weighted = bool(objective.levels or (track.weights != 1).any())
    _finish(axes, fit._observations, "")
    kind = "deviance\n" if objective.counts else "weighted\n" if weighted else ""
    axes.set_ylabel(f"{kind}residual")


def _finish(axes: Axes, observations: Observations, label: str) -> None:
    finish_axes(axes, observations.time_name, label)
    if observations.origin:
        from matplotlib import dates

        locator = dates.AutoDateLocator(minticks=4, maxticks=8)
        axes.xaxis.set_major_locator(locator)
        axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))


def _dots(track: Track) -> dict[str, Any]:
    size = 4 if len(track.t) < 150 else 2
    return {"color": "0.15", "linestyle": "", "marker": "o", "markersize": size}


def _x(observations: Observations, t: np.ndarray) -> np.ndarray:
    """Model time, or matplotlib's count of days where the data have dates."""
    from matplotlib import dates

    if observations.origin is None:
        return t
    days = (t - observations.t0) * observations.days
    return days + dates.date2num(observations.origin.replace(tzinfo=None))
