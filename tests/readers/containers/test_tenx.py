"""Folders of 10x Matrix Market, written by SciPy."""

import gzip
import shutil

import numpy as np
import pandas as pd
import pytest
from scipy import io, sparse

from hdmc import InputError
from tests.readers.containers.example import CASE, SHEET, TABLE, assert_is_the_table


def write_folder(folder, table, prefix="", genes="features.tsv", types=None):
    folder.mkdir(exist_ok=True)
    io.mmwrite(folder / f"{prefix}matrix.mtx", sparse.coo_array(table.to_numpy()))
    types = types or ["Gene Expression"] * len(table)
    lines = (f"{name}\tSym{name}\t{kind}\n" for name, kind in zip(table.index, types, strict=True))
    (folder / f"{prefix}{genes}").write_text("".join(lines))
    (folder / f"{prefix}barcodes.tsv.gz").write_bytes(gzip.compress("\n".join(table).encode()))
    return folder


@pytest.mark.parametrize(("prefix", "genes"), [("", "features.tsv"), ("GSE1_", "genes.tsv")])
def test_bulk_samples(read, tmp_path, prefix, genes):
    found = read(write_folder(tmp_path / "x", TABLE, prefix, genes), SHEET)
    assert_is_the_table(found)
    assert found.features["symbol"].tolist() == ["Symg1", "Symg2", "Symg3"]


def test_barcodes_as_rows(read, tmp_path):
    folder = write_folder(tmp_path / "x", TABLE)
    io.mmwrite(folder / "matrix.mtx", sparse.coo_array(TABLE.T.to_numpy()))
    assert_is_the_table(read(folder, SHEET))


@pytest.mark.parametrize("separator", ["\t", ";"])
def test_antibodies_are_not_genes(read, tmp_path, separator):
    types = ["Gene Expression", "Antibody Capture", "GENE EXPRESSION"]
    features = write_folder(tmp_path / "x", TABLE, types=types) / "features.tsv"
    features.write_text(features.read_text().replace("\t", separator))
    found = read(features.parent, SHEET)
    assert found.prepared.index.tolist() == ["g1", "g3"]


def test_cells_are_summed_by_subject(read, tmp_path):
    rng = np.random.default_rng(0)
    barcodes = ["".join(rng.choice(list("ACGT"), 16)) + "-1" for _ in range(240)]
    table = pd.DataFrame(rng.poisson(0.2, (50, 240)), [f"g{i}" for i in range(50)], barcodes)
    donors = np.array([f"d{i % 6}" for i in range(240)])
    cells = pd.DataFrame({"donor": donors, "group": np.where(donors < "d3", "A", "B")}, barcodes)
    found = read(write_folder(tmp_path / "x", table), cells[::-1], group="group", subject="donor")
    np.testing.assert_array_equal(found.raw, table.T.groupby(donors).sum().T)


def test_the_matrix_alone_asks_for_its_folder(read, tmp_path):
    with pytest.raises(InputError, match=r"Matrix Market.*Give its folder"):
        read(CASE / "matrix.mtx.gz", CASE / "samples.csv")
    (folder := tmp_path / "x").mkdir()
    shutil.copy(CASE / "matrix.mtx.gz", folder)
    with pytest.raises(InputError, match=r"features\.tsv is missing"):
        read(folder, CASE / "samples.csv")
    (folder / "features.tsv").write_text("".join(f"g{i}\n" for i in range(12)))
    (folder / "barcodes.tsv").write_text("".join(f"{g}{i}\n" for g in "AB" for i in range(1, 6)))
    found = read(folder, CASE / "samples.csv")
    np.testing.assert_array_equal(found.raw, io.mmread(CASE / "matrix.mtx.gz").toarray())


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("3 4 18\n", "", "promises 12 values, but there are 11"),
        ("3 4 18\n", "3 5 18\n", "outside the matrix"),
        ("3 4 18\n", "3 4\n", "a value is missing"),
        ("3 4 12\n", "4 4 12\n", "is 4 by 4, but features.tsv has 3 lines"),
        ("general", "symmetric", "not how a 10x matrix starts"),
    ],
)
def test_damage_is_refused(read, tmp_path, old, new, message):
    matrix = write_folder(tmp_path / "x", TABLE) / "matrix.mtx"
    matrix.write_text(matrix.read_text().replace(old, new))
    with pytest.raises(InputError, match=message):
        read(matrix.parent, SHEET)
