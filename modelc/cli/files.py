"""The commands that write a spec, a module or SBML: `new`, `build` and `export`."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from modelc.cli.options import (
    File,
    Settings,
    Spec,
    Specs,
    Suffix,
    Text,
    chosen_model,
    chosen_models,
    option,
)
from modelc.cli.output import show
from modelc.document import Line
from modelc.document.wording import counted
from modelc.errors import UsageError, unknown_name
from modelc.files import refuse_overwriting, write_text

if TYPE_CHECKING:
    from modelc.spec import Model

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


def new(
    name: Annotated[str, typer.Argument(metavar="NAME", help="The spec's name or path.")],
    origin: Annotated[
        Text, option("MODEL", "An SBML file, or a shipped spec's name.", "--from")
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


def build(
    specs: Specs,
    output: Annotated[Path, option("DIR", "Where the modules go.", "--output", "-o")] = Path(
        "generated"
    ),
    check: Annotated[
        bool, option(None, "Write nothing; exit with 1 if a module is out of date.", "--check")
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
    from modelc.analysis.subjects import headlines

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
    def line(noun: str, items: list[str]) -> str:
        listed = ", ".join(items if len(items) <= 12 else [*items[:5], "...", items[-1]])
        return f"{counted(len(items), noun)}: {listed}"

    operators = [f"{type(op).__name__}({op.order})" for op in dict.fromkeys(model.operators)]
    parts = {
        "state": [state.name for state in model.states],
        "operator": operators,
        "parameter": [symbol.name for symbol in model.parameters],
        "delay": [str(delay) for delay in model.delays],
        "output": list(model.outputs),
    }
    return [line(noun, items) for noun, items in parts.items() if items]


def export(
    spec: Spec,
    output: Annotated[
        File, option("FILE", "The file. By default, MODEL.xml.", "--output", "-o")
    ] = None,
    settings: Settings = None,
    suffix: Suffix = None,
) -> None:
    """Write a model as SBML, for other simulators.

    Other tools solve it at order 1. modelc reads back the whole model, with its operators.

    Examples:
      modelc export flu.py -o flu.xml
    """
    from modelc.loading import write_sbml

    name, model = chosen_model(spec, suffix, settings)
    file = output or Path(f"{name}.xml")
    refuse_overwriting([spec], file)
    if output is None and file.exists():
        raise UsageError(f"{file} exists already. To replace it, name it with -o.")
    show(map(Line, [*write_sbml(model, file, name), f"wrote {file}"]))
