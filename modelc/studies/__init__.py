"""Long runs, and many of them: sweeps, bifurcation diagrams and Lyapunov exponents."""

from modelc.studies.behaviour import Behaviour
from modelc.studies.diagrams import Bifurcation, bifurcation, classify
from modelc.studies.loading import load_sweep
from modelc.studies.lyapunov import LyapunovExponents, lyapunov_exponents
from modelc.studies.portraits import phase_portrait
from modelc.studies.results import Sweep
from modelc.studies.sweeping import sweep

__all__ = [
    "Behaviour",
    "Bifurcation",
    "LyapunovExponents",
    "Sweep",
    "bifurcation",
    "classify",
    "load_sweep",
    "lyapunov_exponents",
    "phase_portrait",
    "sweep",
]
