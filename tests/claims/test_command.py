import json

import pytest

from tests.helpers import SPECS, invoke, run_python


@pytest.mark.parametrize("spec", sorted(SPECS.glob("*.py")), ids=lambda spec: spec.stem)
def test_every_shipped_verdict_is_the_expected_one(spec):
    result = invoke("verify", spec, "--json")
    verdicts = [verdict for model in json.loads(result.out).values() for verdict in model]
    assert verdicts
    assert [verdict for verdict in verdicts if not verdict["as_expected"]] == []
    assert result.code == 0


def test_an_unexpected_verdict_exits_with_1(tmp_path):
    text = (SPECS / "sir.py").read_text("utf-8").replace("R0(beta / gamma)", "R0(beta * gamma)")
    (tmp_path / "wrong.py").write_text(f"{text}\nprint('noise')", "utf-8")
    result = invoke("verify", tmp_path / "wrong.py")
    assert result.code == 1
    assert "which is 2 and not 0.125" in result.out
    assert "NOT AS EXPECTED" in result.out
    data = json.loads(invoke("verify", tmp_path / "wrong.py", "--json").out)
    assert [verdict["verdict"] for verdict in data["wrong"]] == ["fails", "holds"]


def test_stating_claims_loads_no_solver():
    script = "import sys, modelc; modelc.load('specs/zombie.py'); print(*sys.modules)"
    assert {"sympy", "numba", "scipy"}.intersection(run_python("-c", script).stdout.split()) == {
        "sympy"
    }
