"""Branches of equilibria in one parameter, and maps of their stability in two."""

from typing import Any

import numpy as np

from modelc.arguments import by_name, value_range
from modelc.errors import UsageError, unknown_name as unknown_name
from modelc.limits import sympy_locked
from modelc.spec import Model
from modelc.spec.model import model_of
from modelc.studies.branches.diagrams import Branches, draw_up
from modelc.studies.branches.family import Family, Range
from modelc.studies.branches.maps import StabilityMap, map_out

MAX_STATES = {1: 400, 2: 30}  # By the number of parameters.


@sympy_locked
def branches(
    model: Any,
    ranges: Any,
    *,
    parameters: Any = None,
    initial: Any = None,
    progress: bool | None = None,
) -> Branches | StabilityMap:
    """Follow every equilibrium through a range of one parameter, or map their stability in two.

    Args:
        model: A Model, or a module that `build` made from one.
        ranges: `{name: (low, high)}`, for one or two parameters, which may be orders or delays.
        parameters, initial: New values, by name.
        progress: Whether to show a bar. By default it shows on a terminal or in a notebook.
    """
    model, given = model_of(model, "branches", parameters, initial), by_name(ranges, "ranges")
    for name in given.keys() & by_name(parameters, "parameters"):
        raise UsageError(f"{name} is both varied and fixed. Choose one.")
    if len(given) not in MAX_STATES:
        raise UsageError(f"Vary one parameter for a diagram or two for a map, not {len(given)}.")
    if len(model.states) > MAX_STATES[len(given)]:
        raise UsageError(
            f"The model has {len(model.states):,} states. A diagram can have {MAX_STATES[1]}, "
            f"and a map {MAX_STATES[2]}."
        )
    with np.errstate(all="ignore"):
        family = Family(model, [_read_range(model, *entry) for entry in given.items()])
        return draw_up(family, progress) if len(given) == 1 else map_out(family, progress)


def _read_range(model: Model, name: str, pair: Any) -> Range:
    if name in model.initial:
        raise UsageError(
            f"{name} is a state. To vary a conserved total, write the initial value as a "
            "parameter, and vary that."
        )
    low, high = value_range(pair, f"The range of {model._names.find(name, 'parameter')}")
    if high - low < 1e-4 * max(abs(low), abs(high)):
        raise UsageError(
            f"The range of {name} is too narrow: its ends must differ within 4 digits."
        )
    return Range(name, low, high)
