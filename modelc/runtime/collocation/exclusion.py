"""Ruling out growing modes without factorising, where counting them would cost too much.

Both tests take time in proportion to the entries of the Jacobian J. Either may fail to rule out a
mode that is not there, and then `roots` counts.
"""

import math

from modelc.runtime.collocation.equations import node_slopes
from modelc.runtime.collocation.records import Work
from modelc.runtime.compiling import compiled, inlined, part

_SWEEPS = 60


@inlined
def _couples(work: Work, e: int) -> bool:
    """Whether an entry joins tested states, and is not a state's own present value."""
    newton, tested = work.newton, work.growth.tested
    row = newton.row[e]
    return tested[row] != 0 and tested[newton.state[e]] != 0 and newton.column[e] != row


@inlined
def _eigenvalue(work: Work, i: int, s: float) -> float:
    """Return 1 / W(s), the eigenvalue at which a state's operator gives the mode e^(s t)."""
    model = work.model
    return 1 / (model.c0[i] + model.c1[i] * math.pow(s, -model.power[i]))


@compiled
def _is_dominated(work: Work, s: float) -> bool:
    """Whether no mode would grow at the rate s, even if every coupling were positive.

    That holds if B = |J_ij| / (1 / W_i(s) - J_ii) has a spectral radius below 1. It has if its
    columns are small enough, or if some power of it shrinks each of the states' sizes.
    """
    newton, growth, slopes, n = work.newton, work.growth, node_slopes(work), work.model.n
    rows, columns, scratch = newton.row, newton.state, work.stages.absolute
    dominant = True
    for i in range(n):
        margin = _eigenvalue(work, i, s) - growth.sums[i]
        if not margin > 0:
            return False
        dominant &= growth.sums[2 * n + i] < margin
        scratch[i, 0], scratch[i, 1], scratch[i, 2] = margin, work.stages.value[i], 0.0
    for _ in range(0 if dominant else _SWEEPS):
        for e in range(newton.entries):
            if _couples(work, e):
                scratch[rows[e], 2] += abs(slopes[e]) * scratch[columns[e], 1]
        dominant = True
        for i in range(n):
            scratch[i, 1], scratch[i, 2] = scratch[i, 2] / scratch[i, 0], 0.0
            dominant &= scratch[i, 1] < work.stages.value[i]
        if dominant:
            break
    return dominant


@compiled
def _is_confined(work: Work) -> bool:
    """Whether Bendixson's bounds leave no mode to count. Diffusion, being symmetric, adds nothing.

    They bound the real parts of J's eigenvalues by its symmetric part, and the imaginary parts by
    the rest. They say something of the modes only where there is one operator and no delay.
    """
    model, newton, growth, slopes = work.model, work.newton, work.growth, node_slopes(work)
    sums = work.stages.absolute
    for i in range(model.n):
        same = model.c0[i] == model.c0[0] and model.c1[i] == model.c1[0]
        if work.past.lags or not same or model.power[i] != model.power[0]:
            return False
        sums[i] = 0.0
    for e in range(newton.entries):
        if _couples(work, e) and newton.mirror[e] < e:
            opposite = slopes[newton.mirror[e]] if newton.mirror[e] >= 0 else 0.0
            for i in (newton.row[e], newton.state[e]):
                sums[i, 0] += abs(slopes[e] + opposite) / 2
                sums[i, 1] += abs(slopes[e] - opposite) / 2
    real = imaginary = 0.0
    for i in range(model.n):
        real, imaginary = max(real, growth.sums[i] + sums[i, 0]), max(imaginary, sums[i, 1])
    reach = math.hypot(real, imaginary)
    lasting = model.c0[0] * reach
    slow = model.c1[0] * reach < (1 - lasting) * math.pow(growth.radius, model.power[0])
    return slow or real < _eigenvalue(work, 0, growth.rate)


@part("growing modes of a large system")
def rule_out(work: Work) -> int:
    """Return whether there is surely nothing for `count_roots` to find, after `highest_root`.

    Where all couplings are positive, no disturbance outgrows the leading mode, which is real. A
    step that follows that one then loses nothing that errors of its own would not outgrow.
    """
    slopes, positive = node_slopes(work), True
    for e in range(work.newton.entries):
        positive &= slopes[e] >= 0 or not _couples(work, e)
    rate = work.growth.radius if positive else work.growth.rate
    return 1 if _is_confined(work) or _is_dominated(work, rate) else 0
