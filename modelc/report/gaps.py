"""Keeping a report whole when one of its parts fails."""

from collections.abc import Callable, Iterable

from modelc.algebra.budgets import OutOfTime, within
from modelc.document import Block, Gap
from modelc.errors import ModelcError, collecting_warnings


def attempt(
    part: str, work: Callable[[], Iterable[Block] | None], seconds: float | None = None
) -> list[Block]:
    """Collect the blocks that `work` yields. A failure becomes a Gap after them.

    So does a warning, unless one of the blocks gives its cause already.
    """
    blocks: list[Block] = []
    with collecting_warnings() as doubts:
        try:
            if seconds is None:
                blocks.extend(work() or ())
            else:
                within(seconds, lambda: blocks.extend(work() or ()))
        except (OutOfTime, ModelcError) as error:
            blocks.append(Gap(f"Left out {part}: {str(error).rstrip('.')}."))
        except Exception as error:  # sympy and matplotlib fail in more ways than can be listed.
            blocks.append(Gap(f"Left out {part}: it failed with {error!r}."))
    said = [block.text for block in blocks if isinstance(block, Gap)]
    new = (x for x in doubts if not any(text.endswith(x.split(": ", 1)[-1]) for text in said))
    return blocks + [Gap(f"In {part}: {doubt}") for doubt in dict.fromkeys(new)]
