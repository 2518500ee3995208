"""Reading tables of numbers from files, frames and arrays, as people really save them."""

from modelc.tables.samples import read_samples
from modelc.tables.series import Series, read_series

__all__ = ["Series", "read_samples", "read_series"]
