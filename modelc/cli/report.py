"""`modelc report`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from modelc.cli.options import (
    Settings,
    Spec,
    Suffix,
    chosen_models,
    read_number,
    refuse_overwriting,
)
from modelc.errors import UsageError

MAX_ORDERS = 7


def report(
    spec: Spec,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE", help="The page. By default NAME.html."),
    ] = None,
    latex: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also write the equations and tables.")
    ] = None,
    figures: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="Also write each figure as a PDF.")
    ] = None,
    orders: Annotated[
        str | None, typer.Option(metavar="A,B,...", help="The orders to compare.")
    ] = None,
    model: Suffix = None,
    settings: Settings = None,
) -> None:
    """Write a page with the equations, analysis, claims and plots."""
    compared = _read_orders(orders)
    models = chosen_models(spec, model, settings)
    originals = chosen_models(spec, model) if settings else {}
    title = spec.stem if model is None else next(iter(models))
    page = output or Path(f"{title}.html")
    refuse_overwriting([spec], page, latex, figures)
    _check_outputs(page, latex, figures)

    from modelc.files import write_text
    from modelc.report import as_html, as_latex, compose, save_figures
    from modelc.report.blocks import Chapter, Gap

    chapters: list[Chapter] = []
    for name, chosen in models.items():
        if len(models) > 1 and sys.stderr.isatty():
            print(f"{name} ({len(chapters) + 1} of {len(models)})", file=sys.stderr)
        chapters.append(compose(name, chosen, compared, originals.get(name)))
        for gap in (block for block in chapters[-1].blocks if isinstance(block, Gap)):
            text = "".join(c if c.isprintable() else " " for c in gap.text)
            print(f"warning: {name}: {text}", file=sys.stderr)
    for path, render in ((page, as_html), (latex, as_latex)):
        if path:
            write_text(path, render(title, chapters))
            print(path)
    if figures:
        save_figures(chapters, figures)
        print(figures)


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
