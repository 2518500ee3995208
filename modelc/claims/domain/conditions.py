"""Whether a condition is true at a point, and how far it is from being so."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import mpmath
import sympy as sp

from modelc.algebra.terms import ordered
from modelc.claims.arithmetic import NO_VALUE, Point
from modelc.claims.domain.scope import Scope
from modelc.errors import UsageError


class Condition:
    """Relations joined by and and or. Sides that are within `tolerance` count in its favour.

    Attributes:
        relations: Each is true where its excess is positive, or 0 if it is not strict.
    """

    def __init__(self, scope: Scope, condition: Any, tolerance: Any = None) -> None:
        self._tree = sp.to_nnf(sp.sympify(condition), simplify=False)
        self.relations = ordered(set(_leaves(self._tree)))
        self._tolerance = float(tolerance or 0)
        self._differences = scope.function(*(scope.difference(*r.args) for r in self.relations))

    def excesses(self, point: Point) -> list[Any]:
        """Return the excess of each relation, which is None if a side is complex."""
        pairs = zip(self.relations, self._differences(point), strict=True)
        return [self._excess(relation, difference) for relation, difference in pairs]

    def truth(self, point: Point) -> bool | None:
        """Return None if the answer rests on comparing complex numbers."""
        ranks = [
            0 if x is None else 1 if x > 0 or (x == 0 and r.rel_op in ("<=", ">=", "==")) else -1
            for r, x in zip(self.relations, self.excesses(point), strict=True)
        ]
        rank = self.combine(ranks)
        return rank > 0 if rank else None

    def is_met(self, point: Point) -> bool:
        """Whether it is true. Where it has no value, it is not."""
        try:
            return bool(self.truth(point))
        except NO_VALUE:
            return False

    def combine(self, margins: Sequence[float]) -> float:
        """Return a number that is positive where the whole is true, from one for each relation."""

        def fold(node: Any) -> float:
            if isinstance(node, sp.And | sp.Or):
                pick: Callable[..., float] = min if isinstance(node, sp.And) else max
                return pick(map(fold, node.args))
            if isinstance(node, sp.Rel):
                return margins[self.relations.index(node)]
            return mpmath.inf if node else -mpmath.inf

        return fold(self._tree)

    def _excess(self, relation: sp.Rel, difference: Any) -> Any:
        if isinstance(relation, sp.Ne):
            return abs(difference)
        if isinstance(relation, sp.Eq):
            return self._tolerance - abs(difference)
        if difference.imag:
            return None
        return self._tolerance + (difference if ">" in relation.rel_op else -difference)


def _leaves(node: Any) -> Iterator[sp.Rel]:
    if isinstance(node, sp.And | sp.Or):
        for part in node.args:
            yield from _leaves(part)
    elif isinstance(node, sp.Rel):
        yield node
    elif node not in (sp.true, sp.false):
        raise UsageError(f"it holds {node}, which is not supported.")
