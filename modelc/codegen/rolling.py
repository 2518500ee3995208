"""Writing a large function as a few loops over tables of indices and coefficients.

Expressions are taken apart into sums of terms, terms of one shape are gathered into loops, and the
loops and their derivatives are printed. Grouping decides only how short the code is.

0.3 x2 / N5 and 0.7 x4 / N1 have the shape c y / p, with the leaves (0.3, 2, 5) and (0.7, 4, 1). A
sum of like terms inside a term, and a costly factor that many terms have, become shared values.
Each is one more sum of terms, and a leaf of the terms that use it.
"""

import functools
import itertools
import re
import textwrap
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, TypeVar

import sympy as sp

from modelc.algebra.derivatives import differentiate
from modelc.algebra.floating import regular, stable
from modelc.codegen.functions import Body, Writer
from modelc.codegen.printing import Names, with_gates
from modelc.errors import SpecError

# The kinds of leaf are a number, and an index into y, lag, p or the shared values. A shared value
# that depends on no state is steady.
NUMBER, SHARED, STEADY = "c", "shared", "steady"
MOVING = frozenset({"y", "lag", SHARED})
LEAVES = MOVING | {NUMBER, "p", STEADY}

_CHEAP = LEAVES | {"Add", "Mul", "small power"}
_LIKE_TERMS = 3  # So many make a sum a shared value, if they are cheap and depend on the states.
_MANY_TERMS = 7  # So many do so in any case.
_USES = 3  # So many make a costly factor a shared value.

Places = Mapping[sp.Symbol, tuple[str, int]]


class Shape(NamedTuple):
    """An operation on shapes, a kind of leaf, or an atom that never varies, such as t."""

    head: str
    parts: tuple["Shape", ...] = ()


class Term(NamedTuple):
    """An expression, as its shape and what stands at the leaves of that, from left to right."""

    shape: Shape
    leaves: tuple[Any, ...] = ()

    @property
    def order(self) -> tuple[Any, ...]:
        """A key that puts corresponding terms of different equations in the same place."""
        signs = [float(leaf) < 0 for leaf in self.leaves[:1] if isinstance(leaf, sp.Basic)]
        return self.shape, signs, [leaf for leaf in self.leaves if isinstance(leaf, int)]

    def factors(self) -> Iterator["Term"]:
        """Yield the parts, each with its own leaves."""
        start = 0
        for part in self.shape.parts:
            end = start + len(kinds(part))
            yield Term(part, self.leaves[start:end])
            start = end


@functools.lru_cache(maxsize=4096)
def kinds(shape: Shape) -> tuple[str, ...]:
    """Return the kind of each leaf."""
    if shape.head in LEAVES:
        return (shape.head,)
    return tuple(kind for part in shape.parts for kind in kinds(part))


def _moves(shape: Shape) -> bool:
    return not MOVING.isdisjoint(kinds(shape))


@functools.lru_cache(maxsize=4096)
def _is_cheap(shape: Shape) -> bool:
    return not shape.parts or (shape.head in _CHEAP and all(map(_is_cheap, shape.parts)))


def joined(head: str, parts: Sequence[Term]) -> Term:
    """Return the term that applies an operation to `parts`."""
    leaves = tuple(leaf for part in parts for leaf in part.leaves)
    return Term(Shape(head, tuple(part.shape for part in parts)), leaves)


def _product(number: sp.Expr, factors: Iterable[Term]) -> Term:
    ordered = sorted(factors, key=lambda factor: factor.order)
    return joined("Mul", [Term(Shape(NUMBER), (number,)), *ordered])


class Sums:
    """Some expressions as sums of terms. `places` gives the array and index of each symbol but t.

    Attributes:
        results: The terms of each expression. Each is a product that starts with a number.
        shared: The terms of each shared value.
    """

    def __init__(self, expressions: Iterable[sp.Expr], places: Places) -> None:
        self.shared: list[list[Term]] = []
        self._known = {x: Term(Shape(array), (index,)) for x, (array, index) in places.items()}
        self._meanings: dict[str, Any] = {"Add": sp.Add, "Mul": sp.Mul, "small power": sp.Pow}
        self._heads: dict[Any, str] = {}
        self.results = [self._terms(expression) for expression in expressions]
        self._share_costly_factors()

    def expression(self, shape: Shape, leaves: Iterator[sp.Expr]) -> sp.Expr:
        """Put an expression together again, with the next of `leaves` at each leaf."""
        if shape.head in LEAVES:
            return next(leaves)
        meaning = self._meanings[shape.head]
        if isinstance(meaning, sp.Basic):
            return meaning
        return meaning(*[self.expression(part, leaves) for part in shape.parts])

    def _terms(self, total: sp.Expr) -> list[Term]:
        terms = [self._term(part) for part in sp.Add.make_args(total) if part is not sp.S.Zero]
        return sorted(terms, key=lambda term: term.order)

    def _term(self, product: sp.Expr) -> Term:
        factors = sp.Mul.make_args(product)
        if isinstance(factors[0], sp.Float | sp.Rational):
            return _product(factors[0], map(self._read, factors[1:]))
        return _product(sp.S.One, map(self._read, factors))

    def _read(self, part: sp.Basic) -> Term:
        if isinstance(part, sp.Float | sp.Rational):
            return Term(Shape(NUMBER), (part,))
        if part not in self._known:
            self._known[part] = self._take_apart(part)
        return self._known[part]

    def _take_apart(self, part: sp.Basic) -> Term:
        if part.is_Mul:
            return self._term(part)
        if part.is_Add:
            terms = self._terms(part)
            ((shape, count),) = Counter(term.shape for term in terms).most_common(1)
            cheap = _moves(shape) and all(_is_cheap(term.shape) for term in terms)
            long = count >= (_LIKE_TERMS if cheap else _MANY_TERMS)
            return self._share(terms) if long else joined("Add", terms)
        if part.is_Pow and part.exp.is_Rational:
            small = part.exp.is_Integer and abs(part.exp.p) < 5
            head = "small power" if small else self._head(sp.Pow)
            return joined(head, [self._read(part.base), Term(Shape(self._head(part.exp)))])
        head = self._head(part.func if part.args else part)
        return joined(head, [self._read(argument) for argument in part.args])

    def _head(self, meaning: Any) -> str:
        if meaning not in self._heads:
            self._heads[meaning] = f"~{len(self._heads):04}"
            self._meanings[self._heads[meaning]] = meaning
        return self._heads[meaning]

    def _share(self, terms: list[Term]) -> Term:
        self.shared.append(terms)
        kind = SHARED if any(_moves(term.shape) for term in terms) else STEADY
        return Term(Shape(kind), (len(self.shared) - 1,))

    def _share_costly_factors(self) -> None:
        """Work out tanh(x) once, and not in each term that has it.

        All the factors of a term that depend on the states go together, since a quotient such as
        that of a Hill function is stable only as a whole.
        """
        found = [
            (terms, place, tuple(factor for factor in term.factors() if _moves(factor.shape)))
            for terms in (*self.shared, *self.results)
            for place, term in enumerate(terms)
            if not _is_cheap(term.shape)
        ]
        values = {
            core: self._share([_product(sp.S.One, core)])
            for core, uses in Counter(core for *_, core in found).items()
            if uses >= _USES and not all(_is_cheap(factor.shape) for factor in core)
        }
        for terms, place, core in found:
            if core in values:
                number, *others = (x for x in terms[place].factors() if not _moves(x.shape))
                terms[place] = _product(number.leaves[0], [*others, values[core]])


# Gathering sums of terms into loops.
#
# Sums of one shape are assigned by one loop, and the odd ones, as at a boundary, each by a line.
# Terms of which a sum may have any number, such as those of its neighbours, are then added by a
# loop with a row for each term.

_ROWS = 3  # The fewest of a loop.
_SIDE_BY_SIDE = 4  # The most like terms that are written out in one sum.
_VARIETY = 16  # The most loops that are made where fewer would do, because they read better.
_ODD_SUMS = 24  # The most that are written out. If there are more, their terms go into loops.

Item = TypeVar("Item")
Row = tuple[int, Term]
Likeness = Callable[[Term], tuple[Shape, tuple[int, ...]]]


class Loop(NamedTuple):
    """`array[target] = term`, or `+=`, for rows whose terms have one shape. One row is a line."""

    array: str
    adds: bool
    rows: list[Row]


def find_loops(sums: Sums, places: Sequence[int]) -> list[Loop]:
    """Return the loops that work out the shared values, and then put each result in its place."""

    @functools.cache
    def depth(index: int) -> int:
        inner = _leaves(sums.shared[index], {SHARED, STEADY})
        return 1 + max((depth(leaf) for _, leaf in inner), default=0)

    likeness = _likeness([term for terms in (*sums.shared, *sums.results) for term in terms])
    layers = _grouped(sorted(range(len(sums.shared)), key=depth), depth)
    stages = [(SHARED, {index: sums.shared[index] for index in layer}) for layer in layers]
    stages.append(("out", dict(zip(places, sums.results, strict=True))))
    return [loop for array, targets in stages for loop in _loops(array, targets, likeness)]


def count_products(sums: Sums) -> int:
    """Return the number of products that the chain rule adds up, in the Jacobian of the results."""

    def count(terms: list[Term]) -> int:
        return sum(shared(leaf) if kind == SHARED else 1 for kind, leaf in _leaves(terms, MOVING))

    @functools.cache
    def shared(index: int) -> int:
        return count(sums.shared[index])

    return sum(map(count, sums.results))


def _leaves(terms: list[Term], wanted: Iterable[str]) -> Iterator[tuple[str, int]]:
    for term in terms:
        pairs = zip(kinds(term.shape), term.leaves, strict=True)
        yield from {pair for pair in pairs if pair[0] in wanted}


def _grouped(items: Iterable[Item], key: Callable[[Item], Hashable]) -> list[list[Item]]:
    groups = defaultdict(list)
    for item in items:
        groups[key(item)].append(item)
    return list(groups.values())


def _likeness(terms: list[Term]) -> Likeness:
    """Return what like terms have in common: a shape, and the parameters that keep their names.

    A rate that many terms share, such as gamma, is named in the code. One of many weights is not.
    """
    named: dict[Shape, dict[int, set[int]]] = defaultdict(dict)

    def likeness(term: Term) -> tuple[Shape, tuple[int, ...]]:
        leaves = term.leaves
        common = named[term.shape].items()
        return term.shape, tuple(leaves[k] if leaves[k] in rates else -1 for k, rates in common)

    for group in _grouped(terms, lambda term: term.shape):
        shape = group[0].shape
        uses = {
            k: Counter(term.leaves[k] for term in group)
            for k, kind in enumerate(kinds(shape))
            if kind == "p"
        }
        for k in sorted(uses, key=lambda k: len(uses[k])):
            named[shape][k] = {rate for rate, count in uses[k].items() if count >= 2 * _ROWS}
            if len(set(map(likeness, group))) > _VARIETY:
                del named[shape][k]
    return likeness


def _loops(array: str, sums: dict[int, list[Term]], likeness: Likeness) -> Iterator[Loop]:
    counts = (Counter(map(likeness, terms)) for terms in sums.values())
    open_ended = {like for found in counts for like, n in found.items() if n > _SIDE_BY_SIDE}
    fixed = {
        target: sorted((x for x in terms if likeness(x) not in open_ended), key=likeness)
        for target, terms in sums.items()
    }
    added = [(k, x) for k, terms in sums.items() for x in terms if likeness(x) in open_ended]
    families = _grouped(fixed, lambda target: tuple(map(likeness, fixed[target])))
    large = [x for x in sorted(families, key=len, reverse=True)[:_VARIETY] if len(x) >= _ROWS]
    odd = sorted(fixed.keys() - {target for family in large for target in family})
    if len(odd) > _ODD_SUMS:
        added += [(target, term) for target in odd for term in fixed[target]]
        fixed.update({target: [] for target in odd})
        families = [*large, odd]
    else:
        families = [*large, *([target] for target in odd)]
    for family in sorted(families):
        yield Loop(array, False, [(target, joined("Add", fixed[target])) for target in family])
    for rows in _grouped(added, lambda row: likeness(row[1])):
        parts = [rows] if len(rows) >= _ROWS else [[row] for row in rows]
        yield from (Loop(array, True, part) for part in parts)


Arrays = Mapping[str, Sequence[sp.Symbol]]  # The stand-ins in y, lag and p.

# sympy prints factors in the order of their names: numbers, parameters, states, shared values.
_INITIALS = {NUMBER: "A", "p": "a", "y": "b", "lag": "c", STEADY: "e", SHARED: "f"}


class Tabulated(NamedTuple):
    """A loop, ready to be printed. What is the same in every row is in the formula itself.

    Attributes:
        columns: The values that each of the loop's variables takes.
        target: The code of what the loop assigns or adds to.
        formula: What it assigns or adds.
        words: The code of each symbol in the formula that is no stand-in.
        sources: The element of an array that each symbol stands for, if it depends on the states.
    """

    loop: Loop
    columns: dict[str, Sequence[Any]]
    target: str
    formula: sp.Expr
    words: dict[sp.Symbol, str]
    sources: dict[sp.Symbol, str]


def tabulate(loop: Loop, sums: Sums, arrays: Arrays, names: Names) -> Tabulated:
    """Give each leaf that varies a column, and equal columns one variable."""
    targets, terms = zip(*loop.rows, strict=True)
    shape = terms[0].shape
    leaves = list(zip(kinds(shape), zip(*(x.leaves for x in terms), strict=True), strict=True))
    columns = _Columns([(loop.array, targets), *leaves], arrays, names)
    target = f"{loop.array}[{columns.code(loop.array, targets)}]"
    symbols: dict[str, sp.Symbol] = {}
    sources = {}

    def leaf(kind: str, values: tuple[Any, ...]) -> sp.Expr:
        code = columns.code(kind, values)
        if kind == NUMBER and code not in columns.values:
            return values[0]
        word = code if kind == NUMBER else f"{SHARED if kind == STEADY else kind}[{code}]"
        if kind in arrays and code not in columns.values:
            symbol = arrays[kind][values[0]]
        else:
            name = f"{_INITIALS[kind]}x{len(symbols):04}"
            symbol = symbols.setdefault(word, sp.Symbol(name, real=True))
        if kind in MOVING:
            sources[symbol] = word
        return symbol

    formula = sums.expression(shape, itertools.starmap(leaf, leaves))
    words = {symbol: word for word, symbol in symbols.items()}
    ordered = sorted(columns.values.items(), key=lambda column: isinstance(column[1][0], float))
    return Tabulated(loop, dict(ordered), target, formula, words, sources)


class _Columns:
    """Names the columns of a table: S_i if it points to S1, S2, ..., and otherwise i, or c."""

    def __init__(self, leaves: list[tuple[str, Any]], arrays: Arrays, names: Names) -> None:
        self.values: dict[str, Sequence[Any]] = {}
        self._names = names
        self._words: dict[tuple[bool, tuple[Any, ...]], str] = {}
        self._letters = _sequence("ijklmn", "i")
        self._numbers = _sequence("c", "c")
        self._stems = {
            values: _stem([names.identifiers[arrays[kind][k]] for k in set(values)])
            for kind, values in reversed(leaves)
            if kind in arrays
        }

    def code(self, kind: str, values: tuple[Any, ...]) -> str:
        """Return the variable that runs through `values`, or the one value that they all have."""
        numbers = kind == NUMBER
        values = tuple(map(float, values)) if numbers else values
        if len(set(values)) == 1:
            return str(values[0])
        if (numbers, values) not in self._words:
            stem = "" if numbers else self._stems.get(values, "")
            words = (stem + word for word in (self._numbers if numbers else self._letters))
            word = next(word for word in words if self._names.is_free(word))
            self._words[numbers, values], self.values[word] = word, values
        return self._words[numbers, values]


def _sequence(letters: str, stem: str) -> Iterator[str]:
    return itertools.chain(letters, (f"{stem}{k}" for k in itertools.count(2)))


def _stem(identifiers: list[str]) -> str:
    stem, *others = {re.sub(r"[\d_]+$", "", word) for word in identifiers}
    return "" if others else f"{stem}_"


FEWEST_TERMS = 150  # A function with fewer is written out, as it reads best that way.
MAX_PRODUCTS = 1_000_000
_SAVING = 3  # Rolling must make the code this many times shorter.
_MAX_WRITTEN = 20_000  # Symbols and numbers in the code that remains.


class _Rolled(NamedTuple):
    sums: Sums
    loops: list[Tabulated]


class RollingWriter(Writer):
    """Writes the functions of one module, and rolls those that are large and regular.

    Attributes:
        tables: The name of each table, by its header and the lines of its text.
        chain: The arguments of the module's `Chain`, if its Jacobian is rolled.
    """

    def __init__(self, names: Names) -> None:
        super().__init__(names)
        self.tables: dict[tuple[str, tuple[str, ...]], str] = {}
        self.chain: dict[str, Any] = {}
        self.has_rolled = False
        self._roll = functools.lru_cache(maxsize=1)(self._take_apart)

    def kernel(
        self,
        expressions: Sequence[sp.Expr],
        lagged: Sequence[sp.Symbol] = (),
        *,
        labels: Sequence[str] = (),
        places: Sequence[int] | None = None,
        share: bool = True,
    ) -> Body:
        """Write a function that puts its results in `out`, at `places` or else in order.

        `labels` says, for comments, what each place of `out` holds.
        """
        rolled = self.rolled(expressions, lagged, labels=labels, places=places)
        return rolled or self.body(expressions, lagged, share)

    def rolled(
        self,
        expressions: Sequence[sp.Expr],
        lagged: Sequence[sp.Symbol] = (),
        *,
        labels: Sequence[str] = (),
        places: Sequence[int] | None = None,
        symbols: Sequence[sp.Symbol] = (),
    ) -> Body | None:
        """Write loops that fill `out`, unless the expressions are better written out.

        They may be in other `symbols` than the stand-ins: one for each state, then each parameter.
        """
        if not _is_large(expressions):
            return None
        places = tuple(range(len(expressions)) if places is None else places)
        forms = tuple(with_gates(stable(expression)) for expression in expressions)
        if not (rolled := self._roll(forms, tuple(lagged), places, tuple(symbols))):
            return None
        lines = [line for loop in rolled.loops for line in self._values(loop, labels)]
        formulas = [loop.formula for loop in rolled.loops]
        statements = self._framed(lines, formulas, lagged, {SHARED: len(rolled.sums.shared)})
        return Body(statements, [f"out[{place}]" for place in places], stored=True)

    def jacobian(self, rhs: Sequence[sp.Expr], lagged: Sequence[sp.Symbol]) -> Body | None:
        """Write the derivatives of each loop, for `_chain` to add up, if the right sides roll."""
        if not _is_large(rhs):
            return None
        variables = {*self.names.states, *lagged}
        forms = tuple(with_gates(regular(side, variables)) for side in rhs)
        if not (rolled := self._roll(forms, tuple(lagged), tuple(range(len(rhs))), ())):
            return None
        if (count := count_products(rolled.sums)) > MAX_PRODUCTS:
            raise SpecError(
                f"The Jacobian has {count:,} terms, and the limit is {MAX_PRODUCTS:,}.",
                "Use fewer states, or couple each to fewer others.",
            )
        formulas: list[Any] = []
        lines, links, size, reads_shared = ["at = 0"], [], 0, False
        for loop in rolled.loops:
            found = ((word, differentiate(loop.formula, x)) for x, word in loop.sources.items())
            if slopes := {word: slope for word, slope in found if slope != 0}:
                lines += self._slopes(loop, slopes)
                links.append((loop.target, list(slopes), self.table(loop.columns)))
                formulas += slopes.values()
                size += len(slopes) * len(loop.loop.rows)
                shared = [x for x, word in loop.words.items() if word.startswith(f"{SHARED}[")]
                reads_shared |= any(slope.has(*shared) for slope in slopes.values())
        first = [x for x in rolled.loops if reads_shared and x.loop.array == SHARED]
        lines = [*(line for x in first for line in self._values(x, ())), *lines]
        formulas += [loop.formula for loop in first]
        count = len(rolled.sums.shared)
        self.chain = {"y": len(rhs), "lag": len(lagged), "shared": count, "links": links}
        scratch = {SHARED: count * reads_shared, "slopes": max(size, 1)}
        return Body(self._framed([*lines, "_chain(slopes, out)"], formulas, lagged, scratch), [])

    def table(self, columns: dict[str, Sequence[Any]]) -> str:
        """Return the code that iterates over the rows of some columns. It is empty for none."""
        if not columns:
            return ""
        first, *others = columns.values()
        if not others and list(first) == list(range(first[0], first[0] + len(first))):
            return f"range({first[0]}, {first[-1] + 1})".replace("(0, ", "(")
        rows = [" ".join(map(repr, row)) + "," for row in zip(*columns.values(), strict=True)]
        count = max(88 // (max(map(len, rows)) + 1), 1)
        lines = tuple(" ".join(rows[k : k + count]) for k in range(0, len(rows), count))
        return self.tables.setdefault((", ".join(columns), lines), f"_table{len(self.tables)}")

    def _take_apart(
        self,
        forms: Sequence[sp.Expr],
        lagged: Sequence[sp.Symbol],
        places: Sequence[int],
        symbols: Sequence[sp.Symbol],
    ) -> _Rolled | None:
        names = self.names
        arrays: Arrays = {"y": names.states, "p": names.parameters, "lag": lagged}
        elements = [(array, k) for array, held in arrays.items() for k in range(len(held))]
        known: Places = dict(
            zip(symbols or [*names.states, *names.parameters, *lagged], elements, strict=True)
        )
        sums = Sums(forms, known)
        loops = find_loops(sums, places)
        written = sum(1 + len(kinds(loop.rows[0][1].shape)) for loop in loops)
        total = sum(1 + len(term.leaves) for loop in loops for _, term in loop.rows)
        if written > min(total / _SAVING, _MAX_WRITTEN):
            return None
        self.has_rolled = True
        return _Rolled(sums, [tabulate(loop, sums, arrays, names) for loop in loops])

    def _values(self, loop: Tabulated, labels: Sequence[str]) -> list[str]:
        body = self.formulas([loop.formula], loop.words)
        line = f"{loop.target} {'+=' if loop.loop.adds else '='} {body.results[0]}"
        targets = dict.fromkeys(target for target, _ in loop.loop.rows)
        named = [labels[k] for k in targets] if labels and loop.loop.array == "out" else []
        comment = ", ".join(named if len(named) < 5 else [*named[:2], "...", named[-1]])
        return self._repeated(loop, [*body.statements, line], comment)

    def _slopes(self, loop: Tabulated, slopes: dict[str, sp.Expr]) -> list[str]:
        body = self.formulas(list(slopes.values()), loop.words)
        lines = [
            f"slopes[at{f' + {k}' if k else ''}] = {code}  # {loop.target} by {source}"
            for k, (source, code) in enumerate(zip(slopes, body.results, strict=True))
        ]
        return self._repeated(loop, [*body.statements, *lines, f"at += {len(lines)}"], "")

    def _repeated(self, loop: Tabulated, lines: list[str], comment: str) -> list[str]:
        comment = comment and f"  # {comment}"
        if not loop.columns:
            return [*lines[:-1], lines[-1] + comment]
        header = f"for {', '.join(loop.columns)} in {self.table(loop.columns)}:{comment}"
        return [header, *(textwrap.indent(line, "    ") for line in lines)]

    def _framed(
        self,
        lines: list[str],
        formulas: Iterable[sp.Expr],
        lagged: Sequence[sp.Symbol],
        scratch: dict[str, int],
    ) -> list[str]:
        """Unpack what the formulas name, and borrow the arrays that the lines work in."""
        sizes = {array: size for array, size in scratch.items() if size}
        return [
            *self.unpacked(formulas, lagged),
            *(f"{array} = rolled.borrow(out, {size})" for array, size in sizes.items()),
            *lines,
            *(f"rolled.release({array})" for array in sizes),
        ]


def _is_large(expressions: Sequence[sp.Expr]) -> bool:
    """Whether there are enough terms, counting those of each distinct inner sum."""
    count = sum(len(sp.Add.make_args(expression)) for expression in expressions)
    if count < FEWEST_TERMS:
        inner = set().union(*(x.atoms(sp.Add) for x in expressions)).difference(expressions)
        count += sum(len(total.args) for total in inner if len(total.args) > 2)
    return count >= FEWEST_TERMS
