"""The results that a report shows. Each is asked of the package that computes it, once."""

import dataclasses
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

import modelc
from modelc.algebra.budgets import within
from modelc.algebra.terms import fresh_name
from modelc.analysis import Analysis
from modelc.claims import Verdict
from modelc.control import Certificate, certify
from modelc.control.optimal import optimise
from modelc.errors import SolverError
from modelc.report import ranges
from modelc.spec import FractalFractional, Model, Operator, Ordinary
from modelc.spec.model import names_in

MAX_STEPS = 50_000
MAX_CLASSED_STATES = 12
MAX_COMPARED_CONTROLS = 3
STUDY_SECONDS = 30.0  # For each study that the spec did not ask for.


@dataclasses.dataclass
class Results:
    """What is known of one model.

    Attributes:
        compared: The orders to compare. By default they are chosen around the model's own.
        original: The spec's model, if `model` is a variant of it with other values.
        fit: A fit of the model to data.
        solution: The run over the spec's span, or as much of it as could be solved.
        complete: Whether that run reached the end.
        failure: If not, why.
    """

    model: Model
    compared: Sequence[float] = ()
    original: Model | None = None
    fit: Any = None
    module: Any = None
    solution: Any = None
    complete: bool = False
    failure: str = ""

    def solve(self) -> None:
        """Solve over the spec's span. If that fails, the part before it is kept."""
        self.module = modelc.build(self.model)
        try:
            self.solution, self.complete = self.module.solve(max_steps=MAX_STEPS), True
        except SolverError as error:
            if error.partial is not None and error.partial.t.size > 1:
                self.solution = error.partial
            self.failure = str(error)

    def certify_again(self) -> None:
        """A certificate speaks of the values it was made for, so decide it again at new ones."""
        if self.original is not None and isinstance(self.original.certificate, Certificate):
            certificate = certify(self.model.replace(certificate=self.original.certificate))
            self.model = self.model.replace(certificate=certificate)

    def known(self, name: str) -> Any:
        """Return a result if a section has asked for it and it did not fail, and else None."""
        return vars(self).get(name)

    @property
    def certificate(self) -> Certificate | None:
        """The certificate, if the model comes from `stabilise` or `synchronise`."""
        found = self.model.certificate
        return found if isinstance(found, Certificate) else None

    @property
    def is_loop(self) -> bool:
        return self.certificate is not None

    @cached_property
    def analysis(self) -> Analysis:
        return modelc.analyse(self.model, bounds=self.solution if self.complete else None)

    @cached_property
    def verdicts(self) -> tuple[Verdict, ...]:
        return modelc.verify(self.model)

    @cached_property
    def branches(self) -> Any:
        """The equilibria around R0 = 1, if the model suits that."""
        if not (vary := ranges.transmission(self.analysis, self.model)):
            return None
        return within(STUDY_SECONDS, lambda: modelc.branches(self.model, vary, progress=False))

    @cached_property
    def sensitivity(self) -> Any:
        """The global sensitivity of R0, if it has a closed form in several parameters."""
        r0, vary = self.analysis.r0, ranges.uncertain(self.analysis, self.model)
        if self.module is None or not vary or r0 is None or (formula := r0.expression) is None:
            return None
        from modelc.studies.sensitivity.formula import r0_sensitivity

        return within(STUDY_SECONDS, lambda: r0_sensitivity(self.module, formula, vary))

    @cached_property
    def optimum(self) -> Any:
        """The optimal control, if the model has an objective."""
        if (objective := self.model.objective) is None:
            return None
        return optimise(self.model, strategies=1 < len(objective.controls) <= MAX_COMPARED_CONTROLS)

    @cached_property
    def oscillation(self) -> Any:
        """The last state's `Behaviour`, if it goes on oscillating, periodically or not."""
        from modelc.studies import classify

        if not self.complete or self.is_loop or len(self.model.states) > MAX_CLASSED_STATES:
            return None
        watched, t = self.model.states[-1].name, self.solution.t
        late = self.solution(np.linspace(t[0], t[-1], 2000), watched)[1000:]
        if np.count_nonzero(np.diff(np.sign(np.diff(late))) < 0) < 2:
            return None
        behaviour = classify(self.module, watched, max_steps=MAX_STEPS)
        return behaviour if behaviour.kind in ("periodic", "aperiodic") else None

    @cached_property
    def orders(self) -> dict[sp.Expr, float]:
        """The distinct orders of the fractional operators, with their values."""
        found = (op.order for op in self.model.operators if not isinstance(op, Ordinary))
        return {order: float(order.subs(dict(self.model.parameters))) for order in found}

    @cached_property
    def tunable(self) -> tuple[Any, list[str]]:
        """A module in which the orders are parameters, and the names of those."""
        model = self.model
        if all(order.is_Symbol for order in self.orders):
            return self.module, [order.name for order in self.orders]
        order = sp.Symbol(fresh_name("order", names_in(model)))
        equations = {
            _at_order(left.operator, order)(left.state): side
            for left, side in model.written.equations.items()
        }
        variant = model.replace(equations=equations, parameters={order: max(self.orders.values())})
        return modelc.build(variant), [order.name]


def _at_order(operator: Operator, order: sp.Symbol) -> Operator:
    if isinstance(operator, FractalFractional):
        return FractalFractional(_at_order(operator.operator, order), operator.dimension)
    return (
        operator if isinstance(operator, Ordinary) else dataclasses.replace(operator, order=order)
    )
