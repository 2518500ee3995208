"""What a module's parameters and initial values are: each one's role, bounds and scale."""

import math
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from modelc.arguments import Names, finite
from modelc.errors import UsageError
from modelc.runtime.exponentials import Array
from modelc.runtime.problem import Kernels

if TYPE_CHECKING:
    from modelc.runtime.system import System

Role = Literal["order", "delay", "parameter", "initial"]
Effect = Literal["order", "dimension", "operator", "delay", "switch", "start"]


class Variables(Names):
    """A module's names, at its default values or at those that `at` is given."""

    def __init__(self, system: "System") -> None:
        super().__init__(system.parameters, system.states, system.derived)
        self._system = system
        self.p = np.array(list(system.parameters.values()), float)
        self._initial: Any = None

    def at(self, parameters: Any, initial: Any) -> "Variables":
        """Return the same names at other values."""
        other = Variables(self._system)
        other.p, other._initial = self.parameter_values(parameters), initial
        return other

    def parameter_values(self, changes: Any = None) -> Array:
        """Return the parameters as kernels take them, with some changed by name or by symbol."""
        return self._changed(self.p, changes, "parameter", self.parameters)

    def state_values(self, values: Any, changes: Any) -> Array:
        """Do the same to a value for each state."""
        return self._changed(values, changes, "state", self.states)

    @cached_property
    def y0(self) -> Array:
        """The initial state."""
        return self.state_values(self._system.setup(self.p).initial, self._initial)

    def value(self, name: str) -> float:
        """Return a parameter's value, or a state's at the start."""
        is_state = name in self.states
        return float(self.y0[self.states[name]] if is_state else self.p[self.parameters[name]])

    def role(self, name: str) -> Role:
        """Tell from its effects whether a parameter is in an order or a delay, as e is in 1 - e."""
        if name in self.states:
            return "initial"
        effects = self.effects(name)
        if effects & {"order", "dimension"}:
            return "order"
        return "delay" if "delay" in effects else "parameter"

    def effects(self, name: str) -> set[Effect]:
        """Return what a name moves besides the right sides, by moving it where no value is 0."""
        if name in self.states:
            return {"start"}
        place, moved = self.parameters[name], self._generic.copy()
        moved[place] *= 0.999
        after = self._fixed_by(moved)
        effects = {x for x, values in self._fixed.items() if values != after[x]}
        return effects | {"switch"} if place in self._system.switching_parameters else effects

    def bounds(self, name: str) -> tuple[float, float]:
        """Return the limits that an operator, a delay or a symbol's assumptions put on a value."""
        system = self._system
        if name in system.orders:
            return 0.0, system.orders[name]
        return 0.0 if name in system.signs or name in system.all_delays else -math.inf, math.inf

    def scale(self, name: str) -> float:
        """Return a name's typical size, which is that of its value unless that is 0."""
        if name in self.states:
            return float(self.state_scales[self.states[name]])
        start, end = self._system.t_span
        return abs(self.value(name)) or ((end - start) / 10 if self.role(name) == "delay" else 1.0)

    @cached_property
    def state_scales(self) -> Array:
        """The scale of each state: see `state_scales`."""
        return state_scales(self._system.equations, self.y0)

    def _changed(self, defaults: Any, changes: Any, kind: str, places: dict[str, int]) -> Array:
        values = np.array(defaults, dtype=float)
        if changes is None:
            return values
        if not hasattr(changes, "items"):
            form = type(changes).__name__
            raise UsageError(f"Give each {kind} by name, in a dict, not as a {form}.")
        for key, value in changes.items():
            name = key if key in places else self.find(key, kind)
            values[places[name]] = finite(value, f"The value for the {kind} {name}")
        return values

    @cached_property
    def _generic(self) -> Array:
        """Values near the parameters', none 0 and no two alike, so that no effect cancels."""
        shifts = 1 - 1e-3 * np.sin(np.arange(self.p.size)) ** 2
        return np.where(self.p == 0, 1e-3, self.p) * shifts

    @cached_property
    def _fixed(self) -> dict[Effect, str]:
        return self._fixed_by(self._generic)

    def _fixed_by(self, p: Array) -> dict[Effect, str]:
        """Write out each part of the setup. As text, a NaN equals itself."""
        setup = self._system.setup(p)
        operators, readings = dict.fromkeys(setup.operators), [x[1:] for x in setup.readings]
        return {
            "order": repr([operator.order for operator in operators]),
            "dimension": repr([operator.dimension for operator in operators]),
            "operator": repr(list(operators)),
            "delay": repr(setup.delays),
            "switch": repr((setup.switches, readings, setup.schedules)),
            "start": repr((setup.initial, setup.slopes)),
        }


def state_scales(equations: Kernels, y0: Array) -> Array:
    """Return the size of each state's start.

    One that starts at 0 takes the largest scale among the states that its equation reads, or else
    among those that read it, or else 1. So a state that it has nothing to do with does not count.
    """
    scales, (readers, _, read) = abs(y0), equations.entries
    while not scales.all():
        for takers, givers in ((readers, read), (read, readers)):
            offered = np.zeros(y0.size)
            np.maximum.at(offered, takers, scales[givers])
            if (new := (scales == 0) & (offered > 0)).any():
                scales[new] = offered[new]
                break
        else:
            scales[scales == 0] = 1.0
    return scales
