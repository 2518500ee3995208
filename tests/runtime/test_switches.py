"""No step jumps a pulse, however it is written."""

import math

import numpy as np
import pytest
import sympy as sp
from scipy.special import i0e

from modelc import AtanganaBaleanu, Ordinary, UsageError, t
from tests.known import a, k, relaxation, scalar, tau, y


def when(condition):
    return sp.Piecewise((1, condition), (0, True))


@pytest.mark.parametrize(
    ("forcing", "integral"),
    [
        (when((t >= 1) & (t < 2)), 1),
        (sp.Heaviside(t - 5 * k) - sp.Heaviside(t / 7 - 5.001 * k / 7), 1e-3),
        (sp.Max(0, 1e-3 - sp.Abs(t - 5)), 1e-6),
        (when((t - 5) ** 2 < 1e-8), 2e-4),
        (when(sp.Mod(t, 7) < 0.01), 0.03),
        (when(sp.sin(t) > 0.999999), 6 * math.acos(0.999999)),
        (sp.floor(t / 5) + sp.sign(t - 16), (5 * 1 + 5 * 2 + 2 * 3) + (1 - 16)),
        (sp.exp(-1e6 * (t - 5) ** 2), math.sqrt(math.pi) / 1e3),
        (sp.tanh(1e4 * (t - 5)) - sp.tanh(1e4 * (t - 5.01)), 0.02),
        (sp.exp(-1e4 * sp.sin(sp.pi * (t - 0.5)) ** 2), 17 * i0e(5e3)),
        (sp.exp(-1e4 * (sp.Mod(t, 2) - 0.5) ** 2), 9 * math.sqrt(math.pi) / 100),
        (1 / (1 + sp.exp(-400 * (t - 5))) - 1 / (1 + sp.exp(-400.0 * (t - 5.01))), 0.01),
        (2 ** (-1e5 * (t - 7.3) ** 2), math.sqrt(math.pi / 1e5 / math.log(2))),
        (1e3 * sp.exp(-1e3 * sp.Mod(t, 2)), 9),
        (sp.Heaviside(t - 9) * 1e6 * (t - 9) * sp.exp(-1e3 * (t - 9)), 1),
        (sp.Heaviside(t - 1) * sp.sqrt(t - 1), 128 / 3),
    ],
    ids=str,
)
def test_the_whole_forcing_is_integrated(forcing, integral):
    solution = scalar(Ordinary(), forcing, 0).solve((0, 17), rtol=1e-9, atol=1e-14)
    assert solution(17, "y") == pytest.approx(integral, rel=1e-7)


def test_steps_land_on_switches_that_move_with_the_parameters():
    module = scalar(Ordinary(), when((t > k) & (t <= k + tau)), 0)
    solution = module.solve((0, 17), {"k": 3.3, "tau": 0.125})
    assert {3.3, 3.3 + 0.125} <= set(solution.t)
    assert solution.stats["rejected"] == 0


def test_a_switch_makes_an_atangana_baleanu_solution_jump():
    solution = scalar(AtanganaBaleanu(a), sp.Heaviside(t - 1) - y, 0).solve((0, 3), rtol=1e-9)
    after = np.array([1e-9, 0.5, 2])
    assert solution(1, "y") == 0
    assert solution(1 + after)[0] == pytest.approx(1 - relaxation(AtanganaBaleanu, 0.5, 1, after))


def test_endless_switching_is_refused():
    with pytest.raises(UsageError, match="switch too often"):
        scalar(Ordinary(), when(sp.sin(t) > 0.999999), 0).solve((0, 1e9))
