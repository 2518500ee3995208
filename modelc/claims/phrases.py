"""The words of a verdict, which keep their formulas so that a report can typeset them."""

import cmath
import itertools
import re
from collections.abc import Iterable, Iterator
from typing import Any

import mpmath
import sympy as sp

from modelc.algebra.terms import ordered
from modelc.document import Inline, Math, Phrase as Phrase, listed, number
from modelc.document.numbers import typeset
from modelc.document.rendering import flattened, is_words

_LONGEST_TEXT = 200
_LONGEST_TYPESET = 500
_SIGNS = {"<=": r"\le", ">=": r"\ge", "==": "=", "!=": r"\ne"}
_TYPESET = re.compile(r"((?<= )[<>=!]=(?= )|(?<![\w.])(?:-?[\d.]+e[-+]\d+|-\d+(?:\.\d+)?))")


def joined(pieces: Iterable[str], between: str = ", ") -> Phrase:
    """Join as `str.join` does, and keep the formulas."""
    return Phrase(*listed(pieces, between))


def show(expression: Any, otherwise: str = "a long formula") -> Phrase:
    """Write an expression, unless it is too long to read."""
    expression = sp.sympify(expression)
    if _is_far_too_long(expression):
        return Phrase(otherwise)
    text = str(sp.sstr(expression, full_prec=False))
    return _shortened(text, (expression,), otherwise)


def show_name(name: str) -> Phrase:
    """Write the name of a symbol."""
    return show(sp.Symbol(name), name)


def show_all(expressions: Iterable[Any], otherwise: str) -> Phrase:
    """Write a list between brackets."""
    entries = [sp.sympify(entry) for entry in expressions]
    if _is_far_too_long(sp.Tuple(*entries)):
        return Phrase(otherwise)
    texts = [spell(x) if x.is_number and x.has(sp.Float) else show(x, str(x)) for x in entries]
    whole = Phrase("(", joined(texts), ")")
    return _shortened(whole, whole.parts, otherwise)


def show_condition(condition: Any) -> Phrase:
    """Write a condition, with its connectives in words."""

    def words(node: Any, nested: bool) -> Phrase:
        if not isinstance(node, sp.And | sp.Or):
            return show(node, str(node))
        parts = (words(part, True) for part in ordered(node.args))
        text = joined(parts, " and " if isinstance(node, sp.And) else " or ")
        return Phrase("(", text, ")") if nested else text

    condition, otherwise = sp.sympify(condition), "a long condition"
    if _is_far_too_long(condition):
        return Phrase(otherwise)
    whole = words(condition, False)
    return _shortened(whole, whole.parts, otherwise)


def _is_far_too_long(expression: Any) -> bool:
    """Tell so from the count of its symbols, each of which takes a letter and a sign to write."""
    symbols = (part for part in sp.preorder_traversal(expression) if isinstance(part, sp.Symbol))
    return next(itertools.islice(symbols, _LONGEST_TYPESET // 2 + 1, None), None) is not None


def _shortened(text: str, parts: tuple[Any, ...], otherwise: str) -> Phrase:
    phrase = Phrase(text if len(text) <= _LONGEST_TEXT else otherwise)
    if len(text) <= _LONGEST_TYPESET:
        phrase.parts = parts
    return phrase


def spell(value: Any, digits: int = 8) -> str:
    """Write a real or complex number, or a list of them."""
    if isinstance(value, Iterable):
        return f"({', '.join(spell(entry, digits) for entry in value)})"
    z = complex(value)
    if isinstance(value, mpmath.mpf) and value and (not z or not cmath.isfinite(z)):
        return str(mpmath.nstr(value, digits))  # It is beyond the range of floats.
    return str(number(z, digits))


def with_signs(text: str) -> Iterator[Inline]:
    """Give the numbers and relations that were spelt into a text the signs that a page has."""
    for part in flattened(text):
        if not is_words(part):
            yield part
            continue
        for place, piece in enumerate(_TYPESET.split(part)):
            if piece in _SIGNS:
                yield Math(piece, _SIGNS[piece])
            else:
                yield typeset(piece) if place % 2 else piece
