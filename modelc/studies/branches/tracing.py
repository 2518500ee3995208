"""Following all the branches along one line: from each seed, and across each branch point."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import groupby

import numpy as np

from modelc.analysis.evaluation import Array
from modelc.document import number
from modelc.progress import Advance
from modelc.studies.branches.curves import (
    CLOSED,
    ENDED,
    OUTSIDE,
    STUCK,
    UNBOUNDED,
    Lost,
    Path,
    follow,
)
from modelc.studies.branches.family import Family
from modelc.studies.branches.line import EquilibriumLine, Sizes, step_aside
from modelc.studies.branches.seeds import Finder, Seeds
from modelc.studies.branches.survey import Sample, Survey

MAX_BRANCHES = 60
_CONTINUUM = "a continuum of equilibria passes through the branch point there"


class Tracing:
    """The branches as the k-th range varies, and the others keep their `values`.

    Attributes:
        branches: The samples of each, in order along it.
    """

    def __init__(
        self, family: Family, finder: Finder, k: int, values: Sequence[float], count: int
    ) -> None:
        """Find the equilibria at `count` values of the range."""
        self._family, self._range = family, family.ranges[k]
        shares = np.linspace(0, 1, count) + 0.17 / count * np.sin(np.arange(count))
        shares[[0, -1]] = 1.3e-5, 1 - 1.7e-5
        self._seeds: dict[float, Seeds] = {}
        for share in sorted(shares, key=lambda share: abs(share - 0.5)):
            value = self._range.rounded(share)
            self._seeds[value] = finder.at([*values[:k], value, *values[k + 1 :]])
        states = [y for found in self._seeds.values() for y in found.states]
        self.line = EquilibriumLine(family, k, values, Sizes.of(states, family.system.y0))
        self.branches: list[list[Sample]] = []
        self._paths: list[Path] = []
        self._failures: dict[str, list[Array]] = defaultdict(list)
        self._doubts: dict[str, list[float]] = defaultdict(list)

    def run(self, advance: Advance) -> None:
        """Follow the branches, with one `advance` for each value that has seeds."""
        for value, found in self._seeds.items():
            self._follow_all([np.append(y, value) for y in reversed(found.states)])
            advance(1)

    def search_between(self, finder: Finder) -> Iterator[str]:
        """Add the closed branches that turn up between the values. Say what may still be missed."""
        family, values = self._family, sorted(self._seeds)
        symbol = family.varied[self.line.k]
        if not any(x.has(symbol) for x in (*family.equations.steady, *family.system.initial)):
            return
        known = [np.array([node.u for node in path.nodes]) for path in self._paths]
        for u in finder.between(self.line, known):
            if not self._is_known(u) and (point := finder.confirm(self.line, u)) is not None:
                self._follow_all([point])
        gap = f"{number(np.diff(values).max(), 2)} apart"
        if self._range.is_wide:
            gap = f"a factor of {number(np.exp(np.diff(np.log(values)).max()), 2)} apart"
        yield (
            f"Branches start from the equilibria at {len(values)} values of {self._range.name}, at "
            f"most {gap}. A closed branch that lies between two of them may be missed."
        )

    def _is_known(self, u: Array) -> bool:
        return any(path.holds(self.line, u) for path in self._paths)

    def _follow_all(self, pending: list[Array]) -> None:
        while pending:
            if not self._is_known(u := pending.pop()):
                pending += self._follow(u)

    def _follow(self, u: Array) -> list[Array]:
        """Add the branch through `u`, and return points of those that cross it."""
        if len(self._paths) >= MAX_BRANCHES:
            self._failures[f"only {MAX_BRANCHES} branches are followed"].append(u)
            return []
        try:
            path = follow(self.line, u)
        except Lost:
            path = None
        if path is None or len(path.nodes) == 1:
            self._failures[STUCK].append(u)
            return []
        survey = Survey(self.line)
        samples = survey.run(path.nodes)
        self._paths.append(path)
        for reason, values in survey.doubts.items():
            self._doubts[reason] += values
        for node, reason in zip((path.nodes[0], path.nodes[-1]), path.ends, strict=True):
            if reason not in (CLOSED, ENDED, OUTSIDE):
                self._failures[reason].append(node.u)
        for outside, group in groupby(samples, lambda x: self._family.is_outside(x.node.u)):
            if not outside and len(kept := list(group)) > 1:
                self.branches.append(kept)
        crossings = (x for x in samples if x.kind == "branch")
        return [
            u for x in crossings if not self._family.is_outside(x.node.u) for u in self._aside(x)
        ]

    def _aside(self, point: Sample) -> Iterator[Array]:
        centre = point.node
        if not point.is_simple:
            reason = "several branches may cross there, and only those that a seed is on are known"
            self._failures[reason].append(centre.u)
            return
        for side in (1, -1):
            try:
                node = step_aside(self.line, centre, side)
            except Lost:
                self._failures["the branch that crosses there was not found"].append(centre.u)
                continue
            scale = self._range.scale(centre.u[-1])
            if abs(node.tangent[-1]) < 1e-12 * scale > abs(node.u[-1] - centre.u[-1]) / 1e3:
                self._failures[_CONTINUUM].append(centre.u)
            elif (
                not self._family.is_outside(node.u)
                and self._range.low < node.u[-1] < self._range.high
            ):
                yield node.u

    def remarks(self) -> Iterator[str]:
        """Say where there is no branch, and where one runs off to infinity."""
        if not (self._paths or any(x.states or x.continuum for x in self._seeds.values())):
            kind = "non-negative " * bool(self._family.infected)
            name = self._range.name
            yield f"No {kind}equilibrium was found at {len(self._seeds)} values of {name}."
        yield from map(self._failure, self._failures.keys() & {UNBOUNDED})

    def doubts(self) -> Iterator[str]:
        """Name all that could not be followed or decided."""
        if values := [value for value, found in self._seeds.items() if found.continuum]:
            yield (
                f"At {self._span(values)} there is a continuum of equilibria, which forms no "
                "branch and is left out. `modelc analyse` describes it."
            )
        yield from (self._failure(reason) for reason in self._failures if reason != UNBOUNDED)
        for reason, values in self._doubts.items():
            yield f"At {self._span(values)}, points may be missing: {reason}."

    def _failure(self, reason: str) -> str:
        places = list(dict.fromkeys(map(self._place, self._failures[reason])))
        more = f", and {len(places) - 3} more places" * (len(places) > 3)
        return f"A branch was not followed beyond {'; '.join(places[:3])}{more}: {reason}."

    def _span(self, values: list[float]) -> str:
        ends = dict.fromkeys(number(end(values)) for end in (min, max))
        return f"{self._range.name} = {' to '.join(ends)}"

    def _place(self, u: Array) -> str:
        pairs = zip(self._family.model.states[:6], u, strict=False)
        state = ", ".join(f"{x.name} = {number(y)}" for x, y in pairs) + ", ..." * (len(u) > 7)
        return f"{self._range.name} = {number(u[-1], 7)} ({state})"
