"""The text of generated functions and data: arguments, shared subexpressions and templates."""

import itertools
from collections import ChainMap
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import jinja2
import sympy as sp

from modelc.algebra.floating import stable
from modelc.codegen.printing import Names, Printer, literal, with_gates

_LINE = 96


def _listed(items: Iterable[object], brackets: str = "()", indent: int = 4) -> str:
    """Write a tuple, list or dict, on one line if it fits and otherwise wrapped between items."""
    texts = [str(item) for item in items]
    line = ", ".join(texts) + ("," if len(texts) == 1 and brackets == "()" else "")
    if len(line) <= _LINE - 16 - indent:
        return f"{brackets[0]}{line}{brackets[1]}"
    rows = [""]
    for text in texts:
        if rows[-1] and len(rows[-1]) + len(text) > _LINE - 4 - indent:
            rows.append("")
        rows[-1] += f"{text}, "
    inner = "".join(f"{' ' * (indent + 4)}{row.rstrip()}\n" for row in rows)
    return f"{brackets[0]}\n{inner}{' ' * indent}{brackets[1]}"


def _entries(mapping: Mapping[str, object]) -> list[str]:
    return [f"{literal(key)}: {value}" for key, value in mapping.items()]


def _docstring(text: str) -> str:
    """Write any text as a docstring that holds exactly that text."""
    escaped = "".join(
        c if c == "\n" or (c.isprintable() and c != "\\") else ascii(c)[1:-1] for c in text
    ).replace('"""', r"\"\"\"")
    return f'"""{escaped}\n"""' if "\n" in text or text.endswith('"') else f'"""{escaped}"""'


TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("modelc.codegen"),
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    keep_trailing_newline=True,
)
TEMPLATES.filters.update(listed=_listed, literal=literal, entries=_entries, docstring=_docstring)


class Body(NamedTuple):
    """Statements, and the code of each result in terms of what they define.

    With `stored`, the statements have put each result in its place in `out` already.
    """

    statements: list[str]
    results: list[str]
    stored: bool = False


class Writer:
    """Writes the functions of one module."""

    def __init__(self, names: Names) -> None:
        self.names = names
        self.uses_special = False

    def body(
        self, expressions: Sequence[sp.Expr], lagged: Sequence[sp.Symbol] = (), share: bool = True
    ) -> Body:
        """Write expressions in stand-ins, for a function with the arguments t, y, lag and p."""
        statements, results, _ = self.formulas(expressions, {}, share)
        return Body([*self.unpacked(expressions, lagged), *statements], results)

    def unpacked(self, expressions: Iterable[sp.Expr], lagged: Sequence[sp.Symbol]) -> list[str]:
        """Return the statements that name what `expressions` use of y, lag and p."""
        used = set().union(*(expression.free_symbols for expression in expressions))
        arrays = {"y": self.names.states, "lag": lagged, "p": self.names.parameters}
        return [
            line for array, symbols in arrays.items() for line in self._unpack(array, symbols, used)
        ]

    def formulas(
        self, expressions: Sequence[sp.Expr], known: dict[sp.Symbol, str], share: bool = True
    ) -> Body:
        """Write expressions in stand-ins that have their names, and in symbols of `known` code."""
        statements = []
        gated = [with_gates(stable(expression)) for expression in expressions]
        shared, results = _share(gated) if share else ([], gated)
        words: dict[sp.Symbol, str] = {}
        printer = Printer(ChainMap(words, known, self.names.identifiers), self.names.curve)
        for symbol, value in shared:
            words[symbol] = self.names.free_word("w", words.values())
            statements.append(f"{words[symbol]} = {printer.doprint(value)}")
        code = [printer.doprint(result) for result in results]
        self.uses_special |= printer.uses_special
        return Body(statements, code)

    def _unpack(
        self, array: str, symbols: Sequence[sp.Symbol], used: set[sp.Symbol]
    ) -> Iterator[str]:
        pairs = [
            (self.names.identifiers[s], f"{array}[{i}]") for i, s in enumerate(symbols) if s in used
        ]
        while pairs:
            count = min(len(pairs), 6)
            while count > 1 and sum(len(a) + len(b) + 4 for a, b in pairs[:count]) > _LINE:
                count -= 1
            yield " = ".join(", ".join(side) for side in zip(*pairs[:count], strict=True))
            pairs = pairs[count:]


def _share(expressions: Sequence[sp.Expr]) -> tuple[list[tuple[sp.Symbol, sp.Expr]], list[sp.Expr]]:
    """Name the repeated subexpressions, except those that are plainer written out."""
    symbols = (sp.Symbol(f"d{k:06}", real=True) for k in itertools.count())
    found, results = sp.cse(list(expressions), symbols)
    inlined: dict[sp.Symbol, sp.Expr] = {}
    shared = []
    for symbol, value in found:
        value = value.xreplace(inlined)
        if _is_trivial(value):
            inlined[symbol] = value
        else:
            shared.append((symbol, value))
    return shared, [result.xreplace(inlined) for result in results]


def _is_trivial(value: sp.Basic) -> bool:
    """Whether this is a condition, or at most one operation on symbols, such as -S*Z or 1/N."""
    if not isinstance(value, sp.Expr):
        return True
    _, rest = value.as_coeff_Mul()
    simple = (rest.is_Mul and len(rest.args) == 2) or (rest.is_Pow and rest.exp in (-1, 2))
    return bool(rest.is_Atom or (simple and all(part.is_Atom for part in rest.args)))
