"""The statistics of a fit against textbook formulas, and what it says when they do not hold."""

import math

import numpy as np
import pytest
import sympy as sp
from scipy import optimize, stats

import modelc
from modelc import Model, Ordinary
from modelc.fitting.diagnostics import p_value
from modelc.fitting.likelihoods import Noise
from modelc.fitting.unknowns import choose_unknowns
from modelc.runtime.system import system_of
from tests.fitting.models import built, noise, relaxation

T = np.linspace(0.25, 8, 32)


def fit_line(y, free=("x", "b"), t=T, **options):
    """Fit x(0) + b t."""
    return modelc.fit(built("line"), (t, y), free, "x", starts=1, **options)


def fit_decay(y, free=("k", "alpha"), **options):
    return modelc.fit(built("decay"), (T, y), free, "x", starts=1, **options)


def says(fit, words):
    return any(words in note for note in fit.notes)


def test_a_line_has_the_statistics_of_linear_regression():
    y = 2 + 3 * T + noise(32)
    fit, line = fit_line(y, level=0.9), stats.linregress(T, y)
    half = stats.t.ppf(0.95, 30) * line.stderr
    residuals = y - line.intercept - line.slope * T
    assert fit.estimates == pytest.approx({"x": line.intercept, "b": line.slope})
    assert fit.standard_errors == pytest.approx({"x": line.intercept_stderr, "b": line.stderr})
    assert fit.intervals["b"] == pytest.approx((line.slope - half, line.slope + half))
    assert fit.aic == pytest.approx(6 - 2 * stats.norm.logpdf(residuals, 0, residuals.std()).sum())
    assert fit.columns["x"]["residuals"] == pytest.approx(residuals, abs=1e-6)
    assert (fit.notes, fit.memory, fit.r0) == ((), None, None)


def test_weights_are_reciprocal_variances():
    y = 2 + 3 * T + T * noise(32)
    data = {"t": T, "x": y, "w": T**-2}
    fit = modelc.fit(built("line"), data, ["b", "x"], "x", weights={"x": "w"}, starts=1)
    expected, covariance = np.polyfit(T, y, 1, w=1 / T, cov=True)
    assert list(fit.estimates.values()) == pytest.approx(expected)
    assert list(fit.standard_errors.values()) == pytest.approx(np.diag(covariance) ** 0.5)


def test_a_first_row_that_the_initial_value_was_copied_from_adds_no_confidence():
    y = 1 + 3 * T[:6] + noise(6)
    without, including = fit_line(y, "b", T[:6]), fit_line([1, *y], "b", [0, *T[:6]])
    assert including.standard_errors == pytest.approx(without.standard_errors)


def fit_counts(counts):
    t = np.arange(1, len(counts) + 1)
    return fit_line(counts, "b", t, increments="x", objective="poisson")


def test_poisson_counts_give_their_mean_and_its_likelihood_interval():
    counts = np.array([2, 3, 0, 2, 3, 2])
    fit = fit_counts(counts)

    def fall(rate):
        return 2 * np.sum(stats.poisson.logpmf(counts, 2) - stats.poisson.logpmf(counts, rate))

    limit = stats.chi2.ppf(0.95, 1)
    ends = [optimize.brentq(lambda rate: fall(rate) - limit, 2, far) for far in (0.1, 9)]
    assert fit.estimates["b"] == pytest.approx(2, rel=1e-5)
    assert fit.standard_errors["b"] == pytest.approx(math.sqrt(2 / 6), rel=1e-5)
    assert fit.intervals["b"] == pytest.approx(ends, rel=2e-3)
    assert fit.aic == pytest.approx(2 - 2 * stats.poisson.logpmf(counts, 2).sum())


def test_overdispersed_counts_get_the_error_of_their_own_scatter():
    counts = np.random.default_rng(0).negative_binomial(10, 0.1, 30)
    fit = fit_counts(counts)
    assert fit.standard_errors["b"] == pytest.approx(stats.sem(counts), rel=1e-5)
    assert says(fit, "overdispersed")


def test_a_count_that_the_model_rules_out_is_reported():
    fit = fit_line([4, 2, 4, 6], "b", [0, 1, 2, 3], objective="poisson", initial={"x": 0})
    assert fit.estimates["b"] == pytest.approx(2, rel=1e-4)
    assert says(fit, "cannot explain")


def test_intervals_cover_the_truth_at_about_their_rate():
    """At the level 0.7, 60 data sets can show intervals that are too wide as well as too narrow."""
    truth, mean = {"k": 0.6, "alpha": 0.7}, 100 * relaxation(T, 0.6, 0.7)
    fits = [fit_decay(mean + 3 * noise(32, seed), level=0.7) for seed in range(60)]
    least, most = stats.binom.interval(0.99, 60, 0.7)
    for name, value in truth.items():
        covered = sum(fit.intervals[name][0] <= value <= fit.intervals[name][1] for fit in fits)
        assert least <= covered <= most
    assert sum(fit.memory.supported is True for fit in fits) >= 57


def test_memory_is_found_in_ordinary_data_at_the_stated_rate():
    """A test that ignored the bound would have half this size."""
    mean = 100 * np.exp(-0.6 * T)
    fits = [fit_decay(mean + 3 * noise(32, seed), level=0.6) for seed in range(60)]
    least, most = stats.binom.interval(0.95, 60, 0.4)
    assert least <= sum(fit.memory.supported is True for fit in fits) <= most
    bounded = [fit for fit in fits if fit.on_bound == ("alpha",)]
    assert 20 <= len(bounded) <= 40
    for fit in bounded:
        assert (fit.memory.supported, fit.memory.p_value) == (False, 1)
        assert fit.intervals["alpha"][0] < fit.intervals["alpha"][1] == 1
        assert fit.aic == pytest.approx(fit.memory.aic + 2)


@pytest.mark.parametrize(("model", "expected"), [("decay", 0.025), ("spring", 0.05)])
def test_the_p_value_is_halved_only_where_one_is_a_bound(model, expected):
    unknowns = choose_unknowns(system_of(built(model)), ["alpha"], None, None, None)
    assert p_value(1.959964**2, Noise(1, math.inf), unknowns) == pytest.approx(expected)


def test_a_gain_with_residuals_in_streaks_is_no_evidence_of_memory():
    fit = fit_decay(50 * np.exp(-3 * T) + 50 * np.exp(-0.2 * T) + 0.1 * noise(32))
    assert fit.memory.p_value < 1e-6
    assert fit.memory.supported is None
    assert says(fit, "streaks")


def test_an_estimate_on_a_bound():
    fit = fit_line(2 + 3 * T + 9 * noise(32), bounds={"b": (None, 1)})
    assert (fit.estimates["b"], fit.on_bound, fit.converged) == (1, ("b",), True)
    assert math.isnan(fit.standard_errors["b"])
    assert fit.intervals["b"][0] < fit.intervals["b"][1] == 1
    assert says(fit, "b is on its upper bound")


def test_what_cannot_be_told_apart_is_named_and_spoils_nothing_else():
    y = 80 * relaxation(T, 0.6, 0.9) + noise(32)
    fit, plain = fit_decay(y, ["k", "c", "b", "x"]), fit_decay(y, ["k", "x"])
    assert fit.unidentified == (("k", "b"), ("c",))
    assert (fit.standard_errors["k"], fit.intervals["k"]) == (math.inf, (-math.inf, math.inf))
    assert fit.standard_errors["x"] == pytest.approx(plain.standard_errors["x"], rel=1e-4)
    assert says(fit, "cannot tell k and b apart")


def test_a_delay_of_zero_still_gets_an_interval():
    data = (T, np.exp(-T) - 0.01 * noise(32))
    fit = modelc.fit(built("lag"), data, ["k", "tau"], "x", starts=1)
    assert fit.intervals["tau"][0] == 0 < fit.intervals["tau"][1] < 0.5


def test_a_second_solution_is_reported():
    fit = modelc.fit(built("line"), (T, 4 * T + noise(32)), "a", "y", bounds={"a": (-5, 5)})
    assert fit.estimates["a"] == pytest.approx(2, abs=0.05)
    assert says(fit, "separate solution fits about as well: a = -")


def test_an_interval_is_open_where_the_data_set_no_limit():
    fit = modelc.fit(built("decay"), (T + 5, noise(32)), "k", "x", parameters={"alpha": 1})
    assert fit.intervals["k"][1] == math.inf


@pytest.mark.parametrize(
    ("y", "t", "words"),
    [
        (2 + 3 * T + T**3 * noise(32), T, "scatter of the residuals changes"),
        (2 - 3 * T + noise(32), T, "b is negative"),
        ([1, 3, 4], [1, 2, 3], "very few data"),
        (T + noise(32), T + 50, "hardly tell x and b apart"),
    ],
)
def test_caveats(y, t, words):
    assert says(fit_line(y, t=t), words)


def test_an_order_inside_an_expression_is_estimated_but_not_tested():
    x, gap = sp.symbols("x gap")
    module = modelc.build(Model({modelc.Caputo(1 - gap)(x): -x}, {gap: 0.1}, {x: 1}))
    fit = modelc.fit(module, (T, relaxation(T, 1, 0.7)), "gap", "x", starts=1)
    assert (fit.estimates["gap"], fit.memory) == (pytest.approx(0.3), None)
    assert says(fit, "not compared with order 1")


def test_a_fit_that_stops_short_of_a_minimum_says_so():
    """The data ask for a negative delay, and the bound at 0 is hidden in an expression."""
    x, lead = sp.symbols("x lead")
    model = Model({Ordinary()(x): -modelc.delayed(x, 1 - lead)}, {lead: 0.8}, {x: 1})
    with pytest.warns(modelc.ModelcWarning, match="did not converge"):
        fit = modelc.fit(modelc.build(model), (T, np.exp(-0.7 * T)), "lead", "x", starts=1)
    assert not fit.converged
    assert "DID NOT CONVERGE" in str(fit)


def test_a_harmonic_oscillator_has_no_memory():
    fit = modelc.fit(
        built("spring"), (T, np.cos(T) + 0.01 * noise(32)), ["k", "alpha"], "x", starts=1
    )
    assert fit.estimates["alpha"] == pytest.approx(2, abs=0.01)
    assert fit.memory.supported is False and "order 2" in fit.memory.verdict


def test_a_poisson_weight_counts_a_row_so_many_times():
    y = np.round(1 + 30 * T)
    plain, fourfold = (fit_line(y, "b", objective="poisson", weights=w) for w in (1, 4))
    assert fourfold.standard_errors["b"] == pytest.approx(plain.standard_errors["b"] / 2)
    assert says(fourfold, "w times") and not says(plain, "w times")
