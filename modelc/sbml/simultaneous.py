"""Events that can be due together, and that get in each other's way.

modelc fires such events in turn, each from what the one before it left. SBML can ask instead for
the values at the moment of the trigger, and for an event to lapse if its condition ends first.
Both are written with further events, which come first in the list and keep notes in parameters.
"""

import itertools
from collections import defaultdict
from collections.abc import Callable, Hashable
from dataclasses import replace
from typing import Any

import sympy as sp

from modelc.sbml.records import Contents, Quantity, Trigger
from modelc.sbml.starting import Roles
from modelc.sbml.timing import trend
from modelc.spec import t
from modelc.spec.entries import as_float


def _level(relation: sp.Rel, roles: Roles) -> Hashable:
    """Return what a relation compares with 0, in one form for all that change at the same time."""
    gap = relation.lhs - relation.rhs
    fixed = (x for x in gap.free_symbols if x != t and not roles.used(x) & roles.targets)
    gap = gap.xreplace({x: roles.by_default(x) for x in fixed})
    sizes: dict[sp.Expr, float] = defaultdict(float)
    for term in sp.Add.make_args(gap):
        size, shape = term.as_independent(*term.free_symbols, as_Add=False)
        sizes[shape] += as_float(size)
    lead = sizes[max(sizes, key=sp.default_sort_key)] or 1
    return frozenset((shape, f"{size / lead:.11e}") for shape, size in sizes.items())


def due_together(triggers: list[Trigger], roles: Roles) -> list[set[int]]:
    """Return the groups of triggers that one crossing can set off."""
    groups, on_time, resettable = defaultdict(set), set(), False
    for k, trigger in enumerate(triggers):
        for relation in roles.expand(trigger.condition).atoms(sp.Rel):
            groups[_level(relation, roles)].add(k)
            if trend(relation, roles):
                on_time.add(k)
                resettable |= bool(roles.used(relation) & roles.targets)
    # A time that events set may come to equal any other.
    return [group for group in (*groups.values(), *[on_time] * resettable) if len(group) > 1]


def keep_apart(contents: Contents, triggers: list[Trigger], roles: Roles) -> list[Trigger]:
    """Return triggers that do in turn what SBML asks of these."""
    watched = [roles.used(trigger.condition) for trigger in triggers]
    notes, acts = [], []
    for k, rivals in enumerate(_earlier_rivals(triggers, watched, roles)):
        trigger, values = triggers[k], dict(triggers[k].values)
        changed = {x for other in rivals for x in triggers[other].values}
        note = _noting(contents, trigger)
        kept: dict[sp.Symbol, Any] = {}
        for x, value in values.items():
            if trigger.early_values and roles.used(value) & changed:
                values[x] = note(str(x), f"the value that {trigger.name} is to give {x}")
                kept[values[x]] = value
        if not trigger.persistent and watched[k] & changed:
            due = note("due", f"whether {trigger.name} is still due")
            values = {x: sp.Piecewise((new, due > 0), (x, True)) for x, new in values.items()}
            kept[due] = sp.S.One
            lapse = f"{trigger.name} lapses"
            notes.append(Trigger(lapse, trigger.location, ~trigger.condition, {due: sp.S.Zero}))
        if kept:
            notes.append(replace(trigger, name=f"{trigger.name} is set off", values=kept))
        acts.append(replace(trigger, values=values))
    return notes + acts


def _noting(contents: Contents, trigger: Trigger) -> Callable[[str, str], sp.Symbol]:
    def note(name: str, meaning: str) -> sp.Symbol:
        quantity = Quantity(f"The event {trigger.name}", trigger.location, meaning, sp.S.Zero)
        return contents.add(f"{trigger.name}_{name}", quantity)

    return note


def _earlier_rivals(triggers: list[Trigger], watched: list[set], roles: Roles) -> list[set[int]]:
    """Return, for each trigger, those before it in the list that can be due while it is."""
    places = range(len(triggers))
    follow = [{j for j in places if watched[j] & trigger.values.keys()} for trigger in triggers]
    groups = [
        *due_together(triggers, roles),
        {k for k in places if triggers[k].armed and roles.holds(triggers[k].condition)},
        *(follow[k] - {k} for k in places),
    ]
    rivals: list[set[int]] = [set() for _ in places]
    waiting = [pair for group in groups for pair in itertools.combinations(sorted(group), 2)]
    while waiting:
        first, second = waiting.pop()
        if first not in rivals[second]:
            rivals[second].add(first)
            waiting += [(min(j, second), max(j, second)) for j in follow[first] - {second}]
    return rivals
