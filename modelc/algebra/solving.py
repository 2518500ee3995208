"""The real solutions of rational equations, by elimination and Groebner bases.

Real roots are isolated here by many short exact steps. FLINT's own search is one long call that
cannot be interrupted, at a precision that is global.
"""

import heapq
import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import sympy as sp
from flint import fmpq, fmpq_poly, fmpz_poly

from modelc.algebra.linear import echelon
from modelc.algebra.polynomials import Polynomial, Ratio, Ring, checked, coefficients, leaves, times
from modelc.algebra.terms import ordered, split, terms
from modelc.limits import TooLarge

MAX_HALVINGS = 20_000


def values_at_roots(minimal: Any, pairs: Sequence[tuple[Any, Any]]) -> list[list[float]]:
    """Evaluate each top / bottom in `pairs` at each real root, to full double precision."""
    if minimal.degree() == 1:
        root = -minimal[0] / minimal[1]
        return [[_as_float(top(root) / bottom(root)) for top, bottom in pairs]]
    whole, rows = minimal.numer(), []
    for low, high in sorted(_isolate(whole)):
        is_rising, halvings = whole(low) < 0, 0
        while not all(_is_settled(part, low, high) for pair in pairs for part in pair):
            if (halvings := 2 * halvings or 80) > MAX_HALVINGS:
                raise TooLarge
            for _ in range(halvings):
                middle = (low + high) / 2
                low, high = (middle, high) if (whole(middle) < 0) == is_rising else (low, middle)
        rows.append([_as_float(top(low) / bottom(low)) for top, bottom in pairs])
    return rows


def _isolate(whole: Any) -> Iterator[tuple[Any, Any]]:
    """Yield an interval around each real root, by Descartes' rule of signs. No root is rational."""
    *lower, leading = (c.bit_length() for c in whole.coeffs())
    ratios = ((bits - leading + 1) / (len(lower) - k) for k, bits in enumerate(lower))
    reach = fmpq(2) ** (math.ceil(max(ratios)) + 1)  # Fujiwara's bound.
    pending = [(-reach, fmpq(0)), (fmpq(0), reach)]
    while pending:
        low, high = pending.pop()
        unit = fmpq_poly(whole)(fmpq_poly([low, high - low])).numer()
        shifted = fmpz_poly(unit.coeffs()[::-1])(fmpz_poly([1, 1]))
        changes = len(list(itertools.groupby(c > 0 for c in shifted.coeffs() if c))) - 1
        if changes == 1:
            yield low, high
        elif changes:
            pending += [(low, (low + high) / 2), ((low + high) / 2, high)]


def _is_settled(polynomial: Any, low: Any, high: Any) -> bool:
    """Tell whether the first 64 bits of a polynomial's value are the same all over an interval."""
    slope = fmpq_poly([abs(c) for c in polynomial.derivative().coeffs()])(max(-low, high))
    return bool(slope * (high - low) * 2**64 <= abs(polynomial(low)))


def _as_float(value: Any) -> float:
    try:
        return int(value.p) / int(value.q)
    except OverflowError:
        return math.inf if value > 0 else -math.inf


# The real solutions of polynomial equations that have finitely many complex ones.
#
# A Groebner basis makes the quotient ring a vector space. In it every variable is a polynomial in
# one linear form u, so the solutions are the roots of u's minimal polynomial.

MAX_SOLUTIONS = 128

Powers = tuple[int, ...]


@dataclass(frozen=True)
class Conjugates:
    """The solutions whose `coordinates` are polynomials in a root of the irreducible `minimal`."""

    minimal: Any
    coordinates: dict[int, Any]

    def reduce(self, polynomial: Polynomial) -> Any:
        """Write `polynomial` in terms of the root. It is 0 at all of the solutions or at none."""
        total = fmpq_poly([])
        for powers, coefficient in polynomial.terms():
            term = fmpq_poly([coefficient])
            for variable, power in enumerate(powers):
                for _ in range(power):
                    term = term * self.coordinates[variable] % self.minimal
            total += term
        return total

    def real_values(self, ratios: Sequence[Ratio]) -> list[list[float]]:
        """Evaluate `ratios` at each real solution, to full double precision."""
        pairs = [(self.reduce(ratio.top), self.reduce(ratio.bottom)) for ratio in ratios]
        return values_at_roots(self.minimal, pairs)


def finite_solutions(equations: Sequence[Polynomial]) -> list[Conjugates] | None:
    """Solve for the variables that occur. Return None if there are infinitely many solutions."""
    if not equations:
        return [Conjugates(fmpq_poly([0, 1]), {})]
    generators = equations[0].context().gens()
    variables = {i: generators[i] for i in used_variables(equations)}
    basis = _basis(equations)
    if any(member.is_constant() for member in basis):
        return []
    monomials = _standard_monomials(basis, list(variables))
    if monomials is None:
        return None
    for attempt in itertools.count(1):
        form = sum((attempt + 1) ** k * x for k, x in enumerate(variables.values()))
        minimal, coordinates = _in_powers(form, list(variables.values()), basis, monomials)
        if coordinates is not None:
            break
        if attempt == 1:  # A multiple solution can defeat every form, so make all of them simple.
            basis = _basis(
                [*basis, *(_squarefree(x, basis, monomials) for x in variables.values())]
            )
    return [
        Conjugates(
            factor, {i: c % factor for i, c in zip(variables, coordinates or (), strict=True)}
        )
        for factor, _ in minimal.factor()[1]
    ]


def used_variables(polynomials: Sequence[Polynomial]) -> list[int]:
    """Return the indices of the variables that occur."""
    return sorted({i for p in polynomials for i, degree in enumerate(p.degrees()) if degree > 0})


def _remainder(polynomial: Polynomial, basis: Sequence[Polynomial]) -> Polynomial:
    while True:
        before = polynomial
        for member in basis:
            polynomial = polynomial % member
        if polynomial == before:
            return checked(polynomial)


def _divides(a: Powers, b: Powers) -> bool:
    return all(i <= j for i, j in zip(a, b, strict=True))


def _basis(equations: Sequence[Polynomial]) -> list[Polynomial]:
    """Run Buchberger's algorithm, taking the pair of least degree first, with both his criteria."""
    basis: list[Polynomial] = []
    heads: list[Powers] = []
    queue: list[tuple[int, Powers, int, int]] = []
    done: set[frozenset[int]] = set()

    def differences() -> Iterator[Polynomial]:
        while queue:
            degree, common, i, j = heapq.heappop(queue)
            redundant = degree == sum(heads[i]) + sum(heads[j]) or any(
                {frozenset((i, k)), frozenset((j, k))} <= done and _divides(head, common)
                for k, head in enumerate(heads)
            )
            done.add(frozenset((i, j)))
            if not redundant:
                term = basis[i].context().term
                lifts = [term(exp_vec=common) / term(exp_vec=heads[k]) for k in (i, j)]
                yield lifts[0] * basis[i] - lifts[1] * basis[j]

    for candidate in itertools.chain(equations, differences()):
        new = _remainder(candidate, basis)
        if new.is_zero():
            continue
        if new.is_constant():
            return [new]
        new = checked(new / new.leading_coefficient())
        head = tuple(map(int, new.monomial(0)))
        for i, other in enumerate(heads):
            common = tuple(map(max, head, other))
            heapq.heappush(queue, (sum(common), common, i, len(basis)))
        basis.append(new)
        heads.append(head)
    return basis


def _standard_monomials(basis: list[Polynomial], variables: list[int]) -> list[Powers] | None:
    """List the monomials that no leading term divides, if they are finitely many."""
    heads = [tuple(map(int, member.monomial(0))) for member in basis]
    if not all(any(head[i] == sum(head) for head in heads) for i in variables):
        return None
    found = [(0,) * len(heads[0])]
    for powers in found:
        for i in variables:
            higher = (*powers[:i], powers[i] + 1, *powers[i + 1 :])
            if higher not in found and not any(_divides(head, higher) for head in heads):
                found.append(higher)
        if len(found) > MAX_SOLUTIONS:
            raise TooLarge
    return found


def _in_powers(
    form: Polynomial, targets: list[Polynomial], basis: list[Polynomial], monomials: list[Powers]
) -> tuple[Any, list[Any] | None]:
    """Return the minimal polynomial of `form`, and `targets` as polynomials in it if they are."""
    powers = [form**0]
    for _ in monomials:
        powers.append(_remainder(powers[-1] * form, basis))
    columns = powers + [_remainder(target, basis) for target in targets]
    reduced, rank = echelon([[column[m] for column in columns] for m in monomials])
    degree = sum(reduced[k, k] == 1 for k in range(rank))

    def combination(column: int) -> Any:
        return fmpq_poly([reduced[k, column] for k in range(degree)])

    minimal = fmpq_poly([0] * degree + [1]) - combination(degree)
    if rank > degree:
        return minimal, None
    return minimal, [combination(column) for column in range(len(powers), len(columns))]


def _squarefree(x: Polynomial, basis: list[Polynomial], monomials: list[Powers]) -> Polynomial:
    minimal, _ = _in_powers(x, [], basis, monomials)
    simple = minimal // minimal.gcd(minimal.derivative())
    return sum(c * x**k for k, c in enumerate(simple.coeffs()))


# Splitting the solutions of rational equations into simple pieces, by exact algebra.
#
# An equation that factors splits the problem. One that is linear in an unknown, a x + b = 0, splits
# it as x = -b/a with a != 0, and a = b = 0. Compartment models mostly dissolve under these two
# rules, with numbers or with symbols for parameters. The pieces are disjoint, and together they
# hold every solution at which no denominator vanishes.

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
