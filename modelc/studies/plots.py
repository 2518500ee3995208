"""The figures of studies."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from modelc.plotting import COLOURS, Axes, Figure, draws, finish_axes, new_figure, plain
from modelc.runtime.exponentials import Array

if TYPE_CHECKING:
    from modelc.studies.behaviour import Behaviour

MAX_PANELS = 9
_MAX_CURVES = 2000
_DOTS = {  # Colour and diameter.
    "equilibrium": (COLOURS[2], 2.5),
    "periodic": (COLOURS[0], 2.5),
    "aperiodic": (COLOURS[6], 0.9),
    "undecided": (COLOURS[4], 1.5),
}


@draws
def bifurcation_figure(
    parameter: str, state: str, values: Array, behaviours: Sequence["Behaviour"]
) -> Figure:
    """Draw maxima against the parameter. Runs that give no value are marked along the top."""
    figure = new_figure(7.0, 4.4)
    axes = figure.subplots()
    for kind in (*_DOTS, "diverged"):
        runs = [(x, _heights(b)) for x, b in zip(values, behaviours, strict=True) if b.kind == kind]
        colour, size = _DOTS.get(kind, (COLOURS[1], 0.0))
        style: dict[str, Any] = {"color": colour, "linestyle": "none"}
        if drawn := [np.broadcast_arrays(x, heights) for x, heights in runs if heights.size]:
            x, y = np.hstack(drawn)
            axes.plot(x, y, marker="o", ms=size, mew=0, rasterized=x.size > 5000, **style)
            axes.plot([], [], marker="o", ms=5, mew=0, label=kind, **style)
        if missing := [x for x, heights in runs if not heights.size]:
            style |= {"transform": axes.get_xaxis_transform(), "label": None if drawn else kind}
            axes.plot(missing, np.full(len(missing), 0.985), marker="x", ms=4, **style)
    axes.set_xscale(_scale(values))
    axes.margins(x=0.02, y=0.06)
    figure.legend(loc="outside upper center", ncols=5, frameon=False, handletextpad=0.1)
    finish_axes(axes, parameter, f"maxima of {state}")
    return figure


def _heights(behaviour: "Behaviour") -> Array:
    if behaviour.kind == "equilibrium":
        return np.array([behaviour.final])
    if behaviour.kind == "diverged":
        return np.empty(0)
    return behaviour.maxima[-behaviour.period :]  # All of them, if there is no period.


@draws
def portrait_figure(labels: Sequence[str], curves: Sequence[Array]) -> Figure:
    """Draw a path in two or three dimensions, with a dot where it ends."""
    figure = new_figure(5.6, 4.8)
    axes: Any = figure.add_subplot(projection="3d" if len(labels) == 3 else None)
    width = float(np.interp(math.log10(curves[0].size), (3.3, 4.2), (1.2, 0.3)))
    axes.plot(*curves, color=COLOURS[0], linewidth=width)
    axes.plot(*(curve[-1:] for curve in curves), "o", color=COLOURS[1], markersize=4)
    if len(labels) == 2:
        finish_axes(axes, *labels)
        return figure
    for axis, label in zip((axes.xaxis, axes.yaxis, axes.zaxis), labels, strict=True):
        axis.set_label_text(plain(label))
        axis.set_pane_color("white")
        axis.labelpad = 8
    axes.locator_params(nbins=5)
    axes.set_box_aspect(None, zoom=0.88)  # Or the third label falls outside the figure.
    return figure


@draws
def sweep_figure(varied: Mapping[str, Array], t: Array | None, kept: Mapping[str, Array]) -> Figure:
    """Draw a panel for each of `kept`. The arrays of `varied` have the same shape as those."""
    columns = min(len(kept), 2 if len(kept) == 4 else 3)
    rows = math.ceil(len(kept) / columns)
    figure = new_figure(2.8 + 2.8 * columns, 1.2 + 2.4 * rows)
    changing = {label: values for label, values in varied.items() if np.ptp(values)}
    (first, x), *others = (changing or varied).items()
    for place, (name, values) in enumerate(kept.items()):
        axes = figure.add_subplot(rows, columns, place + 1)
        if t is not None:
            shading = first, _draw_curves(axes, t, values, x)
            finish_axes(axes, "t", name)
        elif values.squeeze().ndim == 2 and len(others) == 1:
            second, y = others[0]
            _draw_map(
                axes, (first, second), x.squeeze()[:, 0], y.squeeze()[0], name, values.squeeze()
            )
            continue
        else:
            tint: dict[str, Any] = {"color": COLOURS[0]}
            if others:
                tint = {"c": others[0][1].ravel(), "norm": _scale(others[0][1])}
            axes.set_xscale(_scale(x))
            dots = axes.scatter(x.ravel(), values.ravel(), s=12, linewidths=0, **tint)
            finish_axes(axes, first, f"final {name}")
            if not others:
                continue
            shading = others[0][0], dots
        if place == len(kept) - 1:
            figure.colorbar(shading[1], ax=figure.axes, label=plain(shading[0]))
    return figure


def _draw_curves(axes: Axes, t: Array, values: Array, shades: Array) -> Any:
    from matplotlib.collections import LineCollection

    curves, shades = values.reshape(-1, t.size), shades[..., 0].ravel()
    shown = np.linspace(0, len(curves) - 1, min(len(curves), _MAX_CURVES)).astype(int)
    paths = [np.column_stack((t, curve)) for curve in curves[shown]]
    lines = LineCollection(paths, array=shades[shown], linewidths=1.2 if shown.size < 30 else 0.5)
    lines.set_norm(_scale(shades))
    axes.add_collection(lines)
    axes.margins(x=0)
    axes.autoscale_view()
    return lines


def _draw_map(
    axes: Axes, labels: tuple[str, str], x: Array, y: Array, name: str, values: Array
) -> None:
    across, up = np.argsort(x), np.argsort(y)
    axes.set(xscale=_scale(x), yscale=_scale(y))
    edges = _edges(x[across]), _edges(y[up])
    mesh = axes.pcolormesh(*edges, values[np.ix_(across, up)].T, rasterized=True)
    axes.figure.colorbar(mesh, ax=axes)
    axes.set_title(plain(f"final {name}"), fontsize="medium")
    finish_axes(axes, *labels)
    axes.grid(False)


def _scale(values: Array) -> str:
    """Choose "log" for positive values over a decade or more that are more even on that scale."""
    distinct = np.unique(values)
    if distinct.size < 3 or not 0 < 10 * distinct[0] <= distinct[-1]:
        return "linear"
    widest = [np.diff(x).max() / np.ptp(x) for x in (np.log(distinct), distinct)]
    return "log" if widest[0] < widest[1] else "linear"


def _edges(centres: Array) -> Array:
    """Return the edges of cells, half way between sorted centres on their own scale."""
    logarithmic = _scale(centres) == "log"
    x = np.pad(np.log(centres) if logarithmic else centres, 1, "reflect", reflect_type="odd")
    middles = (x[:-1] + x[1:]) / 2
    return np.exp(middles) if logarithmic else middles
