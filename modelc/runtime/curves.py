"""Functions of time that are given by tables. Each works in compiled code and in Python alike.

A curve is one array: a header, the knots, four coefficients for each piece, and for each of as many
equal cells as there are pieces, the piece in which that cell starts. A lookup goes straight to its
cell, and bisects among the few pieces there. Kernels reach the array through `jit.caching.link`.
"""

import functools
import math
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin

from modelc.errors import UsageError
from modelc.runtime.exponentials import Array
from modelc.runtime.jit.caching import first_item, link
from modelc.runtime.jit.lowering import call_lowered, lower

MAX_KNOTS = 10**7  # In one solve.
_OUTSIDE = ("error", "hold", "repeat")
_ERROR, _HOLD, _REPEAT = range(3)
_PIECES, _RULE, _SLACK, _DENSITY, _KNOTS = range(5)  # The header, and where the knots start.


def _look_up(data: Any, time: float, derivative: int) -> float:
    count = int(data[_PIECES])
    first, last = data[_KNOTS], data[_KNOTS + count]
    coefficients = _KNOTS + count + 1
    cells = coefficients + 4 * (count + 1)
    if data[_RULE] == _REPEAT and not first <= time < last:
        time = first + (time - first) % (last - first)
    elif data[_RULE] == _HOLD and not first <= time <= last and derivative:
        return 0.0
    elif data[_RULE] == _ERROR and not first - data[_SLACK] <= time <= last + data[_SLACK]:
        return math.nan
    if math.isnan(time):
        return math.nan
    time = min(max(time, first), last)
    cell = int((time - first) * data[_DENSITY])
    low, high = int(data[cells + cell]), int(data[cells + cell + 1])
    while low < high:
        middle = (low + high + 1) // 2
        if data[_KNOTS + middle] <= time:
            low = middle
        else:
            high = middle - 1
    value, offset = 0.0, time - data[_KNOTS + low]
    for power in range(3, derivative - 1, -1):
        term = data[coefficients + 4 * low + power]
        for k in range(derivative):
            term *= power - k
        value = value * offset + term
    return value


class Curve:
    """A table as a function `curve(time, derivative=0)`. Its numbers may be given as text."""

    def __init__(self, name: str, kind: str, outside: str, times: Any, values: Any) -> None:
        self.__name__, self.outside = name, outside
        times, values = (
            np.array(x.split() if isinstance(x, str) else x, float) for x in (times, values)
        )
        self.first, self.last = float(times[0]), float(times[-1])
        self.slack = 1e-12 * max(abs(self.first), abs(self.last))
        pieces = coefficients(kind, times, values, periodic=outside == "repeat")
        unchanged = ~pieces[1:-1, 1:].any(axis=1) & (pieces[1:-1] == pieces[:-2]).all(axis=1)
        self.knots = times[np.concatenate(([True], ~unchanged, [True]))]
        count = times.size - 1
        density = count / (self.last - self.first)
        own_cells = ((times - self.first) * density).astype(np.int64)
        cells = np.maximum(own_cells.searchsorted(np.arange(count + 2)) - 1, 0)
        header = [count, _OUTSIDE.index(outside), self.slack, density]
        self._data = np.concatenate((header, times, pieces.ravel(), cells))
        self.symbol = link(self._data)
        _register(self)

    def __call__(self, time: float, derivative: float = 0) -> float:
        return np.float64(_look_up(self._data, time, int(derivative)))


def coefficients(kind: str, times: Array, values: Array, periodic: bool) -> Array:
    """Return the coefficients in powers of the time since each knot. The last holds its value."""
    pieces = np.zeros((times.size, 4))
    pieces[:, 0] = values
    if kind == "linear":
        pieces[:-1, 1] = np.diff(values) / np.diff(times)
        pieces[-1, 1] = pieces[-2, 1]
    elif kind == "cubic":
        from scipy.interpolate import CubicSpline

        closed = periodic and abs(values[-1] - values[0]) <= 1e-12 * abs(values).max()
        through = np.append(values[:-1], values[0]) if closed else values
        spline = CubicSpline(times, through, bc_type="periodic" if closed else "not-a-knot")
        pieces[:-1] = spline.c[::-1].T
        pieces[-1, 1:] = [spline(times[-1], k) / math.factorial(k) for k in (1, 2, 3)]
    return pieces


_LOOK_UP = (types.CPointer(types.float64), types.float64, types.int64)
_lowered = functools.cache(lambda: lower(_look_up, _LOOK_UP, inline=True, own=False))


def _register(curve: Curve) -> None:
    """Let kernels call `curve`. All curves share one lookup, so a new one compiles nothing."""

    class Typing(AbstractTemplate):
        key = curve

        def generic(self, arguments: Any, _: Any) -> Any:
            if all(isinstance(kind, types.Integer | types.Float) for kind in arguments):
                return types.float64(*_LOOK_UP[1 : 1 + len(arguments)])
            return None

    infer_global(curve, types.Function(Typing))

    @lower_builtin(curve, types.VarArg(types.Any))
    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        data = first_item(builder, curve.symbol, ir.DoubleType())
        return call_lowered(context, builder, _lowered(), (data, *values, ir.IntType(64)(0))[:3])


class Reading(NamedTuple):
    """A use of a curve, as curve(rate * t + shift). A history is read only `during` its delay."""

    curve: Curve
    rate: float = 1.0
    shift: float = 0.0
    during: float = math.inf

    def check(self, start: float, end: float) -> tuple[float, float]:
        """Return the range of the curve's times that a span reads, if the curve has them."""
        curve, end = self.curve, min(end, start + self.during)
        low, high = sorted((self.rate * start + self.shift, self.rate * end + self.shift))
        inside = curve.first - curve.slack <= low and high <= curve.last + curve.slack
        if not math.isfinite(high - low) or (curve.outside == "error" and not inside):
            needed = f"at {low:.12g}" if low == high else f"from {low:.12g} to {high:.12g}"
            raise UsageError(
                f"The interpolated {curve.__name__!r} has times from {curve.first:.12g} to "
                f"{curve.last:.12g}, and is needed {needed}: that is outside them. Give it more "
                'points, or outside="hold" or outside="repeat".'
            )
        return low, high

    def knots(self, start: float, end: float) -> Array:
        """Return the times within a span at which the curve goes from one piece to the next."""
        curve, (low, high) = self.curve, self.check(start, end)
        knots = curve.knots
        if low == high:
            return knots[:0]
        if curve.outside == "repeat":
            period = curve.last - curve.first
            if (high - low) / period * (knots.size - 1) > MAX_KNOTS:
                raise UsageError(
                    f"The interpolated {curve.__name__!r} repeats through over {MAX_KNOTS:,} "
                    "points in this span. Shorten the span, or give it fewer points."
                )
            turns = np.arange((low - curve.first) // period, (high - curve.first) // period + 1)
            knots = (period * turns[:, None] + knots[:-1]).ravel()
        times = (knots[(low < knots) & (knots < high)] - self.shift) / self.rate
        return times[(start < times) & (times < end)]
