import numpy as np
import pandas as pd
import pytest

from hdmc.schemas.config import make_config
from hdmc.tasks.checking import dry_run
from hdmc.tasks.stages.sheet_effects.columns import is_technical
from tests.support import ROOT, one, study_settings, write_study

CASES = ROOT / "tests" / "cases"


def checked(folder, **settings):
    with dry_run(make_config(study_settings(folder) | settings)) as (store, problem):
        assert problem is None
        warnings = [note.message for note in store.notes if note.level == "warning"]
        return store.read("sheet_effects"), " ".join(warnings)


# The p-values are those of release 34cf093: as stated, and with --average, --block or --groups.
@pytest.mark.parametrize(
    ("case", "settings", "column", "flag", "stated", "right"),
    [
        ("repeated-samples-unflagged", {}, "mouse", "--subject mouse", 0.005, 0.61),
        ("block-with-repeats", {"block": "patient"}, "biopsy", "--subject biopsy", 0.0056, 0.22),
        ("coded-batch-as-slope", {"covariate": "batch"}, "batch", "--block batch", 0.015, 0.72),
        ("blanks-and-unknowns-as-groups", {}, "group", "--groups case,ctrl", 0.0001, 0.19),
    ],
)
def test_a_false_finding_is_overturned(case, settings, column, flag, stated, right):
    assert one(checked(CASES / case, **settings)[0], column=column)["overturns"]
    table, warnings = checked(CASES / case, verdict="distance", normalise="none", **settings)
    row = one(table, column=column)
    assert row["overturns"]
    assert row["flag"] == flag
    assert row["group_p_value"] == pytest.approx(right, abs=0.01)
    for part in (flag, f"p = {stated}", f"p = {right}"):
        assert part in warnings


def test_a_stated_design_draws_no_warning():
    table, warnings = checked(CASES / "repeated-samples-unflagged", subject="mouse")
    assert not table["overturns"].any()
    assert not warnings


def test_a_difference_in_one_tissue_is_hinted_at():
    table, warnings = checked(CASES / "one-tissue")
    assert one(table)["reveals"]
    assert "--factor tissue" in warnings


def test_a_confounded_batch_is_a_warning_and_overturns_nothing(tmp_path):
    mirror = np.repeat(["x", "y", "z"], (5, 6, 7))
    write_study(tmp_path, seqBatch=mirror, diagnosis=mirror)
    table, warnings = checked(tmp_path)
    assert set(table["relation"]) == {"confounded"}
    assert not table["overturns"].any()
    assert "confounded with 'seqBatch', so" in warnings
    assert "diagnosis" not in warnings


def test_untidy_columns_each_get_a_row(tmp_path):
    columns = {
        "empty": "",
        "mark": ["haemolysed"] * 2 + [""] * 16,
        "age": [">90", "NA", "inf", *range(30, 45)],
        "day": ["01.02.2024", "02.02.2024"] * 9,
        "reads": [f"1,{250 + i}" for i in range(18)],
        "stage": ["I", "II", "I", "II", "I"] + [""] * 13,
    }
    write_study(tmp_path, **columns)
    table, _ = checked(tmp_path)
    assert table["column"].tolist() == list(columns)
    assert one(table, column="stage")["relation"] == "mostly empty"
    assert table["p_value"].notna().tolist() == [False, False, True, True, False, False]


def test_subjects_are_found_in_the_samples_names(tmp_path):
    case = CASES / "repeated-samples-unflagged"
    sheet = pd.read_csv(case / "samples.csv", index_col=0)
    names = sheet["mouse"] + "_" + sheet["week"]
    pd.read_csv(case / "matrix.csv", index_col=0).rename(columns=names).to_csv(
        tmp_path / "matrix.csv"
    )
    sheet[["group"]].rename(index=names).to_csv(tmp_path / "samples.csv")
    table, warnings = checked(tmp_path)
    assert one(table)["group_p_value"] == pytest.approx(0.61, abs=0.01)
    assert "put it in a column" in warnings


@pytest.mark.parametrize(
    "label", ["QC", "pooledQC", "QC_pool2", "Blank", "extraction blank", "Unknown", "not collected"]
)
def test_technical_labels(label):
    assert is_technical(label)


@pytest.mark.parametrize(
    "label", ["control", "pooled donors", "negative", "unknown primary", "Liverpool", "not treated"]
)
def test_real_labels(label):
    assert not is_technical(label)
