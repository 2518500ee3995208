"""Turning what a user passed to `Model` into read-only tables of sympy objects."""

import dataclasses
import graphlib
import itertools
import math
from collections.abc import Collection, Iterable, Mapping
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef

from modelc.algebra.numbers import substitute
from modelc.arguments import as_float, derived_is_set, is_range, name_of
from modelc.errors import SpecError, suggest
from modelc.spec.entries import levels, place, read_expression, shared_name, tidied, too_large
from modelc.spec.events import Event
from modelc.spec.expressions import as_symbol, in_symbols
from modelc.spec.locations import caller
from modelc.spec.lookup import Lookup
from modelc.spec.objective import read_objective
from modelc.spec.operators import Caputo, Derivative, Ordinary

_MAX_NODES = 100_000  # In a derived parameter, once those that it uses are put in.


def read_parameters(given: Mapping[Any, Any], states: Collection[str]) -> Lookup[sp.Symbol, Any]:
    """Return each parameter's number or formula."""
    found: dict[str, tuple[sp.Symbol, Any]] = {}
    for key, value in given.items():
        symbol = as_symbol(key)
        if not isinstance(symbol, sp.Symbol) or symbol.name == "t":
            raise SpecError(
                f"{key!r} cannot be a parameter.",
                "A parameter is a sympy symbol other than t, which is time.",
                place("parameters", key),
            )
        if symbol.name in found:
            raise shared_name(symbol, place("parameters", symbol))
        if isinstance(value, sp.Expr):
            value = read_expression(value, "parameters", symbol, states)
        if not _is_formula(value):
            check_value(symbol, value)
        found[symbol.name] = symbol, value if type(value) in (int, float) else sp.sympify(value)
    return Lookup(found.values())


def split_parameters(
    parameters: Lookup[sp.Symbol, Any], states: Collection[str]
) -> tuple[Lookup[sp.Symbol, Any], Lookup[sp.Symbol, sp.Expr]]:
    """Return the free parameters, and each derived one as an expression in those."""
    formulas = {symbol: value for symbol, value in parameters.items() if _is_formula(value)}
    free = Lookup(entry for entry in parameters.items() if entry[0] not in formulas)
    values = {symbol: sp.sympify(value) for symbol, value in free.items()} if formulas else {}
    derived: dict[sp.Symbol, sp.Expr] = {}
    sizes: dict[sp.Symbol, int] = {}
    for symbol in _in_order(formulas, parameters, states):
        sizes[symbol] = sum(sizes.get(part, 1) for part in sp.preorder_traversal(formulas[symbol]))
        if sizes[symbol] > _MAX_NODES:
            raise too_large("parameters", symbol)
        derived[symbol] = tidied(formulas[symbol].xreplace(derived), "parameters", symbol, states)
        check_value(symbol, substitute(derived[symbol], values))
    return free, Lookup((symbol, derived[symbol]) for symbol in formulas)


def _is_formula(value: Any) -> bool:
    return isinstance(value, sp.Expr) and bool(value.free_symbols)


def _in_order(
    formulas: Mapping[sp.Symbol, sp.Expr], parameters: Lookup[Any, Any], states: Collection[str]
) -> list[sp.Symbol]:
    """Return the derived parameters, each after those that it uses."""
    uses = {symbol: sorted(value.free_symbols, key=name_of) for symbol, value in formulas.items()}
    known = set(parameters)
    for symbol, others in uses.items():
        for other in (other for other in others if other not in known):
            where = place("parameters", symbol)
            if other in parameters:
                raise shared_name(other, where)
            if other.name == "t" or other.name in states:
                raise SpecError(
                    f"The parameter {symbol} depends on {other}, but a parameter is constant.",
                    "Keep the expression in a Python variable, and use that in the equations.",
                    where,
                )
            remedy = f"{suggest(other.name, map(name_of, parameters))}Add it to `parameters`."
            raise SpecError(
                f"The parameter {symbol} uses {other}, which has no value.", remedy, where
            )
    try:
        return [x for x in graphlib.TopologicalSorter(uses).static_order() if x in formulas]
    except graphlib.CycleError as error:
        circle = error.args[1][::-1]
        problem = f"Parameters are derived in a circle: {' from '.join(map(name_of, circle))}."
        raise SpecError(problem, "Give one a number.", place("parameters", circle[0])) from None


def check_value(symbol: sp.Symbol, value: Any) -> None:
    number = as_float(value)
    if not math.isfinite(number):
        problem = f"The parameter {symbol} is {value!r}."
        raise SpecError(problem, "Give a finite real number.", place("parameters", symbol))
    broken = (
        (symbol.is_nonnegative and number < 0)
        or (symbol.is_nonpositive and number > 0)
        or (symbol.is_integer and not number.is_integer())
    )
    if broken:
        raise SpecError(
            f"The parameter {symbol} is {number:g}, against the assumptions of its symbol.",
            "sympy has simplified the equations by them. Drop the assumption, or change the value.",
            place("parameters", symbol),
        )


MAX_STATES = 10_000
MAX_COUPLINGS = 1_000_000  # Of an equation to a state: the entries of the Jacobian.
MAX_EVENTS, MAX_EVENT_TIMES = 10_000, 100_000
BY_STATE = ("initial", "initial_slope", "history", "new_infections", "disease_free")

Symbols = Lookup[sp.Symbol, sp.Symbol]


def read_fields(given: Mapping[str, Any]) -> dict[str, Any]:
    """Return a model's fields as they are written, refusing those of the wrong shape.

    `parameters` holds the formulas of derived ones. `free` and `derived` hold the two kinds apart.
    """
    equations = _equations(keyed_equations(given["equations"]))
    states = Lookup((left.state, left.state) for left in equations)
    parameters = read_parameters(_mapping(given, "parameters"), states)
    free, derived = split_parameters(parameters, states)
    fields: dict[str, Any] = {
        "equations": equations,
        "parameters": parameters,
        "free": free,
        "derived": derived,
        "t_span": _time_span(given["t_span"]),
        "infected": tuple(
            dict.fromkeys(_state(x, states, "infected") for x in _sequence(given, "infected"))
        ),
        "claims": _sequence(given, "claims"),
        "description": str(given["description"] or ""),
        "outputs": Lookup(
            (name_of(name), read_expression(value, "outputs", name, states))
            for name, value in _mapping(given, "outputs").items()
        ),
    }
    for field in BY_STATE:
        start = fields["t_span"][0] if field.startswith("initial") else math.nan
        fields[field] = Lookup(
            (_state(x, states, field, start), read_expression(value, field, x, states))
            for x, value in _mapping(given, field).items()
        )
    symbols = Lookup((symbol, symbol) for symbol in (*states, *parameters))
    fields["events"] = tuple(
        _event(event, states, symbols, derived) for event in _named(_sequence(given, "events"))
    )
    fields["objective"] = read_objective(given["objective"], fields)
    fields["meanings"] = _meanings(_mapping(given, "meanings"), [*fields["outputs"], *symbols])
    return fields


def keyed_equations(given: Any) -> Mapping[Any, Any]:
    """Take a list of sympy's Eq as a dict, and its derivatives by t as those of modelc."""
    if isinstance(given, list | tuple) and all(isinstance(entry, sp.Eq) for entry in given):
        entries = [entry.args for entry in given]
    else:
        entries = list(_mapping({"equations": given}, "equations").items())
    return {_left_side(left): right for left, right in entries}


def _left_side(left: Any) -> Any:
    if not isinstance(left, sp.Derivative) or set(map(name_of, left.variables)) != {"t"}:
        return left
    operator = Ordinary() if left.derivative_count == 1 else Caputo(left.derivative_count)
    return Derivative(operator, operator(left.expr).state, caller("equations", name_of(left.expr)))


def _mapping(given: Mapping[str, Any], field: str) -> Mapping[Any, Any]:
    value = {} if given[field] is None else given[field]
    if not isinstance(value, Mapping):
        problem = f"`{field}` is a {type(value).__name__}."
        raise SpecError(problem, "Write it as a dict: {key: value, ...}.", caller(field))
    return value


def _sequence(given: Mapping[str, Any], field: str) -> tuple[Any, ...]:
    value = () if given[field] is None else given[field]
    if isinstance(value, str | sp.IndexedBase) or not isinstance(value, Iterable):
        raise SpecError(f"`{field}` is not a list.", "Put it in square brackets.", caller(field))
    return tuple(sorted(value, key=str) if isinstance(value, set | frozenset) else value)


def _refuse_dense(sides: Iterable[Any], states: set[str]) -> None:
    """Count before anything else is done to the equations, and only as far as the limit."""
    if len(states) ** 2 <= MAX_COUPLINGS:
        return
    count = 0
    for side in (side for side in sides if isinstance(side, sp.Basic)):
        symbols = (part for level in levels(side) for part in level if isinstance(part, sp.Symbol))
        if (count := count + len({x.name for x in symbols} & states)) > MAX_COUPLINGS:
            raise SpecError(
                f"The Jacobian has over {MAX_COUPLINGS:,} entries, which is the limit.",
                "Use fewer states, or couple each to fewer others.",
                caller("equations"),
            )


def _equations(given: Mapping[Any, Any]) -> Lookup[Derivative, sp.Expr]:
    if not 1 <= len(given) <= MAX_STATES:
        problem = f"The model has {len(given)} equations."
        raise SpecError(problem, f"modelc takes from 1 to {MAX_STATES:,}.", caller("equations"))
    states: set[str] = set()
    for left in given:
        if not isinstance(left, Derivative):
            raise SpecError(
                f"The left side {left} is not a derivative.",
                "Apply an operator to the state: D = Caputo(alpha), then {D(x): ...}.",
                place("equations", left),
            )
        if left.name in states:
            raise SpecError(
                f"The state {left.name} has two equations.",
                "Add their right sides, or give one of the states another name.",
                left.location,
            )
        states.add(left.name)
    _refuse_dense(given.values(), states)
    return Lookup(
        (
            left.rewritten(lambda part: in_symbols(part, states)),
            read_expression(right, "equations", left, states),
        )
        for left, right in given.items()
    )


def _named(given: tuple[Any, ...]) -> Iterable[Event]:
    """Check the list of events, and give each a name."""
    for event in given:
        if not isinstance(event, Event):
            problem = f"`events` holds a {type(event).__name__}."
            raise SpecError(problem, "Write each as Event(at=..., set={...}).", caller("events"))
    if len(given) > MAX_EVENTS or sum(len(event.at) for event in given) > MAX_EVENT_TIMES:
        raise SpecError(
            f"A model takes at most {MAX_EVENTS:,} events, with {MAX_EVENT_TIMES:,} times in all.",
            "Write what repeats as one event, with `every`.",
            caller("events"),
        )
    taken = {event.name for event in given}
    events: dict[str, Event] = {}
    for number, event in enumerate(given, 1):
        defaults = (f"event {k}" for k in itertools.count(number))
        name = event.name or next(name for name in defaults if name not in taken)
        if name in events:
            raise event.error("has the name of another", "Give each event its own name.")
        taken.add(name)
        events[name] = dataclasses.replace(event, name=name)
    return events.values()


def _event(event: Event, states: Symbols, symbols: Symbols, derived: Mapping[Any, Any]) -> Event:
    for key in event.set:
        if key in derived:
            raise SpecError(derived_is_set(key, derived[key]), "", event.location)
        if key not in symbols:
            remedy = f"{suggest(name_of(key), map(name_of, symbols))}It can set only those."
            raise event.error(f"sets {name_of(key)}, which is no state or parameter", remedy)
    when = event.when
    if isinstance(when, bool | sp.logic.boolalg.BooleanAtom):
        raise event.error(
            f"has a condition that is always {when}",
            "Use <, >, <= or >=, not ==. sympy also decides what a symbol's assumptions settle.",
        )
    if not isinstance(when, sp.Rel | sp.logic.boolalg.BooleanFunction | None):
        remedy = "Write an inequality, such as I > 100, or a few joined by & and |."
        raise event.error("has a `when` that is not a condition", remedy)

    def read(value: Any) -> sp.Expr:
        return read_expression(value, "events", event, states)

    return dataclasses.replace(
        event,
        at=tuple(map(read, event.at)),
        every=None if event.every is None else read(event.every),
        when=None if when is None else tidied(when, "events", event, states),
        set=Lookup((symbols[key], read(value)) for key, value in event.set.items()),
        stop=bool(event.stop),
    )


def _meanings(given: Mapping[Any, Any], known: Iterable[Any]) -> Lookup[Any, str]:
    keys = Lookup((key, key) for key in known)
    for key, text in given.items():
        if key not in keys:
            raise SpecError(
                f"`meanings` names {name_of(key)}, which the model does not have.",
                f"{suggest(name_of(key), map(name_of, keys))}Name states, parameters or outputs.",
                place("meanings", key),
            )
        if not isinstance(text, str):
            problem = f"The meaning of {name_of(key)} is {text!r}, which is not text."
            raise SpecError(problem, "Put it in quotes.", place("meanings", key))
    return Lookup((keys[key], " ".join(text.split())) for key, text in given.items())


def _state(key: Any, states: Symbols, field: str, start: float = math.nan) -> sp.Symbol:
    """Return the state that a key names. An initial value may be keyed by S(start)."""
    if key not in states:
        raise SpecError(
            f"`{field}` names {name_of(key)}, which is not a state.",
            f"{suggest(name_of(key), map(name_of, states))}Only symbols with equations are states.",
            place(field, key),
        )
    if isinstance(as_symbol(key), AppliedUndef) and list(map(as_float, key.args)) != [start]:
        remedy = f"Write {key.name}(t). Initial values are those at the start of `t_span`."
        raise SpecError(f"`{field}` names {key}.", remedy, place(field, key))
    return states[key]


def _time_span(given: Any) -> tuple[float, float]:
    ends = [as_float(end) for end in given] if isinstance(given, Iterable) else []
    if not is_range(ends):
        remedy = "Give two finite numbers (start, end), with the end after the start."
        raise SpecError(f"`t_span` is {given!r}.", remedy, caller("t_span"))
    return ends[0], ends[1]
