"""Pseudo-arclength continuation of a curve G(u) = 0, which has one unknown more than equations.

Lengths and angles are measured in the curve's `scale`, so that the units of a model do not matter.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from modelc.analysis.evaluation import Array
from modelc.studies.branches.family import Range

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
            if (
                error < 1e-13 or length < 1e-10 or last / 2 < length < 1e-7
            ):  # Or rounding limits it.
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
