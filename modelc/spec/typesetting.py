"""LaTeX for expressions and equations, in which a user's names stay text."""

import re
import unicodedata
from collections.abc import Mapping
from typing import Any

import sympy as sp
from sympy.printing.conventions import split_super_sub
from sympy.printing.latex import LatexPrinter, greek_letters_set

from modelc.spec.operators import Derivative, Ordinary

_ESCAPES = {
    **{character: "\\" + character for character in "#$%&_{}"},
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
}
_SCRIPTED_WORD = re.compile(r"[A-Za-z][A-Za-z0-9]*(_[A-Za-z0-9]+)*")


def latex_text(text: str) -> str:
    """Escape `text` for LaTeX's text mode."""
    visible = (c if c.isprintable() else "?" for c in " ".join(text.split()))
    return "".join(_ESCAPES.get(character, character) for character in visible)


def latex_name(name: str) -> str:
    r"""Typeset a symbol's name: `β`, `\tau_1` and `H_{i}` as mathematics, anything odd as text."""
    word = re.sub(r"_\{(\w+)\}", r"_\1", "".join(map(_spell_greek, name)))
    word = re.sub(r"\\([A-Za-z]+)", lambda m: m[1] if m[1].lower() in _GREEK else m[0], word)
    if not _SCRIPTED_WORD.fullmatch(word):
        return rf"\text{{{latex_text(name)}}}"
    head, _, scripts = split_super_sub(word)
    subscript = ",".join(_latex_word(script, longest_italic=2) for script in scripts)
    return _latex_word(head, longest_italic=1) + (f"_{{{subscript}}}" if scripts else "")


def _latex_word(word: str, longest_italic: int) -> str:
    """Set a word upright. sympy would read its ending as a style: "local" as a calligraphic lo."""
    if word in _GREEK or (word.istitle() and word.lower() in greek_letters_set):
        return str(sp.latex(sp.Symbol(word)))
    return word if len(word) <= longest_italic or word.isdigit() else rf"\mathrm{{{word}}}"


_GREEK = greek_letters_set | {"varphi", "varepsilon", "vartheta"}


def _spell_greek(character: str) -> str:
    found = re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(character, ""))
    if not found:
        return character
    letter = found[2].lower().replace("lamda", "lambda")
    return letter if found[1] == "SMALL" else letter.capitalize()


class _Printer(LatexPrinter):
    def _print_Symbol(self, symbol: sp.Symbol, style: str = "plain") -> str:
        return latex_name(symbol.name)

    def _print_Float(self, number: sp.Float) -> str:
        digits, _, exponent = f"{float(number):.12g}".partition("e")
        return rf"{digits} \cdot 10^{{{int(exponent)}}}" if exponent else digits


def latex(expression: Any) -> str:
    """Typeset an expression or a matrix."""
    names = (latex_name(symbol.name) for symbol in getattr(expression, "free_symbols", ()))
    wordy = any(name.startswith((r"\mathrm", r"\text")) for name in names)
    return str(_Printer({"mul_symbol": r"\," if wordy else None}).doprint(expression))


def latex_derivative(left: Derivative) -> str:
    """Typeset the left side of an equation."""
    operator, state = left.operator, latex(left.state)
    if isinstance(operator, Ordinary):
        return rf"\frac{{d {state}}}{{dt}}"
    return rf"{{}}^{{\mathrm{{{operator.tag}}}}}D^{{{latex(operator.order)}}} {state}"


def latex_equations(equations: Mapping[Derivative, sp.Expr]) -> str:
    """Typeset equations, aligned at their equals signs."""
    rows = (f"{latex_derivative(left)} &= {latex(right)}" for left, right in equations.items())
    return "\\begin{aligned}\n" + " \\\\\n".join(rows) + "\n\\end{aligned}"
