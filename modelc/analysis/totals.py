"""Conserved totals: finding them, choosing readable ones, and following them through a run."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np
import sympy as sp

from modelc.algebra.linear import Weights, cancelling, minimise, total
from modelc.algebra.numbers import nearest, substitute
from modelc.algebra.polynomials import vanishes
from modelc.equations.evaluation import Array, numeric
from modelc.equations.timeline import acting
from modelc.errors import UsageError
from modelc.runtime.r0 import just_after
from modelc.runtime.rest import vanishing_sums
from modelc.spec import t

if TYPE_CHECKING:
    from modelc.analysis.study import Study

RUN_DIGITS = 9


def find_totals(system: "Study") -> list[Weights]:
    """Return a basis of the weighted sums of states that never change, in row echelon form.

    A total's right sides must cancel, and its states must share one operator. The order must be
    at most 1, since above that a total keeps its initial slope instead of its value.
    """
    groups: dict[tuple[float, ...], list[int]] = {}
    for i, (c0, c1, power) in enumerate(system.weights.T):
        if power <= 1:
            groups.setdefault((c0, c1, power), []).append(i)
    found = []
    for members in groups.values():
        try:
            basis = _in_floats(system, members) if system.equations.is_large else None
            if basis is None:
                basis = cancelling([system.equations.rhs[i] for i in members], system.values)
        except ZeroDivisionError:
            raise UsageError(
                "The equations are not finite at these parameters. Look for a division by 0."
            ) from None
        for weights in basis:
            spread = dict(zip(members, weights, strict=True))
            found.append(tuple(spread.get(i, sp.S.Zero) for i in range(len(system.x))))
    return found


def _in_floats(system: "Study", members: list[int]) -> list[Weights] | None:
    """Do as `cancelling` does, far sooner. Return None unless the weights are simple fractions."""
    equations, draw = system.equations, np.random.default_rng(0)
    variables = (*equations.places, t)
    function = numeric(equations.rhs, variables, equations.p)
    size = abs((system.before or system).y0).max() or 1
    points = size * draw.uniform(0.1, 1, (len(members) + 20, len(variables)))
    points[:, -1] = draw.uniform(*system.model.t_span, len(points))
    samples = np.array([function(point, system.p)[members] for point in points])
    if not np.isfinite(samples).all():
        return None
    rows, is_clear = vanishing_sums(samples)
    twelfths = 12 * rows
    if not (is_clear and np.allclose(twelfths, twelfths.round(), rtol=0, atol=1e-8)):
        return None
    return [tuple(sp.Rational(round(x), 12) for x in row) for row in twelfths]


def is_plain(weights: Sequence[sp.Rational]) -> bool:
    """Tell whether weights are small fractions, unlike those that come from parameters' values."""
    return all(abs(weight.p) * weight.q <= 12 for weight in weights)


def readable(system: "Study") -> list[Weights]:
    """Return another basis of the totals: the populations, then other plain sums, then the rest."""
    rows = system.conserved
    if np.isin(system.totals, (0, 1)).all() and system.totals.sum(axis=0).max() <= 1:
        return rows
    chosen: list[Weights] = []
    for row in [*_populations(system), *filter(is_plain, rows), *rows]:
        if sp.Matrix([*chosen, row]).to_DM().rank() > len(chosen):
            chosen.append(row)
    return chosen


def _populations(system: "Study") -> Iterator[Weights]:
    """In each set of linked totals, find the one that counts the most states once."""
    from scipy.sparse.csgraph import connected_components

    used = (system.totals != 0).astype(int)
    count, labels = connected_components(used @ used.T)
    for members in (np.flatnonzero(labels == label) for label in range(count)):
        rows = system.totals[members].T
        ends = np.r_[np.ones(len(rows)), np.zeros(len(rows))]
        best = minimise(-rows.sum(axis=0), A_ub=np.r_[rows, -rows], b_ub=ends, bounds=(0, 1))
        if best.success:
            parts = [system.conserved[i] for i in members[best.x > 0.5]]
            weights = tuple(map(sum, zip(*parts, strict=True)))
            if weights and is_plain(weights) and min(weights) >= 0:
                yield weights


def carried_over(before: "Study", after: "Study") -> tuple[sp.Expr, ...]:
    """Return a state at which the totals `after` the switches have their last values."""
    basis = readable(after)
    changes = [_change(before, after, weights) for weights in basis]
    if not any(changes):
        kept = np.array_equal(before.p, after.p)
        return before.initial if kept else tuple(map(before.at_values, before.initial))
    start = [before.at_values(value) for value in before.initial]
    state = [nearest(float(value), RUN_DIGITS) for value in before.run.y[:, -1]]
    pivots = after.pivots.tolist()
    gaps = [total(w, start) + x - total(w, state) for w, x in zip(basis, changes, strict=True)]
    matrix = sp.Matrix(basis)[:, pivots].to_DM().to_field().inv().to_Matrix()
    for pivot, shift in zip(pivots, matrix * sp.Matrix(gaps), strict=True):
        state[pivot] += shift
    return tuple(state)


def is_steady(before: "Study", weights: Weights) -> bool:
    """Tell whether a total's right sides cancel all along, whatever events do to parameters."""
    moved = {symbol for event in acting(before.model) for symbol in event.set}
    inward = before.equations.inward
    fixed = {inward(p): before.values[inward(p)] for p in before.model.parameters if p not in moved}
    rate = total(weights, before.equations.rhs)
    return vanishes(rate) or vanishes(substitute(rate, fixed))


def power_of(system: "Study", weights: Weights) -> float:
    """Return the order of the integral that a total's states share."""
    return float(system.weights[2, np.flatnonzero(np.array(weights, float))[0]])


def _change(before: "Study", after: "Study", weights: Weights) -> sp.Expr:
    """Return how far a total ends from its initial value.

    Below order 1, what flowed in for a finite time is forgotten in the end, as its integral
    decays like t^(order - 1). What an event adds stays.
    """
    model = before.model
    jumps = {
        event.name: total(weights, [event.set.get(x, x) - x for x in model.states])
        for event in acting(model)
    }
    names = [name for name, jump in jumps.items() if not vanishes(jump)]
    lasting = power_of(after, weights) == 1 and not is_steady(before, weights)
    if not (names or lasting):
        return sp.S.Zero
    run, row = before.run, np.array(weights, float)
    difference: Array = run.y[:, -1] - before.y0
    if not lasting:
        times = np.unique(np.concatenate([run.events[name] for name in names]))
        difference = sum((run(just_after(x, run)) - run(x) for x in times), 0 * before.y0)
    size = abs(row) @ (abs(run.y[:, -1]) + abs(before.y0))
    unit = sp.Integer(10) ** (int(np.floor(np.log10(size or 1))) - RUN_DIGITS + 1)
    return round(row @ difference / float(unit)) * unit
