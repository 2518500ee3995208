"""The diagram in one parameter: stretches of one stability, and the points between them."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise

import numpy as np

from modelc.algebra.budgets import OutOfTime, within
from modelc.analysis.evaluation import Array
from modelc.analysis.records import Verdict
from modelc.document import number
from modelc.progress import progress_bar
from modelc.studies.branches.curves import Lost
from modelc.studies.branches.family import Family
from modelc.studies.branches.line import EquilibriumLine
from modelc.studies.branches.normal_forms import HigherDerivatives
from modelc.studies.branches.results import Branches, Point, Segment
from modelc.studies.branches.seeds import Finder
from modelc.studies.branches.survey import Sample
from modelc.studies.branches.tracing import Tracing

SEED_VALUES = 9
FORM_SECONDS = 20.0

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
        point, reason = within(FORM_SECONDS, lambda: _with_direction(point, forms, sample))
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
    if (
        lowest < 1 + 1e-8
        and lowest < (1 - 1e-9) * highest
        and any(abs(x - lowest) < 1e-9 * x for x in edges)
    ):
        return 1.0 if lowest > 1 - 1e-8 else lowest
    if lowest < 1 - 1e-8:
        notes.append(
            f"There are endemic equilibria down to R0 = {number(lowest)}, and this range does not "
            "show how much lower they go."
        )
    return None
