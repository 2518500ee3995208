"""What generated modules run on. Nothing here imports sympy.

Stored modules call the names below, so their arguments are part of the module format.
"""

from modelc.runtime.curves import Curve, Reading
from modelc.runtime.events import Action
from modelc.runtime.jit import kernel
from modelc.runtime.problem import Bounds, Operator, Setup, Thresholds
from modelc.runtime.r0 import Infection, Reproduction
from modelc.runtime.solution import Solution
from modelc.runtime.system import System

__all__ = [
    "Action",
    "Bounds",
    "Curve",
    "Infection",
    "Operator",
    "Reading",
    "Reproduction",
    "Setup",
    "Solution",
    "System",
    "Thresholds",
    "kernel",
]


def __dir__() -> list[str]:
    return list(__all__)
