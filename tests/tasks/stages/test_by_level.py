"""`--by`: odd labels, one reading of the input, and signing and pruning the runs within a run."""

import json
import shutil

import numpy as np
import pytest

import hdmc
from hdmc.storage import identity
from hdmc.storage.store import read_manifest
from hdmc.tasks.followup.verify import changed_files
from hdmc.tasks.stages import ingest
from tests.service_fixtures import finished
from tests.storage.test_signatures import new_key
from tests.support import study_settings, write_study


def test_any_label_has_a_folder_that_tells_it_and_the_input_is_read_once(tmp_path, monkeypatch):
    folders = {"CD4+": "cd4-pos", "CD4-": "cd4-neg", "肝": "肝", "T-cell,\nx": "t-cell-x"}
    write_study(tmp_path, (12, 12), **{"a=b": np.resize(list(folders), 24)})
    calls = []
    for module, name in ((ingest, "open_matrix"), (identity, "file_record")):
        real = getattr(module, name)
        monkeypatch.setattr(module, name, lambda arg, real=real: calls.append(arg) or real(arg))
    settings = study_settings(tmp_path) | {"by": "a=b", "resamples": 19, "no_features": True}
    run = hdmc.analyze(settings, out=tmp_path / "run", direct=True)
    assert sorted(hdmc.read_table(run, "by_levels")["folder"]) == sorted(
        f"by/{name}" for name in folders.values()
    )
    section = json.loads((run / "by/cd4-pos/hdmc_mqc.json").read_bytes())
    assert section["section_name"] == "Finding of run, a_b=CD4+"
    rows = json.loads((run / "hdmc_mqc.json").read_bytes())["data"]
    assert [*rows] == ["1", "2", "3", "4"] and rows["1"]["name"] == "CD4+: group"
    assert len(calls) == 3  # the matrix and the sheet are hashed, and the matrix is opened
    assert hdmc.read_table(run / "by/肝", "samples")["sample"].tolist() == [
        f"s{i:02}" for i in range(2, 24, 4)
    ]


@pytest.mark.skipif(not shutil.which("ssh-keygen"), reason="needs OpenSSH")
def test_a_signed_batch_by_tissue_verifies_before_and_after_pruning(cli, site, tmp_path):
    batch = site.drop("one")
    write_study(batch, (8, 8), tissue=["liver", "lung"] * 8)
    (batch / "hdmc.yaml").write_text("by: tissue\nresamples: 19\n")
    (batch / "READY").touch()
    assert "one: done" in cli(*site.scan, "--direct", "--sign", new_key(tmp_path, "core")).out
    (run,) = finished(site.root)
    assert cli("verify", run, "--signers", "core.allowed", "--recompute").status == 0

    assert "Freed" in cli("prune", site.root, "--older-than", 0, "--delete").out
    assert not list(run.rglob("matrix.parquet"))
    assert changed_files(run) == changed_files(run / "by/lung") == []
    assert "was pruned" in cli("verify", run, "--recompute").err

    liver, lung = (f"by/{level}/manifest.json.sig" for level in ("liver", "lung"))
    shutil.copy(run / liver, run / lung)
    assert changed_files(run) == [f"changed: {lung}"]
    # Release 1.1 did not list the signatures.
    manifest = read_manifest(run)
    del manifest.outputs[liver], manifest.outputs[lung]
    (run / "manifest.json").write_bytes(manifest.sealed())
    assert [line for line in changed_files(run) if ".sig" in line] == [f"changed: {lung}"]
    shutil.rmtree(run / "by/lung")
    shutil.copytree(run / "by/liver", run / "by/lung")
    assert "changed: by/lung/manifest.json" in changed_files(run)
