"""Printing a model's symbols, text and expressions as Python that numba compiles.

sympy orders terms by the names of their symbols, and rounding depends on that order. So the
compiler first replaces each symbol by one named after its position, and the user's names come back
only when code is printed: renaming a symbol cannot change a single bit of a result.
"""

import functools
import itertools
import json
import keyword
import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import sympy as sp
from sympy.printing.precedence import PRECEDENCE
from sympy.printing.str import StrPrinter

from modelc.algebra.terms import ordered, relabelled
from modelc.arguments import fresh_name
from modelc.errors import SpecError
from modelc.spec import Model, delayed, t
from modelc.spec.entries import MAX_TERMS
from modelc.spec.interpolation import Interpolated

_RESERVED = {
    *("t", "y", "lag", "p", "out", "np", "special", "abs", "Operator", "Setup", "Reading"),
    *("rolled", "shared", "slopes", "at", "range"),
}


def literal(text: str) -> str:
    """Return a Python string literal for any text."""
    return json.dumps(text, ensure_ascii=False) if text.isprintable() else ascii(text)


class Names:
    """The stand-ins for a model's symbols and delayed states, and what each is called in code.

    Attributes:
        states: The stand-in of each state, in order.
        parameters: The stand-in of each parameter, in order.
        identifiers: The name in code of each stand-in.
        curves: The name in code of each interpolated table that has been printed.
    """

    def __init__(self, model: Model) -> None:
        self.identifiers: dict[sp.Symbol, str] = {t: "t"}
        self.curves: dict[Any, str] = {}
        self._taken = set(_RESERVED)
        self._stand_ins: dict[sp.Expr, sp.Symbol] = {}
        # Names that are fine as they are come first, so that none is displaced by a repaired one.
        symbols = [*model.states, *model.parameters]
        words = {s: self._claim(s.name) for s in sorted(symbols, key=self._needs_repair)}
        self.parameters = [self._add("a", symbol, words[symbol]) for symbol in model.parameters]
        self.states = [self._add("b", symbol, words[symbol]) for symbol in model.states]

    def convert(self, expression: sp.Basic) -> sp.Basic:
        """Rewrite an expression of the model in stand-ins."""
        return relabelled(expression, self._stand_ins)

    def add_delayed(self, term: delayed, fallback: str) -> sp.Symbol:
        """Return the stand-in of a delayed state, named after its delay or else `fallback`."""
        if term not in self._stand_ins:
            state, delay = (self.identifiers.get(self.convert(part)) for part in term.args)
            self._add("c", term, self._claim(f"{state}_{delay or fallback}"))
        return self._stand_ins[term]

    def curve(self, function: Any) -> str:
        """Return the name of an interpolated table. No other name starts with an underscore."""
        if function not in self.curves:
            word = f"_{as_word(function.points.label)}_curve"
            taken = word in self.curves.values()
            self.curves[function] = f"{word}{len(self.curves)}" if taken else word
        return self.curves[function]

    def is_free(self, word: str) -> bool:
        """Whether code may use `word` for a variable of its own."""
        return word not in self._taken

    def free_word(self, stem: str, used: Iterable[str] = ()) -> str:
        """Return stem0, stem1, ...: the first that no symbol has, and that is not in `used`."""
        taken, words = set(used), (f"{stem}{k}" for k in itertools.count())
        return next(word for word in words if self.is_free(word) and word not in taken)

    def _add(self, kind: str, original: sp.Expr, word: str) -> sp.Symbol:
        stand_in = sp.Symbol(f"{kind}{len(self._stand_ins):06}", real=True)
        self._stand_ins[original], self.identifiers[stand_in] = stand_in, word
        return stand_in

    @staticmethod
    def _needs_repair(symbol: sp.Symbol) -> bool:
        return bool(as_word(symbol.name) != symbol.name or symbol.name in _RESERVED)

    def _claim(self, name: str) -> str:
        word = fresh_name(as_word(name), self._taken)
        self._taken.add(word)
        return word


def as_word(name: str) -> str:
    """Return the nearest identifier, in the normal form to which Python would reduce it."""
    letters = unicodedata.normalize("NFKC", name)
    word = "".join(c if f"a{c}".isidentifier() and c.isprintable() else "_" for c in letters)
    word = unicodedata.normalize("NFKC", re.sub("_+", "_", word).strip("_"))
    if not word.isidentifier():
        word = unicodedata.normalize("NFKC", f"v{word}")
    return f"{word}_" if keyword.iskeyword(word) else word


_NUMPY = {
    **{name: name for name in ("exp", "log", "sin", "cos", "tan", "sinh", "cosh", "tanh")},
    **{f"a{name}": f"arc{name}" for name in ("sin", "cos", "tan", "tan2", "sinh", "cosh", "tanh")},
    **{name: name for name in ("expm1", "log1p", "logaddexp")},
    **{"sign": "sign", "floor": "floor", "ceiling": "ceil", "Abs": "abs"},
}
_SPECIAL = {
    *("gamma", "loggamma", "polygamma", "beta", "erf", "erfc", "erfi", "Ei", "LambertW"),
    *("besselj", "bessely", "besseli", "besselk"),
}
# Functions that are printed in terms of others. {0}, {1} are the arguments, in brackets.
_FORMULAS = {
    "sec": "(1.0/np.cos({0}))",
    "csc": "(1.0/np.sin({0}))",
    "cot": "(1.0/np.tan({0}))",
    "sech": "(1.0/np.cosh({0}))",
    "csch": "(1.0/np.sinh({0}))",
    "coth": "(1.0/np.tanh({0}))",
    "acot": "np.arctan(1.0/{0})",
    "sinc": "np.sinc({0}/np.pi)",
    "frac": "({0} % 1.0)",
    "Mod": "({0} % {1})",
    "Heaviside": "(1.0 if {0} > 0.0 else 0.0 if {0} < 0.0 else {1})",
    "gate": "(0.0 if {0} < 0.0 else {1})",
    "blend": "({2} if abs({0}) <= {1} else {3})",
    "quotient": "({0}/{1})",
    "larger": "np.maximum(abs({0}), abs({1}))",
    "factorial": "special.gamma({0} + 1.0)",
    "lowergamma": "(special.gamma({0})*special.gammainc({0}, {1}))",
    "uppergamma": "(special.gamma({0})*special.gammaincc({0}, {1}))",
}


class gate(sp.Function):
    """`gate(x, value)` is 0 for x < 0, whether or not `value` is finite there."""

    def _eval_derivative(self, x: sp.Symbol) -> sp.Expr:
        slope = self.args[1].diff(x)
        return slope if slope == 0 else gate(self.args[0], slope)


def with_gates(expression: sp.Expr) -> sp.Expr:
    """Make Heaviside(x) switch off a factor that may overflow or be undefined, such as sqrt(x)."""

    def gated(product: sp.Mul) -> sp.Expr:
        powers = (power for power in product.atoms(sp.Pow) if not power.exp.is_Integer)
        if not product.has(sp.exp, sp.log) and not any(power.free_symbols for power in powers):
            return product
        steps = (factor for factor in product.args if isinstance(factor, sp.Heaviside))
        return functools.reduce(lambda value, step: gate(step.args[0], value), steps, product)

    if not expression.has(sp.Heaviside):
        return expression
    return expression.replace(lambda part: part.is_Mul, gated)


class Printer(StrPrinter):
    """Prints stand-ins by their identifiers, and notes whether `special` is needed."""

    printmethod = "_modelc_code"  # No object prints itself, so nothing unknown slips through.

    def __init__(self, identifiers: Mapping[sp.Symbol, str], curve: Callable[[Any], str]) -> None:
        super().__init__()
        self.identifiers = identifiers
        self.curve = curve
        self.uses_special = False

    def _print_Symbol(self, symbol: sp.Symbol) -> str:
        return self.identifiers[symbol]

    def _print_Float(self, number: sp.Expr) -> str:
        value = float(number)
        return repr(value) if abs(value) < float("inf") else self._refuse(number)

    _print_Integer = _print_Zero = _print_NumberSymbol = _print_Float
    _print_GoldenRatio = _print_EulerGamma = _print_Catalan = _print_Float
    _print_TribonacciConstant = _print_Float

    def _print_Rational(self, number: sp.Rational) -> str:
        small = max(abs(number.p), number.q) < 10**6
        return f"{number.p}.0/{number.q}.0" if small else self._print_Float(number)

    def _print_Pi(self, _: Any) -> str:
        return "np.pi"

    def _print_Exp1(self, _: Any) -> str:
        return "np.e"

    def _print_NaN(self, _: Any) -> str:
        return "np.nan"

    _print_ComplexInfinity = _print_ImaginaryUnit = _print_NaN

    def _print_Add(self, total: sp.Add, order: Any = None) -> str:
        if len(total.args) <= MAX_TERMS:
            return str(super()._print_Add(total, order))
        starts = range(0, len(total.args), MAX_TERMS)  # Python cannot compile a much longer sum.
        return " + ".join(f"({self._print(sp.Add(*total.args[k:][:MAX_TERMS]))})" for k in starts)

    def _print_Mul(self, product: sp.Mul) -> str:
        factor, rest = product.as_coeff_Mul()
        if factor.is_Rational and max(abs(factor.p), factor.q) > 2**53:
            product = sp.Mul(sp.Float(factor, 17), rest)  # Its parts alone might overflow.
        return str(super()._print_Mul(product))

    def _print_Pow(self, power: sp.Pow, rational: bool = False) -> str:
        base, exponent = power.args
        if exponent == sp.S.Half:
            return f"np.sqrt({self._print(base)})"
        if exponent == -sp.S.Half:
            return f"(1.0/np.sqrt({self._print(base)}))"
        if exponent == -1:
            return f"(1.0/{self._operand(base)})"
        if not base.free_symbols and not exponent.is_Integer:  # Python's ** could go complex.
            return f"np.power({self._print(base)}, {self._print(exponent)})"
        small_whole = exponent.is_Integer and 0 < exponent < 100
        return f"{self._operand(base)}**{exponent if small_whole else self._operand(exponent)}"

    def _operand(self, expression: sp.Expr) -> str:
        return str(self.parenthesize(expression, PRECEDENCE["Pow"]))

    def _print_Function(self, call: sp.Function) -> str:
        name = type(call).__name__
        if isinstance(call, Interpolated):
            text = f"{self.curve(call.func)}({self.stringify(call.args, ', ')})"
        elif name in _FORMULAS:
            text = _FORMULAS[name].format(*map(self._operand, call.args))
        elif name in _NUMPY:
            text = f"np.{_NUMPY[name]}({self.stringify(call.args, ', ')})"
        elif name in _SPECIAL:
            text = f"special.{name}({self.stringify(call.args, ', ')})"
        else:
            return self._refuse(call)
        self.uses_special |= "special." in text
        return text

    def _print_polynomial(self, call: sp.Function) -> str:
        u, (last, *terms) = self._operand(call.args[0]), call.args[:0:-1]
        text = self._print(last)
        for term in terms:
            text = f"{u}*({text})" if term == 0 else f"{self._print(term)} + {u}*({text})"
        return f"({text})"

    def _print_Heaviside(self, step: sp.Heaviside) -> str:
        if step.args[1] == sp.S.Half:
            return f"(0.5 + 0.5*np.sign({self._print(step.args[0])}))"
        return self._print_Function(step)

    def _print_LatticeOp(self, call: sp.Expr) -> str:
        function = "np.minimum" if isinstance(call, sp.Min) else "np.maximum"
        parts = map(self._print, ordered(call.args))
        return functools.reduce(lambda left, right: f"{function}({left}, {right})", parts)

    def _print_Piecewise(self, pieces: sp.Piecewise) -> str:
        branches = [
            self._print(value) + ("" if when is sp.true else f" if {self._print(when)}")
            for value, when in pieces.args
        ]
        if pieces.args[-1].cond is not sp.true:
            branches.append("np.nan")
        return f"({' else '.join(branches)})"

    def _print_Relational(self, relation: sp.Rel) -> str:
        return f"{self._print(relation.lhs)} {relation.rel_op} {self._print(relation.rhs)}"

    def _print_And(self, condition: sp.And) -> str:
        return f"({' and '.join(map(self._print, condition.args))})"

    def _print_Or(self, condition: sp.Or) -> str:
        return f"({' or '.join(map(self._print, condition.args))})"

    def _print_Not(self, condition: sp.Not) -> str:
        return f"(not {self._print(condition.args[0])})"

    def _print_ITE(self, choice: sp.ITE) -> str:
        return "({1} if {0} else {2})".format(*map(self._print, choice.args))

    def _refuse(self, expression: sp.Basic) -> str:
        names = {symbol: sp.Symbol(word) for symbol, word in self.identifiers.items()}
        raise SpecError(
            f"modelc cannot compile {expression.xreplace(names)}, which the model or its Jacobian "
            "needs.",
            "Write that term with the functions that the spec reference lists.",
        )

    _print_Basic = _print_Derivative = _print_Subs = _print_Integral = _print_Sum = _refuse
    _print_Infinity = _print_NegativeInfinity = _refuse
