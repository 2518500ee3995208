"""The laws printed by Borah et al. (2021), and the shipped loops that replace them."""

from math import inf

import numpy as np
import pytest
import sympy as sp

import modelc
from modelc import UsageError
from modelc.control import Rule, certify, error, stabilise, synchronise, trapezoid
from modelc.spec import exact
from tests.control.plants import W_at
from tests.helpers import run_python, shipped

x1, x2, x3 = sp.symbols("x1 x2 x3")
y1, y2, y3 = sp.symbols("x1_master x2_master x3_master")
LOOPS = ["p0", "p1", "p2", "p3", "p0_to_p4", "p2_to_p5"]


def plague(name):
    return shipped("plague")[f"plague_{name}"]


def p0_law(k1=1, k2=1):
    return {
        x1: 0.1123 * x3**2 - 0.0491 * x2 * x3 + 5.912 * x3 - k1 * x3**2 / x1,
        x2: -0.0107 * x2**2 + 0.0237 * x1 * x2 - k2 * x2 - 0.0108 * x3**3 / x2 - 1.4512 * x3,
    }


P1_LAW = {
    x1: 0.1231 * x3**2 - 0.0528 * x2 * x3 + 6.9174 * x3,
    x2: -0.0107 * x2**2 + 0.0237 * x1 * x2 - x2 - 0.0213 * x3**3 / x2 - 2.0814 * x3,
    x3: 0.0013 * x2**2 - x3,
}


def p2_law(a=0.0688):
    return {
        x1: 0.1581 * x3**2 - a * x2 * x3 + 5.912 * x3,
        x2: -0.0107 * x2**2 + 0.0262 * x1 * x2 - x2 - 1.4512 * x3 - 0.0108 * x3**3 / x2,
        x3: -x3,
    }


def p3_law(a=0.027, b=0.04906, c=6.007):
    return {
        x1: 0.1291 * x3**2 - b * x2 * x3 + 0.004 * x1 * x3 + c * x3,
        x2: -0.0103 * x2**2 - 1.7263 * x3 + a * x1 * x2 + 0.00007 * x2 * x3 - x2,
        x3: -0.0318 * x3**2 - x3,
    }


@pytest.mark.parametrize(
    ("name", "law", "residual"),
    [
        ("p2", p2_law(), 0.0027 * x1 * x2 * x3),
        ("p3", p3_law(), 0.0043 * x1 * x2**2 + 7e-6 * x1 * x2 * x3 - 0.5937 * x1 * x3),
        ("p3", p3_law(a=0.0227), 7e-6 * x1 * x2 * x3 - 0.5937 * x1 * x3),
    ],
)
def test_the_printed_p2_and_p3_laws_fail(name, law, residual):
    certificate = certify(plague(name), law)
    assert certificate.holds is False
    assert certificate.residual == exact(residual)
    assert W_at(plague(name), certificate.counterexample, law) > 0


@pytest.mark.parametrize(
    ("name", "law", "divisors"),
    [
        ("p0", p0_law(), [x1, x2]),
        ("p1", P1_LAW, [x2]),
        ("p2", p2_law(0.0715), [x2]),
        ("p3", p3_law(0.0227, 0.049067, 6.6007), []),
    ],
)
def test_the_right_laws_hold_and_their_divisions_are_flagged(name, law, divisors):
    certificate = certify(plague(name), law)
    assert certificate.holds is True
    assert certificate.residual == 0
    assert certificate.singular == tuple(sp.Eq(x, 0) for x in divisors)
    assert ("singular set" in certificate.reason) == bool(divisors)


def test_p1_as_printed_leaves_a_harmless_residual():
    model = plague("p1")
    left = list(model.equations)[2]
    printed = model.replace(equations={left: exact(model.rhs[2]) + exact(0.0004) * x1})
    certificate = certify(printed, P1_LAW)
    assert certificate.holds is True
    assert certificate.residual == exact(0.0004) * x1 * x3


def test_on_the_papers_own_domain_the_p2_law_holds_and_the_p3_law_does_not():
    domain = {x1: (-500, 2000), x2: (0, 3500), x3: (-200, 600)}
    assert certify(plague("p2"), p2_law(), domain=domain).holds is True
    assert certify(plague("p3"), p3_law(), domain=domain).holds is False


def test_the_printed_rule_base_of_p0():
    rules = [
        Rule({x1: trapezoid(10, 1990, inf, inf)}, law=p0_law()),
        Rule({x1: trapezoid(-inf, -inf, -490, -10)}, law=p0_law(3.76, 2.93)),
        Rule({x1: trapezoid(-490, -10, 10, 1990)}, law=p0_law(1, 2.93)),
    ]
    certificate = certify(plague("p0"), rules)
    assert certificate.holds is True
    W = certificate.rules[1].W.subs(dict(certificate.parameters))
    assert exact(-7.5489726 * x1**2 - 2.93 * x2**2 - 3.76 * x3**2) == W


def test_the_printed_synchroniser_holds_only_at_a_common_order():
    e1, e2, e3 = map(error, (x1, x2, x3))
    law = {
        x1: 0.0976 * (x3**2 - y3**2)
        - 0.045 * (x2 * x3 - y2 * y3)
        + 7.5489726 * x1
        - 12.6237 * y1
        - e1
        + 5.912 * e3,
        x2: -0.0107 * (x2**2 - y2**2) + 0.0237 * (x1 * x2 - y1 * y2) - e2 - 1.4512 * e3,
        x3: -0.0108 * (x3**2 - y3**2)
        + 0.0147 * (x1 * x3 - y1 * y3)
        - 0.0041 * (x1 * x2 - y1 * y2)
        - e3,
    }
    master = plague("p4").replace(parameters={"alpha": 0.98})
    certificate = certify(plague("p0"), law, master=master)
    assert (certificate.holds, certificate.residual, certificate.rate) == (True, 0, 1)
    with pytest.raises(UsageError, match="same order"):
        synchronise(plague("p4"), plague("p0"))


def error_of(solution, times):
    states = solution(times)
    return states[:3] - (states[3:] if len(states) > 3 else 0)


@pytest.mark.parametrize("name", LOOPS)
def test_shipped_loops_are_certified_and_settle_within_4_time_units(name):
    loop = shipped("plague_control")[f"plague_control_{name}"]
    assert certify(loop).holds is True
    assert not any(
        p.exp.is_negative for u in loop.certificate.law.values() for p in u.atoms(sp.Pow)
    )
    module = modelc.build(loop)
    times = np.linspace(10, 20, 201)
    coarse, fine, finest = (
        error_of(module.solve((0, 20), rtol=rtol, atol=rtol), times) for rtol in (1e-4, 1e-7, 1e-10)
    )
    sizes = np.linalg.norm(finest, axis=0)
    assert sizes[times >= 14].max() < 0.03 * sizes[0]
    assert abs(fine - finest).max() < min(1e-4 * sizes[0], 0.1 * abs(coarse - finest).max())


@pytest.mark.parametrize("name", LOOPS[:4])
def test_the_default_stabiliser_settles_too(name):
    solution = modelc.build(stabilise(plague(name), start=10)).solve((0, 14))
    assert np.linalg.norm(solution(14)) < 0.03 * np.linalg.norm(solution(10))


def test_laws_do_not_depend_on_the_hash_seed():
    script = """
import modelc, modelc.control
loops = [*modelc.load("specs/plague_control.py").values()]
loops.append(modelc.control.stabilise(modelc.load("specs/plague.py")["plague_p0"], actuated="x2"))
for loop in loops:
    print(loop.rhs, loop.outputs, loop.parameters, loop.certificate)
"""
    first, second = (run_python("-c", script, PYTHONHASHSEED=seed) for seed in "12")
    assert first.returncode == 0, first.stderr
    assert first.stdout == second.stdout
