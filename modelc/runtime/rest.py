"""The one finder of equilibria from numbers alone: to refine one, reach one, or search for them."""

import functools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from modelc.runtime.exponentials import Array

Function = Callable[[Array], Array]

TOTAL_NOT_KEPT = "exchange members under different operators, so their total is not kept"
STARTS = 200
_SAMPLES = 8
_IMPLICIT_STEPS = 600
_BALANCED = 40  # Of the starts, which are also tried after balancing.
_STEPS = 60
_FLOW_STEPS = 150
_SETBACKS = 3  # Newton steps that are no shorter than an earlier one.


class RestEquations:
    """The equations of rest, with one equation of each conserved total replaced by its value.

    Args:
        through: A state at which the totals have their values.
        totals: Their weights, in row echelon form. By default they are found by sampling,
        scales: at states of these sizes.
        sizes: Gives the size of the terms in each rate before they cancel, if that is known.
    """

    def __init__(
        self,
        rates: Function,
        jacobian: Function,
        through: Array,
        totals: Array | None = None,
        sizes: Function | None = None,
        scales: Array | None = None,
    ) -> None:
        self._rates, self._slopes, self._given_sizes, self._y0 = rates, jacobian, sizes, through
        self._seems_linear = False
        with np.errstate(all="ignore"):
            self.totals = self._find_totals(scales) if totals is None else totals
        self._rows = (self.totals != 0).argmax(axis=1)

    def _find_totals(self, scales: Array | None) -> Array:
        """A total's weights cancel the rates and the Jacobian everywhere, so try a few states."""
        y, samples = self._y0, []
        scales = np.where(y, abs(y), abs(y).max() or 1.0) if scales is None else scales
        for k in range(_SAMPLES):
            samples.append(np.vstack((self._rates(y), self._slopes(y).T)))
            if k == 1 and np.array_equal(samples[0][1:], samples[1][1:]):
                self._seems_linear = True
                break
            y = scales * 3 ** np.sin((k + 1.37) * np.arange(1, y.size + 1))
        table = np.vstack(samples)
        return vanishing_sums(table[np.isfinite(table).all(axis=1)])[0]

    def mixes_operators(self, operators: Array) -> bool:
        """Tell whether a total has states under different operators, so that no run keeps it.

        `operators` has c0, c1 and the power in a row for each state.
        """
        return any(len(np.unique(operators[row != 0], axis=0)) > 1 for row in self.totals)

    def _term_sizes(self, y: Array) -> Array:
        """Return the size of the terms in each rate, or else a generous guess from the Jacobian."""
        if self._given_sizes:
            return self._given_sizes(y)
        return 1e3 * np.nan_to_num(abs(self._slopes(y)), posinf=0) @ abs(y)

    def _residual(self, y: Array) -> Array:
        residual = self._rates(y).copy()
        residual[self._rows] = self.totals @ (y - self._y0)
        return residual

    def _jacobian(self, y: Array) -> Array:
        with np.errstate(invalid="ignore"):
            jacobian = self._slopes(y).copy()
        jacobian[self._rows] = self.totals
        return jacobian

    def _sizes(self, y: Array) -> Array:
        sizes = self._term_sizes(y)
        sizes[self._rows] = abs(self.totals) @ (abs(y) + abs(self._y0))
        return sizes

    def _scale(self, y: Array) -> Array:
        return self._sizes(y) + np.nan_to_num(abs(self._jacobian(y)), posinf=0) @ abs(y)

    def _at_rest(self, y: Array) -> bool:
        """Tell whether every residual is within what rounding the terms and `y` would explain.

        At a pole that would explain anything, so it is measured beside `y` as well.
        """
        residual, scale = abs(self._residual(y)), self._scale(y)
        if not (np.isfinite(scale).all() and (residual <= 1e-13 * scale).all()):
            return False
        if not self._given_sizes:
            return True
        aside = 1e-8 * y * np.random.default_rng(0).uniform(0.5, 1, len(y))
        beside = np.fmax(self._scale(y + aside), self._scale(y - aside))
        return not ((residual > 1e-12 * beside) | (self._sizes(y) > 1e3 * beside)).any()

    def polish(self, y: Array) -> Array | None:
        """Return the equilibrium that Newton's method reaches from `y`, if it reaches one."""
        floor = 1e-10 * max(abs(y).max(), abs(self._y0).max() or 1)
        shortest, setbacks = np.inf, 0
        with np.errstate(all="ignore"):
            for _ in range(_STEPS):
                rounded = np.where(abs(y) < floor, 0.0, y)
                for candidate in (rounded, y) if (rounded != y).any() else (y,):
                    if self._at_rest(candidate):
                        better = np.where(candidate, self._step(candidate), 0.0)
                        return better if self._at_rest(better) else candidate
                y, before = self._step(y), y
                length = float(abs(y - before).max())
                shortest, setbacks = min(shortest, length), setbacks + (length >= shortest)
                if setbacks > _SETBACKS:
                    break
        return None

    def _step(self, y: Array) -> Array:
        """Take a Newton step. A state at the end of its domain, as 0 is for sqrt, stays there."""
        jacobian, residual = self._jacobian(y), self._residual(y)
        free = np.isfinite(jacobian).all(axis=0)
        if not (free.any() and np.isfinite(residual).all()):
            return y
        rows = abs(jacobian[:, free]).max(axis=1)
        rows[rows == 0] = 1
        scaled, step = jacobian[:, free] / rows[:, None], np.zeros(len(y))
        step[free] = np.linalg.lstsq(scaled, residual / rows, rcond=1e-14)[0]
        return y - step

    def settle(self, start: Array) -> Array | None:
        """Return the equilibrium that y' = f(y) approaches from `start`, if there is one."""
        with np.errstate(all="ignore"):
            if self._seems_linear and (found := self.attractor_near(start)) is not None:
                return found
            y = self._follow(start)
        return None if y is None else self.attractor_near(y)

    def attractor_near(self, y: Array) -> Array | None:
        """Polish `y`. Reject the result if a positive real eigenvalue repels the run from it."""
        if (found := self.polish(y)) is None or np.array_equal(found, self._y0):
            return found
        jacobian = np.nan_to_num(self._slopes(found), posinf=0, neginf=0)
        values = np.linalg.eigvals(jacobian)
        repels = (values.real[values.imag == 0] > 1e-12 * abs(jacobian).max()).any()
        return None if repels else found

    def _follow(self, y: Array) -> Array | None:
        """Follow the flow by linearly implicit Euler steps, until Newton's method can take over.

        A flow that keeps cycling gives its mean, as memory can make a cycle's centre stable.
        """
        rates, jacobian, first = self._rates(y), self._slopes(y), abs(y).max()
        h = 0.1 / (max(abs(jacobian).max(), abs(rates).max() / (first or np.inf)) or 1)
        path, spans = [], []
        for _ in range(_IMPLICIT_STEPS):
            if not np.isfinite(rates + jacobian).all():
                return None
            near = 1e-6 * max(abs(y).max(), first)
            is_slow = (abs(rates) <= 10 * near * abs(jacobian).sum(axis=1)).all()
            if is_slow and abs(self._step(y) - y).max() <= near:
                return y
            growth = np.linalg.eigvals(jacobian).real.max(initial=1e-12 * abs(jacobian).max())
            h = 0.5 / growth if 4 * h * growth > 1 else 2 * h
            inverse = np.linalg.pinv(np.eye(len(y)) / h - jacobian)
            step = inverse @ rates
            ahead = self._rates(y + step)
            error = abs(inverse @ (ahead - step / h))
            if (error <= 0.02 * (abs(y) + abs(step)) + 1e-9 * first).all():
                y, rates, jacobian = y + step, ahead, self._slopes(y + step)
                path.append(y)
                spans.append(h)
            else:
                h /= 8
        return np.average(path, axis=0, weights=np.divide(spans, sum(spans))) if path else y

    def from_start(self, start: Array) -> Array | None:
        """Look for an equilibrium from one starting point."""
        from scipy.optimize import root

        with np.errstate(all="ignore"):
            if np.isfinite(self._jacobian(start)).all():
                start = root(self._residual, start, jac=self._jacobian, options={"maxfev": 100}).x
        found = self.polish(start) if np.isfinite(start).all() else None
        return None if found is None or self._is_artefact(found) else found

    def downstream(self, start: Array) -> Array | None:
        """Follow the flow of the positive states, by ever longer implicit steps in logarithms.

        That cannot make one negative, and it leaves an equilibrium that a small state can invade.
        It only proposes a point: `settle` finds the flow's true limit, at more cost.
        """
        y, free = start.copy(), start > 0
        moving = np.isin(np.arange(len(y)), self._rows, invert=True)[free]
        h = 0.0
        with np.errstate(all="ignore"):
            for _ in range(_FLOW_STEPS if free.any() else 0):
                growth = self._residual(y)[free] / y[free]
                slopes = self._jacobian(y)[np.ix_(free, free)] * y[free] / y[free, None]
                slopes -= np.diag(growth * moving)
                h = h or 1 / (abs(slopes[moving]).max(initial=0) + abs(growth).max() or 1)
                try:
                    step = np.linalg.solve(np.diag(moving / h) - slopes, growth)
                except np.linalg.LinAlgError:
                    break
                if not np.isfinite(step).all():
                    break
                alive = (y[free] > 1e-12 * y.max()) | (growth > 0)
                y[free] = np.maximum(y[free] * np.exp(step.clip(-3, 2)), 1e-40 * y.max())
                length = abs(step[alive]).max(initial=0)
                if length < 1e-8 and h * abs(slopes).max() > 1e8:
                    break
                h *= 4 if length < 0.3 else 1.5 if length < 2 else 0.7
        found = self.polish(y) if np.isfinite(y).all() else None
        return None if found is None or self._is_artefact(found) else found

    def _is_artefact(self, y: Array) -> bool:
        """Tell whether `y` rests only by underflow, or as one huge term swamps all the others."""
        usual = self._sizes(np.where(self._y0 == 0, 1, self._y0)).max()
        swamped = self._sizes(y).max() > 1e10 * usual and not self.is_isolated(y)
        return bool(swamped) or self._underflows(y)

    def _underflows(self, y: Array) -> bool:
        """Tell whether a rate is zero only by underflow, as exp(-x) is for large x."""
        lost = self._term_sizes(y) < 1e-300
        nearer = (self._term_sizes(y / 2**k) for k in range(40))
        return bool(lost.any()) and any((lost & (x > 0) & (x < 1e-100)).any() for x in nearer)

    def is_isolated(self, y: Array) -> bool:
        """Tell whether a step along the flattest direction leads back to `y`, or nowhere."""
        jacobian = self._jacobian(y)
        if not np.isfinite(jacobian).all():
            return True
        _, singular, directions = np.linalg.svd(jacobian)
        if singular[-1] > 1e-9 * singular[0]:
            return True
        reach = 1e-3 * (abs(y).max() or 1)
        nearby = (self.polish(y + side * reach * directions[-1]) for side in (1, -1))
        return not any(z is not None and 0.5 < np.linalg.norm(z - y) / reach < 2 for z in nearby)

    def _balanced(self, start: Array) -> Array:
        """Move the positive states until log(gains / losses) is 0 for each.

        That is nearly linear in their logarithms, so it reaches an equilibrium of any scale.
        """
        from scipy.optimize import root

        y, free = start.copy(), start > 0

        def imbalance(logs: Array) -> Array:
            y[free] = np.exp(logs)
            return np.arctanh((self._residual(y) / self._sizes(y))[free] * (1 - 1e-15))

        with np.errstate(all="ignore"):
            y[free] = np.exp(root(imbalance, np.log(y[free]), options={"factor": 1}).x)
        return y

    def starts(self, balanced: int = _BALANCED) -> Iterator[Array]:
        """Yield starting points at many scales around the initial state, some on the axes.

        Those with no negative entry come first.
        """
        draw, n = np.random.default_rng(0), len(self._y0)
        largest = abs(self._y0).max() or 1.0
        points = [self._y0, np.zeros(n), np.ones(n)]
        for k in range(STARTS - len(points)):
            scale = (np.where(self._y0 == 0, largest, abs(self._y0)), largest, 1.0)[k % 3]
            point = scale * 10 ** (draw.uniform(-2, 2) + draw.uniform(-1, 1, n))
            signs = ([1], [1, -1], [1, 0], [1, -1, 0])[k % 4]
            points.append(point * draw.choice(signs, n))
        yield from (point for point in points if point.min() >= 0)
        yield from (self._balanced(abs(point)) for point in points[:balanced] if point.any())
        yield from (point for point in points if point.min() < 0)


def is_new(y: Array, known: list[Array]) -> bool:
    """Tell whether `y` differs from all the `known` points by more than a multiple root's blur."""
    return not any(np.allclose(y, z, rtol=1e-5, atol=1e-11 * abs(z).max()) for z in known)


def vanishing_sums(samples: Array) -> tuple[Array, bool]:
    """Return the rows w with `samples` w = 0, in row echelon form, whatever the columns' scales.

    Also tell whether that is clear: whether no other sum comes near to vanishing.
    """
    scales = np.where(samples.any(axis=0), abs(samples).max(axis=0, initial=0), 1)
    scaled = np.vstack(
        (samples / scales, np.zeros((max(len(scales) - len(samples), 0), len(scales))))
    )
    _, singular, directions = np.linalg.svd(scaled, full_matrices=False)
    noise = 1e-13 * max(singular[0], 1)
    rows, pivot = directions[singular <= noise], 0
    for k in range(len(rows)):
        pivot += int((abs(rows[k:, pivot:]).max(axis=0) > 1e-7).argmax())
        best = k + int(abs(rows[k:, pivot]).argmax())
        rows[[k, best]] = rows[[best, k]]
        rows[k] /= rows[k, pivot]
        rows -= np.outer(rows[:, pivot] * (np.arange(len(rows)) != k), rows[k])
    leading = (abs(rows) > 1e-7).argmax(axis=1)
    rows = np.where((abs(rows) < 1e-13) | (np.arange(len(scales)) < leading[:, None]), 0, rows)
    is_clear = not (singular[singular > noise] < 1e4 * noise).any()
    return rows * scales[leading, None] / scales, is_clear


def remembering_last(function: Callable[[Array], Any]) -> Callable[[Array], Any]:
    """Keep a function's last result, as rates and Jacobian are asked for at one state in turn."""
    kept = functools.lru_cache(maxsize=1)(lambda data: function(np.frombuffer(data).copy()))
    return lambda y: kept(y.tobytes())
