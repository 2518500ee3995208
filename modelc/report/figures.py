"""The figures that only reports draw."""

import math
from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from modelc.plotting import COLOURS, finish_axes, is_dense, line_style, new_figure, plain

Curves = Mapping[str, tuple[np.ndarray, np.ndarray]]

MAX_BARS = 24
_DASHES = ("-", (0, (5, 1.5)), (0, (5, 1.5, 1, 1.5)), (0, (1, 1)))


def grid_of_panels(count: int, columns: int, height: float) -> tuple[Figure, list[Axes]]:
    """Make a figure as wide as a page, with `count` panels, each `height` inches high."""
    columns = min(count, columns)
    rows = math.ceil(count / columns)
    figure = new_figure(7.0, 0.8 + height * rows)
    return figure, [figure.add_subplot(rows, columns, place + 1) for place in range(count)]


def panel_figure(panels: Mapping[str, Curves], x_label: str = "", y_label: str = "") -> Figure:
    """Draw labelled curves in named panels. A panel's name labels the axis that has no label."""
    figure, all_axes = grid_of_panels(len(panels), 1 if len(panels) < 4 else 2, 1.7)
    labels = list(dict.fromkeys(label for curves in panels.values() for label in curves))
    handles = {}
    for axes, (name, curves) in zip(all_axes, panels.items(), strict=True):
        for label, (x, y) in curves.items():
            index = labels.index(label)
            dashed = {"linestyle": _DASHES[index % len(_DASHES)]}
            style = {"linewidth": 0.8, "zorder": 1.9} if is_dense(y) else dashed
            (handles[plain(label)],) = axes.plot(x, y, **line_style(index) | style)
        axes.margins(x=0)
        finish_axes(axes, x_label or name, y_label or name)
    figure.legend(handles.values(), handles, loc="outside upper center", ncols=4, frameon=False)
    return figure


def sensitivity_figure(indices: Mapping[str, float]) -> Figure:
    """Draw a bar for each of the largest sensitivity indices."""
    names = sorted(indices, key=lambda name: -abs(round(indices[name], 6)))[:MAX_BARS]
    values = [indices[name] for name in names]
    figure = new_figure(7.0, 0.9 + 0.25 * len(names))
    axes = figure.subplots()
    colours = [COLOURS[value > 0] for value in values]
    bars = axes.barh(range(len(names)), values, height=0.65, color=colours)
    axes.bar_label(bars, [f"{value:+.3g}".replace("-", "−") for value in values], padding=3)
    axes.set_yticks(range(len(names)), map(plain, names))
    axes.invert_yaxis()
    axes.axvline(0, color="0.3", linewidth=0.8)
    reach = 1.25 * max(map(abs, values))
    axes.set_xlim(-reach, reach)
    cut = f" (the largest {len(names)} of {len(indices)})" if len(names) < len(indices) else ""
    finish_axes(axes, f"sensitivity index{cut}")
    return figure
