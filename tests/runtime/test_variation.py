"""Growth that a frozen Jacobian does not show, or shows only within a step, is not missed."""

import functools

import numpy as np
import pytest
import sympy as sp
from scipy.integrate import quad, solve_ivp

import modelc
from modelc import Caputo, Model, ModelcWarning, Ordinary, t
from tests.known import ERRORS_DECIDE, a, k, tau, x, y

D = Ordinary()
z, rest = sp.symbols("z rest")


@functools.cache
def swing(square=False):
    """Mathieu's equation round x = rest, with pumping of size k that sets in over the time tau."""
    pumping = sp.sign(sp.cos(2 * t)) if square else sp.cos(2 * t)
    force = (1 + k * sp.tanh(t / tau) ** 2 * pumping) * (x - rest) + (x - rest) ** 3
    equations = {Caputo(a)(x): y, Caputo(a)(y): -y / 10 - force, D(z): 0}
    return modelc.build(Model(equations, {a: 1, k: 0.4, tau: 1e-3, rest: 0}, {x: 1, y: 0, z: 1}))


def swung(start, times, onset=1e-3, shape=lambda pumping: pumping):
    def right(time, u):
        pumping = 0.4 * np.tanh(time / onset) ** 2 * shape(np.cos(2 * time))
        return u[1], -u[1] / 10 - (1 + pumping) * u[0] - u[0] ** 3

    options = {"rtol": 1e-8, "atol": 1e-8 * start * 1e-6, "first_step": 1e-3}
    return solve_ivp(right, (0, times[-1]), [start, 0], "DOP853", times, **options).y[0]


@pytest.mark.parametrize(("centre", "start"), [(0, 2.0**-45), (1, 2.0**-30)])
def test_a_resonance_grows_on_time_from_below_the_tolerance(centre, start):
    times = np.linspace(0, 700, 71)
    found = swing().solve((0, 700), {"rest": centre}, {"x": centre + start}, t_eval=times)
    expected = swung(start, times)
    assert np.ptp(expected) > 0.5
    assert found["x"] - centre == pytest.approx(expected, abs=1e-4)


def test_so_does_one_that_is_pumped_by_switches():
    times, start = np.linspace(0, 250, 51), 2.0**-30
    found = swing(square=True).solve((0, 250), {"rest": 1}, {"x": 1 + start}, t_eval=times)
    assert found["x"] - 1 == pytest.approx(swung(start, times, shape=np.sign), abs=1e-4)


def test_a_resonance_after_a_long_rest_is_reached():
    def late_range(centre, onset):
        values, times = {"rest": centre, "tau": onset}, np.linspace(4900, 5000, 2000)
        return np.ptp(swing().solve((0, 5000), values, {"x": centre + 1}, t_eval=times)["x"])

    expected = np.ptp(swung(1, np.linspace(180, 200, 400)))
    assert late_range(0, 1500) == pytest.approx(expected, rel=0.02)
    with pytest.warns(ModelcWarning, match=ERRORS_DECIDE):
        assert late_range(1, 1500) == pytest.approx(expected, rel=0.02)


def test_with_memory_a_tiny_deviation_grows_as_a_larger_one_does():
    def deviation(start):
        values, times = {"a": 0.98, "k": 0.6, "rest": 1}, np.linspace(0, 150, 31)
        return swing().solve((0, 150), values, {"x": 1 + start}, t_eval=times, rtol=1e-6)["x"] - 1

    values = {"a": 0.98, "k": 0.6}  # Round 0, a fine atol follows the deviation by itself.
    expected = swing().solve((0, 150), values, {"x": 2.0**-28}, atol=1e-18)(np.linspace(0, 150, 31))
    assert np.ptp(expected[0]) > 1e-4
    assert deviation(2.0**-28) == pytest.approx(expected[0], abs=1e-5)


@pytest.mark.parametrize("centre", [0, 1])
def test_a_swing_that_is_pumped_too_weakly_comes_to_rest_without_a_warning(centre):
    solution = swing().solve((0, 15000), {"k": 0.1, "rest": centre}, {"x": centre + 1})
    assert solution.y[:2, -1] == pytest.approx([centre, 0], abs=1e-9)


def spell(time, middle):
    return 1 - (time - middle) ** 2 / 250


@pytest.mark.parametrize("centre", [0, 1])
@pytest.mark.parametrize("middle", [300, 530])
def test_an_unstable_spell_within_one_step_amplifies_a_tiny_inflow(centre, middle):
    """z is the time. The equation is linear, so the peak is an integral."""
    equations = {D(x): spell(z, tau) * (x - rest) + 1e-12, D(z): 1}
    module = modelc.build(Model(equations, {tau: 1, rest: 0}, {x: rest, z: 0}, (0, 1000)))
    peak = quad(lambda s: np.exp((15 - s) - (15**3 - s**3) / 750), -60, 15)[0] * 1e-12
    found = module.solve(parameters={"tau": middle, "rest": centre})(middle + 15, "x")
    assert found - centre == pytest.approx(peak, rel=2e-3)


@pytest.mark.filterwarnings("ignore:From about")
def test_so_does_one_on_a_branch_that_moves():
    """Round the branch, w = u + i y obeys w' = (spell + 3i) w + 1e-10 cos(3t)."""
    u, growth = x - sp.sin(z / 300), spell(z, 530)
    drift = sp.cos(z / 300) / 300 + 1e-10 * sp.cos(3 * z)
    equations = {D(x): growth * u - 3 * y + drift, D(y): 3 * u + growth * y, D(z): 1}
    solution = modelc.build(Model(equations, {}, {x: 0, y: 0, z: 0}, (0, 1000))).solve()
    peak = quad(lambda s: np.exp((15 - s) - (15**3 - s**3) / 750), -60, 15)[0] * 1e-10 / 2
    found = np.hypot(solution(545, "x") - np.sin(545 / 300), solution(545, "y"))
    assert found == pytest.approx(peak, rel=0.01)
