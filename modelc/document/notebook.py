"""A document as Markdown with mathematics, for a notebook."""

import re
from collections.abc import Iterable
from typing import Any

from modelc.document.blocks import (
    Aligned,
    Block,
    Checklist,
    Fields,
    Gap,
    Grid,
    Heading,
    Line,
    Picture,
)
from modelc.document.rendering import Renderer, filled


def as_markdown(blocks: Iterable[Block]) -> str:
    """Render for `_repr_markdown_`."""
    return "\n\n".join(_Markdown().render(blocks))


def as_formula(blocks: Iterable[Block]) -> str:
    """Render lines, equations and fields as one displayed formula, for `_repr_latex_`."""
    return "$$" + " \\\\\n".join(_Formula().render(blocks)) + "$$"


def _aligned(renderer: Renderer, block: Aligned) -> str:
    rows = (" &= ".join(map(renderer.latex, sides)) for sides in block.rows)
    return "\\begin{aligned}\n" + " \\\\\n".join(rows) + "\n\\end{aligned}"


class _Formula(Renderer):
    def line(self, block: Line) -> str:
        return self.latex(block.parts)

    def aligned(self, block: Aligned) -> str:
        return _aligned(self, block)

    def fields(self, block: Fields) -> str:
        rows = (f"{self.latex(label)} & {self.latex(content)}" for label, content in filled(block))
        return "\\begin{array}{ll}\n" + " \\\\\n".join(rows) + "\n\\end{array}"


class _Markdown(Renderer):
    def words(self, text: str) -> str:
        marks = r"[\\`*_\[\]<>&|$#~]|^[-+](?= )"
        return re.sub(marks, lambda found: f"&#{ord(found[0])};", self.text(text))

    def formula(self, part: Any) -> str:
        return "$" + self.latex(part).replace("|", r"\vert ").replace("<", r"\lt ").strip() + "$"

    def heading(self, block: Heading) -> str:
        return f"{'#' * (3 + block.level)} {self.inline(block.title)}"

    def gap(self, block: Gap) -> str:
        return f"> {self.words(block.text)}"

    def aligned(self, block: Aligned) -> str:
        return f"$${_aligned(self, block)}$$"

    def grid(self, block: Grid) -> str:
        head, *body = (f"| {' | '.join(map(self.inline, row))} |" for row in block.rows)
        return "\n".join([head, "|---" * len(block.rows[0]) + "|", *body])

    def fields(self, block: Fields) -> str:
        rows = ((self.inline(label), self.inline(content)) for label, content in filled(block))
        return "\n".join(f"- *{label}:* {x}" if label else f"  <br>{x}" for label, x in rows)

    def checklist(self, block: Checklist) -> str:
        return "\n\n".join(
            f"**{entry.verdict}** ({self.words(entry.remark)}): {self.inline(entry.title)}"
            + (f", {self.words(entry.source)}" if entry.source else "")
            + f"\n\n{self.fields(entry.evidence)}"
            for entry in block.entries
        )

    def picture(self, block: Picture) -> str:
        return f"![]({block.uri})\n\n{self.inline(block.caption)}"
