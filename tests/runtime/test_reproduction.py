"""Finding the state at which a flow comes to rest."""

import numpy as np
import pytest
import sympy as sp

import modelc
from modelc.runtime.rest import RestEquations


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("speed", [1e-12, 1, 1e12])
@pytest.mark.parametrize(
    ("rate", "slope", "start", "rest"),
    [
        (lambda y: y * (1 - y), lambda y: 1 - 2 * y, 0.5, 1),
        (lambda y: 1 - y**3, lambda y: -3 * y**2, 0.0, 1),  # The slope is -0.
        (np.sin, np.cos, np.pi / 2, np.pi),
        (lambda y: 1 + y**2, lambda y: 2 * y, 0.0, None),
    ],
)
def test_a_start_at_which_the_jacobian_is_zero(rate, slope, start, rest, speed):
    y0 = np.array([start])
    found = RestEquations(lambda y: speed * rate(y), lambda y: speed * slope(y)[None], y0).settle(
        y0
    )
    assert found is None if rest is None else found == pytest.approx([rest])


@pytest.mark.parametrize(
    ("supply", "level"), [(lambda x: 2 - sp.Max(x - 3, 0), 5), (lambda x: sp.tanh(40 - x), 40)]
)
def test_the_disease_free_state_is_reached_from_where_the_rates_are_flat(supply, level):
    x, sick = sp.symbols("x sick")
    D = modelc.Ordinary()
    sides = {D(x): supply(x) - 3 * x * sick, D(sick): 3 * x * sick - sick}
    model = modelc.Model(sides, initial={x: 0.1, sick: 0.1}, infected=[sick])
    assert modelc.build(model).r0() == pytest.approx(3 * level)
