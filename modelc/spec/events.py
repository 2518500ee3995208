"""Events: changes to states or parameters, at given times or when a condition becomes true."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import sympy as sp

from modelc.errors import Location, SpecError
from modelc.spec.locations import caller
from modelc.spec.lookup import Lookup


@dataclass(frozen=True, kw_only=True)
class Event:
    """Something that happens during a solve: a dose, a reset, a change of policy or the end.

    In `Model.events`, `at` is a tuple, the keys of `set` are symbols and each event has a name.

    Attributes:
        at: A time, or a list of times. Each is an expression in parameters.
        every: The period with which each time of `at` repeats.
        when: In place of `at`, a condition. The event fires each time that it becomes true.
        set: New values of states or parameters, all computed from the values just before.
        name: The key of its times in `solution.events`. The default is "event 1", "event 2", ...
        stop: Whether the solve ends here.
    """

    at: Any = None
    every: Any = None
    when: Any = None
    set: Mapping[Any, Any] = field(default_factory=dict, hash=False)
    name: str = ""
    stop: bool = False
    location: Location | None = field(default_factory=caller, repr=False, compare=False)

    def __post_init__(self) -> None:
        at = () if self.at is None else self.at
        single = isinstance(at, str | sp.Expr) or getattr(at, "ndim", 1) == 0
        object.__setattr__(
            self, "at", tuple(at) if isinstance(at, Iterable) and not single else (at,)
        )
        if self.at and self.when is not None:
            raise self.error(
                "has both `at` and `when`",
                "Give one of them. To act at a time only on a condition, use Piecewise in `set`.",
            )
        if self.every is not None and not self.at:
            raise self.error("has `every` but no `at`", "Give the first time too: at=0, every=7.")
        if not self.at and self.when is None:
            raise self.error("has no time and no condition", "Give at=a time, or when=a condition.")
        if not isinstance(self.set, Mapping):
            problem = f"has a {type(self.set).__name__} for `set`"
            raise self.error(problem, "Write it as a dict: {symbol: new value, ...}.")
        if not isinstance(self.name, str):
            raise self.error("has a name that is not text", "Put it in quotes.")
        if self.stop not in (True, False):
            remedy = "Give True or False. A condition goes in `when`."
            raise self.error(f"has stop={self.stop!r}", remedy)

    @property
    def title(self) -> str:
        """What a message calls this event."""
        return f"the event {self.name!r}" if self.name else "the event"

    @property
    def expressions(self) -> tuple[sp.Basic, ...]:
        """Its times, period, condition and new values."""
        given = (*self.at, self.every, self.when, *self.set.values())
        return tuple(part for part in given if part is not None)

    def rewritten(self, change: Callable[[Any], Any]) -> "Event":
        """Return the event with `change` applied to each of its expressions."""
        return replace(
            self,
            at=tuple(map(change, self.at)),
            every=None if self.every is None else change(self.every),
            when=None if self.when is None else change(self.when),
            set=Lookup((key, change(value)) for key, value in self.set.items()),
        )

    def error(self, problem: str, remedy: str) -> SpecError:
        """Make the error for a mistake in this event."""
        return SpecError(f"T{self.title[1:]} {problem}.", remedy, self.location)
