"""The commands that make a page: `explore` and `report`."""

import os
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from modelc.arguments import read_number
from modelc.cli.fit import reading_options
from modelc.cli.options import (
    File,
    Settings,
    Spec,
    Suffix,
    Text,
    Texts,
    chosen_model,
    chosen_models,
    option,
    read_settings,
    with_settings,
)
from modelc.errors import UsageError, optional_module
from modelc.files import refuse_overwriting


def explore(
    context: typer.Context,
    spec: Spec,
    settings: Settings = None,
    suffix: Suffix = None,
    data: Annotated[
        File, option("FILE", "Draw these data. Takes the reading options of `fit`.")
    ] = None,
    observe: Annotated[
        Texts, option("COLUMN=NAME", "A column, and the state or output it measures.")
    ] = None,
    port: Annotated[
        int, option("N", "Default: a free one.", min=0, max=65535, show_default=False)
    ] = 0,
    no_browser: Annotated[bool, option(None, "Only print the address.", "--no-browser")] = False,
) -> None:
    """Open a page with sliders for the model's values.

    Examples:
      modelc explore flu.py
      modelc explore flu.py --data cases.csv --observe ill=I --set beta=0.6
    """
    reading = _reading(context, data, observe)
    optional_module("bokeh", "explore")
    import webbrowser

    from modelc.codegen import build
    from modelc.explorer.explored_model import ExploredModel, read_data
    from modelc.explorer.server import Explorer

    name, model = chosen_model(spec, suffix)
    with_settings(settings, model)  # It refuses what `run` would.
    given, initial = model._names.split(model._names.read(read_settings(settings), "--set"))
    module, picking = build(model), [] if suffix is None else ["--model", suffix]
    subject = ExploredModel(
        module, given, initial, read_data(module, data, **reading), name, picking
    )
    with Explorer(subject, port) as explorer:
        print(f"Exploring {name} at {explorer.url}\nPress Ctrl-C to stop.", flush=True)
        if not no_browser:
            webbrowser.open(explorer.url)
        explorer.wait()
    if not explorer._rests(0.5):  # The compiler cannot be interrupted, nor Python end around it.
        sys.stdout.flush()
        os._exit(0)


def _reading(
    context: typer.Context, data: Path | None, observe: list[str] | None
) -> dict[str, Any]:
    """Let `modelc fit` parse the options that say how to read the data."""
    if data is None:
        if context.args:
            raise UsageError(f"Unknown argument {context.args[0]}. Reading options need --data.")
        if observe:
            raise UsageError("--observe needs --data FILE.")
        return {"observe": None}
    if not observe:
        raise UsageError("--data needs --observe COLUMN=NAME, to say what a column measures.")
    root: Any = context.find_root()
    command = root.command.get_command(root, "fit")
    required = ["--free=", *(f"--observe={pair}" for pair in observe), "--", "SPEC", "DATA"]
    given, plain = (
        command.make_context("fit", [*extra, *required], root).params
        for extra in (context.args, ())
    )
    reading = reading_options(given)
    for flag in command.params:
        if flag.name not in reading and given[flag.name] != plain[flag.name]:
            raise UsageError(f"{flag.opts[0]} belongs to `modelc fit`. Here data are only drawn.")
    return reading


def report(
    context: typer.Context,
    spec: Spec,
    output: Annotated[
        File, option("FILE", "The page. By default NAME.html.", "--output", "-o")
    ] = None,
    latex: Annotated[File, option("FILE", "Also write a manuscript in LaTeX.")] = None,
    figures: Annotated[
        File, option("FOLDER", "Also write each figure as a PDF, for the manuscript.")
    ] = None,
    orders: Annotated[Text, option("A,B,...", "The orders to compare.")] = None,
    data: Annotated[
        File, option("FILE", "Include a fit. Add --free, --observe and any option of `fit`.")
    ] = None,
    model: Suffix = None,
    settings: Settings = None,
) -> None:
    """Write a paper on a model, as a web page or in LaTeX.

    Examples:
      modelc report flu.py -o flu.html
      modelc report flu.py --latex flu.tex --figures figures
      modelc report flu.py --data cases.csv --free beta,alpha --observe ill=I
    """
    if context.args and data is None:
        raise UsageError(f"Unknown argument {context.args[0]}. The options of a fit need --data.")
    from modelc.reporting import ReportFiles

    compared = [] if orders is None else [read_number(x, "--orders") for x in orders.split(",")]
    originals = chosen_models(spec, model)
    models = {name: with_settings(settings, original) for name, original in originals.items()}
    title = spec.stem if model is None else next(iter(models))
    files = ReportFiles(output or Path(f"{title}.html"), latex, figures)
    refuse_overwriting([spec, *filter(None, [data])], *files)
    files.check(models, compared)
    fit = None if data is None else _fit(context, spec, data, model, settings)
    files.write(title, models, originals, compared, fit)
    for written in filter(None, files):
        print(written)


def _fit(
    context: typer.Context, spec: Path, data: Path, suffix: str | None, settings: list[str] | None
) -> Any:
    """Let `modelc fit` read the options that are its own, and hand back its result."""
    shared = [f"--set={setting}" for setting in settings or ()]
    shared += [] if suffix is None else [f"--model={suffix}"]
    root: Any = context.find_root()
    command = root.command.get_command(root, "fit")
    arguments = [*context.args, *shared, "--", str(spec), str(data)]
    with command.make_context("fit", arguments, root, obj="report") as fitting:
        if fitting.params["plot"] or fitting.params["as_json"]:
            raise UsageError("--plot and --json belong to `modelc fit`.")
        return command.invoke(fitting)
