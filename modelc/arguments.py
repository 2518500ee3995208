"""Reading the names, numbers and ranges that callers pass."""

import math
import os
from collections.abc import Collection, Iterable, Mapping
from fractions import Fraction
from numbers import Complex, Integral, Real
from typing import Any

from modelc.errors import UsageError, unknown_name

MAX_THREADS = 1024


def name_of(key: Any) -> str:
    """Return the name of a symbol or a derivative; a string is its own name."""
    return str(getattr(key, "name", key))


def derived_is_set(key: Any, formula: object) -> str:
    """Say why a derived parameter takes no value of its own."""
    name = name_of(key)
    return (
        f"{name} is derived, as {name} = {formula}, so it cannot be set, varied or fitted. "
        "Choose a parameter that it is derived from, or give it a number in the spec."
    )


def as_names(given: Any, argument: str) -> list[str]:
    """Take one name or several. Those of a set are sorted, so that results can be repeated."""
    if isinstance(given, str) or hasattr(given, "is_Symbol"):
        return [name_of(given)]
    if isinstance(given, Mapping) or not isinstance(given, Iterable):
        raise UsageError(f"{argument} must be a list of names, not {given!r}.")
    names = [name_of(name) for name in given]
    return sorted(names) if isinstance(given, set | frozenset) else names


def by_name(given: Any, argument: str) -> dict[str, Any]:
    """Key a mapping by text. None stands for an empty one."""
    if given is None:
        return {}
    if not hasattr(given, "items"):
        raise UsageError(f"{argument} must be a dict keyed by name, not a {type(given).__name__}.")
    named: dict[str, Any] = {}
    for key, value in given.items():
        if (name := name_of(key)) in named:
            raise UsageError(f"{argument} names {name} twice.")
        named[name] = value
    return named


def read_number(text: str, option: str) -> float:
    """Read a finite decimal, or a fraction such as 1/7."""
    try:
        value = float(Fraction(text) if "/" in text else text)
    except (ValueError, ArithmeticError):
        value = math.nan
    if not math.isfinite(value):
        raise UsageError(f"{option}: {text!r} is not a finite number such as 0.5, 1e-3 or 1/7.")
    return value


def whole_number(value: Any, what: str, least: int = 1, most: int | None = None) -> int:
    """Return `value`, if it is an integer within these limits."""
    whole = isinstance(value, Integral) and not isinstance(value, bool)
    if not whole or value < least or (most is not None and value > most):
        limits = f"at least {least}" if most is None else f"from {least} to {most}"
        raise UsageError(f"{what} must be a whole number, {limits}, not {value!r}.")
    return int(value)


def thread_count(workers: Any) -> int:
    """Return `workers`, or for None the number of cores that this process may use."""
    if workers is not None:
        return whole_number(workers, "workers", most=MAX_THREADS)
    affinity = getattr(os, "sched_getaffinity", None)
    return len(affinity(0)) if affinity else os.cpu_count() or 1


def finite(value: Any, what: str) -> float:
    """Return `value` as a float, if it is a finite real number."""
    if isinstance(value, (float, int)) and abs(value) < 1e308:  # The usual case, quickly.
        return float(value)
    if not math.isfinite(number := as_float(value)):
        raise UsageError(f"{what} must be a finite number, not {value!r}.")
    return number


def as_float(value: Any) -> float:
    """Return a real number as a float, and anything else as NaN."""
    is_complex = isinstance(value, Complex) and not isinstance(value, Real)
    try:
        return math.nan if is_complex or isinstance(value, str | bytes) else float(value)
    except (TypeError, ValueError, OverflowError):
        return math.nan


def positive(value: Any, what: str) -> float:
    """Return `value` as a float, if it is finite and above 0."""
    number = finite(value, what)
    if number <= 0:
        raise UsageError(f"{what} must be positive, not {value!r}.")
    return number


def value_range(given: Any, what: str, open_ended: bool = False) -> tuple[float, float]:
    """Read a pair (low, high). If `open_ended`, an end may be None or infinite."""
    try:
        low, high = given
    except (TypeError, ValueError):
        raise UsageError(f"{what} must be a pair (low, high), not {given!r}.") from None
    low, high = (
        far if open_ended and end in (None, far) else finite(end, f"Each end of t{what[1:]}")
        for end, far in ((low, -math.inf), (high, math.inf))
    )
    if not (low < high or open_ended):
        raise UsageError(f"{what} is {low:g} to {high:g}. Put the low end first.")
    return low, high


def is_range(given: Any) -> bool:
    """Whether `given` is a tuple or a list of two finite numbers, the low one first."""
    ends = list(map(as_float, given)) if isinstance(given, tuple | list) else []
    return len(ends) == 2 and -math.inf < ends[0] < ends[1] < math.inf


def initial_label(state: str) -> str:
    """Name a state's initial value apart from the state."""
    return f"{state}(0)"


class Names:
    """The names that can be given values: a model's free parameters, and its states' starts."""

    def __init__(self, parameters: Iterable[Any], states: Iterable[Any], derived: Any) -> None:
        self.parameters = {name_of(key): place for place, key in enumerate(parameters)}
        self.states = {name_of(key): place for place, key in enumerate(states)}
        self._derived = by_name(derived, "derived")

    def find(self, key: Any, kind: str = "parameter or state") -> str:
        """Return the name that a symbol or a text means. The start of x is "x" or "x(0)"."""
        name = name_of(key)
        known = {"parameter": [self.parameters], "state": [self.states]}
        groups = known.get(kind, [self.parameters, self.states])
        if any(name in group for group in groups):
            return name
        if kind != "parameter" and name.removesuffix("(0)") in self.states:
            return name.removesuffix("(0)")
        if name in self._derived:
            raise UsageError(derived_is_set(name, self._derived[name]))
        raise unknown_name(kind, name, [name for group in groups for name in group])

    def read(self, given: Any, argument: str, kind: str = "parameter or state") -> dict[str, Any]:
        """Key a mapping by the names that its keys mean."""
        named: dict[str, Any] = {}
        for key, value in by_name(given, argument).items():
            if (name := self.find(key, kind)) in named:
                raise UsageError(f"{argument} names {name} twice.")
            named[name] = value
        return named

    def numbers(self, parameters: Any, initial: Any) -> tuple[dict[str, float], dict[str, float]]:
        """Read the arguments `parameters` and `initial`."""
        read = (
            {
                name: finite(value, f"The value for the {kind} {name}")
                for name, value in self.read(given, argument, kind).items()
            }
            for given, argument, kind in (
                (parameters, "parameters", "parameter"),
                (initial, "initial", "state"),
            )
        )
        return next(read), next(read)

    def split(self, values: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
        """Return the parameters among some named values, and the initial values."""
        return (
            {name: value for name, value in values.items() if name in self.parameters},
            {name: value for name, value in values.items() if name in self.states},
        )


def fresh_name(name: str, taken: Collection[str]) -> str:
    """Return `name`, with underscores added until it is not taken."""
    while name in taken:
        name += "_"
    return name
