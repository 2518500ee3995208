"""Importing a generated module from its source, through a cache folder."""

import hashlib
import os
import sys
import threading
from contextlib import suppress
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

from modelc.errors import UsageError
from modelc.files import write_text

_lock = threading.Lock()


def cache_folder() -> Path:
    """Return the folder that MODELC_CACHE names, or else the user's cache folder."""
    from platformdirs import user_cache_path

    return Path(os.environ.get("MODELC_CACHE") or user_cache_path("modelc", appauthor=False))


def import_source(source: str) -> ModuleType:
    """Return the module with this source. It is named by its content, so it is never stale.

    What runs is `source` itself. The file is there for numba's cache and for tracebacks, and a
    folder that cannot be written to costs only the time to compile again.
    """
    name = f"modelc_{hashlib.sha256(source.encode()).hexdigest()[:20]}"
    with _lock:
        if name not in sys.modules:
            file = cache_folder() / f"{name}.py"
            with suppress(UsageError, OSError):
                if not file.is_file() or file.read_bytes() != source.encode():
                    write_text(file, source)
            module = ModuleType(name)
            vars(module).update(__file__=str(file), __source__=source)
            exec(compile(source, str(file), "exec", dont_inherit=True), vars(module))
            sys.modules[name] = module
        return sys.modules[name]


class Origin(NamedTuple):
    """The source that defines a name, by which another process can make the same object."""

    source: str | None
    name: str

    @classmethod
    def of(cls, function: Any) -> "Origin":
        """Read the source of a function's module now: its file may be rebuilt later."""
        names = function.__globals__
        if "__source__" not in names:
            with suppress(OSError, KeyError, UnicodeError):
                names["__source__"] = Path(names["__file__"]).read_text("utf-8")
        return cls(names.get("__source__"), function.__name__)

    def fetch(self) -> Any:
        """Import the source, and return the object."""
        if self.source is None:
            raise UsageError("A module whose source cannot be read cannot go to another process.")
        return getattr(import_source(self.source), self.name)
