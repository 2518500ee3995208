import sys

import pytest

import modelc

SPEC = '''\
"""Décroissance."""
import sympy as sp
from modelc import Model, Ordinary
x, β = sp.symbols("x β")
model = Model({Ordinary()(x): -β * x}, {β: 2}, {x: 1})
'''


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(tmp_path, encoding, line_end):
    (tmp_path / "decay.py").write_bytes(SPEC.replace("\n", line_end).encode(encoding))
    model = modelc.load(tmp_path / "decay.py")["decay"]
    assert (model.parameters["β"], model.description) == (2, "Décroissance.")


def test_a_legacy_code_page_is_not_guessed(tmp_path):
    (tmp_path / "decay.py").write_bytes(SPEC.replace("é", "e").encode("cp1253"))
    with pytest.raises(modelc.SpecError, match="Save it as UTF-8") as caught:
        modelc.load(tmp_path / "decay.py")
    assert caught.value.line == 4


@pytest.mark.parametrize(
    ("stem", "name"),
    [
        ("my model-2", "my_model_2"),
        ("2 cities", "model_2_cities"),
        ("class", "model_class"),
        ("sympy", "sympy"),
    ],
)
def test_file_names_become_module_names(tmp_path, stem, name):
    (tmp_path / f"{stem}.py").write_text(SPEC, "utf-8")
    assert list(modelc.load(tmp_path / f"{stem}.py")) == [name]


def test_a_spec_imports_its_own_neighbour_afresh(tmp_path):
    for folder, rate in (("one", 3), ("two", 4), ("two", 5)):
        (tmp_path / folder).mkdir(exist_ok=True)
        (tmp_path / folder / "base.py").write_text(SPEC.replace("β: 2", f"β: {rate}"), "utf-8")
        (tmp_path / folder / "top.py").write_text("import base\nmodels = {'a': base.model}")
        assert modelc.load(tmp_path / folder / "top.py")["top_a"].parameters["β"] == rate
    assert "base" not in sys.modules


@pytest.mark.parametrize(
    ("ending", "message"),
    [
        ("del model", "neither `model` nor"),
        ("model = 3", "is a int"),
        ("models = {'a b': model, 'A-b': model}", "same module"),
    ],
)
def test_a_spec_must_define_distinct_models(tmp_path, ending, message):
    (tmp_path / "spec.py").write_text(SPEC + ending, "utf-8")
    with pytest.raises(modelc.SpecError, match=message):
        modelc.load(tmp_path / "spec.py")


def test_a_missing_spec_suggests_its_neighbour(tmp_path):
    (tmp_path / "decay.py").touch()
    with pytest.raises(modelc.SpecError, match=r"Did you mean 'decay\.py'"):
        modelc.load(tmp_path / "decai.py")
