"""Removable singularities whose Taylor coefficients hold other symbols, as in ((1+x)^n - 1) / x.

Each factor that vanishes on a line u = 0 is expanded in u by arithmetic on truncated series. How
far its polynomial serves depends on those symbols, so the formula tells that from the next terms.
"""

import functools
import itertools
from collections.abc import Iterator, Sequence

import sympy as sp

from modelc.algebra.floating.parts import ANALYTIC, blend
from modelc.algebra.numbers import as_meant
from modelc.algebra.terms import ordered

_Z = sp.Symbol("z")
_TERMS = 8
_HIGHEST_ORDER = 4  # Of a zero.
_MAX_OPERATIONS = 24  # In a factor,
_MAX_TERMS = 60  # and in one of its coefficients.
_NEGLIGIBLE = sp.Rational(1, 2**53)
Series = list[sp.Expr]


class _NoSeries(Exception):
    """There is a pole or a branch point, or the coefficients grow too long."""


@functools.lru_cache(maxsize=4096)
def cancel_by_series(product: sp.Expr) -> sp.Expr:
    """Cancel the zeros that the two sides of a quotient have on some line."""
    powers = dict(x.args if x.is_Pow else (x, sp.S.One) for x in sp.Mul.make_args(product))
    small = {b: as_meant(b) for b, e in powers.items() if e.is_Integer and _is_small(b)}
    above, below = ([b for b in small if (powers[b] > 0) == side] for side in (True, False))
    if not (above and below) or all(x.is_Symbol or _as_line(x) for x in small.values()):
        return product
    for u, change in _lines(list(small.values())):
        if not all(any(_vanishes(small[b], change) for b in side) for side in (below, above)):
            continue
        try:
            found = {b: _over_zero(x, u, change) for b, x in small.items() if _vanishes(x, change)}
        except _NoSeries:
            continue
        order = sum(order * powers[b] for b, (order, _) in found.items())
        rest = (found[b][1] ** e if b in found else b**e for b, e in powers.items())
        return sp.Mul(u**order, *rest)
    return product


def join_poles(total: sp.Add) -> sp.Expr:
    """Mend two or three terms whose poles cancel, as in 1 / log(1 + x) - 1 / x."""
    below = {term: sp.denom(term) for term in total.args if _is_small(term)}
    below = {term: as_meant(x) for term, x in below.items() if x.free_symbols}
    if not 2 <= len(below) <= 3:
        return total
    for _, change in _lines(list(below.values())):
        terms = [term for term, x in below.items() if _vanishes(x, change)]
        if len(terms) > 1:
            joined = sp.together(sp.Add(*terms))
            if (mended := cancel_by_series(joined)) != joined:
                return sp.Add(mended, *(term for term in total.args if term not in terms))
    return total


def _is_small(part: sp.Expr) -> bool:
    return (
        bool(part.free_symbols)
        and all(isinstance(call, ANALYTIC) for call in part.atoms(sp.Function))
        and sp.count_ops(part) <= _MAX_OPERATIONS
    )


@functools.lru_cache(maxsize=4096)
def _as_line(u: sp.Expr) -> tuple[sp.Symbol, sp.Expr] | None:
    """Return a symbol in which u has a constant slope, and that symbol in terms of z = u."""
    if u.is_polynomial() and not any(power.base.free_symbols for power in u.atoms(sp.Pow)):
        for symbol in sorted(u.free_symbols, key=str):
            if (slope := u.diff(symbol)).is_number and slope != 0:
                return symbol, (_Z - u.xreplace({symbol: sp.S.Zero})) / slope
    return None


def _lines(factors: Sequence[sp.Expr]) -> Iterator[tuple[sp.Expr, tuple[sp.Symbol, sp.Expr]]]:
    """Yield the factors that are lines, then those on which arguments are central or equal."""
    calls = {x.args[0] - int(x.func == sp.log) for f in factors for x in f.atoms(sp.Function)}
    bases = {x.base - 1 for f in factors for x in f.atoms(sp.Pow) if x.exp != -1}
    inner = ordered({x for x in calls | bases if x.free_symbols})[:6]
    differences = (a - b for a, b in itertools.combinations(inner, 2))
    for whole in dict.fromkeys((*factors, *inner, *differences)):
        for factor in sp.Mul.make_args(whole):
            if change := _as_line(u := factor.base if factor.is_Pow else factor):
                yield u, change


@functools.lru_cache(maxsize=4096)
def _vanishes(factor: sp.Expr, change: tuple[sp.Symbol, sp.Expr]) -> bool:
    try:
        return factor.has(change[0]) and _expand(factor.xreplace(dict([change])), 1) == [0]
    except _NoSeries:
        return False


def _over_zero(
    factor: sp.Expr, u: sp.Expr, change: tuple[sp.Symbol, sp.Expr]
) -> tuple[int, sp.Expr]:
    """Return the order of a factor's zero, and the factor over that power of u."""
    local = factor.xreplace(dict([change]))
    order = next((k for k, c in enumerate(_expand(local, _HIGHEST_ORDER + 1)) if c != 0), None)
    if order is None:
        raise _NoSeries
    *terms, first, second = _expand(local, order + _TERMS + 2)[order:]
    near = functools.reduce(lambda rest, c: c + u * rest, reversed(terms))
    if first == second == 0:  # Nothing would tell how far the polynomial serves.
        if sp.expand(local - sp.Add(*(c * _Z**k for k, c in enumerate(terms, order)))) != 0:
            raise _NoSeries
        return order, near
    size = functools.partial(sp.Abs, evaluate=False)
    left = size(u**_TERMS * first) + size(u ** (_TERMS + 1) * second)
    kept = size(terms[0]) + size(u * terms[1]) + sp.Float(1e-300)
    return order, blend(left / kept, _NEGLIGIBLE, near, factor / u**order)


def _expand(part: sp.Expr, length: int) -> Series:
    """Return the first Taylor coefficients in z."""
    if part == _Z or not part.has(_Z):
        return [*((sp.S.Zero, sp.S.One) if part == _Z else (part,)), *[sp.S.Zero] * length][:length]
    if part.is_Pow and part.exp.has(_Z):
        part = sp.exp(part.exp * sp.log(part.base), evaluate=False)
    if part.is_Add or part.is_Mul:
        inner = [_expand(x, length) for x in part.args]
        if part.is_Mul:
            return functools.reduce(_times, inner)
        return [_tidy(sp.Add(*terms)) for terms in zip(*inner, strict=True)]
    centre, *rest = _expand(part.args[0], length)
    result, power = [sp.S.Zero] * length, [sp.S.One, *[sp.S.Zero] * (length - 1)]
    for slope in _outer(part, centre, length):
        result = [a + slope * b for a, b in zip(result, power, strict=True)]
        power = _times(power, [sp.S.Zero, *rest])
    return list(map(_tidy, result))


def _outer(part: sp.Expr, centre: sp.Expr, length: int) -> Iterator[sp.Expr]:
    """Yield the Taylor coefficients of a power or a function about the centre of its argument."""
    if not part.is_Pow:
        shape = part.func(_Z)
        for k in range(1, length + 1):
            yield shape.xreplace({_Z: centre})
            shape = sp.expand(shape.diff(_Z) / k) if k < length else shape
        return
    n = part.exp
    if centre == 0:  # A high power would hide behind the terms that are looked at.
        if not (n.is_Integer and 0 < n <= _TERMS):
            raise _NoSeries
        yield from (sp.Integer(int(k == n)) for k in range(length))
        return
    if centre.is_number and n.is_number and abs(centre) != 1 and abs(n) > 100:
        raise _NoSeries
    coefficient = centre**n
    for k in range(length):
        yield coefficient
        coefficient *= (n - k) / (k + 1) / centre


def _times(a: Series, b: Series) -> Series:
    return [_tidy(sp.Add(*(a[j] * b[k - j] for j in range(k + 1)))) for k in range(len(a))]


def _tidy(coefficient: sp.Expr) -> sp.Expr:
    """Multiply out products. Powers of sums stay whole, as they may be high."""
    result = sp.expand_mul(coefficient)
    if result.has(sp.zoo, sp.oo, -sp.oo, sp.nan, sp.I) or len(result.args) > _MAX_TERMS:
        raise _NoSeries
    return result
