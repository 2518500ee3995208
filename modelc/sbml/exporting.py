"""Writing a model as SBML, level 3 version 2: the model at order 1, and an annotation."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Sequence
from decimal import Decimal
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import libsbml
import sympy as sp
from sympy.core.function import AppliedUndef

from modelc.algebra.numbers import substitute
from modelc.arguments import fresh_name
from modelc.document.blocks import joined
from modelc.document.names import spell_greek
from modelc.errors import UsageError
from modelc.features import SOLVABLE, Feature, Support
from modelc.limits import sympy_locked
from modelc.sbml import annotation
from modelc.sbml.formulas import RELATIONS, SHARED, number
from modelc.sbml.reader import one_line
from modelc.sbml.translating import translate
from modelc.spec import Event, FractalFractional, Model, Operator, delayed, t
from modelc.spec.entries import MAX_TERMS
from modelc.spec.expressions import distribute_delays
from modelc.spec.interpolation import Interpolated, Points

TIME = sp.Dummy("time")  # SBML's own, which starts at 0.

_NAMESPACE = "http://www.w3.org/1998/Math/MathML"
_TAGS = {
    **{function: name for name, function in (SHARED | RELATIONS).items()},
    **{sp.Add: "plus", sp.Pow: "power", sp.And: "and", sp.Or: "or", sp.Not: "not"},
}
_CONSTANTS = {sp.pi: "pi", sp.E: "exponentiale", sp.true: "true", sp.false: "false"}
_LARGEST = 2**31 - 1  # Of SBML's integers.


def element(tag: str, *children: Element, text: str | None = None, **attributes: str) -> Element:
    """Make an element of XML."""
    made = Element(tag, attributes)
    made.text = text
    made.extend(children)
    return made


class MathML:
    """Writes formulas.

    Attributes:
        id_of: Gives the id of a symbol.
        define: Gives the id of a function definition for a call that MathML has no name for. It may
            instead return a symbol to take the call's place.
    """

    def __init__(self, id_of: Callable[[Any], str], define: Callable[[Any], Any]) -> None:
        self.id_of, self.define = id_of, define

    def math(self, formula: Any, *arguments: sp.Symbol) -> Element:
        """Return the formula's element. With `arguments`, it is a function of them."""
        body = self._write(sp.sympify(formula))
        if arguments:
            body = element("lambda", *(element("bvar", self._write(x)) for x in arguments), body)
        return element("math", body, xmlns=_NAMESPACE)

    def _write(self, part: Any) -> Element:
        if part == TIME:
            return _csymbol("time")
        if part.is_Symbol:
            return element("ci", text=self.id_of(part))
        if part in _CONSTANTS:
            return element(_CONSTANTS[part])
        if part.is_Atom:
            return _number(part)
        if part.is_Mul or (part.is_Pow and part.exp == -1):
            return self._product(part)
        if isinstance(part, sp.Piecewise):
            return element("piecewise", *map(self._piece, part.args))
        if isinstance(part, sp.ITE):
            test, then, otherwise = part.args
            return self._write((test & then) | (~test & otherwise))
        if isinstance(part, delayed):
            return element("apply", _csymbol("delay"), *map(self._write, part.args))
        if isinstance(part, sp.factorial) and isinstance(part.args[0], sp.floor | sp.ceiling):
            return _apply("factorial", [self._write(part.args[0])])
        if type(part) in _TAGS:
            return _apply(_TAGS[type(part)], list(map(self._write, part.args)))
        if not isinstance(name := self.define(part), str):
            return self._write(name)
        return element("apply", element("ci", text=name), *map(self._write, part.args))

    def _piece(self, piece: Any) -> Element:
        if piece.cond is sp.true:
            return element("otherwise", self._write(piece.expr))
        return element("piece", self._write(piece.expr), self._write(piece.cond))

    def _product(self, product: sp.Expr) -> Element:
        above, below = [], []
        for factor in (factors := sp.Mul.make_args(product)):
            if factor.is_Pow and factor.exp == -1:
                below.append(self._write(factor.base))
            elif factor is not sp.S.NegativeOne:
                above.append(self._write(factor))
        written = _joined("times", above or [_number(sp.S.One)])
        written = _apply("divide", [written, _joined("times", below)]) if below else written
        return _apply("minus", [written]) if factors[0] is sp.S.NegativeOne else written


def _apply(tag: str, arguments: list[Element]) -> Element:
    if len(arguments) > MAX_TERMS:  # A long sum, in parts that any reader takes.
        starts = range(0, len(arguments), MAX_TERMS)
        arguments = [_joined(tag, arguments[k : k + MAX_TERMS]) for k in starts]
    return element("apply", element(tag), *arguments)


def _joined(tag: str, arguments: list[Element]) -> Element:
    return arguments[0] if len(arguments) == 1 else _apply(tag, arguments)


def _csymbol(name: str) -> Element:
    url = f"http://www.sbml.org/sbml/symbols/{name}"
    return element("csymbol", text=name, encoding="text", definitionURL=url)


def _number(value: sp.Expr) -> Element:
    """Write a number with every digit. libsbml's own writer keeps only fifteen."""
    if not value.is_Rational or max(abs(value.p), value.q) > _LARGEST:
        return element("cn", text=f"{Decimal(repr(float(value))):f}")
    if value.is_Integer:
        return element("cn", text=str(value), type="integer")
    parts = [_number(sp.Integer(value.p)), _number(sp.Integer(value.q))]
    return _apply("divide", parts)


MAX_POINTS = 10_000  # Of a table, each of which becomes a piece.

x, y = ARGUMENTS = sp.Dummy("x"), sp.Dummy("y")

DEFINITIONS = {
    sp.Heaviside: sp.Piecewise((0, x < 0), (1, x > 0), (y, True)),
    sp.sign: sp.Piecewise((-1, x < 0), (1, x > 0), (0, True)),
    sp.frac: x - sp.floor(x),
    sp.Mod: x - y * sp.floor(x / y),
    sp.sinc: sp.Piecewise((1, sp.Eq(x, 0)), (sp.sin(x) / x, True)),
    sp.atan2: sp.Piecewise(
        (sp.atan(x / y), y > 0),
        (sp.atan(x / y) + sp.pi, (y < 0) & (x >= 0)),
        (sp.atan(x / y) - sp.pi, y < 0),
        (sp.pi / 2, x > 0),
        (-sp.pi / 2, x < 0),
        (0, True),
    ),
}


def table_formula(points: Points, define: Callable[[str, sp.Expr], sp.Expr]) -> sp.Expr:
    """Return a table at x. `define` makes a function of x, and returns what calls it.

    Where modelc would refuse a time outside the table, the end values hold.
    """
    from modelc.runtime.curves import coefficients

    if points.times.size > MAX_POINTS:
        raise UsageError(
            f"The table {points.label} has {points.times.size:,} points, and an exported one may "
            f"have {MAX_POINTS:,}."
        )
    repeats, times = points.outside == "repeat", points.times.tolist()
    rows = coefficients(points.kind, points.times, points.values, repeats).tolist()
    pieces = []
    for start, end, row in zip(times, [*times[1:], None], rows, strict=True):
        offset = sp.Add(x, -start, evaluate=False)
        terms = [sp.Mul(c, offset**k, evaluate=False) for k, c in enumerate(row) if c and k]
        value = sp.Add(row[0], *terms, evaluate=False)
        pieces.append((value, True if end is None else sp.Lt(x, end, evaluate=False)))
    within = define(f"{points.label}_pieces", sp.Piecewise(*pieces, evaluate=False))
    first, last = times[0], times[-1]
    if repeats:
        return within(x - (last - first) * sp.floor((x - first) / (last - first)))
    return within(sp.Min(sp.Max(x, first), last))


def remarks(model: Model, orders: Sequence[sp.Symbol], frozen: Sequence[sp.Expr]) -> list[str]:
    """Return whole sentences. `orders` are 1 in the file, and `frozen` are numbers there."""
    values = dict(model.parameters)
    above = [x.state for x in model.equations if substitute(x.operator.order, values) > 1]
    stops = [repr(event.name) for event in model.events if event.stop]
    formulas = [*model.rhs, *model.outputs.values()]
    formulas += [part for event in model.events for part in event.expressions]
    left_out = [name for name in ("objective", "claims", "certificate") if getattr(model, name)]
    with_orders = f", with {' = '.join(map(str, orders))} = 1" if orders else ""
    start = model.t_span[0]
    sign = "-" if start > 0 else "+"
    said = {
        f"Other tools will ignore the memory, and solve the model at order 1{with_orders}. "
        "modelc reads the operators back from the file's annotation.": True,
        f"That makes a first-order equation of the one for {_listed(above)}, whose order is "
        "above 1.": above,
        f"SBML starts at time 0, so its time is t {sign} {abs(start):.15g}.": start,
        f"An event of SBML cannot end a solve, so other tools go on after {_listed(stops)}.": stops,
        "The model has delays, which many tools cannot solve.": any(
            x.has(delayed) for x in formulas
        ),
        f"SBML cannot write {_listed(frozen)}, so other tools get its present value.": frozen,
        f"The file leaves out the model's {_listed(left_out)}.": left_out,
    }
    return [sentence for sentence, applies in said.items() if applies]


def _listed(items: Sequence[object]) -> str:
    names = list(map(str, items[:10])) + (["others"] if len(items) > 10 else [])
    return joined(names)


# The document.
#
# Each state is a species with a rate rule. What is added only for the sake of other tools is a
# *stand-in*: the annotation says what it stands for, so modelc reads back the model without it.

_CORE = "http://www.sbml.org/sbml/level3/version2/core"
_LISTS = (
    *("FunctionDefinitions", "Compartments", "Species", "Parameters"),
    *("InitialAssignments", "Rules", "Events"),
)


SUPPORT = Support(
    "Export",
    SOLVABLE & ~Feature.OWN_OPERATOR,
    {Feature.OWN_OPERATOR: "In SBML, {} cannot be exported."},
)


@sympy_locked
def export(model: Model, name: str) -> tuple[str, list[str]]:
    """Return a model as the text of an SBML file, and what its user should be told."""
    SUPPORT.require(model._features)
    writer = _Writer(model)
    text = writer.document(name)
    translate(text, "the exported file").model()  # Never hand over a file that cannot be read.
    return text, remarks(model, list(writer.orders), list(writer.frozen))


class _Writer:
    def __init__(self, model: Model) -> None:
        self.model, self.written = model, model.written
        self.lists: dict[str, list[Element]] = {name: [] for name in _LISTS}
        self.data: dict[str, Any] = defaultdict(dict)
        self.ids: dict[Any, str] = {x: x.name for x in ARGUMENTS}
        self.taken = {"time", "t"}
        self.mathml = MathML(self.ids.__getitem__, self._define)
        self.frozen: dict[sp.Expr, sp.Symbol] = {}
        self.targets = {x for event in model.events for x in event.set}
        orders = {operator.order for operator in model.operators}
        self.orders = {x: 1 for x in model.parameters if x in orders}
        symbols = [*model.states, *self.written.parameters]
        for symbol in sorted(symbols, key=lambda x: _as_id(x.name) != x.name):
            self.ids[symbol] = self._claim(symbol.name)
        self.data["symbols"] = {
            self.ids[x]: [x.name, annotation.assumptions_of(x)] for x in symbols
        }
        start = model.t_span[0]
        self.time = TIME
        if start:
            self.time = self._stand_in("model_time", t, TIME + start)

    def document(self, name: str) -> str:
        model = self.model
        self._outputs()
        self._parameters()
        self._states()
        for place, event in enumerate(self.written.events):
            self._event(event, priority=len(model.events) - place)
        for field in annotation.BY_STATE:
            entries = getattr(self.written, field).items()
            self.data[field] = {self.ids[x]: self._encode(value) for x, value in entries}
        self.data |= {
            "t_span": model.t_span,
            "infected": [self.ids[x] for x in model.infected],
            "meanings": {str(key): text for key, text in model.meanings.items()},
            "description": model.description,
        }
        title = {"id": self._claim(name), "name": one_line(name)}
        plain = libsbml.readSBMLFromString(self._text(title))
        self.data["fingerprint"] = annotation.fingerprint(plain.getModel(), self.data)
        paragraphs = [element("p", text=one_line(x)) for x in model.description.split("\n\n")]
        body = element("body", *paragraphs, xmlns="http://www.w3.org/1999/xhtml")
        own = element("modelc", text=annotation.as_text(self.data), xmlns=annotation.NAMESPACE)
        return self._text(title, element("notes", body), element("annotation", own))

    def _text(self, title: dict[str, str], *about: Element) -> str:
        lists = [element(f"listOf{key}", *items) for key, items in self.lists.items() if items]
        inner = element("model", *about, *lists, **title)
        root = element("sbml", inner, xmlns=_CORE, level="3", version="2")
        ElementTree.indent(root)
        return f'<?xml version="1.0" encoding="UTF-8"?>\n{ElementTree.tostring(root, "unicode")}\n'

    def _claim(self, name: str) -> str:
        self.taken.add(key := fresh_name(_as_id(name), self.taken))
        return key

    def _encode(self, value: Any) -> Any:
        return annotation.encode(value, self.ids.__getitem__)

    def _math(self, formula: Any) -> Element:
        spread = distribute_delays(sp.sympify(formula), self.model.states)
        return self.mathml.math(spread.xreplace({t: self.time}))

    def _add(self, group: str, tag: str, *children: Element, **attributes: str) -> None:
        self.lists[group].append(element(tag, *children, **attributes))

    def _named(self, key: str, name: Any) -> dict[str, str]:
        text = one_line(self.model.meanings.get(name) or str(name))
        return {"id": key} if text in (key, "") else {"id": key, "name": text}

    def _start(self, key: str, attribute: str, value: Any) -> dict[str, str]:
        """Return the attribute that gives a plain number, or else add an initial assignment."""
        value = sp.sympify(value)
        if value.is_Float or (value.is_Integer and abs(value) < 2**53):
            return {attribute: repr(float(value)) if value.is_Float else str(value)}
        self._add("InitialAssignments", "initialAssignment", self._math(value), symbol=key)
        return {}

    def _parameter(self, key: str, name: Any, value: Any, is_set: bool = False) -> None:
        """Add a parameter, with a rule if its value can move."""
        value = sp.sympify(value)
        moves = not is_set and self._moves(value)
        if moves:
            self._add("Rules", "assignmentRule", self._math(value), variable=key)
        given = {} if moves else self._start(key, "value", value)
        constant = "false" if moves or is_set else "true"
        self._add("Parameters", "parameter", **self._named(key, name), **given, constant=constant)

    def _moves(self, value: sp.Expr) -> bool:
        symbols = self.model.plain(value).free_symbols
        return any(x in self.targets or x in (t, TIME) or x in self.model.states for x in symbols)

    def _stand_in(self, name: str, meaning: Any, value: Any) -> sp.Symbol:
        symbol = sp.Dummy(name)
        self.ids[symbol] = key = self._claim(name)
        self.data["stand_ins"][key] = self._encode(sp.sympify(meaning))
        self._parameter(key, key, value)
        return symbol

    def _outputs(self) -> None:
        for name, formula in self.written.outputs.items():
            if formula.is_Symbol and formula.name == name:
                self.data["outputs"][name] = self.ids[formula]
                continue
            self.data["outputs"][name] = key = self._claim(name)
            self._add("Rules", "assignmentRule", self._math(formula), variable=key)
            self._add("Parameters", "parameter", **self._named(key, name), constant="false")

    def _parameters(self) -> None:
        for x, value in self.written.parameters.items():
            if x in self.orders:
                self.data["orders"][self.ids[x]] = self._encode(sp.sympify(value))
            self._parameter(self.ids[x], x, self.orders.get(x, value), x in self.targets)

    def _states(self) -> None:
        place = self._claim("compartment")
        self.data["stand_ins"][place] = 1
        size = {"spatialDimensions": "3", "size": "1", "constant": "true"}
        self._add("Compartments", "compartment", id=place, **size)
        fixed = {"boundaryCondition": "false", "constant": "false", "compartment": place}
        for left, side in self.written.equations.items():
            x, key = left.state, self.ids[left.state]
            start = self.written.initial[x]
            if x in self.written.history:
                earlier = t < number(self.model.t_span[0])
                start = sp.Piecewise((self.written.history[x], earlier), (start, True))
            given = self._named(key, x) | self._start(key, "initialAmount", start)
            self._add("Species", "species", **given, hasOnlySubstanceUnits="true", **fixed)
            factor = self._factor(left.operator)
            if factor != 1:
                side = self._stand_in(f"{key}_factor", 1, factor) * side
            self._add("Rules", "rateRule", self._math(side), variable=key)
            self.data["operators"][key] = self._encode(left.operator)

    def _factor(self, operator: Operator) -> sp.Expr:
        """Return what multiplies the right side under this operator, at order 1."""
        if isinstance(operator, FractalFractional):
            power = operator.dimension * t ** (operator.dimension - 1)
            return self._factor(operator.operator) * sp.Piecewise((power, t > 0), (1, True))
        scale = self.model.plain(getattr(operator, "normalisation", sp.S.One))
        return 1 / substitute(scale, self.orders)

    def _event(self, event: Event, priority: int) -> None:
        """Add an SBML event for each of the event's times, or one for its condition."""
        keys = []
        for time in event.at or [None]:
            keys.append(key := self._claim(event.name))
            values = dict(event.set)
            if event.every is not None:
                count = self._counter(key, time, event.every)
                time, values[count] = time + event.every * count, count + 1
            condition = event.when if time is None else sp.Gt(t, time, evaluate=False)
            # A time that is counted is never before the start, but by rounding.
            flags = {"initialValue": str(event.every is None).lower(), "persistent": "true"}
            parts = [element("trigger", self._math(condition), **flags)]
            parts += (
                [element("priority", self._math(priority))] if len(self.model.events) > 1 else []
            )
            if values:
                assignments = [
                    element("eventAssignment", self._math(value), variable=self.ids[x])
                    for x, value in values.items()
                ]
                parts.append(element("listOfEventAssignments", *assignments))
            given = {"id": key, "name": one_line(event.name)}
            self._add("Events", "event", *parts, **given, useValuesFromTriggerTime="false")
        entry = {"name": event.name, "ids": keys, "timed": bool(event.at), "stop": event.stop}
        self.data.setdefault("events", []).append(entry)

    def _counter(self, event: str, first: sp.Expr, period: sp.Expr) -> sp.Symbol:
        """Add a parameter that counts an event's periods, from the first that is in the span."""
        count = sp.Dummy()
        self.ids[count] = key = self._claim(f"{event}_count")
        self.data.setdefault("counters", []).append(key)
        missed = sp.Max(0, sp.ceiling((self.model.t_span[0] - first) / period - 1e-9))
        self._parameter(key, key, missed, is_set=True)
        return count

    def _define(self, call: Any) -> str | sp.Symbol:
        """Return a function for a call that MathML lacks, or a constant to take its place."""
        if isinstance(call, AppliedUndef):
            return str(call.name)
        if call.func not in self.ids:
            if call.func in DEFINITIONS:
                name = meaning = call.func.__name__
                body = DEFINITIONS[call.func]
            elif isinstance(call, Interpolated) and len(call.args) == 1:
                name, meaning = call.points.label, self._encode(call.func(t))
                body = table_formula(call.points, self._function)
            else:
                return self._freeze(call)
            self.ids[call.func] = key = self._function(name, body, len(call.args)).name
            self.data["functions"][key] = meaning
        return self.ids[call.func]

    def _function(self, name: str, body: sp.Expr, count: int = 1) -> Any:
        key = self._claim(f"{name}_of")
        self.data.setdefault("defined", []).append(key)
        math = self.mathml.math(body, *ARGUMENTS[:count])
        self._add("FunctionDefinitions", "functionDefinition", math, id=key)
        return sp.Function(key)

    def _freeze(self, call: sp.Expr) -> sp.Symbol:
        name = type(call).__name__
        if self._moves(call):
            raise UsageError(
                f"SBML has no function {name} of real numbers, so a model in which its argument "
                "changes during a solve cannot be exported."
            )
        if call not in self.frozen:
            value = substitute(self.model.plain(call), dict(self.model.parameters) | self.orders)
            self.frozen[call] = self._stand_in(f"{name}_value", call, float(value))
        return self.frozen[call]


def _as_id(name: str) -> str:
    """Return the nearest id of SBML, with Greek letters spelt out."""
    spelt = "".join(map(spell_greek, name))
    key = re.sub(r"\W", "_", unicodedata.normalize("NFKD", spelt), flags=re.ASCII)
    key = key if key == name else re.sub("_+", "_", key).strip("_")
    return key if key.isidentifier() else f"v{key}"
