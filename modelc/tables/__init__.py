"""Reading tables of numbers from files, frames and arrays, as people really save them."""

from modelc.tables.options import Reading, check_choice
from modelc.tables.series import Series, read_samples, read_series
from modelc.tables.table import MissingColumn
