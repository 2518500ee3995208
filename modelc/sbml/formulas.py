"""From libsbml's trees of MathML to sympy. No text is ever parsed or evaluated."""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import libsbml
import sympy as sp

from modelc.algebra.numbers import MAX_ARGUMENT
from modelc.arguments import as_float
from modelc.spec import delayed
from modelc.spec.entries import MAX_TERMS, is_too_large

MAX_EXTREMA, MAX_XOR = 100, 6
AVOGADRO = 6.02214179e23  # As SBML level 3 defines it.


class Unreadable(Exception):
    """A formula has no meaning here. The message goes on from "The rate of r1 "."""


class rate_of(sp.Function):
    """SBML's rateOf, until the equations are known."""

    nargs = 1


def _truncated(x: sp.Expr) -> sp.Expr:
    return sp.Piecewise((sp.floor(x), x >= 0), (sp.ceiling(x), True))


def _exclusive_or(*parts: Any) -> Any:
    if len(parts) > MAX_XOR:  # Written with `and` and `or`, it doubles with each argument.
        raise Unreadable(f"takes the xor of over {MAX_XOR} conditions, the limit")
    return sp.to_nnf(sp.Xor(*parts), simplify=False)


# The functions that MathML and sympy both have, by MathML's names.
SHARED: dict[str, Any] = {
    **{name: getattr(sp, name) for name in ("exp", "floor", "ceiling")},
    **{
        f"{f}{h}": getattr(sp, f"{f}{h}")
        for f in ("sin", "cos", "tan", "sec", "csc", "cot")
        for h in ("", "h")
    },
    **{f"arc{f}{h}": getattr(sp, f"a{f}{h}") for f in ("sin", "cos", "tan") for h in ("", "h")},
    **{"arccot": sp.acot, "abs": sp.Abs, "ln": sp.log, "min": sp.Min, "max": sp.Max},
}
RELATIONS = {"eq": sp.Eq, "neq": sp.Ne, "gt": sp.Gt, "geq": sp.Ge, "lt": sp.Lt, "leq": sp.Le}


def _by_type(prefix: str, table: Mapping[str, Any]) -> dict[int, Any]:
    return {getattr(libsbml, f"AST_{prefix}{name.upper()}"): f for name, f in table.items()}


_NUMERIC = {
    **_by_type("FUNCTION_", SHARED),
    **_by_type(
        "FUNCTION_",
        {
            "arcsec": lambda x: sp.acos(1 / x),
            "arccsc": lambda x: sp.asin(1 / x),
            "arcsech": lambda x: sp.acosh(1 / x),
            "arccsch": lambda x: sp.asinh(1 / x),
            "arccoth": lambda x: sp.atanh(1 / x),
            "log": lambda base, x: sp.log(x) / sp.log(base),
            "root": lambda degree, x: applied(sp.Pow, x, 1 / degree),
            "quotient": lambda a, b: _truncated(a / b),
            "rem": lambda a, b: a - b * _truncated(a / b),
            "factorial": sp.factorial,
            "power": sp.Pow,
            "delay": delayed,
            "rate_of": rate_of,
        },
    ),
    libsbml.AST_PLUS: sp.Add,
    libsbml.AST_TIMES: sp.Mul,
    libsbml.AST_MINUS: lambda *x: -x[0] if len(x) == 1 else x[0] - x[1],
    libsbml.AST_POWER: sp.Pow,
}
_LOGICAL = _by_type(
    "LOGICAL_",
    {
        "and": sp.And,
        "or": sp.Or,
        "not": sp.Not,
        "xor": _exclusive_or,
        "implies": lambda a, b: ~a | b,
    },
)
_ASSOCIATIVE = (libsbml.AST_PLUS, libsbml.AST_TIMES)
_RELATIONAL = _by_type("RELATIONAL_", RELATIONS)
_CONSTANTS = {
    **_by_type("CONSTANT_", {"e": sp.E, "pi": sp.pi, "true": sp.true, "false": sp.false}),
    libsbml.AST_NAME_AVOGADRO: sp.Float(AVOGADRO),
}


def number(value: float) -> sp.Expr:
    """Return a number of the file. A whole one is exact, so that x^2.0 stays a polynomial."""
    whole = abs(value) < 2**53 and value == int(value)
    return sp.Integer(int(value)) if whole else sp.Float(value)


def applied(function: Callable[..., Any], *arguments: Any) -> Any:
    """Call one of sympy's functions, without letting it work out a huge number exactly."""
    if function in (sp.Min, sp.Max):  # sympy compares every pair.
        count = sum(len(x.args) if x.func is function else 1 for x in arguments)
        if count > MAX_EXTREMA:
            raise Unreadable(f"takes the min or max of over {MAX_EXTREMA} values, the limit")
    growing = function in (sp.Pow, sp.factorial, sp.gamma, sp.exp)
    if growing and arguments[-1].is_number:
        size = max(1, abs(as_float(arguments[-1])))
        numbers = [x for x in arguments[0].atoms(sp.Rational) if function is sp.Pow]
        bits = sum(max(abs(x.p), x.q).bit_length() - 1 for x in numbers)
        if size * max(bits, 1) > MAX_ARGUMENT:
            arguments = (*arguments[:-1], sp.N(arguments[-1], 17))
    result = function(*arguments)
    if growing:
        for value in result.atoms(sp.Float):
            if math.isinf(as_float(value)):
                raise Unreadable("holds a number beyond floating point")
    return result


def as_number(value: Any) -> sp.Expr:
    """Read true as 1 and false as 0, as SBML does."""
    return value if isinstance(value, sp.Expr) else sp.Piecewise((1, value), (0, True))


def as_condition(value: Any) -> Any:
    """Read any number but 0 as true, as SBML does."""
    if isinstance(value, sp.Piecewise):
        rest = sp.false
        for result, test in reversed(value.args):
            rest = (test & as_condition(result)) | (~test & rest)
        return rest
    return sp.Ne(value, 0) if isinstance(value, sp.Expr) else value


class Formulas:
    """Reads the formulas of one model.

    Attributes:
        functions: libsbml's definition of each function, or else the function of sympy that it is.
        time: SBML's time, which starts at 0.
    """

    def __init__(self, functions: Mapping[str, Any], time: sp.Expr) -> None:
        self.functions, self.time = functions, time

    def read(self, node: Any, names: Mapping[str, Any]) -> Any:
        """Return the number or the condition that a tree stands for."""
        kind = node.getType()
        if kind in _CONSTANTS:
            return _CONSTANTS[kind]
        if kind == libsbml.AST_NAME_TIME:
            return self.time
        if node.isNumber():
            return _literal(node)
        if kind == libsbml.AST_NAME:
            if node.getName() not in names:
                raise Unreadable(f"uses {node.getName()}, which the model does not define")
            return names[node.getName()]
        if kind == libsbml.AST_DIVIDE:  # Whole, or sympy would multiply out 2 (a + b) / c.
            above, below = (
                [as_number(self.read(factor, names)) for factor in _factors(node.getChild(k))]
                for k in (0, 1)
            )
            return sp.Mul(*above, *(1 / factor for factor in below))
        if kind == libsbml.AST_FUNCTION_PIECEWISE and node.getNumChildren() > 2 * MAX_TERMS:
            raise Unreadable(f"has over {MAX_TERMS:,} pieces, the limit")
        parts = [self.read(child, names) for child in _arguments(node)]
        try:
            return self._combine(node, parts)
        except (TypeError, ValueError, IndexError) as error:
            raise Unreadable(f"has no real value in its {_name(node)}") from error

    def _combine(self, node: Any, parts: list[Any]) -> Any:
        kind = node.getType()
        if kind in _NUMERIC:
            return applied(_NUMERIC[kind], *map(as_number, parts))
        if kind in _LOGICAL:
            return _LOGICAL[kind](*map(as_condition, parts))
        if kind in _RELATIONAL:
            return sp.And(*(_related(kind, *pair) for pair in itertools.pairwise(parts)))
        if kind == libsbml.AST_FUNCTION_PIECEWISE:
            tests = [*map(as_condition, parts[1::2]), True]
            return sp.Piecewise(*zip(map(as_number, parts[::2]), tests, strict=False))
        if kind == libsbml.AST_FUNCTION and node.getName() in self.functions:
            return self._call(self.functions[node.getName()], parts)
        raise Unreadable(f"uses {_name(node)}, which modelc does not have")

    def _call(self, function: Any, parts: list[Any]) -> Any:
        if callable(function):
            return applied(function, *map(as_number, parts))
        if function.getBody() is None:
            raise Unreadable(f"calls the function {function.getId()}, which has no formula")
        names = [function.getArgument(k).getName() for k in range(function.getNumArguments())]
        value = self.read(function.getBody(), dict(zip(names, parts, strict=True)))
        if is_too_large(value, 0):
            raise Unreadable(f"is too large once {function.getId()} is written out")
        return value


def _name(node: Any) -> str:
    return str(node.getName() or node.getOperatorName() or "operation")


def _related(kind: int, left: Any, right: Any) -> Any:
    left, right = as_number(left), as_number(right)
    if left.is_number and right.is_number:  # sympy would find 0.5 and 1/2 unequal.
        left, right = sp.N(left), sp.N(right)
    return _RELATIONAL[kind](left, right)


def _literal(node: Any) -> sp.Expr:
    if node.isRational():
        return sp.Rational(node.getNumerator(), node.getDenominator())
    if node.getType() == libsbml.AST_REAL_E:  # libsbml would round twice.
        digits, _, power = repr(node.getMantissa()).partition("e")
        if digits[-1].isdigit():
            return number(float(f"{digits}e{int(power or 0) + node.getExponent()}"))
    return number(node.getValue())


def _arguments(node: Any) -> Iterator[Any]:
    """Yield a node's children. libsbml holds a long sum or product as pairs within pairs."""
    kind, waiting = node.getType(), [node]
    while waiting:
        part = waiting.pop()
        if part is node or (part.getType() == kind and kind in _ASSOCIATIVE):
            waiting += map(part.getChild, reversed(range(part.getNumChildren())))
        else:
            yield part


def _factors(node: Any) -> Iterable[Any]:
    return _arguments(node) if node.getType() == libsbml.AST_TIMES else [node]
