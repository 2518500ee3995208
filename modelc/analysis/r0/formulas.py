"""The disease-free state and R0 in terms of the parameters."""

import itertools
import math
from collections.abc import Mapping
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import sympy as sp

from modelc import limits
from modelc.algebra.linear import cancelling, determinant, total
from modelc.algebra.numbers import as_meant
from modelc.algebra.polynomials import Masks, Ratio, Ring, leaves, tidy, vanishes
from modelc.algebra.solving import is_rational
from modelc.algebra.terms import multiply_out, named_size, size
from modelc.analysis.equilibria import MAX_SYMBOLIC, closed_form
from modelc.analysis.stability.linearisation import blocks
from modelc.analysis.study import Study
from modelc.arguments import fresh_name
from modelc.equations.evaluation import Array
from modelc.equations.infections import Entries, Outbreak
from modelc.limits import OutOfTime, TooLarge, within
from modelc.spec import Model
from modelc.spec.model import names_in

MAX_INFECTED = 40
MAX_BLOCK = 8

Matrix = dict[tuple[int, int], Ratio]


def closed_radius(new: Entries, flows: Entries, size: int) -> sp.Expr | None:
    """Return R0 if each irreducible block's characteristic polynomial is quadratic in a power."""
    if size > MAX_INFECTED:
        return None
    ring = Ring(leaves([*new.values(), *flows.values()]))
    gains, losses = ({k: ring.ratio(entry) for k, entry in m.items()} for m in (new, flows))
    generation = _generation(gains, losses, size)
    pattern = np.zeros((size, size), bool)
    for place in generation:
        pattern[place] = True
    radii = [_block_radius(generation, members.tolist(), ring) for members in blocks(pattern)]
    if None in radii:
        return None
    distinct = list(dict.fromkeys(radius for radius in radii if radius != 0))
    return sp.Max(*distinct, evaluate=False) if len(distinct) > 1 else sp.Add(*distinct)


def _generation(new: Matrix, flows: Matrix, size: int) -> Matrix:
    """Return F V^-1, by column operations that turn V into the identity.

    V is a non-singular M-matrix, so no pivot is zero.
    """
    columns: list[dict[int, Ratio]] = [{} for _ in range(size)]
    for offset, matrix in ((0, flows), (size, new)):
        for (row, column), entry in matrix.items():
            columns[column][offset + row] = entry
    for k in reversed(range(size)):
        if not columns[k].get(k):
            raise ZeroDivisionError
        columns[k] = {row: entry / columns[k][k] for row, entry in columns[k].items()}
        for other in columns:
            if other is not columns[k] and (factor := other.get(k)):
                for row, entry in columns[k].items():
                    other[row] = entry * factor * -1 + other.get(row, 0)
    return {
        (row - size, k): entry
        for k, column in enumerate(columns)
        for row, entry in column.items()
        if row >= size and entry
    }


def _block_radius(generation: Matrix, members: list[int], ring: Ring) -> sp.Expr | None:
    if len(members) > MAX_BLOCK:
        return None
    minors = {k: _minors(generation, members, k) for k in range(1, len(members) + 1)}
    sums = {k: value * (-1) ** (k + 1) for k, value in minors.items() if value}
    if not sums:
        return sp.S.Zero
    # Now x^n = sum_k sums[k] x^(n - k).
    step = math.gcd(*sums)
    if max(sums) > 2 * step:
        return None
    diagonal = [ring.expression(generation[i, i]) for i in members if (i, i) in generation]
    first = sp.Add(*diagonal) if step == 1 else ring.expression(sums[step])
    if len(sums) == 1:
        return _root(tidy(first), step)
    if len(members) == 2:
        a, b, c, d = (
            ring.expression(generation[place]) if place in generation else sp.S.Zero
            for place in itertools.product(members, repeat=2)
        )
        return (a + d + sp.sqrt((a - d) ** 2 + 4 * b * c)) / 2
    return _root((first + sp.sqrt(first**2 + 4 * ring.expression(sums[2 * step]))) / 2, step)


def _root(value: sp.Expr, degree: int) -> sp.Expr:
    return value if degree == 1 else sp.Pow(value, sp.Rational(1, degree))


def _minors(generation: Matrix, members: list[int], order: int) -> Ratio | None:
    """Return the sum of the principal minors of one order."""
    total = None
    for chosen in itertools.combinations(members, order):
        rows = [{j: generation[i, j] for j in chosen if (i, j) in generation} for i in chosen]
        if minor := determinant(rows):
            total = minor if total is None else total + minor
    if total and len(total.top) > 2000:
        raise TooLarge
    return total


READABLE_OPERATIONS = 600
_MAX_ROUTES = 20
_LONG = 6  # A disease-free value with more symbols than this keeps a name in R0.

State = dict[sp.Symbol, sp.Expr]


class Formulas(NamedTuple):
    """The disease-free state, and R0: in parameters, and with `names` for its long entries."""

    state: State
    notes: list[str]
    expression: sp.Expr | None = None
    short: sp.Expr | None = None
    names: Mapping[sp.Symbol, sp.Expr] = {}


def in_symbols(
    system: Study, outbreak: Outbreak, shown: Outbreak, y: Array, value: float
) -> Formulas:
    """Derive what can be derived. `shown` is the outbreak with all the states that settle."""
    places = [i for i in range(len(y)) if i not in shown.others]
    state = {system.x[i]: sp.Float(y[i]) if i in shown.rates else shown.start[i] for i in places}
    found: list[sp.Expr] = []
    note = "No short closed form of R0 was found."

    def derive() -> None:
        solved = (_symbolic_state(system, candidate, y) for candidate in (shown, outbreak))
        if (formula := next((x for x in solved if x is not None), None)) is not None:
            state.update(
                {x: as_meant(float(y)) if y.is_Rational else y for x, y in formula.items()}
            )
            with suppress(TooLarge, ZeroDivisionError):
                found.extend(_with_sums_whole(outbreak, state))
            if not found or all(is_rational([x], x.free_symbols) for x in formula.values()):
                new, flows = (_at(part, state) for part in (outbreak.new, outbreak.flows))
                whole = closed_radius(new, flows, len(outbreak.infected))
                found[:0] = [] if whole is None else [whole]

    groups = min(len({place[k] for place in outbreak.new}) for k in (0, 1))
    try:
        if not (system.equations.is_large and groups > 2):
            within(limits.seconds("closed form of R0"), derive)
    except OutOfTime as limit:
        note = f"A closed form of R0 was skipped: {limit}."
    except (TooLarge, ZeroDivisionError):
        note = "A closed form of R0 was skipped, as it outgrew its limits."

    def length(formula: sp.Expr) -> float:
        routes = 0.7 if formula.is_Add else 1  # A sum is preferred: each term is a route.
        return routes * named_size(formula) + sum(size(state[x]) for x in state if formula.has(x))

    for short in sorted(found, key=length):
        expression = short.xreplace(state)
        right = np.isclose(system.number(expression), value, rtol=1e-7, atol=0)
        if right and sp.count_ops(short) <= READABLE_OPERATIONS:
            names = {x: _name(system, x) for x in state if short.has(x)}
            meanings = {name: state[x] for x, name in names.items()}
            return Formulas(state, [], expression, short.xreplace(names), meanings)
    return Formulas(state, [note])


def _with_sums_whole(outbreak: Outbreak, state: State) -> list[sp.Expr]:
    """Return R0 as one fraction and as a sum over routes, keeping the states with long values."""
    masks, brief = Masks(), {x: value for x, value in state.items() if size(value) <= _LONG}
    new, flows = (
        {place: masks.hide(entry) for place, entry in _at(part, brief).items()}
        for part in (outbreak.new, outbreak.flows)
    )
    radius = closed_radius(new, flows, len(outbreak.infected))
    if radius is None:
        return []
    with suppress(TooLarge):
        return [masks.show(radius), masks.show(multiply_out(radius, _MAX_ROUTES))]
    return [masks.show(radius)]


def _name(system: Study, x: sp.Symbol) -> sp.Symbol:
    """Name a state's disease-free value."""
    name, taken = system.equations.outward(x).name, {"R0", *taken_names(system.model)}
    suffix = "_free" if f"{name}0".replace("_", "") in taken else "_0"
    return sp.Symbol(fresh_name(name + suffix, [p.name for p in system.model.parameters]))


def _at(entries: Entries, state: Mapping[sp.Symbol, sp.Expr]) -> Entries:
    return {place: entry.xreplace(state) for place, entry in entries.items()}


def _symbolic_state(system: Study, outbreak: Outbreak, y: Array) -> State | None:
    """Solve for the settling states in symbols, and return the solution whose value is `y`."""
    unknowns = [system.x[i] for i in outbreak.rates]
    if not unknowns:
        return {}
    given = {x: outbreak.start[i] for i, x in enumerate(system.x) if i not in outbreak.rates}
    rates = [rate.xreplace(given) for rate in outbreak.rates.values()]
    if len(unknowns) > MAX_SYMBOLIC or not is_rational(rates, unknowns):
        return None
    start = [outbreak.start[i] for i in outbreak.rates]
    sides = list(rates)
    for weights in cancelling(rates, system.values):
        sides.append(total(weights, unknowns) - total(weights, start))
        if not vanishes(total(weights, rates)):  # It is conserved at these values only.
            sides[: len(rates)] = map(system.at_values, rates)
    formula = closed_form(system, sides, unknowns, y[list(outbreak.rates)])
    return None if formula is None else dict(zip(unknowns, formula, strict=True))


def taken_names(model: Model) -> set[str]:
    """Return the names that a model uses, without underscores: k_1 and k1 look alike in print."""
    return {name.replace("_", "") for name in names_in(model)}
