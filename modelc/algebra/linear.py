"""Exact linear algebra, and linear programmes whose answers are rechecked exactly."""

import random
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import sympy as sp
from flint import fmpq, fmpq_mat

from modelc.algebra.numbers import substitute
from modelc.algebra.polynomials import as_rational, exact_number, fold, leaves
from modelc.algebra.terms import MAX_TERMS
from modelc.limits import TooLarge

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


Column = Mapping[Any, Any]  # The rational entries that are not zero, by row.

_LIMITS = {"maxiter": 10_000}  # HiGHS can cycle, where nothing can interrupt it.


def approximate(cost: np.ndarray, matrix: np.ndarray, goal: np.ndarray, free: int = 0) -> Any:
    """Minimise cost . x in floats, where matrix x = goal and only the first `free` may be < 0."""
    bounds = [(None, None)] * free + [(0, None)] * (len(cost) - free)
    return minimise(cost, A_eq=matrix, b_eq=goal, bounds=bounds)


def minimise(cost: np.ndarray, **constraints: Any) -> Any:
    """Do as scipy's `linprog`, but give up after a limited number of iterations."""
    from scipy.optimize import linprog

    return linprog(cost, **constraints, options=_LIMITS)


def exact_amounts(
    columns: Sequence[Column], goal: Column, estimate: np.ndarray
) -> dict[int, sp.Expr] | None:
    """Write `goal` as a non-negative mix of the columns whose `estimate` is positive."""
    chosen = [i for i in range(len(columns)) if estimate[i] > 0]
    used = [*(columns[i] for i in chosen), goal]
    rows = sorted(set().union(*used))
    entries = [[sp.Rational(column.get(row, 0)) for column in used] for row in rows]
    reduced, rank = echelon([[fmpq(x.p, x.q) for x in row] for row in entries])
    amounts = {}
    for *row, amount in reduced.tolist()[:rank]:
        if not any(row) or amount < 0:
            return None
        amounts[chosen[row.index(1)]] = as_rational(amount)
    return amounts
