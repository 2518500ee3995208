"""Following all the branches along one line: from each seed, and across each branch point."""

import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import groupby, islice, pairwise
from typing import NamedTuple

import numpy as np

from modelc import limits
from modelc.analysis.equilibria import downstream, locate_equilibria
from modelc.analysis.study import Study
from modelc.document import number
from modelc.equations.evaluation import Array
from modelc.errors import abridged, of_kind
from modelc.progress import Advance
from modelc.runtime.rest import RestEquations, is_new
from modelc.studies.branches.continuation import (
    CLOSED,
    ENDED,
    OUTSIDE,
    STUCK,
    UNBOUNDED,
    EquilibriumLine,
    Lost,
    Path,
    Sizes,
    follow,
    step_aside,
)
from modelc.studies.branches.family import Family
from modelc.studies.branches.special_points import Sample, Survey

_STARTS = 12  # Of Newton's method at each value, where only a search is possible.
_FREE_STARTS, _FREE_STEPS = 10, 18  # With the parameter free.


class Seeds(NamedTuple):
    """The isolated equilibria at one place, and whether there is a continuum of others."""

    states: list[Array]
    continuum: bool


class Finder:
    """Finds equilibria by algebra, while that is possible and quick.

    The first place gets all that the analysis does. After algebra, each gets a share of its search.
    """

    def __init__(self, family: Family) -> None:
        self._family, self._visits, self._is_exact = family, 0, True
        self._spent = 0.0

    def at(self, values: Sequence[float]) -> Seeds:
        """Return the equilibria that have a meaning at some values of the ranges."""
        system = self._family.system_at(values)
        method, self._visits = system.rest(), self._visits + 1
        more = self._visits * limits.seconds("seeds at one value")
        self._is_exact &= self._spent < limits.seconds("seeds of branches") + more
        if self._is_exact:
            began = time.thread_time()
            (states, continua, self._is_exact), notes = locate_equilibria(system)
            self._spent += time.thread_time() - began
            continuum = bool(continua) or bool(of_kind(notes, "continuum"))
        else:
            found: list[Array] = []
            for y in self._share(system, method):
                if y is not None and is_new(y, found):
                    found.append(y)
            states = list(filter(method.is_isolated, found))
            continuum = len(states) < len(found)
        states = [y for y in states if np.isfinite(y).all() and not self._family.is_outside(y)]
        return Seeds(sorted(states, key=lambda y: (np.count_nonzero(y), *y)), continuum)

    def between(self, line: EquilibriumLine, known: Sequence[Array]) -> Iterator[Array]:
        """Yield points that Newton's method reaches when the parameter may move too.

        `known` has the points of each branch so far. They repel the search, so a closed branch that
        lies between two of the values draws it from far around.
        """
        family = self._family
        chords = np.array([pair for points in known for pair in pairwise(points)])
        starts = islice(family.system.rest().starts(balanced=0), _FREE_STARTS)
        for k, y in enumerate(() if family.equations.is_large else starts):
            y = y if k % 2 else 4 * line.sizes.small * np.exp(np.sin(k * np.arange(1, y.size + 1)))
            u = _descend(line, np.append(y, line.range.at((0.5 + 0.618034 * k) % 1)), chords)
            if u is not None and 1e-3 < line.range.share(u[-1]) < 1 - 1e-3:
                yield u

    def confirm(self, line: EquilibriumLine, u: Array) -> Array | None:
        """Return such a point in full accuracy, if it is an isolated equilibrium with a meaning."""
        method = self._family.system_at(line.whole(u)[self._family.n :].tolist()).rest()
        y = method.from_start(u[:-1])
        if y is None or line.end(u := np.append(y, u[-1])) or not method.is_isolated(y):
            return None
        return u

    def notes(self) -> Iterator[str]:
        """Say how the equilibria were found, and of which equations."""
        if not self._is_exact:
            yield "The equilibria come from a numerical search, which may miss some."
        if self._family.system.before:
            yield "The equilibria and R0 are those after the last switch or event."

    def _share(self, system: Study, method: RestEquations) -> Iterator[Array | None]:
        if self._family.infected or system.equations.is_large:
            yield from downstream(system, method)
        if not system.equations.is_large:
            starts = list(method.starts(balanced=1))
            stride = len(starts) // _STARTS
            yield from map(method.from_start, islice(starts, self._visits % stride, None, stride))


def _descend(line: EquilibriumLine, u: Array, chords: Array) -> Array | None:
    """Solve the equations over the distance from the nearest chord, by the shortest steps."""
    for _ in range(_FREE_STEPS):
        scale = line.scale(u)
        jacobian, residual = line.jacobian(u) * scale, line.residual(u)
        if chords.size:
            away = _from_nearest((chords - u) / scale)
            jacobian -= np.outer(residual, away) / (away @ away + 1e-12)
        rows = abs(jacobian).max(axis=1) + 1e-300
        if not np.isfinite(rows + residual).all():
            break
        step = np.linalg.lstsq(jacobian / rows[:, None], residual / rows, rcond=None)[0]
        length = abs(step).max()
        u = u - scale * step / max(1.0, 4 * length)
        u[-1] = np.clip(u[-1], *line.range.inside)
        if length < 1e-10:
            return u
        if length > 1e3 or (abs(u[:-1]) > line.sizes.huge).any():
            break
    return None


def _from_nearest(chords: Array) -> Array:
    """Return the way to 0 from the nearest point of some chords."""
    first, along = chords[:, 0], chords[:, 1] - chords[:, 0]
    shares = -(first * along).sum(axis=1) / ((along * along).sum(axis=1) + 1e-300)
    nearest = first + shares.clip(0, 1)[:, None] * along
    return np.asarray(-nearest[(nearest * nearest).sum(axis=1).argmin()])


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
            elif not self._family.is_outside(node.u) and 0 < self._range.share(node.u[-1]) < 1:
                yield node.u

    def remarks(self) -> Iterator[str]:
        """Say where there is no branch, and where one runs off to infinity."""
        if not (self._paths or any(x.states or x.continuum for x in self._seeds.values())):
            kind = "non-negative " if self._family.infected else ""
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
        more = f", and {len(places) - 3} more places" if len(places) > 3 else ""
        return f"A branch was not followed beyond {'; '.join(places[:3])}{more}: {reason}."

    def _span(self, values: list[float]) -> str:
        ends = dict.fromkeys(number(end(values)) for end in (min, max))
        return f"{self._range.name} = {' to '.join(ends)}"

    def _place(self, u: Array) -> str:
        pairs = self._family.system.table(u[:-1]).items()
        state = abridged((f"{x.name} = {number(y)}" for x, y in pairs), 6)
        return f"{self._range.name} = {number(u[-1], 7)} ({state})"
