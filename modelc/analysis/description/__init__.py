"""What is said about an analysis. Each section is a function, which the report also calls."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any

import sympy as sp

from modelc.analysis.description.equilibria import (
    count_equilibria as count_equilibria,
    equilibria as equilibria,
    global_stability as global_stability,
    hopf_points as hopf_points,
    named_points as named_points,
    point as point,
)
from modelc.analysis.description.reproduction import (
    has_own_r0 as has_own_r0,
    ranked_indices as ranked_indices,
    reproduction as reproduction,
    sensitivities as sensitivities,
)
from modelc.analysis.description.wording import MAX_SHOWN, noted
from modelc.document import Block, Grid, Heading, Line, Notation, listed, symbol

if TYPE_CHECKING:  # The records describe themselves through this package.
    from modelc.analysis.records import Analysis, Lipschitz

MAX_OPERATIONS = 90
_TOO_LONG = "(too long to show here; `modelc analyse --json` has it)"
_POSITIVITY = {
    True: "States that start non-negative stay so.",
    False: "States that start non-negative need not stay so.",
    None: "It is undecided whether states that start non-negative stay so.",
}


def describe(analysis: Analysis) -> Iterator[Block]:
    """Lay out a whole analysis."""
    yield Notation(_states(analysis))
    yield from reproduction(analysis.r0)
    yield from sensitivities(analysis.r0)
    yield from equilibria(analysis)
    yield from global_stability(named_points(analysis))
    yield from hopf_points(named_points(analysis))
    yield from characteristic(analysis)
    yield from well_posedness(analysis)
    yield from notes(analysis)


def _states(analysis: Analysis) -> list[sp.Symbol]:
    places: Iterable[Any] = (*analysis.equilibria, *analysis.continua, *analysis.steady_states)
    lists = [*(place.state for place in places), analysis.r0.disease_free if analysis.r0 else ()]
    return list(analysis.lipschitz.bounds if analysis.lipschitz else max(lists, key=len))


def characteristic(analysis: Analysis) -> Iterator[Block]:
    """The function whose roots decide stability."""
    function = analysis.characteristic
    if not (function and (analysis.equilibria or analysis.continua)):
        return
    if function.matrix.rows > MAX_SHOWN:
        return
    yield Heading("Characteristic function, with the states at an equilibrium")
    if max(map(sp.count_ops, function.matrix)) > MAX_OPERATIONS / 2:
        yield Line(_TOO_LONG)
    elif function.expression.has(sp.Determinant) or sp.count_ops(function.expression) > 30:
        yield Line(["The determinant of ", function.matrix])
    else:
        yield Line(function.expression)


def well_posedness(analysis: Analysis) -> Iterator[Block]:
    """Positivity, the balance of the population, and uniqueness."""
    yield Heading("Well-posedness")
    if analysis.positivity:
        yield Line([_POSITIVITY[analysis.positivity.invariant], " ", analysis.positivity.reason])
    else:
        yield Line("Positivity was not analysed (see the notes).")
    if balance := analysis.balance:
        short = sp.count_ops(balance.expression) <= MAX_OPERATIONS
        total = balance.expression if short else ["a long sum ", _TOO_LONG]
        yield Line(["The right sides add up to ", total, "."])
        if balance.unmatched and analysis.r0:
            terms = listed(balance.unmatched)
            yield Line(["Contact terms that no other equation balances: ", terms])
        yield from noted(balance.notes)
    for region in analysis.region:
        yield from region.document()
    if analysis.lipschitz:
        yield from _lipschitz(analysis.lipschitz)


def _lipschitz(lipschitz: Lipschitz) -> Iterator[Block]:
    rows = [(x, *ends, lipschitz.constants[x]) for x, ends in lipschitz.bounds.items()]
    yield Line("These Lipschitz constants hold while the states stay within their bounds:")
    yield Grid([("state", "from", "to", "Lipschitz constant"), *rows])
    limit = symbol("t_max")
    rough = [limit, " = ", lipschitz.t_max] if lipschitz.t_max else "no contraction"
    yield Line(["These constants give ", rough, ", but they ignore coupling and prove nothing."])
    unique = ["at most one solution stays within the bounds for a time ", limit, " = "]
    sound = [unique, lipschitz.sound_t_max] if lipschitz.sound_t_max else "it gives no contraction"
    if math.isfinite(bound := lipschitz.sound_constant):
        yield Line(
            ["The full Jacobian has the bound ", symbol("L"), " = ", bound, ", and ", sound, "."]
        )
    else:
        yield Line("The full Jacobian has no known bound there, so uniqueness is not shown.")
    if (constant := lipschitz.ulam_hyers) is not None:
        size = constant if math.isfinite(constant) else "finite, but too large for floating point"
        yield Line(["The Ulam-Hyers constant over the span is ", size, "."])


def notes(analysis: Analysis) -> Iterator[Block]:
    """What was skipped or is in doubt."""
    if analysis.notes:
        yield Heading("Notes")
        yield from map(Line, analysis.notes)
