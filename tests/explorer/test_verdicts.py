from types import SimpleNamespace

import pytest
import sympy as sp

import modelc
from modelc import Caputo, Event, Model, Ordinary, delayed, limits, t
from modelc.document import Fields, as_text
from modelc.explorer import verdicts
from modelc.explorer.explored_model import END, ExploredModel
from tests.explorer.models import never
from tests.helpers import shipped

x, S, I, C, tau, beta = sp.symbols("x S I C tau beta")
D = Ordinary()
LOGISTIC = Model({D(x): x * (1 - delayed(x, tau))}, {tau: 1}, {x: 0.5})
COUNTED_SIS = Model(
    {Caputo(0.9)(S): I - beta * S * I, Caputo(0.9)(I): beta * S * I - I, D(C): beta * S * I},
    {beta: 2},
    {S: 0.9, I: 0.1, C: 0},
    infected=[I],
)


def said(question, model, values, with_model=True):
    module = modelc.build(model)
    if not with_model:
        module = SimpleNamespace(**vars(module) | {"_model": None})
    subject = ExploredModel(module)
    blocks = question(subject, subject.setting(values), never)
    rows = (row for block in blocks if isinstance(block, Fields) for row in block.rows)
    return as_text(blocks, 10**6), [verdict for verdict, _ in rows]


@pytest.mark.parametrize(("value", "fate"), [(0.2, "dies out"), (0.75, "grows")])
def test_r0_and_the_fate_of_an_infection(value, fate):
    model = shipped("sir")["sir"]
    assert said(verdicts.r0, model, {"beta": value})[0] == f"{value / 0.25:g}"
    assert fate in said(verdicts.stability, model, {"beta": value})[0]


def test_r0_may_be_undefined_or_no_threshold():
    assert "never leave" in said(verdicts.r0, shipped("sir")["sir"], {"gamma": 0})[0]
    assert "not a threshold" in said(verdicts.stability, shipped("zombie")["zombie"], {})[0]


@pytest.mark.parametrize("with_model", [True, False])
@pytest.mark.parametrize(("delay", "verdict"), [(1.55, "stable"), (1.6, "unstable")])
def test_the_logistic_equation_loses_stability_at_half_pi(delay, verdict, with_model):
    assert said(verdicts.stability, LOGISTIC, {"tau": delay}, with_model)[1][-1] == verdict


@pytest.mark.parametrize("with_model", [True, False])
def test_the_endemic_state_follows_the_total_beside_a_counter(with_model):
    text, found = said(verdicts.stability, COUNTED_SIS, {"S": 2.9}, with_model)
    assert "S = 0.5, I = 2.5" in text and found[-1] == "stable"


def test_the_verdict_follows_the_events_of_the_run_that_is_drawn():
    model = Model(  # I = 1 / (2 + 98 exp(-t)) reaches 1/4 at t = log 49.
        {D(I): beta * I * (1 - I) - I},
        {beta: 2},
        {I: 0.01},
        t_span=(0, 2),
        infected=[I],
        events=[Event(when=I > 0.25, set={beta: 0.5})],
    )
    text, found = said(verdicts.stability, model, {})
    assert found == ["unstable", "stable"] and "grows at the start" in text
    text, found = said(verdicts.stability, model, {END: 5})
    assert found == ["stable"] and "0.5 from t = 3.89182" in text


def test_a_module_without_its_model_sees_a_switch_in_a_longer_run():
    model = Model({D(x): sp.Piecewise((-x, t < 20), (x, True))}, initial={x: 1})
    assert said(verdicts.stability, model, {END: 30}, with_model=False)[0].startswith("Undecided")


def test_what_cannot_be_decided_gets_no_verdict(monkeypatch):
    forced = Model({D(x): sp.sin(t) - x}, initial={x: 1})
    text, found = said(verdicts.stability, forced, {})
    assert "do not apply" in text and not found
    assert said(verdicts.stability, forced, {}, with_model=False)[0].startswith("Undecided")
    monkeypatch.setitem(limits.PARTS, "equilibria", ("step",))
    monkeypatch.setitem(limits.SECONDS, "step", 0.01)
    monkeypatch.setattr(verdicts, "find_equilibria", lambda _: all(True for _ in iter(int, 1)))
    assert "Equilibria: undecided" in said(verdicts.stability, LOGISTIC, {})[0]
