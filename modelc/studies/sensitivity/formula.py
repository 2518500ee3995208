"""The study of R0 from its closed form, which takes microseconds where `r0` takes milliseconds."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import sympy as sp

from modelc.algebra.budgets import in_turn
from modelc.algebra.numbers import substitute
from modelc.analysis.evaluation import numeric
from modelc.errors import UsageError, collecting_warnings
from modelc.runtime.system import system_of
from modelc.studies.sensitivity.estimators import design
from modelc.studies.sensitivity.results import Sensitivity
from modelc.studies.sensitivity.summary import ROUNDING, summarise

SAMPLES = 512


@in_turn
def r0_sensitivity(
    module: Any, formula: sp.Expr, ranges: Mapping[sp.Symbol, tuple[float, float]]
) -> Sensitivity | None:
    """Do as `sensitivity` does for R0, or return None if the formula does not serve the ranges.

    A formula is derived at the model's values, and may hold only near them. So it is compared with
    the module's own `r0` at the points where it, or any one parameter, is least and greatest.
    """
    named, values = {p.name: ends for p, ends in ranges.items()}, system_of(module).parameters
    held = {p: values[p.name] for p in formula.free_symbols - {*ranges} if p.name in values}
    if (formula := substitute(formula, held)).free_symbols - {*ranges}:
        return None
    low, high = np.transpose(list(ranges.values()))
    x = design(low, high, SAMPLES, seed=0)
    points, function = x.reshape(-1, len(ranges)), numeric((formula,), tuple(ranges))
    y = np.array([function(point) for point in points])
    table = np.c_[points, y]
    for row in table[np.unique([table.argmin(axis=0), table.argmax(axis=0)])]:
        if not _agrees(module, dict(zip(named, row[:-1].tolist(), strict=True)), row[-1]):
            return None
    return summarise("R0", None, named, x, y, np.full(len(y), ""), (ROUNDING, 0.0), seed=0)


def _agrees(module: Any, point: Mapping[str, float], value: float) -> bool:
    with collecting_warnings():
        try:
            return bool(np.isclose(module.r0(point), value, rtol=1e-7, atol=0))
        except UsageError:
            return False
