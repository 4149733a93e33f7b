"""A Parquet file, seen as a header row over typed columns."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from hdmc.tasks.readers.cells import clean
from hdmc.tasks.readers.grid import Chunk, Grid, Row, Selection, columns_to_rows
from hdmc.tasks.readers.spool import Spool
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
            index = [
                n
                for n in (schema.pandas_metadata or {}).get("index_columns", [])
                if isinstance(n, str)
            ]
            self._names = index + [name for name in schema.names if name not in index]
            self.head = [Row(0, list(map(clean, self._names))), *self._first_rows()]
        self.complete = len(self.head) > self.estimated_rows()

    def _first_rows(self) -> list[Row]:
        columns: list[list[str]] = []
        size = max(3, min(50, 12_000 // len(self._names)))
        for start in range(0, len(self._names), 100):
            for batch in self._file.iter_batches(size, columns=self._names[start : start + 100]):
                columns += map(_texts, batch.columns)
                break
        return [Row(line, list(cells)) for line, cells in enumerate(zip(*columns, strict=True), 1)]

    def estimated_rows(self) -> int:
        return int(self._file.metadata.num_rows)

    def rows(self) -> Iterator[Row]:
        yield self.head[0]
        line = 0
        with parquet_errors(self.path):
            for batch in self._file.iter_batches(1024, columns=self._names):
                for cells in zip(*map(_texts, batch.columns), strict=True):
                    line += 1
                    yield Row(line, list(cells))

    def chunks(self, selection: Selection) -> Iterator[Chunk]:
        numbers = [self._names[i] for i in selection.numbers]
        if selection.skip or not all(
            _is_numeric(self._schema.field(name).type) for name in numbers
        ):
            yield from self.parse(self.rows(), selection)
            return
        with parquet_errors(self.path):
            for group in range(self._file.num_row_groups):
                yield from self._row_group(group, [self._names[i] for i in selection.text], numbers)

    def _row_group(self, group: int, labels: list[str], numbers: list[str]) -> Iterator[Chunk]:
        size = self._file.metadata.row_group(group).num_rows

        def read(names: list[str]) -> list[pa.ChunkedArray]:
            return list(self._file.read_row_group(group, names).columns)

        text = pd.DataFrame(
            dict(enumerate(map(_texts, read(labels)))), pd.RangeIndex(size), dtype=str
        )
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
        for rows, values in spool.blocks():
            yield Chunk(text[rows].reset_index(drop=True), values)
