"""A real Dask scheduler and two worker processes on loopback."""

import socket
import subprocess
import sys

import pytest
from distributed import Client, LocalCluster

import hdmc
from hdmc.tasks.execution import progress
from hdmc.tasks.execution.cluster import Cluster
from tests.support import assert_same_tables, study_settings, write_study

pytestmark = pytest.mark.xdist_group("cluster")
QUIET_DASHBOARD = {"dashboard_address": "127.0.0.1:0", "dashboard": False}


@pytest.fixture
def cluster():
    options = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": None}
    with LocalCluster(n_workers=0, scheduler_kwargs=QUIET_DASHBOARD, **options) as scheduler:
        address = scheduler.scheduler_address
        arguments = [
            sys.executable,
            "-m",
            "distributed.cli.dask_worker",
            address,
            "--host",
            "127.0.0.1",
        ]
        arguments += [
            "--nthreads",
            "1",
            "--no-nanny",
            "--no-dashboard",
            "--dashboard-address",
            "127.0.0.1:0",
        ]
        workers = [subprocess.Popen(arguments, stderr=subprocess.DEVNULL) for _ in range(2)]
        try:
            with Client(address) as client:
                client.wait_for_workers(2, timeout=120)
            yield address, workers
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()


def test_a_cluster_gives_the_local_results_even_if_a_worker_is_killed(
    tmp_path, cluster, monkeypatch
):
    monkeypatch.setattr("hdmc.tasks.report.workbook.MOST_ROWS", 1000)  # it is slow, and local
    address, workers = cluster
    write_study(tmp_path, sizes=(8, 9, 10), p=45_000, shift=0.05)
    (tmp_path / "sets.gmt").write_text("a\t\tg1\tg20000\tg40000\nb\t\tg5\tg6\n")
    settings = study_settings(tmp_path) | {
        "gene_sets": tmp_path / "sets.gmt",
        "direct": True,
        "control": "A",
    }
    local = hdmc.analyze(settings, out=tmp_path / "local")
    activities = []

    def kill_during_gram(news):
        if isinstance(news, str):
            activities.append(news)
        elif "Gram" in activities[-1] and news < 1:
            workers[0].kill()

    with progress.listening(kill_during_gram):
        remote = hdmc.analyze(settings, out=tmp_path / "remote", scheduler=address)
    assert workers[0].poll() is not None
    assert_same_tables(local, remote)
    with Client(address) as client:
        (done,) = client.run(lambda dask_worker: dask_worker.state.executed_count).values()
    assert done > 20
    with pytest.raises(hdmc.InputError, match="cannot see"):
        Cluster(address, tmp_path / "not mounted" / "run").check()


def test_an_unreachable_scheduler_is_a_clear_error(tmp_path, monkeypatch):
    monkeypatch.setattr("hdmc.tasks.execution.cluster.CONNECT_SECONDS", 1)
    write_study(tmp_path)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        with pytest.raises(hdmc.InputError, match=f"No Dask scheduler answers at {address}"):
            hdmc.analyze(
                study_settings(tmp_path), out=tmp_path / "run", scheduler=address, direct=True
            )
