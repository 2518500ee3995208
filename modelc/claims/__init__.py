"""Results as a paper states them, and verdicts on them."""

from modelc.claims.driver import verify
from modelc.claims.kinds import (
    R0,
    Balance,
    Characteristic,
    Equilibria,
    Equilibrium,
    Exponents,
    Hopf,
    Identity,
    Inequality,
    Lyapunov,
    Motion,
    Settles,
    Stability,
)
from modelc.claims.verdicts import Verdict

__all__ = [
    "R0",
    "Balance",
    "Characteristic",
    "Equilibria",
    "Equilibrium",
    "Exponents",
    "Hopf",
    "Identity",
    "Inequality",
    "Lyapunov",
    "Motion",
    "Settles",
    "Stability",
    "Verdict",
    "verify",
]
