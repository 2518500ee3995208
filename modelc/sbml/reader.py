"""Reading libsbml's model into quantities and triggers, and refusing what modelc cannot hold.

A reaction's rate is an amount per time. In a compartment of constant size, a concentration gains
that over the size. In one that changes, the amount is the state, and the concentration follows.
"""

import math
import re
import textwrap
from collections import ChainMap, defaultdict
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import libsbml
import sympy as sp
from libsbml import AST_NAME_TIME

from modelc.sbml.annotation import Extras
from modelc.sbml.formulas import Formulas, Unreadable, as_condition, as_number, number, rate_of
from modelc.sbml.opening import Source
from modelc.sbml.quantities import Contents, Quantity, Trigger, reach
from modelc.spec import delayed, t


class Species(NamedTuple):
    """A species, with the value or None for each way in which the file can give its start."""

    symbol: sp.Symbol
    size: sp.Expr
    is_amount: bool
    reacts: bool
    factor: sp.Expr
    amount: sp.Expr | None
    concentration: sp.Expr | None


class Reaction(NamedTuple):
    """A reaction, with each species and its stoichiometry on either side."""

    symbol: sp.Symbol
    reactants: list[tuple[sp.Symbol, sp.Expr]]
    products: list[tuple[sp.Symbol, sp.Expr]]

    @property
    def scheme(self) -> str:
        """The reaction as chemists write it."""
        sides = (self.reactants, self.products)
        terms = ([f"{x}" if n == 1 else f"{n} {x}" for x, n in side] for side in sides)
        return " -> ".join(map(" + ".join, terms)).strip()


def add_reactions(contents: Contents, kinds: Sequence[Species], reactions: list[Reaction]) -> None:
    """Give each species its start and its rate."""
    quantities, species = contents.quantities, {kind.symbol: kind for kind in kinds}
    shares: dict[sp.Symbol, list[tuple[sp.Symbol, sp.Expr]]] = defaultdict(list)
    for reaction in reactions:
        for x, n in (*((x, -n) for x, n in reaction.reactants), *reaction.products):
            if x in species and species[x].reacts:
                shares[x].append((reaction.symbol, n))
    moving = {t, *shares, *contents.targets()}
    moving |= {x for x, quantity in quantities.items() if quantity.rate is not None}
    used = reach(contents.rules())
    sizes, changing = {kind.size for kind in kinds}, set[sp.Expr]()
    while more := {size for size in sizes - changing if used(size) & moving}:
        changing |= more
        moving |= {kind.symbol for kind in kinds if kind.size in more and not kind.is_amount}
    rates = {r.symbol: _per_size(contents, r, species, changing) for r in reactions}
    contents.rewrite(lambda formula: formula.xreplace(rates))
    for kind in kinds:
        quantity = quantities[kind.symbol]
        terms = [n.xreplace(rates) * kind.factor * rates[r] for r, n in shares[kind.symbol]]
        if quantity.rule is not None:
            continue
        if kind.size in changing and not kind.is_amount:
            quantity.size = kind.size
        if quantity.size is not None and quantity.rate is None:
            _follow_amount(contents, kind, terms)
            continue
        size = sp.S.One if kind.is_amount else kind.size
        if quantity.start is None and kind.amount is not None:
            quantity.start = kind.amount / size
        elif quantity.start is None and kind.concentration is not None:
            quantity.start = kind.concentration * kind.size / size
        if terms:
            quantity.rate = sp.Add(*(term / size for term in terms))


def _per_size(
    contents: Contents, reaction: Reaction, species: dict[sp.Symbol, Species], changing: set
) -> sp.Expr:
    """Take the compartment out of a law that has it as a factor. Return the whole rate."""
    quantity = contents.quantities[reaction.symbol]
    quantity.remark = reaction.scheme
    contents.named.add(reaction.symbol)
    kinds = [species[x] for x, _ in (*reaction.reactants, *reaction.products) if x in species]
    sizes = {sp.S.One if kind.is_amount else kind.size for kind in kinds if kind.reacts}
    size = sizes.pop() if len(sizes) == 1 else sp.S.One
    if not size.is_Symbol or size in changing or size not in sp.Mul.make_args(quantity.rule):
        return reaction.symbol
    quantity.rule /= size
    quantity.factor = size
    return size * reaction.symbol


def _follow_amount(contents: Contents, kind: Species, terms: list[sp.Expr]) -> None:
    quantity = contents.quantities[kind.symbol]
    if quantity.start is None and kind.amount is None:
        quantity.start = kind.concentration
    amount = Quantity(
        quantity.title,
        quantity.location,
        f"the amount of {quantity.meaning or kind.symbol}",
        kind.amount if quantity.start is None else kind.symbol * kind.size,
        rate=sp.Add(*terms) if terms else None,
    )
    quantity.amount = contents.add(f"{kind.symbol}_amount", amount)
    quantity.rule = quantity.amount / kind.size
    quantity.remark = f"A concentration, in {kind.size}, whose size changes"


def put_in_rates(contents: Contents) -> None:
    """Replace each rateOf by the right side that it stands for."""
    quantities, found = contents.quantities, dict[sp.Expr, sp.Expr | None]()
    formulas = [formula for formula, *_ in contents.formulas()]
    if not any(formula.has(rate_of) for formula in formulas):
        return
    has_past, used = any(formula.has(delayed) for formula in formulas), reach(contents.starts())

    def slope(expression: sp.Expr) -> sp.Expr:
        if expression not in quantities:
            symbols = expression.free_symbols
            return sp.Add(*(expression.diff(x) * (1 if x == t else slope(x)) for x in symbols))
        quantity = quantities[expression]
        if expression not in found:
            found[expression] = None
            found[expression] = own_slope(expression, quantity)
        if found[expression] is None:
            raise quantity.error("has a rate that is defined by itself")
        return found[expression]

    def own_slope(x: sp.Symbol, quantity: Quantity) -> sp.Expr:
        if quantity.rule is not None:
            if quantity.rule.has(delayed):
                raise quantity.error("has a delay in its rule, so its rateOf is not known")
            return slope(resolved(quantity.rule))
        rate = sp.S.Zero if quantity.rate is None else resolved(quantity.rate)
        if has_past and t in used(x):
            raise quantity.error("moves before the start, where modelc cannot take its rateOf")
        return sp.Piecewise((0, t < 0), (rate, True)) if has_past else rate

    def resolved(formula: sp.Expr) -> sp.Expr:
        return formula.replace(rate_of, slope)

    contents.rewrite(resolved)


def read_contents(model: Any, source: Source, extras: Extras) -> Contents:
    """Return what a flat, valid model says."""
    return _Reader(model, source, extras).read()


class _Reader:
    def __init__(self, model: Any, source: Source, extras: Extras) -> None:
        self.model, self.source, self.extras = model, source, extras
        defined = {function.getId(): function for function in model.getListOfFunctionDefinitions()}
        rates = {name: rate_of for name, function in defined.items() if _is_rate_of(function)}
        self.formulas = Formulas(defined | rates | extras.functions, t - number(extras.start))
        self.contents = Contents(start=number(extras.start))
        self.names: dict[str, Any] = dict(extras.stand_ins)  # What each id stands for.

    def read(self) -> Contents:
        model = self.model
        self._declare()
        for compartment in model.getListOfCompartments():
            self._begin(compartment, compartment.isSetSize(), compartment.getSize())
        for parameter in model.getListOfParameters():
            self._begin(parameter, parameter.isSetValue(), parameter.getValue())
        for assignment in model.getListOfInitialAssignments():
            self._assign(assignment, assignment.getSymbol(), "start", "initial assignment")
        for rule in model.getListOfRules():
            if rule.isAlgebraic():
                raise self.source.error(
                    rule,
                    "An algebraic rule is an equation with no derivative, and modelc solves none.",
                    "Solve it for one variable, and write that as an assignment rule.",
                )
            self._assign(rule, rule.getVariable(), "rate" if rule.isRate() else "rule", "rule")
        self.contents.taken |= {event.getId() for event in model.getListOfEvents()}
        for place, event in enumerate(model.getListOfEvents(), 1):
            self._event(event, event.getId() or self.contents.fresh(f"event_{place}").name)
        for constraint in model.getListOfConstraints():
            self.source.warn(constraint, "modelc does not check this constraint.")
        reactions = [self._reaction(reaction) for reaction in model.getListOfReactions()]
        kinds = [x for x in model.getListOfSpecies() if x.getId() not in self.extras.stand_ins]
        add_reactions(self.contents, list(map(self._species, kinds)), reactions)
        return self.contents

    def _declare(self) -> None:
        model, contents = self.model, self.contents
        reactions = list(model.getListOfReactions())
        shares = [x for r in reactions for x in (*r.getListOfReactants(), *r.getListOfProducts())]
        groups = {
            "species": model.getListOfSpecies(),
            "parameter": model.getListOfParameters(),
            "compartment": model.getListOfCompartments(),
            "stoichiometry": [x for x in shares if x.isSetId() and model.getLevel() > 2],
            "reaction": reactions,
        }
        elements = [(kind, x) for kind, group in groups.items() for x in group]
        contents.taken |= {x.getId() for _, x in elements}
        contents.taken |= {symbol.name for symbol in self.extras.symbols.values()}
        for kind, element in elements:
            if (name := element.getId()) in self.names:
                continue
            if name == "t" and kind == "parameter" and self._is_time(name):
                self.names[name] = t
                continue
            symbol = self.extras.symbols.get(name, sp.Symbol(name))
            if symbol.name == "t":
                symbol = contents.fresh("t")
                self.source.warn(element, f"t is time in modelc, so this {kind} is {symbol}.")
            self.names[name] = symbol
            contents.compartments |= {symbol} if kind == "compartment" else set()
            contents.quantities[symbol] = Quantity(
                f"The {kind} {name}",
                self.source.at(element.getLine()),
                _meaning(element),
                factor=sp.S.One,
            )

    def _is_time(self, name: str) -> bool:
        rule = self.model.getAssignmentRule(name)
        return bool(rule and rule.isSetMath() and rule.getMath().getType() == AST_NAME_TIME)

    def _quantity(self, name: str) -> Quantity | None:
        """Return the quantity with this id, unless something stands in for it."""
        if name in self.extras.stand_ins:
            return None
        return self.contents.quantities.get(self.names.get(name))

    def _begin(self, element: Any, given: bool, value: float) -> None:
        if given and (quantity := self._quantity(element.getId())):
            quantity.start = self.extras.value(element.getId(), number(value))

    def _math(self, element: Any, title: str, names: Mapping[str, Any] | None = None) -> Any:
        """Return an element's formula. In level 3 it may have none, and then has no effect."""
        if element is None or not element.isSetMath():
            return None
        try:
            return self.formulas.read(element.getMath(), names or self.names)
        except Unreadable as error:
            raise self.source.error(element, f"{title} {error}.") from None

    def _assign(self, element: Any, name: str, role: str, kind: str) -> None:
        if not (quantity := self._quantity(name)):
            return
        if (formula := self._math(element, f"The {kind} for {name}")) is not None:
            if role == "rule":
                quantity.start = None
            if quantity.rule is None:
                setattr(quantity, role, as_number(formula))
            quantity.location = self.source.at(element.getLine())

    def _species(self, species: Any) -> Species:
        model, name = self.model, species.getId()
        compartment = model.getCompartment(species.getCompartment())
        if compartment is None:
            problem = f"The species {name} is in no compartment."
            raise self.source.error(species, problem, "Name one that the model defines.")
        size = self.names[compartment.getId()]
        holder = self._quantity(compartment.getId())
        point = compartment.getSpatialDimensionsAsDouble() == 0
        point = point and holder is not None and holder.start is None and holder.rule is None
        factor = species.getConversionFactor() or model.getConversionFactor()
        amount, concentration = species.getInitialAmount(), species.getInitialConcentration()
        return Species(
            self.names[name],
            size,
            is_amount=species.getHasOnlySubstanceUnits() or point,
            reacts=not (species.getBoundaryCondition() or species.getConstant()),
            factor=self.names[factor] if factor else sp.S.One,
            amount=_given(species.isSetInitialAmount(), amount),
            concentration=_given(species.isSetInitialConcentration(), concentration),
        )

    def _reaction(self, reaction: Any) -> Reaction:
        name, law = reaction.getId(), reaction.getKineticLaw()
        if reaction.isSetFast() and reaction.getFast():
            raise self.source.error(
                reaction,
                f"The reaction {name} is fast, which makes it an algebraic equation.",
                'Set fast="false", and give it a large rate constant.',
            )
        if law is None or not law.isSetMath():
            problem = f"The reaction {name} has no kinetic law, so its rate is unknown."
            raise self.source.error(reaction, problem, "Give it one, or delete the reaction.")
        own = {}
        listed = law.getListOfLocalParameters if law.getLevel() > 2 else law.getListOfParameters
        for local in listed():
            own[local.getId()] = self.contents.add(
                f"{name}_{local.getId()}",
                Quantity(
                    f"The parameter {local.getId()} of the reaction {name}",
                    self.source.at(local.getLine()),
                    _meaning(local),
                    _given(local.isSetValue(), local.getValue()),
                ),
            )
        quantity = self.contents.quantities[self.names[name]]
        rate = self._math(law, f"The rate of {name}", ChainMap(own, self.names))
        quantity.rule, quantity.location = as_number(rate), self.source.at(law.getLine())
        sides = [
            [(self.names[share.getSpecies()], self._share(share, name)) for share in shares]
            for shares in (reaction.getListOfReactants(), reaction.getListOfProducts())
        ]
        return Reaction(self.names[name], *sides)

    def _share(self, share: Any, reaction: str) -> sp.Expr:
        """Return the stoichiometry of a reactant or a product."""
        title = f"The stoichiometry of {share.getSpecies()} in {reaction}"
        if share.isSetStoichiometryMath():
            return as_number(self._math(share.getStoichiometryMath(), title))
        value = _given(True, share.getStoichiometry())
        if share.getLevel() > 2 and (quantity := self._quantity(share.getId())):
            if quantity.start is None and quantity.rule is None:
                quantity.start = value
            return self.names[share.getId()]
        if value is None:
            raise self.source.error(share, f"{title} is not given.", 'Add stoichiometry="1".')
        return value / share.getDenominator()

    def _event(self, event: Any, name: str) -> None:
        trigger, own = event.getTrigger(), name in self.extras.event_ids
        if self.extras.start and not own:
            problem = f"The event {name} was added to an exported model that does not start at 0."
            raise self.source.error(event, problem, "Add it to the spec, and export that again.")
        delay = event.getDelay()
        delay = None if self._math(delay, f"The delay of {name}") == 0 else delay
        for part in (delay, None if own else event.getPriority()):
            if part is not None and part.isSetMath():
                raise self.source.error(
                    part,
                    f"The event {name} has a {part.getElementName()}, and modelc's have none.",
                    "They act at once, in the order of their list.",
                )
        if (condition := self._math(trigger, f"The trigger of {name}")) is None:
            return
        values = {}
        for assignment in event.getListOfEventAssignments():
            target = assignment.getVariable()
            value = self._math(assignment, f"The new {target} in {name}")
            if value is not None and self._quantity(target):
                values[self.names[target]] = as_number(value)
        self.contents.triggers.append(
            Trigger(
                name,
                self.source.at(event.getLine()),
                as_condition(condition),
                values,
                armed=not trigger.getInitialValue(),
                persistent=trigger.getPersistent(),
                early_values=event.getUseValuesFromTriggerTime(),
            )
        )


def _is_rate_of(function: Any) -> bool:
    """Whether a function is marked as rateOf, as it is in files from before SBML had that."""
    return "wikipedia.org/wiki/Derivative" in function.getAnnotationString()


def _meaning(element: Any) -> str:
    return "" if element.getName() == element.getId() else " ".join(element.getName().split())


def _given(is_set: bool, value: float) -> sp.Expr | None:
    return number(value) if is_set and not math.isnan(value) else None


_INLINE = ("a", "b", "code", "em", "font", "i", "span", "strong", "sub", "sup", "u")
_WHOLE_WORDS: dict[str, Any] = {"break_on_hyphens": False, "break_long_words": False}
_SOURCES = {libsbml.BQM_IS_DESCRIBED_BY: "Described in", libsbml.BQM_IS: "Published as"}


def description(model: Any) -> str:
    """Return the model's title, and below it the publications and the people that it credits."""
    links: dict[str, list[str]] = {phrase: [] for phrase in _SOURCES.values()}
    for term in map(model.getCVTerm, range(model.getNumCVTerms())):
        phrase = _SOURCES.get(term.getModelQualifierType())
        if term.getBiologicalQualifierType() == libsbml.BQB_IS_DESCRIBED_BY:
            phrase = _SOURCES[libsbml.BQM_IS_DESCRIBED_BY]
        if phrase:
            links[phrase] += map(term.getResourceURI, range(term.getNumResources()))
    history = model.getModelHistory()
    creators = map(history.getCreator, range(history.getNumCreators())) if history else ()
    links["Encoded in SBML by"] = [f"{x.getGivenName()} {x.getFamilyName()}" for x in creators]
    lines = [
        textwrap.fill(f"{phrase} {', '.join(named)}", 100, **_WHOLE_WORDS)
        for phrase, items in links.items()
        if (named := dict.fromkeys(filter(None, map(one_line, items))))
    ]
    title = one_line(model.getName()) or model.getId() or "A model from an SBML file"
    return "\n\n".join([title, *lines])


def notes(model: Any) -> str:
    """Return the text of the model's notes, with a line for each paragraph."""
    lines = _text(model.getNotes(), False).splitlines() if model.isSetNotes() else []
    return re.sub(r"\n{3,}", "\n\n", "\n".join(map(one_line, lines))).strip()


def _text(node: Any, keeps_lines: bool) -> str:
    if node.isText():
        return str(node.getCharacters() if keeps_lines else node.getCharacters().replace("\n", " "))
    if node.getName() in ("head", "script", "style"):
        return ""
    keeps_lines |= node.getName() == "pre"
    inner = "".join(_text(node.getChild(k), keeps_lines) for k in range(node.getNumChildren()))
    return inner if node.getName() in _INLINE else f"\n{inner}\n"


def one_line(text: str) -> str:
    """Return text with single spaces, and only characters that print."""
    return "".join(filter(str.isprintable, " ".join(text.split())))
