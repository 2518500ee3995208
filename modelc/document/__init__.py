"""How a result is shown: it describes itself once, in blocks, and those are rendered.

    @dataclass(frozen=True)
    class Peak(Record):
        state: sp.Symbol
        time: float

        def document(self) -> Iterator[Block]:
            yield Heading("Peak")
            yield Line([self.state, " is largest at t = ", self.time, "."])

It then prints, shows itself in a notebook, has `to_dict`, and can stand in a report. Nothing here
imports sympy or matplotlib until a formula or a figure is rendered.
"""

from modelc.document.blocks import (
    AT_MOST,
    PLUS_MINUS,
    Aligned,
    Block,
    Checklist,
    Entry,
    Fields,
    Gap,
    Grid,
    Heading,
    Inline,
    Line,
    Math,
    Notation,
    Phrase,
    Picture,
    listed,
    symbol,
)
from modelc.document.results import Described, Record, as_json, plain
from modelc.document.text import as_text
from modelc.document.wording import digits_apart, number
