"""What is said about each result, and in which order."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

import sympy as sp

from modelc.analysis.document import Block, Grid, Heading, Line

if TYPE_CHECKING:  # The records display themselves through this module.
    from modelc.analysis.records import (
        Analysis,
        Characteristic,
        Continuum,
        Equilibrium,
        Lipschitz,
        ReproductionNumber,
    )

MAX_SHOWN = 24  # Larger matrices are left to the record and to JSON.
MAX_OPERATIONS = 90
_TOO_LONG = "(too long to show here; it is in the record and in the JSON)"


def describe(record: Any) -> list[Block]:
    """Lay out an analysis, a reproduction number or an equilibrium."""
    if hasattr(record, "equilibria"):
        return list(_analysis(record))
    return list(_point(record, "Equilibrium") if hasattr(record, "eigenvalues") else _r0(record))


def number(value: float | None) -> str:
    """Write a number to seven digits."""
    return "undefined" if value is None else f"{value + 0.0:.7g}"


def count_equilibria(
    points: Sequence[Equilibrium], continua: Sequence[Continuum], complete: bool
) -> str:
    """Sum the equilibria up in a few words."""
    counts = Counter(point.stability for point in points)
    parts = [f"{count} {verdict}" for verdict, count in sorted(counts.items())]
    if continua:
        parts.append("a continuum" if len(continua) == 1 else f"{len(continua)} continua")
    if complete:
        return ", ".join(parts) or "none"
    return f"{', '.join(parts)} (there may be others)" if parts else "none found, but not ruled out"


def _notes(notes: Iterable[str], indent: int = 0) -> list[Line]:
    return [Line([f"Note: {note}"], indent) for note in notes]


def _joined(groups: Iterable[Sequence[Any]]) -> list[Any]:
    return [part for group in groups for part in (", ", *group)][1:]


def _analysis(analysis: Analysis) -> Iterator[Block]:
    if analysis.r0:
        yield from _r0(analysis.r0)
    yield from _equilibria(analysis)
    if analysis.characteristic and (analysis.equilibria or analysis.continua):
        yield from _characteristic(analysis.characteristic)
    yield Heading("Well-posedness")
    if analysis.positivity:
        answer = {True: "yes", False: "no", None: "undecided"}[analysis.positivity.invariant]
        yield Line([f"Non-negative states stay so: {answer}. {analysis.positivity.reason}"])
    if balance := analysis.balance:
        short = sp.count_ops(balance.expression) <= MAX_OPERATIONS
        yield Line(["Sum of the right sides: ", balance.expression if short else _TOO_LONG])
        if balance.unmatched and analysis.r0:
            terms = _joined([term] for term in balance.unmatched)
            yield Line(["Contact terms that no other equation balances: ", *terms])
        yield from _notes(balance.notes)
    if analysis.lipschitz:
        yield from _lipschitz(analysis.lipschitz)
    if analysis.notes:
        yield Heading("Notes")
        yield from (Line([note]) for note in analysis.notes)


def _r0(r0: ReproductionNumber) -> Iterator[Block]:
    yield Heading("Basic reproduction number")
    if r0.value is None:
        yield from (Line([note]) for note in r0.notes)
        return
    formula = [] if r0.expression is None or r0.expression.is_Number else [r0.expression, " = "]
    yield Line(["R0 = ", *formula, number(r0.value)])
    yield from _notes(r0.notes)
    if r0.F is None:
        return
    state = _joined((x, " = ", value) for x, value in r0.disease_free.items() if value != 0)
    yield Line(["Infected states: ", *_joined([x] for x in r0.infected)])
    yield Line(["Disease-free state: ", *state, ", the others 0" if state else "all 0"])
    if len(r0.infected) <= MAX_SHOWN:
        yield Line(["New infections, F = ", r0.F])
        yield Line(["Other flows, V = ", r0.V])
    indices = [(p, index) for p, index in r0.sensitivities.items() if index]
    if ranked := sorted(indices, key=lambda entry: -abs(round(entry[1], 6))):
        yield Grid([("parameter", "sensitivity index"), *((p, f"{x:+.4f}") for p, x in ranked)])


def _equilibria(analysis: Analysis) -> Iterator[Block]:
    points, continua = analysis.equilibria, analysis.continua
    if analysis.characteristic or points or continua or analysis.equilibria_complete:
        yield Heading(
            f"Equilibria: {count_equilibria(points, continua, analysis.equilibria_complete)}"
        )
    else:
        yield Heading("Equilibria: not analysed (see the notes)")
    for total in analysis.conserved:
        yield Line(["Conserved: ", total.expression, f" = {number(total.value)}"])
    if analysis.conserved and points:
        yield Line(["Each point lies on a continuum, along which the conserved totals vary."])
    for continuum in continua:
        fixed: list[tuple] = [
            (x, " = ", v) for x, v in continuum.state.items() if x not in continuum.free
        ]
        fixed += [(condition, " = 0") for condition in continuum.conditions]
        free = _joined([x] for x in continuum.free)
        yield Line(["A continuum in ", *free, *([": ", *_joined(fixed)] if fixed else [])])
    if continua:
        yield Line(["Along a continuum an eigenvalue is zero, so its points are marginal at best."])
    for i, point in enumerate(points, 1):
        yield from _point(point, f"Equilibrium {i}")
    for i, point in enumerate(analysis.steady_states, 1):
        yield from _point(point, f"Steady state {i}, at which the cumulative states keep counting")


def _point(point: Equilibrium, title: str) -> Iterator[Block]:
    yield Heading(f"{title}: {point.stability}{' (has negative entries)' * point.negative}")
    forms = point.closed_form or {}
    if any(not form.is_Number for form in forms.values()):
        for x, value in point.state.items():
            yield Line(
                [x, f" = {number(value)}", *([] if forms[x].is_Number else [" = ", forms[x]])]
            )
    else:
        yield Line(_joined((x, f" = {number(value)}") for x, value in point.state.items()))
    if point.eigenvalues:
        values = (
            number(z.real) + (f" +- {number(z.imag)}i" if z.imag else "")
            for z in point.eigenvalues
            if z.imag >= 0
        )
        yield Line([f"Eigenvalues: {', '.join(values)}"])
    if point.critical_order is not None:
        order = point.critical_order
        meaning = "unstable at every order" if order == 0 else "stable at lower orders"
        yield Line([f"Critical order: {number(order)} ({meaning})"])
    if point.hopf:
        ways = {1: "+1, destabilising", -1: "-1, stabilising", 0: "0, touching"}
        rows = [
            (h.delay, number(h.value), number(h.frequency), ways[h.direction]) for h in point.hopf
        ]
        yield Grid([("Hopf point in", "value", "frequency", "direction"), *rows])
    for delay in point.stable_for_every_delay:
        yield Line([f"In {delay}: stable for every delay."])
    yield from _notes(point.notes)


def _characteristic(characteristic: Characteristic) -> Iterator[Block]:
    if characteristic.matrix.rows > MAX_SHOWN:
        return
    yield Heading("Characteristic function, with the states at an equilibrium")
    expression = characteristic.expression
    if max(map(sp.count_ops, characteristic.matrix)) > MAX_OPERATIONS / 2:
        yield Line([_TOO_LONG])
    elif expression.has(sp.Determinant) or sp.count_ops(expression) > 30:
        yield Line(["The determinant of ", characteristic.matrix])
    else:
        yield Line([expression])


def _lipschitz(lipschitz: Lipschitz) -> Iterator[Block]:
    def time(value: float) -> str:
        return number(value) if value else "none"

    rows = [
        (x, *map(number, (*ends, lipschitz.constants[x]))) for x, ends in lipschitz.bounds.items()
    ]
    yield Grid([("state", "from", "to", "Lipschitz constant b"), *rows])
    yield Line(
        [f"From these, which ignore coupling and prove nothing: t_max = {time(lipschitz.t_max)}"]
    )
    constant, limit = number(lipschitz.sound_constant), time(lipschitz.sound_t_max)
    yield Line([f"From the full Jacobian, which is sound: L = {constant}, t_max = {limit}"])
