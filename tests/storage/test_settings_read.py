"""The audit trail lists the settings that each stage read."""

from hdmc import analyze
from hdmc.storage.store import read_manifest
from tests.tasks.stages.test_samples import matrix, sheet


def test_a_stage_records_the_settings_that_it_read_and_no_others(tmp_path):
    matrix("abcdefgh").to_csv(tmp_path / "matrix.csv")
    sheet("abcdefgh", "AAAABBBB").to_csv(tmp_path / "sheet.csv")
    run = analyze(
        matrix=tmp_path / "matrix.csv",
        samples=tmp_path / "sheet.csv",
        out=tmp_path / "run",
        contrast="A - B",
        seed=7,
        direct=True,
    )
    read = {stage.name: stage.settings for stage in read_manifest(run).stages}
    assert read["validate"]["contrast"] == ["A - B"]
    assert read["covariance"] == {
        "alpha": 0.05,
        "control": None,
        "resamples": None,
        "seed": 7,
        "schemes": "auto",
    }
    assert read["gram"] == {}
