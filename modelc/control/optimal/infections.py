"""The rate of new infections, whose integral compares strategies."""

import sympy as sp

from modelc.algebra.budgets import OutOfTime, TooLarge, within
from modelc.algebra.polynomials import vanishes
from modelc.algebra.terms import terms
from modelc.analysis.prepared import PreparedModel
from modelc.analysis.reproduction.infections import all_gains, without_infection
from modelc.errors import UsageError
from modelc.spec import Model, delayed
from modelc.spec.expressions import undelayed

_SECONDS = 10


def incidence(model: Model) -> sp.Expr | None:
    """Return the spec's `new_infections`, or else the terms that R0 takes for them, or None."""
    if model.new_infections:
        given = sp.Add(*model.new_infections.values())
        return given if given.atoms(delayed) <= sp.Tuple(*model.rhs).atoms(delayed) else None
    try:
        return within(_SECONDS, lambda: _recognised(model)) if model.infected else None
    except (OutOfTime, TooLarge, UsageError):
        return None


def _recognised(model: Model) -> sp.Expr | None:
    """R0 knows new infections only to first order, so find the whole terms with those slopes."""
    system = PreparedModel(model, model.rhs)
    equations, infected = system.equations, tuple(map(model.states.index, model.infected))
    flows, _ = all_gains(system, infected)
    states = [equations.x[place] for place in infected]
    rare = without_infection(equations, infected)
    found: list[sp.Expr] = []
    for row, place in enumerate(infected):
        own = [states[flow.column] * flow.total for flow in flows if flow.row == row]
        wanted = {term for gain in own for term in terms(gain)}
        linear = {}
        for term in (x for summand in sp.Add.make_args(model.rhs[place]) for x in terms(summand)):
            slopes = rare.gradient(equations.inward(undelayed(term))).items()
            first = sp.Add(*(x * slope for x, slope in slopes))
            if first != 0 and wanted.issuperset(terms(first)):
                linear[term] = first
        if not vanishes(sp.Add(*linear.values()) - sp.Add(*own)):
            return None
        found += linear
    return sp.Add(*found) if found else None
