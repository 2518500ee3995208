"""Takagi-Sugeno rule bases: memberships, rules and their weighted average."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import sympy as sp

from modelc.algebra.intervals import EVERYTHING, Box, Range
from modelc.algebra.numbers import decimals
from modelc.arguments import as_float
from modelc.errors import UsageError
from modelc.spec import exact

MAX_RULES = 250


class ErrorOf(sp.Function):
    """Stands for a state's error until the target is known."""

    nargs = 1
    is_real = True


def error(state: sp.Symbol | str) -> sp.Expr:
    """Return a state's distance from its target or its master, for rules, laws and domains."""
    if not isinstance(state, sp.Symbol | str):
        raise UsageError(f"error() takes a state or its name, not {state!r}.")
    return ErrorOf(sp.Symbol(state) if isinstance(state, str) else state)


@dataclass(frozen=True)
class Membership:
    """A function that rises from 0 at a to 1 at b, and falls from 1 at c to 0 at d."""

    a: sp.Expr
    b: sp.Expr
    c: sp.Expr
    d: sp.Expr

    def __call__(self, x: Any) -> sp.Expr:
        """Return the degree of membership of a number or an expression."""
        x = exact(x)
        sides = [_ramp(x - self.a, self.b - self.a)] if self.a.is_finite else []
        sides += [_ramp(self.d - x, self.d - self.c)] if self.d.is_finite else []
        if x.is_Rational:
            return max(sp.S.Zero, min([sp.S.One, *sides]))
        # Left unevaluated, so that assumptions on a symbol cannot simplify the clipping away.
        top = sp.Min(1, *sides, evaluate=x.is_number) if sides else sp.S.One
        return sp.Max(0, top, evaluate=top.is_number)

    @property
    def corners(self) -> tuple[sp.Expr, ...]:
        """The finite breakpoints."""
        return tuple(x for x in (self.a, self.b, self.c, self.d) if x.is_finite)

    def fires(self, x: sp.Expr) -> bool:
        """Say whether the degree of the number `x` is positive."""
        return bool(self.a < x < self.d or self.b <= x <= self.c)

    def shifted(self, offset: sp.Expr) -> "Membership":
        """Return the same shape, moved up by `offset`."""
        return Membership(*(x + offset for x in (self.a, self.b, self.c, self.d)))


def _ramp(distance: sp.Expr, width: sp.Expr) -> sp.Expr:
    return distance / width if width else sp.Heaviside(distance, 1, evaluate=distance.is_number)


def trapezoid(a: Any, b: Any, c: Any, d: Any) -> Membership:
    """Rise on [a, b] and fall on [c, d]. For a shoulder, give a = b = -inf or c = d = inf."""
    given = (a, b, c, d)
    ends = [as_float(x) for x in given]
    in_order = ends[0] <= ends[1] <= ends[2] <= ends[3] and ends[0] < ends[3]
    if not in_order or any(math.isinf(ends[i] - ends[i + 1]) for i in (0, 2)):
        raise UsageError(
            f"The breakpoints {given} make no membership. Give numbers in rising order. "
            "For a shoulder, make both of the first two -inf, or both of the last two inf."
        )
    corners = [exact(x) for x in given]
    return Membership(*(x if x.is_Rational else exact(float(x)) for x in corners))


def triangle(a: Any, b: Any, c: Any) -> Membership:
    """Rise from 0 at a to 1 at b, and fall to 0 at c."""
    return trapezoid(a, b, b, c)


@dataclass(frozen=True)
class Rule:
    """IF every variable in `when` has its membership THEN use these `gains`, or this whole `law`.

    A variable is a state or `error(state)`. A rule with an empty `when` always fires.
    """

    when: Mapping[Any, Membership]
    _: KW_ONLY
    gains: Any = None
    law: Mapping[Any, Any] | None = None

    def __post_init__(self) -> None:
        shapes = self.when.values() if isinstance(self.when, Mapping) else [None]
        if not all(isinstance(shape, Membership) for shape in shapes):
            raise UsageError("A rule's condition is a dict such as {x: triangle(-1, 0, 1)}.")
        if (self.gains is None) == (self.law is None):
            raise UsageError("Give a rule either `gains` or a `law`.")
        object.__setattr__(self, "when", dict(self.when))


@dataclass(frozen=True)
class RuleBase:
    """Rules blended by their weighted average. AND is the `conjunction`, "min" or "product"."""

    rules: Sequence[Rule]
    conjunction: str = "min"

    def __post_init__(self) -> None:
        rules = tuple(self.rules) if isinstance(self.rules, Sequence) else ()
        if not 1 <= len(rules) <= MAX_RULES or not all(isinstance(rule, Rule) for rule in rules):
            raise UsageError(f"A rule base is a list of 1 to {MAX_RULES} Rule objects.")
        if self.conjunction not in ("min", "product"):
            raise UsageError(f'The conjunction is "min" or "product", not {self.conjunction!r}.')
        object.__setattr__(self, "rules", rules)


Premise = Sequence[tuple[sp.Expr, Membership]]


def weight(premise: Premise, conjunction: str) -> sp.Expr:
    """Return the strength with which a rule fires."""
    degrees = [shape(variable) for variable, shape in premise]
    if conjunction == "product" or len(degrees) < 2:
        return sp.Mul(*degrees)
    rational = all(degree.is_Rational for degree in degrees)
    return min(degrees) if rational else sp.Min(*degrees, evaluate=False)


def is_multilinear(premises: Sequence[Premise], conjunction: str) -> bool:
    """Say whether every weight is linear in each variable, between that one's breakpoints."""
    return all(len(premise) < 2 or conjunction == "product" for premise in premises)


def blend(values: Sequence[sp.Expr], weights: Sequence[sp.Expr], total: sp.Expr) -> sp.Expr:
    """Return the weighted average of `values`, with the terms that all share set apart."""
    shared = sp.Add(*set.intersection(*(set(sp.Add.make_args(value)) for value in values)))
    own = (w * decimals(value - shared) for w, value in zip(weights, values, strict=True))
    return decimals(shared) + sp.Add(*own) / total


def total_weight(premises: Sequence[Premise], conjunction: str) -> sp.Expr:
    """Return the sum of the weights, which is plain 1 where they are shown to add up to it."""
    multilinear = is_multilinear(premises, conjunction)
    grid = {x: _probes(shapes, EVERYTHING) for x, shapes in _shapes(premises).items()}
    if multilinear and math.prod(map(len, grid.values())) * len(premises) <= 50_000:
        degree = {(x, s): [s(v) for v in grid[x]] for p in premises for x, s in p}
        nodes = itertools.product(*(range(len(probes)) for probes in grid.values()))
        places = (dict(zip(grid, node, strict=True)) for node in nodes)
        sums = (
            sum(math.prod(degree[x, s][at[x]] for x, s in p) for p in premises) for at in places
        )
        if all(total == 1 for total in sums):
            return sp.S.One
    return sp.Add(*(weight(premise, conjunction) for premise in premises))


def find_gap(premises: Sequence[Premise], box: Box) -> dict[sp.Expr, sp.Expr] | None:
    """Return values of the rules' variables, within `box`, at which no rule fires."""
    if any(not premise for premise in premises):
        return None
    if not premises:
        return {}
    x, shapes = next(iter(_shapes(premises).items()))
    tried = set()
    for value in _probes(shapes, box.get(x, EVERYTHING)):
        alive = tuple(
            tuple((y, shape) for y, shape in premise if y != x)
            for premise in premises
            if all(shape.fires(value) for y, shape in premise if y == x)
        )
        if alive not in tried and (gap := find_gap(alive, box)) is not None:
            return {x: value} | gap
        tried.add(alive)
    return None


def _shapes(premises: Sequence[Premise]) -> dict[sp.Expr, list[Membership]]:
    shapes: dict[sp.Expr, list[Membership]] = {}
    for variable, shape in itertools.chain(*premises):
        shapes.setdefault(variable, []).append(shape)
    return shapes


def _probes(shapes: Sequence[Membership], span: Range) -> list[sp.Expr]:
    """List the breakpoints in `span`, and two points in each stretch that they mark off."""
    finite = {end for end in span if end.is_finite}
    marks = sorted({sp.S.Zero, *finite, *(x for shape in shapes for x in shape.corners)})
    marks = [marks[0] - 3, *marks, marks[-1] + 3]
    thirds = [a + k * (b - a) / 3 for a, b in itertools.pairwise(marks) for k in (1, 2)]
    return [x for x in (*sorted(marks, key=abs), *thirds) if span[0] <= x <= span[1]]
