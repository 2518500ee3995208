"""Finding the values other than 0 that a state's own equation may not let it pass.

They are the roots of the factors of its right side, and the edges of that side's domain. A value
too many does no harm: the solver asks the equation before it holds a state back.
"""

from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

import sympy as sp

from modelc.algebra.numbers import exact
from modelc.algebra.polynomials import factored

_MOST_STATES, _MOST_TERMS, _HIGHEST_POWER = 60, 12, 6  # For sums to be factorised.


class Barrier(NamedTuple):
    """A value, and the rate in f = (y - value) rate if f has that factor."""

    state: int
    value: sp.Expr
    rate: sp.Expr | None


def find_barriers(
    rhs: Sequence[sp.Expr], states: Sequence[sp.Symbol], parameters: Collection[sp.Symbol]
) -> list[Barrier]:
    """Return the barriers, those with a rate first."""
    found: list[Barrier] = []
    for place, (y, f) in enumerate(zip(states, rhs, strict=True)):
        search = _Search(y, frozenset(parameters), len(states) <= _MOST_STATES)
        rates = dict.fromkeys(search.edges(f)) | search.factors(f)
        found += [Barrier(place, x, rate) for x, rate in rates.items() if _may_be_real(x)]
    return sorted(found, key=lambda barrier: barrier.rate is None)


def _may_be_real(value: sp.Expr) -> bool:
    return bool(value != 0 and not value.has(sp.I, sp.zoo, sp.oo, -sp.oo, sp.nan))


class _Search(NamedTuple):
    y: sp.Symbol
    parameters: frozenset[sp.Symbol]
    thorough: bool

    def is_own(self, part: sp.Basic) -> bool:
        """Whether `part` depends on y, and otherwise only on parameters."""
        return bool(part.free_symbols - self.parameters == {self.y})

    def factors(self, f: sp.Expr) -> dict[sp.Expr, sp.Expr | None]:
        """Return the values of y at which f vanishes whatever else is, each with its rate."""
        if not f.has(self.y):
            return {}
        if f.is_Mul:
            return {
                value: None if rate is None else sp.Mul(*f.args[:k], rate, *f.args[k + 1 :])
                for k, factor in enumerate(f.args)
                for value, rate in self.factors(factor).items()
            }
        if f.is_Pow and f.exp.is_Integer and f.exp > 0:
            rest = f.base ** (f.exp - 1)
            return {x: None if r is None else r * rest for x, r in self.factors(f.base).items()}
        if isinstance(f, sp.Piecewise):
            conditions = [piece.cond for piece in f.args]
            return {
                value: None if None in rates else sp.Piecewise(*zip(rates, conditions, strict=True))
                for value, rates in self._common([piece.expr for piece in f.args]).items()
            }
        if not f.is_Add:
            return dict.fromkeys(self._inverted(f))
        common = self._common(f.args)
        return {x: None if None in r else sp.Add(*r) for x, r in common.items()} or self._of_sum(f)

    def edges(self, f: sp.Expr) -> Iterator[sp.Expr]:
        """Yield the roots of what is under a root or a logarithm, or saturates: (1-y)/(K+1-y)."""
        for part in sp.preorder_traversal(f) if f.has(sp.Pow, sp.log) else ():
            if isinstance(part, sp.log) or (part.is_Pow and not part.exp.is_Integer):
                yield from self.factors(part.args[0])
            elif part.is_Mul and any(
                x.is_Pow and x.exp.is_negative and x.base.is_Add and self.is_own(x)
                for x in part.args
            ):
                yield from self.factors(part)

    def _common(self, parts: Sequence[sp.Expr]) -> dict[sp.Expr, list[sp.Expr | None]]:
        """Return the roots that all the parts have, each with the parts' rates."""
        if not all(part == 0 or part.has(self.y) for part in parts):
            return {}
        found: list[dict[sp.Expr, sp.Expr | None] | None] = []
        for part in parts:
            found.append(self.factors(part) if part != 0 else None)
            if found[-1] == {}:
                return {}
        first, *others = [roots for roots in found if roots is not None] or [{}]
        shared = [value for value in first if all(value in roots for roots in others)]
        return {x: [roots[x] if roots else sp.S.Zero for roots in found] for x in shared}

    def _of_sum(self, f: sp.Expr) -> dict[sp.Expr, sp.Expr | None]:
        y = self.y
        if not (self.thorough or self.is_own(f)):
            return {}
        constant, rest = f.as_independent(y, as_Add=True)
        # What a term without y holds must also meet y, or it could not cancel.
        if not constant.free_symbols - self.parameters <= rest.free_symbols:
            return {}
        small = len(f.args) <= _MOST_TERMS and all(
            power.exp.is_Integer and abs(power.exp) <= _HIGHEST_POWER
            for power in f.atoms(sp.Pow)
            if power.has(y)
        )
        if self.is_own(f) and small and f.is_polynomial(y) and f.diff(y).diff(y).diff(y) == 0:
            return self._of_quadratic(f)
        if small and self.thorough and self._may_factorise(f):
            product = factored(exact(f))
            if not product.is_Add and any(x.has(y) and x != y for x in _own_parts(self, product)):
                return _Search(y, self.parameters, False).factors(product)
        return dict.fromkeys(self._inverted(f))

    def _may_factorise(self, f: sp.Expr) -> bool:
        """Whether f is small, and each thing that varies stands beside two powers of y."""
        beside: dict[frozenset[sp.Symbol], int] = {}
        for term in f.args:
            key = frozenset(term.free_symbols - self.parameters - {self.y})
            beside[key] = beside.get(key, 0) + (2 if term.has(sp.Add) else 1)
        return min(beside.values()) > 1 and sp.count_ops(f) <= 5 * _MOST_TERMS

    def _of_quadratic(self, f: sp.Expr) -> dict[sp.Expr, sp.Expr | None]:
        y = self.y
        c, b, a = (f.diff(y, k).xreplace({y: 0}) / max(k, 1) for k in range(3))
        if a == 0:
            return {-c / b: b} if b != 0 else {}
        if c == 0:
            return {-b / a: a * y}
        root = sp.sqrt(factored(exact(b**2 - 4 * a * c))).replace(sp.Abs, lambda x: x)
        low, high = (factored(exact((-b + sign * root) / (2 * a))) for sign in (-1, 1))
        return {low: a * (y - high), high: a * (y - low)}

    def _inverted(self, f: sp.Expr) -> list[sp.Expr]:
        """Return the root of something in which y stands once, such as log(K / y)."""
        value = sp.S.Zero
        if not self.is_own(f) or f.count(self.y) != 1:
            return []
        while f != self.y:
            if f.is_Add or f.is_Mul:
                others, inner = f.as_independent(self.y, as_Add=f.is_Add)
                value, f = value - others if f.is_Add else value / others, inner
            elif f.is_Pow and f.base.has(self.y) and value != 0:
                value, f = value ** (1 / f.exp), f.base
            elif isinstance(f, sp.log | sp.exp):
                value, f = (sp.exp if f.func == sp.log else sp.log)(value), f.args[0]
            else:
                return []
        return [value] if value != 0 else []


def _own_parts(search: _Search, product: sp.Expr) -> list[sp.Expr]:
    return [x.as_base_exp()[0] for x in sp.Mul.make_args(product) if search.is_own(x)]
