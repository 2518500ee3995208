"""Controllers that stabilise or synchronise a model, and exact proofs that they do."""

from modelc.control.certificate import Certificate
from modelc.control.design import certify, stabilise, synchronise
from modelc.control.fuzzy import Rule, RuleBase, error, trapezoid, triangle
from modelc.control.plots import plot_control

stabilize, synchronize = stabilise, synchronise

__all__ = [
    "Certificate",
    "Rule",
    "RuleBase",
    "certify",
    "error",
    "plot_control",
    "stabilise",
    "stabilize",
    "synchronise",
    "synchronize",
    "trapezoid",
    "triangle",
]


def __dir__() -> list[str]:
    return list(__all__)
