"""modelc: a compiler for fractional-order dynamical models.

Names are imported on first use, so that a generated module never pays for sympy and a spec never
pays for numba.
"""

from importlib import import_module
from typing import Any

from modelc.errors import ModelcError, ModelcWarning, SolverError, SpecError, UsageError

__version__ = "0.2.0"

_HOMES = {
    "AtanganaBaleanu": "modelc.spec",
    "Caputo": "modelc.spec",
    "CaputoFabrizio": "modelc.spec",
    "Event": "modelc.spec",
    "FractalFractional": "modelc.spec",
    "Minimise": "modelc.spec",
    "Model": "modelc.spec",
    "Ordinary": "modelc.spec",
    "Solution": "modelc.runtime",
    "analyse": "modelc.analysis.subjects",
    "bifurcation": "modelc.studies",
    "branches": "modelc.studies.branches",
    "build": "modelc.codegen",
    "compare": "modelc.fitting",
    "delayed": "modelc.spec",
    "explore": "modelc.explorer",
    "export": "modelc.loading",
    "fit": "modelc.fitting",
    "interpolated": "modelc.spec",
    "load": "modelc.loading",
    "load_sweep": "modelc.studies",
    "lyapunov_exponents": "modelc.studies",
    "optimise": "modelc.control.optimal",
    "phase_portrait": "modelc.studies",
    "report": "modelc.reporting",
    "sensitivity": "modelc.studies.sensitivity",
    "sweep": "modelc.studies",
    "t": "modelc.spec",
    "verify": "modelc.claims",
}
_AMERICAN = {"Minimize": "Minimise", "analyze": "analyse", "optimize": "optimise"}

__all__ = ["ModelcError", "ModelcWarning", "SolverError", "SpecError", "UsageError"]
__all__ += [*_HOMES, *_AMERICAN]


def __getattr__(name: str) -> Any:
    if name in ("claims", "control"):
        return import_module(f"modelc.{name}")
    if name in _AMERICAN:
        return __getattr__(_AMERICAN[name])
    if name not in _HOMES:
        raise AttributeError(f"module 'modelc' has no attribute {name!r}")
    globals()[name] = value = getattr(import_module(_HOMES[name]), name)
    return value


def __dir__() -> list[str]:
    return sorted([*__all__, "claims", "control"])
