"""Exact rational functions, computed by FLINT, and proofs that two expressions are equal."""

import functools
import math
import operator
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from typing import Any

import sympy as sp
from flint import fmpq, fmpq_mpoly_ctx

from modelc.algebra.numbers import substitute
from modelc.algebra.terms import MAX_DEGREE, has_high_power
from modelc.limits import TooLarge

Polynomial = Any  # A flint.fmpq_mpoly.

# A call into FLINT cannot be interrupted, so none is given more than this.
MAX_PRODUCT = 2_000_000
MAX_LENGTH = 6000
MAX_BITS = 100_000
MAX_WORDS = 500_000
READABLE_LENGTH = 100


def checked(polynomial: Polynomial) -> Polynomial:
    """Return `polynomial`, unless it is too large to go on with."""
    if len(polynomial) > MAX_LENGTH or polynomial.total_degree() > MAX_DEGREE:
        raise TooLarge
    if _words(polynomial) > MAX_BITS // 64 or len(polynomial) * _words(polynomial) > MAX_WORDS:
        raise TooLarge
    return polynomial


def _words(polynomial: Polynomial) -> int:
    """Estimate the machine words in a coefficient, from the first and the last."""
    ends = (0, len(polynomial) - 1) if len(polynomial) else ()
    return 1 + max((polynomial.coefficient(i).height_bits() for i in ends), default=0) // 64


def times(a: Polynomial, b: Polynomial) -> Polynomial:
    """Multiply within the limits of size."""
    if len(a) * len(b) * (1 + _words(a) * _words(b) // 100) > MAX_PRODUCT:
        raise TooLarge
    return checked(a * b)


def coefficients(polynomial: Polynomial, variable: int) -> list[Polynomial]:
    """Return the coefficients of the powers of one variable, the constant one first."""
    found, generator = [], polynomial.context().gen(variable)
    while not polynomial.is_zero():
        polynomial, remainder = divmod(polynomial, generator)
        found.append(remainder)
    return found


def linear_parts(polynomial: Polynomial) -> Iterator[tuple[int, Polynomial, Polynomial]]:
    """Yield each variable of degree 1, with the rest of the polynomial and its slope."""
    for variable, degree in enumerate(polynomial.degrees()):
        if degree == 1:
            rest, slope = coefficients(polynomial, variable)
            yield variable, rest, slope


def positive_terms(polynomial: Polynomial) -> Polynomial:
    """Return the sum of the terms whose coefficients are positive."""
    return polynomial.context().from_dict({m: c for m, c in polynomial.terms() if c > 0})


class Ratio:
    """A quotient of polynomials in lowest terms. It is false when it is zero."""

    def __init__(self, top: Polynomial, bottom: Polynomial | None = None) -> None:
        if bottom is None:
            self.top, self.bottom = top, top.context().constant(1)
            return
        if bottom.is_zero():
            raise ZeroDivisionError
        common = top.gcd(bottom) * bottom.leading_coefficient()
        self.top, self.bottom = top / common, bottom / common

    def _lift(self, other: Any) -> "Ratio":
        return other if isinstance(other, Ratio) else Ratio(self.top.context().constant(other))

    def __bool__(self) -> bool:
        return not self.top.is_zero()

    def __add__(self, other: Any) -> "Ratio":
        other = self._lift(other)
        common = self.bottom.gcd(other.bottom)
        mine, theirs = self.bottom / common, other.bottom / common
        return Ratio(times(self.top, theirs) + times(other.top, mine), times(self.bottom, theirs))

    def __sub__(self, other: Any) -> "Ratio":
        return self + other * -1

    def __mul__(self, other: Any) -> "Ratio":
        other = self._lift(other)
        return Ratio(times(self.top, other.top), times(self.bottom, other.bottom))

    def __truediv__(self, other: "Ratio") -> "Ratio":
        return self * other**-1

    def __pow__(self, exponent: int) -> "Ratio":
        base = self if exponent > 0 else Ratio(self.bottom, self.top)
        return functools.reduce(operator.mul, [base] * abs(exponent), self._lift(1))

    def at(self, polynomial: Polynomial, variable: int) -> "Ratio":
        """Put this ratio in the place of one variable of `polynomial`."""
        if polynomial.derivative(variable).is_zero():
            return Ratio(polynomial)
        top, *lower = reversed(coefficients(polynomial, variable))
        bottom = polynomial.context().constant(1)
        for coefficient in lower:
            bottom = times(bottom, self.bottom)
            top = times(top, self.top) + times(coefficient, bottom)
        return Ratio(top, bottom)

    def put_into(self, ratio: "Ratio", variable: int) -> "Ratio":
        """Do as `at`, in both parts of another ratio."""
        return self.at(ratio.top, variable) / self.at(ratio.bottom, variable)


def _is_arithmetic(expression: sp.Expr) -> bool:
    if expression.is_Pow:
        return bool(expression.exp.is_Integer and abs(expression.exp) <= MAX_DEGREE)
    return bool(expression.is_Add or expression.is_Mul)


def fold(expression: sp.Expr, leaf: Callable[[sp.Expr], Any]) -> Any:
    """Do the arithmetic of `expression` on the values that `leaf` gives its other parts."""
    if not _is_arithmetic(expression):
        return leaf(expression)
    if expression.is_Pow:
        return fold(expression.base, leaf) ** int(expression.exp)
    combine = operator.add if expression.is_Add else operator.mul
    return functools.reduce(combine, (fold(part, leaf) for part in expression.args))


def leaves(expressions: Iterable[sp.Expr]) -> list[sp.Expr]:
    """Return the symbols and functions of which `expressions` are rational functions."""
    found: dict[sp.Expr, None] = {}
    for expression in expressions:
        if _is_arithmetic(expression):
            found |= dict.fromkeys(leaves(expression.args))
        elif not expression.is_Rational:
            found[expression] = None
    return list(found)


def exact_number(number: sp.Expr) -> Any:
    """Convert a number for FLINT. One that is not rational is rounded to 30 digits."""
    if not number.is_Rational:
        number = number.evalf(30)
        if not (number.is_Float or number.is_Rational):
            raise ZeroDivisionError
        if number.is_Float and abs(number._mpf_[2]) > MAX_BITS:
            raise TooLarge
        number = sp.Rational(str(number))
    return fmpq(int(number.p), int(number.q))


def as_rational(number: Any) -> sp.Rational:
    """Convert one of FLINT's rationals for sympy."""
    return sp.Rational(int(number.p), int(number.q))


class Ring:
    """The rational functions of `generators`, which are symbols or other sympy expressions.

    Every other part of an expression must become a number with `values`. One more variable, the
    last, is spare.
    """

    def __init__(
        self, generators: Sequence[sp.Expr], values: Mapping[sp.Symbol, sp.Expr] | None = None
    ) -> None:
        self.generators = tuple(dict.fromkeys(generators))
        self.context = fmpq_mpoly_ctx.get(("v", len(self.generators) + 1), "degrevlex")
        self._known = dict(zip(self.generators, map(Ratio, self.context.gens()), strict=False))
        self._values = values or {}

    def ratio(self, expression: sp.Expr) -> Ratio:
        """Convert from sympy."""
        return fold(expression, self._leaf)

    def _leaf(self, leaf: sp.Expr) -> Ratio:
        if leaf not in self._known:
            value = exact_number(substitute(leaf, self._values))
            self._known[leaf] = Ratio(self.context.constant(value))
        return self._known[leaf]

    def expanded(self, polynomial: Polynomial) -> sp.Expr:
        """Convert to a sum of terms."""
        return sp.Add(
            *(
                as_rational(c)
                * sp.Mul(*(g ** int(k) for g, k in zip(self.generators, powers, strict=False) if k))
                for powers, c in polynomial.terms()
            )
        )

    def expression(self, ratio: Ratio) -> sp.Expr:
        """Convert to sympy, as a product of short factors without a needless minus sign."""
        (top, above), (bottom, below) = ratio.top.factor(), ratio.bottom.factor()
        constant, factors = top / bottom, [*above, *((factor, -k) for factor, k in below)]
        for i, (factor, power) in enumerate(factors):
            if _sign(factor) < 0:
                constant, factors[i] = constant * (-1) ** abs(power), (-factor, power)
        for i, (factor, power) in enumerate(factors):
            if constant < 0 and power % 2 and not _sign(factor):
                constant, factors[i] = -constant, (-factor, power)
        parts = (self._grouped(factor) ** int(power) for factor, power in factors)
        return sp.Mul(as_rational(constant), *parts)

    def _grouped(self, polynomial: Polynomial) -> sp.Expr:
        """Write an irreducible polynomial in shares, as gains less losses, or by one variable."""
        if len(polynomial) <= 2 or polynomial.total_degree() <= 1:
            return self.expanded(polynomial)
        if len(polynomial) > READABLE_LENGTH:
            raise TooLarge
        first = positive_terms(polynomial)
        if shares := _shares(polynomial):
            u = self.generators[shares[0]]
            plain, rest, share = (self.expression(Ratio(part)) for part in shares[1])
            return plain + sp.Mul(1 - u, rest) + u * share
        if len(first) in (0, len(polynomial)):
            counts = [sum(map(bool, column)) for column in zip(*polynomial.monoms(), strict=True)]
            first = coefficients(polynomial, counts.index(max(counts)))[0]
        return self.expression(Ratio(first)) + self.expression(Ratio(polynomial - first))


def _shares(polynomial: Polynomial) -> tuple[int, list[Polynomial]] | None:
    """Find the variable u that acts most as a fraction, and a, b and c in a + (1 - u) b + u c."""
    best, found = 0, None
    for variable, low, slope in linear_parts(polynomial):
        rest = polynomial.context().from_dict({m: c for m, c in low.terms() if slope[m] == -c})
        if len(rest) > best:
            best, found = len(rest), (variable, [low - rest, rest, slope + rest])
    return found


def _sign(polynomial: Polynomial) -> int:
    """Return the sign that it has for positive variables and fractions below 1, or else 0."""
    signs = {1 if c > 0 else -1 for c in polynomial.coeffs()}
    if (
        len(signs) > 1
        and 2 < len(polynomial) <= READABLE_LENGTH
        and (shares := _shares(polynomial))
    ):
        signs = {_sign(part) for part in shares[1] if not part.is_zero()}
    return signs.pop() if len(signs) == 1 else 0


def factored(expression: sp.Expr) -> sp.Expr:
    """Cancel and factor, unless that outgrows the limits of size."""
    ring = Ring(leaves([expression]))
    try:
        return ring.expression(ring.ratio(expression))
    except (TooLarge, ZeroDivisionError):
        return expression


def tidy(expression: sp.Expr) -> sp.Expr:
    """Do as `factored`, if that makes `expression` no longer."""
    short = factored(expression)
    return short if sp.count_ops(short) <= sp.count_ops(expression) else expression


def vanishes(expression: sp.Expr) -> bool:
    """Tell whether `expression` cancels to zero as a rational function of its leaves."""
    try:
        return not Ring(leaves([expression])).ratio(expression)
    except (TooLarge, ZeroDivisionError):
        return False


def are_equal(left: sp.Expr, right: sp.Expr) -> bool:
    """Prove that two expressions are equal wherever both are defined."""
    if _cancels(left - right):
        return True
    if has_high_power(sp.Tuple(left, right)):
        return False
    powers = sp.Tuple(left, right).atoms(sp.Pow)
    degree = math.lcm(*(power.exp.q for power in powers if power.exp.is_Rational))
    if 1 < degree <= MAX_DEGREE and left.is_nonnegative and right.is_nonnegative:
        return _cancels(left**degree - right**degree)
    return bool(sp.simplify(left - right) == 0)


def _cancels(expression: sp.Expr) -> bool:
    """Cancel a quotient. Multiplying out also joins sqrt(x) sqrt(x) and exp(x) exp(x)."""
    if vanishes(expression):
        return True
    return not has_high_power(expression) and vanishes(sp.expand(sp.numer(sp.together(expression))))


class Masks:
    """Stands a symbol in for each sum of gains that is free of `variables`."""

    def __init__(self, variables: Collection[sp.Symbol] = ()) -> None:
        self._variables = set(variables)
        self._symbols: dict[sp.Expr, sp.Symbol] = {}

    def __bool__(self) -> bool:
        return bool(self._symbols)

    def hide(self, part: sp.Expr) -> sp.Expr:
        """Replace the outermost such sums, in the arithmetic of `part`."""
        if leaves([part]) in ([], [part]):
            return part
        if part.is_Add and self._variables.isdisjoint(part.free_symbols):
            signs = {term.as_coeff_Mul()[0].is_negative for term in part.args}
            if len(signs) == 1:
                sign = -1 if signs.pop() else 1
                fresh = sp.Symbol(f"sum {len(self._symbols)}", real=True)
                return sign * self._symbols.setdefault(sign * part, fresh)
        return part.func(*map(self.hide, part.args))

    def show(self, expression: sp.Expr) -> sp.Expr:
        """Put the sums back."""
        return expression.xreplace({symbol: part for part, symbol in self._symbols.items()})
