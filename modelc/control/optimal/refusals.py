"""The problems for which the method would give a wrong answer, each refused by name."""

from collections.abc import Iterator
from typing import Any

import sympy as sp

from modelc.algebra.switches import STEPS
from modelc.algebra.terms import ordered
from modelc.analysis.evaluation import as_number
from modelc.errors import UsageError
from modelc.spec import Minimise, Model, delayed
from modelc.spec.interpolation import Interpolated
from modelc.spec.model import require_model

MAX_READS = 100
MAX_CONTROLS = 20


def objective_of(model: Any) -> Minimise:
    """Return a model's objective, if the method can minimise it."""
    require_model(model, "optimise")
    if (objective := model.objective) is None:
        raise UsageError(
            "The model has no objective. Add objective=Minimise(cost, controls={u: (low, high)})."
        )
    if len(model.states) + len(lagged(model, objective)) > MAX_READS:
        raise UsageError(f"Optimal control takes at most {MAX_READS} states, with delayed ones.")
    if len(objective.controls) > MAX_CONTROLS:
        raise UsageError(f"Optimal control takes at most {MAX_CONTROLS} controls.")
    for event in (event for event in model.events if event.set or event.stop):
        raise UsageError(
            f"Optimal control cannot follow {event.title}. Write a change at a known time with "
            "Piecewise, or leave the events out with model.replace(events=[])."
        )
    _refuse_fixed_uses(model, objective)
    _refuse_jumps(model, objective)
    _refuse_final_cost(model, objective)
    return objective


def expressions(model: Model, objective: Minimise) -> list[sp.Expr]:
    """Return the right sides, and all the parts of the objective."""
    return [*model.rhs, *(part for _, part, _ in objective.parts())]


def lagged(model: Model, objective: Minimise) -> list[sp.Expr]:
    """Return the delayed states that the equations or the objective read."""
    found = {term for part in expressions(model, objective) for term in part.atoms(delayed)}
    return ordered(found)


def _fixed_parts(model: Model, objective: Minimise) -> Iterator[tuple[str, sp.Basic]]:
    """Yield what cannot follow a control in time, and what it is called."""
    for left in model.equations:
        parts = left.operator.c0, left.operator.c1, left.operator.order, left.dimension
        yield f"The operator of {left.name}", sp.Tuple(*parts)
    for name in ("initial", "initial_slope", "history"):
        yield from ((f"The `{name}` of {x}", value) for x, value in getattr(model, name).items())
    yield from ((title, part) for title, part, varies in objective.parts() if not varies)
    yield from (("An event", part) for event in model.events for part in event.expressions)
    written = model.written
    stated = [part for _, part, _ in (written.objective or objective).parts()]
    for part in (*written.equations.values(), *written.outputs.values(), *stated):
        yield from ((f"The term {x}", model.plain(x)) for x in part.atoms(delayed, Interpolated))


def _refuse_fixed_uses(model: Model, objective: Minimise) -> None:
    controls = set(objective.controls)
    for title, part in _fixed_parts(model, objective):
        for control in sorted(part.free_symbols & controls, key=str):
            raise UsageError(
                f"{title} uses the control {control}. A control can act only at the present time, "
                "in the equations, costs, caps and budgets."
            )
    used = sp.Tuple(*expressions(model, objective)).free_symbols
    for control in objective.controls:
        if control not in used:
            raise UsageError(f"The control {control} is in no equation and no cost.")
        if model.outputs.get(control.name, control) != control:
            raise UsageError(f"An output has the name of the control {control}. Rename it.")


def _refuse_jumps(model: Model, objective: Minimise) -> None:
    moving = {*model.states, *objective.controls}
    for step in sp.Tuple(*expressions(model, objective)).atoms(*STEPS):
        tests = [piece.cond for piece in step.args] if isinstance(step, sp.Piecewise) else [step]
        for symbol in sorted(sp.Tuple(*tests).free_symbols & moving, key=str):
            raise UsageError(
                f"{step} switches with {symbol}, and the adjoint equations do not hold across such "
                "a switch. Write a corner with Min or Max, and a jump as a steep tanh."
            )


def _refuse_final_cost(model: Model, objective: Minimise) -> None:
    """A control's value at one instant costs nothing, so it must not move the final cost."""
    if objective.final.has(delayed):
        raise UsageError("The final cost holds a delay. It can use only the states at the end.")
    values = dict(model.parameters)
    rows = zip(model.states, model.operators, model.rhs, strict=True)
    jumping = {x: side.free_symbols for x, op, side in rows if as_number(op.c0, values)}
    moved = set(objective.controls)
    while more := {x for x, used in jumping.items() if used & moved} - moved:
        moved |= more
    for symbol in sorted(objective.final.free_symbols & moved, key=str):
        cause = "follows a control at once under its operator"
        raise UsageError(
            f"The problem is ill posed: the final cost uses {symbol}, which "
            f"{cause if symbol in jumping else 'is a control'}, so the control's value at the last "
            "instant would change it for free. Move that term to the running cost."
        )
