import dataclasses
import json
import pickle

import pytest
import sympy as sp

import modelc
from modelc import UsageError, delayed, limits, t
from modelc.analysis import subjects
from modelc.analysis.subjects import headlines
from tests.analysis.textbook import make
from tests.helpers import SPECS, run_modelc, shipped

x, y = sp.symbols("x y")


def strict(text):
    def refuse(constant):
        raise AssertionError(f"{constant} is not JSON")

    return json.loads(text, parse_constant=refuse)


@pytest.mark.parametrize("spec", ["sir", "zombie", "schistosomiasis", "plague", "covid"])
def test_shipped_models_skip_nothing(spec):
    for model in shipped(spec).values():
        result = modelc.analyse(model, bounds=dict.fromkeys(model.states, 100))
        assert result.equilibria_complete and not any("Skipped" in note for note in result.notes)
        assert strict(json.dumps(result.to_dict())) == pickle.loads(pickle.dumps(result)).to_dict()
        assert "Equilibria" in str(result) and "$" in result._repr_markdown_()
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.r0 = None


def test_names_are_only_labels():
    S, I = sp.Symbol("p0", positive=True), sp.Symbol("<b>$|\x1b", positive=True)
    rate, loss = sp.Symbol("lambda", negative=True), sp.Symbol("x0", integer=True)
    sides = {S: 1 - S + rate * S * I, I: -rate * S * I - loss * I}
    result = modelc.analyse(make(sides, {rate: -4, loss: 2}, infected=[I]))
    assert result.r0.expression == -rate / loss
    assert [point.stability for point in result.equilibria] == ["unstable", "stable"]
    assert "\x1b" not in str(result) and "<b>" not in result._repr_markdown_()


def test_a_forced_model_says_what_does_not_apply():
    result = modelc.analyse(make({x: 1 + sp.sin(t) - x}))
    assert not result.equilibria and not result.equilibria_complete and result.positivity.invariant
    assert "do not apply" in result.notes[0] and "none" not in str(result)


def test_a_step_that_hangs_or_fails_is_skipped(monkeypatch):
    def endless(_):
        while True:
            pass

    monkeypatch.setitem(limits.SECONDS, "exact equilibria", 0.05)
    monkeypatch.setitem(limits.PARTS, "equilibria", ("exact equilibria",))
    monkeypatch.setitem(limits.SECONDS, "headlines", 0.05)
    monkeypatch.setattr(subjects, "find_equilibria", lambda model, **_: endless(model))
    monkeypatch.setattr(subjects, "positivity", lambda _: 1 / 0)
    result = modelc.analyse(make({x: -x}))
    assert result.positivity is None and result.balance.expression == -x
    assert not result.equilibria_complete
    assert [note.split(":")[0] for note in result.notes] == [
        "Skipped equilibria",
        "Skipped positivity",
    ]
    assert "skipped" in headlines(make({x: -x}))[0]


def test_headlines():
    assert headlines(shipped("sir")["sir"]) == ["R0 = beta/gamma = 2", "Equilibria: a continuum"]
    assert "not a threshold" in headlines(shipped("zombie")["zombie"])[0]
    assert headlines(make({x: -delayed(x, 1)}))[-1].endswith("1.570796")
    assert "do not apply" in headlines(make({x: t}))[0]
    assert "Not analysed" in headlines(make({s: -s for s in sp.symbols("s:40")}))[0]


def test_only_a_model_is_analysed():
    with pytest.raises(UsageError, match="needs a Model"):
        modelc.analyse(shipped("sir"))


def test_the_command_prints_json():
    spec = SPECS / "schistosomiasis.py"
    done = run_modelc("analyse", spec, "--model", "reduced", "--set", "tau2=0", "--json")
    result = strict(done.stdout)["schistosomiasis_reduced"]
    assert result["r0"]["value"] == pytest.approx(1.224454129) and result["equilibria_complete"]
    endemic = result["equilibria"][1]
    assert (
        endemic["state"]["H_i"] == pytest.approx(369.9778486)
        and len(endemic["eigenvalues"][0]) == 2
    )
    assert endemic["hopf"][0]["value"] == pytest.approx(405.5133883)
    assert result["lipschitz"]["bounds"]["H_i"][0] == pytest.approx(100)


def test_the_command_survives_a_failed_solve(tmp_path):
    spec = tmp_path / "blowup.py"
    spec.write_text(
        "import sympy as sp\nfrom modelc import Model, Ordinary\nx = sp.Symbol('x')\n"
        "model = Model({Ordinary()(x): x**2 - 1}, {}, {x: 2})\n"
    )
    done = run_modelc("analyse", spec)
    assert (
        done.returncode == 0 and "1 stable, 1 unstable" in done.stdout and "--bound" in done.stdout
    )
    assert "L = 6," in run_modelc("analyse", spec, "--bound", "x=-3:2").stdout
    bad = run_modelc("analyse", spec, "--bound", "x=3")
    assert bad.returncode == 2 and "LOW:HIGH" in bad.stderr


def test_forcing_of_amplitude_zero_is_no_dependence_on_time():
    a = sp.Symbol("a")
    infections = 3 * (1 + a * sp.cos(t)) * x * y
    model = make({x: 1 - x - infections, y: infections - y}, {a: 0}, infected=[y])
    result = modelc.analyse(model)
    assert result.r0.value == pytest.approx(3)
    assert list(result.equilibria[1].state.values()) == pytest.approx([1 / 3, 2 / 3])
    with pytest.raises(UsageError, match="depends on t"):
        modelc.build(model).r0({"a": 0.5})
