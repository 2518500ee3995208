"""Derivatives of real expressions that may have corners and jumps."""

from collections.abc import Collection, Mapping

import sympy as sp

from modelc.algebra.terms import ordered


class Opaque(sp.Function):
    """A real term that counts as a variable of its own, whatever its arguments are."""

    is_real = True


class _Power(sp.Function):
    """x^k, with the derivative k x^(k-1). sympy's k x^k / x has no value at 0."""

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        base, exponent = self.args
        return exponent * _Power(base, exponent - 1) if argindex == 1 else self * sp.log(base)


def differentiate(expression: sp.Expr, variable: sp.Expr) -> sp.Expr:
    """Differentiate by a symbol or an `Opaque` term, holding all the others fixed.

    Symbols are taken as real, and a jump contributes nothing: the result holds between the jumps.
    """
    if not expression.has(variable):
        return sp.S.Zero
    leaves = [*expression.atoms(Opaque), *(s for s in expression.free_symbols if not s.is_real)]
    real = {leaf: sp.Dummy(real=True) for leaf in ordered(leaves)}
    smooth = expression.xreplace(real)
    smooth = smooth.replace(sp.Mod, lambda x, y: x - y * sp.floor(x / y))
    smooth = smooth.replace(sp.frac, lambda x: x - sp.floor(x))
    smooth = smooth.replace(sp.Abs, lambda x: x * sp.sign(x, evaluate=False))
    steps = smooth.atoms(sp.floor, sp.ceiling, sp.sign, sp.Heaviside)
    flat = {step: sp.Dummy(real=True) for step in ordered(steps)}
    smooth = smooth.xreplace(flat).replace(
        lambda part: part.is_Pow and not part.exp.is_Number, lambda part: _Power(*part.args)
    )
    slope = smooth.diff(real.get(variable, variable)).replace(_Power, sp.Pow)
    slope = slope.xreplace({dummy: step for step, dummy in flat.items()})
    return slope.xreplace({dummy: leaf for leaf, dummy in real.items()})


def _product(*factors: sp.Expr) -> sp.Expr:
    """Multiply, sparing sympy the factors 0 and 1, over which it takes long."""
    if sp.S.Zero in factors and all(map(_is_rational, factors)):
        return sp.S.Zero
    return sp.Mul(*(factor for factor in factors if factor is not sp.S.One))


def _is_rational(value: sp.Expr) -> bool:
    if value.is_Add or value.is_Mul or value.is_Pow:
        return all(map(_is_rational, value.args))
    return bool(value.is_Symbol or value.is_Rational)


class Expansion:
    """Values and first derivatives by `variables`, where the symbols in `at` have those values.

    One pass gives all the derivatives of an expression and shares its repeated parts, which makes
    a large sparse Jacobian far cheaper than differentiating entry by entry.
    """

    def __init__(
        self, variables: Collection[sp.Symbol], at: Mapping[sp.Symbol, sp.Expr] | None = None
    ) -> None:
        self._variables = frozenset(variables)
        self._at = at or {}
        self._known: dict[sp.Expr, tuple[sp.Expr, dict[sp.Symbol, sp.Expr]]] = {}

    def gradient(self, expression: sp.Expr) -> dict[sp.Symbol, sp.Expr]:
        """Return the derivatives that are not zero."""
        return {x: slope for x, slope in self._expand(expression)[1].items() if slope != 0}

    def value(self, expression: sp.Expr) -> sp.Expr:
        """Return the value."""
        return self._expand(expression)[0]

    def _expand(self, expression: sp.Expr) -> tuple[sp.Expr, dict[sp.Symbol, sp.Expr]]:
        if expression not in self._known:
            self._known[expression] = self._derive(expression)
        return self._known[expression]

    def _derive(self, expression: sp.Expr) -> tuple[sp.Expr, dict[sp.Symbol, sp.Expr]]:
        if expression.is_Atom:
            slopes = {expression: sp.S.One} if expression in self._variables else {}
            return self._place(expression), slopes
        power = expression.is_Pow and self._variables.isdisjoint(expression.exp.free_symbols)
        if not (expression.is_Add or expression.is_Mul or power):
            used = sorted(expression.free_symbols & self._variables, key=str)
            slopes = {x: self._place(differentiate(expression, x)) for x in used}
            return self._place(expression), slopes
        values = [self.value(part) for part in expression.args]
        sums: dict[sp.Symbol, list[sp.Expr]] = {}
        for i, part in enumerate(expression.args):
            if not (inner := self.gradient(part)):
                continue
            if power:
                outer = values[1] * values[0] ** (values[1] - 1)
            else:
                outer = _product(*values[:i], *values[i + 1 :]) if expression.is_Mul else sp.S.One
            for x, slope in inner.items():
                sums.setdefault(x, []).append(_product(outer, slope))
        value = _product(*values) if expression.is_Mul else expression.func(*values)
        return value, {x: sp.Add(*parts) for x, parts in sums.items()}

    def _place(self, expression: sp.Expr) -> sp.Expr:
        try:
            return expression.xreplace(self._at)
        except (TypeError, ValueError):  # A comparison with 0/0.
            return sp.nan
