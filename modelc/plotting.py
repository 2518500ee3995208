"""The look that all of modelc's figures share."""

import io
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from modelc.errors import UsageError
from modelc.files import PathLike, replacing

# The Okabe-Ito palette, which stays distinct under the common forms of colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_DASHES = ("-", "--", "-.", ":")


_SIZE_RATIO = 15  # A curve this much smaller than the largest in a panel starts a new one.
_MAX_PANELS = 5
_MAX_LABELS = 14
_DENSE_SWINGS = 30


class _Figure(Figure):
    """A figure that shows itself in a notebook, whether or not pyplot was ever imported."""

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png", dpi=100)
        return image.getvalue()


def new_figure(width: float = 7.0, height: float = 4.0) -> Figure:
    """Make a figure that pyplot does not track, so it is safe in threads and without a screen."""
    return _Figure(figsize=(width, height), layout="constrained")


def line_style(index: int) -> dict[str, Any]:
    """Return the colour and dashes of the `index`-th curve in a panel."""
    dashes = _DASHES[index // len(COLOURS) % len(_DASHES)]
    return {"color": COLOURS[index % len(COLOURS)], "linestyle": dashes, "linewidth": 1.5}


def plain(text: str) -> str:
    """Return `text` in a form that matplotlib draws as written, never as mathematics."""
    visible = re.sub(r"[\x00-\x1f]", " ", text).replace("$", r"\$")
    return f" {visible}" if visible.startswith("_") else visible  # Legends skip "_name".


def finish_axes(axes: Axes, x_label: str = "", y_label: str = "") -> None:
    """Label a panel and give it a light grid and an open frame."""
    axes.set_xlabel(plain(x_label))
    axes.set_ylabel(plain(y_label))
    axes.grid(color="0.9", linewidth=0.6)
    axes.set_axisbelow(True)
    axes.spines[["top", "right"]].set_visible(False)


def time_series(t: np.ndarray, *groups: Mapping[str, np.ndarray]) -> Figure:
    """Draw named curves against time, in as many panels as their sizes call for.

    Curves of different groups never share a panel.
    """
    panels = [names for group in groups for names in group_by_size(group)]
    curves = {name: y for group in groups for name, y in group.items()}
    dense = any(map(is_dense, curves.values()))
    if dense and len(curves) <= _MAX_PANELS:  # They would hide each other.
        panels = [[name] for name in curves]
    figure = new_figure(7.0, 1.8 + 1.9 * len(panels) if len(panels) < 3 else 1.9 * len(panels))
    thin = {"linewidth": 0.8} if dense else {}
    styles = {name: line_style(index) | thin for index, name in enumerate(curves)}
    all_axes = figure.subplots(len(panels), sharex=True, squeeze=False)[:, 0]
    for axes, names in zip(all_axes, panels, strict=True):
        lines = [axes.plot(t, curves[name], label=plain(name), **styles[name])[0] for name in names]
        if len(lines) > _MAX_LABELS:  # Too many to tell apart: shade them in order.
            for line, colour in zip(
                lines, colormaps["viridis"](np.linspace(0, 0.9, len(lines))), strict=True
            ):
                line.set(color=colour, linestyle="-", linewidth=0.8)
            lines = [lines[k] for k in np.linspace(0, len(lines) - 1, 5).astype(int)]
        axes.legend(handles=lines, loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
        axes.margins(x=0)
        finish_axes(
            axes,
            "t" if axes is all_axes[-1] else "",
            ", ".join(names) if sum(map(len, names)) < 16 else "value",
        )
    return figure


def is_dense(y: np.ndarray) -> bool:
    """Say whether a curve swings so often that it needs a thin, solid line."""
    y = y[np.isfinite(y)]
    return bool(y.size and abs(np.diff(y)).sum() > _DENSE_SWINGS * np.ptp(y))


def group_by_size(curves: Mapping[str, np.ndarray]) -> list[list[str]]:
    """Group curves so that none is lost beside a far larger one, keeping their order in a group."""
    sizes = {name: abs(y[np.isfinite(y)]).max(initial=0.0) for name, y in curves.items()}
    if len(curves) > 2 * _MAX_LABELS:
        return [list(curves)]
    groups: list[list[str]] = []
    for name in sorted(curves, key=lambda name: -sizes[name]):
        apart = not groups or 0 < _SIZE_RATIO * sizes[name] < sizes[groups[-1][0]]
        if apart and len(groups) < _MAX_PANELS:
            groups.append([])
        groups[-1].append(name)
    return [[name for name in curves if name in group] for group in groups]


def save_figure(figure: Figure, path: PathLike) -> None:
    """Write `figure` whole, in the format that the file's ending names."""
    ending = Path(path).suffix.lower().removeprefix(".") or "png"
    if ending not in figure.canvas.get_supported_filetypes():
        raise UsageError(f"Cannot save a plot as {path}: use a name ending in .png, .pdf or .svg.")
    with replacing(path) as scratch:
        figure.savefig(scratch, format=ending, dpi=150)
