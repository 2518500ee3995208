"""Splitting an expression that switches into cases, each with a box, which together cover a box."""

import itertools
from collections.abc import Iterator

import sympy as sp

from modelc.control.algebra import multiply_out, ordered
from modelc.control.intervals import EVERYTHING, Box, intersect
from modelc.spec import t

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


def _above(box: Box, level: sp.Expr, strictly: bool) -> Box | None:
    """Narrow `box` to where `level` >= 0, if that is linear in one variable."""
    offset, rest = multiply_out(level).as_coeff_Add()
    slope, x = rest.as_coeff_Mul()
    if not x.is_Symbol:
        return box
    edge = -offset / slope
    low, high = intersect(box.get(x, EVERYTHING), (edge, sp.oo) if slope > 0 else (-sp.oo, edge))
    negligible = strictly or x == t  # One instant changes no integral.
    return None if low > high or (low == high == edge and negligible) else {**box, x: (low, high)}
