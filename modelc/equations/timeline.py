"""How a model changes in time: its switches and events, and its equations between them."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import sympy as sp

from modelc.algebra.numbers import as_meant, substitute
from modelc.algebra.polynomials import leaves
from modelc.algebra.switches import SWITCHES, on_side, switch_levels
from modelc.equations.evaluation import as_number
from modelc.runtime.r0 import SHARES
from modelc.spec import Event, Model, t
from modelc.spec.interpolation import Interpolated

Sides = tuple[sp.Expr, ...]
Values = Mapping[sp.Symbol, Any]


def acting(model: Model) -> list[Event]:
    """Return the events that set something."""
    return [event for event in model.events if event.set]


def recurring(model: Model) -> list[Event]:
    """Return the events that set something at fixed intervals, for ever."""
    return [event for event in acting(model) if event.every is not None]


def without_idle_forcing(model: Model) -> Sides:
    """Return the right sides without the terms in t that a parameter of 0 turns off."""
    zeros = {symbol for symbol, value in model.parameters.items() if float(value) == 0}
    zeros -= {symbol for event in model.events for symbol in event.set}

    def is_idle(part: sp.Expr) -> bool:
        return bool(part.is_Mul and not zeros.isdisjoint(part.args) and part.has(t))

    return tuple(f.replace(is_idle, lambda _: sp.S.Zero) if f.has(t) else f for f in model.rhs)


def after_switches(sides: Sides, values: Values) -> tuple[Sides, float]:
    """Return the right sides from the last switch on, and its time or -inf. They may hold t."""
    times = [-math.inf]

    def in_the_end(level: sp.Expr) -> Any:
        gap = substitute(level, values)
        if gap.free_symbols != {t} or not gap.is_polynomial(t) or sp.degree(gap, t) != 1:
            return None
        slope, offset = sp.Poly(gap, t).all_coeffs()
        times.append(float(-offset / slope))
        return sp.sign(slope)

    def held(side: sp.Expr) -> sp.Expr:
        tables = [x for x in side.atoms(Interpolated) if x.args == (t,)]
        ended = {x: x.points for x in tables if x.points.outside == "hold"}
        times.extend(float(points.times[-1]) for points in ended.values())
        return side.xreplace({x: sp.Float(points.values[-1]) for x, points in ended.items()})

    final = tuple(_decided(held(f), in_the_end) if f.has(t) else f for f in sides)
    return final, max(times)


def between(expression: sp.Expr, values: Values, within: tuple[float, float]) -> sp.Expr:
    """Return what an expression is `within` two times between which nothing switches."""
    if not expression.has(t):
        return expression
    times = [{**values, t: within[0] + share * (within[1] - within[0])} for share in SHARES]

    def sign(level: sp.Expr) -> Any:
        value = as_number(level, times[0])
        return None if math.isnan(value) else int(np.sign(value))

    def constant(part: sp.Expr) -> sp.Expr:
        if not part.has(t):
            return part
        first, *others = (as_number(part, time) for time in times)
        if np.allclose(others, first, rtol=1e-12, atol=0):
            return as_meant(first)
        is_compound = isinstance(part, sp.Expr) and part.args
        return part.func(*map(constant, part.args)) if is_compound else part

    decided = _decided(expression, sign)
    return decided.xreplace({leaf: constant(leaf) for leaf in leaves([decided])})


def _decided(expression: sp.Expr, sign_of: Callable[[sp.Expr], Any]) -> sp.Expr:
    """Take each switch in time on the side that `sign_of` gives its level, inner ones first."""
    sides = {}
    for switch in expression.atoms(*SWITCHES):
        for index, level in enumerate(switch_levels(switch)):
            if level.has(t) and (sign := sign_of(level)) is not None:
                sides[switch] = on_side(switch, sp.S(sign), index)
    return _decided(expression.xreplace(sides), sign_of) if sides else expression
