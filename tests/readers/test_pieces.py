"""A file that is read in pieces gives what it holds, or is read again in one go."""

import numpy as np
import pandas as pd
import pytest

from hdmc.readers.grids.pieces import PieceError, SameFile
from hdmc.tasks.stages import raw_pieces
from hdmc_core import InputError

IDS = [f"s{i}" for i in range(6)]
SHEET = pd.DataFrame({"group": list("AAABBB")}, pd.Index(IDS, name="sample"))
TABLE = pd.DataFrame(
    np.random.default_rng(0).normal(size=(400, 6)).round(3),
    pd.Index([f"g{i}" for i in range(400)], name="gene"),
    IDS,
)
TEXT = TABLE.to_csv()


@pytest.fixture(autouse=True)
def in_one_go(monkeypatch):
    """Make the pieces small, and list the files that were read whole all the same."""
    monkeypatch.setattr("hdmc.readers.grids.pieces.SPAN_BYTES", 1000)
    monkeypatch.setattr("hdmc.readers.grids.parquet.PIECE_CELLS", 100)
    whole, read_whole = [], raw_pieces._in_one_go
    monkeypatch.setattr(raw_pieces, "_in_one_go", lambda s: whole.append(s) or read_whole(s))
    return whole


@pytest.mark.parametrize(
    "text",
    [
        TEXT,
        TEXT.rstrip(),
        "\ufeff" + TEXT.replace("\n", "\r\n"),
        "A title\n\n" + TEXT.replace("\ng300,", "\n\n# a remark\ng300,") + "\n\n",
        TEXT.replace("\n", "\ngroup,A,A,A,B,B,B\n", 1),
        TABLE.to_csv(sep=";", decimal=","),
        TABLE.to_csv(sep=" ", quoting=2),
    ],
    ids=["plain", "no end", "Windows", "remarks", "labels", "commas", "spaces"],
)
def test_ordinary_text_is_read_in_pieces(read, in_one_go, text):
    np.testing.assert_array_equal((found := read(text, SHEET)).raw, TABLE)
    assert list(found.raw.index) == list(TABLE.index) and not in_one_go


@pytest.mark.parametrize(
    ("content", "name"),
    [
        (TEXT.replace("g350,", "é,").encode("cp1252"), "é"),
        (TEXT.replace("\n", "\r").encode(), "g350"),
        (TEXT.encode("utf-16"), "g350"),
        (TEXT.replace("g350,", '"' + "x" * 1500 + '\ng0,1,2,3,4,5,6\ny",').encode(), "x" * 1500),
    ],
    ids=["Windows-1252", "old Mac", "UTF-16", "a cell across pieces"],
)
def test_unusual_text_is_read_in_one_go(read, in_one_go, content, name):
    np.testing.assert_array_equal((found := read(content, SHEET)).raw, TABLE)
    assert found.raw.index[350].startswith(name) and in_one_go


def test_a_bad_cell_in_a_later_piece_is_named_by_its_line(read):
    with pytest.raises(InputError, match=r"line 352 \('g350'\), column 's0'"):
        read(TEXT.replace("g350,", "g350,x"), SHEET)


@pytest.mark.parametrize("ids", [TABLE.index, pd.RangeIndex(1000, 1400, name="entrez")])
def test_row_groups_are_pieces(read, in_one_go, tmp_path, ids):
    TABLE.set_axis(ids).to_parquet(tmp_path / "m.parquet", row_group_size=7)
    np.testing.assert_array_equal((found := read(tmp_path / "m.parquet", SHEET)).raw, TABLE)
    assert list(found.raw.index) == list(map(str, ids)) and not in_one_go


def test_a_total_is_found_across_pieces(read):
    counts = (100 * TABLE.abs()).round()
    counts.loc["all"] = counts.sum()
    assert read(counts, SHEET).features["reason"]["all"] == "a total of the other rows"


def test_a_worker_refuses_another_file_at_the_same_path(tmp_path):
    (path := tmp_path / "m.csv").write_text(TEXT)
    file = SameFile.at(path)
    assert file.checked() == path
    path.write_text(TEXT + TEXT)
    with pytest.raises(PieceError):
        file.checked()
