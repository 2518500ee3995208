"""Runs that are done together have the very numbers that they have alone."""

import numpy as np
import pytest
import sympy as sp

import modelc
from generated import sir
from modelc import AtanganaBaleanu, Caputo, Model, t
from modelc.runtime.run import Options, run_many
from modelc.runtime.system import system_of
from tests.known import a, k, tau, x, y

TIMES = np.linspace(0, 4, 5)


@pytest.fixture(scope="module")
def awkward():
    """A switch, a delay and a start that follow the parameters, and an output. It can blow up."""
    pulse = sp.Piecewise((1, sp.sin(tau * t) > 0.5), (0, True))
    equations = {
        Caputo(a)(x): k * x**2 - modelc.delayed(x, tau),
        AtanganaBaleanu(a)(y): pulse - sp.Max(y, x),
    }
    start = {x: sp.Piecewise((k, k > 0), (1, True)), y: tau}
    return modelc.build(Model(equations, {a: 1, k: 0, tau: 1}, start, (0, 4), outputs={"u": k * y}))


@pytest.mark.parametrize("workers", [1, 3])
def test_a_large_sweep_equals_single_solves(awkward, workers, tmp_path):
    vary = {"a": [0.8, 1], "tau": [0.5, 1.5], "k": [-0.3, 0.1, 0.2, 3], "y": [0, 1, 2, 3]}
    file = tmp_path / "runs"
    modelc.sweep(awkward, vary, t_eval=TIMES, keep=["u", "x"], workers=workers, output=file)
    result = modelc.load_sweep(file)
    assert result.failed[:, :, 3].all() and not result.failed[:, :, :3].any()
    for place in [(0, 0, 0, 1), (1, 1, 1, 3), (0, 1, 2, 0), (1, 0, 2, 2)]:
        *values, start = (column[i] for column, i in zip(vary.values(), place, strict=True))
        alone = awkward.solve(
            None, dict(zip(vary, values, strict=False)), {"y": start}, t_eval=TIMES
        )
        assert all((result[name][place] == alone[name]).all() for name in ("u", "x"))


def test_plain_runs_are_done_together_and_the_others_are_left():
    system = system_of(sir)
    parameters = np.tile(system.variables.parameter_values(), (4, 1))
    parameters[:, list(sir.PARAMETERS).index("N")] = 500, 700, 900, 1100
    parameters[2, list(sir.PARAMETERS).index("alpha")] = -1
    values, done = run_many(system, (0, 4), parameters, {"I": 2}, TIMES, Options())
    assert done.tolist() == [True, True, False, True]
    assert (values[3, :3] == sir.solve((0, 4), {"N": 1100}, {"I": 2}, t_eval=TIMES).y).all()
    assert not run_many(system, (0, 4), parameters, {}, TIMES, Options(max_steps=3))[1].any()
