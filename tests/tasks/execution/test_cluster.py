"""A real Dask scheduler and its workers, as processes on loopback."""

import signal
import socket
import subprocess
import sys
from contextlib import closing

import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster

import hdmc
from hdmc.schemas.config import make_config
from hdmc.storage.store import read_manifest
from hdmc.storage.workspace import Workspace
from hdmc.tasks.execution import progress
from hdmc.tasks.execution.cluster import Cluster, ClusterError, check_address
from hdmc.tasks.pipeline import INPUT_STAGES, perform
from tests.cluster import dask_cluster
from tests.support import assert_same_tables, study_settings, write_study

pytestmark = pytest.mark.xdist_group("cluster")


@pytest.fixture(scope="module")
def shared_cluster():
    with dask_cluster(workers=2) as cluster:
        yield cluster


@pytest.fixture
def cluster(shared_cluster):
    """One cluster serves all the tests. A scheduler that one of them killed is started again."""
    shared_cluster.start_scheduler()
    return shared_cluster


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr("hdmc.tasks.execution.cluster.CONNECT_SECONDS", 1)
    monkeypatch.setattr("hdmc.tasks.execution.cluster.FIRST_WORKER_SECONDS", 2)


def test_a_cluster_gives_the_local_results_even_if_a_worker_is_killed(
    tmp_path, cluster, monkeypatch
):
    address, workers = cluster.address, cluster.workers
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
    with (
        closing(Cluster(address, tmp_path / "not mounted" / "run")) as blind,
        pytest.raises(ClusterError, match="cannot see"),
    ):
        blind.check()


def _unevenly_loaded(kind, deep):
    """Counts, or intensities with a detection limit, of which the `deep` samples have more."""
    rng = np.random.default_rng(0)
    amounts = np.exp(rng.normal(3, 1.5, (17_000, 1)) + rng.normal(0, 0.2, (17_000, len(deep))))
    amounts *= 1 + 9 * deep
    return np.where(amounts > 8, 1e4 * amounts, 0) if kind == "auto" else rng.poisson(amounts)


@pytest.mark.parametrize(
    ("transform", "suffix", "step"),
    [("clr", "parquet", "thinned_to"), ("counts", "csv", "offset"), ("auto", "csv", "normalised")],
)
def test_the_workers_read_and_prepare(tmp_path, cluster, monkeypatch, transform, suffix, step):
    _, sheet = write_study(tmp_path, sizes=(5, 5))
    values = _unevenly_loaded(transform, sheet["group"].eq("A").to_numpy())
    matrix = pd.DataFrame(values, columns=sheet["sample"].tolist()).add_prefix("g", axis=0)
    matrix.to_csv(tmp_path / "matrix.csv")
    matrix.to_parquet(tmp_path / "matrix.parquet", row_group_size=5000)
    settings = study_settings(tmp_path) | {"matrix": tmp_path / f"matrix.{suffix}"}

    def run(name, **more):
        config = make_config(settings | {"transform": transform} | more)
        for folder in ("tables", "scratch"):
            (tmp_path / name / folder).mkdir(parents=True)
        return [perform(stage, config, tmp_path / name).notes for stage in INPUT_STAGES]

    notes = run("local")
    assert pd.read_parquet(tmp_path / "local/tables/preparation.parquet")[step][0]
    monkeypatch.setattr("hdmc.readers.grids.pieces.SPAN_BYTES", 100_000)
    monkeypatch.setattr("hdmc.readers.grids.parquet.PIECE_CELLS", 100)
    # This process can now neither store nor finish a slab.
    monkeypatch.delattr("hdmc.tasks.stages.raw_pieces._store")
    monkeypatch.delattr("hdmc.tasks.stages.prepare.write_slab")
    assert run("remote", scheduler=cluster.address) == notes
    assert_same_tables(tmp_path / "local", tmp_path / "remote")


def test_an_unreachable_scheduler_is_a_clear_error(tmp_path, impatient):
    write_study(tmp_path)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        with pytest.raises(hdmc.InputError, match=f"No Dask scheduler answers at {address}"):
            hdmc.analyze(
                study_settings(tmp_path), out=tmp_path / "run", scheduler=address, direct=True
            )


def test_the_dashboards_port_is_an_error_and_no_hang(tmp_path, cluster, impatient):
    with closing(Cluster(cluster.dashboard, tmp_path)) as wrong:  # noqa: SIM117
        with pytest.raises(ClusterError, match="not the dashboard's"):
            wrong.check()


@pytest.mark.parametrize("text", ["head", "tcp://head", "tcp://head:port", "gopher://head:70"])
def test_text_that_is_no_address_is_bad_input(text):
    with pytest.raises(hdmc.InputError, match="is not an address"):
        check_address(text)


def test_a_jobs_own_error_is_not_blamed_on_the_cluster(tmp_path, cluster):
    with closing(Cluster(cluster.address, tmp_path)) as engine, pytest.raises(ZeroDivisionError):
        list(engine.map(divmod, 1, [0]))


def test_a_scheduler_that_falls_silent_is_given_up(tmp_path, cluster, monkeypatch):
    with closing(Cluster(cluster.address, tmp_path)) as engine:
        engine.check()
        monkeypatch.setattr("hdmc.tasks.execution.cluster.ANSWER_SECONDS", 0.5)
        cluster.scheduler.send_signal(signal.SIGSTOP)
        try:
            with pytest.raises(ClusterError, match="was lost"):
                list(engine.map(divmod, 1, [1]))
        finally:
            cluster.scheduler.send_signal(signal.SIGCONT)


def test_a_scheduler_killed_between_stages_costs_no_finished_stage(
    cli, tmp_path, cluster, impatient, monkeypatch
):
    write_study(tmp_path)
    run = ["run", "matrix.csv", "--samples", "samples.csv", "--group", "group", "--out", "r"]
    run += ["--direct", "--scheduler", cluster.address]
    record = Workspace.record

    def record_and_kill(self, stage, **order):
        record(self, stage, **order)
        if stage.name == "gram":
            cluster.kill_scheduler()

    monkeypatch.setattr(Workspace, "record", record_and_kill)
    for _ in ("lost", "still away"):
        result = cli(*run)
        assert (result.status, "No Dask scheduler answers" in result.err) == (1, True)
    kept = Workspace(tmp_path / ".r.partial").records()["gram"]
    monkeypatch.setattr(Workspace, "record", record)
    monkeypatch.setattr("hdmc.tasks.execution.cluster.CONNECT_SECONDS", 30)
    monkeypatch.setattr("hdmc.tasks.execution.cluster.FIRST_WORKER_SECONDS", 60)
    cluster.start_scheduler()
    assert cli(*run).status == 0
    assert kept in read_manifest(tmp_path / "r").stages


# An added stage has one job, which kills the scheduler under itself.
_FATAL_JOB = """
import os, sys, time
from hdmc._cli import main
from hdmc.tasks import pipeline
from hdmc.tasks.execution import cluster
cluster.CONNECT_SECONDS, scheduler = 2, int(sys.argv.pop(1))
def job(pid, _):
    os.kill(pid, 9)
    time.sleep(2)
def stage(context):
    list(context.engine.map(job, scheduler, [0]))
pipeline.STAGES.insert(1, pipeline.Stage("fatal", "Waiting", stage))
main()
"""


def test_a_scheduler_killed_during_a_job_is_one_line_and_the_machines_fault(tmp_path, cluster):
    write_study(tmp_path)
    run = ["run", "matrix.csv", "--samples", "samples.csv", "--group", "group", "--out", "r"]
    run += ["--direct", "--scheduler", cluster.address]
    result = subprocess.run(
        [sys.executable, "-P", "-c", _FATAL_JOB, str(cluster.scheduler.pid), *run],
        cwd=tmp_path,
        capture_output=True,
        text=True,
        timeout=400,
    )
    assert result.returncode == 1
    (said,) = [line for line in result.stderr.splitlines() if "..." not in line]
    assert f"scheduler at {cluster.address} was lost" in said
    assert list(Workspace(tmp_path / ".r.partial").records()) == ["ingest"]


def test_a_cluster_that_starts_empty_is_given_work_and_waited_for(tmp_path):
    write_study(tmp_path)
    loopback = {"dashboard_address": "127.0.0.1:0", "dashboard": False}
    with LocalCluster(
        n_workers=0,
        threads_per_worker=1,
        host="127.0.0.1",
        protocol="tcp://",
        dashboard_address=None,
        scheduler_kwargs=loopback,
    ) as cluster:
        settings = study_settings(tmp_path) | {
            "scheduler": cluster.scheduler_address,
            "direct": True,
        }
        with pytest.raises(hdmc.InputError, match="--wait-for-workers"):
            hdmc.analyze(settings, out=tmp_path / "run", wait_for_workers=0)
        cluster.adapt(minimum=0, maximum=1, interval="200ms", wait_count=50)
        run = hdmc.analyze(settings, out=tmp_path / "run", wait_for_workers=300)
    assert read_manifest(run).verdict


def test_a_worker_that_joins_later_is_checked(tmp_path, cluster):
    with closing(Cluster(cluster.address, tmp_path / "work")) as engine:
        (tmp_path / "work").mkdir()
        engine.check()
        (tmp_path / "work").rmdir()  # so that only a newcomer is found wanting
        assert list(engine.map(max, 1, [2])) == [2]
        cluster.add_worker()
        with pytest.raises(ClusterError, match="cannot see"):
            list(engine.map(max, 1, [2]))
