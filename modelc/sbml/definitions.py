"""The functions of a spec that SBML lacks, written with those that it has."""

from collections.abc import Callable

import sympy as sp

from modelc.errors import UsageError
from modelc.spec.interpolation import Points

MAX_POINTS = 10_000  # Of a table, each of which becomes a piece.

x, y = ARGUMENTS = sp.Dummy("x"), sp.Dummy("y")

DEFINITIONS = {
    sp.Heaviside: sp.Piecewise((0, x < 0), (1, x > 0), (y, True)),
    sp.sign: sp.Piecewise((-1, x < 0), (1, x > 0), (0, True)),
    sp.frac: x - sp.floor(x),
    sp.Mod: x - y * sp.floor(x / y),
    sp.sinc: sp.Piecewise((1, sp.Eq(x, 0)), (sp.sin(x) / x, True)),
    sp.atan2: sp.Piecewise(
        (sp.atan(x / y), y > 0),
        (sp.atan(x / y) + sp.pi, (y < 0) & (x >= 0)),
        (sp.atan(x / y) - sp.pi, y < 0),
        (sp.pi / 2, x > 0),
        (-sp.pi / 2, x < 0),
        (0, True),
    ),
}


def table_formula(points: Points, define: Callable[[str, sp.Expr], sp.Expr]) -> sp.Expr:
    """Return a table at x. `define` makes a function of x, and returns what calls it.

    Where modelc would refuse a time outside the table, the end values hold.
    """
    from modelc.runtime.curves import coefficients

    if points.times.size > MAX_POINTS:
        raise UsageError(
            f"The table {points.label} has {points.times.size:,} points, and an exported one may "
            f"have {MAX_POINTS:,}."
        )
    repeats, times = points.outside == "repeat", points.times.tolist()
    rows = coefficients(points.kind, points.times, points.values, repeats).tolist()
    pieces = []
    for start, end, row in zip(times, [*times[1:], None], rows, strict=True):
        offset = sp.Add(x, -start, evaluate=False)
        terms = [sp.Mul(c, offset**k, evaluate=False) for k, c in enumerate(row) if c and k]
        value = sp.Add(row[0], *terms, evaluate=False)
        pieces.append((value, True if end is None else sp.Lt(x, end, evaluate=False)))
    within = define(f"{points.label}_pieces", sp.Piecewise(*pieces, evaluate=False))
    first, last = times[0], times[-1]
    if repeats:
        return within(x - (last - first) * sp.floor((x - first) / (last - first)))
    return within(sp.Min(sp.Max(x, first), last))
