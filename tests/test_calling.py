"""There is one way to call: a model or a module, with `parameters` and `initial` by name."""

import importlib
import json
import math
import pkgutil

import numpy as np
import pytest
import sympy as sp

import modelc
from generated import sir
from modelc import AtanganaBaleanu, Minimise, Model, Ordinary, UsageError, claims, control
from tests.helpers import SPECS, invoke

y, b, k, u = sp.symbols("y b k u")
MODEL = Model(
    {Ordinary()(y): b * y * (1 - y) - k * y + u},
    {b: 0, k: 1, u: 0},
    {y: 1},
    (0, 2),
    infected=[y],
    new_infections={y: b * y * (1 - y)},
    objective=Minimise(y + u**2, controls={u: (0, 1)}),
    claims=[claims.Settles(2, 0.05)],
)
MODULE = modelc.build(MODEL)
VALUES = {"parameters": {"k": 2}, "initial": {y: 3}}  # Then y = 3 exp(-2 t).
END = 3 * math.exp(-4)

either = pytest.mark.parametrize("given", [MODEL, MODULE], ids=["model", "module"])


@either
def test_solving(given):
    assert given.solve(**VALUES)(2, "y") == pytest.approx(END, rel=1e-5)
    assert modelc.sweep(given, {"u": [0, 1]}, **VALUES)["y"][0] == pytest.approx(END, rel=1e-5)
    assert modelc.lyapunov_exponents(given, **VALUES).exponents == pytest.approx([-2], abs=1e-4)
    assert modelc.optimise(given, **VALUES).cost == pytest.approx((3 - END) / 2, rel=1e-5)


@either
def test_analysing(given):
    assert modelc.analyse(given, parameters={b: 3, "k": 2}).r0.value == pytest.approx(1.5)
    assert modelc.branches(given, {b: (1, 3)}, **VALUES).points[0].value == pytest.approx(2)
    assert [x.verdict for x in modelc.verify(given)] == ["fails"]  # exp(-2) > 0.05 > exp(-4)
    assert [x.verdict for x in modelc.verify(given, **VALUES)] == ["holds"]
    assert not control.certify(given, parameters={k: -1}).holds


@either
def test_controlling(given):
    assert control.stabilise(given, initial={y: 3}).solve().y[0, 0] == 3
    pair = control.synchronise(given, given, initial={y: 3}).solve()
    assert (pair["y"][0], pair["y_master"][0]) == (3, 1)
    assert abs(pair["e_y"][-1]) <= 2 * math.exp(-2)


@either
def test_fitting(given):
    times = np.linspace(0, 2, 9)
    data = {"t": times, "y": 3 * np.exp(-2 * times)}
    found = modelc.fit(given, data, "k", "y", initial={y: 3}, starts=1, profiles=False)
    assert found.estimates["k"] == pytest.approx(2, rel=1e-4)


@either
def test_writing(given, tmp_path):
    modelc.export(given, tmp_path / "m.xml", **VALUES)
    (back,) = modelc.load(tmp_path / "m.xml").values()
    assert back.solve()(2, "y") == pytest.approx(END, rel=1e-5)
    modelc.report(given, tmp_path / "m.html", **VALUES)
    assert f"{END:.4g}" in (tmp_path / "m.html").read_text(encoding="utf-8")


def test_one_name_alone_explains_all_the_variance():
    found = modelc.sensitivity(MODEL, "k", of="y", samples=256)
    assert found.prcc["k"] == pytest.approx(-1)
    assert found.total["k"] == pytest.approx(1, abs=0.05)


NEED_EQUATIONS = [
    modelc.analyse,
    modelc.verify,
    modelc.optimise,
    control.stabilise,
    lambda given: modelc.branches(given, {"beta": (0, 1)}),
    lambda given: modelc.report(given, "unwritten.html"),
    lambda given: modelc.export(given, "unwritten.xml"),
]


@pytest.mark.parametrize("call", NEED_EQUATIONS)
def test_an_imported_module_is_told_what_to_pass_instead(call):
    with pytest.raises(UsageError, match="Pass the Model from its spec"):
        call(sir)


@pytest.mark.parametrize(
    "call",
    [
        MODEL.solve,
        lambda **values: modelc.analyse(MODEL, **values),
        lambda **values: modelc.verify(MODEL, **values),
        lambda **values: modelc.optimise(MODEL, **values),
        lambda **values: modelc.sweep(MODEL, {"u": [0]}, **values),
        lambda **values: modelc.branches(MODEL, {"b": (0, 1)}, **values),
        lambda **values: modelc.sensitivity(MODEL, {"b": (0, 1)}, **values),
        lambda **values: modelc.lyapunov_exponents(MODEL, **values),
        lambda **values: modelc.export(MODEL, "unwritten.xml", **values),
    ],
)
@pytest.mark.parametrize(
    ("values", "words"),
    [
        ({"parameters": {"kk": 1}}, "Unknown parameter 'kk'. Did you mean 'k'"),
        ({"initial": {"k": 1}}, "Unknown state 'k'"),
        ({"parameters": {"k": math.nan}}, "parameter k must be a finite number"),
        ({"initial": {y: "1"}}, "state y must be a finite number"),
    ],
)
def test_a_bad_value_gets_the_same_words_everywhere(call, values, words):
    with pytest.raises(UsageError, match=words):
        call(**values)


def test_american_spellings():
    assert (modelc.analyze, modelc.optimize) == (modelc.analyse, modelc.optimise)
    assert modelc.Minimize is Minimise
    assert (control.stabilize, control.synchronize) == (control.stabilise, control.synchronise)
    assert AtanganaBaleanu(0.5, normalization=2) == AtanganaBaleanu(0.5, normalisation=2)
    assert modelc.CaputoFabrizio(0.5, normalization=2).c0 == 0.25
    for american, british in (("analyze", "analyse"), ("optimize", "optimise")):
        assert invoke(american, "--help").out == invoke(british, "--help").out.replace(
            f"] {british} ", f"] {american} "
        ).replace(f"Usage: modelc {british}", f"Usage: modelc {american}")


def test_settings_can_share_a_flag():
    found = invoke("analyze", SPECS / "sir.py", "--set", "beta=0.6,gamma=1/5", "--json")
    assert json.loads(found.out)["sir"]["r0"]["value"] == pytest.approx(3, rel=0.01)


@pytest.mark.parametrize("package", [modelc, claims, control])
def test_dir_shows_only_public_names_whatever_has_been_imported(package):
    for part in pkgutil.iter_modules(package.__path__):
        if part.name != "__main__":
            importlib.import_module(f"{package.__name__}.{part.name}")
    assert set(dir(package)) - {"claims", "control"} == set(package.__all__)
    assert callable(modelc.report)
    assert all(callable(getattr(package, name)) for name in package.__all__ if name != "t")
