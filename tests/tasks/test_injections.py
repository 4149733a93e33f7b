"""Pooled QCs and blanks: their filters, the correction of drift, and the advice to use them."""

import numpy as np
import pandas as pd
import pytest

import hdmc
import hdmc_core as hd
from hdmc.tasks.followup.verify import recomputed_differences
from hdmc_core._preparation.kinds import KINDS
from tests.tasks.cases import CASES, Case


def run(name, tmp_path, **settings):
    case = Case(name, tmp_path, "peaks.csv.gz", resamples=99, feature_resamples=19, **settings)
    return case, case.table("notes").query("level == 'warning'")


def test_drift_is_named_and_then_corrected(tmp_path):
    case, warnings = run("drift-with-pooled-qc", tmp_path, groups="control,case")
    assert "--qc QC --order order" in set(warnings["remedy"]) and "drift" in case.headline
    case, warnings = run(case.name, tmp_path, qc="QC", order="order")
    true, null = case.counts()
    assert true >= 39 and null <= 5 and warnings.empty and not recomputed_differences(case.run)
    qcs = case.table("qc_drift")
    assert qcs["after"].std() < qcs["before"].std() / 2 and "QC" not in set(
        case.table("samples")["group"]
    )
    assert (case.run / "figures/qc_drift.svg").exists()
    values = pd.read_csv(CASES / case.name / "peaks.csv.gz", index_col=0).T
    sheet = pd.read_csv(CASES / case.name / "samples.csv", index_col=0).loc[values.index]
    x = hd.Preparation().fit_transform(
        values, sheet["group"], qc=sheet["group"] == "QC", order=sheet["order"]
    )
    np.testing.assert_allclose(x.T, case.table("matrix"))
    assert len(hdmc.predict(case.run, values.T)) == len(values)


def test_background_is_named_and_then_dropped(tmp_path):
    case, warnings = run("background-in-blanks", tmp_path, groups="control,case")
    assert "--blank Blank" in set(warnings["remedy"]) and "blanks" in case.headline
    case, warnings = run(case.name, tmp_path, blank="Blank", qc="group=QC")
    true, null = case.counts()
    assert true == 30 and null <= 3 and warnings.empty
    dropped = case.table("features").query("reason.str.contains('blanks')")
    assert len(dropped) == 120 and dropped["feature"].str.startswith("null_solvent").all()
    with pytest.raises(hdmc.InputError, match="--qc Pool names no sample"):
        run(case.name, tmp_path, qc="Pool")


def steady_run(n_qcs):
    rng = np.random.default_rng(0)
    is_qc = np.arange(40) % (40 // n_qcs) == 0
    logs = rng.normal(20, 2, 400) + np.where(is_qc, 0.1, 0.4)[:, None] * rng.standard_normal(
        (40, 400)
    )
    return 2**logs, is_qc, np.arange(40) % 2


def test_without_drift_the_values_are_left_alone_and_the_rsd_is_the_true_one():
    raw, is_qc, groups = steady_run(8)
    preparation = hd.Preparation()
    x = preparation.fit_transform(raw, groups, qc=is_qc, order=np.arange(40))
    plain = hd.Preparation().fit_transform(raw[~is_qc], groups[~is_qc])
    assert np.isclose(x, plain).all(axis=0).mean() > 0.97
    assert preparation.features_["qc_rsd"].median() == pytest.approx(100 * 0.1 * np.log(2), rel=0.1)


def test_too_few_qcs_correct_nothing_and_say_so():
    raw, is_qc, groups = steady_run(4)
    raw = raw * 2 ** np.outer(np.arange(40) / 200, np.linspace(-1, 1, 400))
    preparation = hd.Preparation()
    x = preparation.fit_transform(raw, groups, qc=is_qc, order=np.arange(40))
    np.testing.assert_allclose(x, hd.Preparation().fit_transform(raw[~is_qc], groups[~is_qc]))
    assert any("4 QCs are too few" in note.message for note in preparation.notes_)


@pytest.mark.parametrize("kind", ["none", "log2", "ct", "m-values"])
def test_a_drift_is_removed_on_each_scale(kind):
    values, drifts = np.array([[0.2, 0.7]]), np.array([[1.0, -0.5]])
    lowered = KINDS[kind].lowered(values, drifts)
    np.testing.assert_allclose(KINDS[kind].logs(lowered), KINDS[kind].logs(values) - drifts)


def test_the_blanks_of_a_vendors_file_are_used_once_named(tmp_path):
    raw = steady_run(8)[0][:9].T
    raw[10:, -1] /= 100
    rows = [
        ["", "", "Class", *"AAAABBBB", "Blank"],
        ["", "", "File type", *["Sample"] * 8, "Blank"],
        ["Alignment ID", "Average Mz", "MS/MS spectrum", *(f"s{i}" for i in range(9))],
        *([f"P{i}", 150.25, "70.1:5", *row] for i, row in enumerate(raw)),
    ]
    pd.DataFrame(rows).to_csv(tmp_path / "Area.txt", sep="\t", header=False, index=False)
    settings = {"matrix": tmp_path / "Area.txt", "blank": "Blank", "no_features": True}
    features = hdmc.read_table(hdmc.analyze(settings, out=tmp_path / "r", direct=True), "features")
    assert features.query("~kept")["feature"].tolist() == [f"P{i}" for i in range(10)]


def test_qcs_without_a_group_are_set_aside_without_a_warning(tmp_path):
    sheet = pd.read_csv(CASES / "background-in-blanks/samples.csv")
    sheet["type"] = sheet["group"].where(sheet["group"].isin(["QC", "Blank"]), "sample")
    sheet["group"] = sheet["group"].where(sheet["type"] == "sample")
    sheet.to_csv(tmp_path / "sheet.csv", index=False)
    case, warnings = run("background-in-blanks", tmp_path, samples=tmp_path / "sheet.csv")
    assert "--blank type=Blank" in set(warnings["remedy"]) and len(case.table("samples")) == 24
    assert "samples-left-out" not in set(warnings["code"])
