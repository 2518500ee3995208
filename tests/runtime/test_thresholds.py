"""Steps land on conditions, kinks and poles in the states, however narrow the window."""

import functools
import math

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings, strategies as st
from scipy.integrate import solve_ivp

import modelc
from modelc import AtanganaBaleanu, Caputo, CaputoFabrizio, Model, Ordinary, SolverError, delayed
from tests.known import a, error_in_tolerances, k, tau, x, y

D = Ordinary()


def when(condition):
    return sp.Piecewise((1, condition), (0, True))


@functools.cache
def clocked(right, operator=D):
    """x is the time, which the compiler cannot know."""
    values = {a: 1, k: 10, tau: 1}
    return modelc.build(Model({D(x): 1, operator(y): right}, values, {x: 0, y: 0}))


@pytest.mark.parametrize(
    ("right", "integral"),
    [
        (when((x >= k) & (x < k + tau)) / tau, 1),
        (when((x - k) ** 2 < tau**2) / tau, 2),
        (sp.Max(0, tau - abs(x - k)) / tau**2, 1),
        (when(sp.Mod(x - k, 1000) < tau) / tau, 1),
        (when(abs(delayed(x, 3) - k) < tau) / tau, 2),
        (sp.exp(-(((x - k) / tau) ** 2)) / tau, math.sqrt(math.pi)),
        ((sp.tanh((x - k) / tau) - sp.tanh((x - k) / tau - 1)) / tau, 2),
        (1 / (1 + ((x - k) / tau) ** 8) / tau, math.pi / 4 / math.sin(math.pi / 8)),
    ],
    ids=str,
)
def test_a_window_in_a_state_is_never_missed(right, integral):
    for width in (1, 1e-3, 1e-6):
        for end in range(20, 400, 25):
            found = clocked(right).solve((0, end), {"tau": width}, t_eval=[end])["y"]
            assert found == pytest.approx(integral, rel=1e-5), (width, end)


@pytest.mark.parametrize("operator", [Caputo, AtanganaBaleanu, CaputoFabrizio])
@pytest.mark.parametrize("order", [0.3, 0.8])
def test_a_window_leaves_its_memory(operator, order):
    module = clocked(when((x >= k) & (x < k + tau)), operator(a))
    c0, c1 = (0, 1) if operator is Caputo else (1 - order, order)
    power = 1 if operator is CaputoFabrizio else order
    times = np.array([9, 10.0001, 10.005, 10.0101, 11, 300])
    since = np.maximum(times - 10, 0) ** power - np.maximum(times - 10.01, 0) ** power
    exact = c0 * (abs(times - 10.005) < 0.005) + c1 * since / math.gamma(power + 1)
    solution = module.solve((0, 300), {"a": order, "tau": 0.01}, t_eval=times)
    assert solution["y"] == pytest.approx(exact, rel=1e-5, abs=1e-8)


@functools.cache
def swinging():
    """An oscillator, the time that it spends in a window, and its excess over a threshold."""
    v, z = sp.symbols("v z")
    window, excess = when((x > k) & (x < k + tau)), sp.Max(x - a, 0)
    equations = {D(x): v, D(v): -x - v / 20 - excess, D(y): window, D(z): excess}
    return modelc.build(Model(equations, {k: 0, tau: 1, a: 0}, {x: 0, v: 1, y: 0, z: 0}, (0, 9)))


@settings(max_examples=15)
@given(
    low=st.floats(-0.9, 0.95),
    width=st.floats(-5, -0.5).map(lambda power: 10**power),
    threshold=st.floats(-0.5, 0.97),
)
def test_random_windows_and_thresholds_agree_with_scipy(low, width, threshold):
    def f(_, u):
        return u[1], -u[0] - u[1] / 20 - max(u[0] - threshold, 0), max(u[0] - threshold, 0)

    edges = [lambda _, u, edge=edge: u[0] - edge for edge in (low, low + width)]
    tight = {"rtol": 1e-12, "atol": 1e-13, "max_step": 0.1, "dense_output": True}
    peer = solve_ivp(f, (0, 9), [0, 1, 0], "DOP853", events=edges, **tight)
    marks = np.sort(np.concatenate([[0, 9], *peer.t_events]))
    middles = peer.sol((marks[1:] + marks[:-1]) / 2)[0]
    inside = np.diff(marks) @ ((low < middles) & (middles < low + width))
    values = {"k": low, "tau": width, "a": threshold}
    end = swinging().solve(parameters=values, rtol=1e-8, atol=1e-10).y[:, -1]
    assert end == pytest.approx([*peer.y[:2, -1], inside, peer.y[2, -1]], rel=1e-6, abs=1e-8)


def test_a_kink_keeps_the_tolerance_under_an_operator_that_jumps():
    module = clocked(abs(x - k), CaputoFabrizio(0.5))
    for kink in np.linspace(0.2, 0.8, 60):

        def exact(times, kink=kink):
            return (abs(times - kink) + (kink**2 + (times - kink) * abs(times - kink)) / 2) / 2

        solution = module.solve((0, 1), {"k": kink}, atol=1e-6)
        times = np.linspace(0.001, 1, 500)
        assert abs(solution(times, "y") - exact(times)).max() < 1e-7


@pytest.mark.parametrize("residue", [1, 1e-4])
def test_a_pole_in_a_state_is_not_stepped_over(residue):
    with pytest.raises(SolverError) as caught:
        clocked(tau / (k - x)).solve((0, 1000), {"tau": residue})
    assert caught.value.time == pytest.approx(10)


def test_a_threshold_that_slows_a_state_with_memory_is_passed():
    """The state falls back for an instant too short to matter."""
    right = sp.Piecewise((1, y < 1), (0.9, True))
    module = modelc.build(Model({Caputo(0.95)(y): right}, {}, {y: 0}, (0, 3)))
    passed = math.gamma(1.95) ** (1 / 0.95)

    def exact(times):
        return (times**0.95 - 0.1 * np.maximum(times - passed, 0) ** 0.95) / math.gamma(1.95)

    assert error_in_tolerances(module.solve(), exact, 1e-6, 1e-9) < 10


def test_a_high_power_of_a_cosine_is_a_narrow_pulse():
    area = 2 * math.sqrt(math.pi) * math.exp(math.lgamma(10000.5) - math.lgamma(10001))
    found = clocked(sp.cos(x / 2 + 1) ** 20000).solve((0, 80 * math.pi))["y"][-1]
    assert found == pytest.approx(40 * area, rel=1e-5)


def test_a_peak_is_seen_when_its_width_is_a_state():
    w = sp.Symbol("w")
    equations = {D(x): 1, D(w): 0, D(y): w**1.5 / (w + (x - 77) ** 2) ** 2}
    module = modelc.build(Model(equations, {}, {x: 0, w: 1e-8, y: 0}))
    assert module.solve((0, 1000))["y"][-1] == pytest.approx(math.pi / 2, rel=1e-5)


def test_a_threshold_far_below_atol_is_crossed_on_time():
    events = [modelc.Event(when=y < k, name="gone")]
    module = modelc.build(Model({D(x): 0, D(y): -y}, {k: 1}, {x: 1, y: 1}, events=events))
    for level in (1e-9, 1e-15, 1e-40):
        found = module.solve((0, 100), {"k": level}).events["gone"]
        assert found == pytest.approx([-math.log(level)], rel=1e-6)


@pytest.mark.parametrize(
    ("right", "shift"), [(when(delayed(x, 2) > k), 2), (x / (k + x), 0), (x**2 / (k**2 + x**2), 0)]
)
def test_so_is_one_in_a_delayed_state_or_a_saturation(right, shift):
    """x = exp(-t), and y is the time that it takes to fall to k."""
    module = modelc.build(Model({D(x): -x, D(y): right}, {k: 1e-14}, {x: 1, y: 0}))
    assert module.solve((0, 100))["y"][-1] == pytest.approx(shift + math.log(1e14), rel=1e-6)


def test_a_speed_with_a_tiny_threshold_comes_to_rest_in_long_steps():
    events = [modelc.Event(when=y > 1e-14)]
    module = modelc.build(Model({D(x): y, D(y): 1.1 - x - y / 2}, {}, {x: 0, y: 0}, events=events))
    assert module.solve((0, 1e4)).stats["steps"] < 2000
