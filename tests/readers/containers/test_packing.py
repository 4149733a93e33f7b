"""Compression, workbooks and Parquet parts, and the limits on their sizes."""

import bz2
import gzip
import io
import lzma
import pickle
import tarfile
import zipfile

import h5py
import openpyxl
import pandas as pd
import pytest

from hdmc import InputError
from hdmc.readers.detect import open_grid
from hdmc.readers.grids import decoding, packing, workbook
from tests.readers.containers.example import FILES, SHEET, TABLE, assert_is_the_table

CSV = TABLE.to_csv().encode()


def zipped(content, names=("folder/table.csv", "__MACOSX/folder/._table.csv")):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name in names:
            archive.writestr(name, content)
    return buffer.getvalue()


def written(write):
    write(buffer := io.BytesIO())
    return buffer.getvalue()


def xlsx(other_sheet=(), **cells):
    book = openpyxl.Workbook()
    for row in [["gene", *TABLE], *TABLE.itertuples()]:
        book.active.append([None, *row])
    for place, value in cells.items():
        book.active[place] = value
    other = book.create_sheet("Other")
    for place in other_sheet:
        other[place] = "x"
    return written(book.save)


PACKERS = {"zip": zipped, "bzip2": lambda data: bz2.compress(data, 1), "xz": lzma.compress}


@pytest.mark.parametrize("name", PACKERS)
def test_packed_text_and_workbooks(read, name):
    pack = PACKERS[name]
    assert_is_the_table(read(pack(CSV), pack(SHEET.encode())))
    assert_is_the_table(read(pack(xlsx()), SHEET))
    with pytest.raises(InputError, match=f"{name} data is damaged or cut short"):
        read(pack(CSV)[:-12], SHEET)


def test_xls(read, tmp_path):
    assert_is_the_table(read(FILES / "table.xls", SHEET))
    grid = open_grid(FILES / "table.xls", tmp_path, worksheet="Samples")
    assert grid.head[1].cells == ["101", "2020-01-31", "True", "#REF!"]


def test_a_far_cell_on_another_worksheet_is_harmless(read):
    assert_is_the_table(read(xlsx(["A1", "XFD1048576"]), SHEET))


def test_a_long_worksheet_is_streamed(read, monkeypatch):
    monkeypatch.setattr(workbook, "HEAD_CELLS", 7)
    assert_is_the_table(read(xlsx(["A1"]), SHEET))
    with pytest.raises(InputError, match="line 9: 'note' stands to the left"):
        read(xlsx(A9="note"), SHEET)


def test_parquet_parts_in_order_with_binary_ids(read, tmp_path):
    (folder := tmp_path / "parts").mkdir()
    (folder / "_SUCCESS").touch()
    table = TABLE.set_axis(pd.Index([b"g1", b"g2", b"g3"], name="gene")).reset_index()
    for row, number in enumerate([1, 2, 10]):
        table[row : row + 1].to_parquet(folder / f"part.{number}.parquet", index=False)
    assert_is_the_table(read(folder, SHEET))
    table.drop(columns="a1").to_parquet(folder / "part.11.parquet", index=False)
    with pytest.raises(InputError, match=r"part\.11\.parquet: its columns differ"):
        read(folder, SHEET)


def write_tar(file):
    with tarfile.open(fileobj=file, mode="w:gz") as archive:
        archive.addfile(tarfile.TarInfo("table.csv"))


def write_cell_ranger(file):
    with h5py.File(file, "w") as root:
        root["matrix/barcodes"] = [b"AAAC-1"]


NAMED = {
    "zip archive of 2 files": zipped(CSV, ["a.csv", "b.csv"]),
    "OpenDocument": zipped(b"", ["mimetype", "content.xml"]),
    "tar archive": written(write_tar),
    "HDF5 inside gzip": gzip.compress(written(write_cell_ranger)),
    "Parquet inside gzip": gzip.compress(TABLE.to_parquet()),
    "Feather": written(TABLE.to_feather),
    "pickle": pickle.dumps(TABLE),
    "web page": b"<!DOCTYPE html>\n<html>",
}


@pytest.mark.parametrize("name", NAMED)
def test_formats_that_are_not_read_are_named(read, name):
    with pytest.raises(InputError, match=f"matrix: this is .*{name}"):
        read(NAMED[name], SHEET)


def test_a_table_may_start_like_a_container(read):
    for name in ("BZh9", "PAR1", "RDX2"):
        assert_is_the_table(read(name.encode() + CSV, SHEET))


LIMITS = {
    "line 5: longer than": (decoding, "MAX_LINE_BYTES", 5000, CSV + b"1," * 5000),
    "lines are empty": (decoding, "MAX_EMPTY_LINES", 5000, CSV + b"\r\n" * 9000),
    "unpacks to more": (
        packing,
        "ALWAYS_UNPACKED_BYTES",
        1,
        bz2.compress(CSV + b"g,1,2,3,4\n" * 50_000),
    ),
    "more than 19 cells": (workbook, "MAX_CELLS", 19, xlsx()),
    "spans 5 rows by 25 columns": (workbook, "MAX_CELLS", 100, xlsx(Z9=1)),
    "workbook unpacks to": (workbook, "MAX_BYTES", 10_000, xlsx()),
}


@pytest.mark.parametrize("message", LIMITS)
def test_limits(read, monkeypatch, message):
    module, name, limit, content = LIMITS[message]
    monkeypatch.setattr(module, name, limit)
    with pytest.raises(InputError, match=f"{message}.*limit"):
        read(content, SHEET)
