"""Checking the arguments that several studies share."""

from numbers import Integral
from typing import Any

from modelc.errors import UsageError
from modelc.runtime.arguments import finite


def whole_number(value: Any, what: str) -> int:
    """Return `value`, if it is an integer of at least 1."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < 1:
        raise UsageError(f"{what} must be a whole number, at least 1, not {value!r}.")
    return int(value)


def transient_end(transient: Any, start: float, end: float) -> float:
    """Return the time at which a transient of this length is over."""
    length = finite(transient, "transient")
    if not 0 <= length < (end - start) * (1 - 1e-6):
        raise UsageError(
            f"The transient is {length:g}, but must be at least 0 and shorter than the run, "
            f"{end - start:g}."
        )
    return start + length


def name_of(key: Any) -> str:
    """Return a name that was given as text or as a symbol."""
    return str(getattr(key, "name", key))
