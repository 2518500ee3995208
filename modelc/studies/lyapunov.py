"""Lyapunov exponents."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from modelc.arguments import positive, whole_number
from modelc.document import PLUS_MINUS, Block, Described, Line, listed, number
from modelc.errors import UsageError, unknown_name
from modelc.features import EQUATIONS, Feature, Support
from modelc.runtime.exponentials import Array
from modelc.runtime.problem import IVP
from modelc.runtime.run import Options
from modelc.runtime.system import Values, system_of
from modelc.runtime.tangent import dimension
from modelc.runtime.tangent.lyapunov import growth_with_memory, growth_with_restarts
from modelc.studies.runs import transient_end

MAX_TANGENT_STATES = 2500
_NOT_FOR_EVENTS = {
    Feature.STOPS: "Lyapunov exponents do not apply: {} can end the run.",
    Feature.CONDITIONAL_EVENTS: "Lyapunov exponents do not apply: {} sets something on a "
    "condition, so its time would move with a perturbation.",
}
WITH_MEMORY = Support("Lyapunov exponents", EQUATIONS | Feature.TIMED_EVENTS, _NOT_FOR_EVENTS)
BY_RESTARTS = Support(
    'Lyapunov exponents by the method "restart"',
    EQUATIONS & ~(Feature.OPERATOR_JUMPS | Feature.ABOVE_ORDER_1 | Feature.DELAYS),
    _NOT_FOR_EVENTS,
    'It takes ordinary and Caputo derivatives up to order 1, without delays. Use method="full".',
)
_BLOCKS = 20
_INTERVAL, _STEP = 0.02, 0.005  # The example settings of Danca and Kuznetsov's program.


@dataclass(frozen=True, eq=False)
class LyapunovExponents(Described):
    """Mean rates of growth over a finite run.

    Attributes:
        exponents: In descending order, per unit of time.
        uncertainty: The standard error of each, from its scatter over 20 parts of the run.
        method: "full" or "restart".
    """

    exponents: Array
    uncertainty: Array
    method: str

    def document(self) -> Iterator[Block]:
        """List the exponents with their standard errors."""
        pairs = zip(self.exponents, self.uncertainty, strict=True)
        values = listed([value, PLUS_MINUS, number(error, 2)] for value, error in pairs)
        yield Line([f"Lyapunov exponents ({self.method}): ", values])

    def __repr__(self) -> str:
        return f"<{self}>"


def lyapunov_exponents(
    module: Any,
    t_span: Any = None,
    parameters: Values = None,
    initial: Values = None,
    *,
    transient: float = 0.0,
    count: int | None = None,
    method: str = "full",
    interval: float | None = None,
    step: float | None = None,
    rtol: float = 1e-6,
    atol: Any = 1e-9,
    max_step: float | None = None,
) -> LyapunovExponents:
    """Return the Lyapunov exponents of a run. Whatever is not given comes from the spec.

    Args:
        module: A Model, or a generated module.
        t_span: The start and the end. The uncertainty shrinks as the run lengthens.
        parameters: New values, by name.
        initial: New initial values, by name.
        transient: How long to run before the averaging starts.
        count: How many of the largest exponents to find. By default all, or with a delay one.
        method: "full" keeps the operators' memory. "restart", the algorithm of Danca and
            Kuznetsov, discards it after every `interval`.
        interval: The time between renormalisations for "restart"; by default 0.02. It has no
            effect on "full", which renormalises whenever rounding errors call for it.
        step: The step of "restart"; by default 0.005, or a quarter of a shorter interval.
        rtol: The relative tolerance of "full".
        atol: Its absolute tolerance for the states.
        max_step: Its longest step.

    Raises:
        UsageError: An argument is wrong.
        SolverError: The run could not reach the end.
    """
    if method not in ("full", "restart"):
        raise unknown_name("method", method, ("full", "restart"))
    problem, _ = system_of(module).pose(t_span, parameters, initial)
    (BY_RESTARTS if method == "restart" else WITH_MEMORY).require(problem.features)
    begin = transient_end(transient, problem.start, problem.end)
    count = _checked_count(problem, count)
    interval = _INTERVAL if interval is None else positive(interval, "interval")
    if method == "restart":
        if max_step is not None:
            raise UsageError('max_step belongs to method="full". "restart" takes step.')
        step = min(_STEP, interval / 4) if step is None else positive(step, "step")
        marks = _whole_intervals(problem, begin, interval)
        growth = growth_with_restarts(problem, count, marks, interval, step)
        return _averaged(marks * interval, growth, method)
    if step is not None:
        raise UsageError('step belongs to method="restart". The default takes rtol and atol.')
    times = np.linspace(begin, problem.end, _BLOCKS + 1)
    growth = growth_with_memory(problem, count, times, Options(rtol, atol, max_step=max_step))
    return _averaged(times, growth, method)


def _checked_count(problem: IVP, asked: int | None) -> int:
    delayed = bool(problem.delays.any())
    most = 1 if delayed else dimension(problem)
    count = most if asked is None else whole_number(asked, "count")
    if count > most:
        why = "a model with a delay gets only the largest" if delayed else f"there are {most}"
        raise UsageError(f"Cannot find {count} exponents: {why}.")
    allowed = max(1, MAX_TANGENT_STATES // problem.initial.size)
    if count > allowed:
        raise UsageError(
            f"{count} exponents of {problem.initial.size} states are too many: the product may be "
            f"{MAX_TANGENT_STATES} at most. Ask for the largest, with count={allowed} or less."
        )
    return count


def _whole_intervals(problem: IVP, begin: float, interval: float) -> Array:
    """Return the ends of the blocks, counted in intervals."""
    first, last = (begin - problem.start) / interval, (problem.end - problem.start) / interval
    if last > 1e12:
        raise UsageError(f"The span holds {last:.3g} intervals. Use a longer interval.")
    first, last = math.ceil(first - 1e-9), math.floor(last + 1e-9)
    if last - first < 2:
        raise UsageError(f"The run after the transient must hold two intervals of {interval:g}.")
    return np.unique(np.linspace(first, last, _BLOCKS + 1).round().astype(np.int64))


def _averaged(times: Array, growth: Array, method: str) -> LyapunovExponents:
    """Take the mean rates, and their standard errors by the method of batch means."""
    lengths, span = np.diff(times)[:, None], times[-1] - times[0]
    means = (growth[-1] - growth[0]) / span
    scatter = (lengths * (np.diff(growth, axis=0) / lengths - means) ** 2).sum(axis=0)
    errors = np.sqrt(scatter / span / (lengths.size - 1))
    order = np.argsort(-means, kind="stable")
    return LyapunovExponents(means[order], errors[order], method)
