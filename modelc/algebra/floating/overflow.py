"""Forms of steep switches in which nothing overflows unless the result does."""

import functools
from collections.abc import Callable, Collection, Iterator
from typing import Any

import numpy as np
import sympy as sp
from sympy.codegen.cfunctions import expm1, log1p
from sympy.codegen.numpy_nodes import logaddexp

from modelc.algebra.terms import ordered

ANALYTIC = (
    *(sp.exp, sp.log, sp.sin, sp.cos, sp.tan, sp.cot, sp.sinh, sp.cosh, sp.tanh, sp.coth),
    *(sp.asin, sp.atan, sp.asinh, sp.atanh, sp.erf),
)


class blend(sp.Function):
    """`blend(u, radius, near, far)` is `near` for |u| <= radius, and otherwise `far`."""

    @staticmethod
    def _imp_(u: Any, radius: float, near: Any, far: Any) -> Any:
        return np.where(abs(u) <= radius, near, far)[()]

    def _eval_derivative(self, x: sp.Symbol) -> sp.Expr:
        u, radius, near, far = self.args
        return blend(u, radius, near.diff(x), far.diff(x))


class polynomial(sp.Function):
    """`polynomial(u, a, b, c, ...)` is a + u (b + u (c + ...)), which stays whole in a product."""

    _imp_ = staticmethod(lambda u, *terms: np.polyval(terms[::-1], u))

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        u, _, *terms = self.args
        return polynomial(u, *(k * c for k, c in enumerate(terms, 1))) if terms else sp.S.Zero


class quotient(sp.Function):
    """a / b, which stays whole when it is raised to a power."""

    _imp_ = staticmethod(np.divide)


class larger(sp.Function):
    """The larger of |a| and |b|."""

    _imp_ = staticmethod(lambda a, b: np.maximum(abs(a), abs(b)))


def rewrite(expression: Any, rule: Callable[[Any], Any]) -> Any:
    """Apply `rule` from the inside out. It sees a power in a product only with that product."""

    @functools.cache
    def visit(part: Any, in_product: bool = False) -> Any:
        if not part.args or (isinstance(part, blend) and part.args[1] == 0):
            return part
        rebuilt = with_args(part, [visit(inner, part.is_Mul) for inner in part.args])
        return rebuilt if in_product and part.is_Pow else rule(rebuilt)

    return visit(expression)


def with_args(part: Any, args: list[Any]) -> Any:
    """Rebuild `part` only if an argument has changed, so that an unevaluated form is kept."""
    return part if tuple(args) == part.args else part.func(*args)


def proportion(a: sp.Expr, b: sp.Expr) -> sp.Expr | None:
    """Return the number a / b, if it is one to within the rounding of their coefficients."""
    if a == b:
        return sp.S.One
    if a.free_symbols != b.free_symbols:
        return None
    above, below = _coefficients(a), _coefficients(b)
    if above.keys() != below.keys():
        return None
    ratios = [above[term] / below[term] for term in ordered(above)[::-1]]
    return ratios[0] if all(abs(ratio / ratios[0] - 1) < 1e-13 for ratio in ratios) else None


@functools.lru_cache(maxsize=4096)
def _coefficients(expression: sp.Expr) -> dict[sp.Expr, sp.Number]:
    small = sp.count_ops(expression) < 30
    return dict((sp.expand_mul(expression) if small else expression).as_coefficients_dict())


_STEEP = 8  # Up to this power, a Hill function's slope is finite from 1e-19 to 1e19.
_MAX_TERMS = 4  # Of a numerator that is taken term by term.


def _denominators(product: sp.Basic) -> Iterator[tuple[sp.Add, sp.Number]]:
    """Yield each sum that a product is divided by, and the number of times."""
    for factor in sp.Mul.make_args(product) if product.is_Mul or product.is_Pow else ():
        if factor.is_Pow and factor.base.is_Add and (times := -factor.exp.as_coeff_Add()[0]) > 0:
            yield factor.base, times


def _exponent(factor: sp.Expr) -> sp.Expr | None:
    """Return w for a factor exp(w), which may also be written as a power of a number."""
    base, exponent = factor.as_base_exp()
    exponential = exponent.free_symbols and base.is_number and base.is_positive
    return exponent * sp.log(base) if exponential else None


def _split(term: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
    """Return (c, w) for a term c exp(w)."""
    exponents = {factor: _exponent(factor) for factor in sp.Mul.make_args(term)}
    others = (factor for factor, w in exponents.items() if w is None)
    return sp.Mul(*others), sp.Add(*(w for w in exponents.values() if w is not None))


def divide_through(product: Any) -> Any:
    """Move an exponential into the sum below it: exp(u) / (1 + exp(u)) is 1 / (exp(-u) + 1)."""
    for total, times in _denominators(product):
        terms = [_split(term) for term in total.args]
        growing = [w for _, w in terms if w != 0]
        if not growing or any(base.free_symbols for x in total.args for base in _steep_powers(x)):
            continue
        for factor in sp.Mul.make_args(product):
            if match := _match(factor, growing):
                w, count = match
                taken = min(count, times)
                below = sp.Add(*(c * sp.exp(_tidy(own - w * taken / times)) for c, own in terms))
                rest = _cleared(_without(product, factor), total, times) * sp.exp(
                    w * (count - taken)
                )
                return divide_through(rest) / below**times
            inner = factor.args if factor.is_Add and len(factor.args) <= _MAX_TERMS else ()
            positive = not any(term.could_extract_minus_sign() for term in total.args)
            if positive and any(_match(x, growing) for y in inner for x in sp.Mul.make_args(y)):
                return sp.Add(*(divide_through(_without(product, factor) * y) for y in inner))
    return product


def _match(factor: sp.Expr, exponents: list[sp.Expr]) -> tuple[sp.Expr, sp.Rational] | None:
    """Return (w, n) if the factor is exp(n w), with n > 0, for one of `exponents`."""
    own = _exponent(factor)
    for w in exponents if own is not None else ():
        ratio = proportion(own, w)
        count = sp.Rational(ratio or 0).limit_denominator(12)
        if count > 0 and abs(count / ratio - 1) < 1e-14:
            return w, count
    return None


def _tidy(exponent: sp.Expr) -> sp.Expr:
    """Keep a constant inside exp, where sympy would take a float out and let it overflow."""
    constant, rest = exponent.as_coeff_Add()
    return sp.Rational(constant) + rest


def _without(product: sp.Expr, factor: sp.Expr) -> sp.Expr:
    return sp.Mul(*(other for other in sp.Mul.make_args(product) if other != factor))


def _cleared(product: sp.Expr, total: sp.Add, times: sp.Number) -> sp.Expr:
    """Multiply by total^times. sympy would not join that to a power with a symbol in it."""
    factors = sp.Mul.make_args(product)
    return sp.Mul(
        *(total ** (x.exp + times) if x.is_Pow and x.base == total else x for x in factors)
    )


def _is_steep(exponent: sp.Expr) -> bool:
    return bool(not exponent.is_number or abs(exponent) > _STEEP)


def _steep_powers(term: sp.Expr) -> dict[sp.Expr, sp.Expr]:
    powers = (factor for factor in sp.Mul.make_args(term) if factor.is_Pow)
    return {power.base: power.exp for power in powers if _is_steep(power.exp)}


def scale_powers(product: Any) -> Any:
    """Divide each base in a Hill function by the largest, s: x^n / (K^n + x^n) has (x/s)^n."""
    for total, times in _denominators(product):
        if not (hill := _hill_terms(total)):
            continue
        n, terms = hill
        powers = product.as_powers_dict()
        above = {b for _, parts in terms for b in parts if _is_steep(sp.S(powers.get(b, 0)))}
        numbers = (abs(term.as_coeff_Mul()[0]) for term in total.args)
        if not above and all(1e-100 < number < 1e100 for number in numbers):
            continue
        bases = [sp.Mul(*(b**sign for b, sign in parts.items())) for _, parts in terms]
        scale = functools.reduce(larger, dict.fromkeys(bases))
        powers[total] += times
        powers[scale] -= times * n
        for base, (_, parts) in zip(bases, terms, strict=True):
            lead = next((b for b, sign in parts.items() if sign == 1 and b in above), None)
            if lead is not None:
                power = powers[lead]
                for b, sign in parts.items():
                    powers[b] -= sign * power
                powers[quotient(base, scale)] += power
                powers[scale] += power
        below = (c * quotient(b, scale) ** n for b, (c, _) in zip(bases, terms, strict=True))
        rest = sp.Mul(*(base**power for base, power in powers.items()))
        return scale_powers(rest) / sp.Add(*below) ** times
    return product


def _hill_terms(total: sp.Add) -> tuple[sp.Expr, list[tuple[sp.Expr, dict[sp.Expr, int]]]] | None:
    """Write a sum as that of c b^n. Return n, and each c with the factors of b and their powers."""
    steep = [_steep_powers(term) for term in total.args]
    exponents = {e for powers in steep for b, e in powers.items() if b.free_symbols}
    rising = [e for e in exponents if not e.could_extract_minus_sign()]
    if len(rising) != 1 or total.has(quotient):
        return None
    (n,), terms = rising, []
    for term, powers in zip(total.args, steep, strict=True):
        parts = {b: 1 if e == n else -1 for b, e in powers.items() if e in (n, -n)}
        if len(parts) > 1 and not n.is_Integer:  # Negative factors could hide each other.
            return None
        c = sp.Mul(*(x for x in sp.Mul.make_args(term) if not (x.is_Pow and x.base in parts)))
        size = abs(c.as_coeff_Mul()[0])
        if n.is_Number and size != 1:
            c, parts[sp.Float(size, 30) ** (1 / sp.Float(n, 30))] = c / size, 1
        terms.append((c, parts))
    return n, terms


def turn_over(product: Any, variables: Collection[sp.Symbol] = ()) -> Any:
    """Write 1 / (1 + (K/x)^n) in terms of (x/K)^n, whose slope has a value at x = 0.

    With no `variables`, turn only a power that stands both above and below, where it gives inf/inf.
    """
    for total, times in _denominators(product):
        for power in (x for term in total.args for x in sp.Mul.make_args(term) if x.is_Pow):
            top, bottom = (x.free_symbols & set(variables) for x in sp.fraction(power.base))
            inverse = power.base.is_Symbol and top and power.exp.is_negative
            shared = not variables and power in product.args and sp.denom(power.base).free_symbols
            wanted = (bottom and not top) or inverse or (shared and times == 1)
            if wanted and len(total.args) == 2 and times.is_Integer:
                turned = 1 / power if inverse else (1 / power.base) ** power.exp
                below = sp.Add(*(_times(term, power, turned) for term in total.args))
                above = _times(_cleared(product, total, times), power, turned)
                return above * turned ** (times - 1) / below**times
    return product


def _times(term: sp.Expr, power: sp.Expr, inverse: sp.Expr) -> sp.Expr:
    return _without(term, power) if power in sp.Mul.make_args(term) else term * inverse


def accurate_function(part: Any) -> Any:
    """Use expm1, log1p and logaddexp where they apply, and mend products of functions."""
    if part.is_Add and len(part.args) == 2:
        (a, u), (b, w) = map(_split, part.args)
        if a == -b and (u == 0) != (w == 0):
            return a * expm1(u) if w == 0 else b * expm1(w)
        return _compounded(*part.args) or _compounded(*part.args[::-1]) or part
    if isinstance(part, sp.log):
        return _logarithm(part.args[0]) or part
    return _product_of_functions(part) if part.is_Mul else part


def _compounded(constant: sp.Expr, term: sp.Expr) -> sp.Expr | None:
    """Return a form of c - c (1 + x)^n that keeps its digits where x is small."""
    power = -term / constant if constant.is_Number else sp.S.One
    if not (power.is_Pow and power.base.is_Add) or (power.exp.is_Integer and abs(power.exp) < 5):
        return None
    one, x = power.base.as_coeff_Add()
    near = -constant * expm1(power.exp * log1p(x))
    return blend(x, sp.S.Half, near, constant + term) if float(one) == 1 else None


def _logarithm(argument: sp.Expr) -> sp.Expr | None:
    if isinstance(argument, sp.cosh):
        (u,) = argument.args
        return blend(u, 1, log1p(2 * sp.sinh(u / 2) ** 2), logaddexp(u, -u) - sp.log(2))
    terms = [_split(term) for term in argument.args] if argument.is_Add else []
    if any(w != 0 for _, w in terms) and all(c.is_number and c.is_positive for c, _ in terms):
        return functools.reduce(logaddexp, (w + sp.log(c) for c, w in terms))
    constant, rest = argument.as_coeff_Add()
    return log1p(rest) if terms and float(constant) == 1 else None


def _product_of_functions(product: sp.Mul) -> sp.Expr:
    powers = product.as_powers_dict()
    exponentials = [factor for factor in product.args if isinstance(factor, sp.exp)]
    if len(exponentials) > 1:  # As in the slope of exp(-exp(u)).
        others = (factor for factor in product.args if factor not in exponentials)
        return sp.Mul(*others, sp.exp(_tidy(sp.Add(*(x.args[0] for x in exponentials)))))
    for base, power in powers.items():
        if isinstance(base, sp.sinh) and power.is_Integer and power > 0:
            below = sp.cosh(base.args[0])
            if (powers.get(below, 0) + power).is_nonpositive:
                return product * (sp.tanh(base.args[0]) * below / base) ** power
        if isinstance(base, sp.log) and power.is_positive:  # x log(x) is 0 at 0.
            for x, inner in base.args[0].as_powers_dict().items():
                alone = not _without(_without(product, base**power), x ** powers.get(x, 0)).has(x)
                if x.is_Symbol and inner.is_Number and alone and sp.S(powers.get(x, 0)).is_positive:
                    return blend(x, 0, 0, product)
    return product
