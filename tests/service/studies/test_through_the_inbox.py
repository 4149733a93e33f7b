"""A study and a reference, as an operator meets them."""

import shutil

import pandas as pd
import pytest

from hdmc.storage.store import read_manifest
from tests.service_fixtures import finished
from tests.support import write_study


def test_a_study_outlives_its_batches_and_its_pooled_run_can_be_a_reference(cli, site):
    matrix, sheet = write_study(site.inbox.parent / "all", (9, 9), shift=1.5)
    parts = {"one": [0, 1, 2, 3, 9, 10, 11, 12], "two": [4, 5, 6, 7, 13, 14, 15, 16]}

    def deliver(batch, columns, settings, shift=0):
        folder = site.inbox / batch
        folder.mkdir()
        (matrix.iloc[:, columns] + shift).to_csv(folder / "matrix.csv")
        (folder / "hdmc.yaml").write_text(settings)
        if batch in parts:
            sheet.iloc[columns].to_csv(folder / "samples.csv", index=False)
        (folder / "READY").touch()
        assert f"{batch}: done" in cli(*site.scan, "--direct").out
        shutil.rmtree(folder)

    for shift, (batch, columns) in enumerate(parts.items()):
        deliver(batch, columns, "study: Liver\nresamples: 199\n", shift)
    _, pooled = finished(site.root, "study-liver-look")
    manifest = read_manifest(pooled)
    assert manifest.settings["alpha"] == 0.0066
    assert manifest.verdict.startswith("The groups A and B differ")
    assert "look 2 at the study “Liver” (2 batches)" in manifest.verdict
    page = (pooled / "report.html").read_text()
    assert "uses the level 0.0066" in page and "false discovery rate of 0.66%" in page
    samples = pd.read_parquet(pooled / "tables/samples.parquet")
    assert samples.groupby(["source", "group"]).size().tolist() == [4, 4, 4, 4]
    assert cli("verify", pooled).status == 0

    deliver("new", [8, 17], f"reference: {pooled.name}\n")
    (classified,) = finished(site.root, "new")
    assert pd.read_csv(classified / "predictions.csv")["predicted"].tolist() == ["A", "B"]
    assert cli("verify", classified).status == 0


def test_a_batch_that_goes_back_to_an_earlier_version_is_pooled_again(cli, site):
    folder = site.inbox / "one"
    for seed in (1, 2, 1):
        write_study(folder, (4, 4), seed=seed)
        (folder / "hdmc.yaml").write_text("study: s\nno_features: true\n")
        (folder / "READY").touch()
        assert cli(*site.scan, "--direct").status == 0
    first, second, third = (
        pd.read_parquet(run / "tables/gram.parquet")["centre"].tolist()
        for run in finished(site.root, "study-s-look")
    )
    assert third == first != second


@pytest.mark.parametrize("is_scanned_between", [True, False])
def test_lost_values_are_kept_again_at_no_look(cli, site, is_scanned_between):
    def deliver(batch, seed):
        write_study(site.inbox / batch, (4, 4), seed=seed)
        (site.inbox / batch / "hdmc.yaml").write_text("study: s\nno_features: true\n")
        (site.inbox / batch / "READY").touch()
        assert f"{batch}: done" in cli(*site.scan, "--direct").out

    deliver("two", 1)
    shutil.rmtree(site.root / "studies")
    assert "has lost the batch 'two'" in cli("status", site.root).out
    if is_scanned_between:
        assert "It was kept again" in cli(*site.scan, "--direct").err
        shutil.rmtree(site.inbox / "two")
    else:
        shutil.rmtree(site.root / ".hdmc")
    deliver("three", 2)
    assert len(finished(site.root, "study-s-look")) == 2
    assert "has lost" not in cli("status", site.root).out
