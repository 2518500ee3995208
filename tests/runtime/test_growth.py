"""What turns unstable after a quiet spell is left, on time or else with a warning."""

import functools

import numpy as np
import pytest
import sympy as sp
from scipy.integrate import solve_ivp

import modelc
from modelc import AtanganaBaleanu, Caputo, CaputoFabrizio, Model, ModelcWarning, Ordinary, t
from tests.known import ERRORS_DECIDE, E, a, k, scalar, tau, x, y

D = Ordinary()


def late_range(solution, span):
    return np.ptp(solution(np.linspace(solution.t[-1] - span, solution.t[-1], 4000))[0])


@pytest.mark.filterwarnings("ignore:From about")
def test_a_slow_branch_is_left_after_its_hopf_point():
    u = sp.symbols("X Y Z")
    gain = (5 + 15 * t / 20000) * 8000
    equations = {D(u[i]): gain / (8000 + u[i - 1] ** 3) - u[i] / 10 for i in range(3)}
    module = modelc.build(Model(equations, {}, dict(zip(u, (25, 15, 15), strict=True)), (0, 2e4)))
    for rtol in (1e-3, 1e-6):
        assert late_range(module.solve(rtol=rtol), 200) == pytest.approx(96.5, abs=0.5)


def test_a_delayed_mode_grows_from_an_equilibrium_that_has_been_rounded_onto():
    rate = sp.Piecewise((k, t < tau), (2, True))
    module = scalar(D, rate * y * (1 - modelc.delayed(y, 1)), 0.5)
    cycle = late_range(module.solve((0, 200), {"tau": 0}), 20)
    for switch in (100, 600):
        with pytest.warns(ModelcWarning, match=ERRORS_DECIDE):
            solution = module.solve((0, 1000), {"tau": switch})
        assert late_range(solution, 20) == pytest.approx(cycle, rel=1e-3)
    assert np.ptp(module.solve((0, 1000), initial={"y": 1}).y) == 0


@functools.cache
def focus(operator):
    """A focus at (1, 2), whose rate of growth goes from -1 to k at the time tau."""
    u, v = x - 1, y - 2
    growth = sp.Piecewise((-1, t < tau), (k, True)) - u**2 - v**2
    equations = {operator(x): growth * u - 3 * v, operator(y): 3 * u + growth * v}
    return modelc.build(Model(equations, {a: 1, k: 1, tau: 1}, {x: 1.5, y: 2}))


@pytest.mark.parametrize("end", [60, 1e4])
def test_a_deviation_below_the_tolerance_returns_on_time(end):
    """1 / r^2 obeys a linear equation. The radius falls to 1e-9."""
    times = np.linspace(20, 50, 200)
    inverse = 1 + (5 * np.exp(40) - 2) * np.exp(-2 * (times - 20))
    u, v = focus(D).solve((0, end), {"tau": 20}, t_eval=times).y
    assert np.hypot(u - 1, v - 2) == pytest.approx(inverse**-0.5, rel=1e-3, abs=1e-5)


@pytest.mark.filterwarnings("ignore:From about")
@pytest.mark.parametrize("operator", [Caputo, AtanganaBaleanu, CaputoFabrizio])
def test_every_operator_leaves_an_unstable_focus(operator):
    module, values = focus(operator(a)), {"a": 0.9, "k": 2.5}
    cycle = late_range(module.solve((0, 100), values | {"tau": 0}), 10)
    start = {"x": 1 + 1e-9}
    solution = module.solve((0, 2000), values | {"tau": 1800}, start)
    assert late_range(solution, 10) == pytest.approx(cycle, rel=0.02)


def test_two_real_modes_at_once_are_left():
    right = sp.tanh(t - 200)
    equations = {D(x): right * sp.sin(x - 1), D(y): right * sp.sin(y - 1)}
    module = modelc.build(Model(equations, {}, {x: 2, y: 2}, (0, 1e4)))
    with pytest.warns(ModelcWarning, match=ERRORS_DECIDE):
        assert abs(module.solve().y[:, -1] - 1) == pytest.approx([np.pi, np.pi])


def test_a_state_that_is_exactly_zero_costs_nothing():
    equations = {D(x): 1e3 * (1 - x) - x * y, D(y): (k * x - 1) * y}
    module = modelc.build(Model(equations, {k: 0}, {x: 0, y: 0}, (0, 1e5)))
    stable, unstable = (module.solve(parameters={"k": rate}) for rate in (0, 50))
    assert not unstable["y"].any()
    assert unstable.stats["steps"] == stable.stats["steps"] < 60


def test_a_stable_focus_is_followed_in_long_steps():
    assert focus(D).solve((0, 1e6), {"k": -0.01}).stats["steps"] < 1500


def test_a_speed_is_followed_no_finer_than_the_position_that_drives_it():
    damping = sp.Piecewise((-0.5, t < 60), (0.5, True)) * (1 - (x - 1) ** 2)
    module = modelc.build(Model({D(x): y, D(y): 1 - x + damping * y}, {}, {x: 1.5, y: 0}))

    def from_rest(time, u):
        return u[1], -u[0] + (0.5 if time >= 60 else -0.5) * (1 - u[0] ** 2) * u[1]

    peer = solve_ivp(from_rest, (0, 125), [0.5, 0], "DOP853", rtol=1e-9, atol=1e-30)
    assert module.solve((0, 300))(125, "x") - 1 == pytest.approx(peer.y[0, -1], abs=1e-4)


def test_pulses_that_multiply_a_tiny_state_bring_it_back_on_time():
    pulses = [modelc.Event(at=40, every=1, set={y: 3.3 * y})]
    module = modelc.build(Model({D(x): 0, D(y): -y}, {}, {x: 1, y: 1}, events=pulses))
    assert module.solve((0, 240))["y"][-1] == pytest.approx(3.3**200 * np.exp(-240), rel=1e-4)


def test_a_seed_that_an_event_plants_takes_off_on_time_with_memory():
    seed = [modelc.Event(at=5, set={y: y + 1e-8})]
    module = modelc.build(Model({D(x): 0, Caputo(0.8)(y): y}, {}, {x: 1, y: 0}, events=seed))
    assert module.solve((0, 35))["y"][-1] == pytest.approx(1e-8 * E(0.8, 30**0.8), rel=1e-5)
