import math

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, strategies as st

import modelc
from modelc import UsageError, delayed
from modelc.algebra.intervals import enclose
from modelc.analysis.lipschitz import lipschitz_bounds
from tests.analysis.textbook import make
from tests.helpers import shipped

x, y = sp.symbols("x y", real=True)


@pytest.mark.parametrize(
    ("order", "b1", "t_max", "sound"),
    [(0.5, 0.5315806, 0.6429223060917885, 0), (0.98, 0.881148, 0.9424016402641462, 0.1455577)],
)
def test_the_zombie_constants(order, b1, t_max, sound):
    model = shipped("zombie")["zombie"]
    solution = modelc.build(model).solve(parameters={"zeta": order})
    found = lipschitz_bounds(model.replace(parameters={"zeta": order}), solution)
    assert list(found.constants.values()) == pytest.approx([b1, 0.5501, 1.05, 0.05, 0.1], rel=1e-4)
    assert found.t_max == pytest.approx(t_max, rel=1e-12)
    # The column of Z sums to 2 (beta + alpha) S + 2 sigma.
    assert (found.sound_constant, found.sound_t_max) == pytest.approx((5.9, sound), rel=1e-6)


def test_coupling_and_delays_count_in_the_sound_bound():
    found = lipschitz_bounds(make({x: 3 * y - delayed(y, 1), y: 0}), {x: 1, y: 1})
    assert (found.t_max, found.sound_constant, found.sound_t_max) == (math.inf, 4, 0.25)


@pytest.mark.parametrize(
    ("side", "expected"),
    [
        (sp.sign(x), math.inf),
        (sp.sign(x - 5) + x, 1),
        (sp.Piecewise((1, x > 0), (0, True)), math.inf),
        (sp.Piecewise((2 * x, x > 0), (x, True)), 2),
        (sp.Abs(x) + sp.Max(x, 0), 2),
        (1 / x, math.inf),
    ],
)
def test_jumps_and_poles_have_no_constant(side, expected):
    assert lipschitz_bounds(make({x: side}), {x: (-1, 1)}).sound_constant == expected


@pytest.mark.parametrize(
    "bounds", [{}, {x: (1, 0)}, {x: "far"}, {x: 1, "u": 1}, [1], {x: math.inf}]
)
def test_bad_bounds(bounds):
    with pytest.raises(UsageError):
        modelc.analyse(make({x: -x}), bounds=bounds)


@pytest.mark.parametrize(
    "expression",
    [x * y - x**2, sp.sin(3 * x) * sp.cos(y), x / (1 + y**2), sp.cosh(x) - abs(y) ** 1.5, x**3 / y],
)
@given(seed=st.integers(0, 10**6))
def test_enclosures_hold_every_value(expression, seed):
    draw = np.random.default_rng(seed)
    ends = np.sort(draw.normal(0, 2, (2, 2)))
    low, high = enclose(expression, {x: tuple(ends[0]), y: tuple(ends[1])})
    values = sp.lambdify((x, y), expression)(*(draw.uniform(*pair, 200) for pair in ends))
    assert low <= values.min() and values.max() <= high
