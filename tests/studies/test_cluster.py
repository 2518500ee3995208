"""A real cluster of worker processes, on this machine alone."""

import _thread
import importlib.util
import os
import socket
import threading
import time

import numpy as np
import psutil
import pytest
from distributed import Client, LocalCluster

from modelc import UsageError, bifurcation, sweep
from modelc.codegen.module import render
from modelc.studies import execution as cluster
from tests.helpers import SPECS, invoke
from tests.studies.models import MODELS, built
from tests.studies.test_journal import stored, wait_for_runs


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    folder = tmp_path_factory.mktemp("workers")
    options = {"n_workers": 2, "threads_per_worker": 1, "local_directory": str(folder)}
    options |= {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    options |= {"scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"}}
    with (
        LocalCluster(**options, env={"MODELC_CACHE": str(folder / "cache")}) as local,
        Client(local, set_as_default=False) as client,
    ):
        yield client


def test_workers_need_no_file_of_the_users(client, tmp_path):
    file = tmp_path / "private.py"
    file.write_text(render(MODELS["lorenz"]()), "utf-8")
    spec = importlib.util.spec_from_file_location("private", file)
    spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
    arguments = module, "r", [10, 28, 160], "z"
    expected = bifurcation(*arguments, t_span=(0, 200)).to_dataframe()
    file.unlink()
    assert bifurcation(*arguments, t_span=(0, 200), client=client).to_dataframe().equals(expected)


def test_the_command_takes_a_schedulers_address(client, tmp_path):
    command = "sweep", SPECS / "sir.py", "--vary", "beta=0.2:0.8:30", "--csv"
    assert invoke(*command, tmp_path / "far.csv", "--scheduler", client.scheduler.address).code == 0
    invoke(*command, tmp_path / "near.csv")
    assert (tmp_path / "far.csv").read_bytes() == (tmp_path / "near.csv").read_bytes()


def test_killing_a_worker_part_way_changes_nothing(client, tmp_path):
    arguments = built("lorenz"), {"r": np.linspace(28, 40, 60)}, (0, 400)
    file, victim, progress = tmp_path / "runs", min(client.run(os.getpid).values()), []

    def kill():
        wait_for_runs(file, 2)
        psutil.Process(victim).kill()
        progress.append(stored(file))

    killer = threading.Thread(target=kill)
    killer.start()
    result = sweep(*arguments, client=client, output=file)
    killer.join()
    assert 0 < progress[0] < 60
    assert victim not in client.run(os.getpid).values()
    assert np.array_equal(result["z"], sweep(*arguments)["z"])


def test_ctrl_c_frees_the_workers(client):
    def busy():
        return any(client.run(lambda dask_worker: len(dask_worker.active_threads)).values())

    def becomes(wanted):
        return any(busy() == wanted or time.sleep(0.05) for _ in range(1200))

    threading.Thread(target=lambda: (becomes(True), _thread.interrupt_main())).start()
    with pytest.raises(KeyboardInterrupt):
        sweep(built("lorenz"), {"r": [28, 29, 30]}, (0, 2e8), max_steps=10**12, client=client)
    assert becomes(False)


def test_an_absent_scheduler_is_reported(monkeypatch):
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        with pytest.raises(UsageError, match="Cannot reach a Dask scheduler"):
            sweep(built("decay"), {"k": [1]}, client=f"tcp://127.0.0.1:{deaf.getsockname()[1]}")


def test_a_worker_with_another_version_refuses():
    with pytest.raises(UsageError, match="same version"):
        cluster.run_batch("0.0.0", b"", b"")
