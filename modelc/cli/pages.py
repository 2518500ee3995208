"""The commands that make a page: `explore` and `report`."""

import gc
import os
import sys
import warnings
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from modelc.arguments import read_number
from modelc.cli.fit import reading_options
from modelc.cli.options import (
    Settings,
    Spec,
    Suffix,
    chosen_model,
    chosen_models,
    read_setting,
    refuse_overwriting,
    with_settings,
)
from modelc.cli.output import check_outputs
from modelc.document import Gap, Line, as_text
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
    from modelc.explorer.explored_model import Subject, read_data
    from modelc.explorer.server import Explorer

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


MAX_ORDERS = 7


def report(
    context: typer.Context,
    spec: Spec,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE", help="The page. By default NAME.html."),
    ] = None,
    latex: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also write a manuscript in LaTeX.")
    ] = None,
    figures: Annotated[
        Path | None,
        typer.Option(metavar="FOLDER", help="Also write each figure as a PDF, for the manuscript."),
    ] = None,
    orders: Annotated[
        str | None, typer.Option(metavar="A,B,...", help="The orders to compare.")
    ] = None,
    data: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="Include a fit. Add --free, --observe and any option of `fit`."
        ),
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
    compared = _read_orders(orders)
    models = chosen_models(spec, model, settings)
    originals = chosen_models(spec, model) if settings else {}
    title = spec.stem if model is None else next(iter(models))
    page = output or Path(f"{title}.html")
    refuse_overwriting([spec, *filter(None, [data])], page, latex, figures)
    _check_outputs(page, latex, figures)

    # Figures make many objects, which all stay. Looking for garbage would take a tenth of the time.
    context.call_on_close(partial(gc.set_threshold, *gc.get_threshold()))
    gc.set_threshold(100_000)

    from modelc.files import write_text
    from modelc.plotting import save_figure
    from modelc.reporting import Chapter, as_html, as_latex, compose, figure_files
    from modelc.reporting.writing import check_includable, seen_from

    included = seen_from(latex, figures) if latex and figures else None
    if included:
        for name in models:
            check_includable(included / name)
    fit = None if data is None else _fit(context, spec, data, model, settings)
    warnings.filterwarnings("ignore", "Glyph .* missing")  # A browser has more letters.
    chapters: list[Chapter] = []
    for name, chosen in models.items():
        if len(models) > 1 and sys.stderr.isatty():
            print(f"{name} ({len(chapters) + 1} of {len(models)})", file=sys.stderr)
        chapters.append(compose(name, chosen, compared, originals.get(name), fit))
    write_text(page, as_html(title, chapters))
    for path, picture in figure_files(chapters, figures).items() if figures else ():
        save_figure(picture.figure, path)
    if latex:
        write_text(latex, as_latex(title, chapters, included))
    for chapter in chapters:
        for gap in (x for x in (*chapter.summary, *chapter.blocks) if isinstance(x, Gap)):
            print(as_text([Line(f"warning: {chapter.name}: {gap.text}")], 10**6), file=sys.stderr)
    for written in filter(None, (page, latex, figures)):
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


def _read_orders(text: str | None) -> list[float]:
    orders = [] if text is None else [read_number(word, "--orders") for word in text.split(",")]
    if len(orders) > MAX_ORDERS or not all(0 < order <= 2 for order in orders):
        raise UsageError(f"--orders: give up to {MAX_ORDERS} numbers above 0 and at most 2.")
    return orders


def _check_outputs(page: Path, latex: Path | None, figures: Path | None) -> None:
    """Refuse before the work starts. A Python file may be a spec that this one imports."""
    for file in filter(None, (page, latex)):
        if file.is_dir() or file.suffix.lower() == ".py":
            raise UsageError(f"Cannot write {file}: name a file that ends in .html or .tex.")
    if figures and figures.is_file():
        raise UsageError(f"--figures {figures}: that is a file. Name a folder.")
    check_outputs(page, latex, figures and figures / "figure.pdf")
