"""Reading the names, counts and numbers of threads that callers pass."""

import math
import os
from collections.abc import Iterable, Mapping
from fractions import Fraction
from numbers import Integral
from typing import Any

from modelc.errors import UsageError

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


def refuse_derived(keys: Iterable[Any], derived: Mapping[Any, Any]) -> None:
    """Raise a UsageError if one of `keys` names a derived parameter."""
    for name in map(name_of, keys):
        if name in derived:
            raise UsageError(derived_is_set(name, derived[name]))


def names_in(given: Any, argument: str) -> list[str]:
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
