"""Hopf points: the values of a delay at which a pair of roots crosses the imaginary axis.

Let M(s) be the characteristic matrix without the terms in the delay tau, and J their Jacobian.
Then s = i omega is a root exactly when M^-1 J has the eigenvalue mu = exp(i omega tau). So one
sweep over omega for |mu| = 1 finds every crossing, at any value of the delay.

If tau is in the equations too, as in exp(-mu tau), the equilibrium moves with it. A `Scan` then
follows it in steps, and bisects each gain or loss of stability.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
import sympy as sp
from scipy.optimize import brentq, minimize_scalar

from modelc.analysis.equilibrium import Equilibrium, Hopf
from modelc.analysis.stability import State, judge, resting
from modelc.analysis.stability.linearisation import Linear, linearise
from modelc.analysis.stability.roots import (
    AXIS,
    BOUNDARY,
    Undecided,
    count_roots,
    log_radii,
    quiet_radius,
    refine_roots,
    trace,
)
from modelc.analysis.study import Study
from modelc.equations.evaluation import Array
from modelc.errors import Note
from modelc.limits import sympy_locked
from modelc.spec import Model

REACH = 1e4  # Times the delay's value, or times the model's middle time scale if that is longer.
RATIO = 1.1
MAX_SETBACKS = 20  # Halved steps, which close in on the end of a branch.
MAX_PHASE = 2000.0  # Of a delayed term at the highest frequency that matters. It sets the cost.
_ANGLE = np.pi / 2 - BOUNDARY


class _Stop(NamedTuple):
    """The equilibrium at one value of the delay, and the number of unstable roots there.

    Only whether that number is 0, and whether it is odd, can be relied on.
    """

    value: float
    y: Array
    linear: Linear
    unstable: int


@dataclass(frozen=True)
class Scan:
    """A scan in the parameter `symbol`, through the equilibrium `y`."""

    system: Study
    y: Array
    symbol: sp.Symbol
    name: str

    def run(self, notes: list[str]) -> list[Hopf]:
        """Return the crossings, and add a note on the range that was covered."""
        here = self._stop(self.system.number(self.symbol), self.y)
        rates = abs(here.linear.eigenvalues())
        rates = rates[rates > 0] if rates.any() else np.ones(1)
        first = 0.1 / float(rates.max())
        last = REACH * max(abs(here.value), 1 / float(np.median(rates)))
        grid = np.r_[0, np.geomspace(first, last, math.ceil(math.log(last / first, RATIO)))]
        down = self._follow(here, grid[grid < here.value][::-1])
        path = [*reversed(down), here, *self._follow(here, grid[grid > here.value])]
        note = (
            f"{self.name} does more than add to delays, so the equilibrium was followed in steps, "
            f"from {path[0].value:.4g} to {path[-1].value:.4g}. Only Hopf points that change its "
            "stability are listed."
        )
        notes.append(Note(note, "searched"))
        pairs = itertools.pairwise(path)
        return [found for pair in pairs for found in self._locate(*pair, least=first)]

    def _stop(self, value: float, near: Array) -> _Stop:
        p = self.system.p.copy()
        p[self.system.equations.p.index(self.symbol)] = value
        y = self.system.rest(self.y, p).polish(near)
        if y is None or ((self.y >= 0).all() and (np.sign(y) != np.sign(self.y)).any()):
            raise Undecided("the equilibrium was lost")
        linear = linearise(self.system, y, p)
        if not (np.isfinite(linear.jacobians).all() and (linear.delays >= 0).all()):
            raise Undecided("the equations lost their meaning")
        linear = linear.merged()
        if linear.grows_at_any_delay():
            return _Stop(value, y, linear, 1)
        return _Stop(value, y, linear, sum(count_roots(b, _ANGLE) for b in _parts(linear)))

    def _follow(self, last: _Stop, values: Array) -> list[_Stop]:
        """Go on until the equilibrium is lost, or leaves the orthant through another one."""
        path, pending, setbacks = [], list(values[::-1]), 0
        while pending and setbacks < MAX_SETBACKS:
            if pending[-1] > last.value and _is_costly(last):
                break
            try:
                last = self._stop(pending[-1], last.y)
            except Undecided:
                pending.append((last.value + pending[-1]) / 2)
                setbacks += 1
            else:
                pending.pop()
                path.append(last)
        return path

    def _locate(self, low: _Stop, high: _Stop, least: float) -> list[Hopf]:
        """Bisect until one pair of roots is nearly on the axis, then follow it onto the axis."""
        if bool(low.unstable) == bool(high.unstable):
            return []
        if high.value - low.value > 1e-5 * max(high.value, least):
            middle = self._stop((low.value + high.value) / 2, low.y)
            return self._locate(low, middle, least) + self._locate(middle, high, least)
        if (low.unstable + high.unstable) % 2:
            return []
        start = _nearest_to_axis(low.linear)
        before, after = (_root_near(stop.linear, start) for stop in (low, high))
        speed = (after - before) / (high.value - low.value)
        shift = -before.real / speed.real
        value, frequency = max(0.0, float(low.value + shift)), float((before + shift * speed).imag)
        return [Hopf(self.name, value, frequency, int(np.sign(speed.real)), float(speed.real))]


def _parts(linear: Linear) -> list[Linear]:
    return [block.merged() for block in linear.blocks() if block.jacobians.any()]


def _is_costly(stop: _Stop) -> bool:
    return stop.unstable != 1 and any(
        np.exp(quiet_radius(part, *log_radii(part), _ANGLE)) * part.delays.max() > MAX_PHASE
        for part in _parts(stop.linear)
        if part.has_delay
    )


def _nearest_to_axis(linear: Linear) -> complex:
    """Return the point of the imaginary axis where tracing it needs the shortest step."""
    inner, outer = log_radii(linear)
    if linear.has_delay:
        outer = min(outer, quiet_radius(linear, inner, outer, np.pi / 2) + 1)
    z, _ = trace(linear, inner + 0.5j * np.pi, outer + 0.5j * np.pi, strict=False)
    return complex(z[abs(np.diff(z)).argmin()])


def _root_near(linear: Linear, start: complex) -> complex:
    (z,) = refine_roots(linear, np.array([start]))
    if np.isnan(z):
        raise Undecided("a root near the axis was lost")
    return complex(np.exp(z))


MAX_MULTIPLE = 8
MAX_HALVINGS = 14


@sympy_locked
def hopf_points(model: Model | Study, state: State) -> Equilibrium:
    """Do as `stability_at`, and add the crossings in each delay, with the others held."""
    system, y = resting(model, state)
    return with_crossings(system, judge(system, y))


def with_crossings(system: Study, point: Equilibrium) -> Equilibrium:
    """Fill in the Hopf points of an equilibrium."""
    if not point.eigenvalues:
        return point
    y = np.array(list(point.state.values()))
    linear = linearise(system, y)
    found: list[Hopf] = []
    always, notes, scanned = [], list(point.notes), False
    for delay, multiples in _delays(system):
        name = _name(system, delay)
        try:
            if multiples is None:
                crossings = Scan(system, y, delay, name).run(notes)
                scanned = True
            else:
                crossings = _sweep(linear, name, system.number(delay), multiples)
                if not crossings and point.stability == "stable":
                    always.append(name)
        except Undecided as cause:
            notes.append(Note(f"Hopf points in {name} are undecided: {cause}.", "doubt"))
        else:
            found += sorted(crossings, key=lambda crossing: crossing.value)
    if found and not scanned and linear.grows_at_any_delay():
        notes.append("A real root is positive at every delay, so no crossing changes the verdict.")
    return replace(
        point, hopf=tuple(found), stable_for_every_delay=tuple(always), notes=tuple(notes)
    )


def _name(system: Study, delay: sp.Expr) -> str:
    return f"{float(delay):.12g}" if delay.is_number else str(system.equations.outward(delay))


def _delays(system: Study) -> Iterator[tuple[sp.Expr, Array | None]]:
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

    @cached_property
    def rest(self) -> Linear:
        """The system without the terms in the varied delay."""
        held = self.multiples == 0
        jacobians = self.linear.jacobians[np.r_[True, held]]
        return Linear(jacobians, self.linear.delays[held], self.linear.weights).merged()

    def gains(self, z: Array) -> Array:
        """Return every mu = exp(s tau) that makes s a root, from a companion matrix."""
        n, degree = self.linear.size, int(self.multiples.max())
        companion = np.tile(np.eye(n * degree, k=-n, dtype=complex), (len(z), 1, 1))
        inverse = np.linalg.inv(self.rest.matrix(z))
        for k in np.flatnonzero(self.multiples):
            lag = np.exp(-np.exp(z) * self.linear.delays[k])[:, None, None]
            columns = slice(n * (self.multiples[k] - 1), n * self.multiples[k])
            companion[:, :n, columns] += lag * inverse @ self.linear.jacobians[1 + k]
        return np.linalg.eigvals(companion)

    def excess(self, x: Array) -> Array:
        """Return |mu| - 1 at log frequencies, sorted so that each column is continuous."""
        return np.sort(abs(self.gains(x + 1j * AXIS)), axis=1) - 1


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
    # The radii hold whatever the phases are, so the varied terms need only be marked as delayed.
    delays = np.where(loop.multiples > 0, 1e-300 * np.arange(1, len(loop.multiples) + 1), 0)
    marked = replace(
        loop.linear, delays=delays + (loop.multiples == 0) * loop.linear.delays
    ).merged()
    inner, outer = log_radii(marked)
    inner -= 20 / marked.weights[2].max()  # A crossing can come at any small frequency.
    top = quiet_radius(marked, inner, outer, np.pi / 2 - BOUNDARY)
    if top == inner:
        return np.array([])
    z, _ = trace(loop.rest, inner + 1j * AXIS, top + 1j * AXIS, strict=False)
    even = np.linspace(inner, top, 50 + int(12 * (top - inner) * marked.weights[2].max()))
    turns = np.exp(top) * abs(loop.linear.delays).max()
    if turns > 1e5:
        raise Undecided("another delay is too long for the model's fastest rates")
    steady = top + np.log(np.linspace(0, 1, 2 + int(3 * turns))[1:])
    points = np.unique(np.r_[z.real, even, steady])
    return points[np.linalg.slogdet(loop.rest.matrix(points + 1j * AXIS))[0] != 0]


def _refined(loop: _Loop, grid: Array) -> Array:
    """Halve each step over which some mu moves far enough to have reached the unit circle.

    Otherwise one mu that enters the circle could mask another that leaves it in the same step.
    """
    found, lows, highs = [grid], grid[:-1], grid[1:]
    for _ in range(MAX_HALVINGS):
        before, after = loop.gains(lows + 1j * AXIS), loop.gains(highs + 1j * AXIS)
        moves = abs(before[:, :, None] - after[:, None, :]).min(axis=2)
        coarse = (moves > np.maximum(abs(abs(before) - 1) / 2, 1e-4)).any(axis=1)
        if not coarse.any() or coarse.sum() > 10 * len(grid):
            break
        found.append((lows[coarse] + highs[coarse]) / 2)
        lows, highs = np.r_[lows[coarse], found[-1]], np.r_[found[-1], highs[coarse]]
    return np.unique(np.concatenate(found))


def _crossings(loop: _Loop, name: str) -> Iterator[Hopf]:
    grid = _frequencies(loop)
    if len(grid):
        grid = _refined(loop, grid)
        table = loop.excess(grid)
        for branch in map(int, np.flatnonzero(table.max(axis=0) > -0.5)):
            for x in _zeros(partial(_excess_at, loop, branch), grid, table[:, branch]):
                yield from _crossings_at(loop, name, x)


def _excess_at(loop: _Loop, branch: int, x: float) -> float:
    return float(loop.excess(np.array([x]))[0, branch])


def _crossings_at(loop: _Loop, name: str, x: float) -> Iterator[Hopf]:
    """From mu(s) = exp(s tau) follow tau = arg(mu) / omega and ds/dtau = s / (mu'/mu - tau)."""
    s, step = np.exp(x + 1j * AXIS), 1e-6 / (1 + np.exp(x) * abs(loop.linear.delays).max())
    below, here, above = loop.gains(x + 1j * AXIS + step * np.array([-1, 0, 1]))
    for mu in here[abs(abs(here) - 1) < 1e-7]:
        before, after = (side[abs(side - mu).argmin()] for side in (below, above))
        value = np.angle(mu) % (2 * np.pi) / s.imag if abs(mu - 1) > 1e-12 else 0.0
        speed = (s / ((after - before) / (2 * step * s * mu) - value)).real
        yield Hopf(name, float(value), float(s.imag), int(np.sign(speed)), float(speed))


def _zeros(function: Callable[[float], float], grid: Array, values: Array) -> Iterator[float]:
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
