"""R0 by the next-generation matrix (van den Driessche and Watmough, 2002), and its hypotheses."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from modelc.analysis.equilibrium import MAX_SHOWN, Verdict, noted, some, where
from modelc.analysis.r0.formulas import in_symbols
from modelc.analysis.stability import decide, is_differentiable
from modelc.analysis.stability.linearisation import linearise
from modelc.analysis.study import Study, kept, r0_stages
from modelc.document import Block, Grid, Heading, Line, Notation, Record, symbol
from modelc.document.wording import typeset
from modelc.equations.evaluation import Array, numeric
from modelc.equations.infections import (
    Entries,
    Outbreak,
    find_outbreak,
    in_outbreak,
    slopes,
    with_new,
    with_signs,
)
from modelc.equations.timeline import acting, between, recurring
from modelc.errors import UsageError
from modelc.features import SOLVABLE, Support
from modelc.limits import sympy_locked
from modelc.runtime.r0 import RECURRING, Reproduction, Stage, radius, wrong_signs
from modelc.spec import Model, t
from modelc.spec.lookup import Lookup

SUPPORT = Support("R0", SOLVABLE)  # It finds for itself whether the infection depends on t.
_MAX_PERIODS = 40
_FATES = {
    "stable": "a small infection dies out",
    "unstable": "a small infection grows",
    "marginal": "this is the threshold itself",
}


@dataclass(frozen=True)
class Period:
    """R0 between two switches or events. It is None where it is undefined."""

    start: float
    end: float
    value: float | None


@dataclass(frozen=True)
class ReproductionNumber(Record):
    """R0, the spectral radius of F V^-1. Where it is undefined, `value` is None and notes say why.

    Attributes:
        expression: R0 in terms of the parameters, if it has a closed form.
        disease_free: The state at which F and V are taken, as far as it settles.
        F: The Jacobian of the new infections by the `infected` states.
        V: The Jacobian of all other flows out of the infected states, less those into them.
        sensitivities: (p / R0) dR0/dp for each parameter p.
        threshold: Whether the hypotheses hold under which R0 > 1 means that an outbreak grows.
        periods: R0 over the span. The other fields speak of the first period.
        stability: That of the disease-free state within the infected states, if that applies.
        short: The expression as an author would write it, in terms of `names`.
    """

    value: float | None = None
    expression: sp.Expr | None = None
    infected: tuple[sp.Symbol, ...] = ()
    disease_free: Mapping[sp.Symbol, sp.Expr] = field(default_factory=Lookup)
    F: sp.ImmutableMatrix | None = None
    V: sp.ImmutableMatrix | None = None
    sensitivities: Mapping[sp.Symbol, float] = field(default_factory=Lookup)
    threshold: bool = False
    notes: tuple[str, ...] = ()
    periods: tuple[Period, ...] = ()
    stability: Verdict | None = None
    short: sp.Expr | None = None
    names: Mapping[sp.Symbol, sp.Expr] = field(default_factory=Lookup)

    def document(self) -> Iterator[Block]:
        yield Notation(self.disease_free)
        yield from describe_r0(self)
        yield from describe_sensitivities(self)


class Course(NamedTuple):
    """A model made ready for R0. It has no `stages` if its infection never changes in time."""

    system: Study
    outbreak: Outbreak
    stages: list[Stage]


@kept
def course(system: Study) -> Course:
    """Derive the ingredients of R0 and its periods, or raise a UsageError that says why not."""
    SUPPORT.require(system.model._features)
    changed = in_outbreak(system.model)
    ready = system if changed is system.model else Study.of(changed)
    outbreak = find_outbreak(ready)
    varies = outbreak.timed or acting(system.model)
    return Course(ready, outbreak, r0_stages(system.model) if varies else [])


def in_period(system: Study, period: int = 0, new: Entries | None = None) -> tuple[Study, Outbreak]:
    """Return the model and its outbreak as they are in one period, with `new` for F if given.

    The outbreak starts from the model's own initial state, in terms of the parameters.
    """
    system, outbreak, stages = course(system)
    if new is not None:
        outbreak = with_new(outbreak, new)
    if not -max(len(stages), 1) <= period < max(len(stages), 1):
        raise UsageError("R0 has fewer periods at these values.")
    if stages:
        system, outbreak = _held(system, outbreak, stages[period], stages[0])
    initial = dict(zip(system.x, system.initial, strict=True))
    start = tuple(value.xreplace(initial) for value in outbreak.start)
    return system, replace(outbreak, start=start)


def _held(system: Study, outbreak: Outbreak, stage: Stage, first: Stage) -> tuple[Study, Outbreak]:
    if stage.reason:
        raise UsageError(stage.reason)
    model = system.model
    pairs = zip(model.parameters.items(), stage.p.tolist(), strict=True)
    values = {p: new for (p, old), new in pairs if not np.isclose(new, float(old), 1e-15, 0)}
    moved = bool(values) or stage.healthy is not first.healthy
    initial = dict(zip(model.states, stage.healthy.tolist(), strict=True)) if moved else {}
    model = model.replace(parameters=values, initial=initial, events=())
    held = Study(model, tuple(between(f, model.parameters, stage.within) for f in system.sides))

    def then(entries: Mapping[Any, sp.Expr]) -> dict[Any, sp.Expr]:
        return {key: between(entry, held.values, stage.within) for key, entry in entries.items()}

    new, flows = (
        {k: x for k, x in then(m).items() if x != 0} for m in (outbreak.new, outbreak.flows)
    )
    rates, others = then(outbreak.rates), then(outbreak.others)
    return held, replace(outbreak, new=new, flows=flows, rates=rates, others=others)


@sympy_locked
def r0_value(model: Model | Study, period: int = 0, new: Entries | None = None) -> float:
    """Return the number R0 alone, quickly: in one of its periods, and with `new` for F if given.

    Raises:
        UsageError: If R0 is undefined.
    """
    system, outbreak = in_period(Study.of(model), period, new)
    return _value(system, _compile(system, outbreak), system.p)


def r0_function(model: Model | Study, period: int = 0) -> Callable[[Array], float]:
    """Return R0 as a function of all the parameters. It raises a UsageError where undefined."""
    system, outbreak = in_period(Study.of(model), period)
    method, states = _compile(system, outbreak), {}
    used = sp.Tuple(*outbreak.start, *outbreak.rates.values()).free_symbols
    settling = [symbol in used for symbol in system.equations.p]

    def value(p: Array) -> float:
        if (key := p[settling].tobytes()) not in states:
            states[key] = method.disease_free(system.y0, p)
        return radius(*method.evaluate(states[key], p))

    return value


def disease_free(model: Model | Study, period: int = 0) -> tuple[Study, Array]:
    """Return the model as it is in one period of R0, and its disease-free state."""
    system, outbreak = in_period(Study.of(model), period)
    return system, _widen(system, outbreak, matrices(model, period)[1])[1]


def matrices(model: Model | Study, period: int) -> tuple[Study, Array, Array, Array]:
    """Return the model in one period, the state at which F and V are taken, and those two."""
    system, outbreak = in_period(Study.of(model), period)
    method = _compile(system, outbreak)
    y = method.disease_free(system.y0, system.p)
    return system, y, *method.evaluate(y, system.p)


@sympy_locked
def reproduction_number(
    model: Model | Study, *, sensitivities: bool = True, period: int = 0, new: Entries | None = None
) -> ReproductionNumber:
    """Return R0 with its derivation. Its notes name each hypothesis that fails."""
    whole, stages = Study.of(model), []
    try:
        stages = course(whole).stages
        found = _derive(*in_period(whole, period, new), sensitivities)
    except UsageError as error:
        found = ReproductionNumber(infected=tuple(whole.model.infected), notes=(str(error),))
    periods = [Period(float(x.period.start), float(x.period.end), x.period.value) for x in stages]
    notes = list(found.notes)
    if len(stages) > 1:
        reasons = {x.reason: x.period.start for x in reversed(stages) if x.reason}
        notes = [note for note in notes if note not in reasons]
        notes += [f"In the period from t = {time:g}: {why}" for why, time in reasons.items()]
    if recurring(whole.model):
        found, notes = replace(found, threshold=False, stability=None), [RECURRING, *notes]
    elif len(periods) > 1 and not whole.settles:
        notes.append("The rates never stop changing, so no one period says how an outbreak ends.")
    return replace(
        found,
        periods=tuple(periods or [Period(*whole.model.t_span, found.value)]),
        notes=tuple(dict.fromkeys(notes)),
    )


def _derive(system: Study, outbreak: Outbreak, sensitivities: bool) -> ReproductionNumber:
    method = _compile(system, outbreak)
    y = method.disease_free(system.y0, system.p)
    new, flows = method.evaluate(y, system.p)
    value = radius(new, flows)
    shown, y = _widen(system, outbreak, y)
    failed = [wrong_signs(new, flows), *_failed_hypotheses(system, outbreak, y, value)]
    failed = [text for text in failed if text]
    formulas = in_symbols(system, outbreak, shown, y, value)

    def outward(formula: sp.Expr) -> sp.Expr:
        return system.equations.outward(with_signs(formula, system.values))

    def matrix(entries: Entries) -> sp.ImmutableMatrix:
        size, written = len(outbreak.infected), {k: outward(x) for k, x in entries.items()}
        return sp.ImmutableMatrix(sp.SparseMatrix(size, size, written))

    return ReproductionNumber(
        value=value,
        expression=None if formulas.expression is None else outward(formulas.expression),
        infected=tuple(system.model.infected),
        disease_free=Lookup((outward(x), outward(entry)) for x, entry in formulas.state.items()),
        F=matrix(outbreak.new),
        V=matrix(outbreak.flows),
        sensitivities=Lookup(_indices(system, outbreak, method, value) if sensitivities else ()),
        threshold=not failed,
        notes=(*failed, *_emptied(system, outbreak, y, value), *formulas.notes),
        stability=None if failed else _verdict(value),
        short=None if formulas.short is None else outward(formulas.short),
        names=Lookup((name, outward(entry)) for name, entry in formulas.names.items()),
    )


def _verdict(value: float) -> Verdict:
    """Return the verdict on small infections, which agrees with R0 if the hypotheses hold."""
    return "marginal" if abs(value - 1) <= 1e-9 else "unstable" if value > 1 else "stable"


def _compile(system: Study, outbreak: Outbreak) -> Reproduction:
    """Make the same object that a generated module holds."""
    x, p = system.x, system.equations.p

    def tables(*parts: Mapping[Any, sp.Expr]) -> Callable[[Array, Array], Any]:
        functions = [numeric(tuple(part.values()), x, p) for part in parts]
        return lambda y, values: tuple(
            dict(zip(part, function(y, values), strict=True))
            for part, function in zip(parts, functions, strict=True)
        )

    return Reproduction(
        infected=len(outbreak.infected),
        start=numeric(outbreak.start, x, p),
        uninfected=tables(outbreak.rates, slopes(system.equations, outbreak.rates)),
        matrices=tables(outbreak.new, outbreak.flows),
        operators=lambda _: system.weights.T,
    )


def _value(system: Study, method: Reproduction, p: Array) -> float:
    return radius(*method.evaluate(method.disease_free(system.y0, p), p))


def _widen(system: Study, outbreak: Outbreak, y: Array) -> tuple[Outbreak, Array]:
    """Let the states that R0 does not need settle too, if they do."""
    if outbreak.others and not any(rate.has(t) for rate in outbreak.others.values()):
        rates = dict(sorted((outbreak.rates | outbreak.others).items()))
        wide = replace(outbreak, rates=rates, others={})
        with suppress(UsageError):
            return wide, _compile(system, wide).disease_free(system.y0, system.p)
    return outbreak, y


def _failed_hypotheses(system: Study, outbreak: Outbreak, y: Array, value: float) -> Iterator[str]:
    """Check the hypotheses under which R0 is a threshold, and then the conclusion itself."""
    equations, states = system.equations, system.model.states
    if not equations.autonomous:
        yield "Other equations depend on t, so R0 was not checked against stability."
        return
    infected = list(outbreak.infected)
    healthy = [i for i in range(len(y)) if i not in infected and i not in outbreak.others]
    rates, sizes = (equations.rates(y, system.p, sizes=flag) for flag in (False, True))
    linear = linearise(system, y, whole=True)
    sizes += np.nan_to_num(abs(linear.jacobians).sum(axis=(0, 2))) * abs(y).max() * 1e-3
    if moving := [i for i in (*infected, *healthy) if not abs(rates[i]) <= 1e-9 * sizes[i]]:
        changes = ", ".join(f"{states[i].name} has the rate {rates[i]:.4g}" for i in moving[:4])
        yield (
            f"There is no true disease-free equilibrium: at the disease-free state {changes}. "
            "R0 is not a threshold."
        )
    if not (np.isfinite(linear.jacobians).all() and is_differentiable(system, y)):
        yield "The equations have no derivative at the disease-free state, so R0 was not checked."
        return
    feeding = abs(linear.jacobians).sum(axis=0)[infected].any(axis=0)
    if feeders := [states[i].name for i in healthy if feeding[i]]:
        yield (
            f"The infected states are fed by {', '.join(feeders)} even without infection. "
            "R0 ignores that route, and is not a threshold."
        )
    if (y < 0).any():
        yield "The disease-free state has a negative entry."
    if moving or feeders:
        return
    if decide(linear.part(healthy))[0] in ("unstable", "ill-posed"):
        yield "The disease-free state is unstable even without infection, whatever R0 is."
    verdict = decide(linear.part(infected))[0]
    if abs(value - 1) > 1e-9 and verdict != ("unstable" if value > 1 else "stable"):
        yield (
            f"R0 is {'above' if value > 1 else 'below'} 1, yet with these operators and delays the "
            f"verdict on small infections is: {verdict}. R0 is not a threshold."
        )


def _emptied(system: Study, outbreak: Outbreak, y: Array, value: float) -> Iterator[str]:
    """Explain an R0 of 0 that comes from the limit, as with vaccination and no births."""
    used = set().union(*(entry.free_symbols for entry in outbreak.new.values()))
    gone = (i for i in outbreak.rates if system.x[i] in used and y[i] == 0 < system.y0[i])
    if value == 0 and (names := ", ".join(system.model.states[i].name for i in gone)):
        yield (
            f"Without infection, nobody is left in {names} in the end. To judge an outbreak "
            "before then, give the spec a `disease_free` state."
        )


def _indices(
    system: Study, outbreak: Outbreak, method: Reproduction, value: float
) -> Iterator[tuple[sp.Symbol, float]]:
    """Yield d log R0 / d log p by central differences, wherever R0 is smooth in p."""
    parts = [*outbreak.new.values(), *outbreak.flows.values(), *outbreak.rates.values()]
    used = set().union(*(part.free_symbols for part in parts))
    used = used.union(
        *(outbreak.start[i].free_symbols for i, x in enumerate(system.x) if x in used)
    )
    step = 1e-5
    for k, parameter in enumerate(system.equations.p):
        if parameter in used and value > 0:
            change = step * (np.arange(len(system.p)) == k)
            with suppress(UsageError):
                up, down = (
                    _value(system, method, system.p * np.exp(d)) / value for d in (change, -change)
                )
                if abs(up + down - 2) < 1e-2 * step * (1 + abs(up - down) / step):
                    index = round(float(np.log(up / down)) / (2 * step), 8) + 0.0
                    yield system.equations.outward(parameter), index


def describe_r0(r0: ReproductionNumber | None) -> Iterator[Block]:
    """R0, and how it is derived."""
    if r0 is None:
        return
    yield Heading("Basic reproduction number")
    if len(r0.periods) > 1:
        yield from _periods(r0)
    if r0.value is None:
        yield from map(Line, r0.notes)
        return
    formula = r0.expression if r0.short is None else r0.short
    written = [] if formula is None or formula.is_Number else [formula, " = "]
    when = "In the first period, " if len(r0.periods) > 1 else ""
    yield Line([when, symbol("R0"), " = ", *written, r0.value])
    yield from where(r0.names)
    if formula is not None and has_own_r0(formula):
        yield Line(["On the right, ", symbol("R0"), " is the model's parameter of that name."])
    yield from noted(r0.notes)
    if r0.F is None or r0.V is None:
        return
    named = {value: name for name, value in r0.names.items()}
    at_rest = {x: named[value] for x, value in r0.disease_free.items() if value in named}
    values = (
        (x, value.xreplace(named)) for x, value in r0.disease_free.items() if not value.is_zero
    )
    state = some([x, " = ", named.get(value, value)] for x, value in values)
    yield Line(["Infected states: ", some(r0.infected)])
    yield Line(["Disease-free state: ", state, ", the others 0" if state else "all 0"])
    if r0.stability:
        yield Line(f"Within the infected states it is {r0.stability}: {_FATES[r0.stability]}.")
    if len(r0.infected) <= MAX_SHOWN / 2:
        yield Line(["New infections, ", symbol("F"), " = ", r0.F.xreplace(at_rest).xreplace(named)])
        yield Line(["Other flows, ", symbol("V"), " = ", r0.V.xreplace(at_rest).xreplace(named)])


def has_own_r0(formula: sp.Expr) -> bool:
    """Say whether a formula holds a parameter that is itself written as R0."""
    return any(symbol(x.name).latex == symbol("R0").latex for x in formula.free_symbols)


def _periods(r0: ReproductionNumber) -> Iterator[Block]:
    rows = [(x.start, x.end, "undefined" if x.value is None else x.value) for x in r0.periods]
    yield Grid([("from", "to", symbol("R0")), *rows[:_MAX_PERIODS]])
    if len(rows) > _MAX_PERIODS:
        yield Line(f"The record and the JSON have all {len(rows)} periods.")


def ranked_indices(r0: ReproductionNumber | None) -> dict[sp.Symbol, float]:
    """Return the sensitivity indices that are not 0, the largest first."""
    indices = [entry for entry in (r0.sensitivities if r0 else {}).items() if abs(entry[1]) > 1e-9]
    return dict(sorted(indices, key=lambda entry: -abs(round(entry[1], 6))))


def describe_sensitivities(r0: ReproductionNumber | None) -> Iterator[Block]:
    """The sensitivity indices of R0."""
    if indices := ranked_indices(r0):
        yield Heading(["Sensitivity of ", symbol("R0")])
        rows = (
            (p, typeset(f"{x:+{'.4f' if abs(x) > 1e-3 else '.2e'}}")) for p, x in indices.items()
        )
        yield Grid([("parameter", "sensitivity index"), *rows])
