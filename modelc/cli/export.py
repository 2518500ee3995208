"""`modelc export`."""

from pathlib import Path
from typing import Annotated

import typer

from modelc.cli.options import Settings, Spec, Suffix, chosen_model, refuse_overwriting
from modelc.cli.output import check_outputs, show
from modelc.document import Line
from modelc.errors import UsageError
from modelc.files import write_text


def export(
    spec: Spec,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE", help="The file. By default, MODEL.xml."),
    ] = None,
    settings: Settings = None,
    suffix: Suffix = None,
) -> None:
    """Write a model as SBML, for other simulators.

    Other tools solve it at order 1. modelc reads back the whole model, with its operators.

    Examples:
      modelc export flu.py -o flu.xml
    """
    from modelc.loading import need_libsbml

    need_libsbml()
    from modelc.sbml.exporting import export as as_sbml

    name, model = chosen_model(spec, suffix, settings)
    file = output or Path(f"{name}.xml")
    refuse_overwriting([spec], file)
    if file.suffix == ".py":
        raise UsageError(f"{file} is named as a spec is. Choose a name that ends in .xml.")
    if output is None and file.exists():
        raise UsageError(f"{file} exists already. To replace it, name it with -o.")
    check_outputs(file)
    text, remarks = as_sbml(model, name)
    show(map(Line, remarks), files=[(file, lambda path: write_text(path, text))])
