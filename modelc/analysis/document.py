"""A small document of headings, lines and tables, as plain text or as Markdown with mathematics."""

import re
import textwrap
from collections.abc import Sequence
from typing import Any, NamedTuple

import sympy as sp

from modelc.analysis.serialising import decimals, text
from modelc.spec.typesetting import latex

WIDTH = 100


class Heading(NamedTuple):
    """The title of a section."""

    title: str


class Line(NamedTuple):
    """Strings, expressions and matrices that are read in a row."""

    parts: Sequence[Any]
    indent: int = 0


class Grid(NamedTuple):
    """A table whose first row is its header, and whose cells are strings or expressions."""

    rows: Sequence[Sequence[Any]]
    indent: int = 0


Block = Heading | Line | Grid


def as_text(blocks: Sequence[Block]) -> str:
    """Render for a terminal. Only prose is wrapped, so that formulas can be copied."""
    lines: list[str] = []
    for block in blocks:
        if isinstance(block, Heading):
            lines += ["", block.title]
        elif isinstance(block, Grid):
            lines += _aligned([[_plain(cell) for cell in row] for row in block.rows], block.indent)
        else:
            lines += _text_lines(block)
    return "\n".join(lines).strip("\n")


def _plain(part: Any) -> str:
    written = part if isinstance(part, str) else text(part)
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in written)


def _aligned(rows: list[list[str]], indent: int) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    padded = ("  ".join(map(str.ljust, row, widths)) for row in rows)
    return [("  " * (1 + indent) + row).rstrip() for row in padded]


def _text_lines(line: Line) -> list[str]:
    margin, last = "  " * (1 + line.indent), line.parts[-1]
    if isinstance(last, sp.MatrixBase):
        rows = _aligned([[_plain(cell) for cell in row] for row in last.tolist()], -1)
        if max(map(len, rows)) <= WIDTH - 10:
            rows = [f"[{row.ljust(max(map(len, rows)))}]" for row in rows]
        else:
            entries = sorted(last.todok().items())
            rows = [f"[{i + 1}, {j + 1}]  {_plain(entry)}" for (i, j), entry in entries]
        return [
            margin + "".join(map(_plain, line.parts[:-1])).rstrip(),
            *(f"{margin}  {x}" for x in rows),
        ]
    joined = "".join(map(_plain, line.parts))
    if all(isinstance(part, str) for part in line.parts):
        return textwrap.wrap(joined, WIDTH, initial_indent=margin, subsequent_indent=margin)
    return [margin + joined]


def as_markdown(blocks: Sequence[Block]) -> str:
    """Render for a notebook."""
    paragraphs = []
    for block in blocks:
        if isinstance(block, Heading):
            paragraphs.append(f"#### {_marked(block.title)}")
        elif isinstance(block, Grid):
            rows = [f"| {' | '.join(map(_marked, row))} |" for row in block.rows]
            paragraphs.append("\n".join([rows[0], "|---" * len(block.rows[0]) + "|", *rows[1:]]))
        else:
            paragraphs.append("".join(map(_marked, block.parts)))
    return "\n\n".join(paragraphs)


def _marked(part: Any) -> str:
    if isinstance(part, str):
        return re.sub(r"[\\`*_\[\]<>&|$#~]", lambda found: f"&#{ord(found[0])};", _plain(part))
    return "$" + latex(decimals(part)).replace("|", r"\vert ") + "$"
