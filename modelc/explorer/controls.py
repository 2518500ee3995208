"""The sliders, each with a box for an exact value."""

import math
from collections.abc import Callable, Iterator, Sequence
from html import escape
from typing import Any

from bokeh.models import Column, Div, Slider, TextInput
from bokeh.models.dom import HTML

from modelc.arguments import read_number
from modelc.document import number
from modelc.errors import UsageError
from modelc.explorer.dials import END, Dial, Scale
from modelc.explorer.markup import Look, labelled
from modelc.explorer.subject import Subject, Values, exactly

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
    """A dial's box and slider. `ask(name, value)` is told of a change, with None for a reset."""

    def __init__(
        self, subject: Subject, dial: Dial, look: Look, ask: Callable[[str, float | None], None]
    ) -> None:
        self._subject, self._dial, self._ask = subject, dial, ask
        self._label = _label(subject, dial.name)
        self._title, self._value, self._text = self._label, math.nan, ""
        self._scale: Scale | None = None
        self._unit, self._showing = 1.0, False
        self.box = look(TextInput, "box", title=HTML(self._label), name=f"box {dial.name}")
        self.slider = look(
            Slider, start=0, end=1, value=0, show_value=False, tooltips=False, name=dial.name
        )
        self.box.on_change("value", self._typed)
        self.slider.on_change("value", self._dragged)

    def show(self, value: float, values: Values) -> None:
        """Show a value that may have come from anywhere."""
        name, self._showing = self._dial.name, True
        moved = values.get(name) != self._subject.start.get(name)
        self.box.css_classes = ["box", *["moved"] * moved]
        self.box.value = self._text = exactly(value) if name in values else f"{value:.12g}"
        self.box.styles = {"--letters": str(max(len(self._text), 9))}
        if value != self._value and math.isfinite(value):
            if not (self._scale and self._scale.suits(value)):
                self._rescale(self._subject.scale(self._dial, value, values))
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
            self._ask(self._dial.name, self._value)

    def _typed(self, attr: str, old: str, new: str) -> None:
        if self._showing:
            return
        name, text = self._dial.name, new.strip().replace("\N{MINUS SIGN}", "-")
        try:
            value = self._dial.checked(read_number(text, name)) if text else None
        except UsageError as error:
            self._complain(str(error))
            self._showing = True
            self.box.value, self._showing = self._text, False
        else:
            self._complain("")
            self._ask(name, value)

    def _complain(self, problem: str) -> None:
        title = self._label + f'<em role="alert">{escape(problem)}</em>' * bool(problem)
        if title != self._title:
            self._title, self.box.title = title, HTML(title)


def _label(subject: Subject, name: str) -> str:
    if name == END:
        return labelled("end", "of the run")
    formula = subject.formulas.get(name, "")
    short = formula if len(formula) <= 60 else f"{formula[:57]}..."
    meaning = subject.meanings.get(name, "")
    return labelled(name, f"{meaning} (= {short})".strip() if formula else meaning)


class Controls:
    """All the rows, and the `values` at which they stand. `changed` is called when those change."""

    def __init__(self, subject: Subject, look: Look, changed: Callable[[], None]) -> None:
        self._subject, self._look, self._changed = subject, look, changed
        self.values: Values = subject.start
        self._groups: dict[str, list[str]] = {kind: [] for kind in _GROUPS}
        for dial in subject.dials.values():
            self._groups[dial.kind].append(dial.name)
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
            if name in self._subject.dials:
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
                count = f" <span>{len(shown)} of {len(names)}</span>" * (len(shown) < len(names))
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
                dial = self._subject.dials[name]
                self._rows[name] = _Row(self._subject, dial, self._look, self._set)
            yield from (self._rows[name].box, self._rows[name].slider)
