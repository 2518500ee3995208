import math

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, strategies as st
from scipy.optimize import brentq

from modelc import Caputo, CaputoFabrizio, delayed
from modelc.analysis.equilibria import find_equilibria
from modelc.analysis.stability import stability_at
from modelc.analysis.stability.hopf import hopf_points
from tests.analysis.textbook import a, k, make, q, tau
from tests.helpers import shipped

x, y = sp.symbols("x y")
STABLE = {"sigma": 40, "alpha": 0.1}


def endemic(name, **values):
    model = shipped("schistosomiasis")[f"schistosomiasis_{name}"].replace(parameters=values)
    return hopf_points(model, find_equilibria(model).points[-1].state)


@pytest.mark.parametrize(
    ("order", "delay", "frequency", "speed"),
    [
        (1, 218.8346920280456, 0.01041041523024975, 1.0838376178319814e-05),
        (0.9, 405.5133882617475, 0.005898540128283633, 2.7628995292305727e-06),
        (0.8, 861.757283704699, 0.0028976210790046687, 5.299133770766577e-07),
    ],
)
def test_the_schistosomiasis_table(order, delay, frequency, speed):
    (found,) = (h for h in endemic("reduced", q=order, tau2=0).hopf if h.delay == "tau1")
    assert (found.value, found.frequency) == pytest.approx((delay, frequency), rel=1e-11)
    assert found.direction == 1 and found.speed == pytest.approx(speed, rel=1e-7)


@pytest.mark.parametrize(
    ("order", "delays"),
    [
        (1, (53.50067459, 110.1936274)),
        (0.9, (87.10103688, 194.4065432)),
        (0.8, (155.1160152, 382.7920680)),
    ],
)
def test_the_full_system_crosses_earlier(order, delays):
    first = [endemic("full", q=order, **values).hopf[0].value for values in ({}, STABLE)]
    assert first == pytest.approx(delays, rel=1e-9)
    assert endemic("reduced", q=order, **STABLE).stable_for_every_delay == ("tau1", "tau2")


@given(order=st.floats(0.2, 1.9), exponent=st.floats(-3, 3))
def test_delayed_relaxation(order, exponent):
    rate = 10**exponent
    values = {k: rate, tau: 0, q: order}
    model = make({x: -k * delayed(x, tau)}, values, operator=Caputo(q), initial_slope={x: 0})
    (found,) = hopf_points(model, [0]).hopf
    assert found.value == pytest.approx((2 - order) * math.pi / (2 * rate ** (1 / order)), rel=1e-9)


@pytest.mark.parametrize(("delay", "name"), [(tau, "tau"), (2, "2"), (0.25, "0.25")])
def test_mackey_glass(delay, name):
    past = delayed(x, delay)
    (found,) = hopf_points(make({x: 2 * past / (1 + past**10) - x}, {tau: 1}), [1]).hopf
    assert (found.delay, found.direction) == (name, 1)
    assert (found.value, found.frequency) == pytest.approx((0.4708196289, 15**0.5), rel=1e-9)


@pytest.mark.parametrize("gain", [0.5, 0.0998750])
def test_a_stability_switch_has_both_directions(gain):
    # |1 - w^2 + 0.1 i w| = gain at two frequencies, which the second gain brings close together.
    model = make({x: y, y: -x - 0.1 * y - gain * delayed(x, tau)}, {tau: 0})
    slow, fast = sorted(hopf_points(model, [0, 0]).hopf, key=lambda found: found.frequency)
    squares = np.sort(np.roots([1, -1.99, 1 - gain**2]))
    assert [slow.frequency**2, fast.frequency**2] == pytest.approx(squares, rel=1e-9)
    assert (slow.direction, fast.direction) == (-1, 1)


def test_opposite_crossings_at_nearly_one_frequency_do_not_mask_each_other():
    # Two oscillators, weakly coupled. One gain falls through 1 just before the other rises.
    u, v = sp.symbols("u v")
    first = {x: y, y: -x - 0.1 * y - 0.5 * delayed(x, tau) + u / 1e9}
    second = {u: v, v: -2 * u - 0.1 * v + 0.5285 * delayed(u, tau) + x / 1e9}
    found = hopf_points(make(first | second, {tau: 0}), [0] * 4).hopf
    squares = [*np.roots([1, -1.99, 1 - 0.5**2]), *np.roots([1, -3.99, 4 - 0.5285**2])]
    assert sorted(h.frequency**2 for h in found) == pytest.approx(sorted(squares), rel=1e-9)


def test_a_crossing_at_a_very_low_frequency():
    (found,) = hopf_points(make({x: -x - 1.000001 * delayed(x, 1)}), [0]).hopf
    assert found.frequency == pytest.approx(math.sqrt(1.000001**2 - 1), rel=1e-8)


def test_stable_for_every_delay_needs_stability():
    assert hopf_points(make({x: delayed(x, 1) - 2 * x}), [0]).stable_for_every_delay == ("1",)
    point = hopf_points(make({x: delayed(x, 1) + 2 * x}), [0])
    assert not point.hopf and not point.stable_for_every_delay


@pytest.mark.parametrize(
    ("side", "operator"),
    [
        (-delayed(x, tau) - 0.7 * delayed(x, 2 * tau), Caputo(0.8)),
        (-delayed(x, tau + a) - 0.3 * delayed(x, a), Caputo(1)),
        (-delayed(x, tau / 3) - 0.2 * delayed(x, 5), Caputo(0.9)),
        (-1.5 * delayed(x, tau), CaputoFabrizio(0.7)),
    ],
)
def test_the_verdict_changes_at_the_first_crossing(side, operator):
    model = make({x: side}, {tau: 0.5, a: 0.1}, operator=operator)
    first = next(found for found in hopf_points(model, [0]).hopf if found.delay == "tau")
    variants = (model.replace(parameters={tau: f * first.value}) for f in (0.3, 1 - 1e-6, 1 + 1e-6))
    assert [stability_at(m, [0]).stability for m in variants] == ["stable", "stable", "unstable"]


@pytest.mark.parametrize(("life", "value"), [(5, 1), (50, 0)])
def test_a_delay_that_also_moves_the_equilibrium(life, value):
    # Nicholson's blowflies with survival: x* = log(30) - tau/life, s + 1 = (1 - x*) exp(-s tau).
    past = delayed(x, tau)
    model = make({x: 30 * sp.exp(-tau / life) * past * sp.exp(-past) - x}, {tau: value})

    def gap(delay):
        gain = math.log(30) - delay / life - 1
        return delay * math.sqrt(gain**2 - 1) - math.acos(-1 / gain)

    point = hopf_points(model, [math.log(30) - value / life])
    expected = [brentq(gap, 0.1, 4), brentq(gap, 4, life * (math.log(30) - 2) - 1e-9)]
    assert [found.value for found in point.hopf] == pytest.approx(expected, rel=1e-8)
    assert [found.direction for found in point.hopf] == [1, -1]
    assert "in steps" in point.notes[-1]


def test_crossings_that_leave_a_real_root_positive_are_said_to():
    # s + 1 - 2 exp(-s tau) is negative at s = 0, and has the roots +-i sqrt(3) at some delay.
    point = hopf_points(make({x: 2 * delayed(x, tau) - x}, {tau: 1}), [0])
    assert point.hopf[0].frequency == pytest.approx(math.sqrt(3))
    assert "no crossing changes the verdict" in point.notes[-1]
