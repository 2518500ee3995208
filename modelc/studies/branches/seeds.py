"""The equilibria from which branches are followed: all that the analysis finds at some values."""

import time
from collections.abc import Iterator, Sequence
from itertools import islice, pairwise
from typing import NamedTuple

import numpy as np

from modelc.analysis.equilibria.finding import locate_equilibria
from modelc.analysis.equilibria.search import downstream
from modelc.analysis.evaluation import Array
from modelc.analysis.newton import Search, is_new
from modelc.analysis.prepared import PreparedModel
from modelc.studies.branches.family import Family
from modelc.studies.branches.line import EquilibriumLine

ALGEBRA_SECONDS = 1.5, 0.2  # The CPU time that algebra may take: in all, and more for each place.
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
        method, self._visits = Search(system), self._visits + 1
        self._is_exact &= self._spent < np.dot(ALGEBRA_SECONDS, (1, self._visits))
        if self._is_exact:
            began = time.thread_time()
            (states, continua, self._is_exact), notes = locate_equilibria(system)
            self._spent += time.thread_time() - began
            continuum = bool(continua) or any("continuum" in note for note in notes)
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
        starts = islice(Search(family.system).starts(balanced=0), _FREE_STARTS)
        for k, y in enumerate(() if family.equations.is_large else starts):
            y = y if k % 2 else 4 * line.sizes.small * np.exp(np.sin(k * np.arange(1, y.size + 1)))
            u = _descend(line, np.append(y, line.range.at((0.5 + 0.618034 * k) % 1)), chords)
            if u is not None and 1e-3 < line.range.share(u[-1]) < 1 - 1e-3:
                yield u

    def confirm(self, line: EquilibriumLine, u: Array) -> Array | None:
        """Return such a point in full accuracy, if it is an isolated equilibrium with a meaning."""
        method = Search(self._family.system_at(line.whole(u)[self._family.n :].tolist()))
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

    def _share(self, system: PreparedModel, method: Search) -> Iterator[Array | None]:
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
