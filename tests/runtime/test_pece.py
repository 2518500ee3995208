import math

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, strategies as st

import modelc
from generated import plague_p0, zombie
from modelc import AtanganaBaleanu, Caputo, CaputoFabrizio, ModelcWarning, SolverError, t
from tests.known import a, k, relaxation, scalar, y
from tests.plain_pece import plain_pece


@given(order=st.floats(0.1, 2), steps=st.integers(1, 400), rate=st.floats(0, 0.3))
def test_caputo_equals_the_plain_sums(order, steps, rate):
    module = scalar(Caputo(a), sp.cos(3 * t) - k * y**2 / 4, slope=0.7)
    f = lambda t, y: np.cos(3 * t) - rate * y**2 / 4  # noqa: E731
    expected = plain_pece(f, [1.0], order, 1 / 400, steps, slope=0.7 * (order > 1))
    run = {"parameters": {"a": order, "k": rate}, "method": "pece", "step": 1 / 400}
    assert module.solve((0, steps / 400), **run).y == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("order", [0.6, 0.98, 1.0])
def test_atangana_baleanu_equals_the_plain_sums(order):
    f = lambda t, y: zombie.rhs(t, y)  # noqa: E731
    expected = plain_pece(f, [200, 0, 10, 0, 0], order, 0.02, 1000, c0=1 - order, c1=order)
    solution = zombie.solve((0, 20), {"zeta": order}, method="pece", step=0.02)
    assert solution.y == pytest.approx(expected, rel=1e-9, abs=1e-9)


def test_a_long_run_equals_the_plain_sums():
    expected = plain_pece(plague_p0.rhs, plague_p0.solve((0, 1)).y[:, 0], 0.98, 1e-3, 3000)
    solution = plague_p0.solve((0, 3), method="pece", step=1e-3)
    assert abs(solution.y - expected).max() < 1e-9 * abs(expected).max()


@pytest.mark.parametrize(
    ("operator", "order", "declared"),
    [
        (Caputo, 0.3, 1.3),
        (Caputo, 0.7, 1.7),
        (Caputo, 1.0, 2),
        (Caputo, 1.5, 2),
        (AtanganaBaleanu, 0.5, 1),
        (CaputoFabrizio, 0.5, 1),
    ],
)
def test_the_order_of_convergence(operator, order, declared):
    module, exact = scalar(operator(a), -k * y, slope=0), relaxation(operator, order, 1, 1.0)
    solutions = (module.solve(parameters={"a": order}, method="pece", step=h) for h in (4e-4, 2e-4))
    coarse, fine = (abs(solution.y[0, -1] - exact) for solution in solutions)
    assert math.log2(coarse / fine) == pytest.approx(declared, abs=0.25)


@pytest.mark.parametrize(
    ("step", "end", "steps"), [(0.01, 0.07, 7), (0.1, 0.3, 3), (0.3, 1, 4), (5, 1, 1)]
)
def test_the_grid_ends_on_the_end(step, end, steps):
    solution = scalar(Caputo(a), 1, 0).solve((0, end), method="pece", step=step)
    assert (solution.stats["steps"], solution.t.size, solution.t[-1]) == (steps, steps + 1, end)
    assert solution.y[0, -1] == pytest.approx(1.1283791671 * end**0.5, abs=1e-9)


@pytest.mark.parametrize("operator", [AtanganaBaleanu, CaputoFabrizio])
@pytest.mark.parametrize("rate", [2, 2.02, 3])
def test_it_refuses_where_no_step_size_converges(operator, rate):
    with pytest.raises(SolverError, match=r"any step size.*collocation"):
        scalar(operator(a), -k * y).solve(parameters={"k": rate}, method="pece", step=1e-3)


@pytest.mark.parametrize("steps", [200, 2000, 8000])
def test_it_refuses_a_wrong_curve_that_would_never_overflow(steps):
    rates = {"N": 0.05, "delta": 0.05, "zeta": 0.5} | dict.fromkeys(
        ["chi", "sigma", "r", "eta"], 1e-4
    )
    run = (0, 20), rates, {"S": 500, "Z": 1}
    with pytest.raises(SolverError, match="collocation"):
        zombie.solve(*run, method="pece", step=20 / steps)
    assert zombie.solve(*run).y.min() >= 0


@pytest.mark.parametrize(
    ("operator", "rate"), [(Caputo, 43), (Caputo, 1e4), (AtanganaBaleanu, 1.98)]
)
def test_it_refuses_an_unstable_step(operator, rate):
    with pytest.raises(SolverError, match=r"shorter step.*collocation") as caught:
        scalar(operator(a), -k * y).solve(parameters={"k": rate}, method="pece", step=1e-3)
    assert caught.value.partial.t[-1] == caught.value.time < 0.1


def test_it_notices_stiffness_that_comes_late():
    with pytest.raises(SolverError, match="unstable") as caught:
        scalar(modelc.Ordinary(), sp.cos(t) - t * y).solve((0, 400), method="pece", step=0.01)
    assert 200 < caught.value.time < 400


def test_it_warns_of_a_coarse_step():
    with pytest.warns(ModelcWarning, match="far off"):
        scalar(Caputo(a), -k * y, slope=0).solve((0, 50), {"a": 2}, method="pece", step=0.8)


@pytest.mark.parametrize("step", [1e-3, 1e-5])
def test_it_warns_on_crossing_a_pole_past_which_there_is_no_solution(step):
    module = scalar(Caputo(0.9), 1 / (t - 0.500_503) ** 2, 0)
    with pytest.warns(ModelcWarning, match="once corrected"):
        module.solve((0, 1), method="pece", step=step)


@pytest.mark.parametrize("order", [0.8, 1])
def test_it_warns_on_leaping_over_zero_under_a_saturated_loss(order):
    with pytest.warns(ModelcWarning, match="carried y across 0"):
        scalar(Caputo(order), -y / (1e-8 + y)).solve((0, 3), method="pece", step=0.007)


def test_a_switch_from_rest_earns_no_warning():
    module = scalar(modelc.Ordinary(), sp.Heaviside(t - 0.5005), 0)
    assert module.solve((0, 1), method="pece", step=0.001).y[0, -1] == pytest.approx(0.4995)


def test_it_refuses_to_step_over_a_pulse():
    module = scalar(Caputo(a), sp.Piecewise((1, (t >= 0.25) & (t < 0.5)), (0, True)), 0)
    with pytest.raises(modelc.UsageError, match=r"switch at t = 0\.25"):
        module.solve((0, 17), method="pece", step=1)


def test_it_reports_the_same_jump_as_the_default_method():
    solution = scalar(AtanganaBaleanu(a), -k * y).solve(method="pece", step=1e-3)
    assert solution.jump == pytest.approx([1 / 1.5 - 1])
