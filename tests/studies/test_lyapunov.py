import math

import numpy as np
import pytest
import sympy as sp
from pymittagleffler import mittag_leffler
from scipy.special import lambertw

import modelc
from modelc import SolverError, UsageError, lyapunov_exponents
from modelc.runtime.tangent import lyapunov as remembering
from tests.studies.models import built


def rate(order, k, time):
    """The mean growth rate of E_order(k t^order) up to `time`."""
    return math.log(abs(mittag_leffler(k * time**order, order, 1.0))) / time


@pytest.mark.parametrize("method", ["full", "restart"])
def test_both_methods_give_the_classical_lorenz_spectrum(method):
    result = lyapunov_exponents(built("lorenz"), (0, 600), transient=10, method=method)
    assert result.exponents == pytest.approx([0.906, 0, -14.572], abs=0.045)
    assert result.exponents.sum() == pytest.approx(-41 / 3, abs=1e-6 if method == "full" else 0.03)
    assert (result.uncertainty > 1e-3).all() and (result.uncertainty < 0.03).all()


def test_full_memory_follows_mittag_leffler_functions_in_descending_order():
    found = lyapunov_exponents(built("diagonal")).exponents
    assert found == pytest.approx([rate(0.95, k, 200) for k in (0.5, -1, -5)], abs=1e-7)
    assert found == pytest.approx([0.482, -0.040, -0.048], abs=5e-4)


@pytest.mark.parametrize("interval", [0.05, 0.5])
def test_restarting_repeats_the_first_interval(interval):
    options = {"method": "restart", "interval": interval, "step": 0.001}
    found = lyapunov_exponents(built("diagonal"), (0, 10), **options).exponents
    assert found == pytest.approx([rate(0.95, k, interval) for k in (0.5, -1, -5)], rel=1e-4)


def test_full_memory_does_not_depend_on_when_it_renormalises(monkeypatch):
    def exponents(**options):
        return lyapunov_exponents(built("plague_p2"), (0, 15), rtol=1e-9, **options).exponents

    usual = exponents()
    assert np.array_equal(exponents(interval=1), usual)
    monkeypatch.setattr(remembering, "AIMED_DRIFT", 0.2)
    assert exponents() == pytest.approx(usual, abs=1e-5)


def test_the_sum_is_the_growth_of_a_volume_of_nearby_solutions():
    module, nudge = built("plague_p4"), 1e-3
    start = module.solve((0, 1)).y[:, 0]

    def end(y):
        return module.solve((0, 3), initial=dict(zip(module.STATES, y, strict=True)), rtol=1e-12).y[
            :, -1
        ]

    flow = np.array([end(start + e) - end(start - e) for e in nudge * np.eye(3)]).T / (2 * nudge)
    expected = np.log(abs(np.linalg.qr(flow, "r").diagonal())) / 3
    found = lyapunov_exponents(module, (0, 3), rtol=1e-9).exponents
    assert found == pytest.approx(sorted(expected, reverse=True), abs=1e-4)


@pytest.mark.parametrize(
    ("model", "parameters", "expected"),
    [
        ("diagonal", {"alpha": 1}, [0.5, -1, -5]),
        ("decay_cf", {"k": 3}, [-0.8 * 3 / 1.6]),
        ("decay_ab", {"k": -2}, [(0.8 * 2 / 0.6) ** (1 / 0.8)]),
        ("second_order", {}, [2, -2]),
        ("second_order", {"alpha": 1.5}, [4 ** (1 / 1.5), -0.5 * math.log(2) / 50]),
        ("cascade", {}, [-0.9 * math.log(2) / 50, -5]),
        ("delay", {"k": 0.2}, [lambertw(-0.2).real]),
        ("delay", {"tau": 0}, [-1]),
    ],
)
def test_linear_models_grow_as_their_characteristic_roots_say(model, parameters, expected):
    zero = {"x": 0}
    result = lyapunov_exponents(built(model), (0, 100), parameters, zero, transient=50)
    assert result.exponents == pytest.approx(expected, abs=2e-3)


def test_mixed_orders():
    module = built("mixed")  # (s - 1)(s^0.9 + 1) = 1
    root = lyapunov_exponents(module, parameters={"a": 1, "b": 1}, transient=50).exponents[0]
    assert (root - 1) * (root**0.9 + 1) == pytest.approx(1, abs=1e-5)


def test_a_delay_gets_the_largest_exponent_even_if_the_perturbation_crosses_zero():
    result = lyapunov_exponents(built("delay"), transient=20)
    assert result.exponents == pytest.approx([lambertw(-1).real], abs=0.01)
    chaos = lyapunov_exponents(built("mackey_glass"), (0, 20_000), transient=500)
    assert chaos.exponents == pytest.approx([0.0052], abs=8e-4)


def test_a_long_decay_under_a_delay_overflows_nothing():
    """At x = 1 the rate solves s = -0.1 - 0.4 exp(-2 s)."""
    result = lyapunov_exponents(built("mackey_glass"), (0, 10_000), {"tau": 2}, transient=500)
    rate = lambertw(-0.8 * math.exp(0.2)).real / 2 - 0.1
    assert result.exponents == pytest.approx([rate], abs=1e-3)


def test_the_leading_exponents_are_found_wherever_they_lie():
    found = lyapunov_exponents(built("diagonal"), None, {"alpha": 1}, count=2, transient=20)
    assert found.exponents == pytest.approx([0.5, -1], abs=1e-6)


def test_a_sudden_contraction_is_not_lost_within_a_long_interval():
    found = lyapunov_exponents(built("sudden")).exponents
    assert found.sum() == pytest.approx(-20 * 47 / 100, abs=1e-5)


def test_an_exponent_that_rounding_hides_is_refused():
    with pytest.raises(SolverError, match=r"exponent 2 is lost.*count=1"):
        lyapunov_exponents(built("mixed"))


@pytest.mark.parametrize(
    ("model", "printed", "within"),
    [("plague_p2", [0.3252, 0, -6.099], 0.15), ("plague_p3", [0.7697, 0, -15.04], 0.3)],
)
def test_restarting_comes_near_the_printed_plague_exponents(model, printed, within):
    options = {"method": "restart", "step": 0.005, "interval": 0.02}
    found = lyapunov_exponents(built(model), (0, 2000), **options).exponents
    assert found == pytest.approx(printed, abs=within)
    assert found[:2] == pytest.approx(printed[:2], abs=within / 3)


def test_p1_is_chaotic_and_p0_is_not():
    chaotic, periodic = (
        lyapunov_exponents(built(name), (0, 1000), transient=100, count=1)
        for name in ("plague_p1", "plague_p0")
    )
    assert chaotic.exponents[0] == pytest.approx(0.27, abs=0.05)
    assert abs(periodic.exponents[0]) < min(0.005, 3 * periodic.uncertainty[0])


def test_a_kink_is_followed_but_a_jump_in_the_states_is_refused():
    kinked = lyapunov_exponents(built("relay"), parameters={"b": 0})
    assert kinked.exponents.sum() == pytest.approx(-0.1, abs=1e-5)
    with pytest.raises(SolverError, match="equation for y jumps"):
        lyapunov_exponents(built("relay"))
    with pytest.raises(SolverError, match=r"t = 1\.405.*equation for x jumps"):  # 1 + ln(3/2)
        lyapunov_exponents(built("late_relay"))


def test_failed_runs_say_why():
    with pytest.raises(SolverError, match=r"blows up.*\(x has"):
        lyapunov_exponents(built("blow_up"))
    with pytest.raises(SolverError, match="unstable with the step"):
        lyapunov_exponents(built("decay"), (0, 1), {"k": 200}, {"x": 0}, method="restart")


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        ("decay", {"method": "wolf"}, "Unknown method"),
        ("decay", {"step": 0.1}, "step belongs"),
        ("decay", {"max_step": 0}, "max_step must be positive"),
        ("decay", {"method": "restart", "max_step": 1}, "max_step belongs"),
        ("decay", {"transient": 5}, "shorter than the run"),
        ("decay", {"count": 2}, "there are 1"),
        ("decay", {"count": 0.5}, "whole number"),
        ("decay", {"rtol": 0}, "rtol"),
        ("decay", {"method": "restart", "interval": 4}, "two intervals"),
        ("decay", {"method": "restart", "step": 1}, "longer than the interval"),
        ("decay", {"method": "restart", "step": 1e-9}, "too many"),
        ("delay", {"count": 2}, "only the largest"),
        ("delay", {"method": "restart"}, "without delays"),
        ("decay_ab", {"method": "restart"}, "Caputo"),
    ],
)
def test_bad_arguments(model, options, message):
    with pytest.raises(UsageError, match=message):
        modelc.lyapunov_exponents(built(model), **options)


x, c, k = sp.symbols("x c k")


def clocked(growth):
    """x' = growth x at x = 0, where c is the time. So an exponent is the mean of `growth`."""
    D = modelc.Ordinary()
    return modelc.build(modelc.Model({D(c): 1, D(x): growth * x}, {k: 1}, {c: 0, x: 0}, (0, 400)))


def test_a_narrow_window_in_the_states_is_not_stepped_over():
    module = clocked(sp.Max(0, 1e4 - 1e8 * (c - 17) ** 2) / 100)
    assert lyapunov_exponents(module).exponents == pytest.approx([4 / 3 / 400, 0], abs=1e-7)
    with pytest.warns(modelc.ModelcWarning, match="t = 17, a step passes over a narrow window"):
        lyapunov_exponents(
            module, (0.3, 40), initial={"c": 0.31, "x": 1}, method="restart", interval=1, step=0.25
        )


def test_a_narrow_window_with_jumps_is_refused():
    module = clocked(sp.Piecewise((5, (c > 17) & (c < 17.001)), (0, True)))
    with pytest.raises(SolverError, match=r"t = 17.*equation for x jumps"):
        lyapunov_exponents(module, initial={"x": 1})
    with pytest.warns(modelc.ModelcWarning, match="equation for x jumps"):
        lyapunov_exponents(module, (0, 40), initial={"x": 1}, method="restart")


def test_a_state_that_returns_from_far_below_atol_does_so_on_time():
    """x is back at 1/2 at t = 120, and perturbations of it are back at their first size."""
    D = modelc.Ordinary()
    growth = sp.Piecewise((-1, modelc.t < 60), (1, True))
    module = modelc.build(modelc.Model({D(x): growth * x * (1 - x)}, {}, {x: 0.5}, (0, 120)))
    assert lyapunov_exponents(module).exponents == pytest.approx([0], abs=1e-6)
