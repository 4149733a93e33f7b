"""Exactly once, and nothing lost, with `hdmc scan --direct`."""

import errno
import os
import shutil
import subprocess
import time
from unittest.mock import Mock

import pytest

import hdmc
from hdmc.service.inbox import batches as inbox
from hdmc.service.inbox import intake
from hdmc.storage import identity as job
from hdmc.storage.store import read_manifest
from hdmc.tasks import pipeline as stages
from tests.service_fixtures import finished, killed_during
from tests.support import assert_same_tables, command, study_settings, write_study


def snapshot(folder):
    return {path: job.stamp(path) for path in [folder, *folder.rglob("*")]}


def test_a_batch_is_analysed_once_for_each_content_and_setting(cli, site, monkeypatch):
    batch = site.drop("one")
    before = snapshot(site.inbox)
    assert "one: done" in cli(*site.scan, "--direct").out
    assert snapshot(site.inbox) == before
    (first,) = finished(site.root)
    run = snapshot(first)
    with monkeypatch.context() as patch:
        patch.setattr(job, "file_record", lambda path: pytest.fail(f"hashed {path} again"))
        assert cli(*site.scan, "--direct").out == ""
    os.utime(batch / "matrix.csv")
    shutil.copytree(batch, site.inbox / "copy")
    cli(*site.scan, "--direct")
    assert finished(site.root) == [first]
    assert "duplicate" in cli("runs", site.root).out
    site.drop("one", seed=1)
    cli(*site.scan, "--direct")
    (batch / "hdmc.yaml").write_text("control: B\n")
    cli(*site.scan, "--direct")
    assert len(finished(site.root, "one")) == 3
    assert snapshot(first) == run


def test_a_bad_batch_is_recorded_and_left_until_it_changes(cli, site):
    (site.drop("a <b>", ready=False) / "matrix.csv").write_text("gene,s00,s01\ng1,1,oops\n")
    (site.inbox / "a <b>/READY").touch()
    site.drop("good")
    result = cli(*site.scan, "--direct")
    assert (result.status, "good: done" in result.out, "'oops'" in result.err) == (0, True, True)
    (record,) = site.root.glob("failed/*.txt")
    assert "line 2" in record.read_text()
    index = (site.root / "index.html").read_text()
    assert "a &lt;b&gt;" in index and f'href="{finished(site.root)[0].name}/report.html"' in index
    assert cli(*site.scan, "--direct").err == ""
    site.drop("a <b>", seed=5)
    assert "a <b>: done" in cli(*site.scan, "--direct").out


def test_files_that_are_still_arriving_wait(cli, site):
    batch = site.drop("slow", ready=False)
    for path in batch.iterdir():
        os.utime(path, (0, 0))  # as `cp -p` would
    cli(*site.scan, "--direct")
    assert "waiting" in cli("runs", site.root).out
    (batch / "extra.csv.part").touch()
    cli(*site.scan, "--direct", "--settle", 0)
    assert not finished(site.root)
    (batch / "extra.csv.part").unlink()
    time.sleep(0.2)
    assert "slow: done" in cli(*site.scan, "--direct", "--settle", 0.1).out


def test_a_file_that_changes_during_the_run_gives_no_run_and_no_failure(cli, site, monkeypatch):
    site.drop("one")
    perform = stages.perform

    def interfering(stage, *rest):
        if stage.name == "global":
            write_study(site.inbox / "one", seed=9)
        return perform(stage, *rest)

    monkeypatch.setattr(stages, "perform", interfering)
    assert "waiting" in cli(*site.scan, "--direct").out
    assert sorted(path.name for path in site.root.iterdir()) == [".hdmc", ".ledger", "index.html"]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ("samples: ../../outside/samples.csv", "outside the inbox"),
        ("gene_sets: {outside}/samples.csv", "outside the inbox"),
        ("matrix: link.csv", "outside the inbox"),
        ("out: elsewhere", "'out' cannot be set"),
        ("scheduler: here", "'scheduler' cannot be set"),
    ],
)
def test_a_batchs_settings_are_confined(cli, site, tmp_path, settings, message):
    write_study(tmp_path / "outside")
    batch = site.drop("one", ready=False)
    (batch / "link.csv").symlink_to(tmp_path / "outside/matrix.csv")
    (batch / "hdmc.yaml").write_text(settings.format(outside=tmp_path / "outside"))
    assert message in cli(*site.scan, "--direct", "--settle", 0).err
    assert not finished(site.root)


def test_the_output_may_not_lie_in_the_inbox(cli, site):
    assert cli("scan", site.inbox, "--out", site.inbox / "runs").status == 2


def test_a_full_disk_is_no_fault_of_the_batch(cli, site, monkeypatch):
    site.drop("one")

    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(hdmc.tasks.stages.inference.hd, "pairwise", lambda *_, **__: full())
        assert cli(*site.scan, "--direct").status == 1
    assert "interrupted" in cli("runs", site.root).out
    assert "one: done" in cli(*site.scan, "--direct").out


@pytest.mark.parametrize(
    ("error", "state"), [(MemoryError(), "failed"), (OSError(errno.ENOSPC, "full"), "interrupted")]
)
def test_a_batch_that_always_exhausts_memory_is_given_up(cli, site, monkeypatch, error, state):
    site.drop("one")
    with monkeypatch.context() as patch:
        patch.setattr(stages, "perform", Mock(side_effect=error))
        assert [cli(*site.scan, "--direct").status for _ in range(5)] == [1] * 5
        cli(*site.scan, "--direct")
    assert state in cli("runs", site.root).out
    for record in site.root.glob("failed/*.txt"):
        assert "died 5 times" in record.read_text()
        record.unlink()
    assert "one: done" in cli(*site.scan, "--direct").out


def test_a_shared_file_that_is_still_growing_is_waited_for(cli, site, monkeypatch):
    site.drop("one")
    (sets := site.inbox / "sets.gmt").write_text("first\t\tg1\tg2\n")
    (site.inbox / "hdmc.yaml").write_text("group: group\ngene_sets: sets.gmt\n")
    monkeypatch.setattr(inbox, "BRIEF_SECONDS", 60)

    def copying(seconds):
        if seconds:
            sets.write_text(sets.read_text() + "second\t\tg3\tg4\n")

    monkeypatch.setattr(intake, "time", Mock(sleep=copying))
    assert "waiting" in cli(*site.scan, "--direct").out
    assert not finished(site.root)


def test_two_scanners_at_once_give_one_run_each(site):
    for i in range(3):
        site.drop(f"b{i}", seed=i)
    scanners = [
        subprocess.Popen(command(*site.scan, "--direct"), stdout=subprocess.PIPE, text=True)
        for _ in range(2)
    ]
    printed = "".join(scanner.communicate(timeout=300)[0] for scanner in scanners)
    assert (printed.count(": done"), len(finished(site.root))) == (3, 3)


def test_a_killed_run_resumes_from_its_last_intact_stage(cli, site, tmp_path):
    undisturbed = hdmc.analyze(study_settings(site.drop("one")), out=tmp_path / "calm", direct=True)
    assert subprocess.run(killed_during("pairwise", *site.scan, "--direct")).returncode == -9
    assert not list(site.root.rglob("manifest.json"))
    (damaged,) = site.root.glob(".*.partial/tables/covariance.parquet")
    damaged.write_bytes(b"rot")
    restart = time.time()
    cli(*site.scan, "--direct")
    (run,) = finished(site.root)
    assert_same_tables(run, undisturbed)
    redone = [
        stage.name for stage in read_manifest(run).stages if stage.started.timestamp() > restart
    ]
    assert redone[:2] == ["covariance", "features"]
    assert cli("verify", run).status == 0


def test_a_shared_file_that_arrives_late_and_a_name_in_capitals(cli, site):
    batch = site.drop("one", ready=False)
    (batch / "matrix.csv").rename(batch / "Matrix.CSV")
    (batch / "READY").touch()
    with (site.inbox / "hdmc.yaml").open("a") as defaults:
        defaults.write("gene_sets: sets.gmt\n")
    assert "sets.gmt" in cli(*site.scan, "--direct").err
    ids = [line.split(",")[0] for line in (batch / "Matrix.CSV").read_text().splitlines()[1:6]]
    (site.inbox / "sets.gmt").write_text("\t".join(["first", "about", *ids]) + "\n")
    assert "one: done" in cli(*site.scan, "--direct").out
