"""The terms and factors of sympy expressions, in the same order on every run."""

import functools
import math
from collections.abc import Collection, Iterable, Mapping
from typing import Any

import sympy as sp

from modelc.limits import TooLarge

Terms = dict[sp.Expr, sp.Expr]  # Each monomial's coefficient.

MAX_TERMS = 5000
MAX_DEGREE = 200  # A higher power is left as it is, like a function.


def ordered(expressions: Iterable[Any]) -> list[Any]:
    """Sort expressions in a way that does not depend on the hash seed."""
    return sorted(expressions, key=sp.default_sort_key)


def relabelled(expression: Any, new: Mapping[Any, sp.Expr]) -> Any:
    """Do as `xreplace`, where that gives symbols other names or writes numbers another way.

    No terms can then merge, so a sum of monomials need only be sorted again. That is several times
    quicker than sympy's way, which deduces all that it can about each coefficient.
    """

    def put(part: sp.Basic) -> sp.Basic:
        if part in new:
            return new[part]
        args = tuple(map(put, part.args))
        if all(a is b for a, b in zip(args, part.args, strict=True)):
            return part
        if not (part.is_Add or part.is_Mul):
            return part.func(*args)
        first = int(args[0].is_Number)
        kept = all(
            type(a) is type(b) and (a.is_Symbol or a.is_Pow or (a.is_Mul and part.is_Add))
            for a, b in zip(args[first:], part.args[first:], strict=True)
        )
        if not kept or args[0] in (sp.S.Zero, sp.S.One):
            return part.func(*args)
        rest = sorted(args[first:], key=functools.cmp_to_key(sp.Basic.compare))
        return part.func(*args[:first], *rest, evaluate=False)

    return put(expression) if isinstance(expression, sp.Expr) else expression.xreplace(new)


def is_whole_power(part: sp.Expr) -> bool:
    """Tell whether `part` is a power that can be multiplied out."""
    return bool(part.is_Pow and part.exp.is_Integer and 0 < part.exp <= MAX_DEGREE)


def has_high_power(expression: sp.Expr) -> bool:
    """Tell whether sympy would make a vast polynomial of `expression`, to factor or cancel it."""
    exponents = (part.exp.as_coeff_Mul()[0] for part in expression.atoms(sp.Pow, sp.exp))
    return any(x.is_Rational and abs(x.p) > 10 * MAX_DEGREE for x in exponents)


def multiply_out(expression: sp.Expr, limit: float = math.inf, degree: int = MAX_DEGREE) -> sp.Expr:
    """Expand products and powers up to `degree`, but no denominator or inside of a function.

    Raises:
        TooLarge: If a product has more terms than `limit`.
    """
    expression = sp.sympify(expression)
    if expression.is_Add:
        return sp.Add(*(multiply_out(part, limit, degree) for part in expression.args))
    if expression.is_Mul:
        sums = [multiply_out(factor, limit, degree) for factor in expression.args]
        if tuple(sums) == expression.args and not any(factor.is_Add for factor in sums):
            return expression
    elif is_whole_power(expression) and expression.base.is_Add and expression.exp <= degree:
        sums = [multiply_out(expression.base, limit, degree)] * int(expression.exp)
    else:
        return expression
    product = sp.Mul(*(factor for factor in sums if not factor.is_Add))
    for factor in (factor for factor in sums if factor.is_Add):
        if len(parts := sp.Add.make_args(product)) * len(factor.args) > limit:
            raise TooLarge
        product = sp.Add(*(a * b for a in parts for b in factor.args))
    return product


def terms(expression: sp.Expr) -> list[sp.Expr]:
    """Multiply out within limits. (1 - p)**100 stays whole, or floats would lose all its digits."""
    return [term for term in sp.Add.make_args(multiply_out(expression, MAX_TERMS, 8)) if term != 0]


def split(term: sp.Expr, variables: Collection[sp.Symbol]) -> tuple[sp.Expr, sp.Expr]:
    """Write a product as (the factors free of `variables`, the other factors)."""
    parts: tuple[list[sp.Expr], list[sp.Expr]] = ([], [])
    for factor in sp.Mul.make_args(term):
        parts[any(symbol in variables for symbol in factor.free_symbols)].append(factor)
    return sp.Mul(*parts[0]), sp.Mul(*parts[1])


def collect(expression: sp.Expr, variables: Collection[sp.Symbol]) -> Terms:
    """Group the terms of an expanded expression by their factors that hold any of `variables`."""
    wanted = set(variables)
    groups: dict[sp.Expr, list[sp.Expr]] = {}
    for coefficient, monomial in (split(term, wanted) for term in sp.Add.make_args(expression)):
        groups.setdefault(monomial, []).append(coefficient)
    sums = {monomial: sp.Add(*groups[monomial]) for monomial in ordered(groups)}
    return {monomial: total for monomial, total in sums.items() if total != 0}


def factors(monomial: sp.Expr) -> list[sp.Symbol] | None:
    """List a monomial's symbols, with repeats. Return None for anything but a monomial."""
    found: list[sp.Symbol] = []
    for factor in () if monomial == 1 else sp.Mul.make_args(monomial):
        base, power = factor.as_base_exp()
        if not (base.is_Symbol and power.is_Integer and 0 < power <= MAX_DEGREE):
            return None
        found += [base] * int(power)
    return found


def square_root(monomial: sp.Expr) -> sp.Expr | None:
    """Return the monomial whose square this is, if there is one."""
    symbols = factors(monomial)
    return sp.Mul(*symbols[::2]) if symbols is not None and symbols[::2] == symbols[1::2] else None


def quadratic_part(expression: sp.Expr, variables: Iterable[sp.Symbol]) -> sp.Matrix:
    """Return the symmetric A for which x'Ax is the part of `expression` of degree 2 in x."""
    place = {x: i for i, x in enumerate(variables)}
    matrix = sp.zeros(len(place))
    for monomial, coefficient in collect(expression, place).items():
        symbols = factors(monomial) or []
        if len(symbols) == 2:
            i, j = (place[x] for x in symbols)
            matrix[i, j] += coefficient / 2
            matrix[j, i] += coefficient / 2
    return matrix


def bilinear(left: Iterable[sp.Expr], matrix: sp.Matrix, right: Iterable[sp.Expr]) -> sp.Expr:
    """Return left' matrix right, expanded."""
    rows, columns = list(left), list(right)
    return multiply_out(sp.Add(*(rows[i] * q * columns[j] for (i, j), q in matrix.todok().items())))


def size(expression: sp.Expr) -> int:
    """Count the symbols and numbers that are written."""
    if expression.is_Pow and expression.exp == -1:
        return size(expression.base)
    if expression.is_Mul and expression.args[0] == -1:
        return sum(map(size, expression.args[1:]))
    return sum(map(size, expression.args)) if expression.args else 1


def named_size(expression: sp.Expr) -> float:
    """Return the `size` of a formula among others, where a short sum of gains will have a name."""
    if expression.is_Add and all(term.is_Symbol for term in expression.args):
        return 1 + len(expression.args) / 10
    if expression.is_Add or expression.is_Mul:
        return sum(named_size(part) for part in expression.args if part != -1)
    return (
        named_size(expression.base) + (expression.exp != -1)
        if expression.is_Pow
        else size(expression)
    )
