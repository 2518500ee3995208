"""The spec language: models, operators and delays, and how a spec file is loaded."""

from modelc.spec.events import Event
from modelc.spec.expressions import delayed, exact, t
from modelc.spec.interpolation import interpolated
from modelc.spec.loading import load
from modelc.spec.model import Model
from modelc.spec.objective import Minimise
from modelc.spec.operators import (
    AtanganaBaleanu,
    Caputo,
    CaputoFabrizio,
    FractalFractional,
    Operator,
    Ordinary,
)
