"""Files that R wrote: see files/make.R."""

import gzip

import numpy as np
import pytest

from hdmc import InputError
from hdmc.readers.detect import open_grid
from tests.readers.containers.example import CASE, FILES, SHEET, TABLE, assert_is_the_table


@pytest.mark.parametrize("name", ["matrix", "ascii", "turned", "frame", "data_table", "subset"])
def test_matrices_and_data_frames(read, name):
    assert_is_the_table(read(FILES / f"{name}.rds", SHEET, group="group"))


@pytest.mark.parametrize("name", ["dgelist", "se", "dds", "eset", "phyloseq"])
def test_bioconductor_objects_bring_their_samples_and_symbols(read, name):
    found = read(FILES / f"{name}.rds")
    assert_is_the_table(found)
    assert found.features["symbol"].tolist() == ["AAA", "BBB", "CCC"]
    assert not {"sizeFactor", "lib.size"} & set(found.samples)


def test_another_assay_can_be_chosen(read):
    np.testing.assert_allclose(read(FILES / "se.rds", layer="logs").raw, np.log2(TABLE))


def test_compact_vectors_and_times_are_as_in_rs_own_csv(tmp_path):
    stored, written = (open_grid(FILES / f"compact.{end}", tmp_path) for end in ("rds", "csv"))
    assert [row.cells for row in stored.rows()] == [row.cells for row in written.rows()]


def test_a_file_gzipped_again(read):
    assert_is_the_table(read(gzip.compress((FILES / "matrix.rds").read_bytes()), SHEET))


def test_one_rda_gives_the_matrix_and_the_sheet(read):
    found = read(FILES / "both.rda", FILES / "both.rda", group="group")
    assert_is_the_table(found)
    assert "Read the object 'counts'" in found.notes


def test_cells_are_as_r_prints_them(tmp_path):
    assert [row.cells for row in open_grid(FILES / "both.rda", tmp_path).rows()] == [
        ["", "group", "day", "treated", "dose", "site"],
        ["b2", "B", "2020-01-31", "TRUE", "0.5", "Zürich"],
        ["b1", "B", "", "", "2", "Zürich"],
        ["a2", "A", "2021-02-01", "FALSE", "", ""],
        ["a1", "A", "2021-03-01", "TRUE", "1000000", "Oslo"],
    ]


@pytest.mark.parametrize("kind", ["integer", "double"])
def test_na_is_missing(read, kind):
    expected = TABLE.astype(float)
    expected.loc["g2", "a1"] = np.nan
    np.testing.assert_array_equal(read(FILES / f"gap_{kind}.rds", SHEET).raw, expected)


def test_one_of_two_matrices_must_be_named(read):
    with pytest.raises(InputError, match=r"'abundance' \(a matrix\), 'counts'.*--worksheet"):
        read(FILES / "list.rds", SHEET)
    assert_is_the_table(read(FILES / "list.rds", SHEET, worksheet="counts"))


@pytest.mark.parametrize(
    ("path", "message"),
    [
        (FILES / "deseq.rds", r"class DESeqDataSet.*counts\(x\)"),
        (CASE / "counts.rds", "R matrix has no row or column names.*colnames"),
        (CASE / "counts.rda", "R matrix has no row or column names.*colnames"),
    ],
)
def test_what_is_not_read_is_named(read, path, message):
    with pytest.raises(InputError, match=message):
        read(path, CASE / "samples.csv")


def test_a_file_cut_anywhere_is_refused(tmp_path):
    whole = (FILES / "frame.rds").read_bytes()
    for length in range(6, len(whole)):
        (tmp_path / "cut").write_bytes(whole[:length])
        with pytest.raises(InputError, match="R file is damaged"):
            open_grid(tmp_path / "cut", tmp_path)
