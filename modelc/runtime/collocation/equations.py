"""The two halves of the stage equations: Y from F, and f from Y."""

from modelc.runtime.collocation.radau import STAGES
from modelc.runtime.collocation.records import Work
from modelc.runtime.compiling import call, compiled, inlined
from modelc.runtime.lanes import Lanes, spread, total
from modelc.runtime.structs import Floats, Rows, floats_from


@inlined
def _sums(work: Work, F: Rows, i: int) -> Lanes:
    """Return A F for state i."""
    A, first = work.model.integration, STAGES * work.model.kernel[i]
    even = odd = spread(0.0)
    for j in range(0, STAGES, 2):
        even += F[i, j] * A[first + j]
        odd += F[i, j + 1] * A[first + j + 1]
    return even + odd


@inlined
def integrated(work: Work, F: Rows, i: int) -> Lanes:
    """Return W F = c0 F + c1 h^a A F for state i."""
    return work.stages.present[i] * F[i] + work.stages.recent[i] * _sums(work, F, i)


@inlined
def stage_values(work: Work, i: int) -> Lanes:
    """Return Y = H + W F for state i."""
    stages, F = work.stages, work.stages.F
    return stages.H[i] + stages.present[i] * F[i] + stages.recent[i] * _sums(work, F, i)


@compiled
def restart(work: Work) -> None:
    """Set F to the guess, and Y to match."""
    stages = work.stages
    for i in range(work.model.n):
        stages.F[i] = stages.guess[i]
    for i in range(work.model.n):
        stages.Y[i] = stage_values(work, i)


@inlined
def look_inside(work: Work) -> None:
    """Read the delayed values that lie inside the present step from the latest Y."""
    past, stages = work.past, work.stages
    for k in range(past.lags):
        i = past.state[k]
        start, rises = stages.origin[i] + stages.y[i], stages.Y[i] - stages.y[i]
        for j in range(past.inside[k], STAGES):
            past.lag[k, j] = start + total(past.basis[STAGES * k + j] * rises)


@compiled
def call_at_node(work: Work, address: int, points: Rows, j: int, out: Rows) -> None:
    """Call a kernel at node j of `points`, which are measured from the origin."""
    stages, n = work.stages, work.model.n
    for i in range(n):
        stages.point[i] = stages.origin[i] + points[i, j]
    for k in range(work.past.lags):
        stages.point[n + k] = work.past.lag[k, j]
    lag = floats_from(stages.point, n)
    call(address, stages.times[0, j], stages.point, lag, work.model.parameters, out)


@inlined
def node_slopes(work: Work) -> Floats:
    """Return the Jacobian's entries at Newton's `node`."""
    return floats_from(work.newton.slopes, work.newton.node * work.newton.entries)


@compiled
def _evaluate_specially(work: Work, points: Rows) -> None:
    """Evaluate node by node, or with states that are measured from barriers.

    Where f is the distance from a barrier times a rate, that distance is known here to far more
    digits than the equations could tell from the state.
    """
    model, stages, barriers, lag = work.model, work.stages, work.barriers, work.past.lag
    if not model.wide:
        for j in range(STAGES):
            call_at_node(work, model.rhs, points, j, stages.value)
            for i in range(model.own):
                stages.G[i, j] = stages.value[i]
        return
    for i in range(model.n):
        stages.absolute[i] = stages.origin[i] + points[i]
    call(model.rhs, stages.times, stages.absolute, lag, model.parameters, stages.G)
    call(barriers.kernel, stages.times, stages.absolute, lag, model.parameters, barriers.table)
    for b in range(barriers.factors):
        i = barriers.state[b]
        if barriers.chosen[i] == b:
            stages.G[i] = points[i] * barriers.table[barriers.count + b]


@inlined
def evaluate(work: Work, points: Rows) -> None:
    """Set G = f(points). The f of a split state goes to its v, and v to the state."""
    model, G = work.model, work.stages.G
    if model.wide and not work.barriers.count:
        call(model.rhs, work.stages.times, points, work.past.lag, model.parameters, G)
    else:
        _evaluate_specially(work, points)
    for v in range(model.own, model.n):
        i = model.split[v - model.own]
        G[v] = G[i]
        G[i] = points[v]


@inlined
def allowance(work: Work, i: int) -> float:
    """Return the error that state i may have at the start of the step."""
    tolerance, stages = work.tolerance, work.stages
    return tolerance.atol[i] + tolerance.rtol * abs(stages.y[i]) + 64 * stages.noise[i]
