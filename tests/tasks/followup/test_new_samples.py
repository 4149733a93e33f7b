"""A classifier taken to new samples: other cohorts, sites, rare and unknown classes, and panels."""

import numpy as np
import pandas as pd
import pytest

import hdmc
from tests.support import shared
from tests.tasks.cases import CASES, Case


def predicted(name, tmp_path, sheet=True, **settings):
    case = Case(name, tmp_path, "train.csv.gz", resamples=99, feature_resamples=19, **settings)
    given = {"samples": CASES / name / "truth.csv"} if sheet else {}
    return case, hdmc.predict(case.run, CASES / name / "new.csv.gz", **given)


def codes(table):
    return [note.code for note in table.attrs["notes"] if note.level == "warning"]


def test_an_offset_is_named_and_removed(tmp_path):
    case, table = predicted("cohort-shift-all-one-class", tmp_path)
    assert (table["predicted"] == table["truth"]).all() and (table["flag"] != "").all()
    assert any("offset of about 0.5" in note.message for note in table.attrs["notes"])
    one = pd.read_csv(CASES / case.name / "new.csv.gz", index_col=0).iloc[:, [5]]
    alone = hdmc.predict(case.run, one).iloc[0]
    assert alone["probability"] == pytest.approx(table["probability"][5]) and alone["flag"]


def test_the_site_is_not_learned_and_its_absence_is_told(tmp_path):
    case, table = predicted("classifier-learns-site", tmp_path, block="site")
    error = (table["predicted"] != table["truth"]).mean()
    stated = 1 - case.table("classifier_performance")["sensitivity"].mean()
    assert error <= 12 / 40 and stated >= error - 0.05
    assert case.table("signature")["feature"].str.startswith("true").mean() > 0.3
    assert "unreliable-classifier" not in codes(table)
    assert "unreliable-classifier" in codes(
        hdmc.predict(case.run, CASES / case.name / "new.csv.gz")
    )


def test_a_rare_class_is_not_given_up(tmp_path):
    _, table = predicted("rare-class-missed", tmp_path)
    missed = (table["predicted"] != table["truth"]).groupby(table["truth"]).sum()
    assert missed["responder"] <= 12 and missed.sum() <= 15


def test_an_unknown_class_is_flagged_in_the_saved_table_and_the_page(tmp_path, cli):
    case, table = predicted("unknown-class-unflagged", tmp_path)
    is_new = ~table["truth"].isin(case.table("samples")["group"])
    assert (table["flag"][is_new] == "unlike").all() and (table["flag"][~is_new] != "").sum() <= 2
    folder = CASES / case.name
    result = cli(
        *("predict", case.run, folder / "new.csv.gz", "--samples", folder / "truth.csv"),
        *("--out", "out.csv", "--report", "page.html"),
    )
    assert "Of 36 samples of known group, 24 are" in result.out and "Sensitivity" in result.out
    assert pd.read_csv("out.csv")["flag"].fillna("").tolist() == table["flag"].tolist()
    page = (tmp_path / "page.html").read_text()
    assert page.count("<figure") == 2 and "Confusion matrix" in page and "unlike" in page


def test_a_panel_of_the_signature_is_enough(tmp_path):
    _, table = predicted("signature-only-panel", tmp_path)
    assert (table["predicted"] == table["truth"]).all()


def test_one_file_without_a_header_and_a_panel_of_counts(tmp_path):
    folder = CASES / "one-htseq-file"
    case = Case(folder.name, tmp_path, "train.csv.gz", resamples=99, feature_resamples=19)
    table = hdmc.predict(case.run, folder / "patient7.counts.txt")
    assert table[["sample", "predicted"]].to_numpy().tolist() == [["patient7", "case"]]
    assert not codes(table)
    counts, panel = pd.read_csv(folder / "train.csv.gz", index_col=0), case.table("panel")
    references = panel.query("role == 'reference'")["feature"]
    with pytest.raises(hdmc.InputError, match=f"also holds '{references.iloc[0]}'"):
        hdmc.predict(case.run, counts.loc[panel.query("role == 'signature'")["feature"]])
    table = hdmc.predict(case.run, 3 * counts.loc[panel["feature"]], samples=folder / "samples.csv")
    assert (table["predicted"] == table["truth"]).all() and (table["flag"] != "").mean() < 0.2
    assert "validated-on-training-samples" in codes(table)


def test_a_renamed_training_sample_is_named(tmp_path):
    case, _ = predicted("signature-only-panel", tmp_path, signature_size=8)
    assert case.table("signature")["feature"].nunique() == 8
    values = pd.read_csv(CASES / case.name / "train.csv.gz", index_col=0).iloc[:, :2]
    values = values.set_axis(["copy", "fresh"], axis=1)
    values["fresh"] += np.random.default_rng(0).standard_normal(len(values))
    sheet = pd.DataFrame({"sample": ["copy", "fresh"], "group": ["case", "case"]})
    notes = hdmc.predict(case.run, values, samples=sheet).attrs["notes"]
    named = [n.samples for n in notes if getattr(n, "code", "") == "validated-on-training-samples"]
    assert named == [("copy",)]


def test_the_wrong_calls_in_another_leukaemia_cohort_are_flagged(tmp_path):
    files = {"matrix": "Leukemia_hgu95av2.gct", "samples": "Leukemia.cls"}
    settings = {key: shared(f"formats/{name}") for key, name in files.items()}
    run = hdmc.analyze(
        settings, out=tmp_path / "run", direct=True, resamples=9, feature_resamples=19
    )
    table = hdmc.predict(run, 2 ** pd.read_csv(shared("all_leukaemia/matrix.csv.gz"), index_col=0))
    assert ((table["predicted"] == "ALL") | (table["flag"] != "")).all()
