"""Linear programmes with exact answers. Floats only choose the unknowns that are not zero."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import sympy as sp
from flint import fmpq

from modelc.algebra.linear import echelon
from modelc.algebra.polynomials import as_rational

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
