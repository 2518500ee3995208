"""Figures do not depend on matplotlib's settings or on other threads, and change neither."""

import os
import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor

import matplotlib
import numpy as np
import pytest

from modelc import UsageError
from modelc.document.images import data_uri
from modelc.plotting import check_plot, save_figure, time_series
from tests.helpers import ROOT, SPECS, invoke, run_python

T = np.linspace(0, 1, 20)


def figure():
    return time_series(T, {r"a_b % \input{x}": T})


def test_threads_draw_alike_and_leave_the_settings(tmp_path):
    def work(k):
        drawn = figure()
        drawn.axes[0].set_title(rf"$\frac{{\beta}}{{{k % 2}}}$")
        return data_uri(save_figure(drawn, tmp_path / f"{k}.pdf"))

    before = dict.copy(matplotlib.rcParams), warnings.filters[:]
    with ThreadPoolExecutor(4) as pool:
        images = list(pool.map(work, range(4)))
    assert images[0] == images[2] != images[1] == images[3]
    assert (dict.copy(matplotlib.rcParams), warnings.filters) == before


def test_names_never_reach_tex(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", "")
    monkeypatch.setitem(matplotlib.rcParams, "text.usetex", True)
    assert save_figure(figure(), tmp_path / "a.png")._repr_png_().startswith(b"\x89PNG")
    assert matplotlib.rcParams["text.usetex"]


@pytest.mark.parametrize(("name", "cause"), [("a.pgf", "not found"), ("a.doc", "ending in .png")])
def test_a_format_that_cannot_be_written_is_refused(name, cause, tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", "")
    with pytest.raises(UsageError, match=cause):
        check_plot(tmp_path / name)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("backend", ["module://absent", "absent"])
def test_the_backend_does_not_matter(backend):
    script = (
        "import os, modelc.fitting.plots, modelc.studies.plots, modelc.plotting as p;"
        "from modelc.document.images import data_uri;"
        "print(data_uri(p.new_figure())[:10], os.environ['MPLBACKEND'])"
    )
    assert run_python("-c", script, MPLBACKEND=backend).stdout == f"data:image {backend}\n"


def test_a_closed_pipe_costs_no_file(tmp_path):
    reader, writer = os.pipe()
    os.close(reader)
    command = [sys.executable, "-m", "modelc", "run", SPECS / "sir.py", "--csv", tmp_path / "a.csv"]
    done = subprocess.run(command, cwd=ROOT, stdout=writer, stderr=subprocess.PIPE, timeout=300)
    os.close(writer)
    assert b"Error" not in done.stderr
    assert (tmp_path / "a.csv").read_text("utf-8").splitlines()[-1].startswith("160")


def test_a_file_that_fails_costs_no_result(tmp_path, monkeypatch):
    def full(*_):
        raise UsageError("The disk is full.")

    monkeypatch.setattr("modelc.runtime.solution.write_csv", full)
    done = invoke("run", SPECS / "sir.py", "--csv", tmp_path / "a.csv")
    assert (done.code, "solved" in done.out, "wrote" in done.out) == (2, True, False)
