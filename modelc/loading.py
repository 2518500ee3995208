"""Loading the models of a file, which is a spec or SBML."""

from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from modelc.errors import optional_module
from modelc.files import PathLike
from modelc.spec import Model, loading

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
