"""The whole analysis of a model: a list of subjects, none of which can hang it or end the rest."""

import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from modelc import limits
from modelc.analysis.bounds import (
    Balance,
    Positivity,
    Region,
    describe_positivity,
    population_balance,
    positivity,
    regions,
)
from modelc.analysis.equilibria import (
    MAX_SYMBOLIC,
    ConservedTotal,
    Continuum,
    Equilibria,
    conserved_totals,
    count_equilibria,
    describe_equilibria,
    find_equilibria,
    named_points,
    steady_states,
    with_closed_forms,
)
from modelc.analysis.equilibrium import Equilibrium, describe_global, describe_hopf
from modelc.analysis.global_stability import is_population, judge_globally
from modelc.analysis.lipschitz import Lipschitz, lipschitz_bounds, read_bounds
from modelc.analysis.r0 import (
    ReproductionNumber,
    course,
    describe_r0,
    describe_sensitivities,
    r0_value,
    reproduction_number,
)
from modelc.analysis.short_formulas import shorten
from modelc.analysis.stability import ill_posedness, with_critical_orders
from modelc.analysis.stability.hopf import with_crossings
from modelc.analysis.stability.linearisation import (
    Characteristic,
    characteristic_function,
    describe_characteristic,
)
from modelc.analysis.study import Study, kept
from modelc.document import Block, Heading, Line, Notation, Record, number
from modelc.document.formulas import text
from modelc.equations.timeline import acting
from modelc.errors import Note, UsageError
from modelc.features import without_interventions
from modelc.limits import attempt, each_within, sympy_locked
from modelc.spec import Model

HEADLINE_STATES = 30
BOUNDS = without_interventions("Bounds from the equations alone")
Fields = dict[str, Any]


@dataclass(frozen=True)
class Analysis(Record):
    """All that `analyse` finds. A part is None if it does not apply or was skipped; see `notes`.

    Attributes:
        equilibria: The isolated equilibria at which the `conserved` totals have their values.
        equilibria_complete: Whether `equilibria` and `continua` are proved to be all there are.
        steady_states: Where the other states rest while cumulative ones keep counting.
        region: For each population that can be bounded, its invariant and attracting region.
        is_population: Whether only states without negative entries have a meaning.
    """

    r0: ReproductionNumber | None
    equilibria_complete: bool
    equilibria: tuple[Equilibrium, ...]
    continua: tuple[Continuum, ...]
    steady_states: tuple[Equilibrium, ...]
    conserved: tuple[ConservedTotal, ...]
    characteristic: Characteristic | None
    positivity: Positivity | None
    balance: Balance | None
    lipschitz: Lipschitz | None
    notes: tuple[str, ...]
    region: tuple[Region, ...] = ()
    is_population: bool = False

    def document(self) -> Iterator[Block]:
        places: Iterable[Any] = (*self.equilibria, *self.continua, *self.steady_states)
        lists = [*(place.state for place in places), self.r0.disease_free if self.r0 else ()]
        yield Notation(list(self.lipschitz.bounds if self.lipschitz else max(lists, key=len)))
        for subject in SUBJECTS:
            yield from subject.describe(self)


@sympy_locked
def analyse(
    model: Any, *, bounds: Any = None, parameters: Any = None, initial: Any = None
) -> Analysis:
    """Find a model's equilibria, their stability and Hopf points, R0, and its well-posedness.

    Args:
        model: A Model, or a module that `build` made from one.
        bounds: The box for the Lipschitz constants: a solution of the model, or
            `{state: (low, high)}`. Without it they are left out.
        parameters, initial: New values, by name.
    """
    study = Study.of(model, parameters, initial)
    study.bounds = None if bounds is None else study.table(read_bounds(study.model, bounds))
    return Analysis(**{name: x for subject in SUBJECTS for name, x in subject.find(study).items()})


@kept
def _r0(study: Study) -> ReproductionNumber | None:
    if not (infected := tuple(study.model.infected)):
        return None
    if acting(study.model) or not study.equations.autonomous:
        # Do the run first, so that compiling it does not count against the limit of R0.
        attempt(lambda: course(study), limits.seconds("run for R0"))
    return study.attempt("R0", lambda: reproduction_number(study), "R0") or ReproductionNumber(
        value=study.attempt("the value of R0", lambda: r0_value(study)),
        infected=infected,
        notes=("The derivation of R0 and the check of its hypotheses were skipped.",),
    )


@kept
def _at_rest(study: Study) -> tuple[Equilibria, tuple[Equilibrium, ...]] | None:
    """Return the equilibria and the steady states, or None if the model never rests."""
    try:
        last = after_the_run(study)
    except UsageError as error:
        study.notes.append(Note(str(error), "refused"))
        return None
    find = partial(_in_full, notes=study.notes)
    found = study.attempt("equilibria", lambda: find(study), "equilibria")
    steady = study.attempt("steady states", lambda: steady_states(last, find), "equilibria")
    return found or Equilibria(), steady or ()


def _in_full(study: Study, notes: list[str]) -> Equilibria:
    """Add closed forms, Hopf points and critical orders to the equilibria."""
    found = with_closed_forms(study, find_equilibria(study))
    delays, mixed = study.model.delays, len(set(study.model.operators)) > 1

    def cross(point: Equilibrium) -> Equilibrium:
        point = with_crossings(study.eventual, point) if delays else point
        return with_critical_orders(study.eventual, point) if mixed else point

    done = each_within(limit := limits.seconds("crossings"), cross, found.points)
    if left := found.points[len(done) :]:
        skipped = "Hopf points" if delays else "critical orders"
        notes.append(
            Note(f"Skipped the {skipped} of some equilibria after {limit:g} s.", "cut short")
        )
    return replace(found, points=(*done, *left))


@kept
def _shortened(study: Study) -> tuple[ReproductionNumber | None, Equilibria]:
    """Return R0 and the equilibria, whose short formulas share their names."""
    found, r0 = (_at_rest(study) or (Equilibria(),))[0], _r0(study)
    short = study.attempt("short formulas", lambda: shorten(study.model, r0, found.points))
    r0, points = short or (r0, found.points)
    return r0 and _with_bistability(r0, found), replace(found, points=points)


def _bounded(study: Study, title: str, analysis: Callable[[Study], Any]) -> Any:
    """Attempt an analysis that events would make wrong."""

    def work() -> Any:
        BOUNDS.require(study.model._features)
        return analysis(study)

    return study.attempt(title, work)


@kept
def _signs(study: Study) -> Positivity | None:
    return _bounded(study, "positivity", positivity)


def _equilibria(study: Study) -> Fields:
    (r0, found), rest = _shortened(study), _at_rest(study)
    conserved = found.conserved
    if rest is None and not acting(study.model):
        conserved = study.attempt("totals", lambda: conserved_totals(study)) or ()
    study.attempt("the check of the start", lambda: study.notes.extend(_at_the_start(study)))
    signs = _signs(study)
    stays_positive, formula = signs.invariant if signs else None, r0 and r0.expression

    def globally(points: tuple[Equilibrium, ...]) -> tuple[Equilibrium, ...]:
        def judged(point: Equilibrium) -> Equilibrium:
            work = partial(judge_globally, study, point, points, stays_positive, formula)
            return study.attempt("global stability", work, "global stability") or point

        done = each_within(limits.seconds("global stability") * study.allowance, judged, points)
        reason = "The time for proofs of global stability was used up on other equilibria."
        return *done, *(replace(point, global_reason=reason) for point in points[len(done) :])

    is_counted = bool(study.model.infected or stays_positive)
    return {
        "equilibria": globally(found.points),
        "steady_states": globally(rest[1] if rest else ()),
        "equilibria_complete": found.complete,
        "continua": found.continua,
        "conserved": conserved,
        "is_population": is_counted and is_population(study, found.points, True),
    }


def _characteristic(study: Study) -> Fields:
    if _at_rest(study) is None or len(study.x) > MAX_SYMBOLIC:
        return {"characteristic": None}
    work = partial(characteristic_function, study)
    return {"characteristic": study.attempt("the characteristic function", work)}


def _positivity(study: Study) -> Fields:
    balance = study.attempt("the balance", lambda: population_balance(study))
    return {"positivity": _signs(study), "balance": balance}


def _region(study: Study) -> Fields:
    signs = _signs(study)
    return {"region": (signs and signs.invariant and _bounded(study, "the region", regions)) or ()}


def _lipschitz(study: Study) -> Fields:
    work = partial(lipschitz_bounds, bounds=study.bounds)
    return {"lipschitz": study.bounds and _bounded(study, "Lipschitz constants", work)}


def _describe_notes(analysis: Analysis) -> Iterator[Block]:
    if analysis.notes:
        yield Heading("Notes")
        yield from map(Line, analysis.notes)


class Subject(NamedTuple):
    """A part of the analysis.

    Attributes:
        title: What a note calls it.
        section: The heading under which a report shows it, which may be a new one.
        describe: Gives all that is said of it, in a terminal, a notebook or a report.
        find: Gives its fields of `Analysis`, if it has any of its own.
    """

    title: str
    section: str
    describe: Callable[[Analysis], Iterable[Block]]
    find: Callable[[Study], Fields] = lambda _: {}


_STABILITY, _POSED = "Equilibria and stability", "Well-posedness"
SUBJECTS = [
    Subject("R0", _STABILITY, lambda x: describe_r0(x.r0), lambda s: {"r0": _shortened(s)[0]}),
    Subject("the sensitivity indices", "Sensitivity", lambda x: describe_sensitivities(x.r0)),
    Subject("the equilibria", _STABILITY, describe_equilibria, _equilibria),
    Subject("global stability", _STABILITY, lambda x: describe_global(named_points(x))),
    Subject("the Hopf points", "Bifurcations", lambda x: describe_hopf(named_points(x))),
    Subject("the characteristic function", _STABILITY, describe_characteristic, _characteristic),
    Subject("positivity", _POSED, describe_positivity, _positivity),
    Subject("the region", _POSED, lambda x: (b for r in x.region for b in r.document()), _region),
    Subject(
        "uniqueness", _POSED, lambda x: x.lipschitz.document() if x.lipschitz else (), _lipschitz
    ),
    Subject(
        "the notes",
        _STABILITY,
        _describe_notes,
        lambda s: {"notes": (*_shortened(s)[1].notes, *s.notes)},
    ),
]


def after_the_run(system: Study) -> Study:
    """Make any run that the equilibria need, now: compiling it must not count against a limit."""
    last = system.autonomous()
    if last.before and not np.isfinite(last.y0).all():
        raise UsageError("The run through the switches does not stay finite.")
    return last


def _with_bistability(r0: ReproductionNumber, found: Equilibria) -> ReproductionNumber:
    endemic = (p for p in found.points if not p.negative and any(p.state[x] for x in r0.infected))
    below = r0.threshold and len(r0.periods) == 1 and (r0.value or 0) < 1
    if below and any(p.stability == "stable" for p in endemic):
        note = "R0 is below 1, yet an endemic equilibrium is stable: a large outbreak can persist."
        return replace(r0, notes=(*r0.notes, note))
    return r0


def _at_the_start(study: Study) -> list[str]:
    c0 = study.weights[0]
    if not c0.any() or not study.equations.autonomous:
        return []
    jacobian = study.equations.jacobians(study.y0, study.p)[0]
    if not np.isfinite(jacobian).all():
        return []
    return list(filter(None, [ill_posedness(c0, jacobian, "may be ill posed at the start")]))


@sympy_locked
def headlines(model: Model) -> list[str]:
    """Return the main results as a few lines. It never fails, and has 3 s of CPU time."""
    if len(model.states) > HEADLINE_STATES:
        return [f"Not analysed, as it has over {HEADLINE_STATES} states: run `modelc analyse`."]
    if acting(model):
        return ["Not analysed, as that takes a run through its events: run `modelc analyse`."]
    lines: list[str] = []
    try:
        system, deadline = Study.of(model), time.thread_time() + limits.seconds("headlines")
    except UsageError as reason:
        return [str(reason)]
    for title, work, share in (("R0", _r0_lines, 0.5), ("Equilibria", _equilibrium_lines, 1.0)):
        found: list[str] = []
        _, failure = attempt(partial(work, system, found), share * (deadline - time.thread_time()))
        if failure and failure.kind == "refused":
            found = [failure]
        elif failure:
            cause = ", to save time" if failure.kind == "cut short" else ""
            rest = "the rest is " if found else ""
            found.append(f"{title}: {rest}skipped here{cause}. Run `modelc analyse`.")
        lines += found
    return lines


def _r0_lines(system: Study, lines: list[str]) -> None:
    if system.model.infected and not system.equations.autonomous:
        lines.append("R0 may change in time: run `modelc analyse`.")
    elif system.model.infected:
        lines.append(f"R0 = {number(r0_value(system))} (not checked: run `modelc analyse`)")
        r0 = reproduction_number(system, sensitivities=False)
        is_formula = r0.expression is not None and not r0.expression.is_number
        formula = f"{text(r0.expression)} = " if is_formula else ""
        doubt = "" if r0.threshold else " (not a threshold: see `modelc analyse`)"
        lines[0] = f"R0 = {formula if len(formula) <= 70 else ''}{number(r0.value)}{doubt}"


def _equilibrium_lines(system: Study, lines: list[str]) -> None:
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
