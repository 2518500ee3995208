"""Rigorous bounds on an expression over a box, with exact rational ends."""

import functools
import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import sympy as sp
from flint import fmpq
from mpmath.ctx_iv import MPIntervalContext
from mpmath.libmp import finf, fnan, fninf, mpf_asin, mpf_asinh, mpf_erf, to_rational

from modelc.algebra.numbers import MAX_POWER_BITS, Unexpanded
from modelc.algebra.polynomials import as_rational

Range = tuple[sp.Expr, sp.Expr]
Box = Mapping[sp.Symbol, Range]

EVERYTHING: Range = (-sp.oo, sp.oo)
_UNIT: Range = (sp.S.NegativeOne, sp.S.One)
_HUGE = 10_000  # Beyond this, exp is bounded by 0 and infinity, not evaluated.

_iv: Any = MPIntervalContext()
_iv.prec = 200


def enclose(expression: sp.Expr, box: Box) -> Range:
    """Return bounds on `expression` wherever in `box` it is real. Other symbols are unbounded.

    A float, in the expression or as an end in the box, stands for its exact binary value.
    """
    return enclose_all([expression], box)[0]


def enclose_all(expressions: Iterable[sp.Expr], box: Box) -> list[Range]:
    """Enclose several expressions, and the parts that they share only once."""
    known: dict[sp.Expr, Range] = {}

    def bound(part: sp.Expr) -> Range:
        if (span := known.get(part)) is None:
            span = known[part] = _in_flint(derive(part))
        return span

    def derive(part: sp.Expr) -> Range:
        if part.is_Rational or part.is_Float:
            return part, part
        if part.is_Symbol:
            return box.get(part, EVERYTHING)
        if isinstance(part, Unexpanded):
            return bound(part.formula)
        if isinstance(part, sp.Piecewise):
            return hull(*(_in_sympy(bound(piece.expr)) for piece in part.args))
        if not (part.is_Pow or part.func in _RULES):
            return _constant(part)
        spans = [bound(arg) for arg in part.args]
        is_arithmetic = part.is_Add or part.is_Mul or (part.is_Pow and part.exp.is_Integer)
        if not (is_arithmetic and all(isinstance(low, fmpq) for low, _ in spans)):
            spans = list(map(_in_sympy, spans))
        return _power(part.exp, *spans) if part.is_Pow else _RULES[part.func](*spans)

    return [_in_sympy(bound(expression)) for expression in expressions]


def _in_flint(span: Range) -> Range:
    """Give a bounded range FLINT's numbers, whose arithmetic is many times quicker than sympy's."""
    low, high = map(_as_fmpq, span)
    return _in_sympy(span) if low is None or high is None else (low, high)


def _as_fmpq(x: Any) -> Any:
    if isinstance(x, fmpq):
        return x
    if isinstance(x, int | float):
        return fmpq(*x.as_integer_ratio()) if abs(x) != math.inf else None
    x = sp.Rational(x) if x.is_Float else x
    return fmpq(x.p, x.q) if x.is_Rational else None


def _in_sympy(span: Range) -> Range:
    low, high = (as_rational(x) if isinstance(x, fmpq) else sp.sympify(x) for x in span)
    return sp.Rational(low) if low.is_Float else low, sp.Rational(high) if high.is_Float else high


def _constant(part: sp.Expr) -> Range:
    """Bound a number such as gamma(9/10) by evaluating it at two precisions."""
    if part in (sp.pi, sp.E):
        return _outward(+_iv.pi if part == sp.pi else +_iv.e)
    if isinstance(part, sp.Function | sp.NumberSymbol) and part.is_number:
        coarse, fine = part.evalf(40), part.evalf(80)
        if coarse.is_Float and fine.is_Float and abs(fine._mpf_[2]) < _HUGE:
            return _widened(sp.Rational(fine), 2 * abs(sp.Rational(fine) - sp.Rational(coarse)))
    return EVERYTHING


def _widened(value: sp.Expr, error: sp.Expr = sp.S.Zero) -> Range:
    error += abs(value) / 2**150
    return value - error, value + error


def hull(*ranges: Range) -> Range:
    """Return the least range that holds all of `ranges`."""
    return min(low for low, _ in ranges), max(high for _, high in ranges)


def intersect(first: Range, second: Range) -> Range:
    """Return the common part of two ranges. Its ends are reversed if it is empty."""
    return max(first[0], second[0]), min(first[1], second[1])


def is_bounded(span: Range) -> bool:
    """Say whether both ends are finite."""
    return bool(span[0].is_finite and span[1].is_finite)


def _sum(*ranges: Range) -> Range:
    return sum(low for low, _ in ranges), sum(high for _, high in ranges)


def _times(first: Range, second: Range) -> Range:
    corners = [a and b and a * b for a in first for b in second]  # 0 times infinity is 0.
    return min(corners), max(corners)


def _magnitude(span: Range) -> Range:
    low, high = span
    return (low if low > 0 else -high if high < 0 else 0), max(-low, high)


def _reciprocal(span: Range) -> Range:
    low, high = span
    if low < 0 < high or low == high == 0:
        return EVERYTHING
    return (1 / high if high != 0 else -sp.oo), (1 / low if low != 0 else sp.oo)


def _power(exponent: sp.Expr, base: Range, exponents: Range) -> Range:
    if exponent.is_Integer:
        ends = _magnitude(base) if exponent.p % 2 == 0 else base
        whole = _increasing(functools.partial(_power_at, abs(exponent.p)))(ends)
        return whole if exponent.p > 0 else _reciprocal(_in_flint(whole))
    if base[0] < 0 and not exponent.is_Rational:  # The exponent may be a whole number.
        return EVERYTHING
    return _exp(_times(_log(base), exponents))


def _power_at(exponent: int, x: Any) -> Range:
    """Bound a power. It is exact unless that would be too long."""
    bits = max(int(abs(x.p)), int(x.q)).bit_length() - 1 if hasattr(x, "q") else 0
    if exponent == 1 or bits * exponent <= MAX_POWER_BITS:
        return (x**exponent,) * 2
    size = _in_sympy((abs(x),) * 2)
    low, high = _exp(_times(_log(size), (sp.Integer(exponent),) * 2))
    return (low, high) if x > 0 else (-high, -low)


def _inward(span: Range) -> Any:
    """Convert to one of mpmath's intervals."""
    low, high = (_iv.mpf(x.p) / x.q if x.is_finite else _iv.mpf(float(x)) for x in span)
    return _iv.mpf([low.a, high.b])


def _outward(interval: Any) -> Range:
    """Convert from one of mpmath's intervals."""
    low, high = interval._mpi_
    return (
        -sp.oo if low in (finf, fninf, fnan) else sp.Rational(*to_rational(low)),
        sp.oo if high in (finf, fninf, fnan) else sp.Rational(*to_rational(high)),
    )


def _exp(span: Range) -> Range:
    low = min(span[0], sp.Integer(_HUGE)) if span[0] > -_HUGE else -sp.oo
    high = max(span[1], sp.Integer(-_HUGE)) if span[1] < _HUGE else sp.oo
    return _outward(_iv.exp(_inward((low, high))))


def _log(span: Range) -> Range:
    return (
        _outward(_iv.log(_inward((max(span[0], sp.S.Zero), span[1]))))
        if span[1] > 0
        else EVERYTHING
    )


def _wave(function: Callable[[Any], Any], span: Range) -> Range:
    return intersect(_outward(function(_inward(span))), _UNIT) if is_bounded(span) else _UNIT


def _increasing(bounds_at: Callable[[sp.Expr], Range]) -> Callable[[Range], Range]:
    return lambda span: (bounds_at(span[0])[0], bounds_at(span[1])[1])


def _tanh_at(x: sp.Expr) -> Range:
    low, high = _exp((2 * x, 2 * x))
    return 1 - 2 / (low + 1), 1 - 2 / (high + 1)


def _sinh_at(x: sp.Expr) -> Range:
    rising, falling = _exp((x, x)), _exp((-x, -x))
    return (rising[0] - falling[1]) / 2, (rising[1] - falling[0]) / 2


def _cosh_at(x: sp.Expr) -> Range:
    low, high = _sum(_exp((x, x)), _exp((-x, -x)))
    return low / 2, high / 2


def _atan_at(x: sp.Expr) -> Range:
    if x.is_infinite:
        return enclose(sp.sign(x) * sp.pi / 2, {})
    return _outward(_iv.atan2(_inward((x, x)), _iv.mpf(1)))


def _rising(function: Callable[..., Any], reach: sp.Expr, limit: sp.Expr) -> Callable[..., Range]:
    """Bound one of mpmath's odd, increasing functions, which tends to `limit` at `reach`."""

    def bounds_at(x: sp.Expr) -> Range:
        if abs(x) >= reach:
            return enclose(sp.sign(x) * limit, {}) if limit.is_finite else (sp.sign(x) * limit,) * 2
        values = (function(end, _iv.prec) for end in _inward((x, x))._mpi_)
        return hull(*(_widened(sp.Rational(*to_rational(value))) for value in values))

    return _increasing(bounds_at)


def _atanh(span: Range) -> Range:
    gain, loss = _log((1 + span[0], 1 + span[1])), _log((1 - span[1], 1 - span[0]))
    return (gain[0] - loss[1]) / 2, (gain[1] - loss[0]) / 2


def _step(span: Range, at_zero: Range) -> Range:
    if span[0] > 0 or span[1] < 0:
        return (sp.S.One, sp.S.One) if span[0] > 0 else (sp.S.Zero, sp.S.Zero)
    return hull((sp.S.Zero, sp.S.One), at_zero)


_RULES: dict[Any, Callable[..., Range]] = {
    sp.Add: _sum,
    sp.Mul: lambda *ranges: functools.reduce(_times, ranges),
    sp.Min: lambda *ranges: (min(r[0] for r in ranges), min(r[1] for r in ranges)),
    sp.Max: lambda *ranges: (max(r[0] for r in ranges), max(r[1] for r in ranges)),
    sp.Abs: _magnitude,
    sp.sign: lambda span: (sp.sign(span[0]), sp.sign(span[1])),
    sp.Heaviside: _step,
    sp.exp: _exp,
    sp.log: _log,
    sp.sin: functools.partial(_wave, _iv.sin),
    sp.cos: functools.partial(_wave, _iv.cos),
    sp.tan: lambda span: _times(_wave(_iv.sin, span), _reciprocal(_wave(_iv.cos, span))),
    sp.tanh: _increasing(_tanh_at),
    sp.sinh: _increasing(_sinh_at),
    sp.cosh: lambda span: _increasing(_cosh_at)(_in_sympy(_magnitude(span))),
    sp.atan: _increasing(_atan_at),
    sp.erf: lambda span: intersect(_rising(mpf_erf, sp.oo, sp.S.One)(span), _UNIT),
    sp.asin: _rising(mpf_asin, sp.S.One, sp.pi / 2),
    sp.asinh: _rising(mpf_asinh, sp.oo, sp.oo),
    sp.atanh: _atanh,
    sp.floor: lambda span: (sp.floor(span[0]), sp.floor(span[1])),
    sp.ceiling: lambda span: (sp.ceiling(span[0]), sp.ceiling(span[1])),
    sp.frac: lambda _: (sp.S.Zero, sp.S.One),
}
