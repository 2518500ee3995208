"""A document as HTML. All text is escaped. The page around it and its style are the report's."""

import re
from collections.abc import Iterable
from html import escape
from typing import Any

from modelc.document.blocks import (
    Aligned,
    Checklist,
    Entry,
    Fields,
    Gap,
    Grid,
    Heading,
    Line,
    Picture,
)
from modelc.document.breaking import are_stacked, chunks
from modelc.document.inline import Inline
from modelc.document.mathml import MATH, as_mathml
from modelc.document.rendering import Renderer, filled


class Html(Renderer):
    """Renders the blocks of one page, and numbers its figures and headings as it goes.

    Attributes:
        headings: The anchor and the title of each section so far.
    """

    def __init__(self) -> None:
        self.headings: list[tuple[str, str]] = []
        self._figures = 0

    def inline(self, content: Inline) -> str:
        """Let a line break only at spaces. A browser would also do so next to any formula."""
        pieces = re.split(f"({MATH})", super().inline(content))
        if len(pieces) == 1:
            return pieces[0]
        pieces[::2] = (f"<span>{words}</span>" if " " in words else words for words in pieces[::2])
        return f'<span class="tight">{"".join(pieces)}</span>'

    def words(self, text: str) -> str:
        if text == " = ":
            return "&nbsp;=&nbsp;"
        return "<wbr>".join(escape(chunk, quote=False) for chunk in chunks(text))

    def formula(self, part: Any) -> str:
        source = self.latex(part)
        return source.replace("-", "−") if re.fullmatch(r"-?[\d.]+", source) else as_mathml(source)

    def heading(self, block: Heading) -> str:
        title, anchor = self.inline(block.title), ""
        if block.level == 1:
            self.headings.append((f"section{len(self.headings) + 1}", title))
            anchor = f' id="{self.headings[-1][0]}"'
        return f"<h{block.level + 2}{anchor}>{title}</h{block.level + 2}>"

    def line(self, block: Line) -> str:
        return f"<p>{self.inline(block.parts)}</p>"

    def gap(self, block: Gap) -> str:
        return f'<p class="gap">{self.words(block.text)}</p>'

    def aligned(self, block: Aligned) -> str:
        sides = [(self.latex(left), f" = {self.latex(right)}") for left, right in block.rows]
        cells = ("".join(f"<div>{as_mathml(side)}</div>" for side in pair) for pair in sides)
        rows = "\n".join(f'{row}<div class="number"></div>' for row in cells)
        kind = "equations" + " stacked" * are_stacked(left for left, _ in sides)
        return f'<div class="{kind}">\n{rows}\n</div>'

    def grid(self, block: Grid) -> str:
        head, *body = block.rows
        rows = "\n".join(self._row(row, "td") for row in body)
        table = f"<table>\n<thead>{self._row(head, 'th')}</thead>\n{rows}\n</table>"
        return f'<div class="table">{table}</div>'

    def _row(self, cells: Iterable[Inline], tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{self.inline(cell)}</{tag}>" for cell in cells) + "</tr>"

    def fields(self, block: Fields) -> str:
        rows = (f"<dt>{self.inline(x)}</dt><dd>{self.inline(y)}</dd>" for x, y in filled(block))
        return "<dl>\n" + "\n".join(rows) + "\n</dl>"

    def checklist(self, block: Checklist) -> str:
        return '<div class="checklist">\n' + "\n".join(map(self._entry, block.entries)) + "\n</div>"

    def _entry(self, entry: Entry) -> str:
        surprise = "<br>unexpected" * entry.unexpected
        return (
            f'<details class="{escape(entry.verdict)}"{" open" * entry.opened}><summary>'
            f"<b>{self.words(entry.verdict)}{surprise}</b><span>{self.inline(entry.title)}</span>"
            f"<small>{self.words(entry.source)}</small><small>{self.words(entry.remark)}</small>"
            f"</summary>{self.fields(entry.evidence)}</details>"
        )

    def picture(self, block: Picture) -> str:
        self._figures += 1
        width = 6.3 * block.figure.get_figwidth()  # So that letters are of one size in all.
        return (
            f'<figure class="{escape(block.name)}"><img alt="{escape(self.text(block.caption))}" '
            f'style="max-width:{width:.1f}rem" src="{block.uri}">\n<figcaption>'
            f"<b>Figure {self._figures}.</b> {self.inline(block.caption)}</figcaption></figure>"
        )
