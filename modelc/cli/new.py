"""`modelc new`."""

from pathlib import Path
from typing import Annotated

import typer

from modelc.cli.starters import create_spec
from modelc.errors import UsageError


def new(
    name: Annotated[str, typer.Argument(metavar="NAME", help="The spec's name or path.")],
    origin: Annotated[
        str | None,
        typer.Option("--from", metavar="MODEL", help="An SBML file, or a shipped spec's name."),
    ] = None,
) -> None:
    """Write a commented starter spec, or one from an SBML file.

    Examples:
      modelc new flu
      modelc new vaccines --from vaccination
      modelc new published --from seir.xml
    """
    file = Path(name if name.endswith(".py") else f"{name}.py")
    if not Path(name.removesuffix(".py")).name.strip(" .") or name.endswith(("/", "\\")):
        raise UsageError(f"{name!r} is no name for a spec. Try: modelc new mine")
    if name == file.stem and Path("specs").is_dir():
        file = "specs" / file
    for written in create_spec(file, origin):
        print(f"wrote {written}")
    quote = '"' if " " in str(file) else ""
    print(f"Edit it, then: modelc run {quote}{file}{quote} --plot plot.png")
