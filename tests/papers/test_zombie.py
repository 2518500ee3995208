"""Sharma and Chaudhary (2022), against generated/zombie.py."""

import math

import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy.integrate import quad
from scipy.optimize import fsolve

from generated import zombie
from tests.known import E
from tests.papers.mutation import mutated
from tests.plain_pece import plain_pece

RATES = {name: value for name, value in zombie.PARAMETERS.items() if name != "zeta"}
parameters = st.fixed_dictionaries(
    {name: st.floats(value / 2, 1.3 * value) for name, value in RATES.items()}
    | {"zeta": st.floats(0.5, 1)}
)
states = st.lists(st.floats(0, 200), min_size=5, max_size=5)


def check_balance(module, p):
    """The total obeys D total = N, so it is its start plus the operator's integral of N."""
    t, order = np.linspace(1, 200, 9), p["zeta"]
    total = module.solve(parameters=p, t_eval=t).y.sum(axis=0)
    assert total == pytest.approx(
        210 + p["N"] * (1 - order + t**order / math.gamma(order)), rel=1e-6
    )


@given(parameters)
def test_the_population_balance(p):
    check_balance(zombie, p)


def test_a_mutated_coefficient_is_caught():
    with pytest.raises(AssertionError):
        check_balance(mutated("zombie", "r*Q", "1.001*r*Q"), dict(zombie.PARAMETERS))


@given(parameters, states)
def test_theorem_2_gives_the_slope_in_each_state_alone(p, y):
    b = [
        p["beta"] * y[2] + p["rho"],
        p["delta"] + p["rho"] + p["chi"],
        p["alpha"] * y[0] + p["sigma"],
        p["eta"],
        p["r"],
    ]
    for i, move in enumerate(np.eye(5)):
        assert (zombie.rhs(0, y, p) - zombie.rhs(0, y + move, p))[i] == pytest.approx(b[i])


def test_theorem_3_fails_since_two_solutions_share_a_start():
    p = {"zeta": 0.5, "N": 0, "rho": 0, "beta": 0.025, "alpha": 0.0005, "delta": 0.5}
    p |= dict.fromkeys(["chi", "eta", "sigma", "r"], 0.01)
    start = np.array([500.0, 0, 0, 0, 0])
    assert not zombie.rhs(0, start, p).any()  # So the constant is one solution.
    other = fsolve(lambda y: start + zombie.rhs(0, y, p) / 2 - y, [450, 40, 9, 1, 0], xtol=1e-12)
    assert other == pytest.approx([448.40346, 41.11278, 9.20538, 1.02804, 0.25034], abs=1e-5)
    # The equation is regular there, so a second solution goes on from it; and (3) holds at both.
    assert abs(np.linalg.det(np.eye(5) - zombie.jacobian(0, other, p) / 2)) > 0.01
    b = max(abs(zombie.jacobian(0, y, p).diagonal()).max() for y in (start, other))
    assert b * (0.5 + 0.01**0.5 / math.gamma(0.5)) < 1


@pytest.mark.parametrize(("power", "solves"), [(0.8, True), (1, False)])
def test_definition_1_needs_the_order_as_the_power_in_its_kernel(power, solves):
    """By parts, the derivative is (y - y0 + int k'(u) (y(t - u) - y0) du) / (1 - order)."""
    solution, rate = zombie.solve((0, 5), {"zeta": 0.8}, rtol=1e-9), 0.8 / 0.2

    def integrand(v):  # v = u^power
        return (
            -rate
            / 0.8
            * E(0.8, [-rate * v], 0.8)[0]
            * (solution(max(5 - v ** (1 / power), 0), "S") - 200)
        )

    derivative = (solution(5, "S") - 200 + quad(integrand, 0, 5**power)[0]) / 0.2
    assert (derivative == pytest.approx(zombie.rhs(5, solution(5))[0], rel=1e-5)) == solves


def test_the_scheme_read_literally_solves_another_problem():
    """With the last weight 1, it converges to the Caputo equation D y = zeta f."""
    run = (lambda t, y: -y), [1.0], 0.5, 1e-3, 1000
    literal, corrected = (plain_pece(*run, c0=0.5, c1=0.5, newest_c0=c)[0, -1] for c in (0, 0.5))
    assert literal == pytest.approx(E(0.5, [-0.5])[0], abs=5e-3)
    assert corrected == pytest.approx(E(0.5, [-1 / 3])[0] / 1.5, abs=1e-4)
