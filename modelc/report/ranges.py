"""Which parameters a report varies, and how far."""

from collections.abc import Iterator

import sympy as sp

from modelc.algebra.numbers import substitute
from modelc.algebra.terms import ordered
from modelc.analysis import Analysis
from modelc.analysis.description import ranked_indices
from modelc.analysis.timeline import recurring
from modelc.document.formulas import signed
from modelc.spec import Model, t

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
        if (
            len(signs) == 2
            and total.as_coeff_Add()[0]
            and total.free_symbols <= {*model.parameters}
        ):
            yield total
