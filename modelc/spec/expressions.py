"""What an expression in a spec may contain, and from notation such as S(t) to plain symbols."""

from collections.abc import Callable, Collection, Container
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef, UndefinedFunction
from sympy.matrices.expressions.matexpr import MatrixElement

from modelc.algebra.derivatives import Opaque, differentiate as differentiate
from modelc.algebra.numbers import exact as exact
from modelc.algebra.switches import switch_levels as switch_levels, t as t


class delayed(Opaque):
    """`delayed(x, tau)` is x(t - tau), where tau >= 0 is an expression in parameters."""

    nargs = 2

    def _eval_evalf(self, precision: int) -> None:
        return None

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        state, delay = self.args
        inner = (
            printer._print(state) if state.is_Symbol else rf"\left[{printer._print(state)}\right]"
        )
        text = rf"{inner}\left(t - {printer.parenthesize(delay, 45)}\right)"
        return text if exp is None else f"{text}^{{{exp}}}"


class GivenFunction(sp.Function):
    """A function of time whose values come with the model. See `interpolation.py`."""


FUNCTIONS = (
    *(sp.exp, sp.log, sp.sin, sp.cos, sp.tan, sp.sec, sp.csc, sp.cot, sp.sinc),
    *(sp.asin, sp.acos, sp.atan, sp.atan2, sp.acot),
    *(sp.sinh, sp.cosh, sp.tanh, sp.sech, sp.csch, sp.coth, sp.asinh, sp.acosh, sp.atanh),
    *(sp.Piecewise, sp.Heaviside, sp.Min, sp.Max, sp.Abs, sp.sign),
    *(sp.floor, sp.ceiling, sp.frac, sp.Mod),
    *(sp.gamma, sp.loggamma, sp.polygamma, sp.factorial, sp.beta, sp.lowergamma, sp.uppergamma),
    *(sp.erf, sp.erfc, sp.erfi, sp.Ei, sp.LambertW),
    *(sp.besselj, sp.bessely, sp.besseli, sp.besselk),
)
_GRAMMAR = (
    *(sp.Symbol, sp.Rational, sp.Float, sp.NumberSymbol, sp.Add, sp.Mul, sp.Pow),
    *(delayed, GivenFunction),
    *(sp.Rel, sp.And, sp.Or, sp.Not, sp.ITE, sp.logic.boolalg.BooleanAtom),
    sp.functions.elementary.piecewise.ExprCondPair,
)


def is_supported(part: sp.Basic) -> bool:
    """Whether modelc can compile an operation or an atom of this class."""
    return isinstance(part, FUNCTIONS + _GRAMMAR)


def first_unsupported(expression: sp.Basic) -> sp.Basic | None:
    """Return the outermost part of `expression` that modelc cannot compile, if there is one."""
    parts = sp.preorder_traversal(expression)
    return next((part for part in parts if not is_supported(part)), None)


def unify_time(expression: sp.Basic) -> sp.Basic:
    """Replace every symbol called t, whatever its assumptions, by modelc's own."""
    others = {s: t for s in expression.atoms(sp.Symbol) if s.name == "t" and s != t}
    return expression.xreplace(others) if others else expression


def as_real(expression: sp.Expr) -> sp.Expr:
    """Undo sympy's care for complex symbols: it writes abs(exp(x)) as exp(re(x))."""
    parts = (part for part in expression.atoms(sp.re, sp.im) if part.args[0].is_Symbol)
    return expression.xreplace({x: x.args[0] if x.func is sp.re else sp.S.Zero for x in parts})


def rejoin_exponentials(expression: sp.Expr) -> sp.Expr:
    """Undo sympy's rewriting of exp(2020.0 - t) as 1.9e877 exp(-t), which floats cannot hold."""

    def rejoin(product: sp.Mul) -> sp.Expr:
        number, rest = product.as_coeff_Mul()
        power = next((factor for factor in product.args if isinstance(factor, sp.exp)), None)
        if power is None or not number.is_Float or 1e-17 < abs(number) < 1e17:
            return product
        shift = sp.Rational(f"{float(sp.log(abs(number))):.15g}")  # A rational stays inside.
        others = (factor for factor in sp.Mul.make_args(rest) if factor != power)
        return sp.Mul(sp.sign(number), *others, sp.exp(power.args[0] + shift))

    return (
        expression.replace(lambda part: part.is_Mul, rejoin)
        if expression.has(sp.exp)
        else expression
    )


def distribute_delays(expression: sp.Expr, states: Collection[sp.Symbol]) -> sp.Expr:
    """Make each `delayed` hold a single state: (x y)(t - a) becomes x(t - a) y(t - a)."""

    def shift(inner: sp.Expr, delay: sp.Expr) -> sp.Expr:
        if delay.is_zero:
            return inner
        earlier = {x: delayed(x, delay) for x in inner.free_symbols if x in states}
        earlier |= {d: delayed(d.args[0], d.args[1] + delay) for d in inner.atoms(delayed)}
        return inner.xreplace({t: t - delay, **earlier})

    return replace_delayed(expression, shift) if expression.has(delayed) else expression


def replace_delayed(expression: Any, change: Callable[[sp.Expr, sp.Expr], sp.Expr]) -> Any:
    """Replace each `delayed(x, tau)` by `change(x, tau)`, innermost first."""
    # By default sympy skips an outer call that has come to equal the inner one that it held.
    return expression.replace(delayed, change, simultaneous=False)


def undelayed(expression: Any) -> Any:
    """Put each state in place of its delayed values, as at rest."""
    return replace_delayed(expression, lambda x, _: x)


_INDEXED = (sp.Indexed, MatrixElement)
_MAX_SUMMED = 100_000  # Operations in one Sum or Product, once it is written out.


def as_symbol(given: Any) -> Any:
    """Return the symbol that S(t), S or x[0] stands for. Anything else is left as it is."""
    if isinstance(given, _INDEXED):
        assumptions = given.assumptions0 if isinstance(given, sp.Indexed) else {}
        return sp.Symbol(str(given), **assumptions)
    applied = isinstance(given, AppliedUndef) and unify_time(given).args == (t,)
    return sp.Symbol(given.name) if applied or isinstance(given, UndefinedFunction) else given


def in_symbols(expression: Any, states: Container[str]) -> Any:
    """Rewrite S(t) as S, S(t - tau) as delayed(S, tau) and x[0] as a symbol, and write out sums."""
    expression = unify_time(expression)
    if not expression.has(AppliedUndef, sp.Sum, sp.Product, *_INDEXED):
        return expression
    expression = expression.replace(
        lambda part: isinstance(part, sp.Sum | sp.Product), _written_out
    )
    plain = {part: as_symbol(part) for part in expression.atoms(*_INDEXED)}
    for call in expression.atoms(AppliedUndef):
        if call.name in states and len(call.args) == 1 and call.args[0].has(t):
            state, delay = sp.Symbol(call.name), (t - call.args[0]).xreplace(plain)
            plain[call] = state if delay.is_zero else delayed(state, delay)
    return expression.xreplace(plain)


def _written_out(total: sp.Expr) -> sp.Expr:
    """Return a Sum or Product term by term, if its limits are numbers."""
    join = sp.Add if isinstance(total, sp.Sum) else sp.Mul
    body = total.function
    for index, low, high in total.limits:
        if not (low.is_Integer and high.is_Integer and low <= high + 1):
            return total
        if (high - low) * (sp.count_ops(body) + 1) > _MAX_SUMMED:
            return total
        body = join(*(body.xreplace({index: sp.Integer(k)}) for k in range(low, high + 1)))
    return body
