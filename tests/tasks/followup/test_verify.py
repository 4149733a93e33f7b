"""`hdmc verify`, and the stored run of format version 1 that every release must open."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

import hdmc
from hdmc._api import configure
from hdmc.storage.store import file_record, read_manifest

FIXTURE = Path(__file__).parents[2] / "format_1"


@pytest.fixture
def run(tmp_path):
    return shutil.copytree(FIXTURE / "run", tmp_path / "moved" / "elsewhere")


def test_a_format_1_run_verifies_recomputes_lists_and_predicts(cli, run):
    assert cli("verify", run, "--recompute").status == 0
    listed = cli("runs", run.parent).out
    assert "elsewhere" in listed and "The 3 groups differ" in listed
    assert hdmc.predict(run, FIXTURE / "new.csv")["predicted"].tolist() == ["A", "B", "C"]
    assert cli("power", run).status == 0


def test_a_format_1_configuration_means_what_it_meant():
    stored = json.loads((FIXTURE / "run/manifest.json").read_text())["settings"]
    assert stored.items() <= configure(FIXTURE / "hdmc.yaml", {}).settings().items()


def test_a_format_1_manifest_gains_the_settings_that_give_its_numbers():
    settings = read_manifest(FIXTURE / "run").settings
    assert (settings["schemes"], settings["subject"], settings["where"]) == ("v1", None, [])


@pytest.mark.parametrize("release", ["format_2", "format_3", "format_4"])
def test_a_later_run_verifies_recomputes_and_predicts(cli, tmp_path, release):
    """Its new samples were drawn from the groups A, B and C."""
    fixture = FIXTURE.with_name(release)
    run = shutil.copytree(fixture / "run", tmp_path / "run")
    assert cli("verify", run, "--recompute").status == 0
    assert hdmc.predict(run, fixture / "new.csv")["predicted"].tolist() == ["A", "B", "C"]
    stored = json.loads((run / "manifest.json").read_text())["settings"]
    assert stored.items() <= configure(fixture / "hdmc.yaml", {}).settings().items()


def test_one_flipped_bit_in_any_file_is_named(cli, run):
    for path in [path for path in run.rglob("*") if path.is_file()]:
        whole = path.read_bytes()
        many = len(whole) // 97 if path.name == "manifest.json" else len(whole) // 2
        for place in (*range(0, len(whole), many), len(whole) - 1, len(whole) - 20):
            path.write_bytes(whole[:place] + bytes([whole[place] ^ 1]) + whole[place + 1 :])
            result = cli("verify", run)
            assert result.status == 1
            assert result.out.startswith(f"changed: {path.relative_to(run)}")
        path.write_bytes(whole)


def test_missing_and_extra_files_are_named(cli, run):
    (run / "tables/global.parquet").rename(run / "tables/.spare")
    assert cli("verify", run).out.splitlines() == [
        "extra: tables/.spare",
        "missing: tables/global.parquet",
    ]


def test_recomputing_catches_a_result_that_was_edited_and_hashed_again(cli, run):
    path, manifest = run / "tables/pairwise.parquet", read_manifest(run)
    pd.read_parquet(path).assign(p_value=0.001).to_parquet(path)
    manifest.outputs["tables/pairwise.parquet"] = file_record(path)
    (run / "manifest.json").write_bytes(manifest.sealed())
    assert cli("verify", run).status == 0
    result = cli("verify", run, "--recompute")
    assert (result.status, result.out) == (
        1,
        "recomputed differently: tables/pairwise.parquet (p_value)\n",
    )


@pytest.mark.parametrize(("method", "status"), [("resampling", 0), ("no_such_method", 1)])
def test_recomputing_finds_each_stored_row_by_its_key(cli, run, method, status):
    path, manifest = run / "tables/pairwise.parquet", read_manifest(run)
    fewer = pd.read_parquet(path).query("method == 'resampling'")[::-1]
    fewer.assign(method=method).to_parquet(path, index=False)
    manifest.outputs["tables/pairwise.parquet"] = file_record(path)
    (run / "manifest.json").write_bytes(manifest.sealed())
    assert cli("verify", run, "--recompute").status == status
