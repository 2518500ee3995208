"""Calling the rarer parts of the stepper, each of which is compiled when it is first needed."""

from modelc.runtime.collocation.records import Work
from modelc.runtime.compiling import compiled, inlined, invoke

(
    ADVANCE,
    TABULATE,
    LOOK_BACK,
    SEES_PAST,
    CARRY_FORWARD,
    DIFFERENTIATE,
    FACTORISE_SPARSE,
    FACTORISE_INCOMPLETE,
    PREPARE_DECOUPLED,
    CORRECT_DECOUPLED,
    PREPARE_WHOLE,
    CORRECT_WHOLE,
    CORRECT_ITERATED,
    SOLVE_AT_EDGE,
    KEEP_SIDES,
    CHOOSE_ORIGINS,
    FIND_CROSSING,
    READ_SIDES,
    REVIEW_GROWTH,
    WATCH_VARIATION,
    RULE_OUT,
    COUNT_ROOTS,
    FIND_ROOT,
) = range(LINKS := 23)


@compiled
def _load(work: Work, link: int) -> int:
    """Have Python load a part. If that fails, as on Ctrl-C, bring the burst to its end."""
    if not work.broken:
        invoke(work.loader, link)
    if not work.links[link]:
        work.broken, work.clock.attempts = True, 0
    return work.links[link]


@inlined
def run(work: Work, link: int, argument: object) -> int:
    """Call a part, and return its result, or 0 if it could not be loaded."""
    address = work.links[link] or _load(work, link)
    return invoke(address, argument) if address else 0
