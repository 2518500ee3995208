"""The features that a model can have, and the refusal of those that a command does not support.

A consumer lists what it supports, never what it refuses. So a new feature is refused by all of them
until each has been taught it.
"""

from collections.abc import Iterable, Mapping
from enum import Flag, auto
from types import MappingProxyType
from typing import Any, NamedTuple

from modelc.errors import UsageError


class Feature(Flag):
    """Something in a model that a method has to know about."""

    ORDINARY = auto()
    CAPUTO = auto()
    ATANGANA_BALEANU = auto()
    CAPUTO_FABRIZIO = auto()
    OWN_OPERATOR = auto()  # A user's subclass of Operator.
    ABOVE_ORDER_1 = auto()
    OPERATOR_JUMPS = auto()  # c0 > 0.
    FRACTAL = auto()
    DELAYS = auto()
    TABLES = auto()
    TIME_SWITCHES = auto()
    STATE_SWITCHES = auto()
    TIMED_EVENTS = auto()  # An event that only notes its times is no feature.
    CONDITIONAL_EVENTS = auto()
    STOPS = auto()


# The features that a model has, each with the words for its first occurrence.
Features = Mapping[Feature, str]

_OPERATORS = {
    "Ordinary": (Feature.ORDINARY, "the ordinary derivative"),
    "Caputo": (Feature.CAPUTO, "the Caputo derivative"),
    "AtanganaBaleanu": (Feature.ATANGANA_BALEANU, "the Atangana-Baleanu derivative"),
    "CaputoFabrizio": (Feature.CAPUTO_FABRIZIO, "the Caputo-Fabrizio derivative"),
}
BUILT_IN = Feature.ORDINARY | Feature.CAPUTO | Feature.ATANGANA_BALEANU | Feature.CAPUTO_FABRIZIO
OPERATORS = BUILT_IN | Feature.OWN_OPERATOR | Feature.ABOVE_ORDER_1 | Feature.OPERATOR_JUMPS
TERMS = Feature.DELAYS | Feature.TABLES | Feature.TIME_SWITCHES | Feature.STATE_SWITCHES
EQUATIONS = OPERATORS | Feature.FRACTAL | TERMS
EVENTS = Feature.TIMED_EVENTS | Feature.CONDITIONAL_EVENTS | Feature.STOPS
SOLVABLE = EQUATIONS | EVENTS
UNDISTURBED = EQUATIONS | Feature.STOPS  # The equations alone say where the run goes.


class Support(NamedTuple):
    """What a consumer of models supports.

    Attributes:
        reasons: The whole refusal of some features, with {} for their words.
        advice: What follows the refusal of any other.
    """

    consumer: str
    features: Feature
    reasons: Mapping[Feature, str] = MappingProxyType({})
    advice: str = ""

    def require(self, features: Features) -> None:
        """Raise a UsageError that names the first feature that is not supported."""
        for feature, words in features.items():
            if feature not in self.features:
                reasons = (text for group, text in self.reasons.items() if feature in group)
                usual = f"{self.consumer} cannot handle {{}}. {self.advice}"
                raise UsageError(next(reasons, usual).replace("{}", words, 1).strip())


def without_interventions(subject: str, features: Feature = UNDISTURBED) -> Support:
    """Return the support of a result that is derived from the equations alone."""
    reason = (
        f"{subject} would leave out {{}}, which changes the run, so they do not apply. For the "
        "equations without their events, use model.replace(events=[])."
    )
    return Support(subject, features, {EVENTS: reason})


def collect_features(
    operators: Iterable[tuple[str, float, float, float]],
    events: Iterable[tuple[str, Any, Any, bool]],
    terms: Mapping[Feature, Any],
) -> Features:
    """Name the features of a model, or of a generated module.

    Args:
        operators: The name, c0, power and fractal dimension of each.
        events: The name of each, its condition or None, what it sets, and whether it stops.
        terms: For each of TERMS, whether the equations have it.
    """
    found: dict[Feature, str] = {}
    for name, c0, power, dimension in operators:
        found.setdefault(*_OPERATORS.get(name, (Feature.OWN_OPERATOR, f"the operator {name}")))
        if c0:
            found.setdefault(Feature.OPERATOR_JUMPS, f"the operator {name}, which makes jumps")
        if power > 1:
            found.setdefault(Feature.ABOVE_ORDER_1, f"the order {power:g}, which is above 1")
        if dimension != 1:
            found.setdefault(Feature.FRACTAL, "the fractal factor")
    for name, condition, changes, stops in events:
        if stops:
            found.setdefault(Feature.STOPS, f"the event {name!r}")
        if changes:
            kind = Feature.TIMED_EVENTS if condition is None else Feature.CONDITIONAL_EVENTS
            found.setdefault(kind, f"the event {name!r}")
    words = {
        Feature.DELAYS: "delays",
        Feature.TABLES: "an interpolated table",
        Feature.TIME_SWITCHES: "a switch in time",
        Feature.STATE_SWITCHES: "a switch in the states",
    }
    return found | {feature: words[feature] for feature, present in terms.items() if present}
