"""What is said about equilibria, their stability and their Hopf points."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING

import sympy as sp

from modelc.analysis.description.wording import MAX_SHOWN, equal, noted, some, where
from modelc.document import (
    PLUS_MINUS,
    Aligned,
    Block,
    Grid,
    Heading,
    Line,
    digits_apart,
    listed,
    number,
    symbol,
)
from modelc.document.wording import DIGITS

if TYPE_CHECKING:
    from modelc.analysis.records import Analysis, Continuum, Equilibrium

_DIRECTIONS = {1: "destabilising", -1: "stabilising", 0: "touching"}


def count_equilibria(
    points: Sequence[Equilibrium],
    continua: Sequence[Continuum],
    complete: bool,
    is_population: bool = False,
) -> str:
    """Sum the equilibria up in a few words."""
    counts = Counter(x.stability for x in points if not (is_population and x.negative))
    parts = [f"{count} {verdict}" for verdict, count in sorted(counts.items())]
    if continua:
        parts.append("a continuum" if len(continua) == 1 else f"{len(continua)} continua")
    if negative := len(points) - counts.total():
        parts.append(f"{negative} with negative entries")
    if complete:
        return ", ".join(parts) or "none"
    return f"{', '.join(parts)} (there may be others)" if parts else "none found, but not ruled out"


def named_points(analysis: Analysis) -> dict[str, Equilibrium]:
    """Return the meaningful equilibria and steady states, by the names that they have in print."""
    kinds = {"Equilibrium": analysis.equilibria, "Steady state": analysis.steady_states}
    return {
        f"{kind} {i}": x
        for kind, points in kinds.items()
        for i, x in enumerate(points, 1)
        if not (analysis.is_population and x.negative)
    }


def equilibria(analysis: Analysis) -> Iterator[Block]:
    """Where the model rests, and whether it is stable there."""
    points, continua, shown = analysis.equilibria, analysis.continua, named_points(analysis)
    if analysis.characteristic or points or continua or analysis.equilibria_complete:
        count = count_equilibria(
            points, continua, analysis.equilibria_complete, analysis.is_population
        )
        yield Heading(f"Equilibria: {count}")
    else:
        yield Heading("Equilibria: not analysed (see the notes)")
    yield from _totals(analysis)
    yield from (_continuum(continuum) for continuum in continua)
    if continua:
        yield Line("Along a continuum an eigenvalue is zero, so its points are marginal at best.")
    if analysis.steady_states:
        yield Line("At a steady state, the cumulative states keep counting while the others rest.")
    if hidden := len(points) + len(analysis.steady_states) - len(shown):
        which = "One point has" if hidden == 1 else f"{hidden} points have"
        yield Line(f"{which} negative entries, and no meaning here: see the record or the JSON.")
    digits = digits_apart(list(x.state.values()) for x in points if x in shown.values())
    known = {sp.Symbol("R0"), *(analysis.r0.names if analysis.r0 else ())}
    for title, found in shown.items():
        yield from point(found, title, digits if digits > DIGITS else None, known)
        known |= set(found.names)


def _totals(analysis: Analysis) -> Iterator[Block]:
    plain = [total for total in analysis.conserved if total.plain]
    plain = plain or list(analysis.conserved[:1])
    if plain:
        yield Line(["Conserved: ", some([x.expression, " = ", x.value] for x in plain)])
    if others := len(analysis.conserved) - len(plain):
        which = "One more sum is" if others == 1 else f"{others} more sums are"
        yield Line(f"{which} conserved, with weights that depend on the rates.")
    if analysis.conserved and analysis.equilibria:
        yield Line("Each point lies on a continuum, along which the conserved totals vary.")


def _continuum(continuum: Continuum) -> Block:
    fixed = [(x, value) for x, value in continuum.state.items() if x not in continuum.free]
    equations = equal([*fixed, *((condition, "0") for condition in continuum.conditions)])
    limits = [", where ", listed(continuum.where)] if continuum.where else ""
    return Line(
        ["A continuum in ", listed(continuum.free), ": " * bool(equations), equations, limits]
    )


def point(
    found: Equilibrium, title: str, digits: int | None = None, known: Collection[sp.Symbol] = ()
) -> Iterator[Block]:
    """One equilibrium and its stability. The names that are `known` have been explained."""
    yield Heading(f"{title}: {found.stability}{' (has negative entries)' * found.negative}")
    values = {x: number(value, digits) for x, value in found.state.items()}
    formulas = found.short or found.closed_form or {}
    if forms := {x: [form, " = "] for x, form in formulas.items() if not form.is_Number}:
        yield Aligned([(x, [forms.get(x, ""), value]) for x, value in values.items()])
        yield from where({name: x for name, x in found.names.items() if name not in known})
    else:
        yield Line(equal(values.items()))
    if upper := [z for z in found.eigenvalues if z.imag >= 0]:
        many = len(upper) > MAX_SHOWN
        chosen = upper[-MAX_SHOWN // 4 :] if many else upper
        pairs = ([z.real, [PLUS_MINUS, z.imag, "i"] if z.imag else ""] for z in chosen)
        yield Line(["Rightmost eigenvalues: " if many else "Eigenvalues: ", listed(pairs)])
    if found.critical_orders:
        orders = some([order, " for ", x] for x, order in found.critical_orders.items())
        yield Line(["Critical orders: ", orders, " (stable at lower orders in these ratios)"])
    elif (order := found.critical_order) is not None:
        meaning = "unstable at every order" if order == 0 else "stable at lower orders"
        yield Line(["Critical order: ", order, f" ({meaning})"])
    for delay in found.stable_for_every_delay:
        yield Line(["In ", symbol(delay), ": stable for every delay."])
    yield from noted(found.notes)


def global_stability(points: Mapping[str, Equilibrium]) -> Iterator[Block]:
    """The global verdict on each equilibrium that is neither unstable nor negative."""
    for title, found in points.items():
        if found.global_reason and found.stability != "unstable" and not found.negative:
            answer = {True: "proved", False: "no", None: "undecided"}[found.globally_stable]
            yield Heading(f"Global stability of {title.lower()}: {answer}")
            yield from found.lyapunov.document() if found.lyapunov else [Line(found.global_reason)]


def hopf_points(points: Mapping[str, Equilibrium]) -> Iterator[Block]:
    """The delays at which a pair of roots crosses the imaginary axis."""
    rows = [
        (title, symbol(h.delay), h.value, h.frequency, _DIRECTIONS[h.direction])
        for title, found in points.items()
        for h in found.hopf
    ]
    if rows:
        yield Heading("Hopf points")
        yield Grid([("of", "delay", "value", "frequency", "direction"), *rows])
