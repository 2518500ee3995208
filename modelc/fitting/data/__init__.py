"""Reading observations from files, frames and arrays, as people really save them."""

from modelc.fitting.data.series import Series, read_series

__all__ = ["Series", "read_series"]
