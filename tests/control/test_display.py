"""Certificates and figures as people see them."""

import pickle

import numpy as np
import sympy as sp

import modelc
from modelc import Caputo, Model
from modelc.control import certify, plot_control, stabilise, synchronise
from tests.control.plants import k, lorenz, plant, x, y, z


def test_text_shows_the_verdict_and_its_evidence():
    text = " ".join(str(certify(plant(-x, -y, -z), {x: 0.0027 * y * z + y**2 / (2 * x)})).split())
    assert text.startswith("Certificate fails")
    for part in ("counterexample x =", "residual 0.0027*x*y*z", "singular where x = 0"):
        assert part in text
    assert "holds for k > 0" in " ".join(repr(stabilise(plant(x), gains=k).certificate).split())


def test_names_stay_text():
    s = sp.Symbol("\x1b[2J$\\input{a}%")
    certificate = stabilise(Model({Caputo(1)(s): s}, initial={s: 1}), target=1).certificate
    assert "\x1b" not in str(certificate)
    assert "\\input" not in certificate._repr_latex_()
    assert certificate._repr_latex_().replace("\\$", "").count("$") == 4


def test_a_certificate_can_be_rechecked_after_pickling():
    assert pickle.loads(pickle.dumps(stabilise(lorenz(), target=1).certificate)).recheck()


def test_the_figure_shows_states_errors_and_inputs(tmp_path):
    loop = synchronise(lorenz(rho=35), lorenz(), start=2)
    solution = modelc.build(loop).solve((0, 5))
    states, errors, inputs = plot_control(loop, solution, tmp_path / "loop.png").axes
    assert [len(axes.lines) for axes in (states, errors, inputs)] == [6, 3, 3]
    gap = states.lines[0].get_ydata() - states.lines[1].get_ydata()
    np.testing.assert_allclose(errors.lines[0].get_ydata(), abs(gap), atol=1e-12)
    assert abs(inputs.patches[0].get_width() - 2) < 0.01
    assert (tmp_path / "loop.png").read_bytes().startswith(b"\x89PNG")
