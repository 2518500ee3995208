import sympy as sp

from modelc import Caputo, Event, FractalFractional, Model
from modelc.document import Notation, as_text
from modelc.document.latex import Latex
from modelc.reporting import model_section as statement
from modelc.reporting.results import Results


def test_a_model_is_shown_as_its_spec_writes_it():
    x, k, half, dose = sp.Symbol("x[0]"), *sp.symbols("k half dose")
    model = Model(
        {FractalFractional(Caputo(0.9), 0.8)(x): -k * x},
        {half: 4, k: 1 / half, dose: 2},
        {x: 1},
        events=[Event(at=1, every=7, set={x: x + dose}), Event(when=x < 0.1, stop=True)],
        meanings={k: "elimination"},
    )
    blocks = [
        Notation([x]),
        *statement.equations(Results(model)),
        *statement.values(Results(model)),
    ]
    assert r"\mathrm{FFC}}D^{0.9,0.8} x_{0} &= -k x_{0}" in Latex({}).render(blocks)[0]
    text = " ".join(as_text(blocks).split())
    assert "t = 1, and then every 7 x[0] becomes dose + x[0]" in text
    assert "x[0] < 0.1 the run ends" in text
    assert "k elimination 1/half = 0.25" in text


def test_an_output_that_only_repeats_a_parameter_is_left_out():
    x, k = sp.symbols("x k")
    model = Model({Caputo(1)(x): -k * x}, {k: 1}, {x: 1}, outputs={"k": k, "flow": k * x})
    assert as_text(statement.outputs(Results(model))).split() == ["Outputs", "flow", "=", "k*x"]
