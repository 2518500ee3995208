"""The curves that folds, branch points and Hopf points make in two parameters.

Each adds det M(s) = 0 to the equations of rest, at s = 0 or at s = i w.
"""

import numpy as np

from modelc.analysis.evaluation import Array
from modelc.analysis.stability.roots import AXIS
from modelc.studies.branches.curves import ENDED, ImplicitCurve
from modelc.studies.branches.line import EquilibriumLine
from modelc.studies.branches.survey import Sample

_DIFFERENCE = 1e-7
_FREQUENCY_RANGE = 9.0  # How far log w may move, before w counts as 0 or infinite.


class Bifurcations(ImplicitCurve):
    """The curve through a special point of a line.

    The unknowns are the state, the two parameters, and for Hopf points log w. At branch points the
    states that are 0 along the branch are held there, in place of their equations.

    Attributes:
        start: The point, in those unknowns.
    """

    def __init__(self, line: EquilibriumLine, point: Sample) -> None:
        self.kind, self._family, self._sizes = point.kind, line.family, line.sizes
        family, n, node = line.family, line.family.n, point.node
        self.ranges, self.smooth = dict(enumerate(family.ranges, n)), line.smooth
        self.held = np.flatnonzero((node.u == 0) & (node.tangent == 0) & (self.kind == "branch"))
        self.start = np.r_[line.whole(node.u), np.log([point.frequency] if point.frequency else [])]
        beside = self.start + 1e-3 * self.scale(self.start) * (self.start != 0)
        self._unit = float(self._determinant(beside)[1])

    def _determinant(self, u: Array) -> tuple[complex, float]:
        whole, z = u[: self._family.n + 2], u[self._family.n + 2 :]
        if len(z):
            return np.linalg.slogdet(self._family.linear(whole).matrix(z + 1j * AXIS)[0])
        return np.linalg.slogdet(self._family.by_states(whole))

    def _test(self, u: Array) -> Array:
        sign, size = self._determinant(u)
        value = sign * np.exp(size - self._unit)
        return np.array([value.real, value.imag] if self.kind == "hopf" else [value])

    def residual(self, u: Array) -> Array:
        rest = self._family.residual(u[: self._family.n + 2])
        rest[self.held] = u[self.held]
        return np.r_[rest, self._test(u)]

    def jacobian(self, u: Array) -> Array:
        family, whole = self._family, u[: self._family.n + 2]
        rest = np.zeros((family.n, len(u)))
        by_values = (family.by_value(whole, k) for k in range(2))
        rest[:, : len(whole)] = np.column_stack([family.by_states(whole), *by_values])
        rest[self.held] = np.eye(len(u))[self.held]
        steps, here = _DIFFERENCE * self.scale(u), self._test(u)
        for k, extent in self.ranges.items():  # Inwards, since an order may end at its limit.
            steps[k] *= np.sign(extent.low + extent.high - 2 * u[k]) or 1
        return np.r_[
            rest, np.array([self._test(u + step) - here for step in np.diag(steps)]).T / steps
        ]

    def scale(self, u: Array) -> Array:
        values = [extent.scale(u[k]) for k, extent in self.ranges.items()]
        return np.r_[self._sizes.scale(u[: self._family.n]), values, [4.0] * (self.kind == "hopf")]

    def end(self, u: Array) -> str:
        if self.kind == "hopf" and abs(u[-1] - self.start[-1]) > _FREQUENCY_RANGE:
            return ENDED
        return self._sizes.end(self._family, u[: self._family.n])
