"""Estimating parameters, orders, delays and initial values from data."""

from modelc.fitting.driver import fit
from modelc.fitting.memory import MemoryTest
from modelc.fitting.result import Fit

__all__ = ["Fit", "MemoryTest", "fit"]
