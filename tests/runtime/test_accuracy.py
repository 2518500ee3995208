"""The default method keeps the error along the whole solution within 10 times the tolerance."""

import math

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, strategies as st
from scipy.integrate import solve_ivp
from scipy.special import wrightomega

import modelc
from modelc import AtanganaBaleanu, Caputo, CaputoFabrizio, Model, Ordinary, t
from tests.known import E, a, error_in_tolerances, k, relaxation, scalar, x, y

OPERATORS = [Caputo, AtanganaBaleanu, CaputoFabrizio]
ORDERS = [0.1, 0.3, 0.5, 0.9, 0.999, 1.0]
TOLERANCES = [1e-3, 1e-6, 1e-8, 1e-10]
G = sp.gamma

MANUFACTURED = {
    "Diethelm, Ford and Freed": (
        40320 * t ** (8 - a) / G(9 - a)
        - 3 * G(5 + a / 2) / G(5 - a / 2) * t ** (4 - a / 2)
        + 9 * G(a + 1) / 4
        + (1.5 * t ** (a / 2) - t**4) ** 3
        - y**1.5,
        lambda t, a: (1.5 * t ** (a / 2) - t**4) ** 2,
    ),
    "root at 0": (G(a + 1) + t ** (a / 2) - sp.sqrt(y), lambda t, a: t**a),
    "stiff root at 0": (24 / G(5 - a) * t ** (4 - a) + t**2 - sp.sqrt(y), lambda t, a: t**4),
    "growing root at 0": (
        sp.sqrt(y) + (4 * G(2 * a + 1) / G(a + 1) - 2) * t**a,
        lambda t, a: 4 * t ** (2 * a),
    ),
    "pulse": (
        sp.Piecewise((1, (t >= 0.25) & (t < 0.5)), (0, True)),
        lambda t, a: (
            (np.maximum(t - 0.25, 0) ** a - np.maximum(t - 0.5, 0) ** a) / math.gamma(a + 1)
        ),
    ),
}


def check(module, exact, span=(0, 1), **parameters):
    for rtol in TOLERANCES:
        solution = module.solve(span, parameters, rtol=rtol, atol=rtol / 1000)
        assert error_in_tolerances(solution, exact, rtol, rtol / 1000) < 10, rtol


@pytest.mark.parametrize("rate", [1, 1e4])
@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("operator", OPERATORS)
def test_relaxation(operator, order, rate):
    module = scalar(operator(a), -k * y)
    check(module, lambda t: relaxation(operator, order, rate, t), (0, 100), a=order, k=rate)


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("case", MANUFACTURED)
def test_manufactured_solutions(case, order):
    right, exact = MANUFACTURED[case]
    check(scalar(Caputo(a), right, 0), lambda t: exact(t, order), a=order)


@given(
    operator=st.sampled_from(OPERATORS),
    order=st.floats(0.1, 1),
    rate=st.floats(-2, 4).map(lambda power: 10**power),
    rtol=st.floats(-10, -3).map(lambda power: 10**power),
    end=st.floats(0.01, 1000),
)
def test_random_relaxation(operator, order, rate, rtol, end):
    module = scalar(operator(a), -k * y)
    solution = module.solve((0, end), {"a": order, "k": rate}, rtol=rtol, atol=rtol / 100)
    exact = lambda t: relaxation(operator, order, rate, t)  # noqa: E731
    assert error_in_tolerances(solution, exact, rtol, rtol / 100) < 10


@pytest.mark.parametrize(
    ("operator", "rate", "expected"),
    [(AtanganaBaleanu, 1, 0.4748352591), (CaputoFabrizio, 3, 0.2195246544)],
)
def test_published_values(operator, rate, expected):
    solution = scalar(operator(a), -k * y).solve(parameters={"k": rate}, rtol=1e-10, atol=1e-13)
    assert solution["y"][-1] == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize("order", [1.001, 1.1, 1.5, 1.9, 2.0])
def test_orders_above_one(order):
    module = scalar(Caputo(a), -k * y, slope=0.5)
    for rtol in TOLERANCES:
        solution = module.solve((0, 10), {"a": order}, rtol=rtol, atol=rtol / 10)
        exact = lambda t: E(order, -(t**order)) + 0.5 * t * E(order, -(t**order), 2.0)  # noqa: E731
        assert error_in_tolerances(solution, exact, rtol, rtol / 10) < 10


def test_brusselator_mixes_orders_above_and_below_one():
    model = Model(
        {Caputo(1.3)(x): 1 - 4 * x + x**2 * y, Caputo(0.8)(y): 3 * x - x**2 * y},
        initial={x: 1.2, y: 2.8},
        initial_slope={x: 1},
        t_span=(0, 220),
    )
    module, expected = modelc.build(model), [1.0097684171, 2.1581264031]
    for rtol in TOLERANCES:
        assert module.solve(rtol=rtol).y[:, -1] == pytest.approx(expected, rel=10 * rtol)
    assert module.solve(method="pece", step=1e-3).y[:, -1] == pytest.approx(expected, rel=1e-4)


def test_each_equation_has_its_own_operator():
    states = sp.symbols("u0:4")
    operators = [Caputo(0.4), AtanganaBaleanu(0.7), CaputoFabrizio(0.6), Ordinary()]
    model = Model(
        {D(u): -2 * u for D, u in zip(operators, states, strict=True)}, {}, dict.fromkeys(states, 1)
    )
    expected = [relaxation(type(D), float(D.order), 2, 3.0) for D in operators[:3]] + [math.exp(-6)]
    module = modelc.build(model)
    assert module.solve(rtol=1e-9)(3) == pytest.approx(expected, rel=1e-8)
    assert module.solve(method="pece", step=1e-4)(3) == pytest.approx(expected, rel=1e-3)


def test_normalisation_divides_the_right_side():
    solution = scalar(AtanganaBaleanu(a, normalisation=k), -y).solve(parameters={"k": 4})
    assert solution(1)[0] == pytest.approx(relaxation(AtanganaBaleanu, 0.5, 0.25, 1.0), rel=1e-6)


def test_memory_starts_at_the_start_of_the_span():
    assert scalar(Caputo(a), t, 0).solve((1, 2))(2, "y") == pytest.approx(1.8806319, abs=1e-6)


def test_order_one_keeps_its_relative_accuracy_as_it_decays():
    solution = scalar(Caputo(a), -k * y).solve((0, 200), {"a": 1}, rtol=1e-8, atol=0)
    assert error_in_tolerances(solution, lambda t: np.exp(-t), 1e-8, 0) < 10


@pytest.mark.parametrize("order", [0.001, 0.01])
def test_tiny_orders_are_right_after_the_unresolvable_start(order):
    times = np.array([1e-200, 1e-20, 1.0])
    solution = scalar(Caputo(a), -k * y).solve(parameters={"a": order}, rtol=1e-8)
    assert solution(times)[0] == pytest.approx(E(order, -(times**order)), rel=1e-7)


def test_the_order_of_convergence_is_eight():
    """The tolerance is so loose that max_step alone sets the steps."""
    module = scalar(Caputo(a), G(13) / G(13 - a) * t ** (12 - a), 0)
    times = np.linspace(0, 1, 1001)
    solutions = [module.solve(rtol=1e-3, atol=1, max_step=h) for h in (1 / 8, 1 / 16)]
    errors = [abs(s(times)[0] - times**12).max() for s in solutions]
    assert errors[1] > 0
    assert math.log2(errors[0] / errors[1]) > 7.75


def test_stiff_kinetics_agree_with_scipy():
    z = sp.Symbol("z")
    D = Ordinary()
    rates = [-0.04 * x + 1e4 * y * z, 0.04 * x - 1e4 * y * z - 3e7 * y**2, 3e7 * y**2]
    model = Model(
        dict(zip(map(D, (x, y, z)), rates, strict=True)), {}, {x: 1, y: 0, z: 0}, (0, 1e6)
    )
    solution = modelc.build(model).solve(rtol=1e-8, atol=1e-16)
    f = sp.lambdify([t, [x, y, z]], rates)
    peer = solve_ivp(f, model.t_span, [1, 0, 0], "LSODA", rtol=1e-11, atol=1e-18)
    assert solution.y[:, -1] == pytest.approx(peer.y[:, -1], rel=1e-7)
    assert solution.stats["steps"] < 300


def test_a_stiff_chain_is_solved_in_any_order_of_its_equations():
    size = 30
    u = [0, *sp.symbols(f"u1:{size + 1}"), 0]
    places = np.random.default_rng(1).permutation(size) + 1
    model = Model(
        {Caputo(0.7)(u[i]): 1e4 * (u[i - 1] - 2 * u[i] + u[i + 1]) for i in places},
        initial={u[i]: math.sin(math.pi * i / (size + 1)) for i in places},
    )
    solution = modelc.build(model).solve((0, 1), rtol=1e-8, atol=1e-12)
    rate = 4e4 * math.sin(math.pi / (2 * size + 2)) ** 2
    assert solution.y[:, -1] == pytest.approx(solution.y[:, 0] * E(0.7, -rate), rel=1e-7)
    assert solution.stats["steps"] < 200


def test_a_tank_that_runs_dry_stays_dry():
    solution = scalar(Ordinary(), -sp.sqrt(y)).solve((0, 5))
    times = np.linspace(0, 5, 101)
    assert solution(times)[0] == pytest.approx(np.maximum(1 - times / 2, 0) ** 2, abs=1e-6)


@pytest.mark.parametrize("order", [0.1, 0.5, 1.0])
def test_a_threshold_in_the_state_is_crossed(order):
    module = scalar(Caputo(a), sp.Piecewise((1, y < 1), (3, True)), 0)
    gamma = math.gamma(order + 1)
    expected = (3**order + 2 * (3 - gamma ** (1 / order)) ** order) / gamma
    assert module.solve((0, 3), {"a": order})(3, "y") == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("start", [1e-12, 1e-7])
def test_a_tiny_seed_takes_off_on_time(start):
    solution = scalar(Ordinary(), y * (1 - y)).solve((0, 1e6), initial={"y": start})
    assert solution(math.log(1 / start - 1), "y") == pytest.approx(0.5, rel=1e-5)


def test_long_steps_do_not_damp_a_growing_mode():
    solution = scalar(Ordinary(), 1e4 * (y - 1) * (2 - y)).solve((0, 1e3), initial={"y": 1 + 1e-7})
    assert solution(1e3, "y") == pytest.approx(2)


@pytest.mark.parametrize(
    ("awkward", "plain"),
    [
        (1 / (1 + sp.exp(1000 * (y - 1))), (1 - sp.tanh(500 * (y - 1))) / 2),
        (sp.sqrt(sp.Max(1 - y, 0)), sp.Integer(0)),
    ],
    ids=str,
)
def test_a_jacobian_that_evaluates_to_nan_still_serves_a_stiff_solve(awkward, plain):
    first, second = (scalar(Ordinary(), 1e6 * (f - y + 3 + sp.cos(t)), 4) for f in (awkward, plain))
    assert first.solve((0, 9))(9) == pytest.approx(second.solve((0, 9))(9))


def test_the_slope_of_a_power_at_zero():
    assert scalar(Ordinary(), (y / 3) ** k - y).jacobian(0, [0], {"k": 2}).tolist() == [[-1]]


def test_outbreaks_return_on_time_after_the_infected_have_all_but_vanished():
    D = Ordinary()
    equations = {D(x): k * (1 - x) - x * y / 2, D(y): x * y / 2 - (k + 0.1) * y}
    module = modelc.build(Model(equations, {k: 1e-4}, {x: 0.999, y: 0.001}, (0, 12000)))

    def in_logarithms(t, u):
        return 1e-4 * (1 - u[0]) - u[0] * np.exp(u[1]) / 2, u[0] / 2 - 0.1001

    start = [0.999, math.log(0.001)]
    peer = solve_ivp(in_logarithms, (0, 12000), start, "DOP853", rtol=1e-11, atol=1e-12, max_step=9)
    assert peer.y[1].min() < -80
    assert np.log(module.solve(t_eval=peer.t)["y"]) == pytest.approx(peer.y[1], abs=1e-3)
    with pytest.warns(modelc.ModelcWarning, match="y falls below 1e-280"):
        module.solve((0, 1e5), {"k": 1e-5})


def test_a_kink_is_seen_wherever_it_falls_in_a_step():
    """y = |x - k| / 2 + the integral of the same, and x = t hides the kink from the compiler."""
    model = Model({Ordinary()(x): 1, CaputoFabrizio(0.5)(y): abs(x - k)}, {k: 0}, {x: 0, y: 0})
    module, times = modelc.build(model), np.linspace(0.001, 1, 500)
    for kink in np.linspace(0.2, 0.8, 1500):
        exact = (abs(times - kink) + (kink**2 + (times - kink) * abs(times - kink)) / 2) / 2
        found = module.solve((0, 1), {"k": kink}, t_eval=times, rtol=1e-6, atol=1e-6)["y"]
        assert (abs(found - exact) < 30 * 1e-6 * (1 + exact)).all()  # The stated limit.


@pytest.mark.parametrize("half", [1e-4, 1e-8, 1e-10])
@pytest.mark.parametrize(("rtol", "atol"), [(1e-3, 1e-6), (1e-6, 1e-9)])
def test_a_saturated_loss_stops_at_zero(half, rtol, atol):
    """y + k log y falls linearly. Beyond the pole at -k, so would y itself."""
    module = modelc.build(Model({Ordinary()(y): -10 * y / (k + y)}, {k: 1}, {y: 5}))
    times = np.linspace(0, 1, 200)
    exact = half * wrightomega(np.log(5 / half) + (5 - 10 * times) / half)
    found = module.solve((0, 1), {"k": half}, t_eval=times, rtol=rtol, atol=atol)["y"]
    assert found == pytest.approx(exact, rel=10 * rtol, abs=10 * atol)


def test_a_saturated_loss_with_memory_stops_at_zero():
    """Once y is near 0, the loss is 5 t^-a / Gamma(1 - a), the derivative of a fall by 5."""
    module = modelc.build(Model({Caputo(0.8)(y): -10 * y / (1e-6 + y)}, initial={y: 5}))
    found = module.solve((0, 100), rtol=1e-3, atol=1e-6)["y"]
    assert found.min() > -1e-7
    assert found[-1] == pytest.approx(1e-6 * 0.5 * 100**-0.8 / math.gamma(0.2), rel=0.05)


@pytest.mark.parametrize("shape", [y, abs(y)])
def test_memory_alone_may_carry_a_state_back_across_zero(shape):
    """A pulse drives y below 0. With so small a k, y is 1 less the pulse's fractional integral."""
    pulse = sp.Piecewise((4, t < 1), (0, True))
    module = modelc.build(Model({Caputo(0.5)(y): k * shape - pulse}, {k: 0.003}, {y: 1}, (0, 30)))
    exact = 1 - 4 * (30**0.5 - 29**0.5) / math.gamma(1.5)
    assert module.solve()(30, "y") == pytest.approx(exact, abs=0.02)
