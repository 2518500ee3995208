"""What the rewritings are made of: functions that sympy leaves alone, and ways to take apart."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import sympy as sp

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
