import math

import pytest
from flint import fmpq_poly, fmpz_poly

from modelc.algebra.solving import values_at_roots

U, ONE = fmpq_poly([0, 1]), fmpq_poly([1])


def test_the_roots_of_a_chebyshev_polynomial():
    found = values_at_roots(fmpq_poly(fmpz_poly.chebyshev_t(16)), [(U, ONE)])
    exact = [-math.cos((2 * k + 1) * math.pi / 32) for k in range(16)]
    assert [u for (u,) in found] == pytest.approx(exact, rel=1e-14)


def test_close_roots_and_values_that_cancel():
    found = values_at_roots((U - 1) ** 2 * 10**200 - 2, [(U - 1, U)])
    assert [u * 1e100 for (u,) in found] == pytest.approx([-(2**0.5), 2**0.5], rel=1e-15)


def test_complex_roots_near_the_axis_are_not_real():
    assert values_at_roots((U - 1) ** 2 * 10**200 + 2, [(U, ONE)]) == []
