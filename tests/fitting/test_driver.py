"""Fits recover what closed-form solutions were made with, and refuse what cannot be fitted."""

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from scipy import integrate, optimize

import modelc
from modelc import SolverError, UsageError
from tests.fitting.models import built, lagged_decay, noise, relaxation

T = np.linspace(0.25, 8, 32)
DECAY = (T, 100 * relaxation(T, 0.6, 0.7) + noise(32))


@settings(max_examples=8)
@given(rate=st.floats(0.2, 3), order=st.floats(0.4, 1), size=st.floats(10, 1000))
def test_rate_order_and_initial_value_are_recovered(rate, order, size):
    data = (T, size * relaxation(T, rate, order))
    fit = modelc.fit(built("decay"), data, ["k", "alpha", "x"], "x", starts=2)
    assert fit.estimates == pytest.approx({"k": rate, "alpha": order, "x": size}, rel=1e-5)
    assert fit.converged


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_names_that_start_at_0_are_found_in_any_units(unit):
    data, zeros = (T * unit, np.exp(-0.6 * T) * 100), {"k": 0, "alpha": 1}
    fit = modelc.fit(built("decay"), data, "k", "x", parameters=zeros, starts=2)
    assert fit.estimates["k"] * unit == pytest.approx(0.6, rel=1e-5) and fit.converged
    assert fit.intervals["k"] == pytest.approx((0.6 / unit, 0.6 / unit), rel=1e-4)


def test_a_delay_and_an_initial_value_are_recovered_from_0():
    data, zeros = (T, 3 * lagged_decay(T, 0.5, 1)), {"parameters": {"tau": 0}, "initial": {"x": 0}}
    fit = modelc.fit(built("lag"), data, ["tau", "x"], "x", starts=2, **zeros)
    assert fit.estimates == pytest.approx({"tau": 1, "x": 3}, rel=1e-5)


def test_a_state_is_not_taken_for_time_unasked():
    data = {"y": T, "x": 1 + 2 * T}
    with pytest.raises(UsageError, match="'y', would be time"):
        modelc.fit(built("line"), data, "b", "x")
    assert modelc.fit(built("line"), data, "b", "x", time="y").estimates == pytest.approx({"b": 2})


@settings(max_examples=5)
@given(rate=st.floats(0.3, 1), delay=st.floats(0.4, 1.5))
def test_a_delay_is_recovered(rate, delay):
    fit = modelc.fit(built("lag"), (T, lagged_decay(T, rate, delay)), ["k", "tau"], "x", starts=2)
    assert fit.estimates == pytest.approx({"k": rate, "tau": delay}, rel=1e-5)


def test_an_order_above_one_is_recovered():
    fit = modelc.fit(built("spring"), (T, relaxation(T, 2, 1.7)), ["k", "alpha"], "x", starts=3)
    assert fit.estimates == pytest.approx({"k": 2, "alpha": 1.7}, rel=1e-6)
    assert fit.memory.supported


def test_an_output_is_observed_and_the_initial_value_follows_its_parameter():
    data = {"t": T, "seen": 20 * relaxation(T, 1, 0.9)}
    fit = modelc.fit(built("decay"), data, "x0", {"seen": "half"}, starts=1)
    assert fit.estimates["x0"] == pytest.approx(40)
    assert fit.solution["x"][0] == pytest.approx(40)


def test_an_epidemic_agrees_with_scipy_alone():
    days = np.arange(1.0, 15)

    def infected(t, beta, gamma):
        def rhs(_, y):
            return [-beta * y[0] * y[1] / 500, beta * y[0] * y[1] / 500 - gamma * y[1]]

        options = {"t_eval": t, "rtol": 1e-11, "atol": 1e-11, "method": "DOP853"}
        return integrate.solve_ivp(rhs, (0, 14), [499, 1], **options).y[1]

    data = infected(days, 1.5, 0.4) + 8 * noise(14)
    expected, covariance = optimize.curve_fit(infected, days, data, [1.5, 0.4], epsfcn=1e-10)
    fixed = {"N": 500, "alpha": 1}
    fit = modelc.fit(built("sir"), (days, data), ["beta", "gamma"], "I", parameters=fixed)
    errors = np.sqrt(np.diag(covariance))
    assert list(fit.estimates.values()) == pytest.approx(expected, rel=1e-5)
    assert list(fit.standard_errors.values()) == pytest.approx(errors, rel=1e-3)
    correlation = covariance[0, 1] / errors.prod()
    assert fit.correlations["beta"]["gamma"] == pytest.approx(correlation, abs=1e-3)
    assert fit.sum_of_squares == pytest.approx(np.sum((infected(days, *expected) - data) ** 2))
    beta, gamma = expected
    gradient = np.array([1 / gamma, -beta / gamma**2])
    assert fit.r0 == pytest.approx(beta / gamma, rel=1e-5)
    assert fit.r0_standard_error == pytest.approx((gradient @ covariance @ gradient) ** 0.5, 1e-3)


def test_r0_follows_an_estimated_initial_state():
    """R0 = beta (S + I) / (gamma N), and here S + I is 800 where N is 1000."""
    ill = built("sir").solve(initial={"S": 799}, rtol=1e-9)(10 * T, "I")
    fit = modelc.fit(built("sir"), (10 * T, ill), "S", "I", starts=1)
    assert fit.r0 == pytest.approx(1.6, rel=1e-6)


@pytest.mark.parametrize(("size", "slowness"), [(1e-9, 1), (1e9, 1), (1, 1e5)])
def test_units_do_not_matter(size, slowness):
    data = (T * slowness, size * np.exp(-0.6 * T))
    guess = {"alpha": 1, "x0": 2 * size, "k": 3 / slowness}
    fit = modelc.fit(built("decay"), data, ["k", "x"], "x", parameters=guess, starts=1)
    assert fit.estimates == pytest.approx({"k": 0.6 / slowness, "x": size}, rel=1e-6, abs=0)


@pytest.mark.parametrize(("start", "starts"), [(0.01, 1), (0.5, 8)])
def test_trial_points_that_blow_up_do_not_end_the_fit(start, starts):
    """x' = k x^2 blows up at t = 1/k, so every k above 0.125 fails."""
    data = (T, 1 / (1 - 0.12 * T))
    fit = modelc.fit(built("explosion"), data, "k", "x", parameters={"k": start}, starts=starts)
    assert fit.estimates["k"] == pytest.approx(0.12, rel=1e-7)


def test_a_model_that_never_solves_is_an_error():
    with pytest.raises(SolverError, match=r"blows up.*starting values"):
        modelc.fit(built("explosion"), DECAY, "k", "x", bounds={"k": (1, 2)}, starts=2)


def test_more_starts_escape_a_local_minimum():
    data, fixed = (T, np.cos(3 * T)), {"alpha": 2, "k": 2}
    one, many = (
        modelc.fit(built("spring"), data, "k", "x", parameters=fixed, starts=n) for n in (1, 8)
    )
    assert one.sum_of_squares > 1
    assert many.estimates["k"] == pytest.approx(9)


def test_the_result_depends_on_neither_threads_nor_the_order_of_rows():
    shuffled = np.random.default_rng(1).permutation(np.column_stack(DECAY))
    one = modelc.fit(built("decay"), DECAY, ["k", "x"], "x", starts=4, workers=1)
    other = modelc.fit(built("decay"), shuffled, ["k", "x"], "x", starts=4, workers=3)
    assert one.to_dict() == other.to_dict()


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"module": "sir"}, "generated module"),
        ({"free": []}, "free names"),
        ({"free": ["kk"]}, "Did you mean 'k'"),
        ({"free": ["k", "k"]}, "twice"),
        ({"free": {"k": (0, 1)}}, "list of names"),
        ({"observe": {"x": "z"}}, "Unknown state or output"),
        ({"observe": {}}, "Nothing is observed"),
        ({"increments": "y"}, "Unknown observed column"),
        ({"bounds": {"b": (0, 1)}}, "among the bounds"),
        ({"bounds": {"k": (2, 1)}}, "no room"),
        ({"bounds": {"k": 1}}, "a pair"),
        ({"free": "alpha", "bounds": {"alpha": (1, 2)}}, "no room"),
        ({"parameters": {"alpha": 3}}, "order"),
        ({"weights": {"x": -1}}, "weight"),
        ({"weights": {"x": [1, 2]}}, "32 rows"),
        ({"objective": "poison"}, "Did you mean 'poisson'"),
        ({"objective": "poisson", "data": ([1, 2], [3, -1])}, "row 2.*needs counts"),
        ({"level": 95}, "between 0 and 1"),
        ({"starts": 0}, "starts"),
        ({"seed": -1}, "seed"),
        ({"data": ([1, 2], [3, 4]), "free": ["k", "x"]}, "Too few data"),
        ({"data": ([0, 0], [3, 4])}, "at the start"),
        ({"data": ([-2, -1], [3, 4])}, "no value"),
    ],
)
def test_bad_arguments_are_named(changes, cause):
    with pytest.raises(UsageError, match=cause):
        modelc.fit(
            **{"module": built("decay"), "data": DECAY, "free": "k", "observe": "x"} | changes
        )
