"""Blocks and users' words as the page's HTML, in which they stay text."""

from collections.abc import Iterable
from html import escape
from importlib.resources import files
from typing import Any

from bokeh.models import Div, InlineStyleSheet

from modelc.document import Block, Fields
from modelc.document.html import Html
from modelc.errors import ModelcError, SpecError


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
