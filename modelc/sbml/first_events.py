"""Events that fire at the start. SBML reports the values after them, so those become initial."""

from dataclasses import dataclass, field
from typing import Any

import sympy as sp

from modelc.errors import SpecError
from modelc.sbml.records import Trigger
from modelc.sbml.starting import Roles
from modelc.spec import delayed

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
