"""Equilibria, R0, stability, Hopf points and well-posedness, for any model.

`analyse` does everything. Each part can also be called alone, and is quick on a variant of a model
that it has seen, because the symbolic work does not depend on the parameters' values.
"""

from modelc.analysis.characteristic import characteristic_function
from modelc.analysis.driver import analyse, headlines
from modelc.analysis.equilibria import conserved_totals, find_equilibria
from modelc.analysis.hopf import hopf_points
from modelc.analysis.lipschitz import lipschitz_bounds
from modelc.analysis.populations import population_balance, positivity
from modelc.analysis.records import Analysis, Equilibrium, Hopf, ReproductionNumber
from modelc.analysis.reproduction import r0_value, reproduction_number
from modelc.analysis.stability import stability_at

__all__ = [
    "Analysis",
    "Equilibrium",
    "Hopf",
    "ReproductionNumber",
    "analyse",
    "characteristic_function",
    "conserved_totals",
    "find_equilibria",
    "headlines",
    "hopf_points",
    "lipschitz_bounds",
    "population_balance",
    "positivity",
    "r0_value",
    "reproduction_number",
    "stability_at",
]
