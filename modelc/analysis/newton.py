"""Newton's method for a state at rest: to refine one, or to search for them."""

from collections.abc import Iterator

import numpy as np
from scipy.optimize import root

from modelc.analysis.evaluation import Array
from modelc.analysis.study import PreparedModel

STARTS = 200
_BALANCED = 40  # Of the starts, which are also tried after balancing.
_STEPS = 60
_FLOW_STEPS = 150
_SETBACKS = 3  # Newton steps that are no shorter than an earlier one.


class Search:
    """The equations of rest, with one equation of each conserved total replaced by its value.

    The totals have the values that they have at `through`, by default the initial state.
    """

    def __init__(
        self,
        system: PreparedModel,
        through: Array | None = None,
        p: Array | None = None,
    ) -> None:
        self._equations, self._totals = system.equations, system.totals
        self._y0 = system.y0 if through is None else through
        self._p = system.p if p is None else p
        self._rows = system.pivots

    def _residual(self, y: Array) -> Array:
        residual = self._equations.rates(y, self._p)
        residual[self._rows] = self._totals @ (y - self._y0)
        return residual

    def _jacobian(self, y: Array) -> Array:
        with np.errstate(invalid="ignore"):
            jacobian = self._equations.jacobians(y, self._p).sum(axis=0)
        jacobian[self._rows] = self._totals
        return jacobian

    def _sizes(self, y: Array) -> Array:
        sizes = self._equations.rates(y, self._p, sizes=True)
        sizes[self._rows] = abs(self._totals) @ (abs(y) + abs(self._y0))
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
                        better = self._step(candidate) if candidate.all() else candidate
                        return better if better is candidate or self._at_rest(better) else candidate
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

    def from_start(self, start: Array) -> Array | None:
        """Look for an equilibrium from one starting point."""
        with np.errstate(all="ignore"):
            if np.isfinite(self._jacobian(start)).all():
                start = root(self._residual, start, jac=self._jacobian, options={"maxfev": 100}).x
        found = self.polish(start) if np.isfinite(start).all() else None
        return None if found is None or self._is_artefact(found) else found

    def downstream(self, start: Array) -> Array | None:
        """Follow the flow of the positive states, by ever longer implicit steps in logarithms.

        That cannot make one negative, and it leaves an equilibrium that a small state can invade.
        It only proposes a point: the runtime's `settle` finds the flow's true limit, at more cost.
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
        lost = self._equations.rates(y, self._p, sizes=True) < 1e-300
        nearer = (self._equations.rates(y / 2**k, self._p, sizes=True) for k in range(40))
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
