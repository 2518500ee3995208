"""One open page: it asks for what its controls call for, and shows what comes back.

The curves, R0 and stability are each worked out in a thread of their own, so that none waits for a
slower one. All else runs on the server's loop.
"""

import re
from collections.abc import Callable
from functools import partial
from html import escape
from typing import Any

from bokeh.document import Document
from bokeh.models import Button, CheckboxGroup, CustomJS, Div, MultiChoice

from modelc.document import Gap, Line
from modelc.explorer import verdicts
from modelc.explorer.charts import Charts
from modelc.explorer.controls import Controls
from modelc.explorer.curves import Curves, Frame, Request, Solver
from modelc.explorer.latest import Latest, Unwanted
from modelc.explorer.markup import Look, as_html, failure, template
from modelc.explorer.subject import Subject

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

    def __init__(self, subject: Subject, document: Document) -> None:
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
        drawn, setting = (
            Request(values, names, bool(self._ordinary.active)),
            subject.setting(values),
        )
        for name, part in self._parts.items():
            part.ask(drawn if name == "curves" else setting)
        self._mark()
        if self._flags.visible:
            self._write_flags()
            self._copy.label = "Copy --set flags"

    def _mark(self) -> None:
        stale = [name for name, part in self._parts.items() if part.is_stale]
        self._stale.text = " ".join(stale + ["first"] * (not self._status.text))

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


def _chooser(subject: Subject, look: Look) -> MultiChoice:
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
        placeholder="add a curve" * (len(first) < len(places)),
    )


def _dress(document: Document, subject: Subject) -> None:
    data, kinds = subject.data, {dial.kind for dial in subject.dials.values()}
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
