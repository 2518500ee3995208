"""A whole report, with a fit, as a page and as a manuscript."""

import re
import shutil
import subprocess

import pytest
import sympy as sp

from modelc import Model, Ordinary
from modelc.document import Picture
from modelc.plotting import new_figure, save_figure
from modelc.reporting import Chapter, as_latex, figure_files, model_section as statement
from modelc.reporting.results import Results
from tests.helpers import SPECS, invoke


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    spec = (SPECS / "sir.py").read_text("utf-8").replace("R0(beta / gamma)", "R0(beta * gamma)")
    (folder / "sir.py").write_text(spec.replace("recovery rate", "5% of <them> " * 12), "utf-8")
    data = folder / "data.csv"
    invoke("run", folder / "sir.py", "--set", "beta=0.75", "--points", 9, "--csv", data)
    fit = "--data", data, "--free", "beta", "--observe", "I", "--starts", 1
    files = "-o", folder / "sir.html", "--latex", folder / "paper" / "sir.tex"
    done = invoke("report", folder / "sir.py", *fit, *files, "--figures", folder / "my plots")
    assert (done.code, "warning" in done.err) == (0, False)
    return folder


def test_the_page_opens_with_a_summary_and_follows_a_paper(folder):
    page = (folder / "sir.html").read_text("utf-8")
    titles = re.findall(r"<h3[^>]*>(.*?)</h3>", page)
    assert titles == re.findall(r'<a href="#section\d+">(.*?)</a>', page)
    order = "Model, Well-posedness, Equilibria and stability, Sensitivity, Simulations, Fit, Claims"
    assert ", ".join(titles) == order
    summary = page[page.index("<body>") : page.index("Contents")]
    for part in ("2, so a small outbreak grows", "Fails, unexpectedly: R0", "0.75"):
        assert part in summary
    assert re.findall(r"<details (.*?)>", page) == ['class="fails" open', 'class="holds"']
    assert "<td>transmission rate</td>" in page and "<them>" not in page


def test_the_manuscript_includes_every_figure(folder):
    source = (folder / "paper" / "sir.tex").read_text("utf-8")
    named = {(folder / "paper" / x).resolve() for x in re.findall(r"graphics\[.*\]{(.*)}", source)}
    assert named == {file.resolve() for file in (folder / "my plots").iterdir()}
    assert {"sir-compartments", "sir-fit"} <= {file.stem for file in named}


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_the_manuscript_compiles_cleanly(folder):
    assert complaints(folder / "paper" / "sir.tex") == []


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
@pytest.mark.parametrize(
    "place", ["here", "HOMES_Without_Mains", "Counties_next_to_those_with_an_airport"]
)
def test_long_names_fit_on_the_page(place, tmp_path):
    xs, ks = (sp.symbols(f"{name}_{place}_:9") for name in ("Hospitalised", "gamma"))
    sides = {
        Ordinary()(x): xs[0] * sum(xs[:5]) / ks[0] - k * x for x, k in zip(xs, ks, strict=True)
    }
    meanings = {k: f"The rate of {x} and nothing else" for x, k in zip(xs, ks, strict=True)}
    values = dict.fromkeys(ks, 1) | {ks[1]: sum(ks[2:])}
    results = Results(Model(sides, values, dict(zip(xs, ks, strict=True)), meanings=meanings))
    picture = Picture("empty", ["Of ", xs[0] * xs[1]], new_figure)
    chapters = [
        Chapter("long", "", [*statement.equations(results), *statement.values(results), picture])
    ]
    for path in figure_files(chapters, tmp_path):
        save_figure(picture.figure, path)
    (tmp_path / "long.tex").write_text(as_latex("long", chapters, tmp_path), "utf-8")
    assert complaints(tmp_path / "long.tex") == []


def complaints(file):
    command = ["pdflatex", "-interaction=nonstopmode", file.name]
    done = subprocess.run(command, cwd=file.parent, capture_output=True, timeout=120)
    return re.findall(rb"Warning.*|Overfull.*|\n!.*", done.stdout) + [done] * bool(done.returncode)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--free beta", "need --data"),
        ("--latex a.tex --figures 100%", "LaTeX cannot include"),
        ("--data a.csv --free beta --observe I --json", "belong to `modelc fit`"),
        ("--data a.csv", "--free"),
    ],
)
def test_options_that_cannot_work_are_refused(options, cause, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    done = invoke("report", SPECS / "sir.py", *options.split())
    assert (done.code, cause in done.err, list(tmp_path.iterdir())) == (2, True, [])
