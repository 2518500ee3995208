"""The part of a generated module that defines `r0`."""

from modelc.codegen.functions import Writer
from modelc.spec import Model


def render_r0(model: Model, writer: Writer) -> str:
    """Return the source that ends the module, after `_system` is defined."""
    return ""
