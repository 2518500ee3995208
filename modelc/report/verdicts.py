"""What a report says of a verdict."""

import re
from collections.abc import Iterator
from typing import Any

import sympy as sp

from modelc.claims import Verdict
from modelc.claims.phrases import parts_of
from modelc.report.blocks import listed

_SIGNS = {" <= ": " ≤ ", " >= ": " ≥ ", " == ": " = ", " != ": " ≠ "}
_POWER_OF_TEN = re.compile(r"(?<![\w.])(\d(?:\.\d+)?e[-+]\d\d)(?!\d)")


def claim_details(verdict: Verdict) -> list[tuple[str, list[Any]]]:
    """Return what there is to say of a verdict: labels, each with strings and formulas."""
    values = (verdict.counterexample or {}).items()
    settings = listed([sp.Symbol(name), *_numbers(f" = {x:.10g}")] for name, x in values)
    details = {
        "stated": _typeset(verdict.stated),
        "computed": _typeset(verdict.computed),
        "method": [verdict.method],
        "counterexample": [part for setting in settings for part in setting],
        "correction": [verdict.correction],
    }
    return [(label, parts) for label, parts in details.items() if any(x != "" for x in parts)]


def claim_remark(verdict: Verdict) -> str:
    """Say how a verdict compares with the expected one, unless it simply holds."""
    if not verdict.as_expected:
        return f"unexpected; the spec expects: {verdict.expected}"
    return "" if verdict.verdict == "holds" else "as the spec expects"


def _typeset(text: str) -> list[Any]:
    parts = parts_of(text)
    return [x for part in parts for x in (_numbers(part) if isinstance(part, str) else [part])]


def _numbers(text: str) -> Iterator[Any]:
    """Write the numbers in a text with the signs and powers of ten that a page has."""
    for plain, sign in _SIGNS.items():
        text = text.replace(plain, sign)
    for place, piece in enumerate(_POWER_OF_TEN.split(text)):
        yield sp.Float(piece) if place % 2 else re.sub(r"(?<![A-Za-z])-(?=\d|$)", "−", piece)
