"""The history: what it records, and what becomes of a root whose records are damaged."""

import hashlib
import json
import os
import shutil
import time
from datetime import UTC, datetime, timedelta
from unittest.mock import Mock

import pytest

from hdmc.service.history.state import slot
from hdmc.service.inbox import control
from hdmc.service.inbox.stillness import Stillness
from hdmc.service.oversight.heartbeat import Heartbeat, write_heartbeat
from hdmc.tasks.pipeline import run_directly
from hdmc_core import InputError
from tests.service_fixtures import finished
from tests.support import ROOT, write_study

HISTORY = ".ledger/history.jsonl"


@pytest.fixture
def used(site, desk):
    """A root with one archived run and one held batch."""
    site.drop("archived")
    desk.scan()
    shutil.rmtree(finished(site.root)[0])
    site.drop("held", seed=1)
    control.hold(site.root, "held")
    return site.root


def test_every_event_is_chained_and_nothing_is_forgotten(cli, site, desk):
    site.drop("one")
    desk.scan(Mock(side_effect=InputError("Line 2 is no number.")))
    control.retry(site.root, "one")
    desk.scan()
    events = json.loads(cli("history", site.root, "one", "--format", "json").out)
    assert [event["kind"] for event in events] == ["arrival", "start", "failure", "order", "run"]
    assert {event["host"] for event in events} == {os.uname().nodename}
    assert "Line 2 is no number." in cli("history", site.root).out
    previous = "0" * 64
    for line in (site.root / HISTORY).read_bytes().splitlines():
        assert json.loads(line)["previous"] == previous
        previous = hashlib.sha256(line.rpartition(b', "hash"')[0]).hexdigest()
        assert json.loads(line)["hash"] == previous


DAMAGE = {
    "emptied": lambda text: b"",
    "older": lambda text: b"".join(text.splitlines(keepends=True)[:2]),
    "edited": lambda text: text.replace(b'"hold"', b'"retry"'),
    "one cut out": lambda text: text.replace(text.splitlines(keepends=True)[3], b""),
}


@pytest.mark.parametrize("damage", DAMAGE.values(), ids=DAMAGE)
def test_a_damaged_history_is_named_and_restored(cli, site, desk, used, damage):
    whole = (used / HISTORY).read_bytes()
    (used / HISTORY).write_bytes(damage(whole))
    status = cli("status", used)
    assert status.status == 2 and HISTORY in status.out and cli("history", used).status == 1
    assert HISTORY in cli(*site.scan, "--direct").err
    assert desk.lines() == [("archived", "archived"), ("held", "held")]
    assert (used / HISTORY).read_bytes().startswith(whole)
    assert (cli("status", used).status, cli("history", used).status) == (1, 0)


def test_without_its_copy_a_lost_history_holds_what_is_unfinished(site, desk, used):
    (used / HISTORY).write_bytes(b"")
    shutil.rmtree(used / ".hdmc")
    assert (desk.scan(), desk.lines()) == ({}, [("archived", "held"), ("held", "held")])
    site.drop("new", seed=2)
    assert desk.scan() == {"new": "done"}


def test_a_torn_last_entry_is_no_damage(cli, site, desk, used):
    with (used / HISTORY).open("ab") as file:
        file.write(b'{"number": 9, "kind": "ru')
    site.drop("new", seed=2)
    assert desk.scan() == {"new": "done"}
    assert "damage" not in (used / HISTORY).read_text() and cli("history", used).status == 0


def test_the_records_of_release_1_0_are_adopted(cli, site, desk, used):
    (run,) = (entry for entry in desk.ledger.entries() if entry.state == "archived")
    receipt = {
        "entry": [*run._replace(state="done", time=run.time.isoformat())],
        "manifest_stamp": [],
    }
    shutil.rmtree(used / ".ledger")
    shutil.rmtree(used / ".hdmc")
    for name, text in (
        (f"runs/{run.key}.json", json.dumps(receipt)),
        (f"orders/{slot('held')}", ""),
    ):
        (used / ".ledger" / name).parent.mkdir(parents=True)
        (used / ".ledger" / name).write_text(text)
    assert slot("held") in cli("status", used).out
    assert desk.scan(pytest.fail) == {"archived": "skipped"}
    assert desk.lines() == [("archived", "archived"), ("held", "held")]


@pytest.mark.parametrize("copy", [shutil.copytree, shutil.move])
def test_a_root_refuses_another_inbox_until_it_is_told(cli, site, tmp_path, copy):
    site.drop("one")
    cli(*site.scan, "--direct")
    other = (
        "scan",
        copy(site.inbox, tmp_path / "other"),
        "--out",
        site.root,
        "--direct",
    )
    refused = cli(*other)
    assert refused.status == 2 and "--new-inbox" in refused.err
    assert [cli(*other, "--new-inbox").status, cli(*other).status] == [0, 0]
    assert len(finished(site.root)) == 1


def test_a_batch_waits_for_its_reference(site, desk):
    site.drop("training")
    write_study(site.inbox / "a_new", seed=3)
    (site.inbox / "a_new/hdmc.yaml").write_text("reference: training\n")
    desk.intake().pending()
    control.hold(site.root, "training")
    assert desk.scan() == {}
    assert "the batch 'training'" in {e.batch: e.verdict for e in desk.ledger.entries()}["a_new"]
    control.retry(site.root, "training")
    assert desk.scan(run_directly) == {"training": "done", "a_new": "done"}


@pytest.mark.parametrize("hours", [-1, 1])
def test_this_machines_clock_settles_nothing_and_lifts_nothing(cli, site, desk, monkeypatch, hours):
    now = time.time
    monkeypatch.setattr(time, "time", lambda: now() + 3600 * hours)
    site.drop("half", ready=False)
    site.drop("cancelled", seed=1)
    desk.intake().pending()
    control.cancel(site.root, "cancelled")
    cli(*site.scan, "--direct")
    assert desk.lines() == [("cancelled", "cancelled"), ("half", "waiting")]
    cli(*site.scan, "--direct", "--settle", 1)
    assert desk.lines() == [("cancelled", "cancelled"), ("half", "done")]


def test_files_on_another_file_system_must_be_seen_unchanged(tmp_path):
    clock, elsewhere = Stillness(tmp_path), Mock(**{"stat.return_value.st_dev": -1})
    assert clock.seconds(elsewhere, "one", "first", last_change=0) == 0
    time.sleep(0.1)
    assert 0.05 < clock.seconds(elsewhere, "one", "first", last_change=0) < 60
    assert clock.seconds(elsewhere, "one", "second", last_change=0) == 0


def test_a_heartbeat_from_the_future_is_a_warning(cli, tmp_path):
    write_heartbeat(tmp_path, Heartbeat(scanned=datetime.now(UTC) + timedelta(hours=12)))
    status = cli("status", tmp_path, "--min-free", 0)
    assert status.status == 1 and "12 h ahead" in status.out


def test_without_its_copy_an_old_history_is_shown_up_by_a_later_run(cli, site):
    site.drop("one")
    cli(*site.scan, "--direct")
    old = (site.root / HISTORY).read_bytes()
    site.drop("two", seed=1)
    cli(*site.scan, "--direct")
    (site.root / HISTORY).write_bytes(old)
    shutil.rmtree(site.root / ".hdmc")
    assert "1 run(s), such as two-" in cli(*site.scan, "--direct").err


@pytest.mark.parametrize("is_put_back", [True, False])
def test_a_run_that_the_history_never_saw_holds_the_rest(cli, site, desk, tmp_path, is_put_back):
    desk.scan()
    backup = shutil.copytree(site.root, tmp_path / "backup")
    site.drop("two")
    desk.scan(run_directly)
    site.drop("three", seed=1)
    control.hold(site.root, "three")
    if is_put_back:
        shutil.copytree(backup, site.root, dirs_exist_ok=True)
    else:
        shutil.rmtree(site.root / ".hdmc")
        shutil.rmtree(site.root / ".ledger")
    assert "such as two-" in cli("status", site.root).out
    assert "such as two-" in cli(*site.scan, "--direct").err
    assert {("two", "done"), ("three", "held")} <= set(desk.lines())
    assert cli("status", site.root).status == 1
    control.retry(site.root, "three")
    assert desk.scan() == {"three": "done"}


@pytest.mark.parametrize("copy", ["zeroed", "lost", "old", "sound"])
def test_zeros_are_damage_unless_the_copy_explains_them(site, desk, used, copy):
    whole, second = (used / HISTORY).read_bytes(), used / ".hdmc/history.jsonl"
    start = whole[: whole.rindex(b"\n", 0, whole.index(b'"hold"')) + 1]
    zeroed = start.ljust(len(whole), b"\0")
    (used / HISTORY).write_bytes(zeroed)
    second.write_bytes({"zeroed": zeroed, "lost": b"", "old": start, "sound": whole}[copy])
    site.drop("new", seed=2)
    assert desk.ledger.history.problems()
    assert desk.scan() == ({"new": "done"} if copy == "sound" else {})
    assert ("held", "held") in desk.lines()


def test_a_run_in_the_place_of_another_is_named(cli, site, desk, tmp_path):
    site.drop("one")
    desk.scan()
    (run,) = finished(site.root)
    shutil.copytree(run.rename(tmp_path / "own"), run)
    assert desk.lines() == [("one", "done")]
    shutil.copy(ROOT / "tests/format_3/run/manifest.json", run)
    assert desk.lines() == [("one", "damaged")]
    assert f"{run.name}/manifest.json is not the manifest" in cli("status", site.root).out


def plant(site, name, version, **fields):
    """Put the manifest of an earlier release in the root."""
    manifest = json.loads((ROOT / f"tests/format_{version}/run/manifest.json").read_bytes())
    if fields:
        manifest["inputs"]["matrix"]["path"] = str(site.inbox / name / "matrix.csv")
    (folder := site.root / f"{name}-{str(version) * 16}").mkdir(parents=True)
    (folder / "manifest.json").write_text(json.dumps(manifest | fields))


def test_runs_of_earlier_releases_and_of_other_roots_are_no_damage(site, desk):
    plant(site, "older", 1, finished="2020-01-01T00:00:00Z")
    (site.root / "index.html").touch()
    assert desk.intake().problems == []
    plant(site, "copied", 3)
    site.drop("new")
    assert desk.scan() == {"new": "done"} and not desk.ledger.history.state.damages


def test_a_run_that_an_older_release_made_in_spite_of_a_hold_is_reported(cli, site, used):
    plant(site, "held", 2, finished=datetime.now(UTC).isoformat())
    assert "in spite of a hold" in cli("status", used).out
    assert "in spite of a hold" in cli(*site.scan, "--direct").err
