"""Users' names and words in LaTeX, where they stay text, and where they may be broken."""

import re
import unicodedata
from collections.abc import Iterable, Iterator
from itertools import groupby, pairwise

_ESCAPES = {
    **{character: "\\" + character for character in "#$%&_{}"},
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
}
ESCAPE = re.compile("|".join(map(re.escape, _ESCAPES.values())))
_GREEK = (
    "alpha|beta|gamma|delta|epsilon|zeta|eta|theta|iota|kappa|lambda|mu|nu|xi|pi|rho|sigma|tau|"
    "upsilon|phi|chi|psi|omega|varphi|varepsilon|vartheta|"
    "Gamma|Delta|Theta|Lambda|Xi|Pi|Sigma|Upsilon|Phi|Psi|Omega"
)
_SCRIPTED_WORD = re.compile(r"[A-Za-z][A-Za-z0-9]*(_[A-Za-z0-9]+)*")
_ATTACHED_SCRIPT = re.compile(rf"^(?:(?:{_GREEK})(?=[0-9A-Z])|[A-Za-z]+(?=\d+(?:_|$)))")


def latex_text(text: str) -> str:
    """Escape `text` for LaTeX's text mode."""
    visible = (c if c.isprintable() else "?" for c in re.sub(r"\s+", " ", text))
    return "".join(_ESCAPES.get(character, character) for character in visible)


def unescaped(text: str) -> str:
    """Undo `latex_text`."""
    characters = {escape: character for character, escape in _ESCAPES.items()}
    return ESCAPE.sub(lambda found: characters[found[0]], text)


def latex_name(name: str) -> str:
    r"""Typeset a symbol's name: `β`, `\tau_1` and `x[0]` as mathematics, anything odd as text."""
    word = re.sub(r"_\{(\w+)\}", r"_\1", "".join(map(spell_greek, name)))
    word = re.sub(r"\[(\w+(?:, ?\w+)*)\]$", lambda found: "_" + re.sub(", ?", "_", found[1]), word)
    word = re.sub(rf"\\({_GREEK}|omicron)(?![A-Za-z])", r"\1", word)
    if not _SCRIPTED_WORD.fullmatch(word):
        return rf"\text{{{latex_text(name)}}}"
    if word.endswith("_star"):  # The value at an equilibrium.
        return f"{{{latex_name(word.removesuffix('_star'))}^{{*}}}}"
    head, *scripts = _ATTACHED_SCRIPT.sub(r"\g<0>_", word).split("_")
    subscript = ",".join(map(_latex_script, _in_phrases(scripts)))
    return _latex_word(head, longest_italic=1) + (f"_{{{subscript}}}" if scripts else "")


def is_greek(name: str) -> bool:
    """Say whether a name is written as a Greek letter, with or without a subscript."""
    return bool(re.match(rf"\\({_GREEK})", latex_name(name)))


def _in_phrases(scripts: list[str]) -> Iterator[list[str]]:
    """Keep words in a row together, as in Infected_to_Healed. Letters and indices stand alone."""
    for wordy, run in groupby(scripts, lambda x: len(x) > 1 and x.isalpha() and not is_greek(x)):
        parts = list(run)
        yield from [parts] if wordy and max(map(len, parts)) > 3 else ([x] for x in parts)


def _latex_script(phrase: list[str]) -> str:
    return r"\,".join(_latex_word(word, longest_italic=0 if phrase[1:] else 2) for word in phrase)


def _latex_word(word: str, longest_italic: int) -> str:
    if re.fullmatch(_GREEK, word):
        return f"\\{word}"
    return word if len(word) <= longest_italic or word.isdigit() else rf"\mathrm{{{word}}}"


def spell_greek(character: str) -> str:
    """Return the name of a Greek letter, and any other character as it is."""
    found = re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(character, ""))
    if not found:
        return character
    letter = found[2].lower().replace("lamda", "lambda")
    return letter if found[1] == "SMALL" else letter.capitalize()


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
