"""Exact numbers: reading floats, rounding, and putting numbers into expressions at a small cost."""

import functools
import math
from collections.abc import Callable, Mapping
from decimal import Decimal
from fractions import Fraction
from typing import Any

import sympy as sp

from modelc.algebra.terms import relabelled

MAX_POWER_BITS = 20_000
MAX_ARGUMENT = 1000  # Of a function such as gamma, which sympy would write out as an integer.

_COUNTING = (sp.gamma, sp.loggamma, sp.polygamma, sp.factorial, sp.lowergamma, sp.uppergamma)


def exact(value: Any) -> Any:
    """Read each float in a number, expression or matrix as the decimal it shows: 0.1 is 1/10."""
    value = sp.sympify(value, strict=not isinstance(value, sp.MatrixBase))
    return value.xreplace({x: sp.Rational(repr(float(x))) for x in value.atoms(sp.Float)})


def as_meant(value: Any) -> Any:
    """Read each float as the short number that it rounds: 0.1 + 0.2 is 3/10, and 1 / 7 is 1/7.

    A short number has at most 12 digits in all. Any other float is the decimal that it shows.
    """
    if isinstance(value, float) and math.isfinite(value):
        return _meant(float(value))
    value = sp.sympify(value, strict=True)
    return relabelled(value, {x: _meant(float(x)) for x in value.atoms(sp.Float)})


@functools.lru_cache(maxsize=4096)
def _meant(value: float) -> sp.Rational:
    short = Decimal(f"{value:.12g}")
    if short == Decimal(f"{value:.15g}"):
        return sp.Rational(*short.as_integer_ratio())
    decimal, simple = Fraction(short), Fraction(value).limit_denominator(10**6)
    for guess in (decimal, simple) if abs(simple) * simple.denominator**2 < 10**12 else (decimal,):
        if abs(guess - Fraction(value)) <= 1e-15 * abs(value):
            return sp.Rational(guess)
    return sp.Rational(repr(value))


def significant(value: Any, digits: int, rounding: Callable[[Any], Any] = math.floor) -> sp.Expr:
    """Round a number to a decimal of about `digits` significant digits, downwards by default."""
    number = sp.Rational(value) if isinstance(value, float) else sp.sympify(value)
    if not number.is_Rational or number == 0:
        return number
    size = math.floor(math.log10(abs(number.p)) - math.log10(number.q))
    unit = sp.Integer(10) ** (size + 1 - digits)
    return int(rounding(number / unit)) * unit


def nearest(value: Any, digits: int) -> sp.Expr:
    """Round a number to the nearest decimal of about `digits` significant digits."""
    return significant(value, digits, lambda x: math.floor(x + sp.S.Half))


def decimals(expression: sp.Expr) -> sp.Expr:
    """Write coefficients as decimals wherever `exact` reads them back unchanged."""

    def rewrite(part: sp.Expr) -> sp.Expr:
        if part.is_Rational and not part.is_Integer and 1e-300 < abs(part) < 1e300:
            decimal = sp.Float(part.p / part.q)
            return decimal if exact(decimal) == part else part
        return part.func(*map(rewrite, part.args)) if part.is_Add or part.is_Mul else part

    rewritten = rewrite(expression)
    return rewritten if exact(rewritten) == expression else expression


class Unexpanded(sp.NumberSymbol):
    """A real constant such as (1 - 1/10**7)**5000000, which is exact but too long to write out."""

    is_real = True
    formula: sp.Expr

    def __new__(cls, function: type, *args: sp.Expr) -> "Unexpanded":
        number = super().__new__(cls)
        number.formula = function(*args, evaluate=False)
        return number

    def __getnewargs__(self) -> tuple:
        return self._hashable_content()

    def _hashable_content(self) -> tuple:
        return self.formula.func, *self.formula.args

    __eq__, __hash__ = sp.Basic.__eq__, sp.Basic.__hash__

    def _as_mpf_val(self, precision: int) -> Any:
        return sp.Float(self.formula.evalf(precision // 3 + 20), precision=precision)._mpf_

    def _sympystr(self, printer: Any) -> str:
        return f"({printer._print(self.formula)})"

    _latex = _pythoncode = _mpmathcode = _sympystr

    def _numpycode(self, printer: Any) -> str:
        return printer._print(sp.Float(float(self), 17))


def substitute(expression: Any, values: Mapping[Any, Any]) -> Any:
    """Do as `xreplace`, but leave `Unexpanded` each number that would have too many digits.

    sympy works out an exact power in one step, which no limit on time can interrupt.
    """

    @functools.cache
    def put(part: sp.Basic) -> Any:
        if part in values:
            return sp.sympify(values[part])
        args = tuple(map(put, part.args))
        if args == part.args:
            return part
        if part.is_Pow:
            return bounded_power(*args)
        if isinstance(part, sp.exp):  # sympy makes a power of exp(n log b).
            terms = sp.Add.make_args(args[0])
            if any(term.has(sp.log) and _is_long(term, term.as_coeff_Mul()[0]) for term in terms):
                return sp.Mul(*(_exponential(term) for term in terms))
        if isinstance(part, _COUNTING) and all(x.is_Rational and x >= 0 for x in args):
            return Unexpanded(part.func, *args) if max(args) > MAX_ARGUMENT else part.func(*args)
        return part.func(*args)

    return put(sp.sympify(expression))


def bounded_power(base: sp.Expr, exponent: sp.Expr) -> sp.Expr:
    """Return base**exponent, with a number that would have too many digits left `Unexpanded`."""
    if exponent.is_Rational and max(abs(exponent.p), exponent.q) > 2:
        number, rest = base.as_independent(*base.free_symbols, as_Add=False)
        if _is_long(number, exponent) and number.is_real and number.is_nonzero:
            sign = sp.sign(number)
            return Unexpanded(sp.Pow, sign * number, exponent) * (sign * rest) ** exponent
    return base**exponent


def _exponential(term: sp.Expr) -> sp.Expr:
    scale, rest = term.as_coeff_Mul()
    return bounded_power(rest.args[0], scale) if isinstance(rest, sp.log) else sp.exp(term)


def _is_long(number: sp.Expr, exponent: sp.Expr) -> bool:
    """Tell whether a power is costly. For b**(p/q), sympy raises factors of b to the p or the q."""
    bits = sum(max(abs(x.p), x.q).bit_length() - 1 for x in number.atoms(sp.Rational))
    return exponent.is_Rational and bits * max(abs(exponent.p), exponent.q) > MAX_POWER_BITS
