"""What is estimated: names, starting values, bounds and sizes, as a vector x."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from modelc.arguments import by_name, value_range
from modelc.errors import UsageError, unknown_name
from modelc.fitting.observations import in_group
from modelc.runtime import System

Bounds = Mapping[str, tuple[float | None, float | None]]
LEAST_ORDER = 0.1
Values = tuple[dict[str, float], dict[str, float]]
MAX_FREE, MAX_IN_GROUPS = 50, 200
_LEAST_SHARE = 1e-15  # Of its start: how near to 0 a name that is declared positive may come.


@dataclass(frozen=True)
class Unknowns:
    """The free names. `orders` and `states` are positions in x.

    Attributes:
        names: Each one's name in results, such as beta or beta[North].
        symbols: Each one's name in the model.
        groups: The group that each belongs to, or "" if all share it.
        typical: Each one's likely size.
        fixed: The parameters and the initial values that the user has set, by group.
    """

    names: tuple[str, ...]
    symbols: tuple[str, ...]
    groups: tuple[str, ...]
    start: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    typical: np.ndarray
    orders: tuple[int, ...]
    states: tuple[int, ...]
    fixed: Mapping[str, Values]

    def sizes(self, x: np.ndarray) -> np.ndarray:
        return np.maximum(abs(x), 0.1 * self.typical)

    def on_bound(self, x: np.ndarray) -> np.ndarray:
        return (x == self.lower) | (x == self.upper)

    def admit(self, x: np.ndarray) -> bool:
        return bool(((self.lower <= x) & (x <= self.upper)).all())

    def changed_sign(self, x: np.ndarray) -> list[str]:
        """Name what has become negative, although it started positive and has no lower bound."""
        changed = (x < 0) & (self.start > 0) & np.isinf(self.lower)
        return [name for name, has in zip(self.names, changed, strict=True) if has]

    def acting_on(self, group: str) -> list[int]:
        return [index for index, own in enumerate(self.groups) if own in ("", group)]

    def values(self, x: np.ndarray, group: str = "") -> Values:
        """Return the parameters and initial values at x. Other initial values follow the spec."""
        parameters, initial = map(dict, self.fixed[group])
        for index in self.acting_on(group):
            (initial if index in self.states else parameters)[self.symbols[index]] = float(x[index])
        return parameters, initial


def choose_unknowns(
    system: System,
    free: Sequence[str],
    parameters: Any,
    initial: Any,
    bounds: Bounds | None,
    groups: Sequence[str] = ("",),
    each: Sequence[str] = (),
) -> Unknowns:
    """Check the free names and their bounds, and move each start inside them."""
    check_names(system, free)
    owners = [(name, group) for name in free for group in (groups if name in each else [""])]
    if len(owners) > MAX_IN_GROUPS:
        raise UsageError(
            f"{len(groups)} groups make {len(owners)} free names, and the limit is "
            f"{MAX_IN_GROUPS}. Share more names, or choose groups with --where."
        )
    names = [in_group(*owner) for owner in owners]
    given = by_name(parameters, "parameters"), by_name(initial, "initial")
    fixed = {
        g: (_own(system, given[0], g, groups), _own(system, given[1], g, groups))
        for g in ("", *groups)
    }
    for name in {in_group(n, g) for n in free if n not in each for g in groups if g}:
        if name in given[0] or name in given[1]:
            raise UsageError(f"{name} is set, but all groups share that name. Add it to --each.")
    values = {group: system.variables.at(*own) for group, own in fixed.items()}
    for own in fixed.values():
        system.pose(None, *own)  # It refuses values that are out of range.
    limits = by_name(bounds, "bounds")
    for name in limits.keys() - {*free, *names}:
        raise unknown_name("free name among the bounds", name, names)
    start = np.array([values[group].value(name) for name, group in owners])
    lower, upper = np.transpose(
        [
            _bounds(system, symbol, value, limits.get(name, limits.get(symbol)))
            for name, (symbol, _), value in zip(names, owners, start, strict=True)
        ]
    )
    start, width = np.clip(start, lower, upper), upper - lower
    return Unknowns(
        names=tuple(names),
        symbols=tuple(symbol for symbol, _ in owners),
        groups=tuple(group for _, group in owners),
        start=start,
        lower=lower,
        upper=upper,
        typical=np.where(start != 0, abs(start), np.where(width < math.inf, width / 10, 1)),
        orders=tuple(i for i, (name, _) in enumerate(owners) if name in system.orders),
        states=tuple(i for i, (name, _) in enumerate(owners) if name in system.states),
        fixed=fixed,
    )


def _own(
    system: System, given: Mapping[str, Any], group: str, groups: Sequence[str]
) -> dict[str, Any]:
    """Return the values that all groups share, overridden by those such as N[North]."""
    marks, known = tuple(f"[{g}]" for g in groups if g), {*system.parameters, *system.states}
    marked = [name for name in given if name.endswith(marks) and name not in known]
    own = {n.removesuffix(f"[{group}]"): given[n] for n in marked if n.endswith(f"[{group}]")}
    return {name: value for name, value in given.items() if name not in marked} | own


def check_names(system: System, free: Sequence[str]) -> None:
    if not 1 <= len(free) <= MAX_FREE:
        raise UsageError(f"A fit needs from 1 to {MAX_FREE} free names, not {len(free)}.")
    for name in free:
        system.variables.find(name)
        if free.count(name) > 1:
            raise UsageError(f"{name} is named twice among the free names.")


def _bounds(system: System, name: str, start: float, given: Any) -> tuple[float, float]:
    """Narrow the natural bounds by the user's."""
    given = (None, None) if given is None else given
    low, high = value_range(given, f"The bounds of {name}", open_ended=True)
    least, most = system.variables.bounds(name)
    if name in system.orders and low <= 0:
        least = min(LEAST_ORDER, start)
    elif name not in system.orders and system.signs.get(name) == "positive":
        least = _LEAST_SHARE * max(start, 0.0)
    low, high = max(low, least), min(high, most)
    if low >= high:
        raise UsageError(
            f"The bounds leave no room for {name}: it must be from {low:g} to {high:g}. "
            "To fix its value, set it and do not free it."
        )
    return low, high
