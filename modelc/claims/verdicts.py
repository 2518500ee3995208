"""What verifying finds."""

import dataclasses
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

VERDICTS = ("holds", "fails", "vacuous", "undecided")
_RELATIVE = 1e-6


@dataclass(frozen=True)
class Verdict:
    """A claim, beside what was computed.

    Attributes:
        verdict: "holds", "fails", "vacuous" (its condition is never met) or "undecided".
        method: "proved", "computed" at fixed values, "sampled at N points" or "counterexample".
        counterexample: The values at which it fails, by name. Empty if they are the spec's own.
        correction: The claim's erratum.
    """

    title: str
    source: str
    stated: str
    computed: str
    verdict: str
    method: str
    expected: str
    correction: str
    counterexample: Mapping[str, float] | None

    @property
    def as_expected(self) -> bool:
        """Whether the verdict is the one that the spec expects."""
        return self.verdict == self.expected

    def to_dict(self) -> dict[str, Any]:
        """Return the verdict as data that strict JSON can hold."""
        return dataclasses.asdict(self) | {"as_expected": self.as_expected}


class Finding(NamedTuple):
    """The outcome at one point: true, false or undecided, and what was computed."""

    holds: bool | None
    computed: str
    witness: Mapping[str, float] = {}
    exact: bool = False


class Check(NamedTuple):
    """A claim made ready: its text, its test at one point, and perhaps a proof for all points."""

    stated: str
    test: Callable[[Any], Finding]
    prove: Callable[[], bool] | None = None


def agree(stated: complex, computed: complex, tolerance: float | None, size: float = 0.0) -> bool:
    """Compare to an absolute tolerance, or else to six digits of the larger of them and `size`."""
    if tolerance is None:
        tolerance = _RELATIVE * max(abs(stated), abs(computed), size)
    return bool(abs(stated - computed) <= tolerance)


def spell(value: Any, digits: int = 8) -> str:
    """Write a real or complex number, or a list of them."""
    if isinstance(value, Iterable):
        return f"({', '.join(spell(entry, digits) for entry in value)})"
    number = complex(value)
    real = f"{number.real + 0.0:.{digits}g}"
    return f"{real}{number.imag:+.{digits}g}i" if number.imag else real
