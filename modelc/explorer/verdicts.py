"""What the page says of R0 and of stability. The module and the analysis decide both."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import partial

import numpy as np
import sympy as sp

from modelc import limits
from modelc.analysis.equilibria import count_equilibria, find_equilibria, steady_states
from modelc.analysis.equilibrium import Equilibrium
from modelc.analysis.r0 import course, reproduction_number
from modelc.analysis.stability import decide
from modelc.analysis.stability.linearisation import Linear
from modelc.analysis.study import Study
from modelc.analysis.subjects import after_the_run
from modelc.arguments import fresh_name
from modelc.document import Block, Fields, Gap, Heading, Inline, Line, listed, number
from modelc.document.wording import equal
from modelc.errors import UsageError, collecting_warnings
from modelc.explorer.explored_model import ExploredModel, Setting
from modelc.explorer.worker import Unwanted
from modelc.fitting.predictions import changes_with_time
from modelc.limits import attempt, sympy_locked
from modelc.runtime import System
from modelc.runtime.exponentials import Array
from modelc.runtime.problem import weight_table
from modelc.spec import Model
from modelc.spec.lookup import Lookup
from modelc.spec.model import names_in
from modelc.studies.sensitivity.quantities import endemic_state, rest_equations


def resting_point(system: System, setting: Setting) -> Equilibrium | None:
    """Judge the isolated equilibrium to which the ordinary equations lead, if there is one.

    States that only count are left out.
    """
    problem, _ = system.pose(setting.span, setting.parameters, setting.initial)
    try:
        (moving, rest), y = rest_equations(problem), np.nan_to_num(endemic_state(problem))
    except UsageError:
        return None

    def jacobians(state: Array) -> Array:
        at = problem.start, state, setting.parameters
        return np.concatenate([[system.jacobian(*at)], system.delay_jacobians(*at)])

    state = Lookup((sp.Symbol(system.states[i]), float(y[i]) + 0.0) for i in moving)
    here, negative = jacobians(y), bool((y < 0).any())
    steps = np.random.default_rng(0).normal(size=(8, y.size)) * 1e-9 * np.where(y, abs(y), 1e-3)
    beside = np.array([jacobians(y + step) for step in (*steps, *-steps)])
    if not (np.isfinite(here).all() and abs(beside - here).max() <= 1e-5 * abs(here).max()):
        note = "The equations are not differentiable here."
        return Equilibrium(state, (), "undecided", None, negative, notes=(note,))
    weights = weight_table(problem.operators).T
    linear = Linear(here, problem.delays, weights).part(moving)
    verdict, notes = decide(linear.keeping(rest.totals))
    return Equilibrium(state, (), verdict, None, negative, notes=tuple(notes))


_MAX_STATES, _MAX_PERIODS = 8, 12
_FATES = {
    "stable": "A small infection dies out",
    "unstable": "A small infection grows",
    "marginal": "Infection is at its threshold",
}


def has_r0(subject: ExploredModel) -> bool:
    """Whether the model names infected states, so that R0 or the lack of one is worth showing."""
    if subject.model:
        return bool(subject.model.infected)
    return getattr(subject.module, "_infection", True) is not None


def r0(subject: ExploredModel, setting: Setting, unwanted: Unwanted) -> list[Block]:
    """The module's own R0."""
    infection = getattr(subject.module, "_infection", None)
    find = partial(infection.r0, t_span=setting.span) if infection else subject.module.r0
    with collecting_warnings() as doubts:
        try:
            value = find(setting.parameters, setting.initial)
        except UsageError as error:
            return [Heading("undefined"), Line(str(error))]
    when = [Line("at the start")] if changes_with_time(subject.module) else []
    return [Heading(number(value)), *when, *map(Gap, doubts)]


@sympy_locked
def stability(subject: ExploredModel, setting: Setting, unwanted: Unwanted) -> list[Block]:
    """The fate of a small infection, and each equilibrium with its verdict."""
    if subject.model is None:
        return list(_without_model(subject, setting))
    system = Study.of(_variant(subject.model, setting))
    if system.model.infected:  # Any run comes first: a limit must not interrupt the compiler.
        with suppress(UsageError):
            course(system)
    with suppress(UsageError):
        after_the_run(system)
    blocks, seconds = list[Block](), limits.seconds("equilibria") * system.allowance
    parts = {"The check of R0": _infection} if system.model.infected else {}
    for title, part in (parts | {"Equilibria": _equilibria}).items():
        found, failure = attempt(partial(list[Block], part(system)), seconds, unwanted)
        blocks += found or ()
        if failure and (failure.kind != "refused" or system.settles):
            blocks.append(Heading(f"{title}: undecided."))
        if failure:
            blocks.append(Line(failure[0].upper() + failure[1:]))
        if unwanted():
            break
    return sorted(blocks, key=lambda block: isinstance(block, Line))  # Verdicts before remarks.


def _without_model(subject: ExploredModel, setting: Setting) -> Iterator[Block]:
    point = resting_point(subject.system, setting)
    yield Heading("An equilibrium, found numerically." if point else "Undecided.")
    yield from _points([point] if point else [])
    yield Line(
        "This module was imported without its spec. For the analysis of every equilibrium, "
        "pass its Model to modelc.explore."
    )


def _variant(model: Model, setting: Setting) -> Model:
    """Set initial values through new parameters, so that a run needs no new module for each."""
    taken = names_in(model)
    symbols = {x: sp.Symbol(fresh_name(f"{x}(0)", taken)) for x in sorted(setting.initial)}
    added = {symbol: setting.initial[x] for x, symbol in symbols.items()}
    parameters = {**setting.parameters, **added}
    return model.replace(parameters=parameters, initial=symbols, t_span=setting.span)


def _infection(system: Study) -> Iterator[Block]:
    found = reproduction_number(system, sensitivities=False)
    periods = found.periods if len(found.periods) > 1 else ()
    if found.stability:
        changes = bool(course(system).stages)  # Perhaps only after the end of the run.
        yield Heading(f"{_FATES[found.stability]}{' at the start' if changes else ''}.")
    if periods:
        values = ([number(x.value), f" from t = {x.start:g}"] for x in periods[:_MAX_PERIODS])
        yield Line(["R0 is ", listed(values), ", ..." if periods[_MAX_PERIODS:] else "."])
    if found.value is not None and not found.threshold:
        yield from map(Gap, found.notes)


def _equilibria(system: Study) -> Iterator[Block]:
    last = after_the_run(system)
    found, steady = find_equilibria(system), steady_states(last, find_equilibria)
    is_population = bool(system.model.infected)
    count = count_equilibria(found.points, found.continua, found.complete, is_population)
    yield Heading(f"Equilibria: {count}.")
    yield from _points([x for x in found.points if not (is_population and x.negative)])
    if found.continua:
        yield Line("Along a continuum an eigenvalue is zero, so its points are marginal at best.")
    if shown := [x for x in steady if not (is_population and x.negative)]:
        yield Heading("Steady states, at which cumulative states keep counting:")
        yield from _points(shown)
    yield from map(Line, found.notes)


def _points(points: Sequence[Equilibrium]) -> Iterator[Block]:
    if points:
        yield Fields([(x.stability, _described(x)) for x in points])


def _described(point: Equilibrium) -> Inline:
    state = [(x.name, value) for x, value in point.state.items()]
    more = len(state) - _MAX_STATES
    words: list[Inline] = [
        equal(state[:_MAX_STATES]),
        f", and {more} more" if more > 0 else "",
        ".",
    ]
    if point.critical_order and point.critical_order < 2:
        words += [" Critical order ", point.critical_order, "."]
    if point.stability not in ("stable", "unstable"):
        words += [f" {note}" for note in point.notes]
    return words
