import math

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, strategies as st

import modelc
from modelc import AtanganaBaleanu, Caputo, CaputoFabrizio, Model, Ordinary, UsageError, delayed, t
from tests.known import (
    E,
    a,
    delayed_relaxation,
    error_in_tolerances,
    k,
    relaxation,
    scalar,
    tau,
    x,
    y,
)

LAGGED = -k * delayed(y, tau)
METHODS = [{"rtol": 1e-9}, {"method": "pece", "step": 1e-4}]


def test_known_values():
    module = scalar(Caputo(a), LAGGED)
    assert module.solve((0, 3), {"a": 1})([1, 2, 3])[0] == pytest.approx(
        [0, -1 / 2, -1 / 6], abs=1e-9
    )
    assert module.solve((0, 2), rtol=1e-10)(2, "y") == pytest.approx(0.404230878394, abs=1e-9)


@given(
    order=st.floats(0.1, 1),
    delay=st.integers(13, 160).map(lambda n: n / 64),
    rtol=st.sampled_from([1e-3, 1e-6, 1e-8, 1e-10]),
)
def test_the_error_is_within_ten_tolerances_of_the_series(order, delay, rtol):
    solution = scalar(Caputo(a), LAGGED).solve(
        (0, 2), {"a": order, "tau": delay}, rtol=rtol, atol=rtol / 100
    )
    exact = lambda times: delayed_relaxation(order, delay, times)  # noqa: E731
    assert error_in_tolerances(solution, exact, rtol, rtol / 100) < 10


@given(order=st.floats(0.3, 2), delay=st.floats(0.05, 3), start=st.floats(-5, 5))
def test_both_methods_at_any_delay_start_and_order(order, delay, start):
    module = scalar(Caputo(a), LAGGED, slope=0)
    times = np.array([0.513, 1.377, 1.931])
    expected = delayed_relaxation(order, delay, times)
    run = {
        "t_span": (start, start + 2),
        "parameters": {"a": order, "tau": delay},
        "t_eval": start + times,
    }
    assert module.solve(**run, rtol=1e-9, atol=1e-10).y[0] == pytest.approx(expected, abs=1e-8)
    assert module.solve(**run, method="pece", step=1e-4).y[0] == pytest.approx(expected, abs=5e-3)


@pytest.mark.parametrize("operator", [Caputo, AtanganaBaleanu, CaputoFabrizio])
@pytest.mark.parametrize("delay", [0, 1e-300, 1e-13, 1e-9])
def test_a_vanishing_delay_gives_the_plain_equation_at_little_cost(operator, delay):
    module, expected = scalar(operator(a), LAGGED), relaxation(operator, 0.5, 1, 1.0)
    solution = module.solve(parameters={"tau": delay})
    assert solution(1, "y") == pytest.approx(expected, rel=1e-6)
    assert solution.stats["steps"] < 100
    fixed = module.solve(parameters={"tau": delay}, method="pece", step=1e-3)
    assert fixed(1, "y") == pytest.approx(expected, rel=1e-3)


def test_a_short_delay_in_a_stiff_equation_does_not_shorten_the_steps():
    solution = scalar(Caputo(a), LAGGED).solve((0, 100), {"k": 1e3, "tau": 1e-10})
    assert solution(100, "y") == pytest.approx(E(0.5, -1e4), rel=1e-5)
    assert solution.stats["steps"] < 150


@pytest.mark.parametrize("options", METHODS)
def test_a_delay_longer_than_the_run_reads_only_the_history(options):
    module = scalar(Ordinary(), LAGGED, history=sp.cos(t))
    solution = module.solve(parameters={"tau": 50}, **options)
    assert solution(1, "y") == pytest.approx(1 - math.sin(-49) + math.sin(-50), abs=1e-8)


@pytest.mark.parametrize("order", [0.1, 0.6, 1.0])
def test_the_history_may_differ_from_the_initial_value(order):
    def exact(times):
        terms = [
            (-1) ** j * np.maximum(times - j, 0) ** (j * order) / math.gamma(j * order + 1)
            for j in range(4)
        ]
        return sum(terms)

    solution = scalar(Caputo(a), LAGGED, history=0).solve((0, 3.5), {"a": order}, rtol=1e-9)
    assert error_in_tolerances(solution, exact, 1e-9, 1e-9) < 10


def test_a_pulse_in_the_history_is_not_missed():
    pulse = sp.Piecewise((1000, (t > -0.5) & (t < -0.499)), (0, True))
    assert scalar(Ordinary(), LAGGED, history=pulse).solve()(1, "y") == pytest.approx(0, abs=1e-8)


def test_the_default_history_follows_the_initial_value():
    solution = scalar(Caputo(a), LAGGED).solve(parameters={"a": 1}, initial={"y": 4})
    assert solution(0.5, "y") == pytest.approx(2)


@pytest.mark.parametrize("operator", [AtanganaBaleanu, CaputoFabrizio])
def test_jumps_return_after_each_delay(operator):
    """By steps, y = 1 + sum_j (-1)^j (c0 + c1 I^p)^j 1 at t - (j - 1) tau, a binomial in powers."""
    power = 0.7 if operator is AtanganaBaleanu else 1.0

    def exact(times):
        total = np.ones_like(times)
        for j in range(1, 9):
            since = np.maximum(times - (j - 1) / 4, 0)
            for m in range(j + 1):
                weight = math.comb(j, m) * 0.3 ** (j - m) * 0.7**m / math.gamma(m * power + 1)
                total += (-1) ** j * weight * since ** (m * power) * (since > 0)
        return total

    module, parameters = scalar(operator(a), LAGGED), {"a": 0.7, "tau": 0.25}
    solution = module.solve((0, 2), parameters, rtol=1e-9)
    assert error_in_tolerances(solution, exact, 1e-9, 1e-9) < 10
    fixed = module.solve((0, 1.9), parameters, method="pece", step=1e-4)
    assert fixed(1.9, "y") == pytest.approx(exact(np.array([1.9]))[0], abs=1e-3)


@pytest.mark.parametrize("options", METHODS)
def test_several_delays_and_delayed_expressions(options):
    """sin and cos solve these equations, by the addition theorems."""
    model = Model(
        {
            Ordinary()(x): delayed(y, tau) * sp.cos(tau) - delayed(x, tau) * sp.sin(tau),
            Ordinary()(y): -delayed(x * sp.cos(k / 3) + y * sp.sin(k / 3), k / 3),
        },
        {tau: 0.7, k: 1},
        {x: 0, y: 1},
        (0, 4),
        history={x: sp.sin(t), y: sp.cos(t)},
        outputs={"earlier": delayed(x, 2)},
    )
    module, times = modelc.build(model), np.linspace(0, 4, 9)
    for t_eval in (None, times):
        solution = module.solve(t_eval=t_eval, **options)
        assert solution(times) == pytest.approx(np.array([np.sin(times), np.cos(times)]), abs=1e-6)
        assert solution["earlier"] == pytest.approx(np.sin(solution.t - 2), abs=1e-6)


def test_the_jacobian_of_each_delayed_argument():
    model = Model(
        {Ordinary()(x): x * delayed(y, tau) ** 2, Ordinary()(y): delayed(x, k) * delayed(y, tau)},
        {tau: 1, k: 2},
        {x: 1, y: 1},
    )
    module, earlier = modelc.build(model), [[0, 3], [5, 0]]
    assert module.DELAYS == ("tau", "k")
    assert module.rhs(0, [2, 7], delayed=earlier).tolist() == [18, 15]
    assert module.jacobian(0, [2, 7], delayed=earlier).tolist() == [[9, 0], [0, 0]]
    expected = [[[0, 12], [0, 5]], [[0, 0], [3, 0]]]
    assert module.delay_jacobians(0, [2, 7], delayed=earlier).tolist() == expected


@pytest.mark.parametrize("order", [0.7, 1.0])
@pytest.mark.parametrize(("factor", "grows"), [(0.98, False), (1.02, True)])
def test_stability_is_lost_at_the_hopf_delay(order, factor, grows):
    delay = factor * (2 - order) * math.pi / (2 * 2 ** (1 / order))
    solution = scalar(Caputo(a), LAGGED).solve((0, 200), {"a": order, "k": 2, "tau": delay})
    early, late = (np.ptp(solution(np.linspace(t0, t0 + 10, 500))) for t0 in (40, 190))
    assert (late > 2 * early) if grows else (late < early / 2)


def test_a_negative_delay_is_refused():
    with pytest.raises(UsageError, match="delay tau is -1"):
        scalar(Caputo(a), LAGGED).solve(parameters={"tau": -1})


def test_a_fast_transient_that_arrives_through_a_delay_is_not_missed():
    equations = {Ordinary()(x): -100 * x, Ordinary()(y): 100 * delayed(x, 10)}
    model = Model(equations, {}, {x: 1, y: 0}, (0, 100), history={x: 0})
    assert modelc.build(model).solve()(100, "y") == pytest.approx(1)


def test_jumps_that_have_died_away_are_not_carried_on():
    equations = {
        Caputo(0.43)(x): sp.sin(delayed(y, 3.4e-4)) - x - 1.8 * x**3,
        CaputoFabrizio(0.81)(y): x - 1.8 * y - delayed(x * y, 0.1) / 4 + sp.cos(t),
    }
    module = modelc.build(Model(equations, {}, {x: 1, y: 0.5}, (0, 20)))
    for rtol in (3e-6, 1e-8):
        assert module.solve(rtol=rtol, atol=rtol / 100, max_steps=20_000).t[-1] == 20


def test_a_narrow_peak_in_the_past_is_felt_one_delay_later():
    """c is the time, and x is a Gaussian round c = 7."""
    c, D = sp.Symbol("c"), Ordinary()
    peak = -2e4 * (c - 7) * sp.exp(-1e4 * (c - 7) ** 2)
    equations = {D(c): 1, D(x): peak, D(y): 100 * delayed(x, tau)}
    events = [modelc.Event(when=delayed(x, tau) > 0.5, name="seen")]
    model = Model(equations, {tau: 1}, dict.fromkeys((c, x, y), 0), (0, 100), events=events)
    module = modelc.build(model)
    for delay in (3, 30, 41.3):
        solution = module.solve(parameters={"tau": delay})
        assert solution["y"][-1] == pytest.approx(math.sqrt(math.pi), rel=1e-4)
        assert solution.events["seen"] == pytest.approx([7 + delay - math.log(2) ** 0.5 / 100])


def test_a_threshold_in_a_steep_past_is_passed_despite_the_rounding_of_time():
    ramp = sp.Piecewise((1000, (t > 1) & (t < 1.001)), (0, True))
    events = [modelc.Event(when=delayed(x, 3) > k, name="seen")]
    module = modelc.build(Model({Ordinary()(x): ramp}, {k: 1}, {x: 0}, (0, 100), events=events))
    for level in np.linspace(0.05, 0.95, 19):
        found = module.solve(parameters={"k": level}).events["seen"]
        assert found == pytest.approx([4 + level / 1000], abs=1e-9)
