"""Whether a model makes sense for populations: positivity, and the balance of the total."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import sympy as sp

from modelc.algebra.numbers import as_meant
from modelc.algebra.polynomials import tidy, vanishes
from modelc.algebra.signs.factors import follows
from modelc.algebra.terms import split, terms
from modelc.analysis.equilibrium import MAX_OPERATIONS, TOO_LONG, noted
from modelc.analysis.study import Study, kept
from modelc.document import Block, Heading, Line, Math, Phrase, listed, number, symbol
from modelc.document.formulas import latex
from modelc.equations.evaluation import magnitude, numeric
from modelc.spec import t

if TYPE_CHECKING:
    from modelc.analysis.subjects import Analysis

_SAMPLES = 400


_POSITIVITY = {
    True: "States that start non-negative stay so.",
    False: "States that start non-negative need not stay so.",
    None: "It is undecided whether states that start non-negative stay so.",
}


@dataclass(frozen=True)
class Positivity:
    """Whether non-negative states stay so. `invariant` is None where that is undecided."""

    invariant: bool | None
    reason: str


@dataclass(frozen=True)
class Balance:
    """The sum of the right sides, and its terms by which a meeting of states changes the total."""

    expression: sp.Expr
    unmatched: tuple[sp.Expr, ...] = ()
    notes: tuple[str, ...] = ()


@kept
def positivity(system: Study) -> Positivity:
    """Decide whether the non-negative orthant is invariant, at the parameters' values.

    For orders up to 1 it is so when f_i >= 0 wherever x_i = 0 and all other states, present and
    delayed, are non-negative. That is proved by interval arithmetic, or refuted by an example.
    """
    open_questions = []
    for x, state, side in zip(system.x, system.model.states, system.equations.rhs, strict=True):
        face = _at_zero(system.at_values(side), x)
        if not _is_proved(system, face):
            if example := _counterexample(system, face):
                name = symbol(state.name)
                reason = Phrase("At ", name, " = 0 the right side of ", name, " is ", example, ".")
                return Positivity(False, reason)
            open_questions.append(state.name)
    if open_questions:
        names = ", ".join(open_questions[:10])
        return Positivity(None, f"Neither a proof nor a counterexample was found for {names}.")
    if (system.weights[2] > 1).any():
        return Positivity(None, "A state of order above 1 has momentum, which can carry it past 0.")
    return Positivity(True, "No right side is negative where its own state is 0.")


def _at_zero(side: sp.Expr, x: sp.Symbol) -> sp.Expr:
    """Put x = 0. A summand that is then undefined, such as x log(x), takes its limit from above."""
    values = []
    for term in sp.Add.make_args(side):
        value = term.xreplace({x: sp.S.Zero})
        if value is sp.nan:
            with suppress(NotImplementedError, ValueError, TypeError, sp.PoleError):
                value = sp.S.Zero if sp.limit(term, x, 0, "+") == 0 else value
        values.append(value)
    return sp.Add(*values)


def _is_proved(system: Study, face: sp.Expr) -> bool:
    signed = {x: sp.Dummy(nonnegative=True) for x in (*system.equations.places, t)}
    signed[t] += as_meant(system.model.t_span[0])
    return face is not sp.nan and follows(sp.Ge(face.xreplace(signed), 0, evaluate=False))


def _counterexample(system: Study, face: sp.Expr) -> str:
    """Describe a point, as simple as the search finds, at which `face` is negative."""
    symbols = tuple(sorted(face.free_symbols, key=str))
    function, draw = numeric((face, magnitude(face)), symbols), np.random.default_rng(0)
    for k in range(_SAMPLES):
        reach = k // 25
        point = 10.0 ** draw.integers(-reach, reach + 1, len(symbols))
        point *= draw.random(len(symbols)) < 0.7
        if t in symbols:
            point[symbols.index(t)] = draw.uniform(*system.model.t_span)
        value, scale = function(point)
        if value < -1e-12 * scale:
            named = (Math(str(x), latex(x)) for x in map(system.equations.outward, symbols))
            place = (Phrase(x, " = ", number(v, 6)) for x, v in zip(named, point, strict=True))
            return Phrase(number(value, 6), " where " * bool(symbols), *listed(place))
    return ""


@kept
def population_balance(system: Study) -> Balance:
    """Add up the right sides.

    Flows between states cancel, and births and deaths remain. So does a contact term that leaves
    one state and reaches no other: such terms are listed as `unmatched`, unless they are the rate
    of a cumulative state.
    """
    equations = system.equations
    groups: dict[sp.Expr, list[sp.Expr]] = {}
    for term in terms(sp.Add(*equations.rhs)):
        groups.setdefault(split(term, equations.places)[0].as_coeff_Mul()[1], []).append(term)
    sums = (sp.Add(*group) for group in groups.values())
    parts = [x for s in sums for x in (terms(tidy(s)) if s.is_Add else [s])]
    if vanishes(sp.Add(*parts)):
        parts = []
    contacts = (x for x in parts if len(sp.numer(x).free_symbols & equations.places.keys()) > 1)
    used = set().union(*(side.free_symbols for side in equations.steady))
    counted = [terms(f) for x, f in zip(system.x, equations.rhs, strict=True) if x not in used]
    contacts = (x for x in contacts if not any(x in counter for counter in counted))
    notes = []
    if (system.weights != system.weights[:, :1]).any():
        notes.append(
            "The states have different operators, so this is no derivative of their total."
        )
    return Balance(
        equations.outward(sp.Add(*parts)), tuple(map(equations.outward, contacts)), tuple(notes)
    )


def describe_positivity(analysis: "Analysis") -> Iterator[Block]:
    """Positivity, and the balance of the population."""
    yield Heading("Well-posedness")
    if analysis.positivity:
        yield Line([_POSITIVITY[analysis.positivity.invariant], " ", analysis.positivity.reason])
    else:
        yield Line("Positivity was not analysed (see the notes).")
    if balance := analysis.balance:
        short = sp.count_ops(balance.expression) <= MAX_OPERATIONS
        total = balance.expression if short else ["a long sum ", TOO_LONG]
        yield Line(["The right sides add up to ", total, "."])
        if balance.unmatched and analysis.r0:
            terms = listed(balance.unmatched)
            yield Line(["Contact terms that no other equation balances: ", terms])
        yield from noted(balance.notes)
