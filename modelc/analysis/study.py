"""One model's analyses, each computed when it is first asked for, and then kept."""

import functools
from collections import OrderedDict
from collections.abc import Callable, Mapping
from functools import cached_property
from types import ModuleType
from typing import Any, TypeVar

import numpy as np
import sympy as sp

from modelc import limits
from modelc.algebra.linear import Weights
from modelc.analysis.totals import carried_over, find_totals
from modelc.codegen import build
from modelc.equations import ExactModel, exact_value
from modelc.equations.evaluation import Array, as_number
from modelc.equations.timeline import Sides, acting, after_switches, recurring, without_idle_forcing
from modelc.errors import Note, SolverError, UsageError
from modelc.features import SOLVABLE, Feature, Support
from modelc.limits import attempt, sympy_locked
from modelc.runtime import Solution
from modelc.runtime.r0 import ACCURATE, Stage
from modelc.runtime.rest import RestEquations
from modelc.spec import Model, t
from modelc.spec.model import model_of, with_values

ROUNDING = 1e-14
NEVER_RESTS = "{}, so equilibria, their stability and Hopf points do not apply."


Result = TypeVar("Result")
_MOST_VARIANTS, _MOST_MODULES = 256, 8
_modules: OrderedDict[Any, ModuleType] = OrderedDict()
EQUILIBRIA = Support(
    "The analysis of equilibria",
    SOLVABLE & ~Feature.FRACTAL,
    {Feature.FRACTAL: NEVER_RESTS.format("The equations depend on t, through {}")},
)


class Study(ExactModel):
    """A model with all that has been found about it. Every analysis takes one.

    Attributes:
        before: In an `eventual` study, the one whose switches and events led to it.
        bounds: The box for Lipschitz constants, if there is one.
        notes: What `attempt` had to skip, and other remarks.
        found: The results of the analyses that are `kept`.
    """

    def __init__(self, model: Model, sides: Sides, before: "Study | None" = None) -> None:
        super().__init__(model, sides)
        self.before = before
        self.bounds: Mapping[sp.Symbol, tuple[float, float]] | None = None
        self.notes: list[str] = []
        self.found: dict[Callable[..., Any], Any] = {}
        self._variants: dict[Any, Study] = {}

    @classmethod
    def of(cls, given: Any, parameters: Any = None, initial: Any = None) -> "Study":
        """Begin a study, unless this is one. Terms in t that a parameter of 0 turns off go."""
        if isinstance(given, Study):
            return given
        model = model_of(given, "Analysis", parameters, initial)
        return cls(model, without_idle_forcing(model))

    def with_values(self, values: Mapping[str, Any]) -> "Study":
        """Return the study at other values of parameters and starts. Other names are ignored."""
        parameters, initial = self.model._names.split(values)
        if not (key := (*parameters.items(), *initial.items())):
            return self
        if key not in self._variants:
            if len(self._variants) == _MOST_VARIANTS:
                self._variants.clear()
            self._variants[key] = Study.of(with_values(self.model, parameters, initial))
        return self._variants[key]

    def attempt(self, title: str, work: Callable[[], Result], limit: str = "step") -> Result | None:
        """Do a step of the analysis within its limit. If it fails, note why, and return None."""
        result, failure = attempt(work, limits.seconds(limit) * self.allowance)
        if failure:
            self.notes.append(Note(f"Skipped {title}: {failure}", failure.kind))
        return result

    def rest(self, through: Array | None = None, p: Array | None = None) -> RestEquations:
        """Return the equations of rest, with the totals of the start or of the state `through`."""
        equations, values = self.equations, self.p if p is None else p
        return RestEquations(
            lambda y: equations.rates(y, values),
            lambda y: equations.jacobians(y, values).sum(axis=0),
            self.y0 if through is None else through,
            self.totals,
            lambda y: equations.rates(y, values, sizes=True),
        )

    @cached_property
    def initial(self) -> tuple[sp.Expr, ...]:
        """The initial state in parameters. After switches, it is one with the last totals."""
        return carried_over(self.before, self) if self.before else super().initial

    @cached_property
    def weights(self) -> Array:
        """The rows c0, c1 and power, with a column for each state."""
        known = {
            op: [self.number(self.equations.inward(part)) for part in (op.c0, op.c1, op.power)]
            for op in set(self.model.operators)
        }
        return np.array([known[operator] for operator in self.model.operators]).T

    @cached_property
    def _ending(self) -> tuple[Sides, float]:
        """The right sides after the last switch or timed event, and when that is."""
        values = {symbol: exact_value(value) for symbol, value in self.model.parameters.items()}
        sides, last = after_switches(self.sides, values)
        times = (as_number(time, values) for event in acting(self.model) for time in event.at)
        return sides, max([last, *times])

    @property
    def last_switch(self) -> float:
        """When time last switches a term or sets off an event, or -inf."""
        return self._ending[1]

    @property
    def settles(self) -> bool:
        """Whether the equations end up free of t, and no event recurs for ever."""
        return not recurring(self.model) and not any(side.has(t) for side in self._ending[0])

    @cached_property
    def run(self) -> Solution:
        """A run past the last switch, and through the whole span if events have conditions."""
        start, end = self.model.t_span
        last = max(self.last_switch, start)
        beyond = last + 1e-6 * max(abs(last), end - start)
        conditional = any(event.when is not None for event in acting(self.model))
        run = run_until(self.model, max(beyond, end) if conditional else beyond)
        if run.t[-1] < last:
            raise UsageError(
                f"An event stops the run at t = {run.t[-1]:g}, before the last switch, so what the "
                "switches leave is unknown."
            )
        return run

    @cached_property
    def eventual(self) -> "Study":
        """The model as its switches and events leave it, if it `settles`. That may take a `run`."""
        model, events = self.model, acting(self.model)
        if not self.settles or (self.equations.autonomous and not events):
            return self
        changes = {}
        if any(symbol in model.parameters for event in events for symbol in event.set):
            last = self.run._parameters_at(np.array([np.inf]))[0].tolist()
            pairs = zip(model.parameters.items(), last, strict=True)
            changes = {symbol: new for (symbol, old), new in pairs if new != float(old)}
        after = model.replace(parameters=changes, events=()) if events else model
        return Study(after, self._ending[0], self)

    @cached_property
    def conserved(self) -> list[Weights]:
        """A basis of the weighted sums of states that never change, in row echelon form."""
        return find_totals(self)

    @cached_property
    def totals(self) -> Array:
        """The weights of the `conserved` totals, as the rows of a matrix."""
        return np.array(self.conserved, float).reshape(-1, len(self.x))

    @cached_property
    def pivots(self) -> Array:
        """The place of each total's first state, whose equation the others imply."""
        return (self.totals != 0).argmax(axis=1)

    @property
    def allowance(self) -> float:
        """The factor by which limits on numerical work grow for a model of many states."""
        return max(1.0, (len(self.x) / 100) ** 2)

    def autonomous(self) -> "Study":
        """Return the `eventual` model, or raise a UsageError if the model never `settles`."""
        EQUILIBRIA.require(self.model._features)
        for event in recurring(self.model):
            raise UsageError(NEVER_RESTS.format(f"T{event.title[1:]} recurs for ever"))
        if not self.settles:
            raise UsageError(NEVER_RESTS.format("The equations depend on t"))
        return self.eventual


def kept(analysis: Callable[[Study], Result]) -> Callable[[Any], Result]:
    """Let an analysis take a model too, and compute it only once for each study."""

    @sympy_locked
    @functools.wraps(analysis)
    def once(given: Any) -> Result:
        study = Study.of(given)
        if analysis not in study.found:
            study.found[analysis] = analysis(study)
        return study.found[analysis]

    return once


def r0_stages(model: Model) -> list[Stage]:
    """Return the periods of R0, for a model whose ingredients of R0 are defined."""
    module = _module(model)
    if module._infection is None:
        module.r0()
    try:
        return list(module._infection.stages(dict(model.parameters), t_span=model.t_span))
    except SolverError as error:
        raise UsageError(f"The periods of R0 need a run, which failed: {error}") from None


def run_until(model: Model, end: float) -> Solution:
    """Solve accurately from the model's start to `end`."""
    span = model.t_span[0], end
    try:
        return _module(model).solve(span, dict(model.parameters), **ACCURATE)
    except SolverError as error:
        raise UsageError(
            f"Only a run can tell what the switches and events leave, and it failed: {error}"
        ) from None


def _module(model: Model) -> ModuleType:
    """Build a model. Variants that differ only in parameters' values and span share a module."""
    tables = model.initial, model.initial_slope, model.history, model.new_infections
    key = (
        *(tuple(table.items()) for table in (*tables, model.disease_free)),
        *(model.rhs, model.operators, tuple(model.infected), tuple(model.parameters)),
        tuple((event, *event.set.items()) for event in model.events),
    )
    if key not in _modules:
        _modules[key] = build(model)
        if len(_modules) > _MOST_MODULES:
            _modules.popitem(last=False)
    return _modules[key]
