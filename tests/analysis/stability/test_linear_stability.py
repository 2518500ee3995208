import math

import numpy as np
import pytest
import sympy as sp
from hypothesis import assume, given, strategies as st
from scipy.special import lambertw

import modelc
from modelc import AtanganaBaleanu, Caputo, CaputoFabrizio, Model, UsageError, delayed
from modelc.analysis.stability import stability_at
from modelc.analysis.stability.linearisation import Linear, characteristic_function
from modelc.analysis.stability.roots import count_roots
from tests.analysis.textbook import D, a, k, make, q, tau
from tests.helpers import shipped

x, y, z = sp.symbols("x y z")


def verdict(model):
    return stability_at(model, [0] * len(model.states)).stability


def spiral(real, operator, **fields):
    return make({x: real * x - y, y: x + real * y}, operator=operator, **fields)


@pytest.mark.parametrize(
    ("real", "order", "expected"),
    [
        *((1, 0.49, "stable"), (1, 0.5, "marginal"), (1, 0.51, "unstable"), (0, 1, "marginal")),
        *((-1, 1.49, "stable"), (-1, 1.5, "marginal"), (-1, 1.51, "unstable")),
    ],
)
def test_matignon(real, order, expected):
    point = stability_at(spiral(real, Caputo(order), initial_slope={x: 0, y: 0}), [0, 0])
    assert point.stability == expected
    assert point.critical_order == pytest.approx(1 - real / 2)


def test_the_critical_order_of_caputo_fabrizio():
    # The root a v / (1 - (1 - a) v) is imaginary where Re v = (1 - a) |v|^2.
    point = stability_at(spiral(0.5, CaputoFabrizio(q), parameters={q: 0.7}), [0, 0])
    assert point.critical_order == pytest.approx(1 - 0.5 / 1.25)
    assert point.stability == "unstable"
    assert verdict(spiral(0.5, CaputoFabrizio(0.5))) == "stable"


@pytest.mark.parametrize("operator", [AtanganaBaleanu(0.5), CaputoFabrizio(0.5)])
def test_an_eigenvalue_above_one_over_c0_is_ill_posed(operator):
    verdicts = [verdict(make({x: rate * x}, operator=operator)) for rate in (-3, 1.9, 2, 3)]
    assert verdicts == ["stable", "unstable", "ill-posed", "ill-posed"]
    mixed = Model({operator(x): 3 * x + y / 10, D(y): x / 10 - y}, {}, {x: 0, y: 0})
    assert verdict(mixed) == "ill-posed"


@given(seed=st.integers(0, 10**6))
def test_mixed_orders_agree_with_the_commensurate_system(seed):
    # With orders m/4, w = s^(1/4) is an eigenvalue of a chain of states of order 1/4.
    draw = np.random.default_rng(seed)
    matrix = (draw.normal(size=(3, 3)) - np.eye(3)) * 10 ** draw.uniform(-2, 2, (3, 1))
    steps = draw.integers(1, 9, 3)
    ends = np.cumsum(steps)
    chain = np.eye(ends[-1], k=1)
    chain[ends - 1] = 0
    chain[np.ix_(ends - 1, ends - steps)] = matrix
    expected = (abs(np.angle(np.linalg.eigvals(chain))) < np.pi / 8).sum()
    linear = Linear(matrix[None], np.array([]), np.array([[0] * 3, [1] * 3, steps / 4]))
    assert count_roots(linear, np.pi / 2) == expected


@given(seed=st.integers(0, 10**6))
def test_delayed_roots_agree_with_lambert_w(seed):
    draw = np.random.default_rng(seed)
    now, past, delay = draw.normal(), 3 * draw.normal(), 10 ** draw.uniform(-2, 1.3)
    branches = lambertw(past * delay * np.exp(-now * delay), np.arange(-300, 301))
    linear = Linear(np.array([[[now]], [[past]]]), np.array([delay]), np.array([[0.0], [1], [1]]))
    assert count_roots(linear, np.pi / 2) == ((now + branches / delay).real > 0).sum()


def test_double_roots_close_to_the_axis_are_counted():
    for factor, expected in ((1 - 1e-6, 0), (1 + 1e-6, 4)):
        jacobians = np.array([np.zeros((2, 2)), -np.eye(2)])
        linear = Linear(jacobians, np.array([factor * np.pi / 2]), np.tile([[0.0], [1], [1]], 2))
        assert count_roots(linear, np.pi / 2) == expected


@pytest.mark.parametrize("order", [0.05, 0.5, 1, 1.5])
def test_the_delayed_relaxation_changes_at_its_known_delay(order):
    limit = (2 - order) * math.pi / (2 * 2 ** (1 / order))
    model = make({x: -2 * delayed(x, tau)}, {tau: 1}, operator=Caputo(order), initial_slope={x: 0})
    verdicts = [verdict(model.replace(parameters={tau: f * limit})) for f in (0, 0.99, 1, 1.01)]
    assert verdicts == ["stable", "stable", "marginal", "unstable"]


def test_a_stiff_model_with_a_long_delay():
    assert verdict(make({x: -delayed(y, 1e3) / 1e3, y: 1e6 * (x - y)})) == "stable"
    assert verdict(make({x: -delayed(y, 2e3) / 1e3, y: 1e6 * (x - y)})) == "unstable"


def test_a_delay_under_c0_is_neutral():
    model = make({x: -k * delayed(x, 0.01)}, {k: 1}, operator=AtanganaBaleanu(0.5))
    assert verdict(model) == "stable"
    assert verdict(model.replace(parameters={k: 2.1})) == "unstable"


def test_zero_roots():
    hidden = sp.Matrix([[1, 2, 3], [0, 1, 4], [5, 6, 0]])
    nilpotent = hidden * sp.Matrix([[0, 1, 0], [0, 0, 1], [0, 0, 0]]) * hidden.inv() / 7
    sides = nilpotent * sp.Matrix([x, y, z]) + sp.Matrix([x**3, y**3, z**3])
    point = stability_at(make(dict(zip((x, y, z), sides, strict=True))), [0, 0, 0])
    assert point.eigenvalues == (0, 0, 0) and point.stability == "marginal"
    assert verdict(make({x: (a + k - q) * x - x**3}, {a: 0.1, k: 0.2, q: 0.3})) == "marginal"
    assert verdict(make({x: delayed(x, 1) - x})) == "marginal"
    assert verdict(make({x: 2 * x - 2 * delayed(x, 1)})) == "unstable"
    mixed = Model({Caputo(0.5)(x): y - x, Caputo(0.9)(y): x - y}, {}, {x: 0, y: 0})
    assert verdict(mixed) == "marginal"


def test_a_repeated_eigenvalue_stays_real():
    point = stability_at(make({x: y, y: z, z: -x - 3 * y - 3 * z}), [0, 0, 0])
    assert point.eigenvalues == pytest.approx([-1, -1, -1], abs=1e-12)
    assert point.critical_order == 2


@pytest.mark.parametrize(
    ("side", "expected"),
    [
        (-sp.Abs(x) - x / 2, "undecided"),
        (sp.sign(x) - x, "undecided"),
        (-sp.sqrt(x), "undecided"),
        (sp.Piecewise((x, x > 0), (-x, True)), "undecided"),
        (-x - x * sp.Abs(x), "stable"),
        (-sp.Min(x, 1), "stable"),
    ],
)
def test_corners(side, expected):
    assert verdict(make({x: side})) == expected


def test_states_are_read_by_name_and_refined():
    model = make({x: k - x**2, y: -y}, {k: 2})
    assert stability_at(model, {"x": 1.414, y: 0}).state[x] == pytest.approx(2**0.5, rel=1e-13)
    assert stability_at(model, [-sp.sqrt(k), 0]).stability == "unstable"
    for state, message in (
        ([3, 0], "not an equilibrium"),
        ([1], "each of x, y"),
        ({"u": 1}, "'u'"),
    ):
        with pytest.raises(UsageError, match=message):
            stability_at(model, state)


def test_the_characteristic_function_vanishes_at_a_known_root():
    model = shipped("schistosomiasis")["schistosomiasis_reduced"]
    function = characteristic_function(model)
    state = [369.9778486300017, 1469.4358662102068, 293.85778746329504, 83.24085389905542]
    values = dict(model.replace(parameters={"tau1": 397.40312049651254, "tau2": 0}).parameters)
    values |= dict(zip(model.states, state, strict=True))
    root = -2.3188511544187488e-05 + 0.006004733297504327j
    at = [
        complex(function.expression.subs({**values, function.variable: s})) for s in (root, 0.01j)
    ]
    assert abs(at[0]) < 1e-10 * abs(at[1])


def test_the_characteristic_variable_avoids_the_users_names():
    s = sp.Symbol("s")
    function = characteristic_function(
        make({s: -k * s}, {k: 1, q: 0.5}, operator=CaputoFabrizio(q))
    )
    u = function.variable
    assert u != s and sp.simplify(function.expression - u / ((1 - q) * u + q) - k) == 0


r, b = sp.symbols("r b")
SIMULATED = Model(
    {Caputo(q)(x): a * x - y, AtanganaBaleanu(r)(y): b * delayed(x, tau) - y},
    {q: 0.9, r: 0.9, a: 0, b: 1, tau: 1},
    {x: 1, y: 0},
    (0, 100),
)


@given(seed=st.integers(0, 10**6))
def test_verdicts_agree_with_simulation(seed):
    draw = np.random.default_rng(seed)
    low, high = [0.7, 0.7, -0.8, 0.5, 0.2], [1, 1, 0.4, 3, 2]
    values = dict(zip(["q", "r", "a", "b", "tau"], draw.uniform(low, high), strict=True))
    solution = modelc.build(SIMULATED).solve(parameters=values, rtol=1e-4)
    late = abs(solution(np.linspace(80, 100, 200))).max()
    assume(not 0.1 < late < 10)
    assert verdict(SIMULATED.replace(parameters=values)) == ("stable" if late < 1 else "unstable")


@pytest.mark.parametrize(("rate", "expected"), [(1, "unstable"), (-1, "stable"), (0, "marginal")])
def test_a_slope_that_exists_only_as_a_limit(rate, expected):
    # The theta-logistic term x (x / k)^0.3 has the slope 0 at x = 0.
    point = stability_at(make({x: rate * x - x * (x / k) ** a}, {a: 0.3, k: 1e8}), [0])
    assert point.eigenvalues == (rate,) and point.stability == expected


def test_a_critical_order_says_if_the_order_is_also_in_the_rates():
    point = stability_at(spiral(2**-q, Caputo(q), parameters={q: 0.5}), [0, 0])
    assert point.critical_order == pytest.approx(2 / math.pi * math.atan(math.sqrt(2)))
    assert "Changing q" in point.notes[0]


def test_an_order_too_small_for_floating_point_does_not_overflow():
    tiny = Caputo(0.002)
    assert verdict(make({x: 30 * delayed(x, 1) - 20 * x}, operator=tiny)) == "unstable"
    assert verdict(make({x: -30 * delayed(x, 1) - 20 * x}, operator=tiny)) == "undecided"
