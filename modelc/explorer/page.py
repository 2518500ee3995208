"""One open page: its sliders, the work that they call for, and showing what comes back."""

import math
import re
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from html import escape
from typing import Any

from bokeh.document import Document
from bokeh.models import (
    Button,
    CheckboxGroup,
    Column,
    CustomJS,
    Div,
    MultiChoice,
    Slider,
    TextInput,
)
from bokeh.models.dom import HTML

from modelc.arguments import read_number
from modelc.document import Gap, Line, number
from modelc.errors import UsageError
from modelc.explorer import verdicts
from modelc.explorer.charts import Charts, Look, as_html, failure, labelled, template
from modelc.explorer.explored_model import (
    END,
    Curves,
    ExploredModel,
    Frame,
    Input,
    Request,
    Scale,
    Solver,
    Values,
    exactly,
)
from modelc.explorer.worker import Latest, Unwanted

MAX_ROWS = 40  # With more, each group shows a few, and a search finds the others.
_FEW = 10
_GROUPS = {
    "order": "Orders",
    "delay": "Delays",
    "parameter": "Parameters",
    "derived": "Derived parameters",
    "initial": "Initial values",
    "end": "Time",
}


class _Row:
    """An input's box and slider. `ask(name, value)` is told of a change, with None for a reset."""

    def __init__(
        self,
        subject: ExploredModel,
        item: Input,
        look: Look,
        ask: Callable[[str, float | None], None],
    ) -> None:
        self._subject, self._item, self._ask = subject, item, ask
        self._label = _label(subject, item.name)
        self._title, self._value, self._text = self._label, math.nan, ""
        self._scale: Scale | None = None
        self._unit, self._showing = 1.0, False
        self.box = look(TextInput, "box", title=HTML(self._label), name=f"box {item.name}")
        self.slider = look(
            Slider, start=0, end=1, value=0, show_value=False, tooltips=False, name=item.name
        )
        self.box.on_change("value", self._typed)
        self.slider.on_change("value", self._dragged)

    def show(self, value: float, values: Values) -> None:
        """Show a value that may have come from anywhere."""
        name, self._showing = self._item.name, True
        moved = values.get(name) != self._subject.start.get(name)
        self.box.css_classes = ["box", "moved"] if moved else ["box"]
        self.box.value = self._text = exactly(value) if name in values else f"{value:.12g}"
        self.box.styles = {"--letters": str(max(len(self._text), 9))}
        if value != self._value and math.isfinite(value):
            if not (self._scale and self._scale.suits(value)):
                self._rescale(self._subject.scale(self._item, value, values))
            self.slider.value = min(max(value / self._unit, self.slider.start), self.slider.end)
        self._value, self._showing = value, False

    def forget(self) -> None:
        """Have the next value choose the range afresh."""
        self._scale, self._value = None, math.nan
        self._complain("")

    def _rescale(self, scale: Scale) -> None:
        # The browser's slider rounds to seven decimals.
        self._scale, self._unit = scale, 1.0 if 1e-5 <= scale.step <= 1e6 else scale.step
        low, high, step = (x / self._unit for x in scale)
        ends = {"--low": f'"{scale.low:g}"', "--high": f'"{scale.high:g}"'}
        self.slider.update(start=low, end=high, step=step, styles=ends)

    def _dragged(self, attr: str, old: float, new: float) -> None:
        if self._scale and not self._showing:
            self._value = self._scale.at(new * self._unit)
            self._complain("")
            self._ask(self._item.name, self._value)

    def _typed(self, attr: str, old: str, new: str) -> None:
        if self._showing:
            return
        name, text = self._item.name, new.strip().replace("\N{MINUS SIGN}", "-")
        try:
            value = self._item.checked(read_number(text, name)) if text else None
        except UsageError as error:
            self._complain(str(error))
            self._showing = True
            self.box.value, self._showing = self._text, False
        else:
            self._complain("")
            self._ask(name, value)

    def _complain(self, problem: str) -> None:
        title = self._label + (f'<em role="alert">{escape(problem)}</em>' if problem else "")
        if title != self._title:
            self._title, self.box.title = title, HTML(title)


def _label(subject: ExploredModel, name: str) -> str:
    if name == END:
        return labelled("end", "of the run")
    formula = subject.formulas.get(name, "")
    short = formula if len(formula) <= 60 else f"{formula[:57]}..."
    meaning = subject.meanings.get(name, "")
    return labelled(name, f"{meaning} (= {short})".strip() if formula else meaning)


class Controls:
    """All the rows, and the `values` at which they stand. `changed` is called when those change."""

    def __init__(self, subject: ExploredModel, look: Look, changed: Callable[[], None]) -> None:
        self._subject, self._look, self._changed = subject, look, changed
        self.values: Values = subject.start
        self._groups: dict[str, list[str]] = {kind: [] for kind in _GROUPS}
        for item in subject.inputs.values():
            self._groups[item.kind].append(item.name)
        self._groups["derived"] = list(subject.system.derived)
        self._is_long = sum(map(len, self._groups.values())) > MAX_ROWS
        self._rows: dict[str, _Row] = {}
        self._listed: list[str] = []
        self._derived = look(Div, "derived")
        self.column = look(Column, "rows", name="controls")
        self.search = look(
            TextInput, name="search", placeholder="Find a name or a meaning", visible=self._is_long
        )
        self.search.on_change("value_input", lambda attr, old, new: self._list(new))
        self._list("")

    def reset(self) -> None:
        """Go back to the values and ranges with which the page opened."""
        for row in self._rows.values():
            row.forget()
        self._move(self._subject.start)

    def _set(self, name: str, value: float | None) -> None:
        if value is None:
            self._rows[name].forget()
            value = self._subject.start.get(name)
        others = {other: x for other, x in self.values.items() if other != name}
        self._move(others if value is None else others | {name: value})

    def _move(self, values: Values) -> None:
        self.values = values
        self._show()
        self._changed()

    def _show(self) -> None:
        numbers, derived = self._subject.numbers(self.values), []
        for name in self._listed:
            if name in self._subject.inputs:
                self._rows[name].show(numbers[name], self.values)
            else:
                value = number(numbers[name], 6) if name in numbers else ""
                derived.append(f"<p>{_label(self._subject, name)}</p><p>{value}</p>")
        self._derived.text = f"<div>{''.join(derived)}</div>"

    def _list(self, query: str) -> None:
        self._listed, children = [], list[Any]()
        for kind, names in self._groups.items():
            found = self._matching(names, query.strip())
            shown = found[:_FEW] if self._is_long else found
            self._listed += shown
            if shown:
                count = (
                    f" <span>{len(shown)} of {len(names)}</span>" if len(shown) < len(names) else ""
                )
                children.append(self._look(Div, "group", text=_GROUPS[kind] + count))
                children += [self._derived] if kind == "derived" else self._widgets(shown)
        self._show()
        self.column.children = children or [self._look(Div, "group", text="Nothing matches")]

    def _matching(self, names: Sequence[str], query: str) -> list[str]:
        """Return the names that match: the very name first, and then those that have been set."""
        meanings, folded = self._subject.meanings, query.casefold()
        found = (x for x in names if folded in f"{x}\n{meanings.get(x, '')}".casefold())
        return sorted(found, key=lambda x: self._is_long and (x != query, x not in self.values))

    def _widgets(self, names: Sequence[str]) -> Iterator[Any]:
        for name in names:
            if name not in self._rows:
                item = self._subject.inputs[name]
                self._rows[name] = _Row(self._subject, item, self._look, self._set)
            yield from (self._rows[name].box, self._rows[name].slider)


# The curves, R0 and stability are each worked out in a thread of their own, so that none waits for
# a slower one. All else runs on the server's loop.

MAX_CURVES, _AT_FIRST = 28, 7
# page.css fades what is stale. A class on a widget would have Bokeh lay it out anew.
_FADE = "document.body.dataset.stale = stale.text"
_COPY = "navigator.clipboard?.writeText(cb_obj.tags[0]).then(() => { button.label = 'Copied' })"


class _Part:
    """A result on the page. It is stale while it answers an earlier request than the last."""

    def __init__(
        self,
        document: Document,
        work: Callable[[Any, Unwanted], Any],
        show: Callable[[Any, Any], None],
        shown: Callable[[], None],
    ) -> None:
        self._document, self._show, self._tell = document, show, shown
        self._asked: Any = None
        self._shown: Any = None
        self.worker = Latest(work, self._deliver)

    @property
    def is_stale(self) -> bool:
        return self._asked != self._shown

    def ask(self, request: Any) -> None:
        self._asked = request
        self.worker.ask(request)

    def _deliver(self, request: Any, outcome: Any) -> None:
        self._document.add_next_tick_callback(partial(self._arrive, request, outcome))

    def _arrive(self, request: Any, outcome: Any) -> None:
        self._show(request, outcome)
        self._shown = request
        self._tell()


class Page:
    """Fills a Bokeh document. The template places its roots by their names."""

    def __init__(self, subject: ExploredModel, document: Document) -> None:
        self._subject, look = subject, Look()
        self.controls, self._charts = Controls(subject, look, self._ask), Charts(subject, look)
        self._status = look(Div, "status", name="status")
        self._r0 = look(Div, "r0", name="r0")
        self._stability = look(Div, "verdicts", name="stability")
        self._flags = look(Div, "flags", name="flags", visible=False)
        self._copy = look(Button, "primary", name="copy", label="Copy --set flags")
        self._ordinary = look(CheckboxGroup, name="overlay", labels=["Overlay order 1 (dashed)"])
        self._chosen = _chooser(subject, look)
        reset = look(Button, name="reset", label="Reset")
        self._stale = look(Div, name="stale", visible=False)
        part = partial(_Part, document, shown=self._mark)
        self._parts = {"curves": part(Solver(subject).frame, self._draw)}
        if verdicts.has_r0(subject):
            self._parts["r0"] = part(partial(verdicts.r0, subject), partial(_write, self._r0))
        self._parts["stability"] = part(
            partial(verdicts.stability, subject), partial(_write, self._stability)
        )
        fade = CustomJS(args={"stale": self._stale}, code=_FADE)
        self._stale.js_on_change("text", fade)
        document.js_on_event("document_ready", fade)
        reset.on_click(self.controls.reset)
        self._copy.on_click(self._give_flags)
        self._flags.js_on_change("tags", CustomJS(args={"button": self._copy}, code=_COPY))
        self._ordinary.on_change("active", lambda attr, old, new: self._ask())
        self._chosen.on_change("value", lambda attr, old, new: self._ask())
        self._ordinary.visible = subject.is_fractional
        for root in (
            *(self.controls.column, self.controls.search, self._charts.column, self._status),
            *(self._r0, self._stability, self._flags, self._copy, self._ordinary, self._chosen),
            *(self._stale, reset),
        ):
            document.add_root(root)
        _dress(document, subject)
        self._ask()

    def close(self) -> None:
        """Abandon all work."""
        for part in self._parts.values():
            part.worker.ask(None)

    def rests(self, seconds: float) -> bool:
        """Wait for each part for so long at most, and return whether all work has ended."""
        return all(part.worker.rests(seconds) for part in self._parts.values())

    def _ask(self) -> None:
        subject, values = self._subject, self.controls.values
        names = tuple(subject.curves[place] for place in sorted(map(int, self._chosen.value)))
        drawn = Request(values, names, bool(self._ordinary.active))
        for name, part in self._parts.items():
            part.ask(drawn if name == "curves" else subject.setting(values))
        self._mark()
        if self._flags.visible:
            self._write_flags()
            self._copy.label = "Copy --set flags"

    def _mark(self) -> None:
        stale = [name for name, part in self._parts.items() if part.is_stale]
        self._stale.text = " ".join(stale if self._status.text else [*stale, "first"])

    def _draw(self, request: Request, frame: Frame | Exception) -> None:
        if isinstance(frame, Exception):
            span = self._subject.setting(request.values).span
            frame = Frame(span, Curves(failure=failure(frame)))
        self._charts.draw(request.names, frame)
        self._status.text = as_html(frame.document())

    def _write_flags(self) -> str:
        subject = self._subject
        flags = subject.flags(self.controls.values)
        unbroken = " ".join(f"<span>{escape(flag)}</span>" for flag in re.split(" (?=--)", flags))
        text = f"<code>{unbroken}</code>"
        if not flags:
            text = as_html([Line("These are the spec's own values, which need no flags.")])
        if subject.span[0] != subject.system.t_span[0]:
            text += as_html([Gap(f"Also start the spec's t_span at {subject.span[0]:g}.")])
        self._flags.update(text=text, visible=True)
        return flags

    def _give_flags(self) -> None:
        """The browser copies when `tags` changes. It is told from here, after any typed value."""
        self._flags.tags = [self._write_flags(), not any(self._flags.tags[1:])]


def _write(view: Div, request: Any, blocks: Any) -> None:
    if isinstance(blocks, Exception):
        blocks = [Gap(f"Undecided. {failure(blocks)}")]
    view.text = as_html(blocks)


def _chooser(subject: ExploredModel, look: Look) -> MultiChoice:
    """At first it holds what is observed, and the first few states and outputs."""
    system = subject.system
    first = [track.target for track in subject.tracks if track.since is None]
    states = system.states if len(system.states) <= 2 * _AT_FIRST else system.states[:_AT_FIRST]
    first = list(dict.fromkeys([*first, *states, *system.outputs.names[:_AT_FIRST]]))
    places = {name: str(place) for place, name in enumerate(subject.curves)}
    return look(
        MultiChoice,
        name="chosen",
        options=[(place, escape(name)) for name, place in places.items()],  # Labels are HTML.
        value=[places[name] for name in first[:MAX_CURVES]],
        max_items=MAX_CURVES,
        option_limit=100,
        search_option_limit=30,
        placeholder="add a curve" if len(first) < len(places) else "",
    )


def _dress(document: Document, subject: ExploredModel) -> None:
    data, kinds = subject.data, {item.kind for item in subject.inputs.values()}
    present = {"order": subject.is_fractional, "delay": subject.system.all_delays}
    document.title, document.template = subject.title, template("page.html.jinja")
    document.template_variables.update(
        style=template("page.css"),
        description=subject.description,
        has_r0=verdicts.has_r0(subject),
        fixed=[kind for kind in present if present[kind] and kind not in kinds],
        doubted=bool(data and data.warnings),
        notes=[*data.warnings, *data.notes] if data else [],
    )
    # A page that lost its session could never be current again, so it says so until it is reloaded.
    document.config.update(reconnect_session=False, notify_connection_status=False)
    document.js_on_event("connection_lost", CustomJS(code="document.body.classList.add('lost')"))
