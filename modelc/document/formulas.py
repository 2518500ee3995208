"""Expressions as authors write them, in plain text and in LaTeX.

Coefficients come before states and gains before losses. Nothing is expanded or collected, so the
spec's own grouping stays. This is the only module of the package that imports sympy.
"""

import functools
from collections.abc import Sequence
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef
from sympy.printing.latex import LatexPrinter
from sympy.printing.precedence import PRECEDENCE
from sympy.printing.str import StrPrinter

from modelc.document.blocks import Inline, Math
from modelc.document.names import is_greek, latex_name
from modelc.document.wording import number, typeset

_TYPED_DIGITS = 12  # A decimal with more than these was computed, not typed.


def text(expression: Any, states: Sequence[str] = ()) -> str:
    """Write an expression on one line."""
    return " ".join(Text(states).doprint(expression).split())


def latex(expression: Any, states: Sequence[str] = ()) -> str:
    """Typeset an expression or a matrix."""
    return str(_Latex(states).doprint(expression))


def stored(expression: Any) -> str:
    """Write an expression for JSON: in full, and as sympy would read it."""
    return " ".join(sp.sstr(decimals(expression), full_prec=False).split())


def decimals(expression: Any) -> Any:
    """Show a long fraction, which stands for a float of the spec, as a decimal again."""
    exponents = {power.exp for power in expression.atoms(sp.Pow)}
    long = (x for x in expression.atoms(sp.Rational) if x.q > 12 and x not in exponents)
    return expression.xreplace({x: sp.Float(x, 15) for x in long})


def signed(term: sp.Expr) -> tuple[bool, list[sp.Expr]]:
    """Return whether a term is a loss, and the factors of its size. (-a - b) x is a loss."""
    loss, factors = False, []
    for factor in sp.Mul.make_args(term):
        if factor.is_Add:
            negative = all(signed(part)[0] for part in factor.args)
        else:
            negative = bool(factor.is_Number and factor.is_extended_negative)
        loss ^= negative
        factors.append(-factor if negative else factor)
    return loss, [factor for factor in factors if factor is not sp.S.One]


def in_order(terms: Sequence[sp.Expr]) -> list[Inline]:
    """Write a sum whose terms keep their order, which sympy would forget."""
    parts: list[Inline] = []
    for term in (term for term in terms if term != 0):
        loss = bool(parts) and not term.is_Add and signed(term)[0]
        sign = " - " if loss else " + "
        if parts:
            parts.append(Math(sign, sign))
        parts.append(sp.Mul(*signed(term)[1]) if loss else term)
    return parts


def _degree(factor: sp.Expr) -> float:
    """Return a factor's power, but at least 1. A power such as s^alpha counts as 2."""
    if not factor.is_Pow or factor.base.is_number:
        return 1
    return max(1, float(factor.exp)) if factor.exp.is_Number else 2


def _is_decimal(x: sp.Expr) -> bool:
    """Say whether a number reads better with a point: 3/10 does, but 1/2 and 1/365 do not."""
    if not x.is_Rational or (x.q <= 4 and abs(x.p) < 10 * x.q):
        return bool(x.is_Float)
    if x.q == 1:
        return abs(x.p) >= 1e12
    return 10**20 % x.q == 0 or abs(x.p) * x.q > 10**4


def _decimal(x: sp.Expr) -> str:
    if x and not 1e-300 < abs(x) < 1e300:
        return typeset(str(sp.Float(x, 4)))
    typed = number(x, _TYPED_DIGITS)
    return typed if typed == number(x, 15) or float(typed) == float(x) else number(x)


@functools.lru_cache(maxsize=4096)
def _alphabetical(name: str) -> tuple[int, str]:
    """Sort Greek first, then small letters, then capitals, which are mostly states."""
    return (0 if is_greek(name) else 2 if name[:1].isupper() else 1), name


class _Author:
    """Orders the terms of sums and the factors of products, for either printer."""

    _print: Any
    parenthesize: Any

    def __init__(self, states: Sequence[str]) -> None:
        super().__init__()
        self._places = {name: place for place, name in enumerate(states)}

    def _symbols(self, part: sp.Expr) -> tuple[list[int], list[tuple[int, str]]]:
        """Return the places of the states in `part`, and the sorted names of the other symbols."""
        names = {str(getattr(symbol, "name", symbol)) for symbol in part.free_symbols}
        places = sorted(self._places[name] for name in names if name in self._places)
        return places, sorted(_alphabetical(name) for name in names if name not in self._places)

    def _factor_key(self, factor: sp.Expr) -> tuple[Any, ...]:
        """Coefficients, then states. Of each: numbers, symbols, delayed terms, brackets."""
        base = factor.base if factor.is_Pow else factor
        places, names = self._symbols(base)
        is_delayed = type(base).__name__ == "delayed"
        kind = factor.is_Number, factor.is_number, base.is_Symbol, is_delayed, True
        return bool(places), kind.index(True), places, names

    def _term_key(self, term: sp.Expr) -> tuple[Any, ...]:
        """Gains, then losses. Of each: sources, then contacts, then what is linear in a state."""
        loss, factors = signed(term)
        places, names = self._symbols(term)
        degree = sum(_degree(factor) for factor in factors if self._symbols(factor)[0])
        highest = max(map(_degree, factors), default=1)
        return loss, bool(places), not term.is_number, -degree, places, -highest, names

    def _print_Add(self, total: sp.Expr, order: Any = None) -> str:
        written = ""
        for term in sorted(total.args, key=self._term_key):
            loss, factors = signed(term)
            signs = (" + ", " - ") if written else ("", "-")
            sign = signs[1] if loss else signs[0]
            written += sign + self._product(factors)
        return written

    def _print_Mul(self, product: sp.Expr) -> str:
        loss, factors = signed(product)
        return f"-{self._product(factors)}" if loss else self._product(factors)

    def _product(self, factors: list[sp.Expr]) -> str:
        above, below = [], []
        for factor in sorted(factors, key=self._factor_key):
            if factor.is_Rational and not _is_decimal(factor):
                above += [sp.Integer(factor.p)] if factor.p != 1 else []
                below += [sp.Integer(factor.q)] if factor.q != 1 else []
            elif factor.is_Pow and factor.exp.is_Number and factor.exp < 0:
                below.append(factor.base if factor.exp == -1 else factor.base**-factor.exp)
            elif not (factor.is_Float and float(factor) == 1):
                above.append(factor)
        above = above or [sp.S.One]
        return self._fraction(above, below) if below else self._row(above)

    def _bracketed(self, factor: sp.Expr) -> str:
        bare = factor.is_Number and factor.is_extended_nonnegative and _is_decimal(factor)
        return self._print(factor) if bare else self.parenthesize(factor, PRECEDENCE["Mul"])

    def _row(self, factors: list[sp.Expr]) -> str:
        raise NotImplementedError

    def _fraction(self, above: list[sp.Expr], below: list[sp.Expr]) -> str:
        raise NotImplementedError


class Text(_Author, StrPrinter):
    """Writes plain text. A subclass can change how products and fractions are spelt."""

    def _row(self, factors: list[sp.Expr]) -> str:
        return "*".join(map(self._bracketed, factors))

    def _fraction(self, above: list[sp.Expr], below: list[sp.Expr]) -> str:
        under = self._row(below)
        return f"{self._row(above)}/{under if len(below) == 1 else f'({under})'}"

    def _print_Float(self, x: sp.Expr) -> str:
        return _decimal(x)

    def _print_Rational(self, x: sp.Expr) -> str:
        return _decimal(x) if _is_decimal(x) else str(x)

    _print_Integer = _print_Rational

    def _print_Relational(self, relation: sp.Rel) -> str:
        sign = "=" if relation.rel_op == "==" else relation.rel_op
        return f"{self._print(relation.lhs)} {sign} {self._print(relation.rhs)}"


class _Latex(_Author, LatexPrinter):
    def _row(self, factors: list[sp.Expr]) -> str:
        row = ""
        for factor in factors:
            written = self._bracketed(factor)
            if isinstance(factor, sp.Piecewise) and len(factors) > 1:
                written = rf"\left({written}\right)"
            wordy = any(word in row + written for word in (r"\mathrm", r"\text", r"\cdot"))
            gap = r" \cdot " if written[0].isdigit() else r" \, " if wordy else " "
            row += gap + written if row else written
        return row

    def _fraction(self, above: list[sp.Expr], below: list[sp.Expr]) -> str:
        top, bottom = (self._row(f) if f[1:] else self._print(f[0]) for f in (above, below))
        return rf"\frac{{{top}}}{{{bottom}}}"

    def _print_Symbol(self, symbol: sp.Symbol, style: str = "plain") -> str:
        return latex_name(symbol.name)

    def _print_Function(self, call: sp.Expr, exp: str | None = None) -> str:
        if not isinstance(call, AppliedUndef):
            return str(super()._print_Function(call, exp))
        arguments = ", ".join(map(self._print, call.args))
        return rf"{latex_name(call.name)}\left({arguments}\right)" + (f"^{{{exp}}}" if exp else "")

    def _print_Float(self, x: sp.Expr) -> str:
        written = _decimal(x)
        return getattr(written, "latex", written)

    def _print_Rational(self, x: sp.Expr) -> str:
        return self._print_Float(x) if _is_decimal(x) else str(super()._print_Rational(x))

    def _print_Pow(self, power: sp.Expr) -> str:
        if power.base.is_Number and _is_decimal(power.base):  # It may have a power of ten.
            return rf"\left({self._print(power.base)}\right)^{{{self._print(power.exp)}}}"
        return str(super()._print_Pow(power))
