"""The diagram in one parameter: stretches of one stability, and the points between them."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np
import sympy as sp

from modelc import limits
from modelc.analysis.equilibrium import Verdict
from modelc.arguments import name_of
from modelc.document import (
    Block,
    Gap,
    Grid,
    Heading,
    Inline,
    Line,
    Math,
    Picture,
    Record,
    number,
    symbol,
)
from modelc.equations.evaluation import Array
from modelc.errors import UsageError
from modelc.files import PathLike, write_csv
from modelc.limits import OutOfTime, within
from modelc.progress import progress_bar
from modelc.studies.branches.continuation import EquilibriumLine, Lost
from modelc.studies.branches.family import Family, Range
from modelc.studies.branches.special_points import HigherDerivatives, Sample
from modelc.studies.branches.tracing import Finder, Tracing

if TYPE_CHECKING:
    from modelc.plotting import Figure

R0 = Math("R0", "R_0")
KINDS = {"fold": "fold", "branch": "branch point", "hopf": "Hopf point"}
_DIGITS = 9
_SHOWN_STATES = 6


@dataclass(frozen=True)
class Point:
    """A bifurcation of an equilibrium.

    Attributes:
        kind: "fold", "branch" or "hopf".
        frequency: At a Hopf point, the roots are +-i times this.
        direction: "forward" or "backward" at R0 = 1, and "supercritical" or "subcritical" at a Hopf
            point of order 1. Otherwise None.
        a, b: Castillo-Chavez and Song's coefficients, at R0 = 1.
        branches: The numbers of the branches that it is on.
    """

    kind: str
    value: float
    state: Mapping[sp.Symbol, float]
    frequency: float | None
    branches: tuple[int, ...]
    r0: float | None
    direction: str | None = None
    a: float | None = None
    b: float | None = None


@dataclass(frozen=True, eq=False)
class Segment:
    """A stretch of a branch that has one stability: the parameter's `values`, and each state's."""

    branch: int
    equilibrium: str
    stability: Verdict
    values: Array
    state: Mapping[sp.Symbol, Array]


@dataclass(frozen=True, eq=False)
class Branches(Record):
    """The equilibria over a range of one parameter.

    Attributes:
        persistence: The R0 below which there is no endemic equilibrium, if the range shows it.
        doubts: All that could not be followed, or searched for points. `notes` has other remarks.
    """

    parameter: str
    range: tuple[float, float]
    points: tuple[Point, ...]
    persistence: float | None
    segments: tuple[Segment, ...] = field(repr=False)
    notes: tuple[str, ...]
    doubts: tuple[str, ...]
    _family: Family = field(repr=False)
    _bulk: Array = field(repr=False)  # A usual size of each state.

    def document(self) -> Iterator[Block]:
        name, (low, high) = symbol(self.parameter), self.range
        yield Heading(["Branches of equilibria for ", name, " from ", low, " to ", high])
        if self.points:
            yield self._points()
        elif self.segments:
            yield Line("They have no fold, branch point or Hopf point.")
        for point in (x for x in self.points if x.a is not None):
            verb = f"is {point.direction}" if point.direction else "is degenerate"
            where = ["The bifurcation at ", name, " = ", point.value, f" {verb}, with "]
            a, b = ([symbol(key), " = ", getattr(point, key)] for key in "ab")
            yield Line([where, a, " and ", b, "."])
        if self.persistence is not None:
            least = number(self.persistence, 7)
            yield Line(["Infection cannot persist at an equilibrium below ", R0, " = ", least, "."])
        if self.segments:
            rows = [
                (str(x.branch), x.equilibrium, span(x.values, self.range), x.stability)
                for x in self.segments
            ]
            yield Grid([("branch", "equilibrium", name, "stability"), *rows])
            caption = ["The equilibria against ", name, ": stable solid, and unstable dashed."]
            yield Picture("branches", caption, self.plot)
        yield from map(Line, self.notes)
        yield from map(Gap, self.doubts)

    def _points(self) -> Grid:
        columns: list[tuple[Inline, list[Inline]]] = [
            ("point", [KINDS[x.kind] for x in self.points]),
            (symbol(self.parameter), [number(x.value, _DIGITS) for x in self.points]),
            (R0, ["" if x.r0 is None else number(x.r0, 7) for x in self.points]),
            ("frequency", [number(x.frequency, 7) if x.frequency else "" for x in self.points]),
            ("direction", [x.direction or "" for x in self.points]),
        ]
        model = self._family.model
        few = len(model.states) <= _SHOWN_STATES
        for state in model.states if few else (model.infected or model.states)[:3]:
            columns.append((symbol(state.name), [number(x.state[state]) for x in self.points]))
        filled = ((title, *cells) for title, cells in columns if any(cells))
        return Grid(list(zip(*filled, strict=True)))

    def plot(
        self, path: PathLike | None = None, state: Any = None, against: Any = None
    ) -> "Figure":
        """Draw one state against the parameter or against "R0", and save it to `path` if given.

        The default state is the first infected one, or else the first that varies.
        """
        from modelc.plotting import save_figure
        from modelc.studies.branches.plots import diagram_figure

        model = self._family.model
        if state is None:
            varying = [x for x in model.states if any(np.ptp(s.state[x]) for s in self.segments)]
            state = (model.infected or varying or model.states)[0]
        name, label = model._names.find(state, "state"), name_of(against or self.parameter)
        if label not in (self.parameter, "R0"):
            raise UsageError(f"Plot against {self.parameter} or R0, not against {label}.")
        if label != self.parameter:
            self._require_monotone_r0()
        place = np.asarray if label == self.parameter else self._r0
        figure = diagram_figure(self, name, label, place, self._bulk[model._names.states[name]])
        return save_figure(figure, path)

    def _r0(self, values: Array) -> Array:
        return np.array([self._family.r0([value]) for value in values])

    def _require_monotone_r0(self) -> None:
        steps = np.diff(self._r0(self._family.ranges[0].at(np.linspace(1e-6, 1 - 1e-6, 33))))
        if np.isnan(steps).any():
            raise UsageError(
                "Cannot plot against R0, which is undefined. `modelc analyse` says why."
            )
        if not ((steps > 0).all() or (steps < 0).all()):
            raise UsageError(
                f"Cannot plot against R0: it does not steadily rise or fall with {self.parameter}."
            )

    def to_csv(self, path: PathLike) -> None:
        """Write a row for each computed equilibrium, in order along the branches."""
        model = self._family.model
        extra = ["R0"] if bool(model.infected) and self.parameter != "R0" else []
        names = [self.parameter, *map(name_of, model.states), *extra]
        rows: list[Any] = [["branch", "stability", *names]]
        for x in self.segments:
            table = np.column_stack(
                [x.values, *x.state.values(), *(self._r0(x.values) for _ in extra)]
            )
            rows += [[x.branch, x.stability, *row] for row in table.tolist()]
        write_csv(path, rows)


def span(values: Array, ends: tuple[float, float]) -> Inline:
    """Write the least and the largest value. One that stops just short of an end is that end."""
    extent = Range("", *ends)
    low, high = (
        end if abs(x - end) < 1e-8 * extent.scale(end) else x
        for x, end in zip((values.min(), values.max()), ends, strict=True)
    )
    return [number(low, 5), " to ", number(high, 5)]


SEED_VALUES = 9

_MEMORY = (
    "Where an order is not 1, a Hopf point only marks where a pair of roots crosses the axis. "
    "The normal form that tells sub- from supercritical holds at order 1, so no direction is given."
)


def draw_up(family: Family, progress: bool | None) -> Branches:
    """Follow the branches of a family that has one range."""
    (extent,), finder = family.ranges, Finder(family)
    with progress_bar(SEED_VALUES, "values", progress) as advance:
        tracing = Tracing(family, finder, 0, [extent.low], SEED_VALUES)
        tracing.run(advance)
        reach = list(tracing.search_between(finder))
    line, notes = tracing.line, list(tracing.remarks())
    notes += finder.notes()
    segments = tuple(
        _segment(line, index, stretch)
        for index, samples in enumerate(tracing.branches, 1)
        for stretch in stretches(samples)
    )
    forms = HigherDerivatives(line)
    points = tuple(_point(line, forms, *found, notes) for found in special_points(tracing))
    notes += _other_changes(tracing)
    return Branches(
        parameter=extent.name,
        range=(extent.low, extent.high),
        points=points,
        persistence=_persistence(family, points, segments, notes),
        segments=segments,
        notes=tuple(dict.fromkeys(notes + reach)),
        doubts=tuple(tracing.doubts()),
        _family=family,
        _bulk=4 * line.sizes.small,
    )


def stretches(samples: list[Sample]) -> Iterator[list[Sample]]:
    """Cut a branch at its special points, which belong to both sides."""
    cuts = sorted({0, len(samples) - 1, *(k for k, x in enumerate(samples) if x.kind)})
    pieces = (samples[a : b + 1] for a, b in pairwise(cuts))
    return (x for x in pieces if not np.array_equal(x[0].node.u, x[-1].node.u) or len(x) > 3)


def stability(line: EquilibriumLine, stretch: list[Sample]) -> Verdict:
    """Judge a stretch, over which the number of unstable roots stays the same."""
    ordinary = [x for x in stretch if not x.kind] or stretch
    return line.family.verdict(line.whole(ordinary[len(ordinary) // 2].node.u))


def _segment(line: EquilibriumLine, index: int, stretch: list[Sample]) -> Segment:
    table = np.array([x.node.u for x in stretch])
    table[0], table[-1] = _at_the_end(line, table[0]), _at_the_end(line, table[-1])
    state = line.family.system.table(table.T[:-1])
    name = line.family.label(abs(table[:, :-1]).max(axis=0))
    return Segment(index, name, stability(line, stretch), table[:, -1], state)


def _at_the_end(line: EquilibriumLine, u: Array) -> Array:
    """Move a point that stopped just inside the range onto its end, if the branch gets there."""
    scale = line.scale(u)
    for end in line.range[1:]:
        if abs(u[-1] - end) < 2e-9 * scale[-1]:
            with suppress(Lost):
                found = line.correct(np.append(u[:-1], end), np.eye(len(u))[-1])
                if abs((found - u) / scale).max() < 1e-6:
                    found[abs(found) < 1e-16 * scale] = 0
                    return np.append(found[:-1], end)
    return u


def special_points(tracing: Tracing) -> list[tuple[Sample, list[int]]]:
    """Return each point once, with the numbers of its branches.

    A branch point is taken from the branch on which most states stay 0.
    """
    every = [
        (x, index)
        for index, samples in enumerate(tracing.branches, 1)
        for x in samples
        if x.kind in ("fold", "branch", "hopf")
    ]
    found: list[tuple[Sample, list[int]]] = []
    for x, index in sorted(every, key=lambda entry: np.count_nonzero(entry[0].node.tangent)):
        reach = (1e-6 if x.kind == "branch" else 1e-10) * tracing.line.scale(x.node.u)
        same = (
            on for y, on in found if y.kind == x.kind and (abs(y.node.u - x.node.u) < reach).all()
        )
        if (numbers := next(same, None)) is None:
            found.append((x, [index]))
        elif index not in numbers:
            numbers.append(index)
    return sorted(found, key=lambda entry: entry[0].node.u[-1])


def _point(
    line: EquilibriumLine, forms: HigherDerivatives, sample: Sample, on: list[int], notes: list[str]
) -> Point:
    family, u = line.family, sample.node.u
    value = 0.0 if abs(u[-1]) < 1e-13 * line.range.scale(u[-1]) else float(u[-1])
    r0, state = family.r0([value]), family.system.table(float(y) + 0.0 for y in u[:-1])
    known = None if np.isnan(r0) else r0
    point = Point(sample.kind, value, state, sample.frequency, tuple(sorted(on)), known)
    healthy = family.infected and not np.array([u, sample.node.tangent])[:, family.infected].any()
    if sample.kind == "hopf":
        c0, _, power = family.linear(line.whole(u), whole=True).weights
        if c0.any() or (power != 1).any():
            notes.append(_MEMORY)
            return point
    elif sample.kind == "fold" or not healthy or abs(r0 - 1) > 1e-6:
        return point
    try:
        point, reason = within(
            limits.seconds("normal form"), lambda: _with_direction(point, forms, sample)
        )
    except (OutOfTime, np.linalg.LinAlgError) as cause:
        reason = str(cause)
    if not point.direction:
        where = f"{line.range.name} = {number(value, 7)}"
        notes.append(f"The direction at {where} is undecided: {reason}.")
    return point


def _with_direction(point: Point, forms: HigherDerivatives, sample: Sample) -> tuple[Point, str]:
    """Add the direction, and give the reason that applies if there is none."""
    if not sample.is_simple:
        return point, "several roots cross together"
    if point.frequency:
        direction = forms.criticality(sample.node.u, point.frequency)
        return replace(point, direction=direction), "the first Lyapunov coefficient is 0"
    if found := forms.threshold(sample.node):
        return replace(point, a=found.a, b=found.b, direction=found.direction), "a is 0"
    return point, "the hypotheses of Castillo-Chavez and Song's theorem do not hold"


def _other_changes(tracing: Tracing) -> Iterator[str]:
    line = tracing.line
    for index, samples in enumerate(tracing.branches, 1):
        for pair in (x for x in pairwise(stretches(samples)) if x[1][0].kind == "change"):
            first, second = (stability(line, stretch) for stretch in pair)
            if first != second:
                yield (
                    f"Branch {index} turns from {first} to {second} near {line.range.name} = "
                    f"{number(pair[1][0].node.u[-1])}, where no root was seen to cross the axis."
                )


def _persistence(
    family: Family, points: Sequence[Point], segments: Sequence[Segment], notes: list[str]
) -> float | None:
    """Return the least R0 that has an endemic equilibrium, unless the range cuts it off."""
    infected = family.model.infected
    endemic = [x for x in segments if any(x.state[k].any() for k in infected)]
    along = [family.r0([value]) for x in endemic for value in (*x.values[::4], x.values[-1])]
    if not along or np.isnan(along).all():
        return None
    lowest, highest = float(np.nanmin(along)), float(np.nanmax(along))
    edges = (x.r0 for x in points if x.r0 and x.kind != "hopf")
    ends_there = any(abs(x - lowest) < 1e-9 * x for x in edges)
    if ends_there and lowest < min(1 + 1e-8, (1 - 1e-9) * highest):
        return 1.0 if lowest > 1 - 1e-8 else lowest
    if lowest < 1 - 1e-8:
        notes.append(
            f"There are endemic equilibria down to R0 = {number(lowest)}, and this range does not "
            "show how much lower they go."
        )
    return None
