"""`modelc explore`."""

import os
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from modelc.cli.fit import reading_options
from modelc.cli.options import Settings, Spec, Suffix, chosen_model, read_setting, with_settings
from modelc.errors import UsageError, optional_module


def explore(
    context: typer.Context,
    spec: Spec,
    settings: Settings = None,
    suffix: Suffix = None,
    data: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Draw these data. Takes the reading options of `fit`."),
    ] = None,
    observe: Annotated[
        list[str] | None,
        typer.Option(metavar="COLUMN=NAME", help="A column, and the state or output it measures."),
    ] = None,
    port: Annotated[
        int,
        typer.Option(
            min=0, max=65535, metavar="N", show_default=False, help="Default: a free one."
        ),
    ] = 0,
    no_browser: Annotated[
        bool, typer.Option("--no-browser", help="Only print the address.")
    ] = False,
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
    from modelc.explorer.server import Explorer
    from modelc.explorer.subject import Subject, read_data

    name, model = chosen_model(spec, suffix)
    with_settings(settings or [], model)  # It refuses what `run` would.
    given = dict(map(read_setting, settings or ()))
    initial = {state: given.pop(state) for state in list(given) if state in model.initial}
    module, picking = build(model), [] if suffix is None else ["--model", suffix]
    subject = Subject(module, given, initial, read_data(module, data, **reading), name, picking)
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
    for option in command.params:
        if option.name not in reading and given[option.name] != plain[option.name]:
            raise UsageError(f"{option.opts[0]} belongs to `modelc fit`. Here data are only drawn.")
    return reading
