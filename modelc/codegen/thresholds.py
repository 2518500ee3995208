"""Finding levels: functions of the states that change sign where something happens."""

from collections.abc import Collection, Iterable, Iterator
from typing import NamedTuple

import sympy as sp

from modelc.codegen.switching import SIGMOIDS, abrupt_levels

_POLES = {sp.tan: sp.cos, sp.sec: sp.cos, sp.cot: sp.sin, sp.csc: sp.sin}


class Levels(NamedTuple):
    """The three kinds of level, as `runtime.Thresholds` describes them."""

    events: list[sp.Expr]
    edges: list[sp.Expr]
    centres: list[sp.Expr]


def find_levels(
    expressions: Iterable[sp.Basic], events: list[sp.Expr], variables: Collection[sp.Symbol]
) -> Levels:
    """Collect the levels that depend on `variables`. Those in time alone are switches."""
    edges: dict[sp.Expr, None] = {}
    centres: dict[sp.Expr, None] = {}
    seen: set[sp.Basic] = set()
    for part in (part for expression in expressions for part in _new_parts(expression, seen)):
        for found, levels in ((edges, _edges(part)), (centres, _centres(part, variables))):
            found |= {unsigned(g): None for g in levels if not g.free_symbols.isdisjoint(variables)}
    return Levels(events, [g for g in edges if g not in events], list(centres))


def unsigned(level: sp.Expr) -> sp.Expr:
    """Return a level or its negative, the same for both."""
    return -level if level.could_extract_minus_sign() else level


def _new_parts(expression: sp.Basic, seen: set[sp.Basic]) -> Iterator[sp.Basic]:
    if expression.args and expression not in seen:
        seen.add(expression)
        for argument in expression.args:
            yield from _new_parts(argument, seen)
        if not (expression.is_Add or expression.is_Mul):
            yield expression


def _is_denominator(part: sp.Basic) -> bool:
    return bool(part.is_Pow and part.exp.could_extract_minus_sign())


def _edges(part: sp.Basic) -> list[sp.Expr]:
    if _is_denominator(part):
        return [] if part.base.is_positive else [part.base]
    if part.func in _POLES:
        return [_POLES[part.func](part.args[0])]
    return abrupt_levels(part)


def _centres(part: sp.Basic, variables: Collection[sp.Symbol]) -> list[sp.Expr]:
    """Return a level for a sigmoid, an exponential, or a peak such as 1 / (w + x^2) or cos(x)^n."""
    if isinstance(part, SIGMOIDS):
        return [part.args[0]]
    if isinstance(part, sp.exp):
        return [part.args[0] + 1]
    if part.is_Pow and part.base.free_symbols.isdisjoint(variables):
        return [part.exp * sp.log(abs(part.base)) + 1] if part.base != 0 else []
    if part.is_Pow and part.base.has(sp.sin, sp.cos) and not (part.exp.is_Number and part.exp < 30):
        return [part.exp * (part.base**2 - 1) / 2 + 1]
    if _is_denominator(part) and part.base.is_Add and not part.base.has(sp.exp):
        own = part.base.free_symbols.intersection(variables)
        width, rest = part.base.as_independent(*own, as_Add=True)
        if width == 0:  # It may be a state, or a parameter that events set.
            squares = (x for x in rest.args if any(p.base.is_Add for p in x.atoms(sp.Pow)))
            rest = next(squares, sp.S.Zero)
            apart = rest.free_symbols.isdisjoint(own & (part.base - rest).free_symbols)
            width = part.base - rest if apart else width
        if width != 0 and any(power.base.has(*own) for power in rest.atoms(sp.Pow)):
            return [rest / width - 1]
    return []
