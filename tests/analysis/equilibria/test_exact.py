"""Models with corners and jumps, solved piece by piece."""

import pytest
import sympy as sp

from modelc.analysis.equilibria import find_equilibria
from tests.analysis.textbook import a, make

x, y = sp.symbols("x y")
CLIPPED = (abs(x + 1) - abs(x - 1)) / 2
STAIRS = sum(sp.sign(x - 2 * k - 1) for k in range(-4, 4))


@pytest.mark.parametrize(
    ("sides", "expected"),
    [
        ([a * CLIPPED - y, x - y], [(-3, -3), (0, 0), (3, 3)]),
        ([sp.Max(x, y, 1) - 2 * x, x - y], [(0.5, 0.5)]),
        ([sp.Piecewise((1 - x, x < 1), (a - x, True)), -y], [(3, 0)]),
        ([abs(x), sp.Min(y**2, 4) - 1], [(0, -1), (0, 1)]),
        ([x * (4 - x) - a * sp.Heaviside(x - 2) - y, -y], [(0, 0), (3, 0)]),
        ([STAIRS - x, -y], [(k, 0) for k in range(-8, 9)]),
    ],
)
def test_all_the_points(sides, expected):
    found = find_equilibria(make(dict(zip((x, y), sides, strict=True)), {a: 3}))
    assert found.complete and not found.continua
    assert sorted(tuple(point.state.values()) for point in found.points) == expected


def test_a_dead_zone_is_a_segment():
    found = find_equilibria(make({x: CLIPPED - x, y: x - y}))
    (segment,) = found.continua
    (free,) = segment.free
    assert found.complete and sp.And(*segment.where).as_set() == sp.Interval.open(-1, 1)
    assert segment.state[x] == segment.state[y] == free
    assert sorted(point.state[x] for point in found.points) == [-1, 1]
