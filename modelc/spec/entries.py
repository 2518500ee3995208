"""Reading one entry of a model's field, and finding the line that holds it."""

from collections.abc import Collection, Iterator
from typing import Any

import sympy as sp

from modelc.arguments import name_of
from modelc.errors import Location, SpecError
from modelc.spec.events import Event
from modelc.spec.expressions import as_real, in_symbols, rejoin_exponentials
from modelc.spec.locations import caller
from modelc.spec.operators import Derivative

MAX_TERMS = 1000
MAX_DEPTH = 50
MAX_WRITTEN_OUT = 100_000  # Or 1,000 times its distinct parts, if that is more.


def place(field: str, key: object) -> Location | None:
    """Return the line that holds the entry for `key` in a field of the model being made."""
    return key.location if isinstance(key, Derivative | Event) else caller(field, name_of(key))


def read_expression(value: Any, field: str, key: object, states: Collection[str]) -> sp.Expr:
    """Return the entry for `key` as an expression in plain symbols."""
    try:
        expression = sp.sympify(value, strict=True)
    except sp.SympifyError:
        expression = None
    if not isinstance(expression, sp.Expr) or expression.is_Matrix:
        raise SpecError(
            f"The entry for {name_of(key)} in `{field}` is {value!r}, which is not an expression.",
            "Give a number, or an expression made of sympy symbols.",
            place(field, key),
        )
    return tidied(expression, field, key, states)


def tidied(expression: Any, field: str, key: object, states: Collection[str]) -> Any:
    """Put an expression or a condition in plain symbols, unless it is too large."""
    if is_too_large(expression, len(states)):
        raise too_large(field, key)
    plain = in_symbols(expression, states)
    if plain is not expression and is_too_large(plain, len(states)):
        raise too_large(field, key)
    return rejoin_exponentials(as_real(plain))


def levels(expression: sp.Basic) -> Iterator[Collection[sp.Basic]]:
    """Yield the expression, then its parts, then theirs. This is quicker than sympy's walk."""
    level: Collection[sp.Basic] = [expression]
    while level:
        yield level
        level = {id(inner): inner for part in level for inner in part.args}.values()


def is_too_large(expression: sp.Basic, states: int) -> bool:
    """Whether an expression is too deep or too wide, or repeats its parts too often.

    sympy visits a shared part once for each use, so 22 doublings of x take minutes to walk.
    """
    uses = {id(expression): 1}
    distinct = written_out = 0
    for depth, level in enumerate(levels(expression)):
        long = (part for part in level if len(part.args) > MAX_TERMS)
        if depth == MAX_DEPTH or any(not x.is_Add or len(x.args) > 2 * states for x in long):
            return True
        distinct += len(level)
        written_out += sum(uses.values())
        below: dict[int, int] = {}
        for part in level:
            for inner in map(id, part.args):
                below[inner] = below.get(inner, 0) + uses[id(part)]
        uses = below
    return written_out > max(MAX_WRITTEN_OUT, MAX_TERMS * distinct)


def too_large(field: str, key: object) -> SpecError:
    """Make the error for an entry that is past the limits of size."""
    return SpecError(
        f"The entry for {name_of(key)} in `{field}` is too large to compile.",
        f"The limits are {MAX_TERMS} terms or pieces, or in a sum two for each state; "
        f"{MAX_DEPTH} levels of nesting; and {MAX_WRITTEN_OUT:,} parts once those that repeat are "
        "written out.",
        place(field, key),
    )


def shared_name(symbol: sp.Symbol, location: Location | None) -> SpecError:
    """Make the error for two different symbols with one name."""
    return SpecError(
        f"Two different symbols share the name {symbol.name!r}.",
        "sympy tells symbols apart by their assumptions too. Create it once and reuse it.",
        location,
    )
