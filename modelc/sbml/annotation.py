"""What modelc keeps in an exported file beyond SBML: operators, names, the span and the like.

The annotation is JSON in one element, and a stored format. It holds only what SBML has no place
for. Equations, values and events are read from the SBML itself, so an edit in another tool counts.
The parts that it does speak for have a fingerprint, so an edit to those is refused.

In the JSON a formula is a number, an id, or a list of a function's name and its arguments.
"""

import hashlib
import json
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import fields
from typing import Any

import libsbml
import sympy as sp
from sympy.core.assumptions import assumptions

from modelc.errors import ModelcError, SpecError
from modelc.sbml.events import time_of
from modelc.sbml.formulas import RELATIONS, Unreadable, applied, number
from modelc.sbml.opening import Source
from modelc.sbml.quantities import Roles, Trigger
from modelc.spec import (
    AtanganaBaleanu,
    Caputo,
    CaputoFabrizio,
    Event,
    FractalFractional,
    Operator,
    Ordinary,
    delayed,
    t,
)
from modelc.spec.expressions import FUNCTIONS
from modelc.spec.interpolation import Interpolated, named_table

NAMESPACE = "urn:x-modelc:sbml"
FORMAT = 1
OPERATORS = (AtanganaBaleanu, Caputo, CaputoFabrizio, FractalFractional, Ordinary)
BY_STATE = ("initial_slope", "new_infections", "disease_free")

ASSUMPTIONS = {*assumptions(sp.Integer(2)), "polar"}  # Of 2, sympy knows all the others.
_USUAL = ("positive", "nonnegative", "negative", "nonpositive", "real", "integer")
_DAMAGE = (LookupError, TypeError, ValueError, ArithmeticError, AttributeError, Unreadable)
_CONSTANTS = {"t": t, "pi": sp.pi, "E": sp.E, "True": sp.true, "False": sp.false}
_CALLS = {
    function.__name__: function
    for function in (
        *(*FUNCTIONS, *RELATIONS.values(), *OPERATORS, delayed, sp.Rational),
        *(sp.Add, sp.Mul, sp.Pow, sp.And, sp.Or, sp.Not, sp.ITE, sp.Tuple),
    )
}


def operator_arguments(operator: Operator) -> list[Any]:
    """Return what an operator was made from, without a normalisation that is the default."""
    given = [(getattr(operator, x.name), x.default) for x in fields(operator) if x.init]
    return [value for value, default in given if value != default]


def assumptions_of(symbol: sp.Symbol) -> dict[str, bool]:
    """Return few assumptions from which all of a symbol's follow."""
    given = dict(sorted(symbol.assumptions0.items(), key=lambda item: (item[1], item[0] in _USUAL)))
    for name in list(given):
        fewer = {other: truth for other, truth in given.items() if other != name}
        if sp.Symbol(symbol.name, **fewer) == symbol:
            given = fewer
    return given


def encode(value: Any, id_of: Callable[[Any], str]) -> Any:
    """Return a formula or an operator as JSON."""
    if isinstance(value, Operator):
        return [type(value).__name__, *(encode(x, id_of) for x in operator_arguments(value))]
    if value in _CONSTANTS.values():
        return [str(value)]
    if value.is_Symbol:
        return id_of(value)
    if value.is_Rational:
        return int(value) if value.is_Integer else ["Rational", value.p, value.q]
    if value.is_Atom:
        return float(value)
    arguments = [encode(part, id_of) for part in value.args]
    if isinstance(value, Interpolated):
        p = value.points
        return [
            "table",
            [p.label, p.times.tolist(), p.values.tolist(), p.kind, p.outside],
            *arguments,
        ]
    return ["Tuple" if isinstance(value, sp.Tuple) else type(value).__name__, *arguments]


def as_text(data: Mapping[str, Any]) -> str:
    """Return the annotation's text: an entry to a line, and no character that XML would escape."""
    entries = {"format": FORMAT, **{key: value for key, value in data.items() if value}}
    lines = ",\n".join(f"{json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items())
    return f"{{\n{lines}\n}}".translate({ord(c): f"\\u{ord(c):04x}" for c in "<>&"})


def fingerprint(model: Any, data: Mapping[str, Any]) -> str:
    """Digest the parts of libsbml's model that the annotation speaks for."""
    added = [key for group in ("stand_ins", "defined", "counters") for key in data.get(group, ())]
    parts, formulas = [], []
    for key in added:
        found = model.getElementBySId(key)
        parts += [getattr(found, get)() for get in ("getValue", "getSize") if hasattr(found, get)]
        formulas += [found, model.getRule(key), model.getInitialAssignment(key)]
    for key in (key for entry in data.get("events", ()) for key in entry["ids"]):
        event = model.getEvent(key)
        trigger = event.getTrigger()
        parts += [trigger.getInitialValue(), trigger.getPersistent()]
        parts += [event.getUseValuesFromTriggerTime()]
        formulas += [event.getPriority(), *map(event.getEventAssignment, data.get("counters", ()))]
    parts += [libsbml.formulaToL3String(x.getMath()) for x in formulas if hasattr(x, "getMath")]
    # Other tools write numbers in their own way, and with fewer digits.
    text = re.sub(r"\b\d+\.?\d*(e[-+]?\d+)?", lambda found: f"{float(found[0]):.9g}", repr(parts))
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def read_extras(model: Any, source: Source) -> "Extras":
    """Return what modelc's annotation of a model adds to it. Most files have none."""
    outer = model.getAnnotation()
    for node in map(outer.getChild, range(outer.getNumChildren())) if outer else ():
        if node.getURI() == NAMESPACE:
            parts = map(node.getChild, range(node.getNumChildren()))
            return Extras("".join(part.getCharacters() for part in parts), model, source)
    return Extras(None, model, source)


class Extras:
    """An annotation that has been read.

    Attributes:
        text: The model's description, or None if the file has no such annotation.
        start: The model's time at SBML's time 0.
        symbols: The symbol of each state and parameter, by its id.
        stand_ins: What each id stands for that was added for the sake of other tools.
        functions: The function of sympy that each function definition is.
        event_ids: The events that are modelc's own.
    """

    def __init__(self, text: str | None, model: Any, source: Source) -> None:
        self._location = source.at(model.getLine())
        with self._checked():
            data: dict[str, Any] = {"format": FORMAT} if text is None else json.loads(text)
            self._data = data
            if data["format"] != FORMAT:
                problem = "The file's modelc annotation is of a newer format."
                raise SpecError(problem, "Upgrade modelc.", self._location)
            self.text = None if text is None else str(data.get("description", ""))
            self.symbols = {
                key: _symbol(name, assumed) for key, (name, assumed) in self._items("symbols")
            }
            for key in (*self.symbols, *(key for _, key in self._items("outputs"))):
                if model.getElementBySId(key) is None:
                    raise KeyError(key)
            if text is not None and data["fingerprint"] != fingerprint(model, data):
                raise ValueError("what modelc added for other tools has been changed")
            self.start = float(data.get("t_span", [0])[0])
            self.functions = {key: self._function(x) for key, x in self._items("functions")}
            self.stand_ins = {key: self._decode(value) for key, value in self._items("stand_ins")}
            self.stand_ins |= {key: sp.Dummy(key) for key in data.get("counters", ())}
            self.event_ids = {key for event in data.get("events", ()) for key in event["ids"]}

    def value(self, key: str, given: sp.Expr) -> sp.Expr:
        """Return a parameter's value. An order is 1 in the SBML, unless someone has changed it."""
        with self._checked():
            orders = self._data.get("orders", {})
            return self._decode(orders[key]) if key in orders and given == 1 else given

    def operators(self) -> dict[sp.Symbol, Operator]:
        """Return each state's operator."""
        with self._checked():
            found = self._by_symbol("operators")
            if not all(isinstance(operator, Operator) for operator in found.values()):
                raise ValueError("operators")
            return found

    def outputs(self) -> dict[str, sp.Symbol]:
        """Return the quantity that each output reports."""
        items = self._items("outputs")
        return {name: self.symbols.get(key, sp.Symbol(key)) for name, key in items}

    def meanings(self) -> dict[Any, str]:
        """Return the meanings, keyed by a symbol, or by the name of an output."""
        named = {symbol.name: symbol for symbol in self.symbols.values()}
        with self._checked():
            return {named.get(name, name): text for name, text in self._items("meanings")}

    def fields(self) -> dict[str, Any]:
        """Return the fields of the model that SBML knows nothing of."""
        if self.text is None:
            return {}
        with self._checked():
            return {
                "t_span": tuple(map(float, self._data["t_span"])),
                "infected": [self.symbols[key] for key in self._data.get("infected", ())],
                **{name: self._by_symbol(name) for name in BY_STATE},
            }

    def events(self, triggers: Sequence[Trigger], roles: Roles) -> list[Event]:
        """Return modelc's own events. One with several times was a trigger for each."""
        by_id, events = {trigger.name: trigger for trigger in triggers}, []
        with self._checked():
            for entry in self._data.get("events", ()):
                first, *rest = parts = [by_id[key] for key in entry["ids"]]
                if any(part.values != first.values for part in parts):
                    raise ValueError(f"the event {first.name}")
                timing = {"when": first.condition}
                if entry["timed"]:
                    timing = _schedule([time_of(x.condition, roles) for x in (first, *rest)])
                settings = {"set": first.values, "name": entry["name"], "stop": entry["stop"]}
                events.append(Event(**timing, **settings, location=first.location))
        return events

    def _items(self, key: str) -> Any:
        return self._data.get(key, {}).items()

    def _by_symbol(self, key: str) -> dict[sp.Symbol, Any]:
        return {self.symbols[name]: self._decode(value) for name, value in self._items(key)}

    def _function(self, value: Any) -> Any:
        if isinstance(value, str):
            return {function.__name__: function for function in FUNCTIONS}[value]
        return self._decode(value).func

    def _decode(self, value: Any) -> Any:
        if isinstance(value, str):
            return self.symbols[value]
        if not isinstance(value, list):
            return sp.Integer(value) if isinstance(value, int) else number(value)
        name, *parts = value
        if name in _CONSTANTS:
            return _CONSTANTS[name]
        if name == "table":
            label, *points = parts[0]
            return named_table(str(label), *points).func(*map(self._decode, parts[1:]))
        return applied(_CALLS[name], *map(self._decode, parts))

    @contextmanager
    def _checked(self) -> Iterator[None]:
        try:
            yield
        except _DAMAGE as error:
            cause = "" if isinstance(error, ModelcError) else f" ({str(error)[:100]})"
            raise SpecError(
                f"The file's modelc annotation is damaged, or no longer fits its model{cause}.",
                "Export the model again, or delete the annotation to read the model at order 1.",
                self._location,
            ) from None


def _schedule(times: list[Any]) -> dict[str, Any]:
    """Return `at` and `every`, from times that grow with the count of their firings."""
    counts = [time.atoms(sp.Dummy) for time in times]
    pairs = list(zip(times, counts, strict=True))
    (every,) = {time.diff(*count) if count else None for time, count in pairs}
    return {"at": [time.xreplace(dict.fromkeys(count, 0)) for time, count in pairs], "every": every}


def _symbol(name: Any, assumed: Mapping[str, Any]) -> sp.Symbol:
    """Return a symbol. sympy would take any text as the name of an assumption."""
    if unknown := sorted(assumed.keys() - ASSUMPTIONS):
        raise ValueError(f"{unknown[0]!r} is not an assumption that sympy knows")
    if not isinstance(name, str) or not name:
        raise ValueError(f"{name!r} is not a name")
    return sp.Symbol(name, **{key: bool(value) for key, value in assumed.items()})
