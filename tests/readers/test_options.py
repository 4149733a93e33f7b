"""Options for reading and preparing: each changes the result, from the command line."""

import h5py
import numpy as np
import pandas as pd
import pytest

import hdmc

IDS = ["a1", "a2", "a3", "b1", "b2", "b3"]
TABLE = pd.DataFrame(
    [[1.5, 2.5, 4.0, 3.5, 7.0, 5.5], [2.0, 0.5, 1.0, 6.5, 3.0, 4.5], [3.5, 1, 2, 2.5, 0.5, 6]],
    ["g1", "g2", "g3"],
    IDS,
)
SHEET = pd.DataFrame({"sample": IDS, "group": list("AAABBB")})


@pytest.fixture
def run(cli, tmp_path):
    """Run on the file `matrix`, and return a function that reads the run's tables."""
    SHEET.to_csv(tmp_path / "sheet.csv", index=False)

    def invoke(*options):
        result = cli(
            *("run", "matrix", "--samples", "sheet.csv", "--group", "group", "--out", "run"),
            *("--direct", "--overwrite", "--resamples", 0, "--no-features", *options),
        )
        assert result.status == 0, result.err
        return lambda name: hdmc.read_table(tmp_path / "run", name)

    return invoke


def values(tables):
    return tables("matrix")[IDS].to_numpy()


def test_worksheet_overrides_the_largest(run, tmp_path):
    with (tmp_path / "matrix").open("wb") as file, pd.ExcelWriter(file, "openpyxl") as book:
        TABLE.to_excel(book, sheet_name="Large")
        TABLE[1:].to_excel(book, sheet_name="Small")
    np.testing.assert_array_equal(values(run()), TABLE)
    np.testing.assert_array_equal(values(run("--worksheet", "Small")), TABLE[1:])


def test_layer_is_read_in_place_of_x(run, tmp_path):
    with h5py.File(tmp_path / "matrix", "w") as file:
        file["X"], file["layers/halved"] = TABLE.T.to_numpy(), TABLE.T.to_numpy() / 2
        for name, ids in (("obs", TABLE.columns), ("var", TABLE.index)):
            file[f"{name}/_index"] = list(ids)
            file[name].attrs.update({"_index": "_index", "column-order": []})
    np.testing.assert_array_equal(values(run()), TABLE)
    np.testing.assert_array_equal(values(run("--layer", "halved")), TABLE / 2)


def test_encoding_names_a_code_page(run, tmp_path):
    names = ["基因", "对照", "蛋白"]
    TABLE.set_axis(names).to_csv(tmp_path / "matrix", encoding="gbk")
    assert run("--encoding", "gbk")("features")["feature"].tolist() == names


def test_delimiter_names_a_separator_that_is_never_guessed(run, cli, tmp_path):
    TABLE.to_csv(tmp_path / "matrix", sep="~")
    SHEET.to_csv(tmp_path / "sheet.csv", index=False)
    assert cli("check", "matrix", "--samples", "sheet.csv", "--group", "group").status == 2
    np.testing.assert_array_equal(values(run("--delimiter", "~")), TABLE)


@pytest.mark.parametrize(("rule", "filled"), [("median", 4.0), ("minimum", 2.5)])
def test_impute_chooses_what_fills_a_gap(run, tmp_path, rule, filled):
    gappy = TABLE.copy()
    gappy.loc["g1", "a1"] = np.nan
    gappy.to_csv(tmp_path / "matrix")
    np.testing.assert_array_equal(values(run("--impute", rule)), gappy.fillna(filled))


@pytest.mark.parametrize(("least", "kept"), [(5, 4), (6, 3), (40, 3), (41, 2)])
def test_min_count_must_be_reached_in_two_samples(run, tmp_path, least, kept):
    counts = [
        [100, 150, 120, 300, 210, 180],
        [90, 60, 75, 50, 85, 99],
        [40, 12, 20, 55, 31, 9],
        [0, 1, 5, 2, 70, 0],
    ]
    pd.DataFrame(counts, ["g1", "g2", "g3", "g4"], IDS).to_csv(tmp_path / "matrix")
    features = run("--transform", "counts", "--depth", "ignore", "--min-count", least)("features")
    assert features["kept"].tolist() == [True] * kept + [False] * (4 - kept)


@pytest.mark.parametrize(("column", "groups"), [("sample", "AAABBB"), ("tube", "BBBAAA")])
def test_id_column_decides_between_two_that_match(run, tmp_path, column, groups):
    TABLE.to_csv(tmp_path / "matrix")
    SHEET.assign(tube=IDS[::-1]).to_csv(tmp_path / "sheet.csv", index=False)
    samples = run("--id-column", column)("samples").set_index("sample")
    assert "".join(samples.loc[IDS, "group"]) == groups
