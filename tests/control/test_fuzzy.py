"""Memberships, blending, coverage, and rule bases under `certify`."""

from math import inf

import numpy as np
import pytest
import sympy as sp

import modelc
from modelc import Caputo, Model, UsageError
from modelc.control import Rule, RuleBase, certify, error, stabilise, trapezoid, triangle
from tests.control.plants import plant, x, y

LOW, HIGH = trapezoid(-inf, -inf, -1, 1), trapezoid(-1, 1, inf, inf)


def test_memberships_have_their_shapes():
    assert [triangle(0, 2, 6)(v) * 4 for v in (-1, 0, 1, 2, 5, 6)] == [0, 0, 2, 4, 1, 0]
    assert [trapezoid(0, 0, 1, 3)(v) * 2 for v in (-0.1, 0, 1, 2, 4)] == [0, 2, 2, 1, 0]
    assert (LOW(-1e9), LOW(1), HIGH(1e9)) == (1, 0, 1)


@pytest.mark.parametrize("corners", [(1, 0, 2, 3), (0, 0, 0, 0), (-inf, 0, 1, 2), (0, 1, 2, x)])
def test_bad_breakpoints_are_refused(corners):
    with pytest.raises(UsageError, match="breakpoints"):
        trapezoid(*corners)


@pytest.mark.parametrize(("conjunction", "combine"), [("min", min), ("product", np.prod)])
def test_generated_code_takes_the_weighted_average(conjunction, combine):
    rules = [
        Rule({x: LOW}, gains=1),
        Rule({"x": HIGH, error(y): LOW}, gains=2),
        Rule({x: HIGH, error("y"): HIGH}, law={x: -5 * x, y: -error(y)}),
    ]
    loop = stabilise(plant(0, 0), target=[0, 3], gains=RuleBase(rules, conjunction))
    assert loop.certificate.holds is True
    weights = [0.25, combine([0.75, 0.4]), combine([0.75, 0.6])]
    expected = [
        -0.5 * np.average([1, 2, 5], weights=weights),
        -0.2 * np.average([1, 2, 1], weights=weights),
    ]
    assert modelc.build(loop).rhs(0.0, np.array([0.5, 3.2])) == pytest.approx(expected)


def test_weights_stay_clipped_for_a_state_declared_positive():
    s = sp.Symbol("s", positive=True)
    rules = [Rule({s: LOW}, gains=1), Rule({s: HIGH}, gains=9)]
    loop = stabilise(Model({Caputo(0.9)(s): 0}, initial={s: 1}), gains=rules)
    assert modelc.build(loop).rhs(0.0, np.array([-5.0])) == pytest.approx([5])


def test_a_single_point_where_no_rule_fires_is_found():
    rules = [
        Rule({x: trapezoid(-inf, -inf, 0, 0.3)}, gains=1),
        Rule({x: trapezoid(0.3, 1, inf, inf)}, gains=1),
    ]
    certificate = certify(plant(x), rules)
    assert certificate.holds is False
    assert certificate.counterexample == {"x": sp.Rational(3, 10)}
    assert certify(plant(x), rules, domain={x: (-1, 0.29)}).holds is True


def test_a_missing_quadrant_is_found():
    rules = [Rule({x: LOW}, gains=1), Rule({x: HIGH, error(y): HIGH}, gains=1)]
    point = certify(plant(0, 0), rules, target=[0, 10]).counterexample
    assert point["x"] >= 1
    assert point["y"] <= 9


def test_a_rule_is_judged_only_where_it_fires():
    left = Rule({x: trapezoid(-inf, -inf, 0, 0.5)}, law={x: x**2 - x})
    right = Rule({x: trapezoid(-0.5, 0, inf, inf)}, law={x: -(x**2) - x})
    assert certify(plant(0), left.law).holds is False
    assert certify(plant(0), [left, right]).holds is True


def test_a_bad_rule_refutes_only_if_the_blend_is_bad():
    def verdict(push):
        return certify(
            plant(0), [Rule({}, law={x: -2 * x}), Rule({x: triangle(1, 2, 3)}, law={x: push * x})]
        )

    assert verdict(1.9).holds is True  # W = x^2 (push w - 2) / (1 + w), with w up to 1.
    point = verdict(2.1).counterexample["x"]
    assert 2.1 * (1 - abs(point - 2)) > 2


def test_rules_that_cancel_a_term_only_together_are_proved():
    """The weights (2 - x) / 4 and (2 + x) / 4 blend the inputs to -x^2 - x, so W = -x^2."""
    ends = {-2: triangle(-2, -2, 2), 2: triangle(-2, 2, 2)}
    rules = [Rule({x: shape}, law={x: -(end + 1) * x}) for end, shape in ends.items()]
    certificate = certify(plant(x**2), rules, domain={x: (-2, 2)})
    assert certificate.holds is True
    assert certificate.recheck()
    assert 0 < certificate.rate <= 1
    assert certify(plant(1.5 * x**2), rules, domain={x: (-2, 2)}).holds is False


def test_assumptions_do_not_hide_a_rule_from_the_blend():
    p = sp.Symbol("p", positive=True)
    rules = [Rule({}, law={p: -p}), Rule({p: trapezoid(-inf, -inf, -1, 0)}, law={p: 2 * p})]
    assert certify(Model({Caputo(0.9)(p): 0}, {}, {p: 1}), rules).counterexample["p"] <= -0.5
