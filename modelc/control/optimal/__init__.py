"""Optimal control, and its comparison of strategies. docs/optimal.md describes the method.

`problem` reads the objective, and `discrete` makes it finite, with exact derivatives. `interior`
solves that, and `search` adapts the mesh from several starts. `confirmation` solves the controlled
model, which gives the cost that is reported.
"""

import dataclasses
import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
import sympy as sp

from modelc import limits
from modelc.algebra.polynomials import vanishes
from modelc.algebra.terms import terms
from modelc.analysis.study import Study
from modelc.control.optimal.confirmation import Account, NoOptimum, find_optimum, resting_plan
from modelc.control.optimal.problem import ControlProblem
from modelc.control.optimal.result import OptimalControl, Strategy
from modelc.equations.infections import all_gains, without_infection
from modelc.errors import SolverError, UsageError, warn
from modelc.limits import OutOfTime, TooLarge, sympy_locked, within
from modelc.progress import progress_bar
from modelc.spec import Model, delayed
from modelc.spec.expressions import undelayed
from modelc.spec.model import model_of


def incidence(model: Model) -> sp.Expr | None:
    """Return the spec's `new_infections`, or else the terms that R0 takes for them, or None."""
    if model.new_infections:
        given = sp.Add(*model.new_infections.values())
        return given if given.atoms(delayed) <= sp.Tuple(*model.rhs).atoms(delayed) else None
    try:
        return (
            within(limits.seconds("step"), lambda: _recognised(model)) if model.infected else None
        )
    except (OutOfTime, TooLarge, UsageError):
        return None


def _recognised(model: Model) -> sp.Expr | None:
    """R0 knows new infections only to first order, so find the whole terms with those slopes."""
    system = Study(model, model.rhs)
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


MAX_COMPARED = 6  # Controls, which make 63 strategies.


def optimise(
    model: Any, *, strategies: bool = False, parameters: Any = None, initial: Any = None
) -> OptimalControl:
    """Find the controls that minimise a model's `objective`. The minimum is a local one.

    Args:
        model: A Model, or a module that `build` made from one.
        strategies: Whether to optimise each subset of the controls too, for one table.
        parameters, initial: New values, by name.

    Raises:
        UsageError: The problem is unbounded, ill posed or infeasible, or the method does not apply.
    """
    problem = sympy_locked(ControlProblem)(model_of(model, "optimise", parameters, initial))
    if strategies and len(problem.controls) > MAX_COMPARED:
        raise UsageError(f"Strategies are compared for at most {MAX_COMPARED} controls.")
    with np.errstate(all="ignore"):  # A trial may overflow. What is kept is checked to be finite.
        result, account = find_optimum(problem)
        if strategies:
            result = dataclasses.replace(result, strategies=tuple(_compared(result, account)))
    for doubt in result.doubts:
        warn(f"The optimisation did not converge: {doubt}", stacklevel=2)
    return result


def _compared(result: OptimalControl, account: Account) -> Iterator[Strategy]:
    """Yield no control first, then each subset by size."""
    whole, rate = account.problem, sympy_locked(incidence)(account.problem.model)

    def infections(run: Account | None) -> float | None:
        if rate is None or run is None:
            return None
        return float(run.integrals(sympy_locked(run.problem.functions_of)([rate]), [0])[0])

    solution, cost, remark = result._uncontrolled
    resting = resting_plan(whole, account.plan.times)
    baseline = infections(Account(whole, solution, resting) if solution else None)
    yield Strategy((), cost, baseline, None, remark)
    count = len(whole.controls)
    subsets = [x for k in range(count) for x in itertools.combinations(whole.controls, k + 1)]
    with progress_bar(len(subsets), "strategies") as advance:
        for subset in subsets:
            names = tuple(control.name for control in subset)
            try:
                found, run = (result, account) if len(subset) == count else _using(whole, names)
            except (SolverError, UsageError) as error:
                remark = error.remark if isinstance(error, NoOptimum) else "cannot be solved"
                yield Strategy(names, None, None, None, remark)
            else:
                total = infections(run)
                averted = None if total is None or baseline is None else baseline - total
                yield Strategy(
                    names, found.cost, total, averted, "not converged" if found.doubts else ""
                )
            advance(1)


def _using(whole: ControlProblem, names: tuple[str, ...]) -> tuple[OptimalControl, Account]:
    controls = {u: ends for u, ends in whole.objective.controls.items() if u.name in names}
    model = whole.model.replace(objective=dataclasses.replace(whole.objective, controls=controls))
    return find_optimum(sympy_locked(ControlProblem)(model))
