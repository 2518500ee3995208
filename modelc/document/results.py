"""What a result gains by describing itself, and the one way to JSON."""

import dataclasses
import json
import math
from collections.abc import Iterable, Mapping
from typing import Any

from modelc.arguments import name_of
from modelc.document.blocks import Block
from modelc.document.text import as_markdown, as_text


class Described:
    """A result that has a document, and so prints and shows itself in a notebook."""

    def document(self) -> Iterable[Block]:
        """Return all that is said of the result, wherever it is shown."""
        raise NotImplementedError

    def __str__(self) -> str:
        return as_text(self.document())

    def _repr_markdown_(self) -> str:
        return as_markdown(self.document())


class Record(Described):
    """A dataclass that also has a form in JSON."""

    def to_dict(self) -> dict[str, Any]:
        """Return the record as data that strict JSON can hold."""
        return _fields(self)


def as_json(value: Any) -> str:
    """Write records, or mappings and lists of them, as strict JSON."""
    return json.dumps(plain(value), indent=2, allow_nan=False)


def plain(value: Any) -> Any:
    """Turn expressions into text, complex numbers into pairs, and infinity and NaN into None."""
    if isinstance(value, Record):
        return value.to_dict()
    if dataclasses.is_dataclass(value):
        return _fields(value)
    if isinstance(value, Mapping):
        return {name_of(key): plain(entry) for key, entry in value.items()}
    if isinstance(value, tuple | list):
        return [plain(entry) for entry in value]
    if hasattr(value, "tolist"):  # numpy's arrays and scalars, and sympy's matrices.
        return plain(value.tolist())
    if hasattr(value, "free_symbols"):
        from modelc.document.formulas import stored

        return stored(value)
    if isinstance(value, complex):
        return [plain(value.real), plain(value.imag)]
    if isinstance(value, float):
        return value + 0.0 if math.isfinite(value) else None
    return str(value) if isinstance(value, str) else value


def _fields(record: Any) -> dict[str, Any]:
    """Leave out the private fields, and those with `metadata={"json": False}`."""
    kept = (f.name for f in dataclasses.fields(record) if f.metadata.get("json", True))
    return {name: plain(getattr(record, name)) for name in kept if not name.startswith("_")}
