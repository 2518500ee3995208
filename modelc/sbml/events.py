"""From SBML's triggers to modelc's events, from the start on."""

from typing import Any

import sympy as sp

from modelc.errors import SpecError
from modelc.sbml.records import Trigger
from modelc.sbml.simultaneous import due_together
from modelc.sbml.starting import Roles
from modelc.sbml.timing import changing_on_time, is_strict, time_of, without_equalities
from modelc.spec import Event, t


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
