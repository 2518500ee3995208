"""Finding where a model's equations change abruptly in time."""

import itertools
from collections.abc import Collection, Iterable, Iterator
from typing import NamedTuple

import sympy as sp

from modelc.spec import t

_SIGMOIDS = (sp.tanh, sp.cosh, sp.sech, sp.erf, sp.erfc, sp.atan)


class Switches(NamedTuple):
    """Switching times in closed form, and functions of t whose sign changes give the others."""

    times: list[sp.Expr]
    functions: list[sp.Expr]


def find_switches(expressions: Iterable[sp.Expr], parameters: Collection[sp.Symbol]) -> Switches:
    """Collect the switches that depend on time and parameters alone, inner ones first."""
    allowed = {t, *parameters}
    found: dict[sp.Expr, None] = {}
    for expression in expressions:
        if expression.has(t):
            for part in _inner_first(expression):
                found |= {
                    g: None for g in _switching(part) if g.has(t) and g.free_symbols <= allowed
                }
    times = {-g.subs(t, 0) / g.diff(t): None for g in found if _degree(g) == 1}
    return Switches(list(times), [g for g in found if _degree(g) != 1])


def _inner_first(expression: sp.Basic) -> Iterator[sp.Basic]:
    for argument in expression.args:
        yield from _inner_first(argument)
    yield expression


def _switching(part: sp.Basic) -> list[sp.Expr]:
    """Return functions whose sign changes include every abrupt change of `part` itself."""
    if isinstance(part, sp.Rel):
        return [part.lhs - part.rhs]
    if isinstance(part, sp.Heaviside | sp.sign | sp.Abs):
        return [part.args[0]]
    if isinstance(part, sp.Min | sp.Max):
        ordered = sorted(part.args, key=sp.default_sort_key)
        return [a - b for a, b in itertools.combinations(ordered, 2)]
    if isinstance(part, sp.floor | sp.ceiling | sp.frac | sp.Mod):
        period = part.args[1] if isinstance(part, sp.Mod) else 1
        return [sp.sin(sp.pi * part.args[0] / period, evaluate=False)]
    # A smooth pulse or step is no switch, but a step that lands on its centre cannot miss it.
    if isinstance(part, _SIGMOIDS) and _degree(part.args[0]) == 1:
        return [part.args[0]]
    if isinstance(part, sp.exp) and _degree(part.args[0]) == 2:
        return [part.args[0].diff(t)]
    return []


def _degree(expression: sp.Expr) -> int:
    """Return the degree in t if it is 1 or 2, and otherwise 0."""
    if expression.is_polynomial(t):
        for degree in (1, 2):
            expression = expression.diff(t)
            if not expression.has(t):
                return 0 if expression == 0 else degree
    return 0
