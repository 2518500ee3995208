import ast
import os
import shutil
from concurrent.futures import ThreadPoolExecutor

import pytest

import modelc
from modelc.codegen import render
from tests.helpers import ROOT, SPECS, invoke, run_modelc, run_python

DECAY = """\
import sympy as sp
from modelc import Model, Ordinary
x = sp.Symbol("x")
model = Model({Ordinary()(x): -2 * x}, {}, {x: 1})
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "decay.py").write_text(DECAY)


def test_build_summarises_and_check_notices_an_edit(tmp_path):
    assert invoke("build", "decay.py", "--check").code == 1
    assert not (tmp_path / "generated").exists()
    assert "1 state: x" in invoke("build", "decay.py").out
    assert invoke("build", "decay.py", "--check").code == 0
    (tmp_path / "decay.py").write_text(DECAY.replace("-2", "-3"))
    assert invoke("build", "decay.py", "--check").code == 1


def test_a_file_that_modelc_did_not_generate_is_kept(tmp_path):
    result = invoke("build", "decay.py", "-o", ".")
    assert (result.code, (tmp_path / "decay.py").read_text()) == (2, DECAY)
    assert "did not generate" in result.err


def test_two_specs_cannot_build_one_module(tmp_path):
    shutil.copy("decay.py", "de-cay.py")
    shutil.copy("decay.py", "de cay.py")
    assert "would both build" in invoke("build", "de-cay.py", "de cay.py").err
    assert not (tmp_path / "generated").exists()


def test_a_rebuilt_module_of_the_same_size_and_time_is_not_stale(tmp_path):
    for rate, name in ((-2, "generated.decay"), (-3, "generated.decay"), (-3, "decay")):
        (tmp_path / "decay.py").write_text(DECAY.replace("-2", str(rate)))
        invoke("build", "decay.py")
        os.utime("generated/decay.py", (1e9, 1e9))
        folder = tmp_path if "." in name else tmp_path / "generated"
        script = f"import {name} as m; print(m.rhs(0, [1])[0])"
        assert (
            float(run_python("-c", script, cwd=folder, PYTHONDONTWRITEBYTECODE="").stdout) == rate
        )


def test_builds_at_once_with_other_hash_seeds_write_the_same_whole_files(tmp_path):
    spec = SPECS / "schistosomiasis.py"
    with ThreadPoolExecutor() as pool:
        runs = list(
            pool.map(
                lambda seed: run_modelc("build", spec, cwd=tmp_path, PYTHONHASHSEED=seed), "123"
            )
        )
    assert [run.returncode for run in runs] == [0, 0, 0]
    written = {file.stem: file.read_text("utf-8") for file in (tmp_path / "generated").iterdir()}
    assert written == {name: render(model) for name, model in modelc.load(spec).items()}


def test_generated_modules_import_only_numpy_and_the_runtime():
    for file in (ROOT / "generated").glob("*.py"):
        nodes = list(ast.walk(ast.parse(file.read_text("utf-8"))))
        names = {node.module for node in nodes if isinstance(node, ast.ImportFrom)}
        names |= {
            alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names
        }
        assert names == {"numpy", "modelc.runtime"}
    script = "import sys; from generated import zombie; zombie.solve(); print(*sys.modules)"
    loaded = set(run_python("-c", script).stdout.split())
    assert loaded & {"numba", "sympy", "matplotlib"} == {"numba"}


def test_a_module_from_a_later_format_says_so():
    source = render(modelc.load("decay.py")["decay"]).replace("FORMAT = 1", "FORMAT = 99")
    with pytest.raises(modelc.UsageError, match="Upgrade modelc"):
        exec(source, {})
