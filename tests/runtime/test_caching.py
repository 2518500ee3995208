"""Compiling works whatever the disk and numba's settings are."""

import errno
import math
import signal

import numpy as np
import pytest
from llvmlite import binding
from numba.core import caching, config

from modelc.runtime import modules
from modelc.runtime.jit import kernel, tabulate
from tests.helpers import run_python

SOURCE = """
from modelc.runtime import special

def function(t, y, lag, p, out):
    out[0] = special.LambertW(t) + {}
"""


@pytest.fixture
def function(tmp_path, monkeypatch):
    monkeypatch.setenv("MODELC_CACHE", str(tmp_path))
    monkeypatch.setattr(config, "CACHE_DIR", "")
    return modules.import_source(SOURCE.format(f"1  # {tmp_path}")).function


def check(function):
    """Compile anew and evaluate W(e) + 1. Return whether kept code was used."""
    made, out = kernel(function), np.zeros((1, 1))
    tabulate(made.address, np.array([math.e]), out, out, out[0], out)
    assert out[0, 0] == pytest.approx(2)
    (code,) = made._machine_code.values()
    return code.cache_hits == 1


def refuse(code):
    def raising(*_):
        raise OSError(code, "refused")

    return raising


def test_a_full_disk_costs_only_the_cache(function, monkeypatch):
    with monkeypatch.context() as full:
        full.setattr(caching.IndexDataCacheFile, "_save_data", refuse(errno.ENOSPC))
        assert not check(function)
    assert [check(function), check(function)] == [False, True]


def test_a_folder_that_cannot_be_written_to_is_still_read(function, monkeypatch):
    check(function)
    monkeypatch.setattr(caching._CacheLocator, "ensure_cache_path", refuse(errno.EROFS))
    assert check(function)


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_damaged_cache_is_written_again(function, tmp_path, suffix):
    check(function)
    (file,) = tmp_path.glob(f"__pycache__/*.{suffix}")
    file.write_bytes(file.read_bytes()[:40])
    assert [check(function), check(function)] == [False, True]


def test_settings_for_debugging_apply_to_the_user_alone(tmp_path):
    (tmp_path / "own.py").write_text(
        SOURCE.format(1)
        + """
import math, numba, numpy as np
from modelc.runtime.jit import call, compiled, entry, kernel

@compiled
def twice(x):
    return 2 * x

@entry
def evaluate(address, out):
    call(address, math.e, out, out, out, out)
    return twice(out[0])

made = kernel(function)
print(round(evaluate(made.address, np.zeros(1)), 9), numba.njit(function) is function)
"""
    )
    settings = {f"NUMBA_{name}": "1" for name in ("DISABLE_JIT", "BOUNDSCHECK", "DEBUGINFO")}
    done = run_python(
        "-c", f"import runpy; runpy.run_path({str(tmp_path / 'own.py')!r})", **settings
    )
    assert done.stdout.split() == ["4.0", "True"], done.stderr


def test_the_cache_keeps_the_modules_used_last(function, tmp_path, monkeypatch):
    check(function)
    (tmp_path / "modelc_notes.py").write_text("mine")
    monkeypatch.setattr(modules, "MOST_MODULES", 2)
    kept = [modules.import_source(f"# {tmp_path} {n}") for n in range(2)]
    left = {file.stem for file in tmp_path.rglob("*") if file.is_file()}
    assert left == {"modelc_notes", *(module.__name__ for module in kept)}
    monkeypatch.setattr(modules, "MOST_BYTES", 1)
    modules.import_source(f"# {tmp_path}")
    assert len(list(tmp_path.glob("*.py"))) == 2


def test_ctrl_c_waits_for_llvm_and_is_not_lost(function, monkeypatch):
    add, finished = binding.ExecutionEngine.add_module, []

    def interrupted(*arguments):
        signal.raise_signal(signal.SIGINT)
        finished.append(add(*arguments))

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(binding.ExecutionEngine, "add_module", interrupted)
        check(function)
    assert finished
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    check(function)
