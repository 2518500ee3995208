"""The records of what is proved for every start: a bounded region, and global stability."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import sympy as sp

from modelc.document import AT_MOST, Block, Line, Math, Record, listed

_IN_TIME = Math(
    "total(t) <= bound + (total(0) - bound)*",
    r"\text{total}(t) \le \text{bound} + (\text{total}(0) - \text{bound}) \,",
)


@dataclass(frozen=True)
class Region(Record):
    """The non-negative states with `expression` <= `bound`, which are invariant and attract.

    For N = `expression`, N(t) <= bound + (N(0) - bound) `relaxation`.

    Attributes:
        formula: The bound in terms of the parameters.
        rate: The k in D N <= k (bound - N).
        feeders: The states of other regions that feed this one. It is invariant together with
            those regions, and the bound in time needs a start, and a history, inside them.
    """

    expression: sp.Expr
    bound: float
    formula: sp.Expr
    rate: sp.Expr
    relaxation: sp.Expr
    feeders: tuple[sp.Symbol, ...] = ()

    def document(self) -> Iterator[Block]:
        formula = [] if self.formula.is_Number else [self.formula, " = "]
        fed = [", together with the bound on ", listed(self.feeders)] if self.feeders else []
        region = [self.expression, AT_MOST, formula, self.bound]
        yield Line(["The region ", region, " is invariant and attracting", fed, "."])
        yield Line(["In time, ", _IN_TIME, self.relaxation, "."])


@dataclass(frozen=True)
class InSymbols:
    """A proof for all positive parameters that meet the `conditions`.

    In its formulas `S_star` is the value of S at the equilibrium.

    Attributes:
        exists: Whether the conditions also make the equilibrium exist. If not, it is assumed to.
    """

    V: sp.Expr
    W: sp.Expr
    conditions: tuple[sp.Rel, ...]
    exists: bool


@dataclass(frozen=True)
class Lyapunov(Record):
    """A Lyapunov function V with D V <= W, at the model's values, and the theorem that they give.

    Attributes:
        theorem: The whole statement: for which parameters, orders and starts, and by what argument.
        positive: The states that must start above 0. The others must not start below it.
        symbolic: The same proof in symbols, where its form allows one.
    """

    V: sp.Expr
    W: sp.Expr
    theorem: str
    positive: tuple[sp.Symbol, ...]
    symbolic: InSymbols | None
    _blocks: tuple[Block, ...] = field(default=(), repr=False, compare=False)

    def document(self) -> Iterator[Block]:
        return iter(self._blocks)
