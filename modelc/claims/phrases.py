"""The words of a verdict, which keep their formulas so that a report can typeset them."""

import cmath
from collections.abc import Iterable
from typing import Any

import mpmath
import sympy as sp

from modelc.spec.expressions import FUNCTIONS, delayed

_LONGEST_TEXT = 200
_LONGEST_TYPESET = 500


class Phrase(str):
    """Plain text that knows its `parts`: strings and sympy expressions, to be read in a row."""

    parts: tuple[Any, ...]

    def __new__(cls, *pieces: str) -> "Phrase":
        phrase = super().__new__(cls, "".join(pieces))
        phrase.parts = tuple(part for piece in pieces for part in parts_of(piece))
        return phrase


def parts_of(text: str) -> tuple[Any, ...]:
    """Return the strings and expressions of which any text is made."""
    return text.parts if isinstance(text, Phrase) else (text,)


def joined(pieces: Iterable[str], between: str = ", ") -> Phrase:
    """Join as `str.join` does, and keep the formulas."""
    return Phrase(*[part for piece in pieces for part in (between, piece)][1:])


def show(expression: Any, otherwise: str = "a long formula") -> Phrase:
    """Write an expression, unless it is too long to read."""
    expression = sp.sympify(expression)
    text = str(sp.sstr(expression, full_prec=False))
    # sympy would pass the name of a function of the user's into LaTeX unescaped.
    known = all(isinstance(f, (*FUNCTIONS, delayed)) for f in expression.atoms(sp.Function))
    return _shortened(text, (expression if known else text,), otherwise)


def show_name(name: str) -> Phrase:
    """Write the name of a symbol."""
    return show(sp.Symbol(name), name)


def show_all(expressions: Iterable[Any], otherwise: str) -> Phrase:
    """Write a list between brackets."""
    entries = [sp.sympify(entry) for entry in expressions]
    texts = [spell(x) if x.is_number and x.has(sp.Float) else show(x, str(x)) for x in entries]
    whole = Phrase("(", joined(texts), ")")
    return _shortened(whole, whole.parts, otherwise)


def show_condition(condition: Any) -> Phrase:
    """Write a condition, with its connectives in words."""

    def words(node: Any, nested: bool) -> Phrase:
        if not isinstance(node, sp.And | sp.Or):
            return show(node, str(node))
        parts = (words(part, True) for part in sorted(node.args, key=sp.default_sort_key))
        text = joined(parts, " and " if isinstance(node, sp.And) else " or ")
        return Phrase("(", text, ")") if nested else text

    whole = words(sp.sympify(condition), False)
    return _shortened(whole, whole.parts, "a long condition")


def _shortened(text: str, parts: tuple[Any, ...], otherwise: str) -> Phrase:
    phrase = Phrase(text if len(text) <= _LONGEST_TEXT else otherwise)
    if len(text) <= _LONGEST_TYPESET:
        phrase.parts = parts
    return phrase


def spell(value: Any, digits: int = 8) -> str:
    """Write a real or complex number, or a list of them."""
    if isinstance(value, Iterable):
        return f"({', '.join(spell(entry, digits) for entry in value)})"
    number = complex(value)
    if isinstance(value, mpmath.mpf) and value and (not number or not cmath.isfinite(number)):
        return str(mpmath.nstr(value, digits))  # It is beyond the range of floats.
    real = f"{number.real + 0.0:.{digits}g}"
    return f"{real}{number.imag:+.{digits}g}i" if number.imag else real
