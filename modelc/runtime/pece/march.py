"""Driving the predictor-corrector, and refusing the curves that it gets wrong."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from modelc.errors import SolverError, UsageError
from modelc.runtime.collocation import Collocation
from modelc.runtime.events import Firings
from modelc.runtime.jit.simd import aligned
from modelc.runtime.marching import (
    MAX_STORED_BYTES,
    Pace,
    explain_growth,
    explain_undefined,
    jacobian_at,
)
from modelc.runtime.pece.checks import Barriers, Lines, missed_window
from modelc.runtime.pece.grid import Leg
from modelc.runtime.pece.stepper import (
    CONSTANTS,
    FIRST_F,
    NEWEST,
    NOT_FINITE,
    ROWS,
    SUSPECT,
    WATCH,
    Scheme,
    advance,
)
from modelc.runtime.pece.weights import BLOCK, Weights, weights_for
from modelc.runtime.problem import IVP, Operator, evaluate

MAX_STEPS = 10**9
_BUFFER_VALUES = 2**16
_MAX_AMPLIFICATION = 4.0
_COARSE = 0.02  # Corrections this large, beside the solution, earn a warning,
_ABRUPT = 0.2  # as does a single one this large, beside the solution at its largest.
USE_DEFAULT = 'the default method, "collocation", which is implicit and chooses its own steps.'


class PredictorCorrector:
    """A solve on a uniform grid. The step is shortened, if need be, to divide the span."""

    events: Firings | None = None
    longest_leg = 0  # If it is not solved in one.

    def __init__(self, problem: IVP, step: float) -> None:
        self.problem = problem
        self.steps = _count_steps(problem, step)
        self.h = (problem.end - problem.start) / self.steps
        _refuse_short_pulses(problem, self.h)
        self.weights = weights_for(_orders(problem), self.longest_leg or self.steps)
        whole = Leg(problem.start, problem.end, self.steps, self.h)
        self.scheme = lay_out(problem, whole, self.weights)
        self.done = 0  # The steps of earlier legs.
        self.watches = np.zeros(1, WATCH)
        self.watch = self.watches[0]
        self.watch["live"] = self.weights.uptake.shape[1]
        self.jump = np.zeros(problem.initial.size)
        self._jumps = any(operator.c0 > 0 for operator in problem.operators)
        self._barriers = Barriers(problem)
        self._missed: float | None = None
        self._amplification = 1.0
        self._patience = 1

    @property
    def stats(self) -> dict[str, Any]:
        steps = self.done + int(self.watch["step"])
        counts = {"steps": steps, "rejected": 0, "evaluations": 2 * steps + 1, "factorisations": 0}
        return {"method": "pece", **counts}

    def __iter__(self) -> Iterator[Lines]:
        problem, size = self.problem, self.jump.size
        if self._jumps:
            start = Collocation(problem, 1e-9, np.full(size, 1e-12))
            start.start()
            self.jump = start.jump
        kept = min(self.steps, math.ceil(problem.reach / self.h) + 1) + 1
        if 16 * kept * size > MAX_STORED_BYTES:
            raise UsageError(
                "The longest delay spans more steps than fit in 4 GB. Use a longer step."
            )
        y = np.empty((min(self.steps + 1, kept + max(kept, _BUFFER_VALUES // size)), size))
        y[0] = problem.initial
        pace = Pace(2**16 // size)
        while (done := int(self.watch["step"])) < self.steps:
            if done - self.watch["first_row"] == len(y) - 1:
                y[:kept] = y[-kept:]
                self.watch["first_row"] = done - kept + 1
            first_row = int(self.watch["first_row"])
            failure = self._burst(y, min(self.steps, done + pace.steps, first_row + len(y) - 1))
            pace.burst_done()
            last = int(self.watch["step"])
            times = problem.start + self.h * np.arange(done, last + 1, dtype=np.float64)
            if last == self.steps:
                times[-1] = problem.end
            if last > done:
                lines = Lines(times, y[done - first_row : last - first_row + 1].copy())
                self._watch_over(lines)
                yield lines
            if failure:
                raise SolverError(failure, float(times[-1]))

    def _watch_over(self, lines: Lines) -> None:
        self._barriers.watch(lines, self.scheme.lag)
        if self._missed is None:
            self._missed = missed_window(self.problem, lines, self.scheme.lag)

    def _burst(self, y: np.ndarray, last_step: int) -> str | None:
        """Advance to `last_step`, or return the reason for stopping short."""
        if self.watch["step"]:  # Subnormal numbers are slow on some processors.
            self.scheme.u[abs(self.scheme.u) < 1e-290] = 0.0
        while status := advance(self.scheme, self.weights, self.watches, y, last_step):
            latest = y[self.watch["step"] - self.watch["first_row"]]
            if status == NOT_FINITE:
                return self._explain_overflow(latest)
            if status == SUSPECT and (failure := self._check_convergence(latest)):
                return failure
        return None

    def _check_convergence(self, y: np.ndarray) -> str | None:
        """Test the spectral radius of w J, where w is the weight of the newest f.

        From 1 on, the correction no longer contracts, and errors grow by its square each step.
        """
        step = int(self.watch["step"])
        scheme = self.scheme
        t = scheme.start + step * (scheme.end - scheme.start) / scheme.steps
        jacobian = jacobian_at(self.problem, t, y, self.scheme.lag, instant=self.h / 2)
        radius = _radius(self.scheme.states[:, CONSTANTS, NEWEST], jacobian)
        if radius < 1:
            self._patience = min(2 * self._patience, max(1, self.steps // 32))
            self.watch["next_check"] = step + self._patience
            return None
        self.watch["next_check"] = self._patience = 1
        self._amplification *= max(radius**2, 1.02)
        lasting = _radius(np.array([operator.c0 for operator in self.problem.operators]), jacobian)
        if lasting >= 1:
            return (
                "the predictor-corrector cannot converge at any step size, because the Jacobian's "
                f"spectral radius times (1 - order) / normalisation is {lasting:.3g}, and must be "
                f"below 1. Use {USE_DEFAULT}"
            )
        at_end = step == scheme.steps and scheme.end == self.problem.end
        if self._amplification > _MAX_AMPLIFICATION or at_end:
            return (
                f"the predictor-corrector is unstable with the step {self.h:.3g} (errors grow "
                f"{radius**2:.3g} times a step), or the solution blows up. Use a shorter step, or "
                f"{USE_DEFAULT}"
            )
        return None

    def _explain_overflow(self, y: np.ndarray) -> str:
        f = self.scheme.f if not np.isfinite(self.scheme.f).all() else self.scheme.predicted_f
        cause = explain_growth(self.problem, y, 1e6) or explain_undefined(
            self.problem, y, ~np.isfinite(f)
        )
        return f"{cause or 'the solution overflows.'} To rule out the step, try {USE_DEFAULT}"

    @property
    def caution(self) -> str | None:
        if self._amplification > _MAX_AMPLIFICATION / 2:
            trouble = "was unstable for some steps"
        elif self._barriers.leapt is not None:
            trouble = f"carried {self._barriers.leapt}, where its equation stops it"
        elif self.watch["gaps"] > _COARSE * self.watch["sizes"]:
            trouble = f"corrected its predictions by over {_COARSE:.0%} of the solution on average"
        elif self.watch["largest_gap"] > _ABRUPT * self.watch["largest_size"] and not self._jumps:
            trouble = f"once corrected a prediction by over {_ABRUPT:.0%} of the solution's size"
        elif self._missed is not None:
            trouble = f"stepped over a short change in the equations near t = {self._missed:.6g}"
        else:
            return None
        return (
            f"With the step {self.h:.3g} the predictor-corrector {trouble}, so its curve may be "
            f"far off. Use a shorter step, or {USE_DEFAULT}"
        )


def _radius(weights: np.ndarray, jacobian: np.ndarray) -> float:
    return float(abs(np.linalg.eigvals(weights[:, None] * jacobian)).max())


def _count_steps(problem: IVP, step: float) -> int:
    count = (problem.end - problem.start) / step
    if count > MAX_STEPS or step < 1e-14 * max(abs(problem.start), abs(problem.end)):
        raise UsageError(
            f"The step {step:g} is too short for this span: it needs {count:.3g} steps, and the "
            f"limit is {MAX_STEPS:.0e} distinct times."
        )
    return max(1, math.ceil(count * (1 - 1e-12) - 1e-9))


def _refuse_short_pulses(problem: IVP, h: float) -> None:
    """Refuse a step that could span two switches, if f between them is unlike f on both sides."""
    times = problem.switches
    if times.size < 2:
        return
    gaps = np.diff(times)
    equations, size = problem.equations, problem.initial.size
    for k in np.flatnonzero((gaps < h * (1 - 1e-9)) & (gaps > 1e-13 * abs(times[1:])))[:1000]:
        probes = times[k] + gaps[k] / 2 + np.array([-h, 0, h])
        y = np.tile(abs(problem.initial) + 0.37, (3, 1))  # Any states that hide no term will do.
        lag = np.ones((3, len(equations.lagged)))
        before, within, after = evaluate(equations.rhs, size, probes, y, lag, problem.parameters)
        slack = abs(after - before) + 0.01 * abs(before)
        if equations.history or not (abs(2 * within - before - after) <= 2 * slack).all():
            raise UsageError(
                f"The equations switch at t = {times[k]:g} and again at {times[k + 1]:g}, within "
                f"one step of {h:g}, which could miss it. Use a shorter step, or {USE_DEFAULT}"
            )


def _orders(problem: IVP) -> tuple[float, ...]:
    return tuple(sorted({float(operator.power) for operator in problem.operators}))


def lay_out(problem: IVP, leg: Leg, weights: Weights) -> Scheme:
    """Allocate what the loop needs for some equal steps."""
    equations, size, orders, h = problem.equations, problem.initial.size, _orders(problem), leg.h
    states = aligned(size, *ROWS)
    rows = zip(problem.operators, problem.initial.tolist(), problem.slopes.tolist(), strict=True)
    states[:, CONSTANTS, :FIRST_F] = [_constants(*row, h) for row in rows]
    backs = [min(problem.delays[delay] / h, 1e300) for _, delay in equations.lagged]
    backs = [round(back) if abs(back - round(back)) < 1e-12 * back else back for back in backs]
    return Scheme(
        rhs=equations.rhs.address,
        history=equations.history.address if equations.history else 0,
        parameters=problem.parameters,
        start=leg.start,
        end=leg.end,
        steps=leg.steps,
        kernel=np.array([orders.index(op.power) for op in problem.operators], np.int64),
        above_one=orders[-1] > 1,
        states=states,
        u=aligned(size + len(orders), weights.far.shape[1]),
        first_weight=np.empty((len(orders), BLOCK)),
        point=problem.initial.copy(),
        f=np.zeros(size),
        predicted_f=np.zeros(size),
        lag_state=np.array([state for state, _ in equations.lagged], np.int64),
        lag_steps=np.array(backs, float),
        lag=np.zeros(len(backs)),
        scratch=np.zeros(size),
    )


def _constants(operator: Operator, initial: float, slope: float, h: float) -> tuple[float, ...]:
    """Return a state's constants, as `Scheme` lists them."""
    a, c0 = float(operator.power), float(operator.c0)
    scale = float(operator.c1) * h**a
    unit = scale / math.gamma(a + 2)
    rise = h * slope if a > 1 else 0.0
    return scale, (a + 1) * unit + c0, (2 ** (a + 1) - 2) * unit, unit + c0, initial, rise
