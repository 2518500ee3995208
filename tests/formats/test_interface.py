"""What has been released stays. Add to these lists and files; never take from them."""

import ast
import importlib.util
import math
from pathlib import Path

import pytest

import modelc

HERE = Path(__file__).parent
PUBLIC = {
    "modelc": """AtanganaBaleanu Caputo CaputoFabrizio Model ModelcError ModelcWarning Ordinary
        Solution SolverError SpecError UsageError analyse bifurcation build delayed fit load
        load_sweep lyapunov_exponents phase_portrait sweep t verify
        Event FractalFractional Minimise optimise branches compare interpolated sensitivity
        explore
        Minimize analyze export optimize report""",
    "modelc.control": """Certificate Rule RuleBase certify error plot_control stabilise synchronise
        trapezoid triangle
        stabilize synchronize""",
    "modelc.claims": """R0 Balance Characteristic Equilibria Equilibrium Exponents Hopf Identity
        Inequality Lyapunov Motion Settles Stability Verdict verify
        Bifurcation DiesOut Fold GloballyStable LyapunovFunction OptimalCost Region UlamHyers""",
}


@pytest.mark.parametrize("package", PUBLIC)
def test_the_public_names(package):
    module = importlib.import_module(package)
    assert {name for name in module.__all__ if hasattr(module, name)} == set(
        PUBLIC[package].split()
    )


def test_editors_see_the_same_names():
    stub = ast.parse(Path(modelc.__file__).with_suffix(".pyi").read_text("utf-8"))
    imported = {node.asname for node in ast.walk(stub) if isinstance(node, ast.alias)}
    aliases = {node.targets[0].id for node in stub.body if isinstance(node, ast.Assign)}
    assert imported | aliases == set(modelc.__all__)


def stored_module():
    found = importlib.util.spec_from_file_location("module_1", HERE / "module_1.py")
    module = importlib.util.module_from_spec(found)
    found.loader.exec_module(module)
    return module


@pytest.mark.parametrize(
    "open_it", [stored_module, lambda: modelc.build(modelc.load(HERE / "spec_1.py")["spec_1"])]
)
def test_a_spec_and_a_module_of_format_1_still_run(open_it):
    module = open_it()
    solution = module.solve(rtol=1e-9)
    expected = {
        "x": 1 + 2 + 1 / math.gamma(2.5),
        "y": math.exp(-0.6) / 2.5,
        "z": -1.5 + 0.5 + 0.75 * math.erf(1),  # The history, the switching and the step.
        "earlier": 1 + 2 * 0.5 + 0.5**1.5 / math.gamma(2.5),
    }
    assert {name: solution(1, name) for name in expected} == pytest.approx(expected)
    assert module.r0({"beta": 3}) == pytest.approx(3 * 10 / 4)
