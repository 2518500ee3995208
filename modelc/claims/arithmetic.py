"""Evaluating formulas so that rounding neither makes a difference nor hides one."""

import functools
import math
from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import Any

import mpmath
import sympy as sp

from modelc.errors import UsageError
from modelc.spec.expressions import exact, first_unsupported

Point = dict[str, float]

DIGITS = 40
_FLOAT = 1e-14  # The share of a value that arithmetic on floats in a spec may have left over.
NO_VALUE = (ArithmeticError, MemoryError, TypeError, ValueError)  # Poles, towers, complex numbers.


def as_meant(number: Any) -> sp.Expr:
    """Read a number exactly. The float of a simple fraction, such as 1 / 7, is that fraction."""
    if _is_written_exactly(number):
        return exact(number)
    value = float(number)
    simple = Fraction(value).limit_denominator(10**5)
    is_simple = abs(simple.numerator) * simple.denominator < 10**10
    if is_simple and math.isclose(simple, value, rel_tol=1e-15):
        return sp.Rational(simple.numerator, simple.denominator)
    return exact(float(f"{value:.15g}") if _digits(value) < 7 else number)


def doubt(number: Any) -> float:
    """Return the relative error of a number as it is written.

    A short decimal is exact, one of 7 to 12 digits is a rounded one, and a longer one is a float.
    """
    if _is_written_exactly(number) or (digits := _digits(float(number))) < 7:
        return 0.0
    meant = as_meant(number)
    if abs(meant.p) * meant.q < 10**10 and (digits >= 13 or meant.q == 1):
        return 0.0
    return 1e-6 if digits < 13 else 1e-11


def _is_written_exactly(number: Any) -> bool:
    """The analysis writes floats as fractions with huge denominators, so those are not."""
    return not isinstance(number, float | sp.Float) and getattr(number, "q", 1) < 10**12


def _digits(value: float) -> int:
    return len(f"{abs(value):.14e}".partition("e")[0].replace(".", "").rstrip("0"))


class Compiled:
    """Expressions as one function of a point, in which a value that is only rounding is 0."""

    def __init__(self, expressions: Sequence[sp.Expr], rounded: Point) -> None:
        """Compile exact expressions. `rounded` gives the symbols that stand for long decimals."""
        for expression in expressions:
            if expression.has(sp.zoo, sp.nan, sp.oo, -sp.oo):
                raise UsageError("a formula has no finite value here.")
            if (part := first_unsupported(expression.xreplace({sp.I: sp.Dummy()}))) is not None:
                raise UsageError(f"it holds {part}, which is not supported.")
        symbols = set().union(*(expression.free_symbols for expression in expressions))
        self.names = sorted({symbol.name for symbol in symbols})
        self._rounded = {name: rounded[name] for name in self.names if name in rounded}
        stand_ins = {name: sp.Symbol(f"v{place}") for place, name in enumerate(self.names)}
        renamed = [x.xreplace({s: stand_ins[s.name] for s in symbols}) for x in expressions]
        self._function = sp.lambdify(list(stand_ins.values()), renamed, "mpmath", cse=True)

    def __call__(self, point: Point) -> list[Any]:
        """Return mpmath numbers. Rounding is told by its shrinking as the precision grows."""
        values = self._rounded | point
        fine = self._at(values, DIGITS)
        for factor in (2, 4, 8):
            coarse, fine = fine, self._at(values, factor * DIGITS)
            found = [_settled(*pair) for pair in zip(coarse, fine, strict=True)]
            if None not in found:
                return found
        raise ArithmeticError(f"{8 * DIGITS} digits are too few for a formula here.")

    def slack(self, point: Point) -> list[Any]:
        """Return how far each value may be off because of the long decimals in it."""
        values = self._rounded | point
        here = self._at(values, DIGITS)
        totals = [_FLOAT * max(map(abs, here)) * bool(self._rounded)] * len(here)
        for name, number in self._rounded.items():
            moved = self._at(values | {name: number * (1 + doubt(number))}, DIGITS)
            totals = [total + abs(a - b) for total, a, b in zip(totals, here, moved, strict=True)]
        return totals

    def _at(self, values: Mapping[str, float], digits: int) -> list[Any]:
        with mpmath.workdps(digits):
            found = self._function(*(_precisely(values[name]) for name in self.names))
            if not all(x is not None and mpmath.isfinite(x) for x in found):
                raise ArithmeticError("a formula has no finite value here.")
            return [mpmath.mpmathify(x) for x in found]


def _precisely(value: float) -> Any:
    """Return a float at the working precision, read as the numbers in formulas are."""
    meant = _cached_meaning(value)
    return mpmath.mpf(meant.p) / meant.q


_cached_meaning = functools.lru_cache(maxsize=1024)(as_meant)


def _settled(coarse: Any, fine: Any) -> Any:
    """Return a value from two precisions, or None if more digits are needed to tell."""
    if coarse.imag or fine.imag:
        parts = _settled(coarse.real, fine.real), _settled(coarse.imag, fine.imag)
        return None if None in parts else mpmath.mpc(*parts) if parts[1] else parts[0]
    if abs(coarse - fine) <= 1e-9 * abs(fine):
        return fine.real
    shrank = not coarse or not fine or -1000 < mpmath.log10(abs(fine / coarse)) < -15
    return mpmath.mpf(0) if shrank else None
