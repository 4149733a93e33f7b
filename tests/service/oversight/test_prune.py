"""`hdmc prune`, and what a pruned run still does."""

import errno
import json
import shutil
from pathlib import Path

import pytest

from hdmc.schemas.config import make_config
from hdmc.service.studies.reference import Classification
from hdmc.tasks.followup.verify import changed_files
from tests.support import ROOT

MATRIX, CRATE = "tables/matrix.parquet", "ro-crate-metadata.json"


@pytest.fixture
def delete(cli, old_run):
    return lambda days=0: cli("prune", old_run.parent, "--older-than", days, "--delete")


def contents(run):
    return {p.relative_to(run).as_posix(): p.read_bytes() for p in run.rglob("*") if p.is_file()}


def test_only_the_matrix_of_old_runs_goes_and_only_when_told(cli, old_run, delete):
    before = contents(old_run)
    dry = cli("prune", old_run.parent, "--older-than", 0)
    assert "old: 5.3 kB" in dry.out and "dry run" in dry.out
    assert "nothing" in delete(days=100_000).out and delete(days="nan").status == 2
    assert contents(old_run) == before
    assert "Freed 5.3 kB in 1 run" in delete().out
    assert {path for path, _ in before.items() ^ contents(old_run).items()} == {
        MATRIX,
        "pruned.json",
        CRATE,
    }
    root = next(e for e in json.loads((old_run / CRATE).read_text())["@graph"] if e["@id"] == "./")
    assert {part["@id"] for part in root["hasPart"]} == contents(old_run).keys() - {CRATE}
    assert "nothing" in delete().out
    assert cli("verify", old_run).status == 0
    refused = cli("verify", old_run, "--recompute")
    assert refused.status == 2 and "was pruned" in refused.err


def test_every_command_says_that_a_run_is_pruned(cli, old_run, delete):
    delete()
    assert f"pruned of {MATRIX}" in cli("verify", old_run).out
    for command, *rest in [["power"], ["calibrate"], ["predict", ROOT / "tests/format_1/new.csv"]]:
        refused = cli(command, old_run, *rest)
        assert refused.status == 2 and "was pruned" in refused.err


def test_a_run_of_todays_format_is_pruned_and_can_be_restored(demo_run, tmp_path, cli):
    run = shutil.copytree(demo_run, tmp_path / "root" / "run")
    cli("prune", run.parent, "--older-than", 0, "--delete")
    assert not (run / MATRIX).exists() and changed_files(run) == []
    shutil.copy(demo_run / MATRIX, run / MATRIX)
    assert changed_files(run) == []


def test_pruning_excuses_no_other_change(old_run, delete):
    delete()
    (old_run / "tables/gram.parquet").unlink()
    (old_run / "tables/global.parquet").write_bytes(b"other")
    (old_run / MATRIX).write_bytes(b"other")
    assert sorted(changed_files(old_run)) == [
        "changed: tables/global.parquet",
        f"changed: {MATRIX}",
        "missing: tables/gram.parquet",
    ]


@pytest.mark.parametrize("edit", [('"time": "2', '"time": "1'), ("matrix", "gram"), ("{", "[")])
def test_a_changed_record_excuses_nothing(old_run, delete, edit):
    delete()
    record = old_run / "pruned.json"
    record.write_text(record.read_text().replace(*edit))
    assert changed_files(old_run) == [
        "changed: pruned.json",
        f"missing: {MATRIX}",
        f"changed: {CRATE}",
    ]


@pytest.mark.parametrize("damage", [Path.unlink, lambda path: path.write_bytes(b"other")])
def test_pruning_does_not_hide_a_damaged_matrix(old_run, delete, damage):
    damage(old_run / MATRIX)
    result = delete()
    assert result.status == 1 and "does not verify" in result.err
    assert len(changed_files(old_run)) == 1


@pytest.mark.parametrize("step", [0, 1])
def test_an_interrupted_pruning_verifies_and_is_finished_later(old_run, delete, monkeypatch, step):
    flushes = []

    def dying(path):
        if len(flushes) == step:
            raise KeyboardInterrupt
        flushes.append(path)

    with monkeypatch.context() as patch:
        patch.setattr("hdmc.storage.store.flush_to_disk", dying)
        assert delete().status == 1
    assert (old_run / MATRIX).exists() and changed_files(old_run) == []
    assert "Freed" in delete().out and changed_files(old_run) == []


def test_a_run_that_is_linked_from_an_archive_is_kept(old_run, delete, tmp_path):
    old_run.symlink_to(old_run.rename(tmp_path / "archive"))
    assert "link" in delete().out and (old_run / MATRIX).exists()


def test_a_reference_is_kept(cli, old_run, delete):
    batch = make_config({"matrix": ROOT / "tests/format_1/new.csv"})
    classified = Classification.of(old_run.parent, "old", batch).write(old_run.with_name("new"))
    assert "old: kept" in delete().out and (old_run / MATRIX).exists()
    assert "no statistics" in cli("verify", classified, "--recompute").err


@pytest.mark.parametrize("stays_full", [False, True])
def test_a_full_disk_is_pruned(old_run, delete, monkeypatch, stays_full):
    write = Path.write_bytes

    def without_room(path, data):
        if stays_full or (old_run / MATRIX).exists():
            path.touch()
            raise OSError(errno.ENOSPC, "No space left on device")
        return write(path, data)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "write_bytes", without_room)
        assert delete().status == stays_full and not (old_run / MATRIX).exists()
    assert delete().status == 0 and changed_files(old_run) == []
    assert not list(old_run.parent.glob(".*.pruning"))
