"""A model, its analysis and its figures, as a web page and as LaTeX."""

from modelc.report.chapters import compose
from modelc.report.images import save_figures
from modelc.report.manuscript import as_latex
from modelc.report.page import as_html

__all__ = ["as_html", "as_latex", "compose", "save_figures"]
