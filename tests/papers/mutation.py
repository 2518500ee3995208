"""Generated modules with one coefficient changed, to show that the papers' suites can fail."""

from modelc.runtime.modules import import_source
from tests.helpers import ROOT


def mutated(name, old, new):
    """The module generated/<name>.py, with the first `old` in its code replaced."""
    head, code = (ROOT / "generated" / f"{name}.py").read_text("utf-8").split("FORMAT =", 1)
    assert old in code
    return import_source(f"{head}FORMAT ={code.replace(old, new, 1)}")
