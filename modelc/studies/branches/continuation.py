"""Pseudo-arclength continuation of a curve G(u) = 0, and the curves of equilibria in a parameter.

Lengths and angles are measured in the curve's `scale`, so that the units of a model do not matter.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.polynomial import polynomial
from scipy.optimize import brentq

from modelc.equations.evaluation import Array
from modelc.studies.branches.family import Family, Range

LONGEST = 0.05
SHORTEST = 1e-10
MAX_STEPS = 2000
_TURN = 0.2  # The largest angle between successive tangents.
_ITERATIONS = 10
_PAST_CORNER = 1e-7

CLOSED, ENDED, OUTSIDE = "closed", "ended", "outside"  # The ends that need no remark.
UNBOUNDED = "it grows without bound"
STUCK = "no step beyond it converges, so the equations may have no derivative or no value there"
TOO_LONG = f"it has taken {MAX_STEPS} steps"


class Lost(Exception):
    """Newton's method did not reach the curve."""


class Node(NamedTuple):
    """A point of a curve.

    Attributes:
        sign: That of det [G'; tangent], which changes where another curve crosses.
        corner: Whether the curve has a corner between this node and the one before.
    """

    u: Array
    tangent: Array
    sign: float
    corner: bool = False


class ImplicitCurve(ABC):
    """The equations of a curve. `ranges` confine some of its unknowns, by place."""

    ranges: Mapping[int, Range]
    smooth = True

    @abstractmethod
    def residual(self, u: Array) -> Array:
        """Return G."""

    @abstractmethod
    def jacobian(self, u: Array) -> Array:
        """Return G'."""

    @abstractmethod
    def scale(self, u: Array) -> Array:
        """Return the size of a large change in each unknown."""

    @abstractmethod
    def end(self, u: Array) -> str:
        """Say why the curve is not followed beyond `u`, if it is not."""

    def connects(self, a: Node, b: Node) -> bool:
        """Tell whether a step whose ends differ in sign has kept to one curve."""
        return True

    def correct(self, guess: Array, direction: Array) -> Array:
        """Return the point of the curve that lies from `guess` at right angles to `direction`."""
        u, scale, last = guess, self.scale(guess), np.inf
        for _ in range(_ITERATIONS):
            residual = self.residual(u)
            if not residual.any():
                return u
            matrix = np.vstack([self.jacobian(u) * scale, direction / scale])
            step = _solve(matrix, np.append(residual, 0))
            u, length = u - step * scale, abs(step).max()
            error = length * (length / last) ** 2 if length < 1e-5 and last < 1 else length
            stalled_by_rounding = last / 2 < length < 1e-7
            if error < 1e-13 or length < 1e-10 or stalled_by_rounding:
                return np.where((guess == 0) & (abs(u) < 1e-14 * scale), 0.0, u)
            if length > min(last, 1):
                break
            last = length
        raise Lost

    def node(self, u: Array, direction: Array | None = None) -> Node:
        """Find the tangent at `u` that points the way of `direction`."""
        scale = self.scale(u)
        jacobian = self.jacobian(u) * scale
        if not np.isfinite(jacobian).all():
            raise Lost
        along = np.linalg.svd(by_rows(jacobian))[2][-1] if direction is None else direction / scale
        matrix = np.vstack([jacobian, along])
        tangent = _solve(matrix, np.eye(len(u))[-1])
        tangent /= np.linalg.norm(tangent)
        tangent[(u == 0) & (abs(tangent) < 1e-10)] = 0
        return Node(u, tangent * scale, float(np.linalg.slogdet(by_rows(matrix))[0]))


def by_rows(matrix: Array) -> Array:
    """Scale each row so that its largest entry is 1."""
    return matrix / (abs(matrix).max(axis=1, keepdims=True) + 1e-300)


def _solve(matrix: Array, right: Array) -> Array:
    rows = abs(matrix).max(axis=1) + 1e-300
    try:
        found = np.linalg.solve(matrix / rows[:, None], right / rows)
    except np.linalg.LinAlgError:
        raise Lost from None
    if not np.isfinite(found).all():
        raise Lost
    return found


class CurveArc:
    """The curve between two nodes, as a function of the share of the way along their chord."""

    def __init__(self, curve: ImplicitCurve, a: Node, b: Node) -> None:
        self.curve, self.a, self.b, self.chord = curve, a, b, b.u - a.u
        self.scale = curve.scale((a.u + b.u) / 2)
        self.length = float(np.linalg.norm(self.chord / self.scale))

    def share(self, change: Array) -> float:
        """Return how much of the chord a change in u covers."""
        return float((change / self.scale) @ (self.chord / self.scale)) / self.length**2

    def point(self, t: float) -> Array:
        """Correct the cubic that has the nodes' tangents."""
        first, last = (x.tangent / self.share(x.tangent) - self.chord for x in (self.a, self.b))
        guess = self.a.u + t * self.chord + t * (1 - t) * ((1 - t) * first - t * last)
        return self.curve.correct(guess, self.chord * (self.curve.scale(guess) / self.scale) ** 2)

    def node(self, t: float) -> Node:
        """Return `point` with its tangent."""
        return self.curve.node(self.point(t), self.chord)

    def holds(self, u: Array) -> bool:
        """Tell whether the point `u` of some curve is on this one."""
        if np.linalg.norm((u - self.a.u) / self.scale) > 1.5 * self.length or self.b.corner:
            return False
        t = self.share(u - self.a.u)
        try:
            return -1e-6 <= t <= 1 + 1e-6 and abs((self.point(t) - u) / self.scale).max() < 1e-7
        except Lost:
            return False


class Path(NamedTuple):
    """A curve as far as it was followed, and why it ends at its first node and at its last."""

    nodes: list[Node]
    ends: tuple[str, str]

    def holds(self, curve: ImplicitCurve, u: Array) -> bool:
        """Tell whether the point `u` is on the path."""
        distances = abs((np.array([x.u for x in self.nodes]) - u) / curve.scale(u)).max(axis=1)
        pairs = zip(pairwise(self.nodes), distances, strict=False)
        arcs = (CurveArc(curve, *pair) for pair, distance in pairs if distance < 3 * LONGEST)
        return distances.min() < 1e-7 or any(arc.holds(u) for arc in arcs)


def follow(curve: ImplicitCurve, u: Array) -> Path:
    """Follow the curve both ways from its point `u`. Raise `Lost` if it has no tangent there."""
    start = curve.node(u)
    ahead, last = _walk(curve, start)
    if last == CLOSED:
        return Path(ahead, (CLOSED, CLOSED))
    behind, first = _walk(curve, Node(u, -start.tangent, -start.sign))
    corners = [False, *(x.corner for x in reversed(behind))]
    turned = [
        Node(x.u, -x.tangent, -x.sign, corner)
        for x, corner in zip(reversed(behind), corners, strict=False)
    ]
    return Path(turned + ahead[1:], (first, last))


def _walk(curve: ImplicitCurve, start: Node) -> tuple[list[Node], str]:
    nodes, h = [start], LONGEST / 2
    while len(nodes) <= MAX_STEPS:
        here = nodes[-1]
        room, wall = min(_rooms(curve, here), default=(np.inf, 0))
        if room < SHORTEST:
            return nodes, ENDED
        try:
            ahead, turn = _step(curve, here, min(h, room), wall if room <= h else None)
        except Lost:
            h = min(h, room) / 2
            if h > SHORTEST:
                continue
            if room < 1e-5:
                return nodes, ENDED
            if curve.smooth or not (found := _round_corner(curve, here)):
                return nodes, STUCK
            ahead, turn, h = found, 0.0, LONGEST / 64
        near = (abs(start.u - here.u) < 2 * LONGEST * curve.scale(start.u)).all()
        if near and len(nodes) > 3 and CurveArc(curve, here, ahead).holds(start.u):
            return [*nodes, start], CLOSED
        nodes.append(ahead)
        if reason := curve.end(ahead.u):
            return nodes, reason
        h = min(LONGEST, h * min(2, 0.7 * _TURN / (turn + 1e-9)))
    return nodes, TOO_LONG


def _rooms(curve: ImplicitCurve, here: Node) -> Iterator[tuple[float, int]]:
    """Yield the step that takes the tangent to the end of each range, and that range's place."""
    for k, extent in curve.ranges.items():
        if slope := here.tangent[k]:
            yield float((extent.inside[int(slope > 0)] - here.u[k]) / slope), k


def _step(curve: ImplicitCurve, here: Node, h: float, held: int | None) -> tuple[Node, float]:
    """Return the next node and the angle turned. The unknown at `held` stays as predicted."""
    guess, scale = here.u + h * here.tangent, curve.scale(here.u)
    direction = here.tangent if held is None else np.eye(len(guess))[held] * scale
    u = curve.correct(guess, direction)
    ahead = curve.node(u, here.tangent)
    first, second = (x.tangent / scale / np.linalg.norm(x.tangent / scale) for x in (here, ahead))
    turn = max(np.linalg.norm(first - second), 2 * np.linalg.norm((u - guess) / scale) / h)
    beyond = any(not x.low <= u[k] <= x.high for k, x in curve.ranges.items())
    if turn > _TURN or beyond or (ahead.sign != here.sign and not curve.connects(here, ahead)):
        raise Lost
    return ahead, float(turn)


def _round_corner(curve: ImplicitCurve, here: Node) -> Node | None:
    """Go on along the tangent beyond a corner, the way that keeps the sign."""
    try:
        beyond = curve.node(here.u + _PAST_CORNER * here.tangent)
        tangent = beyond.tangent * beyond.sign * here.sign
        u = curve.correct(here.u + _PAST_CORNER * tangent, tangent)
        ahead = curve.node(u, tangent)
    except Lost:
        return None
    close = abs((u - here.u) / curve.scale(u)).max() < 2 * _PAST_CORNER
    return ahead._replace(corner=True) if close and ahead.sign == here.sign else None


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
