"""Parquet files that are joined from parts, and slabs read in place. Arrow is the reference."""

import hashlib

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from hdmc.storage.joined import JoinedWriter, write_part
from hdmc.storage.matrix_slabs import read_columns, read_rows, read_slab, write_slab


def mixed_table(rows, seed):
    rng = np.random.default_rng(seed)
    numbers = {f"x{i}": rng.normal(size=rows) for i in range(17)}
    return pa.table({"name": rng.choice(["α", "b"], rows), "n": -np.arange(rows), **numbers})


@pytest.mark.parametrize("options", [{}, {"compression": "zstd", "use_dictionary": False}])
def test_joined_parts_read_back_as_one_table(tmp_path, options):
    tables = [mixed_table(1 + 90 * i, i) for i in range(20)]
    path = tmp_path / "whole.parquet"
    with JoinedWriter(path) as writer:
        for table in tables:
            writer.append(write_part(table, tmp_path, **options))
    assert pq.read_table(path).to_pydict() == pa.concat_tables(tables).to_pydict()
    assert pq.ParquetFile(path).read_row_group(7).to_pydict() == tables[7].to_pydict()
    assert pq.read_metadata(path).num_rows == sum(map(len, tables))
    assert writer.record().sha256 == hashlib.sha256(path.read_bytes()).hexdigest()
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize(
    "rewritten",
    [
        None,
        {"data_page_size": 5000, "compression": "none", "use_dictionary": False},
        {"data_page_version": "2.0", "compression": "none", "use_dictionary": False},
        {
            "column_encoding": {"values.list.element": "BYTE_STREAM_SPLIT"},
            "compression": "none",
            "use_dictionary": False,
        },
        {},
    ],
)
def test_slabs_are_read_however_their_pages_are_laid_out(tmp_path, rewritten):
    values, path = np.random.default_rng(0).normal(size=(600, 23)), tmp_path / "matrix.parquet"
    with JoinedWriter(path) as writer:
        for slab in np.split(values, 2):
            writer.append(write_slab(pa.table({"feature": ["f"] * 300}), slab, tmp_path))
    table = pq.read_table(path)
    assert table["values"].to_pylist() == values.tolist()
    if rewritten is not None:
        pq.write_table(table, path, row_group_size=300, **rewritten)
    columns, rows = np.array([5, 0, 22]), np.array([0, 299, 300, 599])
    np.testing.assert_array_equal(read_slab(path, 1), values[300:])
    np.testing.assert_array_equal(read_columns(path, 1, columns), values[300:, columns].T)
    np.testing.assert_array_equal(read_rows(path, rows), values[rows])
