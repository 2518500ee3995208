"""The few things that only a run can tell: what switches and events have done to a model.

This is the one place where the analysis reaches up to the compiler, which itself needs only the
ingredients of R0 from here.
"""

from collections import OrderedDict
from types import ModuleType
from typing import Any

from modelc.errors import SolverError, UsageError
from modelc.runtime import Solution
from modelc.runtime.r0 import ACCURATE, Stage
from modelc.spec import Model

_KEPT = 8
_modules: OrderedDict[Any, ModuleType] = OrderedDict()


def stages(model: Model) -> list[Stage]:
    """Return the periods of R0, for a model whose ingredients of R0 are defined."""
    module = _module(model)
    if module._infection is None:
        module.r0()
    try:
        return list(module._infection.stages(dict(model.parameters), t_span=model.t_span))
    except SolverError as error:
        raise UsageError(f"The periods of R0 need a run, which failed: {error}") from None


def run_until(model: Model, end: float) -> Solution:
    """Solve accurately from the model's start to `end`."""
    span = model.t_span[0], end
    try:
        return _module(model).solve(span, dict(model.parameters), **ACCURATE)
    except SolverError as error:
        raise UsageError(
            f"Only a run can tell what the switches and events leave, and it failed: {error}"
        ) from None


def _module(model: Model) -> ModuleType:
    """Build a model. Variants that differ only in parameters' values and span share a module."""
    from modelc.codegen import build

    tables = model.initial, model.initial_slope, model.history, model.new_infections
    key = (
        *(tuple(table.items()) for table in (*tables, model.disease_free)),
        *(model.rhs, model.operators, tuple(model.infected), tuple(model.parameters)),
        tuple((event, *event.set.items()) for event in model.events),
    )
    if key not in _modules:
        _modules[key] = build(model)
        if len(_modules) > _KEPT:
            _modules.popitem(last=False)
    return _modules[key]
