"""A report as one HTML file that needs nothing else."""

import itertools
import re
from collections.abc import Sequence
from typing import Any

import jinja2
from markupsafe import Markup

import modelc
from modelc.report.blocks import Chapter
from modelc.report.glyphs import Typesetter
from modelc.report.verdicts import claim_details, claim_remark
from modelc.spec.typesetting import latex


def as_html(title: str, chapters: Sequence[Chapter]) -> str:
    """Render the chapters. All text in them is escaped."""
    typeset = Typesetter()

    def inline(parts: Sequence[Any]) -> Markup:
        return Markup().join(x if isinstance(x, str) else typeset(latex(x)) for x in parts)

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("modelc.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "inline": inline,
        "math": typeset,
        "kind": lambda block: type(block).__name__,
        "paragraphs": paragraphs,
        "details": claim_details,
        "remark": claim_remark,
    }
    return environment.get_template("page.html.jinja").render(
        title=title,
        chapters=chapters,
        shared=shared_description(chapters),
        definitions=typeset.definitions,
        figures=itertools.count(1),
        next=next,
        version=modelc.__version__,
    )


def shared_description(chapters: Sequence[Chapter]) -> str:
    """Return the description that most chapters have, which is then given once for all."""
    descriptions = [chapter.description for chapter in chapters]
    commonest = max(descriptions, key=descriptions.count)
    return commonest if descriptions.count(commonest) > 1 or len(chapters) == 1 else ""


def paragraphs(text: str) -> list[str]:
    """Split text at its blank lines."""
    return [paragraph for paragraph in re.split(r"\n\s*\n", text) if paragraph.strip()]
