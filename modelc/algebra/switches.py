"""Where an expression switches, and splitting it there into regions or into boxes."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import sympy as sp

from modelc.algebra.intervals import EVERYTHING, Box, enclose, intersect
from modelc.algebra.terms import multiply_out, ordered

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


Case = tuple[sp.Expr, Box]


def cases(expression: sp.Expr, box: Box) -> Iterator[Case]:
    """Split at each Piecewise and each step in time."""
    for step in expression.atoms(sp.Heaviside):
        if step.free_symbols == {t}:
            pieces = sp.Piecewise((1, step.args[0] > 0), (0, True))
            expression = expression.xreplace({step: pieces})
    if not expression.has(sp.Piecewise):
        yield expression, box
        return
    switch = ordered(expression.atoms(sp.Piecewise))[0]
    remaining: Box | None = box
    for value, condition in switch.args:
        inside = _narrow(remaining, condition)
        if inside is not None:
            yield from cases(expression.xreplace({switch: value}), inside)
        remaining = _narrow(remaining, ~condition)


def smooth_cases(expression: sp.Expr, box: Box) -> Iterator[Case]:
    """Split at each sign, Heaviside, Abs, Min and Max that switches at a value of one variable."""
    for kink in (kink for kind in KINKS for kink in ordered(expression.atoms(kind))):
        for index, level in enumerate(map(multiply_out, switch_levels(kink))):
            below, at, above = (on_side(kink, sign, index) for sign in (-1, 0, 1))
            at = at if isinstance(kink, STEPS) else None  # A corner has no value of its own.
            low, high = enclose(level, box)
            if low < 0 < high and not _linear(level)[1].is_Symbol:
                continue
            sides = [(above, _above(box, level))] if high > 0 else []
            sides += [(below, _above(box, -level))] if low < 0 else []
            # The sides' boxes are closed, so they mostly account for the switch itself.
            implied = any(at in (None, value) for value, _ in sides) or (
                len(sides) == 2 and _is_affine(expression, kink)
            )
            if low <= 0 <= high and not implied:
                sides.append((above if at is None else at, _above(_above(box, level), -level)))
            for value, part in sides:
                if part is not None:
                    yield from smooth_cases(_put(expression, kink, value), part)
            return
    yield expression, box


def _is_affine(expression: sp.Expr, kink: sp.Expr) -> bool:
    """Say whether the expression is linear in a jump whose middle value lies between the others."""
    others = (sp.Mul.make_args(term) for term in sp.Add.make_args(multiply_out(expression)))
    return all(middle.is_Rational and 0 <= middle <= 1 for middle in kink.args[1:]) and not any(
        factor != kink and factor.has(kink) for factor in itertools.chain(*others)
    )


def _put(part: sp.Expr, old: sp.Expr, new: sp.Expr) -> sp.Expr:
    """Substitute, without letting a symbol's assumptions decide the kinks around it."""
    if part == old or not part.has(old):
        return new if part == old else part
    args = (_put(arg, old, new) for arg in part.args)
    return part.func(*args, evaluate=False) if isinstance(part, KINKS) else part.func(*args)


def may_lack_a_piece(expression: sp.Expr, box: Box) -> bool:
    """Say whether all the conditions of some Piecewise may be false somewhere in `box`."""
    return any(
        _narrow(box, sp.And(*falsehoods)) is not None
        for switch in expression.atoms(sp.Piecewise)
        if switch.args[-1].cond != sp.true
        for falsehoods in itertools.product(
            *(sp.Or.make_args(sp.to_dnf(~piece.cond)) for piece in switch.args)
        )
    )


def _narrow(box: Box | None, condition: sp.Basic) -> Box | None:
    """Return a box that holds the part of `box` where `condition` is true, or None if none is."""
    if box is None or condition == sp.false:
        return None
    if isinstance(condition, sp.And):
        for part in condition.args * 2:  # A strict bound can exclude the edge that another leaves.
            box = _narrow(box, part)
        return box
    if not isinstance(condition, sp.Lt | sp.Le | sp.Gt | sp.Ge):
        return box
    return _above(box, condition.gts - condition.lts, isinstance(condition, sp.Lt | sp.Gt))


def _linear(level: sp.Expr) -> tuple[sp.Expr, sp.Expr, sp.Expr]:
    """Write `level` as slope * x + offset, with rational slope and offset."""
    offset, rest = multiply_out(level).as_coeff_Add()
    slope, x = rest.as_coeff_Mul()
    return slope, x, offset


def _above(box: Box | None, level: sp.Expr, strictly: bool = False) -> Box | None:
    """Narrow `box` to where `level` >= 0, if that is linear in one variable."""
    slope, x, offset = _linear(level)
    if box is None or not x.is_Symbol:
        return box
    edge = -offset / slope
    low, high = intersect(box.get(x, EVERYTHING), (edge, sp.oo) if slope > 0 else (-sp.oo, edge))
    negligible = strictly or x == t  # One instant changes no integral.
    return None if low > high or (low == high == edge and negligible) else {**box, x: (low, high)}
