"""What an SBML model says, in sympy: its quantities and its triggers."""

import functools
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from graphlib import CycleError, TopologicalSorter
from typing import Any

import sympy as sp

from modelc.algebra.terms import fresh_name
from modelc.errors import Location, SpecError


@dataclass
class Quantity:
    """A species, compartment, parameter, stoichiometry or reaction. Formulas may use any of them.

    Attributes:
        title: What a message calls it, such as "The species S".
        meaning: Its name in the file.
        start: Its value or initial assignment.
        rule: The formula that it always equals: an assignment rule, or a reaction's rate.
        rate: Its derivative.
        factor: For a quantity that the file names, what multiplies it when it is reported.
        remark: What a spec says above its rule.
        size: For a concentration in a compartment that changes, that compartment,
        amount: and the quantity that holds its amount, unless the concentration has a rate.
    """

    title: str
    location: Location
    meaning: str = ""
    start: sp.Expr | None = None
    rule: sp.Expr | None = None
    rate: sp.Expr | None = None
    factor: sp.Expr | None = None
    remark: str = ""
    size: sp.Symbol | None = None
    amount: sp.Symbol | None = None

    def error(self, problem: str, remedy: str = "") -> SpecError:
        """Make the error for this quantity."""
        return SpecError(f"{self.title} {problem}.", remedy, self.location)


@dataclass(eq=False)
class Trigger:
    """An event, with SBML's three switches.

    Attributes:
        armed: Whether it fires at the start, if its condition holds there.
        persistent: Whether it fires though another event has just made its condition false.
        early_values: Whether its values are computed when it is set off, and not when it fires.
    """

    name: str
    location: Location
    condition: Any
    values: dict[sp.Symbol, sp.Expr]
    armed: bool = False
    persistent: bool = True
    early_values: bool = False


@dataclass
class Contents:
    """All the quantities and triggers of a model, in the order of its file."""

    quantities: dict[sp.Symbol, Quantity] = field(default_factory=dict)
    triggers: list[Trigger] = field(default_factory=list)
    taken: set[str] = field(default_factory=lambda: {"t"})
    start: sp.Expr = sp.S.Zero  # The time at which the initial values hold.
    compartments: set[sp.Symbol] = field(default_factory=set)
    named: set[sp.Symbol] = field(default_factory=set)  # Stay formulas, even if they are constant.

    def copy(self) -> "Contents":
        """Return the same contents, to which names can be added on trial."""
        return replace(self, quantities=dict(self.quantities), taken=set(self.taken))

    def fresh(self, name: str) -> sp.Symbol:
        """Return a new symbol, with underscores added to `name` until no other has it."""
        self.taken.add(name := fresh_name(name, self.taken))
        return sp.Symbol(name)

    def add(self, name: str, quantity: Quantity) -> sp.Symbol:
        """Add a quantity that the file does not have, under a fresh name."""
        symbol = self.fresh(name)
        self.quantities[symbol] = quantity
        return symbol

    def formulas(self) -> Iterable[tuple[Any, str, Location]]:
        """Yield every formula, with its owner's title and line."""
        for q in self.quantities.values():
            given = (q.start, q.rule, q.rate, q.factor)
            yield from ((formula, q.title, q.location) for formula in given if formula is not None)
        for trigger in self.triggers:
            for formula in (trigger.condition, *trigger.values.values()):
                yield formula, f"The event {trigger.name}", trigger.location

    def rewrite(self, change: Callable[[Any], Any]) -> None:
        """Apply `change` to every formula."""
        for q in self.quantities.values():
            q.start, q.rule, q.rate = (
                None if formula is None else change(formula)
                for formula in (q.start, q.rule, q.rate)
            )
        for trigger in self.triggers:
            trigger.condition = change(trigger.condition)
            trigger.values = {key: change(value) for key, value in trigger.values.items()}

    def targets(self) -> set[sp.Symbol]:
        """Return what events set. To set a concentration is to set its amount, if it has one."""
        named = {symbol for trigger in self.triggers for symbol in trigger.values}
        return {self.quantities[x].amount or x for x in named}

    def new_values(self, trigger: Trigger) -> dict[sp.Symbol, sp.Expr]:
        """Return what a trigger sets. A change of a compartment's size keeps the amounts in it."""
        values = {}
        for x, value in trigger.values.items():
            amount, size = self.quantities[x].amount, self.quantities[x].size
            values[amount or x] = value * size if amount else value
        diluted = {x: q.size for x, q in self.quantities.items() if q.size and not q.amount}
        rules = self.rules() if diluted else {}
        for x, size in diluted.items():
            while size.free_symbols & rules.keys():
                size = size.xreplace(rules)
            if size.free_symbols & values.keys():
                values[x] = values.get(x, x) * size / size.xreplace(values)
        return values

    def rules(self) -> dict[sp.Symbol, sp.Expr]:
        """Return the rules, each after those that it uses."""
        return self._in_order({x: q.rule for x, q in self.quantities.items()})

    def starts(self) -> dict[sp.Symbol, sp.Expr]:
        """Return the formulas that hold at the start, each after those that it uses."""
        items = self.quantities.items()
        return self._in_order({x: q.rule if q.start is None else q.start for x, q in items})

    def _in_order(self, given: Mapping[sp.Symbol, Any]) -> dict[sp.Symbol, sp.Expr]:
        formulas = {x: formula for x, formula in given.items() if formula is not None}
        uses = {x: formula.free_symbols & formulas.keys() for x, formula in formulas.items()}
        places = {x: float(place) for place, x in enumerate(formulas)}
        try:
            for x in TopologicalSorter(uses).static_order():
                places[x] = max([places[x], *(places[other] + 2**-20 for other in uses[x])])
        except CycleError as error:
            circle = error.args[1][::-1]
            raise self.quantities[circle[0]].error(
                f"is defined in a circle: {' from '.join(map(str, circle))}",
                "That is an algebraic equation, and modelc solves none.",
            ) from None
        # That keeps the file's order, but puts a formula just after the last one that it uses.
        return {x: formulas[x] for x in sorted(formulas, key=places.__getitem__)}


def reach(formulas: Mapping[sp.Symbol, sp.Expr]) -> Callable[..., set[sp.Symbol]]:
    """Return a function that gives all that some expressions use, directly or by `formulas`."""

    @functools.cache
    def direct(x: sp.Symbol) -> set[sp.Symbol]:
        return formulas[x].free_symbols if x in formulas else set()

    def used(*expressions: Any) -> set[sp.Symbol]:
        found: set[sp.Symbol] = set()
        new = {x for expression in expressions for x in expression.free_symbols}
        while new:
            found |= new
            new = {other for x in new for other in direct(x)} - found
        return found

    return used
