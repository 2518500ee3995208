"""What an SBML file says of its model in words: the title, where it is from, and the notes."""

import re
import textwrap
from typing import Any

import libsbml

_INLINE = ("a", "b", "code", "em", "font", "i", "span", "strong", "sub", "sup", "u")
_WHOLE_WORDS: dict[str, Any] = {"break_on_hyphens": False, "break_long_words": False}
_SOURCES = {libsbml.BQM_IS_DESCRIBED_BY: "Described in", libsbml.BQM_IS: "Published as"}


def description(model: Any) -> str:
    """Return the model's title, and below it the publications and the people that it credits."""
    links: dict[str, list[str]] = {phrase: [] for phrase in _SOURCES.values()}
    for term in map(model.getCVTerm, range(model.getNumCVTerms())):
        phrase = _SOURCES.get(term.getModelQualifierType())
        if term.getBiologicalQualifierType() == libsbml.BQB_IS_DESCRIBED_BY:
            phrase = _SOURCES[libsbml.BQM_IS_DESCRIBED_BY]
        if phrase:
            links[phrase] += map(term.getResourceURI, range(term.getNumResources()))
    history = model.getModelHistory()
    creators = map(history.getCreator, range(history.getNumCreators())) if history else ()
    links["Encoded in SBML by"] = [f"{x.getGivenName()} {x.getFamilyName()}" for x in creators]
    lines = [
        textwrap.fill(f"{phrase} {', '.join(named)}", 100, **_WHOLE_WORDS)
        for phrase, items in links.items()
        if (named := dict.fromkeys(filter(None, map(one_line, items))))
    ]
    title = one_line(model.getName()) or model.getId() or "A model from an SBML file"
    return "\n\n".join([title, *lines])


def notes(model: Any) -> str:
    """Return the text of the model's notes, with a line for each paragraph."""
    lines = _text(model.getNotes(), False).splitlines() if model.isSetNotes() else []
    return re.sub(r"\n{3,}", "\n\n", "\n".join(map(one_line, lines))).strip()


def _text(node: Any, keeps_lines: bool) -> str:
    if node.isText():
        return str(node.getCharacters() if keeps_lines else node.getCharacters().replace("\n", " "))
    if node.getName() in ("head", "script", "style"):
        return ""
    keeps_lines |= node.getName() == "pre"
    inner = "".join(_text(node.getChild(k), keeps_lines) for k in range(node.getNumChildren()))
    return inner if node.getName() in _INLINE else f"\n{inner}\n"


def one_line(text: str) -> str:
    """Return text with single spaces, and only characters that print."""
    return "".join(filter(str.isprintable, " ".join(text.split())))
