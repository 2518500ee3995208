"""The documents of a model's results, in a paper's order, as a web page and as LaTeX."""

from modelc.reporting.sections import Chapter, compose
from modelc.reporting.writing import as_html, as_latex, figure_files

__all__ = ["Chapter", "as_html", "as_latex", "compose", "figure_files"]
