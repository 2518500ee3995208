"""Rewriting a formula so that floating point gets its value, wherever it has one.

Generated code and the analysis both evaluate `stable(expression)`. For a derivative they evaluate
`stable` of the derivative of `regular(expression)`, since a removable singularity is plain to see
only before it is differentiated. Both results are for evaluation alone, not for algebra.
"""

from collections.abc import Collection
from typing import Any

import sympy as sp

from modelc.algebra.floating.overflow import (
    accurate_function,
    divide_through,
    rewrite,
    scale_powers,
    turn_over,
)
from modelc.algebra.floating.removable import remove_singularities


def regular(expression: Any, variables: Collection[sp.Symbol]) -> Any:
    """Return a form whose derivatives by `variables` have no 0/0 where they have a value."""
    if _is_plain(expression):
        return expression
    turned = rewrite(expression, lambda part: divide_through(turn_over(part, variables)))
    return remove_singularities(turned)


def stable(expression: Any) -> Any:
    """Return an equal expression that avoids inf/inf, 0/0 and needless cancellation."""
    if _is_plain(expression):
        return expression
    bounded = rewrite(expression, lambda part: divide_through(scale_powers(turn_over(part))))
    return rewrite(remove_singularities(bounded), accurate_function)


def _is_plain(expression: sp.Basic) -> bool:
    """Whether it has no function, no high power and no quotient that could be 0/0 on a line."""
    parts = expression.atoms(sp.Function, sp.Pow)
    return all(
        part.is_Pow
        and part.exp.is_Integer
        and abs(part.exp) < 5
        and not (part.exp < 0 and part.base.is_Add and len(part.free_symbols) == 1)
        for part in parts
    ) and not _divides_difference(expression, {bool(part.exp > 0) for part in parts})


def _divides_difference(expression: sp.Basic, signs: set[bool]) -> bool:
    """Whether a quotient has a difference of powers as a factor, as ((1 + x)^3 - 1) / x has."""
    return len(signs) == 2 and any(
        base.is_Add
        and any(term.could_extract_minus_sign() for term in base.args)
        and any(power.exp > 0 for power in base.atoms(sp.Pow))
        for product in expression.atoms(sp.Mul)
        if any(factor.is_Pow and factor.exp < 0 for factor in product.args)
        for base, _ in (factor.as_base_exp() for factor in product.args)
    )
