"""The results that a report shows, and the ranges over which it varies parameters."""

import dataclasses
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

import modelc
from modelc import limits
from modelc.algebra.numbers import substitute
from modelc.algebra.terms import ordered
from modelc.analysis.r0 import ranked_indices
from modelc.analysis.study import Study
from modelc.analysis.subjects import Analysis
from modelc.arguments import fresh_name
from modelc.claims import Verdict
from modelc.claims.verdicts import typeset_signs
from modelc.control import Certificate, certify
from modelc.control.optimal import optimise
from modelc.document.blocks import Inline
from modelc.document.formulas import signed
from modelc.equations.timeline import recurring
from modelc.errors import SolverError
from modelc.limits import within
from modelc.spec import FractalFractional, Model, Operator, Ordinary, t
from modelc.spec.model import names_in

Ranges = dict[sp.Symbol, tuple[float, float]]

MAX_FOLLOWED_STATES = 12
MAX_UNCERTAIN = 12
PERCENT = 20


def transmission(analysis: Analysis, model: Model) -> Ranges:
    """Pick the parameter that raises R0 most, of those in F alone, and a range around R0 = 1.

    There is none unless the equilibria are few and isolated, and time changes nothing.
    """
    r0 = analysis.r0
    if len(model.states) > MAX_FOLLOWED_STATES or model.events or any(f.has(t) for f in model.rhs):
        return {}
    if not (r0 and r0.threshold and r0.value) or r0.F is None or analysis.continua:
        return {}
    others = sp.Tuple(r0.V, *r0.disease_free.values(), *model.delays).free_symbols
    others = others.union(*((op.c0 + op.c1 + op.power).free_symbols for op in model.operators))
    indices = {p: x for p, x in r0.sensitivities.items() if p not in others and x > 0.05}
    rates = [p for p in indices if not any(sp.diff(entry, p).has(p) for entry in r0.F)]
    if not (rates and analysis.equilibria):
        return {}
    rate = max(rates, key=lambda p: (round(indices[p], 6), p.name.startswith(("beta", "β"))))
    own, power = float(model.parameters[rate]), 1 / indices[rate]
    ends = (min(0.3 / r0.value, 0.8), max(2 / r0.value, 1.1))
    low, high = (float(f"{own * end**power:.2g}") for end in ends)
    return {rate: (low, high)} if 0 < low < high else {}


def uncertain(analysis: Analysis, model: Model) -> Ranges:
    """Put a range around each of the parameters that move R0 most, if there are several."""
    chosen = list(ranked_indices(analysis.r0))[:MAX_UNCERTAIN]
    return {} if len(chosen) < 2 or recurring(model) else around(chosen, model)


def around(chosen: list[sp.Symbol], model: Model) -> Ranges:
    """Go `PERCENT` to either side, but stop where a share such as 1 - p would change its sign."""
    values = {p: float(value) for p, value in model.parameters.items()}
    reach = {(p, side): abs(values[p]) * PERCENT / 100 for p in chosen for side in (-1, 1)}
    for share in _shares(model):
        size = float(substitute(share, values))
        slopes = {p: float(substitute(share.diff(p), values)) for p in chosen if share.has(p)}
        adverse = {(p, 1 if (x < 0) == (size >= 0) else -1): abs(x) for p, x in slopes.items()}
        if (fall := sum(slope * reach[key] for key, slope in adverse.items())) > abs(size):
            reach |= {key: reach[key] * abs(size) / fall for key in adverse}
    ranges = {p: (values[p] - reach[p, -1], values[p] + reach[p, 1]) for p in chosen}
    return {p: (low, high) for p, (low, high) in ranges.items() if low < high}


def _shares(model: Model) -> Iterator[sp.Expr]:
    """Yield the brackets that hold only parameters, with both signs, and a plain number."""
    sides = (*model.rhs, *model.derived.values(), *model.initial.values())
    sums = set().union(*(sp.S(side).atoms(sp.Add) for side in sides))
    for total in ordered(sums):
        signs = {signed(term)[0] for term in total.args}
        is_constant = total.free_symbols <= {*model.parameters}
        if is_constant and len(signs) == 2 and total.as_coeff_Add()[0]:
            yield total


MAX_STEPS = 50_000
MAX_CLASSED_STATES = 12
MAX_COMPARED_CONTROLS = 3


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
    def study(self) -> Study:
        """What the analysis and the claims share."""
        return Study.of(self.model)

    @cached_property
    def analysis(self) -> Analysis:
        return modelc.analyse(self.study, bounds=self.solution if self.complete else None)

    @cached_property
    def verdicts(self) -> tuple[Verdict, ...]:
        return modelc.verify(self.study)

    @cached_property
    def branches(self) -> Any:
        """The equilibria around R0 = 1, if the model suits that."""
        if not (vary := transmission(self.analysis, self.model)):
            return None
        return limited(lambda: modelc.branches(self.model, vary, progress=False))

    @cached_property
    def sensitivity(self) -> Any:
        """The global sensitivity of R0, if it has a closed form in several parameters."""
        r0, vary = self.analysis.r0, uncertain(self.analysis, self.model)
        if self.module is None or not vary or r0 is None or (formula := r0.expression) is None:
            return None
        from modelc.studies.sensitivity import r0_sensitivity

        return limited(lambda: r0_sensitivity(self.module, formula, vary))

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
    if isinstance(operator, Ordinary):
        return operator
    return dataclasses.replace(operator, order=order)


_LONGEST_TITLE = 160


def claim_titles(results: Results) -> list[Inline]:
    """Return each claim's title. One that has only the name of its kind adds what it states."""
    named = (bool(getattr(claim, "title", "")) for claim in results.model.claims)
    return [
        verdict.title
        if has_title or not 0 < len(verdict.stated) <= _LONGEST_TITLE
        else [verdict.title, ": ", *typeset_signs(verdict.stated)]
        for has_title, verdict in zip(named, results.verdicts, strict=True)
    ]


def limited(study: Callable[[], Any]) -> Any:
    """Do a study of many runs, within the time that a report allows it."""
    return within(limits.seconds("study in a report"), study)
