"""Sensitivities against exact derivatives."""

import numpy as np
import pytest
from pymittagleffler import mittag_leffler
from scipy import special

from modelc.fitting.calibration import Calibration, Trials
from modelc.fitting.likelihoods import LeastSquares, Poisson
from modelc.fitting.observations import Observations, Track
from modelc.fitting.unknowns import choose_unknowns
from modelc.runtime.system import system_of
from tests.fitting.models import built

T = np.linspace(0.1, 3, 12)


@pytest.mark.parametrize("order", [0.5, 0.8, 1.0])
@pytest.mark.parametrize("rate", [0.7, 1e-5, 0.0])
def test_sensitivities_have_five_digits_even_on_a_bound(order, rate):
    system, ones = system_of(built("decay")), np.ones(len(T))
    unknowns = choose_unknowns(system, ["k", "alpha"], {"x0": 1}, None, None)
    observations = Observations([Track("x", "x", T, None, ones, ones)], 0.0, None, "t")
    trials = Trials.prepare(system, unknowns, observations)
    problem, x = (
        Calibration(trials, observations, LeastSquares(ones, ones)),
        np.array([rate, order]),
    )
    by_rate, by_order = problem.attempt(x).slopes.T

    z, n = -rate * T**order, np.arange(80)[:, None]
    terms = z**n * special.rgamma(order * n + 1)
    exact_order = np.sum(terms * n * (np.log(T) - special.digamma(order * n + 1)), axis=0)
    exact_rate = -(T**order) * mittag_leffler(z, order, order).real / order
    assert by_rate == pytest.approx(exact_rate, abs=1e-5 * abs(exact_rate).max())
    assert by_order == pytest.approx(exact_order, abs=1e-5 * abs(exact_order).max() + 1e-8)


def test_poisson_slopes_are_the_derivatives_of_its_residuals():
    objective = Poisson(np.array([0.0, 3, 5, 5, 1e6]), np.array([1.0, 2, 1, 1, 1]))
    mu = np.array([0.5, 9, 5, 5 + 1e-9, 1e6 + 1])
    rise = objective.residuals(mu * 1.0001) - objective.residuals(mu * 0.9999)
    assert objective.slopes(mu) == pytest.approx(rise / (2e-4 * mu), rel=1e-6)
