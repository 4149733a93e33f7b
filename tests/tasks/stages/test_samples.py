"""Joining samples to their labels."""

import numpy as np
import pandas as pd
import pytest

from hdmc import InputError


def matrix(ids):
    return pd.DataFrame(
        np.random.default_rng(0).standard_normal((5, len(ids))), list("vwxyz"), list(ids)
    )


def sheet(ids, groups, **columns):
    return pd.DataFrame({"group": list(groups), **columns}, pd.Index(list(ids), name="id"))


@pytest.mark.parametrize(
    ("ours", "theirs", "how"),
    [
        ("X1.a X2.a X3.b X4.b", "1-a 2-a 3-b 4-b", "as R rewrites"),
        ("1-a 2-a 3-b 4-b", "X1.a X2.a X3.b X4.b", "as R rewrites"),
        (r"/x/p.sorted.bam q_Aligned.out.bam D:\r.raw s/quant.sf", "p q r s", "without folders"),
        ("P Q R S", "p q r s", "letter case"),
    ],
)
def test_other_spellings_match_and_are_recorded(read, ours, theirs, how):
    found = read(matrix(ours.split()), sheet(theirs.split()[::-1], "BBAA"))
    assert found.groups == dict(zip(ours.split(), "AABB", strict=True))
    assert how in found.notes


def test_a_spelling_that_is_not_one_to_one_matches_nothing(read):
    found = read(matrix(["a/x.bam", "b/x.bam", *"pqrs"]), sheet("xpqrs", "AAABB"))
    assert set(found.groups) == set("pqrs")
    assert "'a/x.bam'" in found.warnings


def test_the_id_column_is_the_one_that_matches(read):
    table = sheet("wxyz", "AABB", SampleID=list("1234"), other=list("srqp"))
    assert read(matrix("pqrs"), table, group="group").groups == dict(
        zip("pqrs", "BBAA", strict=True)
    )
    table = sheet("wxyz", "AABB", one=list("pqrs"), other=list("srqp"))
    with pytest.raises(InputError, match="--id-column"):
        read(matrix("pqrs"), table, group="group")


def test_unlisted_unlabelled_and_spare_samples_are_named(read):
    found = read(matrix("pqrstuv"), sheet("pqrsuvz", ["A", "A", "B", "B", "", "NA", "B"]))
    assert list(found.groups) == list("pqrs")
    for words in (
        "does not list them: 't'",
        "no 'group': 'u', 'v'",
        "--keep-na",
        "not in the matrix: 'z'",
    ):
        assert words in found.warnings


@pytest.mark.parametrize("choice", [{"keep_na": True}, {"groups": "NA,None"}])
def test_na_can_be_a_group(read, choice):
    found = read(matrix("pqrs"), sheet("pqrs", ["NA", "NA", "None", "None"]), **choice)
    assert set(found.groups.values()) == {"NA", "None"}


def test_an_identical_repeated_row_counts_once(read):
    assert "repeats its rows for 'p'" in read(matrix("pqrs"), sheet("ppqrs", "AAABB")).notes


@pytest.mark.parametrize(
    ("table", "settings", "message"),
    [
        (
            sheet(["s1", "s2", "s3", "s4", "s5"], "AABBB"),
            {},
            r"(?s)'s01' \(near 's1'\).*Only in the sheet: 's1'",
        ),
        (sheet(["s01", "s02", "s03", "s04", "s5"], "AABBB"), {}, r"'s05' \(near 's5'\)"),
        (
            sheet(["s01", "s01", "s02", "s03", "s04"], "ABABB"),
            {},
            "lines 2, 3: conflicting rows for the sample 's01'",
        ),
        (["A", "A", "b", "B", "B"], {}, "'B', 'b' differ only in letter case"),
        (["x y", "x y", "z", "z", "w"], {}, "'w'. Leave them out with --groups 'x y,z'"),
        ("AABBB", {"group": "tissue"}, "no column 'tissue' for --group. The columns are 'group'"),
        ("AABBB", {"control": "a"}, "the control 'a' is not one of the groups 'A', 'B'"),
        ("AABBB", {"groups": "A,C"}, "--groups names 'C'"),
        ("AABBB", {"contrast": "c: A - Z"}, "no group 'Z'"),
        ("AABBB", {"exclude": "s99"}, "names no sample or feature: 's99'"),
    ],
)
def test_refusals(read, table, settings, message):
    ids = [f"s0{i}" for i in range(1, 6)]
    with pytest.raises(InputError, match=message):
        read(
            matrix(ids),
            table if isinstance(table, pd.DataFrame) else sheet(ids, table),
            **{"group": "group", **settings},
        )


def test_replicates_are_averaged(read):
    data, table = matrix("pqrstu"), sheet("pqrstu", "AAABBB", mouse=list("112344"))
    found = read(data, table, average="mouse")
    assert found.groups == dict(zip("1234", "AABB", strict=True))
    np.testing.assert_allclose(found.prepared["4"], (data["t"] + data["u"]) / 2)
    with pytest.raises(InputError, match="'1' in 'mouse' differ in 'group'"):
        read(data, table.assign(mouse=list("123145")), average="mouse")


def test_a_covariate_must_be_complete_and_of_one_kind(read):
    for age, message in (("", "'age' is missing for 's'"), ("4O", "'4O' for 's'")):
        with pytest.raises(InputError, match=message):
            read(
                matrix("pqrstu"),
                sheet("pqrstu", "AAABBB", age=["31", "44", "50", age, "29", "61"]),
                covariate="age",
            )


def test_odd_feature_ids_are_kept_with_a_warning(read):
    found = read(
        matrix("pqrs").set_axis(["TP53", "TP53", "2-Sep", "NA", "007"]), sheet("pqrs", "AABB")
    )
    assert found.prepared.index.tolist() == ["TP53", "TP53", "2-Sep", "NA", "007"]
    assert "separate features: 'TP53'" in found.warnings
    assert "made by Excel: '2-Sep'" in found.warnings


def test_excluding_a_name_of_both_a_sample_and_a_feature_is_refused(read):
    with pytest.raises(InputError, match="both a sample and a feature: 'v'"):
        read(matrix("abcdv"), sheet("abcdv", "AABBB"), exclude=["v"], orientation="features")


@pytest.mark.parametrize("listed", ["abcde", "ABCDE"])
def test_an_excluded_sample_is_not_reported_as_absent(read, listed):
    found = read(matrix("abcde"), sheet([*listed, "q"], "AABBBB"), exclude=["e"])
    assert list(found.groups) == list("abcd")
    assert "In the sheet but not in the matrix: 'q'." in found.warnings
