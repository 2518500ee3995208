"""Designs with inputs on only some states."""

import numpy as np
import pytest
import sympy as sp

import modelc
import modelc.analysis
from modelc import UsageError
from modelc.analysis.stability import stability_at
from modelc.control import certify, stabilise
from tests.control.plants import k, lorenz, plant, x, y, z


def test_one_input_can_be_enough_everywhere():
    root = sp.sqrt(72)
    loop = stabilise(lorenz(), target=[root, root, 27], actuated=[y])
    assert loop.certificate.holds is True
    assert loop.certificate.region is None
    assert [name for name in loop.outputs if name.startswith("u_")] == ["u_y"]
    assert modelc.build(loop).solve((0, 40)).y[:, -1] == pytest.approx(
        [72**0.5, 72**0.5, 27], rel=1e-3
    )


def test_a_pendulum_stands_up():
    loop = stabilise(plant(y, -sp.sin(x), order=1), target={x: sp.pi}, gains=k, actuated="y")
    assert loop.certificate.covers({k: 7})
    end = modelc.build(loop).solve((0, 40), parameters={"k": 7}).y[:, -1]
    assert end == pytest.approx([np.pi, 0], abs=1e-4)


def test_solutions_from_the_edge_of_the_region_stay_in_it_and_converge():
    loop = stabilise(plant(x + sp.sin(y) + y**2, x * y), actuated=[y])
    certificate, module = loop.certificate, modelc.build(loop)
    assert certificate.recheck()
    assert certify(loop).level == certificate.level > 0
    Q, level = np.array(certificate.Q, float), float(certificate.level)
    for angle in np.linspace(0, 2 * np.pi, 12, endpoint=False):
        e = np.array([np.cos(angle), np.sin(angle)])
        e *= np.sqrt(2 * level / (e @ Q @ e))
        path = module.solve((0, 50), initial={"x": e[0], "y": e[1]}).y
        V = np.einsum("it,ij,jt->t", path, Q, path) / 2
        assert V.max() <= level * (1 + 1e-6)
        assert V[-1] < 1e-3 * level


@pytest.mark.parametrize(
    ("model", "options", "cause"),
    [
        (lorenz(), {"actuated": [z]}, "no input reaches a mode with the eigenvalue 11.83"),
        (lorenz(), {"actuated": [y], "target": [1, 2, 3]}, "not an equilibrium"),
        (plant(x + y, x, order=[0.5, 0.9]), {"actuated": [y]}, "one common order"),
        (plant(x + y + 9 * modelc.delayed(x, 1), x), {"actuated": [y]}, "no region"),
        (plant(x + sp.sqrt(y), x), {"actuated": [y]}, "no linearisation"),
    ],
)
def test_refusals_say_why(model, options, cause):
    with pytest.raises(UsageError, match=cause):
        stabilise(model, **options)


def test_one_input_can_be_enough_for_mixed_orders():
    """W holds 38 x y, and its cubic terms cancel."""
    certificate = stabilise(lorenz(order=[0.99, 0.98, 0.97]), actuated=[y]).certificate
    assert dict(certificate.law) == {y: -38 * x - y}
    assert certificate.holds is True
    assert "mean square" in certificate.reason


@pytest.mark.parametrize("loss", [y**3, sp.tanh(y)])
def test_an_equilibrium_from_the_analysis_is_a_target(loss):
    model = plant(x * (y - x) + sp.Rational(1, 7), 0.3 + 0.1 * x - y / 3 - loss, order=1)
    point = modelc.analyse(model).equilibria[0]
    loop = stabilise(model, target=point, actuated=[x])
    assert loop.certificate.recheck() and "only to rounding" in loop.certificate.reason
    target = list(point.state.values())
    closed = stability_at(loop, target)
    assert closed.stability == "stable" and list(closed.state.values()) == pytest.approx(target)
    with pytest.raises(UsageError, match="not an equilibrium"):
        stabilise(model, target=np.round(target, 6), actuated=[x])


def test_a_local_design_for_mixed_orders():
    """x and y form an unstable pair, which z can reach only through a Q that couples y and z."""
    model = plant(-x + 2 * y + x**2, x + y + z + x * y, x * z, order=[0.7, 0.95, 0.95])
    loop = stabilise(model, actuated=[z])
    certificate = loop.certificate
    assert certificate.recheck() and certify(loop).holds and certificate.region is None
    assert "linearisation" in certificate.theorem and not any(certificate.Q[0, 1:])
    assert stability_at(model, [0, 0, 0]).stability == "unstable"
    assert stability_at(loop, [0, 0, 0]).stability == "stable"
