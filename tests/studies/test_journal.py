import _thread
import shutil
import sqlite3
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import numpy as np
import pytest

import modelc
from modelc import UsageError, sweep
from modelc.studies import journal, sweeps as sweeping
from tests.helpers import ROOT
from tests.studies.models import MODELS, D, built, k, x

RATES = {"k": [1, 2, 3]}


def ask(file, statement):
    with closing(sqlite3.connect(file, timeout=30)) as database, database:
        return database.execute(statement).fetchall()


def stored(file):
    return ask(file, "SELECT count(*) FROM runs")[0][0] if file.exists() else 0


def wait_for_runs(file, count):
    for _ in range(6000):
        if stored(file) >= count:
            return
        time.sleep(0.02)


@pytest.fixture
def solves(monkeypatch):
    """The problems that have been solved."""
    problems, solve = [], sweeping.solve
    monkeypatch.setattr(
        sweeping, "solve", lambda *given: problems.append(given[0]) or solve(*given)
    )
    return problems


def test_a_killed_sweep_resumes_with_what_had_finished(tmp_path, solves):
    file, vary = tmp_path / "runs", {"r": list(range(28, 68))}
    call = f"modelc.sweep(built('lorenz'), {vary}, (0, 300), workers=1, output={str(file)!r})"
    code = f"import modelc; from tests.studies.models import built; {call}"
    with subprocess.Popen([sys.executable, "-c", code], cwd=ROOT) as process:
        wait_for_runs(file, 1)
        process.kill()
    kept = stored(file)
    resumed = sweep(built("lorenz"), vary, (0, 300), output=file)
    assert 0 < kept < 40 and len(solves) == 40 - kept
    assert np.array_equal(resumed["x"], sweep(built("lorenz"), vary, (0, 300))["x"])


def test_ctrl_c_stops_runs_that_would_take_minutes_and_keeps_the_rest(tmp_path):
    file = tmp_path / "runs"
    interrupter = threading.Thread(
        target=lambda: (wait_for_runs(file, 2), _thread.interrupt_main())
    )
    interrupter.start()
    with pytest.raises(KeyboardInterrupt):
        sweep(
            built("lorenz"),
            {"r": [0.1, 0.2, 28, 29, 0.3]},
            (0, 2e7),
            max_steps=10**12,
            workers=2,
            output=file,
        )
    interrupter.join()
    assert ask(file, "SELECT run FROM runs") == [(0,), (1,)]
    assert not any(thread.name.startswith("modelc") for thread in threading.enumerate())


def test_failures_are_stored_and_only_a_damaged_run_is_repeated(tmp_path, solves):
    file, vary = tmp_path / "runs", {"k": [-1, 1, -2]}
    first = sweep(built("blow_up"), vary, output=file)
    ask(file, "UPDATE runs SET numbers = zeroblob(16) WHERE run = 2")
    assert sweep(built("blow_up"), vary, output=file).to_dataframe().equals(first.to_dataframe())
    assert len(solves) == 4


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"vary": {"k": [1, 2, 4]}}, "varied values"),
        ({"t_span": (0, 4)}, "t_span"),
        ({"parameters": {"alpha": 0.5}}, "parameters"),
        ({"initial": {"x": 2}}, "initial"),
        ({"rtol": 1e-8}, "rtol"),
        ({"keep": "x"}, "keep"),
    ],
)
def test_a_different_sweep_is_refused(tmp_path, change, named):
    sweep(built("decay"), RATES, output=(file := tmp_path / "runs"))
    before = file.read_bytes()
    with pytest.raises(UsageError, match=f"differs in {named}"):
        sweep(built("decay"), **{"vary": RATES, **change}, output=file)
    assert file.read_bytes() == before


def test_a_changed_model_or_a_later_format_is_refused(tmp_path):
    sweep(built("decay"), RATES, output=(file := tmp_path / "runs"))
    changed = modelc.build(MODELS["decay"]().replace(equations={D(x): -2 * k * x}))
    with pytest.raises(UsageError, match="differs in model"):
        sweep(changed, RATES, output=file)
    ask(file, "PRAGMA user_version = 2")
    with pytest.raises(UsageError, match="Upgrade modelc"):
        sweep(built("decay"), RATES, output=file)


def test_other_files_are_left_alone(tmp_path):
    (tmp_path / "notes").write_text("mine")
    ask(tmp_path / "database", "CREATE TABLE runs (distance)")
    sweep(built("decay"), RATES, output=tmp_path / "cut")
    (tmp_path / "cut").write_bytes((tmp_path / "cut").read_bytes()[:5000])
    before = {file: file.read_bytes() for file in tmp_path.iterdir()}
    for file in (*before, tmp_path):
        with pytest.raises(UsageError, match=r"not the output of a sweep|Cannot use"):
            sweep(built("decay"), RATES, output=file)
    assert {file: file.read_bytes() for file in tmp_path.iterdir()} == before


def interrupted(file, copy):
    """Copy a file and its log as a kill would leave them, half way through deleting every run."""
    with closing(sqlite3.connect(file)) as database:
        database.executescript("PRAGMA cache_size = 1; BEGIN; PRAGMA user_version = 1")
        database.execute("DELETE FROM runs WHERE run >= 0")
        for ending in ("", "-journal"):
            shutil.copy(f"{file}{ending}", f"{copy}{ending}")


@pytest.mark.parametrize("fate", ["kept", "deleted", "emptied", "replaced"])
def test_the_log_of_a_killed_sweep_serves_that_sweep_alone(tmp_path, fate):
    times, file, rates = np.linspace(0, 1, 400), tmp_path / "runs", np.arange(1.0, 31)

    def run(rates, output):
        options = {"t_eval": times, "parameters": {"alpha": 1}, "output": output}
        return sweep(built("decay"), {"k": rates}, **options)

    run(rates, tmp_path / "old")
    interrupted(tmp_path / "old", file)
    if fate != "kept":
        rates /= 10
        file.unlink()
        if fate == "emptied":
            file.touch()
        run(rates, tmp_path / "new" if fate == "replaced" else file)
    if fate == "replaced":
        (tmp_path / "new").rename(file)
    found = modelc.load_sweep(file)["x"]
    assert found / found[:, :1] == pytest.approx(np.exp(-rates[:, None] * times), abs=1e-5)


@pytest.mark.parametrize("second", [RATES, {"k": [4, 5, 6]}])
def test_two_writers_that_both_find_no_file(tmp_path, monkeypatch, second):
    together, create = threading.Barrier(2, timeout=60), journal._create
    monkeypatch.setattr(journal, "_create", lambda *given: (together.wait(), create(*given)))
    with ThreadPoolExecutor(2) as pool:
        calls = [
            pool.submit(sweep, built("decay"), vary, output=tmp_path / "runs")
            for vary in (RATES, second)
        ]
    refused = [str(call.exception()) for call in calls if call.exception()]
    assert len(refused) == (second != RATES) and all("different sweep" in why for why in refused)
    for call in calls:
        if not call.exception():
            assert np.array_equal(call.result()["x"], modelc.load_sweep(tmp_path / "runs")["x"])
