"""A figure as a small image that a page can hold."""

import base64
import io

import numpy as np
from PIL import Image

from modelc.plotting import Figure, Text, drawing, draws, is_dense

MAX_VECTOR_BYTES = 90_000
_DPI = 180


@draws
def data_uri(figure: Figure) -> str:
    """Render as SVG, or as a PNG with a small palette if the curves are too intricate for that."""
    image = None if _is_intricate(figure) else _vector(figure)
    if image:  # It is laid out now. Doing that again would be most of the time of a PNG or a PDF.
        figure.set_layout_engine(None)
    if image and len(image) <= MAX_VECTOR_BYTES:
        return f"data:image/svg+xml;base64,{base64.b64encode(image).decode()}"
    pixels, small = io.BytesIO(), io.BytesIO()
    figure.savefig(pixels, format="png", dpi=_DPI, pil_kwargs={"compress_level": 0})
    Image.open(pixels).convert("RGB").quantize(192, Image.Quantize.MAXCOVERAGE).save(small, "png")
    return f"data:image/png;base64,{base64.b64encode(small.getvalue()).decode()}"


def _is_intricate(figure: Figure) -> bool:
    """Foresee, in the plain cases, that an SVG would be too large."""
    curves = (np.asarray(line.get_xydata()) for axes in figure.axes for line in axes.lines)
    return any(len(points) > 1000 and is_dense(points[:, 1]) for points in curves)


def _vector(figure: Figure) -> bytes:
    image = io.BytesIO()
    foreign = any(max(label.get_text(), default="") > "\u2fff" for label in figure.findobj(Text))
    letters = "none" if foreign else "path"  # The browser may have letters that matplotlib lacks.
    with drawing({"svg.hashsalt": "modelc", "svg.fonttype": letters, "svg.image_inline": True}):
        figure.savefig(image, format="svg", dpi=_DPI, metadata={"Date": None, "Creator": None})
    return image.getvalue()
