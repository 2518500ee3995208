"""`modelc build`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from modelc.cli.options import Specs, Suffix, chosen_models
from modelc.errors import UsageError

if TYPE_CHECKING:
    from modelc.spec import Model


def build(
    specs: Specs,
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="DIR", help="Where the modules go.")
    ] = Path("generated"),
    check: Annotated[
        bool, typer.Option("--check", help="Write nothing; exit with 1 if a module is out of date.")
    ] = False,
    suffix: Suffix = None,
) -> None:
    """Generate a Python solver module for each model.

    Examples:
      modelc build flu.py
      modelc build flu.py --check
    """
    from modelc.codegen import check_replaceable, is_current, render, write_module

    models = _models_by_file(specs, suffix, output)
    sources = {file: render(model) for file, model in models.items()}
    stale = [file for file, source in sources.items() if not is_current(file, source)]
    if check:
        for file in sources:
            print(f"{file} is {'out of date: run modelc build' if file in stale else 'current'}")
        raise typer.Exit(1 if stale else 0)
    from modelc.analysis import headlines

    for file in stale:
        check_replaceable(file)
    for file in stale:
        write_module(file, sources[file])
    for file, model in models.items():
        print(file if file in stale else f"{file} (unchanged)")
        for line in (*_summary(model), *headlines(model)):
            print(f"  {line}")


def _models_by_file(specs: list[Path], suffix: str | None, folder: Path) -> dict[Path, "Model"]:
    models, origins = {}, dict[str, Path]()
    for spec in specs:
        for name, model in chosen_models(spec, suffix).items():
            first = origins.setdefault(name.casefold(), spec)
            if not first.samefile(spec):
                raise UsageError(f"{first} and {spec} would both build {name}.py. Rename one.")
            models[folder / f"{name}.py"] = model
    return models


def _summary(model: "Model") -> list[str]:
    def counted(noun: str, items: list[str]) -> str:
        listed = ", ".join(items if len(items) <= 12 else [*items[:5], "...", items[-1]])
        return f"{len(items)} {noun}{'' if len(items) == 1 else 's'}: {listed}"

    operators = [f"{type(op).__name__}({op.order})" for op in dict.fromkeys(model.operators)]
    parts = {
        "state": [state.name for state in model.states],
        "operator": operators,
        "parameter": [symbol.name for symbol in model.parameters],
        "delay": [str(delay) for delay in model.delays],
        "output": list(model.outputs),
    }
    return [counted(noun, items) for noun, items in parts.items() if items]
