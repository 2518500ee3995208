"""Users' names and words in LaTeX, where they stay text."""

import re
import unicodedata
from collections.abc import Iterator
from itertools import groupby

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
