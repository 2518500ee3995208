"""Exact linear algebra: determinants, echelon forms, and combinations that vanish."""

import random
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import sympy as sp
from flint import fmpq, fmpq_mat

from modelc.algebra.budgets import TooLarge
from modelc.algebra.numbers import substitute
from modelc.algebra.polynomials import as_rational, exact_number, fold, leaves
from modelc.algebra.terms import MAX_TERMS

Weights = tuple[sp.Rational, ...]

MAX_WORK = 6e11  # The rows times the square of the bits in an answer. This much takes about 4 s.


def determinant(rows: Sequence[Mapping[int, Any]], limit: int = MAX_TERMS) -> Any:
    """Expand a sparse determinant by minors, of which there may be `limit`."""
    minors: dict[frozenset[int], Any] = {frozenset(): 1}
    for row in rows:
        larger: dict[frozenset[int], Any] = {}
        for used, minor in minors.items():
            for column, entry in row.items():
                if column not in used:
                    term = entry * minor * (-1) ** sum(other > column for other in used)
                    key = used | {column}
                    larger[key] = larger[key] + term if key in larger else term
        minors = larger
        if len(minors) > limit:
            raise TooLarge
    return next(iter(minors.values()), 0)


def echelon(rows: Sequence[Sequence[Any]]) -> tuple[Any, int]:
    """Return the reduced row echelon form of FLINT's rationals, and the rank, unless too costly."""
    bits = sum(max(x.height_bits() for x in column) for column in zip(*rows, strict=True))
    if len(rows) * bits**2 > MAX_WORK:
        raise TooLarge
    return fmpq_mat(rows).rref()


def cancelling(sides: Sequence[sp.Expr], values: Mapping[sp.Symbol, sp.Expr]) -> list[Weights]:
    """Return a basis of the combinations of `sides` that vanish at `values`, for any others.

    The sides are evaluated exactly at large random integers, so it does not matter how they are
    written. The chance of a false combination is about the degree divided by 2^40.
    """
    draw = random.Random(0)
    parts = leaves(sides)
    known = {number: exact_number(number) for side in sides for number in side.atoms(sp.Rational)}
    for part in parts:
        if part.free_symbols <= values.keys():
            with suppress(TooLarge):  # What cancels for any value of a number cancels for its own.
                known[part] = exact_number(substitute(part, values))
    varying = [part for part in parts if part not in known]
    samples = []
    for _ in range(len(sides) + 1):
        known |= {part: fmpq(draw.getrandbits(40) + 1) for part in varying}
        samples.append([fold(side, known.__getitem__) for side in reversed(sides)])
    reduced, rank = fmpq_mat(samples).rref()
    rows = reduced.tolist()[:rank]
    pivots = {next(j for j, entry in enumerate(row) if entry != 0): row for row in rows}
    basis = []
    for free in reversed(range(len(sides))):
        if free not in pivots:
            vector = [
                -pivots[j][free] if j in pivots else fmpq(int(j == free)) for j in range(len(sides))
            ]
            basis.append(tuple(as_rational(c) for c in reversed(vector)))
    return basis


def total(weights: Weights, parts: Sequence[sp.Expr]) -> sp.Expr:
    """Return the weighted sum of `parts`."""
    return sp.Add(*(weight * part for weight, part in zip(weights, parts, strict=True) if weight))
