"""The claims about bifurcations in a parameter. Each also takes the keywords of `Claim`.

`within` is the range (low, high) of the parameter that is searched.
"""

from dataclasses import KW_ONLY, dataclass
from typing import Any

from modelc.claims.claim import Claim, is_expression, is_number

DIRECTIONS = ("forward", "backward", "supercritical", "subcritical")


def check_place(claim: Any) -> None:
    """Check a claim's `value` and `within`."""
    value, within = claim.value, claim.within
    claim.require(value is None or is_expression(value), "value", "a number or a sympy expression")
    is_pair = isinstance(within, tuple | list) and len(within) == 2 and all(map(is_number, within))
    fine = within is None or (is_pair and within[0] < within[1])
    claim.require(fine, "within", "a pair (low, high)")


@dataclass(frozen=True, eq=False)
class _InParameter(Claim):
    parameter: Any
    _: KW_ONLY
    within: Any = None
    default_samples = 5
    tries_edges = False
    follows_events = True

    def validate(self) -> None:
        check_place(self)


@dataclass(frozen=True, eq=False)
class Fold(_InParameter):
    """Two equilibria meet and vanish as `parameter` passes `value`, or passes some value."""

    value: Any = None


@dataclass(frozen=True, eq=False)
class Bifurcation(_InParameter):
    """The bifurcation in `parameter`, at `value` if given, has this direction.

    "forward" and "backward" speak of R0 = 1, and "supercritical" and "subcritical" of a Hopf point.
    """

    direction: str
    value: Any = None

    def validate(self) -> None:
        self.require(self.direction in DIRECTIONS, "direction", f"one of {', '.join(DIRECTIONS)}")
        super().validate()
