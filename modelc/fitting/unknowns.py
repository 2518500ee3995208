"""What is estimated: names, starting values and bounds, as a vector x."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from modelc.arguments import by_name
from modelc.errors import UsageError, unknown_name
from modelc.runtime import System
from modelc.runtime.arguments import finite

Bounds = Mapping[str, tuple[float | None, float | None]]
LEAST_ORDER = 0.1
MAX_FREE = 50


@dataclass(frozen=True)
class Unknowns:
    """The free names. `orders` and `states` are positions in x; `fixed` values are the user's."""

    names: tuple[str, ...]
    start: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    typical: np.ndarray  # Each one's likely size.
    orders: tuple[int, ...]
    states: tuple[int, ...]
    fixed_parameters: Mapping[str, float]
    fixed_initial: Mapping[str, float]

    def sizes(self, x: np.ndarray) -> np.ndarray:
        return np.maximum(abs(x), 0.1 * self.typical)

    def on_bound(self, x: np.ndarray) -> np.ndarray:
        return (x == self.lower) | (x == self.upper)

    def admit(self, x: np.ndarray) -> bool:
        return bool(((self.lower <= x) & (x <= self.upper)).all())

    def values(self, x: np.ndarray) -> tuple[dict[str, float], dict[str, float]]:
        """Return the parameters and initial values at x. Other initial values follow the spec."""
        parameters, initial = dict(self.fixed_parameters), dict(self.fixed_initial)
        for index, (name, value) in enumerate(zip(self.names, x.tolist(), strict=True)):
            (initial if index in self.states else parameters)[name] = value
        return parameters, initial


def choose_unknowns(
    system: System, free: Sequence[str], parameters: Any, initial: Any, bounds: Bounds | None
) -> Unknowns:
    """Check the free names and their bounds, and move each start inside them."""
    posed, _ = system.pose(None, parameters, initial)
    given = [*posed.parameters.tolist(), *posed.initial.tolist()]
    values = dict(zip((*system.parameters, *system.states), given, strict=True))
    _check_names(free, values)
    limits = by_name(bounds, "bounds")
    for name in limits.keys() - set(free):
        raise unknown_name("free name among the bounds", name, free)
    lower, upper = np.transpose([_bounds(system, n, values[n], limits.get(n)) for n in free])
    start, width = np.clip([values[name] for name in free], lower, upper), upper - lower
    return Unknowns(
        names=tuple(free),
        start=start,
        lower=lower,
        upper=upper,
        typical=np.where(start != 0, abs(start), np.where(width < math.inf, width / 10, 1)),
        orders=tuple(i for i, name in enumerate(free) if name in system.orders),
        states=tuple(i for i, name in enumerate(free) if name in system.states),
        fixed_parameters=by_name(parameters, "parameters"),
        fixed_initial=by_name(initial, "initial"),
    )


def _check_names(free: Sequence[str], known: Mapping[str, float]) -> None:
    if not 1 <= len(free) <= MAX_FREE:
        raise UsageError(f"A fit needs from 1 to {MAX_FREE} free names, not {len(free)}.")
    for name in free:
        if name not in known:
            raise unknown_name("parameter or state", name, known)
        if free.count(name) > 1:
            raise UsageError(f"{name} is named twice among the free names.")


def _bounds(system: System, name: str, start: float, given: Any) -> tuple[float, float]:
    """Narrow the natural bounds by the user's."""
    try:
        low, high = (None, None) if given is None else given
    except (TypeError, ValueError):
        raise UsageError(f"The bounds of {name} must be a pair, not {given!r}.") from None
    low = -math.inf if low in (None, -math.inf) else finite(low, f"The lower bound of {name}")
    high = math.inf if high in (None, math.inf) else finite(high, f"The upper bound of {name}")
    if name in system.orders:
        low, high = low if low > 0 else min(LEAST_ORDER, start), min(high, system.orders[name])
    elif name in system.all_delays:
        low = max(low, 0.0)
    if low >= high:
        raise UsageError(
            f"The bounds leave no room for {name}: it must be from {low:g} to {high:g}. "
            "To fix its value, set it and do not free it."
        )
    return low, high
