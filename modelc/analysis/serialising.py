"""Records as data that strict JSON can hold."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

import sympy as sp

from modelc.arguments import name_of


def plain(value: Any) -> Any:
    """Turn expressions into text, complex numbers into pairs, and infinity into None."""
    if dataclasses.is_dataclass(value):
        return {part.name: plain(getattr(value, part.name)) for part in dataclasses.fields(value)}
    if isinstance(value, sp.MatrixBase):
        return plain(value.tolist())
    if isinstance(value, sp.Basic):
        return text(value)
    if isinstance(value, Mapping):
        return {name_of(key): plain(entry) for key, entry in value.items()}
    if isinstance(value, tuple | list):
        return [plain(entry) for entry in value]
    if isinstance(value, complex):
        return [plain(value.real), plain(value.imag)]
    if isinstance(value, float):
        return float(value) + 0.0 if math.isfinite(value) else None
    return value


def text(expression: sp.Basic) -> str:
    """Write an expression on one line, as sympy would read it."""
    return " ".join(sp.sstr(decimals(expression), full_prec=False).split())


def decimals(expression: Any) -> Any:
    """Show a long fraction, which stands for a float of the spec, as a decimal again."""
    exponents = {power.exp for power in expression.atoms(sp.Pow)}
    long = (x for x in expression.atoms(sp.Rational) if x.q > 12 and x not in exponents)
    return expression.xreplace({x: sp.Float(x, 15) for x in long})
