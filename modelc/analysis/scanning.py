"""Hopf points in a delay that also moves the equilibrium or the Jacobians.

The equilibrium is followed in steps, and a change in the number of unstable roots is bisected.
"""

import itertools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import sympy as sp
from scipy.linalg import eigvals

from modelc.analysis.evaluation import Array
from modelc.analysis.linearisation import Linear, linearise
from modelc.analysis.records import Hopf
from modelc.analysis.search import Search
from modelc.analysis.stability import BOUNDARY
from modelc.analysis.system import System
from modelc.analysis.winding import Undecided, count_roots, log_radii, quiet_radius, trace

REACH = 20  # Times the delay's value, or times the model's middle time scale if that is longer.
STEPS = 80


class _Stop(NamedTuple):
    """The equilibrium at one value of the delay, and the number of unstable roots there."""

    value: float
    y: Array
    linear: Linear
    unstable: int


@dataclass(frozen=True)
class Scan:
    """A scan in the parameter `symbol`, through the equilibrium `y`."""

    system: System
    y: Array
    totals: Array
    symbol: sp.Symbol
    name: str

    def run(self, notes: list[str]) -> list[Hopf]:
        """Return the crossings, and add a note on the range that was covered."""
        here = self._stop(self.system.number(self.symbol), self.y)
        rates = abs(here.linear.eigenvalues())
        scale = 1 / np.median(rates[rates > 0]) if rates.any() else 1
        grid = REACH * max(abs(here.value), scale) * np.linspace(0.01, 1, STEPS) ** 2
        down = self._follow(here, grid[grid < here.value][::-1])
        path = [*reversed(down), here, *self._follow(here, grid[grid > here.value])]
        notes.append(
            f"{self.name} does more than add to delays, so Hopf points in it were sought by "
            f"following the equilibrium in steps, from {path[0].value:.4g} to {path[-1].value:.4g}."
        )
        return [found for pair in itertools.pairwise(path) for found in self._locate(*pair)]

    def _stop(self, value: float, near: Array) -> _Stop:
        p = self.system.p.copy()
        p[self.system.equations.p.index(self.symbol)] = value
        y = Search(self.system, self.totals, self.y, p).polish(near)
        if y is None:
            raise Undecided("the equilibrium was lost")
        linear = linearise(self.system, y, self.totals, p)
        if not (np.isfinite(linear.jacobians).all() and (linear.delays >= 0).all()):
            raise Undecided("the equations lost their meaning")
        linear = linear.merged()
        parts = (block.merged() for block in linear.blocks() if block.jacobians.any())
        return _Stop(value, y, linear, sum(count_roots(b, np.pi / 2 - BOUNDARY) for b in parts))

    def _follow(self, last: _Stop, values: Array) -> list[_Stop]:
        """Go on until the equilibrium is lost, or leaves the orthant through another one."""
        path = []
        for value in values:
            try:
                last = self._stop(value, last.y)
            except Undecided:
                break
            if (self.y >= 0).all() and (np.sign(last.y) != np.sign(self.y)).any():
                break
            path.append(last)
        return path

    def _locate(self, low: _Stop, high: _Stop) -> list[Hopf]:
        """Bisect until one pair of roots is nearly on the axis, then follow it onto the axis."""
        if abs(low.unstable - high.unstable) < 2:
            return []
        if high.value - low.value > 1e-5 * high.value:
            middle = self._stop((low.value + high.value) / 2, low.y)
            return self._locate(low, middle) + self._locate(middle, high)
        start = _nearest_to_axis(low.linear)
        before, after = (_root_near(stop.linear, start) for stop in (low, high))
        speed = (after - before) / (high.value - low.value)
        shift = -before.real / speed.real
        value, frequency = float(low.value + shift), float((before + shift * speed).imag)
        return [Hopf(self.name, value, frequency, int(np.sign(speed.real)), float(speed.real))]


def _nearest_to_axis(linear: Linear) -> complex:
    """Return the point of the imaginary axis where tracing it needs the shortest step."""
    inner, outer = log_radii(linear)
    if linear.has_delay:
        outer = min(outer, quiet_radius(linear, inner, outer, np.pi / 2) + 1)
    z, _ = trace(linear, inner + 0.5j * np.pi, outer + 0.5j * np.pi, strict=False)
    return complex(z[abs(np.diff(z)).argmin()])


def _root_near(linear: Linear, start: complex) -> complex:
    """Refine a root by the shortest step that makes the linearised M singular."""
    z = np.array([start])
    for _ in range(6):
        steps = eigvals(linear.matrix(z)[0], linear.slope(z)[0])
        z = z - steps[np.nanargmin(abs(steps))]
    return complex(np.exp(z[0]))
