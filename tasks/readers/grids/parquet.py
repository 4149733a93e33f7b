"""A Parquet file, seen as a header row over typed columns."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from hdmc.tasks.readers.grids.cells import clean
from hdmc.tasks.readers.grids.grid import Chunk, Grid, Row, Selection, columns_to_rows
from hdmc.tasks.readers.grids.spool import Spool
from hdmc_core import InputError

# A larger row group is read a few columns at a time.
MOST_CELLS = 24_000_000


def _texts(column: pa.Array | pa.ChunkedArray) -> list[str]:
    return ["" if value is None else clean(str(value)) for value in column.to_pylist()]


def _is_numeric(kind: pa.DataType) -> bool:
    return bool(pa.types.is_floating(kind) or pa.types.is_integer(kind) or pa.types.is_null(kind))


@contextmanager
def parquet_errors(path: Path) -> Iterator[None]:
    try:
        yield
    except (pa.ArrowException, OSError, UnicodeError, KeyError, TypeError) as error:
        if isinstance(error, OSError) and error.errno:
            raise
        raise InputError(f"{path}: damaged or cut-off Parquet ({error}). Write it again.") from None


def _range_index(described: list[Any], rows: int) -> tuple[list[str], range]:
    """pandas stores evenly spaced ids as a range, not a column. Its default one names nothing."""
    for index in (index for index in described if isinstance(index, dict)):
        ids = range(index["start"], index["stop"], index["step"])
        if len(ids) == rows and (index["name"] or ids != range(rows)):
            return [str(index["name"] or "")], ids
    return [], range(0)


class ParquetGrid(Grid):
    format = "Parquet"

    def __init__(self, path: Path, scratch: Path) -> None:
        super().__init__(path)
        self._scratch = scratch
        with parquet_errors(path):
            self._file = pq.ParquetFile(path, pre_buffer=False, buffer_size=1 << 16)
            self._schema = schema = self._file.schema_arrow
            if len(set(schema.names)) < len(schema.names):
                raise InputError(f"{path}: two columns have the same name. Rename one.")
            described = (schema.pandas_metadata or {}).get("index_columns", [])
            index = [name for name in described if name in schema.names]
            self._names = index + [name for name in schema.names if name not in index]
            ids, self._ids = _range_index(described, self.estimated_rows())
            self._header = Row(0, list(map(clean, ids + self._names)))
            self.head = [self._header, *self._first_rows()]
        self.complete = len(self.head) > self.estimated_rows()

    def _first_rows(self) -> list[Row]:
        columns: list[list[str]] = []
        size = max(3, min(50, 12_000 // len(self._names)))
        for start in range(0, len(self._names), 100):
            for batch in self._file.iter_batches(size, columns=self._names[start : start + 100]):
                columns += map(_texts, batch.columns)
                break
        return [self._row(line, cells) for line, cells in enumerate(zip(*columns, strict=True), 1)]

    def _row(self, line: int, cells: tuple[str, ...]) -> Row:
        return Row(line, [*map(str, self._ids[line - 1 : line]), *cells])

    def estimated_rows(self) -> int:
        return int(self._file.metadata.num_rows)

    def rows(self) -> Iterator[Row]:
        yield self._header
        line = 0
        with parquet_errors(self.path):
            for batch in self._file.iter_batches(1024, columns=self._names):
                for cells in zip(*map(_texts, batch.columns), strict=True):
                    line += 1
                    yield self._row(line, cells)

    def chunks(self, selection: Selection) -> Iterator[Chunk]:
        shift = int(bool(self._ids))
        numbers = [self._names[i - shift] for i in selection.numbers]
        typed = all(_is_numeric(self._schema.field(name).type) for name in numbers)
        if selection.skip or not typed or selection.numbers[0] < shift:
            yield from self.parse(self.rows(), selection)
            return
        ids = self._ids
        with parquet_errors(self.path):
            for group in range(self._file.num_row_groups):
                size = self._file.metadata.row_group(group).num_rows
                labels = [
                    _texts(self._file.read_row_group(group, [self._names[i - shift]]).column(0))
                    if i >= shift
                    else list(map(str, ids[:size]))
                    for i in selection.text
                ]
                text = pd.DataFrame(dict(enumerate(labels)), pd.RangeIndex(size), dtype=str)
                yield from self._row_group(group, text, numbers)
                ids = ids[size:]

    def _row_group(self, group: int, text: pd.DataFrame, numbers: list[str]) -> Iterator[Chunk]:
        size = len(text)

        def read(names: list[str]) -> list[pa.ChunkedArray]:
            return list(self._file.read_row_group(group, names).columns)

        if size * len(numbers) <= MOST_CELLS:
            columns = [column.to_numpy() for column in read(numbers)]
            # Small pieces reuse their memory; one large array would have to be paged in afresh.
            step = max(256, 1_000_000 // len(numbers))
            for rows in (slice(start, start + step) for start in range(0, size, step)):
                values = np.array([column[rows] for column in columns], dtype=float)
                yield Chunk(text[rows].reset_index(drop=True), values.T)
            return
        spool, step = Spool(self._scratch, size), max(1, MOST_CELLS // (3 * size))
        for start in range(0, len(numbers), step):
            spool.add(columns_to_rows(read(numbers[start : start + step])).T)
        for rows, values in spool.slabs():
            yield Chunk(text[rows].reset_index(drop=True), values)
