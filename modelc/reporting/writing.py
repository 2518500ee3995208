"""A report as one HTML file that needs nothing else, and as a manuscript for pdflatex."""

import base64
import os
import re
from collections.abc import Iterator, Sequence
from importlib.resources import files
from pathlib import Path
from typing import Any

import jinja2
from markupsafe import Markup

import modelc
from modelc.document import Heading, Notation, Picture
from modelc.document.html import Html
from modelc.document.latex import PACKAGES, Latex
from modelc.errors import UsageError
from modelc.reporting.sections import Chapter


def as_html(title: str, chapters: Sequence[Chapter]) -> str:
    """Render the chapters. All text in them is escaped."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("modelc.reporting"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    font = files("modelc.reporting").joinpath("templates", "math.woff").read_bytes()
    html, (lead, own) = Html(), descriptions(chapters)
    return environment.get_template("page.html.jinja").render(
        title=title,
        description=lead,
        chapters=[_rendered(*pair, html) for pair in zip(chapters, own, strict=True)],
        font=base64.b64encode(font).decode(),
        version=modelc.__version__,
    )


def _rendered(chapter: Chapter, description: list[str], html: Html) -> dict[str, Any]:
    earlier = len(html.headings)
    summary, body = (Markup("\n".join(html.render(x))) for x in (chapter.summary, chapter.blocks))
    return {
        "name": chapter.name,
        "description": description,
        "summary": summary,
        "contents": [(anchor, Markup(title)) for anchor, title in html.headings[earlier:]],
        "body": body,
    }


def descriptions(chapters: Sequence[Chapter]) -> tuple[list[str], list[list[str]]]:
    """Return the paragraphs that stand under the title, and those that follow each summary.

    What most chapters share is given once. A lone chapter's summary follows its first paragraph.
    """
    texts = [chapter.description for chapter in chapters]
    commonest = max(texts, key=texts.count)
    shared = _paragraphs(commonest if texts.count(commonest) > 1 or len(texts) == 1 else "")
    if len(chapters) == 1:
        return shared[:1], [shared[1:]]
    return shared, [[] if own == shared else own for own in map(_paragraphs, texts)]


def _paragraphs(text: str) -> list[str]:
    """Split text at its blank lines."""
    return [paragraph.strip() for paragraph in re.split(r"\n\s*\n", text) if paragraph.strip()]


_PREAMBLE = rf"""\documentclass{{article}}
\usepackage[T1]{{fontenc}}
\IfFileExists{{lmodern.sty}}{{\usepackage{{lmodern}}}}{{}}
\usepackage[a4paper,margin=25mm]{{geometry}}
% The blocks below need these packages, and no macros.
\usepackage{{{PACKAGES}}}
\setcounter{{MaxMatrixCols}}{{24}}
\setlength{{\parindent}}{{0pt}}
\setlength{{\parskip}}{{4pt}}
\setlength{{\lineskip}}{{3pt}}
\allowdisplaybreaks
\raggedbottom"""


def figure_files(chapters: Sequence[Chapter], folder: Path) -> dict[Path, Picture]:
    """Give each picture the name MODEL-KIND.pdf, with a number if its kind comes again."""
    files: dict[Path, Picture] = {}
    for chapter in chapters:
        pictures = [block for block in chapter.blocks if isinstance(block, Picture)]
        for place, picture in enumerate(pictures):
            earlier = sum(other.name == picture.name for other in pictures[:place])
            suffix = f"-{earlier + 1}" if earlier else ""
            files[folder / f"{chapter.name}-{picture.name}{suffix}.pdf"] = picture
    return files


def seen_from(manuscript: Path, folder: Path) -> Path:
    """Return the path by which a manuscript names a folder of figures."""
    try:
        return Path(os.path.relpath(folder.resolve(), manuscript.resolve().parent))
    except ValueError:  # They are on different drives.
        return folder.resolve()


def check_includable(path: Path) -> None:
    """Refuse a path that LaTeX would read as commands."""
    text = path.as_posix()
    if set(text) & set('%#{}\\"^$') or not text.isprintable() or "  " in text:
        raise UsageError(f"LaTeX cannot include {text!r}. Use letters, digits and - in its name.")


def as_latex(title: str, chapters: Sequence[Chapter], figures: Path | None = None) -> str:
    """Render the chapters. With the folder of their `figures`, those are included."""
    files = figure_files(chapters, figures) if figures else {}
    for path in files:
        check_includable(path)
    latex = Latex({id(picture): path.as_posix() for path, picture in files.items()})
    lead, own = descriptions(chapters)
    opening = rf"\title{{{latex.words(title)}}}\author{{}}\date{{}}"
    parts = [_PREAMBLE, opening, "\\begin{document}\n\\maketitle\n\\raggedright"]
    parts += map(latex.words, lead)
    for place, chapter in enumerate(chapters):
        if len(chapters) > 1:
            restart = "\\clearpage\\setcounter{section}{0}\n" if place else ""
            parts.append(restart + latex.heading(Heading(chapter.name, 0)))
        parts += _chapter(chapter, own[place], latex)
    return "\n\n".join([*parts, "\\end{document}\n"])


def _chapter(chapter: Chapter, description: Sequence[str], latex: Latex) -> Iterator[str]:
    body = [x for x in chapter.blocks if not isinstance(x, Picture) or id(x) in latex.files]
    if chapter.summary:
        yield r"\subsection*{Summary}"
        yield from latex.render(chapter.summary)
    titles = [x for x in body if isinstance(x, Heading) and x.level == 1]
    for title in titles[:]:  # A section that had only figures may now be empty.
        following = [x for x in body[body.index(title) + 1 :] if not isinstance(x, Notation)]
        if not following or following[0] in titles:
            body.remove(title)
            titles.remove(title)
    if len(titles) > 1:
        entries = (f"{i}~{latex.inline(x.title)}" for i, x in enumerate(titles, 1))
        yield "\\subsection*{Contents}\n" + "\\quad\n".join(entries)
    yield from (rf"\medskip {latex.words(paragraph)}" for paragraph in description)
    yield from latex.render(body)
