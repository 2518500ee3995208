"""What moves R0: each parameter by a little, and all of them at once."""

from collections.abc import Iterator
from functools import partial
from itertools import islice

from modelc.analysis import description
from modelc.document import Block, Heading, Line, Picture, symbol
from modelc.report.ranges import MAX_UNCERTAIN, PERCENT
from modelc.report.results import Results
from modelc.studies.sensitivity.figures import local_bars

_R0 = symbol("R0")


def local(results: Results) -> Iterator[Block]:
    """Tabulate and draw the sensitivity indices."""
    r0 = results.analysis.r0
    yield from description.sensitivities(r0)
    if indices := {p.name: index for p, index in description.ranked_indices(r0).items()}:
        caption = ["The change in ", _R0, ", in per cent, when a parameter rises by 1%."]
        yield Picture("sensitivities", caption, partial(local_bars, indices))


def over_ranges(results: Results) -> Iterator[Block]:
    """Give PRCC and Sobol indices, and say what was varied."""
    if (study := results.sensitivity) is None:
        return
    r0 = results.analysis.r0
    assert r0 is not None
    many = len(description.ranked_indices(r0)) > MAX_UNCERTAIN
    which = [f"The {len(study.ranges)} parameters that move ", _R0, " most" * many]
    how = (
        f" are drawn independently and uniformly, up to {PERCENT}% on either side of their values, "
        f"at {study.runs:,} points. These ranges are a convention, and say nothing of how well "
        "the values are known."
    )
    first = [" This is ", _R0, " in the first period."] if len(r0.periods) > 1 else ""
    yield Heading(["Global sensitivity of ", _R0])
    yield Line([which, how, first])
    yield from islice(study.document(), 1, None)  # Its first line only counts the runs.
