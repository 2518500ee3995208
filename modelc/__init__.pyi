# For editors and type checkers, which cannot follow the lazy imports of __init__.py.
from modelc.analysis.subjects import analyse as analyse
from modelc.claims import verify as verify
from modelc.codegen import build as build
from modelc.control.optimal import optimise as optimise
from modelc.errors import (
    ModelcError as ModelcError,
    ModelcWarning as ModelcWarning,
    SolverError as SolverError,
    SpecError as SpecError,
    UsageError as UsageError,
)
from modelc.explorer import explore as explore
from modelc.fitting import compare as compare, fit as fit
from modelc.loading import export as export, load as load
from modelc.reporting import report as report
from modelc.runtime import Solution as Solution
from modelc.spec import (
    AtanganaBaleanu as AtanganaBaleanu,
    Caputo as Caputo,
    CaputoFabrizio as CaputoFabrizio,
    Event as Event,
    FractalFractional as FractalFractional,
    Minimise as Minimise,
    Model as Model,
    Ordinary as Ordinary,
    delayed as delayed,
    interpolated as interpolated,
    t as t,
)
from modelc.studies import (
    bifurcation as bifurcation,
    load_sweep as load_sweep,
    lyapunov_exponents as lyapunov_exponents,
    phase_portrait as phase_portrait,
    sweep as sweep,
)
from modelc.studies.branches import branches as branches
from modelc.studies.sensitivity import sensitivity as sensitivity

Minimize = Minimise
analyze = analyse
optimize = optimise
__version__: str
