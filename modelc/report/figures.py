"""The figures that only reports draw, and the names in all of their figures."""

import functools
import math
import re
from collections.abc import Iterator, Mapping

import numpy as np

from modelc.document import Picture
from modelc.document.names import latex_name
from modelc.plotting import (
    Axes,
    Figure,
    Text,
    draws,
    finish_axes,
    is_dense,
    line_style,
    new_figure,
    plain,
)
from modelc.spec import Model

Curves = Mapping[str, tuple[np.ndarray, np.ndarray]]

_LONG_NAME = 20  # Such a name is small print, and plain: matplotlib is slow to typeset it.
_DASHES = ("-", (0, (5, 1.5)), (0, (5, 1.5, 1, 1.5)), (0, (1, 1)))


def grid_of_panels(count: int, columns: int, height: float) -> tuple[Figure, list[Axes]]:
    """Make a figure as wide as a page, with `count` panels, each `height` inches high."""
    columns = min(count, columns)
    rows = math.ceil(count / columns)
    figure = new_figure(7.0, 0.8 + height * rows)
    return figure, [figure.add_subplot(rows, columns, place + 1) for place in range(count)]


@draws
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
        on_top = len(name) > _LONG_NAME and not y_label  # It would not fit beside the panel.
        finish_axes(axes, x_label or name, y_label or name * (not on_top))
        if on_top:
            axes.set_title(plain(name), fontsize="x-small")
    figure.legend(handles.values(), handles, loc="outside upper center", ncols=4, frameon=False)
    return figure


@draws
def typeset_names(picture: Picture, model: Model) -> Picture:
    """Set the model's names as mathematics, in the legends and labels of a picture."""
    names = ["t", "R0", *model.outputs, *(x.name for x in (*model.states, *model.parameters))]
    written = {plain(name): name for name in names}
    choices = "|".join(map(re.escape, sorted(written, key=len, reverse=True)))
    pattern = re.compile(rf"(?<![\w\\])(?:{choices})(?!\w)")

    def mathematics(found: re.Match[str]) -> str:
        name = written[found[0]]
        formula = latex_name(name)
        gains = len(name) <= _LONG_NAME and formula != rf"\mathrm{{{name}}}"
        return f"${formula}$" if gains and formula_size(formula, 10) else found[0]

    for label in _labels(picture.figure):
        if "$" not in label.get_text().replace(r"\$", ""):  # It is not mathematics already.
            if any(len(name) > _LONG_NAME for name in pattern.findall(label.get_text())):
                label.set_fontsize("x-small")
            label.set_text(pattern.sub(mathematics, label.get_text()))
    for axes in picture.figure.axes:
        if axes.yaxis_inverted() and (ticks := axes.get_yticklabels()):  # Bars, with their names.
            axes.set_yticks(
                axes.get_yticks(), [pattern.sub(mathematics, x.get_text()) for x in ticks]
            )
    return picture


def _labels(figure: Figure) -> Iterator[Text]:
    yield from figure.texts
    for legend in filter(None, [*figure.legends, *(axes.get_legend() for axes in figure.axes)]):
        yield from legend.get_texts()
    for axes in figure.axes:
        for axis in ("xaxis", "yaxis", "zaxis"):
            if hasattr(axes, axis):
                yield getattr(axes, axis).label


@functools.lru_cache(maxsize=1024)
@draws
def formula_size(formula: str, points: float) -> complex | None:
    """Return a formula's width + i height in inches, or None if a figure cannot show it."""
    from matplotlib.font_manager import FontProperties
    from matplotlib.mathtext import MathTextParser

    if r"\text" in formula or len(formula) > 200:
        return None
    font = FontProperties(size=points, math_fontfamily="stix")
    try:
        width, height, *_ = MathTextParser("path").parse(f"${formula}$", 72, font)
    except ValueError:
        return None
    return complex(width, height) / 72
