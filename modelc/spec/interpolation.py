"""`interpolated`: a function of time that is given by its values."""

import functools
import hashlib
import os
import threading
import weakref
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import sympy as sp

from modelc.errors import SpecError, UsageError, suggest, warn
from modelc.spec.expressions import GivenFunction, t
from modelc.spec.locations import caller

if TYPE_CHECKING:
    from modelc.runtime import Curve

MAX_POINTS = 100_000
_CHOICES = {"kind": ("linear", "step", "cubic"), "outside": ("error", "hold", "repeat")}


@dataclass(frozen=True, eq=False)
class Points:
    """What `interpolated` was given, checked. The times increase."""

    label: str
    times: np.ndarray
    values: np.ndarray
    kind: str
    outside: str

    @functools.cached_property
    def digest(self) -> str:
        """A short text that differs between any two tables."""
        words = repr((self.label, self.kind, self.outside)).encode()
        return hashlib.sha256(words + self.times.tobytes() + self.values.tobytes()).hexdigest()[:20]


class Interpolated(GivenFunction):
    """The base of one sympy function for each table. A second argument counts derivatives."""

    points: ClassVar[Points]
    _curve: ClassVar["Curve | None"] = None
    is_real = True

    @classmethod
    def curve(cls) -> "Curve":
        """Return the function as generated modules evaluate it."""
        from modelc.runtime import Curve

        if cls._curve is None:
            given = cls.points
            cls._curve = Curve(given.label, given.kind, given.outside, given.times, given.values)
        return cls._curve

    @classmethod
    def _imp_(cls, time: Any, derivative: Any = 0) -> Any:
        """Give numbers to sympy's `evalf` and `lambdify`."""
        at = np.vectorize(cls.curve(), otypes=[float])
        return at(np.asarray(time, float), int(derivative))[()]

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return self.func(self.args[0], sum(self.args[1:]) + 1)

    def _sympystr(self, printer: Any) -> str:
        primes = "'" * sum(self.args[1:])
        return f"{self.points.label}{primes}({printer._print(self.args[0])})"

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        name = printer._print(sp.Symbol(self.points.label)) + "'" * sum(self.args[1:])
        text = rf"{name}\left({printer._print(self.args[0])}\right)"
        return text if exp is None else f"{text}^{{{exp}}}"

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        return _call, (self.points, *self.args)


_functions: weakref.WeakValueDictionary[str, Any] = weakref.WeakValueDictionary()
_lock = threading.Lock()


def _call(points: Points, *arguments: Any) -> sp.Expr:
    """Apply the function of a table. Equal tables share one, so that sympy finds them equal."""
    name = f"table_{points.digest}"
    with _lock:
        function = _functions.get(name) or type(name, (Interpolated,), {"points": points})
        _functions[name] = function
    return function(*arguments)


def interpolated(
    times: Any, values: Any = None, kind: str = "linear", outside: str = "error", **reading: Any
) -> sp.Expr:
    """Return an expression in t that passes through the given points.

    Args:
        times: The times, in increasing order, or the path of a data file.
        values: The value at each time, or the name of the file's column.
        kind: "linear", "step" (each value holds until the next time) or "cubic" (a spline).
        outside: Beyond its times it is an "error", or it can "hold" its ends, or "repeat".
        reading: For a file: `time`, `start`, `dates`, `decimal` and `sheet`, as in `modelc.fit`.
    """
    if values is None and isinstance(times, tuple) and len(times) == 2:
        times, values = times
    label = values if isinstance(values, str) else getattr(values, "name", None)
    if isinstance(values, str):
        times, values = _read_column(times, values, reading)
    elif reading or values is None or isinstance(times, str | os.PathLike):
        raise SpecError(
            f"`interpolated` has no use for {next(iter(reading))!r} here."
            if reading
            else "`interpolated` needs times and values, or a file and a column's name.",
            'Write interpolated(times, values) or interpolated("rain.csv", "mm").',
            caller(),
        )
    name = label if isinstance(label, str) and label else "table"
    return named_table(name, times, values, kind, outside)


def named_table(
    name: str, times: Any, values: Any, kind: str = "linear", outside: str = "error"
) -> sp.Expr:
    """Return the table through the points, which prints under `name`."""
    _check_choices(kind, outside)
    times, values = _numbers(times, "times"), _numbers(values, "values")
    _check_points(times, values)
    return _call(Points(name, times, values, kind, outside), t)


def _check_choices(kind: str, outside: str) -> None:
    for option, choice in (("kind", kind), ("outside", outside)):
        if choice not in _CHOICES[option]:
            remedy = f"{suggest(str(choice), _CHOICES[option])}Choose from {_CHOICES[option]}."
            raise SpecError(f"`interpolated` has {option}={choice!r}.", remedy, caller())


def _read_column(data: Any, column: str, reading: dict[str, Any]) -> tuple[np.ndarray, np.ndarray]:
    """Read a column and its times. Look beside the spec first, then in the working folder."""
    from modelc.tables import read_series

    where = caller()
    if where and isinstance(data, str | os.PathLike):
        beside = Path(where.file).parent / data
        data = beside if os.access(beside, os.F_OK) else data
    try:
        series = read_series(data, [column], (0.0, np.inf), **reading)
    except UsageError as error:
        remedy = "`interpolated` takes such an option as a keyword." if "--" in str(error) else ""
        raise SpecError(str(error), remedy, where) from error
    values, notes = series.values[column], list(series.notes)
    if missing := int(np.isnan(values).sum()):
        notes.append(f"Rows with no value for {column!r} were left out: {missing} of them.")
    for note in notes:
        warn(note, stacklevel=3)
    rows = [row for row in np.argsort(series.t, kind="stable") if not np.isnan(values[row])]
    return series.t[rows], values[rows]


def _numbers(given: Any, what: str) -> np.ndarray:
    remedy = "Give a list of real numbers. For dates, give a file or a data frame, and a column."
    problem = SpecError(
        f"The {what} of `interpolated` are not a list of numbers.", remedy, caller()
    )
    if not hasattr(given, "__len__") or getattr(given, "ndim", 1) != 1:
        raise problem
    if not 2 <= len(given) <= MAX_POINTS:
        limits = f"It takes from 2 to {MAX_POINTS:,} points."
        raise SpecError(f"`interpolated` has {len(given):,} {what}.", limits, caller())
    try:
        array = np.asarray(given)
        numbers = array.astype(float) if array.dtype.kind in "biufO" else None
    except (TypeError, ValueError, OverflowError):
        numbers = None
    if numbers is None or numbers.ndim != 1 or np.ma.is_masked(given):
        raise problem
    if (bad := np.flatnonzero(~np.isfinite(numbers))).size:
        text = f"The {what} of `interpolated` hold {numbers[bad[0]]} at index {bad[0]}."
        raise SpecError(text, "Leave that point out, or give it a finite number.", caller())
    numbers.flags.writeable = False
    return numbers


def _check_points(times: np.ndarray, values: np.ndarray) -> None:
    if times.size != values.size:
        problem = f"`interpolated` has {times.size:,} times and {values.size:,} values."
        raise SpecError(problem, "Give one value for each time.", caller())
    if (back := np.flatnonzero(np.diff(times) <= 0)).size:
        earlier, later = times[back[0] : back[0] + 2]
        raise SpecError(
            f"The times of `interpolated` must increase, but {later:.15g} follows {earlier:.15g}.",
            'Sort them, and give each time once. For values that jump, use kind="step".',
            caller(),
        )
