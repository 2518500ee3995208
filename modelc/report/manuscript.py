"""A report's equations and tables as LaTeX, in blocks that can be pasted into a paper."""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from typing import Any

from modelc.analysis.document import Grid, Heading, Line
from modelc.report.blocks import Block, Chapter, Claims, Equations, Gap
from modelc.report.formulas import pieces, width
from modelc.report.page import paragraphs, shared_description
from modelc.report.verdicts import claim_details, claim_remark
from modelc.spec.typesetting import latex, latex_name, latex_text

LINE_WIDTH = 62
_CELL_WIDTH = 30
_PREAMBLE = r"""\documentclass{article}
\usepackage[T1]{fontenc}
\usepackage[margin=25mm]{geometry}
% The blocks below need these packages, and no macros.
\usepackage{amsmath,amssymb,booktabs,graphicx,longtable}
\setcounter{MaxMatrixCols}{24}
\setlength{\parindent}{0pt}
\setlength{\parskip}{4pt}
\allowdisplaybreaks
\begin{document}
\raggedright"""
_SIGNS = {
    "−": "-",
    "≤": r"\le",
    "≥": r"\ge",
    "≠": r"\ne",
    "≈": r"\approx",
    "∞": r"\infty",
    "→": r"\to",
    "∈": r"\in",
}


def as_latex(title: str, chapters: Sequence[Chapter]) -> str:
    """Render all but the figures as a document that pdflatex compiles."""
    shared = shared_description(chapters)
    parts = [_PREAMBLE, rf"\section*{{{latex_text(title)}}}", *map(latex_text, paragraphs(shared))]
    for chapter in chapters:
        if len(chapters) > 1:
            parts.append(rf"\section*{{{latex_text(chapter.name)}}}")
        if chapter.description != shared:
            parts += map(latex_text, paragraphs(chapter.description))
        parts += _without_empty_sections(chapter.blocks)
    return "".join(map(_portable, "\n\n".join([*parts, "\\end{document}\n"])))


def _without_empty_sections(blocks: Sequence[Block]) -> Iterator[str]:
    written = [(block, text) for block in blocks if (text := _block(block))]
    for (block, text), (following, _) in zip(written, [*written[1:], (None, "")], strict=True):
        if block != Heading("Simulation") or isinstance(following, Line | Gap):
            yield text


def _block(block: Block) -> str:
    match block:
        case Heading(title):
            return rf"\subsection*{{{latex_text(title)}}}"
        case Line(parts, indent):
            return r"\quad " * indent + _inline(parts)
        case Gap(text):
            return rf"\emph{{{latex_text(text)}}}"
        case Equations(rows):
            lines = (f"{left} &= {_broken(right)}" for left, right in rows)
            return "\\begin{align}\n" + " \\\\\n".join(lines) + "\n\\end{align}"
        case Grid(rows):
            cells = [[_inline([cell]) for cell in row] for row in rows]
            return _table("l" * len(rows[0]), cells)
        case Claims(verdicts):
            columns = r"p{.25\linewidth}p{.52\linewidth}p{.13\linewidth}"
            return _table(columns, [["claim", "evidence", "verdict"], *map(_claim, verdicts)])
    return ""


def _inline(parts: Sequence[Any], limit: int = LINE_WIDTH) -> str:
    return "".join(
        _words(part) if isinstance(part, str) else _formula(part, limit) for part in parts
    )


def _words(text: str) -> str:
    """Escape text, and keep the spaces by which it adjoins a formula."""
    return re.sub(r"\S.*\S|\S", lambda found: latex_text(found[0]), text, flags=re.DOTALL)


def _formula(expression: Any, limit: int) -> str:
    fitted = (_fitted(piece, r"\linewidth", limit) for piece in pieces(latex(expression)))
    formula = "".join(fitted).replace(r"\resizebox", r"\allowbreak\resizebox")
    return rf"$\displaystyle {formula}$" if r"\frac" in formula else f"${formula}$"


def _fitted(piece: str, room: str, limit: int = LINE_WIDTH) -> str:
    """Shrink a piece that cannot be broken, if TeX finds it wider than `room`."""
    if width(piece) <= limit:
        return piece
    size = rf"\ifdim\width>{room}{room}\else\width\fi"
    return rf"\resizebox{{{size}}}{{!}}{{$\displaystyle {{}}{piece}$}}"


def _broken(formula: str) -> str:
    lines = [""]
    for piece in pieces(formula):
        if lines[-1] and width(lines[-1] + piece) > LINE_WIDTH:
            lines.append("")
        lines[-1] += piece
    return " \\notag \\\\\n  &\\quad ".join(_fitted(line, r".8\linewidth") for line in lines)


def _table(columns: str, rows: Sequence[Sequence[str]]) -> str:
    # After the end of a row, TeX would read [ or * as an argument.
    head, *body = (re.sub(r"^(?=[\[*])", "{}", " & ".join(row)) + r" \\" for row in rows)
    kind = "longtable" if "p{" in columns or len(rows) > 30 else "tabular"
    lines = [rf"\begin{{{kind}}}{{{columns}}}", r"\toprule", head, r"\midrule", *body]
    return "\n".join([*lines, r"\bottomrule", rf"\end{{{kind}}}"])


def _claim(verdict: Any) -> list[str]:
    cells = (
        [latex_text(verdict.title), latex_text(verdict.source)],
        [
            f"{label.capitalize()}: {_inline(parts, _CELL_WIDTH)}"
            for label, parts in claim_details(verdict)
        ],
        [latex_text(verdict.verdict), latex_text(claim_remark(verdict))],
    )
    texts = (r"\newline ".join(filter(None, cell)) for cell in cells)
    return [rf"{{\raggedright {text}\par}}" for text in texts]


def _portable(character: str) -> str:
    """Spell a character that pdflatex does not know."""
    latin = ord(character) < 0x180 and unicodedata.normalize("NFD", character)[0].isascii()
    if ord(character) < 0x100 or latin or character in "łŁđœŒı–—‘’“”…":
        return character
    formula = _SIGNS.get(character) or latex_name(unicodedata.normalize("NFKC", character))
    if formula.isascii():
        return rf"\ensuremath{{{formula}}}"
    return f"{{[U+{ord(character):04X}]}}"
