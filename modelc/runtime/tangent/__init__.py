"""A model and copies of its linearisation, D v = J(t) v, as one problem.

`lyapunov` follows the growth of the vectors v, and `sensitivities` gives a fit its derivatives.

The kernels here serve every model. Their parameter array carries the model's addresses and sizes,
then its parameters, the pattern of its Jacobian, a weight for each entry, and room for the entries.
"""

import functools
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from modelc.errors import SolverError
from modelc.runtime.events import Action
from modelc.runtime.exponentials import Array
from modelc.runtime.jit import call, kernel, lane_kernel
from modelc.runtime.jit.structs import floats_from
from modelc.runtime.problem import IVP, Kernels, Thresholds

HEADER = 9  # rhs, jacobian, history, states, lags, entries, copies, parameters, levels


@kernel
def _rhs(t: float, y: Any, lag: Any, p: Any, out: Any) -> None:
    """Write f, then J v for each vector v."""
    size, lags, entries, copies = int(p[3]), int(p[4]), int(p[5]), int(p[6])
    rows = HEADER + int(p[7])
    columns, weights, slopes = rows + entries, rows + 2 * entries, rows + 3 * entries
    call(int(p[0]), t, y, lag, floats_from(p, HEADER), out)
    call(int(p[1]), t, y, lag, floats_from(p, HEADER), floats_from(p, slopes))
    for i in range(size, size * (copies + 1)):
        out[i] = 0.0
    for e in range(entries):
        if p[weights + e]:
            row, column, slope = int(p[rows + e]), int(p[columns + e]), p[slopes + e]
            for copy in range(1, copies + 1):
                v = y[copy * size + column] if column < size else lag[copy * lags + column - size]
                out[copy * size + row] += slope * v


@kernel
def _jacobian(t: float, y: Any, lag: Any, p: Any, out: Any) -> None:
    """Write J once for each copy. Newton's method converges without the second derivatives."""
    entries, copies = int(p[5]), int(p[6])
    call(int(p[1]), t, y, lag, floats_from(p, HEADER), out)
    weights = HEADER + int(p[7]) + 2 * entries
    for copy in range(1, copies + 1):
        for e in range(entries):
            out[copy * entries + e] = out[e] * p[weights + e]


@kernel
def _history(t: float, y: Any, lag: Any, p: Any, out: Any) -> None:
    """Write the model's history. That of the vectors is constant."""
    call(int(p[2]), t, y, lag, floats_from(p, HEADER), out)


@lane_kernel
def _levels(t: Any, y: Any, lag: Any, p: Any, out: Any) -> None:
    """Write the model's levels."""
    call(int(p[8]), t, y, lag, floats_from(p, HEADER), out)


def second_order(problem: IVP) -> list[int]:
    """Return the states of order above 1, whose slopes can be perturbed too."""
    return [i for i, operator in enumerate(problem.operators) if operator.power > 1]


def dimension(problem: IVP) -> int:
    """Return the number of independent perturbations of the initial values."""
    return problem.initial.size + len(second_order(problem))


def first_vectors(size: int, count: int) -> Array:
    """Return orthonormal rows: the axes if all are wanted, or else ones that favour no subspace."""
    if count == size:
        return np.eye(size)
    return np.linalg.qr(np.random.default_rng(0).uniform(0.5, 1.5, (size, count)))[0].T


def with_tangents(problem: IVP, vectors: Array, decouple: bool = False) -> IVP:
    """Append a copy of the linearised equations for each row of `vectors`.

    With `decouple`, entries of J that lie on no feedback loop are left out. J is block triangular,
    so its exponents are those of the blocks, and these can then differ by any amount.
    """
    own, size, copies = problem.equations, problem.initial.size, len(vectors)
    weights = _on_loops(own.entries[:2], size) if decouple else None
    slopes = np.full((copies, size), np.nan)
    slopes[:, second_order(problem)] = vectors[:, size:]
    return problem._replace(
        equations=extended(own, copies),
        parameters=packed(problem, copies, own.rhs.address, weights),
        operators=list(problem.operators) * (copies + 1),
        initial=np.append(problem.initial, vectors[:, :size]),
        slopes=np.append(problem.slopes, slopes),
    )


def packed(problem: IVP, copies: int, rhs: int, weights: Array | None = None) -> Array:
    """Return the parameter array of the kernels here, for the right side at the address `rhs`."""
    own, (rows, columns, _) = problem.equations, problem.equations.entries
    addresses = rhs, own.jacobian.address, own.history.address if own.history else 0
    sizes = problem.initial.size, len(own.lagged), rows.size, copies, problem.parameters.size
    weights = np.ones(rows.size) if weights is None else weights
    levels = own.thresholds.function.wide_address if own.thresholds.function else 0
    header = *addresses, *sizes, levels
    parts = header, problem.parameters, rows, columns, weights, np.zeros(rows.size)
    return np.concatenate(parts, dtype=float)


def _on_loops(pattern: Any, size: int) -> np.ndarray:
    from scipy.sparse import csgraph, csr_matrix

    rows, columns = pattern
    graph = csr_matrix((np.ones(rows.size), (rows, columns)), (size, size))
    blocks = csgraph.connected_components(graph, connection="strong")[1]
    return blocks[rows] == blocks[columns]


@functools.lru_cache(maxsize=16)
def extended(own: Kernels, copies: int) -> Kernels:
    size, lags, every = len(own.states), len(own.lagged), range(copies + 1)

    def place(column: int, copy: int) -> int:
        return copy * size + column if column < size else copies * size + copy * lags + column

    function, events, edges, centres = own.thresholds  # No event on a condition acts here.
    return Kernels(
        states=own.states + tuple(f"a perturbation of {name}" for name in own.states) * copies,
        rhs=_rhs,
        jacobian=_jacobian,
        pattern=tuple(
            (copy * size + row, place(column, copy))
            for copy in every
            for row, column in own.pattern
        ),
        lagged=tuple((copy * size + state, delay) for copy in every for state, delay in own.lagged),
        history=_history if own.history else None,
        thresholds=Thresholds(_levels if function else None, 0, events + edges, centres),
        wide=False,
    )


# What events do to perturbations.
#
# At a given time, an event y -> R(y) takes a perturbation v to R'(y) v. The change is remembered as
# that of a state is, so this holds for every operator. An event on a condition would also move in
# time with the perturbation, and so is refused.

_STEP = 6e-6  # Of a central difference, relative to the state.


def with_impulses(problem: IVP, extended: IVP, first: int) -> IVP:
    """Give the model's timed events to its extension, whose own parameters start at `first`."""
    if not any(action.values for action in problem.equations.actions):
        return extended
    size = problem.initial.size
    copies = extended.initial.size // size - 1
    actions = tuple(
        Action(
            action.name,
            states=tuple(copy * size + i for copy in range(copies + 1) for i in action.states),
            parameters=tuple(first + k for k in action.parameters),
            values=_Linearised(action, problem, copies, first) if action.values else None,
        )
        for action in problem.equations.actions
    )
    return extended._replace(equations=replace(extended.equations, actions=actions))


class _Linearised:
    """An event's new values: those of the states, of each copy of them, and of the parameters."""

    def __init__(self, action: Action, problem: IVP, copies: int, first: int) -> None:
        self.action, self.copies, self.first = action, copies, first
        self.size, self.lags = problem.initial.size, len(problem.equations.lagged)

    def __call__(self, t: float, y: Array, lag: Array, p: Array) -> Sequence[float]:
        rows = self.copies + 1
        point, *vectors = np.hstack(
            (y.reshape(rows, -1), lag[: rows * self.lags].reshape(rows, self.lags))
        )

        def values(at: Array) -> Array:
            assert self.action.values
            return np.array(
                self.action.values(t, at[: self.size], at[self.size :], p[self.first :])
            )

        steps = _STEP * np.maximum(abs(point), 1e-3 * abs(point).max() or 1.0)
        rises = np.array([values(point + d) - values(point - d) for d in np.diag(steps)])
        slopes = rises.T / (2 * steps)
        count, new = len(self.action.states), values(point)
        whole = np.eye(self.size)
        whole[list(self.action.states)] = slopes[:count, : self.size]
        if slopes[count:].any():
            raise self._error(
                "sets a parameter from the states, which the exponents cannot follow.", t
            )
        if not self.lags and np.linalg.matrix_rank(whole, tol=1e-9) < self.copies:
            raise self._error(
                "erases a perturbation, so its exponent has no finite value. Ask for fewer.", t
            )
        return [*new[:count], *(np.array(vectors) @ slopes[:count].T).ravel(), *new[count:]]

    def _error(self, problem: str, t: float) -> SolverError:
        return SolverError(f"the event {self.action.name!r} {problem}", t)
