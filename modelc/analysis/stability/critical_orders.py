"""The orders at which an equilibrium loses its stability, where the equations' orders differ."""

import dataclasses

import numpy as np
import sympy as sp

from modelc.analysis.evaluation import Array, numeric
from modelc.analysis.prepared import PreparedModel
from modelc.analysis.records import Equilibrium
from modelc.analysis.stability.linear_stability import at_order, decide, order_note
from modelc.analysis.stability.linearisation import linearise
from modelc.spec import Ordinary
from modelc.spec.lookup import Lookup

_SHARES = np.linspace(0.05, 0.999, 20)  # Of the highest orders that the operators allow.
_HALVINGS = 30


def with_critical_orders(system: PreparedModel, point: Equilibrium) -> Equilibrium:
    """Scale all fractional orders by one factor, and find where `point` turns unstable."""
    operators = system.model.operators
    linear = linearise(system, np.array(list(point.state.values())))
    if len(set(operators)) == 1 or not point.eigenvalues or linear.has_delay:
        return point
    if not linear.size or not linear.eigenvalues().all():
        return point
    inward, factor = system.equations.inward, sp.Symbol("factor", real=True)
    fractional = {
        x: op
        for x, op in zip(system.model.states, operators, strict=True)
        if not isinstance(op, Ordinary)
    }
    orders = {x: system.number(inward(op.order)) for x, op in fractional.items()}
    highest = min(op.max_order / orders[x] for x, op in fractional.items())
    scaled = [at_order(system, op, factor * inward(op.order)) for op in operators]
    parts = tuple(getattr(op, name) for name in ("c0", "c1", "power") for op in scaled)
    function = numeric(parts, (factor,), system.equations.p)
    kept = np.setdiff1d(np.arange(len(operators)), system.pivots)

    def verdict(scale: float) -> str:
        weights: Array = function([scale], system.p).reshape(3, -1)[:, kept]
        return decide(dataclasses.replace(linear, weights=weights))[0]

    if linear.grows_at_any_delay():
        return dataclasses.replace(point, critical_order=0.0)
    low = 0.0
    for high in highest * _SHARES:
        if (found := verdict(high)) == "stable":
            low = high
        elif found != "undecided":
            break
    else:
        return point
    if not low:
        return point
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        low, high = (middle, high) if verdict(middle) == "stable" else (low, middle)
    critical = Lookup((x, float(high * order)) for x, order in orders.items())
    return dataclasses.replace(
        point,
        critical_order=max(critical.values()),
        critical_orders=critical,
        notes=(*point.notes, *order_note(system)),
    )
