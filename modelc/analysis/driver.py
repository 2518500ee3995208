"""The whole analysis of a model. No part can hang it or take the others down."""

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import numpy as np

from modelc.analysis.description import count_equilibria
from modelc.analysis.equilibria import conserved_totals, find_equilibria, steady_states
from modelc.analysis.exact_equilibria import MAX_SYMBOLIC
from modelc.analysis.global_stability.verdict import is_population, judge_globally
from modelc.analysis.lipschitz import lipschitz_bounds, read_bounds
from modelc.analysis.positivity import population_balance, positivity
from modelc.analysis.r0.next_generation import course, r0_value, reproduction_number
from modelc.analysis.records import Analysis, Equilibria, Equilibrium, ReproductionNumber
from modelc.analysis.region import regions
from modelc.analysis.short_formulas import shorten
from modelc.analysis.stability.hopf import with_crossings
from modelc.analysis.stability.linearisation import characteristic_function
from modelc.analysis.stability.local import ill_posedness, with_critical_orders
from modelc.analysis.study import PreparedModel, prepare
from modelc.analysis.timeline import acting
from modelc.document import number
from modelc.document.formulas import text
from modelc.errors import UsageError
from modelc.limits import OutOfTime, TooLarge, in_turn, within
from modelc.spec import Model
from modelc.spec.events import refuse_interventions

Result = TypeVar("Result")

STEP_SECONDS = 10.0
EQUILIBRIA_SECONDS = 25.0
RUN_SECONDS = 600.0
HEADLINE_SECONDS = 3.0
HEADLINE_STATES = 30


@in_turn
def analyse(model: Model, *, bounds: Any = None) -> Analysis:
    """Find a model's equilibria, their stability and Hopf points, R0, and its well-posedness.

    Args:
        model: The model, with the values at which it is to be analysed.
        bounds: The box for the Lipschitz constants: a solution of the model, or
            `{state: (low, high)}`. Without it they are left out.
    """
    system, notes = prepare(model), []

    def step(
        title: str, work: Callable[[], Result], seconds: float = STEP_SECONDS
    ) -> Result | None:
        try:
            return within(seconds, work)
        except OutOfTime as limit:
            notes.append(f"Skipped {title}: {limit}.")
        except TooLarge:
            notes.append(f"Skipped {title}: the algebra outgrew its limits of size.")
        except UsageError as error:
            notes.append(f"Skipped {title}: {error}")
        except Exception as error:  # sympy and LAPACK fail in more ways than can be listed.
            notes.append(f"Skipped {title}: it failed with {error!r}.")
        return None

    box = None if bounds is None else system.table(read_bounds(model, bounds))
    found, steady, characteristic = Equilibria(), None, None
    longer = system.allowance
    try:
        last = after_the_run(system)
    except UsageError as error:
        notes.append(str(error))
        if not acting(model):
            totals = step("totals", lambda: conserved_totals(system), STEP_SECONDS * longer)
            found = replace(found, conserved=totals or ())
    else:
        seconds = EQUILIBRIA_SECONDS * longer
        found = step("equilibria", lambda: _equilibria(system, notes), seconds) or found
        find = partial(_equilibria, notes=notes)
        steady = step("steady states", lambda: steady_states(last, find), STEP_SECONDS * longer)
        if len(system.x) <= MAX_SYMBOLIC:
            characteristic = step(
                "the characteristic function", lambda: characteristic_function(system)
            )
    if model.infected and (acting(model) or not system.equations.autonomous):
        step("the periods of R0", lambda: _follow_periods(system), RUN_SECONDS)
    seconds = STEP_SECONDS * longer
    r0 = step("R0", lambda: reproduction_number(system), seconds) if model.infected else None
    if model.infected and r0 is None:
        r0 = ReproductionNumber(
            value=step("the value of R0", lambda: r0_value(system), seconds),
            infected=tuple(model.infected),
            notes=("The derivation of R0 and the check of its hypotheses were skipped.",),
        )
    step("the check of the start", lambda: notes.extend(_at_the_start(system)))
    points = found.points
    r0, points = step("short formulas", lambda: shorten(model, r0, points)) or (r0, points)
    signs = step("positivity", lambda: positivity(_without_events(system)))
    stays_positive, formula = signs.invariant if signs else None, r0 and r0.expression

    def globally(points: tuple[Equilibrium, ...]) -> tuple[Equilibrium, ...]:
        judged = (judge_globally(system, x, points, stays_positive, formula) for x in points)
        return step("global stability", lambda: tuple(judged)) or points

    return Analysis(
        r0=r0 and _with_bistability(r0, found),
        equilibria_complete=found.complete,
        equilibria=globally(points),
        continua=found.continua,
        steady_states=globally(steady or ()),
        conserved=found.conserved,
        characteristic=characteristic,
        positivity=signs,
        region=(stays_positive and step("the region", lambda: regions(system))) or (),
        balance=step("the balance", lambda: population_balance(system)),
        lipschitz=step(
            "Lipschitz constants", lambda: lipschitz_bounds(_without_events(system), box)
        )
        if box
        else None,
        notes=(*found.notes, *notes),
        is_population=bool(model.infected or stays_positive)
        and is_population(system, points, True),
    )


def after_the_run(system: PreparedModel) -> PreparedModel:
    """Make any run that the equilibria need, now: compiling it must not count against a limit."""
    last = system.autonomous()
    if last.before and not np.isfinite(last.y0).all():
        raise UsageError("The run through the switches does not stay finite.")
    return last


def _follow_periods(system: PreparedModel) -> None:
    """Likewise for R0, which itself says why it is undefined."""
    with suppress(UsageError):
        course(system)


def _without_events(system: PreparedModel) -> PreparedModel:
    refuse_interventions(system.model.events, "Bounds from the equations alone")
    return system


def _equilibria(system: PreparedModel, notes: list[str]) -> Equilibria:
    found = find_equilibria(system, closed_forms=True)
    points, mixed = list(found.points), len(set(system.model.operators)) > 1
    if not (system.model.delays or mixed):
        return found

    def cross() -> None:
        for i, point in enumerate(points):
            point = with_crossings(system.eventual, point) if system.model.delays else point
            points[i] = with_critical_orders(system.eventual, point) if mixed else point

    try:
        within(STEP_SECONDS, cross)
    except OutOfTime:
        skipped = "Hopf points" if system.model.delays else "critical orders"
        notes.append(f"Skipped the {skipped} of some equilibria after {STEP_SECONDS:g} s.")
    return replace(found, points=tuple(points))


def _at_the_start(system: PreparedModel) -> list[str]:
    c0 = system.weights[0]
    if not c0.any() or not system.equations.autonomous:
        return []
    jacobian = system.equations.jacobians(system.y0, system.p)[0]
    problem = ill_posedness(c0, jacobian) if np.isfinite(jacobian).all() else ""
    return (
        [problem.replace("are ill posed here", "may be ill posed at the start")] if problem else []
    )


def _with_bistability(r0: ReproductionNumber, found: Equilibria) -> ReproductionNumber:
    endemic = (p for p in found.points if not p.negative and any(p.state[x] for x in r0.infected))
    below = r0.threshold and len(r0.periods) == 1 and (r0.value or 0) < 1
    if below and any(p.stability == "stable" for p in endemic):
        note = "R0 is below 1, yet an endemic equilibrium is stable: a large outbreak can persist."
        return replace(r0, notes=(*r0.notes, note))
    return r0


@in_turn
def headlines(model: Model) -> list[str]:
    """Return the main results as a few lines. It never fails, and has 3 s of CPU time."""
    if len(model.states) > HEADLINE_STATES:
        return [f"Not analysed, as it has over {HEADLINE_STATES} states: run `modelc analyse`."]
    if acting(model):
        return ["Not analysed, as that takes a run through its events: run `modelc analyse`."]
    lines: list[str] = []
    try:
        system, deadline = prepare(model), time.thread_time() + HEADLINE_SECONDS
    except UsageError as reason:
        return [str(reason)]
    for title, work, share in (("R0", _r0_lines, 0.5), ("Equilibria", _equilibrium_lines, 1.0)):
        found: list[str] = []
        try:
            within(share * (deadline - time.thread_time()), partial(work, system, found))
        except UsageError as error:
            found = [str(error)]
        except Exception as error:
            cause = ", to save time" * isinstance(error, OutOfTime)
            rest = "the rest is " * bool(found)
            found.append(f"{title}: {rest}skipped here{cause}. Run `modelc analyse`.")
        lines += found
    return lines


def _r0_lines(system: PreparedModel, lines: list[str]) -> None:
    if system.model.infected and not system.equations.autonomous:
        lines.append("R0 may change in time: run `modelc analyse`.")
    elif system.model.infected:
        lines.append(f"R0 = {number(r0_value(system))} (not checked: run `modelc analyse`)")
        r0 = reproduction_number(system, sensitivities=False)
        formula = (
            "" if r0.expression is None or r0.expression.is_number else f"{text(r0.expression)} = "
        )
        doubt = "" if r0.threshold else " (not a threshold: see `modelc analyse`)"
        lines[0] = f"R0 = {formula if len(formula) <= 70 else ''}{number(r0.value)}{doubt}"


def _equilibrium_lines(system: PreparedModel, lines: list[str]) -> None:
    if system.autonomous().before and system.eventual.conserved:
        lines.append("Equilibria: their totals take a run. Run `modelc analyse`.")
        return
    found = find_equilibria(system)
    lines.append(f"Equilibria: {count_equilibria(found.points, found.continua, found.complete)}")
    for point in found.points:
        if system.model.delays and not point.negative and point.stability == "stable":
            crossings = with_crossings(system.eventual, point).hopf
            first = {h.delay: h.value for h in reversed(crossings)}
            lines += [
                f"Hopf point: delay {name} = {number(first[name], 7)}" for name in sorted(first)
            ]
