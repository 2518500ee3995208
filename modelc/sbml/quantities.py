"""What an SBML model says, in sympy, and which quantities become states, parameters or formulas."""

import functools
import math
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from graphlib import CycleError, TopologicalSorter
from typing import Any

import sympy as sp

from modelc.algebra.numbers import substitute
from modelc.arguments import as_float, fresh_name, name_of
from modelc.errors import Location, SpecError, warn
from modelc.spec import delayed, t
from modelc.spec.entries import MAX_TERMS
from modelc.spec.expressions import replace_delayed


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


MAX_PARTS = 100 * MAX_TERMS  # In a formula, once the rules that it uses are put in.


class Roles:
    """A model's quantities, sorted by what they become.

    A quantity that only events change is a parameter where it can be, since analyses then follow
    it. It is a state with the right side 0 if its past is needed: a parameter has none.

    Attributes:
        states: The states, in the order of the file.
        parameters: Each parameter's number, or its formula in the others.
        varying: Time, the states, and what events set.
        formulas: The rules that depend on time or on states, each after those that it uses.
        meanings: What the parameters that were added stand for.
        used: Gives all that some expressions use, directly or through rules.
    """

    def __init__(self, contents: Contents, states: Collection[sp.Symbol] = ()) -> None:
        """Sort the quantities. Those in `states` are to be states in any case."""
        self.contents, self.targets = contents, contents.targets()
        self._starts, rules = contents.starts(), contents.rules()
        self.used = reach(rules)
        self._pasts: dict[sp.Symbol, sp.Expr] = {}
        self._named: dict[sp.Symbol, sp.Expr] = {}
        self.meanings: dict[sp.Symbol, str] = {}
        lags = {lag for formula, *_ in contents.formulas() for lag in formula.atoms(delayed)}
        self.has_delays = bool(lags)
        moving = {*states, *self._needing_a_past(lags)}
        self.states = [
            x for x, q in contents.quantities.items() if q.rate is not None or x in moving
        ]
        moving |= {t, *self.states}
        self.formulas: dict[sp.Symbol, sp.Expr] = {}
        for x, rule in rules.items():
            if x in contents.named or rule.free_symbols & moving or rule.has(delayed):
                self.formulas[x] = rule
                moving.add(x)
        self._moving = moving
        self.varying = {t, *self.states, *self.targets}
        self._check_delays()
        _check_sizes(contents, rules)
        _check_sizes(contents, self._starts)
        self._expanded: dict[sp.Symbol, sp.Expr] = {}
        for x, rule in self.formulas.items():
            self._expanded[x] = substitute(rule, self._expanded)
        self.parameters: dict[sp.Symbol, Any] = {
            x: rules.get(x) for x in contents.quantities if x in self._starts and x not in moving
        }
        for x, rule in list(self.parameters.items()):
            if rule is None:
                self.parameters[x] = self.at_start(self._starts[x])

    def expand(self, expression: Any) -> Any:
        """Put in the formulas."""
        return substitute(expression, self._expanded)

    def before(self, expression: Any) -> Any:
        """Return an expression's value at a time t up to the start, in terms of parameters."""
        symbols = sorted((expression.free_symbols - {t}) & self._moving, key=name_of)
        return _shifted(substitute(expression, {x: self._past(x) for x in symbols}))

    def at_start(self, expression: Any) -> Any:
        """Return an expression's value at the start, in terms of parameters."""
        return substitute(self.before(expression), {t: self.contents.start})

    def initial_and_history(self) -> tuple[dict[sp.Symbol, sp.Expr], dict[sp.Symbol, sp.Expr]]:
        """Return the states at the start, and before it. Ask last, when all names are given."""
        pasts = {x: self.before(self._starts[x]) for x in self.states}
        pasts |= self._named
        start = self.contents.start
        initial = {x: substitute(past, {t: start}) for x, past in pasts.items()}
        return initial, {x: _earlier(pasts[x], start) for x in pasts if self.has_delays}

    def by_default(self, expression: Any) -> Any:
        """Return an expression in parameters at their defaults."""
        while symbols := expression.free_symbols & self.parameters.keys():
            expression = substitute(expression, {x: self.parameters[x] for x in symbols})
        return expression

    def holds(self, condition: Any) -> bool:
        """Whether a condition is true at the start, at the default values."""
        while symbols := condition.free_symbols & self._starts.keys():
            condition = substitute(condition, {x: self._starts[x] for x in symbols})
        return substitute(_shifted(condition), {t: self.contents.start}) is sp.true

    def _past(self, x: sp.Symbol) -> sp.Expr:
        """Return a quantity's past. A state's number gets a name, so that its users follow it."""
        if x not in self._pasts:
            past, start = self.before(self._starts[x]), self._starts[x]
            value, size = (start, sp.S.One) if start.is_number else start.as_coeff_Mul()
            given = size == 1 or {size, 1 / size} & self.contents.compartments
            if given and x not in self.formulas:
                named = self.contents.fresh(f"{x}_0")
                self.parameters[named] = value
                self._named[x] = past = named * self.before(size)
                label = self.contents.quantities[x].meaning or x
                self.meanings[named] = f"{label} at the start, in the units that the file gives"
            self._pasts[x] = past
        return self._pasts[x]

    def _needing_a_past(self, lags: set[delayed]) -> set[sp.Symbol]:
        quantities, starts = self.contents.quantities, self._starts
        at_start = functools.cache(reach(starts))
        plain = {x for x in starts if quantities[x].rule is None}
        constants = {x for x in plain if quantities[x].rate is None}
        delayed_ones = self.used(*(lag.args[0] for lag in lags)) & plain
        timed = {x for x in delayed_ones if t in at_start(starts[x])}
        read = {other for x in constants | timed for other in at_start(starts[x])}
        computed = {x for x in self.targets & plain if starts[x].free_symbols}
        return constants & (timed | self.targets & (read | delayed_ones | computed))

    def _check_delays(self) -> None:
        for formula, title, location in self.contents.formulas() if self.has_delays else ():
            for lag in formula.atoms(delayed):
                if varying := self.used(lag.args[1]) & self.varying:
                    cause = "time" if t in varying else min(varying, key=str)
                    raise SpecError(
                        f"{title} has a delay that varies, with {cause}.",
                        "modelc's delays are constant.",
                        location,
                    )


def _earlier(past: sp.Expr, start: sp.Expr) -> sp.Expr:
    """Drop the pieces of a history that hold only from the start on."""
    ago = sp.Dummy(negative=True)
    tests = {x: x.func((x.lhs - x.rhs).xreplace({t: start + ago}), 0) for x in past.atoms(sp.Rel)}
    return past.xreplace({x: truth for x, truth in tests.items() if truth in (sp.true, sp.false)})


def _shifted(expression: Any) -> Any:
    """Carry out the delays of an expression that has no states."""
    return replace_delayed(expression, lambda inner, delay: inner.xreplace({t: t - delay}))


def check_values(contents: Contents) -> None:
    """Refuse a quantity without a finite value. Drop one that has none at all, and no use."""
    needed = {x for formula, *_ in contents.formulas() for x in formula.free_symbols}
    needed |= contents.targets()
    starts = contents.starts()
    for x, quantity in list(contents.quantities.items()):
        start = starts.get(x)
        if start is not None and not (start.is_number and not math.isfinite(as_float(start))):
            continue
        problem = "has no value" if start is None else "has no finite value"
        if x in needed or quantity.rate is not None or start is not None:
            raise quantity.error(problem, "modelc needs a finite number for it.")
        del contents.quantities[x]
        if x not in contents.compartments:
            file, line, _ = quantity.location
            warn(f"{file}:{line}: {quantity.title} {problem} and no use, so it is left out.")


def _check_sizes(contents: Contents, formulas: Mapping[sp.Symbol, sp.Expr]) -> None:
    sizes: dict[sp.Symbol, int] = {}
    for x, formula in formulas.items():
        sizes[x] = sum(sizes.get(part, 1) for part in sp.preorder_traversal(formula))
        if sizes[x] > MAX_PARTS:
            problem = f"has over {MAX_PARTS:,} parts once the rules that it uses are put in"
            raise contents.quantities[x].error(problem, "That is the limit.")
