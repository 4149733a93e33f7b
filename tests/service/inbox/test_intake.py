"""What makes a batch need work, and what each kind of failure does to it."""

import errno
import json
import os
import shutil
from pathlib import Path
from unittest.mock import Mock

import pytest

from hdmc.service.history.names import from_portable, portable
from hdmc.service.inbox import attempt, ledger
from hdmc.service.inbox.intake import Executor
from hdmc.service.inbox.operation import Operation
from hdmc.storage.workspace import Workspace
from hdmc.tasks.pipeline import run_directly
from hdmc_core import InputError
from tests.service_fixtures import finished
from tests.support import write_study

LATIN_1 = os.fsdecode(b"caf\xe9")


def append(path, text):
    with path.open("a") as file:
        file.write(text)


def test_a_name_that_is_no_text_fails_alone(site, desk):
    site.drop(LATIN_1)
    site.drop("later", seed=1)
    assert desk.scan() == {LATIN_1: "failed", "later": "done"}
    (record,) = site.root.glob("failed/*.txt")
    assert "Rename" in record.read_text() and "Traceback" not in record.read_text()
    assert desk.scan() == {}


@pytest.mark.parametrize("name", [LATIN_1, "café", "caf%E9", "50% dose"])
def test_any_name_can_be_a_flows_parameter(name):
    assert from_portable(portable(name).encode().decode()) == name


def test_a_bug_met_by_one_batch_stops_no_other(site, desk, monkeypatch):
    site.drop("a")
    site.drop("b", seed=1)
    files = type(desk.intake().inbox).files
    monkeypatch.setattr(
        type(desk.intake().inbox), "files", lambda self, b: 1 / 0 if b == "a" else files(self, b)
    )
    assert desk.scan() == {"a": "interrupted", "b": "done"}


def test_a_missing_folder_fails(desk):
    outcome = desk.intake().take("../nowhere", Executor(desk.pretend))
    assert outcome.state == "failed" and "has no batch" in outcome.message


def test_other_files_and_comments_cause_nothing(site, desk):
    site.drop("good")
    (site.drop("no sheet", seed=1) / "matrix.csv").unlink()
    (site.drop("typo", seed=2) / "hdmc.yaml").write_text("grup: group\n")
    assert desk.scan() == {"good": "done", "no sheet": "failed", "typo": "failed"}
    before = desk.ledger.entries()
    desk.hashed.clear()
    (site.inbox / "notes.txt").write_text("hello")
    (site.inbox / "good/notes.txt").write_text("hello")
    append(site.inbox / "hdmc.yaml", "# a comment\n")
    (site.inbox / "typo/hdmc.yaml").write_text("# a comment\ngrup: group  # another\n")
    assert desk.scan() == {}
    assert (desk.ledger.entries(), desk.hashed) == (before, [])
    append(site.inbox / "hdmc.yaml", "seed: 7\n")
    assert desk.scan() == {"good": "done"}


def test_an_idle_scan_reads_no_input_or_manifest_and_leaves_the_index(site, desk, monkeypatch):
    site.drop("one")
    desk.scan()
    desk.hashed.clear()
    spy = Mock()
    monkeypatch.setattr(ledger, "read_manifest", spy)
    monkeypatch.setattr(ledger, "write_index", spy)
    assert (desk.scan(), desk.lines()) == ({}, [("one", "done")])
    assert (desk.hashed, spy.mock_calls) == ([], [])


def test_an_archived_run_stays_done_even_without_the_cache(site, desk, tmp_path):
    site.drop("50% dose")
    (site.drop("5% bad", seed=1) / "matrix.csv").unlink()
    desk.scan()
    assert desk.lines() == [("5% bad", "failed"), ("50% dose", "done")]
    assert "50% dose" in (site.root / "index.html").read_text()
    finished(site.root)[0].rename(tmp_path / "archive")
    assert desk.scan() == {}
    shutil.rmtree(site.root / ".hdmc")
    assert set(desk.scan().values()) == {"skipped"}
    assert desk.lines() == [("5% bad", "failed"), ("50% dose", "archived")]


def test_a_root_without_receipts_is_adopted_without_hashing(site, desk, tmp_path):
    site.drop("50% dose")
    desk.scan()
    shutil.rmtree(site.root / ".ledger")
    (path,) = site.root.glob(".hdmc/*.json")
    released = ("batch", "signature", "key", "inputs", "flow_run_id", "time")
    path.write_text(json.dumps({key: json.loads(path.read_text())[key] for key in released}))
    desk.hashed.clear()
    assert desk.lines() == [("50% dose", "done")]
    assert (desk.scan(), desk.hashed) == ({}, [])
    finished(site.root)[0].rename(tmp_path / "archive")
    assert desk.scan() == {}


def test_the_cache_may_go_during_a_run(site, desk):
    site.drop("one")

    def run(folder):
        shutil.rmtree(site.root / ".hdmc")
        return desk.pretend(folder)

    assert desk.scan(run) == {"one": "done"}
    assert (desk.scan(), len(finished(site.root))) == ({"one": "skipped"}, 1)


def test_a_mended_batchs_failure_is_superseded(site, desk):
    (site.drop("one") / "matrix.csv").unlink()
    desk.scan()
    site.drop("one")
    desk.scan()
    assert desk.lines() == [("one", "done"), ("one", "superseded")]


def test_a_forbidden_folder_fails_and_names_the_permission(site, desk, monkeypatch):
    folder = str(site.drop("one"))

    def forbidding(function):
        def call(path=".", *rest):
            if str(path) == folder:
                raise PermissionError(errno.EACCES, "Permission denied", folder)
            return function(path, *rest)

        return call

    with monkeypatch.context() as patch:  # a mode would not stop root
        for name in ("scandir", "listdir"):
            patch.setattr(os, name, forbidding(getattr(os, name)))
        assert (desk.scan(), desk.scan()) == ({"one": "failed"}, {})
    assert "Permission denied" in desk.ledger.entries()[0].verdict
    assert desk.scan() == {"one": "done"}


@pytest.mark.parametrize("number", [errno.EDQUOT, errno.EIO, errno.ESTALE])
def test_a_wrapped_fault_of_the_machine_keeps_the_work(site, desk, number):
    site.drop("one")

    def run(folder):
        try:
            raise OSError(number, os.strerror(number))
        except OSError:
            raise InputError("not a readable file") from None

    assert desk.scan(run) == {"one": "interrupted"}
    assert os.strerror(number) in desk.ledger.entries()[0].verdict
    assert len(list(site.root.glob(".*.partial"))) == 1
    assert desk.scan() == {"one": "done"}


def test_the_operators_threads_and_the_submitter_change_no_identity(site, desk):
    site.drop("one")
    append(site.inbox / "hdmc.yaml", "submitter: lab@example.org\n")
    threads = []

    def run(folder):
        threads.append(Workspace(folder).config.threads)
        return desk.pretend(folder)

    desk.scan(run, Operation(threads=3))
    assert (threads, desk.ledger.entries()[0].submitter) == ([3], "lab@example.org")
    (site.inbox / "one/hdmc.yaml").write_text("submitter: other@example.org\n")
    assert desk.scan() == {"one": "skipped"}


@pytest.mark.parametrize(
    "text", ["mailto://a@example.org", "a@example.org, b@example.org", "[a@b]"]
)
def test_a_submitter_is_one_plain_address(site, desk, text):
    (site.drop("one") / "hdmc.yaml").write_text(f"submitter: {text}\n")
    assert desk.scan() == {"one": "failed"}
    assert "one mail address" in desk.ledger.entries()[0].verdict


def test_pooling_follows_a_kill_after_the_batchs_own_run(site, desk, monkeypatch):
    (site.drop("one") / "hdmc.yaml").write_text("study: liver\n")
    pool = Mock(side_effect=[KeyboardInterrupt, None])
    monkeypatch.setattr(attempt.study, "pool", pool)
    with pytest.raises(KeyboardInterrupt):
        desk.scan()
    assert desk.lines() == [("one", "done"), ("one", "interrupted")]
    desk.scan(pytest.fail)
    shutil.rmtree(site.root / ".hdmc")
    desk.scan(pytest.fail)
    assert (pool.call_count, desk.lines()) == (2, [("one", "done")])


def test_a_refusal_to_pool_is_recorded_beside_the_batchs_own_run(site, desk, monkeypatch):
    (site.drop("one") / "hdmc.yaml").write_text("study: liver\n")
    monkeypatch.setattr(attempt.study, "pool", Mock(side_effect=InputError("Other features.")))
    assert (desk.scan(), desk.scan()) == ({"one": "failed"}, {})
    assert desk.lines() == [("one", "done"), ("one", "failed")]


def test_a_study_and_a_reference_from_end_to_end(site, desk):
    (site.drop("one") / "hdmc.yaml").write_text("study: liver\n")
    assert desk.scan(run_directly) == {"one": "done"}
    (own,) = finished(site.root, "one")
    write_study(site.inbox / "new", seed=3)
    (site.inbox / "new/samples.csv").unlink()
    (site.inbox / "new/hdmc.yaml").write_text(f"reference: {own.name}\n")
    assert (desk.scan(run_directly), desk.scan(pytest.fail)) == ({"new": "done"}, {})
    assert [state for _, state in desk.lines()] == ["done"] * 3
    assert Path(finished(site.root, "new")[0], "predictions.csv").exists()
