"""Loading the models of a file, which is a spec or SBML, and exporting a model."""

from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from modelc.errors import UsageError, optional_module
from modelc.files import PathLike, check_writable, write_text
from modelc.spec import Model, loading
from modelc.spec.model import model_of

if TYPE_CHECKING:
    from modelc.sbml.translating import Draft


def load(path: PathLike) -> dict[str, Model]:
    """Return the models of a spec or of an SBML file, keyed by the names of their modules.

    A spec is Python, so loading it runs it. Load only specs that you trust. An SBML file is data,
    and nothing in it is run. Reading one needs the extra [sbml].
    """
    file = Path(path)
    if is_sbml(file):
        return {loading.module_name(file): read_sbml(file).model()}
    return loading.load(file)


def export(model: Any, path: PathLike, *, parameters: Any = None, initial: Any = None) -> list[str]:
    """Write a model as SBML, and return remarks on how other tools will differ from modelc.

    Args:
        model: A Model, or a module that `build` made from one.
        parameters, initial: New values, by name.
    """
    return write_sbml(model_of(model, "export", parameters, initial), Path(path), Path(path).stem)


def write_sbml(model: Model, file: Path, name: str) -> list[str]:
    """Do as `export`, and give the model this name in the file."""
    need_libsbml()
    from modelc.sbml import exporting

    if file.suffix == ".py":
        raise UsageError(f"{file} is named as a spec is. Choose a name that ends in .xml.")
    check_writable(file)
    text, remarks = exporting.export(model, name)
    write_text(file, text)
    return remarks


def is_sbml(file: Path) -> bool:
    """Whether a file is named as SBML is, or starts as XML does. No such file is ever run."""
    if file.suffix != ".py" and {".xml", ".sbml", ".omex"} & set(map(str.lower, file.suffixes)):
        return True
    with suppress(OSError):
        if file.is_file():  # A pipe can be read only once.
            with file.open("rb") as stream:
                return stream.read(1000).lstrip(b"\xef\xbb\xbf\xfe\xff\0 \t\r\n").startswith(b"<")
    return False


def need_libsbml() -> None:
    """Say what to install, if libsbml is missing."""
    optional_module("libsbml", "sbml", package="python-libsbml")


def read_sbml(file: Path) -> "Draft":
    """Read an SBML file into the draft of a model."""
    need_libsbml()
    from modelc.sbml.translating import read_draft

    return read_draft(file)
