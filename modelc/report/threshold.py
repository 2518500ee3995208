"""The diagram of a model of infection around R0 = 1."""

from collections.abc import Iterator
from functools import partial

from modelc.document import Block, Picture, symbol
from modelc.report.results import Results
from modelc.studies.branches.results import R0


def diagram(results: Results) -> Iterator[Block]:
    """Show the equilibria in a rate of transmission, drawn against R0."""
    if (found := results.branches) is None:
        return
    for block in found.document():
        if isinstance(block, Picture):
            caption = ["The equilibria against ", R0, ", as ", symbol(found.parameter), " varies."]
            yield Picture(block.name, caption, partial(found.plot, against="R0"))
        else:
            yield block
