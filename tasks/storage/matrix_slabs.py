"""Matrices in Parquet, one row per feature, written and read a slab at a time."""

import hashlib
from collections.abc import Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from types import TracebackType
from typing import Self

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from hdmc.schemas.manifest import FileRecord
from hdmc_core.blockwise import run_jobs

PLAIN: dict[str, object] = {
    "use_dictionary": False,
    "compression": "none",
    "write_statistics": False,
}
# 32 MB of doubles
VALUES_PER_SLAB = 4_000_000
# With fewer rows, adding up the N × N products would cost more than computing them.
FEWEST_ROWS = 2048
# With more, a matrix of few samples would make too few jobs to share among workers.
MOST_ROWS = 8192


def slab_rows(n_samples: int) -> int:
    """Return how many features make one slab."""
    return int(np.clip(VALUES_PER_SLAB // max(1, n_samples), FEWEST_ROWS, MOST_ROWS))


def regrouped(slabs: Iterable[np.ndarray], rows: int) -> Iterator[np.ndarray]:
    """The same rows in slabs of one size, so that results do not depend on the input's format."""
    buffer = None
    filled = 0
    for slab in slabs:
        start = 0
        while start < len(slab):
            if buffer is None:
                buffer = np.empty((rows, slab.shape[1]))
            count = min(rows - filled, len(slab) - start)
            buffer[filled : filled + count] = slab[start : start + count]
            filled += count
            start += count
            if filled == rows:
                yield buffer
                buffer = None
                filled = 0
    if buffer is not None:
        yield buffer[:filled]


def vector_column(values: np.ndarray, packed: bool = False) -> pa.Array:
    """Each row as a fixed-size list, or `packed` as bytes, which is quicker but opaque."""
    values = np.ascontiguousarray(values, dtype=np.float64)
    rows, width = values.shape
    if packed:
        return pa.Array.from_buffers(pa.binary(8 * width), rows, [None, pa.py_buffer(values)])
    kind = pa.list_(pa.field("element", pa.float64(), nullable=False), width)
    return pa.FixedSizeListArray.from_arrays(pa.array(values.ravel()), type=kind)


def vectors(column: pa.ChunkedArray) -> np.ndarray:
    """Turn a column made by `vector_column` back into a matrix."""
    array = column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()
    if pa.types.is_fixed_size_binary(array.type):
        width = array.type.byte_width // 8
        flat = np.frombuffer(
            array.buffers()[1], np.float64, width * len(array), 8 * width * array.offset
        )
        return flat.reshape(len(array), width)
    return array.flatten().to_numpy().reshape(len(array), -1)


class SlabWriter:
    """Writes each table that it is given as one row group, and hashes the file as it grows.

    A thread does both while the caller makes the next table, which needs memory of its own.
    """

    def __init__(self, path: Path, **options: object) -> None:
        self._path = path
        self._options = options or PLAIN
        self._writer: pq.ParquetWriter | None = None
        self._thread = ThreadPoolExecutor(1)
        self._writing: Future[None] | None = None
        self._digest, self._hashed = hashlib.sha256(), 0

    def write(self, table: pa.Table) -> None:
        self._wait()
        self._writing = self._thread.submit(self._write, table)

    def record(self) -> FileRecord:
        """The hash and size of the finished file."""
        return FileRecord(sha256=self._digest.hexdigest(), bytes=self._hashed)

    def _wait(self) -> None:
        if self._writing is not None:
            self._writing.result()

    def _write(self, table: pa.Table) -> None:
        table = table.cast(pa.schema(field.with_nullable(False) for field in table.schema))
        if self._writer is None:
            self._writer = pq.ParquetWriter(self._path, table.schema, **self._options)
        self._writer.write_table(table, row_group_size=max(1, len(table)))
        self._hash_new_bytes()

    def _hash_new_bytes(self) -> None:
        """Parquet is only ever appended to."""
        with self._path.open("rb") as file:
            file.seek(self._hashed)
            hashlib.file_digest(file, lambda: self._digest)
            self._hashed = file.tell()

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        trace: TracebackType | None,
    ) -> None:
        self._thread.shutdown()
        try:
            if error is None:
                self._wait()
        finally:
            if self._writer is not None:
                self._writer.close()
                self._hash_new_bytes()


def slab_spans(path: Path) -> list[slice]:
    """Return the rows of each slab of a stored matrix."""
    metadata = pq.read_metadata(path)
    ends = np.cumsum([0, *(metadata.row_group(i).num_rows for i in range(metadata.num_row_groups))])
    return [slice(int(ends[i]), int(ends[i + 1])) for i in range(len(ends) - 1)]


def read_slab(path: Path, slab: int) -> np.ndarray:
    """Read one slab as a read-only array of features × samples."""
    with pq.ParquetFile(path, memory_map=True) as file:
        return vectors(file.read_row_group(slab, ["values"], use_threads=False).column(0))


def _rows_of_slab(path: Path, job: tuple[int, np.ndarray]) -> np.ndarray:
    slab, rows = job
    return read_slab(path, slab)[rows]


def read_rows(path: Path, wanted: np.ndarray) -> np.ndarray:
    """Read the features at the sorted positions `wanted`, as features × samples."""
    jobs = [
        (i, wanted[(wanted >= rows.start) & (wanted < rows.stop)] - rows.start)
        for i, rows in enumerate(slab_spans(path))
    ]
    # With nothing wanted, one slab still gives the result its width.
    needed = [job for job in jobs if len(job[1])] or jobs[:1]
    return np.vstack(run_jobs(_rows_of_slab, path, needed))
