"""The claims of a report, each under a title that tells it from the others."""

from collections.abc import Iterator
from dataclasses import replace

from modelc.claims.phrases import with_signs
from modelc.claims.verdicts import checklist, tally
from modelc.document import Block, Checklist, Inline, Line
from modelc.report.results import Results

_LONGEST_TITLE = 160


def titles(results: Results) -> list[Inline]:
    """Return each claim's title. One that has only the name of its kind adds what it states."""
    named = (bool(getattr(claim, "title", "")) for claim in results.model.claims)
    return [
        verdict.title
        if has_title or not 0 < len(verdict.stated) <= _LONGEST_TITLE
        else [verdict.title, ": ", *with_signs(verdict.stated)]
        for has_title, verdict in zip(named, results.verdicts, strict=True)
    ]


def table(results: Results) -> Iterator[Block]:
    """Count the verdicts, and give each a row."""
    if results.verdicts:
        counts = tally(results.verdicts)
        yield Line(counts[0].upper() + counts[1:])
        entries = zip(checklist(results.verdicts).entries, titles(results), strict=True)
        yield Checklist([replace(entry, title=title) for entry, title in entries])
