"""Real Prefect servers on loopback."""

import json
import re
import shutil
import sqlite3
import subprocess
import sys
import time
from contextlib import closing
from pathlib import Path

import httpx
import pytest

import hdmc
from hdmc.flows.server.lifecycle import own_server
from hdmc.storage.store import read_manifest
from hdmc.tasks.pipeline import STAGES
from tests.flows.servers import announce, events, flow_runs, post, serving
from tests.service_fixtures import finished, killed_during
from tests.support import (
    ROOT,
    assert_same_tables,
    command,
    run_hdmc,
    study_settings,
    wait_for,
    write_study,
)

pytestmark = pytest.mark.xdist_group("prefect")


def test_the_demo_runs_as_a_quiet_flow_that_stays_on_loopback(site, tmp_path, demo_run):
    result = run_hdmc("demo", cwd=tmp_path, env=site.env)
    assert result.returncode == 0, result.stderr
    assert "Khan et al." in result.stdout and "The 4 groups differ" in result.stdout
    said = r"Most of that time|[\w ]+\.\.\."
    assert all(re.match(said, line) for line in result.stderr.splitlines())
    assert_same_tables(tmp_path / "hdmc-demo", demo_run)
    assert site.hosts() == {"127.0.0.1"}
    with closing(sqlite3.connect(tmp_path / "prefect/prefect.db")) as database:
        recorded = set(
            database.execute("select name, id from task_run where state_type = 'COMPLETED'")
        )
        ((summary,),) = database.execute("select data from artifact")
    assert {
        (s.name, s.prefect_task_run_id) for s in read_manifest(tmp_path / "hdmc-demo").stages
    } < recorded
    assert "The 4 groups differ" in json.loads(summary)


def test_arrival_and_the_external_event_each_give_one_run(site):
    site.drop("001", seed=1, ready=False)
    with serving(site) as service:
        url = service.url
        site.drop("dropped")
        announce(url, "001")
        announce(url, "001")
        wait_for(
            lambda: events(url, "hdmc.batch.completed") == ["001", "dropped"], "two completions"
        )
        wait_for(
            lambda: [r["state_type"] for r in flow_runs(url, "hdmc-batch")] == ["COMPLETED"] * 3,
            "three flow runs",
        )
        assert (
            httpx.get(url.removesuffix("api"), trust_env=False)
            .text.lower()
            .startswith("<!doctype html")
        )
    assert [(run / "report.html").exists() for run in finished(site.root)] == [True, True]
    assert site.hosts() == {"127.0.0.1"}


@pytest.mark.slow
def test_ten_batches_with_a_corrupt_a_slow_and_a_repeated_one(site, tmp_path):
    whole = (
        (site.drop("slow", seed=99, ready=False) / "matrix.csv")
        .read_text()
        .splitlines(keepends=True)
    )
    shutil.move(site.inbox / "slow", tmp_path / "source")
    with serving(site, "--settle", 6, "--every", 10) as service:
        url = service.url
        for i in range(8):
            site.drop(f"b{i}", seed=i)
        (site.drop("corrupt", ready=False) / "matrix.csv").write_bytes(b"\x1f\x8bnot gzip")
        announce(url, "b0")
        announce(url, "b0")
        (site.inbox / "slow").mkdir()
        shutil.copy(tmp_path / "source/samples.csv", site.inbox / "slow")
        with (site.inbox / "slow/matrix.csv").open("w", buffering=1) as copy:
            for line in whole:
                copy.write(line)
                time.sleep(0.5)
        good = [*(f"b{i}" for i in range(8)), "slow"]
        wait_for(lambda: events(url, "hdmc.batch.completed") == good, "nine completions", 400)
        assert events(url, "hdmc.batch.failed") == ["corrupt"]
        wait_for(
            lambda: any(r["state_type"] == "COMPLETED" for r in flow_runs(url, "hdmc-scan")),
            "the schedule",
        )
    assert [len(finished(site.root, batch)) for batch in good] == [1] * 9
    assert len(hdmc.read_table(finished(site.root, "slow")[0], "features")) == 40
    assert len(list(site.root.glob("failed/*"))) == 1


@pytest.fixture
def server(site):
    with own_server(temporary=False) as (url, _):
        site.env["PREFECT_API_URL"] = url
        yield url


@pytest.mark.slow
def test_a_kill_during_each_stage_in_turn_changes_no_table(site, server, tmp_path):
    batch = site.drop("one", ready=False)
    (batch / "sets.gmt").write_text("a\t\tg1\tg2\n")
    write_study(batch, sex=["F", "M"] * 9)
    (batch / "hdmc.yaml").write_text(
        "gene_sets: sets.gmt\nprofile: true\ncontrast: A - B\nfactor: sex\n"
    )
    (batch / "READY").touch()
    calm = hdmc.analyze(
        batch / "hdmc.yaml", **study_settings(batch), out=tmp_path / "calm", direct=True
    )
    for stage in STAGES:
        assert subprocess.run(killed_during(stage.name, *site.scan), env=site.env).returncode == -9
        assert not list(site.root.rglob("manifest.json"))
    assert run_hdmc(*site.scan, env=site.env).returncode == 0
    assert_same_tables(*finished(site.root), calm)
    states = sorted(run["state_type"] for run in flow_runs(server, "hdmc-batch"))
    assert states == ["COMPLETED", *["CRASHED"] * len(STAGES)]


@pytest.mark.slow
def test_prefect_yaml_deploys_and_runs_on_a_process_worker(site, server):
    site.root.mkdir()
    site.drop("001", seed=1, ready=False)
    site.drop("scanned")
    prefect = str(Path(sys.executable).with_name("prefect"))
    env = site.env | {
        "HDMC_INBOX": str(site.inbox),
        "HDMC_ROOT": str(site.root),
        "PREFECT_WORKER_QUERY_SECONDS": "1",
    }
    worker = [
        prefect,
        "worker",
        "start",
        "--pool",
        "hdmc",
        "--type",
        "process",
        "--install-policy",
        "never",
    ]
    with subprocess.Popen(worker, env=env, cwd=site.root) as process:
        try:
            wait_for(lambda: post(server, "work_pools/filter", {}), "the work pool")
            deploy = [
                prefect,
                "--no-prompt",
                "deploy",
                "--all",
                "--prefect-file",
                ROOT / "deployments/prefect.yaml",
            ]
            subprocess.run(deploy, env=env, cwd=site.root, check=True)
            announce(server, "001")
            wait_for(lambda: len(finished(site.root)) == 2, "the event's run and the scan's", 200)
        finally:
            process.terminate()


@pytest.mark.slow
def test_four_first_runs_at_once_share_a_fresh_prefect_home(site, tmp_path):
    runs = [
        subprocess.Popen(command("demo", "--out", tmp_path / f"run{i}"), env=site.env)
        for i in range(4)
    ]
    assert [run.wait(400) for run in runs] == [0] * 4
