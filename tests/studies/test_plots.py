import numpy as np
import pytest

import modelc
from generated import sir


def test_a_logarithmic_range_has_a_logarithmic_axis():
    grid = {"N": [1000], "gamma": [0.01, 0.1, 1], "beta": [0.1, 1, 2, 3]}
    axes = modelc.sweep(sir, grid, (0, 1)).plot("R").axes[0]
    assert (axes.get_xlabel(), axes.get_xscale(), axes.get_yscale()) == ("gamma", "log", "linear")
    assert np.log10(axes.get_xlim()) == pytest.approx([-2.5, 0.5])


def test_curves_are_shaded_by_a_name_that_changes():
    runs = modelc.sweep(sir, {"N": [1000], "gamma": [0.01, 0.1, 1]}, (0, 1), t_eval=[0, 1])
    axes, bar = runs.plot("R").axes
    assert bar.get_ylabel() == "gamma"
    assert axes.collections[0].norm(0.1) == pytest.approx(0.5)
