"""What the four renderings share: the walk over blocks, and over the parts of a line."""

from collections.abc import Iterable, Iterator
from typing import Any

from modelc.arguments import name_of
from modelc.document.blocks import Block, Fields, Inline, Line, Math, Notation, Phrase
from modelc.document.names import latex_text
from modelc.document.wording import number


def flattened(content: Inline) -> Iterator[Any]:
    """Yield the strings and expressions of which any inline content is made."""
    if isinstance(content, Phrase | list | tuple):
        for part in getattr(content, "parts", content):
            yield from flattened(part)
    elif content is None or isinstance(content, float | complex):
        yield from flattened(number(content))
    elif isinstance(content, str) or hasattr(content, "free_symbols"):
        yield content
    else:
        yield str(content)


def is_words(part: Any) -> bool:
    """Tell text from mathematics."""
    return isinstance(part, str) and not isinstance(part, Math)


def filled(fields: Fields) -> list[tuple[str, Inline]]:
    """Return the rows that have something to say."""
    return [row for row in fields.rows if any(part != "" for part in flattened(row[1]))]


class Renderer:
    """Has a method for each kind of block, named after it, and `words` and `formula` for lines."""

    states: tuple[str, ...] = ()

    def render(self, blocks: Iterable[Block]) -> list[str]:
        """Return what each block becomes, if anything."""
        written = (getattr(self, type(block).__name__.lower())(block) for block in blocks)
        return list(filter(None, written))

    def notation(self, block: Notation) -> None:
        self.states = tuple(map(name_of, block.states))

    def line(self, block: Line) -> str:
        return self.inline(block.parts)

    def inline(self, content: Inline) -> str:
        parts = flattened(content)
        return "".join(self.words(x) if is_words(x) else self.formula(x) for x in parts)

    def words(self, text: str) -> str:
        raise NotImplementedError

    def formula(self, part: Any) -> str:
        raise NotImplementedError

    def text(self, content: Inline) -> str:
        """Write content as plain text, with no character that could steer a terminal."""
        written = ""
        for part in flattened(content):
            if isinstance(part, str):
                written += part.replace("\n", " ")
            else:
                from modelc.document.formulas import text

                written += text(part, self.states)
        return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in written)

    def latex(self, content: Inline) -> str:
        """Write content for LaTeX's mathematics mode."""
        written = ""
        for part in flattened(content):
            if isinstance(part, Math):
                written += part.latex
            elif isinstance(part, str):
                bare = not part.strip("0123456789.,+-=() ")
                written += part if bare else rf"\text{{{latex_text(part)}}}"
            else:
                from modelc.document.formulas import latex

                written += latex(part, self.states)
        return written
