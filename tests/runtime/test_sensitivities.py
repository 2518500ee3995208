"""Forward sensitivities against the derivatives of closed forms."""

import numpy as np
import pytest
import sympy as sp

import modelc
from modelc import CaputoFabrizio, Model, Ordinary, delayed, t
from modelc.fitting.calibration import Calibration, Trials
from modelc.fitting.likelihoods import LeastSquares
from modelc.fitting.observations import Observations, Track
from modelc.fitting.unknowns import choose_unknowns
from modelc.runtime.system import system_of

x, a, b = sp.symbols("x a b")
d, T, VALUES = Ordinary(), np.linspace(0.1, 0.9, 5), {a: 0.7, b: 1.3}
CASES = {
    "a start, and an output with a parameter": (
        Model({d(x): -(a**2) * x}, VALUES, {x: 1 / b}, outputs={"z": b**3 * x**2}),
        b * sp.exp(-2 * a**2 * t),
    ),
    "a history, and an output that looks back": (
        Model(
            {d(x): a * delayed(x, 1)},
            VALUES,
            {x: b},
            history={x: b + b**2 * t},
            outputs={"z": x + delayed(x, 1)},
        ),
        2 * b + a * (b * t + b**2 * (t**2 / 2 - t)) + b**2 * (t - 1),
    ),
    "a slope": (
        Model(
            {modelc.Caputo(2)(x): -a * x}, VALUES, {x: 0}, initial_slope={x: b}, outputs={"z": x}
        ),
        b * sp.sin(sp.sqrt(a) * t) / sp.sqrt(a),
    ),
    "an operator that jumps": (
        Model({CaputoFabrizio(0.5)(x): -a * x}, VALUES, {x: b}, outputs={"z": x}),
        b / (1 + a / 2) * sp.exp(-a * t / (2 + a)),
    ),
}


def attempt(model):
    system, ones = system_of(modelc.build(model)), np.ones(len(T))
    unknowns = choose_unknowns(system, ["a", "b"], None, None, None)
    observations = Observations([Track("z", "z", T, None, ones, ones)], 0.0, None, "t")
    trials = Trials.prepare(system, unknowns, observations)
    return Calibration(trials, observations, LeastSquares(ones, ones)).attempt(unknowns.start)


@pytest.mark.parametrize("case", CASES)
def test_the_derivatives_come_from_one_solve(case):
    model, exact = CASES[case]
    trial = attempt(model)
    expected = [sp.lambdify(t, exact.diff(name).subs(VALUES))(T) for name in VALUES]
    assert trial.rises / trial.sizes == pytest.approx(np.transpose(expected), abs=1e-6)


@pytest.mark.parametrize("clock", [t, x])
def test_a_jump_that_moves_is_left_to_differences(clock):
    """x rises at the rate 1 up to a, and then at the rate b."""
    rate = sp.Piecewise((1, clock < a), (b, True))
    module = modelc.build(Model({d(x): rate}, VALUES, {x: 0}))
    times = np.linspace(0.1, 2, 20)
    data = (times, np.minimum(times, 0.55) + 2 * np.maximum(times - 0.55, 0))
    fit = modelc.fit(module, data, ["a", "b"], "x", starts=1, profiles=False)
    assert fit.estimates == pytest.approx({"a": 0.55, "b": 2}) and not fit.unidentified
