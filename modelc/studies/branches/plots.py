"""The bifurcation diagram and the stability map, as papers print them."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from modelc.equations.evaluation import Array
from modelc.plotting import COLOURS, Axes, Figure, draws, finish_axes, new_figure, plain
from modelc.studies.branches.family import Range

if TYPE_CHECKING:
    from modelc.studies.branches.diagrams import Branches
    from modelc.studies.branches.maps import StabilityMap

_LINES = {"stable": (COLOURS[0], "-"), "unstable": (COLOURS[1], "--")}
_POINTS = {"fold": ("fold", "o"), "branch": ("branch point", "s"), "hopf": ("Hopf", "D")}
_CURVES = {"fold": COLOURS[1], "branch": COLOURS[6], "hopf": COLOURS[0]}
_FILLS = ("#BFE3F5", "#FBE0A6", "#B5E3D0", "#EBC9DC", "#F8F3A6", "#F2C2A0", "#CFC9EC", "#D9CDB8")
_MAX_LABELS = 10
_R0 = "$R_0$"


@draws
def diagram_figure(
    result: "Branches", state: str, against: str, place: Callable[[Array], Array], bulk: float
) -> Figure:
    """Draw `state` over the `place` of each value. `bulk` is a usual size of the state."""
    figure = new_figure(7.0, 4.4)
    axes = figure.subplots()
    for segment in result.segments:
        colour, dashes = _LINES.get(segment.stability, ("0.45", ":"))
        style: dict[str, Any] = {"color": colour, "linestyle": dashes, "label": segment.stability}
        layer = 3 if segment.stability == "stable" else 2
        axes.plot(place(segment.values), segment.state[state], zorder=layer, **style)
    places = place(np.array([point.value for point in result.points]))
    for point, x in zip(result.points, places, strict=True):
        (name, marker), y = _POINTS[point.kind], point.state[state]
        few = len(result.points) <= _MAX_LABELS
        axes.plot(
            x, y, marker, color="black", mfc="white", ms=6, zorder=4, label=None if few else name
        )
        if few:
            text = f"{name}, {point.direction}" if point.direction else name
            note = axes.annotate(
                f"{text}\n{x:.4g}", (x, y), (7, 7), textcoords="offset points", fontsize=8
            )
            note.set(in_layout=False)
    ends = place(np.array(Range("", *result.range).inside))
    if np.isfinite(ends).all():
        axes.set_xlim(*np.sort(ends))
    if Range("", *np.sort(ends)).is_wide and Range("", *result.range).is_wide:
        axes.set_xscale("log")
    _crop(axes, result, state, bulk)
    finish_axes(axes, against, f"{state} at equilibrium")
    if against == "R0":
        axes.set_xlabel(_R0)
    _legend(figure, axes, loc="outside upper center", ncols=6)
    _separate(figure, axes)
    return figure


def _crop(axes: Axes, result: "Branches", state: str, bulk: float) -> None:
    """Keep a branch that runs off to infinity from flattening the others."""
    heights = np.concatenate([[], *(segment.state[state] for segment in result.segments)])
    marked = [abs(point.state[state]) for point in result.points]
    limit = max([8 * bulk, *(1.5 * y for y in marked)])
    if abs(heights).max(initial=0) > 100 * limit and not Range("", *result.range).is_wide:
        low, high = heights.clip(-limit, limit).min(), heights.clip(-limit, limit).max()
        axes.set_ylim(low - 0.05 * (high - low), high + 0.05 * (high - low))
    else:
        axes.margins(y=0.08)


def _separate(figure: Figure, axes: Axes) -> None:
    """Put each label in the corner of its point where it covers least."""
    figure.draw_without_rendering()
    taken: list[Any] = []
    paths = [line.get_transform().transform_path(line.get_path()) for line in axes.lines]
    for note in axes.texts:
        costs: dict[tuple[int, int], Any] = {}
        for x, y in ((7, 7), (-7, 7), (7, -7), (-7, -7), (7, 30), (-7, 30), (25, 7), (-25, 7)):
            corner = {"ha": "left" if x > 0 else "right", "va": "bottom" if y > 0 else "top"}
            note.set(position=(x, y), **corner)
            box = note.get_window_extent()
            outside = not all(axes.bbox.contains(*edge) for edge in box.corners())
            crossed = sum(path.intersects_bbox(box, filled=False) for path in paths)
            cost = 5 * outside + 3 * box.count_overlaps(taken) + crossed
            costs[cost, len(costs)] = (x, y), corner
        position, corner = costs[min(costs)]
        note.set(position=position, **corner)
        taken.append(note.get_window_extent())


def _legend(figure: Figure, axes: Axes, **options: Any) -> None:
    handles, labels = axes.get_legend_handles_labels()
    if entries := dict(zip(labels, handles, strict=True)):
        figure.legend(entries.values(), entries, frameon=False, **options)


@draws
def map_figure(result: "StabilityMap", ranges: Sequence[Range], pixels: Array) -> Figure:
    """Colour the regions, and draw the curves and the contours of R0 over them."""
    figure = new_figure(8.0, 4.8)
    axes = figure.subplots()
    x, y = (extent.at(np.linspace(0, 1, len(pixels))) for extent in ranges)
    for index, region in enumerate(result.regions):
        colour = _FILLS[index % len(_FILLS)] if region.stable else "0.95"
        axes.contourf(x, y, (pixels == index).T * 1.0, [0.5, 1.5], colors=[colour])
        axes.fill([], [], color=colour, label=plain(f"stable: {region.title}"))
    if result.r0 is not None:
        _contours(axes, result)
    for curve in result.curves:
        colour = _CURVES[curve.kind]
        label = f"{_R0} = 1" if curve.is_threshold else _POINTS[curve.kind][0]
        dashes = "-." if curve.kind == "branch" and not curve.is_threshold else "-"
        axes.plot(*curve.values.values(), color=colour, linestyle=dashes, label=label)
    for extent, name in zip(ranges, "xy", strict=True):
        scale = "log" if extent.is_wide else "linear"
        axes.set(**{f"{name}scale": scale, f"{name}lim": (extent.low, extent.high)})
    finish_axes(axes, *result.ranges)
    axes.grid(False)
    _legend(figure, axes, loc="outside right upper")
    return figure


def _contours(axes: Axes, result: "StabilityMap") -> None:
    r0 = np.ma.masked_invalid(np.asarray(result.r0))
    low, high = r0.min(), r0.max()
    if high - low <= 1e-9 * high:
        axes.set_title(f"{_R0} = {high:.4g} throughout", fontsize=9, loc="left")
        return
    levels = {float(f"{x:.2g}") for x in np.quantile(r0.compressed(), np.linspace(0.1, 0.9, 6))}
    drawn = any(curve.is_threshold for curve in result.curves)
    levels = {x for x in levels | {1.0} if low < x < high and not (drawn and x == 1)}
    if levels:
        style: dict[str, Any] = {"colors": "0.4", "linewidths": 0.7, "linestyles": ":"}
        lines = axes.contour(*result.grid.values(), r0.T, sorted(levels), **style)
        axes.clabel(lines, fmt="%g", fontsize=8)
        axes.plot([], [], color="0.4", linewidth=0.7, linestyle=":", label=f"contours of {_R0}")
