"""Noticing states that sink below the absolute tolerance and can grow from there.

Between two epidemics the infected may fall to 1e-80. A solver keeps only noise of such a value, of
either sign, and the next outbreak magnifies that noise.
"""

import math

import numpy as np

from modelc.runtime.exponentials import Array
from modelc.runtime.marching import jacobian_at
from modelc.runtime.problem import Problem

_FALL = 1e-3  # Of a state's greatest size so far.
_MOST_LOOKS = 16
_MOST_COUPLED = 200  # With more sunk states than this, only each one's effect on itself counts.


def magnified_states(problem: Problem, times: Array, states: Array, atol: Array) -> list[int]:
    """Return the states that had a real, positive rate of growth as a spell below `atol` ended.

    `states` has a row for each of `times`.
    """
    sizes = abs(states)
    greatest = np.maximum.accumulate(np.maximum(sizes, abs(problem.initial)))
    sunk = (sizes > 0) & (sizes < np.minimum(atol, _FALL * greatest))
    surfacing = sunk & ~np.vstack((sunk[1:], np.zeros_like(sunk[:1])))
    rows, found = np.flatnonzero(surfacing.any(axis=1)), set[int]()
    lagged = [state for state, _ in problem.equations.lagged]
    for row in rows[:: -1 - rows.size // _MOST_LOOKS].tolist():
        y, block = states[row], np.flatnonzero(sunk[row])
        jacobian = jacobian_at(problem, times[row], y, y[lagged], math.inf)
        if _grows(jacobian[np.ix_(block, block)]):
            found.update(block.tolist())
    return sorted(found)


def _grows(jacobian: Array) -> bool:
    rates = np.linalg.eigvals(jacobian) if len(jacobian) <= _MOST_COUPLED else jacobian.diagonal()
    return bool(((rates.imag == 0) & (rates.real > 1e-12 * abs(jacobian).max())).any())
