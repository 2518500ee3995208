"""Stored modules of format 2 keep running, and a module that needs nothing of it has format 1."""

import math
import re
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.special import j0

import modelc
from modelc.codegen import render
from modelc.runtime.modules import import_source

HERE = Path(__file__).parent


@pytest.mark.parametrize(
    "source",
    [
        lambda: (HERE / "module_2.py").read_text("utf-8"),
        lambda: render(modelc.load(HERE / "spec_2.py")["spec_2"]),
    ],
    ids=["stored", "built"],
)
def test_a_spec_and_a_module_of_format_2_still_run(source):
    module = import_source(source())
    solution = module.solve(rtol=1e-9)
    expected = {
        "dosed": 1.1913711548,
        "window": 1,
        "logistic": 1 / (1 + math.exp(-2)),
        "rained": 3,
        "fractal": 0.2484612127,
    }
    assert {name: solution[name][-1] for name in expected} == pytest.approx(expected)
    assert solution.events["raise"] == pytest.approx([0.25])


def test_a_stored_module_with_loops_and_tables_still_runs():
    module = import_source((HERE / "module_2_loops.py").read_text("utf-8"))
    links = sum(np.roll(np.eye(24), k, axis=1) / abs(k) for k in (-4, -2, -1, 1, 3, 5, 6))
    ring = solve_ivp(
        lambda _, x: 0.3 * (1 - x) * (links @ x) - 0.2 * x,
        (0, 4),
        0.1 * np.eye(24)[0],
        rtol=1e-10,
        atol=1e-12,
    ).y[:, -1]
    solution = module.solve(rtol=1e-9)
    end = solution.y[:, -1]
    assert end == pytest.approx([*ring, 2 * (1 + 3), 3**4 / 4 + 27, 1 - j0(4)])
    new = 0.3 * (1 - ring)[:, None] * links
    assert module.jacobian(4, end)[:24, :24] == pytest.approx(
        new - np.diag(0.3 * links @ ring + 0.2)
    )
    assert module.r0() == pytest.approx(0.3 * links[0].sum() / 0.2)
    assert module.rt(solution, 4) == pytest.approx(abs(np.linalg.eigvals(new)).max() / 0.2)


def test_the_spec_of_that_module_still_loads():
    (model,) = modelc.load(HERE / "spec_2_loops.py").values()
    stored = import_source((HERE / "module_2_loops.py").read_text("utf-8"))
    assert tuple(state.name for state in model.states) == stored.STATES


def test_a_plain_model_uses_only_what_format_1_had():
    def used(source):
        imported = re.search(r"from modelc.runtime import (.*)", source)[1].split(", ")
        return {*imported, *re.findall(r"^ +(\w+)=", source, re.MULTILINE)}

    source = render(modelc.load(HERE / "spec_1.py")["spec_1"].replace(infected=()))
    assert "FORMAT = 1" in source
    assert used(source) <= used((HERE / "module_1.py").read_text("utf-8"))
