"""Each name's role, bounds and scale."""

import math

import pytest
import sympy as sp

import modelc
from modelc import Caputo, Model, delayed
from modelc.runtime.system import system_of

S, I, R, cells, tiny, alone = sp.symbols("S I R cells tiny alone")
beta, e, lag, off, N = sp.symbols("beta e lag off N")
gamma = sp.Symbol("gamma", positive=True)
D = Caputo(1 - e)
MODEL = Model(
    {
        D(S): -beta * S * delayed(I, 2 * lag),
        D(I): beta * S * I - gamma * I + off,
        D(R): gamma * I,
        D(cells): -cells,
        D(tiny): -tiny,
        D(alone): 1,
    },
    {beta: 1e-7, gamma: 0.1, e: 0, lag: 0, off: 0, N: 1e7},
    {S: N - 10, I: 10, R: 0, cells: 1e12, tiny: -1e-9, alone: 0},
    (0, 50),
)
VARIABLES = system_of(modelc.build(MODEL)).variables


def test_a_role_is_found_through_a_formula_and_at_0():
    roles = {name: VARIABLES.role(name) for name in ("e", "lag", "beta", "N", "S")}
    assert roles == {
        "e": "order",
        "lag": "delay",
        "beta": "parameter",
        "N": "parameter",
        "S": "initial",
    }
    assert VARIABLES.effects("N") == {"start"}


def test_bounds_follow_assumptions():
    assert VARIABLES.bounds("gamma") == (0, math.inf)
    assert VARIABLES.bounds("beta") == (-math.inf, math.inf)


def test_a_state_at_0_takes_its_scale_from_its_sources_and_never_from_a_bystander():
    scales = {name: VARIABLES.scale(name) for name in ("R", "tiny", "alone", "beta", "lag")}
    assert scales == {"R": 10, "tiny": 1e-9, "alone": 1, "beta": 1e-7, "lag": 5}


def test_scales_follow_the_values_given():
    moved = VARIABLES.at({"N": 110}, {"I": 1e-3})
    assert [moved.scale(name) for name in "SIR"] == pytest.approx([100, 1e-3, 1e-3])
    assert VARIABLES.scale("I") == 10
