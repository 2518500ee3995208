"""Lipschitz constants on a box, the time up to which they prove uniqueness, and Ulam-Hyers.

With the constant b, the map y -> y0 + c0 f(y) + c1 I^power f(y) is a contraction on [t0, t0 + t]
while b (c0 + c1 t^power / Gamma(power + 1)) < 1.

If |D y - f(y)| <= e, the distance u of y from the solution with its start obeys
u <= (c0 + c1 I^power)(L u + e). Gronwall's inequality then bounds u by a Mittag-Leffler function.
"""

import heapq
import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp
from scipy.special import gamma, gammaln, logsumexp

from modelc.algebra.intervals import Box, enclose, enclose_all
from modelc.algebra.numbers import as_meant, substitute
from modelc.algebra.polynomials import tidy
from modelc.algebra.signs.proofs import may_be_complex
from modelc.algebra.switches import STEPS
from modelc.analysis.study import Study
from modelc.document import Block, Grid, Line, Record, symbol
from modelc.equations.timeline import acting
from modelc.errors import UsageError
from modelc.limits import sympy_locked
from modelc.spec import Model, t

_LARGEST_EXPONENT = 700  # E_a(z) is about exp(z^(1/a)) / a, which floats hold up to here.
_MAX_TERMS = 1_000_000


@dataclass(frozen=True)
class Lipschitz(Record):
    """Lipschitz constants on the box `bounds`, and the times for which they give a contraction.

    A time is 0 where there is no contraction on any interval.

    Attributes:
        constants: For each state a bound on |df_i/dx_i|. These ignore all coupling.
        t_max: The time that `constants` give. It proves nothing about a coupled system.
        sound_constant: A bound on the 1-norm of the full Jacobian.
        sound_t_max: The time up to which at most one solution stays in the box.
        ulam_hyers: The C for which a function that solves the equations to within e stays within
            C e of the solution over the span, while both are in the box. None if none was found.
    """

    bounds: Mapping[sp.Symbol, tuple[float, float]]
    constants: Mapping[sp.Symbol, float]
    t_max: float
    sound_constant: float
    sound_t_max: float
    ulam_hyers: float | None = None

    def document(self) -> Iterator[Block]:
        rows = [(x, *ends, self.constants[x]) for x, ends in self.bounds.items()]
        yield Line("These Lipschitz constants hold while the states stay within their bounds:")
        yield Grid([("state", "from", "to", "Lipschitz constant"), *rows])
        limit = symbol("t_max")
        rough = [limit, " = ", self.t_max] if self.t_max else "no contraction"
        yield Line(
            ["These constants give ", rough, ", but they ignore coupling and prove nothing."]
        )
        unique = ["at most one solution stays within the bounds for a time ", limit, " = "]
        sound = [unique, self.sound_t_max] if self.sound_t_max else "it gives no contraction"
        if math.isfinite(self.sound_constant):
            bound = [symbol("L"), " = ", self.sound_constant]
            yield Line(["The full Jacobian has the bound ", bound, ", and ", sound, "."])
        else:
            yield Line("The full Jacobian has no known bound there, so uniqueness is not shown.")
        if (constant := self.ulam_hyers) is not None:
            size = (
                constant if math.isfinite(constant) else "finite, but too large for floating point"
            )
            yield Line(["The Ulam-Hyers constant over the span is ", size, "."])


def ulam_hyers(system: Study, lipschitz: float) -> float | None:
    """Return C with u <= C e over the span, in the 1-norm, or None if the argument does not apply.

    It is infinite if it is too large for a float. Mixed operators are bounded by one kernel.
    """
    c0, c1, powers = system.weights
    span, power = system.model.t_span[1] - system.model.t_span[0], powers.min()
    # The largest differences of several states can lie at different delays.
    L = lipschitz * min(len(system.x), 1 + len(system.equations.delays))
    if acting(system.model) or not math.isfinite(L) or L * c0.max() >= 1:
        return None
    memory = gamma(power) * (c1 * span**powers / gamma(powers)).max()
    left = 1 - L * c0.max()
    constant = c0.max() / left + memory / left**2 * _growth(power, L * memory / left)
    return float(constant * _largest_fractal_factor(system))


def _largest_fractal_factor(system: Study) -> float:
    """Return the largest d t^(d - 1) over the span. It multiplies a defect, as it does f."""
    model = system.model
    dimensions = {left.dimension for left in model.equations}
    d = np.array([[system.number(system.equations.inward(x))] for x in dimensions])
    with np.errstate(divide="ignore"):
        return float((d * np.array(model.t_span, float) ** (d - 1)).max())


def _growth(power: float, z: float) -> float:
    """Return (E_power(z) - 1) / z for z >= 0, by its series, whose terms are positive."""
    if z == 0:
        return float(1 / gamma(power + 1))
    if math.log(z) > power * math.log(_LARGEST_EXPONENT):
        return math.inf
    count = (4 * z ** (1 / power) + 50) / power
    if count > _MAX_TERMS:
        return math.inf
    k = np.arange(math.ceil(count))
    with np.errstate(over="ignore"):
        return float(np.exp(logsumexp(k * math.log(z) - gammaln(power * (k + 1) + 1))))


Interval = tuple[float, float]

_SPLITS = 40
_TIGHT = 1.001


@sympy_locked
def lipschitz_bounds(model: Model | Study, bounds: Any) -> Lipschitz:
    """Bound the Jacobian on a box, which is given by a solution or as `{state: (low, high)}`.

    A single number stands for (0, number).
    """
    system = Study.of(model)
    equations, ranges = system.equations, read_bounds(system.model, bounds)
    box = {x: ranges[i] for x, (_, i) in equations.places.items()} | {t: system.model.t_span}
    columns: list[list[sp.Expr]] = [[] for _ in ranges]
    diagonal: list[list[sp.Expr]] = [[] for _ in ranges]
    for (_, row, column), slope in equations.slopes.items():
        entry = system.at_values(slope)
        columns[column].append(entry)
        if row == column:
            diagonal[row].append(entry)
    jumps = [_jumps(system.at_values(side), box) for side in equations.rhs]
    jumping = {i for i, found in enumerate(jumps) if i in {equations.places[x][1] for x in found}}
    constants = [math.inf if i in jumping else _supremum([x], box) for i, x in enumerate(diagonal)]
    sound = math.inf if any(jumps) else _supremum(columns, box)
    return Lipschitz(
        bounds=system.table(ranges),
        constants=system.table(constants),
        t_max=min(map(_contraction_time, constants, *system.weights)),
        sound_constant=sound,
        sound_t_max=min(_contraction_time(sound, *weights) for weights in system.weights.T),
        ulam_hyers=ulam_hyers(system, sound),
    )


def read_bounds(model: Model, bounds: Any) -> list[Interval]:
    """Return each state's range, from a mapping or from a solution of the model."""
    names = [state.name for state in model.states]
    if not isinstance(bounds, Mapping):
        if getattr(bounds, "states", None) != tuple(names):
            raise UsageError("bounds must be a solution of this model, or {state: (low, high)}.")
        return _ranges_of(model, bounds)
    given = model._names.read(bounds, "bounds", "state")
    if missing := [name for name in names if name not in given]:
        raise UsageError(f"The bounds lack {', '.join(missing)}. Give every state (low, high).")
    return [_read_range(name, given[name]) for name in names]


def _read_range(name: str, given: Any) -> Interval:
    try:
        low, high = map(float, given if np.ndim(given) else (0, given))
    except (TypeError, ValueError):
        low = high = math.nan
    if not -math.inf < low <= high < math.inf:
        raise UsageError(f"The bounds of {name} must be finite, with low <= high, not {given!r}.")
    return low, high


def _ranges_of(model: Model, solution: Any) -> list[Interval]:
    """Look between the steps too, at the jump at the start, and at the history."""
    steps = np.arange(len(solution.t))
    times = np.interp(np.linspace(0, steps[-1], min(16 * len(steps), 100_000)), steps, solution.t)
    values = np.c_[solution.y, solution(times), solution.y[:, 0] + solution.jump]
    ranges = [(float(row.min()), float(row.max())) for row in values]
    numbers = {symbol: sp.sympify(value) for symbol, value in model.parameters.items()}
    reach = max((float(delay.xreplace(numbers)) for delay in model.delays), default=0.0)
    for state, history in model.history.items():
        i, start = model.states.index(state), model.t_span[0]
        past = as_meant(substitute(history, numbers))
        low, high = map(float, enclose(past, {t: (start - reach, start)}))
        ranges[i] = min(low, ranges[i][0]), max(high, ranges[i][1])
    return ranges


def _jumps(side: sp.Expr, box: Box) -> set[sp.Symbol]:
    """Return the states across which `side` may jump inside the box."""
    found: set[sp.Symbol] = set()
    for step in side.atoms(*STEPS):
        if isinstance(step, sp.Piecewise):
            gaps = [] if _is_continuous(step) else [r.lhs - r.rhs for r in step.atoms(sp.Rel)]
            crossed = [g for g in gaps if enclose(g, box)[0] <= 0 <= enclose(g, box)[1]]
        else:
            crossed = [step] if len(set(enclose(step, box))) > 1 else []
        found = found.union(*(part.free_symbols - {t} for part in crossed))
    return found


def _is_continuous(function: sp.Piecewise) -> bool:
    """Recognise a chain of thresholds in one state at each of which the neighbours agree."""
    symbols = set().union(*(condition.free_symbols for _, condition in function.args))
    if len(symbols) != 1 or any(value.has(*STEPS) for value, _ in function.args):
        return False
    (x,) = symbols
    for relation in function.atoms(sp.Rel):
        gap = relation.lhs - relation.rhs
        if not (gap.is_polynomial(x) and sp.degree(gap, x) == 1):
            return False
        edge = -gap.xreplace({x: 0}) / gap.diff(x)
        sides = []
        for offset in (-1, 0, 1):
            near = {x: edge + sp.Rational(offset, 10**30)}
            active = (value for value, when in function.args if when.xreplace(near) is sp.true)
            sides.append(next(active, sp.nan).xreplace({x: edge}))
        if any(tidy(side - sides[0]) != 0 for side in sides[1:]):
            return False
    return True


def _supremum(sums: Sequence[Sequence[sp.Expr]], box: Box) -> float:
    """Bound the largest of several sums of absolute values, halving the box that bounds it."""
    order = itertools.count()

    def bound(entries: Sequence[sp.Expr], part: Box) -> float:
        if any(may_be_complex(entry, part) for entry in entries):
            return math.inf
        return sum(float(max(-low, high)) for low, high in enclose_all(entries, part))

    heap = [(-bound(entries, box), next(order), entries, dict(box)) for entries in sums]
    heapq.heapify(heap)
    for _ in range(_SPLITS):
        upper, _, entries, part = heap[0]
        used = sorted(set().union(*(entry.free_symbols for entry in entries)), key=str)
        used = [x for x in used if 0 < box[x][1] - box[x][0] < math.inf]
        corner = {**part, **{x: (max(part[x], key=abs),) * 2 for x in used}}
        if not used or -upper <= _TIGHT * bound(entries, corner):
            break
        x = max(used, key=lambda x: (part[x][1] - part[x][0]) / (box[x][1] - box[x][0]))
        heapq.heappop(heap)
        for half in ((part[x][0], sum(part[x]) / 2), (sum(part[x]) / 2, part[x][1])):
            smaller = {**part, x: half}
            heapq.heappush(heap, (-bound(entries, smaller), next(order), entries, smaller))
    return float(-heap[0][0]) + 0.0


def _contraction_time(b: float, c0: float, c1: float, power: float) -> float:
    if b == 0:
        return math.inf
    with np.errstate(over="ignore"):
        return float(np.power(max(0.0, math.gamma(power + 1) * (1 / b - c0) / c1), 1 / power))
