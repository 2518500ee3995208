"""Finding the folds, branch points and Hopf points along a branch, and their direction.

Each step is halved until one of these explains all that changes over it: the direction of the
parameter, the sign of the bordered determinant, and the number of unstable roots.
"""

import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import sympy as sp
from scipy.linalg import eig
from scipy.optimize import brentq

from modelc import limits
from modelc.algebra.derivatives import Expansion
from modelc.algebra.floating import regular
from modelc.analysis.stability.linearisation import keeping_totals
from modelc.analysis.stability.roots import (
    AXIS,
    BOUNDARY,
    Roots,
    Undecided,
    find_roots,
    is_unstable,
    refine_roots,
    steps_to_roots,
)
from modelc.equations.evaluation import Array, numeric
from modelc.studies.branches.continuation import CurveArc, EquilibriumLine, Lost, Node, by_rows

_DEGENERATE = 1e-7  # A coefficient that is this share of its terms counts as 0.


class Threshold(NamedTuple):
    """Castillo-Chavez and Song's coefficients, and "forward", "backward" or None if a is 0."""

    a: float
    b: float
    direction: str | None


class HigherDerivatives:
    """The second and third derivatives of f along a line, as the symmetric forms B and C.

    Their arguments have an entry for each present or delayed state, and one for the parameter.
    """

    def __init__(self, line: EquilibriumLine) -> None:
        self._line, self._family, equations = line, line.family, line.family.equations
        self._variables = (*equations.places, line.family.varied[line.k])
        self._direction = tuple(sp.Symbol(f"d{k}", real=True) for k in range(len(self._variables)))
        self._e = sp.Symbol("e", real=True)
        self._expansion = Expansion([self._e])
        self._delays, self._states = np.array(list(equations.places.values())).T

    def _derived(self, sides: list[sp.Expr]) -> list[sp.Expr]:
        return [self._expansion.gradient(side).get(self._e, sp.S.Zero) for side in sides]

    @cached_property
    def _second(self) -> list[sp.Expr]:
        moved = {x: x + self._e * d for x, d in zip(self._variables, self._direction, strict=True)}
        sides = (regular(side, self._variables) for side in self._family.equations.rhs)
        return self._derived(self._derived([side.xreplace(moved) for side in sides]))

    def _compiled(self, sides: list[sp.Expr]) -> Callable[..., Array]:
        equations, at_zero = self._family.equations, {self._e: sp.S.Zero}
        there = tuple(side.xreplace(at_zero) for side in sides)
        return numeric(there, tuple(equations.places), equations.p, self._direction)

    @cached_property
    def _quadratic(self) -> Callable[..., Array]:
        return self._compiled(self._second)

    @cached_property
    def _cubic(self) -> Callable[..., Array]:
        return self._compiled(self._derived(self._second))

    def _at(self, form: Callable[..., Array], u: Array, d: Array) -> Array:
        return form(u[self._states], self._family.p(self._line.whole(u)[self._family.n :]), d)

    def _b(self, u: Array, v: Array, w: Array) -> Array:
        """Return B(v, w), by polarisation."""
        if np.iscomplexobj(v):
            return self._b(u, w, v.real) + 1j * self._b(u, w, v.imag)
        if np.iscomplexobj(w):
            return self._b(u, w, v)
        scale = self._line.scale(u)[np.r_[self._states, -1]]
        first, second = (abs(x / scale).max() or 1 for x in (v, w))
        plus, minus = (self._at(self._quadratic, u, v / first + s * w / second) for s in (1, -1))
        return (plus - minus) * first * second / 4

    def _c(self, u: Array, q: Array) -> Array:
        """Return C(q, q, conj q), the first Fourier coefficient of the cubic form on a circle."""
        turns = np.exp(0.25j * np.pi * np.arange(4))
        return np.sum([self._at(self._cubic, u, 2 * (q * x).real) / x for x in turns], axis=0) / 12

    def _lagged(self, vector: Array, s: complex, delays: Array) -> Array:
        """Spread a mode exp(s t) over the present and delayed states."""
        return np.r_[vector[self._states] * np.exp(-s * np.r_[0, delays][self._delays]), 0]

    def threshold(self, node: Node) -> Threshold | None:
        """Return a and b where a disease-free branch loses its stability to infection.

        With w and v the right and left null vectors, the infected entries of w adding up to 1 and
        v . w = 1, a = v . B(w, w) and b = v . B(w, the branch's derivative by the parameter).
        """
        family, u, infected = self._family, node.u, self._family.infected
        whole, others = self._line.whole(u), np.setdiff1d(np.arange(family.n), infected)
        jacobian = family.linear(whole, whole=True).jacobians.sum(axis=0)
        feeding = abs(jacobian * self._line.scale(u)[:-1])[infected][:, others]
        if feeding.max(initial=0) > 1e-12 * abs(jacobian).max() or not node.tangent[-1]:
            return None
        values, left, right = eig(jacobian[np.ix_(infected, infected)], left=True)
        if (k := abs(values).argmin()) != values.real.argmax():
            return None  # Another infection can invade already.
        w, scale = np.zeros(family.n), self._line.scale(u)[:-1]
        w[infected] = right[:, k].real / right[:, k].real.sum()
        v = left[:, k].real / (left[:, k].real @ w[infected])
        rows = by_rows(np.r_[jacobian[others], family.totals(whole[family.n :])[0]] * scale)
        scaled = np.linalg.lstsq(rows[:, others], -rows @ (w / scale), rcond=None)[0]
        w[others] = scaled * scale[others]
        mode = np.r_[w[self._states], 0]
        drift = node.tangent[np.r_[self._states, -1]] / node.tangent[-1]
        parts = np.array([v @ self._b(u, mode, x)[infected] for x in np.diag(mode)[mode != 0]])
        a, b = float(parts.sum()), float(v @ self._b(u, mode, drift)[infected])
        if not np.isfinite([a, b]).all():
            return None
        if abs(a) <= _DEGENERATE * abs(parts).sum():
            return Threshold(0.0, b, None)
        return Threshold(a, b, "backward" if a > 0 else "forward")

    def criticality(self, u: Array, frequency: float) -> str | None:
        """Say at order 1 if a Hopf point is "supercritical" or "subcritical", or None if neither.

        With M(i w) q = 0, p M(i w) = 0 and p M'(i w) q = 1, that is the sign of the real part of
        p [C(q, q, conj q) + B(conj q, M(2 i w)^-1 B(q, q)) + 2 B(q, M(0)^-1 B(q, conj q))].
        """
        family, whole, s = self._family, self._line.whole(u), 1j * frequency
        linear, totals = family.linear(whole), family.totals(whole[family.n :])[0]
        kept, basis = keeping_totals(totals)
        z = np.log(np.array([s, 2 * s]))
        (first, second), scale = linear.matrix(z), self._line.scale(u)[kept]
        left, _, right = np.linalg.svd(first * scale / scale[:, None])
        p, q = left[:, -1].conj() / scale, right[-1].conj() * scale
        p /= p @ linear.slope(z)[0] @ q / s

        def mode(vector: Array, rate: complex) -> Array:
            return self._lagged(basis @ vector, rate, linear.delays)

        wave = mode(q, s)
        double = mode(np.linalg.solve(second, self._b(u, wave, wave)[kept]), 2 * s)
        mean = np.linalg.solve(-linear.jacobians.sum(axis=0), self._b(u, wave, wave.conj())[kept])
        forms = (
            self._c(u, wave),
            self._b(u, wave.conj(), double),
            2 * self._b(u, wave, mode(mean, 0j)),
        )
        terms = np.array([p * form[kept] for form in forms])
        if not abs(terms.sum().real) > _DEGENERATE * abs(terms).sum():
            return None
        return "subcritical" if terms.sum().real > 0 else "supercritical"


_NARROWEST = 1e-10
_BESIDE = 1e-5  # How far from a zero root the others are counted.
_DIP_HALVINGS = 14
_LATE = f"the search along the branch was cut short after {limits.seconds('one branch'):g} s"


class Sample(NamedTuple):
    """An equilibrium on a branch.

    Attributes:
        kind: "fold", "branch", "hopf", or "change" where stability changes in another way.
        roots: Those of an ordinary sample, unless they are undecided.
        volume: log |det J|, which dips where real roots come close to 0.
        is_simple: Whether only one root, or one pair, is on the axis.
    """

    node: Node
    kind: str = ""
    roots: Roots | None = None
    volume: float = 0.0
    delays: Array = np.zeros(0)
    frequency: float | None = None
    is_simple: bool = True

    @property
    def unstable(self) -> int | None:
        return self.roots.unstable if self.roots else None


class Survey:
    """The search along one branch.

    Attributes:
        doubts: The values at which roots could not be counted, by the reason.
    """

    def __init__(self, line: EquilibriumLine) -> None:
        self._line, self._deadline = line, time.thread_time() + limits.seconds("one branch")
        self._last: tuple[bytes, Roots | None] = b"", None
        self.doubts: dict[str, list[float]] = {}

    def run(self, nodes: list[Node]) -> list[Sample]:
        """Return the nodes as samples, in order, with the special points among them."""
        samples = self._without_dips([self._sample(node) for node in nodes])
        return samples[:1] + [x for a, b in pairwise(samples) for x in (*self._between(a, b), b)]

    def _doubt(self, reason: str, node: Node) -> None:
        self.doubts.setdefault(reason, []).append(float(node.u[-1]))

    def _sample(self, node: Node) -> Sample:
        linear = self._line.family.linear(self._line.whole(node.u))
        volume = float(np.linalg.slogdet(linear.jacobians.sum(axis=0))[1])
        delays = linear.delays * linear.jacobians[1:].any(axis=(1, 2))
        key = b"".join(x.tobytes() for x in (linear.jacobians, delays, linear.weights))
        try:
            if time.thread_time() > self._deadline:
                raise Undecided(_LATE)
            if key != self._last[0]:  # The parameter may not affect this branch at all.
                self._last = key, find_roots(linear)
        except (Undecided, np.linalg.LinAlgError) as cause:
            self._doubt(str(cause), node)
            return Sample(node, volume=volume)
        return Sample(node, "", self._last[1], volume, delays)

    def _middle(self, a: Sample, b: Sample, narrowest: float = _NARROWEST) -> Sample | None:
        arc = CurveArc(self._line, a.node, b.node)
        if time.thread_time() > self._deadline:
            self._doubt(_LATE, a.node)
        elif arc.length > narrowest and not b.node.corner:
            with suppress(Lost):
                return self._sample(arc.node(0.497))
        return None

    def _without_dips(self, samples: list[Sample]) -> list[Sample]:
        """Add samples where roots could cross and come back unseen."""
        for _ in range(_DIP_HALVINGS):
            coarse = {k for k, pair in enumerate(pairwise(samples)) if _turns_far(*pair)}
            for k in range(len(samples) - 2):
                if _dips(*samples[k : k + 3]):
                    coarse |= {k, k + 1}
            added = [(k, self._middle(samples[k], samples[k + 1], 1e-6)) for k in sorted(coarse)]
            if not any(middle for _, middle in added):
                break
            for k, middle in reversed(added):
                samples[k + 1 : k + 1] = [middle] if middle else []
        return samples

    def _between(self, a: Sample, b: Sample) -> Iterator[Sample]:
        arc = CurveArc(self._line, a.node, b.node)
        slopes = np.array([x.node.tangent[-1] for x in (a, b)]) / arc.scale[-1]
        turns = (slopes[0] > 0) != (slopes[1] > 0) and abs(slopes).max() > 1e-11
        crosses = a.node.sign != b.node.sign
        if not b.node.corner and arc.length > _NARROWEST:
            try:
                if crosses or turns:
                    node = self._line.crossing(arc) if crosses else _fold(arc)
                    found = self._around(a, b, Sample(node, "branch" if crosses else "fold"))
                else:
                    found = self._hopf(arc, a, b)
            except Lost:
                pass
            else:
                yield from found
                return
        undecided = a.roots is None or b.roots is None
        if middle := self._middle(a, b, 1e-3 if undecided else _NARROWEST):
            yield from (*self._between(a, middle), middle, *self._between(middle, b))
        elif (turns or crosses) and arc.length > 1e-6:
            self._doubt("a real root passes through 0 there, but could not be located", a.node)
            yield Sample(a.node, "change")
        elif turns or crosses:
            farthest = max(a.node, b.node, key=lambda x: x.u[-1] * np.sign(slopes[0]))
            yield Sample(farthest, "branch" if crosses else "fold", is_simple=False)
        elif a.unstable != b.unstable:
            yield self._unexplained(a, b)

    def _around(self, a: Sample, b: Sample, point: Sample) -> list[Sample]:
        """Return a point with a zero root, and what lies on either side of it."""
        arc = CurveArc(self._line, a.node, b.node)
        t, gap, found = arc.share(point.node.u - a.node.u), _BESIDE / arc.length, [point]
        left = self._sample(arc.node(t - gap)) if t > 2 * gap else a
        right = self._sample(arc.node(t + gap)) if t < 1 - 2 * gap else b
        if left is not a:
            found = [*self._between(a, left), left, *found]
        return found if right is b else [*found, right, *self._between(right, b)]

    def _hopf(self, arc: CurveArc, a: Sample, b: Sample) -> list[Sample]:
        """Return the Hopf point, if any, or raise `Lost` unless at most one explains the counts."""
        if a.roots is None or b.roots is None:
            if a.roots is not b.roots:
                raise Lost
            return []
        change, pairs = b.roots.unstable - a.roots.unstable, _crossed(a.roots.near, b.roots.near)
        if not pairs and not change:
            return []
        if len(pairs) != 1:
            raise Lost
        ((start, end),), line = pairs, self._line

        def root(t: float) -> complex:
            linear = line.family.linear(line.whole(arc.point(t)))
            (z,) = refine_roots(linear, np.array([start + t * (end - start)]))
            if np.isnan(z):
                raise Lost
            return complex(z)

        sides = [z.imag - AXIS for z in (start, end)]
        if min(map(abs, sides)) < 1e-13:  # The roots lie on the axis, and leave it somewhere.
            raise Lost
        t = sides[0] / (sides[0] - sides[1])
        with suppress(ValueError):
            t = brentq(lambda t: root(t).imag - AXIS, 0, 1, xtol=1e-12)
        node, z = arc.node(t), root(t)
        steps = steps_to_roots(line.family.linear(line.whole(node.u)), np.array([z + 1e-7]))
        multiple = int((abs(steps) < 1e-6).sum())
        if abs(z.imag - AXIS) > 2 * BOUNDARY or change != 2 * multiple * np.sign(-np.diff(sides)):
            raise Lost
        return [Sample(node, "hopf", frequency=float(np.exp(z.real)), is_simple=multiple == 1)]

    def _unexplained(self, a: Sample, b: Sample) -> Sample:
        """Over a step too short to halve, several real roots may pass through 0 together."""
        if a.roots and b.roots and not b.node.corner:
            line, u = self._line, a.node.u
            here, nearby = (
                np.linalg.slogdet(line.jacobian(x)[:, :-1])[1]
                for x in (u, u + 1e-3 * a.node.tangent)
            )
            if here < nearby - 12:
                return Sample(a.node, "branch", is_simple=False)
            if (
                not line.family.linear(line.whole(u)).weights[0].any()
            ):  # c0 lets them pass infinity.
                self._doubt("roots change sides there, but could not be located", a.node)
        return Sample(a.node, "change")


def _fold(arc: CurveArc) -> Node:
    try:
        t = brentq(lambda t: arc.node(t).tangent[-1], 0, 1, xtol=1e-13)
    except ValueError:
        raise Lost from None
    return arc.node(t)


def _crossed(before: Array, after: Array) -> list[tuple[complex, complex]]:
    """Pair each root with its nearest, and return the distinct pairs that change sides."""
    if not (len(before) and len(after)):
        return []
    distances = abs(before[:, None] - after)
    pairs: list[tuple[complex, complex]] = []
    for i, j in enumerate(distances.argmin(axis=1)):
        mutual = distances[i, j] <= distances[:, j].min() and distances[i, j] < 0.5
        new = all(abs(before[i] - z) > 1e-9 for z, _ in pairs)
        if mutual and new and is_unstable(before[i]) != is_unstable(after[j]):
            pairs.append((before[i], after[j]))
    return pairs


def _turns_far(a: Sample, b: Sample) -> bool:
    """Tell whether a delay changes so much that roots near the axis could be mistaken."""
    if a.roots is None or b.roots is None:
        return False
    s = np.concatenate([np.exp(x) for x in (a.roots.near, b.roots.near)])
    longest = max(a.delays.max(initial=0), b.delays.max(initial=0))
    fastest = abs(s[abs(s.real) * longest < 0.3]).max(initial=0)
    return bool(fastest * abs(b.delays - a.delays).max(initial=0) > 1.5)


def _dips(*three: Sample) -> bool:
    """Tell whether the middle sample is so much nearer to a bifurcation that one may hide."""
    if len({(x.unstable, x.node.sign, x.node.tangent[-1] > 0) for x in three}) > 1:
        return False
    volumes = np.array([x.volume for x in three])
    margins = [min(x.roots.margin, 0.3) if x.roots else 0.0 for x in three]
    measures = (margins, np.exp(volumes - volumes.max()))
    return any(
        1e-8 < here < min(before, after) and 3 * here < before + after
        for before, here, after in measures
    )
