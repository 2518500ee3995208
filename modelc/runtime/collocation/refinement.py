"""What to do about growth that a solve could not see: solve more finely, or else say so."""

import math
from collections.abc import Collection
from typing import Any

import numpy as np

from modelc.runtime.collocation import Collocation
from modelc.runtime.collocation.growth import LEAST_ATOL
from modelc.runtime.exponentials import Array
from modelc.runtime.marching import slopes_at

_DRIVEN = 1e5  # Times its atol, from which the terms that drive a state limit its accuracy.


def lost_states(march: Collocation, among: Collection[int] | None = None) -> list[int]:
    """Return the states that could grow while they were too near their origin to be accurate."""
    times = march.work.growth.lost.tolist()[: march.jump.size]
    if min(times) == math.inf:
        return []
    return [i for i, time in enumerate(times) if time < math.inf and (among is None or i in among)]


def following(march: Collocation, lost: list[int]) -> Array | None:
    """Return the atol that follows these states all the way down, unless they have it already."""
    atol = march.work.tolerance.given_atol[: march.jump.size].copy()
    if atol[lost].max() <= LEAST_ATOL:
        return None
    atol[lost] = np.minimum(atol[lost], LEAST_ATOL)
    return atol


def term_sizes(march: Collocation) -> Array:
    """Return the size of the terms by which other states drive each, in its own units.

    Its accuracy ends at their rounding error, as that of a speed ends at the position's. States
    that have been tiny count as 0, so one that only feeds on its like has no such limit.
    """
    y, work = march.state, march.work
    sunk = work.tolerance.given_atol[: y.size] <= LEAST_ATOL
    sunk[lost_states(march)] = True
    y[sunk] = work.stages.origin[: y.size][sunk]
    problem = march.problem._replace(parameters=work.model.parameters)
    rows, columns, slopes = slopes_at(problem, march.time, y, work.past.before, math.inf)
    others, own = abs(slopes) * (rows != columns), abs(slopes) * (rows == columns)
    sizes = np.where(sunk, 0.0, np.maximum(abs(y), abs(problem.initial)))
    taken, given = (np.bincount(side, others, y.size) for side in (rows, columns))
    rates = np.bincount(rows, own, y.size) + np.sqrt(taken * given) + 1 / work.model.span
    return np.asarray(np.bincount(rows, others * sizes[columns], y.size) / rates)


def self_fed(march: Collocation, lost: list[int]) -> list[int]:
    """Return those of these states that a lower atol can follow by itself."""
    if not lost:
        return []
    sizes, atol = term_sizes(march), march.work.tolerance.given_atol
    return [i for i in lost if sizes[i] <= _DRIVEN * atol[i] or atol[i] <= LEAST_ATOL]


def at_rtol(march: Collocation, rtol: float) -> dict[str, Any]:
    """Return a march's tolerances, scaled to another rtol as far as rounding allows."""
    tolerance = march.work.tolerance
    atol = tolerance.given_atol[: march.jump.size]
    scaled = np.maximum(atol * (rtol / tolerance.rtol), LEAST_ATOL)
    scaled = np.maximum(scaled, np.minimum(rtol / 10 * term_sizes(march), atol))
    return {"rtol": rtol, "atol": np.where(atol > LEAST_ATOL, scaled, atol)}


def too_near(march: Collocation, lost: list[int]) -> str:
    """Say that a state has come nearer to its origin than it can be followed."""
    state = min(lost, key=lambda i: march.work.growth.depth[i])
    name, origin = march.problem.equations.states[state], march.work.growth.floor[state]
    gap = f"{LEAST_ATOL:g}" if following(march, lost) is None else "atol"
    where = f"comes within {gap} of {origin:g}" if origin else f"falls below {gap}"
    who = "it cannot be followed" if gap == "atol" else "floating point cannot follow it"
    return (
        f"{name} {where}, where {who}, and can grow from there. When it returns is not to be "
        "trusted. If it should return, give it an inflow."
    )


def uncounted(march: Collocation) -> str | None:
    """Say so if the modes that grow could be neither ruled out nor counted."""
    if (time := march.work.growth.uncounted) == math.inf:
        return None
    return (
        f"From about t = {time:.3g}, too many states are coupled to tell whether a mode grows "
        "while it is below the tolerance. If the model can turn unstable, compare with a "
        "solve at a short max_step and a finer rtol."
    )


def undecided(time: float, within: str = "rounding error", what: str = "rounding decides") -> str:
    """Say that an instability grows from the solver's own errors."""
    return (
        f"From about t = {time:.3g} the solution is unstable, while it is within {within} of an "
        f"equilibrium or a slow branch. So {what} when it leaves, and which way. To decide that "
        "yourself, add a small disturbance to the model."
    )
