"""Estimating parameters, orders, delays and initial values from data."""

from modelc.fitting.comparison import Comparison, compare
from modelc.fitting.diagnostics import MemoryTest
from modelc.fitting.estimation import fit
from modelc.fitting.result import Fit
