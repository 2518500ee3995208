import pytest
import sympy as sp

from generated import sir
from modelc.studies.sensitivity import r0_sensitivity

beta, gamma = sp.symbols("beta gamma")
RANGES = {beta: (0.2, 0.6), gamma: (0.1, 0.3)}


def test_the_indices_of_a_ratio_are_those_of_its_moments():
    (b, b2), (g, g2) = (0.4, 0.16 + 0.16 / 12), (5 * float(sp.log(3)), 1 / 0.03)  # g is 1 / gamma.
    variance = b2 * g2 - (b * g) ** 2
    found = r0_sensitivity(sir, beta / gamma, RANGES)
    assert found.first["beta"] == pytest.approx((b2 - b**2) * g**2 / variance, abs=0.01)
    assert found.total["gamma"] == pytest.approx(b2 * (g2 - g**2) / variance, abs=0.01)


def test_a_formula_that_holds_only_in_part_of_the_ranges_is_not_used():
    assert r0_sensitivity(sir, sp.Min(beta, 0.58) / gamma, RANGES) is None
