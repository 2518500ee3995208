"""The checks that a model makes sense, and warnings about a valid one. None compiles anything."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef
from sympy.functions.special.bessel import BesselBase

from modelc.algebra.numbers import substitute
from modelc.arguments import as_float, name_of
from modelc.errors import SpecError, suggest, warn
from modelc.spec.entries import levels, place, shared_name
from modelc.spec.events import Event
from modelc.spec.expressions import delayed, is_supported, t
from modelc.spec.interpolation import Interpolated
from modelc.spec.operators import Derivative, FractalFractional, Operator


@dataclass(frozen=True)
class _Entry:
    """One expression of a model: where it stands, and what it may depend on."""

    field: str
    key: object
    title: str
    expression: sp.Expr
    may_use_time: bool = False
    may_use_states: bool = False

    @cached_property
    def parts(self) -> dict[type, list[Any]]:
        """All that the expression is made of, by class and outermost first."""
        found: dict[type, list[Any]] = {}
        for level in levels(self.expression):
            for part in level:
                found.setdefault(type(part), []).append(part)
        return found

    def atoms(self, *kinds: type) -> list[Any]:
        return [x for kind, parts in self.parts.items() if issubclass(kind, kinds) for x in parts]

    def error(self, problem: str, remedy: str) -> SpecError:
        return SpecError(f"{self.title} {problem}.", remedy, place(self.field, self.key))


def validate(fields: Mapping[str, Any]) -> None:
    """Raise a SpecError for the first mistake in a model's fields."""
    states = {left.name: left.state for left in fields["equations"]}
    parameters = {symbol.name: symbol for symbol in (*fields["parameters"], *fields["derived"])}
    _check_names(fields, states)
    for entry in (entries := list(_entries(fields))):
        _check_functions(entry)
        _check_special_arguments(entry, states)
        _check_symbols(entry, states, parameters)
        _check_tables(entry, states)
    validate_values(fields, entries)
    _check_constants(fields)


def validate_values(fields: Mapping[str, Any], entries: Iterable[_Entry] = ()) -> None:
    """Make those of the checks that depend on the values of the parameters."""
    values = {symbol: sp.sympify(value) for symbol, value in fields["parameters"].items()}
    for entry in entries or _entries(fields):
        _check_delays(entry, values)
        if entry.field in ("initial", "initial_slope"):
            _number(entry, entry.expression, values)
    for left in fields["equations"]:
        _check_operator(left, fields, values)
    for event in fields["events"]:
        _check_event(event, {t, *(left.state for left in fields["equations"])}, values)


def _entries(fields: Mapping[str, Any]) -> Iterator[_Entry]:
    for left, right in fields["equations"].items():
        yield _Entry("equations", left, f"The equation for {left.name}", right, True, True)
        arguments = {**vars(_plain(left.operator)), **vars(left.operator)}
        for name, value in {"dimension": left.dimension, **arguments}.items():
            if not isinstance(value, Operator):
                yield _Entry("equations", left, f"The {name} of {left.name}", value)
    for field, title, *freedom in (
        ("initial", "The initial value of"),
        ("initial_slope", "The initial slope of"),
        ("disease_free", "The disease-free value of"),
        ("history", "The history of", True),
        ("outputs", "The output", True, True),
        ("new_infections", "The new-infection term of", True, True),
    ):
        for key, value in fields[field].items():
            yield _Entry(field, key, f"{title} {name_of(key)}", value, *freedom)
    for event in fields["events"]:
        for time in (*event.at, *([] if event.every is None else [event.every])):
            yield _Entry("events", event, f"The timing of {event.title}", time)
        if event.when is not None:
            yield _Entry("events", event, f"The condition of {event.title}", event.when, True, True)
        for key, value in event.set.items():
            yield _Entry("events", event, f"The new {key} in {event.title}", value, True, True)
    for title, value, varies in fields["objective"].parts() if fields["objective"] else ():
        yield _Entry("objective", "", title, value, varies, varies)


def _plain(operator: Operator) -> Operator:
    return operator.operator if isinstance(operator, FractalFractional) else operator


def _check_names(fields: Mapping[str, Any], states: Mapping[str, sp.Symbol]) -> None:
    for symbol in (*fields["parameters"], *fields["derived"]):
        if states.get(symbol.name, symbol) != symbol:
            raise shared_name(symbol, place("parameters", symbol))
        if symbol.name in states:
            raise SpecError(
                f"{symbol} is both a state and a parameter.",
                "Move its value to `initial`, or give one of the two another name.",
                place("parameters", symbol),
            )
    for name in fields["outputs"]:
        if name in states or name == "t":
            problem = f"The output {name!r} has the name of {'time' if name == 't' else 'a state'}."
            raise SpecError(problem, "Give it another name.", place("outputs", name))
    for name in states:
        if name not in fields["initial"]:
            problem = f"The state {name} has no initial value."
            raise SpecError(problem, f"Add {name} to `initial`.", place("initial", name))
    for state in fields["new_infections"]:
        if state not in fields["infected"]:
            problem = f"`new_infections` names {state}, which is not in `infected`."
            raise SpecError(problem, "Add it to `infected`.", place("new_infections", state))


def _check_functions(entry: _Entry) -> None:
    for number in entry.atoms(sp.Rational, sp.Float):
        if not math.isfinite(as_float(number)):
            raise entry.error("holds a number beyond floating point", "Rescale the model.")
    part = next((first for first, *_ in entry.parts.values() if not is_supported(first)), None)
    if part is None:
        return
    if part is sp.I:
        remedy = 'sympy.I is the imaginary unit. For a state, write I = sympy.Symbol("I").'
        raise entry.error("is complex", remedy)
    if part.is_Atom:
        raise entry.error(
            f"holds {part}, which is not a finite number",
            "Look for a division by 0, or an infinite bound.",
        )
    remedy = "Write it with the functions that the spec reference lists."
    if isinstance(part, AppliedUndef):
        remedy = (
            "Only a state with an equation can be written x(t) or x(t - tau). "
            "For a function that is given by its values, use interpolated(times, values)."
        )
    elif isinstance(part, sp.Derivative):
        remedy = "A derivative stands only on the left. Use its right side, or make it a state."
    elif isinstance(part, sp.Sum | sp.Product):
        remedy = "Its limits must be whole numbers, and not far apart."
    elif isinstance(part, sp.DiracDelta | sp.KroneckerDelta):
        remedy = "Write an impulse as an event: Event(at=time, set={x: x + size})."
    raise entry.error(f"uses the unsupported function {type(part).__name__}", remedy)


def _check_special_arguments(entry: _Entry, states: Mapping[str, sp.Symbol]) -> None:
    if any(len(call.args) > 1 for call in entry.atoms(sp.LambertW)):
        raise entry.error("uses another branch of LambertW", "Only the principal one is supported.")
    for call in entry.atoms(BesselBase, sp.polygamma, sp.lowergamma, sp.uppergamma):
        if any(symbol.name in states for symbol in call.args[0].free_symbols):
            problem = f"has a state in the order of {type(call).__name__}"
            raise entry.error(problem, "Only its last argument may depend on the states.")


def _check_symbols(
    entry: _Entry, states: Mapping[str, sp.Symbol], parameters: Mapping[str, sp.Symbol]
) -> None:
    for symbol in sorted(set(entry.atoms(sp.Symbol)), key=name_of):
        name = symbol.name
        if (name == "t" and not entry.may_use_time) or (
            name in states and not entry.may_use_states
        ):
            allowed = "t and parameters" if entry.may_use_time else "parameters"
            raise entry.error(f"depends on {name}", f"It may depend on {allowed} only.")
        known = t if name == "t" else states.get(name, parameters.get(name))
        if known is None:
            near = suggest(name, [*parameters, *states])
            remedy = f"{near}Add {name} to `parameters`, or give it an equation."
            raise entry.error(f"uses {name}, which has no value", remedy)
        if known != symbol:
            raise shared_name(symbol, place(entry.field, entry.key))


def _check_delays(entry: _Entry, values: Mapping[sp.Symbol, sp.Expr]) -> None:
    for term in sorted(entry.atoms(delayed), key=str):
        delay = term.args[1]
        if not entry.may_use_states:
            raise entry.error("uses a delay", "Only equations, outputs, `when` and `set` can.")
        if varying := sorted(map(name_of, (x for x in delay.free_symbols if x not in values))):
            raise entry.error(
                f"has the delay {delay}, which depends on {varying[0]}",
                "Time- and state-dependent delays are not supported: use parameters only.",
            )
        if _number(entry, delay, values) < 0:
            problem = f"has the negative delay {delay} = {_number(entry, delay, values):g}"
            raise entry.error(problem, "delayed(x, tau) is x(t - tau), and needs tau >= 0.")


def _check_tables(entry: _Entry, states: Mapping[str, sp.Symbol]) -> None:
    for call in entry.atoms(Interpolated):
        time = call.args[0]
        linear = time.is_polynomial(t) and not time.diff(t).has(t)
        if not linear or any(symbol.name in states for symbol in time.free_symbols):
            raise entry.error(
                f"reads an interpolated table at {time}",
                "It can be read at a * t + b, where a and b are constant. "
                'For a cycle, use outside="repeat".',
            )


def _check_operator(left: Any, fields: Mapping[str, Any], values: Mapping[Any, Any]) -> None:
    operator = _plain(left.operator)
    entry = _Entry("equations", left, f"The operator of {left.name}", operator.order)
    order = _number(entry, operator.order, values)
    if not 0 < order <= operator.max_order:
        raise entry.error(
            f"has the order {_spell(operator.order, order)}, which is out of range",
            f"{type(operator).__name__} needs 0 < order <= {operator.max_order}.",
        )
    if _number(entry, operator.c1, values) <= 0:
        raise entry.error("has a negative normalisation", "Give a positive one.")
    if _number(entry, getattr(left.operator, "dimension", left.dimension), values) <= 0:
        raise entry.error("has a dimension that is not positive", "Give a positive one.")
    if order > 1 and left not in fields["initial_slope"]:
        raise entry.error(
            f"has the order {_spell(operator.order, order)}, so it needs an initial slope",
            f"Add initial_slope={{{left.name}: ...}}, the value of its derivative at the start.",
        )


def _check_event(event: Event, moving: set[sp.Symbol], values: Mapping[sp.Symbol, sp.Expr]) -> None:
    entry = _Entry("events", event, f"The timing of {event.title}", sp.S.Zero)
    for time in event.at:
        _number(entry, time, values)
    if event.every is not None and (period := _number(entry, event.every, values)) <= 0:
        raise event.error(f"has the period {_spell(event.every, period)}", "Give a positive one.")
    equalities = () if event.when is None else event.when.atoms(sp.Eq, sp.Ne)
    if any(part.free_symbols & moving for part in equalities):
        raise event.error(
            "waits for an equality, which a solver would step over",
            "Write the crossing with < or >, or give a time as `at`.",
        )


def _check_constants(fields: Mapping[str, Any]) -> None:
    """Refuse an event that sets a parameter on which something fixed for the whole run depends."""
    setters = {key: event for event in fields["events"] for key in event.set}
    setters = {key: event for key, event in setters.items() if key in fields["parameters"]}
    for entry in _entries(fields) if setters else ():
        fixed = entry.field in ("equations", "events", "history") and not entry.may_use_states
        parts = [entry.expression] if fixed else entry.atoms(delayed, Interpolated)
        for symbol in sorted({s for part in parts for s in part.free_symbols}, key=name_of):
            if symbol in setters:
                raise entry.error(
                    f"uses {symbol}{'' if fixed else ' in a delay or a table'}, which "
                    f"{setters[symbol].title} sets",
                    "Operators, delays, tables, histories and the times of events are fixed. "
                    "Use another parameter there. For a time that moves, write when=t > ...",
                )


def _spell(expression: sp.Expr, value: float) -> str:
    return f"{value:g}" if expression.is_number else f"{expression} = {value:g}"


def _number(entry: _Entry, expression: sp.Expr, values: Mapping[sp.Symbol, sp.Expr]) -> float:
    value = as_float(substitute(expression, values))
    if not math.isfinite(value):
        problem = f"holds {expression}, which is not a finite real number at these parameters"
        raise entry.error(problem, "Change it, or the parameters that it uses.")
    return value


_MAY_REST = (
    sp.floor,
    sp.ceiling,
    sp.sign,
    sp.Heaviside,
    sp.Piecewise,
    sp.Min,
    sp.Max,
    Interpolated,
)


def warn_of_instants(equations: Mapping[Derivative, sp.Expr]) -> None:
    """Warn of a dose written as a term that is on for one instant, and show its event."""
    doses: dict[sp.Eq, dict[Derivative, sp.Expr]] = {}
    for left, side in equations.items():
        for test in sorted(side.atoms(sp.Eq, sp.Ne), key=str):
            instant = sp.Eq(*test.args, evaluate=False)
            if _is_instant(instant) and not _mends_a_gap(side, test):
                on, off = (side.xreplace({test: truth}) for truth in (sp.true, sp.false))
                doses.setdefault(instant, {})[left] = on - off if test == instant else off - on
    for instant, sizes in doses.items():
        changes = ", ".join(f"{left.name}: {left.state + size}" for left, size in sizes.items())
        where = next(iter(sizes)).location
        line = f"{where.file}:{where.line}: " if where else ""
        warn(
            f"{line}{instant} holds only for an instant, so the term that it switches has no "
            f"effect. For a dose, write events=[Event({_timing(instant)}, set={{{changes}}})].",
            stacklevel=4,
        )


def _is_instant(test: sp.Eq) -> bool:
    gap = test.lhs - test.rhs
    return bool(gap.xreplace({part: sp.Dummy() for part in gap.atoms(*_MAY_REST)}).has(t))


def _root(gap: sp.Expr) -> sp.Expr | None:
    """Return the time at which `gap` is 0, if it is linear in t."""
    if not gap.is_polynomial(t) or (slope := gap.diff(t)).has(t):
        return None
    return -gap.subs(t, 0) / slope


def _mends_a_gap(side: sp.Expr, test: sp.Rel) -> bool:
    """Whether the test gives a value where the formula has none, as sin(t) / t has none at 0."""
    time, usual = _root(test.lhs - test.rhs), side.xreplace({test: sp.S(isinstance(test, sp.Ne))})
    return time is not None and usual.subs(t, time).has(sp.nan, sp.zoo)


def _timing(instant: sp.Eq) -> str:
    gap = instant.lhs - instant.rhs
    for cycle in gap.atoms(sp.Mod):
        phase = cycle.args[0]
        first = _root(gap.xreplace({cycle: phase}))
        if first is not None and phase.diff(t) == 1:
            return f"at={first}, every={cycle.args[1]}"
    time = _root(gap)
    return f"when={instant.lhs} > {instant.rhs}" if time is None else f"at={time}"
