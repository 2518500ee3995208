"""`modelc fit`, and the forms in which a result is shown."""

import datetime as dt
import json

import numpy as np
import pytest
from typer.testing import CliRunner

import modelc
from modelc.cli import app
from tests.fitting.models import built, noise, relaxation
from tests.helpers import run_modelc

SPEC = """
import sympy as sp
from modelc import Model, Ordinary

x, y, b = sp.symbols("x y b")
k = sp.Symbol("k_{1,2}")
d = Ordinary()
models = {name: Model({d(x): b + k * f, d(y): k}, {b: 1, k: 1}, {x: 0, y: 0})
          for name, f in {"one": 0, "two": 1}.items()}
"""


@pytest.fixture
def files(tmp_path):
    """x = 5 + 2.5 t from 1 February 2021, and y rises by 6 in two days."""
    rows = [f"{5 + 2.5 * t};{t + 1:02}/02/2021;6;1".replace(".", ",") for t in (2, 4, 6, 8)]
    (tmp_path / "data.csv").write_text("\n".join(["Level;Day;new;w", *rows]), "utf-16")
    (tmp_path / "lines.py").write_text(SPEC)
    return [str(tmp_path / "lines.py"), str(tmp_path / "data.csv"), "--model", "one"]


def invoke(*arguments):
    return CliRunner().invoke(app, ["fit", *arguments], catch_exceptions=False)


def test_every_option_reaches_the_fit(files, tmp_path):
    options = (
        "--free b,k_{1,2} --observe level=x,new=y --increments new --time day --dates day-first "
        "--start 2021-02-01 --set x=5 --bounds b=0: --weights level=w --weights new=1/4 "
        "--objective least-squares --decimal comma --level 0.9 --starts 2 --seed 3 --json"
    )
    result = invoke(*files, *options.split(), "--plot", str(tmp_path / "fit.png"))
    printed = json.loads(result.stdout, parse_constant=pytest.fail)
    assert printed["estimates"] == pytest.approx({"b": 2.5, "k_{1,2}": 3})
    assert printed["sum_of_squares"] == pytest.approx(0, abs=1e-12)
    assert (printed["format"], printed["level"], printed["count"]) == (1, 0.9, 8)
    assert (tmp_path / "fit.png").read_bytes().startswith(b"\x89PNG")


def test_what_run_wrote_is_read_back(files):
    spec, data, *model = files
    arguments = ["run", spec, *model, "--set", "b=4", "--set", "y=2", "--csv", data]
    assert CliRunner().invoke(app, arguments).exit_code == 0
    result = invoke(*files, "--free", "b,y", "--observe", "x=x,y", "--json")
    assert json.loads(result.stdout)["estimates"] == pytest.approx({"b": 4, "y": 2})
    result = invoke(*files, "--free", "b", "--observe", "x,y", "--increments", "x,y")
    assert "x = increments of x, y = increments of y" in result.stdout


def test_an_ambiguous_file_gives_one_message_with_the_option(files):
    result = run_modelc("fit", *files, "--free", "b", "--observe", "level=x", "--time", "day")
    assert (result.returncode, result.stdout) == (2, "")
    assert "--dates day-first" in result.stderr
    assert len(result.stderr.splitlines()) == 1


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--bounds b=1", "LOW:HIGH"),
        ("--bounds b=a:1", "not a finite number"),
        ("--weights 3", "equals sign"),
        ("--observe level=y", "twice"),
        ("--plot DATA", "already uses"),
    ],
)
def test_bad_options(files, options, cause):
    options = [files[1] if option == "DATA" else option for option in options.split()]
    with pytest.raises(modelc.UsageError, match=cause):
        invoke(*files, "--free", "b", "--observe", "level=x", *options)


@pytest.fixture(scope="module")
def fit():
    t = np.arange(12)
    data = {
        "date": [dt.date(2020, 3, 1) + dt.timedelta(int(day)) for day in t],
        "$\\bad\x1b$": 100 * relaxation(t, 0.6, 0.7) + noise(12),
    }
    return modelc.fit(built("decay"), data, ["k", "alpha"], {"$\\bad\x1b$": "x"}, starts=1)


def test_the_text_shows_estimates_and_the_verdict(fit):
    text = str(fit)
    row = next(line.split() for line in text.splitlines() if line.startswith("alpha"))
    assert float(row[1]) == pytest.approx(0.7, abs=0.03)
    assert float(row[3]) < float(row[1]) < float(row[5])
    assert "The data support memory" in text
    assert "2020-03-01" in text
    assert "\x1b" not in text


def test_the_plot_shows_data_both_fits_and_residuals(fit, tmp_path):
    above, below = fit.plot(tmp_path / "fit.svg").axes
    (column,) = fit.columns.values()
    assert [line.get_label() for line in above.lines] == ["data", "fit", "fit at order 1"]
    assert above.lines[0].get_ydata() == pytest.approx(column["observed"])
    assert above.lines[1].get_ydata()[-1] == pytest.approx(column["fitted"][-1])
    assert below.lines[1].get_ydata() == pytest.approx(column["observed"] - column["fitted"])
