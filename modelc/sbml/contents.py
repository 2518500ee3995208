"""Reading libsbml's model into quantities and triggers, and refusing what modelc cannot hold."""

import math
from collections import ChainMap
from collections.abc import Mapping
from typing import Any

import sympy as sp
from libsbml import AST_NAME_TIME

from modelc.sbml.annotation import Extras
from modelc.sbml.formulas import Formulas, Unreadable, as_condition, as_number, number, rate_of
from modelc.sbml.opening import Source
from modelc.sbml.reactions import Reaction, Species, add_reactions
from modelc.sbml.records import Contents, Quantity, Trigger
from modelc.spec import t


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
