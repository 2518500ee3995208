"""A plant, its law and a Lyapunov function: reading them, and putting them in error coordinates."""

import dataclasses
import math
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import sympy as sp

from modelc.algebra.intervals import EVERYTHING, Box, intersect
from modelc.algebra.numbers import decimals, substitute
from modelc.algebra.signs.squares import eliminate
from modelc.algebra.terms import bilinear, multiply_out, ordered
from modelc.analysis.equilibrium import Equilibrium
from modelc.arguments import as_float, derived_is_set, fresh_name, name_of
from modelc.control import fuzzy
from modelc.control.fuzzy import ErrorOf, Premise, Rule
from modelc.errors import UsageError, unknown_name
from modelc.features import UNDISTURBED, Feature, Support, without_interventions
from modelc.spec import Model, delayed, exact, t
from modelc.spec.expressions import distribute_delays, first_unsupported
from modelc.spec.model import model_of

Law = Mapping[sp.Symbol, sp.Expr]


class Branch(NamedTuple):
    """One rule. A plain law is a single branch with an empty premise."""

    premise: fuzzy.Premise
    law: Law


@dataclass(frozen=True)
class LyapunovProblem:
    """What is to be certified.

    Attributes:
        plant: The open loop. For synchronisation it holds the master too.
        reference: For each controlled state, its target or its master's state.
        Q: The matrix of V = e'Qe / 2.
        start: When control begins, if not at once.
        domain: Bounds on controlled states, on `error(state)`, or on the master's states.
        rounding: What is left of each equation without an input at a target that is an
            equilibrium only to rounding. It is taken off the plant.
        local: Whether convergence from near the target is enough, with no region to show for it.
    """

    plant: Model
    reference: Mapping[sp.Symbol, sp.Expr]
    Q: sp.Matrix
    start: sp.Expr | None = None
    domain: Box = field(default_factory=dict)
    branches: tuple[Branch, ...] = (Branch((), {}),)
    conjunction: str = "min"
    rounding: Law = field(default_factory=dict)
    local: bool = False

    @cached_property
    def values(self) -> dict[sp.Symbol, sp.Expr]:
        """The parameters' exact values."""
        return {symbol: exact(value) for symbol, value in self.plant.parameters.items()}

    @cached_property
    def rhs(self) -> dict[sp.Symbol, sp.Expr]:
        """The plant's exact right sides."""
        return dict(zip(self.plant.states, map(exact, self.plant.rhs), strict=True))

    @cached_property
    def formulas(self) -> list[sp.Expr]:
        """The plant's right sides, and the inputs of every branch."""
        return [*self.rhs.values(), *(u for branch in self.branches for u in branch.law.values())]

    @cached_property
    def names(self) -> set[str]:
        """The names that the plant uses."""
        return {"t", *self.plant.outputs, *(x.name for x in (*self.rhs, *self.values))}

    @cached_property
    def errors(self) -> dict[sp.Symbol, sp.Symbol]:
        """Each controlled state's error, which is the state itself if the target is the origin."""
        if all(value == 0 for value in self.reference.values()):
            return {x: x for x in self.reference}
        return {
            x: sp.Symbol(name, real=True) for x, name in self.label("e", self.reference).items()
        }

    def label(self, prefix: str, states: Iterable[sp.Symbol]) -> dict[sp.Symbol, str]:
        """Return the name prefix_x for each state x, changed where that is taken."""
        labels: dict[sp.Symbol, str] = {}
        for x in states:
            labels[x] = fresh_name(f"{prefix}_{x.name}", {*self.names, *labels.values()})
        return labels

    @cached_property
    def past(self) -> dict[sp.Expr, sp.Symbol]:
        """A variable for each delayed term: the error then, or the master's state then."""
        delays = ordered({term.args[1] for side in self.formulas for term in side.atoms(delayed)})
        return {
            delayed(x, delay): sp.Symbol(
                fresh_name(f"{self.errors.get(x, x).name}(t - {decimals(delay)})", self.names),
                real=True,
            )
            for delay in delays
            for x in self.rhs
        }

    @cached_property
    def _coordinates(self) -> dict[sp.Expr, sp.Expr]:
        change: dict[sp.Expr, sp.Expr] = {x: e + self.reference[x] for x, e in self.errors.items()}
        for term, variable in self.past.items():
            x, delay = term.args
            reference = self.reference.get(x, sp.S.Zero)
            change[term] = variable + self.past.get(delayed(reference, delay), reference)
        return change

    def in_errors(self, expression: sp.Expr) -> sp.Expr:
        """Rewrite an expression in the states as one in the errors."""
        return expression.xreplace(self._coordinates)

    def in_states(self, expression: sp.Expr) -> sp.Expr:
        """Rewrite an expression in the present errors as one in the states."""
        return expression.xreplace({e: x - self.reference[x] for x, e in self.errors.items()})

    def at_values(self, expression: sp.Expr) -> sp.Expr:
        """Put in the parameters' values."""
        return substitute(exact(expression), self.values)

    def drift(self, state: sp.Symbol) -> sp.Expr:
        """Return the derivative of a state's reference."""
        return self.rhs.get(self.reference[state], sp.S.Zero)

    def dynamics(self, law: Law) -> list[sp.Expr]:
        """Return the derivatives of the errors under `law`."""
        sides = (self.rhs[x] + law.get(x, 0) - self.rounding.get(x, 0) for x in self.errors)
        return [self.in_errors(f - self.drift(x)) for f, x in zip(sides, self.errors, strict=True)]

    def derivative(self, law: Law) -> sp.Expr:
        """Return W = e'Q De, expanded."""
        return bilinear(self.errors.values(), self.Q, map(multiply_out, self.dynamics(law)))

    @cached_property
    def weights(self) -> list[sp.Expr]:
        """Each branch's weight, in the states."""
        return [fuzzy.weight(branch.premise, self.conjunction) for branch in self.branches]

    @cached_property
    def total_weight(self) -> sp.Expr:
        """The sum of the weights."""
        return fuzzy.total_weight([branch.premise for branch in self.branches], self.conjunction)

    def blend(self, values: list[sp.Expr]) -> sp.Expr:
        """Return the weighted average of one value for each branch."""
        return fuzzy.blend(values, self.weights, self.total_weight)

    @cached_property
    def law(self) -> dict[sp.Symbol, sp.Expr]:
        """The input to each actuated state, blended over the branches."""
        laws = [branch.law for branch in self.branches]
        actuated = [x for x in self.reference if any(x in law for law in laws)]
        return {x: self.blend([law.get(x, sp.S.Zero) for law in laws]) for x in actuated}

    @cached_property
    def begin(self) -> sp.Expr:
        """The time from which the law acts, rounded down if it is irrational."""
        start = self.plant.t_span[0] if self.start is None else self.start
        value = max(self.at_values(start), exact(self.plant.t_span[0]))
        return value if value.is_Rational else sp.floor(value * 10**12) / 10**12

    def axis(self, variable: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
        """Write a state or an error as an independent variable plus a rational offset."""
        offset, rest = self.at_values(self.in_errors(variable)).as_coeff_Add()
        return rest, offset

    @cached_property
    def box(self) -> Box:
        """Bounds on time, on the present and past errors, and on the master's states."""
        box = {t: (self.begin, sp.oo)}
        for variable, (low, high) in self.domain.items():
            axis, offset = self.axis(variable)
            if not axis.is_Symbol:  # The target is irrational: round the box outwards.
                constant, axis = (axis + offset).as_independent(*axis.free_symbols, as_Add=True)
                offset = sp.floor(constant * 10**12) / 10**12
                low -= sp.Rational(1, 10**12)
            box[axis] = intersect(box.get(axis, EVERYTHING), (low - offset, high - offset))
        return box | {past: box[now] for past, now in self.present.items() if now in box}

    @cached_property
    def present(self) -> dict[sp.Symbol, sp.Symbol]:
        """The present counterpart of each delayed variable."""
        return {v: self.errors.get(term.args[0], term.args[0]) for term, v in self.past.items()}

    @cached_property
    def small(self) -> tuple[sp.Symbol, ...]:
        """The variables that vanish at the target: the errors, present and past."""
        errors = tuple(self.errors.values())
        return (*errors, *(past for past, now in self.present.items() if now in errors))

    def premise_on_axes(self, branch: Branch) -> fuzzy.Premise:
        """Return a branch's premise in terms of independent variables."""
        places = ((self.axis(variable), shape) for variable, shape in branch.premise)
        return tuple((axis, shape.shifted(-offset)) for (axis, offset), shape in places)

    @cached_property
    def weights_on_axes(self) -> list[sp.Expr]:
        """Each branch's weight, in independent variables."""
        return [fuzzy.weight(self.premise_on_axes(b), self.conjunction) for b in self.branches]

    def support(self, branch: Branch) -> Box | None:
        """Return a box outside which a branch never fires, or None if it fires nowhere."""
        box = dict(self.box)
        for axis, shape in self.premise_on_axes(branch):
            if axis.is_Symbol:
                box[axis] = intersect(box.get(axis, EVERYTHING), (shape.a, shape.d))
        return box if all(low <= high for low, high in box.values()) else None


MAX_STATES = 100
SUPPORT = without_interventions("A design and its proof")
WITH_LAW = Support(
    "A control law",
    UNDISTURBED & ~Feature.FRACTAL,
    advice="It would multiply the input too, which would then fade or grow with t.",
)
_ROUND_OFF = 1e-10  # The asymmetry that a numerical Lyapunov or Riccati solver may leave in Q.


def read_model(model: Any, role: str = "model", initial: Any = None) -> Model:
    """Refuse anything but a Model of a size that exact algebra can handle."""
    model = model_of(model, f"Control of the {role}", None, initial)
    SUPPORT.require(model._features)
    if len(model.states) > MAX_STATES:
        raise UsageError(f"The {role} has {len(model.states)} states. Control takes {MAX_STATES}.")
    return model


def with_parameters(model: Model, values: Any, mentions: Any, gains: Any = ()) -> Model:
    """Set parameters' values, and declare those among `mentions` and `gains` that are new.

    A new symbol in a gain is 1 unless `values` says otherwise.
    """
    known = {"t", *(x.name for x in (*model.states, *model.parameters, *model.derived))}
    for name in values if isinstance(values, Mapping) else ():
        if name in model.derived:
            raise UsageError(derived_is_set(name, model.derived[name]))
    new = {x.name: x for x in _symbols([mentions, gains], model) if x.name not in known}
    changes = {new[x.name]: 1 for x in _symbols(gains, model) if x.name in new}
    changes |= read_values({} if values is None else values, [*model.parameters, *new.values()])
    return model.replace(parameters=changes) if changes else model


def read_values(values: Any, parameters: Iterable[sp.Symbol]) -> dict[sp.Symbol, Any]:
    """Read a mapping from parameters, or their names, to numbers."""
    if not isinstance(values, Mapping):
        raise UsageError("`parameters` is a dict from parameter to value.")
    by_name = {p.name: p for p in parameters}
    for key, value in values.items():
        if name_of(key) not in by_name:
            raise unknown_name("parameter", name_of(key), by_name)
        if not math.isfinite(as_float(value)):
            raise UsageError(f"The parameter {name_of(key)} is {value!r}. Give a finite number.")
    return {by_name[name_of(key)]: value for key, value in values.items()}


def _symbols(given: Any, model: Model) -> list[sp.Symbol]:
    if isinstance(given, sp.Basic):
        return ordered(model.plain(given).atoms(sp.Symbol))
    if (
        isinstance(given, str)
        or not isinstance(given, Collection)
        or getattr(given, "ndim", 1) == 0
    ):
        return []
    parts = given.values() if isinstance(given, Mapping) else given
    return [symbol for part in parts for symbol in _symbols(part, model)]


def read_state(key: Any, states: Iterable[sp.Symbol]) -> sp.Symbol:
    """Look a state up by its symbol or its name."""
    by_name = {x.name: x for x in states}
    if name_of(key) not in by_name:
        raise unknown_name("state", name_of(key), by_name)
    return by_name[name_of(key)]


def by_state(given: Any, states: Collection[sp.Symbol], what: str) -> dict[sp.Symbol, Any]:
    """Read a mapping from states, a sequence in their order, or one value for them all."""
    if isinstance(given, Mapping):
        entries = {read_state(key, states): value for key, value in given.items()}
        if len(entries) < len(given):
            raise UsageError(f"`{what}` names a state twice.")
        return {x: entries[x] for x in states if x in entries}
    listed = isinstance(given, Iterable | sp.MatrixBase) and getattr(given, "ndim", 1) > 0
    if not listed or isinstance(given, str):
        return dict.fromkeys(states, given)
    values = list(given)
    if len(values) != len(states) or isinstance(given, set | frozenset):
        names = ", ".join(x.name for x in states)
        raise UsageError(f"`{what}` needs one value for each of {names}, in that order.")
    return dict(zip(states, values, strict=True))


def _expression(
    value: Any, model: Model, symbols: Iterable[sp.Symbol], what: str, allowed: str
) -> sp.Expr:
    """Make an exact expression, whose symbols are matched to the model's by name."""
    try:
        expression = sp.sympify(value, strict=True)
    except sp.SympifyError:
        expression = None
    if not isinstance(expression, sp.Expr) or expression.is_Matrix:
        raise UsageError(f"{what} is {value!r}. Give a number or a sympy expression.")
    expression, by_name = model.plain(expression), {x.name: x for x in symbols}
    for x in ordered(expression.free_symbols):
        if x.name not in by_name:
            raise UsageError(
                f"{what} uses {x.name}, but may use only {allowed}. "
                f"To make a new parameter, give its value in `parameters`."
            )
    unsupported = first_unsupported(expression.replace(ErrorOf, lambda x: x + sp.Dummy()))
    if unsupported is not None:
        raise UsageError(f"{what} holds {unsupported}, which a model cannot.")
    return exact(expression).xreplace({x: by_name[x.name] for x in expression.free_symbols})


def read_constant(value: Any, model: Model, what: str) -> sp.Expr:
    """Read a number or an expression in parameters."""
    expression = _expression(value, model, model.parameters, what, "parameters")
    if not math.isfinite(as_float(expression.subs(dict(model.parameters)))):
        raise UsageError(f"{what} is {value}, which is not a finite real number.")
    return expression


def read_target(target: Any, model: Model) -> dict[sp.Symbol, sp.Expr]:
    """Read the target. States that it leaves out go to 0."""
    target = target.state if isinstance(target, Equilibrium) else target
    given = by_state({} if target is None else target, model.states, "target")
    return {x: read_constant(given.get(x, 0), model, f"The target of {x}") for x in model.states}


def read_start(start: Any, model: Model) -> sp.Expr | None:
    """Read the time at which control is switched on."""
    return None if start is None else read_constant(start, model, "`start`")


def read_actuated(actuated: Any, states: Collection[sp.Symbol]) -> list[sp.Symbol]:
    """Read the states that take an input, and return them in the model's order."""
    if actuated is None:
        return list(states)
    several = isinstance(actuated, Iterable) and not isinstance(actuated, str)
    chosen = {read_state(key, states) for key in (actuated if several else [actuated])}
    if not chosen:
        raise UsageError("`actuated` is empty. Name at least one state.")
    return [x for x in states if x in chosen]


def read_gains(gains: Any, problem: LyapunovProblem, actuated: Collection[sp.Symbol]) -> Law:
    """Read the gain of each actuated state. Those that a mapping leaves out are 1."""
    for key in gains if isinstance(gains, Mapping) else ():
        if read_state(key, problem.reference) not in actuated:
            raise UsageError(f"`gains` names {name_of(key)}, which is not actuated.")
    given = by_state(gains, actuated, "gains")
    read = {x: read_constant(given.get(x, 1), problem.plant, f"The gain of {x}") for x in actuated}
    for x, gain in read.items():
        if problem.at_values(gain) < 0:
            raise UsageError(f"The gain of {x} is negative. The law subtracts gain * error.")
    return read


def read_law(law: Any, problem: LyapunovProblem) -> Law:
    """Read an input for each actuated state."""
    if not isinstance(law, Mapping | list | tuple | sp.MatrixBase):
        raise UsageError(f"A law is a dict from state to input, not a {type(law).__name__}.")
    symbols, allowed = [t, *problem.rhs, *problem.values], "states, parameters and t"
    inputs = {}
    for x, value in by_state(law, problem.reference, "control").items():
        u = _expression(value, problem.plant, symbols, f"The input to {x}", allowed)
        u = u.replace(ErrorOf, lambda state: _error_of(state, problem))
        for term in u.atoms(delayed):
            if not as_float(problem.at_values(term.args[1])) >= 0:
                raise UsageError(f"The input to {x} has a delay that is negative or not constant.")
        inputs[x] = distribute_delays(u, problem.rhs)
    return inputs


def _error_of(key: Any, problem: LyapunovProblem) -> sp.Expr:
    state = read_state(key, problem.reference)
    return state - problem.reference[state]


def _variable(key: Any, problem: LyapunovProblem) -> sp.Expr:
    if isinstance(key, ErrorOf):
        return _error_of(key.args[0], problem)
    return read_state(key, problem.rhs)


def read_premise(rule: Rule, problem: LyapunovProblem) -> Premise:
    """Read a rule's condition."""
    premise = tuple((_variable(key, problem), shape) for key, shape in rule.when.items())
    if len(dict(premise)) < len(premise):
        raise UsageError("A rule's condition names one variable twice.")
    return premise


def with_domain(problem: LyapunovProblem, domain: Any) -> LyapunovProblem:
    """Restrict a problem to a box that holds its target."""
    if not isinstance(domain, Mapping):
        domain = by_state(domain, problem.reference, "domain")
    box: Box = {
        _variable(key, problem): _bounds(key, ends, problem) for key, ends in domain.items()
    }
    for variable, (low, high) in box.items():
        if problem.reference.get(variable) in problem.rhs:
            raise UsageError(f"To synchronise, bound error({variable}) rather than {variable}.")
        centre = problem.at_values(variable.xreplace(dict(problem.reference)))
        if centre.is_number and not low <= centre <= high:
            raise UsageError(f"The domain of {variable} does not hold its target, {centre}.")
    return dataclasses.replace(problem, domain=box)


def _bounds(key: Any, ends: Any, problem: LyapunovProblem) -> tuple[sp.Expr, sp.Expr]:
    pair = list(ends) if isinstance(ends, Iterable) else []
    pair = [problem.at_values(end) if isinstance(end, sp.Expr) else end for end in pair]
    if len(pair) == 2:
        pair = [-sp.oo if pair[0] is None else pair[0], sp.oo if pair[1] is None else pair[1]]
    if len(pair) != 2 or not as_float(pair[0]) < as_float(pair[1]):
        raise UsageError(f"The domain of {key} is {ends!r}. Give numbers (low, high), low < high.")
    low, high = (x if x.is_Rational else exact(float(x)) for x in map(exact, pair))
    return low, high


def read_matrix(Q: Any, problem: LyapunovProblem) -> sp.Matrix:
    """Read a positive definite matrix, or its diagonal, at the parameters' present values."""
    size = len(problem.reference)
    try:
        matrix = problem.at_values(sp.Matrix(Q))
    except (TypeError, ValueError, NotImplementedError):
        matrix = sp.zeros(0)
    if matrix.shape == (size, 1):
        matrix = sp.diag(*matrix)
    if matrix.shape != (size, size) or not all(entry.is_Rational for entry in matrix):
        raise UsageError(f"Q must be a {size} by {size} matrix of rational or decimal numbers.")
    if max(map(abs, matrix - matrix.T)) > _ROUND_OFF * max(map(abs, matrix)):
        raise UsageError("Q is not symmetric. (Q + Q.T) / 2 is, and gives the same V.")
    matrix = (matrix + matrix.T) / 2
    if eliminate(matrix).witness is not None:
        raise UsageError("Q is not positive definite, so V = e'Qe / 2 is no Lyapunov function.")
    return sp.ImmutableMatrix(matrix)
