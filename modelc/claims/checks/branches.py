"""Checks of folds, of Hopf points in any parameter, and of the direction of a bifurcation."""

from collections.abc import Sequence
from typing import Any, cast

import numpy as np

from modelc.analysis.study import Study
from modelc.arguments import name_of
from modelc.claims import kinds
from modelc.claims.arithmetic import Point
from modelc.claims.checks import equilibria
from modelc.claims.checks.equilibria import StatedState, all_agree
from modelc.claims.scope import Scope
from modelc.claims.verdicts import Check, Finding, Phrase, agree, joined, show, show_name, spell
from modelc.errors import SpecError, UsageError
from modelc.spec import Model
from modelc.studies.branches import branches
from modelc.studies.branches.diagrams import Branches, Point as Special

_NEAR, _FAR = 2, 100  # The factor searched around a stated value, and around the spec's.


class _Search:
    """Follows the branches in a claim's parameter, and picks the point that it speaks of."""

    def __init__(self, claim: Any, scope: Scope, parameter: Any, *keys: str) -> None:
        self._claim, self._scope, self.name = claim, scope, name_of(parameter)
        try:
            scope.model._names.find(self.name, "parameter")
        except UsageError as error:
            raise scope.error(str(error)) from None
        said = {key: x for key in ("value", *keys) if (x := getattr(claim, key)) is not None}
        scope.generalise(said.values())
        self._keys, self._said_at = tuple(said), scope.function(*said.values())
        self.stated = self._where(**{key: show(x) for key, x in said.items()})

    def _where(self, value: str = "", frequency: str = "") -> Phrase:
        name = show_name(self.name)
        where = (" at ", name, " = ", value) if value else (" in ", name)
        return Phrase(*where, ", frequency " if frequency else "", frequency)

    def follow(self, point: Point) -> Branches:
        model, said = self._scope.study(point).model, self._said(point)
        within = self._claim.within or _around(model, self.name, said.get("value"))
        return cast(Branches, branches(model, {self.name: within}, progress=False))

    def _said(self, point: Point) -> dict[str, float]:
        return dict(zip(self._keys, map(float, self._said_at(point)), strict=True))

    def agreeing(self, point: Point, found: Branches, points: Sequence[Special]) -> list[Special]:
        """Keep the points that have the stated value and frequency."""
        said, floor = self._said(point).items(), 1e-12 * float(np.ptp(found.range))
        tolerance = self._claim.tolerance
        return [
            x
            for x in points
            if all(agree(value, getattr(x, key), tolerance, floor=floor) for key, value in said)
        ]

    def listing(self, noun: str, points: Sequence[Special]) -> Phrase:
        """Write some points, with what is known of each."""
        texts = (
            Phrase(
                f"a {x.direction} {noun}" if x.direction else f"a {noun}",
                self._where(spell(x.value), spell(x.frequency) if x.frequency else ""),
                "" if x.a is None else f", with a = {spell(x.a, 4)} and b = {spell(x.b, 4)}",
            )
            for x in points
        )
        return joined(dict.fromkeys(texts), "; ")

    def missed(self, noun: str, found: Branches, points: Sequence[Special]) -> Finding:
        """Say what there is instead. That refutes the claim only if the search was whole."""
        searched = Phrase(" for ", show_name(self.name), f" in {spell(found.range, 4)}")
        text = Phrase(self.listing(noun, points) or f"no {noun}", searched)
        if found.doubts:
            return Finding(None, Phrase(text, ". ", " ".join(found.doubts)))
        if self._claim.within is None and "value" not in self._keys:
            return Finding(None, Phrase(text, ". Give the range to search, as `within`."))
        return Finding(False, text)


def _around(model: Model, name: str, stated: float | None) -> tuple[float, float]:
    """Return a range around the stated and the spec's value, as far as the model allows it."""
    own = float(model.parameters[name])
    centre, factor = (own, _FAR) if stated is None else (stated, _NEAR)
    reach = abs(own) or 1.0
    ends = [centre / factor, centre * factor] if centre else [-reach, reach]

    def allowed(value: float) -> bool:
        try:
            return bool(model.replace(parameters={name: value}))
        except SpecError:
            return False

    low, high = min(*ends, own - abs(own) / 100), max(*ends, own + abs(own) / 100)
    highs = [high, *(limit for limit in (2.0, 1.0) if own <= limit < high)]  # Those of orders.
    return next(filter(allowed, [low, 0.0]), own), next(filter(allowed, highs), own)


def fold(claim: kinds.Fold, scope: Scope) -> Check:
    search = _Search(claim, scope, claim.parameter)

    def test(point: Point) -> Finding:
        found = search.follow(point)
        folds = [x for x in found.points if x.kind == "fold"]
        if meant := search.agreeing(point, found, folds):
            return Finding(True, search.listing("fold", meant))
        return search.missed("fold", found, folds)

    return Check(Phrase("a fold", search.stated), test)


def bifurcation(claim: kinds.Bifurcation, scope: Scope) -> Check:
    search, is_hopf = _Search(claim, scope, claim.parameter), claim.direction.endswith("critical")
    noun = "Hopf point" if is_hopf else "bifurcation"
    if not (is_hopf or scope.model.infected):
        raise scope.error(
            "Forward and backward speak of R0 = 1.", "Give the model its `infected` states."
        )

    def is_candidate(x: Special) -> bool:
        healthy = not any(x.state[state] for state in scope.model.infected)
        at_one = x.kind == "branch" and healthy and agree(1, x.r0 or 1, None)
        return x.kind == "hopf" if is_hopf else at_one

    def test(point: Point) -> Finding:
        found = search.follow(point)
        candidates = list(filter(is_candidate, found.points))
        if not (meant := search.agreeing(point, found, candidates)):
            return search.missed(noun, found, candidates)
        directions, text = {x.direction for x in meant}, search.listing(noun, meant)
        if None in directions:
            return Finding(None, Phrase(text, ". ", " ".join(found.notes)))
        if len(directions) > 1:
            return Finding(None, Phrase(text, ". Say which is meant, by `value`."))
        return Finding(claim.direction in directions, text)

    return Check(Phrase(f"a {claim.direction} {noun}", search.stated), test)


def hopf(claim: kinds.Hopf, scope: Scope) -> Check:
    """A delay with no range is left to the analysis, which covers all its values."""
    delays = {x.name for delay in scope.model.delays for x in delay.free_symbols}
    name = name_of(claim.delay)
    is_other = name not in delays and name in scope.model.parameters and claim.value is not None
    if claim.within is None and not is_other:
        return equilibria.hopf(claim, scope)
    search, state = _Search(claim, scope, name, "frequency"), StatedState(scope, claim.state)
    entries = scope.state(claim.state)

    def test(point: Point) -> Finding:
        found, model = search.follow(point), scope.study(point).model
        rest = state.locate(point, state.leeway)
        through = set() if isinstance(rest, Finding) else _through(found, model, rest.state)

        def is_meant(x: Special) -> bool:
            there = Study.of(model.replace(parameters={name: x.value}))
            stated = [there.number(there.equations.inward(entry)) for entry in entries]
            is_there = all_agree(stated, list(x.state.values()), None, state.leeway)
            return is_there or not through.isdisjoint(x.branches)

        points = [x for x in found.points if x.kind == "hopf" and is_meant(x)]
        if meant := search.agreeing(point, found, points):
            return Finding(True, search.listing("Hopf point", meant))
        if points or not isinstance(rest, Finding):
            return search.missed("Hopf point", found, points)
        return rest

    return Check(Phrase("a Hopf point of ", state.text, search.stated), test)


def _through(found: Branches, model: Model, state: Any) -> set[int]:
    """Return the branch that passes nearest to an equilibrium of the model, if one is near."""
    own, y = float(model.parameters[found.parameter]), np.array(list(state.values()))
    distances = {}
    for x in found.segments:
        order = np.argsort(x.values)
        if x.values.min() <= own <= x.values.max():
            table = np.array(list(x.state.values()))[:, order]
            there = np.array([np.interp(own, x.values[order], row) for row in table])
            sizes = abs(table).max(axis=1) + abs(y) + 1e-300
            distances[float((abs(there - y) / sizes).max())] = x.branch
    return {distances[min(distances)]} if min(distances, default=1) < 0.05 else set()
