"""The questions that limma users ask. The expected counts are limma's, within a few."""

import numpy as np
import pandas as pd
import pytest

import hdmc
from hdmc.storage.levels import natural_order
from hdmc.tasks.followup.verify import changed_files, recomputed_differences
from tests.support import one
from tests.tasks.cases import CASES, Case


def page(case):
    return (case.run / "report.html").read_text()


def test_eight_groups_are_counted_by_one_test(tmp_path):
    case = Case("eight-groups-union", tmp_path, "counts.tsv.gz", resamples=19)
    true, other = case.counts("feature_tests")
    assert true == 140 and other <= 11
    assert f"{true + other} features are significant over all groups" in page(case)
    assert (case.run / "figures" / "patterns-group.svg").exists()


def test_more_than_twofold_and_surely_less(tmp_path):
    case = Case("fold-change-threshold", tmp_path, "expression.tsv.gz", min_fold=2)
    assert case.counts(column="fold_q_value") == (46, 0)
    within = case.found(column="equivalence_q_value")["kind"].value_counts().to_dict()
    assert within == pytest.approx({"null": 297, "null_small": 68}, abs=2)
    volcano = (case.run / "figures" / "volcano-treated-vs-control.svg").read_text()
    assert f"{sum(within.values())} within" in volcano and "taken to be log2" in case.notes


def test_a_line_that_misses_a_curve_names_the_flag_that_finds_it(tmp_path):
    design = {"group": None, "trend": "age"}
    line = Case("curved-trend", tmp_path, "expression.tsv.gz", **design)
    assert "misses 60 features" in line.headline and "--spline 3" in line.headline
    curve = Case("curved-trend", tmp_path, "expression.tsv.gz", **design, spline=3)
    assert curve.counts("feature_tests") == (60, 1) and not curve.warnings
    assert recomputed_differences(curve.run) == []


def test_ratios_against_zero(tmp_path):
    case = Case("ratios-against-zero", tmp_path, "log2_ratios.tsv", against_zero=True)
    assert case.counts("feature_tests") == case.counts("term_effects") == (30, 4)
    assert case.headline.startswith("The features differ from zero")
    assert recomputed_differences(case.run) == []


@pytest.mark.parametrize(
    ("sheet", "column", "order"),
    [("samples.csv", "genotype", "WT,KO"), ("samples_days.csv", "day", "Day2,Day10")],
)
def test_the_reference_is_sorted_until_the_noted_flag_is_given(tmp_path, sheet, column, order):
    settings, higher = {"samples": sheet, "group": column}, order.split(",")[1]
    for levels, sign in (((), -1), (f"{column}={order}", 1)):
        case = Case("reference-by-alphabet", tmp_path, "counts.tsv", levels=levels, **settings)
        assert (f"--levels {column}={order}" in case.notes) == (not levels)
        assert case.found()["difference"].median() == pytest.approx(2 * sign, abs=0.2)
        assert f"20 are higher in {higher}" in page(case)
    predicted = hdmc.predict(case.run, CASES / case.name / "counts.tsv")["predicted"]
    assert predicted.tolist() == case.table("samples")["group"].tolist()
    assert recomputed_differences(case.run) == []


def test_natural_order():
    assert natural_order(["post", "pre"]) == ["pre", "post"]
    assert natural_order(["10", "-1", "0.5", "2"]) == ["-1", "0.5", "2", "10"]
    assert natural_order(["d-10", "b", "d-2", "Wild type"]) == ["Wild type", "b", "d-2", "d-10"]


def test_cell_types_are_analysed_apart_and_their_mix_is_tested(tmp_path):
    design = {"group": "disease", "subject": "donor", "by": "cell_type"}
    case = Case("cell-composition", tmp_path, "cells.h5ad", **design)
    levels = case.table("by_levels")
    assert set(levels["level"]) == {"monocyte", "T cell"} and levels["p_value"].min() > 0.2
    assert one(hdmc.read_table(case.run / "cell_mix", "global"), primary=True).p_value < 0.01
    assert "monocyte: higher in sick" in page(case)


def test_each_level_is_the_run_that_where_makes_and_a_small_one_is_skipped(tmp_path):
    sheet = pd.read_csv(CASES / "one-tissue" / "samples.csv")
    sheet.loc[sheet.index[sheet["tissue"] == "gut"][:2], "tissue"] = "../<b>skin"
    sheet.to_csv(path := tmp_path / "sheet.csv", index=False)
    case = Case("one-tissue", tmp_path / "by", "matrix.csv", samples=path, by="tissue")
    liver = Case("one-tissue", tmp_path / "one", "matrix.csv", samples=path, where="tissue=liver")
    pd.testing.assert_frame_equal(
        hdmc.read_table(case.run / "by" / "liver", "feature_effects"),
        liver.table("feature_effects"),
    )
    levels = case.table("by_levels").set_index("level")
    assert levels.loc["liver", "p_adjusted"] == pytest.approx(3 * liver.p_value)
    assert "only one sample" in levels.loc["../<b>skin", "skipped"]
    assert "in 1 of 3 levels of tissue" in case.headline and "<b>" not in page(case)
    assert changed_files(case.run) == recomputed_differences(case.run) == []
    (case.run / "by" / "lung" / "report.html").write_text("")
    assert changed_files(case.run) == ["changed: by/lung/report.html"]


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--spline 3", "--spline is for a curve along --trend"),
        ("--against-zero", "give --by group"),
        ("--against-zero --factor tissue", "leave out --factor"),
        ("--min-fold 2 --no-features", "Leave out --no-features"),
        ("--min-fold 0.5", "greater than 1"),
        ("--levels tissue=liver", "columns of --group and --factor"),
        ("--levels group=WT", "--levels names 'WT'"),
        ("--by group", "no other role"),
        ("--by tissue --control WT", "No level can be analysed"),
    ],
)
def test_check_refuses_what_cannot_be_supported(cli, flags, words):
    folder = CASES / "one-tissue"
    given = [folder / "matrix.csv", "--samples", folder / "samples.csv", "--group", "group"]
    result = cli("check", *given, *flags.split())
    assert result.status == 2 and words in " ".join(result.err.split())


def test_a_fold_along_a_trend_is_per_unit(tmp_path):
    age = np.linspace(20, 80, 16)
    logs = np.random.default_rng(0).normal(10, 0.1, (60, 16))
    logs[:10] += 3 * (age - 20) / 60  # eightfold over the range
    matrix = pd.DataFrame(logs).rename(index="g{}".format, columns="s{}".format)
    given = {"matrix": matrix, "samples": pd.DataFrame({"age": age}, matrix.columns)}

    def text(fold):
        out = tmp_path / str(fold)
        hdmc.analyze(given, trend="age", min_fold=fold, resamples=19, out=out, direct=True)
        return " ".join((out / "report.html").read_text().split())

    report = text(2)
    assert "0 features change by more than 2-fold per unit of age" in report
    assert "is 1.15e+18-fold over its range" in report and "give --min-fold 1.011619" in report
    assert "2-fold change (for slopes, per unit of age)" in report
    assert "10 features change by more than" in text(1.011619)
