"""The curves of equilibria in one parameter, and the places where two of them cross."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.polynomial import polynomial
from scipy.optimize import brentq

from modelc.analysis.evaluation import Array
from modelc.studies.branches.curves import (
    OUTSIDE,
    UNBOUNDED,
    CurveArc,
    ImplicitCurve,
    Lost,
    Node,
    by_rows,
)
from modelc.studies.branches.family import Family

_STENCIL = np.array([-3.0, -2, -1, 1, 2, 3])
_ASIDE = (1e-3, 1e-4, 1e-2, 1e-5)  # The steps that are tried onto a crossing branch.


class Sizes(NamedTuple):
    """For each state a size that is small for it, and one beyond which it is taken as infinite."""

    small: Array
    huge: Array

    @classmethod
    def of(cls, states: Sequence[Array], initial: Array) -> "Sizes":
        """Judge by some equilibria, and by the initial state where those are all 0."""
        table = abs(np.array([*states, 0 * initial]))
        usual = np.array([np.median(x[x > 0]) if x.any() else 0 for x in table.T])
        usual = np.where(usual > 0, usual, abs(initial))
        usual = np.where(usual > 0, usual, usual.max() or 1)
        return cls(usual / 4, np.maximum(1e6 * usual, 10 * table.max(axis=0)))

    def scale(self, y: Array) -> Array:
        """Return the size of a large change in each state."""
        return 4 * (abs(y) + self.small)

    def end(self, family: Family, y: Array) -> str:
        """Say why a curve is not followed beyond the state `y`, if it is not."""
        return OUTSIDE if family.is_outside(y) else UNBOUNDED if (abs(y) > self.huge).any() else ""


class EquilibriumLine(ImplicitCurve):
    """Equilibria as the k-th range varies, and the others keep their `values`.

    The unknowns are the state, and then the parameter.
    """

    def __init__(self, family: Family, k: int, values: Sequence[float], sizes: Sizes) -> None:
        self.family, self.k, self.sizes = family, k, sizes
        self._values = np.array(values, float)
        self.ranges, self.smooth = {family.n: family.ranges[k]}, family.equations.smooth
        self.range = family.ranges[k]
        self._crossings: dict[frozenset[bytes], Node] = {}

    def whole(self, u: Array) -> Array:
        """Return the family's unknowns."""
        whole = np.concatenate([u[:-1], self._values])
        whole[self.family.n + self.k] = u[-1]
        return whole

    def residual(self, u: Array) -> Array:
        return self.family.residual(self.whole(u))

    def jacobian(self, u: Array) -> Array:
        whole = self.whole(u)
        return np.column_stack([self.family.by_states(whole), self.family.by_value(whole, self.k)])

    def scale(self, u: Array) -> Array:
        return np.append(self.sizes.scale(u[:-1]), self.range.scale(u[-1]))

    def end(self, u: Array) -> str:
        return self.sizes.end(self.family, u[:-1])

    def connects(self, a: Node, b: Node) -> bool:
        """A step can also change the sign by jumping between two curves that only come close."""
        try:
            return bool(self.crossing(CurveArc(self, a, b)))
        except Lost:
            return False

    def crossing(self, arc: CurveArc) -> Node:
        """Return the branch point on an arc whose ends differ in sign, or raise `Lost`."""
        key = frozenset(x.u.tobytes() for x in (arc.a, arc.b))
        if key not in self._crossings:
            self._crossings[key] = _crossing(arc)
        return self._crossings[key]


def _crossing(arc: CurveArc) -> Node:
    """Newton's method is singular at a branch point, so it is interpolated from both sides."""
    curve, scale = arc.curve, arc.scale
    rows = np.maximum(*(abs(curve.jacobian(x.u) * scale).max(axis=1) for x in (arc.a, arc.b)))

    def determinant(u: Array) -> tuple[float, float]:
        jacobian = curve.jacobian(u) * scale / rows[:, None]
        return np.linalg.slogdet(np.vstack([jacobian, arc.chord / scale]))

    unit = max(determinant(arc.a.u)[1], determinant(arc.b.u)[1])

    def test(u: Array) -> float:
        sign, size = determinant(u)
        return float(sign * np.exp(size - unit))

    low, high, before, after = 0.0, 1.0, test(arc.a.u), test(arc.b.u)
    for width in min(1e-3 / arc.length, 0.05) * 0.1 ** np.arange(5):
        while high - low > width / 4:  # By halves, since a secant could land on the point itself.
            middle = 0.503 * low + 0.497 * high
            if (value := test(arc.point(middle))) * before > 0:
                low, before = middle, value
            else:
                high, after = middle, value
        centre = low + (high - low) * before / (before - after)
        points = np.array([arc.point(centre + width * x) for x in _STENCIL])
        tests = np.array([test(u) for u in points])
        fine, coarse = _zero(_STENCIL, tests), _zero(_STENCIL[1:-1], tests[1:-1])
        if abs(fine - coarse) * width * arc.length < 1e-11:
            break
    fit = polynomial.polyfit(_STENCIL, points - points[2], len(_STENCIL) - 1)
    u = points[2] + polynomial.polyval(fine, fit)
    u[:-1][abs(u[:-1]) < 1e-10 * scale[:-1]] = 0
    if not (abs(curve.residual(u)) <= 1e-11 * rows).all():
        raise Lost
    tangent = np.asarray(polynomial.polyval(fine, polynomial.polyder(fit)))
    return Node(u, tangent / np.linalg.norm(tangent / scale), 0.0)


def _zero(places: Array, values: Array) -> float:
    fit = polynomial.polyfit(places, values, len(places) - 1)
    try:
        return float(brentq(polynomial.polyval, -1, 1, args=(fit,), xtol=1e-15))
    except ValueError:
        return np.nan


def step_aside(line: EquilibriumLine, centre: Node, side: int) -> Node:
    """Return a node, on one side of a branch point, of the curve that crosses there."""
    scale = line.scale(centre.u)
    along = centre.tangent / scale
    nearby = abs(line.jacobian(centre.u + 1e-3 * centre.tangent) * scale).max(axis=1)
    jacobian = line.jacobian(centre.u) * scale / (nearby[:, None] + 1e-300)
    if np.isfinite(jacobian).all():
        across = np.linalg.svd(np.vstack([jacobian, by_rows(along[None])]))[2][-1]
        across = side * scale * np.where(abs(across) < 1e-9, 0, across)
        for h in _ASIDE:
            try:
                return line.node(line.correct(centre.u + h * across, across), across)
            except Lost:
                continue
    raise Lost
