"""Writing a polynomial as a sum of weighted squares: by elimination, or else by a search."""

import itertools
import math
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import sympy as sp
from sympy.polys.rings import PolyElement

from modelc.algebra.intervals import EVERYTHING, Box, enclose, is_bounded
from modelc.algebra.linear import approximate, exact_amounts
from modelc.algebra.terms import Terms, collect, factors, multiply_out, ordered, square_root
from modelc.limits import TooLarge


class Square(NamedTuple):
    """The term weight * base**2, whose weight is nowhere negative on the box."""

    weight: sp.Expr
    base: sp.Expr


class Elimination(NamedTuple):
    """The outcome of completing squares in x'Ax."""

    squares: list[tuple[sp.Expr, dict[int, sp.Expr]]]  # Each pivot, with its row.
    semidefinite: bool
    witness: list[sp.Expr] | None  # An x with x'Ax <= 0, and < 0 unless A is semidefinite.


def eliminate(matrix: sp.Matrix) -> Elimination:
    """Complete the squares of a rational quadratic form, which decides its sign exactly."""
    size = matrix.rows
    rows: dict[int, dict[int, sp.Expr]] = {i: {} for i in range(size)}
    for (i, j), entry in matrix.todok().items():
        rows[i][j] = entry
    done: dict[int, tuple[sp.Expr, dict[int, sp.Expr]]] = {}
    while (k := next((i for i, row in rows.items() if row.get(i, 0) > 0), None)) is not None:
        row = rows.pop(k)
        done[k] = row[k], {j: entry / row[k] for j, entry in row.items()}
        for i in row.keys() - {k}:
            for j, entry in row.items():
                rows[i][j] = rows[i].get(j, 0) - row[i] * entry / row[k]
            rows[i] = {j: entry for j, entry in rows[i].items() if entry != 0}
    witness = _witness(rows, done, size) if rows else None
    return Elimination(list(done.values()), not any(rows.values()), witness)


def _witness(
    rows: dict[int, dict[int, sp.Expr]],
    done: dict[int, tuple[sp.Expr, dict[int, sp.Expr]]],
    size: int,
) -> list[sp.Expr]:
    """Find a worst direction for the rows that have no positive pivot, and zero every square."""
    vector = [sp.S.Zero] * size
    i = max(rows, key=lambda i: bool(rows[i]))
    vector[i] = sp.S.One
    if rows[i] and i not in rows[i]:
        j = min(rows[i])
        vector[j] = -sp.sign(rows[i][j])
    for k, (_, row) in reversed(done.items()):
        vector[k] = -sp.Add(*(entry * vector[j] for j, entry in row.items() if j != k))
    return vector


def complete_squares(polynomial: sp.Expr, box: Box) -> list[Square] | None:
    """Write `polynomial` as a form in the roots of its positive even terms, and eliminate."""
    terms = collect(polynomial, polynomial.free_symbols)
    roots = [r for m, c in terms.items() if c > 0 and (r := square_root(m)) is not None]
    place = {root: i for i, root in enumerate(roots)}
    gram = sp.SparseMatrix(len(roots), len(roots), {})
    squares = []
    for monomial, coefficient in terms.items():
        root = square_root(monomial)
        if root in place:
            gram[place[root], place[root]] = coefficient
        elif enclose(coefficient * monomial, box)[0] >= 0:
            squares.append(Square(coefficient * monomial, sp.S.One))
        else:
            divisors = (r for r in roots if r.free_symbols <= monomial.free_symbols)
            first = next((r for r in divisors if monomial / r in place), None)
            if first is None:
                return None
            i, j = place[first], place[monomial / first]
            gram[i, j] = gram[j, i] = coefficient / 2
    outcome = eliminate(gram)
    if not outcome.semidefinite:
        return None
    for pivot, row in outcome.squares:
        squares.append(Square(pivot, sp.Add(*(entry * roots[j] for j, entry in row.items()))))
    return squares


def reductions(
    polynomial: sp.Expr, box: Box, small: Collection[sp.Symbol]
) -> Iterator[tuple[sp.Expr, list[Square]]]:
    """Yield simpler polynomials, each with the squares by which it falls short of this one.

    The first bounds the coefficients of the variables in `small`. The second also bounds all but
    two factors of each term, which leaves a quadratic form.
    """
    terms = collect(polynomial, small)
    yield _bound_coefficients(terms, box)
    if any(x in box for x in small):
        yield _bound_coefficients(_as_quadratic(terms, box), box)


def _as_quadratic(terms: Terms, box: Box) -> Terms:
    """Move all but the two widest factors of each monomial into its coefficient."""

    def reach(x: sp.Symbol) -> sp.Expr:
        return max(map(abs, box.get(x, EVERYTHING)))

    quadratic: Terms = {}
    for monomial, coefficient in terms.items():
        kept = sp.Mul(*sorted(factors(monomial) or [], key=reach)[-2:])
        quadratic[kept] = quadratic.get(kept, 0) + multiply_out(coefficient * monomial / kept)
    return quadratic


def _bound_coefficients(terms: Terms, box: Box) -> tuple[sp.Expr, list[Square]]:
    """Replace each varying coefficient c by a constant.

    For c in [m - r, m + r] and d = c - m:
    c a b = m a b - r (a^2 + b^2) / 2 + (r + d) (a + b)^2 / 4 + (r - d) (a - b)^2 / 4.
    """
    rest, squares = [], []
    for monomial, coefficient in terms.items():
        low, high = enclose(coefficient, box)
        root, (least, most) = square_root(monomial), enclose(monomial, box)
        worst = low if least >= 0 else high if most <= 0 else sp.oo
        if low != high and worst.is_finite:
            rest.append(worst * monomial)
            base = sp.S.One if root is None else root
            squares.append(Square((coefficient - worst) * (monomial / base**2), base))
        elif low != high and root is None and is_bounded((low, high)):
            a = sp.Mul(*ordered(factors(monomial) or [])[::2])
            b = monomial / a
            rest.append((low + high) / 2 * monomial - (high - low) / 4 * (a**2 + b**2))
            squares.append(Square((coefficient - low) / 4, a + b))
            squares.append(Square((high - coefficient) / 4, a - b))
        else:
            rest.append(coefficient * monomial)
    return multiply_out(sp.Add(*rest)), squares


# A search for sums of weighted squares that elimination misses.
#
# A linear programme mixes candidate squares, and its dual proposes better ones. Floating point only
# chooses the squares: their weights are then solved for exactly.

MAX_VARIABLES = 12
MAX_ENTRIES = 1200  # Of all the Gram matrices together.
_ROUNDS = 40
_STALL = 5  # Give up after this many rounds that gain less than a tenth.
_PENALTY = 1e4  # The cost of a unit of mismatch in a coefficient.

Powers = tuple[int, ...]


def search_squares(
    polynomial: sp.Expr, shape: sp.Expr, box: Box, small: Collection[sp.Symbol]
) -> tuple[sp.Expr, list[Square]] | None:
    """Find c > 0 and squares with polynomial = c shape + their sum."""
    variables = ordered(polynomial.free_symbols | shape.free_symbols)
    if polynomial == 0 or len(variables) > MAX_VARIABLES:
        return None
    spans = [box.get(x, EVERYTHING) for x in variables]
    scales = [(max(map(abs, span)) if is_bounded(span) else 0) or sp.S.One for span in spans]
    stretch = {x: x * scale for x, scale in zip(variables, scales, strict=True)}
    ring = sp.ring(variables, sp.QQ)[0]
    goal, margin = ring(polynomial.xreplace(stretch)), ring(shape.xreplace(stretch))
    degree = max(map(sum, goal))
    blocks, entries = [], 0
    for weight in _weights(variables, box, degree):
        scaled = ring(weight.xreplace(stretch))
        room = (degree + degree % 2 - max(map(sum, scaled))) // 2
        basis = _basis([*goal, *margin], room, [x in small for x in variables], spans)
        entries += len(basis) ** 2
        if entries > MAX_ENTRIES:
            break
        blocks.append((weight, scaled, [ring({powers: 1}) for powers in basis]))
    found = _Programme(goal, margin, [block for block in blocks if block[2]]).solve()
    if found is None:
        return None
    shrink = {x: x / scale for x, scale in zip(variables, scales, strict=True)}
    return found[0], [Square(weight, base.xreplace(shrink)) for weight, base in found[1]]


def _weights(variables: Sequence[sp.Symbol], box: Box, degree: int) -> list[sp.Expr]:
    """List 1, the distances to the faces of the box, and their products in pairs."""
    faces = [x - box[x][0] for x in variables if x in box and box[x][0].is_finite]
    faces += [box[x][1] - x for x in variables if x in box and box[x][1].is_finite]
    pairs = itertools.combinations(faces, 2) if degree > 1 else ()
    return [sp.S.One, *faces, *(a * b for a, b in pairs)]


def _basis(
    support: Sequence[Powers], degree: int, small: Sequence[bool], spans: Sequence[tuple]
) -> list[Powers]:
    """List the monomials that vanish at the target and may stand in a square."""
    free = [not is_bounded(span) for span in spans]
    limits = [max(column) for column in zip(*support, strict=True)]
    caps = [limit // 2 if f else (limit + 1) // 2 for limit, f in zip(limits, free, strict=True)]
    free_degree = max(sum(itertools.compress(powers, free)) for powers in support)
    least = min(sum(itertools.compress(powers, small)) for powers in support)
    divisors = {
        divisor
        for powers in support
        for divisor in itertools.product(*(range(n + 1) for n in map(min, powers, caps)))
    }
    return sorted(
        powers
        for powers in divisors
        if sum(powers) <= degree
        and 2 * sum(itertools.compress(powers, small)) >= least - 1
        and 2 * sum(itertools.compress(powers, free)) <= free_degree
    )


def _largest(polynomial: PolyElement) -> sp.Expr:
    return max(map(abs, polynomial.values()))


class _Programme:
    """Maximise c in goal = c margin + sum of weight * square, over a growing set of squares."""

    def __init__(
        self,
        goal: PolyElement,
        margin: PolyElement,
        blocks: Sequence[tuple[sp.Expr, PolyElement, list[PolyElement]]],
    ) -> None:
        self.goal, self.blocks = goal, blocks
        self.products = [[[w * a * b for a in basis] for b in basis] for _, w, basis in blocks]
        monomials = {m for table in self.products for row in table for p in row for m in p}
        self.rows = {m: i for i, m in enumerate(sorted({*monomials, *goal, *margin}))}
        self.columns, self.vectors = [margin], [self._vector(margin)]
        self.squares: list[tuple[sp.Expr, PolyElement]] = []
        for weight, scaled, basis in blocks:
            pairs = [a + s * b for a, b in itertools.combinations(basis, 2) for s in (1, -1)]
            for base in basis + pairs:
                self._add(weight, scaled, base)

    def _vector(self, polynomial: PolyElement) -> np.ndarray:
        vector, largest = np.zeros(len(self.rows)), _largest(polynomial)
        for monomial, coefficient in polynomial.items():
            vector[self.rows[monomial]] = coefficient / largest
        return vector

    def _add(self, weight: sp.Expr, scaled: PolyElement, base: PolyElement) -> None:
        self.squares.append((weight, base))
        self.columns.append(scaled * base**2)
        self.vectors.append(self._vector(self.columns[-1]))

    def solve(self) -> tuple[sp.Expr, list[Square]] | None:
        slack = np.eye(len(self.rows))
        costs: list[float] = []
        for _ in range(_ROUNDS):
            count = len(self.columns)
            cost = np.r_[-1, np.zeros(count - 1), np.full(2 * len(slack), _PENALTY)]
            matrix = np.column_stack([*self.vectors, slack, -slack])
            result = approximate(cost, matrix, self._vector(self.goal), free=1)
            if not result.success:
                return None
            if result.x[0] > 0 and result.x[count:].sum() < 1e-9:
                found = self._solve_exactly(result.x)
                if found:
                    return found
            costs.append(result.fun)
            if len(costs) > _STALL and costs[-1] > 0.9 * costs[-1 - _STALL]:
                break
            self._add_best_squares(-result.eqlin.marginals)
            if len(self.columns) == count:
                break
        return None

    def _add_best_squares(self, prices: np.ndarray) -> None:
        """Add, for each weight, the squares that the dual prices most favour."""
        for (weight, scaled, basis), table in zip(self.blocks, self.products, strict=True):
            largest = _largest(scaled)
            moments = [
                [sum(prices[self.rows[m]] * float(c / largest) for m, c in p.items()) for p in row]
                for row in table
            ]
            values, vectors = np.linalg.eigh(moments)
            for vector in vectors.T[values < -1e-9][:3]:
                whole = [math.floor(v * 1000 / max(abs(vector)) + 0.5) for v in vector]
                self._add(weight, scaled, sum(n * b for n, b in zip(whole, basis, strict=True)))

    def _solve_exactly(self, estimate: np.ndarray) -> tuple[sp.Expr, list[Square]] | None:
        amounts = None
        with suppress(TooLarge):
            amounts = exact_amounts(self.columns, self.goal, estimate)
        if not amounts or not amounts.get(0):
            return None
        rate = amounts.pop(0)
        used = ((amount, *self.squares[i - 1]) for i, amount in amounts.items())
        return rate, [Square(amount * weight, base.as_expr()) for amount, weight, base in used]
