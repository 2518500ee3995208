"""Verdicts on plants whose W can be judged by hand."""

import dataclasses

import pytest
import sympy as sp
from sympy import Abs, Max, Min, Piecewise, Rational, exp, sin, sqrt, tanh

from modelc import Caputo, Model, delayed, limits, t
from modelc.control import certify, certifying as decision
from tests.control.plants import W_at, plant, x, y, z

TINY = Rational(1, 10**20)


def radial(g):
    """Right sides for which W = -(x^2 + y^2) g."""
    return -x * g, -y * g


@pytest.mark.parametrize(
    "sides",
    [
        (-x + 5 * y, -5 * x - y),
        (-x + (2 - TINY) * y, -y),
        (-(x**3), -(y**5)),
        (-(x**3) + y, -x - y),
        radial((x - 3) ** 2 + (y + 7) ** 2 + 1),
        ((sin(t) - 2) * x,),
        (-2 * x + sin(x),),
        (-tanh(x),),
        (-sp.sign(x),),
        (-x / (1 + x**2),),
        (-x - x * Abs(x),),
        (1 - exp(x) - x,),
        (-sp.pi * x + sqrt(2) * y, -y),
        (Piecewise((-x, x < 0), (-(x**2) - x, True)),),
    ],
    ids=str,
)
def test_negative_definite_forms_are_proved(sides):
    certificate = certify(plant(*sides))
    assert certificate.holds is True
    assert certificate.recheck()
    assert certificate.counterexample is None
    assert certificate.singular == ()


@pytest.mark.parametrize(
    "sides",
    [
        (-x + 1e-30 * y * z, -y, -z),
        (-x + 1e-200 * x**2,),
        (-x + (2 + TINY) * y, -y),
        (-x * ((x - 1000) ** 2 - Rational(1, 10**6)),),
        radial((x - Rational(37, 10) * y) ** 2 - y**2 / 10**8 + 1),
        radial((x - 3) ** 2 + (y + 7) ** 2 - Rational(1, 10**6)),
        (-x + TINY,),
        ((sin(t) - 0.9) * x,),
        ((t / 10**6 - 1) * x,),
        (-sin(x),),
        (x - Max(-10, Min(10, 2 * x)),),
        (Piecewise((x, (x > 5) & (x < 5.0001)), (-x, True)),),
    ],
    ids=lambda sides: str(sides)[:50],
)
def test_a_positive_W_is_found_however_well_it_hides(sides):
    model = plant(*sides)
    certificate = certify(model)
    assert certificate.holds is False
    assert not certificate
    assert W_at(model, certificate.counterexample) > 0


@pytest.mark.parametrize(
    "sides",
    [
        (-x, 0),
        (-x + 3 * y, 3 * x - 9 * y),
        (-x * y**2, -y * x**2),
        (-x * (x**2 - 2) ** 2,),
        (-x * (x**3 - x - 1) ** 2,),
        radial((x * y - 1) ** 2 + (x - 2) ** 2),
    ],
    ids=str,
)
def test_semidefinite_forms_fail_at_a_zero(sides):
    model = plant(*sides)
    point = certify(model).counterexample
    assert any(value != 0 for value in point.values())
    assert abs(W_at(model, {name: value.evalf(80) for name, value in point.items()})) < 1e-70


@pytest.mark.parametrize(
    "side",
    [-exp(-t) * x, -x / (1 + t**2), -tanh(x) * exp(-t), -x + sp.besselj(1, x)],
    ids=str,
)
def test_negative_samples_prove_nothing(side):
    """The first three have W < 0 everywhere, yet at order 1 their solutions stop short of 0."""
    certificate = certify(plant(side, order=1))
    assert certificate.holds is None
    assert "No proof" in certificate.reason
    assert not certificate.recheck()


@pytest.mark.parametrize(
    ("bounds", "holds"),
    [
        ((-5, 0.99), True),
        ((0, 0.5), True),
        ((None, 0.9), True),
        ((-1, 1), False),
        ((0, 1.001), False),
    ],
)
def test_a_box_is_judged_to_its_edge(bounds, holds):
    certificate = certify(plant(-x + x**2), domain={"x": bounds})
    assert certificate.holds is holds
    assert holds or 1 <= certificate.counterexample["x"] <= bounds[1] + 1e-12


def test_the_region_is_the_largest_ellipse_in_the_box():
    model = plant(-x + x * y, -y)
    certificate = certify(model, Q=[1, 4], domain={x: (-3, 3), y: (-1, 0.5)})
    assert certificate.level == Rational(1, 2)
    assert certificate.region == (x**2 / 2 + 2 * y**2 <= Rational(1, 2))
    assert "outside the region" in certificate.reason
    assert certify(plant(-x - x**2), domain={x: (0, None)}).region is None


def test_Q_can_prove_what_the_identity_cannot():
    model = plant(-x + 10 * y, -y)
    assert certify(model).holds is False
    assert certify(model, Q=[[1, 0], [0, 26]]).holds is True
    assert certify(model, Q=[1, 25]).holds is False


def test_the_target_matters():
    model = plant(2 - x**2)
    assert certify(model, target=sqrt(2), domain={x: (0, 5)}).holds is True
    near = certify(model, target=1.414, domain={x: (0, 5)})
    assert 1.414 < near.counterexample["x"] < sqrt(2)


def test_only_times_from_the_start_count():
    model = plant(x - 2 * x * sp.Heaviside(t - 1))
    assert certify(model, start=1).holds is True
    assert certify(model, start=0.999).counterexample["t"] < 1


def test_singular_sets_are_reported_and_never_used_as_counterexamples():
    certificate = certify(plant(-x, 0), {y: 2 * x**2 / y - y})
    assert certificate.singular == (sp.Eq(y, 0),)
    assert certificate.holds is False
    assert certificate.counterexample["y"] != 0
    assert certify(plant(-x), {x: -x * sqrt(x)}).singular == (x < 0,)
    assert certify(plant(-x), {x: -x / (x + 2)}, domain={x: (-1, 1)}).singular == ()
    assert certify(plant(-x), {x: -x / (x + 2)}).holds is False


def test_round_off_in_a_law_is_pointed_out():
    certificate = certify(plant(0.3 * x**2), {x: -(0.1 + 0.2) * x**2 - x})
    assert certificate.holds is False
    assert "round-off" in certificate.reason


def test_a_delayed_law_must_not_read_the_future():
    with pytest.raises(ValueError, match="negative"):
        certify(plant(-x), {x: delayed(x, -1)})


def test_running_out_of_time_is_undecided(monkeypatch):
    def never_ends(problem):
        while True:
            dataclasses.replace(problem)

    monkeypatch.setitem(limits.SECONDS, "control certificate", 0.01)
    monkeypatch.setattr(decision, "_decide", never_ends)
    assert certify(plant(-x)).holds is None


@pytest.mark.parametrize(
    ("pieces", "options", "holds"),
    [
        ([x > 0], {}, None),
        ([x > 0], {"domain": {x: (0, 1)}}, None),
        ([x >= 0], {"domain": {x: (0, 1)}}, True),
        ([t < 5], {}, None),
        ([t >= 5], {"start": 5}, True),
        ([x > 1, x < 1], {}, None),
        ([x > 1, (x >= -1) & (x <= 1), x < -1], {}, True),
        ([x > 1, (x > -1) & (x <= 1), x < -1], {}, None),
    ],
    ids=str,
)
def test_a_piecewise_law_needs_a_value_throughout_the_domain(pieces, options, holds):
    law = Piecewise(*((-n * x, condition) for n, condition in enumerate(pieces, 2)))
    assert certify(plant(x), {x: law}, **options).holds is holds


def test_an_initial_state_is_not_called_inside_when_control_starts_later():
    """Without control, x = 0.1 has left the region long before t = 9."""
    options = {"control": {x: -2 * x}, "domain": {x: (-0.5, 0.5)}}
    model = plant(x + x**2, initial=0.1)
    assert "inside" in certify(model, **options).reason
    assert "inside" not in certify(model, start=9, **options).reason


def test_a_counterexample_against_a_symbols_assumptions_says_how_to_exclude_it():
    p = sp.Symbol("p", positive=True)
    model = Model({Caputo(0.9)(p): -p - p**2}, {}, {p: 1})
    assert "domain={p: (0, None)}" in certify(model).reason
    assert certify(model, domain={p: (0, None)}).holds is True
