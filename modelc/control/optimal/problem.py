"""An objective and its model in numbers, and the problems that the method must refuse."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import sympy as sp
from sympy.printing.numpy import SciPyPrinter

from modelc.algebra.derivatives import Expansion
from modelc.algebra.floating import regular, stable
from modelc.algebra.switches import STEPS
from modelc.algebra.terms import ordered
from modelc.codegen import build
from modelc.codegen.discontinuities import find_switches
from modelc.equations.evaluation import as_number
from modelc.errors import UsageError
from modelc.features import EQUATIONS, EVENTS, Support
from modelc.limits import sympy_locked
from modelc.runtime.exponentials import Array
from modelc.runtime.system import system_of
from modelc.spec import Minimise, Model, delayed, t
from modelc.spec.interpolation import Interpolated


class Functions:
    """Functions of t and of `variables`: first what the equations read, and then the controls."""

    def __init__(
        self,
        expressions: Sequence[sp.Expr],
        variables: Sequence[sp.Expr],
        parameters: Mapping[sp.Symbol, Any],
    ) -> None:
        self._variables = [sp.Symbol(f"v{k}", real=True) for k in range(len(variables))]
        constants = [sp.Symbol(f"p{k}", real=True) for k in range(len(parameters))]
        plain = dict(zip([*parameters, *variables], [*constants, *self._variables], strict=True))
        self._arguments = [t, *self._variables, *constants]
        self._constants = [np.float64(float(value)) for value in parameters.values()]
        self._expressions = [regular(x.xreplace(plain), self._variables) for x in expressions]
        self._expansion = Expansion(self._variables)

    def _derived(self, entries: Mapping[Any, sp.Expr]) -> dict[tuple[int, ...], sp.Expr]:
        return {
            (*place, int(variable.name[1:])): slope
            for place, entry in entries.items()
            for variable, slope in self._expansion.gradient(entry).items()
        }

    def _compiled(self, expressions: Sequence[sp.Expr]) -> Callable[..., Array]:
        options = {"fully_qualified_modules": False, "allow_unknown_functions": True}
        function = sp.lambdify(
            self._arguments,
            [stable(expression) for expression in expressions],
            ["scipy", "numpy"],
            printer=SciPyPrinter(options | {"order": "none"}),
            docstring_limit=0,
        )

        def evaluate(times: Array, reads: Array, controls: Array) -> Array:
            table = np.empty((len(expressions), times.size))
            for row, value in enumerate(function(times, *reads.T, *controls.T, *self._constants)):
                complex_ = value.dtype.kind == "c" if hasattr(value, "dtype") else False
                table[row] = np.where(value.imag == 0, value.real, np.nan) if complex_ else value
            return table.T

        return evaluate

    @cached_property
    @sympy_locked
    def values(self) -> Callable[[Array, Array, Array], Array]:
        """From times, reads and controls, to a row of values for each time."""
        return self._compiled(self._expressions)

    @cached_property
    def _slopes(self) -> dict[tuple[int, ...], sp.Expr]:
        return self._derived({(row,): x for row, x in enumerate(self._expressions)})

    @cached_property
    @sympy_locked
    def _first(self) -> tuple[np.ndarray, Callable[..., Array]]:
        places = np.array(list(self._slopes), int).reshape(-1, 2).T
        return places, self._compiled(list(self._slopes.values()))

    @cached_property
    @sympy_locked
    def _second(self) -> tuple[np.ndarray, Callable[..., Array]]:
        entries = {k: x for k, x in self._derived(self._slopes).items() if k[1] <= k[2]}
        return np.array(list(entries), int).reshape(-1, 3), self._compiled(list(entries.values()))

    @cached_property
    def curved(self) -> np.ndarray:
        """The places of the variables that have a second derivative."""
        return np.unique(self._second[0][:, 1:])

    def __call__(self, times: Array, reads: Array, controls: Array) -> tuple[Array, Array]:
        """Return the values and the Jacobian at each time."""
        (rows, columns), function = self._first
        slopes = np.zeros((times.size, len(self._expressions), len(self._variables)))
        slopes[:, rows, columns] = function(times, reads, controls)
        return self.values(times, reads, controls), slopes

    def curvature(self, times: Array, reads: Array, controls: Array, factors: Array) -> Array:
        """Return the Hessian, at each time, of the functions' sum with these factors."""
        places, function = self._second
        terms = function(times, reads, controls) * factors[:, places[:, 0]]
        terms[~np.isfinite(terms)] = 0  # Such as that of x^1.5 at 0. It only slows Newton's method.
        result = np.zeros((times.size, len(self._variables), len(self._variables)))
        for (_, i, j), term in zip(places.tolist(), terms.T, strict=True):
            result[:, i, j] += term
            result[:, j, i] = result[:, i, j]
        return result


MAX_READS = 100

SUPPORT = Support(
    "Optimal control",
    EQUATIONS,
    {
        EVENTS: "Optimal control cannot follow {}. Write a change at a known time with Piecewise, "
        "or leave the events out with model.replace(events=[])."
    },
)
MAX_CONTROLS = 20


def objective_of(model: Any) -> Minimise:
    """Return a model's objective, if the method can minimise it."""
    SUPPORT.require(model._features)
    if (objective := model.objective) is None:
        raise UsageError(
            "The model has no objective. Add objective=Minimise(cost, controls={u: (low, high)})."
        )
    if len(model.states) + len(lagged(model, objective)) > MAX_READS:
        raise UsageError(f"Optimal control takes at most {MAX_READS} states, with delayed ones.")
    if len(objective.controls) > MAX_CONTROLS:
        raise UsageError(f"Optimal control takes at most {MAX_CONTROLS} controls.")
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


class ReadGroup(NamedTuple):
    """The `reads` that are some `states` under one operator, at one delay."""

    c0: float
    c1: float
    power: float
    delay: float
    reads: list[int]
    states: list[int]


class ControlProblem:
    """What is to be minimised. The equations read the states, and then the delayed states.

    Attributes:
        functions: The right sides, and then the rows `running`, `final`, `caps` and `budgets`.
            The row of a cap holds its excess.
        capped: The expression under each cap.
        cap_heights: The limit of each cap.
        allowances: The limit of each budget.
        bounds: The controls' lower bounds, and in a second row their upper ones.
        resting: The spec's own value of each control.
        switches: The times at which the equations or the costs change abruptly.
    """

    def __init__(self, model: Model) -> None:
        self.objective = objective = objective_of(model)
        self.model, self.module = model, build(model)
        self.posed, _ = system_of(self.module).pose()
        self.controls, self.capped = list(objective.controls), list(objective.caps)
        self._numbers = dict(model.parameters)
        self.lagged = lagged(model, objective)
        self.states = count = len(model.states)
        self.reads = count + len(self.lagged)
        self.running, self.final = count, count + 1
        self.caps = slice(count + 2, count + 2 + len(objective.caps))
        self.budgets = slice(self.caps.stop, self.caps.stop + len(objective.budgets))
        excesses = [x - limit for x, limit in objective.caps.items()]
        costs = [objective.running, objective.final, *excesses, *objective.budgets]
        self.functions = self.functions_of([*model.rhs, *costs])
        self.cap_heights = self.functions_of(list(objective.caps.values()))
        self.allowances = np.array([self._finite(x) for x in objective.budgets.values()])
        self.bounds = np.array([self._ends(control) for control in self.controls]).T
        self.resting = np.array([self.number(control) for control in self.controls])
        self.memories = self._memories()
        own = find_switches(costs, set(model.parameters) - set(self.controls)).times
        self.switches = np.union1d(self.posed.switches, [self.number(time) for time in own])

    def number(self, expression: sp.Expr) -> float:
        """Evaluate an expression in the parameters."""
        return as_number(expression, self._numbers)

    def functions_of(self, expressions: Sequence[sp.Expr]) -> Functions:
        """Prepare expressions in t, the reads, the controls and the parameters."""
        fixed = {p: x for p, x in self.model.parameters.items() if p not in self.controls}
        return Functions(expressions, [*self.model.states, *self.lagged, *self.controls], fixed)

    def _finite(self, expression: sp.Expr) -> float:
        if not np.isfinite(value := self.number(expression)):
            raise UsageError(f"The limit {expression} is not a finite number at these parameters.")
        return value

    def _ends(self, control: sp.Symbol) -> tuple[float, float]:
        ends = zip(self.objective.controls[control], (-np.inf, np.inf), strict=True)
        low, high = (endless if end is None else self._finite(end) for end, endless in ends)
        if not low < high:
            raise UsageError(
                f"The bounds of {control} are {low:g} and {high:g}. The first must be the lower. "
                "To hold it fixed, leave it out of `controls`."
            )
        return low, high

    def _memories(self) -> list[ReadGroup]:
        delayed = [(self.model.states.index(x.args[0]), x.args[1]) for x in self.lagged]
        groups = defaultdict(list)
        for read, (state, delay) in enumerate([*((k, 0) for k in range(self.states)), *delayed]):
            operator = self.posed.operators[state]
            wait = self.number(delay) if delay else 0.0
            # No group may read a state twice, as two delays of one length would.
            groups[operator.c0, operator.c1, operator.power, wait, delay].append((read, state))
        memories = []
        for (c0, c1, power, wait, _), pairs in groups.items():
            reads, states = map(list, zip(*pairs, strict=True))
            memories.append(ReadGroup(c0, c1, power, wait, reads, states))
        return memories

    def unforced(self, memory: ReadGroup, times: Array) -> Array:
        """Return what would be read at these times if every right side were 0."""
        posed, then = self.posed, times - memory.delay
        slopes = np.nan_to_num(posed.slopes) * (memory.power > 1)
        values = posed.initial + np.outer(then - posed.start, slopes)
        if (before := then < posed.start).any():
            values[before] = posed.history(then[before])
        return values[:, memory.states]

    def sizes(self, controls: Array) -> Array:
        """Return a typical size of each control: its range, or else its values so far."""
        known = np.vstack((controls, np.nan_to_num(self.bounds, posinf=0, neginf=0)))
        largest, width = abs(known).max(axis=0), self.bounds[1] - self.bounds[0]
        return np.where(np.isfinite(width), width, np.where(largest > 0, largest, 1.0))

    def cap_units(self, times: Array, reads: Array, controls: Array, excesses: Array) -> Array:
        """Return the size of each cap. For a cap of 0, that is the size of what it limits."""
        if not self.capped:
            return np.empty(0)
        limits = abs(self.cap_heights.values(times, reads, controls)).max(axis=0)
        return _first_positive(limits, abs(excesses).max(axis=0))

    def budget_units(self, spending: Array) -> Array:
        """Return the size of each budget, given the integral of the size of what it limits."""
        return _first_positive(abs(self.allowances), spending)


def _first_positive(first: Array, second: Array) -> Array:
    return np.where(first > 0, first, np.where(second > 0, second, 1.0))
