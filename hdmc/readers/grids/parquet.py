"""A Parquet file or a folder of its parts, seen as a header row over typed columns."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import lru_cache, partial
from math import ceil
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from hdmc.readers.grids.cells import clean
from hdmc.readers.grids.grid import Chunk, ChunkReader, Grid, Row, Selection, columns_to_rows
from hdmc.readers.grids.packing import require_unpacked, visible_files
from hdmc.readers.grids.pieces import SameFile, in_pieces
from hdmc.readers.grids.spool import Spool
from hdmc.storage.failures import raise_if_machine_failed
from hdmc_core import InputError

# A larger row group is read a few columns at a time.
MAX_CELLS = 24_000_000
# Smaller row groups are read several to a piece.
PIECE_CELLS = 2_000_000
# As Spark, Dask, Arrow, Polars and DuckDB name parts. Other names may be those of samples.
_PART = re.compile(r"part[-._]\d+.*|data_\d+|[0-9a-f]{32}-\d+|0{4}\d{4}")


def parquet_parts(folder: Path) -> list[Path]:
    """Return the parts of one table in their order, or none if the folder is something else."""
    # Writers mark their own files, such as _SUCCESS, with an underscore.
    files = [path for path in visible_files(folder) if not path.name.startswith("_")]
    if files and all(path.is_dir() and "=" in path.name for path in files):
        raise InputError(
            f"{folder}: this table is partitioned into folders, such as '{files[0].name}'. Write "
            "it as one file: pandas.read_parquet(folder).to_parquet(file)."
        )
    parts = [path for path in files if path.suffix in (".parquet", ".parq", ".pq")]
    if not all(_PART.fullmatch(path.stem) for path in parts):
        return []
    return sorted(parts, key=lambda path: [int(n) for n in re.findall(r"\d+", path.name)])


def _text(value: Any) -> str:
    """Some writers store text as plain bytes."""
    text = value.decode(errors="backslashreplace") if isinstance(value, bytes) else str(value)
    return clean(text)


def _texts(column: pa.Array | pa.ChunkedArray) -> list[str]:
    return ["" if value is None else _text(value) for value in column.to_pylist()]


def _is_numeric(kind: pa.DataType) -> bool:
    return bool(pa.types.is_floating(kind) or pa.types.is_integer(kind) or pa.types.is_null(kind))


@contextmanager
def parquet_errors(path: Path) -> Iterator[None]:
    try:
        yield
    except (pa.ArrowException, OSError, UnicodeError, KeyError, TypeError) as error:
        raise_if_machine_failed(error)
        raise InputError(f"{path}: damaged or cut-off Parquet ({error}). Write it again.") from None


def _range_index(described: list[Any], rows: int) -> tuple[list[str], range]:
    """pandas stores evenly spaced ids as a range, not a column. Its default one names nothing."""
    for index in (index for index in described if isinstance(index, dict)):
        ids = range(index["start"], index["stop"], index["step"])
        if len(ids) == rows and (index["name"] or ids != range(rows)):
            return [str(index["name"] or "")], ids
    return [], range(0)


def _open(part: Path, footer: pq.FileMetaData | None = None) -> pq.ParquetFile:
    require_unpacked(part, "Parquet")
    with parquet_errors(part):
        return pq.ParquetFile(part, metadata=footer, pre_buffer=False, buffer_size=1 << 16)


class ParquetGrid(Grid):
    """The rows of `parts`, one after another. A lone file is its own only part."""

    format = "Parquet"

    def __init__(self, path: Path, scratch: Path, parts: list[Path]) -> None:
        super().__init__(path)
        self._scratch = scratch
        with parquet_errors(path):
            self._parts, self._first = parts, _open(parts[0])
            self._schema = schema = self._first.schema_arrow
            self._n_rows = self._count_rows()
            if len(set(schema.names)) < len(schema.names):
                raise InputError(f"{path}: two columns have the same name. Rename one.")
            described = (schema.pandas_metadata or {}).get("index_columns", [])
            index = [name for name in described if name in schema.names]
            self._names = index + [name for name in schema.names if name not in index]
            ids, self._ids = _range_index(described, self.estimated_rows())
            self._header = Row(0, list(map(clean, ids + self._names)))
            self.head = [self._header, *self._first_rows()]
        self.complete = len(self.head) > self.estimated_rows()

    def _files(self) -> Iterator[pq.ParquetFile]:
        """Open the parts in turn, as there may be more than a process can keep open."""
        yield self._first
        yield from map(_open, self._parts[1:])

    def _count_rows(self) -> int:
        count = 0
        for part, file in zip(self._parts, self._files(), strict=True):
            if file is not self._first and not file.schema_arrow.equals(self._schema):
                raise InputError(
                    f"{part}: its columns differ from those of {self._parts[0].name}. Keep only "
                    "the parts of one table in the folder."
                )
            count += file.metadata.num_rows
        return count

    def _batches(self, size: int, names: list[str]) -> Iterator[pa.RecordBatch]:
        for file in self._files():
            yield from file.iter_batches(size, columns=names)

    def _first_rows(self) -> list[Row]:
        columns: list[list[str]] = []
        size = max(3, min(50, 12_000 // len(self._names)))
        for start in range(0, len(self._names), 100):
            batches = []
            for batch in self._batches(size, self._names[start : start + 100]):
                batches.append(batch)
                if sum(map(len, batches)) >= size:
                    break
            if batches:
                columns += map(_texts, pa.Table.from_batches(batches).columns)
        return [self._row(line, cells) for line, cells in enumerate(zip(*columns, strict=True), 1)]

    def _row(self, line: int, cells: tuple[str, ...]) -> Row:
        return Row(line, [*map(str, self._ids[line - 1 : line]), *cells])

    def estimated_rows(self) -> int:
        return self._n_rows

    def rows(self) -> Iterator[Row]:
        yield self._header
        line = 0
        with parquet_errors(self.path):
            for batch in self._batches(1024, self._names):
                for cells in zip(*map(_texts, batch.columns), strict=True):
                    line += 1
                    yield self._row(line, cells)

    def _columns(self, selection: Selection) -> "_Columns | None":
        """The selection by name, or None if its numbers have to be parsed as text."""
        names = [None] * bool(self._ids) + self._names
        numbers = [name for i in selection.numbers if (name := names[i]) is not None]
        typed = all(_is_numeric(self._schema.field(name).type) for name in numbers)
        if selection.skip or not typed or len(numbers) < len(selection.numbers):
            return None
        return _Columns([names[i] for i in selection.text], numbers, self._scratch)

    def _row_groups(self) -> Iterator[tuple[Path, pq.ParquetFile, int, range]]:
        """Each row group's part, opened and not, its number, and its ids if they are a range."""
        ids = self._ids
        for part, file in zip(self._parts, self._files(), strict=True):
            for group in range(file.num_row_groups):
                size = file.metadata.row_group(group).num_rows
                yield part, file, group, ids[:size]
                ids = ids[size:]

    def chunks(self, selection: Selection) -> Iterator[Chunk]:
        if (columns := self._columns(selection)) is None:
            yield from self.parse(self.rows(), selection)
            return
        with parquet_errors(self.path):
            for _, file, group, ids in self._row_groups():
                yield from columns.read(file, group, ids, threads=True)

    def pieces(self, selection: Selection) -> list[ChunkReader]:
        if (columns := self._columns(selection)) is None:
            return []
        groups = [(SameFile.at(part), group, ids) for part, _, group, ids in self._row_groups()]
        least = ceil(PIECE_CELLS * len(groups) / (self._n_rows * len(columns.numbers)))
        return [partial(_read_piece, columns, piece) for piece in in_pieces(groups, least)]


class _Columns(NamedTuple):
    """The columns to read. None among `text` stands for the ids that are stored as a range."""

    text: list[str | None]
    numbers: list[str]
    scratch: Path

    def read(
        self, file: pq.ParquetFile, group: int, ids: range, *, threads: bool
    ) -> Iterator[Chunk]:
        size, numbers = file.metadata.row_group(group).num_rows, self.numbers

        def read(names: list[str]) -> list[pa.ChunkedArray]:
            return list(file.read_row_group(group, names, use_threads=threads).columns)

        labels = [[*map(str, ids)] if n is None else _texts(read([n])[0]) for n in self.text]
        text = pd.DataFrame(dict(enumerate(labels)), pd.RangeIndex(size), dtype=str)
        if size * len(numbers) <= MAX_CELLS:
            columns = [column.to_numpy() for column in read(numbers)]
            # Small chunks reuse their memory; one large array would have to be paged in afresh.
            step = max(256, 1_000_000 // len(numbers))
            for rows in (slice(start, start + step) for start in range(0, size, step)):
                values = np.array([column[rows] for column in columns], dtype=float)
                yield Chunk(text[rows].reset_index(drop=True), values.T)
            return
        spool, step = Spool(self.scratch, size), max(1, MAX_CELLS // (3 * size))
        for start in range(0, len(numbers), step):
            spool.add(columns_to_rows(read(numbers[start : start + step])).T)
        for rows, values in spool.slabs():
            yield Chunk(text[rows].reset_index(drop=True), values)


@lru_cache(maxsize=1)
def _footer(part: SameFile) -> pq.FileMetaData:
    """A wide file's footer takes as long to read as a row group, so its pieces share it."""
    return pq.read_metadata(part.path)


def _read_piece(
    columns: _Columns, groups: Sequence[tuple[SameFile, int, range]]
) -> Iterator[Chunk]:
    for part, group, ids in groups:
        path = part.checked()
        with parquet_errors(path), _open(path, _footer(part)) as file:
            yield from columns.read(file, group, ids, threads=False)
