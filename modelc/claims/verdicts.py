"""Verdicts, and their words, which keep their formulas so that a report can typeset them."""

import cmath
import itertools
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import mpmath
import sympy as sp

from modelc.algebra.terms import ordered
from modelc.document import (
    Block,
    Checklist,
    Entry,
    Fields,
    Inline,
    Math,
    Phrase as Phrase,
    Record,
    listed,
    number,
    symbol,
)
from modelc.document.rendering import flattened, is_words
from modelc.document.wording import typeset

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


def typeset_signs(text: str) -> Iterator[Inline]:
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


VERDICTS = ("holds", "fails", "vacuous", "undecided")
SIX_DIGITS = 1e-6


@dataclass(frozen=True)
class Verdict(Record):
    """A claim, beside what was computed.

    Attributes:
        verdict: "holds", "fails", "vacuous" (its condition is never met) or "undecided".
        method: "proved", "computed" at fixed values, "sampled at N points" or "counterexample".
        counterexample: The values at which it fails, by name. Empty if they are the spec's own.
        correction: The claim's erratum.
    """

    title: str
    source: str
    stated: str
    computed: str
    verdict: str
    method: str
    expected: str
    correction: str
    counterexample: Mapping[str, float] | None

    @property
    def as_expected(self) -> bool:
        """Whether the verdict is the one that the spec expects."""
        return self.verdict == self.expected

    def to_dict(self) -> dict[str, Any]:
        """Return the verdict as data that strict JSON can hold."""
        return super().to_dict() | {"as_expected": self.as_expected}

    def document(self) -> Iterator[Block]:
        yield checklist([self])


def checklist(verdicts: Sequence[Verdict]) -> Checklist:
    """Tabulate verdicts. On a page, a claim that simply holds takes one row."""
    return Checklist([_entry(verdict) for verdict in verdicts])


def _entry(verdict: Verdict) -> Entry:
    remark = "" if verdict.verdict == "holds" else ", as expected"
    if not verdict.as_expected:
        remark = f", NOT AS EXPECTED; the spec expects: {verdict.expected}"
    values = (verdict.counterexample or {}).items()
    evidence = {
        "stated": list(typeset_signs(verdict.stated)),
        "computed": list(typeset_signs(verdict.computed)),
        "at": listed([symbol(name), " = ", number(x, 10)] for name, x in values),
        "correction": verdict.correction,
    }
    return Entry(
        verdict.title,
        verdict.source,
        verdict.verdict,
        verdict.method + remark,
        Fields(list(evidence.items())),
        opened=bool(remark),
        unexpected=not verdict.as_expected,
    )


def tally(verdicts: Sequence[Verdict]) -> str:
    """Count the verdicts of each kind, and the surprises."""
    counts = Counter(verdict.verdict for verdict in verdicts).most_common()
    unexpected = sum(not verdict.as_expected for verdict in verdicts)
    kinds = ", ".join(f"{kind}: {count}" for kind, count in counts)
    return f"{kinds}. {f'Not as expected: {unexpected}' if unexpected else 'All as expected'}."


class Finding(NamedTuple):
    """The outcome at one point: true, false or undecided, and what was computed."""

    holds: bool | None
    computed: str
    witness: Mapping[str, float] = {}
    exact: bool = False
    general: bool = False  # Whether `computed` is the same at every point.


class Check(NamedTuple):
    """A claim made ready: its text, its test at one point, and perhaps a proof for all points.

    Attributes:
        suspects: Conditions under which it is false, or may be. A point is sought in each.
    """

    stated: str
    test: Callable[[Any], Finding]
    prove: Callable[[], bool] | None = None
    suspects: Sequence[Any] = ()


def agree(
    stated: Any, computed: Any, tolerance: Any, relative: float = SIX_DIGITS, floor: float = 0.0
) -> bool:
    """Compare to an absolute tolerance, or else to a share of the larger, but at least `floor`."""
    if tolerance is None:
        tolerance = max(relative * max(abs(stated), abs(computed)), floor)
    return bool(abs(stated - computed) <= tolerance)
