"""Evaluating expressions and their derivatives in floating point.

The expressions' distinct parts are the nodes of a graph. Nodes of one depth and one kind are
evaluated together, and the chain rule is a few products of sparse matrices.
"""

import functools
import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import NDArray
from sympy.printing.numpy import SciPyPrinter

from modelc.algebra.derivatives import Expansion
from modelc.algebra.floating import stable
from modelc.algebra.numbers import substitute

Array = NDArray[Any]
Compiler = Callable[[tuple[sp.Expr, ...], tuple[sp.Symbol, ...]], Callable[[Array], Array]]


class Graph:
    """Sums, products and powers of `symbols`. Any other function is evaluated by `compiled`.

    Derivatives are by the first `count` symbols.
    """

    def __init__(
        self,
        expressions: Sequence[sp.Expr],
        symbols: tuple[sp.Symbol, ...],
        compiled: Compiler,
        count: int = 0,
    ) -> None:
        self._symbols, self._compiled, self._count = symbols, compiled, count
        self._nodes = {x: k for k, x in enumerate(symbols)}
        self._depths = [0] * len(symbols)
        self._numbers: dict[int, float] = {}
        self._functions: dict[int, sp.Expr] = {}
        self._steps: dict[tuple[int, str, int], list[list[int]]] = defaultdict(list)
        self._results = np.array([self._node(expression) for expression in expressions], int)
        self._layers = [(key[1], np.array(self._steps[key])) for key in sorted(self._steps)]
        self._blank = np.zeros(len(self._depths))
        self._blank[list(self._numbers)] = list(self._numbers.values())
        self._evaluate = compiled(tuple(self._functions.values()), symbols)

    def _node(self, part: sp.Expr) -> int:
        if (node := self._nodes.get(part)) is None:
            kind = "+" if part.is_Add else "*" if part.is_Mul else "^" if part.is_Pow else ""
            inner = [self._node(argument) for argument in part.args] if kind else []
            node = self._nodes[part] = len(self._depths)
            self._depths.append(1 + max((self._depths[k] for k in inner), default=0))
            if kind:
                self._steps[self._depths[node], kind, len(inner)].append([node, *inner])
            elif part.is_Rational:
                self._numbers[node] = float(part)
            else:
                self._functions[node] = part
        return node

    def _forward(self, point: Array) -> tuple[Array, Array]:
        """Return each node's value, and its size before its terms cancel."""
        values = self._blank.copy()
        values[: len(point)] = point
        values[list(self._functions)] = self._evaluate(point)
        sizes = abs(values)
        with np.errstate(all="ignore"):
            for kind, rows in self._layers:
                nodes, inner = rows[:, 0], rows[:, 1:]
                if kind == "^":
                    values[nodes] = values[inner[:, 0]] ** values[inner[:, 1]]
                    sizes[nodes] = abs(values[nodes])
                else:
                    combine: Any = np.add if kind == "+" else np.multiply
                    for array in (values, sizes):
                        array[nodes] = combine.reduce(array[inner], axis=1)
        return values, sizes

    def values(self, point: Array, *, sizes: bool = False) -> Array:
        """Evaluate the expressions, or their sizes before cancellation."""
        return self._forward(point)[1 if sizes else 0][self._results]

    @cached_property
    def _slopes(self) -> tuple[Array, Callable[[Array], Array]]:
        """The edges from the other functions to the symbols, and a function for their slopes."""
        expansion = Expansion(self._symbols[: self._count])
        slopes = {
            (node, self._nodes[x]): slope
            for node, part in self._functions.items()
            for x, slope in expansion.gradient(part).items()
        }
        edges = np.array(list(slopes), int).reshape(-1, 2).T
        return edges, self._compiled(tuple(slopes.values()), self._symbols)

    def jacobian(self, point: Array, *, sizes: bool = False) -> Array:
        """Evaluate the derivatives, or their sizes before cancellation."""
        from scipy.sparse import csr_array

        both, (edges, slopes) = self._forward(point), self._slopes
        parts = [(*edges, slopes(point))]
        with np.errstate(all="ignore"):
            for kind, rows in self._layers:
                local = _partials(kind, both[1 if sizes and kind != "^" else 0][rows[:, 1:]])
                parts.append(
                    (rows[:, 0].repeat(local.shape[1]), rows[:, 1:].ravel(), local.ravel())
                )
        above, below, weights = map(np.concatenate, zip(*parts, strict=True))
        size, count = len(self._blank), len(self._results)
        step = csr_array((abs(weights) if sizes else weights, (above, below)), (size, size))
        paths = csr_array((np.ones(count), (np.arange(count), self._results)), (count, size))
        result = np.zeros((count, self._count))
        while paths.nnz:
            result += paths[:, : self._count].toarray()
            paths = paths @ step
        return result


def _partials(kind: str, inner: Array) -> Array:
    """Return the derivative of each row's sum, product or power by each of its entries."""
    if kind == "+":
        return np.ones_like(inner)
    if kind == "*":
        others = (np.delete(inner, k, axis=1).prod(axis=1) for k in range(inner.shape[1]))
        return np.column_stack(list(others))
    base, exponent = inner.T
    return np.c_[exponent * base ** (exponent - 1), base**exponent * np.log(base)]


MAX_PRINTED = 150


@functools.lru_cache(maxsize=256)
def numeric(
    expressions: tuple[sp.Expr, ...], *arguments: tuple[sp.Symbol, ...]
) -> Callable[..., Array]:
    """Make a function of one array for each of `arguments`. What is undefined comes out as NaN."""
    if len(expressions) <= MAX_PRINTED and count_uses(expressions) <= 4 * MAX_PRINTED:
        return printed(expressions, *arguments)
    graph = Graph([stable(e) for e in expressions], sum(arguments, ()), printed)
    return lambda *values: graph.values(np.concatenate(values))


def count_uses(expressions: Iterable[sp.Expr]) -> int:
    """Count the symbols in each expression, which is the size of their Jacobian."""
    return sum(len(expression.free_symbols) for expression in expressions)


def printed(
    expressions: tuple[sp.Expr, ...], *arguments: tuple[sp.Symbol, ...]
) -> Callable[..., Array]:
    """Do as `numeric`, by writing Python code, which is slow to make and quick to run."""
    defined = [sp.nan if e.has(sp.zoo, sp.nan, sp.AccumBounds) else stable(e) for e in expressions]
    printer = _ScalarPrinter({"fully_qualified_modules": False, "allow_unknown_functions": True})
    function = sp.lambdify(
        arguments, defined, ["scipy", "numpy"], printer=printer, cse=_shared, docstring_limit=0
    )

    def evaluate(*values: Any) -> Array:
        with np.errstate(all="ignore"):
            result = np.array(function(*(np.asarray(v, float) for v in values)), complex)
        return np.where(result.imag == 0, result.real, np.nan)

    return evaluate


class _ScalarPrinter(SciPyPrinter):
    """Prints choices for single numbers, which is far quicker than numpy's `select`."""

    def _print_Piecewise(self, function: sp.Piecewise) -> str:
        cases = (f"({self._print(v)}) if {self._print(when)} else " for v, when in function.args)
        return f"{self._module_format('numpy.float64')}({''.join(cases)}{self._print(sp.nan)})"


def _shared(expressions: list[sp.Expr]) -> tuple[list[tuple[sp.Symbol, sp.Expr]], list[sp.Expr]]:
    """Name each function and long sum, so that it is printed and evaluated only once."""
    names: dict[sp.Expr, sp.Symbol] = {}

    def shorten(part: sp.Expr) -> sp.Expr:
        if (part.is_Add and len(part.args) <= 8) or part.is_Mul or part.is_Pow:
            return part.func(*map(shorten, part.args), evaluate=False)
        if isinstance(part, sp.Abs):
            return sp.Abs(shorten(part.args[0]), evaluate=False)
        return part if part.is_Atom else names.setdefault(part, sp.Symbol(f"shared{len(names)}"))

    short = [shorten(expression) for expression in expressions]
    return [(name, part) for part, name in names.items()], short


def magnitude(expression: sp.Expr) -> sp.Expr:
    """Return the size that `expression` has before its terms cancel, which scales its rounding."""
    return _magnitude(stable(expression))


@functools.lru_cache(maxsize=4096)
def _magnitude(expression: sp.Expr) -> sp.Expr:
    if expression.is_Add or expression.is_Mul:
        return expression.func(*map(_magnitude, expression.args), evaluate=False)
    return abs(expression) if expression.is_Number else sp.Abs(expression, evaluate=False)


def as_number(expression: sp.Expr, values: Mapping[sp.Symbol, Any]) -> float:
    """Evaluate an expression once. What is undefined or complex comes out as NaN."""
    try:
        return float(substitute(expression, values))
    except (TypeError, ValueError):
        return math.nan
