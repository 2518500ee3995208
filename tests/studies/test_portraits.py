import numpy as np
import pytest

from modelc import UsageError, phase_portrait
from tests.studies.models import built


def test_a_portrait_is_smooth_and_leaves_out_the_transient(tmp_path):
    figure = phase_portrait(
        built("hopf").solve(), ["x", "y"], transient=60, path=tmp_path / "p.svg"
    )
    x, y = figure.axes[0].lines[0].get_data()
    assert np.hypot(x, y) == pytest.approx(0.5, abs=1e-5)
    assert np.hypot(np.diff(x), np.diff(y)).max() < 0.03
    assert (tmp_path / "p.svg").read_bytes().startswith(b"<?xml")


def test_three_states_are_drawn_in_space():
    (axes,) = phase_portrait(built("lorenz").solve((0, 5))).axes
    assert (axes.get_xlabel(), axes.get_ylabel(), axes.get_zlabel()) == ("x", "y", "z")


@pytest.mark.parametrize("names", ["xy", ["x"], ["x", "q"], ["x", "y", "z", "x"]])
def test_bad_names(names):
    with pytest.raises(UsageError):
        phase_portrait(built("lorenz").solve((0, 1)), names)
