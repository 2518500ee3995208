import math
from pathlib import Path

import numpy as np
import pytest

import modelc
from tests.helpers import SPECS, invoke, run_modelc, run_python

SIR = SPECS / "sir.py"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_run_writes_a_table_and_a_plot():
    settings = "--set", "beta=0", "--set", "alpha=1", "--set", "I = 1/2"
    result = invoke(
        "run", SIR, *settings, "--t-end", 4, "--points", 5, "--csv", "a.csv", "--plot", "a.svg"
    )
    assert result.code == 0
    table = np.genfromtxt("a.csv", delimiter=",", names=True)
    assert table["I"] == pytest.approx(0.5 * np.exp(-np.arange(5) / 4))
    assert f"I = {0.5 / math.e:.7g}" in result.out
    assert "<svg" in Path("a.svg").read_text("utf-8")


@pytest.mark.parametrize(
    ("arguments", "code", "message"),
    [
        ([SIR, "--set", "betta=1"], 2, "Did you mean 'beta'"),
        ([SIR, "--set", "beta"], 2, "NAME=VALUE"),
        ([SIR, "--set", "beta=nan"], 2, "not a finite number"),
        ([SIR, "--set", "alpha=3"], 2, "out of range"),
        ([SIR, "--t-end", "-1"], 2, "backwards"),
        ([SIR, "--csv", SIR], 2, "already uses"),
        ([SPECS / "plague.py"], 2, "--model: p0, p1"),
        ([SPECS / "plague.py", "--model", "p9"], 2, "Unknown model 'p9'"),
        (["missing.py"], 2, "Cannot read the spec"),
        ([SPECS / "covid.py", "--set", "alpha=1", "--t-end", 5000], 1, "blows up"),
    ],
)
def test_failures_give_one_message(arguments, code, message):
    result = invoke("run", *arguments)
    assert result.code == code
    assert message in result.err


def test_a_new_spec_runs_and_is_never_overwritten():
    assert invoke("new", "my model").code == 0
    assert "incidence" in invoke("run", "my model.py").out
    assert "exists already" in invoke("new", "my model").err


@pytest.mark.parametrize("origin", ["zombie", "plague_control"])
def test_a_copy_of_a_shipped_spec_loads(origin):
    Path("specs").mkdir()
    assert invoke("new", "mine", "--from", origin).code == 0
    assert Path("specs/mine.py").read_bytes() == (SPECS / f"{origin}.py").read_bytes()
    assert all(name.startswith("mine") for name in modelc.load("specs/mine.py"))


def test_a_console_without_greek_letters(tmp_path):
    Path("greek.py").write_text(SIR.read_text("utf-8").replace('"S I R"', '"Σ I R"'), "utf-8")
    result = run_modelc("run", "greek.py", cwd=tmp_path, PYTHONIOENCODING="ascii")
    assert (result.returncode, r"\u03a3" in result.stdout) == (0, True)


def test_help_imports_nothing_heavy():
    loaded = run_python("-c", "import sys, modelc.cli; print(*sys.modules)").stdout.split()
    assert {"typer", "numpy", "sympy", "numba"}.intersection(loaded) == {"typer"}
