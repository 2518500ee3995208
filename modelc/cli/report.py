"""`modelc report`."""

import gc
import sys
import warnings
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from modelc.cli.options import (
    Settings,
    Spec,
    Suffix,
    chosen_models,
    read_number,
    refuse_overwriting,
)
from modelc.cli.output import check_outputs
from modelc.document import Gap, Line, as_text
from modelc.errors import UsageError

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
    from modelc.report import Chapter, as_html, as_latex, compose, figure_files
    from modelc.report.manuscript import check_includable, seen_from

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
