import numpy as np
import pytest
import sympy as sp

from modelc.analysis.study import Study
from tests.analysis.textbook import make

x, y = sp.symbols("x y")


@pytest.mark.parametrize(
    ("side", "pole"),
    [
        (sp.tan(x) - 1, np.pi / 2),
        (1 / (x**2 - 2) + 5, 2**0.5),
        ((x**2 - 2) / (x**2 + y - 3) - 0.78, np.nextafter(2**0.5, 2)),
    ],
)
def test_a_pole_is_no_equilibrium(side, pole):
    found = Study.of(make({x: side, y: 1 - y})).rest().polish(np.array([pole, 1.0]))
    assert found is None or abs(found[0] - pole) > 1e-3


def test_a_steep_root_is_one():
    found = Study.of(make({x: 1e9 * sp.sin(x)})).rest().polish(np.array([3.1]))
    assert found == pytest.approx([np.pi], rel=1e-15)
