"""R0 by the next-generation matrix (van den Driessche and Watmough, 2002), and its hypotheses."""

import functools
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from modelc.analysis import runs
from modelc.analysis.evaluation import Array, numeric
from modelc.analysis.r0.flows import in_outbreak, with_signs
from modelc.analysis.r0.formulas import in_symbols
from modelc.analysis.r0.infections import Entries, Outbreak, find_outbreak, slopes, with_new
from modelc.analysis.records import Period, ReproductionNumber, Verdict
from modelc.analysis.stability.linearisation import linearise
from modelc.analysis.stability.local import decide, is_differentiable
from modelc.analysis.study import AnyModel, PreparedModel, prepare
from modelc.analysis.timeline import acting, between, recurring
from modelc.errors import UsageError
from modelc.limits import in_turn
from modelc.runtime.r0 import RECURRING, Reproduction, Stage, radius, wrong_signs
from modelc.spec import t
from modelc.spec.lookup import Lookup


class Course(NamedTuple):
    """A model made ready for R0. It has no `stages` if its infection never changes in time."""

    system: PreparedModel
    outbreak: Outbreak
    stages: list[Stage]


@functools.lru_cache(maxsize=4)
def course(system: PreparedModel) -> Course:
    """Derive the ingredients of R0 and its periods, or raise a UsageError that says why not."""
    changed = in_outbreak(system.model)
    ready = system if changed is system.model else prepare(changed)
    outbreak = find_outbreak(ready)
    varies = outbreak.timed or acting(system.model)
    return Course(ready, outbreak, runs.stages(system.model) if varies else [])


def in_period(
    system: PreparedModel, period: int = 0, new: Entries | None = None
) -> tuple[PreparedModel, Outbreak]:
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


def _held(
    system: PreparedModel, outbreak: Outbreak, stage: Stage, first: Stage
) -> tuple[PreparedModel, Outbreak]:
    if stage.reason:
        raise UsageError(stage.reason)
    model = system.model
    pairs = zip(model.parameters.items(), stage.p.tolist(), strict=True)
    values = {p: new for (p, old), new in pairs if not np.isclose(new, float(old), 1e-15, 0)}
    moved = bool(values) or stage.healthy is not first.healthy
    initial = dict(zip(model.states, stage.healthy.tolist(), strict=True)) if moved else {}
    model = model.replace(parameters=values, initial=initial, events=())
    held = PreparedModel(
        model, tuple(between(f, model.parameters, stage.within) for f in system.sides)
    )

    def then(entries: Mapping[Any, sp.Expr]) -> dict[Any, sp.Expr]:
        return {key: between(entry, held.values, stage.within) for key, entry in entries.items()}

    new, flows = (
        {k: x for k, x in then(m).items() if x != 0} for m in (outbreak.new, outbreak.flows)
    )
    rates, others = then(outbreak.rates), then(outbreak.others)
    return held, replace(outbreak, new=new, flows=flows, rates=rates, others=others)


@in_turn
def r0_value(model: AnyModel, period: int = 0, new: Entries | None = None) -> float:
    """Return the number R0 alone, quickly: in one of its periods, and with `new` for F if given.

    Raises:
        UsageError: If R0 is undefined.
    """
    system, outbreak = in_period(prepare(model), period, new)
    return _value(system, _compile(system, outbreak), system.p)


def r0_function(model: AnyModel, period: int = 0) -> Callable[[Array], float]:
    """Return R0 as a function of all the parameters. It raises a UsageError where undefined."""
    system, outbreak = in_period(prepare(model), period)
    method, states = _compile(system, outbreak), {}
    used = sp.Tuple(*outbreak.start, *outbreak.rates.values()).free_symbols
    settling = [symbol in used for symbol in system.equations.p]

    def value(p: Array) -> float:
        if (key := p[settling].tobytes()) not in states:
            states[key] = method.disease_free(system.y0, p)
        return radius(*method.evaluate(states[key], p))

    return value


def disease_free(model: AnyModel, period: int = 0) -> tuple[PreparedModel, Array]:
    """Return the model as it is in one period of R0, and its disease-free state."""
    system, outbreak = in_period(prepare(model), period)
    return system, _widen(system, outbreak, matrices(model, period)[1])[1]


def matrices(model: AnyModel, period: int) -> tuple[PreparedModel, Array, Array, Array]:
    """Return the model in one period, the state at which F and V are taken, and those two."""
    system, outbreak = in_period(prepare(model), period)
    method = _compile(system, outbreak)
    y = method.disease_free(system.y0, system.p)
    return system, y, *method.evaluate(y, system.p)


@in_turn
def reproduction_number(
    model: AnyModel, *, sensitivities: bool = True, period: int = 0, new: Entries | None = None
) -> ReproductionNumber:
    """Return R0 with its derivation and its doubts. If it is undefined, the notes say why."""
    whole, stages = prepare(model), []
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


def _derive(system: PreparedModel, outbreak: Outbreak, sensitivities: bool) -> ReproductionNumber:
    method = _compile(system, outbreak)
    y = method.disease_free(system.y0, system.p)
    new, flows = method.evaluate(y, system.p)
    value = radius(new, flows)
    shown, y = _widen(system, outbreak, y)
    doubts = [wrong_signs(new, flows), *_doubts(system, outbreak, y, value)]
    doubts = [doubt for doubt in doubts if doubt]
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
        threshold=not doubts,
        notes=(*doubts, *_emptied(system, outbreak, y, value), *formulas.notes),
        stability=None if doubts else _verdict(value),
        short=None if formulas.short is None else outward(formulas.short),
        names=Lookup((name, outward(entry)) for name, entry in formulas.names.items()),
    )


def _verdict(value: float) -> Verdict:
    """Return the verdict on small infections, which `_doubts` has found to agree with R0."""
    return "marginal" if abs(value - 1) <= 1e-9 else "unstable" if value > 1 else "stable"


def _compile(system: PreparedModel, outbreak: Outbreak) -> Reproduction:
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
    )


def _value(system: PreparedModel, method: Reproduction, p: Array) -> float:
    return radius(*method.evaluate(method.disease_free(system.y0, p), p))


def _widen(system: PreparedModel, outbreak: Outbreak, y: Array) -> tuple[Outbreak, Array]:
    """Let the states that R0 does not need settle too, if they do."""
    if outbreak.others and not any(rate.has(t) for rate in outbreak.others.values()):
        rates = dict(sorted((outbreak.rates | outbreak.others).items()))
        wide = replace(outbreak, rates=rates, others={})
        with suppress(UsageError):
            return wide, _compile(system, wide).disease_free(system.y0, system.p)
    return outbreak, y


def _doubts(system: PreparedModel, outbreak: Outbreak, y: Array, value: float) -> Iterator[str]:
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


def _emptied(system: PreparedModel, outbreak: Outbreak, y: Array, value: float) -> Iterator[str]:
    """Explain an R0 of 0 that comes from the limit, as with vaccination and no births."""
    used = set().union(*(entry.free_symbols for entry in outbreak.new.values()))
    gone = (i for i in outbreak.rates if system.x[i] in used and y[i] == 0 < system.y0[i])
    if value == 0 and (names := ", ".join(system.model.states[i].name for i in gone)):
        yield (
            f"Without infection, nobody is left in {names} in the end. To judge an outbreak "
            "before then, give the spec a `disease_free` state."
        )


def _indices(
    system: PreparedModel, outbreak: Outbreak, method: Reproduction, value: float
) -> Iterator[tuple[sp.Symbol, float]]:
    """Yield d log R0 / d log p by central differences, wherever R0 is smooth in p."""
    parts = [*outbreak.new.values(), *outbreak.flows.values(), *outbreak.rates.values()]
    used = set().union(*(part.free_symbols for part in parts))
    used = used.union(
        *(outbreak.start[i].free_symbols for i, x in enumerate(system.x) if x in used)
    )
    step = 1e-5
    for k, symbol in enumerate(system.equations.p):
        if symbol in used and value > 0:
            change = step * (np.arange(len(system.p)) == k)
            with suppress(UsageError):
                up, down = (
                    _value(system, method, system.p * np.exp(d)) / value for d in (change, -change)
                )
                if abs(up + down - 2) < 1e-2 * step * (1 + abs(up - down) / step):
                    index = round(float(np.log(up / down)) / (2 * step), 8) + 0.0
                    yield system.equations.outward(symbol), index
