import numpy as np
import pytest
import sympy as sp
from matplotlib.path import Path

from modelc import AtanganaBaleanu, Caputo, CaputoFabrizio, Model
from modelc.analysis.stability import stability_at
from modelc.reporting.figures import common_weights, unstable_region

x, y, a, b = sp.symbols("x y a b")


@pytest.mark.parametrize("D", [Caputo(0.6), AtanganaBaleanu(0.7), CaputoFabrizio(0.6)])
def test_the_shaded_region_holds_the_eigenvalues_that_the_analysis_finds_unstable(D):
    model = Model({D(x): a * x - b * y, D(y): b * x + a * y}, {a: 1, b: 1}, {x: 1, y: 0})
    region = unstable_region(common_weights(model), 5)
    polygon = Path(np.column_stack((region.real, region.imag)))
    points = [(re, im) for re in (-1, 0.2, 1.1, 2.1, 4) for im in (0.15, 0.7, 2.2)]
    verdicts = [stability_at(model.replace(parameters={a: re, b: im}), [0, 0]) for re, im in points]
    unstable = [point.stability == "unstable" for point in verdicts]
    assert polygon.contains_points(points).tolist() == unstable
    assert 0 < sum(unstable) < len(points)


def test_mixed_orders_have_no_region():
    assert common_weights(Model({Caputo(0.5)(x): y, Caputo(0.9)(y): -x}, {}, {x: 1, y: 0})) is None
