"""Where a formula in LaTeX, or a long word, may be broken across lines."""

import re
from collections.abc import Iterable
from itertools import pairwise

_TOKEN = re.compile(r"\\[A-Za-z]+|\\.| [-+=] |.", re.DOTALL)
_OPENING = ("{", r"\left", r"\begin")
_CLOSING = ("}", r"\right", r"\end")
_SHORT = 60
_LONG_WORD = re.compile(r"\S{25,}")
_WIDE_LEFT = 28


def pieces(formula: str) -> list[str]:
    """Split before each +, - and = that no group encloses. Joined, the pieces are the formula.

    In a long formula, brackets get a fixed size, so that what they hold can be broken too.
    """
    if len(formula) > _SHORT and r"\frac" not in formula and r"\begin" not in formula:
        formula = formula.replace(r"\left(", "(").replace(r"\right)", ")")
    elif r"\begin" not in formula:
        formula = _with_fixed_brackets(formula)
    found, depth = [""], 0
    for token in _TOKEN.findall(formula):
        depth += (token in _OPENING) - (token in _CLOSING)
        if depth == 0 and token in (" + ", " - ", " = "):
            found.append("")
        found[-1] += token
    return found


def _with_fixed_brackets(formula: str) -> str:
    """Make the outermost round brackets as tall as a fraction, if they are too wide for a line."""
    tokens, opened = _TOKEN.findall(formula), []
    for place, token in enumerate(tokens):
        if token in _OPENING:
            opened.append(place)
        elif token in _CLOSING and opened:
            start = opened.pop()
            outermost = not opened and tokens[start : start + 2] == [r"\left", "("]
            if outermost and width("".join(tokens[start:place])) > _SHORT:
                tokens[start] = tokens[place] = r"\bigg"
    return "".join(tokens)


def are_stacked(lefts: Iterable[str]) -> bool:
    """Say whether these left sides are so wide that each should have a line of its own."""
    return any(width(left) > _WIDE_LEFT for left in lefts)


def chunks(text: str) -> list[str]:
    """Split text after each _ and / in its long words, such as addresses and ids."""
    words = _LONG_WORD.finditer(text)
    cuts = [x.start() + k for x in words for k, c in enumerate(x[0][:-1], 1) if c in "_/"]
    return [text[start:end] for start, end in pairwise([0, *cuts, len(text)])]


def width(formula: str) -> int:
    """Estimate how many characters wide a formula is in print."""
    bare = re.sub(r"\\(left|right|bigg|mathrm|text|frac)(?![a-z])|\\,", " ", formula)
    letters = re.sub(r"[{}^_ ]", "", re.sub(r"\\[A-Za-z]+", "x", bare))
    return len(letters) + len(re.findall(" [-+=] ", formula))
