"""Options that list names, or pairs of a name and a value."""

import re

from modelc.errors import UsageError


def read_names(texts: list[str] | None) -> list[str]:
    """Read names, repeated or joined by commas. A comma inside one such as k_{1,2} is kept."""
    parts = (part.strip() for text in texts or () for part in re.split(r",(?![^{]*\})", text))
    return list(filter(None, parts))


def read_pairs(texts: list[str] | None, option: str, bare: bool = False) -> dict[str, str]:
    """Read NAME=VALUE, repeated or joined by commas. With `bare`, NAME means NAME=NAME."""
    pairs: dict[str, str] = {}
    for text in texts or ():
        # A lone pair may name a column such as "cases, total".
        lone = text.count("=") == 1 and "=" in read_names([text])[-1]
        for part in [text] if lone else read_names([text]):
            name, equals, value = (piece.strip() for piece in part.rpartition("="))
            if not (equals or bare):
                raise UsageError(f"{option} {part}: write a name, an equals sign and a value.")
            if (name := name or value) in pairs:
                raise UsageError(f"{option} names {name!r} twice.")
            pairs[name] = value
    return pairs
