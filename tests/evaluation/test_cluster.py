"""Margins and backtest windows on a real Dask cluster on loopback."""

import os
import signal
import threading
import time

import joblib
import pytest
from distributed import Client, LocalCluster, get_task_stream
from numpy.testing import assert_array_equal
from typer.testing import CliRunner

import mgarch_sim as mg
from mgarch_sim.cli import app
from oracles import simulate_returns

pytestmark = pytest.mark.filterwarnings("ignore::mgarch_sim.BoundaryWarning")
RETURNS = simulate_returns(700, 9)


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as connected:
        yield connected


def test_margins_run_on_the_cluster(client):
    with joblib.parallel_config(backend="dask"), get_task_stream(client) as stream:
        remote = mg.SimilarityDECO().fit(RETURNS)
    assert stream.data
    assert_array_equal(remote.equicorrelation, mg.SimilarityDECO().fit(RETURNS).equicorrelation)


def test_the_command_takes_a_scheduler(client, tmp_path):
    RETURNS.to_csv(tmp_path / "returns.csv")
    command = ["fit", str(tmp_path / "returns.csv"), "--no-report", "--out"]
    with get_task_stream(client) as stream:
        on_cluster = [str(tmp_path / "remote"), "--scheduler", client.scheduler.address]
        assert CliRunner().invoke(app, command + on_cluster).exit_code == 0
    assert stream.data
    assert CliRunner().invoke(app, [*command, str(tmp_path / "local")]).exit_code == 0
    remote, local = (tmp_path / where / "equicorrelation.csv" for where in ("remote", "local"))
    assert remote.read_text() == local.read_text()


def test_a_backtest_survives_a_killed_worker(client):
    killed = []

    def kill_a_busy_worker():
        pids = client.run(os.getpid)
        for _ in range(3000):
            if busy := [worker for worker, tasks in client.processing().items() if tasks]:
                os.kill(pids[busy[0]], signal.SIGKILL)
                killed.append(busy[0])
                return
            time.sleep(0.01)

    options = {"models": [mg.SimilarityDECO(), mg.DCC()], "start": 500, "refit_every": 20}
    killer = threading.Thread(target=kill_a_busy_worker)
    killer.start()
    with joblib.parallel_config(backend="dask"):
        remote = mg.backtest(RETURNS, **options)
    killer.join()
    assert killed
    assert_array_equal(remote.log_scores, mg.backtest(RETURNS, **options, n_jobs=1).log_scores)
