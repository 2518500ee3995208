"""The one way to write a number, a count and a list."""

from collections.abc import Iterable, Sequence
from typing import Any

from modelc.document.blocks import Inline, Math, Phrase, listed

DIGITS = 4
LISTED = 8
_MOST_DIGITS = 10  # Beyond these, computed values differ by rounding.


def number(value: Any, digits: int | None = None) -> str:
    """Write a real or complex number to so many significant digits, and None as "undefined".

    By default there are four, and more where they matter: 12345 keeps its units, and 1.00002,
    which may be R0 or an order, is not called 1.
    """
    if value is None:
        return "undefined"
    z = complex(value)
    if z.imag:
        sign = "-" if z.imag < 0 else "+"
        return Phrase(number(z.real, digits), Math(sign, sign), number(abs(z.imag), digits), "i")
    x = z.real + 0.0
    if digits is None and 10**DIGITS <= round(abs(x), 0) < 1e7:
        digits = 7 if x.is_integer() else len(f"{abs(x):.0f}")
    elif digits is None:
        digits = digits_apart([[abs(x)], [1.0]])
    return typeset(f"{x:.{digits}g}")


def typeset(text: str) -> str:
    """Give a number that is already written the minus sign and the power of ten of a page."""
    mantissa, _, exponent = text.replace("inf", r"\infty").partition("e")
    if exponent:
        return Math(text, rf"{mantissa} \cdot 10^{{{int(exponent)}}}")
    return Math(text, mantissa) if mantissa.startswith(("-", "\\")) else text


def digits_apart(points: Iterable[Sequence[float]]) -> int:
    """Return the fewest digits, from four, at which points that differ are written differently."""
    rows = list(points)

    def distinct(digits: int) -> int:
        return len({tuple(f"{x + 0.0:.{digits}g}" for x in row) for row in rows})

    most = distinct(_MOST_DIGITS)
    return next(n for n in range(DIGITS, _MOST_DIGITS + 1) if distinct(n) >= most)


def counted(count: int, noun: str) -> str:
    """Write "1 state" or "2 states"."""
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"


def few(items: Iterable[Inline], most: int = LISTED, shown: int = LISTED - 1) -> list[Inline]:
    """List the items or, if there are more than `most`, the first few."""
    every = list(items)
    return listed(
        [*every[:shown], f"and {len(every) - shown} more"] if len(every) > most else every
    )


def equal(values: Iterable[tuple[Inline, Inline]]) -> list[Inline]:
    """List names with their values."""
    return listed([left, " = ", right] for left, right in values)


def few_values(pairs: Iterable[tuple[Inline, Inline]]) -> Inline:
    """Do so for the first few of many."""
    return few([name, " = ", value] for name, value in pairs)
