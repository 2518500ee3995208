"""Steady states: where a model rests but for its cumulative states, which keep counting."""

from collections.abc import Callable

import numpy as np

from modelc.analysis.prepared import PreparedModel, prepare
from modelc.analysis.records import Equilibria, Equilibrium
from modelc.spec import Model


def steady_states(
    system: PreparedModel, find: Callable[[PreparedModel], Equilibria]
) -> tuple[Equilibrium, ...]:
    """Leave out the states that no equation uses, and keep the rest points at which those move."""
    model = system.model
    used = set().union(*(side.free_symbols for side in system.sides))
    counters = [i for i, state in enumerate(model.states) if state not in used]
    if not 0 < len(counters) < len(model.states):
        return ()
    reduced = Model(
        {
            left: f
            for left, f in zip(model.equations, system.sides, strict=True)
            if left.state in used
        },
        model.parameters,
        {
            x: system.equations.outward(y)
            for x, y in system.table(system.initial).items()
            if x in used
        },
        initial_slope={x: value for x, value in model.initial_slope.items() if x in used},
    )
    found, kept = find(prepare(reduced)), []
    for point in found.points:
        y = np.array([point.state.get(x, 0.0) for x in model.states])
        rates, sizes = (system.equations.rates(y, system.p, sizes=flag) for flag in (False, True))
        if (abs(rates) > 1e-10 * sizes)[counters].any():
            kept.append(point)
    return tuple(kept)
