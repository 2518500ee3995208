"""The plots and the text of the page, in which users' words stay text."""

import itertools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from html import escape
from importlib.resources import files
from typing import Any

import numpy as np
from bokeh.models import (
    Column,
    ColumnDataSource,
    CustomJSTickFormatter,
    DataRange1d,
    Div,
    HoverTool,
    InlineStyleSheet,
    Range1d,
)
from bokeh.plotting import figure

from modelc.document import Block, Fields
from modelc.document.html import Html
from modelc.errors import ModelcError, SpecError
from modelc.explorer.explored_model import Curve, Curves, ExploredModel, Frame
from modelc.fitting.observations import Track
from modelc.plotting import COLOURS, group_by_size


def template(name: str) -> str:
    return files("modelc.explorer").joinpath("templates", name).read_text("utf-8")


class Look:
    """Makes the models of one page, which share a style sheet. Each has a shadow tree."""

    def __init__(self) -> None:
        self._sheet = InlineStyleSheet(css=template("widgets.css"))

    def __call__(self, kind: Any, *classes: str, **properties: Any) -> Any:
        if kind is Div:
            properties["disable_math"] = True
        return kind(stylesheets=[self._sheet], css_classes=list(classes), margin=0, **properties)


class _Plain(Html):
    """Numbers are written as they are typed."""

    def formula(self, part: Any) -> str:
        return escape(self.text(part))

    def fields(self, block: Fields) -> str:
        rows = (
            f'<dt class="{escape(verdict)}">{escape(verdict)}</dt><dd>{self.inline(words)}</dd>'
            for verdict, words in block.rows
        )
        return f"<dl>{''.join(rows)}</dl>"


def as_html(blocks: Iterable[Block]) -> str:
    return "".join(_Plain().render(blocks))


def failure(error: Exception) -> str:
    if isinstance(error, SpecError):  # A slider's value is at fault, and no line of the spec.
        return "{} {}".format(*error.args)
    return str(error) if isinstance(error, ModelcError) else f"It failed with {error!r}."


def labelled(name: str, meaning: str) -> str:
    """A name, and what it stands for."""
    return f"<b>{escape(name)}</b> <span>{escape(meaning)}</span>"


_MAX_MARKS = 60
_MARKERS = {"circle": "●", "square": "■", "triangle": "▲", "diamond": "◆"}
_GREY = "#6b7480"
_TICK = r"""
const x = Number(tick.toPrecision(14)), top = Math.max(...ticks.map(Math.abs))
if (x && (top >= 1e8 || top < 1e-4)) return x.toExponential()
return top < 1e4 ? String(x) : String(x).replace(/(?<![.]\d*)\B(?=(\d{3})+\b)/g, ",")
"""


class _Panel:
    """A plot under its legend. Its curves have `keys`: names, or places among the tracks."""

    def __init__(self, times: Range1d, labels: Mapping[Any, str], colours: Sequence[str]) -> None:
        self.labels, self.colours = labels, dict(zip(labels, colours, strict=True))
        self.plot = plot = figure(
            x_range=times,
            y_range=DataRange1d(range_padding=0.06),
            tools="box_zoom,pan,reset,save",
            active_drag=None,
            sizing_mode="stretch_both",
            min_height=170,
            min_border_left=52,
            outline_line_color=None,
        )
        plot.toolbar.update(logo=None, autohide=True)
        plot.grid.grid_line_color = "#eceff2"
        for axis in plot.axis:
            axis.update(
                axis_line_color="#b6bec8",
                major_tick_line_color="#b6bec8",
                minor_tick_line_color=None,
                formatter=CustomJSTickFormatter(code=_TICK),
                major_tick_in=0,
                major_label_text_font_size="12px",
                axis_label_text_font_style="normal",
            )
        self.marks = ColumnDataSource({"t": []})
        plot.vspan("t", source=self.marks, line_color=_GREY, line_dash="dotted")
        self.own, self.ordinary = (
            ColumnDataSource(self._columns({}, ""), name=name) for name in ("own", "ordinary")
        )
        lines = [
            plot.multi_line("t", "y", line_color="colour", source=source, **style)
            for source, style in (
                (self.ordinary, {"line_width": 1.4, "line_dash": "dashed"}),
                (self.own, {"line_width": 2.2, "line_join": "round"}),
            )
        ]
        tips = [("curve", "@name"), ("t", "$snap_x{%.5g}"), ("value", "$snap_y{%.5g}")]
        formats: Any = dict.fromkeys(("$snap_x", "$snap_y"), "printf")
        plot.add_tools(HoverTool(renderers=lines, tooltips=tips, formatters=formats, visible=False))

    def draw(self, frame: Frame, marks: np.ndarray) -> None:
        for source, run, suffix in (
            (self.own, frame.own, ""),
            (self.ordinary, frame.ordinary, ", order 1"),
        ):
            columns = self._columns({**run.levels, **run.rises}, suffix)
            if columns["t"] or source.data["t"]:
                source.data = columns
        if not np.array_equal(self.marks.data["t"], marks):
            self.marks.data = {"t": marks}

    def _columns(self, curves: Mapping[Any, Curve], suffix: str) -> dict[str, Any]:
        keys = [key for key in self.labels if key in curves]
        return {
            "t": [curves[key][0] for key in keys],
            "y": [curves[key][1] for key in keys],
            "colour": [self.colours[key] for key in keys],
            "name": [self.labels[key] + suffix for key in keys],
        }


class Charts:
    """The panels. They are arranged when other curves are chosen, and hold still during a drag."""

    def __init__(self, subject: ExploredModel, look: Look) -> None:
        self._subject, self._look = subject, look
        self._times = Range1d(*subject.span)
        self._span = subject.span
        self._panels: list[_Panel] = []
        self._children: list[Any] = []
        self._arranged: Any = None
        self._events = look(Div, "legend")
        self.column = look(
            Column, name="charts", sizing_mode="stretch_both", children=[self._events]
        )

    def draw(self, names: Sequence[str], frame: Frame) -> None:
        arranged = names, bool(frame.own.levels) and not frame.own.failure
        if not self._arranged or self._arranged[0] != names or self._arranged < arranged:
            self._arranged = arranged
            self._arrange(names, frame.own)
        if frame.span != self._span:
            start, end = self._span = frame.span
            self._times.update(start=start, end=end, reset_start=start, reset_end=end)
        fired = {name: times for name, times in frame.own.events.items() if times.size}
        marked = [times for times in fired.values() if times.size <= _MAX_MARKS]
        for panel in self._panels:
            panel.draw(frame, np.concatenate([[], *marked]))
        keys = (_key("┊", _GREY, name, _when(times)) for name, times in fired.items())
        self._events.text = "".join(itertools.islice(keys, 8))
        self.column.children = [*self._children, self._events]  # New plots come with their curves.

    def _arrange(self, names: Sequence[str], run: Curves) -> None:
        subject, colours = self._subject, itertools.cycle(COLOURS)
        self._panels, self._children = [], []
        for labels in self._groups(names, run):
            panel = _Panel(self._times, labels, [next(colours) for _ in labels])
            legend = []
            for key, colour in panel.colours.items():
                legend.append(_key("━", colour, labels[key], subject.meanings.get(key, "")))
                tracks = zip(self._tracks(key), itertools.cycle(_MARKERS))
                for track, marker in tracks:
                    size = 6 if track.t.size < 150 else 3.5
                    style = {"marker": marker, "color": colour, "fill_alpha": 0.35, "size": size}
                    panel.plot.scatter(track.t, track.values, name="data", **style)
                    legend.append(_key(_MARKERS[marker], colour, track.name, "data"))
            self._panels.append(panel)
            self._children += [self._look(Div, "legend", text="".join(legend[:40])), panel.plot]
        if self._panels:
            self._panels[-1].plot.xaxis.axis_label = self._time_label()

    def _groups(self, names: Sequence[str], run: Curves) -> Iterator[dict[Any, str]]:
        """Yield each panel's keys and labels. No two curves of a panel have one colour."""
        subject, rising = self._subject, dict[str, dict[Any, str]]()
        for place, track in enumerate(subject.tracks):
            if track.since is not None:
                label = f"increments of {track.target}" + (
                    f" [{track.group}]" if track.group else ""
                )
                rising.setdefault(track.column, {})[place] = label
        yield from rising.values()
        for kind in (subject.system.states, subject.system.outputs.names):
            levels = {
                x: run.levels[x][1] if run.levels else np.zeros(1) for x in names if x in kind
            }
            for group in group_by_size(levels):
                for first in range(0, len(group), len(COLOURS)):
                    yield {name: name for name in group[first : first + len(COLOURS)]}

    def _tracks(self, key: Any) -> list[Track]:
        tracks = enumerate(self._subject.tracks)
        return [x for place, x in tracks if key == (x.target if x.since is None else place)]

    def _time_label(self) -> str:
        data = self._subject.data
        if not (data and data.observations.origin):
            return "t"
        start = data.observations.t0
        return f"t, which is {start:g} on {data.observations.written(start)}"


def _key(sign: str, colour: str, name: str, meaning: str) -> str:
    return f'<p><i style="color:{escape(colour)}">{sign}</i> {labelled(name, meaning)}</p>'


def _when(times: np.ndarray) -> str:
    if times.size > 3:
        return f"fired {times.size:,} times"
    return f"fired at t = {', '.join(f'{time:.5g}' for time in times)}"
