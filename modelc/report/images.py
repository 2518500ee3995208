"""Figures made ready for a page: names set as mathematics, and images that are small."""

import base64
import functools
import io
import re
import warnings
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from matplotlib import rc_context
from matplotlib.figure import Figure
from matplotlib.mathtext import MathTextParser
from PIL import Image

from modelc.plotting import plain, save_figure
from modelc.report.blocks import Chapter, Picture
from modelc.spec import Model
from modelc.spec.typesetting import latex_name

MAX_VECTOR_BYTES = 90_000
_DPI = 180


def picture(model: Model, name: str, figure: Figure, *caption: Any) -> Picture:
    """Typeset the model's names in `figure`, and render it."""
    names = ["t", *model.outputs, *(x.name for x in (*model.states, *model.parameters))]
    _typeset_names(figure, names)
    return Picture(name, caption, figure, _data_uri(figure))


def _typeset_names(figure: Figure, names: Iterable[str]) -> None:
    written = {plain(name): name for name in names}
    choices = "|".join(map(re.escape, sorted(written, key=len, reverse=True)))
    pattern = re.compile(rf"(?<![\w\\])(?:{choices})(?!\w)")

    def typeset(text: str) -> str:
        return pattern.sub(lambda found: _mathtext(written[found[0]]), text)

    for label in _labels(figure):
        label.set_text(typeset(label.get_text()))
    for axes in figure.axes:
        if axes.yaxis_inverted():  # A bar chart, whose ticks are names.
            ticks = [typeset(tick.get_text()) for tick in axes.get_yticklabels()]
            axes.set_yticks(axes.get_yticks(), ticks)


def _labels(figure: Figure) -> Iterator[Any]:
    for legend in filter(None, [*figure.legends, *(axes.get_legend() for axes in figure.axes)]):
        yield from legend.get_texts()
    for axes in figure.axes:
        for axis in ("xaxis", "yaxis", "zaxis"):
            if hasattr(axes, axis):
                yield getattr(axes, axis).label


@functools.cache
def _mathtext(name: str) -> str:
    formula = f"${latex_name(name)}$"
    if r"\text" in formula:
        return plain(name)
    try:
        MathTextParser("path").parse(formula)
    except ValueError:
        return plain(name)
    return formula


def _data_uri(figure: Figure) -> str:
    """Render as SVG, or as a PNG with a small palette if the curves are too intricate for that."""
    kind, image = "svg+xml", io.BytesIO()
    foreign = not all(label.get_text().isascii() for label in _labels(figure))
    letters = "none" if foreign else "path"  # The browser may have letters that matplotlib lacks.
    with rc_context({"svg.hashsalt": "modelc", "svg.fonttype": letters}):
        figure.savefig(image, format="svg", dpi=_DPI, metadata={"Date": None, "Creator": None})
    if image.tell() > MAX_VECTOR_BYTES:
        kind, image, pixels = "png", io.BytesIO(), io.BytesIO()
        figure.savefig(pixels, format="png", dpi=_DPI, pil_kwargs={"compress_level": 0})
        colours = Image.open(pixels).convert("RGB")
        colours.quantize(64, Image.Quantize.MAXCOVERAGE).save(image, "png")
    return f"data:image/{kind};base64,{base64.b64encode(image.getvalue()).decode()}"


def save_figures(chapters: Sequence[Chapter], folder: Path) -> None:
    """Write each figure as MODEL-KIND.pdf, with fonts that journals accept."""
    with rc_context({"pdf.fonttype": 42}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        for chapter in chapters:
            for block in chapter.blocks:
                if isinstance(block, Picture):
                    save_figure(block.figure, folder / f"{chapter.name}-{block.name}.pdf")
