"""The basic reproduction number at any parameters, by the next-generation matrix.

The disease-free state is found afresh each time, as the limit of the equations without infection.
So it is right even where the parameters make a total conserved that otherwise is not.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from modelc.errors import UsageError, warn

Array = NDArray[Any]
Entries = Mapping[tuple[int, int], Any]
Local = Callable[[Array], tuple[Array, Array]]  # Rates and their Jacobian at a state.

_MAX_STEPS = 600
_NO_STATE = (
    "the states that are not infected do not settle when there is no infection. "
    "Give the spec a `disease_free` state"
)


@dataclass(frozen=True)
class Reproduction:
    """What R0 is made of. The fields are part of the format of generated modules.

    Attributes:
        infected: The number of infected states.
        start: Gives, from the initial state and the parameters, that state without its infection.
        uninfected: Gives, from a state and the parameters, the rates of the states that must
            settle, by place, and their derivatives, by places.
        matrices: Gives the entries of F and V, from a state and the parameters.
    """

    infected: int
    start: Callable[[Array, Array], Any]
    uninfected: Callable[[Array, Array], tuple[Mapping[int, Any], Entries]]
    matrices: Callable[[Array, Array], tuple[Entries, Entries]]

    def r0(self, initial: Array, p: Array) -> float:
        """Return R0, with a warning if F or V has an entry of the wrong sign."""
        new, flows = self.evaluate(self.disease_free(initial, p), p)
        value = radius(new, flows)
        if doubt := wrong_signs(new, flows):
            warn(doubt, stacklevel=4)
        return value

    @staticmethod
    def refuse(message: str) -> NoReturn:
        """Stand in for `r0` in a model that has none."""
        raise UsageError(message)

    def disease_free(self, initial: Array, p: Array) -> Array:
        """Return the disease-free state. States that need not settle keep their start."""
        with np.errstate(all="ignore"):
            y = np.array(self.start(initial, p), dtype=float)
            places = list(self.uninfected(y, p)[0])

            def local(values: Array) -> tuple[Array, Array]:
                y[places] = values
                return _denoised(self.uninfected, places, y, p)

            if places:
                rest = settle(local, y[places])
                y[places] = undefined(_NO_STATE) if rest is None else rest
        return y

    def remembers(self, y: Array, p: Array) -> bool:
        """Tell whether the disease-free state `y` depends on the start, as a closed one does."""
        with np.errstate(all="ignore"):
            places = list(self.uninfected(y, p)[0])
            jacobian = _denoised(self.uninfected, places, y, p)[1] if places else np.eye(1)
        scale = abs(jacobian).max(axis=1, keepdims=True)
        return not scale.all() or np.linalg.matrix_rank(jacobian / scale, 1e-13) < len(scale)

    def evaluate(self, y: Array, p: Array) -> tuple[Array, Array]:
        """Return F and V."""
        with np.errstate(all="ignore"):
            new, flows = (_dense(part, range(self.infected)) for part in self.matrices(y, p))
        if not (np.isfinite(new).all() and np.isfinite(flows).all()):
            undefined(
                "the equations have no derivative at the disease-free state. If that is because "
                "the population dies out, give the spec a `disease_free` state"
            )
        return new, flows


def undefined(reason: str) -> NoReturn:
    """Refuse to give a number."""
    raise UsageError(f"R0 is undefined: {reason}.")


def radius(new: Array, flows: Array) -> float:
    """Return the spectral radius of F V^-1."""
    if np.linalg.eigvals(flows).real.min() <= 1e-14 * abs(flows).max():
        undefined(
            "some of the infected never leave the infected states (V is singular or unstable). "
            "If a state in `infected` infects nobody, leave it out"
        )
    rows = np.flatnonzero(new.any(axis=1))
    generation = np.linalg.solve(flows.T, new[rows].T)[rows]
    return float(abs(np.linalg.eigvals(generation)).max(initial=0))


def wrong_signs(new: Array, flows: Array) -> str:
    """Say so if F and V break the sign conditions of the method."""
    noise = 1e-13 * max(abs(new).max(), abs(flows).max())
    if new.min() < -noise:
        return "F has a negative entry, so R0 need not be a threshold."
    if (flows - np.diag(flows.diagonal())).max() > noise:
        return "V has a positive entry off its diagonal, so R0 need not be a threshold."
    return ""


def _dense(entries: Entries, places: Sequence[int]) -> Array:
    index = {place: i for i, place in enumerate(places)}
    matrix = np.zeros((len(index), len(index)))
    for (row, column), value in entries.items():
        matrix[index[row], index[column]] = value
    return matrix


def _denoised(function: Callable, places: list[int], y: Array, p: Array) -> tuple[Array, Array]:
    """Evaluate rates and Jacobian, with 0 where parameters, such as births and deaths, cancel."""
    tables = []
    for values in (p, p * (1 + 1e-3 * np.sin(np.arange(1, len(p) + 1) ** 2))):
        rates, slopes = function(y, values)
        tables.append(np.c_[np.array(list(rates.values()), float), _dense(slopes, places)])
    table = np.where(abs(tables[0]) <= 1e-12 * abs(tables[1] - tables[0]), 0.0, tables[0])
    return table[:, 0], table[:, 1:]


def _solve(matrix: Array, right: Array) -> Array:
    return np.linalg.lstsq(matrix, right, rcond=None)[0]


def _newton_step(rates: Array, jacobian: Array) -> Array | None:
    """Step to the linearisation's rest point that has the same conserved totals."""
    scale = abs(jacobian).max(axis=1)
    if not np.isfinite(rates + scale).all() or rates[scale == 0].any():
        return None
    scale[scale == 0] = 1
    scaled = jacobian / scale[:, None]
    left, singular, _ = np.linalg.svd(scaled)
    moving = singular > 1e-13 * singular[0]
    if moving.all():
        return np.linalg.solve(jacobian, -rates)
    totals = np.linalg.qr(np.where(abs(left) < 1e-14, 0, left)[:, ~moving] / scale[:, None])[0].T
    rows = left[:, moving].T
    return _solve(np.r_[rows @ scaled, totals], np.r_[-rows @ (rates / scale), 0 * totals[:, 0]])


def settle(local: Local, start: Array) -> Array | None:
    """Return the equilibrium that y' = f(y) approaches from `start`, if there is one."""
    linear = np.array_equal(local(start)[1], local(1.37 * start + 0.61)[1])
    y = start if linear else _approach(local, start)
    return None if y is None else nearest_rest(local, y, start)


def nearest_rest(local: Local, y: Array, start: Array) -> Array | None:
    """Run Newton's method from `y`. A point that repels counts only if it is the `start`."""
    for _ in range(60):
        rates, jacobian = local(y)
        if (step := _newton_step(rates, jacobian)) is None:
            break
        size = max(abs(y).max(), abs(y + step).max(), abs(start).max())
        y = np.where(abs(y + step) <= 1e-15 * abs(y), 0.0, y + step)
        if abs(step).max() <= 1e-12 * size:
            at_rest = (abs(rates) <= 1e-10 * size * abs(jacobian).sum(axis=1)).all()
            if at_rest and (np.array_equal(y, start) or not _repels(jacobian)):
                return np.where(abs(y) <= 1e-15 * size, 0.0, y)
            break
    return None


def _repels(jacobian: Array) -> bool:
    """Tell whether an eigenvalue is real and positive, which is unstable at every order."""
    values = np.linalg.eigvals(jacobian)
    return bool((values.real[values.imag == 0] > 1e-12 * abs(jacobian).max()).any())


def _approach(local: Local, y: Array) -> Array | None:
    """Follow the flow by linearly implicit Euler steps, until Newton's method can take over.

    A flow that keeps cycling gives its mean, as memory can make the point inside a cycle stable.
    """
    rates, jacobian = local(y)
    first = abs(y).max()
    h = 0.1 / (max(abs(jacobian).max(), abs(rates).max() / (first or np.inf)) or 1)
    path, spans = [], []
    for _ in range(_MAX_STEPS):
        if not np.isfinite(rates + jacobian).all():
            return None
        newton = _newton_step(rates, jacobian)
        if newton is not None and abs(newton).max() <= 1e-6 * max(abs(y).max(), first):
            return y
        growth = np.linalg.eigvals(jacobian).real.max(initial=1e-12 * abs(jacobian).max())
        h = 0.5 / growth if 4 * h * growth > 1 else 2 * h
        matrix = np.eye(len(y)) / h - jacobian
        step = _solve(matrix, rates)
        ahead = local(y + step)
        error = _solve(matrix, ahead[0] - step / h) if np.isfinite(ahead[0]).all() else np.inf
        if (abs(error) <= 0.02 * (abs(y) + abs(step)) + 1e-9 * first).all():
            y, (rates, jacobian) = y + step, ahead
            path.append(y)
            spans.append(h)
        else:
            h /= 8
    return np.average(path, axis=0, weights=np.divide(spans, sum(spans))) if path else y
