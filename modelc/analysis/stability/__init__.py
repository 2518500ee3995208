"""The local stability of an equilibrium, for any operators, orders and delays."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import sympy as sp
from scipy.optimize import brentq

from modelc.algebra.linear import cancelling
from modelc.algebra.numbers import as_meant, substitute
from modelc.analysis.equilibrium import Equilibrium, Verdict
from modelc.analysis.stability.linearisation import Linear, linearise, spectral_radius
from modelc.analysis.stability.roots import BOUNDARY, Undecided, count_roots
from modelc.analysis.study import Study
from modelc.arguments import name_of
from modelc.equations.evaluation import Array, numeric
from modelc.errors import UsageError
from modelc.limits import TooLarge, sympy_locked
from modelc.spec import Model, Operator, Ordinary
from modelc.spec.lookup import Lookup

State = Mapping[Any, Any] | Sequence[Any]

_PRECEDENCE: tuple[Verdict, ...] = ("unstable", "ill-posed", "undecided", "marginal", "stable")


@sympy_locked
def stability_at(model: Model | Study, state: State) -> Equilibrium:
    """Judge the equilibrium `state`: a mapping or a sequence, of numbers or of expressions.

    A state that is right to about three digits is first refined by Newton's method.

    Raises:
        UsageError: If `state` is no equilibrium, or the equations depend on t.
    """
    return judge(*resting(model, state))


def resting(model: Model | Study, state: State, reach: float = 1e-3) -> tuple[Study, Array]:
    """Return the study, and the equilibrium within `reach` of `state`, relatively."""
    system = Study.of(model).autonomous()
    y = _read_state(system, state)
    found = system.rest(through=y).polish(y)
    if found is None or abs(found - y).max() > reach * (abs(y).max() or 1e-9):
        rates = ", ".join(f"{rate:.3g}" for rate in system.equations.rates(y, system.p))
        raise UsageError(f"The state is not an equilibrium: the right sides are {rates}.")
    return system, found


def _read_state(system: Study, state: State) -> Array:
    states = system.model.states
    if isinstance(state, Mapping):
        given = system.model._names.read(state, "state", "state")
        state = [given[x.name] for x in states if x.name in given]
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


def judge(system: Study, y: Array) -> Equilibrium:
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


def order_note(system: Study) -> list[str]:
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


def ill_posedness(c0: Array, jacobian: Array, verdict: str = "are ill posed here") -> str:
    """Say so if y = y0 + c0 f(y) has lost the solution that continues from c0 = 0."""
    if not c0.any():
        return ""
    values = np.linalg.eigvals(c0[:, None] * jacobian)
    largest = values.real[abs(values.imag) <= 1e-7 * abs(values)].max(initial=0)
    if largest < 1 - 1e-12:
        return ""
    return (
        f"The equations {verdict}: c0 times the Jacobian has the real eigenvalue "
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


def _critical_order(system: Study, linear: Linear, values: Array) -> float | None:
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


def at_order(system: Study, operator: Operator, order: sp.Expr) -> Operator:
    """Change the order, also where the normalisation is a function of it. d/dt stays as it is."""
    operator = operator.rewritten(system.equations.inward)
    if isinstance(operator, Ordinary):
        return operator
    if operator.order.is_Symbol:
        return operator.rewritten(lambda x: x.xreplace({operator.order: order}))
    return dataclasses.replace(operator, order=order)


def is_differentiable(system: Study, y: Array) -> bool:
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


_SHARES = np.linspace(0.05, 0.999, 20)  # Of the highest orders that the operators allow.
_HALVINGS = 30


def with_critical_orders(system: Study, point: Equilibrium) -> Equilibrium:
    """Scale all fractional orders by one factor, and find where `point` turns unstable."""
    operators = system.model.operators
    linear = linearise(system, np.array(list(point.state.values())))
    if len(set(operators)) == 1 or not point.eigenvalues or linear.has_delay:
        return point
    if not linear.size or not linear.eigenvalues().all():
        return point
    inward, factor = system.equations.inward, sp.Symbol("factor", real=True)
    fractional = {
        x: op for x, op in system.table(operators).items() if not isinstance(op, Ordinary)
    }
    orders = {x: system.number(inward(op.order)) for x, op in fractional.items()}
    highest = min(op.max_order / orders[x] for x, op in fractional.items())
    scaled = [at_order(system, op, factor * inward(op.order)) for op in operators]
    parts = tuple(getattr(op, name) for name in ("c0", "c1", "power") for op in scaled)
    function = numeric(parts, (factor,), system.equations.p)
    kept = np.setdiff1d(np.arange(len(operators)), system.pivots)

    def verdict(scale: float) -> str:
        weights: Array = function([scale], system.p).reshape(3, -1)[:, kept]
        return decide(dataclasses.replace(linear, weights=weights))[0]

    if linear.grows_at_any_delay():
        return dataclasses.replace(point, critical_order=0.0)
    low = 0.0
    for high in highest * _SHARES:
        if (found := verdict(high)) == "stable":
            low = high
        elif found != "undecided":
            break
    else:
        return point
    if not low:
        return point
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        low, high = (middle, high) if verdict(middle) == "stable" else (low, middle)
    critical = Lookup((x, float(high * order)) for x, order in orders.items())
    return dataclasses.replace(
        point,
        critical_order=max(critical.values()),
        critical_orders=critical,
        notes=(*point.notes, *order_note(system)),
    )


MAX_EXACT = 30


def within_infected(system: Study, y: Array) -> Verdict | None:
    """Judge a small infection at the equilibrium `y`, or return None if that does not apply.

    It applies where there is no infection, no other state feeds it, and the other states stay near
    `y`: their roots are stable, but for zeros along a continuum of disease-free equilibria.
    """
    infected, others = _places(system)
    linear = linearise(system, y, whole=True)
    if not infected or y[infected].any() or not np.isfinite(linear.jacobians).all():
        return None
    if linear.jacobians[:, infected][:, :, others].any() or not is_differentiable(system, y):
        return None
    verdict, rest = decide(linear.part(infected))[0], linear.part(others)
    if verdict != "stable" or not others:
        return verdict
    healthy = {system.x[i]: sp.S.Zero for i in infected}
    sides = [side.xreplace(healthy) for side in system.equations.steady]
    if any(system.at_values(sides[i]) != 0 for i in infected) or (rest.weights[2] > 1).any():
        return None
    totals = np.array(cancelling([sides[i] for i in others], system.values), float)
    totals = totals.reshape(-1, len(others))
    if any(len(np.unique(rest.weights[:, row != 0], axis=1).T) > 1 for row in totals):
        return None
    return verdict if decide(rest.keeping(totals))[0] == "stable" else None


def is_proved(system: Study, y: Array) -> bool:
    """Prove in exact arithmetic that a small infection decays, at all orders up to 1 and delays.

    It does if every state and delayed state only feeds the others, and the Jacobian J of the
    infected states has a positive vector v with J v < 0.
    """
    infected, equations = _places(system)[0], system.equations
    if len(infected) > MAX_EXACT or equations.is_large or not equations.smooth:
        return False
    at = system.values | dict(zip(system.x, map(as_meant, y.tolist()), strict=True))
    if (system.weights[2] > 1).any() or any(substitute(f, at) != 0 for f in equations.steady):
        return False
    jacobian = sp.zeros(len(infected))
    for (delay, i, j), slope in zip(equations.slopes, equations.steady_slopes, strict=True):
        if i in infected and j in infected:
            entry = substitute(slope, at)
            if (delay or i != j) and not entry.is_nonnegative:
                return False
            jacobian[infected.index(i), infected.index(j)] += entry
    with suppress(np.linalg.LinAlgError, TypeError, TooLarge):
        guess = np.linalg.solve(np.array(jacobian, float), -np.ones(len(infected)))
        vector = sp.Matrix([sp.Rational(entry) for entry in guess.tolist()])
        return bool(guess.min() > 0 and all(rate.is_negative for rate in jacobian * vector))
    return False


def _places(system: Study) -> tuple[list[int], list[int]]:
    infected = [system.model.states.index(x) for x in system.model.infected]
    return infected, [i for i in range(len(system.x)) if i not in infected]
