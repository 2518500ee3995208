"""Conditions on time: when they become true, and how to write them so that a solver finds that.

At an event's time modelc reports the value before it. SBML reports the value after it, if the
condition holds at that very time. So what changes at T, as time >= T does and time > T does not,
changes here at `early` times T.
"""

from typing import Any

import sympy as sp

from modelc.sbml.formulas import as_condition
from modelc.sbml.starting import Roles
from modelc.spec import delayed, t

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
