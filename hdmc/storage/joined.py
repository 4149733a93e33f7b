"""One Parquet file, joined from parts that any number of workers have encoded.

Joining copies the parts' bytes and hashes them on the way. Only the footer is written anew.
"""

import hashlib
import uuid
from concurrent.futures import Future, ThreadPoolExecutor
from io import BytesIO
from pathlib import Path
from types import TracebackType
from typing import Self

import pyarrow as pa
import pyarrow.parquet as pq

from hdmc.schemas.manifest import FileRecord
from hdmc.storage.thrift import STRUCT, Field, Struct, encoded_struct, read_struct

MAGIC = b"PAR1"
# The footer is followed by its length, in four bytes, and by the magic.
TAIL_BYTES = 8
# This much stays in the processor's cache between being read, hashed and written.
COPY_BYTES = 1 << 19
# Field ids in parquet.thrift: of FileMetaData, RowGroup, ColumnChunk and ColumnMetaData
NUM_ROWS, ROW_GROUPS = 3, 4
COLUMNS, GROUP_OFFSETS, ORDINAL = 1, (5,), 7
META_DATA, CHUNK_OFFSETS = 3, (2,)
PAGE_OFFSETS = (9, 10, 11)
# These point outside the row group, at what is not copied.
INDEX_OFFSETS, BLOOM_FILTER_OFFSET = {4, 6}, 14


def write_part(table: pa.Table, folder: Path, **options: object) -> Path:
    """Write a table without nulls as one row group, in a new file. `options` are Parquet's."""
    path = folder / f".{uuid.uuid4().hex}.part"
    table = table.cast(pa.schema(field.with_nullable(False) for field in table.schema))
    pq.write_table(table, path, row_group_size=max(1, len(table)), **options)
    return path


def _shift(fields: Struct, numbers: tuple[int, ...], by: int) -> None:
    """An offset of zero stands for none."""
    for number in numbers:
        if number in fields and fields[number].value:
            fields[number] = fields[number]._replace(value=fields[number].value + by)


def _move(row_group: Struct, by: int) -> None:
    row_group.pop(ORDINAL, None)
    _shift(row_group, GROUP_OFFSETS, by)
    for chunk in row_group[COLUMNS].value.value:
        if INDEX_OFFSETS & chunk.keys() or BLOOM_FILTER_OFFSET in chunk[META_DATA].value:
            raise ValueError("A part with page indexes or a Bloom filter cannot be joined.")
        _shift(chunk, CHUNK_OFFSETS, by)
        _shift(chunk[META_DATA].value, PAGE_OFFSETS, by)


class JoinedWriter:
    """Appends parts of one schema, and deletes them. A thread copies while the caller goes on."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._digest, self._size = hashlib.sha256(), 0
        self._footer: Struct = {}
        self._row_groups: list[Struct] = []
        self._n_rows = 0
        self._thread = ThreadPoolExecutor(1)
        self._copying: Future[None] | None = None

    def append(self, part: Path) -> None:
        """Add a file that `write_part` made."""
        self._wait()
        self._copying = self._thread.submit(self._copy, part)

    def record(self) -> FileRecord:
        """The hash and size of the finished file."""
        return FileRecord(sha256=self._digest.hexdigest(), bytes=self._size)

    def _wait(self) -> None:
        if self._copying is not None:
            self._copying.result()

    def _write(self, data: bytes) -> None:
        self._file.write(data)
        self._digest.update(data)
        self._size += len(data)

    def _copy(self, part: Path) -> None:
        with part.open("rb") as file:
            tail = file.seek(part.stat().st_size - TAIL_BYTES)
            end = file.seek(tail - int.from_bytes(file.read(4), "little"))
            self._footer = read_struct(BytesIO(file.read()))
            for row_group in self._footer[ROW_GROUPS].value.value:
                _move(row_group, self._size - len(MAGIC))
                self._row_groups.append(row_group)
            self._n_rows += self._footer[NUM_ROWS].value
            for start in range(file.seek(len(MAGIC)), end, COPY_BYTES):
                self._write(file.read(min(COPY_BYTES, end - start)))
        part.unlink()

    def _write_footer(self) -> None:
        footer = self._footer
        footer[NUM_ROWS] = footer[NUM_ROWS]._replace(value=self._n_rows)
        footer[ROW_GROUPS] = footer[ROW_GROUPS]._replace(value=Field(STRUCT, self._row_groups))
        data = encoded_struct(footer)
        self._write(data + len(data).to_bytes(4, "little") + MAGIC)

    def __enter__(self) -> Self:
        self._file = self._path.open("wb")
        self._write(MAGIC)
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        trace: TracebackType | None,
    ) -> None:
        self._thread.shutdown()
        with self._file:
            if error is None:
                self._wait()
                if self._footer:
                    self._write_footer()
