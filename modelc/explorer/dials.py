"""The numbers that the page can change: what each may be, and the range of its slider."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from modelc.errors import UsageError
from modelc.runtime import System
from modelc.runtime.exponentials import Array
from modelc.spec import Model

END = "t"  # The name of the end time, which no parameter or state can have.
Kind = Literal["order", "delay", "parameter", "initial", "end"]

_LEAST_ORDER, _ORDER_STEP = 0.05, 0.005
_HEADROOM = 2.5


class Scale(NamedTuple):
    """The positions of a slider, which are the multiples of `step` from `low` to `high`."""

    low: float
    high: float
    step: float

    def at(self, position: float) -> float:
        """Return the short decimal that a position stands for."""
        return float(f"{round(position / self.step) * self.step:.14g}")

    def suits(self, value: float) -> bool:
        """Whether a value lies on the slider, and far enough from 0 to be varied with it."""
        return self.low <= value <= self.high and not 0 < abs(value) < 4 * self.step

    def where(self, holds: Callable[[float], bool]) -> "Scale":
        """Move both ends inwards to positions for which `holds` is true, if there are two."""
        count = round(self.high / self.step) - round(self.low / self.step)
        positions = [self.at(self.low + k * self.step) for k in range(count + 1)]
        low, high = (next(filter(holds, way), math.nan) for way in (positions, positions[::-1]))
        return self._replace(low=low, high=high) if low < high else self


@dataclass(frozen=True)
class Dial:
    """A parameter, an initial value or the end time.

    Attributes:
        least: The least value that it may be given. An order and the end must be `above` it.
        reach: How far its slider goes while its value is 0.
        signed: Whether its slider goes below 0 even while its value does not.
        whole: Whether its symbol is an integer.
    """

    name: str
    kind: Kind
    least: float = -math.inf
    most: float = math.inf
    above: bool = False
    reach: float = 1.0
    signed: bool = False
    whole: bool = False

    def checked(self, value: float) -> float:
        """Return a value, unless the model's operators or the symbol's assumptions forbid it."""
        if not self.least <= value <= self.most or (self.above and value == self.least):
            lower = f"{'above' if self.above else 'at least'} {self.least:g}"
            limits = [lower] * (self.least > -math.inf)
            limits += [f"at most {self.most:g}"] * (self.most < math.inf)
            raise UsageError(f"{self.name} must be {' and '.join(limits)}, not {value:.15g}.")
        if self.whole and not float(value).is_integer():
            raise UsageError(f"{self.name} must be a whole number, not {value:.15g}.")
        return value

    def scale(self, value: float) -> Scale:
        """Return a range with room on both sides of a value."""
        if self.kind == "order" and self.above:
            return Scale(_LEAST_ORDER, self.most, _ORDER_STEP)
        if self.kind == "end":
            top, step = _round_up(_HEADROOM * (value - self.least))
            step = max(step, _round_up(1e-10 * abs(value))[0])
            rough = Scale(self.least, self.least + top, step)
            return Scale(rough.at(rough.low + step), rough.at(rough.high + 0.4 * step), step)
        size = _HEADROOM * abs(value)
        if self.kind == "initial" and self.reach > 20 * abs(value):  # Such as the first infected.
            size = 20 * abs(value)
        top, step = _round_up(size if 0 < size < math.inf else self.reach)
        if self.whole:
            top, step = max(top, 10), max(math.floor(step), 1)
        below = value < 0 or self.signed or self.most <= 0
        return Scale(max(self.least, -top * below) + 0.0, min(self.most, top), step)


def _round_up(size: float) -> tuple[float, float]:
    """Return the next of 1, 2, 5, 10, ..., and a round step that is about 1/200 of it."""
    size = min(max(size, 1e-300), 1e307)
    power = math.floor(math.log10(size))
    rungs = ((1, 0.5), (2, 1), (5, 2), (10, 5))
    top, step = next(rung for rung in rungs if size <= rung[0] * 10.0**power * (1 + 1e-9))
    return float(f"{top}e{power}"), float(f"{step}e{power - 2}")


def find_dials(system: System, model: Model | None, span: tuple[float, float]) -> dict[str, Dial]:
    """Return a dial for each parameter and state, and one for the end."""
    p, dials = system.parameter_values(), {}
    symbols = {symbol.name: symbol for symbol in model.parameters} if model else {}
    for place, name in enumerate(system.parameters):
        kind, symbol = _kind(system, p, place), symbols.get(name)
        if name in system.orders:
            dials[name] = Dial(name, "order", 0, system.orders[name], above=True)
            continue
        dials[name] = Dial(
            name,
            kind,
            least=0 if name in system.signs or name in system.all_delays else -math.inf,
            most=0 if symbol is not None and symbol.is_nonpositive else math.inf,
            reach=(span[1] - span[0]) / 10 if kind == "delay" else 1,
            whole=symbol is not None and bool(symbol.is_integer),
        )
    initial = np.array(system.setup(p).initial, float)
    reach, signed = float(abs(initial).max()) or 1, bool((initial < 0).any())
    for name in system.states:
        least = 0 if name in system.signs else -math.inf
        dials[name] = Dial(name, "initial", least, reach=reach, signed=signed)
    return dials | {END: Dial(END, "end", span[0], above=True)}


def _kind(system: System, p: Array, place: int) -> Kind:
    """Tell from its effect whether a parameter is in an order or a delay, as e is in 1 - e."""
    moved = p.copy()
    moved[place] = 0.999 * p[place] or 1e-3
    before, after = system.setup(p), system.setup(moved)
    pairs = zip(before.operators, after.operators, strict=True)
    if any((a.order, a.dimension) != (b.order, b.dimension) for a, b in pairs):
        return "order"
    return "parameter" if list(before.delays) == list(after.delays) else "delay"


def within_limits(system: System, p: Array) -> bool:
    """Whether these parameters leave every order and delay within its limits."""
    setup = system.setup(p)
    return all(delay >= 0 for delay in setup.delays) and all(
        0 < op.order <= (op.max_order if place in setup.slopes else 1) and op.dimension > 0
        for place, op in enumerate(setup.operators)
    )
