"""The look that all of modelc's figures share."""

import re
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from modelc.errors import UsageError
from modelc.files import PathLike, replacing

# The Okabe-Ito palette, which stays distinct under the common forms of colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_DASHES = ("-", "--", "-.", ":")


def new_figure(width: float = 7.0, height: float = 4.0) -> Figure:
    """Make a figure that pyplot does not track, so it is safe in threads and without a screen."""
    return Figure(figsize=(width, height), layout="constrained")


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


def save_figure(figure: Figure, path: PathLike) -> None:
    """Write `figure` whole, in the format that the file's ending names."""
    ending = Path(path).suffix.lower().removeprefix(".") or "png"
    if ending not in figure.canvas.get_supported_filetypes():
        raise UsageError(f"Cannot save a plot as {path}: use a name ending in .png, .pdf or .svg.")
    with replacing(path) as scratch:
        figure.savefig(scratch, format=ending, dpi=150)
