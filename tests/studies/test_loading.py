from fractions import Fraction

import numpy as np
import pytest

from modelc import ModelcWarning, UsageError, bifurcation, load_sweep, sweep
from tests.studies.models import built
from tests.studies.test_journal import ask


@pytest.mark.parametrize("t_eval", [None, [2], [0, 0.5, 2]])
@pytest.mark.parametrize("vary", [{"k": [1, -1], "x": [1, 2]}, [{"k": 1}, {"k": -1}]])
def test_a_file_gives_what_the_call_gave(tmp_path, vary, t_eval):
    ran = sweep(built("blow_up"), vary, t_eval=t_eval, output=tmp_path / "runs")
    before, loaded = (tmp_path / "runs").read_bytes(), load_sweep(tmp_path / "runs")
    assert loaded.to_xarray().identical(ran.to_xarray()) and loaded.settings == ran.settings
    assert loaded.failed.any() and np.array_equal(loaded.failed, ran.failed)
    assert (tmp_path / "runs").read_bytes() == before


def test_exact_numbers_are_stored_as_floats(tmp_path):
    sweep(built("blow_up"), {"k": [-1]}, max_step=Fraction(1, 4), output=tmp_path / "runs")
    assert load_sweep(tmp_path / "runs").settings["max_step"] == 0.25


def test_runs_that_were_not_done_are_marked(tmp_path):
    sweep(built("blow_up"), {"k": [-1, -2]}, output=tmp_path / "runs")
    bifurcation(built("blow_up"), "k", [-1, 1], output=tmp_path / "diagram")
    for file in tmp_path.iterdir():
        ask(file, "DELETE FROM runs WHERE run = 0")
    with pytest.warns(ModelcWarning, match="only 1 of its 2 runs"):
        runs, diagram = load_sweep(tmp_path / "runs"), load_sweep(tmp_path / "diagram")
    assert runs.failed.tolist() == [True, False] and "not done" in runs.reasons[0]
    assert runs["x"] == pytest.approx([np.nan, 1 / 5], nan_ok=True)
    assert diagram.labels == ["undecided", "diverged"] and "not done" in diagram[0].reason


@pytest.mark.parametrize(
    "damage",
    [
        "UPDATE varied SET numbers = zeroblob(16)",
        "DELETE FROM varied",
        "DELETE FROM study WHERE name = 'width'",
        "DELETE FROM study WHERE name = 'keep'",
        "UPDATE study SET value = '[1, 2]' WHERE name = 't_eval'",
        "UPDATE study SET value = '{' WHERE name = 'kind'",
    ],
)
def test_a_damaged_description_is_refused(tmp_path, damage):
    sweep(built("blow_up"), {"k": [-1, -2]}, output=tmp_path / "runs")
    ask(tmp_path / "runs", damage)
    with pytest.raises(UsageError, match=r"Cannot use|is damaged"):
        load_sweep(tmp_path / "runs")


def test_other_files_are_refused_and_none_is_made(tmp_path):
    with pytest.raises(UsageError, match="no such file"):
        load_sweep(tmp_path / "runs")
    assert not any(tmp_path.iterdir())
    with pytest.raises(UsageError, match="not the output of a sweep"):
        load_sweep(__file__)
