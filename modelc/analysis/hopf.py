"""Hopf points: the values of a delay at which a pair of roots crosses the imaginary axis.

Let M(s) be the characteristic matrix without the terms in the delay tau, and J their Jacobian. Then
s = i omega is a root exactly when M^-1 J has the eigenvalue mu = exp(i omega tau). So one sweep over
omega for |mu| = 1 finds every crossing, at any value of the delay.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import sympy as sp
from scipy.optimize import brentq, minimize_scalar

from modelc.analysis.expressions import Array
from modelc.analysis.linearisation import Linear, linearise
from modelc.analysis.records import Equilibrium, Hopf
from modelc.analysis.search import Search
from modelc.analysis.stability import BOUNDARY, State, judge, resting
from modelc.analysis.system import System
from modelc.analysis.winding import Undecided, count_roots, log_radii, quiet_radius, trace
from modelc.spec import Model

MAX_MULTIPLE = 8
SCAN_REACH = (
    20  # A scan goes this many times as far as the delay's value or the slowest time scale.
)
_AXIS = 0.5j * np.pi


def hopf_points(model: Model, state: State) -> Equilibrium:
    """Do as `stability_at`, and add the crossings in each delay, the others held at their values."""
    system, y, totals = resting(model, state)
    return with_crossings(system, judge(system, y, totals), totals)


def with_crossings(system: System, point: Equilibrium, totals: Array) -> Equilibrium:
    """Fill in the Hopf points of an equilibrium."""
    if not point.eigenvalues:
        return point
    y = np.array(list(point.state.values()))
    linear = linearise(system, y, totals)
    found: list[Hopf] = []
    always, notes = [], list(point.notes)
    for delay, multiples in _delays(system):
        name = _name(system, delay)
        try:
            if multiples is None:
                crossings = _Scan(system, y, totals, delay, name).run(notes)
            else:
                crossings = _sweep(linear, name, system.number(delay), multiples)
                if not crossings and point.stability == "stable":
                    always.append(name)
        except Undecided as cause:
            notes.append(f"Hopf points in {name} are undecided: {cause}.")
        else:
            found += sorted(crossings, key=lambda crossing: crossing.value)
    return replace(
        point, hopf=tuple(found), stable_for_every_delay=tuple(always), notes=tuple(notes)
    )


def _name(system: System, delay: sp.Expr) -> str:
    return f"{float(delay):.12g}" if delay.is_number else str(system.equations.outward(delay))


def _delays(system: System) -> Iterator[tuple[sp.Expr, Array | None]]:
    """Yield what can be varied, and how many times it counts in each of the model's delays.

    That is None for a parameter that does more than add to delays, such as tau in exp(-mu tau).
    """
    equations = system.equations
    elsewhere = [
        *equations.rhs,
        *(equations.inward(op.c0 + op.c1) for op in system.model.operators),
    ]
    for k, delay in enumerate(equations.delays):
        if delay.is_number:
            yield delay, np.arange(len(equations.delays)) == k
    for symbol in equations.p:
        slopes = [delay.diff(symbol) for delay in equations.delays]
        if any(slope != 0 for slope in slopes):
            plain = all(slope in range(MAX_MULTIPLE + 1) for slope in slopes)
            plain = plain and not any(part.has(symbol) for part in elsewhere)
            yield symbol, np.array(slopes, int) if plain else None


@dataclass(frozen=True)
class _Loop:
    """A block whose delays are `multiples` of the varied delay, plus those in `linear`."""

    linear: Linear
    multiples: Array

    @property
    def rest(self) -> Linear:
        held = self.multiples == 0
        jacobians = self.linear.jacobians[np.r_[True, held]]
        return Linear(jacobians, self.linear.delays[held], self.linear.weights).merged()

    def gains(self, z: Array, rest: Linear) -> Array:
        """Return every mu = exp(s tau) that makes s a root, as eigenvalues of a companion matrix."""
        n, degree = self.linear.size, int(self.multiples.max())
        companion = np.tile(np.eye(n * degree, k=-n, dtype=complex), (len(z), 1, 1))
        inverse = np.linalg.inv(rest.matrix(z))
        for k in np.flatnonzero(self.multiples):
            lag = np.exp(-np.exp(z) * self.linear.delays[k])[:, None, None]
            columns = slice(n * (self.multiples[k] - 1), n * self.multiples[k])
            companion[:, :n, columns] += lag * inverse @ self.linear.jacobians[1 + k]
        return np.linalg.eigvals(companion)


def _sweep(linear: Linear, name: str, value: float, multiples: Array) -> list[Hopf]:
    found: list[Hopf] = []
    multiples = multiples.astype(int)
    for block in linear.blocks():
        if block.jacobians[1:][multiples > 0].any():
            loop = _Loop(replace(block, delays=block.delays - multiples * value), multiples)
            for new in _crossings(loop, name):
                if not any(np.allclose(_place(new), _place(old), 1e-7, 0) for old in found):
                    found.append(new)
    return found


def _place(crossing: Hopf) -> tuple[float, float]:
    return crossing.value, crossing.frequency


def _frequencies(loop: _Loop) -> Array:
    """Return log frequencies that resolve every resonance and every other delay's phase."""
    held = np.where(loop.multiples > 0, 0.0, loop.linear.delays)
    # Any positive value marks a term as delayed; the bounds below hold whatever the phases are.
    marked = replace(loop.linear, delays=np.where(loop.multiples > 0, 1e-300, held))
    merged = Linear(marked.jacobians[:1], held[:0], marked.weights)
    varied = marked.delays > 0
    jacobians = [merged.jacobians[0] + marked.jacobians[1:][~varied].sum(axis=0)]
    jacobians += list(marked.jacobians[1:][varied])
    marked = Linear(np.array(jacobians), marked.delays[varied], marked.weights)
    inner, outer = log_radii(marked)
    inner -= 20 / marked.weights[2].max()  # A crossing can come at any small frequency.
    top = quiet_radius(marked, inner, outer, np.pi / 2 - BOUNDARY)
    if top == inner:
        return np.array([])
    z, _ = trace(loop.rest, inner + _AXIS, top + _AXIS, strict=False)
    even = np.linspace(inner, top, 50 + int(12 * (top - inner) * marked.weights[2].max()))
    turns = np.exp(top) * abs(loop.linear.delays).max()
    if turns > 1e5:
        raise Undecided("another delay is too long for the model's fastest rates")
    steady = top + np.log(np.linspace(0, 1, 2 + int(3 * turns))[1:])
    points = np.unique(np.r_[z.real, even, steady])
    return points[np.linalg.slogdet(loop.rest.matrix(points + _AXIS))[0] != 0]


def _crossings(loop: _Loop, name: str) -> Iterator[Hopf]:
    grid, rest = _frequencies(loop), loop.rest
    if not len(grid):
        return

    def excess(x: Array) -> Array:
        return np.sort(abs(loop.gains(np.atleast_1d(x) + _AXIS, rest)), axis=1) - 1

    table = excess(grid)
    for branch in np.flatnonzero(table.max(axis=0) > -0.5):
        for x in _zeros(lambda x, k=branch: float(excess(x)[0, k]), grid, table[:, branch]):  # type: ignore[misc]
            s, step = np.exp(x + _AXIS), 1e-6 / (1 + np.exp(x) * abs(loop.linear.delays).max())
            below, here, above = loop.gains(x + _AXIS + step * np.array([-1, 0, 1]), rest)
            for mu in here[abs(abs(here) - 1) < 1e-7]:
                before, after = (side[abs(side - mu).argmin()] for side in (below, above))
                value = np.angle(mu) % (2 * np.pi) / s.imag if abs(mu - 1) > 1e-12 else 0.0
                speed = (s / ((after - before) / (2 * step * s * mu) - value)).real
                yield Hopf(name, float(value), float(s.imag), int(np.sign(speed)), float(speed))


def _zeros(function, grid: Array, values: Array) -> Iterator[float]:  # type: ignore[no-untyped-def]
    """Yield the sign changes of a sampled function, and close pairs that hide between samples."""
    clear = abs(values) > 1e-11
    grid, values = grid[clear], values[clear]
    brackets = [(grid[i], grid[i + 1]) for i in np.flatnonzero(values[1:] * values[:-1] < 0)]
    for i in range(1, len(grid) - 1):
        before, here, after = values[i - 1 : i + 2] * np.sign(values[i])
        if here < min(before, after) and here < before + after - 2 * here:
            bounds, sign = (grid[i - 1], grid[i + 1]), np.sign(values[i])
            dip = minimize_scalar(
                lambda x, sign=sign: sign * function(x), bounds=bounds, options={"xatol": 1e-10}
            )
            if dip.fun < -1e-11:
                brackets += [(bounds[0], dip.x), (dip.x, bounds[1])]
    for a, b in brackets:
        yield brentq(function, a, b, xtol=1e-14)


@dataclass(frozen=True)
class _Scan:
    """Crossings in a parameter that also moves the equilibrium or the Jacobians.

    The equilibrium is followed in both directions, and the number of unstable roots is watched.
    """

    system: System
    y: Array
    totals: Array
    symbol: sp.Symbol
    name: str

    def run(self, notes: list[str]) -> list[Hopf]:
        value = self.system.number(self.symbol)
        rates = abs(linearise(self.system, self.y, self.totals).eigenvalues())
        reach = SCAN_REACH * (abs(value) or 1 / np.median(rates[rates > 0] if rates.any() else 1))
        grid = reach * np.linspace(0.01, 1, 80) ** 2
        down = self._follow(value, grid[grid < value][::-1])
        path = down[:0:-1] + self._follow(value, grid[grid > value])
        if not path:
            raise Undecided("the roots cannot be counted")
        notes.append(
            f"{self.name} does more than add to delays, so the equilibrium was followed in steps "
            f"from {self.name} = {path[0][0]:.4g} to {path[-1][0]:.4g}. Every crossing that was "
            "seen there is listed."
        )
        changes = (pair for pair in itertools.pairwise(path) if abs(pair[0][2] - pair[1][2]) > 1)
        return [found for a, b in changes for found in self._locate(a, b)]

    def _at(self, value: float, near: Array) -> tuple[Array, Linear]:
        p = self.system.p.copy()
        p[self.system.equations.p.index(self.symbol)] = value
        y = Search(self.system, self.totals, self.y, p).polish(near)
        linear = None if y is None else linearise(self.system, y, self.totals, p)
        if y is None or linear is None or not np.isfinite(linear.jacobians).all():
            raise Undecided("the equilibrium was lost")
        if not (linear.delays >= 0).all():
            raise Undecided("a delay became negative")
        return y, linear.merged()

    def _count(self, value: float, near: Array) -> tuple[float, Array, int]:
        y, linear = self._at(value, near)
        parts = (block.merged() for block in linear.blocks() if block.jacobians.any())
        return value, y, sum(count_roots(part, np.pi / 2 - BOUNDARY) for part in parts)

    def _follow(self, start: float, values: Array) -> list[tuple[float, Array, int]]:
        """Go on until the equilibrium is lost, or meets another and so gains a zero root."""
        path: list[tuple[float, Array, int]] = []
        for value in (start, *values):
            try:
                path.append(self._count(value, path[-1][1] if path else self.y))
            except Undecided:
                break
            if (np.sign(path[-1][1]) != np.sign(self.y)).any() and (self.y >= 0).all():
                return path[:-1]
        return path

    def _locate(self, low: tuple, high: tuple) -> list[Hopf]:
        """Bisect until one pair of roots is nearly on the axis, then follow it onto the axis."""
        if abs(low[2] - high[2]) < 2:
            return []
        if high[0] - low[0] > 1e-5 * high[0]:
            middle = self._count((low[0] + high[0]) / 2, low[1])
            return self._locate(low, middle) + self._locate(middle, high)
        ends = [self._at(value, y)[1] for value, y, _ in (low, high)]
        inner, outer = log_radii(ends[0])
        top = max(quiet_radius(ends[0], inner, outer, np.pi / 2), inner + 1)
        z, _ = trace(ends[0], inner + _AXIS, (top if ends[0].has_delay else outer) + _AXIS, False)
        start = z[abs(np.diff(z)).argmin()]
        before, after = (_root_near(linear, start) for linear in ends)
        speed = (after - before) / (high[0] - low[0])
        shift = -before.real / speed.real
        frequency = (before + shift * speed).imag
        direction = int(np.sign(speed.real))
        return [Hopf(self.name, float(low[0] + shift), float(frequency), direction, speed.real)]


def _root_near(linear: Linear, start: complex) -> complex:
    """Refine a root by Newton's method on the eigenvalue of M nearest to zero."""
    z = np.array([start])
    for _ in range(6):
        steps = np.linalg.eigvals(np.linalg.lstsq(linear.matrix(z)[0], linear.slope(z)[0], 0)[0])
        z = z - 1 / steps[abs(steps).argmax()]
    return complex(np.exp(z[0]))
