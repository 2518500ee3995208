"""Results as a paper states them, and verdicts on them."""

from modelc.claims.kinds import (
    R0,
    Balance,
    Bifurcation,
    Characteristic,
    DiesOut,
    Equilibria,
    Equilibrium,
    Exponents,
    Fold,
    GloballyStable,
    Hopf,
    Identity,
    Inequality,
    Lyapunov,
    LyapunovFunction,
    Motion,
    OptimalCost,
    Region,
    Settles,
    Stability,
    UlamHyers,
)
from modelc.claims.verdicts import Verdict
from modelc.claims.verification import verify

__all__ = [
    "R0",
    "Balance",
    "Bifurcation",
    "Characteristic",
    "DiesOut",
    "Equilibria",
    "Equilibrium",
    "Exponents",
    "Fold",
    "GloballyStable",
    "Hopf",
    "Identity",
    "Inequality",
    "Lyapunov",
    "LyapunovFunction",
    "Motion",
    "OptimalCost",
    "Region",
    "Settles",
    "Stability",
    "UlamHyers",
    "Verdict",
    "verify",
]


def __dir__() -> list[str]:
    return list(__all__)
