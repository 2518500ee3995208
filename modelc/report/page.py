"""A report as one HTML file that needs nothing else."""

import base64
import re
from collections.abc import Sequence
from importlib.resources import files
from typing import Any

import jinja2
from markupsafe import Markup

import modelc
from modelc.document.html import Html
from modelc.report.chapters import Chapter


def as_html(title: str, chapters: Sequence[Chapter]) -> str:
    """Render the chapters. All text in them is escaped."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("modelc.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    font = files("modelc.report").joinpath("templates", "math.woff").read_bytes()
    html, (lead, own) = Html(), descriptions(chapters)
    return environment.get_template("page.html.jinja").render(
        title=title,
        description=lead,
        chapters=[_rendered(*pair, html) for pair in zip(chapters, own, strict=True)],
        font=base64.b64encode(font).decode(),
        version=modelc.__version__,
    )


def _rendered(chapter: Chapter, description: list[str], html: Html) -> dict[str, Any]:
    earlier = len(html.headings)
    summary, body = (Markup("\n".join(html.render(x))) for x in (chapter.summary, chapter.blocks))
    return {
        "name": chapter.name,
        "description": description,
        "summary": summary,
        "contents": [(anchor, Markup(title)) for anchor, title in html.headings[earlier:]],
        "body": body,
    }


def descriptions(chapters: Sequence[Chapter]) -> tuple[list[str], list[list[str]]]:
    """Return the paragraphs that stand under the title, and those that follow each summary.

    What most chapters share is given once. A lone chapter's summary follows its first paragraph.
    """
    texts = [chapter.description for chapter in chapters]
    commonest = max(texts, key=texts.count)
    shared = _paragraphs(commonest if texts.count(commonest) > 1 or len(texts) == 1 else "")
    if len(chapters) == 1:
        return shared[:1], [shared[1:]]
    return shared, [[] if own == shared else own for own in map(_paragraphs, texts)]


def _paragraphs(text: str) -> list[str]:
    """Split text at its blank lines."""
    return [paragraph.strip() for paragraph in re.split(r"\n\s*\n", text) if paragraph.strip()]
