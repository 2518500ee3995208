"""A document as plain text for a terminal, and as Markdown for a notebook."""

import re
import textwrap
from collections.abc import Iterable, Sequence
from typing import Any

from modelc.document.blocks import (
    Aligned,
    Block,
    Checklist,
    Fields,
    Gap,
    Grid,
    Heading,
    Inline,
    Line,
    Picture,
)
from modelc.document.rendering import Renderer, filled, flattened

WIDTH = 100
_GLUE = "\0"  # A space at which no line breaks.
_NUMBER = re.compile(r"([-+]?[\d.]+(e[-+]\d+)?)?")


def as_text(blocks: Iterable[Block], width: int = WIDTH) -> str:
    """Render for a terminal. Only prose is wrapped, so that formulas can be copied."""
    written = "\n".join(_Terminal(width).render(blocks))
    return re.sub(r"\n{3,}", "\n\n", written).strip("\n")


class _Terminal(Renderer):
    def __init__(self, width: int) -> None:
        self.width, self.margin = width, ""

    def words(self, text: str) -> str:
        return self.text(text)

    def formula(self, part: Any) -> str:
        return self.text(part).replace(" ", _GLUE)

    def heading(self, block: Heading) -> str:
        title = self.text(block.title)
        self.margin = "  " if block.level else ""
        return f"\n{title}" if block.level else f"\n{title}\n{'=' * len(title)}\n"

    def line(self, block: Line) -> str:
        parts = list(flattened(block.parts))
        if not (parts and getattr(parts[-1], "is_Matrix", False)):
            return self._wrapped(parts, self.margin, self.margin + "  ")
        matrix = parts.pop()
        rows = self._columns(matrix.tolist(), header=False)
        widest = max(map(len, rows), default=0)
        if widest <= self.width - 10:
            rows = [f"[{row.ljust(widest)}]" for row in rows]
        else:
            entries = sorted(matrix.todok().items())
            rows = [f"[{i + 1}, {j + 1}]  {self.text(entry)}" for (i, j), entry in entries]
        return f"\n{self.margin}  ".join([self.margin + self.text(parts).rstrip(), *rows])

    def gap(self, block: Gap) -> str:
        return self.line(Line(block.text))

    def aligned(self, block: Aligned) -> str:
        lefts = [self.text(left) for left, _ in block.rows]
        width = max(map(len, lefts), default=0)
        rows = zip(lefts, block.rows, strict=True)
        return "\n".join(f"  {x:<{width}} = {self.text(row[1])}" for x, row in rows)

    def grid(self, block: Grid) -> str:
        return "".join(f"\n{self.margin}{row}" for row in self._columns(block.rows)) + "\n"

    def fields(self, block: Fields) -> str:
        rows = [(self.text(label), content) for label, content in filled(block)]
        width = max((len(label) for label, _ in block.rows), default=0) + 2
        rest = self.margin + " " * (width + 2)
        return "\n".join(
            self._wrapped(x, self.margin + name.ljust(width), rest) for name, x in rows
        )

    def checklist(self, block: Checklist) -> str:
        blocks: list[Block] = []
        for entry in block.entries:
            blocks.append(Heading([entry.title, f" [{entry.source}]" if entry.source else ""]))
            verdict = "verdict", f"{entry.verdict} ({entry.remark})"
            blocks.append(Fields([verdict, *entry.evidence.rows]))
        written, self.margin = "\n".join(self.render(blocks)), ""
        return written and written + "\n"

    def picture(self, block: Picture) -> None:
        pass

    def _wrapped(self, content: Inline, first: str, rest: str) -> str:
        glued = self.inline(content).replace(" = ", f"{_GLUE}={_GLUE}")
        wrapper = textwrap.TextWrapper(
            self.width, first, rest, break_long_words=False, break_on_hyphens=False
        )
        return wrapper.fill(glued).replace(_GLUE, " ")

    def _columns(self, rows: Sequence[Sequence[Inline]], header: bool = True) -> list[str]:
        """Pad the cells. Under a header, a column of numbers is flush right."""
        columns: list[list[str]] = []
        for column in zip(*rows, strict=True):
            cells = list(map(self.text, column))
            numeric = header and columns and all(map(_NUMBER.fullmatch, cells[1:]))
            pad = str.rjust if numeric else str.ljust
            width = max(map(len, cells))
            columns.append([pad(cell, width) for cell in cells])
        return ["  ".join(row).rstrip() for row in zip(*columns, strict=True)]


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
