"""One Parquet file from parts that jobs have made, perhaps on other machines.

On a cluster a part is an Arrow file, which costs nothing to encode, so that no large table crosses
the network. Local jobs hand theirs over in memory.
"""

import hashlib
import json
import uuid
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack
from contextvars import ContextVar
from pathlib import Path
from typing import IO, Self, TypeAlias

import pyarrow as pa
import pyarrow.parquet as pq

from hdmc.schemas.manifest import FileRecord
from hdmc.storage.scoped import holding

Part: TypeAlias = pa.Table | Path
_is_local: ContextVar[bool] = ContextVar("is_local", default=False)


def parts_in_memory() -> AbstractContextManager[None]:
    """Say that the jobs started within run in this process."""
    return holding(_is_local, True)


def write_part(table: pa.Table, folder: Path, **options: object) -> Part:
    """Make a part of a table without nulls, to be one row group. `options` are Parquet's."""
    schema = pa.schema(field.with_nullable(False) for field in table.schema)
    table = table.cast(schema).replace_schema_metadata({"options": json.dumps(options)})
    if _is_local.get():
        return table
    path = folder / f".{uuid.uuid4().hex}.part"
    with pa.OSFile(str(path), "wb") as file, pa.ipc.new_file(file, table.schema) as writer:
        writer.write_table(table)
    return path


class _Hashed:
    """A file that is hashed as it is written."""

    closed = False

    def __init__(self, file: IO[bytes]) -> None:
        self._file, self.digest, self.size = file, hashlib.sha256(), 0

    def write(self, data: bytes) -> None:
        self.size += self._file.write(data)
        self.digest.update(data)


class JoinedWriter:
    """Appends parts of one schema, and deletes them. A thread writes while the caller goes on."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._writer: pq.ParquetWriter | None = None
        self._thread = ThreadPoolExecutor(1)
        self._writing: Future[None] | None = None
        self._open = ExitStack()

    def append(self, part: Part) -> None:
        """Add a part that `write_part` made."""
        self._wait()
        self._writing = self._thread.submit(self._write, part)

    def record(self) -> FileRecord:
        """The hash and size of the finished file."""
        return FileRecord(sha256=self._sink.digest.hexdigest(), bytes=self._sink.size)

    def _wait(self) -> None:
        if self._writing is not None:
            self._writing.result()

    def _write(self, part: Part) -> None:
        if isinstance(part, Path):
            with pa.memory_map(str(part)) as file:
                self._write(pa.ipc.open_file(file).read_all())
            part.unlink()
            return
        options = json.loads(part.schema.metadata[b"options"])
        table = part.replace_schema_metadata()
        if self._writer is None:
            writer = pq.ParquetWriter(self._sink, table.schema, **options)
            self._writer = self._open.enter_context(writer)
        self._writer.write_table(table, row_group_size=max(1, len(table)))

    def __enter__(self) -> Self:
        self._sink = _Hashed(self._open.enter_context(self._path.open("wb")))
        return self

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        self._thread.shutdown()
        with self._open:
            if failure is None:
                self._wait()
