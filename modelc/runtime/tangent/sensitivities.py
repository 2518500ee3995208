"""Forward sensitivities: a model and its derivatives by some values, solved as one problem.

The derivative s by a parameter p obeys the model's own integral equation, with J s + df/dp for f.
What is solved for is w = y + e s, for a small change e in p. So w has the units and nearly the size
of y, and one tolerance serves both. Newton's matrix is J once for each copy.

The kernels' parameter array is laid out as in `equations`. After it come each copy's place among
the parameters, its e and its step for df/dp; the address of the wide Jacobian; and room for
results.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from modelc.runtime.exponentials import Array
from modelc.runtime.jit import call, kernel, lane_kernel
from modelc.runtime.jit.simd import WIDTH
from modelc.runtime.jit.structs import floats_from, rows_from
from modelc.runtime.problem import IVP, Kernels
from modelc.runtime.run import Options, solve
from modelc.runtime.solution import Outputs, Solution
from modelc.runtime.tangent import HEADER, extended, packed

_STEP = 3e-5  # Relative. A central difference of f then has nine or ten digits.


class Changes(NamedTuple):
    """Small changes, a row for each: of `sizes` in the parameters at `places`, and in the start.

    A place is -1 for a change of an initial value alone. `scales` are the sizes of what changes.
    """

    places: Array
    sizes: Array
    scales: Array
    initial: Array
    slopes: Array


@lane_kernel
def _rhs(t: Any, y: Any, lag: Any, p: Any, out: Any) -> None:
    """Write f, then f + e df/dp + J (w - y) for each copy."""
    size, lags, entries, copies = int(p[3]), int(p[4]), int(p[5]), int(p[6])
    rows = HEADER + int(p[7])
    columns, changes = rows + entries, rows + 4 * entries
    own, behind = floats_from(p, HEADER), rows_from(p, changes + 3 * copies + 1)
    slopes = rows_from(behind, WIDTH * size)
    call(int(p[0]), t, y, lag, own, out)
    call(int(p[changes + 3 * copies]), t, y, lag, own, slopes)
    for copy in range(copies):
        place, step = int(p[changes + 3 * copy]), p[changes + 3 * copy + 2]
        first, first_lag = (copy + 1) * size, (copy + 1) * lags
        if step:
            kept, gain = own[place], p[changes + 3 * copy + 1] / (2 * step)
            own[place] = kept + step
            call(int(p[0]), t, y, lag, own, rows_from(out, WIDTH * first))
            own[place] = kept - step
            call(int(p[0]), t, y, lag, own, behind)
            own[place] = kept
            for i in range(size):
                out[first + i] = out[i] + gain * (out[first + i] - behind[i])
        else:
            for i in range(size):
                out[first + i] = out[i]
        for e in range(entries):
            i, j = first + int(p[rows + e]), int(p[columns + e])
            if j < size:
                out[i] = out[i] + slopes[e] * (y[first + j] - y[j])
            else:
                out[i] = out[i] + slopes[e] * (lag[first_lag + j - size] - lag[j - size])


@kernel
def _history(t: float, y: Any, lag: Any, p: Any, out: Any) -> None:
    """Write the model's history, then that history plus e times its derivative for each copy."""
    size, copies = int(p[3]), int(p[6])
    changes = HEADER + int(p[7]) + 4 * int(p[5])
    own, behind = floats_from(p, HEADER), floats_from(p, changes + 3 * copies + 1)
    ahead = floats_from(behind, size)
    call(int(p[2]), t, y, lag, own, out)
    for copy in range(copies):
        place, step = int(p[changes + 3 * copy]), p[changes + 3 * copy + 2]
        kept, gain = own[place], p[changes + 3 * copy + 1] / (2 * step) if step else 0.0
        for i in range(size):
            ahead[i] = math.nan  # It stays so for a state whose past is its initial value.
        own[place] = kept + step
        call(int(p[2]), t, y, lag, own, ahead)
        own[place] = kept - step
        call(int(p[2]), t, y, lag, own, behind)
        own[place] = kept
        for i in range(size):
            if not math.isnan(ahead[i]):
                out[(copy + 1) * size + i] = out[i] + gain * (ahead[i] - behind[i])


@dataclass(frozen=True)
class Linearised:
    """A solution with its response to each of some changes."""

    problem: IVP
    outputs: Outputs
    changes: Changes
    whole: Solution

    def values(self, names: Sequence[str]) -> Array:
        """Return each state or output at each time: its value, then its rise under each change."""
        states, parts = self.problem.equations.states, self._parts(self.whole.y)
        if not set(names) <= set(states):
            parts = np.concatenate((parts, self._outputs(parts)), axis=1)
        known = states + self.outputs.names
        return parts[:, [known.index(name) for name in names]].transpose(1, 2, 0)

    def _parts(self, together: Array) -> Array:
        """Return y and each e s, of shape (copies, states, times)."""
        shape = len(self.changes.sizes) + 1, self.problem.initial.size, together.shape[1]
        parts = together.reshape(shape).copy()
        parts[1:] -= parts[0]
        return parts

    def _outputs(self, parts: Array) -> Array:
        """Take a central difference of the outputs along each change."""
        changes, t = self.changes, self.whole.t

        def moved(row: int, share: float) -> Array:
            def states_at(times: Array) -> Array:
                found = parts if times is t else self._parts(self.whole(times))
                return (found[0] + share * found[row + 1]).T

            p = self.problem.parameters.copy()
            if changes.places[row] >= 0:
                p[changes.places[row]] += share * changes.sizes[row]
            initial = self.problem.initial + share * changes.initial[row]
            return self.outputs(
                self.problem._replace(parameters=p, initial=initial), t, states_at
            ).T

        shares = (_STEP * changes.scales / changes.sizes).tolist()
        rises = [(moved(row, h) - moved(row, -h)) / (2 * h) for row, h in enumerate(shares)]
        return np.array([moved(0, 0.0), *rises])


def can_linearise(equations: Kernels) -> bool:
    """Whether J tells all: at an event, or where f jumps with a state, s has jumps of its own."""
    return equations.wide and not (equations.actions or equations.thresholds.count)


def linearise(
    problem: IVP, outputs: Outputs, changes: Changes, t: Array, options: Options
) -> Linearised:
    """Solve at the times t. No change may move an operator, a delay or a switch."""
    own, copies = problem.equations, len(changes.sizes)
    room = np.zeros(1 + WIDTH * (problem.initial.size + len(own.pattern)))
    room[0] = own.jacobian.wide_address
    steps = _STEP * changes.scales * (changes.places >= 0)
    table = np.array([np.maximum(changes.places, 0), changes.sizes, steps]).ravel("F")
    together = problem._replace(
        equations=_extended(own, copies),
        parameters=np.concatenate((packed(problem, copies, own.rhs.wide_address), table, room)),
        operators=list(problem.operators) * (copies + 1),
        initial=np.concatenate((problem.initial, (problem.initial + changes.initial).ravel())),
        slopes=np.concatenate((problem.slopes, (problem.slopes + changes.slopes).ravel())),
    )
    whole, _ = solve(together, outputs._replace(names=(), function=None), t, options)
    return Linearised(problem, outputs, changes, whole)


@functools.lru_cache(maxsize=16)
def _extended(own: Kernels, copies: int) -> Kernels:
    history = _history if own.history else None
    return replace(extended(own, copies), rhs=_rhs, history=history, wide=True)
