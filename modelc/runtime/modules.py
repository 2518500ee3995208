"""Importing a generated module from its source, through a cache folder."""

import hashlib
import os
import re
import sys
import threading
import time
from collections import defaultdict
from contextlib import suppress
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

from modelc.errors import UsageError
from modelc.files import write_text

MOST_MODULES = 500
MOST_BYTES = 500_000_000

_OURS = re.compile(r"(modelc_[0-9a-f]{20})\.(py|.*\.nb[ic])")
_lock = threading.RLock()  # An old module imports its levels as it is imported.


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
                _keep(file, source)
            module = ModuleType(name)
            vars(module).update(__file__=str(file), __source__=source)
            exec(compile(source, str(file), "exec", dont_inherit=True), vars(module))
            sys.modules[name] = module
        return sys.modules[name]


def _keep(file: Path, source: str) -> None:
    if file.is_file() and file.read_bytes() == source.encode():
        # The time of access marks the use: some releases of numba key on that of modification.
        os.utime(file, ns=(time.time_ns(), file.stat().st_mtime_ns))
    else:
        _prune(file.parent)
        write_text(file, source)


def _prune(folder: Path) -> None:
    """Make room for one more module, by deleting those used longest ago and their machine code."""
    files: dict[str, list[Path]] = defaultdict(list)
    sizes: dict[str, int] = defaultdict(int)
    used: dict[str, float] = defaultdict(float)
    found = [*folder.glob("modelc_*"), *folder.glob("__pycache__/modelc_*")]
    if elsewhere := os.environ.get("NUMBA_CACHE_DIR"):  # numba names a folder for each of ours.
        digest = hashlib.sha1(os.fsencode(folder.absolute()), usedforsecurity=False).hexdigest()
        found += Path(elsewhere).glob(f"*_{digest}/modelc_*")
    for file in found:
        with suppress(OSError):  # Another process may be pruning too.
            if ours := _OURS.fullmatch(file.name):
                status = file.stat()
                files[ours[1]].append(file)
                sizes[ours[1]] += status.st_size
                if file.suffix == ".py":
                    used[ours[1]] = status.st_atime
    total = 0
    for rank, name in enumerate(sorted(files, key=used.__getitem__, reverse=True), 1):
        total += sizes[name]
        if rank >= MOST_MODULES or total > MOST_BYTES:
            for file in files[name]:
                with suppress(OSError):
                    file.unlink()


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
