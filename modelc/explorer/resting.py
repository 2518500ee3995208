"""The stability that a module can tell without its model: that of one equilibrium, by numbers."""

import numpy as np
import sympy as sp

from modelc.analysis.records import Equilibrium
from modelc.analysis.stability.linear_stability import decide
from modelc.analysis.stability.linearisation import Linear
from modelc.errors import UsageError
from modelc.explorer.subject import Setting
from modelc.runtime import System
from modelc.runtime.exponentials import Array
from modelc.spec.lookup import Lookup
from modelc.studies.sensitivity.endemic import RestEquations, endemic_state


def resting_point(system: System, setting: Setting) -> Equilibrium | None:
    """Judge the isolated equilibrium to which the ordinary equations lead, if there is one.

    States that only count are left out.
    """
    problem, _ = system.pose(setting.span, setting.parameters, setting.initial)
    try:
        flow, y = RestEquations(problem), np.nan_to_num(endemic_state(problem))
    except UsageError:
        return None

    def jacobians(state: Array) -> Array:
        at = problem.start, state, setting.parameters
        return np.concatenate([[system.jacobian(*at)], system.delay_jacobians(*at)])

    state = Lookup((sp.Symbol(system.states[i]), float(y[i]) + 0.0) for i in flow.moving)
    here, negative = jacobians(y), bool((y < 0).any())
    steps = np.random.default_rng(0).normal(size=(8, y.size)) * 1e-9 * np.where(y, abs(y), 1e-3)
    beside = np.array([jacobians(y + step) for step in (*steps, *-steps)])
    if not (np.isfinite(here).all() and abs(beside - here).max() <= 1e-5 * abs(here).max()):
        note = "The equations are not differentiable here."
        return Equilibrium(state, (), "undecided", None, negative, notes=(note,))
    weights = np.array([(op.c0, op.c1, op.power) for op in problem.operators]).T
    linear = Linear(here, problem.delays, weights).part(flow.moving)
    verdict, notes = decide(linear.keeping(_echelon(flow.totals)))
    return Equilibrium(state, (), verdict, None, negative, notes=tuple(notes))


def _echelon(totals: Array) -> Array:
    if not len(totals):
        return totals
    rows = np.array(sp.Matrix(totals).rref(lambda x: abs(x) < 1e-9, pivots=False), float)
    return np.where(abs(rows) < 1e-9, 0.0, rows)
