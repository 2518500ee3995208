"""Borah et al. (2021), against the generated plague, COVID-19 and closed-loop modules."""

import importlib

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

import modelc
from generated import covid, plague_p0, plague_p1
from modelc.claims import Equilibrium, Lyapunov
from tests.helpers import shipped
from tests.papers.mutation import mutated

few = settings(max_examples=max(8, settings().max_examples // 5))
points = st.lists(st.floats(-500, 2000), min_size=3, max_size=3).map(np.array)


def generated(name):
    return importlib.import_module(f"generated.{name}")


def check_table_1(module, name, order):
    claims = [
        c for c in shipped("plague")[name].claims if isinstance(c, Equilibrium) and not c.model
    ]
    assert len(claims) == 3
    for claim in claims:
        J = module.jacobian(0, claim.state, {"alpha": order})
        move = np.linalg.lstsq(J, module.rhs(0, claim.state, {"alpha": order}), rcond=None)[0]
        assert abs(move).max() < 1e-3
        assert np.sort_complex(np.linalg.eigvals(J)) == pytest.approx(
            np.sort_complex(claim.eigenvalues), abs=1.1e-3
        )


@given(st.sampled_from([f"plague_p{k}" for k in range(6)]), st.floats(0.1, 1))
def test_table_1_holds_at_any_order(name, order):
    check_table_1(generated(name), name, order)


def test_a_mutated_coefficient_is_caught():
    with pytest.raises(AssertionError):
        check_table_1(mutated("plague_p1", "6.9174", "6.917"), "plague_p1", 0.979)


@few
@given(
    st.data(),
    st.sampled_from(
        [
            (plague_p1, 0.95, 0.9535, 1),
            (plague_p1, 0.956, 0.971, 2),
            (plague_p1, 0.9735, 0.9755, 4),
            (covid, 0.95, 0.959, 1),
            (covid, 0.962, 0.969, 2),
            (plague_p0, 0.97, 1, 2),
        ]
    ),
)
def test_the_cascades(data, stretch):
    module, low, high, period = stretch
    order = data.draw(st.floats(low, high))
    assert modelc.bifurcation(module, "alpha", [order], "x3").labels == [f"period {period}"]


@given(st.sampled_from(["p0", "p1", "p2", "p3"]), points)
def test_the_stabilisers_make_the_lyapunov_function_fall(name, x):
    assert x @ generated(f"plague_control_{name}").rhs(11, x) <= -(x @ x) * (1 - 1e-9)


@given(st.sampled_from(["p0_to_p4", "p2_to_p5"]), points, points)
def test_the_synchronisers_make_the_error_fall(name, slave, master):
    f, e = generated(f"plague_control_{name}").rhs(11, [*slave, *master]), slave - master
    assert e @ (f[:3] - f[3:]) <= -(e @ e) + 1e-6 * (1 + abs(e).sum())


def test_the_printed_loop_of_p1_runs_into_its_own_division():
    claim = shipped("plague_control")["plague_control_p1"].claims[0]
    assert isinstance(claim, Lyapunov)
    plant = claim.model
    law = modelc.control.certify(plant, claim.control).law
    closed = {left: right + law[left.state] for left, right in plant.equations.items()}
    with pytest.raises(modelc.SolverError) as caught:
        modelc.build(plant.replace(equations=closed)).solve(initial={"x1": 0, "x2": 100, "x3": 300})
    _, x2, x3 = caught.value.partial.y[:, -1]
    assert abs(x2) < 0.01 < 100 < x3
