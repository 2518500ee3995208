import shlex

import numpy as np
import pytest

from modelc import UsageError
from modelc.explorer.explored_model import END, Request, Solver, read_data
from tests.explorer.models import SPEC, Q, module, never, subject
from tests.helpers import invoke


def test_initial_values_and_derived_parameters_follow_until_they_are_set():
    numbers = subject().numbers({"N": 10, "half": 4})
    assert (numbers["x"], numbers["k"]) == (9, 8)
    assert subject().numbers({"N": 10, "x": 3})["x"] == 3


def test_flags_name_only_what_differs_from_the_spec():
    assert subject().flags({"alpha": 0.5, "N": 5, "x": 4}) == "--set N=5"
    assert subject().flags({"N": 5, "x": 1}) == "--set N=5 --set x=1"
    assert subject(picking=["--model", "a b"]).flags({}) == "--model 'a b'"


def test_flags_reproduce_the_curves_through_a_shell(tmp_path):
    values = {Q: 1 / 7, "alpha": 0.85, "N": 1.75, END: 2.5}
    flags = shlex.split(subject().flags(values))
    assert invoke("run", SPEC, *flags, "--csv", tmp_path / "run.csv").code == 0
    t, x, _ = np.loadtxt(tmp_path / "run.csv", delimiter=",", skiprows=1).T
    drawn = Solver(subject()).frame(Request(values, ("x",)), never).own.levels["x"]
    assert drawn[0][-1] == t[-1] == 2.5
    assert np.interp(t, *drawn) == pytest.approx(x, rel=1e-12)


def test_data_are_read_as_for_a_fit_and_lengthen_the_span():
    table = {"day": ["2020-03-01", "2020-03-04", "2020-03-11"], "total": [1, 5, 7]}
    found = subject(data=read_data(module(), table, {"total": "x"}, cumulative="total"))
    (track,) = found.tracks
    assert [list(x) for x in (track.since, track.t, track.values)] == [[0, 3], [3, 10], [4, 2]]
    assert found.flags({}) == "--t-end 10"


@pytest.mark.parametrize(
    ("data", "observe", "options", "words"),
    [
        (None, "x", {}, "observe needs data"),
        ({}, None, {}, "what the data measure"),
        (None, None, {"paramters": {}}, "Did you mean 'parameters'"),
    ],
)
def test_bad_arguments_are_named(data, observe, options, words):
    with pytest.raises(UsageError, match=words):
        read_data(module(), data, observe, **options)
