"""The templates, and the filters that lay out data and text in them."""

from collections.abc import Iterable, Mapping

import jinja2

from modelc.codegen.names import literal

_LINE = 96


def _listed(items: Iterable[object], brackets: str = "()", indent: int = 4) -> str:
    """Write a tuple, list or dict, on one line if it fits and otherwise wrapped between items."""
    texts = [str(item) for item in items]
    line = ", ".join(texts) + ("," if len(texts) == 1 and brackets == "()" else "")
    if len(line) <= _LINE - 16 - indent:
        return f"{brackets[0]}{line}{brackets[1]}"
    rows = [""]
    for text in texts:
        if rows[-1] and len(rows[-1]) + len(text) > _LINE - 4 - indent:
            rows.append("")
        rows[-1] += f"{text}, "
    inner = "".join(f"{' ' * (indent + 4)}{row.rstrip()}\n" for row in rows)
    return f"{brackets[0]}\n{inner}{' ' * indent}{brackets[1]}"


def _entries(mapping: Mapping[str, object]) -> list[str]:
    return [f"{literal(key)}: {value}" for key, value in mapping.items()]


def _docstring(text: str) -> str:
    """Write any text as a docstring that holds exactly that text."""
    escaped = "".join(
        c if c == "\n" or (c.isprintable() and c != "\\") else ascii(c)[1:-1] for c in text
    ).replace('"""', r"\"\"\"")
    return f'"""{escaped}\n"""' if "\n" in text or text.endswith('"') else f'"""{escaped}"""'


TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("modelc.codegen"),
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    keep_trailing_newline=True,
)
TEMPLATES.filters.update(listed=_listed, literal=literal, entries=_entries, docstring=_docstring)
