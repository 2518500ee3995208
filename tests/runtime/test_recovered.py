"""A stored module that lists no levels still lands on its windows."""

import math
from pathlib import Path

import pytest

from modelc.runtime.compat import recover_levels
from modelc.runtime.modules import import_source

STORED = '''
import numpy as np

from modelc.runtime import Operator, Setup, System, kernel, special


@kernel
def _rhs(t, y, lag, p, out):
    """The right side of each equation."""
    c = y[0]
    k = p[0]
    w0 = c - k
    out[0] = 1.0  # c
    out[1] = {}  # x


@kernel
def _jacobian(t, y, lag, p, out):
    out[0] = 0.0


def _setup(p):
    D0 = Operator("Ordinary", 1.0, c0=0.0, c1=1.0, power=1.0, max_order=1)
    return Setup(operators=[D0, D0], initial=[0.0, 0.0])


solve = System(
    format=1, states=("c", "x"), parameters={{"k": 10.0}}, t_span=(0.0, 1.0), setup=_setup,
    rhs=_rhs, jacobian=_jacobian, pattern=[(1, 0)],
).solve
'''


@pytest.mark.parametrize(
    ("window", "area"),
    [
        ("(1.0 if (c >= k and c < k + 0.01) else 0.0)", 0.01),
        ("np.maximum(0.0, 0.1 - np.abs(w0))", 0.01),
        ("np.exp(-10000.0*w0**2)", math.sqrt(math.pi) / 100),
        ("1e-12/(w0**2 + 1e-08)**2", math.pi / 2),
    ],
)
def test_a_narrow_window_is_found(window, area):
    module = import_source(STORED.format(window))
    for end in (47, 395):
        assert module.solve((0, end))["x"][-1] == pytest.approx(area, rel=1e-5)


def test_what_depends_on_time_alone_or_is_smooth_gets_no_level():
    assert not recover_levels((Path(__file__).parents[1] / "formats/module_1.py").read_text()).count
    assert not recover_levels(STORED.format("c**2/(k + c) + np.exp(k)*np.sign(t - k)")).count
