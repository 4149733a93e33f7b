"""Variation that nobody stated. The expected counts are limma's or sva's, within a few."""

import json

import numpy as np
import pandas as pd
import pytest

import hdmc
import hdmc_core as hd
from hdmc.tasks.followup.verify import recomputed_differences
from tests.support import one, shared, study_settings, write_study
from tests.tasks.cases import CASES, Case

CELLS = {"group": "disease", "subject": "donor"}


def test_subjects_are_named_when_only_features_rest_on_them(tmp_path):
    case = Case("file-repeats-not-named", tmp_path, "matrix.csv")
    assert "65% of the significant features are lost (add --subject tumour)" in case.headline
    followed = Case("file-repeats-not-named", tmp_path, "matrix.csv", subject="tumour")
    assert len(followed.found()) == 25 and not followed.warnings


def test_a_crossed_column_of_two_levels_is_a_factor_and_the_verdict_stands(tmp_path):
    case = Case("file-factor-taken-for-subject", tmp_path, "matrix.csv", group="celltype")
    assert "add --factor genotype" in case.warnings and "--subject" not in case.notes
    assert "not shown" not in case.headline


def test_a_noisy_library_weighs_less(tmp_path):
    case = Case("one-noisy-library", tmp_path, "counts.tsv.gz")
    weights = case.table("sample_quality").set_index("sample")["weight"]
    assert weights.pop("S7") < 0.1 and (weights == 1).all()
    true, false = case.counts()
    assert case.p_value < 0.01 and true >= 220 and false <= 13
    assert not recomputed_differences(case.run)

    x, groups = case.table("matrix").T, case.table("samples")["group"].to_numpy()
    summary, plain = (hd.summarize(x, groups, weights=wish) for wish in ("auto", "none"))
    np.testing.assert_allclose(
        hd.feature_effects(summary, x)["p_value"], case.table("feature_effects")["p_value"]
    )
    closed = [hd.pairwise(own).query("scheme == 'closed_form'") for own in (summary, plain)]
    pd.testing.assert_frame_equal(*closed)


def test_sums_of_a_few_cells_weigh_less(tmp_path):
    true, false = Case("donor-with-few-cells", tmp_path, "cells.h5ad", **CELLS).counts()
    assert true >= 16 and false <= 1
    without = Case("donor-with-few-cells", tmp_path, "cells.h5ad", exclude=["D04", "D07"], **CELLS)
    assert "They are kept" not in without.notes


def test_an_unrecorded_batch_is_shown_and_can_be_adjusted_for(tmp_path):
    case = Case("unrecorded-batch", tmp_path, "counts.tsv.gz")
    assert all(words in case.headline for words in ("hidden factor", "biology", "--hidden auto"))
    kinds = case.found().query("caveat == ''")["kind"]
    assert (kinds == "true").sum() >= 50 and (kinds != "true").sum() <= 1  # 1 given the true batch
    assert (case.run / "figures/hidden_factors.svg").exists()
    batch = pd.factorize(pd.read_csv(CASES / "unrecorded-batch/truth.csv").iloc[:, -1])[0]
    assert abs(np.corrcoef(case.table("hidden_factors")["score"], batch)[0, 1]) > 0.99

    adjusted = Case("unrecorded-batch", tmp_path, "counts.tsv.gz", hidden="auto")
    true, false = adjusted.counts()
    assert true >= 56 and false <= 1 and "adjusted for 1 hidden factor" in adjusted.headline
    assert "hidden-factor" not in set(adjusted.table("notes")["code"])
    assert not recomputed_differences(adjusted.run)


def test_older_rules_adjust_for_the_factor_as_it_was_estimated(tmp_path):
    case = Case("unrecorded-batch", tmp_path, "counts.tsv.gz", hidden="auto", schemes="v3")
    assert case.table("hidden_factors")["score"].nunique() == 24
    assert not recomputed_differences(case.run)


def test_two_swapped_labels_are_not_taken_for_a_batch_that_holds_the_effect(tmp_path):
    matrix, sheet = write_study(tmp_path, sizes=(12, 12), p=600, shift=1.5)
    sheet.loc[[0, 23], "group"] = ["B", "A"]
    sheet.to_csv(tmp_path / "samples.csv", index=False)
    settings = study_settings(tmp_path) | {"resamples": 99, "feature_resamples": 19, "direct": True}
    plain = hdmc.load(hdmc.analyze(settings, out=tmp_path / "plain"))
    assert "hidden-factor" not in set(plain.table("notes")["code"])
    adjusted = hdmc.load(hdmc.analyze(settings, out=tmp_path / "adjusted", hidden="auto"))
    assert (adjusted.features()["q_value"] <= 0.05).sum() > len(matrix) / 4


def test_the_response_of_monocytes_is_neither_blamed_nor_removed(tmp_path):
    folder = shared("pathways/mtb-monocyte")
    settings = {"matrix": folder / "matrix.csv.gz", "samples": folder / "samples.csv"}
    settings |= {"group": "group", "subject": "donor", "hidden": "auto", "feature_resamples": 19}
    run = hdmc.analyze(settings, out=tmp_path / "run", direct=True, resamples=99)
    listed = hdmc.read_table(run, "feature_effects").query("q_value <= 0.05 and caveat == ''")
    markers = json.loads((folder / "truth.json").read_text())["markers"]
    assert set(markers) <= set(listed["feature"]) and len(listed) > 6500  # limma lists 7,005
    assert "cannot be told from the effect itself" in (run / "report.html").read_text()


@pytest.mark.parametrize(
    ("name", "matrix", "settings", "words"),
    [
        ("combat-corrected", "corrected.tsv.gz", {}, "batch-corrected already"),
        ("cell-composition", "cells.h5ad", CELLS, "mix of cell types"),
        ("covariate-missing-code", "expression.tsv.gz", {"covariate": "age"}, "age holds -999"),
        (
            "censored-time-as-trend",
            "expression.tsv.gz",
            {"group": None, "trend": "os_months"},
            "censored",
        ),
        (
            "groups-from-clustering",
            "expression.tsv.gz",
            {"group": "kmeans_cluster"},
            "named as clusters",
        ),
    ],
)
def test_the_finding_says_what_would_mislead_and_nothing_more(
    tmp_path, name, matrix, settings, words
):
    headline = Case(name, tmp_path, matrix, **settings).headline
    assert words in headline and "hidden factor" not in headline


def test_true_ages_draw_no_caution(tmp_path):
    settings = {"samples": "samples_true_ages.csv", "covariate": "age"}
    case = Case("covariate-missing-code", tmp_path, "expression.tsv.gz", **settings)
    assert case.counts() == (20, 0) and not case.table("notes")["headline"].any()


@pytest.mark.parametrize("sheet", ["samples.csv", "samples_subject_slip.csv"])
def test_a_slip_of_case_gives_what_the_clean_sheet_gives(tmp_path, sheet):
    design = {"group": "arm", "factor": "visit", "subject": "patient"}
    case = Case("case-slip-in-factor", tmp_path, "expression.tsv", samples=sheet, **design)
    assert "12 subjects" in case.headline and "--keep-case" in case.warnings
    assert one(case.table("terms"), term="arm:visit", primary=True).effect_size == pytest.approx(
        1.86, abs=0.01
    )
