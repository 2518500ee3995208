"""The adjoint gradient and the Hessian against differences, on random models and operators."""

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings, strategies as st

from modelc import (
    AtanganaBaleanu,
    Caputo,
    CaputoFabrizio,
    FractalFractional,
    Minimise,
    Model,
    Ordinary,
    delayed,
    t,
)
from modelc.control.optimal.discrete import Discrete, Mesh
from modelc.control.optimal.problem import ControlProblem
from tests.control.optimal.problems import FREE, u, v, x, y

orders = st.sampled_from([0.3, 0.6, 0.85, 1.0])
operators = st.one_of(
    *(orders.map(kind) for kind in (Caputo, AtanganaBaleanu, CaputoFabrizio)),
    st.sampled_from([Ordinary(), Caputo(1.6), FractalFractional(Caputo(0.8), 0.9)]),
)
TERMS = [
    x * y,
    sp.sin(x),
    y * u,
    u * v,
    t * y,
    v / (1 + x**2),
    delayed(x, 0.37),
    v * delayed(y, 0.2),
]
sides = st.lists(st.sampled_from(TERMS), min_size=2, max_size=3, unique=True).map(sum)


@settings(max_examples=15, deadline=None)
@given(operators, operators, sides, sides, sides, st.integers(0, 99))
def test_derivatives_agree_with_differences(first, second, f, g, cost, seed):
    final = 0 if first.c0 else x**2
    model = Model(
        {first(x): f / 4 - x + u, second(y): g / 4 - y + v},
        {u: 0, v: 0},
        {x: 0.5, y: -0.4},
        (0, 1),
        initial_slope={x: 0.3, y: 0},
        objective=Minimise(cost + x**2, {u: FREE, v: FREE}, final, caps={x * u: 1}, budgets={y: 1}),
    )
    random = np.random.default_rng(seed)
    mesh = Mesh(np.array([0, *np.sort(random.uniform(0, 1, 5)), 1]))
    discrete = Discrete(ControlProblem(model), mesh)
    controls, direction = random.uniform(-0.5, 0.5, (2, 7, 2))
    run = discrete.run(controls, discrete.run(controls).rates)
    ahead, behind = (discrete.run(controls + h * direction, run.rates) for h in (1e-4, -1e-4))
    prices, direction = random.uniform(0, 0.1, run.excesses.size), direction.ravel()

    def difference(function):
        return pytest.approx((function(ahead) - function(behind)) / 2e-4, rel=1e-6, abs=1e-8)

    def gradient(run):
        return run.gradient(run.multipliers(prices))

    assert gradient(run) @ direction == difference(lambda run: run.cost + prices @ run.excesses)
    assert run.excess_slopes() @ direction == difference(lambda run: run.excesses)
    assert run.hessian(run.multipliers(prices)) @ direction == difference(gradient)
