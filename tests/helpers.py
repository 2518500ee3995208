"""What tests of several areas share."""

import contextlib
import functools
import io
import os
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

import modelc
from modelc.cli import main

ROOT = Path(__file__).parent.parent
SPECS = ROOT / "specs"


@functools.cache
def shipped(spec):
    """The models of specs/<spec>.py, keyed by module name."""
    return modelc.load(SPECS / f"{spec}.py")


def run_python(*arguments, cwd=ROOT, **environment):
    """Run Python in a new process and return the completed process, with text output."""
    return subprocess.run(
        [sys.executable, *map(str, arguments)],
        cwd=cwd,
        env={**os.environ, "PYTHONIOENCODING": "utf-8", "COLUMNS": "120", **environment},
        capture_output=True,
        encoding="utf-8",
        timeout=300,
        check=False,
    )


def run_modelc(*arguments, cwd=ROOT, **environment):
    """Run the command line in a new process."""
    return run_python("-m", "modelc", *arguments, cwd=cwd, **environment)


def invoke(*arguments):
    """Run the command line in this process, and return its exit `code`, `out` and `err`."""
    out, err = io.StringIO(), io.StringIO()
    with (
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(err),
        pytest.raises(SystemExit) as exited,
    ):
        main([str(argument) for argument in arguments])
    return SimpleNamespace(code=exited.value.code, out=out.getvalue(), err=err.getvalue())
