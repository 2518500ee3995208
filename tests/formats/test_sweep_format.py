"""Saved sweeps of format 1 open whole in every release. Never write these files again.

They hold x' = k x^2 + c and, for the diagram, a circle of radius sqrt(a) that is run round in 2 pi.
"""

import math
import shutil
from pathlib import Path

import numpy as np
import pytest

from modelc import ModelcWarning, UsageError, load_sweep, sweep
from tests.studies.models import built

HERE = Path(__file__).parent


def test_a_grid_with_times_and_failed_runs():
    runs = load_sweep(HERE / "grid_1.sweep")
    assert (runs.dims, runs.names) == (("k", "x(0)", "t"), ("x", "twice"))
    k, start, t = np.ix_([-1, 0.75], [1, 2], [0, 0.5, 1])
    assert [x.tolist() for x in runs.coords.values()] == [[-1, 0.75], [1, 2], [0, 0.5, 1]]
    exact = np.where(k * start * t < 1, start / (1 - k * start * t), np.nan)
    assert runs["x"] == pytest.approx(exact, rel=1e-5, nan_ok=True)
    assert runs["twice"] == pytest.approx(2 * exact, rel=1e-5, nan_ok=True)
    assert runs.failed.tolist() == [[False, False], [False, True]]
    assert "blows up" in runs.reasons[1, 1]
    assert (runs.settings["t_span"], runs.settings["parameters"]) == ([0, 1], {"c": 0})
    assert "def _rhs" in runs.settings["source"]


def test_samples_that_were_cut_short():
    with pytest.warns(ModelcWarning, match="only 2 of its 3 runs"):
        runs = load_sweep(HERE / "samples_1.sweep")
    assert (runs.dims, runs.coords["c"].tolist()) == (("sample",), [1, 2, 3])
    assert runs["x"] == pytest.approx([2, 3, math.nan], nan_ok=True)


def test_a_diagram():
    diagram = load_sweep(HERE / "diagram_1.sweep")
    assert (diagram.parameter, diagram.state) == ("a", "x")
    assert diagram.values.tolist() == [-1, 0.25]
    assert diagram.labels == ["equilibrium", "period 1"]
    assert diagram[1].maxima.size > 5 and diagram[1].maxima == pytest.approx(0.5, rel=1e-5)
    assert diagram[1].cycle_time == pytest.approx(2 * math.pi, rel=1e-5)


def test_other_source_cannot_add_runs_and_is_told_how_to_open_the_file(tmp_path):
    file = shutil.copy(HERE / "grid_1.sweep", tmp_path)
    with pytest.raises(UsageError, match=r"differs in model.*load_sweep"):
        sweep(built("blow_up"), {"k": [-1, 0.75], "x": [1, 2]}, output=file)
    assert Path(file).read_bytes() == (HERE / "grid_1.sweep").read_bytes()
