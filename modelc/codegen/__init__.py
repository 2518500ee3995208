"""From a model to the source of its module, and from there to a file or an imported module."""

from modelc.codegen.building import build, check_replaceable, is_current, write_module
from modelc.codegen.module import render

__all__ = ["build", "check_replaceable", "is_current", "render", "write_module"]
