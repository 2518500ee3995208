"""The linear stability of an equilibrium, for any operators, orders and delays."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import sympy as sp
from scipy.optimize import brentq

from modelc.algebra.budgets import in_turn
from modelc.analysis.evaluation import Array, numeric
from modelc.analysis.newton import Search
from modelc.analysis.prepared import AnyModel, PreparedModel, prepare
from modelc.analysis.records import Equilibrium, Verdict
from modelc.analysis.stability.linearisation import Linear, linearise, spectral_radius
from modelc.analysis.stability.winding import Undecided, count_roots
from modelc.arguments import name_of
from modelc.errors import UsageError, unknown_name
from modelc.spec import Operator, Ordinary
from modelc.spec.lookup import Lookup

State = Mapping[Any, Any] | Sequence[Any]

BOUNDARY = 1e-9  # A root whose argument is this close to pi/2 is on the imaginary axis.
_PRECEDENCE: tuple[Verdict, ...] = ("unstable", "ill-posed", "undecided", "marginal", "stable")


@in_turn
def stability_at(model: AnyModel, state: State) -> Equilibrium:
    """Judge the equilibrium `state`: a mapping or a sequence, of numbers or of expressions.

    A state that is right to about three digits is first refined by Newton's method.

    Raises:
        UsageError: If `state` is no equilibrium, or the equations depend on t.
    """
    return judge(*resting(model, state))


def resting(model: AnyModel, state: State, reach: float = 1e-3) -> tuple[PreparedModel, Array]:
    """Return the prepared model, and the equilibrium within `reach` of `state`, relatively."""
    system = prepare(model).autonomous()
    y = _read_state(system, state)
    found = Search(system, through=y).polish(y)
    if found is None or abs(found - y).max() > reach * (abs(y).max() or 1e-9):
        rates = ", ".join(f"{rate:.3g}" for rate in system.equations.rates(y, system.p))
        raise UsageError(f"The state is not an equilibrium: the right sides are {rates}.")
    return system, found


def _read_state(system: PreparedModel, state: State) -> Array:
    states = system.model.states
    if isinstance(state, Mapping):
        given = Lookup(state.items())
        for key in given:
            if key not in system.model.initial:
                raise unknown_name("state", name_of(key), map(name_of, states))
        state = [given[x] for x in states if x in given]
    try:
        y = np.array(
            [system.number(system.equations.inward(sp.sympify(v, strict=True))) for v in state]
        )
    except (TypeError, sp.SympifyError):
        y = np.array([])
    if len(y) != len(states) or not np.isfinite(y).all():
        names = ", ".join(map(name_of, states))
        raise UsageError(f"A state needs a finite value for each of {names}.")
    return y


def judge(system: PreparedModel, y: Array) -> Equilibrium:
    """Judge the equilibrium `y` against perturbations that keep the conserved totals."""
    state, negative = system.table(float(value) + 0.0 for value in y), bool((y < 0).any())
    linear = linearise(system, y)
    if not (np.isfinite(linear.jacobians).all() and is_differentiable(system, y)):
        note = "The equations are not differentiable here, so there is no linearisation to judge."
        return Equilibrium(state, (), "undecided", None, negative, notes=(note,))
    values = linear.eigenvalues()
    verdict, notes = decide(linear)
    if linear.has_delay:
        notes.append("The eigenvalues are those without delay. The verdict includes the delays.")
    if count := len(system.totals):
        notes.append(
            "One zero eigenvalue only reflects the conserved total, and is left out of the verdict."
            if count == 1
            else f"{count} zero eigenvalues only reflect the conserved totals, and are left out of "
            "the verdict."
        )
    eigenvalues = tuple(map(complex, np.sort_complex(np.r_[values, np.zeros(count)])))
    order = _critical_order(system, linear, values)
    notes += order_note(system) if order else ()
    return Equilibrium(state, eigenvalues, verdict, order, negative, notes=tuple(notes))


def order_note(system: PreparedModel) -> list[str]:
    """Say so if an order is also in the right sides."""
    orders = set().union(*(operator.power.free_symbols for operator in system.model.operators))
    shared = sorted(name_of(p) for p in orders if any(f.has(p) for f in system.sides))
    note = (
        "The critical order holds the right sides as they are. Changing "
        f"{', '.join(shared)} changes them too, and with them that order."
    )
    return [note] if shared else []


def decide(linear: Linear) -> tuple[Verdict, list[str]]:
    """Return the verdict on a linear system, and notes that explain it."""
    results = [_decide_block(block.merged()) for block in linear.merged().blocks()]
    verdict = min((v for v, _ in results), key=_PRECEDENCE.index, default=_PRECEDENCE[-1])
    notes = (note for v, note in results if note and v in (verdict, "ill-posed"))
    return verdict, list(dict.fromkeys(notes))


def _decide_block(linear: Linear) -> tuple[Verdict, str]:
    values = linear.eigenvalues()
    ill_posed = ill_posedness(linear.weights[0], linear.jacobians[0])
    if not ill_posed and _has_unstable_chain(linear):
        return "unstable", "A delayed term acts at once, through c0, with a gain above 1."
    if not ill_posed and linear.grows_at_any_delay():
        return "unstable", ""
    try:
        beyond, on_axis = _locate_roots(linear, values)
    except Undecided as cause:
        if not ill_posed:
            return "undecided", f"Stability is undecided: {cause}."
        beyond = on_axis = False
    if beyond:
        return "unstable", ill_posed
    if ill_posed:
        return "ill-posed", ill_posed
    if not values.all():
        return "marginal", "An eigenvalue is zero, so the linearisation does not decide."
    if on_axis:
        return "marginal", "Roots lie on the imaginary axis, so the linearisation does not decide."
    return "stable", ""


def ill_posedness(c0: Array, jacobian: Array) -> str:
    """Say so if y = y0 + c0 f(y) has lost the solution that continues from c0 = 0."""
    if not c0.any():
        return ""
    values = np.linalg.eigvals(c0[:, None] * jacobian)
    largest = values.real[abs(values.imag) <= 1e-7 * abs(values)].max(initial=0)
    if largest < 1 - 1e-12:
        return ""
    return (
        f"The equations are ill posed here: c0 times the Jacobian has the real eigenvalue "
        f"{largest:.6g}, which is not below 1. Raise the order or the normalisation."
    )


def _has_unstable_chain(linear: Linear) -> bool:
    """With c0 > 0 a delay is neutral: roots line up along Re s = log(gain) / tau."""
    c0 = linear.weights[0][:, None]
    if len(linear.delays) != 1 or not c0.any():
        return False
    present, past = c0 * linear.jacobians
    return bool(spectral_radius(np.linalg.solve(np.eye(linear.size) - present, past)) > 1 + 1e-12)


def _locate_roots(linear: Linear, values: Array) -> tuple[bool, bool]:
    """Tell whether a non-zero root is beyond the imaginary axis, and whether one is on it."""
    if linear.has_one_operator and not linear.has_delay:
        margin = _margin(values[values != 0], *linear.weights[:, 0])
        return margin < -BOUNDARY, margin <= BOUNDARY
    if not count_roots(linear, np.pi / 2 + BOUNDARY):
        return False, False
    return count_roots(linear, np.pi / 2 - BOUNDARY) > 0, True


def _margin(values: Array, c0: float, c1: float, power: float) -> float:
    """Return the least |arg s| - pi/2, where an eigenvalue v has s^power = c1 v / (1 - c0 v)."""
    rooted = values[abs(1 - c0 * values) > 1e-12]
    angles = abs(np.angle(rooted * np.conj(1 - c0 * rooted)))
    return float(angles.min(initial=np.inf) / power - np.pi / 2)


def _critical_order(system: PreparedModel, linear: Linear, values: Array) -> float | None:
    operator, *others = set(system.model.operators)
    if others or linear.has_delay or not len(values) or not values.all():
        return None
    order = sp.Symbol("order", real=True)
    varied = at_order(system, operator, order)
    if varied.c0 == 0:
        return float(2 / np.pi * abs(np.angle(values)).min())
    if (np.angle(values) == 0).any():
        return 0.0
    weights = numeric((varied.c0, varied.c1, varied.power), (order,), system.equations.p)

    def margin(a: float) -> float:
        return _margin(values, *weights([a], system.p))

    stable = math.nan
    for a in np.linspace(0.001, 1, 200):
        if margin(a) <= 0:
            return 0.0 if math.isnan(stable) else float(brentq(margin, stable, a, xtol=1e-14))
        stable = a
    return None


def at_order(system: PreparedModel, operator: Operator, order: sp.Expr) -> Operator:
    """Change the order, also where the normalisation is a function of it. d/dt stays as it is."""
    operator = operator.rewritten(system.equations.inward)
    if isinstance(operator, Ordinary):
        return operator
    if operator.order.is_Symbol:
        return operator.rewritten(lambda x: x.xreplace({operator.order: order}))
    return dataclasses.replace(operator, order=order)


def is_differentiable(system: PreparedModel, y: Array) -> bool:
    """Tell whether the Jacobian is the same, and predicts the rates, on every side of `y`."""
    equations, p = system.equations, system.p
    if equations.smooth:
        return True
    jacobians = equations.jacobians(y, p)
    size = equations.jacobians(y, p, sizes=True).max()
    noise = 1e-12 * equations.rates(y, p, sizes=True)
    for direction in np.random.default_rng(0).normal(size=(8, len(y))):
        for step in np.outer((1e-9, -1e-9), direction * np.where(y == 0, 1e-3, abs(y))):
            error = equations.rates(y + step, p) - jacobians.sum(axis=0) @ step
            change = abs(equations.jacobians(y + step, p) - jacobians).max()
            allowed = 1e-5 * size + 1e-10
            if not (change <= allowed and (abs(error) <= allowed * abs(step).sum() + noise).all()):
                return False
    return True
