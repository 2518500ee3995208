"""Short lists and counts, as a summary needs them."""

from collections.abc import Iterable, Sequence

from modelc.document import Inline, listed

LISTED = 8


def counted(count: int, noun: str) -> str:
    """Write "1 state" or "2 states"."""
    return f"{count} {noun}{'s' * (count != 1)}"


def few(items: Sequence[Inline]) -> Inline:
    """List the items, or the first few of many."""
    return listed(
        [*items[: LISTED - 1], f"and {len(items) - LISTED + 1} more"]
        if len(items) > LISTED
        else items
    )


def few_values(pairs: Iterable[tuple[Inline, Inline]]) -> Inline:
    """List names with their values."""
    return few([[name, " = ", value] for name, value in pairs])
