"""Totals, equilibria and R0 after switches and events."""

import math

import numpy as np
import pytest
import sympy as sp

import modelc
from modelc import Caputo, CaputoFabrizio, Event, ModelcWarning, interpolated, t
from modelc.analysis.equilibria import find_equilibria
from modelc.analysis.r0 import reproduction_number
from modelc.claims import R0, DiesOut, Stability
from tests.analysis.textbook import D, I, R, S, a, beta, gamma, k, make

ARRIVALS = sp.Piecewise((10, t < 100), (0, True))


def camp(arrivals=0, operator=D, **fields):
    """SIS, in which S rests at 200 if there is infection, and R0 is the total over 200."""
    sides = {S: arrivals - beta * S * I + I / 5, I: beta * S * I - I / 5}
    start = {S: 99, I: 1}
    return make(sides, {beta: 1e-3}, start, operator, t_span=(0, 1000), infected=[I], **fields)


def rests(model):
    points = (point for point in find_equilibria(model).points if not point.negative)
    return {tuple(point.state.values()): point.stability for point in points}


def periods(model):
    found = reproduction_number(model, sensitivities=False).periods
    return [(x.start, x.end, x.value and round(x.value, 7)) for x in found]


def test_a_total_has_what_flowed_in():
    model = camp(ARRIVALS)
    assert rests(model) == {(1100, 0): "unstable", (200, 900): "stable"}
    assert periods(model) == [(0, 100, None), (100, 1000, 5.5)]
    claims = [Stability([100, 0]), Stability([200, 900]), R0(5.5), DiesOut()]
    verdicts = modelc.verify(model.replace(claims=claims))
    assert [x.verdict for x in verdicts] == ["fails", "holds", "holds", "fails"]
    assert "the run leaves 1100" in verdicts[0].computed


def test_a_total_depends_on_the_operator():
    """It is 100 + c1 I^power(arrivals), which tends to 100 if the power is below 1."""
    assert find_equilibria(camp(ARRIVALS, CaputoFabrizio(0.8))).conserved[0].value == 900
    found = find_equilibria(camp(ARRIVALS, Caputo(0.8)))
    assert found.conserved[0].value == 100 and "forgets" in found.notes[-1]


def test_a_total_that_leaks_in_proportion():
    model = make({S: -S * sp.Heaviside(2 - t) + I - S, I: S - I - I * sp.Heaviside(2 - t)})
    assert find_equilibria(model).conserved[0].value == pytest.approx(2 / math.e**2, rel=1e-7)


@pytest.mark.parametrize("rate", [sp.Min(t / 4, 1), interpolated([0, 4], [0, 1], outside="hold")])
def test_a_ramp_ends(rate):
    found = find_equilibria(make({S: 3 * rate - S}))
    assert found.points[0].state[S] == 3 and "t = 4" in found.notes[0]


def test_what_events_add_and_set_stays():
    events = [Event(at=5, set={S: S + 400}), Event(when=I > 200, set={beta: beta / 2})]
    model = camp(events=events)
    assert rests(model) == {(500, 0): "unstable", (400, 100): "stable"}
    assert [value for *_, value in periods(model)] == [0.5, 2.5, 1.25]
    module = modelc.build(model)
    assert module.rt(module.solve(), 1000) == pytest.approx(1, rel=1e-4)
    slow = camp(operator=Caputo(0.7), events=events[:1])
    assert find_equilibria(slow).conserved[0].value == 500


def test_events_that_recur_leave_no_equilibria():
    model = camp(events=[Event(at=5, every=400, set={I: I / 2})])
    result = modelc.analyse(model)
    assert not result.equilibria and "recurs for ever" in result.notes[0]
    assert result.r0.value == pytest.approx(0.5) and not result.r0.threshold
    with pytest.warns(ModelcWarning, match="no threshold"):
        modelc.build(model).r0()


def isolating(loss, gain, contact):
    sides = {S: -contact * S * I, I: contact * S * I - loss, R: gain - gamma * R}
    sides[S] -= contact * S * R / 2
    sides[I] += contact * S * R / 2
    values = {beta: 0.6, gamma: 0.2, k: 0.3, a: 10}
    return make(sides, values, {S: 0.99, I: 0.01, R: 0}, t_span=(0, 40), infected=[I, R])


LATER = sp.Piecewise((beta, t < 20), (beta / 3, True))
WAYS = {
    "a step": ((gamma + k * sp.Heaviside(t - a)) * I, k * sp.Heaviside(t - a) * I, LATER),
    "whole terms": (
        sp.Piecewise((gamma * I, t < a), ((gamma + k) * I, True)),
        sp.Piecewise((k, t >= a), (0, True)) * I,
        interpolated([0, 20, 40], [1, 1 / 3, 1 / 3], kind="step") * beta,
    ),
}


@pytest.mark.parametrize("way", WAYS)
def test_r0_by_period(way):
    """R0 = contact (1 + k / (2 gamma)) / (gamma + k), where isolation starts at t = a."""
    model = isolating(*WAYS[way])
    assert periods(model) == [(0, 10, 3), (10, 20, 2.1), (20, 40, 0.7)]
    assert reproduction_number(model).expression == beta / gamma
    module = modelc.build(model)
    assert module.r0() == pytest.approx(3)
    moved = np.array(module.r0_periods({"a": 30}))
    assert moved == pytest.approx(np.array([(0, 20, 3), (20, 30, 1), (30, 40, 0.7)]))


def test_a_claim_may_speak_of_any_period():
    late = beta * (1 + k / (2 * gamma)) / (3 * (gamma + k))
    claims = [R0(late, samples=3), R0(2.2), DiesOut()]
    right, wrong, dies = modelc.verify(isolating(*WAYS["a step"]).replace(claims=claims))
    assert (right.verdict, right.method) == ("holds", "proved") and "t = 20 to 40" in right.computed
    assert (wrong.verdict, dies.verdict) == ("fails", "holds")
