"""The documents of a model's results, in a paper's order, as a web page and as LaTeX."""

import gc
import sys
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from modelc.arguments import as_float
from modelc.document import Gap, Line, as_text
from modelc.errors import UsageError, warn
from modelc.files import PathLike, check_writable, refuse_overwriting, write_text
from modelc.fitting.result import Fit
from modelc.plotting import save_figure
from modelc.reporting.sections import Chapter, compose
from modelc.reporting.writing import as_html, as_latex, check_includable, figure_files, seen_from
from modelc.spec import Model
from modelc.spec.model import model_of

MAX_ORDERS = 7


def report(
    model: Any,
    path: PathLike,
    *,
    latex: PathLike | None = None,
    figures: PathLike | None = None,
    orders: Sequence[float] = (),
    fit: Any = None,
    parameters: Any = None,
    initial: Any = None,
) -> None:
    """Write a paper on a model as one web page. A part that fails is left out, with a warning.

    Args:
        model: A Model, a module that `build` made from one, or several by name.
        path: The page.
        latex: A file for a manuscript in LaTeX.
        figures: A folder for a PDF of each figure, which the manuscript includes.
        orders: The orders to compare. By default they are chosen around the model's own.
        fit: A result of `modelc.fit`, to include.
        parameters, initial: New values, by name.
    """
    named = model if isinstance(model, Mapping) else {Path(path).stem: model}
    originals = {str(name): model_of(given, "report") for name, given in named.items()}
    models = {name: model_of(x, "report", parameters, initial) for name, x in originals.items()}
    if not isinstance(fit, Fit | None):
        raise UsageError(f"fit must be what modelc.fit returns, not a {type(fit).__name__}.")
    files = ReportFiles(Path(path), *(None if x is None else Path(x) for x in (latex, figures)))
    files.check(models, orders)
    files.write(Path(path).stem, models, originals, orders, fit)


class ReportFiles(NamedTuple):
    """Where a report goes."""

    page: Path
    latex: Path | None
    figures: Path | None

    @property
    def _included(self) -> Path | None:
        return seen_from(self.latex, self.figures) if self.latex and self.figures else None

    def check(self, names: Iterable[str], orders: Sequence[float]) -> None:
        """Refuse before the work starts. A Python file may be a spec that this one imports."""
        if len(orders) > MAX_ORDERS or not all(0 < as_float(order) <= 2 for order in orders):
            raise UsageError(f"--orders: give up to {MAX_ORDERS} numbers above 0 and at most 2.")
        for file in filter(None, (self.page, self.latex)):
            if file.is_dir() or file.suffix.lower() == ".py":
                raise UsageError(f"Cannot write {file}: name a file that ends in .html or .tex.")
        if self.figures and self.figures.is_file():
            raise UsageError(f"--figures {self.figures}: that is a file. Name a folder.")
        refuse_overwriting([], *self)
        for file in filter(None, (*self[:2], self.figures and self.figures / "figure.pdf")):
            check_writable(file)
        if included := self._included:
            for name in names:
                check_includable(included / name)

    def write(
        self,
        title: str,
        models: Mapping[str, Model],
        originals: Mapping[str, Model],
        orders: Sequence[float],
        fit: Any,
    ) -> None:
        """Write a chapter on each model. `originals` are the models before values were set."""
        chapters: list[Chapter] = []
        with _while_drawing():
            for name, model in models.items():
                if len(models) > 1 and sys.stderr.isatty():
                    print(f"{name} ({len(chapters) + 1} of {len(models)})", file=sys.stderr)
                original = None if originals[name] is model else originals[name]
                chapters.append(compose(name, model, list(orders), original, fit))
            write_text(self.page, as_html(title, chapters))
            pictures = figure_files(chapters, self.figures) if self.figures else {}
            for path, picture in pictures.items():
                save_figure(picture.figure, path)
            if self.latex:
                write_text(self.latex, as_latex(title, chapters, self._included))
        for chapter in chapters:
            for gap in (x for x in (*chapter.summary, *chapter.blocks) if isinstance(x, Gap)):
                warn(as_text([Line(f"{chapter.name}: {gap.text}")], 10**6), stacklevel=3)


@contextmanager
def _while_drawing() -> Iterator[None]:
    """Collect garbage rarely: figures leave little, and the search would add a tenth in time."""
    thresholds = gc.get_threshold()
    gc.set_threshold(100_000)
    warnings.filterwarnings("ignore", "Glyph .* missing")  # A browser has more letters.
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)
