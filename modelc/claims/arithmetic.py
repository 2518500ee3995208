"""Evaluating formulas so that rounding neither makes a difference nor hides one."""

import functools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import mpmath
import sympy as sp
from flint import fmpq
from mpmath.libmp import dps_to_prec, from_rational
from sympy.utilities.lambdify import MPMATH_TRANSLATIONS

from modelc.algebra.numbers import as_meant
from modelc.errors import UsageError
from modelc.limits import sympy_locked
from modelc.spec.expressions import first_unsupported

Point = dict[str, float]

DIGITS = 40
_FLOAT = 1e-14  # The share of a value that arithmetic on floats in a spec may have left over.
NO_VALUE = (ArithmeticError, MemoryError, TypeError, ValueError)  # Poles, towers, complex numbers.
_COSTLY = ("exp", "sin", "cos", "tan", "sinh", "cosh", "gamma", "floor", "ceil")
_MAX_EXACT_DEGREE = 1000  # Beyond it, exact values are too long to be quicker.
_MAX_BITS = 100_000  # These need as many bits of precision as their argument has before the point.

_mp: Any = mpmath.MPContext()  # A private context, so that mpmath's global precision stays.


def relative_error(number: Any) -> float:
    """Return the relative error of a number as it is written.

    A short decimal is exact, one of 7 to 12 digits is a rounded one, and a longer one is a float.
    """
    if _is_written_exactly(number) or (digits := digits_in(float(number))) < 7:
        return 0.0
    meant = as_meant(number)
    if abs(meant.p) * meant.q < 10**10 and (digits >= 13 or meant.q == 1):
        return 0.0
    return 1e-6 if digits < 13 else 1e-11


def _is_written_exactly(number: Any) -> bool:
    """A fraction with a huge denominator is not: that is how the analysis writes a float."""
    return not isinstance(number, float | sp.Float) and getattr(number, "q", 1) < 10**12


def digits_in(value: float) -> int:
    """Count the significant digits that a number is written with."""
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
        self._is_rational = all(_degree(x) <= _MAX_EXACT_DEGREE for x in renamed)
        for name in self._function.__code__.co_names:
            if (own := fmpq if self._is_rational else _in_own_context(name)) is not None:
                self._function.__globals__[name] = own  # Rational code names only `mpf`.

    def __call__(self, point: Point) -> list[Any]:
        """Return mpmath numbers. Rounding is told by its shrinking as the precision grows."""
        values = self._rounded | point
        if self._is_rational:
            return self._at(values, 2 * DIGITS)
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
        totals = [_FLOAT * max(map(abs, here)) if self._rounded else 0] * len(here)
        for name, number in self._rounded.items():
            moved = self._at(values | {name: number * (1 + relative_error(number))}, DIGITS)
            totals = [total + abs(a - b) for total, a, b in zip(totals, here, moved, strict=True)]
        return totals

    @sympy_locked
    def _at(self, values: Mapping[str, float], digits: int) -> list[Any]:
        meant = [as_meant(values[name]) for name in self.names]
        if self._is_rational:  # Exact arithmetic in FLINT is far quicker than mpmath's.
            exact = map(fmpq, self._function(*(fmpq(x.p, x.q) for x in meant)))
            bits = dps_to_prec(digits)
            return [mpmath.mp.make_mpf(from_rational(int(x.p), int(x.q), bits, "n")) for x in exact]
        with _mp.workdps(digits):
            found = self._function(*(_mp.mpf(x.p) / x.q for x in meant))
            if not all(x is not None and _mp.isfinite(x) for x in found):
                raise ArithmeticError("a formula has no finite value here.")
            return [mpmath.mpmathify(_mp.convert(x)) for x in found]


@functools.lru_cache(maxsize=4096)
def _degree(part: sp.Expr) -> float:
    """Return the highest degree of a term, as it is written, or infinity if it is not rational."""
    if part.is_Symbol or part.is_Rational:
        return int(part.is_Symbol)
    if part.is_Pow and part.exp.is_Integer and abs(part.exp.p) <= _MAX_EXACT_DEGREE:
        return abs(part.exp.p) * _degree(part.base)
    if part.is_Add or part.is_Mul:
        return (max if part.is_Add else sum)(map(_degree, part.args))
    return math.inf


def _in_own_context(name: str) -> Any:
    """Return the private twin of one of mpmath's names. A tower of powers is refused."""
    found: Any = getattr(_mp, MPMATH_TRANSLATIONS.get(name, name), None)

    def checked(x: Any) -> Any:
        if _mp.mag(x) > _MAX_BITS:
            raise OverflowError(f"the argument of {name} is too large here.")
        return found(x)

    return checked if name in _COSTLY else found


def _settled(coarse: Any, fine: Any) -> Any:
    """Return a value from two precisions, or None if more digits are needed to tell."""
    if coarse.imag or fine.imag:
        parts = _settled(coarse.real, fine.real), _settled(coarse.imag, fine.imag)
        return None if None in parts else mpmath.mpc(*parts) if parts[1] else parts[0]
    if abs(coarse - fine) <= 1e-9 * abs(fine):
        return fine.real
    shrank = not coarse or not fine or -1000 < mpmath.log10(abs(fine / coarse)) < -15
    return mpmath.mpf(0) if shrank else None
