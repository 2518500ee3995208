import pandas as pd
import pytest

from tests.helpers import SPECS, invoke

SIR = SPECS / "sir.py"


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_a_grid(tmp_path):
    vary = "--vary", "gamma=0.01:1:3:log", "--vary", "I=1,1/2"
    fixed = "--set", "beta=0", "--set", "alpha=1", "--t-end", 2, "--points", 3, "--keep", "I"
    done = invoke("sweep", SIR, *vary, *fixed, "--csv", "a.csv", "--plot", "a.png", "-o", "a.sweep")
    assert done.code == 0 and "6 runs to t = 2, 0 failed" in done.out
    table = pd.read_csv("a.csv")
    assert table.gamma.unique() == pytest.approx([0.01, 0.1, 1])
    exact = table["I(0)"] * 2.718281828 ** (-table.gamma * table.t)
    assert table.I.tolist() == pytest.approx(exact.tolist(), rel=1e-5)
    assert {file.name for file in tmp_path.iterdir()} == {"a.csv", "a.png", "a.sweep"}


def test_samples_from_a_spreadsheet(tmp_path):
    (tmp_path / "in.csv").write_text(
        "id;beta;gamma\r\na;0,5;0,25\r\nb;0,75;0,1\r\n", "utf-16", newline=""
    )
    command = "sweep", SIR, "--samples", "in.csv", "--vary", "beta", "--vary", "gamma", "--csv"
    assert invoke(*command, "out.csv").code == 0
    assert pd.read_csv("out.csv")[["beta", "gamma"]].values.tolist() == [[0.5, 0.25], [0.75, 0.1]]
    assert "already uses" in invoke(*command, "in.csv").err
    (tmp_path / "in.csv").write_text("beta,gamma\n0.5,0.2\n0.4,\n")
    assert "line 3 has no value for gamma" in invoke(*command, "out.csv").err


def test_a_table_of_results_serves_as_samples(tmp_path):
    grid = "--vary", "I=1,2", "--vary", "beta=0.4", "--keep", "I,R"
    assert invoke("sweep", SIR, *grid, "--csv", "first.csv").code == 0
    again = "--samples", "first.csv", "--vary", "I(0),beta", "--keep", "I,R"
    assert invoke("sweep", SIR, *again, "--csv", "second.csv").code == 0
    assert (tmp_path / "second.csv").read_bytes() == (tmp_path / "first.csv").read_bytes()


@pytest.mark.parametrize("kind", [("--points", 3), ("--bifurcation", "I")])
def test_a_saved_sweep_opens_without_its_spec(tmp_path, kind):
    first = invoke("sweep", SIR, "--vary", "I=1,2", *kind, "-o", "saved", "--csv", "first.csv")
    second = invoke("sweep", "saved", "--csv", "second.csv")
    assert second.out == first.out.replace("sir:", "saved:").replace("first", "second")
    assert (tmp_path / "second.csv").read_bytes() == (tmp_path / "first.csv").read_bytes()
    assert "but not --rtol" in invoke("sweep", "saved", "--rtol", "1e-6").err
    assert "already uses" in invoke("sweep", "saved", "--csv", "saved").err
    assert "would be lost" in invoke("sweep", SIR, "--vary", "I=1", "--csv", "saved").err
    assert "no such file" in invoke("sweep", "absent").err
    assert "not a saved sweep" in invoke("sweep", "first.csv").err


def test_a_diagram_is_drawn_and_its_ranges_listed(tmp_path):
    vary = "--vary", "alpha=0.95:0.97:3"
    done = invoke("sweep", SPECS / "plague.py", "--model", "p1", *vary, "--bifurcation", "x3")
    assert done.code == 0 and "0.96 to 0.97  period 2" in done.out
    assert (tmp_path / "plague_p1_bifurcation.png").read_bytes().startswith(b"\x89PNG")


def test_failed_runs_are_listed():
    done = invoke("sweep", SPECS / "covid.py", "--vary", "alpha=0.95,0.99", "--t-end", 3000)
    assert done.code == 0 and "1 failed" in done.out
    assert "at alpha = 0.99: The solve stopped" in done.out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("", "Say what to vary"),
        ("--vary I=1 --vary I(0)=2", "names I twice"),
        ("--vary I(0)=1 --set I=2", "both varied and set"),
        ("--vary beta", "write NAME="),
        ("--vary beta=0:1", "write NAME="),
        ("--vary beta=0:1:0.1", "not a step"),
        ("--vary beta=0:1:1e13", "half of the memory"),
        ("--vary beta=0:1:5:log", "positive ends"),
        ("--vary N=1,000,2,000", "commas separate"),
        ("--vary beta=1 --csv .", "not a regular file"),
        ("--vary beta=1,x", "not a finite number"),
        ("--vary beta=1 --vary beta=2", "twice"),
        ("--vary beta=1 --set beta=2", "both varied and set"),
        ("--vary beta=1 --plot a.doc", "ending in .png"),
        ("--vary beta=1 --transient 3", "belongs to --bifurcation"),
        ("--vary beta=1 --vary gamma=1 --bifurcation I", "one --vary"),
        ("--vary beta=1 --bifurcation Q", "Unknown state"),
    ],
)
def test_bad_input(arguments, message):
    done = invoke("sweep", SIR, *arguments.split())
    assert done.code == 2 and message in done.err and not done.out


def test_an_output_that_is_undefined_in_some_runs(tmp_path):
    spec = SIR.read_text().replace("infected=", 'outputs={"root": sp.sqrt(N - 100)}, infected=')
    (tmp_path / "root.py").write_text(spec)
    done = invoke("sweep", "root.py", "--vary", "N=50,104,109")
    assert "between 2 and 3, and ends undefined in 1 of" in done.out
