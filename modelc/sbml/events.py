"""From SBML's triggers to modelc's events.

At an event's time modelc reports the value before it. SBML reports the value after it, if the
condition holds at that very time. So what changes at T, as time >= T does and time > T does not,
changes here at `early` times T.
"""

import itertools
from collections import defaultdict
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from typing import Any

import sympy as sp

from modelc.arguments import as_float
from modelc.errors import SpecError
from modelc.sbml.formulas import as_condition
from modelc.sbml.quantities import Contents, Quantity, Roles, Trigger
from modelc.spec import Event, delayed, t

EARLY = 1 - 1e-12


def _gap(relation: sp.Rel) -> sp.Expr:
    equality = isinstance(relation, sp.Eq | sp.Ne)
    return relation.lhs - relation.rhs if equality else relation.gts - relation.lts


def is_strict(relation: sp.Rel) -> bool:
    """Whether a relation is < or >."""
    return isinstance(relation, sp.Gt | sp.Lt)


def trend(relation: sp.Rel, roles: Roles) -> int:
    """Return 1 if a relation that is linear in time becomes true with it, -1 if false, or 0."""
    gap = _gap(relation)
    if not gap.has(t) or not gap.is_polynomial(t) or (slope := gap.diff(t)).has(t):
        return 0
    return 1 if roles.holds(slope > 0) else -1


def time_of(condition: Any, roles: Roles) -> sp.Expr | None:
    """Return the fixed time from which a condition holds, or at which time equals it."""
    relation = roles.expand(condition)
    if not isinstance(relation, sp.Rel) or isinstance(relation, sp.Ne) or relation.has(delayed):
        return None
    if roles.used(relation) & roles.varying != {t} or not (way := trend(relation, roles)):
        return None
    gap = _gap(relation)
    return -gap.xreplace({t: 0}) / gap.diff(t) if way > 0 or isinstance(relation, sp.Eq) else None


def without_equalities(condition: Any, roles: Roles) -> Any:
    """Write as inequalities those equalities in time and states that have such a form."""

    def crossing(test: sp.Rel) -> Any:
        gap = _gap(test)
        if not gap.free_symbols & {t, *roles.states}:
            return test
        if isinstance(pieces := sp.piecewise_fold(gap), sp.Piecewise):
            equal = ~without_equalities(as_condition(pieces), roles)
        elif _is_whole(gap):
            equal = (gap > -sp.S.Half) & (gap < sp.S.Half)
        elif trend(test, roles) and not gap.has(*roles.states):
            equal = (gap >= 0) & (gap <= 0)
        else:
            return test
        return equal if isinstance(test, sp.Eq) else ~equal

    return condition.replace(lambda part: isinstance(part, sp.Eq | sp.Ne), crossing)


def _is_whole(gap: sp.Expr) -> bool:
    steps = gap.atoms(sp.floor, sp.ceiling)
    return bool(gap.xreplace({step: sp.Dummy(integer=True) for step in steps}).is_integer)


def changing_on_time(condition: Any, roles: Roles) -> dict[sp.Rel, int]:
    """Return the trend of each relation that changes at its time, and not just after it."""
    trends = {x: trend(x, roles) for x in condition.atoms(sp.Rel)}
    return {x: way for x, way in trends.items() if way == (-1 if is_strict(x) else 1)}


# Events that can be due together, and that get in each other's way.
#
# modelc fires such events in turn, each from what the one before it left. SBML can ask instead for
# the values at the moment of the trigger, and for an event to lapse if its condition ends first.
# Both are written with further events, which come first in the list and keep notes in parameters.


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
    return [
        group for group in (*groups.values(), *([on_time] if resettable else [])) if len(group) > 1
    ]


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


MAX_FIRINGS = 200


@dataclass
class Outset:
    """What the events leave at the start.

    Attributes:
        values: The new initial value of what they set, in terms of parameters.
        armed: For each trigger, the condition under which it has yet to fire, if it holds then.
    """

    values: dict[sp.Symbol, sp.Expr] = field(default_factory=dict)
    armed: list[Any] = field(default_factory=list)


def fire_at_start(triggers: list[Trigger], roles: Roles) -> Outset:
    """Fire the events that are due at the start. Which are is decided at the default values.

    Each acts under its condition, and the others stay armed, so other values are right too.
    """
    outset = Outset(armed=[sp.true if trigger.armed else sp.false for trigger in triggers])

    def now(expression: Any) -> Any:
        plain = roles.expand(expression)
        lags = {lag: roles.before(lag) for lag in plain.atoms(delayed)}
        return roles.at_start(plain.xreplace(lags | outset.values))

    due = [k for k, x in enumerate(triggers) if x.armed and roles.holds(x.condition)]
    guards = {k: now(triggers[k].condition) for k in due}
    for k in due:
        outset.armed[k] = sp.false
    for _ in range(MAX_FIRINGS):
        if not due:
            return outset
        due.remove(first := min(due))
        changes, guard = roles.contents.new_values(triggers[first]), guards[first]
        touched = [k for k, x in enumerate(triggers) if roles.used(x.condition) & changes.keys()]
        held = {k: now(triggers[k].condition) for k in touched}
        outset.values |= {
            x: now(new) if guard is sp.true else sp.Piecewise((now(new), guard), (now(x), True))
            for x, new in changes.items()
        }
        for k in touched:
            outset.armed[k] |= ~held[k]
            fires = outset.armed[k] & now(triggers[k].condition)
            if k not in due and roles.by_default(fires) is sp.true:
                due.append(k)
                guards[k], outset.armed[k] = fires, sp.false
    problem = f"The event {triggers[first].name} and others set each other off without end."
    raise SpecError(problem, "", triggers[first].location)


def as_events(
    triggers: list[Trigger], armed: list[Any], roles: Roles, early: sp.Symbol
) -> list[Event]:
    """Return the events. Each trigger fires at the start under its condition in `armed`."""
    times = {k: time_of(trigger.condition, roles) for k, trigger in enumerate(triggers)}
    times = {k: time for k, time in times.items() if time is not None}
    groups = due_together(triggers, roles)
    while mixed := [group for group in groups if group & times.keys() and group - times.keys()]:
        times = {k: time for k, time in times.items() if k not in mixed[0]}  # One means for all.
    conditions = [_findable(trigger, roles) for trigger in triggers]
    # Once anything comes early, all that changes with it must too, or events would see a gap.
    hurried = any(1 in changing_on_time(x, roles).values() for x in conditions)
    events = []
    for k, trigger in enumerate(triggers):
        if k in times:
            at, clock = _timed(trigger.condition, times[k], armed[k], early)
            if at.is_negative:
                continue
            timing = {"at": at}
        else:
            shifted = changing_on_time(conditions[k], roles) if hurried else {}
            when = conditions[k].xreplace({x: x.xreplace({t: t / early}) for x in shifted})
            if when in (sp.true, sp.false):
                continue
            when = trigger.condition if when == roles.expand(trigger.condition) else when
            timing, clock = {"when": when & ((t > 0) | ~armed[k])}, t / early if hurried else t
        values = _read_at(clock, roles.contents.new_values(trigger), roles)
        events.append(Event(**timing, set=values, name=trigger.name, location=trigger.location))
    return events


def _findable(trigger: Trigger, roles: Roles) -> Any:
    """Return a trigger's condition, with its rules put in and with no equality to step over."""
    condition = without_equalities(roles.expand(trigger.condition), roles)
    for test in condition.atoms(sp.Eq, sp.Ne):
        if test.has(t, *roles.states):
            raise SpecError(
                f"The event {trigger.name} waits for an equality, which a solver would step over.",
                "Write the crossing with < or >.",
                trigger.location,
            )
    return condition


def _timed(test: sp.Rel, time: sp.Expr, armed: Any, early: sp.Symbol) -> tuple[sp.Expr, sp.Expr]:
    """Return a timed event's `at`, which is negative for never, and the time that it reads."""
    at, clock = (time, time / early) if is_strict(test) else (time * early, time)
    if time.is_number:  # If it was due at the start, it has gone into the initial values.
        at = at if time > 0 or (time == 0 and is_strict(test)) else sp.S.NegativeOne
    elif armed is not sp.false:
        at = at if isinstance(test, sp.Eq) else sp.Max(at, 0)
    elif not is_strict(test):
        at = sp.Piecewise((at, time > 0), (-1, True))
    return at, clock


def _read_at(clock: sp.Expr, values: dict[sp.Symbol, sp.Expr], roles: Roles) -> dict[Any, Any]:
    """Put `clock` for time in the new values that jump with it, or are measured from it."""
    read = dict(values)
    for x, value in values.items() if clock != t else ():
        plain = roles.expand(value)
        if plain.has(t) and (clock.has(t) or plain.has(sp.Piecewise, sp.floor, sp.ceiling)):
            read[x] = plain.xreplace({t: clock})
    return read
