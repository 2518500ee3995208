"""A document as LaTeX, in blocks that can be pasted into a paper and that pdflatex compiles."""

import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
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
    Picture,
)
from modelc.document.names import are_stacked, chunks, latex_name, latex_text, pieces, width
from modelc.document.rendering import Renderer, filled, flattened, is_words

PACKAGES = "amsmath,amssymb,booktabs,float,graphicx,longtable"
_LINE_WIDTH = 68  # In characters of mathematics.
_TABLE_WIDTH = 90  # In characters of text.
_LIGATURE = re.compile(r"-(?=-)|,(?=,)|[!?](?=`)")  # TeX would make "--set" a dash and "set".
_UNGUARDED = 30  # A piece of a formula in a line is never shrunk if it is this short.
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


class Latex(Renderer):
    """Renders blocks. `files` has the path of each picture that is to be shown, by its id."""

    def __init__(self, files: Mapping[int, str]) -> None:
        self.files = files

    def render(self, blocks: Iterable[Block]) -> list[str]:
        """Keep equations in the paragraph that leads to them, and so on its page."""
        written: list[str] = []
        for part in super().render(blocks):
            if part.startswith(r"\begin{align}") and written and not written[-1].endswith("}"):
                written[-1] += f"\n{part}"
            else:
                written.append(part)
        return written

    def words(self, text: str) -> str:
        escaped = r"\allowbreak{}".join(map(latex_text, chunks(text)))
        return _portable(_LIGATURE.sub(r"\g<0>{}", escaped))

    def formula(self, part: Any) -> str:
        fitted = (
            _fitted(x, r".95\linewidth", _UNGUARDED) for x in pieces(_portable(self.latex(part)))
        )
        formula = "".join(fitted).replace(r"\resizebox", r"\allowbreak\resizebox")
        return rf"$\displaystyle {formula}$" if r"\frac" in formula else f"${formula}$"

    def heading(self, block: Heading) -> str:
        command = ("part*", "section", "subsection*")[block.level]
        return rf"\{command}{{{self.inline(block.title)}}}"

    def gap(self, block: Gap) -> str:
        return rf"\emph{{{self.words(block.text)}}}"

    def aligned(self, block: Aligned) -> str:
        sides = [[_portable(self.latex(side)) for side in row] for row in block.rows]
        if are_stacked(left for left, _ in sides):
            room, equals = _LINE_WIDTH - 4, " \\notag \\\\*\n  &\\quad = "
            lines = (f"&{_broken(x, room)}{equals}{_broken(y, room)}" for x, y in sides)
        else:
            room = _LINE_WIDTH - max((width(left) for left, _ in sides), default=0)
            lines = (f"{left} &= {_broken(right, room)}" for left, right in sides)
        return "\\begin{align}\n" + " \\\\\n".join(lines) + "\n\\end{align}"

    def grid(self, block: Grid) -> str:
        """Let long text wrap, shrink what is still too wide, and cut a long table into several."""
        columns = list(zip(*block.rows, strict=True))
        sizes = [3 + max(map(self._size, column)) for column in columns]
        wide = [size for size in sizes if size > 24] if sum(sizes) > 1.25 * _TABLE_WIDTH else []
        room = max(0.4, 0.92 - (sum(sizes) - sum(wide)) / _TABLE_WIDTH)
        shares = [
            max(room * size / sum(wide), *map(self._least_share, column)) if size in wide else 0
            for size, column in zip(sizes, columns, strict=True)
        ]
        lines = (self._row(row, shares) for row in block.rows)
        head, *body = (x + r"\addlinespace" if r"\frac" in x else x for x in lines)
        step, whole = 12 if wide else 32, r"\linewidth"
        parts = (body[first : first + step] for first in range(0, len(body), step))
        tables = (_shrunk(_ruled("tabular", shares, head, rows), whole) for rows in parts)
        return "\n".join(f"\\begin{{center}}\n{table}\n\\end{{center}}" for table in tables)

    def _size(self, cell: Inline) -> int:
        return sum(len(x) if is_words(x) else width(self.latex(x)) for x in flattened(cell))

    def _least_share(self, cell: Inline) -> float:
        """Return the share of the line for the widest thing in a cell that cannot be broken."""
        widest = 0
        for part in flattened(cell):
            if is_words(part):
                widest = max([widest, *(len(x) for chunk in chunks(part) for x in chunk.split())])
            else:  # What is wider than this is shrunk to fit.
                widest = max(widest, min(max(map(width, pieces(self.latex(part)))), _UNGUARDED))
        return 1.3 * widest / _TABLE_WIDTH  # Its letters may be broad ones.

    def _row(self, cells: Sequence[Inline], shares: Sequence[float]) -> str:
        texts = zip(map(self.inline, cells), shares, strict=True)
        row = " & ".join(rf"\raggedright {text}" if share else text for text, share in texts)
        # After the end of a row, TeX would read [ or * as an argument.
        return re.sub(r"^(?=[\[*])", "{}", row) + (r" \tabularnewline" if shares[-1] else r" \\")

    def fields(self, block: Fields) -> str:
        rows = ((self.inline(_opening(x)), self.inline(y)) for x, y in filled(block))
        lines = (
            rf"\textbf{{{label}:}} {text}" if label else rf"\quad {text}" for label, text in rows
        )
        return "\n".join(rf"{{\raggedright\hangindent=2em {line}\par}}" for line in lines)

    def checklist(self, block: Checklist) -> str:
        shares, rows = (0.1, 0.44, 0.14, 0.2), []
        for entry in block.entries:
            rows.append(self._row((entry.verdict, entry.title, entry.source, entry.remark), shares))
            if entry.opened:
                evidence = f"\\small {self.fields(entry.evidence)}"
                rows[-1] = rows[-1].replace(r"\tabularnewline", r"\tabularnewline*")
                rows.append(rf" & \multicolumn{{3}}{{p{{.83\linewidth}}}}{{{evidence}}} \\[-6pt]")
        head = self._row(("verdict", "claim", "source", "method"), shares)
        return _ruled("longtable", shares, head, rows)

    def picture(self, block: Picture) -> str | None:
        if id(block) not in self.files:
            return None
        size = min(1, block.figure.get_figwidth() / 7.5)
        options = rf"width={size:.2f}\linewidth,height=.8\textheight,keepaspectratio"
        return (
            "\\begin{figure}[H]\n\\centering\n"
            f"\\includegraphics[{options}]{{{self.files[id(block)]}}}\n"
            f"\\caption[]{{{self.inline(block.caption)}}}\n\\end{{figure}}"
        )


def _opening(label: str) -> str:
    return label[:1].upper() + label[1:] if is_words(label) else label


def _ruled(kind: str, shares: Sequence[float], head: str, body: Sequence[str]) -> str:
    columns = "".join(rf"p{{{share:.2f}\linewidth}}" if share else "l" for share in shares)
    rule = r"\midrule\endhead" if kind == "longtable" else r"\midrule"
    lines = [rf"\begin{{{kind}}}{{{columns}}}", r"\toprule", head, rule, *body, r"\bottomrule"]
    return "\n".join([*lines, rf"\end{{{kind}}}"])


def _shrunk(box: str, room: str) -> str:
    """Shrink a box if TeX finds it wider than `room`."""
    return rf"\resizebox{{\ifdim\width>{room}{room}\else\width\fi}}{{!}}{{{box}}}"


def _fitted(piece: str, room: str, safe: int) -> str:
    """Guard mathematics that cannot be broken, unless it is so short as to be `safe`."""
    return piece if width(piece) <= safe else _shrunk(rf"$\displaystyle {{}}{piece}$", room)


def _broken(formula: str, room: int) -> str:
    """Break a formula into lines of about `room` characters."""
    lines = [""]
    for piece in pieces(formula):
        result = piece.startswith(" = ") and width(piece) <= 12  # It stays with its formula.
        if lines[-1] and not result and width(lines[-1] + piece) > room:
            lines.append("")
        lines[-1] += piece
    fitted = (_fitted(line, rf"{room / 80:.2f}\linewidth", room * 3 // 4) for line in lines)
    return " \\notag \\\\\n  &\\quad ".join(fitted)


def _portable(source: str) -> str:
    """Spell the characters that pdflatex does not know."""
    return source if source.isascii() else "".join(map(_spelt, source))


def _spelt(character: str) -> str:
    latin = ord(character) < 0x180 and unicodedata.normalize("NFD", character)[0].isascii()
    if ord(character) < 0x100 or latin or character in "łŁđœŒı–—‘’“”…":
        return character
    formula = _SIGNS.get(character) or latex_name(unicodedata.normalize("NFKC", character))
    if formula.isascii():
        return rf"\ensuremath{{{formula}}}"
    return f"{{[U+{ord(character):04X}]}}"
