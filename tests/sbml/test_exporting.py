"""`modelc export`: valid SBML that is the model at order 1, and that reads back whole."""

import math
import re

import libsbml
import pytest
import sympy as sp
from hypothesis import given, strategies as st

import modelc
from modelc import (
    AtanganaBaleanu,
    Caputo,
    CaputoFabrizio,
    Event,
    FractalFractional,
    Minimise,
    Model,
    Ordinary,
    SpecError,
    UsageError,
    delayed,
    interpolated,
    t,
)
from modelc.sbml.exporting import export
from modelc.sbml.source import spec_source
from modelc.sbml.translating import translate
from tests.helpers import SPECS, invoke, shipped
from tests.sbml.files import fields, solve, write

x, y, k, alpha = sp.symbols("x y k alpha")


def read_back(model):
    text, _ = export(model, "m")
    return translate(text, "m.xml").model()


def for_other_tools(model):
    """Return the exported model as a reader that knows no annotation gets it."""
    text = re.sub(r"<annotation>.*</annotation>", "", export(model, "m")[0], flags=re.S)
    return translate(text, "m.xml").model()


def everything():
    beta, tau, M = sp.Symbol("β", positive=True), sp.Symbol(r"\tau_1"), sp.Symbol("M")
    z, w, time = sp.Symbol("z[0]", real=True), sp.Symbol("2 & <w>"), sp.Symbol("time")
    rain = interpolated([0, 1, 3], [1, 4, 0.1], kind="step", outside="repeat")
    return Model(
        equations={
            Caputo(2 * alpha)(x): -beta * delayed(x, tau) + rain.subs(t, 2 * t) / sp.gamma(alpha),
            AtanganaBaleanu(alpha, M)(y): sp.Heaviside(sp.Mod(t, 7) - 5) - 2 * (y + k) / x,
            FractalFractional(CaputoFabrizio(0.5), k)(z): sp.Min(x, sp.sign(z)) + time,
            Ordinary()(w): 0,
        },
        parameters={
            beta: 0.1 + 0.2,
            alpha: 0.8,
            M: 1 - alpha + alpha / sp.gamma(alpha),
            tau: sp.Rational(1, 3),
            k: 1e-300,
            time: 10**20,
        },
        initial={x: 1, y: beta / 2, z: 0.5, w: -1},
        initial_slope={x: tau},
        history={x: sp.Piecewise((sp.cos(t), t >= 2), (0, True))},
        t_span=(2.1, 5.5),
        outputs={"new cases": beta * x, "R0": beta / k, "time": time, "k": 2 * k},
        events=[
            Event(at=[1, tau], every=2 * tau, set={y: y + 1, time: 0}, name="dose <1>"),
            Event(when=(t > 3) & (x < 0), stop=True),
            Event(when=t >= 4, set={w: x}),
        ],
        meanings={beta: "contacts & <so> on\x01", "new cases": "a day"},
        infected=[x],
        new_infections={x: beta * x * rain},
        disease_free={y: k},
        description='One "line".\n\nAnd ]]> another\\',
    )


def test_everything_reads_back():
    model = everything()
    assert fields(read_back(model)) == fields(model)


@pytest.mark.parametrize("spec", ["zombie", "schistosomiasis", "covid"])
def test_the_shipped_specs_read_back(spec):
    model = next(iter(shipped(spec).values()))
    assert fields(read_back(model)) == fields(model)


def test_a_spec_from_an_exported_file(tmp_path):
    model = everything()
    source = spec_source(translate(export(model, "m")[0], "m.xml"))
    found, expected = fields(modelc.load(write(tmp_path, source, "m.py"))["m"]), fields(model)
    for name in ("parameters", "derived", "initial", "history", "events", "meanings", "rest"):
        assert found[name] == expected[name]
    assert [row[:2] for row in found["equations"]] == [row[:2] for row in expected["equations"]]


def combined(parts):
    unary = [sp.sin, sp.tanh, sp.atan, sp.Abs, sp.floor, sp.sign, lambda a: a**2, lambda a: -a]
    binary = [
        *(sp.Add, sp.Mul, sp.Max),
        lambda a, b: a / (1 + b**2),
        lambda a, b: sp.sqrt(a**2 + 1) - b,
        lambda a, b: sp.Piecewise((a, (x > k) | (t <= 2)), (b, True)),
    ]
    return st.builds(lambda f, a: f(a), st.sampled_from(unary), parts) | st.builds(
        lambda f, a, b: f(a, b), st.sampled_from(binary), parts, parts
    )


def floats(size):
    return st.floats(-size, size).filter(lambda x: x == 0 or abs(x) > 1e-30)


numbers = floats(100).map(sp.Float) | st.fractions(-9, 9, max_denominator=9).map(sp.S)
formulas = st.recursive(st.sampled_from([x, y, k, t]) | numbers, combined, max_leaves=6)
operators = st.sampled_from([Caputo(alpha), Caputo(0.3), AtanganaBaleanu(alpha, 2), Ordinary()])


@given(formulas, formulas, operators, operators, floats(1e300), floats(50))
def test_round_trips(tmp_path_factory, f, g, first, second, value, start):
    model = Model(
        {first(x): f, second(y): g},
        {k: 0.75, alpha: 0.5},
        {x: value, y: k},
        (start, 60),
        outputs={"out": f + g},
        events=[Event(at=k, every=3, set={x: g})],
    )
    draft = translate(export(model, "m")[0], "m.xml")
    spec = write(tmp_path_factory.mktemp("spec"), spec_source(draft), "m.py")
    point = {x: 1.37, y: -0.61, k: 0.75, t: 2.93}

    def values(m):
        sides = (*m.rhs, m.outputs["out"], m.events[0].set[x])
        return [float(side.subs(point)) for side in sides]

    for back in (draft.model(), modelc.load(spec)["m"]):
        assert back.operators == model.operators and back.t_span == model.t_span
        assert float(back.initial[x]) == value and dict(back.parameters) == dict(model.parameters)
        assert (back.events[0].at, back.events[0].every) == ((k,), 3)
        assert values(back) == pytest.approx(values(model), rel=1e-9, abs=1e-9)


def test_the_file_is_valid():
    document = libsbml.readSBMLFromString(export(everything(), "1 name")[0])
    document.checkConsistency()
    errors = map(document.getError, range(document.getNumErrors()))
    assert [error.getMessage() for error in errors if error.isError() or error.isFatal()] == []


def test_other_tools_get_the_model_at_order_1():
    z, w = sp.symbols("z w")
    ramp = interpolated([3, 4, 5], [0, 2, 2], outside="hold")
    model = Model(
        {
            Caputo(alpha)(x): -(k**alpha) * x / sp.gamma(1 + alpha),
            AtanganaBaleanu(alpha, 1 + alpha)(y): t,
            FractalFractional(Caputo(alpha), 2)(z): 1,
            Ordinary()(w): ramp,
        },
        {k: 0.25, alpha: 0.5},
        {x: 1, y: 0, z: 0, w: 0},
        (3, 7),
        events=[Event(at=0, every=2, set={w: w + 10})],
    )
    solution = solve(for_other_tools(model), [0, 4])
    expected = [math.exp(-1), (49 - 9) / 4, 49 - 9, 7 + 20]
    assert [solution[name][1] for name in "xyzw"] == pytest.approx(expected)


def test_an_edit_in_another_tool_counts():
    model = Model({Caputo(alpha)(x): -k * x}, {k: 2, alpha: 0.5}, {x: 1})
    document = libsbml.readSBMLFromString(export(model, "m")[0])
    document.getModel().getParameter("k").setValue(3)
    document.getModel().getRule("x").setMath(libsbml.parseL3Formula("k - x"))
    edited = translate(libsbml.writeSBMLToString(document), "m.xml").model()
    assert dict(edited.parameters) == {k: 3, alpha: 0.5}
    assert (edited.operators, edited.rhs) == ((Caputo(alpha),), (k - x,))


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ('size="1"', 'size="5"'),
        ('persistent="true"', 'persistent="false"'),
        ("<cn>4.0</cn>", "<cn>5.0</cn>"),
        ("<cn>2.1</cn>", "<cn>3</cn>"),
    ],
)
def test_an_edit_to_what_was_added_is_refused(old, new):
    text, _ = export(everything(), "m")
    assert old in text
    with pytest.raises(SpecError, match="no longer fits"):
        translate(text.replace(old, new), "m.xml")


def test_another_writer_may_round_the_numbers():
    text, _ = export(everything(), "m")
    rewritten = libsbml.writeSBMLToString(libsbml.readSBMLFromString(text))
    assert translate(rewritten, "m.xml").model().operators == everything().operators


def test_a_period_that_falls_on_the_start_is_kept():
    doses = [Event(at=0, every=0.7, set={x: x + 1})]
    model = Model({Ordinary()(x): 0}, initial={x: 0}, t_span=(2.1, 4), events=doses)
    assert solve(for_other_tools(model), [0, 1.9])["x"][1] == 3


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"format": 1', '"format": 2', "newer format"),
        ('["Caputo", "alpha"]', '["eval", "alpha"]', "damaged"),
        ('["Caputo", "alpha"]', "3", "damaged"),
        ('"t_span": [0.0, 10.0]', '"t_span": 0', "damaged"),
        ('"symbols": {', '"symbols": {"gone": ["gone", {}], ', "no longer fits"),
        ('"symbols"', "symbols", "damaged"),
    ],
)
def test_a_bad_annotation_is_not_passed_over(old, new, message):
    text, _ = export(Model({Caputo(alpha)(x): -x}, {alpha: 0.5}, {x: 1}), "m")
    assert old in text
    with pytest.raises(SpecError, match=message):
        translate(text.replace(old, new), "m.xml").model()


def test_what_sbml_cannot_say_is_refused_or_told():
    with pytest.raises(UsageError, match="no function erf"):
        export(Model({Ordinary()(x): sp.erf(x)}, initial={x: 1}), "m")
    told = " ".join(export(everything(), "m")[1])
    for words in ("above 1", "t - 2.1", "'event 2'", "delays", "gamma(alpha)"):
        assert words in told
    steered = Model({Ordinary()(x): k}, {k: 0}, {x: 1}, objective=Minimise(x, {k: (0, 1)}))
    assert "leaves out the model's objective" in export(steered, "m")[1][-1]


def test_the_command(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = invoke("export", SPECS / "sir.py", "--set", "beta=0.4")
    assert result.code == 0 and "ignore the memory" in result.out
    assert modelc.load("sir.xml")["sir"].parameters["beta"] == 0.4
    before = (tmp_path / "sir.xml").read_bytes()
    for arguments in ([SPECS / "sir.py"], ["sir.xml", "-o", "sir.xml"], ["sir.xml", "-o", "a.py"]):
        assert invoke("export", *arguments).code == 2
    assert (tmp_path / "sir.xml").read_bytes() == before
