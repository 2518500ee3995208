"""The linear system at an equilibrium, and its characteristic function.

    M(s) = diag(1 / (c0 + c1 s^-power)) - J0 - sum_k Jk exp(-s tau_k)

Functions take z = log s, which keeps the branch of s^power and reaches any scale.
"""

import functools
import itertools
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import sympy as sp
from scipy.linalg import matrix_balance
from scipy.sparse.csgraph import connected_components

from modelc.algebra.linear import determinant
from modelc.analysis.equilibrium import MAX_OPERATIONS, MAX_SHOWN, TOO_LONG
from modelc.analysis.study import ROUNDING, Study
from modelc.document import Block, Heading, Line
from modelc.equations.evaluation import Array, numeric
from modelc.limits import TooLarge, sympy_locked
from modelc.spec import Model

if TYPE_CHECKING:
    from modelc.analysis.subjects import Analysis

_SMALL = 50  # States, up to which a test may factorise a matrix for each of its eigenvalues.


@dataclass(frozen=True)
class Characteristic:
    """The function of `variable` whose roots decide stability, with the states at an equilibrium.

    `expression` is the determinant of `matrix`. It is left unevaluated where it would be long.
    """

    variable: sp.Symbol
    matrix: sp.ImmutableMatrix
    expression: sp.Expr


@dataclass(frozen=True)
class Linear:
    """A linear system.

    Attributes:
        jacobians: J0, and then Jk for each of `delays`.
        weights: The rows c0, c1 and power.
    """

    jacobians: Array
    delays: Array
    weights: Array

    @property
    def size(self) -> int:
        """The number of states."""
        return self.weights.shape[1]

    @property
    def has_delay(self) -> bool:
        """Whether a delayed term is present."""
        return bool(self.jacobians[1:][self.delays > 0].any())

    @property
    def has_one_operator(self) -> bool:
        """Whether all the states have the same operator."""
        return bool((self.weights == self.weights[:, :1]).all())

    def merged(self) -> "Linear":
        """Fold zero delays into J0, add up equal ones, and drop those that nothing uses."""
        every = np.r_[0.0, self.delays]
        kept = np.unique(every[self.jacobians.any(axis=(1, 2)) | (every == 0)])
        jacobians = np.array([self.jacobians[every == delay].sum(axis=0) for delay in kept])
        return Linear(jacobians, kept[1:], self.weights)

    def undelayed(self) -> "Linear":
        """Drop the delayed terms."""
        return Linear(self.jacobians[:1], self.delays[:0], self.weights)

    def part(self, members: list[int]) -> "Linear":
        """Return the subsystem of some states."""
        jacobians = self.jacobians[:, members][:, :, members]
        return Linear(jacobians, self.delays, self.weights[:, members])

    def keeping(self, totals: Array, sizes: Array | None = None) -> "Linear":
        """Confine it to perturbations that keep `totals`, which are in row echelon form.

        What cancels to within the rounding of the entries' `sizes` becomes 0.
        """
        kept, basis = keeping_totals(totals)
        with np.errstate(invalid="ignore"):
            jacobians = self.jacobians[:, kept] @ basis
            sizes = abs(self.jacobians if sizes is None else sizes)[:, kept] @ abs(basis)
        return Linear(_denoised(jacobians, sizes), self.delays, self.weights[:, kept])

    def blocks(self) -> list["Linear"]:
        """Return balanced subsystems whose characteristic functions multiply to this one's."""
        sizes = abs(self.jacobians).sum(axis=0)
        parts = []
        for members in blocks(sizes):
            with np.errstate(invalid="ignore"):  # scipy casts the scales to integers, unused.
                scale = matrix_balance(sizes[np.ix_(members, members)], False, separate=True)[1][0]
            jacobians = self.jacobians[:, members[:, None], members] * scale / scale[:, None]
            parts.append(replace(self, jacobians=jacobians, weights=self.weights[:, members]))
        return parts

    def diagonal(self, z: Array) -> Array:
        """Return 1 / (c0 + c1 s^-power), with a row for each point."""
        c0, c1, power = self.weights
        grown = np.exp(np.multiply.outer(z, power))
        return grown / (c0 * grown + c1)

    def matrix(self, z: Array) -> Array:
        """Return M at each point."""
        matrices = self.diagonal(z)[:, :, None] * np.eye(self.size) - self.jacobians[0]
        for jacobian, delay in zip(self.jacobians[1:], self.delays, strict=True):
            matrices = matrices - np.exp(-np.exp(z) * delay)[:, None, None] * jacobian
        return matrices

    def slope(self, z: Array) -> Array:
        """Return dM/dz at each point."""
        c0, _, power = self.weights
        diagonal = self.diagonal(z)
        slopes = (power * diagonal * (1 - c0 * diagonal))[:, :, None] * np.eye(self.size)
        for jacobian, delay in zip(self.jacobians[1:], self.delays, strict=True):
            lag = np.exp(z) * delay
            slopes = slopes + (lag * np.exp(-lag))[:, None, None] * jacobian
        return slopes

    def eigenvalues(self) -> Array:
        """Return the eigenvalues with all delays at zero. One that is zero to rounding is 0."""
        jacobian = _denoised(self.jacobians.sum(axis=0), abs(self.jacobians).sum(axis=0))
        parts = Linear(jacobian[None], self.delays[:0], self.weights).blocks()
        found = [_deflated_eigenvalues(part.jacobians[0]) for part in parts]
        return np.sort_complex(np.concatenate([[], *found]))

    def grows_at_any_delay(self) -> bool:
        """Tell whether det M(0) < 0 in some block, which forces a positive real root."""
        found = (block.eigenvalues() for block in self.blocks())
        return any(v.all() and np.count_nonzero(np.angle(v) == 0) % 2 for v in found)


def linearise(system: Study, y: Array, p: Array | None = None, *, whole: bool = False) -> Linear:
    """Linearise at `y`, for the perturbations that keep the conserved totals, unless `whole`."""
    totals = system.totals if not whole else np.zeros((0, len(y)))
    equations, p = system.equations, system.p if p is None else p
    linear = Linear(
        equations.jacobians(y, p), numeric(equations.delays, equations.p)(p), system.weights
    )
    return linear.keeping(totals, equations.jacobians(y, p, sizes=True))


def keeping_totals(totals: Array) -> tuple[Array, Array]:
    """Return the places of the free states, and a column for each that changes no total."""
    eliminated, size = (totals != 0).argmax(axis=1), totals.shape[1]
    kept = np.setdiff1d(np.arange(size), eliminated)
    basis = np.eye(size)[:, kept]
    basis[eliminated] = -totals[:, kept]
    return kept, basis


def _denoised(values: Array, sizes: Array) -> Array:
    return np.where(np.isfinite(sizes) & (abs(values) <= ROUNDING * sizes), 0.0, values)


def _deflated_eigenvalues(matrix: Array) -> Array:
    """Split off null spaces first: rounding moves a k-fold zero by the k-th root of its size."""
    size, noise = len(matrix), ROUNDING * float(np.linalg.norm(matrix))
    while len(matrix):
        _, singular, directions = np.linalg.svd(matrix)
        if singular[-1] > noise:
            break
        rest = directions[singular > noise]
        matrix = rest @ matrix @ rest.T
    return np.r_[_regrouped(np.linalg.eigvals(matrix), matrix, noise), np.zeros(size - len(matrix))]


def _regrouped(values: Array, matrix: Array, noise: float) -> Array:
    """Replace a repeated eigenvalue that rounding has scattered by the mean, which is accurate."""
    values = values.astype(complex)
    close = abs(values[:, None] - values) <= 1e-3 * abs(values)
    for members in blocks(close) if close.sum() > len(values) else ():
        mean = values[members].mean()
        if len(matrix) > _SMALL and not _is_scattered(values[members] - mean, noise):
            continue
        if np.linalg.svd(matrix - mean * np.eye(len(matrix)), compute_uv=False)[-1] <= noise:
            values[members] = mean
    for part in (values.real, values.imag):
        part[abs(part) <= ROUNDING * abs(values)] = 0
    return values


def _is_scattered(offsets: Array, noise: float) -> bool:
    """Tell cheaply whether offsets may be a k-th root of rounding, whose squares then cancel."""
    return bool(offsets.any() and abs((offsets**2).sum()) <= 100 * noise**2 / ROUNDING)


def blocks(pattern: Array) -> list[Array]:
    """Return the index sets of the diagonal blocks of a matrix's block triangular form."""
    return _blocks((pattern != 0).tobytes(), len(pattern))


@functools.lru_cache(maxsize=32)  # A branch or a claim asks about one pattern many times.
def _blocks(entries: bytes, size: int) -> list[Array]:
    pattern = np.frombuffer(entries, bool).reshape(size, size)
    _, labels = connected_components(pattern, connection="strong")
    return [np.flatnonzero(labels == label) for label in dict.fromkeys(labels)]


def spectral_radius(matrices: Array) -> Array:
    """Return the largest modulus of an eigenvalue, for one matrix or a stack of them."""
    return abs(np.linalg.eigvals(matrices)).max(axis=-1)


MAX_MINORS = 20
MAX_EXPANDED = 400  # Operations in a determinant that is multiplied out.


@sympy_locked
def characteristic_function(model: Model | Study) -> Characteristic:
    """Return det(diag(1 / (c0 + c1 K(s))) - J0 - sum_k Jk exp(-s tau_k)).

    The states in it stand for their values at an equilibrium.

    Raises:
        UsageError: If the equations depend on t other than through switches.
    """
    system = Study.of(model).autonomous()
    model, equations, n = system.model, system.equations, len(system.x)
    names = ("s" + "_0" * k for k in itertools.count())
    s = sp.Symbol(next(x for x in names if x not in model.parameters and x not in model.initial))
    lags = [sp.S.One, *(sp.exp(-s * delay) for delay in model.delays)]
    entries = {(i, i): 1 / operator.transfer(s) for i, operator in enumerate(model.operators)}
    entries = {place: sp.powdenest(entry, force=True) for place, entry in entries.items()}
    for (k, i, j), slope in zip(equations.slopes, equations.steady_slopes, strict=True):
        entries[i, j] = entries.get((i, j), 0) - equations.outward(slope) * lags[k]
    pattern = np.zeros((n, n), bool)
    pattern[tuple(zip(*entries, strict=True))] = True
    matrix = sp.ImmutableMatrix(n, n, lambda i, j: entries.get((i, j), 0))
    factors = (_determinant(matrix[list(map(int, b)), list(map(int, b))]) for b in blocks(pattern))
    return Characteristic(s, matrix, sp.Mul(*factors))


def _determinant(matrix: sp.ImmutableMatrix) -> sp.Expr:
    if matrix.rows <= 8:
        rows = [{j: entry for j, entry in enumerate(row) if entry != 0} for row in matrix.tolist()]
        with suppress(TooLarge):
            expanded = sp.sympify(determinant(rows, MAX_MINORS))
            if sp.count_ops(expanded) <= MAX_EXPANDED:
                return expanded
    return sp.Determinant(matrix)


def describe_characteristic(analysis: "Analysis") -> Iterator[Block]:
    """The function whose roots decide stability."""
    function = analysis.characteristic
    if not (function and (analysis.equilibria or analysis.continua)):
        return
    if function.matrix.rows > MAX_SHOWN:
        return
    yield Heading("Characteristic function, with the states at an equilibrium")
    if max(map(sp.count_ops, function.matrix)) > MAX_OPERATIONS / 2:
        yield Line(TOO_LONG)
    elif function.expression.has(sp.Determinant) or sp.count_ops(function.expression) > 30:
        yield Line(["The determinant of ", function.matrix])
    else:
        yield Line(function.expression)
