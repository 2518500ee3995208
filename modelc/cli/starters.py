"""The specs that `modelc new` starts from."""

import re
from pathlib import Path

from modelc.errors import UsageError, unknown_name
from modelc.files import write_text

_HERE = Path(__file__).parent


def create_spec(file: Path, origin: str | None) -> list[Path]:
    """Write a new spec, with the shipped specs that it imports, and return the files written."""
    texts = {file: (_HERE / "starter.py.txt").read_text("utf-8")}
    if origin is not None and (text := _from_sbml(Path(origin))):
        texts[file] = text
    elif origin is not None:
        shipped = _shipped()
        if (origin := origin.removesuffix(".py")) not in shipped:
            raise unknown_name("shipped spec", origin, shipped)
        texts[file] = shipped[origin]
        for name in re.findall(r"^(?:from|import) (\w+)", texts[file], re.MULTILINE):
            if name == file.stem and name in shipped:
                raise UsageError(f"{origin} imports the spec {name}, so choose another name.")
            if name in shipped and not file.with_stem(name).exists():
                texts[file.with_stem(name)] = shipped[name]
    if file.exists():
        raise UsageError(f"{file} exists already. Choose another name.")
    for path, text in texts.items():
        write_text(path, text)
    return list(texts)


def _from_sbml(file: Path) -> str | None:
    from modelc.loading import is_sbml, read_sbml

    if not is_sbml(file):
        return None
    draft = read_sbml(file)
    from modelc.sbml.source import spec_source

    draft.model()  # A fault is reported at its line in the file, and no spec is written.
    return spec_source(draft)


def _shipped() -> dict[str, str]:
    installed = _HERE.parent / "shipped"
    folder = installed if installed.is_dir() else _HERE.parent.parent / "specs"  # In a checkout.
    return {file.stem: file.read_text("utf-8") for file in sorted(folder.glob("*.py"))}
