"""The figures that only reports draw, and the names in all of their figures."""

import functools
import math
import re
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from modelc.analysis.equilibria import named_points
from modelc.analysis.study import Study
from modelc.analysis.subjects import Analysis
from modelc.document import Block, Picture
from modelc.document.names import latex_name
from modelc.plotting import (
    COLOURS,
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
        finish_axes(axes, x_label or name, "" if on_top else y_label or name)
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


MAX_POINTS = 6
_ZOOM_RATIO = 25


class Weights(NamedTuple):
    """An operator's transfer function, c0 + c1 s^-power."""

    c0: float
    c1: float
    power: float


def common_weights(model: Model) -> Weights | None:
    """Return the weights that all equations share, if they do."""
    found = {Weights(*column) for column in Study.of(model).weights.T.tolist()}
    return found.pop() if len(found) == 1 else None


def unstable_region(weights: Weights, reach: float) -> np.ndarray:
    """Return, as a polygon that is right out to `reach`, the eigenvalues that give a growing mode.

    A mode exp(s t) needs 1 = lambda (c0 + c1 s^-power), so the region is the image of Re s > 0. For
    c0 = 0 it is Matignon's sector. Otherwise it is a lens from 0 to 1/c0, or a disc if power = 1.
    """
    angle = weights.power * np.pi / 2
    if weights.c0 == 0:
        return np.r_[0, 4 * reach * np.exp(1j * np.linspace(-angle, angle, 60))]
    sizes = np.geomspace(1e3 * max(weights.c0, 1 / reach), 1e-4 * weights.c0, 600)
    upper = np.r_[0, 1 / (weights.c0 + sizes * np.exp(-1j * angle)), 1 / weights.c0]
    return np.r_[upper, upper[::-1].conj()]


def eigenvalues(model: Model, analysis: Analysis) -> Iterator[Block]:
    """Draw a panel for each equilibrium, and a closer view if its eigenvalues differ widely."""
    points = named_points(analysis).items()
    spectra = [
        (f"{name}: {x.stability}", np.array(x.eigenvalues)) for name, x in points if x.eigenvalues
    ]
    views = [view for title, values in spectra[:MAX_POINTS] for view in _views(title, values)]
    if not views:
        return
    weights = common_weights(model)
    cut = f" Only the first {MAX_POINTS} points are drawn." if len(spectra) > MAX_POINTS else ""
    yield Picture("eigenvalues", _caption(model, weights) + cut, lambda: _figure(views, weights))


@draws
def _figure(views: list[tuple[str, np.ndarray, float]], weights: Weights | None) -> Figure:
    figure, all_axes = grid_of_panels(len(views), 2 if len(views) == 4 else 3, 2.3)
    for axes, (title, values, reach) in zip(all_axes, views, strict=True):
        _draw(axes, values, reach, weights)
        axes.set_title(title, fontsize="medium")
    return figure


def _views(title: str, values: np.ndarray) -> Iterator[tuple[str, np.ndarray, float]]:
    sizes = abs(values)
    yield title, values, 1.25 * float(sizes.max()) or 1.0
    if (small := sizes[_ZOOM_RATIO * sizes < sizes.max()]).any():
        yield f"{title.partition(':')[0]}, near 0", values, 1.25 * float(small.max())


def _draw(axes: Axes, values: np.ndarray, reach: float, weights: Weights | None) -> None:
    if weights:
        region = unstable_region(weights, reach)
        axes.fill(region.real, region.imag, fc=f"{COLOURS[1]}28", ec=COLOURS[1], linewidth=0.9)
    axes.axhline(0, color="0.6", linewidth=0.6)
    axes.axvline(0, color="0.6", linewidth=0.6)
    axes.plot(values.real, values.imag, "x", color=COLOURS[0], markersize=7, markeredgewidth=1.6)
    axes.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal")
    axes.locator_params(nbins=4)
    axes.ticklabel_format(scilimits=(-3, 4))
    finish_axes(axes, "real part", "imaginary part")


def _caption(model: Model, weights: Weights | None) -> str:
    sentences = ["Eigenvalues of the Jacobian."]
    if weights is None:
        sentences.append("The operators differ, so no region of the plane decides stability.")
    elif weights.c0 == 0:
        degrees = 90 * weights.power
        sentences.append(f"The shaded sector, within {degrees:.4g}° of the real axis, is unstable.")
    else:
        sentences.append(
            f"The shaded region, which ends at {1 / weights.c0:.4g} on the real axis, is unstable. "
            "A real eigenvalue beyond it makes the problem ill-posed."
        )
    if model.delays:
        sentences.append("The plot takes every delay as zero; the verdicts include the delays.")
    return " ".join(sentences)
