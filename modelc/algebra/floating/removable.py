"""Removable singularities, such as that of x / (exp(x) - 1) at 0.

Each factor that vanishes on a line u = 0 is expanded in u by arithmetic on truncated series. How
far its polynomial serves depends on the other symbols, so the formula tests that on the next terms.
"""

import functools
import itertools
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import sympy as sp

from modelc.algebra.floating.overflow import ANALYTIC, blend, polynomial, proportion, with_args
from modelc.algebra.numbers import as_meant
from modelc.algebra.terms import ordered

_Z = sp.Symbol("z")
_SERIES_TERMS = 8
_HIGHEST_ORDER = 4  # Of a zero.
_MAX_SERIES_OPERATIONS = 24  # In a factor,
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
        and sp.count_ops(part) <= _MAX_SERIES_OPERATIONS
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
    *terms, first, second = _expand(local, order + _SERIES_TERMS + 2)[order:]
    near = functools.reduce(lambda rest, c: c + u * rest, reversed(terms))
    if first == second == 0:  # Nothing would tell how far the polynomial serves.
        if sp.expand(local - sp.Add(*(c * _Z**k for k, c in enumerate(terms, order)))) != 0:
            raise _NoSeries
        return order, near
    size = functools.partial(sp.Abs, evaluate=False)
    left = size(u**_SERIES_TERMS * first) + size(u ** (_SERIES_TERMS + 1) * second)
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
        if not (n.is_Integer and 0 < n <= _SERIES_TERMS):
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


# Cancelling the zeros of a quotient.
#
# A factor that vanishes with some u is u^k times a regular function, which is its Taylor polynomial
# for small u. The factors of u^k then cancel against those on the other side of the quotient. What
# is no multiple of a function of u alone is left to the truncated series above.

_TERMS = 10  # Of a Taylor polynomial, whose radius is chosen to make the rest negligible.
_MAX_OPERATIONS = 20  # In a factor. With no nested functions, this keeps sympy's series quick.
Powers = dict[sp.Expr, sp.Expr]


class _Local(NamedTuple):
    """An expression as scale * shape(u), where `shape` has no symbol but z."""

    u: sp.Expr
    scale: sp.Expr
    shape: sp.Expr


class _Taylor(NamedTuple):
    """z^order times the polynomial with these terms, exact to rounding within the radius."""

    order: int
    terms: list[sp.Expr]
    radius: sp.Rational


def remove_singularities(expression: Any) -> Any:
    """Return the expression with its limit, and full accuracy, at each removable singularity."""

    @functools.cache
    def visit(part: Any) -> Any:
        if not part.args or isinstance(part, blend):
            return part
        if part.is_Add and (found := _cancelling_poles(part)):
            terms, mended = found
            return mended + visit(sp.Add(*(term for term in part.args if term not in terms)))
        if part.is_Add and (joined := join_poles(part)) != part:
            return visit(joined)
        part = with_args(part, list(map(visit, part.args)))
        if isinstance(part, sp.sinc):
            return _blended(_Local(part.args[0], sp.S.One, sp.sin(_Z) / _Z), part)
        part = _cancel_zeros(part) if part.is_Mul else part
        return cancel_by_series(part) if part.is_Mul else part

    return visit(expression)


def _cancelling_poles(total: sp.Add) -> tuple[list[sp.Expr], sp.Expr] | None:
    """Find terms whose poles cancel, as in coth(x) - 1/x, and their regular sum."""
    poles = {term: _symbols_below(term) for term in total.args}
    for term in (term for term, below in poles.items() if below):
        for u in _arguments(term):
            terms = [other for other, below in poles.items() if below & u.free_symbols]
            local = _localise(sp.Add(*terms), u) if 2 <= len(terms) <= 3 else None
            singular = local and not local.shape.subs(_Z, 0).is_finite
            if local and singular and (mended := _blended(local, sp.Add(*terms))).has(blend):
                return terms, mended
    return None


def _symbols_below(term: sp.Expr) -> set[sp.Symbol]:
    factors = (
        factor
        for factor in sp.Mul.make_args(term)
        if isinstance(factor, sp.cot | sp.coth) or (factor.is_Pow and factor.exp.is_negative)
    )
    return set().union(*(factor.free_symbols for factor in factors))


def _blended(local: _Local, far: sp.Expr) -> sp.Expr:
    taylor = _taylor(local.shape)
    if taylor is None:
        return far
    near = local.scale * local.u**taylor.order * polynomial(local.u, *taylor.terms)
    return blend(local.u, taylor.radius, near, far)


def _cancel_zeros(product: sp.Mul) -> sp.Expr:
    """Cancel the zeros that the two sides of a quotient have in common."""
    powers = {b: e for b, e in (factor.as_base_exp() for factor in product.args) if e.is_Rational}
    sides = {base: bool(power > 0) for base, power in powers.items() if base.free_symbols}
    if len(set(sides.values())) < 2:
        return product
    across = {base: [x for x in sides if sides[x] != sides[base]] for base in sides}
    zeros = {base: list(_zeros(base, across[base])) for base in sides if powers[base].is_Integer}
    if not any(zeros.values()):
        return product
    known: list[sp.Expr] = []
    own = {base: _factorise(base, known) for base in sides}
    vanishing = {
        base: {x for u in (base, *(z.u for z in zeros.get(base, ()))) for x in _above(u, known)}
        for base in sides
    }
    result: Powers = defaultdict(lambda: sp.S.Zero)
    cancelled: set[sp.Expr] = set()
    for base, found in zeros.items():
        opposite = set().union(*(vanishing[other] for other in across[base]))
        local = next((zero for zero in found if _above(zero.u, known) & opposite), None)
        if local and (taylor := _taylor(local.shape)):
            power, factors = powers.pop(base), _factorise(local.u, known)
            shared = {x: factors.pop(x) * taylor.order for x in _above(local.u, known) & opposite}
            near = local.scale * _joined(factors) ** taylor.order
            near *= polynomial(local.u, *taylor.terms)
            far = base**power * _joined({x: -e * power for x, e in shared.items()})
            result[blend(local.u, taylor.radius, near**power, far)] += 1
            cancelled |= shared.keys()
            for x, e in shared.items():
                result[x] += e * power
    if not cancelled:
        return product
    for base, power in powers.items():
        split = base in own and power.is_Integer and not cancelled.isdisjoint(own[base])
        for x, e in (own[base] if split else {base: 1}).items():
            result[x] += e * power
    return sp.Mul(_joined(result), *(x for x in product.args if not x.as_base_exp()[1].is_Rational))


def _joined(powers: Powers) -> sp.Expr:
    return sp.Mul(*(base**power for base, power in powers.items()))


def _above(expression: sp.Expr, known: list[sp.Expr]) -> set[sp.Expr]:
    return {x for x, e in _factorise(expression, known).items() if e > 0 and x.free_symbols}


def _factorise(expression: sp.Expr, known: list[sp.Expr]) -> Powers:
    """Return the factors and their powers. Sums that differ by a number share one in `known`."""
    powers: Powers = defaultdict(lambda: sp.S.Zero)
    for factor in _plain_factors(expression):
        base, power = factor.args if factor.is_Pow and factor.exp.is_Rational else (factor, 1)
        if base.is_Add and sp.S(power).is_Integer:
            same = next((other for other in known if proportion(base, other)), base)
            known += [same] if same not in known else []
            powers[proportion(base, same)] += power
            base = same
        powers[base] += power
    return dict(powers)


@functools.lru_cache(maxsize=4096)
def _plain_factors(expression: sp.Expr) -> tuple[sp.Expr, ...]:
    small = sp.count_ops(expression) <= _MAX_OPERATIONS and not expression.has(sp.exp, blend)
    return tuple(sp.Mul.make_args(sp.together(expression) if small else expression))


def _zeros(base: sp.Expr, across: list[sp.Expr]) -> Iterator[_Local]:
    """Yield the ways in which `base` vanishes: with an argument, or with a line across from it."""
    if local := _difference_of_exponentials(base):
        yield local
    symbols = base.free_symbols
    alone = len(symbols) == 1 and not _is_line(base)
    lines = [x for x in across if alone and x.free_symbols == symbols and _is_line(x)]
    for u in lines if local else (*_arguments(base), *lines):
        if (local := _localise(base, u)) and local.shape.subs(_Z, 0) == 0:
            yield local


def _is_line(expression: sp.Expr) -> bool:
    return expression.as_coeff_Add()[1].as_coeff_Mul()[1].is_Symbol is True


def _difference_of_exponentials(base: sp.Expr) -> _Local | None:
    """Recognise a (1 - exp(u)), also as exp(a) - exp(b), as x^q - 1, or with a float taken out."""
    if not base.is_Add or len(base.args) != 2:
        return None
    first, second = sorted(base.args, key=sp.count_ops)
    number, rest = (-second / first).as_coeff_Mul()
    powers = [factor.as_base_exp() for factor in sp.Mul.make_args(rest)]
    if number <= 0 or not all(b is sp.E or e.free_symbols for b, e in powers):
        return None
    shift = sp.log(number).evalf(17)
    return _Local(sp.Add(shift, *(e * sp.log(b) for b, e in powers)), first, 1 - sp.exp(_Z))


def _arguments(expression: sp.Expr) -> list[sp.Expr]:
    """Return what is 0 where each function in the expression is at its usual centre."""
    roots = (x.base - 1 for x in expression.atoms(sp.Pow) if x.exp.is_Rational and x.exp.q > 1)
    calls = (x.args[0] - int(isinstance(x, sp.log)) for x in expression.atoms(*ANALYTIC))
    return ordered({u for u in (*roots, *calls) if u.free_symbols})


@functools.lru_cache(maxsize=4096)
def _localise(expression: sp.Expr, u: sp.Expr) -> _Local | None:
    """Write the expression as a multiple of a function of u alone, if it is one."""
    calls = expression.atoms(sp.Function)
    if sp.count_ops(expression) > _MAX_OPERATIONS or any(
        not isinstance(x, ANALYTIC) for x in calls
    ):
        return None
    for change in _substitutions(u):
        shape = as_meant(expression).xreplace(change)
        if shape.free_symbols != {_Z}:
            shape = sp.factor_terms(sp.expand_mul(shape))
        scale, shape = shape.as_independent(_Z, as_Add=False)
        if shape.free_symbols == {_Z}:
            return _Local(u, scale, shape)
    return None


def _substitutions(u: sp.Expr) -> Iterator[dict[sp.Expr, sp.Expr]]:
    u = as_meant(u)
    yield {u: _Z, u + 1: _Z + 1, **({1 / u: 1 / _Z} if u.is_Pow else {})}
    for symbol in sorted(u.free_symbols, key=str):
        if u.is_polynomial(symbol) and not (slope := u.diff(symbol)).has(symbol) and slope != 0:
            yield {symbol: (_Z - u.xreplace({symbol: sp.S.Zero})) / slope}


@functools.lru_cache(maxsize=256)
def _taylor(shape: sp.Expr) -> _Taylor | None:
    """Expand a function of z about 0, unless it has a pole or a branch point there."""
    roots = [x.base for x in shape.atoms(sp.Pow) if not x.exp.is_Integer]
    branching = [*roots, *(x.args[0] for x in shape.atoms(sp.log))]
    inner = [*roots, *(x.args[0] for x in shape.atoms(sp.Function))]
    if not all(x.is_polynomial(_Z) for x in inner) or any(x.subs(_Z, 0) <= 0 for x in branching):
        return None
    degree = _HIGHEST_ORDER + _TERMS + 2
    series = sp.expand(sp.series(shape, _Z, 0, degree).removeO())
    if series == 0 or not series.is_polynomial(_Z):
        return None
    terms = [c if c.is_Rational else c.evalf(17) for c in sp.Poly(series, _Z).all_coeffs()[::-1]]
    order = next(k for k, c in enumerate(terms) if c != 0)
    if order > _HIGHEST_ORDER or not all(c.is_real for c in terms):
        return None
    terms = terms[order:]
    reaches = (
        (1e-16 * abs(terms[0] / c)) ** (1 / k) for k, c in enumerate(terms) if k >= _TERMS and c
    )
    radius = sp.Integer(2) ** math.floor(math.log2(min((0.25, *reaches))))
    return _Taylor(order, terms[:_TERMS], radius)
