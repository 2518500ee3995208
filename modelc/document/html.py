"""A document as HTML, with formulas as MathML. All text is escaped."""

import functools
import html
import re
from collections.abc import Iterable
from html import escape
from typing import Any

from latex2mathml.converter import convert

from modelc.document.blocks import (
    Aligned,
    Checklist,
    Entry,
    Fields,
    Gap,
    Grid,
    Heading,
    Inline,
    Line,
    Picture,
)
from modelc.document.names import ESCAPE, are_stacked, chunks, pieces, unescaped
from modelc.document.rendering import Renderer, filled

MATH = r'<span class="math".*?</span>'  # Matches what `as_mathml` returns.
_TEXT = re.compile(rf"\\text\{{((?:{ESCAPE.pattern}|[^\\{{}}])*)\}}")
_FLAT_BRACKETS = re.compile(r"\\left\(((?:(?!\\(?:left|right|frac|begin)).)*)\\right\)")


def as_mathml(formula: str) -> str:
    """Return a formula as a row of elements, between which a line can break."""
    terms = "<wbr>".join(map(_term, filter(None, pieces(formula))))
    return f'<span class="math" role="math" aria-label="{html.escape(formula)}">{terms}</span>'


@functools.lru_cache(maxsize=4096)
def _term(term: str) -> str:
    """Convert one term. Text bypasses the converter, which would read it as markup."""
    texts: list[str] = []

    def set_aside(found: re.Match[str]) -> str:
        texts.append(html.escape(unescaped(found[1]).replace(" ", "\N{NO-BREAK SPACE}")))
        return rf"\text{{TEXT{len(texts) - 1}}}"

    try:
        converted = convert(
            _unstretched(_TEXT.sub(set_aside, term.replace(r"\mathrm{", r"\text{")))
        )
    except Exception:  # Whatever cannot be converted is shown as its source, never dropped.
        return f"<code>{html.escape(_TEXT.sub(lambda found: unescaped(found[1]), term))}</code>"
    body = converted[converted.index(">") + 1 :].removesuffix("</math>")
    body = re.sub(r"&#x([0-9A-F]{5});", _character, body)
    body = re.sub("<mi>([Α-Ω])", r'<mi mathvariant="normal">\1', body)  # Upright, as in TeX.
    body = re.sub("<mi>([A-Za-z]{2,})</mi>", r'<mi class="function">\1</mi>', body)
    body = re.sub("([=<>≤≥(,]</mo>)<mo>−", r'\1<mo form="prefix">−', body)
    if term[:3] in (" + ", " - ", " = "):  # It continues a sum, so its sign keeps its spaces.
        body = body.replace("<mo", "<mi></mi><mo", 1)
    body = re.sub(r"TEXT(\d+)(?=</mtext>)", lambda found: texts[int(found[1])], body)
    return f'<math displaystyle="true">{body}</math>'


def _unstretched(term: str) -> str:
    """Browsers pad a bracket that can stretch, so let only those around something tall do so."""
    shorter = _FLAT_BRACKETS.sub(r"(\1)", term)
    return term if shorter == term else _unstretched(shorter)


def _character(reference: re.Match[str]) -> str:
    return html.escape(chr(int(reference[1], 16)))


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
        kind = "equations stacked" if are_stacked(left for left, _ in sides) else "equations"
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
        surprise = "<br>unexpected" if entry.unexpected else ""
        return (
            f'<details class="{escape(entry.verdict)}"{" open" if entry.opened else ""}><summary>'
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
