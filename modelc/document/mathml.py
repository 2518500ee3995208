"""LaTeX as MathML, which browsers typeset themselves and readers can select."""

import functools
import html
import re

from latex2mathml.converter import convert

from modelc.document.breaking import pieces
from modelc.document.names import ESCAPE, unescaped

MATH = r'<span class="math".*?</span>'  # Matches what `as_mathml` returns.
_TEXT = re.compile(rf"\\text\{{((?:{ESCAPE.pattern}|[^\\{{}}])*)\}}")
_FLAT_BRACKETS = re.compile(r"\\left\(((?:(?!\\(?:left|right|frac|begin)).)*)\\right\)")


def as_mathml(formula: str) -> str:
    """Return a formula as a row of elements, between which a line can break."""
    terms = "<wbr>".join(map(_term, filter(None, pieces(formula))))
    return f'<span class="math" role="math" aria-label="{html.escape(formula)}">{terms}</span>'


@functools.lru_cache(maxsize=4096)
def _term(term: str) -> str:
    """Convert one term. Text bypasses the converter, which would read it as markup."""
    texts: list[str] = []

    def set_aside(found: re.Match[str]) -> str:
        texts.append(html.escape(unescaped(found[1]).replace(" ", "\N{NO-BREAK SPACE}")))
        return rf"\text{{TEXT{len(texts) - 1}}}"

    try:
        converted = convert(
            _unstretched(_TEXT.sub(set_aside, term.replace(r"\mathrm{", r"\text{")))
        )
    except Exception:  # Whatever cannot be converted is shown as its source, never dropped.
        return f"<code>{html.escape(_TEXT.sub(lambda found: unescaped(found[1]), term))}</code>"
    body = converted[converted.index(">") + 1 :].removesuffix("</math>")
    body = re.sub(r"&#x([0-9A-F]{5});", _character, body)
    body = re.sub("<mi>([Α-Ω])", r'<mi mathvariant="normal">\1', body)  # Upright, as in TeX.
    body = re.sub("<mi>([A-Za-z]{2,})</mi>", r'<mi class="function">\1</mi>', body)
    body = re.sub("([=<>≤≥(,]</mo>)<mo>−", r'\1<mo form="prefix">−', body)
    if term[:3] in (" + ", " - ", " = "):  # It continues a sum, so its sign keeps its spaces.
        body = body.replace("<mo", "<mi></mi><mo", 1)
    body = re.sub(r"TEXT(\d+)(?=</mtext>)", lambda found: texts[int(found[1])], body)
    return f'<math displaystyle="true">{body}</math>'


def _unstretched(term: str) -> str:
    """Browsers pad a bracket that can stretch, so let only those around something tall do so."""
    shorter = _FLAT_BRACKETS.sub(r"(\1)", term)
    return term if shorter == term else _unstretched(shorter)


def _character(reference: re.Match[str]) -> str:
    return html.escape(chr(int(reference[1], 16)))
