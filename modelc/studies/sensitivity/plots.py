"""The figures of a sensitivity study. Indices come by title and name, as (value, low, high)."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from modelc.plotting import COLOURS, Axes, Figure, draws, finish_axes, line_style, new_figure, plain
from modelc.runtime.exponentials import Array

Indices = Mapping[str, Mapping[str, tuple[Any, Any, Any]]]

_MAX_BARS, _MAX_CURVES = 24, 7


def _cut(shown: int, count: int) -> str:
    return f" (the largest {shown} of {count})" if shown < count else ""


def _titled(figure: Figure, title: str, shown: int, count: int) -> Figure:
    figure.suptitle(plain(f"Sensitivity of {title}{_cut(shown, count)}"), fontsize="medium")
    return figure


def _rows(axes: Axes, names: Sequence[str], label: str) -> None:
    """Make a panel for horizontal bars, with the first name at the top."""
    axes.set_yticks(range(len(names)), map(plain, names))
    axes.set_ylim(len(names) - 0.4, -0.6)
    axes.axvline(0, color="0.3", linewidth=0.8)
    finish_axes(axes, label)


def _by_sign(values: Iterable[float]) -> dict[str, Any]:
    return {"height": 0.65, "color": [COLOURS[int(value > 0)] for value in values]}


@draws
def local_bars(indices: Mapping[str, float]) -> Figure:
    """Draw the indices of a small change, which have no intervals."""
    names, values = list(indices)[:_MAX_BARS], list(indices.values())[:_MAX_BARS]
    figure = new_figure(7.0, 0.9 + 0.25 * len(names))
    axes = figure.subplots()
    drawn = axes.barh(range(len(names)), values, **_by_sign(values))
    axes.bar_label(drawn, [f"{value:+.3g}".replace("-", "−") for value in values], padding=3)
    reach = 1.25 * max(map(abs, values))
    axes.set_xlim(-reach, reach)
    _rows(axes, names, f"sensitivity index{_cut(len(names), len(indices))}")
    return figure


@draws
def bars(indices: Indices, title: str) -> Figure:
    """Draw PRCC on the left, and the two Sobol indices on the right."""
    (label, prcc), *sobol = indices.items()
    names = list(prcc)[:_MAX_BARS]
    figure = new_figure(7.0, 1.5 + 0.32 * len(names))
    left, right = figure.subplots(1, 2, sharey=True)

    def draw(axes: Any, index: Mapping[str, Any], shift: float, **style: Any) -> None:
        value, low, high = np.transpose([index[name] for name in names])
        whiskers = {"xerr": abs(np.array([low, high]) - value), "error_kw": {"linewidth": 0.8}}
        axes.barh(np.arange(len(names)) + shift, value, **whiskers, **style)

    draw(left, prcc, 0, **_by_sign(prcc[name][0] for name in names))
    for (kind, index), shift, colour in zip(sobol, (-0.19, 0.19), COLOURS[4:], strict=False):
        draw(right, index, shift, height=0.36, color=colour, label=kind)
    left.set_xlim(-1.05, 1.05)
    _rows(left, names, label)
    _rows(right, names, "share of the variance (Sobol)")
    figure.legend(loc="outside lower right", ncols=2, frameon=False)
    return _titled(figure, title, len(names), len(prcc))


@draws
def curves(t: Array, indices: Indices, title: str) -> Figure:
    """Draw a panel for each kind of index, with a curve and a band for each name."""
    figure = new_figure(7.0, 6.2)
    panels = figure.subplots(len(indices), sharex=True)
    for axes, (label, index) in zip(panels, indices.items(), strict=True):
        for k, (name, (value, low, high)) in enumerate(list(index.items())[:_MAX_CURVES]):
            axes.plot(t, value, label=plain(name), **line_style(k))
            axes.fill_between(t, low, high, color=COLOURS[k], alpha=0.15, linewidth=0)
        axes.margins(x=0)
        finish_axes(axes, "t" if axes is panels[-1] else "", label)
    panels[0].legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    return _titled(figure, title, len(panels[0].lines), len(index))
