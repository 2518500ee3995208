"""The map in two parameters, and the curves that folds, branch points and Hopf points make in it.

Each curve adds det M(s) = 0 to the equations of rest, at s = 0 or at s = i w. Diagrams along a few
lines give points of the curves, which are then followed. The curves cut the map into cells. Each
cell takes its stable equilibria from the lines that cross it, or from a probe.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import ndimage

from modelc.analysis.stability.roots import AXIS
from modelc.document import (
    Block,
    Gap,
    Grid,
    Heading,
    Inline,
    Line,
    Picture,
    Record,
    listed,
    number,
    symbol,
)
from modelc.equations.evaluation import Array
from modelc.files import PathLike, write_csv
from modelc.progress import progress_bar
from modelc.studies.branches.continuation import (
    CLOSED,
    ENDED,
    OUTSIDE,
    STUCK,
    UNBOUNDED,
    CurveArc,
    EquilibriumLine,
    ImplicitCurve,
    Lost,
    Node,
    Path,
    follow,
)
from modelc.studies.branches.diagrams import KINDS, R0, span, special_points, stability, stretches
from modelc.studies.branches.family import Family
from modelc.studies.branches.special_points import Sample
from modelc.studies.branches.tracing import Finder, Tracing

if TYPE_CHECKING:
    from modelc.plotting import Figure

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
        rises = np.array([self._test(u + step) - here for step in np.diag(steps)])
        return np.r_[rest, rises.T / steps]

    def scale(self, u: Array) -> Array:
        values = [extent.scale(u[k]) for k, extent in self.ranges.items()]
        if self.kind == "hopf":
            values.append(4.0)
        return np.r_[self._sizes.scale(u[: self._family.n]), values]

    def end(self, u: Array) -> str:
        if self.kind == "hopf" and abs(u[-1] - self.start[-1]) > _FREQUENCY_RANGE:
            return ENDED
        return self._sizes.end(self._family, u[: self._family.n])


@dataclass(frozen=True, eq=False)
class Locus:
    """A curve of folds, branch points or Hopf points, as the `values` of the two parameters.

    Attributes:
        is_threshold: Whether it is the curve R0 = 1.
    """

    kind: str
    values: Mapping[str, Array]
    frequency: Array | None
    is_threshold: bool

    @property
    def title(self) -> Inline:
        return [R0, " = 1"] if self.is_threshold else KINDS[self.kind]


@dataclass(frozen=True)
class Region:
    """The part of a map where these equilibria are `stable`, its share, and a place well inside."""

    stable: tuple[str, ...]
    share: float
    example: Mapping[str, float]

    @property
    def title(self) -> str:
        counts = {name: self.stable.count(name) for name in self.stable}
        return "; ".join(f"{x} ({n})" if n > 1 else x for x, n in counts.items()) or "none"


@dataclass(frozen=True, eq=False)
class StabilityMap(Record):
    """Which equilibria are stable, over ranges of two parameters.

    Attributes:
        grid: The values of each parameter at which `region` and `r0` are given.
        region: The index in `regions`, with a row for each value of the first parameter.
        r0: R0 likewise, or None.
    """

    ranges: Mapping[str, tuple[float, float]]
    regions: tuple[Region, ...]
    curves: tuple[Locus, ...] = field(repr=False)
    grid: Mapping[str, Array] = field(repr=False)
    region: Array = field(repr=False)
    r0: Array | None = field(repr=False)
    notes: tuple[str, ...]
    doubts: tuple[str, ...]
    _family: Family = field(repr=False)
    _pixels: Array = field(repr=False)

    def document(self) -> Iterator[Block]:
        names = [symbol(name) for name in self.ranges]
        yield Heading(["Stable equilibria in ", listed(names, " and ")])
        rows = [(x.title, f"{100 * x.share:.1f}%", *x.example.values()) for x in self.regions]
        yield Grid([("stable", "of the map", *(["as at ", name] for name in names)), *rows])
        if self.curves:
            spans = [
                (x.title, *map(span, x.values.values(), self.ranges.values())) for x in self.curves
            ]
            yield Grid([("curve", *names), *spans])
        caption = ["The stable equilibria, over ", listed(names, " and "), "."]
        yield Picture("stability-map", caption, self.plot)
        yield from map(Line, self.notes)
        yield from map(Gap, self.doubts)

    def plot(self, path: PathLike | None = None) -> "Figure":
        """Draw the map, and save it to `path` if given."""
        from modelc.plotting import save_figure
        from modelc.studies.branches.plots import map_figure

        return save_figure(map_figure(self, self._family.ranges, self._pixels), path)

    def to_csv(self, path: PathLike) -> None:
        """Write a row for each computed point of a curve."""
        rows: list[Any] = [["curve", "kind", *self.ranges, "frequency"]]
        for index, x in enumerate(self.curves, 1):
            table = np.column_stack(list(x.values.values())).tolist()
            frequencies = [""] * len(table) if x.frequency is None else x.frequency.tolist()
            rows += [[index, x.kind, *u, w] for u, w in zip(table, frequencies, strict=True)]
        write_csv(path, rows)


PIXELS = 401
LINES = (5, 104, 203, 298, 395)  # The rows and the columns of pixels along which lines run.
SEED_VALUES = 5
MAX_CURVES = 40
MAX_PROBES = 100
_STRIDE = 10  # Pixels between the values of the result's grid.
_SHARES = np.linspace(0, 1, PIXELS)
_REACH = (
    f"Curves start from {len(LINES)} lines each way, with equilibria from {SEED_VALUES} values on "
    "each. A closed curve or branch that lies between them may be missed."
)

Stable = tuple[str, ...]


def map_out(family: Family, progress: bool | None) -> StabilityMap:
    """Map a family that has two ranges."""
    finder, chart, doubts = Finder(family), _Chart(), list[str]()
    curves = _Curves(family, doubts)
    with progress_bar(2 * len(LINES) + 1, "lines", progress) as advance:
        for pixel, k in product(LINES, range(2)):
            values = [x.rounded(_SHARES[pixel]) for x in family.ranges]
            tracing = Tracing(family, finder, k, values, SEED_VALUES)
            tracing.run(lambda _: None)
            other = f"{family.ranges[1 - k].name} = {number(values[1 - k])}"
            doubts += [f"On the line {other}: {doubt}" for doubt in tracing.doubts()]
            chart.mark_line(k, pixel, _along(tracing))
            curves.add(tracing)
            advance(1)
        pixels = chart.fill(family, finder, curves.found, doubts)
        grid = {x.name: x.at(_SHARES[::_STRIDE]) for x in family.ranges}
        r0 = np.array([family.r0(values) for values in product(*grid.values())])
        advance(1)
    region = pixels[::_STRIDE, ::_STRIDE]
    return StabilityMap(
        ranges={x.name: (x.low, x.high) for x in family.ranges},
        regions=tuple(_region(family, x, pixels == k) for k, x in enumerate(chart.kinds)),
        curves=tuple(curves.found),
        grid=grid,
        region=region,
        r0=None if np.isnan(r0).all() else r0.reshape(region.shape),
        notes=(*finder.notes(), _REACH),
        doubts=tuple(dict.fromkeys(doubts)),
        _family=family,
        _pixels=pixels,
    )


def _named(family: Family, y: Array, verdict: str) -> list[str]:
    """Name an equilibrium that is stable, or may be."""
    if verdict in ("unstable", "ill-posed"):
        return []
    return [family.label(y) if verdict == "stable" else f"{family.label(y)} is {verdict}"]


def _along(tracing: Tracing) -> list[Stable]:
    """Return the stable equilibria at each pixel of a line."""
    line, found = tracing.line, [list[str]() for _ in _SHARES]
    shares = _SHARES.clip(1e-4, 1 - 1e-4)
    for stretch in (x for samples in tracing.branches for x in stretches(samples)):
        table = np.array([x.node.u for x in stretch])
        names = _named(line.family, abs(table[:, :-1]).max(axis=0), stability(line, stretch))
        low, high = np.sort(line.range.share(table[[0, -1], -1]))
        for pixel in np.flatnonzero((low <= shares) & (shares < high)):
            found[pixel] += names
    return [tuple(sorted(names)) for names in found]


class _Curves:
    """Follows the curve through each special point that is on none yet."""

    def __init__(self, family: Family, doubts: list[str]) -> None:
        self._family, self._doubts = family, doubts
        self._paths: list[tuple[Bifurcations, Path]] = []
        self.found: list[Locus] = []

    def add(self, tracing: Tracing) -> None:
        """Take the points of a line, but for Hopf points between two unstable stretches."""
        pieces = (x for samples in tracing.branches for x in stretches(samples))
        borders = {id(x[end]) for x in pieces if any(y.unstable == 0 for y in x) for end in (0, -1)}
        for point, _ in special_points(tracing):
            if point.kind != "hopf" or id(point) in borders:
                self._follow(Bifurcations(tracing.line, point), point)

    def _follow(self, curve: Bifurcations, point: Sample) -> None:
        alike = (x for x in self._paths if x[0].kind == curve.kind)
        if any(path.holds(other, curve.start) for other, path in alike):
            return None
        if len(self._paths) >= MAX_CURVES:
            return self._name(curve, curve.start, f"only {MAX_CURVES} curves are followed")
        if not point.is_simple:
            return self._name(curve, curve.start, "it is at a corner, or several roots cross at it")
        if curve.kind == "branch" and not len(curve.held):
            return self._name(curve, curve.start, "no state is 0 along either of its branches")
        try:
            path = follow(curve, curve.start)
        except Lost:
            return self._name(curve, curve.start, STUCK)
        self._paths.append((curve, path))
        for node, reason in zip((path.nodes[0], path.nodes[-1]), path.ends, strict=True):
            if reason not in (CLOSED, ENDED, OUTSIDE, UNBOUNDED):
                self._name(curve, node.u, reason)
        return self.found.append(self._locus(curve, path.nodes))

    def _name(self, curve: Bifurcations, u: Array, reason: str) -> None:
        place = ", ".join(f"{x.name} = {number(u[k])}" for k, x in curve.ranges.items())
        self._doubts.append(f"A {KINDS[curve.kind]} was not followed beyond {place}: {reason}.")

    def _locus(self, curve: Bifurcations, nodes: list[Node]) -> Locus:
        family, n, table = self._family, self._family.n, np.array([x.u for x in nodes])
        for last, inner in ((0, 1), (-1, -2)):
            if len(nodes) > 1 and family.is_outside(table[last]):
                table[last] = _exit(family, CurveArc(curve, nodes[inner], nodes[last]))
        healthy = curve.kind == "branch" and set(family.infected) <= set(curve.held)
        return Locus(
            curve.kind,
            {x.name: table[:, k] for k, x in curve.ranges.items()},
            np.exp(table[:, -1]) if curve.kind == "hopf" else None,
            bool(healthy and abs(family.r0(curve.start[n:]) - 1) < 1e-6),
        )


def _exit(family: Family, arc: CurveArc) -> Array:
    """Return where a state turns negative. Curves may cross there, so the end is interpolated."""
    t, a, b = 0.5, arc.a.u, arc.b.u
    with suppress(Lost):
        for k in range(2, 9):
            u = arc.point(t)
            t, a, b = (t - 0.5**k, a, u) if family.is_outside(u) else (t + 0.5**k, u, b)
    leaving = np.flatnonzero(b[: family.n] < 0)
    return a + (b - a) * (a[leaving] / (a - b)[leaving]).min()


class _Chart:
    """The pixels whose stable equilibria are known, as indices in `kinds`, and -1 elsewhere."""

    def __init__(self) -> None:
        self.kinds: list[Stable] = []
        self._known = np.full((PIXELS, PIXELS), -1)

    def _index(self, stable: Stable) -> int:
        if stable not in self.kinds:
            self.kinds.append(stable)
        return self.kinds.index(stable)

    def mark_line(self, k: int, pixel: int, found: list[Stable]) -> None:
        (self._known if k else self._known.T)[pixel] = list(map(self._index, found))

    def fill(
        self, family: Family, finder: Finder, curves: Sequence[Locus], doubts: list[str]
    ) -> Array:
        """Give every pixel the index of the nearest known one in its cell."""
        walls = np.zeros(self._known.shape, bool)
        for curve in curves:
            walls[tuple(_drawn(family, curve))] = True
        cells, count = ndimage.label(~walls)
        depth = ndimage.distance_transform_edt(np.pad(~walls, 1))[1:-1, 1:-1]
        known = np.where(ndimage.binary_dilation(walls), -1, self._known)
        pixels, probes = np.full(known.shape, -1), 0
        for cell in (cells == k for k in range(1, count + 1)):
            deepest = np.unravel_index((depth * cell).argmax(), cell.shape)
            if (known[cell] < 0).all() and depth[deepest] > 1.5 and probes < MAX_PROBES:
                values = [
                    x.rounded(_SHARES[k]) for x, k in zip(family.ranges, deepest, strict=True)
                ]
                known[deepest], probes = self._index(_probe(family, finder, values)), probes + 1
            if len(inside := np.unique(known[cell & (known >= 0)])):
                pixels[cell] = _nearest(np.where(cell, known, -1))[cell]
            if len(inside) > 1:
                doubts.append(
                    "Stability also changes where no curve was followed. There the border is only "
                    f"as fine as the {len(LINES)} lines that were computed each way."
                )
        pixels = _nearest(pixels)
        used, pixels = np.unique(pixels, return_inverse=True)
        self.kinds = [self.kinds[k] for k in used]
        return pixels.reshape(known.shape)


def _probe(family: Family, finder: Finder, values: list[float]) -> Stable:
    verdicts = ((y, family.verdict(np.r_[y, values])) for y in finder.at(values).states)
    return tuple(sorted(name for y, verdict in verdicts for name in _named(family, y, verdict)))


def _nearest(known: Array) -> Array:
    places = ndimage.distance_transform_edt(known < 0, return_distances=False, return_indices=True)
    return known[tuple(places)]


def _drawn(family: Family, curve: Locus) -> Iterator[Array]:
    """Yield the rows and then the columns of the pixels that a curve passes through."""
    places = (PIXELS - 1) * np.array([x.share(curve.values[x.name]) for x in family.ranges])
    lengths = np.r_[0, np.cumsum(abs(np.diff(places)).max(axis=0))]
    even = np.linspace(0, lengths[-1], 2 + int(2 * lengths[-1]))
    return (np.interp(even, lengths, x).round().astype(int).clip(0, PIXELS - 1) for x in places)


def _region(family: Family, stable: Stable, inside: Array) -> Region:
    depth = ndimage.distance_transform_edt(np.pad(inside, 1))[1:-1, 1:-1]
    deepest = np.unravel_index(depth.argmax(), depth.shape)
    example = {x.name: x.rounded(_SHARES[k]) for x, k in zip(family.ranges, deepest, strict=True)}
    return Region(stable, float(inside.mean()), example)
