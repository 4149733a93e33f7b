"""`hdmc status` and `hdmc runs`."""

import csv
import io
import json
import re
import shutil
import time
from datetime import UTC, datetime, timedelta
from pathlib import Path
from unittest.mock import Mock

import pytest
from prometheus_client.parser import text_string_to_metric_families

from hdmc.service.inbox.entry import Entry
from hdmc.service.inbox.ledger import Ledger
from hdmc.service.oversight.heartbeat import Heartbeat, write_heartbeat
from hdmc.service.oversight.metrics import write_metrics
from hdmc.service.oversight.watch import Watch
from hdmc.storage.identity import stamp
from tests.support import ROOT


def ago(**span):
    return datetime.now(UTC) - timedelta(**span)


@pytest.fixture
def entries(monkeypatch):
    rows = []
    monkeypatch.setattr(Ledger, "entries", lambda _: rows)
    return rows


@pytest.fixture(autouse=True)
def _ten_gigabytes_free(monkeypatch, tmp_path):
    usage = shutil.disk_usage(tmp_path)._replace(free=10**10)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)


@pytest.mark.parametrize(
    ("minutes", "every", "flags", "expected"),
    [
        (1, 30, [], 0),
        (6, 30, [], 2),
        (6, 300, [], 0),
        (60, None, [], 0),
        (130, None, [], 2),
        (60, None, ["--max-scan-age", 30], 2),
        (1, 30, ["--min-free", 6], 1),
        (1, 30, ["--min-free", 11], 2),
        (1, 30, ["--max-wait", 1], 1),
        (1, 30, ["--max-queue", 0], 1),
        (1, 30, ["--max-queue", 1], 0),
    ],
)
def test_the_exit_status_follows_nagios(cli, tmp_path, minutes, every, flags, expected):
    pending = {"a|b": ago(hours=2)}
    write_heartbeat(tmp_path, Heartbeat(scanned=ago(minutes=minutes), every=every, pending=pending))
    result = cli("status", tmp_path, *flags)
    assert result.status == expected
    assert result.out.startswith(["OK", "WARNING", "CRITICAL"][expected]) and "|" not in result.out


def test_a_service_is_critical_before_it_scans_in_trouble_and_once_stopped(cli, tmp_path):
    assert cli("status", tmp_path / "unmounted").status == 3
    watch = Watch.start(tmp_path, [], [], print)
    assert cli("status", tmp_path).status == 2
    with watch.delivering():
        watch.scanned([], 30)
        assert cli("status", tmp_path).status == 0
        watch.trouble("The inbox is away.")
        assert cli("status", tmp_path).out.startswith("CRITICAL: The inbox is away.")
        watch.scanned([], 30)
        assert cli("status", tmp_path).status == 0
    assert "CRITICAL: hdmc serve has stopped" in cli("status", tmp_path).out


def test_status_writes_nothing(cli, old_run):
    root = old_run.parent
    Watch.start(root, [], [], print).scanned([])
    before = {path: stamp(path) for path in [root, *root.rglob("*")]}
    assert json.loads(cli("status", root, "--format", "json").out)["states"] == {"done": 1}
    assert {path: stamp(path) for path in [root, *root.rglob("*")]} == before


def test_a_reader_tells_a_running_batch_from_an_interrupted_one(cli, tmp_path, monkeypatch):
    ledger, key = Ledger(tmp_path), "0" * 16
    ledger.record("one", key=key)
    with ledger.claim(key):
        monkeypatch.setattr(Ledger, "claim", Mock(side_effect=PermissionError))
        assert "0 waiting, 1 running" in cli("status", tmp_path).out
    assert "1 waiting, 0 running" in cli("status", tmp_path).out


def test_the_queue_counts_each_waiting_batch_once(cli, tmp_path, entries):
    pending = dict.fromkeys(["new", "both", "begun", "ended", "changed"], ago(hours=1))
    write_heartbeat(tmp_path, Heartbeat(scanned=ago(seconds=1), pending=pending))
    for batch, state, hours in [
        *[("both", "queued", 1), ("unready", "waiting", 3), ("begun", "running", 0)],
        *[("ended", "done", 0), ("changed", "done", 9)],
    ]:
        entries.append(Entry(batch, state, ago(hours=hours), "", [], ""))
    found = json.loads(cli("status", tmp_path, "--format", "json").out)
    assert (found["queue"], found["running"], found["oldest_waiting"]) == (4, 1, "unready")
    assert found["seconds_waiting"] // 3600 == 3 and found["free_bytes"] == 10**10


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        ([], ["b[2]", "b1", "=1+1"]),
        (["--state", "failed"], ["b1"]),
        (["--state", "held"], []),
        (["--batch", "b*", "--state", "done"], ["b[2]"]),
        (["--batch", "b[2]"], ["b[2]"]),
        (["--study", "s"], ["=1+1"]),
        (["--since", "2026-03-02", "--until", "2026-03-02"], ["b1"]),
        (["--until", "2026-03-02T13:00+02:00"], ["=1+1"]),
    ],
)
def test_runs_are_filtered_and_exported(cli, tmp_path, entries, flags, expected):
    for day, batch, state in [(3, "b[2]", "done"), (2, "b1", "failed"), (1, "=1+1", "done")]:
        time, study = datetime(2026, 3, day, 12, tzinfo=UTC), "s" if day == 1 else None
        entries.append(Entry(batch, state, time, '@a, "b"\nc', ["w"], "x/report.html", study=study))
    rows = json.loads(cli("runs", tmp_path, "--format", "json", *flags).out)
    assert [(row["batch"], row["warnings"]) for row in rows] == [(b, ["w"]) for b in expected]
    rows = csv.DictReader(io.StringIO(cli("runs", tmp_path, "--format", "csv", *flags).out))
    assert [(row["batch"], row["verdict"], row["where"]) for row in rows] == [
        (batch.replace("=", "'="), '\'@a, "b"\nc', "x") for batch in expected
    ]
    assert len(cli("runs", tmp_path, *flags).out.splitlines()) == 1 + len(expected)


def test_a_bad_date_is_refused(cli, tmp_path):
    result = cli("runs", tmp_path, "--since", "yesterday")
    assert result.status == 2 and "2026-03-31" in result.err


def test_the_metrics_have_every_series_that_the_example_alerts_use(cli, site):
    site.drop("half", ready=False)
    cli(*site.scan, "--direct", "--metrics", "hdmc.prom")
    families = text_string_to_metric_families(Path("hdmc.prom").read_text())
    values = {family.name: max(s.value for s in family.samples) for family in families}
    assert values["hdmc_queue_batches"] == 1
    assert values["hdmc_last_scan_timestamp_seconds"] == pytest.approx(time.time(), abs=60)
    rules = (ROOT / "deployments/alerts.yml").read_text()
    assert set(re.findall(r"hdmc_\w+", rules)) <= values.keys()


def test_the_metrics_of_roots_of_one_name_differ_in_their_label(tmp_path):
    (root := tmp_path / "a" / "runs").mkdir(parents=True)
    write_metrics(root, tmp_path / "a.prom")
    assert f'hdmc_status{{root="{root}"}}' in (tmp_path / "a.prom").read_text()
