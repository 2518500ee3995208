"""What is said about R0."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import sympy as sp

from modelc.analysis.description.wording import MAX_SHOWN, noted, some, where
from modelc.document import Block, Grid, Heading, Line, symbol
from modelc.document.wording import typeset

if TYPE_CHECKING:
    from modelc.analysis.records import ReproductionNumber

_MAX_PERIODS = 40
_FATES = {
    "stable": "a small infection dies out",
    "unstable": "a small infection grows",
    "marginal": "this is the threshold itself",
}


def reproduction(r0: ReproductionNumber | None) -> Iterator[Block]:
    """R0, and how it is derived."""
    if r0 is None:
        return
    yield Heading("Basic reproduction number")
    if len(r0.periods) > 1:
        yield from _periods(r0)
    if r0.value is None:
        yield from map(Line, r0.notes)
        return
    formula = r0.expression if r0.short is None else r0.short
    written = [] if formula is None or formula.is_Number else [formula, " = "]
    yield Line(
        ["In the first period, " * (len(r0.periods) > 1), symbol("R0"), " = ", *written, r0.value]
    )
    yield from where(r0.names)
    if formula is not None and has_own_r0(formula):
        yield Line(["On the right, ", symbol("R0"), " is the model's parameter of that name."])
    yield from noted(r0.notes)
    if r0.F is None or r0.V is None:
        return
    named = {value: name for name, value in r0.names.items()}
    at_rest = {x: named[value] for x, value in r0.disease_free.items() if value in named}
    values = (
        (x, value.xreplace(named)) for x, value in r0.disease_free.items() if not value.is_zero
    )
    state = some([x, " = ", named.get(value, value)] for x, value in values)
    yield Line(["Infected states: ", some(r0.infected)])
    yield Line(["Disease-free state: ", state, ", the others 0" if state else "all 0"])
    if r0.stability:
        yield Line(f"Within the infected states it is {r0.stability}: {_FATES[r0.stability]}.")
    if len(r0.infected) <= MAX_SHOWN / 2:
        yield Line(["New infections, ", symbol("F"), " = ", r0.F.xreplace(at_rest).xreplace(named)])
        yield Line(["Other flows, ", symbol("V"), " = ", r0.V.xreplace(at_rest).xreplace(named)])


def has_own_r0(formula: sp.Expr) -> bool:
    """Say whether a formula holds a parameter that is itself written as R0."""
    return any(symbol(x.name).latex == symbol("R0").latex for x in formula.free_symbols)


def _periods(r0: ReproductionNumber) -> Iterator[Block]:
    rows = [(x.start, x.end, "undefined" if x.value is None else x.value) for x in r0.periods]
    yield Grid([("from", "to", symbol("R0")), *rows[:_MAX_PERIODS]])
    if len(rows) > _MAX_PERIODS:
        yield Line(f"The record and the JSON have all {len(rows)} periods.")


def ranked_indices(r0: ReproductionNumber | None) -> dict[sp.Symbol, float]:
    """Return the sensitivity indices that are not 0, the largest first."""
    indices = [entry for entry in (r0.sensitivities if r0 else {}).items() if abs(entry[1]) > 1e-9]
    return dict(sorted(indices, key=lambda entry: -abs(round(entry[1], 6))))


def sensitivities(r0: ReproductionNumber | None) -> Iterator[Block]:
    """The sensitivity indices of R0."""
    if indices := ranked_indices(r0):
        yield Heading(["Sensitivity of ", symbol("R0")])
        rows = (
            (p, typeset(f"{x:+{'.4f' if abs(x) > 1e-3 else '.2e'}}")) for p, x in indices.items()
        )
        yield Grid([("parameter", "sensitivity index"), *rows])
