"""Where an expression switches, and what it is on each side."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import sympy as sp

from modelc.algebra.terms import ordered

t = sp.Symbol("t", real=True)  # The variable of integration, so one value of it never matters.

KINKS = (sp.sign, sp.Heaviside, sp.Abs, sp.Min, sp.Max)
SWITCHES = (sp.Rel, *KINKS)
STEPS = (sp.Piecewise, sp.Heaviside, sp.sign, sp.floor, sp.ceiling, sp.frac, sp.Mod)


def switch_levels(part: sp.Basic) -> list[sp.Expr]:
    """Return what changes sign where a relation, a step or a corner switches. Others have none."""
    if isinstance(part, sp.Rel):
        return [part.lhs - part.rhs]
    if isinstance(part, sp.Heaviside | sp.sign | sp.Abs):
        return [part.args[0]]
    if isinstance(part, sp.Min | sp.Max):
        return [a - b for a, b in itertools.combinations(ordered(part.args), 2)]
    return []


def on_side(switch: Any, sign: Any, index: int = 0) -> Any:
    """Return what a switch is where the level at `index` of its `switch_levels` has this sign."""
    if isinstance(switch, sp.Min | sp.Max):
        a, b = list(itertools.combinations(ordered(switch.args), 2))[index]
        loser = b if bool(sign > 0) == isinstance(switch, sp.Max) else a
        return switch.func(*set(switch.args) - {loser}, evaluate=False)
    if isinstance(switch, sp.Abs):
        return (sign or 1) * switch.args[0]
    return switch.func(sign, 0) if switch.is_Relational else switch.func(sign, *switch.args[1:])


def regions(
    expression: Any,
    may_hold: Callable[[Sequence[sp.Rel]], bool] = lambda _: True,
    given: tuple[sp.Rel, ...] = (),
) -> Iterator[tuple[Any, tuple[sp.Rel, ...]]]:
    """Split an expression, or a Tuple of them, until it has no Piecewise and none of the `KINKS`.

    Yield each form with the conditions, `level > 0`, `level < 0` or `Eq(level, 0)`, under which it
    holds. The regions are disjoint and cover the space, but some may be empty, unless `may_hold`
    rules their conditions out. There are up to 3 to the power of the number of distinct levels.
    floor, ceiling, frac and Mod are left alone.
    """
    plain = (x for x in expression.atoms(*SWITCHES) if not any(a.has(*SWITCHES) for a in x.args))
    switch = min(plain, key=sp.default_sort_key, default=None)
    if switch is None:
        yield expression, given
        return
    level = switch_levels(switch)[0]
    for sign, kind in ((1, sp.Gt), (0, sp.Eq), (-1, sp.Lt)):
        condition = kind(level, 0)
        if condition == sp.true:
            yield from regions(_where(expression, level, sign), may_hold, given)
        elif condition != sp.false and may_hold((*given, condition)):
            yield from regions(_where(expression, level, sign), may_hold, (*given, condition))


def _where(expression: Any, level: sp.Expr, sign: int) -> Any:
    """Decide every switch at `level`, or at a multiple of it."""
    sides = {}
    for switch in expression.atoms(*SWITCHES):
        for index, other in enumerate(switch_levels(switch)):
            scale = sp.S.One if other == level else sp.cancel(other / level)
            if scale.is_Number and scale.is_nonzero:
                sides[switch] = on_side(switch, sign * sp.sign(scale), index)
    decided = expression.xreplace(sides)
    return _where(decided, level, sign) if sides else decided
