"""Splitting the solutions of rational equations into simple pieces, by exact algebra.

An equation that factors splits the problem. One that is linear in an unknown, a x + b = 0, splits
it as x = -b/a with a != 0, and a = b = 0. Compartment models mostly dissolve under these two rules,
with numbers or with symbols for parameters. The pieces are disjoint, and together they hold every
solution at which no denominator vanishes.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import sympy as sp
from flint import fmpq

from modelc.algebra.budgets import TooLarge
from modelc.algebra.polynomials import Polynomial, Ratio, Ring, coefficients, leaves, times
from modelc.algebra.solving.groebner import Conjugates, finite_solutions, used_variables
from modelc.algebra.terms import ordered, split, terms

_SLICES = [sign * fmpq(3, 7) * fmpq(4) ** k for k in (0, 1, -1, 2, -3, 4, 7) for sign in (1, -1)]


@dataclass(frozen=True)
class Piece:
    """The points where all `equations` are zero and no `nonzero` is.

    `solved` lists the eliminated unknowns, each in terms of those that were eliminated later or
    never. The first `size` variables of the ring are the unknowns, and the others are generic.
    """

    size: int
    equations: tuple[Polynomial, ...]
    nonzero: tuple[Polynomial, ...] = ()
    solved: tuple[tuple[int, Ratio], ...] = ()

    @property
    def free(self) -> list[int]:
        """The unknowns that were not eliminated."""
        return sorted(set(range(self.size)) - {i for i, _ in self.solved})

    def coordinates(self, ring: Ring) -> list[Ratio]:
        """Return every unknown in terms of the free ones."""
        known: dict[int, Ratio] = {}
        for unknown, value in reversed(self.solved):
            used = used_variables([value.top, value.bottom])
            for other, replacement in known.items():
                if other in used:
                    value = replacement.put_into(value, other)
            known[unknown] = value
        return [known.get(i, Ratio(ring.context.gen(i))) for i in range(self.size)]

    def factors(self, polynomial: Polynomial) -> list[Polynomial]:
        """Return the irreducible factors of `polynomial` that can vanish here."""
        found = (factor for factor, _ in polynomial.factor()[1])
        return [f for f in found if any(f.degrees()[: self.size]) and f not in self.nonzero]

    def excluding(self, polynomials: Sequence[Polynomial]) -> "Piece":
        """Add the condition that none of `polynomials` is zero."""
        piece = self
        for polynomial in polynomials:
            piece = replace(piece, nonzero=(*piece.nonzero, *piece.factors(polynomial)))
        return piece


def is_rational(expressions: Sequence[sp.Expr], unknowns: Sequence[sp.Symbol]) -> bool:
    """Tell whether `expressions` are rational functions of `unknowns`."""
    return all(
        leaf.is_Symbol or leaf.free_symbols.isdisjoint(unknowns) for leaf in leaves(expressions)
    )


def pose(
    expressions: Sequence[sp.Expr],
    unknowns: Sequence[sp.Symbol],
    values: Mapping[sp.Symbol, sp.Expr] | None = None,
) -> tuple[Ring, Piece]:
    """State that `expressions` are zero, at the parameters' `values` or else for generic ones."""
    ring = Ring([*unknowns, *(leaves(expressions) if values is None else ())], values)
    powers = {power for side in expressions for power in side.atoms(sp.Pow)}
    divisors = (power.base for power in powers if power.exp.is_negative and power.has(*unknowns))
    nonzero = [ring.ratio(divisor).top for divisor in ordered(divisors)]
    equations = tuple(ratio.top for ratio in _cancel_nonlinear(expressions, unknowns, ring))
    return ring, Piece(len(unknowns), equations).excluding(nonzero)


def _cancel_nonlinear(
    expressions: Sequence[sp.Expr], unknowns: Sequence[sp.Symbol], ring: Ring
) -> Iterator[Ratio]:
    """Combine the equations so that a flow between compartments is left in only one of them."""
    zero, variables = ring.ratio(sp.S.Zero), set(unknowns)
    rows = []
    for side in expressions:
        row: dict[sp.Expr, Ratio] = {}
        for coefficient, shape in (split(term, variables) for term in terms(side)):
            row[shape] = row.get(shape, zero) + ring.ratio(coefficient)
        rows.append({shape: weight for shape, weight in row.items() if weight})
    # Equations without a constant term tend to factor, so those are the ones to keep whole.
    rows.sort(key=lambda row: (sp.S.One in row, len(row)))
    for i, row in enumerate(rows):
        nonlinear = {shape for shape in row if not shape.is_Atom}
        for other in rows[i + 1 :]:
            if nonlinear and nonlinear <= other.keys():
                scales = [other[shape] / row[shape] for shape in nonlinear]
                if not any(scale - scales[0] for scale in scales):
                    for shape, weight in row.items():
                        other[shape] = other.get(shape, zero) - weight * scales[0]
                        if not other[shape]:
                            del other[shape]
        yield sum((weight * ring.ratio(shape) for shape, weight in row.items()), zero)


def pieces(whole: Piece, *, partial: bool = False) -> Iterator[Piece]:
    """Split until no rule applies. With `partial`, pieces that grow too large are left out."""
    pending = [whole]
    while pending:
        piece = pending.pop()
        try:
            simplest, parts = _divide(piece)
        except TooLarge:
            if partial:
                continue
            raise
        pending += reversed(parts)
        if simplest:
            yield simplest


def _divide(piece: Piece) -> tuple[Piece | None, list[Piece]]:
    """Apply the cheapest rule. Return the piece if it is final, and otherwise its parts."""
    linear = [(len(e), row) for row, e in enumerate(piece.equations) if e.total_degree() == 1]
    if linear and (unknown := used_variables([piece.equations[min(linear)[1]]])[0]) < piece.size:
        return None, _eliminate(piece, min(linear)[1], unknown)
    factored = [piece.factors(equation) for equation in piece.equations if not equation.is_zero()]
    if not all(factored):
        return None, []
    factored = [factors for i, factors in enumerate(factored) if factors not in factored[:i]]
    piece = replace(piece, equations=tuple(math.prod(factors) for factors in factored))
    pivots = [
        (sum(a.degrees()[: piece.size]), sum(b.degrees()[: piece.size]), len(a) * len(b), row, i)
        for row, factors in enumerate(factored)
        if len(factors) == 1
        for i in range(piece.size)
        if factors[0].degrees()[i] == 1
        for b, a in [coefficients(factors[0], i)]
    ]
    products = [(len(piece.equations[row]), row) for row, f in enumerate(factored) if len(f) > 1]
    if products and not (pivots and min(pivots)[0] == 0):
        row = min(products)[1]
        factors = sorted(factored[row], key=len)
        return None, [
            _instead(piece, row, factor).excluding(factors[:k]) for k, factor in enumerate(factors)
        ]
    return (None, _eliminate(piece, *min(pivots)[-2:])) if pivots else (piece, [])


def _instead(piece: Piece, row: int, *new: Polynomial) -> Piece:
    return replace(piece, equations=(*piece.equations[:row], *new, *piece.equations[row + 1 :]))


def _eliminate(piece: Piece, row: int, unknown: int) -> list[Piece]:
    b, a = coefficients(piece.equations[row], unknown)
    parts = [_instead(piece, row, a, b)] if piece.factors(a) else []
    value = Ratio(-b, a)
    nonzero = [a, *(value.at(polynomial, unknown).top for polynomial in piece.nonzero)]
    if not any(polynomial.is_zero() for polynomial in nonzero):
        equations = tuple(value.at(e, unknown).top for e in _instead(piece, row).equations)
        solved = (*piece.solved, (unknown, value))
        parts.insert(0, Piece(piece.size, equations, (), solved).excluding(nonzero))
    return parts


def solutions(piece: Piece) -> list[Conjugates] | None:
    """Solve a final piece for the unknowns in its equations. None means infinitely many."""
    bound = set(used_variables(piece.equations))
    nonzero = [p for p in piece.nonzero if bound.issuperset(used_variables([p]))]
    found = finite_solutions(piece.equations)
    if found is not None:
        return [c for c in found if not any(c.reduce(p).is_zero() for p in nonzero)]
    if not nonzero:
        return None
    product = nonzero[0].context().gens()[-1]  # z times them all is 1 only where none is zero.
    for polynomial in nonzero:
        product = times(product, polynomial)
    return finite_solutions([*piece.equations, product - 1])


def has_real_continuum(piece: Piece) -> bool | None:
    """Tell whether a final piece that is not finite has real points. None means undecided."""
    found = solutions(piece)
    if found is not None:
        return any(conjugates.real_values([]) for conjugates in found)
    for value in _SLICES:
        for unknown in used_variables(piece.equations)[:3]:
            plane = piece.equations[0].context().gen(unknown) - value
            parts = pieces(replace(piece, equations=(*piece.equations, plane)))
            if any(map(has_real_continuum, parts)):
                return True
    return None
