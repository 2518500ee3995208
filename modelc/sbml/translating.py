"""From an SBML file to a draft: a model's fields, in which rates and rules keep their names."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import sympy as sp

from modelc import limits
from modelc.algebra.numbers import substitute
from modelc.errors import Location, SpecError, warn
from modelc.limits import OutOfTime, sympy_locked, within
from modelc.sbml.annotation import Extras, read_extras
from modelc.sbml.events import EARLY, as_events, fire_at_start, keep_apart
from modelc.sbml.opening import open_document, read_text
from modelc.sbml.quantities import Contents, Quantity, Roles, check_values
from modelc.sbml.reader import description, notes, put_in_rates, read_contents
from modelc.spec import Caputo, Model
from modelc.spec.locations import located_by
from modelc.spec.operators import Derivative

SPAN = (0, 100)  # SBML has none.

_EARLY = (
    "At an event's time, modelc reports the value before it. SBML's time >= T asks for the value "
    "after it, so such an event comes a moment early."
)


@dataclass(frozen=True)
class Draft:
    """A model in the making.

    Attributes:
        fields: The arguments of `Model`. They may use the names of the formulas.
        formulas: Rates and rules by name, each after those that it uses.
        remarks: A few words on some of the formulas.
        notes: The file's notes on the model.
        lines: Where the file defines each name, and under "" the model.
        own: Whether modelc exported the file, which then has a time span and may have `infected`.
        size: The file's size, to which the limit of time is in proportion.
    """

    fields: Mapping[str, Any]
    formulas: Mapping[sp.Symbol, sp.Expr]
    remarks: Mapping[sp.Symbol, str]
    notes: str
    lines: Mapping[str, Location]
    own: bool
    size: float = 0.0

    @sympy_locked
    def model(self) -> Model:
        """Return the model. A fault in it is reported at the line of the file that causes it."""
        with located_by(lambda name: self.lines.get(name, self.lines[""])):
            return _bounded(self._model, self.lines[""], self.size)

    def _model(self) -> Model:
        known: dict[sp.Symbol, sp.Expr] = {}
        expand = functools.partial(substitute, values=known)
        for name, formula in self.formulas.items():
            known[name] = expand(formula)
        fields = dict(self.fields)
        for name in ("equations", "outputs"):
            fields[name] = {key: expand(value) for key, value in fields[name].items()}
        fields["events"] = [event.rewritten(expand) for event in fields["events"]]
        return Model(**fields)


def read_draft(file: Path) -> Draft:
    """Read an SBML file."""
    return translate(read_text(file), str(file))


@sympy_locked
def translate(text: str, file: str) -> Draft:
    """Read the text of an SBML file."""
    document, source = open_document(text, file)
    model = document.getModel()
    where = source.at(model.getLine())

    def work() -> Draft:
        extras = read_extras(model, source)
        contents = read_contents(model, source, extras)
        put_in_rates(contents)
        check_values(contents)
        draft = _draft(contents, extras, where)
        text = {"description": description(model) if extras.text is None else extras.text}
        remarks = "" if draft.own else notes(model)
        return replace(draft, fields={**draft.fields, **text}, notes=remarks, size=source.size)

    return _bounded(work, where, source.size)


def _bounded(work: Any, where: Location, size: float) -> Any:
    seconds = limits.seconds("reading SBML") * min(1 + size / 150, 40)
    try:
        return within(seconds, work)
    except OutOfTime:
        problem = f"The model's formulas are too involved to read in {seconds:.0f} s, the limit."
    except RecursionError:
        problem = "The model's formulas are nested too deeply."
    except (TypeError, ValueError) as error:  # sympy refuses to compare what is not real.
        if "compar" not in str(error):
            raise
        problem = f"A formula of the model has no real value: {error}."
    raise SpecError(problem, "", where)


def _draft(contents: Contents, extras: Extras, where: Location) -> Draft:
    quantities, outputs = contents.quantities, extras.outputs()
    own = [trigger for trigger in contents.triggers if trigger.name in extras.event_ids]
    triggers = [trigger for trigger in contents.triggers if trigger.name not in extras.event_ids]
    contents.named |= set(outputs.values()) - set(extras.symbols.values())
    if len(triggers) > 1:
        triggers = keep_apart(contents, triggers, Roles(contents.copy()))
        contents.triggers = [*triggers, *own]
    # What an event sets at the start has a formula for its value, which a parameter cannot.
    armed = any(trigger.armed for trigger in triggers)
    opened = fire_at_start(triggers, Roles(contents.copy())).values if armed else {}
    if not opened and all(quantity.rate is None for quantity in quantities.values()):
        meaning = "nothing: the file has no differential equation"
        contents.add("idle", Quantity("The model", where, meaning, sp.S.Zero, rate=sp.S.Zero))
    roles = Roles(contents, opened)
    outset, early = fire_at_start(triggers, roles), contents.fresh("early")
    events = as_events(triggers, outset.armed, roles, early)
    initial, history = roles.initial_and_history()
    initial |= outset.values
    parameters, meanings = dict(roles.parameters), _meanings(roles, extras)
    operators = extras.operators()
    if not all(x in operators for x in roles.states):
        order = contents.fresh("order")
        parameters[order], meanings[order] = 1, "the order of the derivatives"
        if operators:
            warn(f"{where.file}: States that were added after the export have the order {order}.")
        operators = dict.fromkeys(roles.states, Caputo(order)) | operators
    fields = {
        "equations": {
            Derivative(operators[x], x, quantities[x].location): quantities[x].rate or sp.S.Zero
            for x in roles.states
        },
        "parameters": {x: _plain(value) for x, value in parameters.items()},
        "initial": initial,
        "t_span": SPAN,
        "history": {x: past for x, past in history.items() if past != initial[x]},
        "outputs": outputs | _outputs(roles, extras),
        "events": [*events, *extras.events(own, roles)],
        "meanings": meanings,
        **extras.fields(),
    }
    named = dict(roles.formulas)
    remarks = {x: quantities[x].remark for x in named}
    if any(part.has(early) for event in events for part in event.expressions):
        named[early], remarks[early] = sp.Float(EARLY), _EARLY
    lines = {"": where} | {x.name: quantity.location for x, quantity in quantities.items()}
    return Draft(fields, named, remarks, "", lines, extras.text is not None)


def _plain(value: Any) -> Any:
    """Return a parameter's value as a spec would give it."""
    value = sp.sympify(value)
    return int(value) if value.is_Integer else float(value) if value.is_Float else value


def _outputs(roles: Roles, extras: Extras) -> dict[str, sp.Expr]:
    """Report each quantity of the file that is neither a state nor a plain constant."""
    known = {*extras.symbols.values(), *extras.outputs().values(), *roles.states}
    return {
        x.name: quantity.factor * x
        for x, quantity in roles.contents.quantities.items()
        if quantity.factor is not None and x not in known
        if x not in roles.parameters
        or x in roles.targets
        or quantity.rule is not None
        or not roles.parameters[x].is_number
    }


def _meanings(roles: Roles, extras: Extras) -> dict[Any, str]:
    known = {*extras.symbols.values(), *extras.outputs().values()}
    quantities = roles.contents.quantities.items()
    named = {x: q.meaning for x, q in quantities if q.meaning and x not in known}
    keyed = {x.name if x in roles.formulas else x: text for x, text in named.items()}
    return extras.meanings() | keyed | roles.meanings
