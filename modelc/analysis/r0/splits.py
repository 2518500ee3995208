"""Other valid ways to split the infected states' Jacobian into F - V.

Any choice of its gains for F is valid if it leaves V stable. All of them are on one side of 1.
"""

import itertools
from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np
import sympy as sp

from modelc.analysis.r0 import course, matrices
from modelc.analysis.study import Study
from modelc.equations.evaluation import numeric
from modelc.equations.infections import Entries, FlowTerm, added, all_gains
from modelc.errors import UsageError
from modelc.runtime.r0 import radius, wrong_signs
from modelc.spec import t

MAX_CHOICES = 11

Choice = tuple[int, ...]  # Places in the list of gains.


class Splits:
    """The splits of a model in one period of its R0.

    Attributes:
        usual: Those whose F has only gains that are not transfers, the most natural first.
        unusual: The others.
        complete: Whether there are so few gains that every choice of them is listed.
    """

    def __init__(self, system: Study, period: int) -> None:
        self._system, outbreak, _ = course(system)
        self._period, self._infected = period, outbreak.infected
        new, others = all_gains(self._system, outbreak.infected)
        new.sort(key=lambda flow: not flow.total.has(*system.x))
        self._gains: list[FlowTerm] = [*new, *others]
        sizes = self._at(system)[1]
        acting = [k for k, flow in enumerate(self._gains) if sizes[k] or not flow.total.has(t)]
        groups: list[Choice] = [(k,) for k in acting]
        self.complete = len(groups) <= MAX_CHOICES
        if not self.complete:
            groups = self._by_row(acting, len(new))
        usual = [group for group in groups if group[0] < len(new)]
        self.usual = list(_unions(usual))
        self.unusual = [choice for choice in _unions(groups) if choice[-1] >= len(new)]

    def _by_row(self, places: list[int], new: int) -> list[Choice]:
        """Take the gains of a state together, or else those with the same parameters."""
        parameters = set(self._system.equations.p)
        for key in (lambda x: x.row, lambda x: frozenset(x.root.free_symbols & parameters)):
            groups: dict[object, list[int]] = {}
            for k in places:
                groups.setdefault((k < new, key(self._gains[k])), []).append(k)
            if len(groups) <= MAX_CHOICES:
                break
        return list(map(tuple, groups.values()))[:MAX_CHOICES]

    def _at(self, variant: Study) -> tuple[np.ndarray, np.ndarray]:
        """Return F - V, and the size of each gain."""
        held, y, new, flows = matrices(variant, self._period)
        stages = course(variant).stages
        time = np.mean(stages[self._period].within) if stages else 0
        gains = numeric(tuple(flow.total for flow in self._gains), held.x, held.equations.p, (t,))
        return new - flows, gains(y, held.p, [time])

    def values(self, variant: Study, choices: Sequence[Choice]) -> Iterator[float]:
        """Yield R0 for each choice in a variant of the model, or NaN where it is not valid."""
        jacobian, sizes = self._at(variant)
        rows, columns = np.array([(flow.row, flow.column) for flow in self._gains]).T
        for choice in map(list, choices):
            new, value = np.zeros_like(jacobian), np.nan
            np.add.at(new, (rows[choice], columns[choice]), sizes[choice])
            with suppress(UsageError):
                value = np.nan if wrong_signs(new, new - jacobian) else radius(new, new - jacobian)
            yield value

    def new(self, choice: Choice) -> Entries:
        """Return F."""
        return added(self._gains[k] for k in choice)

    def terms(self, choice: Choice) -> dict[sp.Symbol, sp.Expr]:
        """Return the new infections of each state, to first order, in the model's own symbols."""
        states = [self._system.x[i] for i in self._infected]
        found: dict[sp.Symbol, sp.Expr] = {}
        for (row, column), entry in sorted(self.new(choice).items()):
            found[states[row]] = found.get(states[row], 0) + entry * states[column]
        outward = self._system.equations.outward
        return {outward(x): outward(term) for x, term in found.items()}


def _unions(groups: Sequence[Choice]) -> Iterator[Choice]:
    for count in range(len(groups), 0, -1):
        for chosen in itertools.combinations(groups, count):
            yield tuple(sorted(itertools.chain(*chosen)))
