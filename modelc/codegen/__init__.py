"""From a model to the source of its module, and from there to a file or an imported module."""

import glob
from contextlib import suppress
from importlib.util import cache_from_source
from pathlib import Path
from types import ModuleType
from typing import Any

from modelc.codegen.module import MARK, render
from modelc.errors import UsageError
from modelc.files import write_text
from modelc.limits import sympy_locked
from modelc.spec import Model as Model
from modelc.spec.model import model_of


def build(model: Any) -> ModuleType:
    """Compile a model and return its generated module, without writing to the project.

    The module knows its model, so it can stand for it in any function. The source goes to the
    user's cache folder, or to the one that MODELC_CACHE names.
    """
    from modelc.runtime.modules import import_source

    if isinstance(model, ModuleType) and hasattr(model, "_system"):
        return model
    model = model_of(model, "build")
    if "_module" not in vars(model):
        # Models that differ only in their claims or objective share their code, but not a module.
        code = import_source(sympy_locked(render)(model))
        vars(model)["_module"] = module = ModuleType(code.__name__)
        vars(module).update(vars(code), _model=model)
    return model._module


def is_current(file: Path, source: str) -> bool:
    """Whether `file` holds `source`, whatever line ends a checkout has given it."""
    return _read(file) == source


def check_replaceable(file: Path) -> None:
    """Refuse to go on if `file` exists and modelc did not generate it."""
    if file.exists() and not (_read(file) or "").startswith(MARK):
        raise UsageError(
            f"{file} exists, and modelc did not generate it. Move it, or choose a folder with -o."
        )


def write_module(file: Path, source: str) -> None:
    """Write a generated module whole, and drop what was compiled from its predecessor."""
    check_replaceable(file)
    write_text(file, source)
    # Python trusts a .pyc if the source has the same size and was written in the same second.
    cached = (file.parent / "__pycache__").glob(f"{glob.escape(file.stem)}.*")
    for stale in (*cached, Path(cache_from_source(str(file)))):
        with suppress(OSError):
            stale.unlink()


def _read(file: Path) -> str | None:
    with suppress(OSError):
        return file.read_text("utf-8-sig", errors="replace") if file.is_file() else None
    return None
