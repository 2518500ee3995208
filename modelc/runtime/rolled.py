"""What the loops of a large module run on. Each works in compiled code and in Python alike.

Stored modules call the public names here, so they are part of the module format.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.imputils import RefType, iternext_impl, lower_constant
from numba.extending import (
    lower_builtin,
    models,
    overload,
    register_model,
    type_callable,
    typeof_impl,
)
from numpy.typing import NDArray

from modelc.runtime.exponentials import Array
from modelc.runtime.jit.caching import first_item, link

Indices = NDArray[np.intp]
Link = tuple[str, Sequence[str], "Table | range"] | tuple[str, Sequence[str]]

_INDEX = ir.IntType(64)
_BYTES = ir.IntType(8).as_pointer()


class Table:
    """Rows of indices and numbers, to loop over. A table of one column yields no tuples.

    As text, a comma ends each row, and a column holds indices if its first entry is all digits.
    """

    def __init__(self, names: str, rows: str | Sequence[NDArray[Any]]) -> None:
        words = names.split(", ")
        if isinstance(rows, str):
            cells = rows.replace(",", " ").split()
            texts = (cells[k :: len(words)] for k in range(len(words)))
            rows = [np.array(list(map(int if x[0].isdigit() else float, x))) for x in texts]
        self.columns = dict(zip(words, rows, strict=True))
        formats = "".join("d" if column.dtype.kind == "f" else "i" for column in rows)
        self.symbol = link(np.rec.fromarrays(list(rows), formats=list(formats)))
        self._type = _Rows(self.symbol, formats, len(self))

    def __len__(self) -> int:
        return len(next(iter(self.columns.values())))

    def __iter__(self) -> Iterator[Any]:
        first, *others = (x if x.dtype.kind == "f" else x.tolist() for x in self.columns.values())
        return zip(first, *others, strict=True) if others else iter(first)


class _Rows(types.SimpleIteratorType):
    """A table in compiled code. Its value, once a loop starts, points to the number of the row."""

    def __init__(self, symbol: str, formats: str, count: int) -> None:
        self.symbol, self.formats, self.count = symbol, formats, count
        cells = [types.float64 if letter == "d" else types.int64 for letter in formats]
        super().__init__(symbol, types.Tuple(cells) if len(cells) > 1 else cells[0])


@register_model(_Rows)
class _RowsModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _INDEX.as_pointer())


typeof_impl.register(Table)(lambda table, _: table._type)
lower_constant(_Rows)(lambda context, builder, kind, _: context.get_constant_null(kind))


@lower_builtin("getiter", _Rows)
def _start(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return cgutils.alloca_once_value(builder, _INDEX(0))


@lower_builtin("iternext", _Rows)
@iternext_impl(RefType.UNTRACKED)
def _next(context: Any, builder: Any, signature: Any, values: Any, result: Any) -> None:
    (rows,), (counter,) = signature.args, values
    number = builder.load(counter)
    result.set_valid(builder.icmp_signed("<", number, _INDEX(rows.count)))
    with builder.if_then(result.is_valid(), likely=True):
        kinds = [ir.DoubleType() if letter == "d" else ir.IntType(32) for letter in rows.formats]
        table = first_item(builder, rows.symbol, ir.LiteralStructType(kinds, packed=True))
        row = builder.load(builder.gep(table, [number]), align=4)
        cells = [builder.extract_value(row, k) for k in range(len(kinds))]
        cells = [x if x.type == ir.DoubleType() else builder.sext(x, _INDEX) for x in cells]
        several = len(cells) > 1
        result.yield_(context.make_tuple(builder, rows.yield_type, cells) if several else cells[0])
        builder.store(builder.add(number, _INDEX(1)), counter)


def keyed(keys: Table | range, values: Array) -> dict[Any, float]:
    """Give the first of `values` the rows of `keys`. This alone is not for compiled code."""
    return dict(zip(keys, values, strict=False))


def borrow(like: Any, size: int) -> Array:
    """Return room for `size` values of the kind that `like` holds, until it is released."""
    return np.empty(size)


def release(array: Any) -> None:
    """Give back what was borrowed."""


type_callable(borrow)(lambda _: lambda like, size: like)
type_callable(release)(lambda _: lambda array: types.none)


@lower_builtin(borrow, types.Any, types.Integer)
def _borrow(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    pointer = context.get_value_type(signature.return_type)
    size = builder.mul(values[1], _INDEX(8 * getattr(signature.return_type, "stride", 1)))
    shape = ir.FunctionType(_BYTES, [_INDEX])
    malloc = cgutils.get_or_insert_function(builder.module, shape, "malloc")
    return builder.bitcast(builder.call(malloc, [size]), pointer)


@lower_builtin(release, types.Any)
def _release(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    shape = ir.FunctionType(ir.VoidType(), [_BYTES])
    free = cgutils.get_or_insert_function(builder.module, shape, "free")
    builder.call(free, [builder.bitcast(values[0], _BYTES)])
    return context.get_dummy_value()


class Chain:
    """The chain rule: `chain(slopes, out)` turns the slopes of loops into a Jacobian's entries.

    Args:
        y, lag, shared: The lengths of those arrays.
        links: For each loop, what it adds to, what it is differentiated by, and what it runs over.
            A single line runs over nothing. `slopes` holds these derivatives row by row.

    Attributes:
        pattern: The row and column of each entry. Columns past the states are those of `lag`.
    """

    def __init__(self, *, y: int, lag: int, shared: int, links: Sequence[Link]) -> None:
        variables = y + lag
        starts = {"y": 0, "lag": y, "shared": variables, "out": variables + shared}
        edges = np.hstack([np.empty((2, 0), np.intp), *(_edges(starts, *x) for x in links)])
        results = starts["out"] + np.arange(y)
        rows, sources, parents, slopes = _paths(edges[0], edges[1], results, variables)
        ends = sources < variables
        places, entries = np.unique(rows[ends] * variables + sources[ends], return_inverse=True)
        self.pattern = tuple(zip(*(x.tolist() for x in np.divmod(places, variables)), strict=True))
        inner = Table("parent, slope", [parents[~ends], slopes[~ends]])
        outer = Table("entry, parent, slope", [entries, parents[ends], slopes[ends]])
        self.symbol = f"{inner.symbol}_{outer.symbol}"
        self.__name__ = "chain"
        self._function = _adding_up(inner, outer, len(places))
        self._function.__qualname__ = self.symbol  # Cached machine code is told apart by its name.
        overload(self)(lambda slopes, out: self._function)

    def __call__(self, slopes: Array, out: Array) -> None:
        self._function(slopes, out)


def _edges(
    starts: Mapping[str, int], target: str, sources: Sequence[str], rows: Any = range(1)
) -> Indices:
    """Return the number of what each slope is of, and below it the number of what it is by."""

    def numbers(element: str) -> Indices:
        array, index = re.split(r"[\[\]]", element)[:2]
        if index.isdigit():
            return np.full(len(rows), starts[array] + int(index))
        return starts[array] + np.array(rows if isinstance(rows, range) else rows.columns[index])

    by = np.column_stack([numbers(source) for source in sources]).ravel()
    return np.array([numbers(target).repeat(len(sources)), by], np.intp)


def _paths(targets: Indices, sources: Indices, results: Indices, variables: int) -> Indices:
    """Follow the edges from each result, through shared values, to the variables.

    Return for each path the row that it starts from, where it ends, the path that it extends, and
    its last edge. Paths that end in a shared value are numbered from 1, and 0 is the empty path.
    """
    order = np.argsort(targets, kind="stable")
    bounds = targets[order].searchsorted(np.arange(results[-1] + 2))
    rows, nodes, numbers = np.arange(results.size), results, np.zeros_like(results)
    found, taken = [], 1
    while nodes.size:
        counts = bounds[nodes + 1] - bounds[nodes]
        edges = order[
            (bounds[nodes + 1] - counts.cumsum()).repeat(counts) + np.arange(counts.sum())
        ]
        rows, nodes = rows.repeat(counts), sources[edges]
        found.append(np.array([rows, nodes, numbers.repeat(counts), edges]))
        rows, nodes = rows[nodes >= variables], nodes[nodes >= variables]
        numbers, taken = taken + np.arange(nodes.size), taken + nodes.size
    return np.hstack(found)


def _adding_up(inner: Table, outer: Table, count: int) -> Any:
    """A product with 0 in front is 0: a branch that is not taken may hold what is undefined."""
    size = 1 + len(inner)

    def add_up(slopes, out):  # type: ignore[no-untyped-def]  # numba compares signatures.
        products = borrow(out, size)
        products[0] = 1.0
        for path, (parent, slope) in enumerate(inner, 1):
            products[path] = products[parent] * slopes[slope] if products[parent] else 0.0
        for entry in range(count):
            out[entry] = 0.0
        for entry, parent, slope in outer:
            out[entry] += products[parent] * slopes[slope] if products[parent] else 0.0
        release(products)

    return add_up
