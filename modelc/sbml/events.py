"""From SBML's triggers to modelc's events.

At an event's time modelc reports the value before it. SBML reports the value after it, if the
condition holds at that very time. So an event at time >= T comes an instant early here, and one
that fires at the start goes into the initial values.
"""

import math
from dataclasses import dataclass, field
from typing import Any

import sympy as sp

from modelc.errors import SpecError
from modelc.sbml.records import Trigger
from modelc.sbml.simultaneous import sharing_a_level
from modelc.sbml.starting import Roles
from modelc.spec import Event, delayed, t

INSTANT = -12  # The power of ten that it is of the last event's time.
MAX_FIRINGS = 200  # At the start.


def new_values(trigger: Trigger, roles: Roles) -> dict[sp.Symbol, sp.Expr]:
    """Return what a trigger sets. A change of a compartment's size keeps the amounts in it."""
    quantities, values = roles.contents.quantities, {}
    for x, value in trigger.values.items():
        amount, size = quantities[x].amount, quantities[x].size
        values[amount or x] = value * size if amount else value
    rules = roles.contents.rules() if any(q.size for q in quantities.values()) else {}
    for x, quantity in quantities.items():
        if quantity.size and not quantity.amount and roles.used(quantity.size) & values.keys():
            size = quantity.size
            while size.free_symbols & rules.keys():
                size = size.xreplace(rules)
            values[x] = values.get(x, x) * size / size.xreplace(values)
    return values


@dataclass
class Opening:
    """What the events leave at the start.

    Attributes:
        values: The new initial value of what they set, in terms of parameters.
        armed: For each trigger, the condition under which it has yet to fire, if it holds then.
    """

    values: dict[sp.Symbol, sp.Expr] = field(default_factory=dict)
    armed: list[Any] = field(default_factory=list)


def fire_at_start(triggers: list[Trigger], roles: Roles) -> Opening:
    """Fire the events that are due at the start. Which are is decided at the default values.

    Each acts under its condition, and the others stay armed, so other values are right too.
    """
    opening = Opening(armed=[sp.true if trigger.armed else sp.false for trigger in triggers])

    def now(expression: Any) -> Any:
        plain = roles.expand(expression)
        lags = {lag: roles.before(lag) for lag in plain.atoms(delayed)}
        return roles.at_start(plain.xreplace(lags | opening.values))

    due = [k for k, x in enumerate(triggers) if x.armed and roles.holds(x.condition)]
    guards = {k: now(triggers[k].condition) for k in due}
    for k in due:
        opening.armed[k] = sp.false
    for _ in range(MAX_FIRINGS):
        if not due:
            return opening
        due.remove(first := min(due))
        changes, guard = new_values(triggers[first], roles), guards[first]
        touched = [k for k, x in enumerate(triggers) if roles.used(x.condition) & changes.keys()]
        held = {k: now(triggers[k].condition) for k in touched}
        opening.values |= {
            x: now(new) if guard is sp.true else sp.Piecewise((now(new), guard), (now(x), True))
            for x, new in changes.items()
        }
        for k in touched:
            opening.armed[k] |= ~held[k]
            fires = opening.armed[k] & now(triggers[k].condition)
            if k not in due and roles.by_default(fires) is sp.true:
                due.append(k)
                guards[k], opening.armed[k] = fires, sp.false
    problem = f"The event {triggers[first].name} and others set each other off without end."
    raise SpecError(problem, "", triggers[first].location)


def time_of(condition: Any, roles: Roles) -> sp.Expr | None:
    """Return the fixed time from which a condition holds, or at which time equals it."""
    relation = roles.expand(condition)
    if not isinstance(relation, sp.Rel) or isinstance(relation, sp.Ne):
        return None
    gap = (
        relation.lhs - relation.rhs if isinstance(relation, sp.Eq) else relation.gts - relation.lts
    )
    rest, moving = gap.as_independent(t, as_Add=True)
    slope, variable = moving.as_coeff_Mul()
    if variable != t or (slope < 0 and not isinstance(relation, sp.Eq)):
        return None
    varies = roles.used(rest) & roles.varying
    return None if varies or rest.has(delayed) else -rest / slope


def as_events(
    triggers: list[Trigger], roles: Roles, opening: Opening, instant: sp.Symbol
) -> tuple[list[Event], float]:
    """Return the events from the start on, and the length of the `instant` in their times."""
    relations = {part for trigger in triggers for part in trigger.condition.atoms(sp.Rel)}
    times = {part: time for part in relations if (time := time_of(part, roles)) is not None}
    defaults = {part: float(roles.by_default(time)) for part, time in times.items()}
    length = 10.0 ** math.ceil(math.log10(max([*defaults.values(), 0]) or 1) + INSTANT)
    ahead = {x for x in times if defaults[x] > length or (_is_strict(x) and defaults[x] == 0)}
    moments = {x: times[x] if _is_strict(x) else times[x] - instant for x in ahead}
    early = {x: t >= moments[x] for x in ahead if isinstance(x, sp.Ge | sp.Le)}
    timed = {k for k, trigger in enumerate(triggers) if trigger.condition in moments}
    for group in sharing_a_level(triggers, roles):  # They must be found to be due by one means.
        timed -= set() if group <= timed else group
    events = []
    for k, (trigger, armed) in enumerate(zip(triggers, opening.armed, strict=True)):
        condition, time = trigger.condition, times.get(trigger.condition)
        if k in timed:
            overdue = armed is not sp.false and not (time.is_number or isinstance(condition, sp.Eq))
            timing = {"at": sp.Max(moments[condition], 0) if overdue else moments[condition]}
        else:
            if time is not None and isinstance(condition, sp.Eq):
                condition = t >= moments.get(condition, time)
            timing = {"when": condition.xreplace(early) & ((t > 0) | ~armed)}
            past = time is not None and time.is_number and time <= 0 and condition not in ahead
            if past or roles.expand(condition) in (sp.true, sp.false):
                continue
        values = new_values(trigger, roles)
        events.append(Event(**timing, set=values, name=trigger.name, location=trigger.location))
    return events, length


def _is_strict(relation: sp.Rel) -> bool:
    return isinstance(relation, sp.Gt | sp.Lt)
