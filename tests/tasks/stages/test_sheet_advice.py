"""What is said of a sheet's columns is earned whatever they are called, and is safe to follow."""

import shlex

import numpy as np
import pandas as pd
import pytest

from hdmc.schemas.config import make_config
from hdmc.tasks.checking import dry_run
from tests.tasks.cases import CASES, Case

CODES = {"unstated-column", "confounded-batch", "already-corrected"}
MATRICES = ("expression.tsv", "matrix.csv*", "metabolites.csv")


def doubts(name, folder=None, change=None):
    """The warnings about a case's columns, once its sheet has been changed."""
    matrix = next(path for pattern in MATRICES for path in (CASES / name).glob(pattern))
    settings = {"matrix": matrix, "group": "group", "resamples": 999}
    if (sheet := CASES / name / "samples.csv").exists():
        settings["samples"] = sheet
    if change:
        settings["samples"] = folder / "samples.csv"
        change(pd.read_csv(sheet)).to_csv(settings["samples"], index=False)
    with dry_run(make_config(settings)) as (store, problem):
        assert problem is None
        return [note for note in store.notes if getattr(note, "code", "") in CODES]


def renamed(sheet):
    return sheet.set_axis([*sheet.columns[:2], "x"], axis=1)


@pytest.mark.parametrize(
    "name",
    [
        "mostly-empty-column-in-headline",
        "row-number-advised-as-covariate",
        "name-prefix-taken-for-subject",
    ],
)
def test_no_false_alarm(name):
    assert doubts(name) == []


@pytest.mark.parametrize("change", [None, renamed])
@pytest.mark.parametrize(
    ("name", "allowed"),
    [
        ("measurement-taken-for-subject", [[], ["--covariate"]]),
        ("time-taken-for-subject", [["--factor"]]),
        ("id-advised-as-covariate", [["--subject"]]),
    ],
)
def test_a_columns_role_does_not_rest_on_its_name(name, allowed, change, tmp_path):
    assert [doubt.remedy.split()[0] for doubt in doubts(name, tmp_path, change)] in allowed


@pytest.mark.parametrize(
    ("column", "labels", "is_technical"),
    [
        ("plex", ["set1", "set2"], True),
        ("TMT_mix", [1, 2], True),
        ("x", ["2024-03-01", "2024-05-17"], True),
        ("x", ["plate1", "plate2", "plate3", "plate4"], True),
        ("operator", ["Ann", "Bo"], True),
        ("dose", [0, 10], False),
        ("strain", ["B6", "db"], False),
        ("cohort", ["control", "treated"], False),
        ("tumour_site", ["colon", "rectum"], False),
    ],
)
def test_only_a_technical_column_that_follows_the_groups_qualifies_the_finding(
    column, labels, is_technical, tmp_path
):
    def change(sheet):
        return sheet.drop(columns="plex").assign(**{column: np.repeat(labels, 16 // len(labels))})

    headlines = [doubt.headline for doubt in doubts("plex-is-the-group", tmp_path, change)]
    assert sum(f"confounded with '{column}'" in text for text in headlines) == is_technical


@pytest.mark.parametrize("times", [[0, 2, 4, 8, 12, 24], [f"{h}h" for h in range(1, 7)]])
def test_times_are_a_factor_however_they_are_written(times, tmp_path):
    def change(sheet):
        return renamed(sheet).assign(x=np.array(times)[pd.factorize(sheet["time"])[0]])

    (doubt,) = doubts("time-taken-for-subject", tmp_path, change)
    assert doubt.remedy == "--factor x"


def test_an_option_that_the_sheet_cannot_take_is_no_remedy(tmp_path):
    def change(sheet):
        return sheet.assign(animal_id=sheet["animal_id"].mask(sheet.index == 8))

    (doubt,) = doubts("id-advised-as-covariate", tmp_path, change)
    assert "fill in its empty cells" in doubt.message and not doubt.remedy


# The counts of true and false features are those of each case's description.
@pytest.mark.parametrize(
    ("name", "matrix", "least_true", "most_false"),
    [
        ("time-taken-for-subject", "expression.tsv", 27, 1),
        ("id-advised-as-covariate", "expression.tsv", 33, 1),
        ("combat-corrected", "corrected.tsv.gz", 0, 0),
    ],
)
def test_the_known_answer_survives_the_advice_which_then_stops(
    name, matrix, least_true, most_false, tmp_path
):
    notes = Case(name, tmp_path, matrix).table("notes")
    option, column = shlex.split(notes["remedy"][notes["code"].isin(CODES)].item())
    followed = Case(name, tmp_path, matrix, **{option.removeprefix("--"): column})
    true, false = followed.counts()
    assert true >= least_true and false <= most_false
    assert not followed.table("notes")["code"].isin(CODES).any()


def test_a_time_given_as_a_block_is_not_then_advised_as_the_subject(tmp_path):
    assert (
        "--subject"
        not in Case("time-taken-for-subject", tmp_path, "expression.tsv", block="time").notes
    )
