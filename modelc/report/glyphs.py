"""Mathematics as SVG outlines, which need no font, script or MathML in the browser."""

import functools
import html
import itertools
import re
import warnings
import xml.etree.ElementTree as ET

from markupsafe import Markup

from modelc.report.formulas import pieces

with warnings.catch_warnings():
    warnings.simplefilter("ignore", DeprecationWarning)  # In how ziamath finds its font.
    import ziamath
    from ziamath.escapes import unescape
    from ziamath.tex import tex2mml

MAX_LENGTH = 20_000
_SIZE = 16
_STAND_INS = [chr(code) for code in range(0x24B6, 0x24EA)]  # Circled letters, about an em wide.
_TEXT = re.compile(r"\\text\{((?:\\text[a-z]+\{\}|\\.|[^\\{}])*)\}")
_ESCAPE = re.compile(r"\\text([a-z]+)\{\}|\\(.)")
_SIGNS = {
    "backslash": "\\",
    "asciicircum": "^",
    "asciitilde": "~",
    "less": "<",
    "greater": ">",
    "bar": "|",
}


class Typesetter:
    """Typesets the formulas of one page, on which each glyph and each term is stored once."""

    def __init__(self) -> None:
        self._definitions: dict[str, str] = {}
        self._terms: dict[str, str] = {}

    def __call__(self, formula: str) -> Markup:
        """Return a formula in LaTeX as a row of images, between which a line can break."""
        terms = "<wbr>".join(map(self._term, filter(None, pieces(formula))))
        return Markup('<span class="math" role="img" aria-label="{}">{}</span>').format(
            formula, Markup(terms)
        )

    def definitions(self) -> Markup:
        """Return the outlines to which the formulas so far refer."""
        return Markup("\n".join(self._definitions.values()))

    def _term(self, term: str) -> str:
        if term not in self._terms:
            try:
                self._terms[term] = self._image(term)
            except Exception:  # Whatever cannot be drawn is shown as its source, never dropped.
                source = _TEXT.sub(lambda found: _unescaped(found[1]), term)
                self._terms[term] = f"<code>{html.escape(source)}</code>"
        return self._terms[term]

    def _image(self, term: str) -> str:
        sign = term[1] if term[:3] in (" + ", " - ", " = ") else ""
        drawing = _draw(rf"{sign}\:{term[3:]}" if sign else term)
        for symbol in drawing.findall("symbol"):
            drawing.remove(symbol)
            self._definitions.setdefault(symbol.attrib["id"], ET.tostring(symbol, "unicode"))
        key = f"term{len(self._terms)}"
        body = "".join(ET.tostring(part, "unicode") for part in drawing)
        self._definitions[key] = f'<g id="{key}">{body}</g>'
        box = drawing.attrib["viewBox"]
        _, top, width, height = (float(number) / _SIZE for number in box.split())
        style = f"width:{width:.3f}em;vertical-align:{-top - height:.3f}em"
        opening = '<svg class="signed"' if sign else "<svg"
        return f'{opening} viewBox="{box}" style="{style}"><use href="#{key}"/></svg>'


def _draw(term: str) -> ET.Element:
    """Draw LaTeX. Text bypasses the converter to MathML, which would read it as markup."""
    if len(term) > MAX_LENGTH:
        raise ValueError("too long to typeset")
    texts = [_unescaped(text) for text in _TEXT.findall(term)]
    places = itertools.count()
    bare = _TEXT.sub(lambda _: rf"\text{{TEXT{next(places)}}}", term)
    spaced = bare.replace(" & ", r" \quad & ").replace(r"\phi", "\U0001d719")
    tree = ET.fromstring(unescape(tex2mml(spaced)))
    foreign = sorted({letter for text in texts for letter in text if not _glyph(letter)})
    stand_ins = {letter: _STAND_INS[place] for place, letter in enumerate(foreign)}
    for element in tree.iter():
        if element.tag.endswith("mtext") and (element.text or "").startswith("TEXT"):
            text = texts[int(str(element.text).removeprefix("TEXT"))]
            element.text = "".join(stand_ins.get(letter, letter) for letter in text)
    drawing = ziamath.Math(tree, size=_SIZE, margin=0.5).svgxml()
    for letter, stand_in in stand_ins.items():
        _leave_to_browser(drawing, letter, stand_in)
    return drawing


@functools.cache
def _glyph(letter: str) -> int:
    """Return a letter's number in the font, or 0 if it has none."""
    return int(ziamath.Math("<math><mi>x</mi></math>").font.glyphindex(letter) or 0)


def _leave_to_browser(drawing: ET.Element, letter: str, stand_in: str) -> None:
    """Put a letter that the font lacks, as text, in the place that `stand_in` has kept for it."""
    ending, key = f"_{_glyph(stand_in)}", f"letter{ord(letter)}"
    for element in list(drawing.iter()):
        if element.get("href", "").endswith(ending):
            element.set("href", f"#{key}")
        elif element.get("id", "").endswith(ending):
            element.set("id", key)
            element[:] = [ET.Element("text", {"font-size": "12"})]
            element[0].text = letter


def _unescaped(text: str) -> str:
    return _ESCAPE.sub(lambda found: found[2] or _SIGNS[found[1]], text)
